"""The rules of an index: when it is refitted, and which assets it may count on each date.

Every rule looks at earlier rows only. A row without returns, such as a holiday, still gets a level,
because a level is determined before its day's returns are known. Such a row is not counted in the
refit calendar, the estimation window or an asset's history.
"""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Any

import numpy as np
import pandas as pd

from mgarch_sim.common.arrays import Array
from mgarch_sim.common.errors import check_count
from mgarch_sim.engine.interface import ACTIVE_WITHIN
from mgarch_sim.evaluation.refits import Window, schedule
from mgarch_sim.index.members import members_on
from mgarch_sim.model.base import Model
from mgarch_sim.model.tables import label_group_means
from mgarch_sim.panel.checks import MINIMUM_ROWS


class AssetStatus(IntEnum):
    """Whether an asset may be in the index on a date and, if not, why."""

    ELIGIBLE = 0
    NOT_A_MEMBER = 1
    NOT_TRADING = 2
    TOO_NEW = 3
    WITHOUT_GROUP = 4


@dataclass(frozen=True, eq=False)
class IndexRules:
    """The arguments of `build_index` that are stored with an index."""

    model: Model
    refit_every: int
    window: int | None
    min_history: int
    groups: Mapping[Hashable, Hashable] | None = None
    members: pd.DataFrame | None = None

    def __post_init__(self) -> None:
        check_count("refit_every", self.refit_every)
        check_count("min_history", self.min_history, minimum=MINIMUM_ROWS)
        if self.window is not None:
            check_count("window", self.window, minimum=MINIMUM_ROWS)

    @property
    def is_equicorrelation(self) -> bool:
        """Whether the model is one that `groups` turns into a block model."""
        return hasattr(self.model, "groups")

    @property
    def fitted_model(self) -> Any:
        if self.groups is None or not self.is_equicorrelation:
            return self.model
        return replace(self.model, groups=dict(self.groups))  # type: ignore[call-arg]

    @property
    def group_names(self) -> list[Hashable]:
        return list(dict.fromkeys((self.groups or {}).values()))

    def group_matrix(self, assets: pd.Index) -> Array:
        """Assets by groups: 1 where the asset is in the group."""
        positions = {name: position for position, name in enumerate(self.group_names)}
        own = [positions.get((self.groups or {}).get(asset), -1) for asset in assets]
        return 1.0 * np.equal.outer(own, np.arange(len(positions)))

    def group_table(self, means: Array, rows: pd.Index, assets: pd.Index) -> pd.DataFrame:
        """`means`, rows by groups by groups, as a table with a column for each pair of groups."""
        matrix = self.group_matrix(assets)
        order = pd.unique(matrix.nonzero()[1])
        names = pd.Index(self.group_names)[order]
        return label_group_means(means[:, order][:, :, order], rows, names, matrix[:, order])

    def statuses(self, returns: pd.DataFrame) -> Array:
        """The `AssetStatus` of each asset on each row: the first condition that holds."""
        seen = ~np.isnan(returns.to_numpy())
        seen = seen[traded := seen.any(axis=1)]
        # counts[k] is each asset's number of returns in the first k rows that have any.
        counts = np.zeros((len(seen) + 1, seen.shape[1]), dtype=np.int32)
        np.cumsum(seen, axis=0, out=counts[1:])
        earlier = _earlier_days(traded)
        history = counts[earlier]
        needs_group = self.groups is not None and self.is_equicorrelation
        conditions = {
            AssetStatus.NOT_A_MEMBER: ~members_on(self.members, returns.index, returns.columns),
            AssetStatus.NOT_TRADING: history == counts[np.maximum(earlier - ACTIVE_WITHIN, 0)],
            AssetStatus.TOO_NEW: history < self.min_history,
            AssetStatus.WITHOUT_GROUP: needs_group
            & ~self.group_matrix(returns.columns).any(axis=1),
        }
        return np.select(list(conditions.values()), list(map(np.int8, conditions)))

    def windows(self, start: int, returns: pd.DataFrame, eligible: Array) -> list[Window]:
        """Every refit of an index whose first level is on row `start`."""
        earlier, windows = _earlier_days(returns.notna().to_numpy().any(axis=1)), []
        for days in schedule(earlier[start], earlier[-1] + 1, self.refit_every, self.window):
            begin, split, _, stop = earlier.searchsorted(days[:4]).tolist()
            split = max(split, start)
            remaining = np.logical_and.accumulate(eligible[split:stop])
            firsts = [split]
            if self.is_equicorrelation and not self.model.estimator.allows_missing:
                # DECO averages over all fitted assets, so it is refitted at each removal.
                firsts += (split + 1 + np.flatnonzero(np.diff(remaining.sum(axis=1)))).tolist()
            windows += [
                Window(begin, split, first, end, remaining[first - split])
                for first, end in zip(firsts, [*firsts[1:], stop], strict=True)
            ]
        return windows


def _earlier_days(traded: Array) -> Array:
    """For each row, how many rows with returns come before it."""
    return np.cumsum(traded) - traded

"""The log of an index: refits, assets that join and leave, and why a level is missing."""

import math
from collections import Counter
from collections.abc import Hashable, Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from mgarch_sim.common.arrays import Array
from mgarch_sim.engine.interface import ACTIVE_WITHIN
from mgarch_sim.index.rules import AssetStatus, IndexRules
from mgarch_sim.panel.checks import Faults

EVENTS = ("refit", "failed refit", "join", "leave", "left out", "no level")

_REASONS = {
    AssetStatus.NOT_A_MEMBER: "is no longer a member",
    AssetStatus.NOT_TRADING: f"has had no return for {ACTIVE_WITHIN} rows",
}


class Change(NamedTuple):
    """One line of the log. `row` counts the rows of the returns."""

    row: int
    event: str
    asset: Hashable | None = None
    reason: str = ""
    old_level: float = math.nan
    new_level: float = math.nan


def asset_changes(
    first: int, counted: Array, statuses: Array, left_out: Mapping[int, Faults], assets: pd.Index
) -> Iterator[Change]:
    """Joiners, leavers and the assets that a refit excluded, from row `first` on.

    `counted` starts a row earlier. `left_out` has the unusable assets of each refit, by its row.
    """
    for offset, column in np.argwhere(counted[1:] != counted[:-1]).tolist():
        row, asset = first + offset, assets[column]
        if counted[offset + 1, column]:
            yield Change(row, "join", asset)
        else:
            reason = left_out.get(row, {}).get(asset) or _REASONS.get(statuses[row, column])
            yield Change(row, "leave", asset, reason or "is left out by the revised rules")
    for row, faults in left_out.items():
        ungrouped = assets[statuses[row] == AssetStatus.WITHOUT_GROUP]
        for asset, reason in (dict.fromkeys(ungrouped, "has no group") | faults).items():
            if not counted[row - first, assets.get_loc(asset)]:
                yield Change(row, "left out", asset, reason)


def missing_levels(
    first: int, counted: Array, rules: IndexRules, assets: pd.Index, is_new: bool
) -> Iterator[Change]:
    """The first row of each stretch on which the index, or a group, has too few assets."""
    subjects = ["the index", *(f"the group {name}" for name in rules.group_names)]
    weights = np.column_stack([np.ones(len(assets)), rules.group_matrix(assets)])
    sizes = np.minimum(counted @ weights, 2)
    if is_new:
        # A group that is given a single asset is not expected to have a pair.
        given = Counter((rules.groups or {}).values())
        sizes[0] = np.minimum([2, *given.values()], 2)
    for offset, column in np.argwhere(sizes[1:] < sizes[:-1]).tolist():
        left = "only one asset, and so no pair" if sizes[offset + 1, column] else "no asset"
        yield Change(first + offset, "no level", None, f"{subjects[column]} has {left}")


def change_table(changes: list[Change], dates: pd.Index) -> pd.DataFrame:
    table = pd.DataFrame(changes, columns=Change._fields)
    # As objects, so that assets named by numbers do not become floats beside None.
    table["asset"] = pd.Series([change.asset for change in changes], dtype=object)
    return table.set_axis(dates[table.pop("row").to_numpy(dtype=int)].rename("date"))

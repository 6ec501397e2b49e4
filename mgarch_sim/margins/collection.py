"""The margins of a whole panel."""

import copy
from collections.abc import Hashable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from mgarch_sim.common.arrays import Array
from mgarch_sim.common.errors import name_some
from mgarch_sim.common.parallel import run_tasks, single_threaded_blas
from mgarch_sim.margins.fitted import FittedMargin
from mgarch_sim.margins.search import fit_margin
from mgarch_sim.margins.spec import Margin
from mgarch_sim.panel.checks import Faults

_RUNAWAY = np.log(100)
RUNAWAY_ADVICE = (
    "has run over 100 times above or below its fitted level, so results from then on are "
    'unreliable. Check the data, and fit to a longer sample or with Margin(vol="garch").'
)


class Margins(Mapping[Hashable, Any]):
    """Each asset's name mapped to its `arch` result, which is built when first asked for.

    An asset's recursion runs over its own observations: it pauses during a gap.
    """

    def __init__(self, returns: pd.DataFrame, fitted: Sequence[FittedMargin]) -> None:
        self.panel = returns
        self.fitted = tuple(fitted)
        self._arch_results: dict[Hashable, Any] = {}
        self.hold_back = max(margin.spec.hold_back for margin in fitted)
        values = returns.to_numpy()
        self.std_resid = np.full(values.shape, np.nan, order="F")
        self.volatility = np.full(values.shape, np.nan, order="F")
        for column, margin in enumerate(fitted):
            rows = rows_seen(values[:, column])
            filtered = margin.filter(values[:, column][rows])
            if margin.spec.hold_back:
                rows = np.arange(len(values))[rows][margin.spec.hold_back :]
            self.std_resid[:, column][rows] = filtered.standardized
            self.volatility[:, column][rows] = filtered.volatility[:-1]
        self.std_resid.flags.writeable = self.volatility.flags.writeable = False

    def __getitem__(self, asset: Hashable) -> Any:
        if asset not in self._arch_results:
            column = locate_asset(self.panel.columns, asset)
            series = self.panel.iloc[:, column].dropna().copy()
            self._arch_results[asset] = self.fitted[column].to_arch(series)
        return self._arch_results[asset]

    def __contains__(self, asset: object) -> bool:
        return asset in self.panel.columns

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self.panel.columns)

    def __len__(self) -> int:
        return len(self.fitted)

    def __repr__(self) -> str:
        return f"<Margins of {name_some(self)}: {self.description}>"

    @property
    def params(self) -> pd.DataFrame:
        """arch's parameters in the units of the returns, a row per asset."""
        rows = [
            dict(zip(margin.spec.parameter_names(), margin.in_return_units()[0], strict=True))
            for margin in self.fitted
        ]
        return pd.DataFrame(rows, index=self.panel.columns)

    @cached_property
    def description(self) -> str:
        return "; ".join(dict.fromkeys(str(margin.spec) for margin in self.fitted))

    def extend(self, new: pd.DataFrame) -> "Margins":
        """The same margins, run on over later rows."""
        values = np.concatenate([self.panel.to_numpy().T, new.to_numpy().T], axis=1).T
        dates = new.index
        if getattr(dates, "tz", None):
            dates = dates.tz_convert(self.panel.index.tz)
        dates = self.panel.index.append(dates).rename(self.panel.index.name)
        return Margins(pd.DataFrame(values, dates, self.panel.columns, copy=False), self.fitted)

    def runaways(self, rows: int) -> list[Hashable]:
        """Assets whose volatility, in the last `rows`, is implausibly far from the fitted scale.

        An EGARCH with a small alpha need not be invertible: new data can send its filter off.
        """
        ratios = self.volatility[-rows:] / [margin.scale for margin in self.fitted]
        return list(self.panel.columns[(np.abs(np.log(ratios)) > _RUNAWAY).any(axis=0)])

    def from_row(self, row: int) -> "Margins":
        """Hold back `row` rows, so that margins with different lags cover the same days."""
        later = copy.copy(self)
        later.hold_back = row
        return later

    def histories(self) -> Iterator[tuple[FittedMargin, Array]]:
        """Each margin with the returns it has seen."""
        for margin, column in zip(self.fitted, self.panel.to_numpy().T, strict=True):
            yield margin, column[rows_seen(column)]


def rows_seen(returns: Array) -> Any:
    """An index of the rows that hold a return; a slice, which copies nothing, if all do."""
    gaps = np.isnan(returns)
    return np.flatnonzero(~gaps) if gaps.any() else slice(None)


def locate_asset(assets: pd.Index, asset: Hashable) -> int:
    """The position of `asset`, or a KeyError that lists the names there are."""
    if asset not in assets:
        raise KeyError(f"No asset is named {asset!r}. The assets are {name_some(assets, 12)}.")
    return int(assets.get_loc(asset))


def fit_margins(
    returns: pd.DataFrame, spec: Margin, n_jobs: int | None
) -> tuple[list[FittedMargin], Faults]:
    """Fit every column. Returns the margins that could be fitted, and why the others could not."""
    values = returns.to_numpy()
    width = max(1, values.shape[1] // 64)
    tasks = ((spec, values[:, first : first + width]) for first in range(0, values.shape[1], width))
    # The default margin's search releases the GIL; arch's needs processes, which start slowly.
    batches = run_tasks(
        _fit_columns,
        tasks,
        n_jobs=n_jobs,
        prefer="threads" if spec.is_default else "processes",
        small=values.size < 500_000 if spec.is_default else values.shape[1] < 60,
    )
    outcomes = dict(zip(returns.columns, (fit for batch in batches for fit in batch), strict=True))
    fitted = [outcome for outcome in outcomes.values() if isinstance(outcome, FittedMargin)]
    return fitted, {asset: why for asset, why in outcomes.items() if isinstance(why, str)}


def _fit_columns(spec: Margin, values: Array) -> list[FittedMargin | str]:
    with single_threaded_blas():
        return [fit_margin(spec, column) for column in values.T]

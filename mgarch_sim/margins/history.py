"""What one asset's margin has seen: its returns, and the other columns of its mean."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from mgarch_sim.common.arrays import Array, rows_seen
from mgarch_sim.margins import rails
from mgarch_sim.margins.fitted import Filtered, FittedMargin
from mgarch_sim.margins.spec import Margin


@dataclass(frozen=True, eq=False)
class History:
    """`rows` are the panel's rows that hold `returns`. `exogenous` is scaled, or None."""

    margin: FittedMargin
    rows: Array
    returns: Array
    exogenous: Array | None = None

    @property
    def days(self) -> Array:
        """The panel's rows that have a residual."""
        return self.rows[self.margin.spec.hold_back :]

    @cached_property
    def deviation(self) -> float:
        """The standard deviation of the returns that the margin was fitted to."""
        return float(self.returns[: self.margin.estimated].std())

    @cached_property
    def filtered(self) -> Filtered:
        """The margin's own path over the estimation sample, and on rails after it."""
        filtered = self.margin.filter(self.returns, exogenous=self.exogenous)
        if not self.margin.spec.has_rails:
            return filtered
        return rails.hold(self.margin, filtered, self.deviation)

    def head(self, count: int) -> "History":
        """The first `count` returns alone."""
        exogenous = None if self.exogenous is None else self.exogenous[:count]
        return History(self.margin, self.rows[:count], self.returns[:count], exogenous)


def place(
    margin: FittedMargin, column: int, values: Array, regressors: pd.DataFrame | None
) -> History:
    """Set `margin` on one column of a panel."""
    rows = rows_seen(values[:, column])
    returns = values[rows, column]
    exogenous = exogenous_columns(margin.spec, column, values, regressors)
    if exogenous is not None:
        exogenous = exogenous[rows] / margin.exogenous_scales
    estimated, unrailed = (
        min(count or len(returns), len(returns)) for count in (margin.estimated, margin.unrailed)
    )
    if (estimated, unrailed) != (margin.estimated, margin.unrailed):
        margin = replace(margin, estimated=estimated, unrailed=unrailed)
    return History(margin, np.arange(len(values))[rows], returns, exogenous)


def exogenous_columns(
    spec: Margin, column: int, values: Array, regressors: pd.DataFrame | None
) -> Array | None:
    """By row of the panel: under a VAR the other assets at each lag, then the regressors.

    An asset that did not trade on a day counts as having a return of zero.
    """
    blocks = []
    if spec.mean == "var":
        others = np.nan_to_num(np.delete(values, column, axis=1))
        padded = np.vstack([np.zeros((spec.hold_back, others.shape[1])), others])
        blocks = [padded[spec.hold_back - lag : -lag] for lag in spec.mean_lags]
    if regressors is not None:
        blocks.append(regressors.to_numpy(dtype=float))
    # One layout, so that sums over it round alike however the frames are stored.
    return np.ascontiguousarray(np.hstack(blocks)) if blocks else None


def name_parameters(
    spec: Margin, column: int, assets: pd.Index, regressors: pd.DataFrame | None
) -> list[Hashable]:
    """The names of an asset's parameters. A VAR's lags, its own too, are like "L1.CVX"."""
    exogenous = [] if regressors is None else list(regressors.columns)
    if spec.mean != "var":
        return spec.parameter_names(exogenous)
    cross = [name_lag(lag, other) for lag in spec.mean_lags for other in assets.delete(column)]
    names = spec.parameter_names(cross + exogenous)
    names[1 : 1 + len(spec.mean_lags)] = [name_lag(lag, assets[column]) for lag in spec.mean_lags]
    return names


def name_lag(lag: int, asset: Hashable) -> str:
    return f"L{lag}.{asset}"

"""One asset's part of a panel: its returns, the other terms of its mean, and their names."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd

from mgarch_sim.common.arrays import Array, rows_seen
from mgarch_sim.margins.spec import Margin


class AssetHistory(NamedTuple):
    """`rows` are the panel's rows that hold `returns`. `exogenous` has a row for each."""

    rows: Array
    returns: Array
    exogenous: Array | None

    def head(self, count: int) -> "AssetHistory":
        exogenous = None if self.exogenous is None else self.exogenous[:count]
        return AssetHistory(self.rows[:count], self.returns[:count], exogenous)


def asset_history(
    spec: Margin, column: int, values: Array, regressors: pd.DataFrame | None, first: int = 0
) -> AssetHistory:
    """One column of a panel, from row `first` on.

    Exogenous are, under a VAR, the other assets at each lag, and then the regressors. An asset that
    did not trade on a day counts as having a return of zero.
    """
    returns, blocks = values[first:, column], []
    if spec.mean == "var":
        others = np.delete(values[max(first - spec.hold_back, 0) :], column, axis=1)
        padded = np.vstack([np.zeros((spec.hold_back, others.shape[1])), np.nan_to_num(others)])
        blocks = [padded[len(padded) - len(returns) - lag : -lag] for lag in spec.mean_lags]
    if regressors is not None:
        blocks.append(regressors.to_numpy(dtype=float)[first:])
    seen = rows_seen(returns)
    # One layout, so that sums over it round alike however the frames are stored.
    exogenous = np.ascontiguousarray(np.hstack(blocks)[seen]) if blocks else None
    return AssetHistory(np.arange(first, len(values))[seen], returns[seen], exogenous)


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

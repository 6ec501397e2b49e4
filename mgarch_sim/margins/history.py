"""One asset's part of a panel: its returns, the other terms of its mean, and their names."""

from collections.abc import Hashable, Sequence
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mgarch_sim.common.arrays import Array, IntArray, observed_rows
from mgarch_sim.margins.regressors import public_names, variance_names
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

    `exogenous` holds the other assets' lagged returns (for a VAR), then the regressors.
    An asset that did not trade on a day counts as having a return of zero.
    """
    returns, blocks = values[first:, column], []
    if spec.mean == "var":
        others = np.delete(values[max(first - spec.hold_back, 0) :], column, axis=1)
        padded = np.vstack([np.zeros((spec.hold_back, others.shape[1])), np.nan_to_num(others)])
        blocks = [padded[len(padded) - len(returns) - lag : -lag] for lag in spec.mean_lags]
    if regressors is not None:
        blocks.append(regressors.to_numpy(dtype=float)[first:])
    seen = observed_rows(returns)
    # Force C order, so that rounding does not depend on the DataFrame's memory layout.
    exogenous = np.ascontiguousarray(np.hstack(blocks)[seen]) if blocks else None
    return AssetHistory(np.arange(first, len(values))[seen], returns[seen], exogenous)


def parameter_labels(
    spec: Margin, column: int, assets: pd.Index, regressors: pd.DataFrame | None
) -> list[Hashable]:
    """The names of an asset's parameters. A VAR's lags, its own too, are like "L1.CVX"."""
    exogenous = [] if regressors is None else list(regressors.columns)
    if spec.mean != "var":
        return spec.parameter_names(exogenous)
    cross = [_name_lag(lag, other) for lag in spec.mean_lags for other in assets.delete(column)]
    names = spec.parameter_names(cross + exogenous)
    names[1 : 1 + len(spec.mean_lags)] = [_name_lag(lag, assets[column]) for lag in spec.mean_lags]
    return names


def parameter_table(
    rows: Sequence[Array], specs: Sequence[Margin], assets: pd.Index, regressors: Any
) -> pd.DataFrame:
    """Assets by parameters: the mean's, the volatility's, then the distribution's."""
    names = [parameter_labels(spec, j, assets, regressors) for j, spec in enumerate(specs)]
    parts = map(Margin.split, specs, names, repeat(len(variance_names(regressors))))
    order = [name for kind in zip(*parts, strict=True) for part in kind for name in part]
    if lags := sorted({lag for spec in specs if spec.mean == "var" for lag in spec.mean_lags}):
        order = ["mu", *(_name_lag(lag, asset) for lag in lags for asset in assets), *order]
    positions = {name: position for position, name in enumerate(dict.fromkeys(order))}
    table = np.full((len(assets), len(positions)), np.nan)
    for row, own, values in zip(table, names, rows, strict=True):
        row[[positions[name] for name in own]] = values
    return pd.DataFrame(table, assets, public_names(list(positions)))


def _name_lag(lag: int, asset: Hashable) -> str:
    return f"L{lag}.{asset}"


def name_order(assets: pd.Index) -> IntArray:
    """The positions of the assets, sorted by name."""
    try:
        return assets.argsort()
    except TypeError:
        return np.argsort(list(map(repr, assets)))

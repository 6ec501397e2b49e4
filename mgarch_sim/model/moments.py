"""Conditional means, volatilities and correlations of a run of days, in sample or forecast."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd

from mgarch_sim.common.arrays import Array
from mgarch_sim.dynamics.correlations import Correlations
from mgarch_sim.margins.collection import locate_asset


class Moments(NamedTuple):
    """A block of rows. An asset that is absent on a row has NaN there."""

    rows: slice
    mean: Array
    volatility: Array
    correlations: Correlations


def pair_path(correlations: Correlations, pair: tuple[int, int] | None) -> Array:
    """One entry of each matrix or, for None, the mean of the off-diagonal ones."""
    if pair is None:
        return correlations.mean()
    if pair[0] == pair[1]:
        return np.ones_like(correlations.pair(0, 1))
    return correlations.pair(*pair)


def locate_pair(assets: pd.Index, first: Hashable, second: Hashable) -> tuple[int, int]:
    return locate_asset(assets, first), locate_asset(assets, second)


def label_matrix(matrix: Array, assets: pd.Index) -> pd.DataFrame:
    return pd.DataFrame(np.array(matrix), index=assets, columns=assets, copy=False)

"""Conditional means, volatilities and correlations of a run of days, in sample or forecast."""

from typing import NamedTuple

import numpy as np

from mgarch_sim.common.arrays import Array
from mgarch_sim.dynamics.correlations import Correlations

Pair = tuple[int, int] | None
"""The positions of two assets, or None for the mean over all pairs."""


class Moments(NamedTuple):
    """A block of rows. An asset that is absent on a row has NaN for its mean and volatility."""

    rows: slice
    mean: Array
    volatility: Array
    correlations: Correlations

    def covariances(self) -> Array:
        return self.correlations.dense() * (self.volatility[:, :, None] * self.volatility[:, None])

    def covariance_times(self, weights: Array) -> Array:
        """H w, for a row of weights per day."""
        return self.volatility * self.correlations.times(self.volatility * weights)

    def portfolio_volatility(self, weights: Array) -> Array:
        return np.sqrt(weighted_total(weights, self.covariance_times(weights)))

    def standardize(self, returns: Array) -> Array:
        return (returns - self.mean) / self.volatility


def pair_path(correlations: Correlations, pair: Pair) -> Array:
    """One entry of each matrix or, for None, the mean of the off-diagonal ones."""
    if pair is None:
        return correlations.mean()
    if pair[0] == pair[1]:
        return np.ones_like(correlations.pair(0, 1))
    return correlations.pair(*pair)


def weighted_total(weights: Array, values: Array) -> Array:
    """Weighted sums over the last axis, NaN only where an asset that is held is absent."""
    return np.where(weights == 0, 0.0, weights * values).sum(axis=-1)

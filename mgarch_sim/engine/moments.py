"""Conditional means, volatilities and correlations of a run of days, in sample or forecast."""

from typing import NamedTuple

import numpy as np

from mgarch_sim.common.arrays import Array
from mgarch_sim.dynamics.correlations import Correlations, Equicorrelations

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


def pair_path(correlations: Correlations, pair: Pair, included: Array | None = None) -> Array:
    """One entry of each matrix or, for None, the mean correlation of the `included` assets."""
    if pair is None:
        return mean_correlation(correlations, included)
    if pair[0] == pair[1]:
        return np.ones_like(correlations.pair(0, 1))
    return correlations.pair(*pair)


def mean_correlation(correlations: Correlations, included: Array | None = None) -> Array:
    """The mean over pairs of the `included` assets, given once or by row; NaN without a pair."""
    if included is None or included.all():
        return correlations.mean()
    return group_means(correlations, included, np.ones((correlations.assets, 1)))[:, 0, 0]


def group_means(correlations: Correlations, included: Array, members: Array) -> Array:
    """Rows by groups by groups: the mean over pairs of `included` assets; NaN without a pair.

    `members` is assets by groups, 0 or 1.
    """
    included = np.broadcast_to(included, (len(correlations.pair(0, 1)), len(members)))
    sizes = included @ members
    diagonal = sizes[:, :, None] * np.eye(members.shape[1])
    pairs = sizes[:, :, None] * sizes[:, None] - diagonal
    if isinstance(correlations, Equicorrelations):
        return np.where(pairs > 0, correlations.rho[:, None, None], np.nan)
    if correlations.is_block_equicorrelated or members.shape[1] == 1:
        products = (included * correlations.times(included * group) for group in members.T)
        totals = np.stack([product @ members for product in products], axis=1)
    else:
        weights = included[:, :, None] * members
        totals = weights.mT @ correlations.dense() @ weights
    return (totals - diagonal) / np.where(pairs > 0, pairs, np.nan)


def weighted_total(weights: Array, values: Array) -> Array:
    """Weighted sums over the last axis, NaN only where an asset that is held is absent."""
    return np.where(weights == 0, 0.0, weights * values).sum(axis=-1)

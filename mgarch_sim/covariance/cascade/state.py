"""The state of the recursion, and its starting values."""

import math
from typing import NamedTuple

import numpy as np

from mgarch_sim.common.arrays import Array
from mgarch_sim.covariance.cascade import scales
from mgarch_sim.covariance.cascade.parameters import DECAYS
from mgarch_sim.covariance.cascade.stale import without_stale_runs

TYPICAL_SQUARE = 0.4
"""About the mean of z^2 / (1.25 + q / n): the scale of the averages E."""
_START_RETURNS = 60
_START_DAYS = 20
_LARGEST_START_CORRELATION = 0.95


class CascadeState(NamedTuple):
    """The first axis of each part runs over paths. Filtering changes the parts in place."""

    mean_abs: Array
    """A, the averages of absolute returns: decays by assets."""
    mean_abs_weights: Array
    moments: Array
    """E, the averages of outer products: decays by packed entries."""
    moment_weights: Array
    scale_averages: Array
    """U, V1, V2 and F, which drive the scales: the market and idiosyncratic variance factors."""
    listed: Array
    """1 for an asset that has had a return, else 0."""
    runs: Array
    """Each asset's last return, and how many times in a row it has occurred."""
    tree: Array
    """P, the tree target, packed. This and the next two are empty under the market target."""
    tree_moment: Array
    """S, the moving sum from which P is estimated, packed."""
    rows: Array
    """The number of rows filtered so far."""

    @classmethod
    def from_rows(cls, rows: Array, assets: int) -> "CascadeState":
        """A copy of flat states, one to a row."""
        entries = assets * (assets + 1) // 2
        shapes = [(4, assets), (4, assets), (4, entries), (4,), (4,), (assets,), (2, assets)]
        has_tree = rows.shape[1] > sum(map(math.prod, shapes))
        shapes += [(entries * has_tree,), (entries * has_tree,), (int(has_tree),)]
        parts, first = [], 0
        for shape in shapes:
            last = first + math.prod(shape)
            parts.append(rows[:, first:last].copy().reshape(len(rows), *shape))
            first = last
        return cls(*parts)

    def to_rows(self) -> Array:
        return np.concatenate([part.reshape(len(part), -1) for part in self], axis=1)


def first_state(mean_abs: Array, correlation: float, tree: bool = False) -> Array:
    """The initial state as a vector, with the weight of 20 days of data."""
    assets = len(mean_abs)
    identity = np.equal(*np.tril_indices(assets))
    entries = np.where(identity, 1.0, correlation)
    weights = (DECAYS[:, None] ** np.arange(_START_DAYS)).sum(axis=1)
    parts = (
        np.tile(mean_abs, 4),
        np.repeat(weights, assets),
        np.tile(TYPICAL_SQUARE * entries, 4),
        np.full(4, _START_DAYS),
        scales.START,
        np.zeros(3 * assets),
    )
    return np.concatenate([*parts, identity, identity, [0]] if tree else parts)


def start_values(returns: Array) -> tuple[Array, float]:
    """Each asset's mean absolute return over its first days, and the early mean correlation."""
    firsts = [
        without_stale_runs(column[~np.isnan(column)])[:_START_RETURNS] for column in returns.T
    ]
    mean_abs = np.array([np.abs(first).mean() for first in firsts])
    units = returns[:_START_RETURNS] / [np.sqrt(np.mean(first**2)) for first in firsts]
    counts = np.sum(~np.isnan(units), axis=1)
    products = np.sum(np.nansum(units, axis=1) ** 2) - np.nansum(units**2)
    mean = products / max(np.sum(counts * (counts - 1)), 1)
    return mean_abs, float(np.clip(mean, 0, _LARGEST_START_CORRELATION))

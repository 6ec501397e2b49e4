"""What the model remembers between days, and where it starts."""

import math
from typing import NamedTuple

import numpy as np

from mgarch_sim.common.arrays import Array
from mgarch_sim.covariance.cascade import scales
from mgarch_sim.covariance.cascade.correlation import TYPICAL_SQUARE
from mgarch_sim.covariance.cascade.parameters import DECAYS
from mgarch_sim.covariance.cascade.stale import without_stale_runs

HEAD = 60
_START_DAYS = 20
_LARGEST_START_CORRELATION = 0.95


class State(NamedTuple):
    """The first axis of each part runs over paths. Filtering changes the parts in place."""

    sizes: Array
    """A, decays by assets."""
    size_weights: Array
    moments: Array
    """E, decays by packed entries."""
    moment_weights: Array
    levels: Array
    """U, V1, V2 and F."""
    listed: Array
    """1 for an asset that has had a return, else 0."""
    runs: Array
    """Each asset's last return, and how many times in a row it has occurred."""

    @classmethod
    def from_rows(cls, rows: Array, assets: int) -> "State":
        """A copy of flat states, one to a row."""
        entries = assets * (assets + 1) // 2
        shapes = [(4, assets), (4, assets), (4, entries), (4,), (4,), (assets,), (2, assets)]
        parts, first = [], 0
        for shape in shapes:
            last = first + math.prod(shape)
            parts.append(rows[:, first:last].copy().reshape(-1, *shape))
            first = last
        return cls(*parts)

    def to_rows(self) -> Array:
        return np.concatenate([part.reshape(len(part), -1) for part in self], axis=1)


def first_state(sizes: Array, correlation: float) -> Array:
    """The flat state of assets with these mean absolute returns, as if from 20 days."""
    assets = len(sizes)
    entries = np.where(np.equal(*np.tril_indices(assets)), 1.0, correlation)
    weights = (DECAYS[:, None] ** np.arange(_START_DAYS)).sum(axis=1)
    parts = (
        np.tile(sizes, 4),
        np.repeat(weights, assets),
        np.tile(TYPICAL_SQUARE * entries, 4),
        np.full(4, _START_DAYS),
        scales.START,
        np.zeros(3 * assets),
    )
    return np.concatenate(parts)


def start_values(returns: Array) -> tuple[Array, float]:
    """Each asset's mean absolute return over its head, and the first rows' mean correlation."""
    heads = [without_stale_runs(column[~np.isnan(column)])[:HEAD] for column in returns.T]
    sizes = np.array([np.abs(head).mean() for head in heads])
    units = returns[:HEAD] / [np.sqrt(np.mean(head**2)) for head in heads]
    counts = np.sum(~np.isnan(units), axis=1)
    products = np.sum(np.nansum(units, axis=1) ** 2) - np.nansum(units**2)
    mean = products / max(np.sum(counts * (counts - 1)), 1)
    return sizes, float(np.clip(mean, 0, _LARGEST_START_CORRELATION))

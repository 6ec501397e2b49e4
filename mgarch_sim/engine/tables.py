"""A sample's correlations gathered day by day. They are NaN before an asset's first return."""

from collections.abc import Iterator

import numpy as np

from mgarch_sim.common.arrays import Array
from mgarch_sim.engine.interface import Engine
from mgarch_sim.engine.moments import Moments, pair_path


def pair_correlations(engine: Engine, pair: tuple[int, int]) -> Array:
    path = np.concatenate([pair_path(block.correlations, pair) for block in engine.moments()])
    path[: engine.first_days[list(pair)].max()] = np.nan
    return path


def matrices(engine: Engine, days: slice, *, covariance: bool) -> Array:
    """Days by assets by assets. Covariances are also NaN in an asset's gaps."""
    assets = len(engine.assets)
    table = np.empty((days.stop - days.start, assets, assets))
    for block in engine.moments(days.start, days.stop):
        own = table[block.rows.start - days.start : block.rows.stop - days.start]
        own[:] = block.correlations.dense()
        scale = block.volatility if covariance else np.where(_listed(engine, block), 1.0, np.nan)
        own *= scale[:, :, None] * scale[:, None]
    return table


def pairwise_correlations(engine: Engine, days: slice) -> Array:
    """Days by pairs, in the order of `np.triu_indices`."""
    firsts, seconds = np.triu_indices(len(engine.assets), 1)
    table = np.empty((days.stop - days.start, len(firsts)))
    for block in engine.moments(days.start, days.stop):
        own = table[block.rows.start - days.start : block.rows.stop - days.start]
        correlations, listed = block.correlations, _listed(engine, block)
        if engine.is_equicorrelated:
            own[:] = correlations.mean()[:, None]
        else:
            own[:] = correlations.dense()[:, firsts, seconds]
        own[~(listed[:, firsts] & listed[:, seconds])] = np.nan
    return table


def group_correlations(engine: Engine, members: Array) -> Array:
    """Days by groups by groups: the mean over pairs. `members` is assets by groups, 0 or 1."""
    return np.concatenate(list(_group_means(engine, members)))


def _group_means(engine: Engine, members: Array) -> Iterator[Array]:
    identity = np.eye(members.shape[1])
    for block in engine.moments():
        weights = _listed(engine, block)[:, :, None] * members
        sizes = weights.sum(axis=1)
        own = sizes[:, :, None] * identity
        pairs = sizes[:, :, None] * sizes[:, None] - own
        if engine.is_equicorrelated:
            totals = block.correlations.mean()[:, None, None] * pairs
        else:
            totals = weights.mT @ block.correlations.dense() @ weights - own
        yield totals / np.where(pairs > 0, pairs, np.nan)


def _listed(engine: Engine, block: Moments) -> Array:
    return np.arange(block.rows.start, block.rows.stop)[:, None] >= engine.first_days

"""A sample's correlations gathered day by day. They are NaN while an asset is not trading."""

from typing import Any

import numpy as np

from mgarch_sim.common.arrays import Array
from mgarch_sim.engine.interface import Engine
from mgarch_sim.engine.moments import group_means, pair_path


def pair_correlations(engine: Engine, pair: tuple[int, int]) -> Array:
    path = np.concatenate([pair_path(each, pair) for _, each in engine.correlations()])
    return np.where(_reported(engine, slice(0, len(path)), list(pair)).all(axis=1), path, np.nan)


def matrices(engine: Engine, days: slice, *, covariance: bool) -> Array:
    """Days by assets by assets. Covariances are also NaN in an asset's gaps."""
    assets = len(engine.assets)
    table = np.empty((days.stop - days.start, assets, assets))
    for block in engine.moments(days.start, days.stop):
        own = table[block.rows.start - days.start : block.rows.stop - days.start]
        own[:] = block.correlations.dense()
        scale = (
            block.volatility if covariance else np.where(_reported(engine, block.rows), 1, np.nan)
        )
        own *= scale[:, :, None] * scale[:, None]
    return table


def pairwise_correlations(engine: Engine, days: slice) -> Array:
    """Days by pairs, in the order of `np.triu_indices`."""
    firsts, seconds = np.triu_indices(len(engine.assets), 1)
    table = np.empty((days.stop - days.start, len(firsts)))
    for block in engine.moments(days.start, days.stop):
        own = table[block.rows.start - days.start : block.rows.stop - days.start]
        correlations, reported = block.correlations, _reported(engine, block.rows)
        if engine.is_equicorrelated:
            own[:] = correlations.mean()[:, None]
        else:
            own[:] = correlations.dense()[:, firsts, seconds]
        own[~(reported[:, firsts] & reported[:, seconds])] = np.nan
    return table


def group_correlations(engine: Engine, members: Array) -> Array:
    """Days by groups by groups: the mean over pairs. `members` is assets by groups, 0 or 1."""
    means = (
        group_means(block.correlations, engine.trading(block.rows), members)
        for block in engine.moments()
    )
    return np.concatenate(list(means))


def _reported(engine: Engine, rows: slice, assets: Any = slice(None)) -> Array:
    """The assets that are trading, and any on the day that it resumes trading."""
    return engine.trading(rows)[:, assets] | ~np.isnan(engine.returns[rows, assets])

"""Shuffles of the rows, and the p-value that they give."""

from typing import Any

import numpy as np

from mgarch_sim.common.arrays import Array


def batch_sizes(draws: int, cells_per_draw: int) -> list[int]:
    """Split `draws` into batches small enough to stay in the processor's cache."""
    size = max(1, 100_000 // cells_per_draw)
    return [min(size, draws - done) for done in range(0, draws, size)]


def shuffles(generator: np.random.Generator, draws: int, nobs: int) -> Any:
    """Random orders of the rows, one order per line."""
    return generator.permuted(np.broadcast_to(np.arange(nobs), (draws, nobs)), axis=1)


def resampled_pvalue(statistic: float, draws: Array) -> float:
    """The share at least as large, counting the sample itself, so that the test keeps its size."""
    return float((1 + (draws >= statistic * (1 - 1e-12)).sum()) / (1 + len(draws)))

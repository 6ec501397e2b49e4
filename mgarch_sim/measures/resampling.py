"""Random permutations of the observations, and Monte Carlo p-values."""

from collections.abc import Iterator

import numpy as np

from mgarch_sim.common.arrays import Array
from mgarch_sim.common.seeds import Seed, as_generator
from mgarch_sim.common.statistics import simulated_pvalue


def batch_sizes(draws: int, cells_per_draw: int) -> list[int]:
    """Split `draws` into batches small enough to stay in the processor's cache."""
    size = max(1, 100_000 // cells_per_draw)
    return [min(size, draws - done) for done in range(0, draws, size)]


def permutations(seed: Seed, draws: int, nobs: int, cells_per_draw: int) -> Iterator[Array]:
    """Random permutations of `nobs` rows, in batches with one permutation per row."""
    generator = as_generator(seed)
    for size in batch_sizes(draws, cells_per_draw):
        yield generator.permuted(np.broadcast_to(np.arange(nobs), (size, nobs)), axis=1)


def resampled_pvalue(statistic: float, draws: Array) -> float:
    """The Monte Carlo p-value. A draw equal to the statistic up to rounding counts as larger."""
    return float(simulated_pvalue(statistic * (1 - 1e-12), draws))

"""Block correlation matrices. Each operation costs n + K^3 for K groups.

After Archakov and Hansen, "A Canonical Representation of Block Matrices". Let group k have m[k]
assets observed and the correlation rho[k]. Its scaled sum x[k] = sum(z) / sqrt(m[k]) has the
variance lambda[k] = 1 + (m[k] - 1) rho[k], and the deviations from the group's mean, whose squares
sum to v[k], are uncorrelated with all else. With A the K x K covariance matrix of x:

    log det R = log det A + sum of (m - 1) log(1 - rho)
    z' R^-1 z = x' A^-1 x + sum of v / (1 - rho)
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mgarch_sim.common.arrays import Array
from mgarch_sim.distributions.multivariate import Distance
from mgarch_sim.dynamics.blocks.groups import Partition
from mgarch_sim.dynamics.correlations import Correlations, DenseCorrelations
from mgarch_sim.dynamics.sample import Sample


@dataclass(frozen=True, eq=False)
class BlockCorrelations(Correlations):
    """`table` is batch x K x K, with rho on its diagonal: 0 for a group of one asset."""

    table: Array
    partition: Partition
    assets: int
    is_block_equicorrelated = True

    @property
    def within(self) -> Array:
        return np.einsum("tkk->tk", self.table)

    def mean(self) -> Array:
        return np.tensordot(self.table, self.partition.pairs) / (self.assets * (self.assets - 1))

    def pair(self, first: int, second: int) -> Array:
        return self.table[:, self.partition.codes[first], self.partition.codes[second]].copy()

    def dense(self) -> Array:
        codes, diagonal = self.partition.codes, np.arange(self.assets)
        matrices = self.table[:, codes[:, None], codes]
        matrices[:, diagonal, diagonal] = 1.0
        return matrices

    def entries(self) -> Array:
        return self.table

    def with_entries(self, entries: Array) -> "BlockCorrelations":
        return BlockCorrelations(entries, self.partition, self.assets)

    def distance(self, sample: Sample) -> Distance:
        sums = self.partition.sums(sample)
        of_sums = self._sum_covariances(sums.observed).distance(Sample(sums.scaled_sum))
        # For a group with none observed, log(1 - rho) cancels its term in log det A.
        log_det = ((sums.observed - 1) * np.log1p(-self.within)).sum(axis=1)
        quadratic = (sums.dispersion / (1 - self.within)).sum(axis=1)
        return Distance(of_sums.log_det + log_det, of_sums.quadratic + quadratic)

    def times(self, vectors: Array) -> Array:
        return self._transform(vectors, DenseCorrelations.times, 1.0)

    def solve(self, vectors: Array) -> Array:
        return self._transform(vectors, DenseCorrelations.solve, -1.0)

    def correlate(self, noise: Array) -> Array:
        return self._transform(noise, DenseCorrelations.correlate, 0.5)

    def whiten(self, z: Array) -> Array:
        return self._transform(z, DenseCorrelations.whiten, -0.5)

    def _transform(self, vectors: Array, operation: Callable[..., Array], power: float) -> Array:
        """Apply A's `operation` to the scaled sums, and (1 - rho)^power to the deviations."""
        partition, absent = self.partition, np.isnan(vectors)
        counts, filled = partition.sizes[None], vectors
        if absent.any():
            counts, filled = partition.totals(1 - absent), np.where(absent, 0.0, vectors)
        roots, factors = np.sqrt(np.maximum(counts, 1)), (1 - self.within) ** power
        x = partition.totals(filled) / roots
        common = (operation(self._sum_covariances(counts), x) - factors * x) / roots
        return factors[:, partition.codes] * vectors + common[:, partition.codes]

    def _sum_covariances(self, counts: Array) -> DenseCorrelations:
        """The matrices A. The dense methods used on them do not need a unit diagonal."""
        roots, identity = np.sqrt(counts), np.eye(counts.shape[1])
        common = self.table * (roots[:, :, None] * roots[:, None])
        return DenseCorrelations(common + (1 - self.within)[:, None] * identity, len(identity))

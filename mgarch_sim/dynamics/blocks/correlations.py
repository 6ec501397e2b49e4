"""Block correlation matrices and their likelihood, at a cost of n + K^3 for K groups.

After Archakov and Hansen, "A Canonical Representation of Block Matrices". Let group k have m[k]
assets observed and the correlation rho[k]. Its scaled sum x[k] = sum(z) / sqrt(m[k]) has the
variance lambda[k] = 1 + (m[k] - 1) rho[k], and the deviations from the group's mean, whose squares
sum to v[k], are uncorrelated with all else. With A the K x K covariance matrix of x:

    log det R = log det A + sum of (m - 1) log(1 - rho)
    z' R^-1 z = x' A^-1 x + sum of v / (1 - rho)
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mgarch_sim.common.arrays import Array
from mgarch_sim.distributions.multivariate import Distance, density_derivatives, log_density
from mgarch_sim.dynamics import packed
from mgarch_sim.dynamics.blocks.groups import Partition
from mgarch_sim.dynamics.correlations import Correlations, DenseCorrelations, eigenvalues
from mgarch_sim.dynamics.dcc.structures import NO_GRADIENT, cholesky_distance
from mgarch_sim.dynamics.sample import DailySums, Sample


@dataclass(frozen=True, eq=False)
class BlockCorrelations(Correlations):
    """`table` is batch x K x K, with rho on its diagonal: 0 for a group of one asset."""

    table: Array
    partition: Partition
    assets: int
    is_order_free = True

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
        return _add_deviations(of_sums, self.within, sums)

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
        """A. The methods of a dense batch hold for any positive definite matrices."""
        roots, identity = np.sqrt(counts), np.eye(counts.shape[1])
        common = self.table * (roots[:, :, None] * roots[:, None])
        return DenseCorrelations(common + (1 - self.within)[:, None] * identity, len(identity))


class BlockGradient(NamedTuple):
    """Derivatives of the log-likelihood, each as days by groups."""

    rho: Array
    scaled_sum: Array
    dispersion: Array


def factor_loadings(rho: Array, observed: Array, sizes: Array) -> Array:
    """g, the correlation between the sum of a group's observed assets and the sum of all."""
    return np.sqrt(observed * eigenvalues(rho, sizes)[0] / (sizes * eigenvalues(rho, observed)[0]))


def block_log_density(
    rho: Array, q: Array, sums: DailySums, sizes: Array, nu: float, d_q: Array
) -> tuple[Array, float, BlockGradient | None]:
    """Daily log densities, d_nu and, unless `d_q` is empty, it and the other derivatives.

    The packed `q` normalizes to C, the correlation matrix of the groups' whole sums. That of the
    observed factors f = x / sqrt(lambda) then has C[k, l] g[k] g[l] off the diagonal.
    """
    groups, observed = len(sizes), sums.observed
    rows, columns = packed.positions(groups, groups)
    first, rest = eigenvalues(rho, observed)
    f, total = sums.scaled_sum / np.sqrt(first), observed.sum(axis=1)
    if has_gaps := (observed < sizes).any():
        g = factor_loadings(rho, observed, sizes)
        attenuation = g[:, rows] * g[:, columns]
        attenuation[:, :groups] = 1.0
        q = q * attenuation
    log_det, quadratic = cholesky_distance(q, f, np.inf, NO_GRADIENT, NO_GRADIENT)
    distance = _add_deviations(Distance(log_det + np.log(first).sum(axis=1), quadratic), rho, sums)
    daily = log_density(distance, total, nu)
    if not d_q.size:
        return daily, 0.0, None

    # The t's derivatives are the Gaussian's at residuals scaled by the root of the day's weight.
    weights, d_nu = density_derivatives(distance.quadratic, total, nu)
    weight, d_f = weights[:, None], np.empty(f.shape)
    cholesky_distance(q, f * np.sqrt(weight), np.inf, d_q, d_f)
    d_f *= np.sqrt(weight)
    d_log_first, d_dispersion = (observed - 1) / first, -0.5 * weight / rest
    d_rho = 0.5 * ((observed - 1) / rest - (1 + d_f * f) * d_log_first)
    d_rho += d_dispersion * sums.dispersion / rest
    if has_gaps:
        incidence = np.eye(groups)[rows[groups:]] + np.eye(groups)[columns[groups:]]
        d_log_g = (d_q * q)[:, groups:] @ incidence
        d_rho += 0.5 * d_log_g * ((sizes - 1) / eigenvalues(rho, sizes)[0] - d_log_first)
        d_q *= attenuation
    return daily, d_nu, BlockGradient(d_rho, d_f / np.sqrt(first), d_dispersion)


def _add_deviations(of_sums: Distance, rho: Array, sums: DailySums) -> Distance:
    """For a group with none observed, log(1 - rho) cancels its term in log det A."""
    log_det = of_sums.log_det + ((sums.observed - 1) * np.log1p(-rho)).sum(axis=1)
    return Distance(log_det, of_sums.quadratic + (sums.dispersion / (1 - rho)).sum(axis=1))

"""From Q to correlations and a likelihood: of the full matrix, of pairs, or equicorrelated."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas, lapack

from mgarch_sim.common.arrays import Array
from mgarch_sim.distributions.multivariate import (
    Distance,
    density_derivatives,
    log_constant,
    log_density,
)
from mgarch_sim.dynamics import matrix_kernels, packed
from mgarch_sim.dynamics.correlations import (
    Correlations,
    Equicorrelations,
    equicorrelated_likelihood,
)
from mgarch_sim.dynamics.sample import Sample

NO_GRADIENT = np.empty((0, 0))
# From this many assets, LAPACK on one matrix at a time is faster than factorizing days together.
_LAPACK_FROM = 80


@dataclass(frozen=True)
class Structure:
    """The full matrix under its joint likelihood, as in DCC."""

    is_composite = False
    is_full_matrix = True

    def diagonals(self, assets: int) -> int:
        """How many diagonals of Q the likelihood needs."""
        return assets

    def count_targets(self, assets: int) -> int:
        return assets * (assets - 1) // 2

    def correlations(self, q: Array, assets: int) -> Correlations:
        return PackedCorrelations(q, assets)

    def log_density(
        self, sample: Sample, nu: float, d_z: Array, days: slice, q: Array, d_q: Array
    ) -> tuple[Array, float]:
        """The log densities of `days`, and d_nu. Unless `d_q` is empty, fill it and `d_z[days]`."""
        n, distance = sample.assets, cholesky_distance(q, sample.rows[days], nu, d_q, d_z[days])
        return log_density(distance, n, nu), density_derivatives(distance.quadratic, n, nu)[1]


@dataclass(frozen=True)
class CompositePairs(Structure):
    """The full matrix, estimated by the mean likelihood of all pairs or of contiguous ones."""

    contiguous: bool
    is_composite = True

    def diagonals(self, assets: int) -> int:
        return 2 if self.contiguous else assets

    def log_density(
        self, sample: Sample, nu: float, d_z: Array, days: slice, q: Array, d_q: Array
    ) -> tuple[Array, float]:
        daily = np.empty(len(q))
        d_nu = matrix_kernels.pairwise_density(q, sample.rows[days], 1 / nu, daily, d_q, d_z[days])
        constant, d_constant = log_constant(2, nu)
        return daily + constant, d_nu + len(daily) * d_constant


@dataclass(frozen=True)
class MeanCorrelation(Structure):
    """Every pair has the mean correlation, as in DECO."""

    is_full_matrix = False

    def count_targets(self, assets: int) -> int:
        return 1

    def correlations(self, q: Array, assets: int) -> Correlations:
        return Equicorrelations(matrix_kernels.mean_correlation(q, assets), assets)

    def log_density(
        self, sample: Sample, nu: float, d_z: Array, days: slice, q: Array, d_q: Array
    ) -> tuple[Array, float]:
        rho, root = matrix_kernels.mean_correlation(q, sample.assets), np.sqrt(sample.assets)
        sums = sample.sums.on(days)
        daily, d_rho, d_sum, d_v, d_nu = equicorrelated_likelihood(rho, sums, nu)
        if d_q.size:
            d_q[:] = 2 * d_rho[:, None] / (sample.assets * (sample.assets - 1))
            matrix_kernels.normalize_adjoint(q, sample.assets, d_q)
            deviations = sample.rows[days] - sums.scaled_sum[:, None] / root
            d_z[days] = d_sum[:, None] / root + 2 * d_v[:, None] * deviations
        return daily, d_nu


@dataclass(frozen=True, eq=False)
class PackedCorrelations(Correlations):
    """Packed Q matrices, normalized to a unit diagonal."""

    q: Array
    assets: int

    def mean(self) -> Array:
        return matrix_kernels.mean_correlation(self.q, self.assets)

    def pair(self, first: int, second: int) -> Array:
        entry = self.q[:, packed.square_positions(self.assets)[first, second]]
        return entry / np.sqrt(self.q[:, first] * self.q[:, second])

    def dense(self) -> Array:
        return packed.unpack(packed.normalize(self.q, self.assets), self.assets)

    def correlate(self, noise: Array) -> Array:
        factors = np.linalg.cholesky(packed.unpack(self.q, self.assets))
        return np.einsum("tij,tj->ti", factors, noise) / np.sqrt(self.q[:, : self.assets])

    def distance(self, sample: Sample) -> Distance:
        if self.assets < _LAPACK_FROM:
            return cholesky_distance(self.q, sample.rows, np.inf, NO_GRADIENT, NO_GRADIENT)
        distance = Distance(*np.empty((2, len(sample))))
        for t, (q, z) in enumerate(zip(self.q, sample.rows, strict=True)):
            square = packed.unpack(q, self.assets).T
            factor, failed = lapack.dpotrf(square, lower=True, clean=False, overwrite_a=True)
            if failed:
                raise np.linalg.LinAlgError("A correlation matrix is not positive definite.")
            scale = np.sqrt(q[: self.assets])
            white = blas.dtrsv(factor, z * scale, lower=True)
            distance.log_det[t] = 2 * np.log(np.diag(factor) / scale).sum()
            distance.quadratic[t] = white @ white
        return distance


def cholesky_distance(q: Array, z: Array, nu: float, d_q: Array, d_z: Array) -> Distance:
    """log det R and z' R^-1 z. Unless `d_q` is empty, fill the log density's derivatives."""
    distance = Distance(*np.empty((2, len(q))))
    positions = packed.square_positions(z.shape[1])
    matrix_kernels.full_distance(q, z, positions, 1 / nu, *distance, d_q, d_z)
    return distance

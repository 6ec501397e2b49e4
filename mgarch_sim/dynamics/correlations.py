"""Batches of correlation matrices, one per day or per simulated path, stored compactly."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg

from mgarch_sim.common.arrays import Array
from mgarch_sim.common.equicorrelation import to_correlation
from mgarch_sim.distributions.multivariate import Distance, density_derivatives, log_density
from mgarch_sim.dynamics.sample import DailySums, Sample

# Past this log ratio of the two eigenvalues, 1 - rho is lost to rounding.
LOG_RATIO_LIMIT = 25.0


class Correlations(ABC):
    """Methods take and return one row per matrix of the batch. NaN marks an absent asset."""

    assets: int
    is_block_equicorrelated = False
    """Whether the matrices are (block) equicorrelated. Then `correlate` does not depend on the
    order of the assets, and no method forms an n x n matrix."""

    @abstractmethod
    def mean(self) -> Array:
        """The mean of the off-diagonal entries."""

    @abstractmethod
    def pair(self, first: int, second: int) -> Array:
        """One off-diagonal entry."""

    @abstractmethod
    def dense(self) -> Array:
        """The matrices themselves: batch x assets x assets."""

    def entries(self) -> Array:
        """The matrices as an array that can be averaged, and given back to `with_entries`."""
        return self.dense()

    def with_entries(self, entries: Array) -> "Correlations":
        return DenseCorrelations(entries, self.assets)

    def distance(self, sample: Sample) -> Distance:
        """Log determinant and quadratic form over the assets that `sample` has on each row."""
        matrices, z = self._fill_gaps(sample.z)
        factors = np.linalg.cholesky(matrices)
        log_det = 2 * np.log(np.einsum("tii->ti", factors)).sum(axis=1)
        return Distance(log_det, np.sum(_solve_lower(factors, z) ** 2, axis=1))

    def times(self, vectors: Array) -> Array:
        """R v."""
        return self._apply(_multiply, vectors)

    def solve(self, vectors: Array) -> Array:
        """R^-1 v."""
        return self._apply(lambda r, v: np.linalg.solve(r, v[..., None])[..., 0], vectors)

    def correlate(self, noise: Array) -> Array:
        """Give uncorrelated `noise` these correlations."""
        return self._apply(lambda r, v: _multiply(np.linalg.cholesky(r), v), noise)

    def whiten(self, z: Array) -> Array:
        """The noise that `correlate` turns into `z`."""
        return self._apply(lambda r, v: _solve_lower(np.linalg.cholesky(r), v), z)

    def _apply(self, operation: Callable[[Array, Array], Array], vectors: Array) -> Array:
        return np.where(np.isnan(vectors), np.nan, operation(*self._fill_gaps(vectors)))

    def _fill_gaps(self, vectors: Array) -> tuple[Array, Array]:
        """Treat an absent asset as uncorrelated, with a value of 0. It then changes no result."""
        absent = np.isnan(vectors)
        if not absent.any():
            return self.dense(), vectors
        missing = absent[:, :, None] | absent[:, None]
        return np.where(missing, np.eye(self.assets), self.dense()), np.where(absent, 0.0, vectors)


@dataclass(frozen=True, eq=False)
class DenseCorrelations(Correlations):
    """Full n x n matrices."""

    matrices: Array
    assets: int

    def mean(self) -> Array:
        return (self.matrices.sum(axis=(1, 2)) - self.assets) / (self.assets * (self.assets - 1))

    def pair(self, first: int, second: int) -> Array:
        return self.matrices[:, first, second].copy()

    def dense(self) -> Array:
        return self.matrices


@dataclass(frozen=True, eq=False)
class Equicorrelations(Correlations):
    """Eigenvalues 1 + (n-1) rho and 1 - rho make every operation O(n)."""

    rho: Array
    assets: int
    is_block_equicorrelated = True

    def mean(self) -> Array:
        return self.rho

    def pair(self, first: int, second: int) -> Array:
        return self.rho

    def dense(self) -> Array:
        return np.where(np.eye(self.assets, dtype=bool), 1.0, self.rho[:, None, None])

    def distance(self, sample: Sample) -> Distance:
        return _equicorrelated_distance(self.rho, sample.sums)

    def times(self, vectors: Array) -> Array:
        return self._power(vectors, 1.0)

    def solve(self, vectors: Array) -> Array:
        return self._power(vectors, -1.0)

    def correlate(self, noise: Array) -> Array:
        return self._power(noise, 0.5)

    def whiten(self, z: Array) -> Array:
        return self._power(z, -0.5)

    def _power(self, vectors: Array, power: float) -> Array:
        absent = np.isnan(vectors)
        observed = np.maximum(self.assets - absent.sum(axis=1), 1)
        mean = np.where(absent, 0.0, vectors).sum(axis=1) / observed
        market, idiosyncratic = (value**power for value in eigenvalues(self.rho, observed))
        return idiosyncratic[:, None] * vectors + ((market - idiosyncratic) * mean)[:, None]


@dataclass(frozen=True, eq=False)
class RepeatedCorrelation(Correlations):
    """One matrix, `size` times."""

    matrix: Array
    size: int
    assets: int

    def mean(self) -> Array:
        return np.full(self.size, mean_off_diagonal(self.matrix))

    def pair(self, first: int, second: int) -> Array:
        return np.full(self.size, self.matrix[first, second])

    def dense(self) -> Array:
        return np.broadcast_to(self.matrix, (self.size, *self.matrix.shape))

    def distance(self, sample: Sample) -> Distance:
        factor = np.linalg.cholesky(self.matrix)
        white = linalg.solve_triangular(factor, sample.z.T, lower=True, check_finite=False)
        log_det = 2 * np.log(np.diag(factor)).sum()
        return Distance(np.full(self.size, log_det), np.einsum("it,it->t", white, white))

    def times(self, vectors: Array) -> Array:
        return vectors @ self.matrix

    def solve(self, vectors: Array) -> Array:
        return np.linalg.solve(self.matrix, vectors.T).T

    def correlate(self, noise: Array) -> Array:
        return noise @ np.linalg.cholesky(self.matrix).T


def equicorrelated_likelihood(
    rho: Array, sums: DailySums, nu: float
) -> tuple[Array, Array, Array, Array, float]:
    """Daily log densities, their derivatives in rho, the scaled sum and v, and the total d_nu."""
    others, distance = sums.observed - 1, _equicorrelated_distance(rho, sums)
    market, idiosyncratic = eigenvalues(rho, sums.observed)
    u_part, v_part = sums.scaled_sum**2 / market, sums.dispersion / idiosyncratic
    weight, d_nu = density_derivatives(distance.quadratic, sums.observed, nu)
    d_rho = others * (weight * u_part - 1) / market + (others - weight * v_part) / idiosyncratic
    by_day = 0.5 * d_rho, -weight * sums.scaled_sum / market, -0.5 * weight / idiosyncratic
    return log_density(distance, sums.observed, nu), *by_day, d_nu


def _equicorrelated_distance(rho: Array, sums: DailySums) -> Distance:
    market, idiosyncratic = eigenvalues(rho, sums.observed)
    log_det = np.log(market) + (sums.observed - 1) * np.log(idiosyncratic)
    return Distance(log_det, sums.scaled_sum**2 / market + sums.dispersion / idiosyncratic)


def eigenvalues(rho: Array, assets: Any) -> tuple[Array, Array]:
    """An equicorrelation matrix's market eigenvalue, and its n - 1 equal idiosyncratic ones."""
    return 1 + (assets - 1) * rho, 1 - rho


def from_log_ratio(log_ratio: Any, assets: int) -> Any:
    """The equicorrelation whose eigenvalues have this log ratio, clipped to stay invertible."""
    return to_correlation(np.clip(log_ratio, -LOG_RATIO_LIMIT, LOG_RATIO_LIMIT), assets)


def unit_diagonal(covariances: Array) -> Array:
    """Scale a covariance matrix, or each of a batch, to a correlation matrix."""
    deviations = np.sqrt(np.linalg.diagonal(covariances))
    diagonal = np.arange(covariances.shape[-1])
    scaled = covariances / (deviations[..., :, None] * deviations[..., None, :])
    scaled[..., diagonal, diagonal] = 1.0
    return scaled


def mean_off_diagonal(correlation: Array) -> float:
    size = len(correlation)
    return float((correlation.sum() - size) / (size * (size - 1)))


def split_covariances(covariances: Array) -> tuple[Array, DenseCorrelations]:
    """The volatilities and the correlations of a batch of covariance matrices."""
    correlations = DenseCorrelations(unit_diagonal(covariances), covariances.shape[1])
    return np.sqrt(np.einsum("tii->ti", covariances)), correlations


def _multiply(matrices: Array, vectors: Array) -> Array:
    return np.einsum("tij,tj->ti", matrices, vectors)


def _solve_lower(factors: Array, vectors: Array) -> Array:
    """Forward substitution over the whole batch at once; scipy would loop over its matrices."""
    solved = np.empty(vectors.shape)
    for i in range(vectors.shape[1]):
        known = np.einsum("tj,tj->t", factors[:, i, :i], solved[:, :i])
        solved[:, i] = (vectors[:, i] - known) / factors[:, i, i]
    return solved

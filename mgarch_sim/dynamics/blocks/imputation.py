"""The groups' factors on days when some assets are absent.

The factor of a group's observed assets is f = g F + e, where F is that of the whole group and e is
noise of variance 1 - g^2, uncorrelated with all else. With none observed, g is 0. Run on f f', a
recursion would understate the correlations of F. So it takes in their conditional expectation

    E[F F' | f] = (B f)(B f)' + S,    B = C G (G C G + I - G^2)^-1,    S = C - B G C

where G = diag(g) and C is the long-run covariance of F. Without gaps, B = I and S = 0.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from mgarch_sim.common.arrays import Array, IntArray, kernel
from mgarch_sim.dynamics import packed
from mgarch_sim.dynamics.blocks.likelihood import factor_loadings
from mgarch_sim.dynamics.dcc.q_filter import InterceptShifts
from mgarch_sim.dynamics.shrinkage import second_moment

_EM_TOLERANCE, _EM_ITERATIONS = 1e-10, 100


@dataclass(frozen=True, eq=False)
class Imputation:
    """B and S for each pattern of gaps, and each day's pattern."""

    loadings: Array
    patterns: IntArray
    gains: Array
    residuals: Array

    @classmethod
    def of(cls, observed: IntArray, sizes: IntArray, rho: Array, covariance: Array) -> Self:
        """`observed` counts the assets, days by groups. `rho` is each group's long-run one."""
        # Neighbouring days mostly share their pattern, so only the changes are sorted.
        changes = np.append(True, (observed[1:] != observed[:-1]).any(axis=1))
        counts, patterns = np.unique(observed[changes], axis=0, return_inverse=True)
        by_day = patterns.ravel()[np.cumsum(changes) - 1]
        return cls._given(factor_loadings(rho, counts, sizes), by_day, covariance)

    @classmethod
    def _given(cls, loadings: Array, patterns: IntArray, covariance: Array) -> Self:
        cross = loadings[:, :, None] * covariance
        noise = (1 - loadings**2)[:, None] * np.eye(len(covariance))
        gains = np.linalg.solve(cross * loadings[:, None] + noise, cross).mT
        return cls(loadings, patterns, np.ascontiguousarray(gains), covariance - gains @ cross)

    def expected(self, f: Array) -> Array:
        """B f."""
        return _multiply(self.gains, self.patterns, f)

    def adjoint(self, d_expected: Array) -> Array:
        return _multiply(np.ascontiguousarray(self.gains.mT), self.patterns, d_expected)

    def mean_residual(self) -> Array:
        """The mean of S over the days."""
        return np.tensordot(np.bincount(self.patterns) / len(self.patterns), self.residuals, 1)

    def estimate_covariance(self, f: Array) -> Array:
        """C, by the EM algorithm from the one that this was made with."""
        imputation, previous = self, np.zeros(1)
        for _ in range(_EM_ITERATIONS):
            covariance = second_moment(imputation.expected(f)) + imputation.mean_residual()
            covariance = (covariance + covariance.T) / 2
            if np.abs(covariance - previous).max() < _EM_TOLERANCE:
                break
            imputation, previous = self._given(self.loadings, self.patterns, covariance), covariance
        return covariance


class ImputationShifts(InterceptShifts):
    """S times `scale`, added to each component of Q with that component's weight on the shocks."""

    def __init__(self, imputation: Imputation, scale: float, weights: Array) -> None:
        groups = imputation.loadings.shape[1]
        rows, columns = packed.positions(groups, groups)
        self.regimes, self.weights = imputation.patterns, weights
        self.residuals = scale * imputation.residuals[:, rows, columns]
        self.d_weights = np.zeros(len(weights))

    def values(self, regimes: IntArray) -> Array:
        return self.weights[:, None, None] * np.ascontiguousarray(self.residuals[regimes])

    def add_adjoint(self, regimes: IntArray, d_values: Array) -> None:
        self.d_weights += np.tensordot(d_values, self.residuals[regimes])


@kernel
def _multiply(matrices: Array, patterns: IntArray, vectors: Array) -> Array:
    out = np.empty(vectors.shape)
    for t in range(len(vectors)):
        for i in range(vectors.shape[1]):
            total = 0.0
            for j in range(vectors.shape[1]):
                total += matrices[patterns[t], i, j] * vectors[t, j]
            out[t, i] = total
    return out

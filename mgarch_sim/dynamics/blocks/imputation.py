"""The groups' factors on days when some assets are absent.

The factor of a group's observed assets is f = g F + e, where F is that of the whole group and e is
noise of variance 1 - g^2, uncorrelated with all else. With none observed, g is 0. A recursion in
f f' would understate the correlations of F, so it uses the conditional expectation

    E[F F' | f] = (B f)(B f)' + S,    B = C G (G C G + I - G^2)^-1,    S = C - B G C

where G = diag(g) and C is the long-run covariance of F. Without gaps, B = I and S = 0.
"""

import numpy as np

from mgarch_sim.common.arrays import Array, IntArray, kernel
from mgarch_sim.dynamics import packed
from mgarch_sim.dynamics.correlations import eigenvalues
from mgarch_sim.dynamics.dcc.q_filter import InterceptShifts
from mgarch_sim.dynamics.shrinkage import check_invertible, second_moment

_EM_TOLERANCE, _EM_ITERATIONS = 1e-10, 100


def gap_patterns(observed: IntArray, sizes: IntArray, rho: Array) -> tuple[Array, IntArray]:
    """g for each distinct row of `observed` at the long-run `rho`, and each day's row number."""
    # Consecutive days mostly have the same counts, so only the changes are sorted.
    changes = np.append(True, (observed[1:] != observed[:-1]).any(axis=1))
    counts, patterns = np.unique(observed[changes], axis=0, return_inverse=True)
    variance_ratio = eigenvalues(rho, sizes)[0] / eigenvalues(rho, counts)[0]
    return np.sqrt(variance_ratio * counts / sizes), patterns.ravel()[np.cumsum(changes) - 1]


def factor_covariance(f: Array, g: Array, patterns: IntArray) -> Array:
    """C, estimated from the observed factors by the EM algorithm."""
    covariance = second_moment(f)
    check_invertible(covariance)
    for _ in range(_EM_ITERATIONS):
        previous, imputation = covariance, Imputation(g, patterns, covariance)
        covariance = second_moment(imputation.expected(f)) + imputation.mean_covariance()
        covariance = (covariance + covariance.T) / 2
        if np.abs(covariance - previous).max() < _EM_TOLERANCE:
            break
    return covariance


class Imputation:
    """The gain B and the conditional covariance S, for each of the `gap_patterns`."""

    def __init__(self, g: Array, patterns: IntArray, covariance: Array) -> None:
        cross, noise = g[:, :, None] * covariance, (1 - g**2)[:, None] * np.eye(len(covariance))
        self.gains = np.ascontiguousarray(np.linalg.solve(cross * g[:, None] + noise, cross).mT)
        self.patterns, self.covariances = patterns, covariance - self.gains @ cross

    def expected(self, f: Array) -> Array:
        """B f."""
        return _multiply(self.gains, self.patterns, f)

    def adjoint(self, d_expected: Array) -> Array:
        return _multiply(np.ascontiguousarray(self.gains.mT), self.patterns, d_expected)

    def mean_covariance(self) -> Array:
        """The mean of S over the days."""
        return np.tensordot(np.bincount(self.patterns) / len(self.patterns), self.covariances, 1)


class ImputationShifts(InterceptShifts):
    """S times `scale`, added to each component of Q with that component's weight on the shocks."""

    def __init__(self, imputation: Imputation, scale: float, weights: Array) -> None:
        groups = imputation.gains.shape[1]
        rows, columns = packed.positions(groups, groups)
        self.intercept_index, self.weights = imputation.patterns, weights
        self.covariances = scale * imputation.covariances[:, rows, columns]
        self.d_weights = np.zeros(len(weights))

    def values(self, intercept_index: IntArray) -> Array:
        return self.weights[:, None, None] * np.ascontiguousarray(self.covariances[intercept_index])

    def add_adjoint(self, intercept_index: IntArray, d_values: Array) -> None:
        self.d_weights += np.tensordot(d_values, self.covariances[intercept_index])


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

"""Independent factors, by whitening and scikit-learn's symmetric FastICA with the tanh contrast.

Nothing is random, and the starting values are equivariant to permuting and rescaling the assets.
"""

import math
from typing import NamedTuple

import numpy as np

from mgarch_sim.common.arrays import Array
from mgarch_sim.common.matrices import symmetric_power
from mgarch_sim.dynamics.shrinkage import second_moment

# In 1 - cos of the angle by which a factor turns in a step.
_TOLERANCE = 1e-13
_MAX_STEPS = 5000
_MIN_CURVATURE, _DAMPING = 0.03, 1.5
# With fewer returns than this there are often several optima, and further starts are cheap.
_SMALL_SAMPLE = 30_000
_SAME_CONTRAST = 1e-7


class _Rotation(NamedTuple):
    matrix: Array
    contrast: float
    converged: bool


def find_mixing(errors: Array) -> tuple[Array, bool]:
    """A, such that errors = A f for white factors f, and whether FastICA converged.

    The factors come in the order of the share of the assets' variances that they explain, and each
    is signed so that its loadings have a positive sum.
    """
    scales = np.sqrt(np.mean(errors**2, axis=0))
    root = symmetric_power(second_moment(errors / scales), 0.5)
    white = np.linalg.solve(root, (errors / scales).T).T
    best = _rotate(white, np.eye(len(root)))
    if white.size < _SMALL_SAMPLE:
        # The principal components, then the axes of the fourth moments.
        for moments in (root, second_moment(white * np.linalg.norm(white, axis=1)[:, None])):
            other = _rotate(white, np.linalg.eigh(moments)[1].T)
            if (other.converged, best.contrast) > (best.converged, other.contrast + _SAME_CONTRAST):
                best = other
    loadings = root @ best.matrix.T
    loadings = loadings[:, np.argsort(-np.sum(loadings**2, axis=0))]
    return scales[:, None] * loadings * np.where(loadings.sum(axis=0) < 0, -1, 1), best.converged


def _rotate(white: Array, start: Array) -> _Rotation:
    from sklearn.decomposition import FastICA

    steps = _Steps()
    search = FastICA(whiten=False, fun=steps, max_iter=_MAX_STEPS + 2, tol=_TOLERANCE, w_init=start)
    return _Rotation(search.fit(white).components_, steps.contrast, steps.taken <= _MAX_STEPS)


class _Steps:
    """FastICA's g and mean of g', the latter set so that the mean log cosh of the factors falls.

    The mean of g' sets the step size, not the fixed point. With FastICA's usual value, a nearly
    normal factor oscillates, and rounding decides the result. So every factor is assumed to have
    heavy tails, as GARCH implies, and the steps are damped whenever the contrast rises.
    """

    def __init__(self) -> None:
        self.taken, self.contrast, self.damping = 0, math.inf, 1.0

    def __call__(self, factors: Array) -> tuple[Array, Array]:
        self.taken += 1
        if self.taken > _MAX_STEPS:
            # A null update stops FastICA without its warning. Filtering that warning out would
            # not be thread-safe.
            return np.zeros_like(factors), -np.ones(len(factors))
        with np.errstate(over="ignore"):
            # This is tanh, in half of NumPy's time.
            g, days = 2 / (1 + np.exp(-2 * factors)) - 1, factors.shape[1]
        # log cosh x = |x| - log(1 + |tanh x|). Logs are slow, so they are taken of products.
        products = np.multiply.reduceat(1 + abs(g).ravel(), np.arange(0, g.size, 512))
        before, self.contrast = self.contrast, (abs(factors).sum() - np.log(products).sum()) / days
        if self.contrast > before + 1e-12:
            self.damping *= _DAMPING
        moment = np.einsum("it,it->i", g, factors) / days
        curvature = 1 - np.einsum("it,it->i", g, g) / days - moment
        return g, moment + self.damping * np.maximum(curvature, _MIN_CURVATURE)

"""Sandwich standard errors."""

import numpy as np

from mgarch_sim.common.arrays import Array
from mgarch_sim.common.parallel import map_ahead
from mgarch_sim.covariance.bekk.layout import Layout, Matrices
from mgarch_sim.covariance.bekk.likelihood import Likelihood

_STEP_IN_ERRORS = 1e-5
# A pivot of C times the size of its score: twice the errors by which its square is over 0.
_LEAST_PIVOT = 0.05


def sandwich(
    errors: Array, layout: Layout, matrices: Matrices, nu: float, free: list[int], workers: int
) -> Array | None:
    """The covariance of the `free` entries of (params, nu); None if the maximum is not strict.

    It is NaN for a column of C that has vanished, as happens when C C' is singular.
    """
    scale = np.sqrt(np.mean(errors**2, axis=0))
    likelihood = Likelihood(errors / scale, layout.asymmetric)
    vector = layout.vector(matrices.rescaled(1 / scale))
    scores = likelihood.scores(layout, vector, nu)
    sizes, pivots, columns = np.linalg.norm(scores, axis=0), layout.pivots, layout.lower[1]
    vanished = np.flatnonzero((vector[pivots] * sizes[pivots] < _LEAST_PIVOT)[columns])
    kept = [place for place in free if place not in vanished]
    if not sizes[kept].all():
        return None

    def gradient(place: int | None) -> Array:
        point = np.append(vector, nu)
        if place is not None:
            point[place] += _STEP_IN_ERRORS / sizes[place]
        moved = layout.matrices(point[:-1])
        _, slopes, d_nu = likelihood.evaluate(layout.weights(moved), point[-1])
        return np.append(layout.gradient(moved, slopes), d_nu)[kept] / sizes[kept]

    # Each parameter is measured by the size of its score, which makes the Hessian well scaled.
    centre, *nearby = map_ahead(gradient, [None, *kept], workers)
    information = (centre - np.array(nearby)) / _STEP_IN_ERRORS
    information = (information + information.T) / 2
    scores = (scores - scores.mean(axis=0))[:, kept] / sizes[kept]
    if not np.isfinite(information).all() or np.linalg.eigvalsh(information)[0] <= 0:
        return None
    influence = np.linalg.solve(information, scores.T) / sizes[kept, None]
    influence *= np.append(_unit_slopes(layout, vector, scale), 1.0)[kept, None]
    covariance = np.full((len(sizes),) * 2, np.nan)
    covariance[np.ix_(kept, kept)] = influence @ influence.T
    return covariance[np.ix_(free, free)]


def _unit_slopes(layout: Layout, vector: Array, scale: Array) -> Array:
    """The slope of each reported parameter in its entry of `vector`."""
    slopes = layout.vector(layout.matrices(np.ones(len(vector))).rescaled(scale))
    if layout.structure == "scalar":
        slopes[layout.places] = 2 * vector[layout.places]
    return slopes

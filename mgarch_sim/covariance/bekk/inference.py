"""Sandwich standard errors."""

import numpy as np

from mgarch_sim.common.arrays import Array
from mgarch_sim.common.parallel import map_ahead
from mgarch_sim.covariance.bekk.layout import BekkMatrices, ParameterLayout
from mgarch_sim.covariance.bekk.likelihood import BekkLikelihood
from mgarch_sim.estimation.constraints import Constraint, free_directions, nonnegative
from mgarch_sim.estimation.sandwich import Sandwich, sandwich

_STEP = 1e-5  # in standard errors
# C[i,i] counts as 0 if its product with the norm of its scores is below this. That product is
# about twice the t ratio of C[i,i]^2.
_MIN_DIAGONAL = 0.05


def bekk_sandwich(
    errors: Array,
    layout: ParameterLayout,
    matrices: BekkMatrices,
    nu: float,
    active: list[Constraint],
    workers: int,
) -> Sandwich:
    """The sandwich, with a Hessian from finite differences of the gradient on standardized data."""
    scale = np.sqrt(np.mean(errors**2, axis=0))
    likelihood = BekkLikelihood(errors / scale, layout.asymmetric)
    vector = layout.vector(matrices.rescaled(1 / scale))
    scores = likelihood.scores(layout, vector, nu)
    sizes, c_diagonal = np.linalg.norm(scores, axis=0), layout.c_diagonal
    names = (*layout.names, "nu")[: len(sizes)]
    # A column of C whose diagonal entry is numerically 0 is held fixed, as C C' is then singular.
    at_zero = np.flatnonzero(
        (vector[c_diagonal] * sizes[c_diagonal] < _MIN_DIAGONAL)[layout.lower[1]]
    )
    fixed = active + nonnegative(names[index] for index in at_zero)
    directions = free_directions(names, fixed) / np.where(sizes > 0, sizes, 1.0)

    def gradient(direction: Array) -> Array:
        point = np.append(vector, nu)
        point[: len(names)] += _STEP * direction
        moved = layout.matrices(point[:-1])
        _, d_weights, d_nu = likelihood.evaluate(layout.weights(moved), point[-1])
        return directions @ np.append(layout.gradient(moved, d_weights), d_nu)[: len(names)]

    centre, *nearby = map_ahead(gradient, [np.zeros(len(names)), *directions], workers)
    # The diagonal Jacobian of the reported parameters with respect to `vector`.
    to_params = np.ones(len(names))
    to_params[: len(vector)] = layout.vector(layout.matrices(np.ones(len(vector))).rescaled(scale))
    if layout.structure == "scalar":
        to_params[layout.indices] = 2 * vector[layout.indices]
    scores = (scores - scores.mean(axis=0)) @ directions.T
    return sandwich((centre - np.array(nearby)) / _STEP, scores, directions * to_params)

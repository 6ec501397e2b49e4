"""BFGS for an objective that is undefined outside a region, as one with barriers is.

SciPy's BFGS cannot backtrack from a point that has no value.
"""

from collections.abc import Callable

import numpy as np

from mgarch_sim.common.arrays import Array

_ARMIJO, _BACKTRACK, _SHORTEST_STEP = 1e-4, 0.3, 1e-12


def maximize_bfgs(
    objective: Callable[[Array], tuple[float, Array] | None],
    point: Array,
    inverse_hessian: Array,
    tolerance: float,
    iterations: int,
) -> tuple[Array, bool]:
    """The last point, and whether the predicted increase stayed under `tolerance`.

    `objective` gives the value and the gradient, or None. `inverse_hessian`, that of minus the
    objective, is updated in place. A parameter whose row in it is 0 never moves.
    """
    if (current := objective(point)) is None:
        return point, False
    (value, gradient), small_steps = current, 0
    for _ in range(iterations):
        direction = inverse_hessian @ gradient
        predicted, length = gradient @ direction, 1.0
        small_steps = small_steps + 1 if predicted < tolerance else 0
        if small_steps > 3:
            return point, True
        while True:
            trial = objective(point + length * direction)
            if trial is not None and trial[0] >= value + _ARMIJO * length * predicted:
                break
            length *= _BACKTRACK
            if length < _SHORTEST_STEP or length * predicted < 1e-11:
                return point, bool(predicted < 1e-3)
        step, change = length * direction, gradient - trial[1]
        point, (value, gradient) = point + step, trial
        if (curvature := step @ change) > 0:
            image = inverse_hessian @ change
            half = (step * (1 + change @ image / curvature) / 2 - image) / curvature
            inverse_hessian += np.outer(step, half) + np.outer(half, step)
    return point, False

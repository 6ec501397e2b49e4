"""How a margin's estimation error reaches its standardized residuals."""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from mgarch_sim.common.arrays import Array
from mgarch_sim.margins.fitted import FittedMargin

# In standard errors: wide enough to step over the kinks of |z|, narrow enough to stay quadratic.
_STEP = 0.1


class Sensitivity(NamedTuple):
    """Two tables of days by free parameters."""

    influence: Array
    """Each day's contribution to the error of the estimates."""
    residual_slopes: Array
    """The derivatives of each day's standardized residual."""


def margin_sensitivity(margin: FittedMargin, returns: Array) -> Sensitivity:
    """Differentiate the margin's filter numerically, holding parameters that are on a bound."""
    free = [j for j in range(len(margin.params)) if j not in margin.on_bound]
    axes = np.eye(len(margin.params))[free]

    def evaluate(shift: Array | float) -> tuple[Array, Array]:
        params = margin.params + shift
        filtered = margin.filter(returns, params)
        return margin.log_density(filtered, params), filtered.standardized

    density, z = evaluate(0.0)
    scores, slopes = np.empty((2, len(free), len(z)))
    tiny = 1e-7 * np.maximum(np.abs(margin.params[free]), 1e-2)
    for j, axis in enumerate(axes):
        moved_density, moved_z = evaluate(tiny[j] * axis)
        scores[j], slopes[j] = (moved_density - density) / tiny[j], (moved_z - z) / tiny[j]
    steps = _STEP / np.sqrt(np.maximum((scores**2).sum(axis=1), 1e-2))
    if not margin.spec.is_egarch111:
        # Stay inside the positivity constraints of the other models.
        steps = np.minimum(steps, 0.1 * np.abs(margin.params[free]) + tiny)
    moves = axes * steps[:, None]

    def bend(move: Array) -> float:
        return float((2 * density - evaluate(move)[0] - evaluate(-move)[0]).sum())

    information = np.diag([bend(move) for move in moves])
    for i, j in combinations(range(len(free)), 2):
        cross = (bend(moves[i] + moves[j]) - information[i, i] - information[j, j]) / 2
        information[i, j] = information[j, i] = cross
    scores *= steps[:, None]
    if not np.isfinite(information).all() or not (np.linalg.eigvalsh(information) > 0).all():
        # On a rough or flat likelihood the scores still measure the information.
        information = scores @ scores.T
    return Sensitivity(scores.T @ np.linalg.pinv(information) * steps, slopes.T)

"""Two-step standard errors.

The sandwich over both stages' stacked scores is block triangular, so the second stage's block is
that of its own scores plus each margin's influence, carried over by d(score)/dz dz/d(theta).
Targets and starting states are treated as known.
"""

import math

import numpy as np

from mgarch_sim.common.arrays import Array
from mgarch_sim.dynamics.estimates import Estimate
from mgarch_sim.dynamics.protocol import Likelihood
from mgarch_sim.engine.objective import Objective
from mgarch_sim.margins.collection import Margins

_STEP_IN_ERRORS = 1e-3


def two_step_covariance(
    objective: Objective, estimate: Estimate, free: list[int], margins: Margins
) -> Array | None:
    """The covariance of the `free` entries of (params, nu); None if the optimum is not strict."""
    centre = np.append(estimate.params, estimate.nu)

    def evaluate(position: int, step: float, gradient: bool = True) -> Likelihood:
        point = centre.copy()
        point[position] += step
        return objective.likelihood(point[:-1], point[-1], gradient)

    daily = evaluate(0, 0.0, gradient=False).daily
    steps, pairs = [], []
    for position in free:
        tiny = 1e-8 * max(abs(centre[position]), 1e-2)
        size = math.sqrt(np.sum((evaluate(position, tiny, False).daily - daily) ** 2)) / tiny
        steps.append(_STEP_IN_ERRORS / max(size, 1e-1))
        pairs.append((evaluate(position, steps[-1]), evaluate(position, -steps[-1])))

    # All that follows is per step of each parameter, which makes the Hessian well scaled.
    scores = np.column_stack([up.daily - down.daily for up, down in pairs]) / 2
    changes = [np.append(up.gradient - down.gradient, up.d_nu - down.d_nu) for up, down in pairs]
    information = -np.array(changes)[:, free] * steps / 2
    information = (information + information.T) / 2
    if not np.isfinite(information).all() or np.linalg.eigvalsh(information)[0] <= 0:
        return None

    rows = margins.hold_back + len(daily)
    scores = np.vstack([np.zeros((margins.hold_back, len(free))), scores])
    for asset, (seen, margin) in enumerate(objective.sensitivities(margins)):
        by_day = np.zeros((len(free), rows))
        for row, (up, down) in zip(by_day, pairs, strict=True):
            row[margins.hold_back :] = (up.d_residuals(asset) - down.d_residuals(asset)) / 2
        scores[seen] += margin.influence @ (by_day[:, seen] @ margin.residual_jacobian).T
    errors = np.linalg.solve(information, scores.T) * np.array(steps)[:, None]
    return errors @ errors.T

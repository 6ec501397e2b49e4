"""Two-step standard errors (Newey and McFadden, "Large Sample Estimation and Hypothesis Testing").

The Jacobian of both stages' stacked scores is block triangular. So the second stage's sandwich
is the usual one, after adding a first-stage correction to each day's score: the influence function
of the margins' parameters theta, times d(total score)/dz dz/d(theta). Targets and starting values
are treated as known.
"""

from collections.abc import Sequence

import numpy as np

from mgarch_sim.common.arrays import Array
from mgarch_sim.dynamics.estimates import Estimate
from mgarch_sim.dynamics.protocol import Likelihood
from mgarch_sim.engine.two_stage.objective import Objective
from mgarch_sim.estimation.constraints import Constraint, free_directions
from mgarch_sim.estimation.sandwich import Sandwich, sandwich
from mgarch_sim.margins.collection import Margins

# The step of the central differences, in standard errors.
_STEP = 1e-3


def two_step_sandwich(
    objective: Objective,
    estimate: Estimate,
    names: Sequence[str],
    active: Sequence[Constraint],
    margins: Margins,
) -> Sandwich:
    """The sandwich of the second stage's parameters `names`, along the `active` constraints."""
    size, directions = len(names), free_directions(names, active)
    centre = np.append(estimate.params, estimate.nu)
    if not len(directions):
        return Sandwich(np.zeros((0, size)))

    def evaluate(step: Array, gradient: bool = True) -> Likelihood:
        point = centre.copy()
        point[:size] += step
        return objective.likelihood(point[:-1], point[-1], gradient)

    daily = evaluate(np.zeros(size), gradient=False).daily
    for direction in directions:
        tiny = 1e-8 * max(np.abs(centre[:size][direction != 0]).max(), 1e-2)
        score = (evaluate(tiny * direction, gradient=False).daily - daily) / tiny
        direction *= _STEP / max(float(np.linalg.norm(score)), 0.1)

    pairs = [(evaluate(step), evaluate(-step)) for step in directions]
    changes = [np.append(down.gradient - up.gradient, down.d_nu - up.d_nu) for up, down in pairs]
    information = np.array(changes)[:, :size] @ directions.T / 2
    first, rows = margins.hold_back, margins.hold_back + len(daily)
    scores, d_residuals = np.zeros((rows, len(pairs))), np.zeros((len(pairs), rows))
    scores[first:] = np.column_stack([up.daily - down.daily for up, down in pairs]) / 2
    for asset, (seen, margin) in enumerate(objective.sensitivities(margins)):
        for row, (up, down) in zip(d_residuals, pairs, strict=True):
            row[first:] = (up.d_residuals(asset) - down.d_residuals(asset)) / 2
        scores[seen] += margin.influence @ (d_residuals[:, seen] @ margin.residual_jacobian).T
    return sandwich(information, scores, directions)

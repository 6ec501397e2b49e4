"""Projected BFGS within bounds, for many small problems at once.

scipy's optimizers spend longer between evaluations than a compiled GARCH likelihood takes. Here
each problem, a row of every array, takes its own steps, and all are evaluated in one call.
"""

from collections.abc import Callable

import numpy as np

from mgarch_sim.common.arrays import Array, IntArray

_MAX_STEPS = 300
_TOLERANCE = 1e-9


def minimize_many(
    evaluate: Callable[[Array, IntArray], tuple[Array, Array]],
    starts: Array,
    hessians: Array,
    bounds: Array,
) -> tuple[Array, Array]:
    """The minimum near each of `starts`, and its loss.

    `evaluate(points, problems)` gives losses and gradients. `hessians` are positive definite first
    guesses, which are overwritten, and `bounds` has a row of lower and a row of upper limits.
    """
    minima, lowest = starts.copy(), np.full(len(starts), np.inf)
    problems, steps = np.arange(len(starts)), np.zeros(len(starts))
    points, trials, losses = starts, starts, lowest.copy()
    gradients, moves, lengths = np.zeros(starts.shape), np.zeros(starts.shape), steps.copy()
    while len(problems):
        trial_losses, trial_gradients = evaluate(trials, problems)
        decrease = losses - trial_losses
        lengths *= 0.3
        if (accepted := decrease > 0).any():
            if not accepted.all():
                trials = np.where(accepted[:, None], trials, points)
                trial_gradients = np.where(accepted[:, None], trial_gradients, gradients)
            _update(hessians, trials - points, trial_gradients - gradients)
            points, gradients, losses = trials, trial_gradients, np.fmin(losses, trial_losses)
            steps += accepted
            moves, decrement = newton_step(points, gradients, hessians, bounds)
            # A step's length in the Hessian's norm is capped at 10. A rejected step is shortened.
            unfinished = np.minimum(decrease, decrement) > _TOLERANCE
            np.copyto(lengths, np.minimum(unfinished, 10 / np.sqrt(decrement)), where=accepted)
        trials = np.minimum(np.maximum(points + lengths[:, None] * moves, bounds[0]), bounds[1])
        if not (running := (lengths > 1e-8) & (steps < _MAX_STEPS)).all():
            minima[problems], lowest[problems] = points, losses
            problems, steps, lengths = problems[running], steps[running], lengths[running]
            points, trials, moves = points[running], trials[running], moves[running]
            losses, gradients, hessians = losses[running], gradients[running], hessians[running]
    return minima, lowest


def newton_step(
    points: Array, gradients: Array, hessians: Array, bounds: Array
) -> tuple[Array, Array]:
    """-H^-1 g in the parameters that are not blocked, and twice the predicted decrease."""
    identity = np.eye(points.shape[1])
    system, right_side = hessians + identity * (1e-10 * hessians + 1e-12), -gradients
    at_lower, at_upper = points <= bounds[0], points >= bounds[1]
    blocked = np.where(gradients > 0, at_lower, at_upper)
    while True:
        if blocked.any():
            system = np.where(blocked[:, None] | blocked[:, :, None], identity, system)
            right_side[blocked] = 0.0
        step = np.linalg.solve(system, right_side[:, :, None])[:, :, 0]
        if not (outward := np.where(step < 0, at_lower, at_upper) > blocked).any():
            return step, np.vecdot(right_side, step)
        blocked |= outward


def _update(hessians: Array, s: Array, y: Array) -> None:
    """H <- H + y y' / s'y - H s s'H / s'H s, for the step s and the change y of the gradient."""
    hs = (hessians @ s[:, :, None])[:, :, 0]
    shs, sy = np.vecdot(s, hs)[:, None], np.vecdot(s, y)[:, None]
    # Powell's damping keeps H positive definite where the loss is not convex.
    if (damped := sy < 0.2 * shs).any():
        share = np.where(damped, 0.8 * shs / (shs - sy), 1.0)
        y, sy = share * y + (1 - share) * hs, share * sy + (1 - share) * shs
    change = y[:, :, None] * (y / sy)[:, None] - hs[:, :, None] * (hs / shs)[:, None]
    np.add(hessians, change, out=hessians, where=shs[:, :, None] > 0)

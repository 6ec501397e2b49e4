"""Projected BFGS within a box, for many searches at once.

scipy's optimizers spend longer between evaluations than these likelihoods take, and hold the GIL
while they do. Here every search takes its own steps, and those under way are evaluated together.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mgarch_sim.common.arrays import Array, IntArray, kernel

_MAX_STEPS = 300
_TOLERANCE = 1e-9


class Box(NamedTuple):
    lower: Array
    upper: Array


def descend(
    evaluate: Callable[[Array, IntArray], tuple[Array, Array]],
    starts: Array,
    curvatures: Array,
    box: Box,
    group: int,
) -> tuple[Array, Array]:
    """The optimum near each of `starts`, and its loss. `curvatures` are overwritten.

    `evaluate(points, searches)` gives losses and gradients, for at most `group` searches at once.
    """
    points, trials = starts.copy(), starts.copy()
    gradients, steps = np.zeros((2, *starts.shape))
    losses, lengths = np.full(len(starts), np.inf), np.zeros(len(starts))
    steps_left = np.full(len(starts), _MAX_STEPS)
    state = (points, losses, gradients, curvatures, steps, lengths, steps_left, trials)
    while len(searches := steps_left.nonzero()[0][:group].copy()):
        _advance(searches, *evaluate(trials[searches], searches), *state, *box)
    return points, losses


def gain_left(point: Array, gradient: Array, curvature: Array, box: Box) -> float:
    """What a Newton step from `point` promises."""
    return 0.5 * _newton_step(point, gradient, curvature, *box, np.empty(len(point)))


@kernel
def _advance(
    searches: IntArray,
    trial_losses: Array,
    trial_gradients: Array,
    points: Array,
    losses: Array,
    gradients: Array,
    curvatures: Array,
    steps: Array,
    lengths: Array,
    steps_left: IntArray,
    trials: Array,
    lower: Array,
    upper: Array,
) -> None:
    """Accept each search's trial or shorten its step; then set its next trial, or end it."""
    size = len(lower)
    change = np.empty(size)
    for row in range(len(searches)):
        k = searches[row]
        point, gradient, step = points[k], gradients[k], steps[k]
        gain = losses[k] - trial_losses[row]
        if gain > 0:
            losses[k] = trial_losses[row]
            for i in range(size):
                step[i], point[i] = trials[k, i] - point[i], trials[k, i]
                change[i] = trial_gradients[row, i] - gradient[i]
                gradient[i] = trial_gradients[row, i]
            _bfgs_update(curvatures[k], step, change)
            promise = _newton_step(point, gradient, curvatures[k], lower, upper, step)
            going = gain >= _TOLERANCE and promise > _TOLERANCE
            lengths[k] = min(1.0, 10 / math.sqrt(promise)) if going else 0.0
            steps_left[k] -= 1
        else:
            lengths[k] *= 0.3
        if not lengths[k] > 1e-8:
            steps_left[k] = 0
        for i in range(size):
            trials[k, i] = min(max(point[i] + lengths[k] * step[i], lower[i]), upper[i])


@kernel
def _newton_step(
    point: Array, gradient: Array, curvature: Array, lower: Array, upper: Array, step: Array
) -> float:
    """Fill `step`, holding parameters that press on a bound; return twice the gain it promises."""
    size = len(point)
    held = np.zeros(size)
    system = np.empty((size, size + 1))
    for i in range(size):
        step[i] = -gradient[i]
    for attempt in range(size):
        changed = attempt == 0
        for i in range(size):
            outward = point[i] <= lower[i] if step[i] < 0 else point[i] >= upper[i]
            if outward and not held[i]:
                held[i], changed = 1.0, True
        if not changed:
            break
        for i in range(size):
            for j in range(size):
                system[i, j] = 1.0 * (i == j) if held[i] or held[j] else curvature[i, j]
            system[i, i] += 1e-10 * system[i, i] + 1e-12
            system[i, size] = 0.0 if held[i] else -gradient[i]
        for i in range(size):
            for other in range(size):
                factor = 0.0 if other == i else system[other, i] / system[i, i]
                for j in range(i, size + 1):
                    system[other, j] -= factor * system[i, j]
        for i in range(size):
            step[i] = system[i, size] / system[i, i]
    promise = 0.0
    for i in range(size):
        promise -= gradient[i] * step[i]
    return promise


@kernel
def _bfgs_update(curvature: Array, move: Array, change: Array) -> None:
    size = len(move)
    image = np.zeros(size)
    expected = found = 0.0
    for i in range(size):
        for j in range(size):
            image[i] += curvature[i, j] * move[j]
        expected += move[i] * image[i]
        found += move[i] * change[i]
    if not expected > 0:
        return
    # Powell's damping keeps the matrix positive definite where the loss is not convex.
    share = 1.0 if found > 0.2 * expected else 0.8 * expected / (expected - found)
    found = share * found + (1 - share) * expected
    for i in range(size):
        change[i] = share * change[i] + (1 - share) * image[i]
    for i in range(size):
        for j in range(size):
            curvature[i, j] += change[i] * change[j] / found - image[i] * image[j] / expected

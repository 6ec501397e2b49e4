"""Maximizing the penalized likelihood by Newton steps on the information matrix."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize

from mgarch_sim.common.arrays import Array
from mgarch_sim.common.errors import DataError
from mgarch_sim.covariance.cascade.parameters import (
    CENTRES,
    LIMITS,
    NAMES,
    SHRINKAGE,
    SPREADS,
    Limit,
)
from mgarch_sim.covariance.cascade.scores import Evaluation
from mgarch_sim.dynamics.estimates import NU_RANGE

_TAIL_LIMITS = (Limit(("1 / nu",), 1, 1 / NU_RANGE[0]), Limit(("1 / nu",), -1, 1 / NU_RANGE[1]))
# The gain in log-likelihood that a further step promises.
_TOLERANCE, _ACCEPTABLE = 1e-3, 5e-2
_MOST_PASSES = 80


class Optimum(NamedTuple):
    params: Array
    nu: float
    converged: bool
    evaluation: Evaluation


class _Trial(NamedTuple):
    """A point, in which 1 / nu is last under the Student-t. The rest includes the prior."""

    point: Array
    daily: Array
    gradient: Array
    information: Array
    evaluation: Evaluation


def maximize(evaluate: Callable[[Array, float], Evaluation], student: bool, assets: int) -> Optimum:
    """Climb from near the prior's centre."""
    limits = LIMITS + _TAIL_LIMITS if student else LIMITS
    best = _try(evaluate, _first_point(assets)[: len(NAMES) + student])
    if best is None:
        raise DataError(
            "The likelihood of these returns is not finite. Look for extreme values, such as "
            "prices among returns, and remove them."
        )
    curvature, length = best.information, 1.0
    for _ in range(_MOST_PASSES):
        step = _newton_step(best, curvature, limits)
        slope = best.gradient @ step
        promise = slope - 0.5 * step @ curvature @ step
        if promise < _TOLERANCE or length * slope < _TOLERANCE:
            break
        trial = _try(evaluate, _snap(best.point + length * step, limits))
        # Summing the differences keeps the digits that a large total would lose.
        gain = np.sum(trial.daily - best.daily) if trial else -math.inf
        if trial and gain > 0:
            curvature, best, length = _corrected(trial, best), trial, 1.0
        else:
            length *= max(0.5 * length * slope / (length * slope - gain), 0.1)
    return Optimum(*_decode(best.point), bool(promise < _ACCEPTABLE), best.evaluation)


def sandwich(evaluation: Evaluation, nu: float) -> Array:
    """The covariance of the estimates, as if no limit bound them.

    The prior counts as further observations, so where the data say little it gives the spread.
    """
    size = len(NAMES) + math.isfinite(nu)
    scores = np.vstack([evaluation.scores[:, :size], np.diag(1 / SPREADS[:size])])
    errors = np.linalg.solve(_information(evaluation, size), scores.T)
    errors[len(NAMES) :] *= -(nu**2)
    return errors @ errors.T


def _first_point(assets: int) -> Array:
    """Wide panels need much shrinkage, and Newton steps from too little are short or wild."""
    point = CENTRES.copy()
    point[SHRINKAGE] = max(point[SHRINKAGE], 0.6 * (assets - 5) / (assets + 45))
    return point


def _decode(point: Array) -> tuple[Array, float]:
    return point[: len(NAMES)], 1 / point[-1] if len(point) > len(NAMES) else math.inf


def _try(evaluate: Callable[[Array, float], Evaluation], point: Array) -> _Trial | None:
    with np.errstate(all="ignore"):
        size, evaluation = len(point), evaluate(*_decode(point))
    if not all(np.isfinite(part).all() for part in evaluation[:3]):
        return None
    spreads = SPREADS[:size]
    departures = (point - CENTRES[:size]) / spreads
    daily = np.append(evaluation.daily, -0.5 * departures @ departures)
    gradient = evaluation.scores[:, :size].sum(axis=0) - departures / spreads
    return _Trial(point, daily, gradient, _information(evaluation, size), evaluation)


def _information(evaluation: Evaluation, size: int) -> Array:
    """With the prior's. Far from the optimum, the terms in nu can leave the data's indefinite."""
    units = np.outer(SPREADS[:size], SPREADS[:size])
    values, vectors = np.linalg.eigh(evaluation.information[:size, :size] * units)
    return (vectors * (np.abs(values) + 1)) @ vectors.T / units


def _corrected(new: _Trial, old: _Trial) -> Array:
    """The information, made to match the last step's change in gradient, as BFGS does."""
    step, change = new.point - old.point, old.gradient - new.gradient
    expected = new.information @ step
    if not 0.2 < (step @ change) / (step @ expected) < 5:
        return new.information
    seen = np.outer(change, change) / (step @ change)
    return new.information + seen - np.outer(expected, expected) / (step @ expected)


def _newton_step(trial: _Trial, curvature: Array, limits: tuple[Limit, ...]) -> Array:
    """The maximum of the quadratic model within the limits, as a least-distance problem."""
    root = linalg.cholesky(curvature, lower=True)
    rows = np.array([limit.row[: len(trial.point)] for limit in limits])
    rows = linalg.solve_triangular(root, rows.T, lower=True)
    free = linalg.solve_triangular(root, trial.gradient, lower=True)
    excess = free @ rows - [limit.slack(trial.point) for limit in limits]
    if excess.max() > 0:
        # Lawson and Hanson's reduction to nonnegative least squares, scaled to keep its digits.
        norms = np.linalg.norm(rows, axis=0)
        unit = np.max(excess / norms)
        system = np.vstack([rows, excess / unit]) / norms
        weights = optimize.nnls(system, np.eye(len(system))[-1])[0]
        free -= unit * (system[:-1] @ weights) / (1 - system[-1] @ weights)
    return linalg.solve_triangular(root.T, free)


def _snap(point: Array, limits: tuple[Limit, ...]) -> Array:
    """Put a parameter that is within rounding of its own limit exactly on it."""
    for limit in limits:
        if len(limit.names) == 1 and limit.binds(point):
            point = np.where(limit.row[: len(point)], limit.value, point)
    return point

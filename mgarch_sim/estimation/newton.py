"""Newton's method under linear constraints, for a likelihood that is costly to evaluate."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize

from mgarch_sim.common.arrays import Array

# A stalled search has converged if the predicted increase is below this multiple of the tolerance.
_STALLED = 50
_MAX_EVALUATIONS = 80


class Iterate(NamedTuple):
    """A point, with each observation's log-likelihood and scores, and their total information."""

    point: Array
    terms: Array
    scores: Array
    information: Array


def maximize_newton(
    evaluate: Callable[[Array], Iterate | None],
    best: Iterate,
    matrix: Array,
    limits: Array,
    tolerance: float,
) -> tuple[Iterate, bool]:
    """Improve on `best` subject to matrix @ point >= limits, and say whether that converged."""
    hessian, length = best.information, 1.0
    for _ in range(_MAX_EVALUATIONS):
        gradient = best.scores.sum(axis=0)
        step = _constrained_step(gradient, hessian, matrix, matrix @ best.point - limits)
        slope = gradient @ step
        predicted = slope - 0.5 * step @ hessian @ step
        if predicted < tolerance or length * slope < tolerance:
            break
        trial = evaluate(_round_to_bounds(best.point + length * step, matrix, limits))
        # Summing the differences is more precise than subtracting two large totals.
        gain = np.sum(trial.terms - best.terms) if trial else -math.inf
        if trial and gain > 0:
            hessian, best, length = _secant_update(trial, best), trial, 1.0
        else:
            length *= max(0.5 * length * slope / (length * slope - gain), 0.1)
    return best, bool(predicted < _STALLED * tolerance)


def _secant_update(new: Iterate, old: Iterate) -> Array:
    """The information, made to match the last step's change in gradient, as BFGS does."""
    step, change = new.point - old.point, np.sum(old.scores - new.scores, axis=0)
    expected = new.information @ step
    if not 0.2 < (step @ change) / (step @ expected) < 5:
        return new.information
    observed = np.outer(change, change) / (step @ change)
    return new.information + observed - np.outer(expected, expected) / (step @ expected)


def _constrained_step(gradient: Array, hessian: Array, matrix: Array, slack: Array) -> Array:
    """The maximum of the quadratic model under the constraints, as a least-distance problem."""
    root = linalg.cholesky(hessian, lower=True)
    rows = linalg.solve_triangular(root, -matrix.T, lower=True)
    step = linalg.solve_triangular(root, gradient, lower=True)
    if (excess := step @ rows - slack).max() > 0:
        # Lawson and Hanson's reduction to nonnegative least squares, scaled for precision.
        norms = np.linalg.norm(rows, axis=0)
        unit = np.max(excess / norms)
        system = np.vstack([rows, excess / unit]) / norms
        weights = optimize.nnls(system, np.eye(len(system))[-1])[0]
        step -= unit * (system[:-1] @ weights) / (1 - system[-1] @ weights)
    return linalg.solve_triangular(root.T, step)


def _round_to_bounds(point: Array, matrix: Array, limits: Array) -> Array:
    """Put a parameter that is within rounding of its own bound exactly on it."""
    for row, limit in zip(matrix, limits, strict=True):
        if np.count_nonzero(row) == 1 and row @ point - limit < 1e-9:
            point = np.where(row, limit / row.sum(), point)
    return point

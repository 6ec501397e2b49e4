"""Penalized maximum likelihood. A point holds the parameters and then, under the t, 1 / nu."""

import math
from collections.abc import Callable
from itertools import count
from typing import NamedTuple

import numpy as np

from mgarch_sim.common.arrays import Array
from mgarch_sim.common.errors import DataError
from mgarch_sim.common.progress import Progress
from mgarch_sim.covariance.cascade import subsets
from mgarch_sim.covariance.cascade.parameters import (
    CONSTRAINTS,
    NAMES,
    PRIOR_DEVIATIONS,
    PRIOR_MEANS,
    SHRINKAGE,
)
from mgarch_sim.covariance.cascade.scores import LikelihoodTerms, evaluate
from mgarch_sim.covariance.cascade.state import first_state, start_values
from mgarch_sim.dynamics.estimates import NU_RANGE
from mgarch_sim.estimation.constraints import Constraint, as_inequalities
from mgarch_sim.estimation.newton import Iterate, maximize_newton

_NU_CONSTRAINTS = (
    Constraint({"1 / nu": 1}, "<=", 1 / NU_RANGE[0]),
    Constraint({"1 / nu": 1}, ">=", 1 / NU_RANGE[1]),
)
_USUAL_PASSES = 7
# The search stops at this predicted increase of the log-likelihood. On subsets a tight tolerance
# would be pointless, as their sampling error is larger.
_TOLERANCE, _SUBSET_TOLERANCE = 1e-3, 0.5
# A prior standard deviation small enough to fix a parameter at the prior mean.
_HELD = 1e-4


class Prior(NamedTuple):
    """Independent normal priors. `influence.T @ influence` is the covariance of their means."""

    means: Array
    deviations: Array
    influence: Array


class Optimum(NamedTuple):
    point: Array
    converged: bool
    scores: Array
    """The daily scores, then the prior's, which keep weak parameters' standard errors finite."""
    information: Array


def fit(
    errors: Array, student: bool, start: Array | None, workers: int, progress: Progress
) -> Optimum:
    """Estimate on all the data or, for many assets, in two steps on subsets."""
    size = len(NAMES) + student
    prior = _prior(size)
    if not subsets.is_wide(*errors.shape):
        start = _with_shrinkage(prior.means, errors.shape[1]) if start is None else start
        return _maximize(_likelihood(errors, workers, progress), start, prior, _TOLERANCE)

    few = errors[:, subsets.choose_assets(errors)]
    likelihood = _likelihood(few, workers, lambda share: progress(share / 4))
    first = _maximize(
        likelihood, _with_shrinkage(prior.means, few.shape[1]), prior, _SUBSET_TOLERANCE
    )

    held, start = np.isin(range(size), subsets.FROM_FEW_ASSETS), first.point
    influence = np.linalg.solve(first.information, first.scores.T).T
    prior = Prior(
        _with_shrinkage(start, errors.shape[1]),
        np.where(held, _HELD, prior.deviations),
        np.vstack([influence * held, prior.influence * ~held]),
    )
    likelihood = subsets.window_likelihood(
        prior.means[: len(NAMES)], errors, workers, lambda share: progress((1 + share) / 4)
    )
    second = _maximize(likelihood, prior.means, prior, _SUBSET_TOLERANCE)
    return second._replace(converged=first.converged and second.converged)


def optimum_at(point: Array, errors: Array, workers: int) -> Optimum:
    """Recompute the scores and the information at the estimates of a loaded model."""
    if subsets.is_wide(*errors.shape):
        again = fit(errors, len(point) > len(NAMES), None, workers, lambda _: None)
        # If they differ, the file is from a release that estimated on all the data.
        if np.allclose(again.point, point, atol=1e-4):
            return again
    likelihood = _likelihood(errors, workers, lambda _: None)
    return _maximize(likelihood, point, _prior(len(point)), tolerance=math.inf)


def to_point(params: Array, nu: float) -> Array:
    return np.append(params, 1 / nu) if math.isfinite(nu) else params


def from_point(point: Array) -> tuple[Array, float]:
    return point[: len(NAMES)], 1 / point[-1] if len(point) > len(NAMES) else math.inf


def _prior(size: int) -> Prior:
    return Prior(PRIOR_MEANS[:size], PRIOR_DEVIATIONS[:size], np.diag(PRIOR_DEVIATIONS[:size]))


def _likelihood(
    errors: Array, workers: int, progress: Progress
) -> Callable[[Array, float], LikelihoodTerms]:
    state, passes = first_state(*start_values(errors)), count()

    def likelihood(params: Array, nu: float) -> LikelihoodTerms:
        done = next(passes)

        def report(share: float) -> None:
            progress((done + share) / max(_USUAL_PASSES, done + share + 1))

        return evaluate(params, nu, state, errors, workers, report)

    return likelihood


def _maximize(
    likelihood: Callable[[Array, float], LikelihoodTerms],
    start: Array,
    prior: Prior,
    tolerance: float,
) -> Optimum:
    size, units = len(start), np.outer(prior.deviations, prior.deviations)

    def penalized(point: Array) -> Iterate | None:
        """The prior enters as one more observation."""
        with np.errstate(all="ignore"):
            terms = likelihood(*from_point(point))
        if not all(np.isfinite(part).all() for part in terms):
            return None
        distances = (point - prior.means) / prior.deviations
        # Far from the optimum, the terms in nu can make the data's information indefinite.
        values, vectors = np.linalg.eigh(terms.information[:size, :size] * units)
        return Iterate(
            point,
            np.append(terms.daily, -0.5 * distances @ distances),
            np.vstack([terms.scores[:, :size], -distances / prior.deviations]),
            (vectors * (np.abs(values) + 1)) @ vectors.T / units,
        )

    if (first := penalized(start)) is None:
        raise DataError(
            "The likelihood of these returns is not finite. Look for extreme values, such as "
            "prices among returns, and remove them."
        )
    constraints = CONSTRAINTS + _NU_CONSTRAINTS if size > len(NAMES) else CONSTRAINTS
    inequalities = as_inequalities(constraints, (*NAMES, "1 / nu")[:size])
    best, converged = maximize_newton(penalized, first, *inequalities, tolerance)
    scores = np.vstack([best.scores[:-1], prior.influence / prior.deviations**2])
    return Optimum(best.point, converged, scores, best.information)


def _with_shrinkage(point: Array, assets: int) -> Array:
    """A start with enough shrinkage: with many assets, Newton's method is slow from too little."""
    point = point.copy()
    point[SHRINKAGE] = max(point[SHRINKAGE], 0.6 * (assets - 5) / (assets + 45))
    return point

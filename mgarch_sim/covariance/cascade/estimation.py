"""Penalized maximum likelihood. A point holds the parameters and then, under the t, 1 / nu."""

import math
from collections.abc import Callable

import numpy as np

from mgarch_sim.common.arrays import Array
from mgarch_sim.common.errors import DataError
from mgarch_sim.covariance.cascade.parameters import (
    CONSTRAINTS,
    NAMES,
    PRIOR_DEVIATIONS,
    PRIOR_MEANS,
    SHRINKAGE,
)
from mgarch_sim.covariance.cascade.scores import LikelihoodTerms
from mgarch_sim.dynamics.estimates import NU_RANGE
from mgarch_sim.estimation.constraints import Constraint, as_inequalities
from mgarch_sim.estimation.newton import Iterate, maximize_newton

_NU_CONSTRAINTS = (
    Constraint({"1 / nu": 1}, "<=", 1 / NU_RANGE[0]),
    Constraint({"1 / nu": 1}, ">=", 1 / NU_RANGE[1]),
)


def maximize(
    likelihood: Callable[[Array, float], LikelihoodTerms], start: Array
) -> tuple[Iterate, bool]:
    """The maximum of the likelihood times the prior, and whether the search converged."""

    def evaluate(point: Array) -> Iterate | None:
        with np.errstate(all="ignore"):
            return add_prior(point, likelihood(*from_point(point)))

    if (first := evaluate(start)) is None:
        raise DataError(
            "The likelihood of these returns is not finite. Look for extreme values, such as "
            "prices among returns, and remove them."
        )
    constraints = CONSTRAINTS + _NU_CONSTRAINTS if len(start) > len(NAMES) else CONSTRAINTS
    names = (*NAMES, "1 / nu")[: len(start)]
    return maximize_newton(evaluate, first, *as_inequalities(constraints, names))


def add_prior(point: Array, terms: LikelihoodTerms) -> Iterate | None:
    """The prior enters as one more observation. None if the likelihood is not finite."""
    if not all(np.isfinite(part).all() for part in terms):
        return None
    size, deviations = len(point), PRIOR_DEVIATIONS[: len(point)]
    distances = (point - PRIOR_MEANS[:size]) / deviations
    # Far from the optimum, the terms in nu can make the data's information indefinite.
    units = np.outer(deviations, deviations)
    values, vectors = np.linalg.eigh(terms.information[:size, :size] * units)
    return Iterate(
        point,
        np.append(terms.daily, -0.5 * distances @ distances),
        np.vstack([terms.scores[:, :size], -distances / deviations]),
        (vectors * (np.abs(values) + 1)) @ vectors.T / units,
    )


def default_start(assets: int, student: bool) -> Array:
    """The prior mean, but wide panels need much shrinkage, and converge badly from too little."""
    point = PRIOR_MEANS[: len(NAMES) + student].copy()
    point[SHRINKAGE] = max(point[SHRINKAGE], 0.6 * (assets - 5) / (assets + 45))
    return point


def to_point(params: Array, nu: float) -> Array:
    return np.append(params, 1 / nu) if math.isfinite(nu) else params


def from_point(point: Array) -> tuple[Array, float]:
    return point[: len(NAMES)], 1 / point[-1] if len(point) > len(NAMES) else math.inf

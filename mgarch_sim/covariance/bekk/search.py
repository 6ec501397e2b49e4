"""The search for the highest of the likelihood's many maxima.

It fits the scalar model, the diagonal one from there, and the full one from that. The other maxima
lie along the directions that the data say least about, so it then restarts from random points
several standard errors from the best so far.
"""

import math
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np

from mgarch_sim.common.arrays import Array, IntArray
from mgarch_sim.common.progress import Progress
from mgarch_sim.covariance.bekk.layout import BekkMatrices, ParameterLayout
from mgarch_sim.covariance.bekk.likelihood import BekkLikelihood
from mgarch_sim.covariance.bekk.local_search import LocalSearch
from mgarch_sim.covariance.bekk.stationarity import persistence
from mgarch_sim.dynamics.estimates import Estimate
from mgarch_sim.dynamics.shrinkage import second_moment

STRUCTURES = ("scalar", "diagonal", "full")

# Each stage's barrier weight and tolerance. A barrier costs about its weight in log-likelihood.
_COARSE, _FINE, _FINAL = (0.5, 3e-2), (1e-2, 1e-3), ((1e-3, 1e-4), (1e-4, 1e-7))
_SCALAR_STARTS = ((0.03, 0.94, 0.02), (0.12, 0.6, 0.05))
_START_NU = 8.0
_MAX_START_PERSISTENCE = 0.998
_MIN_START_ENTRY = 0.05
_RESTART_DISTANCE = 6.0  # in standard errors
_RESTARTS_PER_ROUND = 4
_RESTART_ITERATIONS = 250
# A restart is refined if its log-likelihood is within _REFINE_WITHIN of the best so far, after
# allowing for the barrier. It becomes the best if it is higher by _WINNING_MARGIN.
_REFINE_WITHIN, _WINNING_MARGIN = 2.0, 0.01
# The budget for restarts: rounds times days times assets cubed.
_BUDGET = 2.5e6
_GRID = 2.0**24  # standardized residuals are rounded to multiples of 1 / _GRID

_Maximum = tuple[BekkMatrices, float, bool]
"""The matrices, nu, and whether the last local search converged."""


def search(
    errors: Array, layout: ParameterLayout, student: bool, workers: int, progress: Progress
) -> _Maximum:
    likelihood, scale, order = standardize(errors, layout)
    best = fit_nested(likelihood, layout, student)
    rng, rounds = np.random.default_rng(0), _count_rounds(layout, len(errors))
    variances, axes = np.linalg.eigh(best.inverse[: best.size, : best.size])
    spread = _RESTART_DISTANCE * axes * np.sqrt(np.abs(variances))
    first_inverse = best.inverse_opg(_COARSE[0])
    best.maximize(*_FINE)
    for done in range(rounds):
        progress((1 + done) / (2 + rounds))
        directions = rng.standard_normal((_RESTARTS_PER_ROUND // 2, best.size)) @ spread.T
        # Restarts differ in length, so submit all at once. `map_ahead`, our ordered thread map,
        # submits only a few tasks past the oldest unfinished one, and would leave threads idle.
        with ThreadPoolExecutor(workers) as pool:
            restarts = list(
                pool.map(partial(_restart, best, first_inverse), [*directions, *-directions])
            )
        for restart in restarts:
            if restart.loglikelihood() > best.loglikelihood() + _WINNING_MARGIN:
                best = restart
    return _finish(best, scale, order)


def search_from(errors: Array, layout: ParameterLayout, start: Estimate) -> _Maximum:
    """The local maximum that is reached from `start`."""
    likelihood, scale, order = standardize(errors, layout)
    matrices = layout.from_params(start.params).rescaled(1 / scale).reordered(order)
    local = _start_at(likelihood, layout, matrices, start.nu)
    return _finish(local.maximize(*_FINE), scale, order)


def standardize(errors: Array, layout: ParameterLayout) -> tuple[BekkLikelihood, Array, IntArray]:
    """Scale, round and sort the columns. Returns their likelihood, the scales and the order.

    Rounding error can decide which maximum a search ends on. After this step the data, and so the
    estimates, are bit-identical for any units and column order.
    """
    scale = np.sqrt(np.mean(errors**2, axis=0))
    unit = np.round(errors / scale * _GRID) / _GRID
    order = np.lexsort(unit[::-1])
    return BekkLikelihood(unit[:, order], layout.asymmetric), scale, order


def fit_restricted(diagonal: LocalSearch, layout: ParameterLayout, zeros: IntArray) -> LocalSearch:
    """The full model with the parameters at `zeros` held at 0, started from the diagonal one."""
    local = _start_at(diagonal.likelihood, layout, diagonal.matrices, diagonal.nu)
    inverse = local.inverse_opg(_COARSE[0])
    # Restrict the inverse Hessian to the free parameters, so that BFGS never moves the others.
    inverse -= inverse[:, zeros] @ np.linalg.solve(inverse[np.ix_(zeros, zeros)], inverse[zeros])
    inverse[zeros] = inverse[:, zeros] = 0.0
    local.inverse = inverse
    return local.maximize(*_COARSE).maximize(*_FINE)


def fit_nested(likelihood: BekkLikelihood, layout: ParameterLayout, student: bool) -> LocalSearch:
    """Fit the scalar, diagonal and full models up to `layout`, coarsely, each from the last."""
    nu = _START_NU if student else math.inf
    scalar, *wider = (
        ParameterLayout(structure, layout.asymmetric, layout.assets)
        for structure in STRUCTURES[: STRUCTURES.index(layout.structure) + 1]
    )
    root, candidates = np.linalg.cholesky(second_moment(likelihood.errors)), []
    for a, b, g in _SCALAR_STARTS:
        terms = np.sqrt([a, b, g])[: len(layout.letters), None, None] * np.eye(layout.assets)
        start = BekkMatrices(root * math.sqrt(1 - a - b), terms)
        candidates.append(LocalSearch(likelihood, scalar, start, nu).maximize(*_COARSE))
    best = max(candidates, key=LocalSearch.loglikelihood)
    for stage in wider:
        best = _start_at(likelihood, stage, best.matrices, best.nu).maximize(*_COARSE)
    return best


def _start_at(
    likelihood: BekkLikelihood, layout: ParameterLayout, start: BekkMatrices, nu: float
) -> LocalSearch:
    # A = 0 is a stationary point that no search would leave, and so are B = 0 and G = 0.
    at_zero = np.abs(start.terms).max(axis=(1, 2)) < _MIN_START_ENTRY
    start.terms[at_zero] = _MIN_START_ENTRY * np.eye(layout.assets)
    return LocalSearch(likelihood, layout, _inside(layout, start), nu)


def _finish(best: LocalSearch, scale: Array, order: IntArray) -> _Maximum:
    for stage in _FINAL:
        best.maximize(*stage)
    return best.matrices.reordered(np.argsort(order)).rescaled(scale), best.nu, best.converged


def _count_rounds(layout: ParameterLayout, days: int) -> int:
    """Rounds of restarts: fewer for a larger panel. No timing enters, so fits are reproducible."""
    affordable = round(_BUDGET / ((days + 1000) * layout.assets**3))
    if layout.is_full:
        return min(max(affordable, 1), 6)
    return min(affordable, STRUCTURES.index(layout.structure))


def _restart(best: LocalSearch, first_inverse: Array, direction: Array) -> LocalSearch:
    layout, (c, terms) = best.layout, best.matrices
    start = _inside(layout, BekkMatrices(c, terms + layout.matrices(direction).terms))
    local = LocalSearch(best.likelihood, layout, start, best.nu)
    local.inverse = first_inverse.copy()
    local.maximize(*_COARSE, _RESTART_ITERATIONS)
    if local.loglikelihood() > best.loglikelihood() - _REFINE_WITHIN - _COARSE[0] * layout.assets:
        local.maximize(*_FINE, _RESTART_ITERATIONS)
    return local


def _inside(layout: ParameterLayout, start: BekkMatrices) -> BekkMatrices:
    """`start`, moved strictly inside the stationary region and away from a singular C."""
    excess = persistence(layout.weights(start).terms, layout.assets) / _MAX_START_PERSISTENCE
    constant = start.c @ start.c.T
    c = np.linalg.cholesky(constant + 1e-3 * np.diag(np.diag(constant)))
    return BekkMatrices(c, start.terms / math.sqrt(max(excess, 1.0)))

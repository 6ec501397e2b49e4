"""The search for the highest of the likelihood's many maxima.

It climbs the scalar model, the diagonal one from there, and the full one from that. It then hops:
the maxima lie along the directions that the data say least about, so new climbs start several
standard errors from the best so far.
"""

import math
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np

from mgarch_sim.common.arrays import Array, IntArray
from mgarch_sim.common.progress import Progress
from mgarch_sim.covariance.bekk.climb import Climb
from mgarch_sim.covariance.bekk.layout import Layout, Matrices
from mgarch_sim.covariance.bekk.likelihood import Likelihood
from mgarch_sim.covariance.bekk.stationarity import persistence
from mgarch_sim.dynamics.shrinkage import second_moment

STRUCTURES = ("scalar", "diagonal", "full")

# The barriers' height and the tolerance at each stage. A barrier costs about its height.
_ROUGH, _CLOSE, _FINAL = (0.5, 3e-2), (1e-2, 1e-3), ((1e-3, 1e-4), (1e-4, 1e-7))
_SCALAR_STARTS = ((0.03, 0.94, 0.02), (0.12, 0.6, 0.05))
_START_NU = 8.0
_MOST_START_PERSISTENCE = 0.998
_LEAST_START_ENTRY = 0.05
_HOP_IN_ERRORS = 6.0
_HOPS_PER_ROUND = 4
_STEPS_PER_HOP = 250
_WITHIN_REACH = 2.0
_WORTH_MOVING = 0.01
# The rounds of hops times what one costs, in days times assets cubed.
_WORK = 2.5e6
_GRID = 2.0**24


def search(
    errors: Array, layout: Layout, student: bool, workers: int, progress: Progress
) -> tuple[Matrices, float, bool]:
    """The best matrices found, nu, and whether the last climb converged."""
    likelihood, scale, order = standardize(errors, layout)
    best = fit_nested(likelihood, layout, student)
    rng, rounds = np.random.default_rng(0), _count_rounds(layout, len(errors))
    spread, first_inverse = _survey(best)
    best.ascend(*_CLOSE)
    for done in range(rounds):
        progress((1 + done) / (2 + rounds))
        moves = rng.standard_normal((_HOPS_PER_ROUND // 2, best.size)) @ spread.T
        # Hops differ in length, and `map_ahead` would hold the last back until the first ends.
        with ThreadPoolExecutor(workers) as pool:
            climbs = list(pool.map(partial(_hop, best, first_inverse), [*moves, *-moves]))
        for climb in climbs:
            if climb.loglikelihood > best.loglikelihood + _WORTH_MOVING:
                best = climb
    for stage in _FINAL:
        best.ascend(*stage)
    return best.matrices.reordered(np.argsort(order)).rescaled(scale), best.nu, best.converged


def standardize(errors: Array, layout: Layout) -> tuple[Likelihood, Array, IntArray]:
    """The likelihood of the errors scaled, rounded and sorted; their scales; and their order.

    A last digit can decide which maximum a search ends on. So treated, the data are the same to
    the bit whatever their units and order, and so is the answer.
    """
    scale = np.sqrt(np.mean(errors**2, axis=0))
    unit = np.round(errors / scale * _GRID) / _GRID
    order = np.lexsort(unit[::-1])
    return Likelihood(unit[:, order], layout.asymmetric), scale, order


def fit_restricted(diagonal: Climb, layout: Layout, zeros: IntArray) -> Climb:
    """The full model with the parameters at `zeros` held at 0, started from the diagonal one."""
    climb = _widen(diagonal, layout)
    inverse = climb.scores_inverse(_ROUGH[0])
    # BFGS never moves a parameter whose row of the inverse Hessian is 0.
    inverse -= inverse[:, zeros] @ np.linalg.solve(inverse[np.ix_(zeros, zeros)], inverse[zeros])
    inverse[zeros] = inverse[:, zeros] = 0.0
    climb.inverse = inverse
    return climb.ascend(*_ROUGH).ascend(*_CLOSE)


def fit_nested(likelihood: Likelihood, layout: Layout, student: bool) -> Climb:
    """Roughly fit each structure up to the layout's, starting from the one before."""
    nu = _START_NU if student else math.inf
    scalar, *wider = (
        Layout(structure, layout.asymmetric, layout.assets)
        for structure in STRUCTURES[: STRUCTURES.index(layout.structure) + 1]
    )
    root, climbs = np.linalg.cholesky(second_moment(likelihood.errors)), []
    for a, b, g in _SCALAR_STARTS:
        terms = np.sqrt([a, b, g])[: len(layout.letters), None, None] * np.eye(layout.assets)
        start = Matrices(root * math.sqrt(1 - a - b), terms)
        climbs.append(Climb(likelihood, scalar, start, nu).ascend(*_ROUGH))
    best = max(climbs, key=lambda climb: climb.loglikelihood)
    for stage in wider:
        best = _widen(best, stage).ascend(*_ROUGH)
    return best


def _widen(nested: Climb, layout: Layout) -> Climb:
    c, terms = nested.matrices
    # The gradient vanishes at a term of zero, so no search would leave it.
    vanished = np.abs(terms).max(axis=(1, 2)) < _LEAST_START_ENTRY
    terms[vanished] = _LEAST_START_ENTRY * np.eye(len(c))
    return Climb(nested.likelihood, layout, _inside(layout, Matrices(c, terms)), nested.nu)


def _count_rounds(layout: Layout, days: int) -> int:
    """Fewer as a climb gets dearer. It depends on the shape alone, so that fits can be repeated."""
    affordable = round(_WORK / ((days + 1000) * layout.assets**3))
    if layout.is_full:
        return min(max(affordable, 1), 6)
    return min(affordable, STRUCTURES.index(layout.structure))


def _survey(best: Climb) -> tuple[Array, Array]:
    """What turns white noise into a hop, and the inverse curvature that its climb starts from."""
    fresh = best.scores_inverse(_ROUGH[0])
    learned = fresh if best.inverse is None else best.inverse
    variances, axes = np.linalg.eigh(learned[: best.size, : best.size])
    return _HOP_IN_ERRORS * axes * np.sqrt(np.abs(variances)), fresh


def _hop(best: Climb, first_inverse: Array, move: Array) -> Climb:
    layout, (c, terms) = best.layout, best.matrices
    start = _inside(layout, Matrices(c, terms + layout.matrices(move).terms))
    climb = Climb(best.likelihood, layout, start, best.nu)
    climb.inverse = first_inverse.copy()
    climb.ascend(*_ROUGH, _STEPS_PER_HOP)
    if climb.loglikelihood > best.loglikelihood - _WITHIN_REACH - _ROUGH[0] * layout.assets:
        climb.ascend(*_CLOSE, _STEPS_PER_HOP)
    return climb


def _inside(layout: Layout, start: Matrices) -> Matrices:
    """Moved well inside both barriers."""
    excess = persistence(layout.weights(start).terms, layout.assets) / _MOST_START_PERSISTENCE
    constant = start.c @ start.c.T
    c = np.linalg.cholesky(constant + 1e-3 * np.diag(np.diag(constant)))
    return Matrices(c, start.terms / math.sqrt(max(excess, 1.0)))

"""The matrix R: four averages E of outer products, mixed, scaled, and shrunk toward one factor.

The averages are updated with x x' / (1.25 + q / n), where x is z with its gaps filled and q is
z' R^-1 z. So each day needs the last day's R, and days must be filtered in order.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import uint64

from mgarch_sim.common.arrays import Array, IntArray, kernel
from mgarch_sim.covariance.cascade.gaps import (
    add_residual_covariance,
    find_gaps,
    reset_unlisted,
    residual_weights,
)
from mgarch_sim.covariance.cascade.linalg import (
    dot,
    factor_seen,
    invert_factored,
    solve_factored,
    symmetric_outer,
)
from mgarch_sim.covariance.cascade.parameters import DECAYS, SHRINKAGE, mixture
from mgarch_sim.covariance.cascade.state import CascadeState

DAMPING = 1.25


class DailyMatrices(NamedTuple):
    """A row per day. K is the inverse of R over the assets observed that day, and 0 elsewhere."""

    seen: Array
    listed: Array
    """Whether an asset has had a return, this day's included."""
    unshrunk: Array
    """C, the correlations before shrinkage, packed."""
    scale: Array
    """The diagonal of Q to the power -1/2."""
    loadings: Array
    """b, the loadings on the market factor."""
    shrunk: Array
    """R, the correlations after shrinkage."""
    totals: Array
    """R 1, the row sums."""
    factor: Array
    """The Cholesky factor of R over the observed assets."""
    precision: Array
    """K; empty unless `invert` is set."""
    log_det: Array
    solved: Array
    """K z and K R 1."""
    filled: Array
    """z, with each missing value replaced by its conditional mean."""
    rates: Array
    """The weight of the new observation in each average; 0 on a day without an update."""


def filter_correlation(
    params: Array,
    state: CascadeState,
    z: Array,
    seen: Array,
    invert: bool,
    trees: tuple[Array, IntArray],
) -> DailyMatrices:
    """The matrices before each row of z, which is 0 in gaps. The state's averages are updated.

    `trees` holds values of P, packed, and which of them each row uses. P is the matrix of residual
    correlations from hierarchical clustering (`tree.py`). There is none when the shrinkage target
    is the market factor alone.
    """
    (rows, n), moments, weights = z.shape, state.moments, state.moment_weights
    listed = np.logical_or.accumulate(seen.reshape(len(moments), -1, n), axis=1)
    listed |= state.listed[:, None] > 0
    state.listed[:] = listed[:, -1]
    square, inverse = (n, n), (n * invert,) * 2
    shapes = [moments.shape[2:], (n,), (n,), square, (n,), square, inverse, (), (2, n), (n,), (4,)]
    days = DailyMatrices(
        seen, listed.reshape(rows, n), *(np.empty((rows, *shape)) for shape in shapes)
    )
    _filter(moments, weights, DECAYS, mixture(params), params[SHRINKAGE], *trees, z, days)
    return days


@kernel
def _filter(
    moments: Array,
    weights: Array,
    decays: Array,
    mix: Array,
    shrinkage: float,
    trees: Array,
    tree_of_row: IntArray,
    z: Array,
    days: DailyMatrices,
) -> None:
    rows, n = z.shape
    outer, absent = np.empty(moments.shape[2]), np.empty(n, np.intp)
    for t in range(rows):
        path = t * len(moments) // rows
        averages, unshrunk, shrunk = moments[path], days.unshrunk[t], days.shrunk[t]
        for e in range(len(unshrunk)):
            first_two = mix[0] * averages[0, e] + mix[1] * averages[1, e]
            unshrunk[e] = first_two + mix[2] * averages[2, e] + mix[3] * averages[3, e]
        _shrink(unshrunk, shrinkage, days.scale[t], days.loadings[t], shrunk, days.totals[t])
        if trees.size:
            _add_tree(trees[tree_of_row[t]], shrinkage, days.loadings[t], shrunk, days.totals[t])

        count, gaps = find_gaps(days.seen[t], days.listed[t], absent)
        solved, filled, factor = days.solved[t], days.filled[t], days.factor[t]
        for i in range(n):
            filled[i] = solved[0, i] = z[t, i]
            solved[1, i] = days.totals[t, i] * days.seen[t, i]
        days.log_det[t] = 0.0
        if count or days.precision.size:
            days.log_det[t] = factor_seen(shrunk, days.seen[t], factor)
            solve_factored(factor, solved)
        if days.precision.size:
            invert_factored(factor, days.seen[t], days.precision[t])
        for d in range(4):
            days.rates[t, d] = 0.0
        if count < 2:
            continue

        for i in absent[:gaps]:
            filled[i] = dot(shrunk[i], solved[0])
        damping = DAMPING + dot(z[t], solved[0]) / count
        symmetric_outer(filled, filled, 0.5 / damping, outer)
        if gaps:
            residuals = residual_weights(shrunk, factor, days.seen[t], absent[:gaps])
            add_residual_covariance(outer, residuals, shrunk, absent[:gaps])
        for d in range(4):
            weights[path, d] = decays[d] * weights[path, d] + 1
            rate = days.rates[t, d] = 1 / weights[path, d]
            average = averages[d]
            for e in range(len(outer)):
                average[e] += rate * (outer[e] - average[e])
            if count + gaps < n:
                reset_unlisted(average, days.listed[t])


@kernel
def _shrink(
    unshrunk: Array, shrinkage: float, scale: Array, loadings: Array, shrunk: Array, totals: Array
) -> None:
    """Scale Q to C in place, in `unshrunk`, and compute b, R and R 1 from it."""
    n = len(scale)
    for i in range(n):
        scale[i] = 1 / math.sqrt(unshrunk[i * (i + 3) // 2])
    for i in range(n):
        first, own, total = uint64(i * (i + 1) // 2), scale[i], 1.0
        for j in range(uint64(i)):
            value = unshrunk[first + j] = unshrunk[first + j] * own * scale[j]
            loadings[j] += value
            total += value
        unshrunk[first + uint64(i)], loadings[i] = 1.0, total
    total = 0.0
    for i in range(n):
        total += loadings[i]
    for i in range(n):
        loadings[i] /= math.sqrt(total)
    for i in range(n):
        first, own = uint64(i * (i + 1) // 2), shrinkage * loadings[i]
        for j in range(uint64(i)):
            shrunk[i, j] = shrunk[j, i] = (1 - shrinkage) * unshrunk[first + j] + own * loadings[j]
        shrunk[i, i] = 1.0
        # C and b b' have the same row sums, so only the reset diagonal changes them.
        totals[i] = loadings[i] * math.sqrt(total) + shrinkage - own * loadings[i]


@kernel
def _add_tree(tree: Array, shrinkage: float, loadings: Array, shrunk: Array, totals: Array) -> None:
    """Add shrinkage s[i] s[j] P[i,j] off the diagonal, with s = sqrt(1 - b^2)."""
    roots = np.empty(len(loadings))
    for i in range(len(loadings)):
        roots[i] = math.sqrt(shrinkage * max(1 - loadings[i] ** 2, 0.0))
        first = uint64(i * (i + 1) // 2)
        for j in range(uint64(i)):
            if tree[first + j]:
                value = roots[i] * roots[j] * tree[first + j]
                shrunk[i, j] = shrunk[j, i] = shrunk[i, j] + value
                totals[i] += value
                totals[j] += value

"""The derivative of the recursion in `correlation.py`, in one parameter, by forward mode.

From Q to R, with s the diagonal of Q to the power -1/2, root^2 = 1' C 1 and a the shrinkage:

    d log s[i] = -dQ[i,i] s[i]^2 / 2
    dC[i,j] = s[i] s[j] dQ[i,j] + C[i,j] (d log s[i] + d log s[j])
    db = (dC 1 - b (1' dC 1) / (2 root)) / root
    dR = (1 - a) dC + (b b' - C) da + a (db b' + b db'),    with a zero diagonal

Q is the sum of mix[k] E[k], and each E moves a share `rate` toward X = x x' / c, with c the
damping. So dQ is the sum of four parts, d(mix[k] E[k]), and each moves the same share toward
d(mix[k] X):

    dX = (dx x' + x dx') / c - X dc / c,    dc = (2 dz - dR K z)' K z / n

Where an asset is seen, dx = dz. For absent ones, let the rows of W map z to their residuals given
the rest. Then dx = W (dR K z - dz), and X has a further 0.4 W R W'. Its derivative is 0.4 W dR W',
because W minimizes that covariance.
"""

import numpy as np
from numba import uint64

from mgarch_sim.common.arrays import Array, kernel
from mgarch_sim.covariance.cascade.correlation import DAMPING, DailyMatrices
from mgarch_sim.covariance.cascade.gaps import (
    add_residual_covariance,
    find_gaps,
    reset_unlisted,
    residual_weights,
)
from mgarch_sim.covariance.cascade.linalg import dot, multiply_packed, symmetric_outer, unpack_lower
from mgarch_sim.covariance.cascade.parameters import SHRINKAGE, mixture


class CorrelationDerivative:
    """The derivative of the recursion in one parameter, carried from block to block."""

    def __init__(self, params: Array, position: int, moments: Array) -> None:
        direction = np.eye(len(params))[position]
        self._mix, self._shrinkage = mixture(params), params[SHRINKAGE]
        self._d_mix = mixture(direction) - mixture(0 * direction)
        self._d_shrinkage = direction[SHRINKAGE]
        # The derivative of each average times its weight, so that E itself is never needed.
        self._parts = self._d_mix[:, None] * moments

    def advance(self, days: DailyMatrices, d_z: Array, vectors: Array) -> tuple[Array, Array]:
        """Each day's d log det R, and dR times K z, times 1 and times each of its `vectors`."""
        rows, n = d_z.shape
        d_log_det, products = np.empty(rows), np.empty((rows, 2 + vectors.shape[1], n))
        weights = self._mix, self._d_mix, self._shrinkage, self._d_shrinkage
        _differentiate(self._parts, *weights, days, d_z, vectors, d_log_det, products)
        return d_log_det, products


@kernel
def _differentiate(
    parts: Array,
    mix: Array,
    d_mix: Array,
    shrinkage: float,
    d_shrinkage: float,
    days: DailyMatrices,
    d_z: Array,
    vectors: Array,
    d_log_det: Array,
    products: Array,
) -> None:
    rows, n = d_z.shape
    entries = parts.shape[1]
    d_r, outer, d_outer = np.empty(entries), np.zeros(entries), np.empty(entries)
    d_filled, scratch, absent = np.empty(n), np.empty((2, n)), np.empty(n, np.intp)
    for t in range(rows):
        for e in range(len(d_r)):
            d_r[e] = parts[0, e] + parts[1, e] + parts[2, e] + parts[3, e]
        solved, filled = days.solved[t, 0], days.filled[t]
        day = days.unshrunk[t], days.scale[t], days.loadings[t], days.precision[t], solved
        d_log_det[t] = _differentiate_shrink(d_r, shrinkage, d_shrinkage, day, scratch, products[t])
        for k in range(vectors.shape[1]):
            multiply_packed(d_r, vectors[t, k], products[t, 2 + k])
        count, gaps = find_gaps(days.seen[t], days.listed[t], absent)
        if count < 2:
            continue

        damping = DAMPING + dot(filled, solved) / count
        d_damping = (2 * dot(solved, d_z[t]) - dot(solved, products[t, 0])) / count
        # The derivative of x x' / damping is (u x' + x u') / damping, with this u.
        for i in range(n):
            d_filled[i] = d_z[t, i] - 0.5 * d_damping / damping * filled[i]
        residuals = scratch
        if gaps:
            residuals = residual_weights(
                days.shrunk[t], days.factor[t], days.seen[t], absent[:gaps]
            )
            for k in range(gaps):
                d_filled[absent[k]] += dot(residuals[k], products[t, 0]) - dot(residuals[k], d_z[t])
        symmetric_outer(d_filled, filled, 1 / damping, d_outer)
        if gaps:
            add_residual_covariance(d_outer, residuals, unpack_lower(d_r, n), absent[:gaps])
        if d_mix[3]:
            symmetric_outer(filled, filled, 0.5 / damping, outer)
            if gaps:
                add_residual_covariance(outer, residuals, days.shrunk[t], absent[:gaps])
        for d in range(4):
            part, rate, weight, d_weight = parts[d], days.rates[t, d], mix[d], d_mix[d]
            for e in range(len(outer)):
                part[e] += rate * (weight * d_outer[e] + d_weight * outer[e] - part[e])
            if count + gaps < n:
                reset_unlisted(part, days.listed[t])


@kernel
def _differentiate_shrink(
    d_r: Array,
    shrinkage: float,
    d_shrinkage: float,
    day: tuple[Array, ...],
    scratch: Array,
    products: Array,
) -> float:
    """Turn dQ, in `d_r`, into dR; put dR K z and dR 1 in `products`; return the trace of K dR."""
    unshrunk, scale, loadings, precision, solved = day
    d_log_scale, d_loadings = scratch[0], scratch[1]
    n = len(scale)
    for i in range(n):
        d_log_scale[i] = -0.5 * d_r[i * (i + 3) // 2] * scale[i] * scale[i]
    for i in range(n):
        first, own, d_own, total = uint64(i * (i + 1) // 2), scale[i], d_log_scale[i], 0.0
        for j in range(uint64(i)):
            value = d_r[first + j] * own * scale[j] + unshrunk[first + j] * (d_own + d_log_scale[j])
            d_r[first + j] = value
            d_loadings[j] += value
            total += value
        d_r[first + uint64(i)], d_loadings[i] = 0.0, total
    root, d_total = 0.0, 0.0
    for i in range(n):
        root, d_total = root + loadings[i], d_total + d_loadings[i]
    # The derivative of shrinkage b b' is u b' + b u', with this u.
    for i in range(n):
        d_loading = (d_loadings[i] - 0.5 * loadings[i] * d_total / root) / root
        u = shrinkage * d_loading + 0.5 * d_shrinkage * loadings[i]
        products[1, i], d_loadings[i] = d_loadings[i] + d_shrinkage - 2 * u * loadings[i], u
    trace = 0.0
    for i in range(n):
        first, own, d_own = uint64(i * (i + 1) // 2), loadings[i], d_loadings[i]
        solved_i, total = solved[i], 0.0
        for j in range(uint64(i)):
            value = (1 - shrinkage) * d_r[first + j] - d_shrinkage * unshrunk[first + j]
            value += d_own * loadings[j] + own * d_loadings[j]
            d_r[first + j] = value
            products[0, j] += value * solved_i
            total += value * solved[j]
            trace += value * precision[i, j]
        products[0, i] = total
    return 2 * trace

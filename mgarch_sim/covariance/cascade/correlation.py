"""The matrix R: four averages E of outer products, mixed, scaled, and shrunk toward one factor.

R weighs the day that the averages then take in, so days must be filtered in order. `Tangent` runs
the same recursion's derivative in one direction. A packed matrix is its lower triangle, row by
row. Indices are unsigned, because numba's check for negative ones stops loops from vectorizing.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import uint64

from mgarch_sim.common.arrays import Array, IntArray, kernel
from mgarch_sim.covariance.cascade.lapack import LOWER, potrf, potri, potrs
from mgarch_sim.covariance.cascade.parameters import DECAYS, SHRINKAGE, mixture

_DAMPING = 1.25
TYPICAL_SQUARE = 0.4
"""About the mean of z^2 / (1.25 + q / n): the scale of the averages."""


class Matrices(NamedTuple):
    """A row per day. K is the inverse of R's block of the assets seen, and 0 elsewhere."""

    seen: Array
    listed: Array
    """Whether an asset has had a return, this day's included."""
    plain: Array
    """C, packed."""
    scale: Array
    """The diagonal of Q to the power -1/2."""
    loadings: Array
    """b."""
    shrunk: Array
    """R."""
    totals: Array
    """R 1."""
    precision: Array
    """K, if it was asked for."""
    log_det: Array
    solved: Array
    """K z and K R 1."""
    filled: Array
    """z, with its conditional mean in the gaps."""
    rates: Array
    """1 / W of each average; 0 if they stood still."""


def filter_correlation(
    params: Array,
    moments: Array,
    weights: Array,
    z: Array,
    seen: Array,
    listed: Array,
    invert: bool,
) -> Matrices:
    """`moments` and `weights`, paths by decays, take in the rows of z, 0 in gaps, in place."""
    rows, n = z.shape
    shapes = [moments.shape[2:], (n,), (n,), (n, n), (n,), (n, n), (), (2, n), (n,), (4,)]
    days = Matrices(seen, listed, *(np.empty((rows, *shape)) for shape in shapes))
    _filter(moments, weights, DECAYS, mixture(params), params[SHRINKAGE], z, invert, days)
    return days


def mix_moments(params: Array, moments: Array, assets: int) -> tuple[Array, Array]:
    """R and R 1 for each path's averages."""
    paths = len(moments)
    shrunk, totals = np.empty((paths, assets, assets)), np.empty((paths, assets))
    _shrink_each(mixture(params) @ moments, params[SHRINKAGE], shrunk, totals)
    return shrunk, totals


class Tangent:
    """The derivative of the recursion in one parameter, carried from block to block."""

    def __init__(self, params: Array, position: int, moments: Array) -> None:
        direction = np.eye(len(params))[position]
        self._mix, self._shrinkage = mixture(params), params[SHRINKAGE]
        self._d_mix = mixture(direction) - mixture(0 * direction)
        self._d_shrinkage = direction[SHRINKAGE]
        # The derivative of each average times its weight, so that E itself is never needed.
        self._parts = self._d_mix[:, None] * moments

    def advance(self, days: Matrices, d_z: Array, probes: Array) -> tuple[Array, Array]:
        """Each day's d log det R, and dR times K z, times 1 and times each of its `probes`."""
        rows, n = d_z.shape
        d_log_det, moved = np.empty(rows), np.empty((rows, 2 + probes.shape[1], n))
        weights = self._mix, self._d_mix, self._shrinkage, self._d_shrinkage
        _differentiate(self._parts, *weights, days, d_z, probes, d_log_det, moved)
        return d_log_det, moved


@kernel
def _filter(
    moments: Array,
    weights: Array,
    decays: Array,
    mix: Array,
    shrinkage: float,
    z: Array,
    invert: bool,
    days: Matrices,
) -> None:
    rows, n = z.shape
    outer, absent = np.empty(moments.shape[2]), np.empty(n, np.intp)
    integers = np.empty(3, np.int32)
    for t in range(rows):
        path = t * len(moments) // rows
        averages, plain, shrunk = moments[path], days.plain[t], days.shrunk[t]
        for e in range(len(plain)):
            quick = mix[0] * averages[0, e] + mix[1] * averages[1, e]
            plain[e] = quick + mix[2] * averages[2, e] + mix[3] * averages[3, e]
        _shrink(plain, shrinkage, days.scale[t], days.loadings[t], shrunk, days.totals[t])

        count, gaps = _find_gaps(days.seen[t], days.listed[t], absent)
        solved, filled, precision = days.solved[t], days.filled[t], days.precision[t]
        for i in range(n):
            filled[i] = solved[0, i] = z[t, i]
            solved[1, i] = days.totals[t, i] * days.seen[t, i]
        days.log_det[t] = 0.0
        if count or invert:
            whole = invert or gaps > 0
            days.log_det[t] = _solve(shrunk, days.seen[t], whole, precision, solved, integers)
        for d in range(4):
            days.rates[t, d] = 0.0
        if count < 2:
            continue

        for i in absent[:gaps]:
            filled[i] = _dot(shrunk[i], solved[0])
        damping = _DAMPING + _dot(z[t], solved[0]) / count
        _outer(filled, filled, 0.5 / damping, outer)
        if gaps:
            _add_unseen(outer, _surprises(shrunk, precision, absent[:gaps]), shrunk, absent[:gaps])
        for d in range(4):
            weights[path, d] = decays[d] * weights[path, d] + 1
            rate = days.rates[t, d] = 1 / weights[path, d]
            average = averages[d]
            for e in range(len(outer)):
                average[e] += rate * (outer[e] - average[e])
            if count + gaps < n:
                _reset_unlisted(average, days.listed[t])


@kernel
def _differentiate(
    parts: Array,
    mix: Array,
    d_mix: Array,
    shrinkage: float,
    d_shrinkage: float,
    days: Matrices,
    d_z: Array,
    probes: Array,
    d_log_det: Array,
    moved: Array,
) -> None:
    rows, n = d_z.shape
    entries = parts.shape[1]
    d_r, outer, d_outer = np.empty(entries), np.zeros(entries), np.empty(entries)
    d_filled, scratch, absent = np.empty(n), np.empty((2, n)), np.empty(n, np.intp)
    for t in range(rows):
        for e in range(len(d_r)):
            d_r[e] = parts[0, e] + parts[1, e] + parts[2, e] + parts[3, e]
        solved, filled = days.solved[t, 0], days.filled[t]
        day = days.plain[t], days.scale[t], days.loadings[t], days.precision[t], solved
        d_log_det[t] = _differentiate_shrink(d_r, shrinkage, d_shrinkage, day, scratch, moved[t])
        for k in range(probes.shape[1]):
            _multiply(d_r, probes[t, k], moved[t, 2 + k])
        count, gaps = _find_gaps(days.seen[t], days.listed[t], absent)
        if count < 2:
            continue

        damping = _DAMPING + _dot(filled, solved) / count
        d_damping = (2 * _dot(solved, d_z[t]) - _dot(solved, moved[t, 0])) / count
        # The derivative of x x' / damping is (u x' + x u') / damping, with this u.
        for i in range(n):
            d_filled[i] = d_z[t, i] - 0.5 * d_damping / damping * filled[i]
        surprises = scratch
        if gaps:
            surprises = _surprises(days.shrunk[t], days.precision[t], absent[:gaps])
            for k in range(gaps):
                d_filled[absent[k]] += _dot(surprises[k], moved[t, 0]) - _dot(surprises[k], d_z[t])
        _outer(d_filled, filled, 1 / damping, d_outer)
        if gaps:
            _add_unseen(d_outer, surprises, _unpack(d_r, n), absent[:gaps])
        if d_mix[3]:
            _outer(filled, filled, 0.5 / damping, outer)
            if gaps:
                _add_unseen(outer, surprises, days.shrunk[t], absent[:gaps])
        for d in range(4):
            part, rate, weight, d_weight = parts[d], days.rates[t, d], mix[d], d_mix[d]
            for e in range(len(outer)):
                part[e] += rate * (weight * d_outer[e] + d_weight * outer[e] - part[e])
            if count + gaps < n:
                _reset_unlisted(part, days.listed[t])


@kernel
def _shrink_each(mixed: Array, shrinkage: float, shrunk: Array, totals: Array) -> None:
    scratch = np.empty((2, totals.shape[1]))
    for path in range(len(mixed)):
        _shrink(mixed[path], shrinkage, scratch[0], scratch[1], shrunk[path], totals[path])


@kernel
def _shrink(
    plain: Array, shrinkage: float, scale: Array, loadings: Array, shrunk: Array, totals: Array
) -> None:
    """Scale Q, in `plain`, to C; fill the rest from it."""
    n = len(scale)
    for i in range(n):
        scale[i] = 1 / math.sqrt(plain[i * (i + 3) // 2])
    for i in range(n):
        first, own, total = uint64(i * (i + 1) // 2), scale[i], 1.0
        for j in range(uint64(i)):
            value = plain[first + j] = plain[first + j] * own * scale[j]
            loadings[j] += value
            total += value
        plain[first + uint64(i)], loadings[i] = 1.0, total
    total = 0.0
    for i in range(n):
        total += loadings[i]
    for i in range(n):
        loadings[i] /= math.sqrt(total)
    for i in range(n):
        first, own = uint64(i * (i + 1) // 2), shrinkage * loadings[i]
        for j in range(uint64(i)):
            shrunk[i, j] = shrunk[j, i] = (1 - shrinkage) * plain[first + j] + own * loadings[j]
        shrunk[i, i] = 1.0
        # C and b b' have the same row sums, so only the reset diagonal changes them.
        totals[i] = loadings[i] * math.sqrt(total) + shrinkage - own * loadings[i]


@kernel
def _differentiate_shrink(
    d_r: Array,
    shrinkage: float,
    d_shrinkage: float,
    day: tuple[Array, ...],
    scratch: Array,
    moved: Array,
) -> float:
    """Turn dQ, in `d_r`, into dR; put dR K z and dR 1 in `moved`; return the trace of K dR."""
    plain, scale, loadings, precision, solved = day
    d_log_scale, d_loadings = scratch[0], scratch[1]
    n = len(scale)
    for i in range(n):
        d_log_scale[i] = -0.5 * d_r[i * (i + 3) // 2] * scale[i] * scale[i]
    for i in range(n):
        first, own, d_own, total = uint64(i * (i + 1) // 2), scale[i], d_log_scale[i], 0.0
        for j in range(uint64(i)):
            value = d_r[first + j] * own * scale[j] + plain[first + j] * (d_own + d_log_scale[j])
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
        moved[1, i], d_loadings[i] = d_loadings[i] + d_shrinkage - 2 * u * loadings[i], u
    trace = 0.0
    for i in range(n):
        first, own, d_own = uint64(i * (i + 1) // 2), loadings[i], d_loadings[i]
        pull, total = solved[i], 0.0
        for j in range(uint64(i)):
            value = (1 - shrinkage) * d_r[first + j] - d_shrinkage * plain[first + j]
            value += d_own * loadings[j] + own * d_loadings[j]
            d_r[first + j] = value
            moved[0, j] += value * pull
            total += value * solved[j]
            trace += value * precision[i, j]
        moved[0, i] = total
    return 2 * trace


@kernel
def _solve(
    shrunk: Array, seen: Array, invert: bool, precision: Array, solved: Array, integers: Array
) -> float:
    """Multiply the rows of `solved` by K, and return the log det: NaN if R is not definite."""
    n = len(seen)
    for i in range(n):
        for j in range(n):
            precision[i, j] = shrunk[i, j]
    for i in range(n):
        if not seen[i]:
            for j in range(n):
                precision[i, j] = precision[j, i] = 0.0
            precision[i, i] = 1.0
    integers[0], integers[1] = n, len(solved)
    size, columns, failed = integers[0:].ctypes, integers[1:].ctypes, integers[2:].ctypes
    potrf(LOWER.ctypes, size, precision.ctypes, size, failed)
    log_det = math.nan if integers[2] else 0.0
    for i in range(n):
        log_det += 2 * math.log(precision[i, i])
    potrs(LOWER.ctypes, size, columns, precision.ctypes, size, solved.ctypes, size, failed)
    if invert:
        potri(LOWER.ctypes, size, precision.ctypes, size, failed)
        for i in range(n):
            precision[i, i] *= seen[i]
            for j in range(uint64(i)):
                precision[i, j] = precision[j, i]
    return log_det


@kernel
def _find_gaps(seen: Array, listed: Array, absent: IntArray) -> tuple[int, int]:
    """Count the assets seen, and those listed but unseen, whose positions go in `absent`."""
    count = gaps = 0
    for i in range(len(seen)):
        count += seen[i]
        if listed[i] and not seen[i]:
            absent[gaps] = i
            gaps += 1
    return count, gaps


@kernel
def _surprises(shrunk: Array, precision: Array, absent: IntArray) -> Array:
    """The rows that map z to each absent asset's departure from its conditional mean."""
    rows = np.empty((len(absent), len(shrunk)))
    for k in range(len(absent)):
        for j in range(len(shrunk)):
            rows[k, j] = -shrunk[absent[k], j]
    rows = np.dot(rows, precision)
    for k in range(len(absent)):
        rows[k, absent[k]] = 1.0
    return rows


@kernel
def _add_unseen(packed: Array, surprises: Array, square: Array, absent: IntArray) -> None:
    """Add the covariance of the absent assets' surprises under `square`, at the averages' scale."""
    products = np.dot(surprises, square)
    for k in range(len(absent)):
        first = absent[k] * (absent[k] + 1) // 2
        for other in range(k + 1):
            packed[first + absent[other]] += TYPICAL_SQUARE * _dot(products[k], surprises[other])


@kernel
def _reset_unlisted(packed: Array, listed: Array) -> None:
    """Make each asset that has had no return an average of those that have."""
    n = len(listed)
    means, shares = np.empty(n), np.empty(n)
    count = diagonal = 0.0
    for i in range(n):
        count += listed[i]
    for i in range(n):
        shares[i] = listed[i] / count
        diagonal += shares[i] * packed[i * (i + 3) // 2]
    _multiply(packed, shares, means)
    overall = _dot(means, shares)
    for i in range(n):
        if not listed[i]:
            first = i * (i + 1) // 2
            for j in range(i):
                packed[first + j] = means[j] if listed[j] else overall
            packed[first + i] = diagonal
            for j in range(i + 1, n):
                if listed[j]:
                    packed[j * (j + 1) // 2 + i] = means[j]


@kernel
def _outer(x: Array, y: Array, weight: float, packed: Array) -> None:
    """packed = weight (x y' + y x')."""
    for i in range(len(x)):
        first, own_x, own_y = uint64(i * (i + 1) // 2), weight * x[i], weight * y[i]
        for j in range(uint64(i + 1)):
            packed[first + j] = own_x * y[j] + own_y * x[j]


@kernel
def _multiply(packed: Array, x: Array, out: Array) -> None:
    for i in range(len(x)):
        first, own, total = uint64(i * (i + 1) // 2), x[i], 0.0
        for j in range(uint64(i)):
            out[j] += packed[first + j] * own
            total += packed[first + j] * x[j]
        out[i] = total + packed[first + uint64(i)] * own


@kernel
def _unpack(packed: Array, n: int) -> Array:
    square = np.empty((n, n))
    for i in range(n):
        first = uint64(i * (i + 1) // 2)
        for j in range(uint64(i + 1)):
            square[i, j] = square[j, i] = packed[first + j]
    return square


@kernel
def _dot(x: Array, y: Array) -> float:
    total = 0.0
    for i in range(len(x)):
        total += x[i] * y[i]
    return total

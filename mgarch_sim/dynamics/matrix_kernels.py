"""Three likelihoods of a batch of packed Q matrices: full, equicorrelated and by pairs.

Given a non-empty `d_q`, each also fills the log density's derivatives with respect to Q and z.
"""

import math

import numpy as np

from mgarch_sim.common.arrays import Array, IntArray, kernel

_LANES = 64
_FACTORS_PER_LOG = 128


@kernel
def _inner(work: Array, first: int, second: int, length: int, out: Array) -> None:
    """Lane by lane, the inner product of two runs of rows of `work`."""
    a, b, lanes = np.uint64(first), np.uint64(second), len(out)
    one, two, three, four = np.uint64(1), np.uint64(2), np.uint64(3), np.uint64(4)
    for lane in range(lanes):
        out[lane] = 0.0
    for _ in range(length // 4):
        for lane in range(lanes):
            out[lane] += (
                work[a, lane] * work[b, lane]
                + work[a + one, lane] * work[b + one, lane]
                + work[a + two, lane] * work[b + two, lane]
                + work[a + three, lane] * work[b + three, lane]
            )
        a, b = a + four, b + four
    for _ in range(length % 4):
        for lane in range(lanes):
            out[lane] += work[a, lane] * work[b, lane]
        a, b = a + one, b + one


@kernel
def full_distance(
    q: Array,
    z: Array,
    positions: IntArray,
    inverse_nu: float,
    log_det: Array,
    quadratic: Array,
    d_q: Array,
    d_z: Array,
) -> None:
    """Fill log det R and z' R^-1 z by Cholesky factors of Q.

    The matrices are too small for their rows to fill vector registers, so 64 days are factorized
    together, one per SIMD lane. With y = z sqrt(diag Q), `work` holds a square of side n + 1: the
    factor L at (i, j <= i), the transpose of its inverse at (j, i + 1 > j), and L^-1 y in row n.
    """
    days, n = z.shape
    work = np.empty(((n + 1) * (n + 1), _LANES))
    scale, solved = np.empty((n, _LANES)), np.empty((n, _LANES))
    inner_lanes, product, weight = np.empty(_LANES), np.empty(_LANES), np.empty(_LANES)
    white = n * (n + 1)
    for first in range(0, days, _LANES):
        lanes = min(_LANES, days - first)
        batch, inner = q[first : first + lanes], inner_lanes[:lanes]
        for lane in range(lanes):
            log_det[first + lane], product[lane] = 0.0, 1.0
        for i in range(n):
            row = i * (n + 1)
            for j in range(i + 1):
                _inner(work, row, j * (n + 1), j, inner)
                out, entry = work[row + j], np.uint64(positions[i, j])
                for lane in range(lanes):
                    out[lane] = batch[lane, entry] - inner[lane]
                reciprocal = work[j * (n + 1) + j + 1]
                if j < i:
                    for lane in range(lanes):
                        out[lane] *= reciprocal[lane]
            pivot, reciprocal, out = work[row + i], work[row + i + 1], work[white + i]
            _inner(work, row, white, i, inner)
            for lane in range(lanes):
                scale[i, lane], out[lane] = batch[lane, i], z[first + lane, i]
            for lane in range(lanes):
                product[lane] *= pivot[lane] / scale[i, lane]
                scale[i, lane] = math.sqrt(scale[i, lane])
                reciprocal[lane] = 1 / math.sqrt(pivot[lane])
                out[lane] = (out[lane] * scale[i, lane] - inner[lane]) * reciprocal[lane]
            # One log for many pivots, taken before their product can underflow.
            if i % 16 == 15 or i == n - 1:
                for lane in range(lanes):
                    log_det[first + lane] += math.log(product[lane])
                    product[lane] = 1.0
        _inner(work, white, white, n, inner)
        for lane in range(lanes):
            quadratic[first + lane] = inner[lane]
            weight[lane] = (1 + n * inverse_nu) / (1 + (inner[lane] - 2) * inverse_nu)
        if d_q.size:
            _invert(work, n, inner)
            d_batch = d_q[first : first + lanes]
            _differentiate(work, positions, scale, weight, solved, inner, d_batch)
            for i in range(n):
                for lane in range(lanes):
                    d_y = -weight[lane] * solved[i, lane]
                    d_z[first + lane, i] = d_y * scale[i, lane]
                    d_batch[lane, i] += 0.5 / batch[lane, i]
                    d_batch[lane, i] += 0.5 * d_y * z[first + lane, i] / scale[i, lane]


@kernel
def _invert(work: Array, n: int, inner: Array) -> None:
    """Fill in L^-1 by forward substitution."""
    for j in range(n):
        for i in range(j + 1, n):
            _inner(work, i * (n + 1) + j, j * (n + 1) + j + 1, i - j, inner)
            out, reciprocal = work[j * (n + 1) + i + 1], work[i * (n + 1) + i + 1]
            for lane in range(len(inner)):
                out[lane] = -inner[lane] * reciprocal[lane]


@kernel
def _differentiate(
    work: Array,
    positions: IntArray,
    scale: Array,
    weight: Array,
    solved: Array,
    inner: Array,
    d_batch: Array,
) -> None:
    """Fill `solved` with m = Q^-1 y, and `d_batch` with (weight m m' - Q^-1) / 2, packed."""
    n, lanes = len(scale), len(inner)
    for i in range(n):
        upper = i * (n + 1) + i + 1
        _inner(work, upper, n * (n + 1) + i, n - i, solved[i, :lanes])
        for j in range(i + 1):
            _inner(work, upper, j * (n + 1) + i + 1, n - i, inner)
            half, entry = 0.5 if i == j else 1.0, np.uint64(positions[i, j])
            for lane in range(lanes):
                inner[lane] = half * (
                    weight[lane] * solved[i, lane] * solved[j, lane] - inner[lane]
                )
            for lane in range(lanes):
                d_batch[lane, entry] = inner[lane]


@kernel
def mean_correlation(q: Array, assets: int) -> Array:
    """The mean off-diagonal entry of each normalized Q."""
    n = np.uint64(assets)
    means, inverse = np.empty(len(q)), np.empty(assets)
    for t in range(len(q)):
        for i in range(n):
            inverse[i] = 1 / math.sqrt(q[t, i])
        total, first = 0.0, n
        for offset in range(np.uint64(1), n):
            for i in range(n - offset):
                total += q[t, first + i] * inverse[i] * inverse[i + offset]
            first += n - offset
        means[t] = 2 * total / (assets * (assets - 1))
    return means


@kernel
def normalize_adjoint(q: Array, assets: int, d_q: Array) -> None:
    """Turn `d_q` from the derivatives in the off-diagonal correlations into those in Q."""
    n, inverse, row_sums = np.uint64(assets), np.empty(assets), np.empty(assets)
    for t in range(len(q)):
        for i in range(n):
            inverse[i], row_sums[i] = 1 / math.sqrt(q[t, i]), 0.0
        first = n
        for offset in range(np.uint64(1), n):
            for i in range(n - offset):
                d_q[t, first + i] *= inverse[i] * inverse[i + offset]
                row_sums[i] += d_q[t, first + i] * q[t, first + i]
            for i in range(n - offset):
                row_sums[i + offset] += d_q[t, first + i] * q[t, first + i]
            first += n - offset
        for i in range(n):
            d_q[t, i] = -0.5 * row_sums[i] / q[t, i]


@kernel
def pairwise_density(
    q: Array, z: Array, inverse_nu: float, daily: Array, d_q: Array, d_z: Array
) -> float:
    """Fill each day's mean bivariate log density over the stored pairs, less its constant.

    Returns the total derivative with respect to nu, again less that of the constant.
    """
    n = np.uint64(z.shape[1])
    pairs = q.shape[1] - z.shape[1]
    inverse, dets, kernels, d_rho = np.empty(n), np.empty(n), np.empty(n), np.empty(n)
    weighted_solved, share = np.empty((2, n)), 1 / pairs
    t_scale, d_nu = inverse_nu / (1 - 2 * inverse_nu), 0.0
    for t in range(len(q)):
        for i in range(n):
            inverse[i] = 1 / math.sqrt(q[t, i])
        if d_q.size:
            for i in range(n):
                d_q[t, i] = d_z[t, i] = 0.0
        log_det = log_kernel = weighted = 0.0
        first, offset = n, np.uint64(1)
        while first < q.shape[1]:
            count = n - offset
            for i in range(count):
                rho = q[t, first + i] * inverse[i] * inverse[i + offset]
                x, y, det = z[t, i], z[t, i + offset], 1 - rho * rho
                over_det = 1 / det
                solved_x, solved_y = (x - rho * y) * over_det, (y - rho * x) * over_det
                quadratic = x * solved_x + y * solved_y
                weight = (1 + 2 * inverse_nu) / (1 + (quadratic - 2) * inverse_nu)
                weighted += weight * quadratic
                dets[i], kernels[i] = det, 1 + t_scale * quadratic
                d_rho[i] = (rho * over_det + weight * solved_x * solved_y) * share
                weighted_solved[0, i], weighted_solved[1, i] = (
                    weight * solved_x * share,
                    weight * solved_y * share,
                )
            log_det += _sum_of_logs(dets, count)
            log_kernel += _sum_of_logs(kernels, count) if inverse_nu else 0.0
            if d_q.size:
                for i in range(count):
                    d_q[t, first + i] = d_rho[i] * inverse[i] * inverse[i + offset]
                    d_rho[i] = 0.5 * d_q[t, first + i] * q[t, first + i]
                for side, shift in ((0, np.uint64(0)), (1, offset)):
                    for i in range(count):
                        d_q[t, i + shift] -= d_rho[i] * inverse[i + shift] ** 2
                        d_z[t, i + shift] -= weighted_solved[side, i]
            first, offset = first + count, offset + np.uint64(1)
        daily[t] = (
            -0.5
            * (log_det + ((1 / inverse_nu + 2) * log_kernel if inverse_nu else weighted))
            / pairs
        )
        d_nu += 0.5 * (t_scale * weighted - log_kernel) / pairs
    return d_nu


@kernel
def _sum_of_logs(values: Array, count: np.uint64) -> float:
    """The sum of logs of `count` values, all on one side of 1, as logs of their products."""
    total, first = 0.0, np.uint64(0)
    while first < count:
        product, stop = 1.0, min(first + np.uint64(_FACTORS_PER_LOG), count)
        for i in range(first, stop):
            product *= values[i]
        if 1e-300 < product < 1e300:
            total += math.log(product)
        else:
            for i in range(first, stop):
                total += math.log(values[i])
        first = stop
    return total

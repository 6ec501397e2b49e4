"""The linear recursion that gives H going forward in time, and its adjoint going back."""

import numpy as np

from mgarch_sim.common.arrays import Array, kernel


def accumulate(rows: Array, weights: Array, backward: bool = False) -> Array:
    """In place, rows[t] += rows[t-1] @ weights. `backward` runs the adjoint of that recursion."""
    if weights.ndim == 1:
        _accumulate_diagonal(rows, weights, backward)
    else:
        _accumulate_dense(rows, np.ascontiguousarray(weights.T if backward else weights), backward)
    return rows


@kernel
def _accumulate_diagonal(rows: Array, weights: Array, backward: bool) -> None:
    days, size = rows.shape
    for step in range(1, days):
        t = days - 1 - step if backward else step
        today, last = rows[t], rows[t + 1 if backward else t - 1]
        for q in range(size):
            today[q] += weights[q] * last[q]


@kernel
def _accumulate_dense(rows: Array, weights: Array, backward: bool) -> None:
    days, size = rows.shape
    # The weights are transposed and zero-padded to a multiple of 4, so that the loop can unroll.
    width = (size + 3) // 4 * 4
    padded, last, total = np.zeros((width, width)), np.zeros(width), np.zeros(width)
    for p in range(size):
        for q in range(size):
            padded[q, p] = weights[p, q]
    for step in range(days):
        t = days - 1 - step if backward else step
        for block in range(width // 4):
            q = 4 * block
            first = second = third = fourth = 0.0
            one, two, three, four = padded[q], padded[q + 1], padded[q + 2], padded[q + 3]
            for p in range(width):
                first += last[p] * one[p]
                second += last[p] * two[p]
                third += last[p] * three[p]
                fourth += last[p] * four[p]
            total[q], total[q + 1], total[q + 2], total[q + 3] = first, second, third, fourth
        for q in range(size):
            last[q] = rows[t, q] = rows[t, q] + total[q]

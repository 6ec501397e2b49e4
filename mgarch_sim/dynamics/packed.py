"""Symmetric matrices stored by diagonals, and the kernels of the Q recursion on them.

A packed matrix is its main diagonal, then the first off-diagonal, and so on for `width` diagonals:
2 keeps contiguous pairs and n the whole triangle. Every inner loop then runs over adjacent memory.
Indices are unsigned, because numba's check for negative ones would stop loops from vectorizing.
"""

from functools import lru_cache

import numpy as np

from mgarch_sim.common.arrays import Array, IntArray, kernel


@lru_cache(maxsize=8)
def positions(assets: int, width: int) -> tuple[IntArray, IntArray]:
    """The row and the column of each packed entry."""
    columns = np.concatenate([np.arange(assets - offset) for offset in range(width)])
    return columns + np.repeat(np.arange(width), assets - np.arange(width)), columns


def pack(matrix: Array, width: int) -> Array:
    return matrix[positions(len(matrix), width)]


def unpack(packed: Array, assets: int) -> Array:
    """Whole triangles, in the last axis, as square matrices."""
    return np.take(packed, square_positions(assets), axis=-1)


def normalize(packed: Array, assets: int) -> Array:
    """Scale whole triangles, in the last axis, to a unit diagonal."""
    rows, columns = positions(assets, assets)
    inverse = packed[..., :assets] ** -0.5
    normalized = packed * inverse[..., rows] * inverse[..., columns]
    normalized[..., :assets] = 1.0
    return normalized


@lru_cache(maxsize=4)
def square_positions(assets: int) -> IntArray:
    rows, columns = positions(assets, assets)
    square = np.empty((assets, assets), dtype=np.intp)
    square[rows, columns] = square[columns, rows] = np.arange(len(rows))
    return square


@kernel
def add_outer(packed: Array, x: Array, weight: float) -> None:
    """packed += weight x x'."""
    assets, first, offset = np.uint64(len(x)), np.uint64(0), np.uint64(0)
    while first < len(packed):
        for i in range(assets - offset):
            packed[first + i] += weight * x[i] * x[i + offset]
        first += assets - offset
        offset += np.uint64(1)


@kernel
def advance(
    before: Array,
    after: Array,
    shocks: Array,
    intercepts: Array,
    intercept_index: IntArray,
    b: float,
    weights: Array,
) -> None:
    """after[t] = intercepts[intercept_index[t]] + b before[t] + sum over shocks of w x x'."""
    assets = np.uint64(shocks.shape[2])
    for t in range(len(shocks)):
        first, offset, row = np.uint64(0), np.uint64(0), np.uint64(intercept_index[t])
        while first < after.shape[1]:
            for i in range(assets - offset):
                news = weights[0] * shocks[t, 0, i] * shocks[t, 0, i + offset]
                after[t, first + i] = intercepts[row, first + i] + b * before[t, first + i] + news
            first += assets - offset
            offset += np.uint64(1)
        for k in range(1, len(weights)):
            add_outer(after[t], shocks[t, k], weights[k])


@kernel
def adjoint(
    states: Array,
    d_q: Array,
    shocks: Array,
    intercept_index: IntArray,
    b: float,
    d_state: Array,
    d_intercepts: Array,
    d_shocks: Array,
) -> float:
    """Differentiate `advance` in reverse mode over some days, and return the derivative in b.

    `d_state` comes in as the derivative in the state after the last day, and leaves as that in the
    first state. `d_shocks` gets the derivatives in the shocks, divided by their weights.
    """
    assets, d_b = np.uint64(shocks.shape[2]), 0.0
    for t in range(len(d_q) - 1, -1, -1):
        for k in range(shocks.shape[1]):
            for i in range(assets):
                d_shocks[t, k, i] = 2 * d_state[i] * shocks[t, k, i]
            first, offset = assets, np.uint64(1)
            while first < len(d_state):
                for i in range(assets - offset):
                    d_shocks[t, k, i] += d_state[first + i] * shocks[t, k, i + offset]
                for i in range(assets - offset):
                    d_shocks[t, k, i + offset] += d_state[first + i] * shocks[t, k, i]
                first += assets - offset
                offset += np.uint64(1)
        for entry in range(len(d_state)):
            d_b += d_state[entry] * states[t, entry]
        row = np.uint64(intercept_index[t])
        for entry in range(len(d_state)):
            d_intercepts[row, entry] += d_state[entry]
            d_state[entry] = d_q[t, entry] + b * d_state[entry]
    return d_b


@kernel
def final_state(
    start: Array,
    shocks: Array,
    intercepts: Array,
    intercept_index: IntArray,
    b: float,
    weights: Array,
) -> Array:
    """The last state of `advance`, without storing those before it."""
    state, decay, totals = np.zeros(len(start)), 1.0, np.zeros(len(intercepts))
    for t in range(len(shocks) - 1, -1, -1):
        for k in range(len(weights)):
            add_outer(state, shocks[t, k], decay * weights[k])
        totals[intercept_index[t]] += decay
        decay *= b
    for row in range(len(totals)):
        for entry in range(len(state)):
            state[entry] += totals[row] * intercepts[row, entry]
    for entry in range(len(state)):
        state[entry] += decay * start[entry]
    return state

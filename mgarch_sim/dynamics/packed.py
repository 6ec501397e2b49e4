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


def locate(assets: int, first: int, second: int) -> int:
    """Where entry (first, second) is packed."""
    offset = abs(first - second)
    return offset * assets - offset * (offset - 1) // 2 + min(first, second)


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
    before: Array, after: Array, intercept: Array, b: float, drivers: Array, weights: Array
) -> None:
    """after[t] = intercept + b before[t] + the sum over k of weights[k] x x', x = drivers[t, k]."""
    assets = np.uint64(drivers.shape[2])
    for t in range(len(drivers)):
        first, offset = np.uint64(0), np.uint64(0)
        while first < len(intercept):
            for i in range(assets - offset):
                news = weights[0] * drivers[t, 0, i] * drivers[t, 0, i + offset]
                after[t, first + i] = intercept[first + i] + b * before[t, first + i] + news
            first += assets - offset
            offset += np.uint64(1)
        for k in range(1, len(weights)):
            add_outer(after[t], drivers[t, k], weights[k])


@kernel
def reverse(
    states: Array,
    direct: Array,
    b: float,
    drivers: Array,
    carried: Array,
    d_intercept: Array,
    slopes: Array,
) -> float:
    """Run `advance` backwards over a block of days; return the derivative with respect to b.

    `carried` holds the derivative for the state after the block, and is left holding that for its
    first. `slopes` gets the derivatives for the drivers, per unit of weight.
    """
    assets, d_b = np.uint64(drivers.shape[2]), 0.0
    for t in range(len(direct) - 1, -1, -1):
        for k in range(drivers.shape[1]):
            for i in range(assets):
                slopes[t, k, i] = 2 * carried[i] * drivers[t, k, i]
            first, offset = assets, np.uint64(1)
            while first < len(carried):
                for i in range(assets - offset):
                    slopes[t, k, i] += carried[first + i] * drivers[t, k, i + offset]
                for i in range(assets - offset):
                    slopes[t, k, i + offset] += carried[first + i] * drivers[t, k, i]
                first += assets - offset
                offset += np.uint64(1)
        for entry in range(len(carried)):
            d_b += carried[entry] * states[t, entry]
        for entry in range(len(carried)):
            d_intercept[entry] += carried[entry]
            carried[entry] = direct[t, entry] + b * carried[entry]
    return d_b


@kernel
def skip(start: Array, intercept: Array, b: float, drivers: Array, weights: Array) -> Array:
    """The state after all of `drivers`, without storing those between."""
    days = len(drivers)
    state, decay, total = np.zeros(len(start)), 1.0, 0.0
    for t in range(days - 1, -1, -1):
        for k in range(len(weights)):
            add_outer(state, drivers[t, k], decay * weights[k])
        decay, total = decay * b, total + decay
    for entry in range(len(state)):
        state[entry] += decay * start[entry] + total * intercept[entry]
    return state

"""Kernels of linear algebra. A packed matrix is its lower triangle, row by row.

Indices are unsigned, because numba's check for negative ones stops loops from vectorizing.
"""

import math

import numpy as np
from llvmlite import binding
from numba import types, uint64
from numba.extending import get_cython_function_address

from mgarch_sim.common.arrays import Array, kernel

_LOWER = np.array([ord("L")], np.uint8)
"""Fortran's lower triangle, which is the upper one of a NumPy array."""


def _link(name: str, arguments: int) -> types.ExternalFunction:
    """SciPy's LAPACK routine, linked by name so that kernels which call it can be cached.

    numba's own wrappers copy, raise on failure and cannot invert from a factor.
    """
    address = get_cython_function_address("scipy.linalg.cython_lapack", name)
    binding.add_symbol(f"mgarch_sim_{name}", address)
    return types.ExternalFunction(f"mgarch_sim_{name}", types.void(*[types.voidptr] * arguments))


_potrf, _potrs, _potri = _link("dpotrf", 5), _link("dpotrs", 8), _link("dpotri", 5)


@kernel
def factor_seen(matrix: Array, seen: Array, factor: Array) -> float:
    """Factor the observed assets' block. Returns its log det: NaN unless positive definite."""
    n = len(seen)
    for i in range(n):
        for j in range(uint64(i), uint64(n)):
            factor[i, j] = matrix[i, j] * (seen[i] & seen[j])
        factor[i, i] = 1.0
    integers = np.full(2, n, np.int32)
    _potrf(_LOWER.ctypes, integers.ctypes, factor.ctypes, integers.ctypes, integers[1:].ctypes)
    log_det = math.nan if integers[1] else 0.0
    for i in range(n):
        log_det += 2 * math.log(factor[i, i])
    return log_det


@kernel
def solve_factored(factor: Array, rows: Array) -> None:
    """Solve the factored system for each row, in place."""
    integers = np.full(3, len(factor), np.int32)
    integers[1] = len(rows)
    size, count, status = integers.ctypes, integers[1:].ctypes, integers[2:].ctypes
    _potrs(_LOWER.ctypes, size, count, factor.ctypes, size, rows.ctypes, size, status)


@kernel
def invert_factored(factor: Array, seen: Array, inverse: Array) -> None:
    """The inverse over the assets seen, with 0 elsewhere."""
    n = len(seen)
    for i in range(n):
        for j in range(uint64(i), uint64(n)):
            inverse[i, j] = factor[i, j]
    integers = np.full(2, n, np.int32)
    _potri(_LOWER.ctypes, integers.ctypes, inverse.ctypes, integers.ctypes, integers[1:].ctypes)
    for i in range(n):
        inverse[i, i] *= seen[i]
        for j in range(uint64(i)):
            inverse[i, j] = inverse[j, i]


@kernel
def symmetric_outer(x: Array, y: Array, weight: float, packed: Array) -> None:
    """packed = weight (x y' + y x')."""
    for i in range(len(x)):
        first, own_x, own_y = uint64(i * (i + 1) // 2), weight * x[i], weight * y[i]
        for j in range(uint64(i + 1)):
            packed[first + j] = own_x * y[j] + own_y * x[j]


@kernel
def multiply_packed(packed: Array, x: Array, out: Array) -> None:
    for i in range(len(x)):
        first, own, total = uint64(i * (i + 1) // 2), x[i], 0.0
        for j in range(uint64(i)):
            out[j] += packed[first + j] * own
            total += packed[first + j] * x[j]
        out[i] = total + packed[first + uint64(i)] * own


@kernel
def unpack_lower(packed: Array, n: int) -> Array:
    square = np.empty((n, n))
    for i in range(n):
        first = uint64(i * (i + 1) // 2)
        for j in range(uint64(i + 1)):
            square[i, j] = square[j, i] = packed[first + j]
    return square


@kernel
def dot(x: Array, y: Array) -> float:
    total = 0.0
    for i in range(len(x)):
        total += x[i] * y[i]
    return total

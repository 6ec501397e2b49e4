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
def solve_seen(
    shrunk: Array, seen: Array, invert: bool, precision: Array, solved: Array, integers: Array
) -> float:
    """Solve by R's block of the assets seen, in place. Its log det is NaN unless definite."""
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
    _potrf(_LOWER.ctypes, size, precision.ctypes, size, failed)
    log_det = math.nan if integers[2] else 0.0
    for i in range(n):
        log_det += 2 * math.log(precision[i, i])
    _potrs(_LOWER.ctypes, size, columns, precision.ctypes, size, solved.ctypes, size, failed)
    if invert:
        _potri(_LOWER.ctypes, size, precision.ctypes, size, failed)
        for i in range(n):
            precision[i, i] *= seen[i]
            for j in range(uint64(i)):
                precision[i, j] = precision[j, i]
    return log_det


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

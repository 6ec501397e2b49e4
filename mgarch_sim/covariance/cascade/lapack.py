"""SciPy's Cholesky routines, for kernels to call. Every argument is an array's `.ctypes`.

numba's own wrappers copy, raise on failure and cannot invert from a factor. These are linked by
name, because a kernel that holds an address cannot be cached.
"""

import numpy as np
from llvmlite import binding
from numba import types
from numba.extending import get_cython_function_address

LOWER = np.array([ord("L")], np.uint8)
"""Fortran's lower triangle, which is the upper one of a NumPy array."""


def _link(name: str, arguments: int) -> types.ExternalFunction:
    address = get_cython_function_address("scipy.linalg.cython_lapack", name)
    binding.add_symbol(f"mgarch_sim_{name}", address)
    return types.ExternalFunction(f"mgarch_sim_{name}", types.void(*[types.voidptr] * arguments))


potrf, potrs, potri = _link("dpotrf", 5), _link("dpotrs", 8), _link("dpotri", 5)

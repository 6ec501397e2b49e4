"""Array types, and the decorator that compiles kernels."""

from collections.abc import Callable
from typing import Any, TypeVar

import numba
import numpy as np
from numpy.typing import NDArray

# Always float64, but the hints of NumPy widen that in most operations.
Array = NDArray[Any]
IntArray = NDArray[np.intp]

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function) -> _Function:
    """Compile with numba, release the GIL, and cache on disk where any folder is writable."""
    # NaN marks a missing value, so the fast-math flags that assume it away stay off.
    options = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "reassoc", "nsz"}}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:
        return numba.njit(**options)(function)

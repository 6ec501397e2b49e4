"""What all array code shares: its types, the rows without gaps, and how kernels are compiled."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

import numba
import numpy as np
from numpy.typing import NDArray

from mgarch_sim.common.kernel_cache import KernelCache

# Always float64. It is typed as Any because NumPy's type hints lose the dtype in most operations.
Array = NDArray[Any]
IntArray = NDArray[np.intp]

_Function = TypeVar("_Function", bound=Callable[..., Any])


def observed_rows(column: Array) -> Any:
    """An index of the rows that hold a value; a slice, which copies nothing, if all do."""
    gaps = np.isnan(column)
    return np.flatnonzero(~gaps) if gaps.any() else slice(None)


def kernel(function: _Function) -> _Function:
    """Compile with numba, release the GIL, and cache on disk where any folder is writable."""
    # NaN marks a missing value, so the fast-math flags that assume it away stay off.
    options = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "reassoc", "nsz"}}
    compiled = numba.njit(no_cfunc_wrapper=True, **options)(function)
    # numba raises this if no folder is writable, and has no public way to choose a cache.
    with suppress(RuntimeError):
        compiled._cache = KernelCache(function)
    return compiled

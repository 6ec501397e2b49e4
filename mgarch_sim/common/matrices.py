"""Symmetric matrices: their powers, and the check of a user's correlation matrix."""

from typing import Any

import numpy as np

from mgarch_sim.common.arrays import Array

_SMALLEST_EIGENVALUE = 1e-12


def symmetric_power(matrices: Array, exponent: float) -> Array:
    """A power of each positive definite matrix, from its eigendecomposition."""
    values, vectors = np.linalg.eigh(matrices)
    return (vectors * values[..., None, :] ** exponent) @ vectors.mT


def check_correlation_matrix(matrix: Any, size: int, name: str = "correlation") -> Array:
    """Return a copy of `matrix` in floats, or raise a ValueError that says what is wrong."""
    try:
        values = np.array(matrix, dtype=float)
    except ValueError:
        fault: str | None = "it is not a table of numbers"
    else:
        fault = _fault(values, size)
    if fault:
        raise ValueError(
            f"{name} must be {size} x {size}, symmetric and positive definite, with a unit "
            f"diagonal; {fault}."
        )
    return values


def _fault(values: Array, size: int) -> str | None:
    if values.shape != (size, size) or not size:
        return f"its shape is {values.shape}"
    if not np.isfinite(values).all():
        return "it has a missing or infinite entry"
    if not np.allclose(values, values.T):
        return "it is not symmetric"
    if not np.allclose(np.diag(values), 1):
        return "its diagonal is not all ones"
    if (smallest := np.linalg.eigvalsh(values)[0]) < _SMALLEST_EIGENVALUE:
        return f"its smallest eigenvalue is {smallest:.2g}"
    return None

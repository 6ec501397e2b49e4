"""Split each row's sum of squares into u, along the vector of ones, and v, orthogonal to it.

Under equal variances and a common correlation rho, u has mean 1 + (n-1) rho and v has mean
(n-1) (1 - rho). Archakov's similarity estimator and the local estimators both use log(u / v).
"""

import numpy as np

from mgarch_sim.common.arrays import Array

# Values that agree to twelve digits differ by rounding alone.
_TIE = 1e-24


def split_variation(values: Array) -> tuple[Array, Array]:
    """Return u = (sum x)^2 / n and v = x'x - u, over the last axis."""
    mean = values.mean(axis=-1, keepdims=True)
    return values.shape[-1] * mean[..., 0] ** 2, ((values - mean) ** 2).sum(axis=-1)


def log_ratio(u: Array, v: Array) -> Array:
    """Return log(u / v), or NaN if u or v is numerically zero, which is called a tie."""
    usable = (u > _TIE * v) & (v > _TIE * u)
    return np.log(np.divide(u, v, out=np.full_like(u, np.nan), where=usable))


def row_log_ratio(values: Array) -> Array:
    """Return log(u / v) of each row, whatever its magnitude; NaN at a tie."""
    largest = np.abs(values).max(axis=-1, keepdims=True)
    return log_ratio(*split_variation(values / np.where(largest > 0, largest, 1)))

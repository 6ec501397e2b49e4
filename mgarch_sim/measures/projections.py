"""Split each row into its variation along the vector of ones, u, and across it, v.

Under equal variances and a common correlation rho, u has mean 1 + (n-1) rho and v has mean
(n-1) (1 - rho). The similarity and the local estimators are both built on the log of their ratio.
"""

import numpy as np

from mgarch_sim.common.arrays import Array

# Values that agree to twelve digits differ by rounding alone.
_TIE = 1e-24


def split_variation(values: Array) -> tuple[Array, Array]:
    """Return u = (sum x)^2 / n and v = x'x - u, over the last axis."""
    mean = values.mean(axis=-1, keepdims=True)
    return values.shape[-1] * mean[..., 0] ** 2, ((values - mean) ** 2).sum(axis=-1)


def log_ratio(along: Array, across: Array) -> Array:
    """Return log(u / v), and NaN at a tie, where either is zero."""
    usable = (along > _TIE * across) & (across > _TIE * along)
    return np.log(np.divide(along, across, out=np.full_like(along, np.nan), where=usable))


def row_log_ratio(values: Array) -> Array:
    """Return log(u / v) of each row, whatever its magnitude; NaN at a tie."""
    largest = np.abs(values).max(axis=-1, keepdims=True)
    return log_ratio(*split_variation(values / np.where(largest > 0, largest, 1)))

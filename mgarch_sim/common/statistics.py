"""Small statistical rules that several packages need."""

from typing import Any

import numpy as np
from scipy import special

from mgarch_sim.common.arrays import Array


def newey_west_lags(rows: int) -> int:
    """Newey and West's rule for the lags of a HAC covariance."""
    return int(4 * (rows / 100) ** (2 / 9))


def normal_pvalues(tvalues: Any) -> Any:
    """Two-sided p-values, with any labels that `tvalues` have."""
    return 2 * special.ndtr(-abs(tvalues))


def normal_critical_value(alpha: float) -> float:
    """The size that a standard normal variable exceeds with probability `alpha`."""
    return float(-special.ndtri(alpha / 2))


def simulated_pvalue(statistic: float, null: Array) -> float:
    """The upper tail among draws from the null, with the statistic counted as one of them."""
    return np.nan if np.isnan(statistic) else (1 + np.sum(null >= statistic)) / (1 + len(null))


def rolling_sum(values: Array, window: int, axis: int = 0) -> Array:
    """The sum over each full window along `axis`, oldest first. `values` must have no NaN."""
    running = np.moveaxis(np.cumsum(values, axis=axis), axis, 0)
    sums = running[window - 1 :].copy(order="K")
    sums[1:] -= running[:-window]
    return np.moveaxis(sums, 0, axis)

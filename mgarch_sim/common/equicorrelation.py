"""An equicorrelation rho, and n phi: the log ratio of its eigenvalues 1 + (n-1) rho and 1 - rho."""

from typing import Any

import numpy as np
from scipy import special


def to_log_ratio(rho: Any, assets: Any) -> Any:
    return np.log((1 + (assets - 1) * rho) / (1 - rho))


def to_correlation(log_ratio: Any, assets: int) -> Any:
    half = np.tanh(log_ratio / 2)
    return 2 * half / (assets - (assets - 2) * half)


def log_ratio_bias(assets: Any) -> Any:
    """n w_n: how far a row's log(u / v) falls short, on average, of n phi. 0 below two assets."""
    return special.digamma(np.maximum(assets - 1, 1) / 2) - special.digamma(0.5)

"""Special functions for use inside kernels."""

import math

import numpy as np

from mgarch_sim.common.arrays import kernel

_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_ATANH = tuple(2 / power for power in range(19, 0, -2))


@kernel
def vectorizable_log(x: float) -> float:
    """log x = k log 2 + 2 atanh(s), where x = 2^k (1 + s) / (1 - s), for a positive x.

    A loop that calls this is vectorized by the compiler; one that calls `math.log` is not.
    """
    bits = np.float64(x).view(np.int64)
    k = (bits - _ROOT_HALF_BITS) >> 52
    near_one = np.int64(bits - (k << 52)).view(np.float64)
    s = (near_one - 1) / (near_one + 1)
    series = 0.0
    for j in range(len(_ATANH)):
        series = series * (s * s) + _ATANH[j]
    return np.int32(k) * math.log(2) + s * series if x < np.inf else x


@kernel
def digamma(x: float) -> float:
    """By the recurrence up to x = 12, and the asymptotic series from there."""
    total = 0.0
    while x < 12:
        total -= 1 / x
        x += 1
    r = 1 / (x * x)
    tail = r * (1 / 12 - r * (1 / 120 - r * (1 / 252 - r * (1 / 240 - r / 132))))
    return total + math.log(x) - 0.5 / x - tail

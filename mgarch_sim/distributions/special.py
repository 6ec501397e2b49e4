"""Special functions for use inside kernels."""

import math

import numpy as np

from mgarch_sim.common.arrays import kernel

_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_ATANH = tuple(2 / power for power in range(19, 0, -2))
_TAYLOR = tuple(1 / math.factorial(power) for power in range(13))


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
def vectorizable_exp(x: float) -> float:
    """exp x = 2^k exp r to 14 digits, for |x| <= 20. A call of `math.exp` is not vectorized."""
    k = np.rint(x * (1 / math.log(2)))
    r = x - k * math.log(2)
    c, r2 = _TAYLOR, r * r
    r4 = r2 * r2
    low = c[0] + c[1] * r + r2 * (c[2] + c[3] * r)
    middle = c[4] + c[5] * r + r2 * (c[6] + c[7] * r)
    high = c[8] + c[9] * r + r2 * (c[10] + c[11] * r) + r4 * c[12]
    # Adding 1.5 * 2^52 puts the integer k in the lowest bits. Shifting left by 52 then moves it
    # into the exponent field.
    exponent = np.float64(k + 1.5 * 2.0**52).view(np.int64) << 52
    series = np.float64(low + r4 * (middle + r4 * high))
    return np.int64(series.view(np.int64) + exponent).view(np.float64)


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

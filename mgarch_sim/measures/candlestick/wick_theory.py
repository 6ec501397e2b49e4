"""How the correlation of Brownian motions' wick differences follows that of the prices.

From Popov, "Correlation Estimation Using Components of Japanese Candlesticks". With the high,
low and close measured in logs from the open, the wick difference is W = H + L - C.
"""

from functools import cache

import numpy as np
from numpy.typing import ArrayLike
from scipy import integrate, interpolate

from mgarch_sim.common.arrays import Array

WICK_VARIANCE = 3 - 4 * float(np.log(2))
"""The variance of W per unit variance of the close."""

_SPLINE_KNOTS = 1025


def maxima_product_mean(rho: ArrayLike) -> Array:
    """c*(rho), the mean product of the maxima of two standard Brownian motions (eq. 5).

    With rho = sin(a) and 2 g = a + pi/2, it is cos(a) times the integral over v > 0 of
    ``cosh(v a) tanh(v g) / sinh(v pi / 2)``, and the limit of that at rho = -1 and 1.
    """
    rho = _as_correlation(rho)
    # The trapezoid rule in log v converges geometrically, even for the slow decay near |rho| = 1.
    log_v = np.arange(-36.0, 24.0, 0.25)
    v = np.exp(log_v)
    near, far = np.arccos(rho)[..., None], np.arccos(-rho)[..., None]
    # cosh / sinh, written with decaying exponentials so that nothing overflows.
    ratio = (np.exp(-v * near) + np.exp(-v * far)) / -np.expm1(-v * np.pi)
    integral = integrate.trapezoid(ratio * np.tanh(v * far / 2) * v, log_v)
    inside = np.sqrt((1 - rho) * (1 + rho)) * integral
    return np.select([rho == 1, rho == -1], [1.0, 2 * np.log(2) - 1], inside)[()]


def wick_correlation(rho: ArrayLike) -> Array:
    """g(rho), the correlation of the wick differences when the prices' is rho (eq. 6).

    ``g(rho) = (2 (c*(rho) - c*(-rho)) - rho) / (3 - 4 log 2)``
    """
    rho = _as_correlation(rho)
    covariance = 2 * (maxima_product_mean(rho) - maxima_product_mean(-rho)) - rho
    return np.clip(covariance / WICK_VARIANCE, -1, 1)


def correlation_from_wicks(rho_wick: ArrayLike, *, exact: bool = True) -> Array:
    """The inverse of g: the prices' correlation that gives the wicks this one.

    Parameters
    ----------
    rho_wick
        Correlations of wick differences.
    exact
        If false, use the cubic ``1.1958 r - 0.1958 r^3`` of eq. 13, which is off by up to 0.0016.
    """
    rho_wick = _as_correlation(rho_wick)
    if exact:
        return _invert(rho_wick, wick_share=1.0)
    return rho_wick + 0.1958 * rho_wick * (1 - rho_wick**2)


def correlation_from_blend(blend: ArrayLike) -> Array:
    """The inverse of (rho + g(rho)) / 2: the correction of Rogers and Zhou (eq. 8)."""
    return _invert(_as_correlation(blend), wick_share=0.5)


def _invert(value: Array, wick_share: float) -> Array:
    return np.sign(value) * np.cos(_inverse_spline(wick_share)(np.arccos(np.abs(value))))


@cache
def _inverse_spline(wick_share: float) -> interpolate.CubicSpline:
    # g has unbounded curvature at 1, but is smooth as a map between the angles arccos(rho).
    angle = np.linspace(0, np.pi / 2, _SPLINE_KNOTS)
    rho = np.cos(angle)
    image = np.arccos(rho + wick_share * (wick_correlation(rho) - rho))
    image[0] = 0.0
    return interpolate.CubicSpline(image, angle)


def _as_correlation(values: ArrayLike) -> Array:
    array = np.asarray(values, dtype=float)
    outside = np.abs(array) > 1
    if outside.any():
        raise ValueError(f"A correlation must lie between -1 and 1; got {array[outside][0]}.")
    return array

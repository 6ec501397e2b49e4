"""Wick differences of Brownian motion: their law, and how their correlation follows the prices'.

From Popov, "Correlation Estimation Using Components of Japanese Candlesticks". With the high,
low and close measured in logs from the open, the wick difference is W = H + L - C.
"""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import integrate, interpolate, special, stats

from mgarch_sim.common.arrays import Array

WICK_VARIANCE = 3 - 4 * float(np.log(2))
"""The variance of W per unit variance of the close."""

_SERIES_TERMS = 500
_SPLINE_KNOTS = 1025
# The density and the tail are zero in floating point from here on.
_FARTHEST = 100.0


def wick_distribution(*, volatility: float = 1.0) -> Any:
    """The law of the wick difference of a driftless Brownian motion (the paper's eq. 1).

    It is a mixture over k = 1, 2, ... of normals with mean zero, standard deviation
    ``volatility / (2k)`` and weight ``8k / (4k^2 - 1)^2``.

    Parameters
    ----------
    volatility
        The standard deviation of the open-to-close log return.

    Returns
    -------
    A frozen scipy distribution, with ``pdf``, ``cdf``, ``ppf``, ``rvs`` and the rest.
    """
    if not 0 < volatility < np.inf:
        raise ValueError(f"volatility must be a positive number; got {volatility!r}.")
    return _WickLaw(name="wick")(scale=volatility)


def maxima_product_mean(rho: ArrayLike) -> Array:
    """c*(rho), the mean product of the maxima of two standard Brownian motions (eq. 5).

    With rho = sin(a) and 2 g = a + pi/2, it is cos(a) times the integral over v > 0 of
    ``cosh(v a) tanh(v g) / sinh(v pi / 2)``, and the limit of that at rho = -1 and 1.
    """
    rho = _as_correlation(rho)
    # The trapezoid rule in log v converges geometrically, and follows the tail as |rho| nears 1.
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


class _WickLaw(stats.rv_continuous):
    """The series converge like 1/k near zero, so their tails are added as integrals."""

    def _pdf(self, x: Array) -> Array:
        size = np.minimum(np.abs(x), _FARTHEST)
        density = sum(
            2 * k * _mixture_weight(k) * np.exp(-2 * (k * size) ** 2)
            for k in range(1, _SERIES_TERMS + 1)
        )
        return density / np.sqrt(2 * np.pi) + _density_tail(size)

    def _cdf(self, x: Array) -> Array:
        size = np.minimum(np.abs(x), _FARTHEST)
        beyond = sum(
            _mixture_weight(k) * special.ndtr(-2 * k * size) for k in range(1, _SERIES_TERMS + 1)
        )
        edge = 2 * _SERIES_TERMS + 1
        beyond += special.ndtr(-edge * size) / edge**2 - size * _density_tail(size) / 2
        return np.where(x < 0, beyond, 1 - beyond)

    def _sf(self, x: Array) -> Array:
        return self._cdf(-x)

    def _stats(self) -> tuple[float, float, float, None]:
        return 0.0, WICK_VARIANCE, 0.0, None

    def _rvs(self, size: Any = None, random_state: Any = None) -> Array:
        # The weights telescope: the components after k hold 1 / (2k + 1)^2 in all.
        k = np.floor((1 / np.sqrt(1 - random_state.uniform(size=size)) + 1) / 2)
        return random_state.standard_normal(size) / (2 * k)


def _mixture_weight(k: int) -> float:
    return 8 * k / (4 * k**2 - 1) ** 2


def _density_tail(size: Array) -> Array:
    start = _SERIES_TERMS + 0.5
    z = np.sqrt(2) * start * size
    return (
        np.exp(-(z**2)) * (1 - np.sqrt(np.pi) * z * special.erfcx(z)) / start / np.sqrt(2 * np.pi)
    )

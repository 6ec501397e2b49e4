"""The multivariate normal and unit-variance Student-t: densities, tails and draws.

`nu` is infinite for the Gaussian throughout the package.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from mgarch_sim.common.arrays import Array


class Distance(NamedTuple):
    """Each day's log det R, and its squared Mahalanobis distance z' R^-1 z."""

    log_det: Array
    quadratic: Array


def log_constant(assets: Any, nu: float) -> tuple[Any, Any]:
    """The log of the density's constant for each count of `assets`, and its derivative in nu."""
    half = np.arange(np.max(assets) + 1) / 2
    if math.isinf(nu):
        return -half[assets] * math.log(2 * math.pi), 0.0
    value = special.gammaln(nu / 2 + half) - special.gammaln(nu / 2)
    d_nu = (special.digamma(nu / 2 + half) - special.digamma(nu / 2)) / 2 - half / (nu - 2)
    return (value - half * math.log(math.pi * (nu - 2)))[assets], d_nu[assets]


def log_density(distance: Distance, assets: Any, nu: float) -> Array:
    """Each day's log density."""
    quadratic = distance.quadratic
    radial = quadratic if math.isinf(nu) else (nu + assets) * np.log1p(quadratic / (nu - 2))
    return log_constant(assets, nu)[0] - 0.5 * (distance.log_det + radial)


def density_derivatives(quadratic: Array, assets: Any, nu: float) -> tuple[Array, float]:
    """Each day's weight, -2 d(log density) / d(quadratic), and the total derivative in nu."""
    if math.isinf(nu):
        return np.ones(len(quadratic)), 0.0
    weight = (nu + assets) / (nu - 2 + quadratic)
    ratio = quadratic / (nu - 2)
    d_nu = log_constant(assets, nu)[1] + 0.5 * (weight * ratio - np.log1p(ratio))
    return weight, float(d_nu.sum())


def draw_noise(rng: np.random.Generator, rows: int, assets: int, nu: float) -> Array:
    """Uncorrelated rows of unit variance; under the t, a row shares one mixing variable."""
    noise = rng.standard_normal((rows, assets))
    if not math.isinf(nu):
        noise *= np.sqrt((nu - 2) / rng.chisquare(nu, (rows, 1)))
    return noise


def tail_multipliers(nu: float, tail: float) -> tuple[float, float]:
    """The value at risk and the expected shortfall of a portfolio with mean 0 and volatility 1."""
    quantile = -_quantile(nu, tail)
    if math.isinf(nu):
        return quantile, math.exp(-(quantile**2) / 2) / math.sqrt(2 * math.pi) / tail
    density = (1 + quantile**2 / nu) ** (-(nu + 1) / 2) / special.beta(0.5, nu / 2) / math.sqrt(nu)
    shortfall = density * (nu + quantile**2) / ((nu - 1) * tail)
    return quantile * math.sqrt(1 - 2 / nu), shortfall * math.sqrt(1 - 2 / nu)


def conditional_quantile(rho: Array, nu: float, given: float, tail: float) -> Array:
    """One variable's `tail` quantile when another, correlated by `rho`, is at its `given` one."""
    other = _quantile(nu, given)
    # The conditional distribution is a t with one more degree of freedom, and a wider scale.
    widening = (1 + other**2 / nu) / (1 + 1 / nu)
    standard = rho * other + np.sqrt((1 - rho**2) * widening) * _quantile(nu + 1, tail)
    return math.sqrt(1 - 2 / nu) * standard


def _quantile(nu: float, level: float) -> float:
    return float(special.ndtri(level) if math.isinf(nu) else special.stdtrit(nu, level))

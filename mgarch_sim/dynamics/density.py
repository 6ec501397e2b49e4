"""The Gaussian and the unit-variance Student-t, as functions of a squared Mahalanobis distance.

`nu` is infinite for the Gaussian throughout the package.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from mgarch_sim.common.arrays import Array


class Distance(NamedTuple):
    """Each day's log det R and z' R^-1 z."""

    log_det: Array
    quadratic: Array


def log_constant(assets: Any, nu: float) -> tuple[Any, Any]:
    """The log of the density's constant for each count of `assets`, and its slope in nu."""
    half = np.arange(np.max(assets) + 1) / 2
    if math.isinf(nu):
        return -half[assets] * math.log(2 * math.pi), 0.0
    value = special.gammaln(nu / 2 + half) - special.gammaln(nu / 2)
    slope = (special.digamma(nu / 2 + half) - special.digamma(nu / 2)) / 2 - half / (nu - 2)
    return (value - half * math.log(math.pi * (nu - 2)))[assets], slope[assets]


def log_density(distance: Distance, assets: Any, nu: float) -> Array:
    """Each day's log density."""
    quadratic = distance.quadratic
    radial = quadratic if math.isinf(nu) else (nu + assets) * np.log1p(quadratic / (nu - 2))
    return log_constant(assets, nu)[0] - 0.5 * (distance.log_det + radial)


def density_slopes(quadratic: Array, assets: Any, nu: float) -> tuple[Array, float]:
    """Each day's weight, -2 d(log density) / d(quadratic), and the total slope in nu."""
    if math.isinf(nu):
        return np.ones(len(quadratic)), 0.0
    weight = (nu + assets) / (nu - 2 + quadratic)
    ratio = quadratic / (nu - 2)
    slope = log_constant(assets, nu)[1] + 0.5 * (weight * ratio - np.log1p(ratio))
    return weight, float(slope.sum())


def draw_noise(rng: np.random.Generator, rows: int, assets: int, nu: float) -> Array:
    """Uncorrelated rows of unit variance; under the t, a row shares one mixing variable."""
    noise = rng.standard_normal((rows, assets))
    if not math.isinf(nu):
        noise *= np.sqrt((nu - 2) / rng.chisquare(nu, (rows, 1)))
    return noise

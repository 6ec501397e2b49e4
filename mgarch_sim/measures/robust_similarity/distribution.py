"""The exact distribution of the similarity estimator, for any sample size and number of assets."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize, special

from mgarch_sim.common.arrays import Array
from mgarch_sim.common.equicorrelation import log_ratio_bias
from mgarch_sim.common.errors import check_count, check_probability

_CONTOURS_PER_UNIT = 16
_FARTHEST = 1e4  # every tail has underflowed long before this many standard deviations
_LOG_UNDERFLOW = -760.0
_LOG_NEGLIGIBLE = -42.0


def similarity_distribution(nobs: int, *, assets: int = 2) -> "SimilarityDistribution":
    """The exact distribution of the standardized similarity estimator.

    For a pair, this is the distribution of sqrt(T) (gamma - phi) / (pi / 2), whose characteristic
    function is sech(t / sqrt(T))^T (Archakov, "A Robust Similarity Estimator", eq. 7). For
    n assets it is the distribution of sqrt(T) (gamma + omega_n - phi) / s_n, the standardized mean
    of T logistic-beta variables (Proposition 3), with s_n^2 = (trigamma((n-1)/2) + pi^2 / 2) / n^2.

    It holds for independent rows from any elliptical distribution with centre zero, equal scales
    and one common correlation.

    Parameters
    ----------
    nobs
        The sample size T.
    assets
        The number of series n.
    """
    return SimilarityDistribution(nobs, assets)


@dataclass(frozen=True)
class SimilarityDistribution:
    """A distribution with mean 0 and variance 1; see `similarity_distribution`.

    The methods take numbers or arrays. The characteristic function is inverted along a line
    through the saddle point, so far tails keep their relative accuracy.
    """

    nobs: int
    assets: int = 2

    def __post_init__(self) -> None:
        check_count("nobs", self.nobs)
        check_count("assets", self.assets, minimum=2)

    @property
    def std_error(self) -> float:
        """The standard deviation of gamma, s_n / sqrt(T), which standardizes it."""
        return self._std / (self.assets * self.nobs)

    def pdf(self, z: ArrayLike) -> Any:
        """The density at `z`."""
        return _elementwise(lambda point: self._invert(point)[0], z)

    def cdf(self, z: ArrayLike) -> Any:
        """The probability of a value below `z`."""
        return _elementwise(lambda point: self._invert(point)[1], z)

    def sf(self, z: ArrayLike) -> Any:
        """The probability of a value above `z`."""
        return _elementwise(lambda point: self._invert(point)[2], z)

    def ppf(self, probability: ArrayLike) -> Any:
        """The quantile, the inverse of `cdf`."""
        return _elementwise(lambda share: _quantile(self, share), probability)

    def interval(self, level: float) -> tuple[float, float]:
        """The quantiles that leave (1 - level) / 2 in each tail."""
        check_probability("level", level)
        return _quantile(self, (1 - level) / 2), _quantile(self, (1 + level) / 2)

    @property
    def _shape(self) -> float:
        return (self.assets - 1) / 2

    @property
    def _std(self) -> float:
        return _tilted_std(self, 0.0)

    def _cumulants(self, s: Any) -> Any:
        """log E exp(s Y), where Y sums T centred logs of chi2(1) / chi2(n-1)."""
        numerator = special.loggamma(0.5 + s) - special.loggamma(0.5)
        denominator = special.loggamma(self._shape - s) - special.loggamma(self._shape)
        return self.nobs * (numerator + denominator + s * log_ratio_bias(self.assets))

    def _invert(self, z: float) -> tuple[float, float, float]:
        """The density, the lower tail and the upper tail at `z`."""
        if np.isnan(z):
            return np.nan, np.nan, np.nan
        z = min(max(z, -_FARTHEST), _FARTHEST)
        std, tilt, nodes, log_weights = _contour(self, round(z * _CONTOURS_PER_UNIT))
        terms = np.exp(log_weights - nodes * z * std)
        density, tail = std * terms.real.sum(), abs((terms / nodes).real.sum())
        return (density, 1 - tail, tail) if tilt > 0 else (density, tail, 1 - tail)


@lru_cache(maxsize=256)
def _tilted_std(distribution: SimilarityDistribution, tilt: float) -> float:
    trigammas = special.polygamma(1, [0.5 + tilt, distribution._shape - tilt])
    return float(np.sqrt(distribution.nobs * trigammas.sum()))


@lru_cache(maxsize=256)
def _contour(distribution: SimilarityDistribution, cell: int) -> tuple[float, float, Any, Any]:
    """Trapezoid nodes and log weights on the inversion contour, shared by z in one narrow cell."""
    std, shape = distribution._std, distribution._shape
    target = std * cell / _CONTOURS_PER_UNIT
    bias = log_ratio_bias(distribution.assets)

    def excess(s: float) -> float:
        return (
            distribution.nobs * (special.digamma(0.5 + s) - special.digamma(shape - s) + bias)
            - target
        )

    saddle = optimize.brentq(excess, -0.5 + 1e-9, shape - 1e-9)
    # The integrand of the tail probability has a pole at zero, which the contour must avoid.
    clearance = min(1 / std, 0.25)
    tilt = max(saddle, clearance) if cell >= 0 else min(saddle, -clearance)
    peak = distribution._cumulants(tilt)
    if peak - tilt * target < _LOG_UNDERFLOW:
        return std, tilt, np.empty(0, complex), np.empty(0, complex)

    # The rule's error is about exp(-2 pi strip / step), for a strip that holds no pole.
    width = 1 / _tilted_std(distribution, tilt)
    strip = min(min(abs(tilt), 0.5 + tilt, shape - tilt) * 0.75, 4 * width)
    step = 2 * np.pi * strip / 45
    limit = 8 * width
    while distribution._cumulants(tilt + 1j * limit).real - peak > _LOG_NEGLIGIBLE:
        limit *= 1.5
    nodes = tilt + 1j * np.arange(0, limit, step)
    log_weights = distribution._cumulants(nodes) + np.log(step / np.pi)
    log_weights[0] -= np.log(2)
    return std, tilt, nodes, log_weights


@lru_cache(maxsize=4096)
def _quantile(distribution: SimilarityDistribution, probability: float) -> float:
    if not 0 <= probability <= 1:
        raise ValueError(f"A probability must lie between 0 and 1; got {probability!r}.")
    if probability in (0, 1):
        return np.inf if probability else -np.inf

    def excess(z: float) -> float:
        _, below, above = distribution._invert(z)
        return below - probability if probability < 0.5 else 1 - probability - above

    low = high = float(special.ndtri(probability))
    step = 0.05
    while excess(low) > 0:
        low, step = low - step, step * 4
    while excess(high) <= 0:
        high, step = high + step, step * 4
    return float(optimize.brentq(excess, low, high, xtol=1e-12, maxiter=500))


def _elementwise(function: Callable[[float], float], points: ArrayLike) -> Any:
    values: Array = np.asarray(points, dtype=float)
    results = np.array([function(float(point)) for point in values.flat]).reshape(values.shape)
    return results if results.ndim else float(results)

"""The distribution of a Brownian motion's wick difference."""

from typing import Any

import numpy as np
from scipy import special, stats

from mgarch_sim.common.arrays import Array
from mgarch_sim.common.errors import invalid
from mgarch_sim.measures.candlestick.wick_theory import WICK_VARIANCE

_SERIES_TERMS = 500
# The density and the tail are zero in floating point from here on.
_FARTHEST = 100.0


def wick_distribution(*, volatility: float = 1.0) -> Any:
    """The distribution of the wick difference of a driftless Brownian motion (the paper's eq. 1).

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
        raise invalid("volatility", "be a positive number", volatility)
    return _WickDistribution(name="wick")(scale=volatility)


class _WickDistribution(stats.rv_continuous):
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
        tail = sum(
            _mixture_weight(k) * special.ndtr(-2 * k * size) for k in range(1, _SERIES_TERMS + 1)
        )
        edge = 2 * _SERIES_TERMS + 1
        tail += special.ndtr(-edge * size) / edge**2 - size * _density_tail(size) / 2
        return np.where(x < 0, tail, 1 - tail)

    def _sf(self, x: Array) -> Array:
        return self._cdf(-x)

    def _stats(self) -> tuple[float, float, float, None]:
        return 0.0, WICK_VARIANCE, 0.0, None

    def _rvs(self, size: Any = None, random_state: Any = None) -> Array:
        # The weights telescope: the components after the k-th have total weight 1 / (2k + 1)^2.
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

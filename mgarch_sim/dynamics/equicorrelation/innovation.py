"""The distribution of sums of similarity innovations, each log(chi2(1) / chi2(n-1)) centred."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from mgarch_sim.common.arrays import Array
from mgarch_sim.common.equicorrelation import log_ratio_bias

_GRID_POINTS = 2**13
_POINTS_PER_DEVIATION = 32
# A grid is kept until the sum has widened this much; it then still spans 32 deviations each way.
_GROWTH_PER_GRID = 4


def partial_sum_distributions(weights: Array, assets: int) -> Iterator[tuple[Array, Array]]:
    """The distributions of w[0] e[0], of w[0] e[0] + w[1] e[1], and so on, as points and masses.

    Each is found by inverting the product of characteristic functions with one FFT.
    """
    half = (assets - 1) / 2
    variance = special.polygamma(1, 0.5) + special.polygamma(1, half)
    deviations = np.sqrt(variance * np.cumsum(weights**2))

    def log_characteristic(t: Array) -> np.ndarray:
        log_gammas = special.loggamma(0.5 + 1j * t) + special.loggamma(half - 1j * t)
        constant = special.gammaln(0.5) + special.gammaln(half)
        return log_gammas - constant + 1j * t * log_ratio_bias(assets)

    grid_deviation, included = 0.0, 0
    for count, deviation in enumerate(deviations, start=1):
        if deviation < 1e-12:
            yield np.zeros(1), np.ones(1)
            continue
        if deviation > _GROWTH_PER_GRID * grid_deviation:
            grid_deviation, included = deviation, 0
            spacing = deviation / _POINTS_PER_DEVIATION
            points = spacing * (np.arange(_GRID_POINTS) - _GRID_POINTS // 2)
            frequencies = 2 * np.pi * np.fft.rfftfreq(_GRID_POINTS, spacing)
            log_product = np.zeros(len(frequencies), dtype=complex)
        for weight in weights[included:count]:
            log_product += log_characteristic(weight * frequencies[: len(log_product)])
            log_product = log_product[log_product.real > -40]
        included = count
        masses = np.fft.irfft(np.exp(log_product.conj()), _GRID_POINTS)
        yield points, np.maximum(np.fft.fftshift(masses), 0)


def quantiles(points: Array, masses: Array, probabilities: Array) -> Array:
    """Quantiles of a distribution from `partial_sum_distributions`."""
    return np.interp(probabilities, np.cumsum(masses) - masses / 2, points)

"""The covariance matrices that the three layers give, and their forecasts.

With D the diagonal of sigma, H = exp(sv) D (R + tilt m m') D, where tilt = exp(su - sv) - 1.
"""

from collections.abc import Iterator

import numpy as np

from mgarch_sim.common.arrays import Array
from mgarch_sim.covariance.cascade import scales
from mgarch_sim.covariance.cascade.correlation import mix_moments
from mgarch_sim.covariance.cascade.parameters import DECAYS, mixture
from mgarch_sim.covariance.cascade.state import State
from mgarch_sim.covariance.cascade.volatility import mix_sizes


class Outlook:
    """A batch of covariance matrices in parts: a row per day or per path."""

    def __init__(self, sigma: Array, shrunk: Array, totals: Array, log_scales: Array) -> None:
        self.sigma, self.shrunk, (self.su, self.sv) = sigma, shrunk, log_scales.T
        self.root = np.sqrt(totals.sum(axis=1))
        self.m = totals / self.root[:, None]
        self.tilt = np.expm1(self.su - self.sv)

    def volatilities(self) -> Array:
        return self.sigma * np.exp(self.sv / 2)[:, None] * self._deviations()

    def correlations(self) -> Array:
        matrices = self.m[:, :, None] * self.m[:, None, :]
        matrices *= self.tilt[:, None, None]
        matrices += self.shrunk
        deviations = self._deviations()
        matrices /= deviations[:, :, None] * deviations[:, None, :]
        matrices.reshape(len(matrices), -1)[:, :: self.m.shape[1] + 1] = 1.0
        return matrices

    def _deviations(self) -> Array:
        return np.sqrt(1 + self.tilt[:, None] * self.m**2)


def look(params: Array, state: State) -> Outlook:
    """The covariance of each path's next day."""
    sigma = mix_sizes(params, state.sizes)[0]
    matrices = mix_moments(params, state.moments, sigma.shape[1])
    return Outlook(sigma, *matrices, scales.log_scales(params, state.levels))


def look_ahead(params: Array, constants: Array, state: State) -> Iterator[Outlook]:
    """Steps 1, 2 and so on of one path, whose `state` takes in expectations in place of returns."""
    size, market, rest = constants
    rates = 1 - DECAYS[:, None]
    sizes, moments = state.sizes[0], state.moments[0]
    while True:
        yield (today := look(params, state))
        sizes += rates * (size * today.volatilities() - sizes)
        moments += rates * (mixture(params) @ moments - moments)
        shocks = market * np.exp(today.su / 2), rest * np.exp(today.sv / 2)
        scales.smooth(state.levels, scales.inputs(*shocks, np.zeros(1)), np.ones(1, bool))

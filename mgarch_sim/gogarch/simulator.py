"""Paths of a mix of independent factors. The noise is the factors' standardized residuals."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from mgarch_sim.common.arrays import Array
from mgarch_sim.copula.marginals import quantiles
from mgarch_sim.distributions.protocol import Distribution
from mgarch_sim.dynamics.correlations import Correlations
from mgarch_sim.engine.moments import Pair, pair_path
from mgarch_sim.engine.noise import Noise
from mgarch_sim.engine.simulator import Paths, Simulator
from mgarch_sim.gogarch.distribution import FactorCorrelations, mix

_NUMBERS_PER_BATCH = 2**21


@dataclass(eq=False)
class FactorSimulator(Simulator):
    mean: Array
    mixing: Array
    marginals: tuple[Distribution, ...]
    factors: Callable[[Array], tuple[Array, Array]]
    """From noise, paths by steps by factors, to the factors and their volatilities."""

    def __post_init__(self) -> None:
        self.size = 4 * len(self.mixing)

    def draw(self, rng: np.random.Generator, rows: int) -> Array:
        scores = rng.standard_normal((rows, len(self.marginals)))
        return quantiles(self.marginals, scores)

    def correlations(self, noise: Iterable[Array], paths: int) -> Iterator[Correlations]:
        # Margins simulate whole paths at once, so buffer the noise. Volatilities reuse the buffer.
        days = [*map(np.array, noise), np.zeros((paths, len(self.mixing)))]
        batch = max(1, _NUMBERS_PER_BATCH // (len(days) * len(self.mixing)))
        for first in range(0, paths, batch):
            parts = [day[first : first + batch] for day in days]
            volatility = self.factors(np.stack(parts, axis=1))[1]
            for step, part in enumerate(parts):
                part[:] = volatility[:, step]
        return (FactorCorrelations(self.mixing, day) for day in days)

    def run(
        self,
        noise: Noise,
        regressors: Array | None = None,
        signals: Array | None = None,
        absent: Array | None = None,
        pair: Pair = None,
    ) -> Paths:
        """The model takes no regressors, signals or gaps."""
        shocks = noise.values.swapaxes(0, 1)
        factors, factor_volatility = self.factors(shocks)
        mixed = FactorCorrelations(self.mixing, factor_volatility.reshape(-1, len(self.mixing)))
        volatility = mixed.volatility.reshape(shocks.shape)
        z = mix(self.mixing, factor_volatility * shocks) / volatility
        index = pair_path(mixed, pair).reshape(shocks.shape[:2])
        return Paths(self.mean + mix(self.mixing, factors), volatility, z, index)

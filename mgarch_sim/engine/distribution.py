"""The joint law of a day's returns, given their moments."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy import special

from mgarch_sim.common.arrays import Array
from mgarch_sim.dynamics.density import log_density
from mgarch_sim.dynamics.sample import Sample
from mgarch_sim.engine.moments import Moments, pair_path


class JointDistribution(ABC):
    """Methods return a value for each row of `block`. Losses are positive, and net of the mean."""

    @property
    @abstractmethod
    def name(self) -> str: ...

    @abstractmethod
    def log_density(self, block: Moments, returns: Array) -> Array:
        """The log density of the returns of the assets that each row has."""

    @abstractmethod
    def tail_losses(self, block: Moments, weights: Array, tail: float) -> tuple[Array, Array]:
        """The quantile and the tail mean of a portfolio's loss, for a row of weights per day."""

    @abstractmethod
    def conditional_loss(
        self, block: Moments, asset: int, other: int, given: float, tail: float
    ) -> Array:
        """The quantile of an asset's loss when the other's return is at its quantile `given`."""


@dataclass(frozen=True)
class Elliptical(JointDistribution):
    """The Student-t of unit variance, or for an infinite `nu` the Gaussian."""

    nu: float

    @property
    def name(self) -> str:
        return "Normal" if math.isinf(self.nu) else "Student-t"

    def log_density(self, block: Moments, returns: Array) -> Array:
        sample = Sample(block.standardize(returns))
        seen = ~np.isnan(sample.z)
        density = log_density(block.correlations.distance(sample), seen.sum(axis=1), self.nu)
        return density - np.log(np.where(seen, block.volatility, 1.0)).sum(axis=1)

    def tail_losses(self, block: Moments, weights: Array, tail: float) -> tuple[Array, Array]:
        nu, quantile = self.nu, -_quantile(self.nu, tail)
        if math.isinf(nu):
            beyond = math.exp(-(quantile**2) / 2) / math.sqrt(2 * math.pi) / tail
        else:
            height = (1 + quantile**2 / nu) ** (-(nu + 1) / 2) / special.beta(0.5, nu / 2)
            beyond = height / math.sqrt(nu) * (nu + quantile**2) / ((nu - 1) * tail)
        scale = math.sqrt(1 - 2 / nu) * block.portfolio_volatility(weights)
        return quantile * scale, beyond * scale

    def conditional_loss(
        self, block: Moments, asset: int, other: int, given: float, tail: float
    ) -> Array:
        rho = pair_path(block.correlations, (asset, other))
        scale = math.sqrt(1 - 2 / self.nu) * block.volatility[:, asset]
        return -scale * conditional_quantile(rho, self.nu, given, tail)


def conditional_quantile(rho: Array, nu: float, given: float, tail: float) -> Array:
    """In a standard bivariate t, one variable's quantile when the other is at its own `given`."""
    other = _quantile(nu, given)
    # Given one of the two, the other is a t with one more degree of freedom, wider in the tails.
    widening = (1 + other**2 / nu) / (1 + 1 / nu)
    return rho * other + np.sqrt((1 - rho**2) * widening) * _quantile(nu + 1, tail)


def _quantile(nu: float, level: float) -> float:
    return float(special.ndtri(level) if math.isinf(nu) else special.stdtrit(nu, level))

"""The joint distribution of a day's returns, given their moments."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from mgarch_sim.common.arrays import Array
from mgarch_sim.distributions.multivariate import (
    conditional_quantile,
    log_density,
    tail_multipliers,
)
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
        """A portfolio's value at risk and expected shortfall, for a row of weights per day."""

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
        value_at_risk, shortfall = tail_multipliers(self.nu, tail)
        volatility = block.portfolio_volatility(weights)
        return value_at_risk * volatility, shortfall * volatility

    def conditional_loss(
        self, block: Moments, asset: int, other: int, given: float, tail: float
    ) -> Array:
        rho = pair_path(block.correlations, (asset, other))
        return -block.volatility[:, asset] * conditional_quantile(rho, self.nu, given, tail)

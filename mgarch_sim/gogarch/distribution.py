"""The correlations and the joint distribution of a mix of independent factors."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mgarch_sim.common.arrays import Array
from mgarch_sim.common.errors import DataError
from mgarch_sim.common.messages import call
from mgarch_sim.copula.distribution import Copula
from mgarch_sim.copula.marginals import log_densities
from mgarch_sim.distributions.protocol import Distribution
from mgarch_sim.dynamics.correlations import Correlations, RepeatedCorrelation, unit_diagonal
from mgarch_sim.engine.distribution import JointDistribution
from mgarch_sim.engine.moments import Moments


class FactorCorrelations(Correlations):
    """The correlations of A diag(h) A', for a row of the factors' volatilities per matrix."""

    def __init__(self, mixing: Array, factor_volatility: Array) -> None:
        self.mixing, self.variances, self.assets = mixing, factor_volatility**2, len(mixing)
        self.volatility = np.sqrt(mix(mixing**2, self.variances))

    def mean(self) -> Array:
        total = np.sum(self.variances * mix(self.mixing.T, 1 / self.volatility) ** 2, axis=1)
        return (total - self.assets) / (self.assets * (self.assets - 1))

    def pair(self, first: int, second: int) -> Array:
        covariance = np.sum(self.variances * (self.mixing[first] * self.mixing[second]), axis=1)
        return covariance / (self.volatility[:, first] * self.volatility[:, second])

    def dense(self) -> Array:
        roots = self.mixing * np.sqrt(self.variances)[:, None]
        return unit_diagonal(roots @ roots.mT)


@dataclass(frozen=True, eq=False)
class IndependentFactors(JointDistribution):
    """For factors that are not all normal. Their variances are recovered from each day's H."""

    mixing: Array
    marginals: tuple[Distribution, ...]

    @property
    def name(self) -> str:
        return "Independent factors"

    def log_density(self, block: Moments, returns: Array) -> Array:
        volatility = self._factor_volatility(block)
        z = mix(self._unmixing, returns - block.mean) / volatility
        factors = log_densities(self.marginals, z) - np.log(volatility)
        return factors.sum(axis=1) - np.linalg.slogdet(self.mixing)[1]

    def tail_losses(self, block: Moments, weights: Array, tail: float) -> tuple[Array, Array]:
        volatility = self._factor_volatility(block)
        days, assets = volatility.shape
        identity = RepeatedCorrelation(np.eye(assets), days, assets)
        factors = Moments(block.rows, np.zeros((days, assets)), volatility, identity)
        exposures = mix(self.mixing.T, np.broadcast_to(weights, (days, assets)))
        return self._independence.tail_losses(factors, exposures, tail)

    def conditional_loss(
        self, block: Moments, asset: int, other: int, given: float, tail: float
    ) -> Array:
        raise DataError(
            "GOGARCH gives no covar unless its factors are normal. Leave dist out of its margin, "
            "or use " + call("CopulaDCC") + "."
        )

    def _factor_volatility(self, block: Moments) -> Array:
        return np.sqrt(np.sum(self._unmixing @ block.covariances() * self._unmixing, axis=2))

    @cached_property
    def _unmixing(self) -> Array:
        return np.linalg.inv(self.mixing)

    @cached_property
    def _independence(self) -> Copula:
        return Copula(self.marginals, np.inf)


def mix(matrix: Array, rows: Array) -> Array:
    """`matrix` times each row. BLAS would let a row's rounding depend on its neighbours."""
    return np.einsum("ij,...j->...i", np.ascontiguousarray(matrix), np.ascontiguousarray(rows))

"""The joint distribution of returns whose standardized residuals are joined by a copula."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mgarch_sim.common.arrays import Array
from mgarch_sim.common.parallel import single_threaded_blas
from mgarch_sim.copula.marginals import log_densities, normal_scores, quantiles
from mgarch_sim.copula.tails import TailSampler
from mgarch_sim.distributions.multivariate import conditional_quantile, log_density
from mgarch_sim.distributions.protocol import Distribution
from mgarch_sim.distributions.student import student_or_normal
from mgarch_sim.dynamics.sample import Sample
from mgarch_sim.engine.distribution import Elliptical, JointDistribution
from mgarch_sim.engine.moments import Moments, pair_path


@dataclass(frozen=True)
class Copula(JointDistribution):
    """A Student-t copula, or for an infinite `nu` a Gaussian one.

    Its variables are x = G^-1(F(z)), where F is the marginal CDF of a standardized residual z, and
    G is the CDF of the unit-variance t. They are jointly t, with the model's correlations.
    """

    marginals: tuple[Distribution, ...]
    nu: float
    order: tuple[int, ...] = ()
    """The order in which the assets take their draws, if not that of the columns."""

    @property
    def name(self) -> str:
        return "Gaussian copula" if math.isinf(self.nu) else "Student-t copula"

    def to_variables(self, z: Array) -> Array:
        return self._student.quantile(normal_scores(self.marginals, z))

    def to_residuals(self, variables: Array) -> Array:
        return quantiles(self.marginals, self._student.normal_score(variables))

    def log_density(self, block: Moments, returns: Array) -> Array:
        z = block.standardize(returns)
        x, seen = self.to_variables(z), ~np.isnan(z)
        joint = log_density(block.correlations.distance(Sample(x)), seen.sum(axis=1), self.nu)
        own = log_densities(self.marginals, z) - np.log(block.volatility)
        return joint + np.where(seen, own - self._student.log_density(x), 0.0).sum(axis=1)

    def tail_losses(self, block: Moments, weights: Array, tail: float) -> tuple[Array, Array]:
        if all(marginal == self._student for marginal in self.marginals):
            return Elliptical(self.nu).tail_losses(block, weights, tail)
        order = np.array(self.order or range(len(self.marginals)))
        exposures = np.where(weights == 0, 0.0, weights * block.volatility)[:, order]
        matrices = block.correlations.dense()[:, order[:, None], order]
        losses = np.full((2, len(exposures)), np.nan)
        with single_threaded_blas():
            for day in np.flatnonzero(np.isfinite(exposures).all(axis=1)):
                losses[:, day] = self._sampler.losses(matrices[day], exposures[day], tail)
        return losses[0], losses[1]

    def conditional_loss(
        self, block: Moments, asset: int, other: int, given: float, tail: float
    ) -> Array:
        rho = pair_path(block.correlations, (asset, other))
        x = conditional_quantile(rho, self.nu, given, tail)
        return -block.volatility[:, asset] * self.marginals[asset].quantile(
            self._student.normal_score(x)
        )

    @property
    def _student(self) -> Distribution:
        return student_or_normal(self.nu)

    @cached_property
    def _sampler(self) -> TailSampler:
        ordered = tuple(self.marginals[asset] for asset in self.order) or self.marginals
        return TailSampler(Copula(ordered, self.nu).to_residuals, self.nu, len(ordered))

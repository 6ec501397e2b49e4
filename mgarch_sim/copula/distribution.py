"""The joint law of returns whose residuals a copula joins."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mgarch_sim.common.arrays import Array
from mgarch_sim.common.parallel import single_threaded_blas
from mgarch_sim.dynamics.density import log_density
from mgarch_sim.dynamics.sample import Sample
from mgarch_sim.engine.copula.shapes import Shape, log_densities, scores_of
from mgarch_sim.engine.copula.tails import TailSampler
from mgarch_sim.engine.laws import Elliptical, JointDistribution, conditional_quantile
from mgarch_sim.engine.moments import Moments, pair_path


@dataclass(frozen=True)
class Copula(JointDistribution):
    """The copula's variables are jointly Student-t of unit variance, with a block's correlations.

    Each has the same probability as its asset's residual. An infinite `nu` makes them Gaussian.
    """

    shapes: tuple[Shape, ...]
    nu: float

    @property
    def name(self) -> str:
        return "Gaussian copula" if math.isinf(self.nu) else "Student-t copula"

    def to_variables(self, z: Array) -> Array:
        return self._own.quantile(scores_of(self.shapes, z))

    def to_residuals(self, variables: Array) -> Array:
        scores = np.moveaxis(self._own.score(variables), -1, 0)
        return np.stack(list(map(Shape.quantile, self.shapes, scores)), axis=-1)

    def log_density(self, block: Moments, returns: Array) -> Array:
        z = block.standardize(returns)
        x, seen = self.to_variables(z), ~np.isnan(z)
        joint = log_density(block.correlations.distance(Sample(x)), seen.sum(axis=1), self.nu)
        alone = log_densities(self.shapes, z) - self._own.log_density(x) - np.log(block.volatility)
        return joint + np.where(seen, alone, 0.0).sum(axis=1)

    def tail_losses(self, block: Moments, weights: Array, tail: float) -> tuple[Array, Array]:
        if all(shape == self._own for shape in self.shapes):
            return Elliptical(self.nu).tail_losses(block, weights, tail)
        exposures = np.where(weights == 0, 0.0, weights * block.volatility)
        losses, matrices = np.full((2, len(exposures)), np.nan), block.correlations.dense()
        with single_threaded_blas():
            for day in np.flatnonzero(np.isfinite(exposures).all(axis=1)):
                losses[:, day] = self._sampler.losses(matrices[day], exposures[day], tail)
        return losses[0], losses[1]

    def conditional_loss(
        self, block: Moments, asset: int, other: int, given: float, tail: float
    ) -> Array:
        rho = pair_path(block.correlations, (asset, other))
        x = math.sqrt(1 - 2 / self.nu) * conditional_quantile(rho, self.nu, given, tail)
        return -block.volatility[:, asset] * self.shapes[asset].quantile(self._own.score(x))

    @property
    def _own(self) -> Shape:
        return Shape.student(self.nu)

    @cached_property
    def _sampler(self) -> TailSampler:
        return TailSampler(self.to_residuals, self.nu, len(self.shapes))

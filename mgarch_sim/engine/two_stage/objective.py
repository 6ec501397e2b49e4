"""The second stage's log-likelihood, as the optimizer and the standard errors need it."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mgarch_sim.common.arrays import Array
from mgarch_sim.dynamics.protocol import CorrelationRecursion, Likelihood, Targets
from mgarch_sim.dynamics.sample import Sample
from mgarch_sim.margins.collection import Margins
from mgarch_sim.margins.sensitivity import Sensitivity


@dataclass(eq=False)
class Objective:
    """A recursion's likelihood of residuals. Under a copula, those residuals change with nu."""

    recursion: CorrelationRecursion
    residuals: Sample
    workers: int = 1
    frozen: Targets | None = None
    """The targets, once they are estimated."""

    def sample(self, nu: float) -> Sample:
        """The residuals that drive the recursion."""
        return self.residuals

    def targets(self, nu: float) -> Targets:
        return self._targets

    def fitted_targets(self, params: Array, nu: float) -> Targets:
        """The targets, with those that depend on the parameters computed at these."""
        targets, sample = self.targets(nu), self.sample(nu)
        with np.errstate(all="ignore"):
            process = self.recursion.process(params, targets, sample.assets)
            return targets | process.fitted_targets(sample, nu)

    def first_nu(self) -> float:
        """The starting value of nu."""
        return 8.0

    def neighbours(self, nu: float) -> tuple[float, ...]:
        """If the targets change with nu, two values around it for a central difference."""
        return ()

    def likelihood(self, params: Array, nu: float, gradient: bool = False) -> Likelihood:
        process = self.recursion.process(params, self.targets(nu), self.residuals.assets)
        return process.likelihood(self.sample(nu), nu, gradient=gradient, workers=self.workers)

    def sensitivities(self, margins: Margins) -> Iterator[tuple[Array, Sensitivity]]:
        """For each asset, its observed rows, and its margin's influence function and Jacobian."""
        return margins.sensitivities(margins.hold_back + len(self.residuals))

    @cached_property
    def _targets(self) -> Targets:
        return self.recursion.targets(self.residuals) if self.frozen is None else self.frozen

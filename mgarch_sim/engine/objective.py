"""What the second stage maximizes, as its search and its standard errors see it."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

from mgarch_sim.common.arrays import Array
from mgarch_sim.dynamics.protocol import CorrelationRecursion, Likelihood, Targets
from mgarch_sim.dynamics.sample import Sample
from mgarch_sim.margins.collection import Margins
from mgarch_sim.margins.sensitivity import Sensitivity


@dataclass(eq=False)
class Objective:
    """A recursion's likelihood of residuals. Under a copula, what drives it changes with nu."""

    recursion: CorrelationRecursion
    residuals: Sample
    workers: int = 1
    frozen: Targets | None = None
    """The targets, once they are estimated."""

    def sample(self, nu: float) -> Sample:
        """What drives the recursion."""
        return self.residuals

    def targets(self, nu: float) -> Targets:
        return self._targets

    def first_nu(self) -> float:
        """Where the search starts."""
        return 8.0

    def neighbours(self, nu: float) -> tuple[float, ...]:
        """If the targets change with nu, a value on each side over which to measure that."""
        return ()

    def likelihood(self, params: Array, nu: float, gradient: bool = False) -> Likelihood:
        process = self.recursion.process(params, self.targets(nu), self.residuals.assets)
        return process.likelihood(self.sample(nu), nu, gradient=gradient, workers=self.workers)

    def sensitivities(self, margins: Margins) -> Iterator[tuple[Array, Sensitivity]]:
        """For each asset, the rows with a residual, and how its margin's errors reach those."""
        return margins.sensitivities(margins.hold_back + len(self.residuals))

    @cached_property
    def _targets(self) -> Targets:
        return self.recursion.targets(self.residuals) if self.frozen is None else self.frozen

"""What all recursions of one equicorrelation rho share.

They move the log ratio of the two eigenvalues, log((1 + (n-1) rho) / (1 - rho)). That is n phi in
Archakov's notation, and any value of it gives a valid correlation matrix.
"""

from abc import abstractmethod
from collections.abc import Iterator
from functools import partial

import numpy as np

from mgarch_sim.common.arrays import Array
from mgarch_sim.dynamics.correlations import (
    LOG_RATIO_LIMIT,
    Equicorrelations,
    equicorrelated_likelihood,
    from_log_ratio,
)
from mgarch_sim.dynamics.protocol import (
    CorrelationProcess,
    CorrelationRecursion,
    Likelihood,
    Targets,
)
from mgarch_sim.dynamics.sample import Sample

Adjoint = tuple[Array, Array, Array]
"""Derivatives through the recursion: in its parameters, and in each day's scaled sum and v."""


class EquicorrelationRecursion(CorrelationRecursion):
    """A recursion in each day's u and v. It allows missing returns, and can run within groups."""

    allows_missing = True
    level_name: str
    """The parameter that differs by group in a block model."""

    @abstractmethod
    def process(self, params: Array, targets: Targets, assets: int) -> "EquicorrelationProcess": ...

    def group_scales(self, share: float) -> Array:
        """Factors from the model's parameters to those of a group with this share of the assets."""
        return np.ones(len(self.names))


class EquicorrelationProcess(CorrelationProcess):
    """The first entry of the state is the log ratio. The cost of a day does not grow with n."""

    @abstractmethod
    def advance(self, before: Array, after: Array, sample: Sample, simulated: bool = False) -> None:
        """Fill each row of `after`, in order, from the same row of `before` and of `sample`.

        If the residuals are `simulated`, a model may apply a bias correction from its sample.
        """

    @abstractmethod
    def adjoint(self, states: Array, sample: Sample, d_log_ratio: Array) -> Adjoint:
        """Differentiate the recursion in reverse mode, given each day's direct derivative."""

    def path(self, sample: Sample, start: Array) -> Array:
        states = np.empty((len(sample) + 1, len(start)))
        states[0] = start
        self.advance(states[:-1], states[1:], sample)
        return states

    def states(self, sample: Sample, start: Array) -> Iterator[Array]:
        yield self.path(sample, start)

    def step(self, states: Array, z: Array, signals: Array | None = None) -> Array:
        after = np.empty(states.shape)
        self.advance(np.array(states), after, Sample.of_paths(z, signals), simulated=True)
        return after

    def correlations(self, states: Array) -> Equicorrelations:
        return Equicorrelations(from_log_ratio(states[:, 0], self.assets), self.assets)

    def likelihood(
        self, sample: Sample, nu: float, *, gradient: bool = False, workers: int = 1
    ) -> Likelihood:
        states = self.path(sample, self.start)
        rho = self.correlations(states[:-1]).rho
        daily, d_rho, d_sum, d_v, d_nu = equicorrelated_likelihood(rho, sample.sums, nu)
        if not gradient:
            return Likelihood(daily)
        d_log_ratio = d_rho * self.rho_derivative(states[:-1], rho)
        d_params, later_d_sum, later_d_v = self.adjoint(states, sample, d_log_ratio)
        by_asset = partial(sample.residual_gradient, d_sum + later_d_sum, d_v + later_d_v)
        return Likelihood(daily, d_params, d_nu, by_asset)

    def rho_derivative(self, states: Array, rho: Array) -> Array:
        """The derivative of rho in the log ratio: 0 where the log ratio is clipped."""
        inside = np.abs(states[:, 0]) <= LOG_RATIO_LIMIT
        return inside * (1 - rho) * (1 + (self.assets - 1) * rho) / self.assets

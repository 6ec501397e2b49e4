"""The common part of recursions that move one number, the equicorrelation index."""

from abc import abstractmethod
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from mgarch_sim.common.arrays import Array
from mgarch_sim.dynamics.correlations import (
    LOG_RATIO_LIMIT,
    Equicorrelations,
    equicorrelated_density,
    equicorrelated_slopes,
    from_log_ratio,
)
from mgarch_sim.dynamics.protocol import CorrelationProcess, Likelihood
from mgarch_sim.dynamics.sample import Sample


class Adjoint(NamedTuple):
    """Derivatives that pass through the recursion: for its parameters, and for each day's sums."""

    params: Array
    common: Array
    spread: Array


class IndexProcess(CorrelationProcess):
    """The first entry of the state is n phi. The cost of a day does not grow with n."""

    @abstractmethod
    def advance(self, before: Array, after: Array, sample: Sample, simulated: bool = False) -> None:
        """Fill each row of `after`, in order, from the same row of `before` and of `sample`.

        A model may adjust `simulated` residuals toward what it saw of real ones.
        """

    @abstractmethod
    def reverse(self, states: Array, sample: Sample, d_log_ratio: Array) -> Adjoint:
        """Carry the derivatives with respect to each day's n phi back through the recursion."""

    def path(self, sample: Sample, start: Array) -> Array:
        states = np.empty((len(sample) + 1, len(start)))
        states[0] = start
        self.advance(states[:-1], states[1:], sample)
        return states

    def states(self, sample: Sample, start: Array) -> Iterator[Array]:
        yield self.path(sample, start)

    def step(self, states: Array, z: Array) -> Array:
        after = np.empty(states.shape)
        self.advance(np.array(states), after, Sample(z), simulated=True)
        return after

    def correlations(self, states: Array) -> Equicorrelations:
        return Equicorrelations(from_log_ratio(states[:, 0], self.assets), self.assets)

    def likelihood(
        self, sample: Sample, nu: float, *, gradient: bool = False, workers: int = 1
    ) -> Likelihood:
        states = self.path(sample, self.start)
        rho = self.correlations(states[:-1]).rho
        daily = equicorrelated_density(rho, sample.sums, nu)
        if not gradient:
            return Likelihood(daily)
        direct = equicorrelated_slopes(rho, sample.sums, nu)
        rho_slope = (1 - rho) * (1 + (self.assets - 1) * rho) / self.assets
        rho_slope[np.abs(states[:-1, 0]) > LOG_RATIO_LIMIT] = 0
        carried = self.reverse(states, sample, direct.rho * rho_slope)
        d_residuals = partial(
            sample.pull_back, direct.common + carried.common, direct.spread + carried.spread
        )
        return Likelihood(daily, carried.params, direct.nu, d_residuals)

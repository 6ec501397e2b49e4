"""Simulating future days: the interface, and its implementation for any recursion."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mgarch_sim.common.arrays import Array, IntArray
from mgarch_sim.common.errors import DataError
from mgarch_sim.common.matrices import symmetric_power
from mgarch_sim.common.messages import call
from mgarch_sim.distributions.multivariate import draw_noise
from mgarch_sim.dynamics.correlations import Correlations
from mgarch_sim.engine.moments import Pair, pair_path
from mgarch_sim.engine.noise import Noise, correlate


class Paths(NamedTuple):
    """Simulated days: paths by steps by assets, and paths by steps for the index."""

    returns: Array
    volatility: Array
    std_resid: Array
    equicorrelation: Array


class Simulator(ABC):
    """Paths that continue from one state, driven by uncorrelated noise of unit variance."""

    size: int
    """About how many numbers one path holds on one day."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, rows: int) -> Array:
        """Noise from the fitted distribution: rows by assets."""

    @abstractmethod
    def correlations(self, noise: Iterable[Array], paths: int) -> Iterator[Correlations]:
        """The first day's correlations, then the next after each day's noise (NaN if absent)."""

    @abstractmethod
    def run(
        self,
        noise: Noise,
        regressors: Array | None = None,
        signals: Array | None = None,
        absent: Array | None = None,
        pair: Pair = None,
    ) -> Paths:
        """Simulate from `noise`, which is steps by paths by assets.

        The other arguments have a row per step. Signals default to their means. An asset that is
        `absent` on a step is NaN there, and enters neither the recursion nor the index.
        A `pair`'s correlation takes the place of the index.
        """


@dataclass(eq=False)
class RecursionSimulator(Simulator):
    """Steps a covariance recursion forward. A correlation recursion has unit volatilities."""

    start: Array
    nu: float
    order: IntArray
    """The order in which the assets take their draws."""
    covariances: Callable[[Array], tuple[Any, Correlations]]
    """From states to volatilities and correlations."""
    step: Callable[..., Array]
    """From states, the day's errors and any signals to the next states."""
    to_returns: Callable[[Array, Array, Array | None], tuple[Array, Array, Array]]
    """From the recursion's volatilities and residuals, and regressors, to the tables of `Paths`."""

    def __post_init__(self) -> None:
        self.size = len(self.start) + len(self.order)

    def draw(self, rng: np.random.Generator, rows: int) -> Array:
        noise = draw_noise(rng, rows, len(self.order), self.nu)
        return noise.take(np.argsort(self.order), axis=1)

    def correlations(self, noise: Iterable[Array], paths: int) -> Iterator[Correlations]:
        states = np.tile(self.start, (paths, 1))
        volatility, today = self.covariances(states)
        yield today
        for day in noise:
            states = self.step(states, volatility * self._correlate(today, day))
            volatility, today = self.covariances(states)
            yield today

    def run(
        self,
        noise: Noise,
        regressors: Array | None = None,
        signals: Array | None = None,
        absent: Array | None = None,
        pair: Pair = None,
    ) -> Paths:
        steps, paths, assets = noise.values.shape
        (volatility, z), index = np.empty((2, paths, steps, assets)), np.empty((paths, steps))
        states, root = np.tile(self.start, (paths, 1)), None
        absent = absent if absent is not None and absent.any() else None
        first = self.covariances(self.start[None])[1]
        if noise.excess is not None and not first.is_block_equicorrelated:
            root = symmetric_power(first.dense()[0], 0.5)
        for step, day in enumerate(noise.values):
            volatility[:, step], today = self.covariances(states)
            z[:, step] = self._correlate(today, day, root)
            if noise.excess is not None:
                # Give each asset back the part of its residual that was winsorized away.
                z[:, step] += noise.excess[step]
            errors = volatility[:, step] * z[:, step]
            if absent is not None:
                errors[:, absent[step]] = np.nan
            index[:, step] = pair_path(today, pair, None if absent is None else ~absent[step])
            states = self.step(states, errors, *(() if signals is None else [signals[step]]))
        tables = self.to_returns(volatility, z, regressors)
        if absent is not None:
            for table in tables:
                table[:, absent] = np.nan
        return Paths(*tables, index)

    def _correlate(self, today: Correlations, noise: Array, root: Array | None = None) -> Array:
        try:
            return correlate(today, noise, self.order, root)
        except np.linalg.LinAlgError:
            raise DataError(
                "A simulated covariance matrix has lost its inverse, as that of a moving average "
                "does when it feeds on its own returns. Simulate fewer days, or use "
                + call("CascadeCovariance")
                + "."
            ) from None

"""What a correlation recursion supplies. All of `model` is written against these two classes.

A `CorrelationRecursion` holds a model's options and says how to estimate it. Given parameters and
targets it yields a `CorrelationProcess`, which filters, evaluates the likelihood and steps forward.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from mgarch_sim.common.arrays import Array
from mgarch_sim.dynamics.correlations import Correlations
from mgarch_sim.dynamics.sample import Sample

Targets = dict[str, Any]
"""Numbers and arrays taken from the estimation sample. They are saved with a model, by name."""

PERSISTENCE_CAP = 1 - 1e-6
LONGEST_MEMORY = 12.0


class SearchSpace(NamedTuple):
    """Box-bounded coordinates, each named after a parameter, that cover the admissible region."""

    bounds: dict[str, tuple[float, float]]
    starts: list[dict[str, float]]
    """A coordinate that a start leaves out is 0."""
    to_params: Callable[[dict[str, Any]], dict[str, Any]]
    """Must accept complex numbers, by which it is differentiated exactly."""


class Constraint(NamedTuple):
    """The parameters named are at least 0, and their weighted sum is at most `cap`."""

    weights: dict[str, float]
    cap: float
    drivers: tuple[str, ...] = ()
    """If all of these are 0, nothing moves, and no parameter of the recursion is identified."""
    ceilings: tuple[tuple[tuple[str, ...], float], ...] = ()
    """Groups of parameters whose sum the search holds below a limit of its own."""


class Likelihood(NamedTuple):
    """The objective of the second stage, and its derivatives if they were asked for."""

    daily: Array
    gradient: Array = np.empty(0)
    d_nu: float = 0.0
    d_residuals: Callable[[int], Array] = np.empty
    """Maps an asset's position to the derivative of the total with respect to its residuals."""


class CorrelationRecursion(ABC):
    """A family of correlation dynamics, with its options chosen."""

    takes_gaps = False

    @property
    @abstractmethod
    def names(self) -> tuple[str, ...]:
        """The parameters, in the order of every parameter vector."""

    @property
    def signal_names(self) -> tuple[str, ...]:
        """The exogenous series that `Sample.signals` must hold."""
        return ()

    @property
    def is_composite(self) -> bool:
        """Whether the objective is a stand-in for the likelihood."""
        return False

    @abstractmethod
    def targets(self, sample: Sample) -> Targets:
        """The targets and starting states."""

    @abstractmethod
    def search_space(self, targets: Targets, assets: int) -> SearchSpace: ...

    @abstractmethod
    def constraint(self, targets: Targets) -> Constraint: ...

    @abstractmethod
    def process(self, params: Array, targets: Targets, assets: int) -> "CorrelationProcess": ...

    def check_shape(self, days: int, assets: int) -> None:  # noqa: B027
        """Raise a DataError if a panel of this shape cannot be fitted."""

    def nested(self) -> "CorrelationRecursion | None":
        """A simpler model whose optimum is a start, so that this one never fits worse."""
        return None

    def count_targets(self, assets: int) -> int:
        """How many estimated targets the information criteria charge for."""
        return 0

    def simulation_targets(
        self, params: Mapping[str, float], correlation: Correlations, draws: Callable[..., Sample]
    ) -> Targets:
        """Targets for a user's parameters. `draws(correlation)` is a long constant sample."""
        return self.targets(draws(correlation))


class CorrelationProcess(ABC):
    """A recursion at fixed parameters and targets. Its state on a day is a vector."""

    assets: int
    start: Array

    @abstractmethod
    def likelihood(
        self, sample: Sample, nu: float, *, gradient: bool = False, workers: int = 1
    ) -> Likelihood:
        """Filter the estimation sample and evaluate it."""

    @abstractmethod
    def states(self, sample: Sample, start: Array) -> Iterator[Array]:
        """Blocks of states, one row for each day of `sample` and a last for the day after."""

    @abstractmethod
    def step(self, states: Array, z: Array) -> Array:
        """The next state of each simulated path. Exogenous signals sit at their means."""

    @abstractmethod
    def correlations(self, states: Array) -> Correlations: ...

    def index_path(self, sample: Sample, workers: int = 1) -> Array | None:
        """An equicorrelation on all days from `start`, if it comes quicker than by `states`."""
        return None

    def fitted_targets(self, sample: Sample, nu: float) -> Targets:
        """Targets that depend on the parameters, to be frozen once those are estimated."""
        return {}

    def point_forecasts(self, state: Array) -> Iterator[Correlations] | None:
        """The forecasts for steps 1, 2 and so on without end, given the state of step 1.

        Without them the mean of the index stands in, which suits only an equicorrelation model.
        """
        return None

    def exact_forecast(self, state: Array, horizon: int, level: float, active: int) -> Array | None:
        """Mean, lower and upper equicorrelation by step, if their law is known."""
        return None

    def remarks(self, sample: Sample) -> list[str]:
        """Lines for the summary."""
        return []


def decay_from(memory: Any) -> Any:
    """A decay rate from the search coordinate -log(1 - rate), in which curvature is even."""
    return PERSISTENCE_CAP * (1 - np.exp(-memory))


def share_out(total: Any, shares: list[Any]) -> list[Any]:
    """Give each share, in [0, 1], its part of what is left of `total`; the rest comes first."""
    parts = []
    for share in shares:
        parts.append(total * share)
        total = total * (1 - share)
    return [total, *parts]

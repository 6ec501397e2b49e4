"""What a correlation recursion supplies. The two-stage engine is written against these classes.

A `CorrelationRecursion` is the model's specification: its options, parameters and constraints. A
`CorrelationProcess` is its filter at fixed parameters, which also evaluates and simulates.
Throughout, `d_x` is the derivative of the total log-likelihood with respect to x.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from mgarch_sim.common.arrays import Array
from mgarch_sim.dynamics.correlations import Correlations
from mgarch_sim.dynamics.sample import Sample
from mgarch_sim.estimation.constraints import Constraint, active_constraints, nonnegative

Targets = dict[str, Any]
"""Moments of the estimation sample, as in variance targeting. They are saved by name."""
ResidualGradient = Callable[[int], Array]
"""Maps an asset's position to the derivative with respect to each of its residuals."""

PERSISTENCE_CAP = 1 - 1e-6
MAX_DECAY_COORDINATE = 12.0
"""The optimizer's upper bound on -log(1 - b), for a decay rate b."""


class SearchSpace(NamedTuple):
    """Box-bounded coordinates, each named after a parameter, that cover the admissible region."""

    bounds: dict[str, tuple[float, float]]
    starts: list[dict[str, float]]
    """A coordinate that a start leaves out is 0."""
    to_params: Callable[[dict[str, Any]], dict[str, Any]]
    """Must accept complex numbers, since it is differentiated by the complex step."""


class Likelihood(NamedTuple):
    """The second stage's daily log-likelihoods, and their derivatives if requested."""

    daily: Array
    gradient: Array = np.empty(0)
    d_nu: float = 0.0
    d_residuals: ResidualGradient = np.empty


class CorrelationRecursion(ABC):
    """A family of correlation dynamics, with its options chosen."""

    allows_missing = False
    signals: tuple[str, ...] = ()
    """The exogenous series that `Sample.signals` must hold."""
    caveat = ""
    """A clause for the description of the standard errors, if treating targets as known matters."""

    @property
    @abstractmethod
    def names(self) -> tuple[str, ...]:
        """The parameters, in the order of every parameter vector."""

    @property
    def signal_coefficients(self) -> list[str]:
        """The coefficients of the signals. They come last in `names`."""
        return [f"delta[{name}]" for name in self.signals]

    @property
    def is_composite(self) -> bool:
        """Whether the objective is a composite likelihood of pairs."""
        return False

    @abstractmethod
    def targets(self, sample: Sample) -> Targets:
        """The targets and starting values."""

    @abstractmethod
    def search_space(self, targets: Targets, assets: int) -> SearchSpace: ...

    @abstractmethod
    def constraints(self, targets: Targets) -> list[Constraint]:
        """The constraints on all parameter values, whether estimated, given or loaded."""

    @abstractmethod
    def process(self, params: Array, targets: Targets, assets: int) -> "CorrelationProcess": ...

    def search_limits(self, targets: Targets) -> list[Constraint]:
        """Further constraints, which apply to estimates but not to parameters that a user gives."""
        return []

    def active_constraints(self, params: Array, targets: Targets) -> list[Constraint]:
        """The constraints that hold with equality, except those on unidentified parameters."""
        values = dict(zip(self.names, params, strict=True))
        active = active_constraints(self.constraints(targets) + self.search_limits(targets), values)
        unidentified = {name for each in active for name in each.unidentified}
        return [each for each in active if each.unidentified or set(each.names) - unidentified]

    def check_shape(self, days: int, assets: int) -> None:  # noqa: B027
        """Raise a DataError if a panel of this shape cannot be fitted."""

    def nested(self) -> "CorrelationRecursion | None":
        """A nested model. Its estimates are a starting point, so this one never fits worse."""
        return None

    def count_targets(self, assets: int) -> int:
        """How many estimated targets the information criteria count."""
        return 0

    def simulation_targets(
        self, params: Mapping[str, float], correlation: Correlations, draws: Callable[..., Sample]
    ) -> Targets:
        """Targets for a user's parameters. `draws(correlation)` is a long i.i.d. sample."""
        # With `exact`, the sample's second moment equals `correlation` exactly.
        return self.targets(draws(correlation, exact=True))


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
        """Batches of states, one row for each day of `sample` and a last for the day after."""

    @abstractmethod
    def step(self, states: Array, z: Array, signals: Array | None = None) -> Array:
        """The next state of each simulated path. All share `signals`, by default their means."""

    @abstractmethod
    def correlations(self, states: Array) -> Correlations: ...

    def index_path(self, sample: Sample, workers: int = 1) -> Array | None:
        """The equicorrelation of every day, if there is a quicker way to it than `states`."""
        return None

    def fitted_targets(self, sample: Sample, nu: float) -> Targets:
        """Targets that depend on the parameters, and are held fixed after estimation."""
        return {}

    def point_forecasts(self, state: Array) -> Iterator[Correlations] | None:
        """The forecasts for steps 1, 2 and so on without end, given the state of step 1.

        Return None to have the engine use E[R], computed exactly or by simulation.
        """
        return None

    def exact_forecast(self, state: Array, horizon: int, level: float, active: int) -> Array | None:
        """Mean, lower and upper equicorrelation by step, if its distribution is known.

        `active` is the number of assets that still trade.
        """
        return None

    def remarks(self, sample: Sample) -> list[str]:
        """Lines for the summary."""
        return []


def stationarity(weights: Mapping[str, float], limit: float = PERSISTENCE_CAP) -> list[Constraint]:
    """The parameters in `weights` are at least 0, and their weighted sum at most `limit`."""
    label = Constraint(weights, "<=", 1.0).message
    return [*nonnegative(weights), Constraint(weights, "<=", limit, 1e-5, label)]


def no_dynamics(shock_coefficients: Sequence[str], names: tuple[str, ...]) -> Constraint:
    """Active when all `shock_coefficients` are 0, which leaves `names` unidentified."""
    label = f"{' = '.join(shock_coefficients)} = 0, so correlation does not respond to returns"
    weights = dict.fromkeys(shock_coefficients, 1.0)
    return Constraint(weights, ">=", 0.0, label=label, unidentified=names)


def signal_targets(sample: Sample) -> Targets:
    if sample.signals is None:
        return {}
    means, scales = np.nanmean(sample.signals, axis=0), np.nanstd(sample.signals, axis=0)
    return {"signal_means": means, "signal_scales": scales}


def centre_signals(signals: Array, targets: Targets) -> Array:
    """Signals less their means. A missing value is at the mean."""
    return np.nan_to_num(signals - targets["signal_means"])


def with_signal_coefficients(
    space: SearchSpace, deltas: list[str], targets: Targets
) -> SearchSpace:
    """Add a coordinate for each signal: its delta times the signal's standard deviation."""

    def to_params(point: dict[str, Any]) -> dict[str, Any]:
        scaled = {name: point[name] / targets["signal_scales"][k] for k, name in enumerate(deltas)}
        return space.to_params(point) | scaled

    return SearchSpace(space.bounds | dict.fromkeys(deltas, (-20.0, 20.0)), space.starts, to_params)


def decay_rate(coordinate: Any) -> Any:
    """b from the optimizer's coordinate -log(1 - b), in which the likelihood is better scaled."""
    return PERSISTENCE_CAP * (1 - np.exp(-coordinate))


def stick_breaking(total: Any, fractions: list[Any]) -> list[Any]:
    """Split `total`: each fraction takes its share of what remains. The remainder is first."""
    parts = []
    for fraction in fractions:
        parts.append(total * fraction)
        total = total * (1 - fraction)
    return [total, *parts]

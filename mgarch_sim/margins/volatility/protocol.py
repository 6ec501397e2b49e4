"""What a volatility process supplies. Its `params` are arch's, in arch's order.

A process sees residuals that have been divided by the standard deviation of the returns.
`effects` are the variance regressors times their coefficients, on each day or step. Only a
compiled process gets any.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from mgarch_sim.common.arrays import Array
from mgarch_sim.distributions.protocol import Distribution
from mgarch_sim.estimation.constraints import Constraint

# A fixed guard against overflow. arch's own bounds depend on the whole sample, which would let
# later data change earlier volatilities.
LOG_VARIANCE_LIMIT = 40.0
# With more persistence, the mean variance is far above any level that a path is likely to visit.
NEARLY_INTEGRATED = 0.999


Batch = tuple[Array, Array, Array, Array, Array, Array]
"""params, lengths, residuals, backcasts, state and precision, with a row for each series.

Only the first `lengths` days of a row count. `state` is the variable that the recursion is written
in, and `precision` is 1 / volatility.
"""


class ForecastInputs(NamedTuple):
    """Shocks follow `distribution`, or without one are drawn from the fitted residuals `z`."""

    horizon: int
    z: Array
    distribution: Distribution | None
    effects: Array | None


@dataclass(frozen=True)
class VolatilityProcess(ABC):
    """The fields are those of `Margin`. A state is all that the recursion needs to continue."""

    p: Any
    o: int
    q: int
    power: float
    rails: bool

    name: ClassVar[str]
    """As in `Margin(vol=...)`."""
    default_o: ClassVar[int] = 0
    takes_o: ClassVar[bool] = True
    takes_power: ClassVar[bool] = False
    caps_persistence: ClassVar[bool] = True
    """Whether the constraints keep the persistence from passing 1."""
    effect_power: ClassVar[float] = 2.0
    """The regressors' term gamma' x scales as this power of the returns; 0 for a log variance."""
    is_in_arch: ClassVar[bool] = False
    """Whether `arch_model` knows the name."""
    backcast_range: ClassVar[tuple[float, float]] = (0.0, np.inf)

    def __str__(self) -> str:
        return f"{self.name.upper()}({self.p},{self.o},{self.q})"

    @property
    def covers_orders(self) -> bool:
        """Whether this class serves these orders and this power."""
        return True

    @property
    def is_compiled(self) -> bool:
        """Whether the likelihood has `Kernels`. If not, estimation runs on arch's recursion."""
        return False

    @property
    def has_bounds(self) -> bool:
        """Whether the volatility is bounded past the estimation sample, unlike arch's."""
        return False

    @property
    @abstractmethod
    def names(self) -> tuple[str, ...]: ...

    @abstractmethod
    def constraints(self) -> list[Constraint]: ...

    def search_constraints(self) -> list[Constraint]:
        """Bounds that only estimation imposes, so that a user's own arch fit may pass them."""
        return []

    @abstractmethod
    def persistence(self, params: Array) -> float:
        """At 1 or more, the process has no long-run level."""

    def shock_power(self, params: Array) -> float:
        """The power at which the size of a shock enters. Only 2 gives no kink at zero."""
        return self.power

    def backcast(self, residuals: Array) -> float:
        """arch's value before the first day: a weighted mean of the first squared residuals."""
        weights = 0.94 ** np.arange(min(75, len(residuals)))
        return float(weights @ residuals[:75] ** 2 / weights.sum())

    def rescale(self, params: Array, backcast: float, ratio: float) -> tuple[Array, float]:
        """The parameters and the backcast for residuals that are `ratio` times as large."""
        omega = params[0] * ratio ** self.shock_power(params)
        return np.append(omega, params[1:]), backcast * ratio**self.power

    @abstractmethod
    def start(
        self, params: Array, backcast: float, deviation: float, days: int, mean_effect: float = 0.0
    ) -> Any:
        """The state before an estimation sample of `days`, whose returns have this `deviation`."""

    @abstractmethod
    def filter(
        self, params: Array, state: Any, residuals: Array, effects: Array | None = None
    ) -> tuple[Array, Any]:
        """The volatility of each residual's day and of the next, and the state after the last.

        The next day's effect is unknown, so its volatility leaves that out.
        """

    @abstractmethod
    def simulate(
        self, params: Array, state: Any, shocks: Array, effects: Array | None = None
    ) -> Array:
        """The volatilities, paths by steps, if `shocks` are the next standardized residuals."""

    @abstractmethod
    def generate(self, params: Array, shocks: Array) -> Array:
        """One path of volatilities from the long-run level."""

    def forecast(
        self, params: Array, state: Any, inputs: ForecastInputs
    ) -> tuple[Array, bool] | None:
        """The root of each step's expected variance, and whether it used the fitted residuals.

        None means that there is no closed form, so that paths must be simulated.
        """
        return None

    def upper_bounds(self, residuals: Array, backcast: float, deviation: float) -> Array | float:
        """Each day's upper bound on the volatility, for a process that can explode."""
        return np.inf


class Kernels(NamedTuple):
    """No row's result depends on the other rows. The loss is minus the log-likelihood."""

    forward: Callable[..., None]
    """`forward(batch, effects)` fills `state` and `precision`. Any `effects` add to `state`."""
    backward: Callable[..., None]
    """`backward(batch, adjoint, totals, effects)` differentiates the loss in reverse mode.

    `adjoint` comes as the derivative of minus the log density in each z, and leaves as that of the
    loss in each residual. A row of `totals` gets the sum of log volatilities, then the gradient.
    `effects` are overwritten by the derivative of the loss in each.
    """
    tangents: Callable[..., None]
    """`tangents(batch, d_residuals, out)` fills `out` with the derivatives of the log variances.

    `d_residuals` is rows by the mean's parameters by days. `out` is rows by parameters by days:
    the mean's, the process's, then the variance regressors' coefficients. On entry, the first two
    groups are zero and the last holds the regressors' values.
    """


class CompiledProcess(VolatilityProcess):
    """A process whose likelihood and gradient are compiled."""

    @property
    def is_compiled(self) -> bool:
        return True

    @abstractmethod
    def kernels(self) -> Kernels: ...

    @abstractmethod
    def bounds(self) -> list[tuple[float, float]]:
        """The constraints in the optimizer's coordinates, in which they must form a box."""

    @abstractmethod
    def starting_values(self, variance: float) -> Array:
        """Rows of coordinates: first a high and a low persistence, last a constant variance."""

    def to_params(self, points: Array) -> tuple[Array, Array | None]:
        """The parameters at rows of coordinates, and their Jacobians if the two differ."""
        return points, None

    def to_point(self, params: Array) -> Array:
        """The inverse of `to_params`, for one row."""
        return params

    def is_typical(self, params: Array) -> bool:
        """Whether optima near `params` are nearly always global, so that two starts suffice."""
        return False


def at_least(weights: dict[str, float], limit: float) -> Constraint:
    """The weighted sum is at least `limit`. It is written with a positive first weight."""
    # An optimizer meets a floor of zero exactly, but stops a little short of a ceiling on a sum.
    tolerance = 1e-5 * max(1, -limit) if limit < 0 else 1e-7
    if next(iter(weights.values())) > 0:
        return Constraint(weights, ">=", limit, tolerance)
    return Constraint({name: -weight for name, weight in weights.items()}, "<=", -limit, tolerance)

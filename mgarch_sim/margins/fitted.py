"""One asset's margin at fixed parameters, and its filter."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mgarch_sim.common.arrays import Array
from mgarch_sim.distributions.protocol import Distribution
from mgarch_sim.estimation.constraints import Constraint, free_directions
from mgarch_sim.margins.constraints import find_active
from mgarch_sim.margins.residuals import autoregress
from mgarch_sim.margins.spec import Margin


class MarginState(NamedTuple):
    """What a margin needs to run on: the last returns and residuals, and its process's state."""

    returns: Array
    residuals: Array
    volatility: Any
    deviation: float
    """The standard deviation of the returns in the estimation sample."""


class Filtered(NamedTuple):
    """Residuals of the days after the hold-back, and the volatility of those and of the next."""

    residuals: Array
    volatility: Array
    state: MarginState

    @property
    def standardized(self) -> Array:
        return self.residuals / self.volatility[:-1]


@dataclass(frozen=True, eq=False)
class FittedMargin:
    """`params` and `backcast` are arch's, for the returns divided by `scale`.

    The exogenous columns are divided by `exogenous_scales`. The margin was fitted to its asset's
    first `estimated` returns, and volatility bounds act after the first `unbounded`. Zero, for
    either, stands for all the returns of the first `Margins` that it joins.
    """

    spec: Margin
    scale: float
    params: Array
    backcast: float
    converged: bool
    exogenous_scales: tuple[float, ...] = ()
    estimated: int = 0
    unbounded: int = 0

    @cached_property
    def parts(self) -> tuple[Array, Array, Array]:
        """The parameters of the mean, the volatility and the distribution."""
        return self.spec.split(self.params)

    @property
    def shape(self) -> Array:
        return self.parts[2]

    @property
    def distribution(self) -> Distribution:
        return self.spec.distribution(tuple(self.shape.tolist()))

    @property
    def shock_power(self) -> float:
        return self.spec.process.shock_power(self.parts[1])

    @cached_property
    def active_constraints(self) -> list[Constraint]:
        return find_active(self.spec, dict(zip(self._labels, self.params, strict=True)))

    @property
    def free_directions(self) -> Array:
        """A row for each direction in which the active constraints let the parameters move."""
        return free_directions(self._labels, self.active_constraints)

    def design(self, returns: Array, exogenous: Array | None = None) -> tuple[Array, Array]:
        """`Margin.design` in the units of `params`."""
        scaled = exogenous / self.exogenous_scales if self.exogenous_scales else None  # type: ignore[operator]
        return self.spec.design(returns / self.scale, scaled)

    def filter(
        self,
        returns: Array,
        params: Array | None = None,
        exogenous: Array | None = None,
        state: MarginState | None = None,
    ) -> Filtered:
        """Run over gapless returns, from the first day or from `state`. All is in their units."""
        spec, process, scale = self.spec, self.spec.process, self.scale
        mean, own, _ = self.parts if params is None else spec.split(params)
        if state is None:
            deviation = float(returns[: self.estimated or None].std())
            days = (self.unbounded or len(returns)) - spec.hold_back
            first = process.start(own, self.backcast, deviation / scale, days)
            state = MarginState(returns[:0], np.zeros(spec.ma or 0), first, deviation)
        returns = np.concatenate([state.returns, returns])
        residuals, x = self.design(returns, exogenous)
        for coefficient, term in zip(mean, x, strict=False):
            residuals -= coefficient * term
        last = state.residuals
        if lags := len(last):
            joined = autoregress(np.append(last, residuals), -mean[len(x) :], first=lags)
            residuals, last = joined[lags:], joined[-lags:].copy()
        volatility, after = process.filter(own, state.volatility, residuals)
        state = MarginState(returns[len(residuals) :].copy(), last, after, state.deviation)
        return Filtered(residuals * scale, volatility * scale, state)

    def log_density(self, filtered: Filtered, params: Array | None = None) -> Array:
        """Each day's log density under the margin's own distribution."""
        distribution = (self if params is None else replace(self, params=params)).distribution
        return distribution.log_density(filtered.standardized) - np.log(filtered.volatility[:-1])

    def rescaled(self, scale: float) -> "FittedMargin":
        """The same model, with the parameters that suit the returns divided by `scale`."""
        params, backcast = self.convert(self.params, self.scale / scale, 1.0)
        return replace(self, scale=scale, params=params, backcast=backcast)

    def in_return_units(self) -> tuple[Array, float]:
        """The parameters and backcast that arch would need for unscaled returns and regressors."""
        return self.convert(self.params, self.scale, np.array(self.exogenous_scales))

    def jacobian_of_units(self) -> Array:
        """The derivatives of `in_return_units`, a row for each of `params`."""
        # A complex step differentiates to machine precision.
        moved = self.params + 1e-30j * np.eye(len(self.params))
        scales = np.array(self.exogenous_scales)
        return np.imag([self.convert(row, self.scale, scales)[0] for row in moved]) * 1e30

    @property
    def _labels(self) -> list[str]:
        """The parameters' names, with numbers for the regressors, which no constraint names."""
        return self.spec.parameter_names(list(map(str, range(len(self.exogenous_scales)))))

    def convert(self, params: Array, ratio: float, x_scales: Any) -> tuple[Array, float]:
        """`params` and the backcast if returns grow by `ratio` and regressors by `x_scales`."""
        spec, params = self.spec, params.copy()
        mean, own, _ = spec.split(params)
        if spec.mean != "zero":
            mean[0] *= ratio
        last = len(mean) - (spec.ma or 0)
        mean[last - len(self.exogenous_scales) : last] *= ratio / x_scales
        own[:], backcast = spec.process.rescale(own, self.backcast, ratio)
        return params, backcast

"""One asset's margin at fixed parameters: its filter, its units and its constraints."""

from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np

from mgarch_sim.common.arrays import Array
from mgarch_sim.distributions.protocol import Distribution
from mgarch_sim.estimation.constraints import Constraint, active_constraints, free_directions
from mgarch_sim.margins.regressors import in_variance
from mgarch_sim.margins.residuals import MAX_ROOT, autoregress
from mgarch_sim.margins.spec import Design, Margin
from mgarch_sim.margins.volatility.protocol import at_least


class MarginState(NamedTuple):
    """The last returns and residuals, and the process's state, from which a filter continues."""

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
    first `estimated` returns, and volatility bounds act after the first `unbounded`. Zero means
    unset: `Margins` then fills in the number of returns.
    """

    spec: Margin
    scale: float
    params: Array
    backcast: float
    converged: bool
    exogenous_scales: tuple[float, ...] = ()
    estimated: int = 0
    unbounded: int = 0
    variance_names: tuple[Any, ...] = ()
    """The last exogenous columns, which are the variance's."""

    @cached_property
    def parts(self) -> tuple[Array, Array, Array, Array]:
        """The parameters of the mean, the process, the variance's regressors and the shape."""
        return self._split(self.params)

    @property
    def named_params(self) -> dict[str, float]:
        """The regressors of the mean, which no constraint names, are only numbered."""
        numbers = range(len(self.exogenous_scales) - len(self.variance_names))
        names = self.spec.parameter_names([*map(str, numbers), *self.variance_names])
        return dict(zip(names, self.params, strict=True))

    @property
    def shape(self) -> Array:
        return self.parts[-1]

    @property
    def distribution(self) -> Distribution:
        return self.spec.distribution(tuple(self.shape.tolist()))

    @property
    def shock_power(self) -> float:
        return self.spec.process.shock_power(self.parts[1])

    @cached_property
    def active_constraints(self) -> list[Constraint]:
        """The constraints that hold with equality."""
        params, lags = self.named_params, range(1, 1 + (self.spec.ma or 0))
        imposed = self.spec.process.search_constraints()
        # An invertible moving average has no root at 1 or -1.
        imposed += [at_least({f"ma[{j}]": s**j for j in lags}, -MAX_ROOT) for s in (1, -1) if lags]
        reached = [each for each in imposed if abs(each.slack(params)) < each.tolerance]
        return reached + active_constraints(_constraints(self.spec, *self.variance_names), params)

    @property
    def free_directions(self) -> Array:
        """A row for each direction in which the active constraints let the parameters move."""
        return free_directions(list(self.named_params), self.active_constraints)

    def design(self, returns: Array, exogenous: Array | None = None) -> Design:
        """`Margin.design` in the units of `params`."""
        scaled = None if exogenous is None else exogenous / self.exogenous_scales
        return self.spec.design(returns / self.scale, scaled, len(self.variance_names))

    def filter(
        self,
        returns: Array,
        params: Array | None = None,
        exogenous: Array | None = None,
        state: MarginState | None = None,
    ) -> Filtered:
        """Run over gapless returns, from the first day or from `state`. All is in their units."""
        if params is not None:
            return replace(self, params=params).filter(returns, None, exogenous, state)
        spec, (mean, dynamics, _, _), hold_back = self.spec, self.parts, self.spec.hold_back
        if state is None:
            state = self._first_state(returns, exogenous)
            exogenous = None if exogenous is None else exogenous[hold_back:]
        elif hold_back:
            returns = np.concatenate([state.returns, returns])
        y, last = returns / self.scale, state.residuals
        terms = spec.terms(y, None if exogenous is None else exogenous / self.exogenous_scales)
        residuals = y[hold_back:]
        for j in range(len(mean) - len(last)):
            residuals = residuals - mean[j] * terms[j]
        if lags := len(last):
            joined = autoregress(np.append(last, residuals), -mean[-lags:], first=lags)
            residuals, last = joined[lags:], joined[-lags:].copy()
        effects = self.effects(exogenous)
        volatility, after = spec.process.filter(dynamics, state.volatility, residuals, effects)
        state = MarginState(returns[len(residuals) :].copy(), last, after, state.deviation)
        return Filtered(residuals * self.scale, volatility * self.scale, state)

    def _first_state(self, returns: Array, exogenous: Array | None) -> MarginState:
        spec, sample = self.spec, returns[: self.estimated or None]
        deviation, days = float(sample.std()), (self.unbounded or len(returns)) - spec.hold_back
        effects = self.effects(exogenous)
        mean_effect = 0.0 if effects is None else effects[spec.hold_back : len(sample)].mean()
        first = spec.process.start(
            self.parts[1], self.backcast, deviation / self.scale, days, mean_effect
        )
        return MarginState(returns[:0], np.zeros(spec.ma or 0), first, deviation)

    def log_density(self, filtered: Filtered, params: Array | None = None) -> Array:
        """Each day's log density under the margin's own distribution."""
        distribution = (self if params is None else replace(self, params=params)).distribution
        return distribution.log_density(filtered.standardized) - np.log(filtered.volatility[:-1])

    def rescaled(self, scale: float) -> "FittedMargin":
        """The same model, with the parameters that suit the returns divided by `scale`."""
        params, backcast = self.convert(self.params, self.scale / scale)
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

    def convert(self, params: Array, ratio: float, x_scales: Any = 1.0) -> tuple[Array, float]:
        """`params` and the backcast if returns grow by `ratio` and regressors by `x_scales`."""
        spec, params = self.spec, params.copy()
        mean, dynamics, variance, _ = self._split(params)
        x_scales = np.full(len(self.exogenous_scales), x_scales)
        if spec.mean != "zero":
            mean[0] *= ratio
        last, in_mean = len(mean) - (spec.ma or 0), len(x_scales) - len(variance)
        mean[last - in_mean : last] *= ratio / x_scales[:in_mean]
        variance *= ratio**spec.process.effect_power / x_scales[in_mean:]
        dynamics[:], backcast = spec.process.rescale(dynamics, self.backcast, ratio)
        return params, backcast

    def effects(self, regressors: Array | None) -> Array | None:
        """Each day's term in the variance equation from its regressors, the last columns."""
        if regressors is None or not (count := len(self.variance_names)):
            return None
        return (regressors[:, -count:] * (self.parts[2] / self.exogenous_scales[-count:])).sum(
            axis=1
        )

    def _split(self, params: Array) -> tuple[Array, Array, Array, Array]:
        mean, dynamics, shape = self.spec.split(params, len(self.variance_names))
        count = len(self.spec.process.names)
        return mean, dynamics[:count], dynamics[count:], shape


def check_admissible(spec: Margin, named: dict[Any, float], positivity_only: bool = False) -> None:
    """Raise unless the parameters keep every constraint, or those that keep a variance positive."""
    for each in _constraints(spec, *filter(in_variance, named)):
        is_positivity = each.limit >= 0 if each.sense == ">=" else each.limit <= 0
        # omega is in the returns' units, so no fixed allowance suits it.
        allowance = 1e-12 if spec.process.names[0] in each.weights else 1e-3
        if (is_positivity or not positivity_only) and each.slack(named) < -allowance:
            values = ", ".join(f"{named[name]:g}" for name in each.weights)
            raise ValueError(f"{spec} needs {each}; got {values}.")


@cache
def _constraints(spec: Margin, *variance_names: Any) -> list[Constraint]:
    constraints, family = spec.process.constraints(), spec.distribution
    if variance_names and spec.process.effect_power:
        constraints += [at_least({name: 1.0}, 0.0) for name in variance_names]
    for name, (low, high) in zip(family.parameter_names, family.bounds, strict=True):
        constraints += [at_least({name: 1.0}, low), at_least({name: -1.0}, -high)]
    return constraints

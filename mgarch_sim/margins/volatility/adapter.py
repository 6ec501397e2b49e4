"""The adapter for arch's other processes, on arch's public interface.

arch supplies the names, the constraints and the filter. Its simulations are slow, so simulations
and forecasts use one compiled recursion in s = volatility^power, which nests every process:

    s[t] = omega + sum_j weight[j] |e[t-j] - shift[j] volatility[t-j]|^power + sum_j beta[j] s[t-j]

A lag has one weight after a positive shock and another after a negative one.
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from mgarch_sim.common.arrays import Array, kernel
from mgarch_sim.estimation.constraints import Constraint
from mgarch_sim.margins.residuals import autoregress
from mgarch_sim.margins.volatility.protocol import (
    LOG_VARIANCE_LIMIT,
    NEARLY_INTEGRATED,
    ForecastInputs,
    VolatilityProcess,
    at_least,
)


class _WholePath(NamedTuple):
    """The state. arch's recursions cannot be resumed, so each filter starts from the first day."""

    backcast: float
    residuals: Array
    volatility: Array


class ArchAdapter(VolatilityProcess):
    """A subclass gives the name, and `coefficients` and `news_impact` if unlike GARCH's."""

    is_in_arch = True

    def coefficients(self, params: Array) -> list[Any]:
        """omega, then the alphas, gammas and betas by lag."""
        return [params[0], *np.split(params[1:], np.cumsum([self.p, self.o, self.q]))[:3]]

    def news_impact(self, alpha: Array, gamma: Array, power: float) -> tuple[Array, Array, Array]:
        """By lag, the weights after a positive and after a negative shock, and the shift."""
        return alpha, alpha + gamma, np.zeros(len(alpha))

    def build(self) -> Any:
        """A new instance of arch's process, since some keep buffers that threads cannot share."""
        from arch import arch_model

        p = list(self.p) if isinstance(self.p, tuple) else self.p
        return arch_model(None, vol=self.name, p=p, o=self.o, q=self.q, power=self.power).volatility

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(self.build().parameter_names())

    def constraints(self) -> list[Constraint]:
        return [
            at_least({self.names[j]: float(row[j]) for j in np.flatnonzero(row)}, float(limit))
            for row, limit in zip(*self.build().constraints(), strict=True)
            if row.any()
        ]

    def persistence(self, params: Array) -> float:
        return float(self._expected_weights(params).sum())

    def backcast(self, residuals: Array) -> float:
        return float(self.build().backcast(residuals))

    def start(
        self, params: Array, backcast: float, deviation: float, days: int, mean_effect: float = 0.0
    ) -> _WholePath:
        return _WholePath(backcast, np.empty(0), np.empty(0))

    def filter(
        self, params: Array, state: _WholePath, residuals: Array, effects: Array | None = None
    ) -> tuple[Array, Any]:
        padded = np.concatenate([state.residuals, residuals, [0.0]])
        variance = np.zeros(len(padded))
        bounds = np.tile(np.exp([-LOG_VARIANCE_LIMIT, LOG_VARIANCE_LIMIT]), (len(padded), 1))
        self.build().compute_variance(params, padded, variance, state.backcast, bounds)
        volatility = np.sqrt(variance)
        after = _WholePath(state.backcast, padded[:-1], volatility[:-1])
        return volatility[len(state.residuals) :], after

    def simulate(
        self, params: Array, state: _WholePath, shocks: Array, effects: Array | None = None
    ) -> Array:
        known = self._known_part(params, state, shocks.shape[1])
        terms, power = self._terms(params)[1], self.shock_power(params)
        return _simulate(known, terms, power, np.ascontiguousarray(shocks))

    def generate(self, params: Array, shocks: Array) -> Array:
        (omega, terms, _), weights = self._terms(params), self._expected_weights(params)
        level = omega / (1 - min(weights.sum(), NEARLY_INTEGRATED))
        known = omega + level * _tail_sums(weights, len(shocks))
        return _simulate(known, terms, self.shock_power(params), shocks[None].copy())[0]

    def forecast(
        self, params: Array, state: Any, inputs: ForecastInputs
    ) -> tuple[Array, bool] | None:
        horizon, _, distribution, _ = inputs
        if distribution is None or self.shock_power(params) != 2:
            return None
        weights = self._expected_weights(params, distribution.negative_share if self.o else 0.5)
        return np.sqrt(autoregress(self._known_part(params, state, horizon), weights)), False

    def _terms(self, params: Array) -> tuple[float, Array, Array]:
        """omega; rows of `news_impact` and betas; and by lag, the weight of the backcast."""
        omega, *by_lag = self.coefficients(params)
        lags = max(1, *map(len, by_lag))
        alpha, gamma, beta = (np.pad(part, (0, lags - len(part))) for part in by_lag)
        news_impact = self.news_impact(alpha, gamma, self.shock_power(params))
        return omega, np.array([*news_impact, beta]), alpha + beta

    def _expected_weights(self, params: Array, negative_share: float = 0.5) -> Array:
        """By lag, the weight of s in the expected s. Shocks are normal, unless the power is 2."""
        (positive, negative, shift, beta), power = self._terms(params)[1], self.shock_power(params)
        moment = 2 ** (power / 2) * special.gamma((power + 1) / 2) / np.sqrt(np.pi)
        return (positive + negative_share * (negative - positive)) * (moment + shift**2) + beta

    def _known_part(self, params: Array, state: _WholePath, steps: int) -> Array:
        """What omega, the sample and the backcast contribute to each future s."""
        (omega, terms, presample), power = self._terms(params), self.shock_power(params)
        days = min(len(state.residuals), len(presample))
        known = np.zeros(days + steps)
        for t in range(days):
            _add_day(known, t, terms, power, state.residuals[t - days], state.volatility[t - days])
        backcast = state.backcast ** (power / self.power)
        return omega + known[days:] + backcast * _tail_sums(presample[days:], steps)


def _tail_sums(weights: Array, steps: int) -> Array:
    return np.append(np.cumsum(weights[::-1])[::-1], np.zeros(steps))[:steps]


@kernel
def _raise(size: float, power: float) -> float:
    return size * size if power == 2 else size if power == 1 else size**power


@kernel
def _add_day(s: Array, t: int, terms: Array, power: float, e: float, sigma: float) -> None:
    """Add the terms in day t's residual and volatility to the s of later days."""
    side, size, lagged = int(e < 0), _raise(abs(e), power), _raise(sigma, power)
    for lag in range(min(terms.shape[1], len(s) - t - 1)):
        shifted = (e - terms[2, lag] * sigma) ** 2 if terms[2, lag] else size
        s[t + 1 + lag] += terms[side, lag] * shifted + terms[3, lag] * lagged


@kernel
def _simulate(known: Array, terms: Array, power: float, shocks: Array) -> Array:
    volatility = np.empty(shocks.shape)
    for path in range(len(shocks)):
        s = known.copy()
        for t in range(len(s)):
            volatility[path, t] = sigma = np.sqrt(s[t]) if power == 2 else _raise(s[t], 1 / power)
            _add_day(s, t, terms, power, sigma * shocks[path, t], sigma)
    return volatility

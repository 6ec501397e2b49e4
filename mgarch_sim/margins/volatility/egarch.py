"""Nelson's EGARCH of any order, as in arch. The likelihood of order 1 is compiled.

    log h[t] = omega + alpha (|z[t-1]| - sqrt(2/pi)) + gamma z[t-1] + beta log h[t-1] + effect[t]

Past the estimation sample, bounds keep the volatility from exploding or collapsing. Two averages
of the residuals e, in standard deviations of that sample, run from the first day::

    size   <- 0.94 size   + 0.06 min(|e|, 4 size + 0.1)
    square <- 0.94 square + 0.06 e^2

The next volatility is held between 0.625 size and 2 sqrt(max(square, 1)), and the held value feeds
the recursion. `rails=False` turns the bounds off.

The effects of regressors are not bounded. With m[t] = beta m[t-1] + effect[t] - their mean,
h / exp(m) is a plain EGARCH of e / exp(m / 2), and the bounds act on that.
"""

import math
import sys
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import special
from scipy.linalg import lapack

from mgarch_sim.common.arrays import Array, kernel
from mgarch_sim.distributions.normal import Normal
from mgarch_sim.distributions.special import vectorizable_exp
from mgarch_sim.estimation.constraints import Constraint
from mgarch_sim.margins.residuals import autoregress
from mgarch_sim.margins.volatility.protocol import (
    LOG_VARIANCE_LIMIT,
    Batch,
    CompiledProcess,
    ForecastInputs,
    Kernels,
    at_least,
)

MEAN_ABS_NORMAL = math.sqrt(2 / math.pi)
MAX_BETA = 0.9999
# (alpha, gamma, beta)
_STARTS = (
    (0.05, -0.05, 0.995),
    (0.2, 0.0, 0.85),
    (0.1, -0.05, 0.97),
    (0.3, 0.0, 0.5),
    (0.15, -0.1, 0.93),
    (0.1, 0.0, 0.1),
    # Short samples often have a separate, narrow optimum on the bound alpha = 0.
    (0.0, -0.02, 0.996),
    (0.0, -0.08, 0.99),
    (0.0, 0.0, 0.9999),
    (0.0, 0.03, 0.998),
    (0.02, 0.0, 0.7),
    (0.0, 0.0, 0.0),
)
_LARGEST_SHOCK = 6.0
_FACTORIALS = special.factorial(np.arange(30))
# The days in a block that is transposed for vector instructions.
_BLOCK = 64


class _LaggedTerms(NamedTuple):
    """The state: each lag's |z| - sqrt(2/pi), z and log h, the latest first; then size, square."""

    lagged: Array
    weights: Array
    """What multiplies the lagged terms: a row of alpha, gamma and beta for each lag."""
    deviation: float
    unbounded_days: int
    mean_effect: float
    m: float = 0.0


class EGARCH(CompiledProcess):
    name, default_o, backcast_range = "egarch", 1, (-100.0, 100.0)
    is_in_arch, effect_power = True, 0.0

    @property
    def is_compiled(self) -> bool:
        return self.p == self.q == 1 and self.o in (0, 1)

    @property
    def has_bounds(self) -> bool:
        return self.rails

    @cached_property
    def names(self) -> tuple[str, ...]:
        orders = {"alpha": self.p, "gamma": self.o, "beta": self.q}
        return ("omega", *(f"{term}[{j + 1}]" for term in orders for j in range(orders[term])))

    def constraints(self) -> list[Constraint]:
        betas = self.names[len(self.names) - self.q :]
        floors = [at_least({beta: 1.0}, 0.0) for beta in betas]
        return [*floors, at_least(dict.fromkeys(betas, -1.0), -1.0)] if betas else []

    def search_constraints(self) -> list[Constraint]:
        # With a negative alpha the filter is not invertible.
        bounds = [at_least({"alpha[1]": 1.0}, 0.0), at_least({"beta[1]": -1.0}, -MAX_BETA)]
        return bounds if self.p == self.q == 1 else []

    def persistence(self, params: Array) -> Any:
        return params[len(self.names) - self.q : len(self.names)].sum()

    def shock_power(self, params: Array) -> float:
        return 1.0

    def backcast(self, residuals: Array) -> float:
        return math.log(max(super().backcast(residuals), math.exp(-LOG_VARIANCE_LIMIT)))

    def rescale(self, params: Array, backcast: float, ratio: float) -> tuple[Array, float]:
        shift = 2 * math.log(ratio)
        omega = params[0] + shift * (1 - self.persistence(params))
        return np.append(omega, params[1:]), backcast + shift

    def bounds(self) -> list[tuple[float, float]]:
        free = (-np.inf, np.inf)
        return [free, (0.0, np.inf), *[free] * self.o, (0.0, MAX_BETA)]

    def starting_values(self, variance: float) -> Array:
        alpha, gamma, beta = np.transpose(_STARTS)
        return np.transpose([(1 - beta) * math.log(variance), alpha, *[gamma] * self.o, beta])

    def is_typical(self, params: Array) -> bool:
        return params[1] > 0.03 and 0.9 < self.persistence(params) < MAX_BETA

    def kernels(self) -> Kernels:
        return Kernels(_forward, _backward, _tangents)

    def start(
        self, params: Array, backcast: float, deviation: float, days: int, mean_effect: float = 0.0
    ) -> _LaggedTerms:
        orders = np.array([self.p, self.o, self.q])
        lags = np.arange(orders.max())[:, None]
        weights = params.take(1 + orders.cumsum() - orders + lags, mode="clip") * (lags < orders)
        square = math.exp(backcast) / deviation**2
        lagged = np.array([0.0, 0.0, backcast] * len(lags) + [0.8 * math.sqrt(square), square])
        return _LaggedTerms(
            lagged, weights, deviation, days if self.rails else sys.maxsize, mean_effect
        )

    def filter(
        self, params: Array, state: _LaggedTerms, residuals: Array, effects: Array | None = None
    ) -> tuple[Array, Any]:
        if effects is not None:
            factors = self._factors(params, state, effects)
            volatility, after = self.filter(params, state, residuals / factors)
            volatility[:-1] *= factors
            return volatility, after._replace(m=2 * math.log(factors[-1])) if len(
                factors
            ) else state
        volatility, lagged = self._run(params, state, residuals[None], standardized=False)
        days_left = state.unbounded_days - len(residuals)
        return volatility[0], state._replace(lagged=lagged[0], unbounded_days=days_left)

    def simulate(
        self, params: Array, state: _LaggedTerms, shocks: Array, effects: Array | None = None
    ) -> Array:
        plain = self._run(params, state, shocks, standardized=True)[0][:, :-1]
        return plain if effects is None else plain * self._factors(params, state, effects)

    def generate(self, params: Array, shocks: Array) -> Array:
        if not abs(persistence := self.persistence(params)) < 1:
            betas = " + ".join(self.names[-self.q :])
            raise ValueError(f"{betas} must lie between -1 and 1; got {persistence}.")
        # With no sample to take a scale from, there are no bounds.
        level = np.clip(params[0] / (1 - persistence), *self.backcast_range)
        return self.simulate(params, self.start(params, level, 1.0, sys.maxsize), shocks[None])[0]

    def forecast(
        self, params: Array, state: Any, inputs: ForecastInputs
    ) -> tuple[Array, bool] | None:
        """The log variance is linear in each future |z| and z.

        So the expected variance is that of a future without shocks, times a factor
        E exp(a max(z, 0) + b max(-z, 0)) for each step between.
        """
        if not self.rails and (self.p, self.o, self.q) != (1, 1, 1):
            return None
        horizon, z, distribution, effects = inputs
        weights, past = state.weights, state.lagged[:-2].reshape(-1, 3)
        # Solve the autoregression in beta, a banded system, for the known terms, |z| and z.
        forcing = np.zeros((3, horizon + len(weights)))
        forcing[0] = params[0] + state.mean_effect
        for step in range(1, len(weights)):
            forcing[0, step] += (weights[step:] * past[:-step]).sum()
        forcing[0, 0] = 2 * math.log(self.filter(params, state, np.empty(0))[0][0])
        forcing[1:, : len(weights)] = weights[:, :2].T
        band = np.append(1.0, -weights[:, 2])[:, None].repeat(forcing.shape[1], axis=1)
        no_shocks, size, sign = lapack.dtbtrs(band, forcing.T, uplo="L")[0][:horizon].T
        a, b = (size + sign)[:-1], (size - sign)[:-1]
        # Under a Student-t, exp(|z|) has no mean, so the fitted residuals stand in for it.
        if from_residuals := self.rails or not isinstance(distribution, Normal):
            z = np.clip(z, -_LARGEST_SHOCK, _LARGEST_SHOCK) if self.rails else z
            sums = _sum_exponentials(a, z[z >= 0]) + _sum_exponentials(b, -z[z < 0])
            log_factors = np.log(sums / len(z))
        else:
            log_factors = np.logaddexp(*(c**2 / 2 + special.log_ndtr(c) for c in (a, b)))
        growth = np.append(0.0, np.cumsum(log_factors - size[:-1] * MEAN_ABS_NORMAL))
        ceiling = 2 * state.deviation * max(state.lagged[-1], 1.0) ** 0.5 if self.rails else np.inf
        plain = np.exp(np.minimum((no_shocks + growth) / 2, math.log(ceiling)))
        factors = 1.0 if effects is None else self._factors(params, state, effects)
        return plain * factors, from_residuals

    def upper_bounds(self, residuals: Array, backcast: float, deviation: float) -> Array:
        squares = autoregress(np.append(math.exp(backcast), 0.06 * residuals**2), np.array([0.94]))
        return 2 * np.maximum(np.sqrt(squares), deviation)

    def _factors(self, params: Array, state: _LaggedTerms, effects: Array) -> Array:
        """exp(m / 2) on each day of `effects`."""
        m = autoregress(np.append(state.m, effects - state.mean_effect), params[-1:])
        return np.exp(m[1:] / 2)

    def _run(
        self, params: Array, state: _LaggedTerms, data: Array, standardized: bool
    ) -> tuple[Array, Array]:
        lagged = state.lagged[None].repeat(len(data), axis=0)
        volatility = np.empty((len(data), data.shape[1] + 1))
        omega = params[0] + state.mean_effect
        model = omega, state.weights, state.deviation, state.unbounded_days
        _recursion(*model, np.ascontiguousarray(data), standardized, lagged, volatility)
        return volatility, lagged


def _sum_exponentials(rates: Array, sizes: Array) -> Array:
    """For each rate, the sum of exp(rate * size)."""
    if np.abs(rates).max() * sizes.max(initial=0.0) > 3:
        return np.array([np.exp(rate * sizes).sum() for rate in rates])
    # For |rate * size| <= 3, thirty terms of the power series reach machine precision. The sums of
    # the powers of `sizes` are computed once, for all rates.
    powers = np.ones((16, len(sizes)))
    for degree in range(15):
        np.multiply(powers[degree], sizes, out=powers[degree + 1])
    sums = (powers[::15] @ powers[:15].T).ravel()
    return np.vander(rates, len(sums), increasing=True) @ (sums / _FACTORIALS)


@kernel
def _recursion(
    omega: float,
    weights: Array,
    deviation: float,
    unbounded_days: int,
    data: Array,
    standardized: bool,
    lagged: Array,
    volatility: Array,
) -> None:
    """Advance each path's `lagged` terms over `data`: residuals, or `standardized` ones."""
    paths, steps = data.shape
    for path in range(paths):
        past = lagged[path]
        size, square = past[-2], past[-1]
        for t in range(steps + 1):
            log_variance = omega
            for lag in range(len(weights)):
                for term in range(3):
                    log_variance += weights[lag, term] * past[3 * lag + term]
            log_variance = _limited(log_variance)
            precision = math.exp(-0.5 * log_variance)
            if t >= unbounded_days:
                lower, upper = 0.625 * size * deviation, 2 * math.sqrt(max(square, 1.0)) * deviation
                if lower * precision > 1 or upper * precision < 1:
                    precision = 1 / (lower if lower * precision > 1 else upper)
                    log_variance = -2 * math.log(precision)
            volatility[path, t] = 1 / precision
            if t < steps:
                value = data[path, t]
                z = value if standardized else value * precision
                e = (value / precision if standardized else value) / deviation
                size = 0.94 * size + 0.06 * min(abs(e), 4 * size + 0.1)
                square = 0.94 * square + 0.06 * e * e
                for j in range(len(past) - 3, 2, -1):
                    past[j] = past[j - 3]
                past[0], past[1], past[2] = abs(z) - MEAN_ABS_NORMAL, z, log_variance
        past[-2], past[-1] = size, square


@kernel
def _limited(log_variance: float) -> float:
    return min(max(log_variance, -LOG_VARIANCE_LIMIT), LOG_VARIANCE_LIMIT)


def _forward(batch: Batch, effects: Array | None) -> None:
    # A vector holds up to 8 series. Up to three vectors a day take little longer than one.
    lanes = 8 * min(math.ceil(len(batch[0]) / 8), 3)
    # Allocated here: the compiler vectorizes a loop only if it cannot see how short that is.
    _forward_in_lanes(batch, effects, np.zeros((4, _BLOCK + 1, lanes)), np.zeros((4, lanes)))


@kernel
def _forward_in_lanes(batch: Batch, effects: Array | None, block: Array, by_lane: Array) -> None:
    """The recursion is serial in time, so the vector (SIMD) lanes run over series instead.

    Unused lanes are computed too, so that a row's rounding does not depend on the other rows.
    """
    params, lengths, residuals, backcasts, state, precision = batch
    rows, lanes = len(params), block.shape[2]
    for first in range(0, rows, lanes):
        busy, days = min(lanes, rows - first), 0
        for lane in range(busy):
            row = first + lane
            omega, beta = params[row, 0], params[row, -1]
            by_lane[0, lane], by_lane[1, lane], by_lane[3, lane] = omega, params[row, 1], beta
            by_lane[2, lane] = params[row, 2] if params.shape[1] == 4 else 0.0
            block[1, _BLOCK, lane] = _limited(omega + beta * backcasts[row])
            days = max(days, lengths[row])
        for start in range(0, days, _BLOCK):
            width = min(_BLOCK, days - start)
            for lane in range(busy):
                block[1, 0, lane] = block[1, _BLOCK, lane]
                for t in range(width):
                    block[0, t, lane] = residuals[first + lane, np.uintp(start + t)]
                    if effects is not None:
                        block[3, t, lane] = effects[first + lane, np.uintp(start + t)]
            for t in range(width):
                for lane in range(lanes):
                    if effects is not None:
                        block[1, t, lane] = _limited(block[1, t, lane] + block[3, t, lane])
                    now = block[1, t, lane]
                    block[2, t, lane] = scale = vectorizable_exp(-0.5 * now)
                    z = block[0, t, lane] * scale
                    shock = by_lane[1, lane] * (abs(z) - MEAN_ABS_NORMAL) + by_lane[2, lane] * z
                    after = by_lane[0, lane] + shock + by_lane[3, lane] * now
                    block[1, t + 1, lane] = _limited(after)
            for lane in range(busy):
                for t in range(width):
                    state[first + lane, np.uintp(start + t)] = block[1, t, lane]
                    precision[first + lane, np.uintp(start + t)] = block[2, t, lane]


def _backward(batch: Batch, adjoint: Array, totals: Array, effects: Array | None) -> None:
    _backward_by_row(batch, adjoint, totals, effects, np.empty(adjoint.shape[1]))


@kernel
def _backward_by_row(
    batch: Batch, adjoint: Array, totals: Array, effects: Array | None, d_next: Array
) -> None:
    """`d_next` is room for the derivative of the loss in each next day's log variance."""
    params, lengths, residuals, backcasts, state, precision = batch
    for row in range(len(params)):
        alpha, beta, days = params[row, 1], params[row, -1], lengths[row]
        gamma = params[row, 2] if params.shape[1] == 4 else 0.0
        # Only the first loop is serial in time; the compiler vectorizes the second.
        later = total = d_omega = d_alpha = d_gamma = d_beta = 0.0
        for back in range(days):
            day = np.uintp(days - 1 - back)
            z, d_next[day] = residuals[row, day] * precision[row, day], later
            decay = beta - 0.5 * (gamma * z + alpha * abs(z))
            later = later * decay + 0.5 * (1 - adjoint[row, day] * z)
            if effects is not None:
                effects[row, day] = later
        for t in range(days):
            z, weight = residuals[row, t] * precision[row, t], d_next[t]
            d_omega += weight
            d_alpha += weight * abs(z)
            d_gamma += weight * z
            d_beta += weight * state[row, t]
            impact = gamma + alpha * math.copysign(1.0, z)
            adjoint[row, t] = (adjoint[row, t] + weight * impact) * precision[row, t]
            total += state[row, t] if abs(state[row, t]) < LOG_VARIANCE_LIMIT else np.inf
        totals[row, 0] = 0.5 * total
        totals[row, 1] = d_omega + later
        totals[row, 2] = d_alpha - MEAN_ABS_NORMAL * d_omega
        # Without a gamma, beta takes its place.
        totals[row, 3] = d_gamma
        totals[row, -1] = d_beta + later * backcasts[row]


@kernel
def _tangents(batch: Batch, d_residuals: Array, out: Array) -> None:
    params, lengths, residuals, backcasts, state, precision = batch
    in_mean, beta_at = d_residuals.shape[1], params.shape[1] - 1
    for row in range(len(params)):
        alpha, beta = params[row, 1], params[row, -1]
        gamma = params[row, 2] if beta_at == 3 else 0.0
        d_all, d_process = out[row], out[row, in_mean:]
        d_process[0, 0], d_process[beta_at, 0] = 1.0, backcasts[row]
        for t in range(lengths[row] - 1):
            z = residuals[row, t] * precision[row, t]
            impact = gamma + alpha * math.copysign(1.0, z)
            d_process[0, t + 1], d_process[1, t + 1] = 1.0, abs(z) - MEAN_ABS_NORMAL
            d_process[2, t + 1], d_process[beta_at, t + 1] = z, state[row, t]
            for j in range(len(d_all)):
                direct = impact * precision[row, t] * d_residuals[row, j, t] if j < in_mean else 0.0
                d_all[j, t + 1] += direct + (beta - 0.5 * impact * z) * d_all[j, t]

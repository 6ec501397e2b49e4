"""EGARCH beyond its estimation sample, where rails keep it from exploding or collapsing.

Two averages of the residuals e, in deviations of the estimation sample, run from the first row::

    size   <- 0.94 size   + 0.06 min(|e|, 4 size + 0.1)
    square <- 0.94 square + 0.06 e^2

The next volatility is held between 0.625 size and 2 sqrt(max(square, 1)), and the held value feeds
the recursion. Updates, forecasts and simulations all take their steps in `_advance`.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from mgarch_sim.common.arrays import Array, kernel
from mgarch_sim.margins.compiled.egarch import LOG_VARIANCE_LIMIT, MEAN_ABS_NORMAL
from mgarch_sim.margins.fitted import Filtered, FittedMargin
from mgarch_sim.margins.spec import Margin

_LARGEST_SHOCK = 6.0
# So many terms give exp(x) to rounding error for |x| up to the reach.
_SERIES_TERMS, _SERIES_REACH = 30, 3.0


class _State(NamedTuple):
    """An EGARCH before a day. Both tables have a column per lag, the latest first."""

    omega: float
    weights: Array
    """Rows of alpha, gamma and beta."""
    past: Array
    """What those multiply: |z| less its normal mean, z, and the log variance."""
    size: float = 0.0
    square: float = 0.0
    deviation: float = 0.0
    """In the units of the parameters. Zero means no rails."""

    def advance(self, data: Array, standardized: bool) -> Array:
        return _advance(*self, np.ascontiguousarray(data), standardized)


def hold(margin: FittedMargin, filtered: Filtered, deviation: float) -> Filtered:
    """Filter the days after `margin.unrailed` again, on rails."""
    free = margin.unrailed - margin.spec.hold_back
    residuals, volatility = filtered
    if free > len(residuals):
        return filtered
    state = _state_after(margin, Filtered(residuals[:free], volatility[: free + 1]), deviation)
    held = margin.scale * state.advance(residuals[None, free:] / margin.scale, False)[0]
    return Filtered(residuals, np.concatenate([volatility[:free], held]))


def upper_rail(margin: FittedMargin, residuals: Array, deviation: float) -> Array:
    """The most volatility that rails would allow on each day, and on the next."""
    return deviation * _follow(residuals / deviation, _first_square(margin, deviation))[2]


def simulate(margin: FittedMargin, filtered: Filtered, deviation: float, shocks: Array) -> Array:
    """The volatilities, paths by steps, if `shocks` are the next standardized residuals."""
    return margin.scale * _state_after(margin, filtered, deviation).advance(shocks, True)[:, :-1]


def generate(spec: Margin, vol_params: Array, shocks: Array) -> Array:
    """One path from the long-run level. With no sample to take a scale from, it has no rails."""
    weights = _weights(spec, vol_params)
    persistence = weights[2].sum()
    if not abs(persistence) < 1:
        betas = " + ".join(f"beta[{lag + 1}]" for lag in range(spec.q))
        raise ValueError(f"{betas} must lie between -1 and 1; got {persistence}.")
    past = np.zeros(weights.shape)
    past[2] = vol_params[0] / (1 - persistence)
    return _State(vol_params[0], weights, past).advance(shocks[None], True)[0, :-1]


def forecast(
    margin: FittedMargin, filtered: Filtered, deviation: float, horizon: int, gaussian: bool
) -> Array:
    """The root of the expected variance, under the normal law or that of the fitted residuals.

    The log variance is linear in each future |z| and z, so the expected variance is that of a
    future without shocks times a term E exp(up z+ + down z-) for each step between.
    """
    state = _state_after(margin, filtered, deviation)
    alpha, gamma, beta = state.weights
    first = 2 * math.log(filtered.volatility[-1] / margin.scale)
    # Inputs to the autoregression in beta, from step 1 on: first what is known, then a shock.
    inputs = np.zeros((3, horizon + len(beta)))
    inputs[0] = state.omega
    for step in range(1, len(beta)):
        inputs[0, step] += (state.weights[:, step:] * state.past[:, :-step]).sum()
    inputs[0, 0] = first
    inputs[1:, : len(beta)] = alpha, gamma
    calm, by_size, by_sign = _autoregress(inputs, beta)[:, :horizon]
    up, down = (by_size + by_sign)[:-1], (by_size - by_sign)[:-1]
    if gaussian:
        log_means = np.logaddexp(
            up**2 / 2 + special.log_ndtr(up), down**2 / 2 + special.log_ndtr(down)
        )
    else:
        limit = _LARGEST_SHOCK if margin.spec.rails else np.inf
        log_means = _log_means(up, down, np.clip(filtered.standardized, -limit, limit))
    growth = np.cumsum(log_means - by_size[:-1] * MEAN_ABS_NORMAL)
    log_volatility = (calm + np.append(0.0, growth)) / 2
    if margin.spec.rails:
        ceiling = upper_rail(margin, filtered.residuals, deviation)[-1] / margin.scale
        log_volatility = np.minimum(log_volatility, math.log(ceiling))
    return np.append(filtered.volatility[-1], margin.scale * np.exp(log_volatility[1:]))


def _log_means(up: Array, down: Array, z: Array) -> Array:
    """For each step, the log of the mean of exp(up z+ + down z-)."""
    sides = ((up, z[z >= 0]), (down, -z[z < 0]))
    return np.log(sum(_sum_exponentials(slopes, sizes) for slopes, sizes in sides) / len(z))


def _sum_exponentials(slopes: Array, sizes: Array) -> Array:
    if np.abs(slopes).max() * sizes.max(initial=0.0) > _SERIES_REACH:
        return np.array([np.exp(slope * sizes).sum() for slope in slopes])
    # The power series passes over the residuals once, not once for each step.
    moments, powers = np.empty(_SERIES_TERMS), np.ones(len(sizes))
    for term in range(_SERIES_TERMS):
        moments[term] = powers.sum()
        powers *= sizes
    coefficients = moments / special.factorial(np.arange(_SERIES_TERMS))
    return np.vander(slopes, _SERIES_TERMS, increasing=True) @ coefficients


def _weights(spec: Margin, vol_params: Array) -> Array:
    p, o, q = spec.orders
    weights, terms = np.zeros((3, max(p, o, q))), vol_params[1:]
    weights[0, :p], weights[1, :o], weights[2, :q] = terms[:p], terms[p : p + o], terms[p + o :]
    return weights


def _first_square(margin: FittedMargin, deviation: float) -> float:
    return math.exp(margin.backcast) * (margin.scale / deviation) ** 2


def _state_after(margin: FittedMargin, filtered: Filtered, deviation: float) -> _State:
    vol_params = margin.spec.split(margin.params)[1]
    weights = _weights(margin.spec, vol_params)
    lags = weights.shape[1]
    volatility = filtered.volatility[:-1][::-1][:lags]
    z = filtered.residuals[::-1][:lags] / volatility
    past = np.zeros(weights.shape)
    past[2] = margin.backcast
    past[:, : len(z)] = np.abs(z) - MEAN_ABS_NORMAL, z, 2 * np.log(volatility / margin.scale)
    if not margin.spec.rails:
        return _State(vol_params[0], weights, past)
    size, square, _ = _follow(filtered.residuals / deviation, _first_square(margin, deviation))
    return _State(vol_params[0], weights, past, size, square, deviation / margin.scale)


@kernel
def _take_in(size: float, square: float, e: float) -> tuple[float, float]:
    return 0.94 * size + 0.06 * min(abs(e), 4 * size + 0.1), 0.94 * square + 0.06 * e * e


@kernel
def _ceiling(square: float) -> float:
    return 2 * math.sqrt(max(square, 1.0))


@kernel
def _follow(residuals: Array, square: float) -> tuple[float, float, Array]:
    """Both averages after `residuals`, and the upper rail before each and after the last."""
    size, upper = 0.8 * math.sqrt(square), np.empty(len(residuals) + 1)
    for t in range(len(residuals)):
        upper[t] = _ceiling(square)
        size, square = _take_in(size, square, residuals[t])
    upper[-1] = _ceiling(square)
    return size, square, upper


@kernel
def _advance(
    omega: float,
    weights: Array,
    first_past: Array,
    first_size: float,
    first_square: float,
    deviation: float,
    data: Array,
    standardized: bool,
) -> Array:
    """Volatilities of every step and of the next, from residuals or from `standardized` ones."""
    (paths, steps), lags = data.shape, weights.shape[1]
    volatility, past = np.empty((paths, steps + 1)), np.empty((3, lags))
    for path in range(paths):
        size, square = first_size, first_square
        for term in range(3):
            for lag in range(lags):
                past[term, lag] = first_past[term, lag]
        for t in range(steps + 1):
            log_variance = omega
            for term in range(3):
                for lag in range(lags):
                    log_variance += weights[term, lag] * past[term, lag]
            log_variance = min(max(log_variance, -LOG_VARIANCE_LIMIT), LOG_VARIANCE_LIMIT)
            sigma = math.exp(0.5 * log_variance)
            if deviation:
                lower, upper = 0.625 * size * deviation, _ceiling(square) * deviation
                if sigma < lower or sigma > upper:
                    sigma = lower if sigma < lower else upper
                    log_variance = 2 * math.log(sigma)
            volatility[path, t] = sigma
            if t == steps:
                break
            z = data[path, t] if standardized else data[path, t] / sigma
            for lag in range(lags - 1, 0, -1):
                for term in range(3):
                    past[term, lag] = past[term, lag - 1]
            past[0, 0], past[1, 0], past[2, 0] = abs(z) - MEAN_ABS_NORMAL, z, log_variance
            if deviation:
                size, square = _take_in(size, square, z * sigma / deviation)
    return volatility


@kernel
def _autoregress(inputs: Array, beta: Array) -> Array:
    for row in range(len(inputs)):
        for t in range(inputs.shape[1]):
            for lag in range(min(len(beta), t)):
                inputs[row, t] += beta[lag] * inputs[row, t - 1 - lag]
    return inputs

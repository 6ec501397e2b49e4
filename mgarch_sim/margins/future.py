"""A margin beyond its sample: forecasts, and returns generated from given shocks."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from mgarch_sim.common.arrays import Array
from mgarch_sim.margins import egarch
from mgarch_sim.margins.fitted import Filtered, FittedMargin, variance_bounds
from mgarch_sim.margins.spec import Margin

_BOOTSTRAP_PATHS = 5000


class MarginForecast(NamedTuple):
    mean: Array
    volatility: Array
    bootstrapped: bool


def forecast_margin(
    margin: FittedMargin, returns: Array, horizon: int, bootstrap: bool, rng: np.random.Generator
) -> MarginForecast:
    """The expected return, and the root of the expected variance, 1 to `horizon` steps ahead."""
    spec, filtered = margin.spec, margin.filter(returns)
    mean = _add_mean(spec, margin.params, margin.scale, returns, np.zeros(horizon))
    if horizon == 1:
        return MarginForecast(mean, filtered.volatility[-1:], False)
    if spec.is_egarch111:
        # Under a Student-t, exp(|z|) has no mean, so neither has the variance.
        bootstrap = bootstrap or spec.dist != "normal"
        variance = _egarch_variance(margin, filtered, horizon, bootstrap)
    elif not bootstrap and spec.power == 2 and spec.vol not in ("egarch", "aparch", "fiaparch"):
        variance = _arch_forecast(margin, filtered, horizon, method="analytic").forecasts[0]
    else:
        bootstrap = True
        shocks = rng.choice(filtered.standardized, (_BOOTSTRAP_PATHS, horizon))
        variance = _variance_paths(margin, filtered, shocks).mean(axis=0)
    return MarginForecast(mean, margin.scale * np.sqrt(variance), bootstrap)


def continue_margin(margin: FittedMargin, returns: Array, shocks: Array) -> tuple[Array, Array]:
    """The returns and volatilities that follow `returns` if `shocks` are the next residuals."""
    filtered = margin.filter(returns)
    if margin.spec.is_egarch111:
        first = 2 * math.log(filtered.volatility[-1] / margin.scale)
        vol_params = margin.spec.split(margin.params)[1]
        volatility = margin.scale * egarch.volatility_path(vol_params, shocks, first, True)[:-1]
    else:
        volatility = margin.scale * np.sqrt(_variance_paths(margin, filtered, shocks[None])[0])
    residuals = volatility * shocks
    return _add_mean(margin.spec, margin.params, margin.scale, returns, residuals), volatility


def generate_margin(spec: Margin, params: Array, shocks: Array) -> tuple[Array, Array]:
    """Returns and volatilities from arch's parameters, starting at their long-run levels."""
    vol_params = spec.split(params)[1]
    if spec.is_egarch111:
        if not abs(vol_params[3]) < 1:
            raise ValueError(f"beta[1] must lie between -1 and 1; got {vol_params[3]}.")
        first = vol_params[0] / (1 - vol_params[3])
        volatility = egarch.volatility_path(vol_params, shocks, first, True)[:-1]
    else:

        def draw(size: int) -> Array:
            # Long-memory models ask for extra shocks to fill their lags.
            return np.append(np.resize(shocks[::-1], size - len(shocks)), shocks)

        process = spec.build(None).volatility
        volatility = np.sqrt(process.simulate(vol_params, len(shocks), draw, 0)[1])
    constant, lags = spec.autoregression(params)
    history = np.full(len(lags), constant / (1 - lags.sum()))
    return _add_mean(spec, params, 1.0, history, volatility * shocks), volatility


def _add_mean(spec: Margin, params: Array, scale: float, past: Array, residuals: Array) -> Array:
    constant, lags = spec.autoregression(params)
    returns = np.concatenate([past[len(past) - len(lags) :], constant * scale + residuals])
    if len(lags):
        for t in range(len(lags), len(returns)):
            returns[t] += lags[::-1] @ returns[t - len(lags) : t]
    return returns[len(lags) :]


def _egarch_variance(
    margin: FittedMargin, filtered: Filtered, horizon: int, bootstrap: bool
) -> Array:
    """log h is linear in past shocks g(z), so E h is a product of terms E exp(beta^j g(z))."""
    omega, alpha, gamma, beta = margin.spec.split(margin.params)[1]
    powers = beta ** np.arange(horizon)
    weights = powers[:-1]
    if bootstrap:
        z = filtered.standardized
        impact = alpha * np.abs(z) + gamma * z
        log_means = np.log([np.exp(weight * impact).mean() for weight in weights])
    else:
        up, down = weights * (alpha + gamma), weights * (alpha - gamma)
        log_means = np.logaddexp(
            up**2 / 2 + special.log_ndtr(up), down**2 / 2 + special.log_ndtr(down)
        )
    growth = np.cumsum(weights * (omega - alpha * egarch.MEAN_ABS_NORMAL) + log_means)
    first = 2 * math.log(filtered.volatility[-1] / margin.scale)
    return np.exp(powers * first + np.append(0.0, growth))


def _variance_paths(margin: FittedMargin, filtered: Filtered, shocks: Array) -> Array:
    paths, horizon = shocks.shape
    options = {"method": "simulation", "simulations": paths, "rng": lambda _: shocks}
    return _arch_forecast(margin, filtered, horizon, **options).forecast_paths[0]


def _arch_forecast(margin: FittedMargin, filtered: Filtered, horizon: int, **options: Any) -> Any:
    return margin.spec.build(None).volatility.forecast(
        margin.spec.split(margin.params)[1],
        filtered.residuals / margin.scale,
        margin.backcast,
        variance_bounds(len(filtered.residuals)),
        horizon=horizon,
        **options,
    )

"""The mean: e[t] = y[t] - X[t] b - theta[1] e[t-1] - ..., with no residual before the first day.

`y` is assets by days and `x` is assets by regressors by days. Each row of `params` holds b and then
theta, for the asset that `assets` names.
"""

import numpy as np

from mgarch_sim.common.arrays import Array, IntArray, kernel

MAX_ROOT = 0.9999
# Where autoregressive and moving-average terms nearly cancel, the likelihood has several optima.
_FIRST_TERMS = (-0.98, -0.85, -0.5, 0.5, 0.85, 0.98)


def least_squares(y: Array, x: Array) -> tuple[Array, Array]:
    """One asset's coefficients and residuals, from which arch takes its start and its backcast."""
    coefficients = np.linalg.lstsq(x @ x.T, x @ y)[0] if len(x) else np.empty(0)
    return coefficients, y - coefficients @ x


def moving_average_starts(y: Array, x: Array, terms: int) -> list[Array]:
    """Further starts for one asset: values of theta[1], each with the b that suits it."""
    starts = []
    for first in _FIRST_TERMS if terms else ():
        series = _unmixed(np.vstack([y, x]), np.full((1 + len(x), 1), first))
        coefficients = least_squares(series[0], series[1:])[0]
        starts.append(np.concatenate([coefficients, [first], np.zeros(terms - 1)]))
    return starts


def is_invertible(theta: Array) -> Array:
    """For each row, whether the residuals forget their start: Schur and Cohn's test."""
    invertible = np.ones(len(theta), dtype=bool)
    while theta.shape[1]:
        invertible &= np.abs(theta[:, -1]) <= MAX_ROOT
        last = np.where(invertible, theta[:, -1], 0.0)[:, None]
        theta = (theta[:, :-1] - last * theta[:, -2::-1]) / (1 - last**2)
    return invertible


def residuals_of(params: Array, y: Array, x: Array) -> Array:
    """For one asset, at one point."""
    residuals = y - params[: len(x)] @ x
    if len(params) == len(x):
        return residuals
    return _unmixed(residuals[None], np.array([params[len(x) :]]))[0]


def _unmixed(series: Array, theta: Array) -> Array:
    """Each row of `series`, less the moving average that its row of `theta` defines."""
    rows, days = series.shape
    out = np.empty((rows, days))
    forward(theta, np.arange(rows), np.ascontiguousarray(series), np.empty((rows, 0, days)), out)
    return out


@kernel
def forward(params: Array, assets: IntArray, y: Array, x: Array, residuals: Array) -> None:
    """Fill `residuals`."""
    regressors, days = x.shape[1:]
    for row in range(len(params)):
        asset = assets[row]
        for t in range(days):
            residuals[row, t] = y[asset, t]
        for j in range(regressors):
            coefficient = params[row, j]
            for t in range(days):
                residuals[row, t] -= coefficient * x[asset, j, t]
        terms = params.shape[1] - regressors
        for t in range(days if terms else 0):
            for j in range(min(terms, t)):
                residuals[row, t] -= params[row, regressors + j] * residuals[row, t - 1 - j]


@kernel
def backward(
    params: Array, assets: IntArray, x: Array, residuals: Array, pull: Array, gradient: Array
) -> None:
    """Fill `gradient` from `pull`, the loss's slope in each residual, which is overwritten."""
    regressors, days = x.shape[1:]
    terms = params.shape[1] - regressors
    for row in range(len(params)):
        asset = assets[row]
        for j in range(terms):
            gradient[row, regressors + j] = 0.0
        for t in range(days - 1 if terms else 0, 0, -1):
            for j in range(min(terms, t)):
                gradient[row, regressors + j] -= pull[row, t] * residuals[row, t - 1 - j]
                pull[row, t - 1 - j] -= params[row, regressors + j] * pull[row, t]
        for j in range(regressors):
            total = 0.0
            for t in range(days):
                total -= pull[row, t] * x[asset, j, t]
            gradient[row, j] = total


def tangents(params: Array, assets: IntArray, x: Array, residuals: Array) -> Array:
    """The residuals' derivatives: rows by parameters by days."""
    regressors, days = x.shape[1:]
    size = params.shape[1]
    direct = np.zeros((len(params), size, days))
    np.negative(x[assets], out=direct[:, :regressors])
    if size == regressors:
        return direct
    for lag in range(1, size - regressors + 1):
        direct[:, regressors + lag - 1, lag:] = -residuals[:, :-lag]
    # Each derivative passes through the moving average just as the returns do.
    theta = np.repeat(params[:, regressors:], size, axis=0)
    return _unmixed(direct.reshape(-1, days), theta).reshape(direct.shape)

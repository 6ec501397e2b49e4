"""Least-squares vector autoregressions, for a batch of windows at once."""

import numpy as np

from mgarch_sim.common.arrays import Array

# A column is collinear if earlier columns leave less than this share of its variance.
_EXACT_FIT = 1e-9
_SQUARINGS = 12


def lagged_columns(values: Array, lags: int) -> Array:
    """A row for each standardized series at lag 1, and so on to `lags`, and then at lag 0."""
    unit = ((values - values.mean(axis=0)) / values.std(axis=0)).T
    return np.vstack([unit[:, lags - lag : len(values) - lag] for lag in (*range(1, lags + 1), 0)])


def fit_windows(windows: Array, assets: int) -> tuple[Array, Array, Array]:
    """Fit, with an intercept, those windows of `lagged_columns` that can be fitted.

    Returns the coefficients [A1 ... Ap] and the residual covariance (up to a factor) of each
    fitted window, and for every window the first series that is constant or collinear, or -1.
    """
    centred = windows - windows.mean(axis=2, keepdims=True)
    moments = centred @ centred.transpose(0, 2, 1)
    # The floor keeps the rounding error of a constant column from being scaled up.
    lengths = np.sqrt(np.maximum(np.einsum("wii->wi", moments), 1e-12))
    # The ridge makes the Cholesky factor exist. Its small pivots identify collinear series.
    ridged = moments / (lengths[:, :, None] * lengths[:, None]) + 1e-12 * np.eye(moments.shape[1])
    explained = np.einsum("wii->wi", np.linalg.cholesky(ridged)) ** 2 < _EXACT_FIT
    collinear = np.where(explained.any(axis=1), explained.argmax(axis=1) % assets, -1)

    moments = moments[collinear < 0]
    cross = moments[:, :-assets, -assets:]
    coefficients = np.linalg.solve(moments[:, :-assets, :-assets], cross).transpose(0, 2, 1)
    covariance = moments[:, -assets:, -assets:] - coefficients @ cross
    return coefficients, covariance, collinear


def variance_shares(coefficients: Array, covariance: Array, horizon: int) -> Array:
    """Pesaran and Shin's generalized variance decomposition, in percent of each row's variance."""
    windows, assets, width = coefficients.shape
    # The impulse responses to a shock of one standard deviation in each series, latest step first.
    responses = np.zeros((windows, width, assets))
    responses[:, :assets] = covariance / np.einsum("wii->wi", covariance)[:, None] ** 0.5
    shares = responses[:, :assets] ** 2
    # An explosive fit may overflow at a long horizon. Its shares are then NaN.
    with np.errstate(over="ignore", invalid="ignore"):
        for _ in range(horizon - 1):
            latest = coefficients @ responses
            responses = np.concatenate([latest, responses[:, :-assets]], axis=1)
            shares += latest**2
        return 100 * (shares / shares.sum(axis=2, keepdims=True))


def explosive_roots(coefficients: Array) -> Array:
    """The modulus of each fit's largest root where that is at least 1, and otherwise 0."""
    windows, assets, width = coefficients.shape
    companion = np.tile(np.eye(width, k=-assets), (windows, 1, 1))
    companion[:, :assets] = coefficients
    # A VAR is stable if a power of its companion matrix has norm below 1, which is faster to check.
    undecided, power = np.arange(windows), companion
    with np.errstate(over="ignore", invalid="ignore"):
        for _ in range(_SQUARINGS):
            power = power @ power
            unproved = ~(np.einsum("wij,wij->w", power, power) < 1)
            undecided, power = undecided[unproved], power[unproved]
    roots = np.zeros(windows)
    roots[undecided] = np.abs(np.linalg.eigvals(companion[undecided])).max(axis=1)
    return np.where(roots >= 1, roots, 0.0)

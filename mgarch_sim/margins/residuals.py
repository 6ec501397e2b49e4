"""A mean's residuals: e[t] = y[t] - b'x[t] - theta[1] e[t-1] - ..., with none before the first day.

`x` has a row for each term, and the parameters are b and then theta.
"""

import numpy as np

from mgarch_sim.common.arrays import Array, kernel

MAX_ROOT = 0.9999
# Where autoregressive and moving-average terms nearly cancel, the likelihood has several optima.
_FIRST_THETAS = (-0.98, -0.85, -0.5, 0.5, 0.85, 0.98)


def least_squares(y: Array, x: Array) -> tuple[Array, Array]:
    """The coefficients and the residuals, from which arch takes its start and its backcast."""
    coefficients = np.linalg.lstsq(x @ x.T, x @ y)[0] if len(x) else np.empty(0)
    return coefficients, y - coefficients @ x


def moving_average_starts(y: Array, x: Array, terms: int) -> list[Array]:
    """Further starting values: several of theta[1], each with the b that suits it."""
    starts = []
    for theta in _FIRST_THETAS if terms else ():
        series = autoregress(np.vstack([y, x]), np.array([-theta]))
        coefficients = least_squares(series[0], series[1:])[0]
        starts.append(np.concatenate([coefficients, [theta], np.zeros(terms - 1)]))
    return starts


def is_invertible(theta: Array) -> Array:
    """For each row, whether the moving average is invertible, by Schur and Cohn's test."""
    invertible = np.ones(len(theta), dtype=bool)
    while theta.shape[1]:
        invertible &= np.abs(theta[:, -1]) <= MAX_ROOT
        last = np.where(invertible, theta[:, -1], 0.0)[:, None]
        theta = (theta[:, :-1] - last * theta[:, -2::-1]) / (1 - last**2)
    return invertible


def autoregress(series: Array, phi: Array, first: int = 0) -> Array:
    """Set s[t] += phi[0] s[t-1] + phi[1] s[t-2] + ... in place, from day `first` on.

    `series` is one series or a row for each, and so is `phi`.
    """
    if phi.size:
        rows = np.atleast_2d(series)
        _autoregress(rows, np.full((len(rows), phi.shape[-1]), phi), first)
    return series


@kernel
def _autoregress(series: Array, phi: Array, first: int) -> None:
    for row in range(len(series)):
        for t in range(first, series.shape[1]):
            for lag in range(min(phi.shape[1], t)):
                series[row, t] += phi[row, lag] * series[row, t - 1 - lag]

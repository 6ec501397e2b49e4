"""Tests of serial dependence in one series, from cross products rather than fitted regressions.

The results equal statsmodels', but are fast enough for hundreds of assets. Each test gives NaN for
a deterministic series.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import special

from mgarch_sim.common.arrays import Array

_EXACT_FIT = 1e-12


class Outcome(NamedTuple):
    statistic: float
    pvalue: float


UNDEFINED = Outcome(math.nan, math.nan)


def chi_squared(statistic: float, df: int) -> Outcome:
    return Outcome(float(statistic), float(special.chdtrc(df, statistic)))


def ljung_box(series: Array, lags: int = 10) -> Outcome:
    """Ljung and Box's test of no autocorrelation up to `lags`. Missing values are dropped."""
    observed = series[~np.isnan(series)]
    rows = len(observed)
    if rows <= lags or np.ptp(observed) == 0:
        return UNDEFINED
    centred, orders = observed - observed.mean(), np.arange(1, lags + 1)
    acf = np.array([centred[lag:] @ centred[:-lag] for lag in orders]) / (centred @ centred)
    return chi_squared(rows * (rows + 2) * np.sum(acf**2 / (rows - orders)), lags)


def arch_lm(residuals: Array, lags: int) -> Outcome:
    """Engle's test of no ARCH: T R^2 in the regression of the squares on their lags."""
    columns = sliding_window_view(residuals**2, len(residuals) - lags)
    factor = _regress_last(columns)
    if factor is None:
        return UNDEFINED
    return chi_squared(columns.shape[1] * np.sum(factor[-1, :-1] ** 2), lags)


def dickey_fuller(series: Array) -> Outcome:
    """The augmented test of a unit root, with a constant and MacKinnon's p-value.

    AIC chooses the lags on a common sample, up to Schwert's 12 (rows / 100)^(1/4).
    """
    from statsmodels.tsa.adfvalues import mackinnonp

    max_lag = min(math.ceil(12 * (len(series) / 100) ** 0.25), len(series) // 2 - 2)
    # One Cholesky factor gives the residual sum of squares at every lag order.
    level, change, *lagged = _differences(series, max_lag)
    factor = _regress_last([level, *lagged, change])
    if factor is None:
        return UNDEFINED
    unexplained = np.cumsum(factor[-1, :0:-1] ** 2)[::-1]
    lags = int(np.argmin(len(change) * np.log(unexplained) + 2 * np.arange(max_lag + 1)))

    level, change, *lagged = _differences(series, lags)
    factor = _regress_last([*lagged, level, change])
    if factor is None:
        return UNDEFINED
    statistic = factor[-1, -2] / factor[-1, -1] * math.sqrt(len(change) - lags - 2)
    return Outcome(float(statistic), float(mackinnonp(statistic)))


def _differences(series: Array, lags: int) -> list[Array]:
    """The ADF regression's columns: the lagged level, the difference, and its lags 1, 2, ..."""
    return [series[lags:-1], *sliding_window_view(np.diff(series), len(series) - 1 - lags)[::-1]]


def _regress_last(columns: Array | list[Array]) -> Array | None:
    """The Cholesky factor of the columns' correlations; None if one is a combination of others.

    The squares in its last row are the shares of the last column's variance that each other column
    explains in turn, beside a constant, and then the share left over.
    """
    centred = np.array(columns)
    means = centred.mean(axis=1, keepdims=True)
    centred -= means
    moments = centred @ centred.T
    lengths = np.sqrt(np.diag(moments))
    if (lengths <= _EXACT_FIT * np.abs(means[:, 0]) * math.sqrt(centred.shape[1])).any():
        return None
    try:
        factor = np.linalg.cholesky(moments / np.outer(lengths, lengths))
    except np.linalg.LinAlgError:
        return None
    return factor if np.diag(factor).min() ** 2 > _EXACT_FIT else None

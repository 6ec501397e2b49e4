"""Engle and Sheppard's test of constant conditional correlation."""

from typing import Any

import numpy as np
from scipy import special

from mgarch_sim.common.arrays import Array
from mgarch_sim.common.errors import DataError, check_count
from mgarch_sim.measures.residuals import ConstancyTest, as_residuals, check_nonsingular


def engle_sheppard_test(x: Any, y: Any = None, *, lags: int = 5) -> ConstancyTest:
    """Test constant correlation against the short memory that DCC models describe.

    This is no test of a fitted model, whose correlations it ignores: it rightly rejects a true
    DCC. To test the fit, use `fit.diagnostics()`.

    The residuals are whitened, e_t = R^-1/2 z_t, with the symmetric root of their correlation
    matrix. The products e_it e_jt of all pairs i < j are stacked, and regressed on a constant and
    their own lags, with coefficients d common to the pairs. The statistic is d' X'X d / s^2, where
    s^2 is the mean squared residual, and is referred to chi2(lags + 1). Whitening holds the
    constant near zero, so the test is somewhat conservative.

    Whitening also makes each pair's products sum to zero, which biases their autocorrelations by
    -1 / (T - 1). That bias is removed here. Left in, it adds about lags n^2 / (2 T) to the
    statistic, and a panel of many series would always reject.

    Parameters
    ----------
    x, y
        A fitted model, a table of standardized residuals, or two such series. Rows with a missing
        value are dropped before lags are taken.
    lags
        The number of lags.
    """
    check_count("lags", lags)
    sample, values = as_residuals(x, y, min_rows=5 * (lags + 1))
    eigenvalues, vectors = np.linalg.eigh(values.T @ values / sample.nobs)
    check_nonsingular(eigenvalues)
    moments = _moments(values @ (vectors / np.sqrt(eigenvalues)) @ vectors.T, lags)
    moments[:-1, :-1] += (1 - np.eye(lags + 1)) * moments[0, 0] / (sample.nobs - 1)
    total, cross, design = moments[0, 0], moments[0, 1:], moments[1:, 1:]
    explained = cross @ np.linalg.lstsq(design, cross, rcond=None)[0]
    count = design[-1, -1]
    if total - explained < 1e-10 * count:
        raise DataError(
            "The products of the series follow an exact pattern, which leaves nothing to test. "
            "Pass continuous data."
        )
    statistic = float(count * explained / (total - explained))
    return ConstancyTest(
        name="Engle and Sheppard's test",
        null="the conditional correlations are constant",
        statistic=statistic,
        pvalue=float(special.chdtrc(lags + 1, statistic)),
        df=lags + 1,
        nobs=sample.nobs,
        dropped=sample.dropped,
    )


def _moments(whitened: Array, lags: int) -> Array:
    """Cross products of the response, its lags and the constant, without forming the pairs.

    The sum over i < j of a_i a_j is ((sum a)^2 - sum a^2) / 2, so the cost is linear in the number
    of series.
    """
    nobs, assets = whitened.shape

    def over_pairs(cells: Array) -> Array:
        return (cells.sum(axis=1) ** 2 - (cells**2).sum(axis=1)) / 2

    moments = np.empty((lags + 2, lags + 2))
    moments[-1, -1] = (nobs - lags) * assets * (assets - 1) / 2
    sums = over_pairs(whitened)
    for lag in range(lags + 1):
        moments[lag, -1] = moments[-1, lag] = sums[lags - lag : nobs - lag].sum()
        products = over_pairs(whitened[lag:] * whitened[: nobs - lag])
        for near in range(lags + 1 - lag):
            far = near + lag
            moments[near, far] = moments[far, near] = products[lags - far : nobs - far].sum()
    return moments

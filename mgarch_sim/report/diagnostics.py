"""Tests on a fit's residuals."""

from typing import Any

import numpy as np
import pandas as pd

from mgarch_sim.common.errors import DataError, format_date
from mgarch_sim.common.messages import without_advice
from mgarch_sim.inference.diagnostics import MAX_ASSETS_IN_SUMMARY
from mgarch_sim.measures.constancy.battery import constant_correlation_tests
from mgarch_sim.measures.descriptive.autocorrelation import ljung_box
from mgarch_sim.model.result import FitResult
from mgarch_sim.plotting.canvas import name_of

LAGS = 10
# The resampling's cost grows with the panel, and ragged panels share few complete rows.
_MAX_ASSETS_TESTED = 12
# Enough for a verdict at 5%: the smallest Bonferroni p-value is 3 / 300 = 0.01.
_DRAWS = 299


def residual_diagnostics(fit: FitResult) -> pd.DataFrame:
    """A row per asset: its span, its residuals' moments, and Ljung-Box p-values of z and z^2."""
    rows, dates = [], fit.engine.index
    for column in fit.engine.std_resid.T:
        days = np.flatnonzero(~np.isnan(column))
        z = column[days]
        extreme, unit = np.abs(z).argmax(), (z - z.mean()) / z.std()
        squares = unit**2
        rows.append(
            {
                "first": format_date(dates[days[0]]),
                "last": format_date(dates[days[-1]]),
                "days": len(z),
                "skew": squares @ unit / len(z),
                "excess kurtosis": squares @ squares / len(z) - 3,
                "largest": z[extreme],
                "on": format_date(dates[days[extreme]]),
                "p(z)": ljung_box(z, LAGS).pvalue,
                "p(z²)": ljung_box(z**2, LAGS).pvalue,
            }
        )
    return pd.DataFrame(rows, list(map(name_of, fit.engine.assets)))


def whitened_tests(fit: FitResult) -> dict[str, Any]:
    """The `table` of `fit.diagnostics`, or else the `error` that says why there is none."""
    if len(fit.engine.assets) > MAX_ASSETS_IN_SUMMARY:
        return {
            "error": f"On more than {MAX_ASSETS_IN_SUMMARY} assets these tests are slow, and are "
            "left out here. In Python, the fit's diagnostics method runs them."
        }
    try:
        return {"table": fit.diagnostics(LAGS), "error": None}
    except DataError as error:
        return {"error": "The tests could not be run. " + without_advice(str(error))}


def constancy(fit: FitResult) -> dict[str, Any]:
    """The tests' `result` and the `subset` of assets tested, or else the `error`."""
    z = fit.engine.std_resid
    longest = np.sort(np.argsort(np.isnan(z).sum(axis=0), kind="stable")[:_MAX_ASSETS_TESTED])
    assets = fit.engine.assets[longest]
    subset = list(map(name_of, assets)) if len(longest) < z.shape[1] else []
    try:
        result = constant_correlation_tests(
            pd.DataFrame(z[:, longest], fit.engine.index, assets), draws=_DRAWS
        )
    except DataError as error:
        return {"error": str(error)}
    return {"result": result, "subset": subset, "error": None}

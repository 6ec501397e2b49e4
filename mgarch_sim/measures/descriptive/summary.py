"""Each asset's moments, and the tests that motivate a GARCH model."""

from typing import Any

import numpy as np
import pandas as pd

from mgarch_sim.common.arrays import Array
from mgarch_sim.common.errors import DataError, DataWarning, check_count, format_names, warn
from mgarch_sim.common.tables import Table
from mgarch_sim.measures.descriptive.autocorrelation import (
    arch_lm,
    chi_squared,
    dickey_fuller,
    ljung_box,
)
from mgarch_sim.panel.frames import as_frame

_MOMENTS = ["nobs", "mean", "std", "min", "max", "skew", "excess_kurtosis"]
_TESTS = ["jarque_bera", "adf", "ljung_box", "ljung_box_squares", "arch_lm"]
_COLUMNS = [*_MOMENTS, *(test + suffix for test in _TESTS for suffix in ("", "_pvalue"))]


def describe(returns: Any, *, lags: int = 10) -> Table:
    """Descriptive statistics and tests, a row per asset.

    Parameters
    ----------
    returns
        Dates by assets, or one series. Each asset's missing values are dropped on their own.
    lags
        The lags of the Ljung-Box and ARCH-LM tests.

    Returns
    -------
    `nobs`, `mean`, `std`, `min`, `max`, `skew` and `excess_kurtosis`; then the statistics
    `jarque_bera`, `adf`, `ljung_box`, `ljung_box_squares` and `arch_lm`, each followed by its
    `_pvalue`. The last two square the deviations from the mean.
    """
    check_count("lags", lags)
    table = as_frame(returns)
    if not table.count().any():
        raise DataError("The table holds no numbers. Pass a row per date and a column per asset.")
    min_count = max(3 * lags, 20)
    rows = [_statistics(x[~np.isnan(x)], lags, min_count) for x in table.to_numpy().T]
    result = Table(rows, table.columns, _COLUMNS)
    _warn_of_undefined(result, min_count)
    return result


def _statistics(values: Array, lags: int, min_count: int) -> dict[str, float]:
    rows = len(values)
    if not rows:
        return {"nobs": 0}
    found = {"nobs": rows, "mean": values.mean(), "min": values.min(), "max": values.max()}
    if found["max"] - found["min"] <= 1e-12 * abs(found["mean"]):
        return found | {"std": 0.0 if rows > 1 else np.nan}
    standardized = (values - found["mean"]) / values.std()
    squares = standardized**2
    skew, excess = squares @ standardized / rows, squares @ squares / rows - 3
    found |= {"std": values.std(ddof=1), "skew": skew, "excess_kurtosis": excess}
    if rows < min_count:
        return found
    outcomes = (
        chi_squared(rows * (skew**2 + excess**2 / 4) / 6, 2),
        dickey_fuller(standardized),
        ljung_box(standardized, lags),
        ljung_box(squares, lags),
        arch_lm(standardized, lags),
    )
    for test, outcome in zip(_TESTS, outcomes, strict=True):
        found[test], found[f"{test}_pvalue"] = outcome
    return found


def _warn_of_undefined(result: pd.DataFrame, min_count: int) -> None:
    short = result["nobs"] < min_count
    causes = {
        f"fewer than {min_count} values": short,
        "values that are constant or follow an exact pattern": ~short & result.isna().any(axis=1),
    }
    found = [
        f"{format_names(result.index[hit])} ({why})" for why, hit in causes.items() if hit.any()
    ]
    if found:
        warn(
            f"Some statistics are left blank for {' and for '.join(found)}. Check those columns, "
            "or drop them.",
            DataWarning,
        )

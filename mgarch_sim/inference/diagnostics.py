"""Tests that a fitted model has left no dynamics in its residuals."""

from collections.abc import Iterator
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from mgarch_sim.common.arrays import Array
from mgarch_sim.common.errors import DataError, check_count, format_count
from mgarch_sim.common.messages import option
from mgarch_sim.common.parallel import single_threaded_blas
from mgarch_sim.common.tables import Table
from mgarch_sim.engine.interface import Engine
from mgarch_sim.engine.moments import Moments
from mgarch_sim.inference.portmanteau import (
    cross_correlation_terms,
    decorrelate,
    portmanteau,
    product_terms,
)
from mgarch_sim.measures.descriptive.autocorrelation import arch_lm

MAX_ASSETS_IN_SUMMARY = 30
"""Whitening takes an eigendecomposition a day, which is too slow to run unasked on more."""
ROWS_PER_LAG = 10
_ENTRIES_PER_BLOCK = 2**22
# The summary, the report and the table of results all ask for the same tests.
_CACHE: WeakKeyDictionary[Engine, dict[int, Table]] = WeakKeyDictionary()


def whitened_residuals(engine: Engine) -> Array:
    """H^-1/2 e with the symmetric root, over the assets that each day has."""
    errors = engine.std_resid * engine.volatility
    whitened, identity = np.empty(errors.shape), np.eye(len(engine.assets))
    with single_threaded_blas():
        for block in _small_blocks(engine):
            # A missing asset gets a zero residual, no covariances and the day's mean variance.
            absent = np.isnan(errors[block.rows])
            diagonal = np.nanmean(block.volatility**2, axis=1)[:, None, None] * identity
            matrices = np.where(absent[:, :, None] | absent[:, None], diagonal, block.covariances())
            values, vectors = np.linalg.eigh(matrices)
            rotated = np.einsum("tij,ti->tj", vectors, np.nan_to_num(errors[block.rows]))
            whitened[block.rows] = np.einsum("tij,tj->ti", vectors, rotated / np.sqrt(values))
    return np.where(np.isnan(errors), np.nan, whitened)


def diagnostics(engine: Engine, lags: int = 10) -> Table:
    """A row per test of the whitened residuals, with `statistic` and `pvalue`."""
    check_count("lags", lags)
    if lags not in (tables := _CACHE.setdefault(engine, {})):
        tables[lags] = _run_tests(engine, lags)
    return tables[lags].copy()


def _run_tests(engine: Engine, lags: int) -> Table:
    if (days := len(engine.index)) < ROWS_PER_LAG * lags:
        raise DataError(
            f"Tests of {lags:,} lags need {ROWS_PER_LAG * lags:,} rows, and the fit has {days:,}. "
            "Pass " + option("lags", max(days // ROWS_PER_LAG, 1)) + ", or fit a longer sample."
        )
    whitened, assets, rows = whitened_residuals(engine), len(engine.assets), {}
    if (arma := _count_arma_terms(engine) / assets**2) >= lags:
        raise DataError(
            "The lags in the margins' means leave nothing to test. Pass "
            + option("lags", int(arma) + 10)
            + "."
        )
    # Estimating a GARCH or DCC recursion removes about one degree of freedom from ten lags.
    lost_df = min(lags / 10, 1.0) * bool(engine.num_params)
    for name, series, model_df in (
        ("levels", decorrelate(whitened), arma),
        ("squares", decorrelate(whitened**2), lost_df / assets),
    ):
        test = portmanteau(cross_correlation_terms, series, lags, model_df)
        shares = np.arange(1, lags + 1) / days
        rows[f"Hosking, {name}"] = test.outcome(test.terms.sum())
        li_mcleod = test.terms @ (1 - shares) + series.shape[1] ** 2 * shares.sum()
        rows[f"Li-McLeod, {name}"] = test.outcome(li_mcleod)
    is_dynamic = bool(set(engine.params) - {"nu"}) and not engine.metadata.fixed
    test = portmanteau(product_terms, whitened, lags, lost_df * is_dynamic)
    rows["Correlation dynamics"] = test.outcome(test.terms.sum())
    for asset, column in zip(engine.assets, whitened.T, strict=True):
        rows[f"ARCH-LM, {asset}"] = _arch_lm(column[~np.isnan(column)], lags, lost_df)
    table = Table(list(rows.values()), pd.Index(list(rows), name="test"), ["statistic", "pvalue"])
    table.attrs["notes"] = [
        f"Tests of the whitened residuals at {format_count(lags, 'lag')}. A small p-value says "
        "that the model has left dynamics unexplained."
    ]
    return table


def main_pvalues(engine: Engine) -> pd.Series | None:
    """The p-values of the three joint tests at 10 lags; None if too slow or not possible."""
    if len(engine.assets) > MAX_ASSETS_IN_SUMMARY:
        return None
    try:
        pvalues = diagnostics(engine, 10)["pvalue"]
    except DataError:
        return None
    return pvalues[["Hosking, levels", "Hosking, squares", "Correlation dynamics"]]


def _arch_lm(residuals: Array, lags: int, model_df: float) -> tuple[float, float]:
    """Engle's test, with the null distribution of the asymptotically equal portmanteau."""
    if len(residuals) < ROWS_PER_LAG * lags:
        return np.nan, np.nan
    test = portmanteau(
        cross_correlation_terms, decorrelate(residuals[:, None] ** 2), lags, model_df
    )
    return test.outcome(arch_lm(residuals, lags).statistic)


def _count_arma_terms(engine: Engine) -> int:
    """The number of AR, VAR and MA coefficients in all the margins."""
    specs = [] if engine.margins is None else engine.margins.specs
    return sum(
        len(spec.mean_lags) * (len(specs) if spec.mean == "var" else 1) + (spec.ma or 0)
        for spec in specs
    )


def _small_blocks(engine: Engine) -> Iterator[Moments]:
    """The engine's blocks, cut where their dense matrices would not fit in memory."""
    length = max(1, _ENTRIES_PER_BLOCK // len(engine.assets) ** 2)
    for block in engine.moments():
        first, stop = block.rows.start, block.rows.stop
        if stop - first <= length:
            yield block
        else:
            for row in range(first, stop, length):
                yield from engine.moments(row, min(row + length, stop))

"""Tests that two periods share one correlation matrix, as reviewed in Fischer's paper."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from mgarch_sim.common.arrays import Array
from mgarch_sim.common.errors import (
    DataError,
    DataWarning,
    format_date,
    format_names,
    invalid,
    warn,
)
from mgarch_sim.common.messages import python_or_cli
from mgarch_sim.measures.inputs import CompleteCases
from mgarch_sim.measures.residuals import (
    TOO_DISCRETE,
    ConstancyTest,
    as_residuals,
    check_nonsingular,
)

_MIN_ROWS_PER_PERIOD = 5
_ROWS_PER_PAIR = 5
_USE_FISCHER = python_or_cli("use fischer_test.", "rely on Fischer's test.")


class TwoPeriodTest(ConstancyTest):
    """The outcome of a test across two periods.

    Attributes
    ----------
    split
        The label of the second period's first row.
    before, after
        The correlation in each period; with more than two series, its mean over the pairs.
    caveat
        When the p-value cannot be trusted.
    """

    unprinted = (*ConstancyTest.unprinted, "split", "caveat")

    split: Any
    before: float
    after: float
    caveat: str

    def printed_notes(self) -> list[str]:
        return [*super().printed_notes(), *filter(None, [self.caveat])]


@dataclass(frozen=True, eq=False)
class _Periods:
    sample: CompleteCases
    values: Array
    sizes: Array
    correlations: Array

    @property
    def pairs(self) -> tuple[Any, ...]:
        return np.triu_indices(self.values.shape[1], 1)

    @property
    def weight(self) -> float:
        return float(self.sizes.prod() / self.sizes.sum())

    def result(self, name: str, statistic: float, caveat: str = "") -> TwoPeriodTest:
        df, statistic = len(self.pairs[0]), max(float(statistic), 0.0)
        split = self.sample.frame.index[int(self.sizes[0])]
        before, after = (float(matrix[self.pairs].mean()) for matrix in self.correlations)
        return TwoPeriodTest(
            name=name,
            null=f"correlations are the same before {format_date(split)} as from then on",
            statistic=statistic,
            pvalue=float(special.chdtrc(df, statistic)),
            df=df,
            nobs=self.sample.nobs,
            dropped=self.sample.dropped,
            split=split,
            before=before,
            after=after,
            caveat=caveat,
        )


def box_test(x: Any, y: Any = None, *, split: Any = None) -> TwoPeriodTest:
    """Box's test, applied to correlation matrices.

    The statistic is (N1 + N2 - 2) log|R| - sum_j (N_j - 1) log|R_j|, where R is the mean of the
    periods' matrices R_j with weights N_j - 1. It is referred to chi2(k (k-1) / 2), which is too
    light even for normal data: for a pair the limit is (1 + rho^2) chi2(1). Prefer `glr_test`,
    which takes the same arguments.
    """
    periods = _split(x, y, split)
    degrees = periods.sizes - 1
    eigenvalues = np.linalg.eigvalsh(periods.correlations)
    check_nonsingular(eigenvalues, "A period's correlation matrix")
    pooled = np.average(periods.correlations, axis=0, weights=degrees)
    statistic = degrees @ (np.linalg.slogdet(pooled)[1] - np.log(eigenvalues).sum(axis=1))
    caveat = "This test rejects too often when correlation is strong or tails are heavy."
    return periods.result("Box's test", statistic, caveat)


def jennrich_test(x: Any, y: Any = None, *, split: Any = None) -> TwoPeriodTest:
    """Jennrich's test, for normal data.

    With R the mean of the periods' matrices weighted by N_j, c = N1 N2 / (N1 + N2) and
    Z = sqrt(c) R^-1 (R1 - R2), the statistic is tr(Z^2) / 2 - diag(Z)' (I + R * R^-1)^-1 diag(Z),
    where * is elementwise. It tends to chi2(k (k-1) / 2). The arguments are those of `glr_test`.
    """
    periods = _split(x, y, split)
    pooled = np.average(periods.correlations, axis=0, weights=periods.sizes)
    check_nonsingular(np.linalg.eigvalsh(pooled))
    inverse = np.linalg.inv(pooled)
    change = inverse @ (periods.correlations[0] - periods.correlations[1])
    diagonal = np.diag(change)
    correction = diagonal @ np.linalg.solve(np.eye(len(pooled)) + pooled * inverse, diagonal)
    statistic = periods.weight * ((change * change.T).sum() / 2 - correction)
    caveat = "This test rejects too often when tails are heavy."
    return periods.result("Jennrich's test", statistic, caveat)


def glr_test(x: Any, y: Any = None, *, split: Any = None) -> TwoPeriodTest:
    """The test of Goetzmann, Li and Rouwenhorst, for any distribution with finite fourth moments.

    With d the differences between the periods' correlations, the statistic is
    N1 N2 / (N1 + N2) d' W^-1 d, and tends to chi2(k (k-1) / 2). W is the covariance over both
    periods of z_i z_j - r_ij (z_i^2 + z_j^2) / 2, the influence of a row on a correlation. To
    estimate it, the test needs five rows for every pair of series.

    Parameters
    ----------
    x, y
        A table of series, two series, or a fitted model.
    split
        The date or row label at which the second period starts; by default, the middle. A split
        chosen by looking at the data invalidates the p-value.
    """
    periods = _split(x, y, split)
    values, (first, second) = periods.values, periods.pairs
    nobs, assets = values.shape
    if nobs < (needed := _ROWS_PER_PAIR * len(first)):
        raise DataError(
            f"{assets} series need at least {needed} complete rows for this "
            f"test; got {nobs}. Test fewer series, or " + _USE_FISCHER
        )
    correlation = values.T @ values / nobs
    check_nonsingular(np.linalg.eigvalsh(correlation))
    left, right = values[:, first], values[:, second]
    influence = left * right - correlation[first, second] * (left**2 + right**2) / 2
    covariance = influence.T @ influence / nobs
    change = (periods.correlations[0] - periods.correlations[1])[first, second]
    try:
        whitened = np.linalg.solve(np.linalg.cholesky(covariance), change)
    except np.linalg.LinAlgError:
        raise DataError(TOO_DISCRETE) from None
    return periods.result("Goetzmann-Li-Rouwenhorst test", periods.weight * (whitened**2).sum())


def _split(x: Any, y: Any, split: Any) -> _Periods:
    sample, values = as_residuals(x, y, min_rows=2 * _MIN_ROWS_PER_PERIOD)
    cut = sample.nobs // 2 if split is None else _position(sample.frame.index, split)
    parts = values[:cut], values[cut:]
    sizes = np.array([len(part) for part in parts], dtype=float)
    if sizes.min() < _MIN_ROWS_PER_PERIOD:
        first, last = map(format_date, sample.frame.index[[0, -1]])
        raise DataError(
            f"The split leaves periods of {cut} and {sample.nobs - cut} rows; each needs at least "
            f"{_MIN_ROWS_PER_PERIOD}. Choose one well between {first} and {last}."
        )
    for part in parts:
        if (constant := np.ptp(part, axis=0) == 0).any():
            names = format_names(sample.frame.columns[constant])
            raise DataError(f"A series never varies in one period. Drop {names}, or move split.")
    if sizes.min() < _ROWS_PER_PAIR * values.shape[1]:
        warn(
            f"A period of {sizes.min():.0f} rows is short for {values.shape[1]} series, so the "
            "chi-squared p-value is rough. Test fewer series, or " + _USE_FISCHER,
            DataWarning,
        )
    return _Periods(sample, values, sizes, np.stack([np.corrcoef(part.T) for part in parts]))


def _position(index: pd.Index, split: Any) -> int:
    """The number of rows before `split`."""
    dated = isinstance(index, pd.DatetimeIndex | pd.PeriodIndex)
    try:
        if dated == hasattr(split, "__index__") or isinstance(split, float):
            raise TypeError
        if isinstance(index, pd.DatetimeIndex):
            moment = pd.Timestamp(split)
            split = moment.tz_localize(index.tz) if moment.tz is None else moment
        elif dated:
            split = pd.Period(split, freq=index.freq)
        return int((index < split).sum())
    except (TypeError, ValueError):
        kind = "a date" if dated else "a whole number"
        raise invalid("split", f"be {kind}, like the row labels", split) from None

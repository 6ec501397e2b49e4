"""Correlation from candlesticks: of a pair, of every pair, and over a rolling window.

From Popov, "Correlation Estimation Using Components of Japanese Candlesticks".
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mgarch_sim.common.errors import (
    DataError,
    DataWarning,
    check_count,
    check_probability,
    format_count,
    format_names,
    warn,
)
from mgarch_sim.common.messages import python_or_cli, template
from mgarch_sim.common.statistics import normal_critical_value
from mgarch_sim.measures.candlestick import formulas
from mgarch_sim.measures.candlestick.alignment import (
    CROSS_RATE,
    MIN_BARS,
    AlignedBars,
    Portfolios,
    align_bars,
    count_outside,
    warn_of_clipping,
)
from mgarch_sim.measures.results import Result
from mgarch_sim.plotting import canvas, estimates

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_UNDEFINED = "the bodies never vary, or the wicks always balance"


class CandlestickCorrelation(Result):
    """The open-to-close correlation of two assets.

    Attributes
    ----------
    correlation, std_error, lower, upper
        The estimate, with its jackknife standard error and interval at `level`.
    body_correlation, wick_correlation
        The correlations of the bodies and, uncorrected, of the wick differences.
    nobs, dropped
        Dates used, and dates left out because not every asset traded.
    """

    heading = "Candlestick correlation of {assets[0]} and {assets[1]} ({method})"
    unprinted = ("method",)

    assets: tuple[Any, Any]
    method: str
    correlation: float
    std_error: float
    lower: float
    upper: float
    level: float
    body_correlation: float
    wick_correlation: float
    nobs: int
    dropped: int


class RollingCandlestickCorrelation(Result):
    """Open-to-close correlation by window; the mean over pairs when there are more assets than two.

    Attributes
    ----------
    correlation, body_correlation
        The method's estimate and Pearson's on the bodies, dated by each window's last bar.
    """

    unprinted = ("method",)

    assets: tuple[Any, ...]
    method: str
    window: int
    dropped: int
    correlation: pd.Series
    body_correlation: pd.Series

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the path over whatever `ax` shows; on empty axes, over the bodies' correlation."""
        is_empty = ax is None or not ax.has_data()
        ax = canvas.prepare(ax, "Open-to-close correlation", self.assets)
        if is_empty and self.method != "pearson":
            x, bodies = canvas.positions(ax, self.correlation.index), self.body_correlation
            ax.plot(x, bodies.to_numpy(), color="0.7", linewidth=0.8, label="Bodies alone")
        label = f"Candlesticks ({self.method}, {self.window} bars)"
        return estimates.line(ax, self.correlation, label)

    def printed_heading(self) -> str:
        return f"Rolling candlestick correlation of {format_names(self.assets)} ({self.method})"

    def printed_table(self) -> pd.DataFrame:
        return pd.concat([self.correlation, self.body_correlation], axis=1)


def candlestick_correlation(
    bars: Any,
    *,
    assets: Sequence[Any] | None = None,
    method: str = "exact",
    level: float = 0.95,
    volatility: Any = None,
    portfolios: Portfolios | None = None,
    weights: tuple[float, float] = CROSS_RATE,
) -> CandlestickCorrelation:
    """Estimate the open-to-close correlation of two assets from their daily or intraday bars.

    The default is Popov's modified estimator, ``(r_C + g^-1(r_W)) / 2``, where r_C correlates the
    bodies and r_W the wick differences. The interval is a jackknife over bars, taken to be
    independent. It leaves out the bias that arises when prices are far from Brownian motion.

    Parameters
    ----------
    bars
        Open, high, low and close prices, in any layout that `candlesticks` reads.
    assets
        The two assets to use, if `bars` holds more.
    method
        - "exact": the modified estimator, with the exact inverse of g.
        - "cubic": the same with the cubic approximation (eq. 14).
        - "pearson": r_C alone.
        - "rogers-zhou": eq. 8, for zero drift and known `volatility`.
        - "rogers-zhou-feasible": eq. 16, with volatilities taken from the bodies.
        - "brandt-diebold": eq. 17, from ranges; needs `portfolios`.

        The last three can leave [-1, 1], and are then clipped with a warning.
    level
        The interval's coverage.
    volatility
        The standard deviation of a bar's body, in decimals: one number, or one per asset.
    portfolios
        For each pair ``(a, b)``, the name in `bars` of the series whose log price is
        ``weights[0] log a + weights[1] log b``, such as ``{("EURUSD", "GBPUSD"): "EURGBP"}``.
    weights
        The portfolios' weights. The default, (1, -1), suits a cross rate.
    """
    check_probability("level", level)
    aligned = align_bars(bars, assets, method, volatility, portfolios, weights)
    if len(aligned.assets) != 2:
        raise DataError(
            f"This needs two assets; got {format_names(aligned.assets)}. Choose two with "
            + python_or_cli("assets=(a, b), or use candlestick_matrix.", template("{assets}."))
        )
    raw = aligned.all_pairs(formulas.whole_total)
    error = formulas.jackknife_error(aligned.all_pairs(formulas.leave_one_out_total)).item()
    if np.isnan(raw.item() + error):
        raise DataError(
            f"{format_names(aligned.assets)} have no {method} estimate: in one of them, a single "
            f"bar aside, {_UNDEFINED}. Check that the bars hold real highs, lows and opens."
        )
    warn_of_clipping(count_outside(raw), method)
    lower, upper = _interval(raw.item(), error, level, method in formulas.BOUNDED_METHODS)
    pair = aligned.parts.columns(0), aligned.parts.columns(1), formulas.whole_total
    return CandlestickCorrelation(
        assets=(aligned.assets[0], aligned.assets[1]),
        method=method,
        correlation=np.clip(raw, -1, 1).item(),
        std_error=error,
        lower=lower,
        upper=upper,
        level=level,
        body_correlation=formulas.body_correlation(*pair).item(),
        wick_correlation=formulas.raw_wick_correlation(*pair).item(),
        nobs=len(aligned.dates),
        dropped=aligned.dropped,
    )


def candlestick_matrix(
    bars: Any,
    *,
    assets: Sequence[Any] | None = None,
    method: str = "exact",
    pairwise: bool = False,
    volatility: Any = None,
    portfolios: Portfolios | None = None,
    weights: tuple[float, float] = CROSS_RATE,
) -> pd.DataFrame:
    """Estimate the open-to-close correlation of every pair of assets.

    Each entry is corrected on its own, so the matrix need not be positive semidefinite. If it is
    not, it is returned as it is, with a warning.

    Parameters
    ----------
    pairwise
        Use for each pair the dates on which those two trade, rather than those on which all do.

    The other parameters are those of `candlestick_correlation`.
    """
    aligned = align_bars(bars, assets, method, volatility, portfolios, weights, pairwise)
    raw = aligned.all_pairs(formulas.whole_total, MIN_BARS)
    rows, columns = np.triu_indices(len(aligned.assets), 1)
    if (undefined := np.isnan(raw)).any():
        pairs = zip(
            aligned.assets[rows[undefined]], aligned.assets[columns[undefined]], strict=True
        )
        raise DataError(
            f"There is no estimate for {format_names(f'{a} with {b}' for a, b in pairs)}: they "
            f"share fewer than {MIN_BARS} bars, {_UNDEFINED}. Leave out the asset at fault."
        )
    warn_of_clipping(count_outside(raw), method)
    matrix = np.eye(len(aligned.assets))
    matrix[rows, columns] = matrix[columns, rows] = np.clip(raw, -1, 1)
    if (smallest := np.linalg.eigvalsh(matrix)[0]) < -1e-10:
        warn(
            f"The matrix has a negative eigenvalue ({smallest:.2g}). Before using it for risk, "
            "repair it with statsmodels.stats.correlation_tools.corr_nearest.",
            DataWarning,
        )
    return pd.DataFrame(matrix, index=aligned.assets, columns=aligned.assets)


def rolling_candlestick_correlation(
    bars: Any,
    *,
    window: int = 60,
    assets: Sequence[Any] | None = None,
    method: str = "exact",
    pairwise: bool = False,
    volatility: Any = None,
    portfolios: Portfolios | None = None,
    weights: tuple[float, float] = CROSS_RATE,
) -> RollingCandlestickCorrelation:
    """Follow a pair's open-to-close correlation, or the mean over all pairs, through time.

    The value dated t includes the bar of t, unlike a fitted model's, which stops at t - 1.

    Parameters
    ----------
    window
        The number of dates in each window.
    pairwise
        Keep dates on which only some assets trade. A pair then counts in the windows of which it
        fills at least half.

    The other parameters are those of `candlestick_correlation`.
    """
    check_count("window", window, MIN_BARS)
    aligned = align_bars(bars, assets, method, volatility, portfolios, weights, pairwise)
    if window > len(aligned.dates):
        raise DataError(f"The assets share {len(aligned.dates)} dates. Use a window no longer.")
    path = _mean_path(aligned, window, pairwise)
    bodies = _mean_path(replace(aligned, method="pearson"), window, pairwise)
    if path.isna().any():
        warn(
            f"The estimate is NaN in {format_count(path.isna().sum(), 'window')}, where bars are "
            f"too few, {_UNDEFINED}. Use a longer window.",
            DataWarning,
        )
    return RollingCandlestickCorrelation(
        assets=tuple(aligned.assets),
        method=method,
        window=window,
        dropped=aligned.dropped,
        correlation=path.rename("correlation"),
        body_correlation=bodies.rename("body_correlation"),
    )


def _mean_path(aligned: AlignedBars, window: int, pairwise: bool) -> pd.Series:
    total = partial(formulas.rolling_total, window=window)
    dates = aligned.dates[window - 1 :]
    sums, pairs, outside = np.zeros(len(dates)), np.zeros(len(dates)), 0
    for raw in aligned.by_asset(total, max(MIN_BARS, window / 2)):
        outside += count_outside(raw)
        sums += np.nansum(np.clip(raw, -1, 1), axis=1)
        pairs += np.isfinite(raw).sum(axis=1)
    warn_of_clipping(outside, aligned.method)
    needed = 1 if pairwise else math.comb(len(aligned.assets), 2)
    return pd.Series(sums / np.where(pairs >= needed, pairs, np.nan), index=dates)


def _interval(raw: float, error: float, level: float, bounded: bool) -> tuple[float, float]:
    half_width = normal_critical_value(1 - level) * error * np.array([-1, 1])
    if bounded and abs(raw) < 1:
        ends = np.tanh(np.arctanh(raw) + half_width / (1 - raw**2))
    else:
        ends = np.clip(raw + half_width, -1, 1)
    return float(ends[0]), float(ends[1])

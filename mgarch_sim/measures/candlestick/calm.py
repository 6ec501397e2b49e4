"""Popov's test for calm periods, in which wicks and bodies imply the same correlation."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from mgarch_sim.common.arrays import Array, IntArray
from mgarch_sim.common.errors import (
    DataError,
    check_choice,
    check_count,
    check_probability,
    format_date,
)
from mgarch_sim.common.messages import python_or_cli
from mgarch_sim.measures.candlestick.alignment import AlignedBars, align_bars
from mgarch_sim.measures.candlestick.formulas import (
    BarComponents,
    jackknife_error,
    leave_one_out_total,
    whole_total,
)
from mgarch_sim.measures.results import Result

_SHORTEST_PERIOD = 20


class CalmPeriods(Result):
    """The test of each period.

    Attributes
    ----------
    table
        A row per period, labelled by its last date: its ``start`` and ``nobs``; the mean over
        pairs of the ``pearson`` and ``modified`` estimates; the t ``statistic`` of their
        difference, and its ``pvalue``; and ``calm``, true where that exceeds 1 - `level`.
    dropped
        Dates left out, because not every asset traded or their period was too short.
    """

    heading = "Calm-period test"
    note = "Null hypothesis: wicks and bodies imply one correlation, as without jumps."

    method: str
    pairs: int
    level: float
    dropped: int
    table: pd.DataFrame


def calm_periods(
    bars: Any,
    *,
    period: int | str = 250,
    assets: Sequence[Any] | None = None,
    method: str = "jackknife",
    level: float = 0.95,
) -> CalmPeriods:
    """Test, period by period, that the wicks' correlation is what Brownian motion implies.

    The statistic is the mean over pairs of ``r_C - r_J = (r_C - g^-1(r_W)) / 2``, divided by its
    standard error. Joint jumps pull the two apart; a period without a rejection counts as calm.

    Parameters
    ----------
    bars
        Open, high, low and close prices, in any layout that `candlesticks` reads.
    period
        A number of bars, or a calendar period: "Y", "Q", "M", "W" or "D". A last run with fewer
        bars, or a calendar period with under 20, is left out.
    assets
        The assets to use; by default all.
    method
        "jackknife" takes the standard error from leaving out each date in turn. "paired" is the
        paper's paired t-test, which treats the pairs as independent although they share assets
        and dates, and so rejects far too often when assets are correlated.
    level
        One minus the size of the test.
    """
    check_choice("method", method, ("jackknife", "paired"))
    check_probability("level", level)
    aligned = align_bars(bars, assets=assets, method="exact")
    count = len(aligned.assets)
    if method == "paired" and count < 3:
        raise DataError(
            "The paired test needs three assets or more."
            + python_or_cli(" Use method='jackknife'.")
        )
    runs = _split(aligned.dates, period)
    table = pd.DataFrame(
        [_test_period(aligned, rows, method) for rows in runs],
        index=aligned.dates[[rows[-1] for rows in runs]].rename("end"),
    )
    return CalmPeriods(
        method=method,
        pairs=count * (count - 1) // 2,
        level=level,
        dropped=aligned.dropped + len(aligned.dates) - sum(map(len, runs)),
        table=table.assign(calm=table["pvalue"] > 1 - level),
    )


def _split(dates: pd.Index, period: int | str) -> list[IntArray]:
    rows = np.arange(len(dates))
    if isinstance(period, str):
        if not isinstance(dates, pd.DatetimeIndex):
            raise DataError(f"period={period!r} needs dated bars. Give a number of bars instead.")
        check_choice("period, if not a number of bars,", period, ("Y", "Q", "M", "W", "D"))
        labels, min_bars = dates.tz_localize(None).to_period(period).asi8, _SHORTEST_PERIOD
    else:
        check_count("period", period, _SHORTEST_PERIOD)
        labels, min_bars = rows // period, period
    runs = [
        run for run in np.split(rows, np.flatnonzero(np.diff(labels)) + 1) if len(run) >= min_bars
    ]
    if not runs:
        raise DataError(f"No period has {min_bars} bars. Pass more bars, or choose another period.")
    return runs


def _test_period(whole: AlignedBars, rows: IntArray, method: str) -> dict[str, Any]:
    modified = replace(whole, parts=BarComponents(*(part[rows] for part in whole.parts)))
    pearson = replace(modified, method="pearson")
    pearson_estimates = pearson.all_pairs(whole_total)
    modified_estimates = modified.all_pairs(whole_total)
    differences = pearson_estimates - modified_estimates
    if method == "paired":
        error, df = differences.std(ddof=1) / np.sqrt(len(differences)), len(differences) - 1
    else:
        sums = _leave_one_out_sum(pearson) - _leave_one_out_sum(modified)
        error, df = jackknife_error(sums / len(differences)), len(rows) - 1
    start = whole.dates[rows[0]]
    if not error > 1e-12:
        raise DataError(
            f"The period from {format_date(start)} cannot be tested: an asset's bodies never vary "
            "or its wicks always balance, or the assets are copies. Leave out the one at fault."
        )
    statistic = differences.mean() / error
    return {
        "start": start,
        "nobs": len(rows),
        "pearson": pearson_estimates.mean(),
        "modified": modified_estimates.mean(),
        "statistic": statistic,
        "pvalue": 2 * special.stdtr(df, -abs(statistic)),
    }


def _leave_one_out_sum(aligned: AlignedBars) -> Array:
    return np.sum([block.sum(axis=1) for block in aligned.by_asset(leave_one_out_total)], axis=0)

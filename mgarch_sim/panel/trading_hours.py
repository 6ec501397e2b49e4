"""Warnings of asynchronous closing times, and of overnight returns among intraday ones."""

import numpy as np
import pandas as pd

from mgarch_sim.common.errors import format_count, format_date
from mgarch_sim.common.messages import call, option, python_or_cli
from mgarch_sim.panel.spacing import trading_days_per_row

_MAX_ASSETS, _MIN_ROWS = 100, 50
# The asymmetry is 0.38 for seven world indices, and at most 0.14 within one time zone.
_MIN_ASYMMETRY = 0.25
# A break between sessions lasts at least this many median intervals, and this many hours.
_BREAK_IN_STEPS, _BREAK_IN_HOURS = 2, 4
# A session's first return includes the night if it is this many times as large as the second.
_OVERNIGHT_RATIO, _MIN_NIGHTS = 3, 10


def find_asynchronous_closes(returns: pd.DataFrame) -> list[str]:
    """Report the pair with the most asymmetric lead-lag correlation, if it is significant.

    The asymmetry is corr(x[t], y[t+1]) - corr(y[t], x[t+1]), in ranks. Under the null its standard
    deviation is sqrt(2 / T), and the maximum over pairs is about sqrt(4 log n) standard deviations.
    """
    rows, assets = returns.shape
    if not 2 <= assets <= _MAX_ASSETS or rows < _MIN_ROWS:
        return []
    values = returns.to_numpy()
    observed = (~np.isnan(values)).astype(float)
    counts = np.maximum(observed[:-1].T @ observed[1:], 1)
    critical_value = (2 + np.sqrt(4 * np.log(assets))) * np.sqrt(2 / np.minimum(counts, counts.T))
    threshold = np.maximum(critical_value, _MIN_ASYMMETRY)
    # Ranking is slow, so screen first with sign correlations, which are about two thirds as large.
    signs = np.nan_to_num(np.sign(values))
    lagged = signs[:-1].T @ signs[1:] / counts
    if not (lagged - lagged.T > threshold / 3).any():
        return []
    ranks = returns.rank()
    scores = ((ranks - ranks.mean()) / ranks.std(ddof=0)).fillna(0).to_numpy()
    lagged = scores[:-1].T @ scores[1:] / counts
    asymmetry = np.where(lagged - lagged.T > threshold, lagged - lagged.T, 0)
    if not asymmetry.any():
        return []
    late, early = np.unravel_index(asymmetry.argmax(), asymmetry.shape)
    frequency = "weekly" if trading_days_per_row(returns.index) <= 1 else "monthly"
    return [
        f"The return of {returns.columns[late]} predicts the next one of {returns.columns[early]} "
        f"(rank correlation {lagged[late, early]:.2f}, against {lagged[early, late]:.2f} the other "
        "way), as when markets close in different time zones. That hides correlation: read the "
        "file with "
        + option("frequency", frequency)
        + ", or use a VAR mean, "
        + call("Margin", mean="var")
        + "."
    ]


def find_overnight_returns(returns: pd.DataFrame, from_prices: bool) -> list[str]:
    """Report if the first intraday return of each day spans the night.

    That is certain for differences of prices. Otherwise it is inferred from the return's size.
    """
    index = returns.index
    if not isinstance(index, pd.DatetimeIndex) or trading_days_per_row(index) >= 1:
        return []
    hours = np.asarray(index.diff()[1:] / pd.Timedelta(hours=1))
    rows = 1 + np.flatnonzero(hours >= max(_BREAK_IN_STEPS * np.median(hours), _BREAK_IN_HOURS))
    # A market that trades around the clock breaks only for the weekend.
    if not len(rows) or len(rows) < (index.normalize().nunique() - 1) / 2:
        return []
    if not from_prices:
        first, second = (returns.iloc[at].abs().mean() for at in (rows, rows[:-1] + 1))
        if len(rows) < _MIN_NIGHTS or not (first / second).median() > _OVERNIGHT_RATIO:
            return []
    return [
        f"The rows are intraday, and {format_count(len(rows), 'row')} from "
        f"{format_date(index[rows[0]])} on include an overnight return. The models take every row "
        "for one period, so these pass for shocks: leave out each day's first return"
        + python_or_cli(", as measures.intraday_returns does.", ", and give the rest as a file.")
    ]

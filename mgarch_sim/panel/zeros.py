"""Zero returns that come from how prices were recorded: filled forward, stale or rounded."""

import calendar

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mgarch_sim.common.errors import format_count, format_date, format_names
from mgarch_sim.common.messages import template

Mask = NDArray[np.bool_]

# The number of rows before an update that serve as a baseline.
_CONTEXT_ROWS = 250
# A run of zeros at the end of the sample biases the forecast, so a shorter one is reported.
_SHORTEST_RUN, _SHORTEST_LAST_RUN = 10, 5
# Up to 20% of returns were zero when stocks were priced in eighths, which models tolerate.
_MANY_ZEROS, _MIN_RETURNS = 0.25, 40
_MIN_FILLED_ROWS, _MIN_FILLED_SHARE, _BEYOND_CHANCE = 5, 0.01, 10
_MIN_WEEKS = 6


def find_zeros(returns: pd.DataFrame, first_row: int) -> list[str]:
    """One warning for each cause. Zeros explained by one cause are masked for the later checks.

    Rows before `first_row` (or `start`, in the functions below) serve only as a baseline.
    """
    offset, values = max(first_row - _CONTEXT_ROWS, 0), returns.to_numpy()
    start, is_zero = first_row - offset, values[first_row:] == 0
    if not is_zero.any():
        return []
    # Unless a whole row is zero, only the assets with a zero in the new rows matter.
    has_zero_row = (is_zero | np.isnan(values[first_row:])).all(axis=1).any()
    columns = np.flatnonzero(is_zero.any(axis=0) | has_zero_row)
    cells = values[offset:, columns]
    zero, observed = cells == 0, ~np.isnan(cells)
    if not has_zero_row and zero.sum(axis=0).max() < _SHORTEST_LAST_RUN:
        return []
    recent = pd.DataFrame(cells, returns.index[offset:], returns.columns[columns], copy=False)
    lines = _filled_rows(recent, zero, observed, start) if has_zero_row else []
    for search in (_filled_weekdays, _stale_prices, _coarse_prices):
        lines += search(recent, zero, observed, start)
    return lines


def describe_zeros(returns: pd.Series) -> str:
    """One asset's long run of zero returns with its dates, or their large share, or nothing."""
    zero = returns.dropna() == 0
    if zero.all() or not zero.any():
        return ""
    runs = zero[zero].groupby((~zero).cumsum())
    dates = runs.get_group(runs.size().idxmax()).index
    if len(dates) >= _SHORTEST_RUN:
        which = "its last" if dates[-1] == zero.index[-1] else "a run of"
        span = f"from {format_date(dates[0])} to {format_date(dates[-1])}"
        return f"{which} {len(dates):,} returns are 0, {span}"
    return f"{zero.mean():.0%} of its returns are 0" if zero.mean() >= _MANY_ZEROS else ""


def _filled_rows(returns: pd.DataFrame, zero: Mask, observed: Mask, start: int) -> list[str]:
    """Report if rows of all zeros are far more common than independent zeros would make them."""
    all_zero = np.asarray(~(observed & ~zero).any(axis=1))
    all_zero[all_zero] = observed[all_zero].sum(axis=1) > 1
    rows = start + np.flatnonzero(all_zero[start:])
    min_rows = max(1 if start else _MIN_FILLED_ROWS, _MIN_FILLED_SHARE * len(all_zero[start:]))
    if len(rows) < min_rows:
        return []
    shares = (zero[~all_zero].sum(axis=0) + 1) / (observed[~all_zero].sum(axis=0) + 2)
    by_chance = np.exp(observed[start:] @ np.log(shares))[observed[start:].sum(axis=1) > 1].sum()
    if len(rows) < _BEYOND_CHANCE * by_chance:
        return []
    assets = format_names(returns.columns[zero[rows].any(axis=0)])
    zero[all_zero] = observed[all_zero] = False
    return [
        f"Every return of {assets} is zero on {format_count(len(rows), 'row')} "
        f"({format_names(map(format_date, returns.index[rows]), 3)}), as when prices are filled "
        "forward over weekends or holidays. Such rows understate the risk of a trading day: "
        "remove them."
    ]


def _filled_weekdays(returns: pd.DataFrame, zero: Mask, observed: Mask, start: int) -> list[str]:
    """Report assets whose returns are zero on the same weekdays every week."""
    columns = np.flatnonzero(zero[start:].sum(axis=0) >= _MIN_WEEKS)
    if not len(columns) or not isinstance(returns.index, pd.DatetimeIndex | pd.PeriodIndex):
        return []
    is_frequent = zero[start:, columns].sum(axis=0) > observed[start:, columns].sum(axis=0) / 10
    columns = columns[is_frequent]
    weekdays = np.asarray(returns.index.day_of_week)
    on_day = (weekdays[start:] == np.arange(7)[:, None]).astype(float)
    zeros, counts = on_day @ zero[start:, columns], on_day @ observed[start:, columns]
    closed = (zeros >= _MIN_WEEKS) & (zeros > 0.95 * counts)
    closed &= (zeros < counts / 2).any(axis=0)
    if not closed.any():
        return []
    for cells in (zero, observed):
        cells[:, columns] &= ~closed[weekdays]
    days = [calendar.day_name[day] + "s" for day in range(7) if closed[day].any()]
    return [
        f"The returns of {format_names(returns.columns[columns[closed.any(axis=0)]])} are zero on "
        f"{' and '.join(days)}, as when prices are filled forward over days without trading. That "
        "understates risk and correlation: take returns between the dates on which all assets "
        + template("trade. With those prices left empty in a file, {calendar:shared} does so.")
    ]


def _stale_prices(returns: pd.DataFrame, zero: Mask, observed: Mask, start: int) -> list[str]:
    """Report long runs of zeros, at most one per asset. Missing values do not end a run."""
    # Number the returns asset by asset, so that a run is a stretch of consecutive numbers.
    columns, rows = np.divmod(np.flatnonzero(zero.T), len(zero))
    positions = np.flatnonzero(zero.T[observed.T])
    starts = np.flatnonzero(np.diff(positions + columns, prepend=-2) > 1)
    lengths = np.diff(starts, append=len(positions))
    ends, asset = starts + lengths - 1, columns[starts]
    counts = observed.sum(axis=0)
    is_last = positions[ends] + 1 == counts.cumsum()[asset]
    # Frequent zeros form runs by chance. `_coarse_prices` reports such assets instead.
    share = (np.bincount(columns)[asset] - lengths) / np.maximum(counts[asset] - lengths, 1)
    by_chance = np.where(is_last, 1, counts[asset]) * share**lengths
    is_long = lengths >= np.where(is_last, _SHORTEST_LAST_RUN, _SHORTEST_RUN)
    found = np.flatnonzero(is_long & (by_chance < 1e-3) & (rows[ends] >= start))
    if not len(found):
        return []
    worst: dict[int, str] = {}
    for run in found[np.lexsort((-lengths[found], ~is_last[found]))]:
        first, last, column = rows[starts[run]], rows[ends[run]], asset[run]
        zero[first : last + 1, column] = observed[first : last + 1, column] = False
        since = format_date(returns.index[first])
        span = f"since {since}" if is_last[run] else f"from {since}"
        more = " or more" if start == _CONTEXT_ROWS and first == 0 else ""
        worst.setdefault(column, f"{returns.columns[column]} ({lengths[run]:,}{more} {span})")
    return [
        f"Zero returns come in a long run for {format_names(worst.values())}. A stale, halted or "
        "pegged price makes an asset look safer than it is: mark those values as missing, or "
        "leave the asset out."
    ]


def _coarse_prices(returns: pd.DataFrame, zero: Mask, observed: Mask, start: int) -> list[str]:
    """Report assets with so many zeros that no continuous distribution fits their returns."""
    counts = observed[start:].sum(axis=0)
    shares = zero[start:].sum(axis=0) / np.maximum(counts, 1)
    columns = np.flatnonzero((shares >= _MANY_ZEROS) & (counts >= _MIN_RETURNS))
    if not len(columns):
        return []
    columns = columns[np.argsort(-shares[columns], kind="stable")]
    assets = format_names(f"{returns.columns[column]} ({shares[column]:.0%})" for column in columns)
    return [
        f"Many returns are exactly zero for {assets}, as when a price moves in coarse ticks or "
        "seldom trades. Tail risk and correlation then come out wrong: take returns over longer "
        "periods, use prices with more digits, or leave the asset out."
    ]

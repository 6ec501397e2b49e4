"""Zero returns that come from how prices were recorded: filled forward, stale or rounded."""

import calendar

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mgarch_sim.common.errors import count_of, name_date, name_some
from mgarch_sim.common.messages import template

Mask = NDArray[np.bool_]

# The rows before an update that show what is usual.
_CONTEXT_ROWS = 250
# A run that is still going spoils the forecast, so it is reported sooner.
_SHORTEST_RUN, _SHORTEST_LAST_RUN = 10, 5
# Prices in eighths of a dollar gave up to a fifth zeros, and models cope with that.
_MANY_ZEROS, _FEWEST_RETURNS = 0.25, 40
_FEWEST_FILLED_ROWS, _LEAST_FILLED_SHARE, _BEYOND_CHANCE = 5, 0.01, 10
_FEWEST_WEEKS = 6


def find_zeros(returns: pd.DataFrame, first_row: int) -> list[str]:
    """One line for each cause. Zeros that one cause explains are hidden from the next."""
    start, values = max(first_row - _CONTEXT_ROWS, 0), returns.to_numpy()
    new, is_zero = first_row - start, values[first_row:] == 0
    if not is_zero.any():
        return []
    # Unless a whole row stands still, only the assets with a new zero matter.
    is_still = (is_zero | np.isnan(values[first_row:])).all(axis=1).any()
    columns = np.flatnonzero(is_zero.any(axis=0) | is_still)
    cells = values[start:, columns]
    zero, seen = cells == 0, ~np.isnan(cells)
    if not is_still and zero.sum(axis=0).max() < _SHORTEST_LAST_RUN:
        return []
    recent = pd.DataFrame(cells, returns.index[start:], returns.columns[columns], copy=False)
    lines = _filled_rows(recent, zero, seen, new) if is_still else []
    for search in (_filled_weekdays, _stale_prices, _coarse_prices):
        lines += search(recent, zero, seen, new)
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
        span = f"from {name_date(dates[0])} to {name_date(dates[-1])}"
        return f"{which} {len(dates):,} returns are 0, {span}"
    return f"{zero.mean():.0%} of its returns are 0" if zero.mean() >= _MANY_ZEROS else ""


def _filled_rows(returns: pd.DataFrame, zero: Mask, seen: Mask, new: int) -> list[str]:
    """Rows on which nothing moves, far more of them than the assets' own zeros explain."""
    still = np.asarray(~(seen & ~zero).any(axis=1))
    still[still] = seen[still].sum(axis=1) > 1
    rows = new + np.flatnonzero(still[new:])
    if len(rows) < max(1 if new else _FEWEST_FILLED_ROWS, _LEAST_FILLED_SHARE * len(still[new:])):
        return []
    shares = (zero[~still].sum(axis=0) + 1) / (seen[~still].sum(axis=0) + 2)
    by_chance = np.exp(seen[new:] @ np.log(shares))[seen[new:].sum(axis=1) > 1].sum()
    if len(rows) < _BEYOND_CHANCE * by_chance:
        return []
    assets = name_some(returns.columns[zero[rows].any(axis=0)])
    zero[still] = seen[still] = False
    return [
        f"Every return of {assets} is zero on {count_of(len(rows), 'row')} "
        f"({name_some(map(name_date, returns.index[rows]), 3)}), as when prices are filled "
        "forward over weekends or holidays. Such rows understate the risk of a trading day: "
        "remove them."
    ]


def _filled_weekdays(returns: pd.DataFrame, zero: Mask, seen: Mask, new: int) -> list[str]:
    """Assets that stand still on the same days of every week, while others trade."""
    columns = np.flatnonzero(zero[new:].sum(axis=0) >= _FEWEST_WEEKS)
    if not len(columns) or not isinstance(returns.index, pd.DatetimeIndex | pd.PeriodIndex):
        return []
    columns = columns[zero[new:, columns].sum(axis=0) > seen[new:, columns].sum(axis=0) / 10]
    weekdays = np.asarray(returns.index.day_of_week)
    on_day = (weekdays[new:] == np.arange(7)[:, None]).astype(float)
    zeros, counts = on_day @ zero[new:, columns], on_day @ seen[new:, columns]
    closed = (zeros >= _FEWEST_WEEKS) & (zeros > 0.95 * counts)
    closed &= (zeros < counts / 2).any(axis=0)
    if not closed.any():
        return []
    for cells in (zero, seen):
        cells[:, columns] &= ~closed[weekdays]
    days = [calendar.day_name[day] + "s" for day in range(7) if closed[day].any()]
    return [
        f"The returns of {name_some(returns.columns[columns[closed.any(axis=0)]])} are zero on "
        f"{' and '.join(days)}, as when prices are filled forward over days without trading. That "
        "understates risk and correlation: take returns between the dates on which all assets "
        + template("trade. With those prices left empty in a file, {calendar:shared} does so.")
    ]


def _stale_prices(returns: pd.DataFrame, zero: Mask, seen: Mask, new: int) -> list[str]:
    """Each asset's worst run of zeros. Gaps do not end a run."""
    # Number the returns asset by asset, so that a run is a stretch of consecutive numbers.
    columns, rows = np.divmod(np.flatnonzero(zero.T), len(zero))
    places = np.flatnonzero(zero.T[seen.T])
    starts = np.flatnonzero(np.diff(places + columns, prepend=-2) > 1)
    lengths = np.diff(starts, append=len(places))
    ends, owners = starts + lengths - 1, columns[starts]
    counts = seen.sum(axis=0)
    is_last = places[ends] + 1 == counts.cumsum()[owners]
    # An asset that is often zero has runs by chance; those are left to `_coarse_prices`.
    share = (np.bincount(columns)[owners] - lengths) / np.maximum(counts[owners] - lengths, 1)
    by_chance = np.where(is_last, 1, counts[owners]) * share**lengths
    is_long = lengths >= np.where(is_last, _SHORTEST_LAST_RUN, _SHORTEST_RUN)
    found = np.flatnonzero(is_long & (by_chance < 1e-3) & (rows[ends] >= new))
    if not len(found):
        return []
    worst: dict[int, str] = {}
    for run in found[np.lexsort((-lengths[found], ~is_last[found]))]:
        first, last, column = rows[starts[run]], rows[ends[run]], owners[run]
        zero[first : last + 1, column] = seen[first : last + 1, column] = False
        since = name_date(returns.index[first])
        span = f"since {since}" if is_last[run] else f"from {since}"
        more = " or more" if new == _CONTEXT_ROWS and first == 0 else ""
        worst.setdefault(column, f"{returns.columns[column]} ({lengths[run]:,}{more} {span})")
    return [
        f"Zero returns come in a long run for {name_some(worst.values())}. A stale, halted or "
        "pegged price makes an asset look safer than it is: mark those values as missing, or "
        "leave the asset out."
    ]


def _coarse_prices(returns: pd.DataFrame, zero: Mask, seen: Mask, new: int) -> list[str]:
    """Assets with so many zeros that no continuous distribution fits them."""
    counts = seen[new:].sum(axis=0)
    shares = zero[new:].sum(axis=0) / np.maximum(counts, 1)
    columns = np.flatnonzero((shares >= _MANY_ZEROS) & (counts >= _FEWEST_RETURNS))
    if not len(columns):
        return []
    columns = columns[np.argsort(-shares[columns], kind="stable")]
    assets = name_some(f"{returns.columns[column]} ({shares[column]:.0%})" for column in columns)
    return [
        f"Many returns are exactly zero for {assets}, as when a price moves in coarse ticks or "
        "seldom trades. Tail risk and correlation then come out wrong: take returns over longer "
        "periods, use prices with more digits, or leave the asset out."
    ]

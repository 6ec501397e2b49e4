"""How far apart a panel's rows are, and each asset's returns."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mgarch_sim.common.errors import format_count, format_date, format_names
from mgarch_sim.common.messages import python_or_cli, template

# This many consecutive long intervals indicate a change of frequency.
_SHORTEST_STRETCH = 20
# In days: a long weekend, and a break longer than any market's holidays.
_LONGEST_WEEKEND, _LONGEST_HOLIDAY = 4, 15
_FAR_LONGER_THAN_ANY, _FAR_LONGER_THAN_USUAL = 2, 4


def trading_days_per_row(index: pd.Index) -> float:
    """The trading days that a return usually covers."""
    steps = _steps_in_days(index)
    days = float(np.median(steps)) if len(steps) else 1.0
    # A trading day lasts about eight hours, and a week has five.
    return min(3 * days, 1.0) if days < 5 else days * 5 / 7


def find_missing_periods(index: pd.Index, first_row: int) -> list[str]:
    """Report intervals between rows that are far longer than the rest."""
    if first_row and not (_steps_in_days(index[first_row - 1 :]) > _LONGEST_WEEKEND).any():
        return []
    steps = _steps_in_days(index)
    if len(steps) <= 1 or first_row == 1:
        return []
    if first_row:
        usual = steps[: first_row - 1].max()
        is_long = steps > max(_FAR_LONGER_THAN_ANY * usual, _LONGEST_WEEKEND)
    else:
        usual = np.quantile(steps, 0.1)
        is_long = steps > max(_FAR_LONGER_THAN_USUAL * usual, _LONGEST_WEEKEND)
        start, end = _longest_stretch(is_long)
        if end - start >= _SHORTEST_STRETCH:
            return [
                f"From {format_date(index[start])} to {format_date(index[end])} the rows are about "
                f"{np.median(steps[start:end]):.0f} days apart, and elsewhere much closer. The "
                "models take every row for one period: keep rows of one spacing."
            ]
        is_long &= steps > _LONGEST_HOLIDAY
    rows = np.flatnonzero(is_long)
    if not len(rows):
        return []
    gaps = format_names(
        (
            f"{format_date(index[row])} and {format_date(index[row + 1])} ({steps[row]:,.0f} days)"
            for row in rows[np.argsort(-steps[rows], kind="stable")]
        ),
        3,
    )
    if not first_row:
        return [
            f"There is no row between {gaps}. The models take every row for one period: supply "
            "the missing rows, or keep the dates on one side."
        ]
    longest = format_count(int(np.ceil(usual)), "day")
    return [
        f"There is no row between {gaps}; the longest gap before was {longest}. Forecasts know "
        "nothing of what happened in between. The missed days can be supplied in a later update."
    ]


def find_sparse_assets(returns: pd.DataFrame, first_row: int) -> list[str]:
    """Report assets that, for a long stretch, have no returns on consecutive rows."""
    if len(returns) - first_row < 2 * _SHORTEST_STRETCH:
        return []
    new = returns.iloc[first_row:]
    observed = ~np.isnan(new.to_numpy())
    stops = (observed[:-1] & ~observed[1:]).sum(axis=0)
    steps = {}
    for column in np.flatnonzero(stops >= _SHORTEST_STRETCH):
        rows = np.flatnonzero(observed[:, column])
        start, end = _longest_stretch(np.diff(rows) > 1)
        if end - start >= _SHORTEST_STRETCH:
            steps[column] = np.median(np.diff(rows[start : end + 1]))
    if not steps:
        return []
    first_sparse = np.arange(new.shape[1]) == next(iter(steps))
    if mismatch := describe_time_mismatch(new, observed, first_sparse):
        return ["The assets miss each other's rows. " + mismatch]
    assets = format_names(
        f"{new.columns[at]} (one row in {step:.0f})" for at, step in steps.items()
    )
    return [
        f"Returns are spaced more widely than the rows for {assets}. Returns over different "
        "periods, such as weekly beside daily, understate correlation: take every asset's between "
        + template("the same dates. For a file of prices, {calendar:shared} does so.")
    ]


def describe_time_mismatch(
    returns: pd.DataFrame, observed: NDArray[np.bool_], group: NDArray[np.bool_]
) -> str | None:
    """The cause and remedy, if the daily returns of `group` and of others differ in their hour."""
    index = returns.index
    if not isinstance(index, pd.DatetimeIndex):
        return None
    group_rows = observed[:, group].any(axis=1)
    other_counts = observed[~group_rows].sum(axis=0)
    if not other_counts.any():
        return None
    stamps = [index[group_rows], index[~group_rows & observed[:, other_counts.argmax()]]]
    if any(side.normalize().nunique() < 0.9 * len(side) for side in stamps):
        return None
    clocks = [pd.Series(side.strftime("%H:%M")).mode()[0] for side in stamps]
    if clocks[0] == clocks[1]:
        return None
    group_time, other_time = (_name_clock(clock, index.tz) for clock in clocks)
    return (
        f"The returns of {format_names(returns.columns[group])} are stamped {group_time} and those "
        f"of {format_names(returns.columns[other_counts > other_counts.max() / 2])} {other_time}, "
        "so their time zones or times of day differ. Give each series its local dates before "
        "joining them"
        + python_or_cli(": series.index = series.index.tz_localize(None).normalize().", ".")
    )


def _name_clock(clock: str, zone: object) -> str:
    """A time of day for a message. pandas joins time zones in UTC, so give the implied offset."""
    if str(zone) != "UTC":
        return clock if zone is None else f"{clock} {zone} time"
    hours = int(clock[:2]) + int(clock[3:]) / 60
    offset = -hours if hours <= 10 else 24 - hours
    return f"{clock} UTC" + (f" (midnight at UTC{offset:+g})" if hours else "")


def _steps_in_days(index: pd.Index) -> np.ndarray:
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if not isinstance(index, pd.DatetimeIndex):
        return np.empty(0)
    # In local time, so that a day on which daylight saving changes still counts as one day.
    return np.abs(np.diff(index.tz_localize(None).to_numpy())) / np.timedelta64(1, "D")


def _longest_stretch(flags: NDArray[np.bool_]) -> tuple[int, int]:
    """The start and end of the longest run of true values."""
    breaks = np.flatnonzero(~np.r_[False, flags, False])
    longest = np.diff(breaks).argmax()
    return int(breaks[longest]), int(breaks[longest + 1]) - 1

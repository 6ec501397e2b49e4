"""Intraday prices or trades to synchronous returns, by previous-tick sampling within each day."""

import datetime
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from mgarch_sim.common.errors import (
    DataError,
    DataWarning,
    format_count,
    format_date,
    format_names,
    warn,
)
from mgarch_sim.panel.frames import as_labels

Interval = str | datetime.timedelta
Hours = tuple[str | datetime.time, str | datetime.time]

_TIME_COLUMNS = ("datetime", "timestamp", "time", "dt", "date")
_SYMBOL_COLUMNS = ("symbol", "ticker", "asset")


def intraday_returns(
    prices: Any, *, every: Interval = "5min", hours: Hours | None = None
) -> pd.DataFrame:
    """Sample each asset's latest price on a common clock, and take log returns within each day.

    A day runs from the latest of the assets' first trades to the earliest of their last
    trades. The clock ticks at multiples of `every` from midnight, or from the start of
    `hours`, so a day's first and last return can span less than `every`. No return crosses
    midnight, and a day on which the assets do not trade side by side is left out with a warning.

    Parameters
    ----------
    prices
        A table with a column of prices per asset, NaN where it did not trade; or a table of trades
        with columns `symbol` and `price`; or a mapping from names to series of prices. Times are
        the index, or a column named `datetime`, `timestamp` or `time`. Of several prices with one
        time, the last counts.
    every
        The sampling interval, such as "1min" or "30s".
    hours
        The first and last time of day to use, such as ("09:30", "16:00").

    Returns
    -------
    DataFrame
        Decimal log returns, labelled by the end of each interval.
    """
    return pd.concat([returns for _, returns in returns_by_day(prices, every, hours)])


def returns_by_day(
    prices: Any, every: Interval, hours: Hours | None
) -> list[tuple[pd.Timestamp, pd.DataFrame]]:
    """Each usable day with its returns; see `intraday_returns`."""
    step = _step(every)
    opening, closing = _hours(hours)
    ticks = {name: _clean(name, series) for name, series in _by_asset(prices)}
    if len(ticks) < 2:
        raise DataError(f"This needs the prices of at least two assets; got {len(ticks)}.")
    if len({str(series.index.tz) for series in ticks.values()}) > 1:
        raise DataError("The assets' times are in different zones. Use tz_convert to pick one.")
    ticks = {name: series.between_time(opening, closing) for name, series in ticks.items()}
    days = {name: dict(iter(s.groupby(s.index.normalize()))) for name, s in ticks.items()}
    sampled, skipped = [], []
    for day in sorted({day for by_day in days.values() for day in by_day}):
        today = {name: by_day[day] for name, by_day in days.items() if day in by_day}
        returns = _sample_day(today, step, opening, closing) if len(today) == len(ticks) else None
        if returns is None:
            skipped.append(day.date())
        else:
            sampled.append((day, returns))
    if not sampled:
        raise DataError(
            "There is no day on which all the assets trade side by side. Pass intraday prices "
            "with their times of day, and check that `hours` covers them."
        )
    if skipped:
        warn(
            f"Left out {format_count(len(skipped), 'day')} on which the assets do not all trade "
            f"side by side: {format_names(skipped)}. To keep them, drop the asset that is absent.",
            DataWarning,
        )
    return sampled


def _sample_day(
    ticks: dict[Any, pd.Series], step: pd.Timedelta, opening: datetime.time, closing: datetime.time
) -> pd.DataFrame | None:
    start = max(series.index[0] for series in ticks.values())
    end = min(series.index[-1] for series in ticks.values())
    if end <= start:
        return None
    wall_clock = start.tz_localize(None)
    since_opening = wall_clock - pd.Timestamp.combine(wall_clock.date(), opening)
    first = start - since_opening % step
    clock = pd.date_range(first, periods=1 - (first - end) // step, freq=step).as_unit("ns")
    moments = np.clip(clock.asi8, start.value, end.value)
    log_prices = [
        np.log(series.to_numpy()[np.searchsorted(series.index.asi8, moments, side="right") - 1])
        for series in ticks.values()
    ]
    # The last interval ends at the close, or at midnight.
    close = pd.Timestamp.combine(wall_clock.date(), closing).ceil("ms")
    overrun = clock[-1].tz_localize(None) - close
    ends = clock[1:-1].append(clock[-1:] - max(overrun, pd.Timedelta(0)))
    return pd.DataFrame(np.diff(log_prices).T, ends.rename("time"), columns=list(ticks))


def _by_asset(prices: Any) -> Iterator[tuple[Any, pd.Series]]:
    if isinstance(prices, Mapping) and all(isinstance(s, pd.Series) for s in prices.values()):
        return iter(prices.items())
    if not isinstance(prices, pd.DataFrame):
        raise DataError(
            "Expected a DataFrame of prices or trades with their times, or a mapping from names "
            f"to Series; got {type(prices).__name__}."
        )
    if prices.columns.has_duplicates:
        raise DataError("Two columns have the same name. Rename or drop the repeats.")
    columns = {str(name).lower(): name for name in prices.columns}
    time = next((columns[name] for name in _TIME_COLUMNS if name in columns), None)
    if time is not None and not isinstance(prices.index, pd.DatetimeIndex):
        prices = prices.set_index(time)
    prices = prices.set_axis(_times(prices.index))
    symbol = next((columns[name] for name in _SYMBOL_COLUMNS if name in columns), None)
    if symbol is None:
        return prices.items()
    if "price" not in columns or prices[symbol].isna().any():
        raise DataError(
            f"Each trade needs a {symbol} and a price. Name the column of prices 'price', and "
            f"drop trades without a {symbol}."
        )
    return iter(prices.groupby(symbol, sort=False, observed=True)[columns["price"]])


def _times(index: pd.Index) -> pd.DatetimeIndex:
    if pd.api.types.is_numeric_dtype(index) or not isinstance(
        index := as_labels(index), pd.DatetimeIndex
    ):
        raise DataError(
            f"The row labels ({format_names(index[:3])}, ...) are not dates with times. Convert "
            "them with pandas.to_datetime and make them the index."
        )
    return index.as_unit("ns")


def _clean(name: Any, series: pd.Series) -> pd.Series:
    series = series.set_axis(_times(series.index)).dropna()
    numbers = pd.to_numeric(series, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    bad = ~(np.isfinite(numbers) & (numbers > 0)) | (series.dtype.kind in "mMb")
    if bad.any():
        row = int(bad.argmax())
        raise DataError(
            f"{name} holds {series.iloc[row]} at {format_date(series.index[row])}, which is not a "
            "positive price. Pass prices, not returns, and drop bad ticks and other columns."
        )
    if not len(series):
        raise DataError(f"{name} has no prices. Drop it.")
    return pd.Series(numbers, series.index).sort_index(kind="stable")


def _step(every: Interval) -> pd.Timedelta:
    try:
        step = pd.Timedelta(every)
    except ValueError:
        step = pd.NaT
    # A bare number would be read as nanoseconds.
    if not pd.Timedelta("10ms") <= step < pd.Timedelta(days=1):
        raise ValueError(
            f"every must be a span from '10ms' to under a day, such as '5min'; got {every!r}."
        )
    return step


def _hours(hours: Hours | None) -> tuple[datetime.time, datetime.time]:
    if hours is None:
        return datetime.time.min, datetime.time.max
    try:
        opening, closing = (datetime.time.fromisoformat(str(moment)) for moment in hours)
        if opening < closing:
            return opening, closing
    except (ValueError, TypeError):
        pass
    raise ValueError(
        f"hours must be two times of one day, in order, such as ('09:30', '16:00'); got {hours!r}."
    )

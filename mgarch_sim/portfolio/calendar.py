"""The forecast step on which a future date falls, judged by the calendar of the sample."""

import numpy as np
import pandas as pd

from mgarch_sim.common.arrays import IntArray


def steps_of(later: pd.Index, sample: pd.Index) -> IntArray:
    """The forecast step on which each of the sorted dates `later` takes effect."""
    dates = sample.append(later.tz_convert(sample.tz) if getattr(later, "tz", None) else later)
    if isinstance(dates, pd.PeriodIndex):
        dates = dates.to_timestamp()
    if isinstance(dates, pd.DatetimeIndex):
        times = dates.tz_localize(None).to_numpy()
        past, future = np.split(times.astype("datetime64[D]"), [len(sample)])
        if np.median(np.diff(past).astype(int)) == 1 and np.is_busday(past).mean() > 0.95:
            return _trading_days(future, past)
    else:
        times = dates.to_numpy()
    past, future = np.split(np.diff(times).astype(float), [len(sample) - 1])
    # A gap that is usual between two rows of the sample, such as a night, is one step.
    skips_rows = future > np.quantile(past, 0.999, method="lower")
    steps = np.where(skips_rows, np.maximum(np.rint(future / past.mean()), 2), 1)
    return steps.cumsum().astype(np.intp)


def _trading_days(future: np.ndarray, past: np.ndarray) -> IntArray:
    """Count weekdays, less those that were holidays in past years and are not in `future`."""
    span = np.arange(past[0], future[-1] + 1)
    weekdays = span[np.is_busday(span)]
    days, is_coming = pd.DatetimeIndex(weekdays), weekdays > past[-1]
    was_closed = pd.Series(np.where(is_coming, np.nan, ~np.isin(weekdays, past)))
    easter = {year: pd.Timestamp(year, 1, 1) + pd.offsets.Easter() for year in set(days.year)}
    holiday_rules = (
        [days.month, days.day],  # 1 January
        [days.month, days.day, days.day_of_week],  # 2 January, if it is a Monday
        [days.month, days.day_of_week, (days.day - 1) // 7],  # the first Monday of September
        [days.month, days.day_of_week, (days.days_in_month - days.day) // 7],  # the last of May
        [np.clip((days - days.year.map(easter)).days, -4, 2)],  # Good Friday
    )
    is_holiday = np.zeros(len(days), dtype=bool)
    for rule in holiday_rules:
        alike = was_closed.groupby(rule)
        is_holiday |= ((alike.transform("sum") > 1) & (alike.transform("mean") > 0.9)).to_numpy()
    is_open = ~is_holiday | np.isin(weekdays, future)
    return 1 + np.searchsorted(weekdays[is_coming & is_open], future)

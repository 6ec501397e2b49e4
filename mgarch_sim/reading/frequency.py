"""Weekly and monthly returns, as sums over calendar periods. Weeks end on Friday."""

import numpy as np
import pandas as pd

from mgarch_sim.common.errors import DataError, format_date
from mgarch_sim.common.messages import option
from mgarch_sim.reading.options import ReadLog

# pandas' code for the period, its name, and its maximum length in days.
_PERIODS = {"weekly": ("W-FRI", "week", 7), "monthly": ("M", "month", 31)}
_DAY = pd.Timedelta(days=1)


def changes_across_gaps(levels: pd.DataFrame, frequency: str) -> pd.DataFrame:
    """Each value minus the asset's previous value, if that is in the same or previous period.

    A period's sum is then the change between last values, whichever days the asset missed.
    """
    periods = _periods(levels.index, frequency).asi8[:, None]
    last_seen = pd.DataFrame(np.where(levels.notna(), periods, np.nan)).ffill().shift().to_numpy()
    return (levels - levels.ffill().shift()).where(periods - last_seen <= 1).iloc[1:]


def sum_by_period(
    returns: pd.DataFrame, frequency: str, dates: pd.Index, stop: int, log: ReadLog
) -> pd.DataFrame:
    """Sums dated by each period's last day. The file's `dates` were read up to `stop`."""
    periods, noun = _periods(returns.index, frequency), _PERIODS[frequency][1]
    is_finished = _next_date(dates, dates[stop - 1]) > periods[-1].end_time
    finished = pd.period_range(periods[0], periods[-1] - int(not is_finished))
    if finished.empty:
        raise DataError(
            f"The returns end on {format_date(returns.index[-1])}, and no {noun} is finished. "
            f"Give the rows up to the {noun}'s end."
        )
    sums = returns.groupby(periods).sum(min_count=1).reindex(finished)
    log.notes.append(
        f"Summed the returns over each {noun}, dated by its last day."
        + f" Left out the last {noun}, which is not finished." * (not is_finished)
    )
    ends = finished.end_time.normalize().as_unit(returns.index.unit)
    return sums.set_axis(ends.rename(returns.index.name))


def starts_within_period(first_date: pd.Timestamp, frequency: str, is_differenced: bool) -> bool:
    """Whether the first period may lack its first days. `first_date` is the first row's."""
    before = first_date if is_differenced else first_date - pd.offsets.BDay()
    first_return = first_date + pd.offsets.BDay() if is_differenced else first_date
    return before.to_period(_PERIODS[frequency][0]).end_time > first_return


def _periods(dates: pd.Index, frequency: str) -> pd.PeriodIndex:
    code, noun, days = _PERIODS[frequency]
    if not isinstance(dates, pd.DatetimeIndex):
        raise DataError(option("frequency", frequency) + " needs dates. Add a column of them.")
    if len(dates) > 2 and dates.diff().median() > days * _DAY:
        raise DataError(
            f"The rows are over a {noun} apart. Leave out " + option("frequency", frequency) + "."
        )
    return dates.to_period(code)


def _next_date(dates: pd.DatetimeIndex, last: pd.Timestamp) -> pd.Timestamp:
    """The date after `last` in the file or, if `last` is the final row, the expected next date."""
    if last < dates[-1]:
        return dates[dates > last][0]
    step = dates.diff().median() if len(dates) > 5 else _DAY
    if step > 4 * _DAY:
        return last + (pd.DateOffset(months=1) if step > 27 * _DAY else step)
    previous_close = dates[dates < last.normalize()].max()
    if step < _DAY and previous_close is not pd.NaT and last.time() < previous_close.time():
        return last
    return last.normalize() + (_DAY if (dates[-30:].day_of_week == 5).any() else pd.offsets.BDay())

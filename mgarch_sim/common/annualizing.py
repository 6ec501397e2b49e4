"""How many rows make a year."""

import numpy as np
import pandas as pd

_USUAL_COUNTS = (1, 4, 12, 52, 252, 365)
_LONGEST_HOLIDAY = 15


def periods_per_year(dates: pd.Index) -> int | None:
    """252 for trading days, 365 for all days, 52, 12, or else the dates' own rate.

    Volatility is annualized by its square root. Rows that are only numbered give None.
    """
    if isinstance(dates, pd.PeriodIndex):
        dates = dates.to_timestamp()
    if not isinstance(dates, pd.DatetimeIndex) or len(dates) < 2:
        return None
    days = np.asarray((dates[1:] - dates[:-1]) / pd.Timedelta(days=1))
    # A stretch that is missing from the sample says nothing of how often it was observed.
    rate = 365.25 / days[days <= max(_LONGEST_HOLIDAY, 4 * np.median(days))].mean()
    usual = min(_USUAL_COUNTS, key=lambda count: abs(rate / count - 1))
    return usual if abs(rate / usual - 1) < 0.06 else max(1, round(rate))

"""Daily correlation intervals from intraday prices, as in section 5.1 of Archakov's paper."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mgarch_sim.common.arrays import Array
from mgarch_sim.common.errors import (
    DataError,
    DataWarning,
    check_probability,
    format_count,
    format_names,
    warn,
)
from mgarch_sim.measures.projections import row_log_ratio
from mgarch_sim.measures.results import Result
from mgarch_sim.measures.robust_similarity.classical import (
    kendall_correlation,
    uncentred_correlation,
)
from mgarch_sim.measures.robust_similarity.estimator import (
    correlation_interval,
    sampling_distribution,
)
from mgarch_sim.measures.robust_similarity.ticks import Hours, Interval, returns_by_day
from mgarch_sim.measures.scaling import MIN_ROWS_TO_SCALE, rescale, scale_name, warn_if_stale
from mgarch_sim.plotting import canvas, estimates

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLUMNS = [
    *("correlation", "lower", "upper", "inner_lower", "inner_upper"),
    *("realized", "kendall", "nobs", "ties"),
]


class DailySimilarity(Result):
    """One similarity estimate a day.

    Attributes
    ----------
    days
        By date: `correlation`; its limits `lower` and `upper` at `level`, and `inner_lower` and
        `inner_upper` at `inner_level`; the `realized` and `kendall` correlations of the same
        returns; the returns used, `nobs`; and those left out as `ties`.
    """

    table_field = "days"

    days: pd.DataFrame
    names: tuple[Any, ...]
    every: str
    level: float
    inner_level: float
    scale: str

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw a box for each inner interval and whiskers for each outer one."""
        ax = canvas.prepare(ax, f"Daily correlation from returns every {self.every}", self.names)
        return estimates.daily_boxes(ax, self.days, self.level, self.inner_level)

    def printed_heading(self) -> str:
        return f"Daily similarity of {format_names(self.names)}"


def daily_similarity(
    prices: Any,
    *,
    every: Interval = "5min",
    hours: Hours | None = None,
    level: float = 0.95,
    inner_level: float = 0.9,
    scale: str | None = "robust",
) -> DailySimilarity:
    """Apply `similarity` to each day's intraday returns.

    A day with fewer than three returns besides ties, or on which a price never moves, is left out
    with a warning. An interval in which no price moves is a tie.

    Parameters
    ----------
    prices, every, hours
        As in `intraday_returns`.
    level, inner_level
        The confidence levels of two intervals: the whiskers and the box of the plot.
    scale
        As in `similarity`, estimated afresh each day. The paper uses "sample".
    """
    check_probability("level", level)
    check_probability("inner_level", inner_level)
    scale = scale_name(scale)
    sampled = returns_by_day(prices, every, hours)
    rows, skipped = {}, []
    for day, returns in sampled:
        row = _estimate_day(returns.to_numpy(), level, inner_level, scale)
        if row is None:
            skipped.append(day.date())
        else:
            rows[day] = row
    fault = f"too few returns at {every} in which the prices move, other than in lockstep"
    if not rows:
        raise DataError(f"Every day has {fault}. Change `every`, or drop the asset at fault.")
    if skipped:
        warn(
            f"Left out {format_count(len(skipped), 'day')} with {fault}: {format_names(skipped)}. "
            "Another value of `every` may keep them.",
            DataWarning,
        )
    names = tuple(sampled[0][1].columns)
    zeros = np.concatenate([returns.to_numpy() == 0 for day, returns in sampled if day in rows])
    warn_if_stale(names, zeros.mean(axis=0), "Lengthen `every`, or narrow `hours`.")
    return DailySimilarity(
        days=pd.DataFrame(list(rows.values()), pd.DatetimeIndex(list(rows), name="date"), _COLUMNS),
        names=names,
        every=str(every),
        level=level,
        inner_level=inner_level,
        scale=scale,
    )


def _estimate_day(
    returns: Array, level: float, inner_level: float, scale: str
) -> tuple[float, ...] | None:
    if len(returns) < MIN_ROWS_TO_SCALE or not np.ptp(returns, axis=0).all():
        return None
    try:
        ratios = row_log_ratio(rescale(returns, scale))
    except DataError:
        return None
    usable = ratios[~np.isnan(ratios)]
    if len(usable) < MIN_ROWS_TO_SCALE:
        return None
    distribution = sampling_distribution(len(usable), returns.shape[1], scale)
    return (
        *correlation_interval(usable.mean(), distribution, level),
        *correlation_interval(usable.mean(), distribution, inner_level)[1:],
        uncentred_correlation(returns),
        kendall_correlation(returns),
        len(usable),
        len(ratios) - len(usable),
    )

"""From a user's names and dates to positions, and from arrays to labelled tables."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from mgarch_sim.common.arrays import Array
from mgarch_sim.common.errors import DataError, format_date, format_names
from mgarch_sim.common.messages import option
from mgarch_sim.engine.interface import Engine
from mgarch_sim.engine.misspecification import warn_of_misspecified_pair
from mgarch_sim.margins.collection import locate_asset


def check_asset_names(
    keyword: str, names: Iterable[Hashable], assets: pd.Index, remedy: str
) -> None:
    """Raise if the argument `keyword` names anything that is not one of `assets`."""
    if unknown := [name for name in names if name not in assets]:
        raise DataError(
            option(keyword) + f" names {format_names(unknown)}, but the assets are "
            f"{format_names(assets, 12)}. {remedy}"
        )


def locate_pair(assets: pd.Index, first: Hashable, second: Hashable) -> tuple[int, int]:
    return locate_asset(assets, first), locate_asset(assets, second)


def checked_pair(engine: Engine, first: Hashable, second: Hashable) -> tuple[int, int]:
    """The positions of two assets, with a warning if the model misstates their correlation."""
    pair = locate_pair(engine.assets, first, second)
    warn_of_misspecified_pair(engine, *pair)
    return pair


def locate_day(dates: pd.Index, date: Any) -> int:
    """The row of one date; the last for None."""
    if date is None:
        return len(dates) - 1
    try:
        (row,) = np.atleast_1d(np.arange(len(dates))[dates.get_loc(_as_label(dates, date))])
    except (KeyError, TypeError, ValueError):
        raise KeyError(
            f"{date!r} is not one day of the sample, which {_span(dates)}. For later days use "
            "forecast."
        ) from None
    return int(row)


def locate_days(dates: pd.Index, start: Any, end: Any) -> slice:
    """The rows from `start` to `end`, both included, as `DataFrame.loc` takes them."""
    try:
        first, stop = dates.slice_locs(_as_label(dates, start), _as_label(dates, end))
    except (KeyError, TypeError, ValueError):
        first = stop = 0
    if first >= stop:
        raise KeyError(
            "No day lies from "
            + option("start", start)
            + " to "
            + option("end", end)
            + f". The sample {_span(dates)}."
        )
    return slice(int(first), int(stop))


def label_matrix(matrix: Array, assets: pd.Index) -> pd.DataFrame:
    return pd.DataFrame(np.array(matrix), index=assets, columns=assets, copy=False)


def _as_label(dates: pd.Index, date: Any) -> Any:
    label = pd.Timestamp(date) if hasattr(date, "isoformat") else date
    if isinstance(dates, pd.DatetimeIndex) and dates.tz and getattr(label, "tz", 1) is None:
        return label.tz_localize(dates.tz)
    return label


def _span(dates: pd.Index) -> str:
    return f"runs from {format_date(dates[0])} to {format_date(dates[-1])}"

"""A table of an index's constituents: booleans by date and asset. Each row holds until the next."""

from typing import Any

import numpy as np
import pandas as pd

from mgarch_sim.common.arrays import Array
from mgarch_sim.common.errors import DataError, format_count, format_date, format_names
from mgarch_sim.common.messages import option
from mgarch_sim.model.labels import check_asset_names
from mgarch_sim.panel.frames import as_frame


def read_members(members: Any, returns: pd.DataFrame) -> pd.DataFrame:
    """The rows of `members` on which something changes, dated as `returns` is."""
    if not hasattr(members, "columns"):
        raise DataError(option("members") + " must be a table of dates by assets, True or False.")
    table = as_frame(members, booleans=True)
    if table.empty:
        raise DataError(option("members") + " is empty. Give it a row of True or False by asset.")
    if (invalid := ~table.isin([0, 1])).any(axis=None):
        row, column = np.argwhere(invalid)[0]
        raise DataError(
            option("members") + f" has {table.iat[row, column]:g} for {table.columns[column]} on "
            f"{format_date(table.index[row])}. Write True or False in every cell."
        )
    table = table.astype(bool).set_axis(_dated_like(table.index, returns.index))
    table = table[~table.index.duplicated(keep="last")]
    is_due = table[table.index <= returns.index[-1]].any()
    # A constituent that has only been announced need not have a column yet.
    is_announced = table.any() & ~is_due
    remedy = "Correct those names, or add their returns."
    check_asset_names("members", table.columns[~is_announced], returns.columns, remedy)
    return table[np.append(True, np.diff(table.to_numpy(), axis=0).any(axis=1))]


def members_on(table: pd.DataFrame | None, dates: pd.Index, assets: pd.Index) -> Array:
    """Dates by assets. Without a table all are members; before its first row, none is."""
    if table is None:
        return np.ones((len(dates), len(assets)), dtype=bool)
    values = table.reindex(columns=assets, fill_value=False).to_numpy(dtype=bool)
    rows = table.index.get_indexer(dates, method="pad")
    return values[rows] & (rows >= 0)[:, None]


def revised_members(
    old: pd.DataFrame | None, new: pd.DataFrame, dates: pd.Index, assets: pd.Index
) -> str | None:
    """Where `new` contradicts `old` on these dates and assets, if it does."""
    dates = dates[dates >= new.index[0]]
    changed = members_on(old, dates, assets) != members_on(new, dates, assets)
    if not changed.any():
        return None
    days = dates[changed.any(axis=1)]
    return (
        f"a revised membership of {format_names(assets[changed.any(axis=0)])} on "
        f"{format_count(len(days), 'published day')}, the first being {format_date(days[0])}"
    )


def continue_members(
    old: pd.DataFrame | None, new: pd.DataFrame, returns: pd.DataFrame
) -> pd.DataFrame:
    """`old` until the first row of `new`, and `new` from then on."""
    if old is None:
        old = pd.DataFrame(True, returns.index[:1], returns.columns)
    assets = old.columns.union(new.columns, sort=False)
    parts = (old[old.index < new.index[0]], new)
    return pd.concat([p.reindex(columns=assets, fill_value=False) for p in parts if len(p)])


def _dated_like(labels: pd.Index, dates: pd.Index) -> pd.Index:
    if isinstance(labels, pd.DatetimeIndex) and isinstance(dates, pd.PeriodIndex):
        return labels.tz_localize(None).to_period(dates.freq)
    if isinstance(labels, pd.DatetimeIndex) and isinstance(dates, pd.DatetimeIndex):
        convert = labels.tz_convert if labels.tz and dates.tz else labels.tz_localize
        return convert(dates.tz)
    if labels.dtype == dates.dtype or {labels.dtype.kind, dates.dtype.kind} <= {"i", "u"}:
        return labels
    raise DataError(
        option("members") + f" has rows like {format_date(labels[0])}, and the returns like "
        f"{format_date(dates[0])}. Give both the same kind of date."
    )

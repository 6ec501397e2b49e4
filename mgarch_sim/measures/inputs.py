"""Turn what a user passes to a measure into complete rows of labelled floats."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mgarch_sim.common.arrays import Array
from mgarch_sim.common.errors import DataError, check_count, format_count, format_names
from mgarch_sim.panel.frames import as_frame


@dataclass(frozen=True, eq=False)
class CompleteCases:
    """The complete rows of a table, and the number of rows dropped for a missing value."""

    frame: pd.DataFrame
    dropped: int

    @property
    def values(self) -> Array:
        """The cells, observations by series."""
        return self.frame.to_numpy()

    @property
    def names(self) -> tuple[Any, ...]:
        """The column labels."""
        return tuple(self.frame.columns)

    @property
    def nobs(self) -> int:
        """The number of complete rows."""
        return len(self.frame)


def as_sample(
    x: Any, y: Any = None, *, pair: bool = False, min_rows: int = 2, ordered: bool = True
) -> CompleteCases:
    """Coerce one table, or two series, to complete rows of floats.

    Parameters
    ----------
    x, y
        A table with a column per series, or two series. Two pandas series are matched on their
        labels; anything else by position.
    pair
        Demand exactly two series, rather than at least two.
    min_rows
        The fewest complete rows the method can use.
    ordered
        Whether the order of rows matters. If so, labels must be distinct dates or whole numbers,
        and rows are sorted by them. If not, any labels pass and the order stays.
    """
    table = x if y is None else _join(x, y)
    if ordered or not isinstance(table, pd.DataFrame):
        frame = as_frame(table)
    else:
        frame = _as_frame_with_any_labels(table)
    count = frame.shape[1]
    if count < 2 or (pair and count > 2):
        raise DataError(
            f"This needs {'exactly' if pair else 'at least'} two series; got {count}. Pass a table "
            "with a row per observation and a column per series, such as returns[['A', 'B']]."
        )
    missing = frame.isna()
    complete = frame.loc[~missing.any(axis=1).to_numpy()]
    if len(complete) < min_rows:
        remedy = "Pass more observations."
        if len(complete) < len(frame):
            gaps = missing.sum().sort_values(ascending=False)
            remedy = f"Drop the series with the most gaps: {format_names(gaps.index[gaps > 0], 3)}."
        raise DataError(
            f"This needs at least {format_count(min_rows, 'row')} with no missing value; "
            f"got {len(complete)} of {len(frame)}. {remedy}"
        )
    return CompleteCases(complete, len(frame) - len(complete))


def check_varies(sample: CompleteCases) -> None:
    """Raise if a series is constant, as it then has no correlation with anything."""
    constant = np.ptp(sample.values, axis=0) == 0
    if constant.any():
        names = format_names(sample.frame.columns[constant])
        raise DataError(f"A series that never varies has no correlation. Drop {names}.")


def check_window(window: int, nobs: int) -> None:
    """Raise unless the window is a whole number of rows that fits in the sample."""
    check_count("window", window)
    if window > nobs:
        raise DataError(
            f"The window of {window} rows is longer than the {nobs} complete rows. Shorten it."
        )


def _as_frame_with_any_labels(table: pd.DataFrame) -> pd.DataFrame:
    # Where the labels are dates, keep them in the error messages.
    is_dated = isinstance(table.index, pd.DatetimeIndex | pd.PeriodIndex)
    if is_dated and table.index.is_unique and table.index.is_monotonic_increasing:
        return as_frame(table)
    return as_frame(table.reset_index(drop=True)).set_axis(table.index)


def _join(x: Any, y: Any) -> pd.DataFrame:
    if np.ndim(x) != 1 or np.ndim(y) != 1:
        raise DataError(
            "Pass one table, or two one-dimensional series; got two arguments with "
            f"{np.ndim(x)} and {np.ndim(y)} dimensions. Options are given by keyword."
        )
    first, second = getattr(x, "name", None), getattr(y, "name", None)
    names = ["x" if first is None else first, "y" if second is None else second]
    if names[0] == names[1]:
        names = ["x", "y"]
    labelled = [series for series in (x, y) if isinstance(series, pd.Series)]
    if len(labelled) == 2 and not x.index.equals(y.index):
        if x.index.has_duplicates or y.index.has_duplicates:
            raise DataError("The series cannot be matched, as labels repeat. Keep one row of each.")
        if not x.index.isin(y.index).any():
            raise DataError(
                "The series share no row label. Give them the same index, or pass arrays to "
                "match them by position."
            )
        x, y = x.align(y, join="outer")
        labelled = [x]
    if len(x) != len(y):
        raise DataError(
            f"The series have {len(x)} and {len(y)} values. Pass equal lengths, or two pandas "
            "series to match them on their labels."
        )
    columns = [pd.Series(series).reset_index(drop=True) for series in (x, y)]
    table = pd.concat(columns, axis=1).set_axis(names, axis=1)
    return table.set_axis(labelled[0].index) if labelled else table

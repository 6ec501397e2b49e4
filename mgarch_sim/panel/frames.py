"""Turn a user's frame or array into a clean table: float cells, unique names, sorted dates."""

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

_MIN_ASSETS_FOR_HOLIDAY = 5


def as_frame(data: Any, *, booleans: bool = False) -> pd.DataFrame:
    """Return `data` as floats, dates by assets, oldest first. NaN marks a missing value.

    With `booleans`, true and false count as 1 and 0, as in a dummy variable.
    """
    if not isinstance(data, pd.DataFrame):
        data = _to_pandas(data)
    if data.columns.has_duplicates:
        raise repeated_columns(data.columns[data.columns.duplicated()].unique())
    if (labels := as_labels(data.index)) is not data.index:
        data = data.set_axis(labels)
    if data.index.has_duplicates:
        dates = format_names(map(format_date, data.index[data.index.duplicated()].unique()))
        raise DataError(f"More than one row is dated {dates}. Keep one row per date.")
    if not data.index.is_monotonic_increasing:
        data = data.sort_index()
    values = _numbers(data, booleans)
    if np.isinf(values).any():
        row, column = np.argwhere(np.isinf(values))[0]
        raise DataError(
            f"{data.columns[column]} is infinite on {format_date(data.index[row])}, as a zero "
            "price would make it. Correct the value or mark it as missing."
        )
    return pd.DataFrame(values, index=data.index, columns=data.columns, copy=False)


def repeated_columns(names: Any) -> DataError:
    """The error for column names that occur more than once."""
    listed = format_names(names)
    return DataError(f"More than one column is named {listed}. Rename or drop the repeats.")


def drop_empty_days(returns: pd.DataFrame) -> pd.DataFrame:
    """Drop rows with no return at all and, with a warning, filled-in holidays."""
    returns, lines = split_off_empty_days(returns)
    for line in lines:
        warn(line, DataWarning)
    return returns


def split_off_empty_days(returns: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """As `drop_empty_days`, but return the warning instead of issuing it."""
    values = returns.to_numpy()
    observed = (~np.isnan(values)).sum(axis=1)
    holiday = (observed >= _MIN_ASSETS_FOR_HOLIDAY) & ((values == 0).sum(axis=1) == observed)
    keep, lines = (observed > 0) & ~holiday, []
    if holiday.any():
        lines.append(
            f"Dropped {format_count(holiday.sum(), 'filled-in holiday')} on which every return is "
            f"zero: {format_names(map(format_date, returns.index[holiday]))}."
        )
    return returns if keep.all() else returns.loc[keep], lines


def _to_pandas(data: Any) -> pd.DataFrame:
    if isinstance(data, pd.Series):
        return data.to_frame()
    if isinstance(data, str) or hasattr(data, "__fspath__"):
        raise DataError(f"Got the path {data}, not a table. Read it first with read_returns(path).")
    if not isinstance(data, np.ndarray | list | tuple):
        import narwhals.stable.v2 as nw

        table = nw.from_native(data, pass_through=True, allow_series=True)
        table = table.collect() if isinstance(table, nw.LazyFrame) else table
        table = table.to_frame() if isinstance(table, nw.Series) else table
        if isinstance(table, nw.DataFrame):
            kinds = (nw.Date, nw.Datetime, nw.String)
            labels = [name for name, dtype in table.schema.items() if dtype in kinds]
            return _index_by_dates(table.to_pandas(), labels)
    try:
        dimensions = np.ndim(data)
    except ValueError:
        raise DataError(
            "The input is not a rectangular table. Pass a DataFrame or a 2-D array."
        ) from None
    if dimensions not in (1, 2):
        raise DataError(
            "Expected a DataFrame or a 2-D array with a row per date and a column per asset; "
            f"got {type(data).__name__} with {format_count(dimensions, 'dimension')}."
        )
    return pd.DataFrame(data)


def _index_by_dates(data: pd.DataFrame, labels: list[str]) -> pd.DataFrame:
    """Frames without an index keep their dates in a column. Arrow may have restored one."""
    labels = [name for name in labels if name in data.columns]
    if len(labels) > 1:
        raise DataError(
            f"The columns {format_names(labels)} hold dates or text. Keep one column of dates and "
            "a column of returns per asset; pivot a long table first."
        )
    return data.set_index(labels[0]) if labels else data


def as_labels(index: pd.Index) -> pd.Index:
    """Dates or row numbers. Text is taken only in ISO form, which cannot be misread."""
    is_time = isinstance(index, pd.DatetimeIndex | pd.PeriodIndex)
    if not is_time and not pd.api.types.is_integer_dtype(index):
        try:
            index = pd.DatetimeIndex(pd.to_datetime(index.map(str), format="ISO8601"))
        except (ValueError, TypeError):
            raise DataError(
                f"The row labels ({format_names(index[:3])}, ...) are not all dates or whole "
                "numbers. Convert them with pandas.to_datetime, or read the file with read_returns."
            ) from None
    if index.hasnans:
        raise DataError(f"Row {np.argmax(index.isna())} has no date. Give it one or drop it.")
    return index


def _numbers(data: pd.DataFrame, booleans: bool) -> np.ndarray:
    """A private, column-major copy of the cells."""
    if all(isinstance(dtype, np.dtype) and dtype.kind in "fiu" for dtype in set(data.dtypes)):
        return np.array(data.to_numpy(), dtype=float, order="F")
    values = np.empty(data.shape, order="F")
    for position, (name, column) in enumerate(data.items()):
        if column.dtype.kind in ("mMc" if booleans else "mMbc"):
            raise DataError(
                f"Column {name} holds {column.dtype} values, not returns. Drop it or, if it "
                f"holds the dates, make it the index with set_index({name!r})."
            )
        numbers = pd.to_numeric(column, errors="coerce")
        text = (numbers.isna() & column.notna()).to_numpy()
        if text.any():
            row = int(text.argmax())
            raise DataError(
                f"{name} holds the text {column.iloc[row]!r} on {format_date(data.index[row])}. "
                "Replace it with a number or NaN; a column of dates belongs in the index."
            )
        values[:, position] = numbers.to_numpy(dtype=float, na_value=np.nan)
    return values

"""MATLAB's .mat files, and R's .rds and .RData. They are parsed, and no code in them is run."""

import io
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mgarch_sim.common.errors import DataError, format_names
from mgarch_sim.common.messages import template
from mgarch_sim.reading import limits, vocabulary
from mgarch_sim.reading.dates import is_date
from mgarch_sim.reading.files.columnar import grid_from_frame
from mgarch_sim.reading.files.sources import as_data_error
from mgarch_sim.reading.files.workbooks import named_sheets
from mgarch_sim.reading.grid import Grid, as_texts
from mgarch_sim.reading.options import ReadLog, ReadOptions

# MATLAB's serial dates of 1 January 1970, and of the years 1800 to 2200.
_UNIX_DATENUM, _DATENUM_RANGE = 719_529.0, (657_438, 803_535)
_SECONDS_A_DAY = 86_400
_SHORTEST_SERIES = 20

Variables = dict[str, pd.DataFrame]


def read_matlab(content: bytes, options: ReadOptions, log: ReadLog) -> list[Grid]:
    """Read the matrix of a MATLAB file, or its vectors side by side."""
    from scipy.io import loadmat, whosmat

    if content.startswith(b"MATLAB 7.3"):
        raise DataError("This MATLAB file is of version 7.3. Save it again with save(..., '-v7').")
    with as_data_error("MATLAB file"):
        with suppress(TypeError):  # `whosmat` fails on objects, such as a table.
            sizes = [int(np.prod(shape)) for _, shape, _ in whosmat(io.BytesIO(content))]
            limits.check_shape(sum(sizes), 1)
        arrays = dict(_matlab_arrays(loadmat(io.BytesIO(content), simplify_cells=True)))
        labels = [array for array in arrays.values() if array.dtype.kind == "U"]
        variables = {name: _matlab_table(name, array, labels) for name, array in arrays.items()}
        return _as_grids(variables, "MATLAB", options, log)


def read_r(content: bytes, options: ReadOptions, log: ReadLog) -> list[Grid]:
    """Read an R data frame, matrix, or ts, zoo or xts series."""
    from rdata.parser import parse_data

    with as_data_error("R file"):
        is_workspace = content.startswith(b"RD")
        root = parse_data(content, extension=".rda" if is_workspace else ".rds").object
        objects = _r_pairlist(root) if is_workspace else {"value": root}
        return _as_grids(dict(_r_tables(objects)), "R", options, log)


def _as_grids(variables: Variables, program: str, options: ReadOptions, log: ReadLog) -> list[Grid]:
    """A grid for each chosen table and one for all vectors, dated by any vector of dates."""
    dates = {name: table for name, table in variables.items() if _is_date_vector(name, table)}
    values = {
        name: table
        for name, table in variables.items()
        if name not in dates and any(dtype.kind in "fiu" for dtype in table.dtypes)
    }
    if not values:
        raise DataError(
            f"This {program} file holds no matrix, vector or data frame of numbers. Export the "
            f"data as CSV, with {'write.csv' if program == 'R' else 'writetable'}."
        )
    names = _choose_variables(values, options)
    log.notes.append(f"{program} file: {format_names(names)}.")
    vectors = [values[name] for name in names if values[name].shape[1] == 1]
    if len({len(vector) for vector in vectors}) > 1:
        raise DataError(f"The vectors {format_names(names)} differ in length. Save equal lengths.")
    tables = {name: values[name] for name in names if values[name].shape[1] > 1}
    if vectors:
        tables[""] = pd.concat(vectors, axis=1)
    grids = []
    for name, table in tables.items():
        if not any(_is_date_vector(heading, table[[heading]]) for heading in table):
            table = _with_dates(table, dates, options.date_column)
        grids.append(replace(grid_from_frame(table, options), name=name * (len(tables) > 1)))
    return grids


def _with_dates(table: pd.DataFrame, dates: Variables, wanted: str | None) -> pd.DataFrame:
    matching = [name for name in dates if len(dates[name]) == len(table) and wanted in (None, name)]
    if len(matching) > 1:
        raise DataError(
            f"Any of {format_names(matching)} could hold the dates. "
            + template("Name one, as in {date_column}.", date_column=matching[0])
        )
    labels = [dates[name].set_axis([wanted or "date"], axis=1) for name in matching]
    return pd.concat([*labels, table], axis=1)


def _choose_variables(values: Variables, options: ReadOptions) -> list[str]:
    if options.sheet is not None:
        return named_sheets(list(values), options.sheet, "variable")
    # Short vectors beside the data are weights or parameters.
    names = [
        name
        for name, table in values.items()
        if table.shape[1] > 1 or len(table) >= _SHORTEST_SERIES
    ] or list(values)
    if len(names) > 1 and {values[name].shape for name in names} != {(len(values[names[0]]), 1)}:
        shapes = ("{} ({} x {})".format(name, *values[name].shape) for name in names)
        raise DataError(
            f"It holds several tables: {format_names(shapes, 20)}. "
            + template("Name one or more, as in {sheet}.", sheet=names[0])
        )
    return names


def _is_date_vector(name: str, table: pd.DataFrame) -> bool:
    if table.shape[1] != 1:
        return False
    cells = as_texts([str(cell) for cell in table.iloc[:200, 0]])
    return vocabulary.is_date_heading(name) or bool(is_date(cells).all())


def _from_unix_seconds(seconds: Any) -> pd.DatetimeIndex:
    return pd.to_datetime(np.round(1000 * np.asarray(seconds, dtype=float)), unit="ms")


def _matlab_arrays(fields: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, np.ndarray]]:
    """The vectors and matrices of numbers or text, including those in a struct."""
    for name, value in fields.items():
        if isinstance(value, dict):
            is_alone = sum(isinstance(other, dict) for other in fields.values()) == 1
            yield from _matlab_arrays(value, prefix if is_alone else f"{prefix}{name}.")
        elif isinstance(value, np.ndarray) and value.ndim in (1, 2) and value.size > 1:
            if value.dtype.kind in "fiu" and not name.startswith("__"):
                yield prefix + name, value.astype(float)
            elif value.ndim == 1 and all(isinstance(cell, str) for cell in value):
                yield prefix + name, np.char.strip(value.astype(str))


def _matlab_table(name: str, array: np.ndarray, labels: list[np.ndarray]) -> pd.DataFrame:
    """An array as a table, with serial dates converted and headings from a matching name list."""
    table = pd.DataFrame(array.T if array.ndim == 2 and len(array) < array.shape[1] else array)
    headings = [name] if array.ndim == 1 else [f"{name}{at + 1}" for at in table.columns]
    first, width = table[0].to_numpy(), table.shape[1]
    is_sorted = table[0].is_monotonic_increasing or table[0].is_monotonic_decreasing
    if is_sorted and first.dtype.kind != "O" and table[0].between(*_DATENUM_RANGE).all():
        table[0] = _from_unix_seconds(np.round((first - _UNIX_DATENUM) * _SECONDS_A_DAY))
        headings, width = ["date", *headings[:-1]], width - 1
    matching = [names for names in labels if len(names) in (width, table.shape[1])]
    if len(matching) == 1:
        headings[-len(matching[0]) :] = matching[0].tolist()
    return table.set_axis(headings, axis=1)


def _r_pairlist(node: Any) -> dict[str, Any]:
    """R keeps a workspace's variables, and an object's attributes, in a linked list."""
    items = {}
    while node is not None and node.info.type.name == "LIST":
        symbol = node.tag.referenced_object or node.tag
        items[_r_values(symbol.value)], node = node.value
    return items


def _r_values(node: Any) -> Any:
    """A string, a list of strings, or an array with NaN for NA. None for anything else."""
    from rdata.conversion import convert_char

    match node and node.info.type.name:
        case "CHAR":
            return convert_char(node, default_encoding="utf-8")
        case "STR":
            return [_r_values(item) for item in node.value]
        case "REAL" | "INT" | "LGL":
            return np.ma.filled(node.value.astype(float), np.nan)
    return None


def _r_attribute(node: Any, name: str) -> Any:
    values = _r_values(_r_pairlist(node.attributes).get(name))
    return [] if values is None else values


def _r_column(node: Any) -> Any:
    """A vector, with factors as their labels and dates as dates."""
    values, classes = _r_values(node), {*_r_attribute(node, "class"), *_r_attribute(node, "tclass")}
    if "factor" in classes:
        return pd.Series(values).map(dict(enumerate(_r_attribute(node, "levels"), 1)))
    # An xts index is stored in Unix seconds, whichever class its `tclass` attribute names.
    is_xts_index = bool(_r_attribute(node, "tclass") or _r_attribute(node, "tzone"))
    if periods := classes & {"yearmon", "yearqtr"}:
        years = values
        if is_xts_index:
            dates = _from_unix_seconds(values)
            years = dates.year + (dates.month - 1) / 12
        return _periods(years, 12 if "yearmon" in periods else 4)
    if is_xts_index or "POSIXct" in classes:
        zone = next(iter(_r_attribute(node, "tzone")), "") or "UTC"
        return _from_unix_seconds(values).tz_localize("UTC").tz_convert(zone)
    return _from_unix_seconds(values * _SECONDS_A_DAY) if "Date" in classes else values


def _periods(years: Any, per_year: int) -> pd.DatetimeIndex:
    """The last day of each month, quarter or year, from its start as a fraction of years."""
    months = np.round(12 * (np.asarray(years) - 1970)).astype(int) + 12 // per_year
    return pd.DatetimeIndex(months.astype("datetime64[M]") - np.timedelta64(1, "D"))


def _r_tables(objects: dict[str, Any]) -> Iterator[tuple[str, pd.DataFrame]]:
    """The data frames, matrices, series and vectors, including those in a plain list."""
    for name, node in objects.items():
        attributes, classes = _r_pairlist(node.attributes), _r_attribute(node, "class")
        if node.info.type.name == "VEC" and not classes:
            yield from _r_tables(dict(zip(_r_attribute(node, "names"), node.value, strict=False)))
            continue
        if "data.frame" in classes:
            headings = _r_attribute(node, "names")
            table = pd.DataFrame(dict(enumerate(map(_r_column, node.value))))
            labels = _r_attribute(node, "row.names")
        elif (values := _r_column(node)) is not None and len(values) > 1:
            shape = [int(size) for size in _r_attribute(node, "dim")]
            if len(shape) > 2:
                continue
            table = pd.DataFrame(np.reshape(values, shape, order="F") if shape else values)
            names = attributes["dimnames"].value if "dimnames" in attributes else []
            labels, headings = [*map(_r_values, names), None, None][:2]
            labels = labels or _r_attribute(node, "names")
            headings = headings or [f"{name}{at + 1}" if shape else name for at in table.columns]
        else:
            continue
        table.columns = headings
        start, _, per_year = _r_attribute(node, "tsp") if "tsp" in attributes else (0, 0, 0)
        if "index" in attributes and "zoo" in classes:
            labels = _r_column(attributes["index"])
        elif per_year in (1, 4, 12) and start > 1600:
            labels = _periods(start + np.arange(len(table)) / per_year, int(per_year))
        is_text = isinstance(labels, list) and len(labels) == len(table)
        if isinstance(labels, pd.DatetimeIndex) or (is_text and is_date(as_texts(labels)).all()):
            table.insert(0, "date", labels, allow_duplicates=True)
        yield name, table

"""Formats that store typed columns: Parquet and Stata."""

import io
import re
from typing import Any, Literal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from mgarch_sim.common.errors import DataError
from mgarch_sim.reading import limits
from mgarch_sim.reading.files.sources import refuse_damage
from mgarch_sim.reading.grid import Grid, as_texts
from mgarch_sim.reading.options import ReadOptions, Remarks

_STATA_SHAPE = re.compile(rb"<byteorder>(.)SF</byteorder><K>(.{2,4})</K><N>(.{4,8})</N>", re.DOTALL)


def read_parquet(content: bytes, options: ReadOptions, remarks: Remarks) -> Grid:
    """Read a Parquet table."""
    import pyarrow.parquet as pq

    remarks.notes.append("Parquet table.")
    with refuse_damage("Parquet table of dates and numbers"):
        file = pq.ParquetFile(pa.BufferReader(content))
        groups = map(file.metadata.row_group, range(file.metadata.num_row_groups))
        limits.check_size(sum(group.total_byte_size for group in groups))
        limits.check_shape(file.metadata.num_rows, file.metadata.num_columns)
        return _as_grid(file.read(), options)


def read_stata(content: bytes, options: ReadOptions, remarks: Remarks) -> Grid:
    """Read a Stata data set."""
    remarks.notes.append("Stata data set.")
    limits.check_shape(*_stata_shape(content))
    with refuse_damage("Stata data set"):
        frame = pd.read_stata(io.BytesIO(content))
        texts = [name for name, dtype in frame.dtypes.items() if dtype.kind == "O"]
        # Long strings and labels are stored once, however often they occur.
        limits.check_size(sum(len(str(cell)) for name in texts for cell in frame[name]))
        frame[texts] = frame[texts].astype("string")
        return _as_grid(pa.Table.from_pandas(frame, preserve_index=False), options)


def _stata_shape(content: bytes) -> tuple[int, int]:
    """The rows and columns that the header declares. pandas tells them only after reading."""
    tagged = _STATA_SHAPE.search(content[:200])
    if not tagged and content.startswith(b"<"):
        return 0, 0
    mark, columns, rows = tagged.groups() if tagged else (content[1:2], content[4:6], content[6:10])
    order: Literal["big", "little"] = "big" if mark in b"M\x01" else "little"
    return int.from_bytes(rows, order), int.from_bytes(columns, order)


def _as_grid(table: Any, options: ReadOptions) -> Grid:
    columns = [
        _as_text(field, column, options.decimal or ".")
        for field, column in zip(table.schema, table.columns, strict=True)
    ]
    lines = np.arange(table.num_rows + 1) + 1
    return Grid(columns, lines, np.full(len(lines), len(columns)), True).without_blank_rows()


def _as_text(field: Any, column: Any, decimal: str) -> Any:
    """The heading and cells of one column. Arrow prints a double with every digit it needs."""
    is_extension = isinstance(field.type, pa.BaseExtensionType)
    if is_extension or b"ARROW:extension:name" in (field.metadata or {}):
        raise DataError(
            f"Column {field.name} has a special type, such as pandas periods. Store dates as "
            "timestamps and values as plain numbers."
        )
    is_fraction = pa.types.is_floating(field.type) or pa.types.is_decimal(field.type)
    if pa.types.is_floating(field.type):
        column = column.cast(pa.float64())
    cells = pc.utf8_trim_whitespace(column.cast(pa.string()).fill_null(""))
    if is_fraction and decimal != ".":
        cells = pc.replace_substring(cells, ".", decimal)
    heading = "" if field.name.startswith("__index_level_") else field.name.strip()
    return pa.concat_arrays([as_texts([heading]), *cells.chunks])

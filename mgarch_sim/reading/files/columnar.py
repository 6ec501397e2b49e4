"""Formats that store typed columns: Parquet and Stata."""

import io
import re
from collections import Counter
from collections.abc import Iterator
from typing import Any, Literal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from mgarch_sim.common.errors import DataError
from mgarch_sim.reading import limits
from mgarch_sim.reading.files.sources import as_data_error
from mgarch_sim.reading.grid import Grid, as_texts
from mgarch_sim.reading.options import ReadLog, ReadOptions

_STATA_SHAPE = re.compile(rb"<byteorder>(.)SF</byteorder><K>(.{2,4})</K><N>(.{4,8})</N>", re.DOTALL)
# pandas dates Stata's months, quarters, half-years and years by their first day.
_MONTHS_IN_PERIOD = {"%tm": 1, "%tq": 3, "%th": 6, "%ty": 12}


def read_parquet(content: bytes, options: ReadOptions, log: ReadLog) -> list[Grid]:
    """Read a Parquet table."""
    import pyarrow.parquet as pq

    log.notes.append("Parquet table.")
    with as_data_error("Parquet table of dates and numbers"):
        file = pq.ParquetFile(pa.BufferReader(content))
        groups = map(file.metadata.row_group, range(file.metadata.num_row_groups))
        limits.check_size(sum(group.total_byte_size for group in groups))
        limits.check_shape(file.metadata.num_rows, file.metadata.num_columns)
        return [_as_grid(file.read(), options)]


def read_stata(content: bytes, options: ReadOptions, log: ReadLog) -> list[Grid]:
    """Read a Stata data set."""
    log.notes.append("Stata data set.")
    rows, columns = _stata_shape(content)
    limits.check_shape(rows, columns)
    with as_data_error("Stata data set"), pd.read_stata(io.BytesIO(content), iterator=True) as file:
        frame = file.read(convert_categoricals=False)
        formats, label_names = _stata_descriptors(content, columns)
        for name, style, label_name in zip(list(frame), formats, label_names, strict=True):
            if labels := file.value_labels().get(label_name):
                frame[name] = _labelled(frame[name], labels)
            elif months := _MONTHS_IN_PERIOD.get(style[:3]):
                frame[name] = frame[name] + pd.offsets.MonthEnd(months)
        business = [name for name, style in zip(frame, formats, strict=True) if "%tb" in style]
        frame = frame.drop(columns=business)
        has_dates = any(dtype.kind == "M" for dtype in frame.dtypes)
        if business and (options.date_column in business or not (has_dates or options.date_column)):
            raise DataError(
                f"Column {business[0]} holds Stata business dates (%tb), whose calendar is not in "
                f'the file. Add ordinary dates: generate day = dofb({business[0]}, "calendar"), '
                "then format day %td."
            )
        return [grid_from_frame(frame, options)]


def grid_from_frame(frame: pd.DataFrame, options: ReadOptions) -> Grid:
    """The grid of a frame's headings and cells."""
    limits.check_shape(*frame.shape)
    columns = [
        cells.astype("string") if cells.dtype.kind == "O" else cells for _, cells in frame.items()
    ]
    # The file stores each repeated string once, so the expanded text can be far larger.
    limits.check_size(sum(cells.str.len().sum() for cells in columns if cells.dtype.kind == "O"))
    return _as_grid(pa.table(list(map(pa.array, columns)), list(map(str, frame))), options)


def _labelled(codes: pd.Series, labels: dict[int, str]) -> pd.Series:
    """Codes as their value labels. Two codes with one label stay apart, as "A (1)" and "A (2)"."""
    used = {code: labels.get(code, code) for code in codes.dropna().unique()}
    uses = Counter(used.values())
    limits.check_size(int(codes.map({code: len(str(text)) for code, text in used.items()}).sum()))
    return codes.map(
        {c: f"{text} ({c:g})" if uses[text] > 1 else str(text) for c, text in used.items()}
    )


def _stata_descriptors(content: bytes, columns: int) -> Iterator[list[str]]:
    """The columns' display formats, then their value-label names, which pandas does not expose."""
    if content.startswith(b"<"):
        tags = (b"formats", b"value_label_names")
        blocks = [re.split(b"</?%s>" % tag, content, maxsplit=2)[1] for tag in tags]
    else:
        # Before version 117, both follow the header, the types, the names and the sort order.
        name, style = 33 if content[0] > 108 else 9, 49 if content[0] > 113 else 12
        start = (109 if content[0] > 105 else 60) + columns * (3 + name) + 2
        middle = start + columns * style
        blocks = [content[start:middle], content[middle : middle + columns * name]]
    for block in blocks:
        fields = np.frombuffer(block, f"S{len(block) // columns}")
        yield [field.partition(b"\0")[0].decode(errors="replace") for field in fields]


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

"""Tell a file's format from its bytes, and read the typed ones: xlsx and Parquet."""

import io
import warnings
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mgarch_sim.common.errors import DataError, name_some
from mgarch_sim.reading import limits
from mgarch_sim.reading.delimited import read_delimited
from mgarch_sim.reading.grid import Grid, as_rows, as_texts, grid_from_rows, is_filled
from mgarch_sim.reading.options import ReadOptions, Remarks, spell


def read_grid(content: bytes, options: ReadOptions, remarks: Remarks) -> Grid:
    """Read the cells of a file in any supported format."""
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise DataError("This is an old or password-protected workbook. Save it as xlsx or CSV.")
    if content.startswith(b"PK\x03\x04"):
        grid = _read_workbook(content, options, remarks)
    elif content.startswith(b"PAR1") and b"\0" in content:
        grid = _read_parquet(content, options)
        remarks.notes.append("Parquet table.")
    else:
        grid = read_delimited(content, options, remarks)
    if not len(grid):
        raise DataError("The file is empty. Export or download it again.")
    return grid


def _read_workbook(content: bytes, options: ReadOptions, remarks: Remarks) -> Grid:
    import openpyxl  # Slow to import, and most files are text.

    try:
        with warnings.catch_warnings():
            # Its warnings concern styles and drawings, which are not read.
            warnings.simplefilter("ignore")
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            sheets = {sheet.title: sheet for sheet in book.worksheets}
            for title in _candidate_sheets(sheets, options.sheet):
                rows = _sheet_rows(sheets[title], options.decimal or ".")
                if sum(_holds_figures(row) for row in rows) > 1:
                    break
    except DataError:
        raise
    except Exception as error:  # A damaged workbook can fail with nearly any exception.
        raise DataError(
            f"This is not a readable xlsx workbook ({error}). Save it again as xlsx or CSV."
        ) from None
    remarks.notes.append(f"Sheet {title!r} of an xlsx workbook.")
    if options.sheet is None and len(sheets) > 1:
        others = [name for name in sheets if name != title]
        remarks.warnings.append(
            f"Read sheet {title!r} and not {name_some(others)}. To choose, pass "
            f"{spell('sheet', others[0])}."
        )
    width = max(map(len, rows), default=0)
    padded = as_rows(row + [""] * (width - len(row)) for row in rows)
    return grid_from_rows(padded, np.arange(len(rows)) + 1, prefers_point=False)


def _candidate_sheets(sheets: dict[str, Any], wanted: str | int | None) -> list[str]:
    titles = list(sheets)
    if wanted is None:
        return [title for title in titles if sheets[title].sheet_state == "visible"] or titles
    if isinstance(wanted, str) and wanted in sheets:
        return [wanted]
    if str(wanted).isdecimal() and 1 <= int(wanted) <= len(titles):
        return [titles[int(wanted) - 1]]
    raise DataError(
        f"There is no sheet {wanted!r}; the sheets are {name_some(titles, 20)}. Pass a name, or "
        f"a position counted from 1, as in {spell('sheet', titles[0])}."
    )


def _sheet_rows(sheet: Any, decimal: str) -> list[list[str]]:
    # Some writers declare too small a range, which would hide rows.
    sheet.reset_dimensions()
    rows: list[list[str]] = []
    width = 1
    for values in sheet.iter_rows(values_only=True):
        row = [_cell_text(value, decimal) for value in values]
        while row and not row[-1]:
            row.pop()
        rows.append(row)
        width = max(width, len(row))
        limits.check_shape(len(rows), width)
    return rows


def _cell_text(value: object, decimal: str) -> str:
    if value is None:
        return ""
    if not isinstance(value, float):
        return str(value)
    if value.is_integer():
        return str(int(value))
    # The exponent keeps a stored 1.234 from passing for a number with a thousands point.
    text = repr(value).replace(".", decimal)
    return text if "e" in text else text + "e0"


def _holds_figures(row: list[str]) -> bool:
    return len(row) > 1 and sum(cell.lstrip("-")[:1].isdigit() for cell in row) > 1


def _read_parquet(content: bytes, options: ReadOptions) -> Grid:
    import pyarrow.parquet as pq

    try:
        file = pq.ParquetFile(pa.BufferReader(content))
        groups = map(file.metadata.row_group, range(file.metadata.num_row_groups))
        limits.check_size(sum(group.total_byte_size for group in groups))
        limits.check_shape(file.metadata.num_rows, file.metadata.num_columns)
        table = file.read()
        columns = [
            _parquet_column(field, column, options.decimal or ".")
            for field, column in zip(table.schema, table.columns, strict=True)
        ]
    except (pa.ArrowException, OSError) as error:
        raise DataError(
            f"This is not a readable Parquet table of dates and numbers ({error}). Write it again."
        ) from None
    kept = np.flatnonzero(np.any([is_filled(column) for column in columns], axis=0))
    widths = np.full(len(kept), len(columns))
    return Grid([column.take(kept) for column in columns], kept + 1, widths, prefers_point=True)


def _parquet_column(field: Any, column: Any, decimal: str) -> Any:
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

"""Excel workbooks, new and old."""

import io
import re
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from mgarch_sim.common.errors import DataError, name_some
from mgarch_sim.reading import limits
from mgarch_sim.reading.files.sources import refuse_damage
from mgarch_sim.reading.grid import Grid, as_rows, grid_from_rows
from mgarch_sim.reading.options import ReadOptions, Remarks, spell

Rows = Iterable[Iterable[object]]

# Its warnings concern styles and drawings, which are not read.
_IGNORE_OPENPYXL = ("ignore", None, Warning, re.compile("openpyxl"), 0)


@contextmanager
def _quiet_openpyxl() -> Iterator[None]:
    """`catch_warnings` would swap all the filters, which other threads share. This adds one."""
    filters: Any = warnings.filters
    filters.insert(0, _IGNORE_OPENPYXL)
    try:
        yield
    finally:
        with suppress(ValueError):
            filters.remove(_IGNORE_OPENPYXL)


def read_xlsx(content: bytes, options: ReadOptions, remarks: Remarks) -> Grid:
    """Read a sheet of an xlsx workbook."""
    import openpyxl  # Slow to import, and most files are text.

    def rows_of(title: str) -> Rows:
        # Some writers declare too small a range, which would hide rows.
        book[title].reset_dimensions()
        return book[title].iter_rows(values_only=True)

    with refuse_damage("xlsx workbook"), _quiet_openpyxl():
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        visible = {sheet.title: sheet.sheet_state == "visible" for sheet in book.worksheets}
        return _read_sheet(list(visible), visible.__getitem__, rows_of, options, remarks)


def read_xls(content: bytes, options: ReadOptions, remarks: Remarks) -> Grid:
    """Read a sheet of an Excel 97-2003 workbook. pandas is retiring its wrapper of xlrd."""
    import xlrd

    def value_of(cell: Any) -> object:
        if cell.ctype == xlrd.XL_CELL_DATE:
            moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
            return moment.time() if cell.value < 1 else moment
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    def rows_of(title: str) -> Iterator[Iterable[object]]:
        sheet = book.sheet_by_name(title)
        limits.check_shape(sheet.nrows, sheet.ncols)
        return (map(value_of, row) for row in sheet.get_rows())

    def is_visible(title: str) -> bool:
        return not book.sheet_by_name(title).visibility

    with refuse_damage("xls workbook, or it has a password"):
        book = xlrd.open_workbook(
            file_contents=content, logfile=io.StringIO(), on_demand=True, ragged_rows=True
        )
        return _read_sheet(book.sheet_names(), is_visible, rows_of, options, remarks)


def _read_sheet(
    titles: list[str],
    is_visible: Callable[[str], bool],
    rows_of: Callable[[str], Rows],
    options: ReadOptions,
    remarks: Remarks,
) -> Grid:
    if options.sheet is None:
        candidates = list(filter(is_visible, titles)) or titles
    else:
        candidates = [_named_sheet(titles, options.sheet)]
    for title in candidates:
        rows = _as_text(rows_of(title), options.decimal or ".")
        if sum(map(_holds_figures, rows)) > 1:
            break
    remarks.notes.append(f"Sheet {title!r} of a workbook.")
    if options.sheet is None and len(titles) > 1:
        others = [name for name in titles if name != title]
        remarks.warnings.append(
            f"Read sheet {title!r} and not {name_some(others)}. To choose, pass "
            f"{spell('sheet', others[0])}."
        )
    width = max(map(len, rows), default=0)
    padded = as_rows(row + [""] * (width - len(row)) for row in rows)
    return grid_from_rows(padded, np.arange(len(rows)) + 1, prefers_point=False)


def _named_sheet(titles: list[str], wanted: str | int) -> str:
    if isinstance(wanted, str) and wanted in titles:
        return wanted
    if str(wanted).isdecimal() and 1 <= int(wanted) <= len(titles):
        return titles[int(wanted) - 1]
    raise DataError(
        f"There is no sheet {wanted!r}; the sheets are {name_some(titles, 20)}. Pass a name, or "
        f"a position counted from 1, as in {spell('sheet', titles[0])}."
    )


def _as_text(cells: Rows, decimal: str) -> list[list[str]]:
    rows: list[list[str]] = []
    width, size = 1, 0
    for values in cells:
        row = [_cell_text(value, decimal) for value in values]
        while row and not row[-1]:
            row.pop()
        rows.append(row)
        # A workbook stores a repeated text once, so its cells can far outgrow the file.
        width, size = max(width, len(row)), size + sum(map(len, row))
        limits.check_shape(len(rows), width)
        limits.check_size(size)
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

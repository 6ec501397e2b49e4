"""Excel workbooks, new and old."""

import io
import re
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from mgarch_sim.common.errors import DataError, format_names
from mgarch_sim.common.messages import template
from mgarch_sim.reading import limits, vocabulary
from mgarch_sim.reading.dates import is_date
from mgarch_sim.reading.files.sources import as_data_error
from mgarch_sim.reading.grid import Grid, as_rows, as_texts, grid_from_rows
from mgarch_sim.reading.options import ReadLog, ReadOptions

Rows = Iterable[Iterable[object]]

_TOP_ROWS, _MIN_UNDATED_ROWS = 300, 20

# openpyxl's warnings concern styles and drawings, which are not read.
_IGNORE_OPENPYXL = ("ignore", None, Warning, re.compile("openpyxl"), 0)


@contextmanager
def _quiet_openpyxl() -> Iterator[None]:
    """Silence openpyxl by adding one filter, since `catch_warnings` is not thread-safe."""
    filters: Any = warnings.filters
    filters.insert(0, _IGNORE_OPENPYXL)
    try:
        yield
    finally:
        with suppress(ValueError):
            filters.remove(_IGNORE_OPENPYXL)


def read_xlsx(content: bytes, options: ReadOptions, log: ReadLog) -> list[Grid]:
    """Read the data sheets of an xlsx workbook."""
    import openpyxl  # Slow to import, and most files are text.

    def rows_of(title: str) -> Rows:
        # Some writers declare too small a range, which would hide rows.
        book[title].reset_dimensions()
        return book[title].iter_rows(values_only=True)

    with as_data_error("xlsx workbook"), _quiet_openpyxl():
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        visible = {sheet.title: sheet.sheet_state == "visible" for sheet in book.worksheets}
        return _read_sheets(list(visible), visible.__getitem__, rows_of, options, log)


def read_xls(content: bytes, options: ReadOptions, log: ReadLog) -> list[Grid]:
    """Read the data sheets of an Excel 97-2003 workbook."""
    import xlrd  # Directly, since pandas is retiring its wrapper.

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

    with as_data_error("xls workbook, or it has a password"):
        book = xlrd.open_workbook(
            file_contents=content, logfile=io.StringIO(), on_demand=True, ragged_rows=True
        )
        return _read_sheets(book.sheet_names(), is_visible, rows_of, options, log)


def _read_sheets(
    titles: list[str],
    is_visible: Callable[[str], bool],
    rows_of: Callable[[str], Rows],
    options: ReadOptions,
    log: ReadLog,
) -> list[Grid]:
    decimal = options.decimal or "."
    if options.sheet is None:
        visible = list(filter(is_visible, titles)) or titles
        depth = _TOP_ROWS * (len(visible) > 1)
        top_rows = {title: _as_text(islice(rows_of(title), depth), decimal) for title in visible}
        chosen = _choose_sheets(top_rows, log)
        if len(titles) > 1:
            log.advice = f" The sheets are {format_names(titles, 20)}; " + template(
                "{sheet} chooses among them."
            )
    else:
        chosen = named_sheets(titles, options.sheet)
    log.notes.append(
        f"Sheet{'s' * (len(chosen) > 1)} {format_names(map(repr, chosen))} of a workbook."
    )
    grids = []
    for title in chosen:
        rows = _as_text(rows_of(title), decimal)
        width = max(map(len, rows), default=0)
        padded = as_rows(row + [""] * (width - len(row)) for row in rows)
        grid = grid_from_rows(padded, np.arange(len(rows)) + 1, prefers_point=False)
        is_one_of_several = len(chosen) > 1 or isinstance(options.sheet, tuple)
        grids.append(replace(grid, name=title) if is_one_of_several else grid)
        limits.check_shape(sum(len(grid) * len(grid.columns) for grid in grids), 1)
    return grids


def _choose_sheets(top_rows: dict[str, list[list[str]]], log: ReadLog) -> list[str]:
    """The first sheet of data, and any with the same headings if each is an asset or a year."""
    sizes = {title: sum(map(_holds_numbers, rows)) for title, rows in top_rows.items()}
    tables = [title for title in top_rows if sizes[title] > 1]
    dated = [title for title in tables if _count_dates(top_rows[title]) > 2]
    # A short dated sheet beside a long sheet holds notes, not the data.
    long = [title for title in tables if sizes[title] >= _MIN_UNDATED_ROWS]
    first = next(
        iter([title for title in dated if title in long] or long or dated or tables or top_rows)
    )
    header = _header(top_rows[first])
    same_header = [title for title in dated if _header(top_rows[title]) == header]
    is_one_asset = any(vocabulary.field_of(cell) in vocabulary.VALUE_FIELDS for cell in header)
    is_one_asset &= not any(map(vocabulary.is_ticker_heading, header))
    is_by_year = all(re.search(r"(19|20)\d\d", title) for title in same_header)
    chosen = same_header if first in same_header and (is_one_asset or is_by_year) else [first]
    if others := [title for title in top_rows if title not in chosen and title in dated + long]:
        log.warnings.append(
            f"Read sheet {format_names(map(repr, chosen))} and not {format_names(others)}. "
            + template("To choose one or several, pass {sheet}.", sheet=others[0])
        )
    return chosen


def _count_dates(rows: list[list[str]]) -> int:
    cells = as_texts([cell for row in rows for cell in row])
    allow_numbers = any(map(vocabulary.is_date_heading, _header(rows)))
    return int(is_date(cells, allow_numbers=allow_numbers).sum())


def _header(rows: list[list[str]]) -> list[str]:
    """The row above the first run of rows with numbers."""
    holds = list(map(_holds_numbers, rows))
    start = next((at for at in range(1, len(rows) - 1) if holds[at] and holds[at + 1]), 0)
    return rows[start - 1] if start else []


def named_sheets(
    titles: list[str], wanted: Sequence[str | int] | str | int, noun: str = "sheet"
) -> list[str]:
    """The titles that the option `sheet` gives, by name or by position from 1."""
    if isinstance(wanted, str | int):
        wanted = [wanted] if wanted in titles or isinstance(wanted, int) else wanted.split(",")
    chosen = []
    for item in wanted:
        text = item if item in titles else str(item).strip()
        if not isinstance(item, int) and text in titles:
            chosen.append(str(text))
        elif str(text).isdecimal() and 1 <= int(text) <= len(titles):
            chosen.append(titles[int(text) - 1])
        else:
            raise DataError(
                f"There is no {noun} {item!r}; the {noun}s are {format_names(titles, 20)}. "
                + template(
                    "Pass a name, or a position counted from 1, as in {sheet}.", sheet=titles[0]
                )
            )
    return list(dict.fromkeys(chosen))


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
    # Append an exponent, so that 1.234 is not later read as 1234 with a thousands separator.
    text = repr(value).replace(".", decimal)
    return text if "e" in text else text + "e0"


def _holds_numbers(row: list[str]) -> bool:
    return len(row) > 1 and sum(cell.lstrip("-")[:1].isdigit() for cell in row) > 1

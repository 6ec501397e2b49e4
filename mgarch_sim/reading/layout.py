"""Find the table in a grid: its date column, its rows of data and the rows above them."""

from dataclasses import dataclass

import numpy as np

from mgarch_sim.common.errors import DataError, format_names
from mgarch_sim.common.messages import template
from mgarch_sim.reading import vocabulary
from mgarch_sim.reading.dates import UNIX_TIME, is_date, not_a_date
from mgarch_sim.reading.grid import Grid, Mask, Positions, as_texts, is_filled, matches, quote
from mgarch_sim.reading.numerals import is_missing, looks_numeric
from mgarch_sim.reading.options import NO_DATES, ReadLog, ReadOptions, no_such_column

_TOP_ROWS = 300
_MAX_HEADER_ROWS = 12
_MAX_SUMMARY_ROWS = 10
_MIN_TICKS = 10
_NO_DATA_REMEDY = template(
    "Check that the file holds data, or name the separator, as in {separator:;}."
)


@dataclass(frozen=True)
class TableLayout:
    """Positions in a grid. `above` are the rows that may hold headings, top first."""

    date_column: int | None
    above: list[int]
    body: Positions


def find_layout(grid: Grid, options: ReadOptions, log: ReadLog) -> TableLayout:
    """Locate the first table, and account for every row below its start."""
    first = int(np.searchsorted(grid.lines, options.header_row or 0))
    # Scan fewer rows of a wide table: each row is more informative, and slower to parse.
    depth = _TOP_ROWS if len(grid.columns) < 100 else _TOP_ROWS // 5
    top = grid.cells(np.arange(first, min(first + depth, len(grid))))
    shape = (len(grid.columns), -1)
    numeric = looks_numeric(top).reshape(shape)
    if not numeric.any():
        raise DataError("Found no rows of numbers. " + _NO_DATA_REMEDY)
    date_column, as_number = None, False
    if options.date_column != NO_DATES:
        cells = np.array(top.to_pylist(), dtype=object).reshape(shape)
        date_column, as_number = _find_date_column(cells, numeric, options)

    if date_column is None:
        is_data = np.any([looks_numeric(column) for column in grid.columns], axis=0)
        # Keep a malformed row of numbers as data, so that it raises an error and is not skipped.
        is_data |= matches(grid.columns[0], r"-?\d+[.,]\d\S*(?:\s+[-\d]\S*)*")
    else:
        column = grid.columns[date_column]
        is_data = is_date(column, allow_numbers=as_number, date_format=options.date_format)
        numeric[date_column] = False
    is_data[grid.lines <= (options.header_row or 0)] = False
    start = _first_data_row(grid, is_data, first + np.flatnonzero(numeric.any(axis=0)), date_column)
    if date_column is None and options.header_row is None:
        start = _skip_metadata(grid, start)
    above = list(range(max(start - _MAX_HEADER_ROWS, 0), start))
    if date_column is not None:
        _check_not_data(grid, above, date_column, options)
    return TableLayout(date_column, above, _body(grid, is_data, start, date_column, log))


def _find_date_column(
    cells: np.ndarray, numeric: Mask, options: ReadOptions
) -> tuple[int | None, bool]:
    """The date column, and whether its dates are plain numbers, such as serial dates."""
    texts, wanted = as_texts(cells.ravel().tolist()), options.date_column
    as_text = is_date(texts, date_format=options.date_format).reshape(cells.shape)
    as_number = is_date(texts, allow_numbers=True).reshape(cells.shape) & ~as_text
    headed = [
        (int(column), int(row))
        for column, row in np.argwhere(~as_text & ~as_number & (cells != "") & ~numeric)
        if _heads_dates(cells[column, row], wanted)
    ]
    if wanted is not None and not headed:
        headings = cells[:, max(int(numeric.any(axis=0).argmax()) - 1, 0)]
        raise no_such_column("date_column", wanted, headings)

    def mostly(found: Mask, column: int, row: int) -> bool:
        below = slice(row + 1, row + 1 + 2 * _MAX_HEADER_ROWS)
        rows_of_data = (numeric[:, below].any(axis=0) | found[column, below]).sum()
        return bool(found[column, below].sum() > rows_of_data / 2)

    for column, row in headed:
        if mostly(as_text, column, row):
            return column, False
    counts = as_text.sum(axis=1)
    for column in np.flatnonzero(counts >= max(0.8 * counts.max(), 1)).tolist():
        row = int(as_text[column].argmax())
        # A date in a title or among export details does not make a column of dates.
        is_main = counts[column] > numeric.any(axis=0).sum() / 2
        if wanted is None and (is_main or (counts[column] > 2 and mostly(as_text, column, row))):
            return column, False
    for column, row in headed:
        if options.date_format is None and mostly(as_number, column, row):
            return column, True
    for column, row in headed:
        below = [cell for cell in cells[column, row + 1 :] if any(map(str.isdigit, cell))]
        if below and (wanted or vocabulary.simplify(cells[column, row]).startswith("dat")):
            raise not_a_date(f"{quote(below[0])} in column {cells[column, row]}")
    if wanted is not None:
        raise DataError(
            f"Column {wanted} holds no dates. "
            + template("Check {date_column}.", date_column=wanted)
        )
    unix = matches(texts, UNIX_TIME).reshape(cells.shape)
    for column in np.flatnonzero(unix.sum(axis=1) > numeric.any(axis=0).sum() / 2).tolist():
        if _is_mostly_monotonic(cells[column, unix[column]].astype(float)):
            return column, True
    return None, False


def _is_mostly_monotonic(numbers: np.ndarray) -> bool:
    """Whether the numbers are sorted like times, apart from a long table's changes of asset."""
    steps = np.sign(np.diff(numbers))
    is_enough = np.count_nonzero(steps) >= _MIN_TICKS or not (numbers % 60).any()
    return bool(is_enough and abs(steps.sum()) >= 0.8 * np.count_nonzero(steps))


def _heads_dates(cell: str, wanted: str | None) -> bool:
    return (
        vocabulary.is_date_heading(cell)
        if wanted is None
        else vocabulary.same_heading(cell, wanted)
    )


def _first_data_row(
    grid: Grid, is_data: Mask, numeric_rows: Positions, date_column: int | None
) -> int:
    candidates = numeric_rows[is_data[numeric_rows]]
    if not len(candidates):
        raise DataError("Found no row with both a date and a number. " + _NO_DATA_REMEDY)
    rows = (row for row in candidates if not _is_metadata_row(grid, is_data, row, date_column))
    start = int(next(rows, candidates[-1]))
    while start > 0 and is_data[start - 1]:
        start -= 1
    return start


def _is_metadata_row(grid: Grid, is_data: Mask, row: int, date_column: int | None) -> bool:
    """Whether a row is metadata above the header, although it has a date and a number."""
    later = np.flatnonzero(is_data[row + 1 :])
    if not len(later) or later[0] == 0:
        return False
    heading = grid.row(row - 1)[date_column] if row > 0 and date_column is not None else ""
    if vocabulary.is_date_heading(heading):
        return False
    following = row + 1 + int(later[0])
    needed = sum(map(bool, grid.row(following))) - 1
    between = range(max(row + 1, following - _MAX_HEADER_ROWS), following)
    return any(sum(map(bool, grid.row(other)[1:])) >= max(needed, 1) for other in between)


def _skip_metadata(grid: Grid, start: int) -> int:
    """The first data row of an undated table: the one below the first full row of text."""
    filled = np.sum([is_filled(column[:_TOP_ROWS]) for column in grid.columns], axis=0)
    usual = np.median(filled[start:])
    for row in range(min(len(filled) - 1, start + _MAX_HEADER_ROWS)):
        here, below = (looks_numeric(as_texts(grid.row(row + step))).any() for step in (0, 1))
        if filled[row] >= usual and below and not here:
            return row + 1
    return start


def _check_not_data(grid: Grid, above: list[int], date_column: int, options: ReadOptions) -> None:
    """Raise if a supposed header row is really data with a faulty date."""
    for row in reversed(above):
        cells = grid.row(row)
        label = cells.pop(date_column)
        if grid.lines[row] == options.header_row or vocabulary.is_date_heading(label):
            return
        numeric = looks_numeric(as_texts(cells))
        fractions = any(not cells[position].isdigit() for position in np.flatnonzero(numeric))
        if fractions or (numeric.any() and label[:1].isdigit()):
            raise _undated_row(label, grid.lines[row])
        if not numeric.any() and any(cells):
            return


def _undated_row(label: str, line: int) -> DataError:
    if label:
        return not_a_date(f"{quote(label)} on line {line}")
    return DataError(f"Line {line} has numbers but no date. Give it a date or delete it.")


def _body(
    grid: Grid, is_data: Mask, start: int, date_column: int | None, log: ReadLog
) -> Positions:
    last_data = int(np.flatnonzero(is_data)[-1])
    end, skipped = len(grid), []
    if date_column is None:
        # A summary row has numbers like any other, so it is recognized by its label.
        for row in range(max(start, last_data - _MAX_SUMMARY_ROWS), last_data + 1):
            is_data[row] &= not vocabulary.is_total_label(grid.row(row)[0])
    for row in (start + np.flatnonzero(~is_data[start:])).tolist():
        cells = grid.row(row)
        label = cells[0] if date_column is None else cells.pop(date_column)
        texts = as_texts(cells)
        if _starts_a_table(grid, row, start, date_column, is_data):
            log.warnings.append(
                "The file holds more than one table. Read the first, and nothing from line "
                f"{grid.lines[row]} on. "
                + template("For that one, pass {header_row}.", header_row=int(grid.lines[row]))
            )
            end = row
            break
        if date_column is None and row < last_data and not looks_numeric(texts).any():
            # Keep the row: missing values then stay aligned, and any text raises an error later.
            is_data[row] = grid.widths[row] == grid.widths[start]
        elif looks_numeric(texts).any() and not any(
            map(vocabulary.is_total_label, [label, *cells])
        ):
            far_from_end = row < last_data or row > last_data + _MAX_SUMMARY_ROWS
            if far_from_end or label[:1].isdigit():
                raise _undated_row(label, grid.lines[row])
            log.warnings.append(
                f"Left out line {grid.lines[row]}, below the table: it has numbers but no date."
            )
        if not is_data[row]:
            skipped.append(grid.lines[row])
    if skipped:
        log.notes.append(
            f"Skipped notes or totals on line{'s' * (len(skipped) > 1)} {format_names(skipped)}."
        )
    return start + np.flatnonzero(is_data[start:end])


def _starts_a_table(
    grid: Grid, row: int, start: int, date_column: int | None, is_data: Mask
) -> bool:
    """Whether a row within or below the data is the header of another table."""
    cells = grid.row(row)
    if start > 0 and cells == grid.row(start - 1):
        return bool(row + 1 < len(grid))
    texts = as_texts(cells)
    words = ~is_missing(texts)
    if date_column is not None:
        words[date_column] = False
    if looks_numeric(texts).any() or not words.any() or row + 1 == len(grid):
        return False
    after_gap = (np.diff(grid.lines[max(row - 3, start) : row + 1]) > 1).any()
    has_headings = date_column is not None and any(map(vocabulary.is_date_heading, cells))
    if not (after_gap or has_headings or not is_data[row + 1]):
        return False
    below = grid.row(row + 1)
    is_as_wide = grid.widths[row + 1] <= grid.widths[row] + 1
    return bool(is_as_wide and looks_numeric(as_texts(below)).sum() > 1)

"""Find the table in a grid: its date column, its rows of data and the rows above them."""

from dataclasses import dataclass

import numpy as np

from mgarch_sim.common.errors import DataError, name_some
from mgarch_sim.reading import vocabulary
from mgarch_sim.reading.dates import UNIX_TIME, is_date, not_a_date
from mgarch_sim.reading.grid import Grid, Mask, Positions, as_texts, is_filled, matches, quote
from mgarch_sim.reading.numerals import is_figure, is_missing
from mgarch_sim.reading.options import NO_DATES, ReadOptions, Remarks, spell

_TOP_ROWS = 300
_MOST_HEADER_ROWS = 12
_MOST_SUMMARY_ROWS = 10
_FEWEST_TICKS = 10


@dataclass(frozen=True)
class Layout:
    """Positions in a grid. `above` are the rows that may hold headings, top first."""

    date_column: int | None
    above: list[int]
    body: Positions


def find_layout(grid: Grid, options: ReadOptions, remarks: Remarks) -> Layout:
    """Locate the first table, and account for every row below its start."""
    first = int(np.searchsorted(grid.lines, options.header_row or 0))
    # A wide table shows its shape in fewer rows, and each costs more.
    depth = _TOP_ROWS if len(grid.columns) < 100 else _TOP_ROWS // 5
    top = grid.cells(np.arange(first, min(first + depth, len(grid))))
    shape = (len(grid.columns), -1)
    figures = is_figure(top).reshape(shape)
    if not figures.any():
        raise DataError(
            "Found no rows of numbers. Check that the file holds data, or name the separator, "
            f"as in {spell('separator', ';')}."
        )
    date_column, counted = None, False
    if options.date_column != NO_DATES:
        cells = np.array(top.to_pylist(), dtype=object).reshape(shape)
        date_column, counted = _find_date_column(cells, figures, options)

    if date_column is None:
        is_data = np.any([is_figure(column) for column in grid.columns], axis=0)
        # A mangled row of numbers is data to refuse, not a remark to skip.
        is_data |= matches(grid.columns[0], r"-?\d+[.,]\d\S*(?:\s+[-\d]\S*)*")
    else:
        column = grid.columns[date_column]
        is_data = is_date(column, counted=counted, date_format=options.date_format)
        figures[date_column] = False
    is_data[grid.lines <= (options.header_row or 0)] = False
    start = _first_data_row(grid, is_data, first + np.flatnonzero(figures.any(axis=0)), date_column)
    if date_column is None and options.header_row is None:
        start = _skip_metadata(grid, start)
    above = list(range(max(start - _MOST_HEADER_ROWS, 0), start))
    _check_not_data(grid, above, date_column, options)
    return Layout(date_column, above, _body(grid, is_data, start, date_column, remarks))


def _find_date_column(
    cells: np.ndarray, figures: Mask, options: ReadOptions
) -> tuple[int | None, bool]:
    """The column, and whether it is headed as dates and holds them as bare numbers."""
    texts, wanted = as_texts(cells.ravel().tolist()), options.date_column
    written = is_date(texts, date_format=options.date_format).reshape(cells.shape)
    counted = is_date(texts, counted=True).reshape(cells.shape) & ~written
    headed = [
        (int(column), int(row))
        for column, row in np.argwhere(~written & ~counted & (cells != "") & ~figures)
        if _heads_dates(cells[column, row], wanted)
    ]
    if wanted is not None and not headed:
        headings = cells[:, max(int(figures.any(axis=0).argmax()) - 1, 0)]
        raise DataError(
            f"There is no column {wanted!r} among {name_some(headings, 12)}. "
            f"Check {spell('date_column', wanted)}."
        )

    def mostly(found: Mask, column: int, row: int) -> bool:
        below = slice(row + 1, row + 1 + 2 * _MOST_HEADER_ROWS)
        rows_of_data = (figures[:, below].any(axis=0) | found[column, below]).sum()
        return bool(found[column, below].sum() > rows_of_data / 2)

    for column, row in headed:
        if mostly(written, column, row):
            return column, False
    counts = written.sum(axis=1)
    for column in np.flatnonzero(counts >= max(0.8 * counts.max(), 1)).tolist():
        row = int(written[column].argmax())
        # A date in a title or among export details does not make a column of dates.
        is_main = counts[column] > figures.any(axis=0).sum() / 2
        if wanted is None and (is_main or (counts[column] > 2 and mostly(written, column, row))):
            return column, False
    for column, row in headed:
        if options.date_format is None and mostly(counted, column, row):
            return column, True
    for column, row in headed:
        below = [cell for cell in cells[column, row + 1 :] if any(map(str.isdigit, cell))]
        if below and (wanted or vocabulary.simplify(cells[column, row]).startswith("dat")):
            raise not_a_date(f"{quote(below[0])} in column {cells[column, row]}")
    if wanted is not None:
        raise DataError(f"Column {wanted} holds no dates. Check {spell('date_column', wanted)}.")
    unix = matches(texts, UNIX_TIME).reshape(cells.shape)
    for column in np.flatnonzero(unix.sum(axis=1) > figures.any(axis=0).sum() / 2).tolist():
        if _runs_like_a_clock(cells[column, unix[column]].astype(float)):
            return column, True
    return None, False


def _runs_like_a_clock(numbers: np.ndarray) -> bool:
    """Times move one way, but for where a long table starts its next asset. Volumes do not."""
    steps = np.sign(np.diff(numbers))
    is_enough = np.count_nonzero(steps) >= _FEWEST_TICKS or not (numbers % 60).any()
    return bool(is_enough and abs(steps.sum()) >= 0.8 * np.count_nonzero(steps))


def _heads_dates(cell: str, wanted: str | None) -> bool:
    return vocabulary.names_dates(cell) if wanted is None else vocabulary.same_heading(cell, wanted)


def _first_data_row(
    grid: Grid, is_data: Mask, rows_with_figures: Positions, date_column: int | None
) -> int:
    candidates = rows_with_figures[is_data[rows_with_figures]]
    if not len(candidates):
        raise DataError(
            "Found no row with both a date and a number. Check that the file holds data, or "
            f"name the separator, as in {spell('separator', ';')}."
        )
    rows = (row for row in candidates if not _is_export_detail(grid, is_data, row, date_column))
    start = int(next(rows, candidates[-1]))
    while start > 0 and is_data[start - 1]:
        start -= 1
    return start


def _is_export_detail(grid: Grid, is_data: Mask, row: int, date_column: int | None) -> bool:
    """Whether a row that looks like data stands alone, with the table's header still to come."""
    later = np.flatnonzero(is_data[row + 1 :])
    if not len(later) or later[0] == 0:
        return False
    if (
        row > 0
        and date_column is not None
        and vocabulary.names_dates(grid.row(row - 1)[date_column])
    ):
        return False
    following = row + 1 + int(later[0])
    needed = sum(map(bool, grid.row(following))) - 1
    between = range(max(row + 1, following - _MOST_HEADER_ROWS), following)
    return any(sum(map(bool, grid.row(other)[1:])) >= max(needed, 1) for other in between)


def _skip_metadata(grid: Grid, start: int) -> int:
    """Without dates to go by, the table starts below the first row of words that spans it."""
    filled = np.sum([is_filled(column[:_TOP_ROWS]) for column in grid.columns], axis=0)
    usual = np.median(filled[start:])
    for row in range(min(len(filled) - 1, start + _MOST_HEADER_ROWS)):
        here, below = (is_figure(as_texts(grid.row(row + step))).any() for step in (0, 1))
        if filled[row] >= usual and below and not here:
            return row + 1
    return start


def _check_not_data(
    grid: Grid, above: list[int], date_column: int | None, options: ReadOptions
) -> None:
    """A faulty date near the top must not turn rows of data into headings."""
    if date_column is None:
        return
    for row in reversed(above):
        cells = grid.row(row)
        label = cells.pop(date_column)
        if grid.lines[row] == options.header_row or vocabulary.names_dates(label):
            return
        figures = is_figure(as_texts(cells))
        fractions = any(not cells[position].isdigit() for position in np.flatnonzero(figures))
        if fractions or (figures.any() and label[:1].isdigit()):
            raise _undated_row(label, grid.lines[row])
        if not figures.any() and any(cells):
            return


def _undated_row(label: str, line: int) -> DataError:
    if label:
        return not_a_date(f"{quote(label)} on line {line}")
    return DataError(f"Line {line} has numbers but no date. Give it a date or delete it.")


def _body(
    grid: Grid, is_data: Mask, start: int, date_column: int | None, remarks: Remarks
) -> Positions:
    last_data = int(np.flatnonzero(is_data)[-1])
    end, skipped = len(grid), []
    is_data = is_data.copy()
    if date_column is None:
        # A summary row has figures like any other, so only its label gives it away.
        for row in range(max(start, last_data - _MOST_SUMMARY_ROWS), last_data + 1):
            is_data[row] &= not vocabulary.names_total(grid.row(row)[0])
    for row in (start + np.flatnonzero(~is_data[start:])).tolist():
        cells = grid.row(row)
        label = cells[0] if date_column is None else cells.pop(date_column)
        texts = as_texts(cells)
        if _starts_a_table(grid, row, start, date_column, is_data):
            remarks.warnings.append(
                f"The file holds more than one table. Read the first, and nothing from line "
                f"{grid.lines[row]} on. For that one, pass "
                f"{spell('header_row', int(grid.lines[row]))}."
            )
            end = row
            break
        if date_column is None and row < last_data and not is_figure(texts).any():
            # Kept, so that missing values stay in place and text is refused by name.
            is_data[row] = grid.widths[row] == grid.widths[start]
        elif is_figure(texts).any() and not any(map(vocabulary.names_total, [label, *cells])):
            far_from_end = row < last_data or row > last_data + _MOST_SUMMARY_ROWS
            if far_from_end or label[:1].isdigit():
                raise _undated_row(label, grid.lines[row])
            remarks.warnings.append(
                f"Left out line {grid.lines[row]}, below the table: it has numbers but no date."
            )
        if not is_data[row]:
            skipped.append(grid.lines[row])
    if skipped:
        remarks.notes.append(
            f"Skipped notes or totals on line{'s' * (len(skipped) > 1)} {name_some(skipped)}."
        )
    return start + np.flatnonzero(is_data[start:end])


def _starts_a_table(
    grid: Grid, row: int, start: int, date_column: int | None, is_data: Mask
) -> bool:
    """Whether a row amid or below the data is a header with figures of its own under it."""
    cells = grid.row(row)
    if start > 0 and cells == grid.row(start - 1):
        return bool(row + 1 < len(grid))
    texts = as_texts(cells)
    words = ~is_missing(texts)
    if date_column is not None:
        words[date_column] = False
    if is_figure(texts).any() or not words.any() or row + 1 == len(grid):
        return False
    after_gap = (np.diff(grid.lines[max(row - 3, start) : row + 1]) > 1).any()
    has_headings = date_column is not None and any(map(vocabulary.names_dates, cells))
    if not (after_gap or has_headings or not is_data[row + 1]):
        return False
    below = grid.row(row + 1)
    is_as_wide = grid.widths[row + 1] <= grid.widths[row] + 1
    return bool(is_as_wide and is_figure(as_texts(below)).sum() > 1)

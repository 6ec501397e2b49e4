"""Reshape tables with dates across the columns, or with a date column for each series."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mgarch_sim.common.errors import DataError
from mgarch_sim.reading import vocabulary
from mgarch_sim.reading.dates import count_months, is_date
from mgarch_sim.reading.grid import Grid, Mask, as_texts, is_filled
from mgarch_sim.reading.numerals import is_missing, looks_numeric
from mgarch_sim.reading.options import ReadOptions, no_such_column

_TOP_ROWS, _SPREAD_ROWS = 25, 15
_MIN_DATES = 3


@dataclass(frozen=True)
class Subtable:
    """A table with a row per date. `place` locates it in messages.

    `stem` is the name of its file, sheet or block of columns, which may serve as its asset's name.
    """

    grid: Grid
    options: ReadOptions
    stem: str
    place: str = ""


@dataclass(frozen=True)
class _Preview:
    """The top rows of a grid and a few from all over it, as arrays of columns by rows."""

    rows: np.ndarray
    cells: np.ndarray
    dates: Mask
    numeric: Mask
    present: Mask


def split_tables(grid: Grid, stem: str, options: ReadOptions) -> list[Subtable]:
    """The grid as one table with a row per date, or as several that stand side by side."""
    whole = Subtable(grid, options, stem)
    first = int(np.searchsorted(grid.lines, options.header_row or 0))
    if options.date_column is not None or first == len(grid):
        return [whole]
    top = np.arange(first, min(first + _TOP_ROWS, len(grid)))
    rows = np.union1d(top, np.linspace(first, len(grid) - 1, _SPREAD_ROWS).astype(int))
    texts, shape = grid.cells(rows), (len(grid.columns), len(rows))
    preview = _Preview(
        rows,
        np.array(texts.to_pylist(), dtype=object).reshape(shape),
        is_date(texts, date_format=options.date_format).reshape(shape),
        looks_numeric(texts).reshape(shape),
        ~is_missing(texts).reshape(shape),
    )
    has_months = any(count_months(row.tolist()) >= 10 for row in preview.cells.T[:_TOP_ROWS])
    if has_months and preview.dates.sum() < _MIN_DATES:
        raise DataError(
            "The table has a column for each month, so it seems to be one series laid out as days "
            "or years by months. Stack it into a column of dates and a column of values."
        )
    return _transposed(whole, preview) or list(_blocks(whole, preview)) or [whole]


def _transposed(whole: Subtable, preview: _Preview) -> list[Subtable]:
    """The table transposed, if its dates run across the columns."""
    for at in range(min(_TOP_ROWS, len(preview.rows) - 1)):
        cells, dated = preview.cells[:, at], preview.dates[:, at] | _years(preview.cells[:, at])
        count = len(set(cells[dated]))
        below = (preview.numeric & ~preview.dates)[dated, at + 1 :]
        if count >= max(_MIN_DATES, preview.present[:, at].sum() / 2) and below.any():
            break
    else:
        return []
    grid, start = whole.grid, int(dated.argmax())
    body = grid.take(np.arange(preview.rows[at] + 1, len(grid)))
    for position in np.flatnonzero(~dated & preview.dates[:, at + 1 :].any(axis=1)):
        # Futures have expiry months as headings. With a real date column, do not transpose.
        down = pc.unique(body.columns[position].filter(is_date(body.columns[position])))
        is_headed = vocabulary.is_date_heading(cells[position]) or (position == 0 and not cells[0])
        if len(down) >= count or (is_headed and len(down) > len(body) / 2):
            return []
    body = body.take(np.flatnonzero(np.any([is_filled(c) for c in body.columns[start:]], axis=0)))
    if (short := body.widths < np.flatnonzero(dated)[-1] + 1).any():
        raise DataError(
            f"Line {body.lines[short.argmax()]} has fewer fields than there are dates. Give every "
            "row one field per date."
        )
    labels = _label_columns(body, cells[:start].tolist(), whole.options.asset_column)
    kept = [*labels, *range(start, len(cells))]
    headings = as_texts(["Date" if labels == [place] else cells[place] for place in kept])
    values = pa.concat_arrays([body.columns[place] for place in kept])
    columns = [values.take(np.arange(row, len(values), len(body))) for row in range(len(body))]
    widths = np.full(len(kept), len(body) + 1)
    transposed = Grid([headings, *columns], np.array(kept) + 1, widths, grid.prefers_point)
    options = replace(whole.options, header_row=None, asset_column=None)
    place = " (dates run across, so its columns count as lines)"
    return [Subtable(transposed.without_blank_rows(), options, whole.stem, place)]


def _years(cells: np.ndarray) -> Mask:
    """Which cells are years, if they follow one another. Tickers may have four digits too."""
    years = np.array(
        [len(cell) == 4 and cell.isdecimal() and "19" <= cell < "21" for cell in cells]
    )
    return years & (np.abs(np.diff(cells[years].astype(int))) == 1).all()


def _label_columns(body: Grid, headings: list[str], wanted: str | None) -> list[int]:
    """The column that names each row or, if it takes several to do so, all of them."""
    places = list(range(len(headings)))
    if wanted is not None:
        named = [place for place in places if vocabulary.same_heading(headings[place], wanted)]
        if not named:
            raise no_such_column("asset_column", wanted, headings)
        return named[:1]
    distinct = [
        place
        for place in places
        if is_filled(body.columns[place]).all() and len(pc.unique(body.columns[place])) == len(body)
    ]

    def rank(place: int) -> tuple[bool, bool]:
        is_numeric = looks_numeric(body.columns[place]).all()
        return vocabulary.is_ticker_heading(headings[place]), not is_numeric

    return [max(distinct, key=rank)] if distinct else places


def _blocks(whole: Subtable, preview: _Preview) -> Iterator[Subtable]:
    """The tables side by side, if several columns of dates each have values on their right."""
    grid, dates = whole.grid, preview.dates.copy()
    for position, row in np.argwhere(preview.present & ~preview.numeric & ~dates):
        if vocabulary.simplify(preview.cells[position, row]) in ("date", "dates"):
            dates[position, row:] |= is_date(
                as_texts(preview.cells[position, row:].tolist()), allow_numbers=True
            )
    numbers = preview.numeric & ~dates
    starts = np.flatnonzero(dates.sum(axis=1) > np.maximum(2 * numbers.sum(axis=1), 1)).tolist()
    spans = list(zip(starts, [*starts[1:], len(dates)], strict=True)) if starts else []
    if len(spans) < 2 or not all(numbers[start + 1 : end].any() for start, end in spans):
        return
    depth = int((dates[starts] & numbers.any(axis=0)).any(axis=0).argmax())
    heads = [preview.cells[start:end, :depth] for start, end in spans]
    # A second date column followed by different fields, such as an expiry, is not a new table.
    fields = {frozenset(map(vocabulary.field_of, head.ravel())) - {None} for head in heads}
    if len(fields) > 1 or numbers[: starts[0]].sum(axis=0).max(initial=0) > 1:
        return
    for (start, end), stem in zip(spans, _block_names(heads, whole.stem), strict=True):
        start = 0 if start == starts[0] else start
        columns = grid.columns[start:end]
        block = replace(grid, columns=columns, widths=(grid.widths - start).clip(0, len(columns)))
        rows = np.flatnonzero(np.any([~is_missing(column) for column in columns], axis=0))
        yield Subtable(block.take(rows), whole.options, stem, f", columns {start + 1} to {end}")


def _block_names(heads: list[np.ndarray], stem: str) -> list[str]:
    """The blocks' asset names: cells at the same position above each block, all different."""
    for row in range(heads[0].shape[1]):
        for offset in (0, 1):
            names = [head[offset, row] for head in heads]
            is_name = all(name and not vocabulary.is_known(name) for name in names)
            if is_name and len(set(names)) == len(names):
                return names
    return [stem] * len(heads)

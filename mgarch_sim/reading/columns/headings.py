"""Give each column its heading, from one header row or several."""

from dataclasses import dataclass

import numpy as np

from mgarch_sim.common.errors import DataError
from mgarch_sim.common.messages import template
from mgarch_sim.reading import vocabulary
from mgarch_sim.reading.grid import Grid, Texts, is_filled
from mgarch_sim.reading.layout import TableLayout
from mgarch_sim.reading.options import ReadLog, ReadOptions
from mgarch_sim.reading.vocabulary import is_date_heading, is_ticker_heading


@dataclass(frozen=True)
class Column:
    """A column of the table. `asset` is the asset's name, if a second header row gives one."""

    position: int
    heading: str
    asset: str
    cells: Texts

    @property
    def has_heading(self) -> bool:
        """Whether the heading comes from the file."""
        return self.heading != _placeholder(self.position)


@dataclass(frozen=True)
class _HeaderRow:
    """`label` is the heading of the date column; `names` head the other non-empty columns."""

    row: int
    cells: list[str]
    label: str
    names: list[str]

    @property
    def is_complete(self) -> bool:
        return all(self.names)

    @property
    def is_distinct(self) -> bool:
        return self.is_complete and len(set(self.names)) == len(self.names)

    @property
    def holds_fields(self) -> bool:
        fields = [vocabulary.field_of(name) for name in self.names]
        has_value = any(field in vocabulary.VALUE_FIELDS for field in fields)
        return has_value and sum(map(bool, fields)) > len(fields) / 2


def name_columns(
    grid: Grid, layout: TableLayout, options: ReadOptions, log: ReadLog
) -> list[Column]:
    """Every column but the dates that has a heading or any content."""
    cells = grid.take(layout.body).columns
    others = [position for position in range(len(cells)) if position != layout.date_column]
    used = [position for position in others if is_filled(cells[position]).any()]
    rows = [_header_row(grid, layout, row, used) for row in layout.above]
    main = _main_row(grid, rows, options.header_row)
    if main is None:
        names = [_placeholder(position) if len(used) > 1 else "value" for position in used]
        return [Column(at, name, "", cells[at]) for at, name in zip(used, names, strict=True)]

    _check_widths(grid, layout, main, cells)
    asset_names = _asset_names(rows, main, used, options)
    log.notes.append(f"Headings are on line {grid.lines[main.row]}.")
    return [
        Column(position, main.cells[position], asset_names.get(position, ""), cells[position])
        for position in others
        if position in used or main.cells[position]
    ]


def _placeholder(position: int) -> str:
    return f"column {position + 1}"


def _header_row(grid: Grid, layout: TableLayout, row: int, used: list[int]) -> _HeaderRow:
    cells = [" ".join(cell.split()) for cell in grid.row(row)]
    # Some programs write no heading at all, not even an empty one, over the row labels.
    is_one_short = (grid.widths[layout.body] == grid.widths[row] + 1).all()
    is_shifted = is_one_short and grid.widths[row] in used and grid.widths[row] > 1
    if is_shifted and layout.date_column == 0 and cells[0] and not is_date_heading(cells[0]):
        cells = ["", *cells[:-1]]
    label = "" if layout.date_column is None else cells[layout.date_column]
    return _HeaderRow(row, cells, label, [cells[position] for position in used])


def _main_row(grid: Grid, rows: list[_HeaderRow], line: int | None) -> _HeaderRow | None:
    """The most informative header row, or the row on `line` if the user named one."""
    if line is not None:
        chosen = [row for row in rows if grid.lines[row.row] == line]
        if line and not chosen:
            raise DataError(
                f"No table starts below line {line}. "
                + template("Check {header_row}.", header_row=line)
            )
        return chosen[0] if chosen else None

    def rank(row: _HeaderRow) -> tuple[bool, ...]:
        is_units = all(map(vocabulary.UNIT_HEADING.fullmatch, row.names))
        spans = sum(map(bool, row.names)) >= len(row.names) / 2
        return (
            spans and not (is_units and not row.is_distinct),
            row.holds_fields,
            is_date_heading(row.label),
            is_ticker_heading(row.label),
            row.is_complete,
            row.is_distinct,
            not is_units,
        )

    # Ties go to the row nearest the data.
    return max((row for row in reversed(rows) if any(row.names)), key=rank, default=None)


def _asset_names(
    rows: list[_HeaderRow], main: _HeaderRow, used: list[int], options: ReadOptions
) -> dict[int, str]:
    """The asset that each column of fields belongs to, by position."""
    wanted = options.price_field
    names_field = wanted and any(vocabulary.same_heading(name, wanted) for name in main.names)
    if not main.holds_fields and not names_field:
        return {}
    nearby = [row for row in rows if row is not main]
    nearby.sort(key=lambda row: (not is_ticker_heading(row.label), abs(row.row - main.row)))
    for row in nearby:
        named = set(row.names) - {""}
        if main.is_distinct and not is_ticker_heading(row.label):
            continue
        if main.is_distinct and len(named) == 1:
            return dict.fromkeys(range(len(row.cells)), named.pop())
        # A merged cell leaves its text in the first of its columns only.
        asset_names, asset = {}, ""
        for position, cell in enumerate(row.cells):
            asset = cell if cell and cell != row.label else asset
            asset_names[position] = asset
        pairs = {(asset_names[position], main.cells[position]) for position in used}
        if len(pairs) == len(used) and all(asset for asset, _ in pairs):
            return asset_names
    return {}


def _check_widths(grid: Grid, layout: TableLayout, main: _HeaderRow, cells: list[Texts]) -> None:
    """Raise if a row has too many or too few fields, which would shift its values."""
    widths = grid.widths[layout.body]
    named = max(position for position, cell in enumerate(main.cells) if cell) + 1
    spanned = max(named, int(grid.widths[main.row]), (layout.date_column or 0) + 1)
    # A date alone is a day without values.
    wrong = (widths < named) & ((widths > 1) | (layout.date_column is None))
    for column in cells[spanned:]:
        wrong |= is_filled(column)
    if wrong.any():
        row = int(np.argmax(wrong))
        raise DataError(
            f"Line {grid.lines[layout.body[row]]} has {widths[row]} fields where the header on "
            f"line {grid.lines[main.row]} has {named}. "
            + template(
                "Give every row one field per column, put numbers that contain the separator in "
                "quotes, or pass {separator} or {header_row}."
            )
        )

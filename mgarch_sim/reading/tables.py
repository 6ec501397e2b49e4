"""One file's numbers as a table of dates by assets."""

import re
import unicodedata
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from mgarch_sim.common.errors import DataError, format_date, format_names
from mgarch_sim.common.messages import template
from mgarch_sim.reading import limits, vocabulary
from mgarch_sim.reading.columns.contents import TableContext, counts_rows, may_hold_dates
from mgarch_sim.reading.columns.headings import Column, name_columns
from mgarch_sim.reading.columns.selection import Selection, select_columns
from mgarch_sim.reading.dates import ParsedDates, Times, parse_dates
from mgarch_sim.reading.grid import Floats, Mask, Positions, Texts, matches
from mgarch_sim.reading.layout import TableLayout, find_layout
from mgarch_sim.reading.numerals import parse_numbers
from mgarch_sim.reading.options import NO_DATES, ReadLog, ReadOptions
from mgarch_sim.reading.period import period_bounds
from mgarch_sim.reading.reshaping import Subtable

_INTRADAY_ROWS_PER_DAY = 1.2
_MIN_UNDATED_ROWS = 20


@dataclass(frozen=True)
class FileTable:
    """A file's numbers before conversion to returns, with their headings and units."""

    values: pd.DataFrame
    """Dates by the selected assets, oldest first."""
    available: list[str]
    """Every asset in the file, selected or not."""
    headings: dict[str, str]
    """The heading of each asset's values, if they were picked from among its fields."""
    percent: frozenset[str] = frozenset()
    """The assets whose cells carry a percent sign."""
    return_format: tuple[str, str] | None = None
    """The `input` and `units` of returns, if inferred from adjacent prices."""

    @property
    def prices(self) -> set[str]:
        """The assets read from a column headed as a price."""
        fields = (*vocabulary.PRICE_FIELDS, *vocabulary.OHLC)
        return {
            asset for asset, name in self.headings.items() if vocabulary.field_of(name) in fields
        }


@dataclass(frozen=True)
class _Cells:
    """The cells to parse, each with its row of the body and its position among `assets`.

    A wide table has a row of `rows` and of `codes` for each asset.
    """

    texts: list[Texts]
    rows: Positions
    codes: Positions
    assets: list[str]


def read_subtable(part: Subtable, log: ReadLog, *, for_returns: bool) -> tuple[FileTable, ReadLog]:
    """The first table of a grid, and `log` extended by how it was read."""
    layout = find_layout(part.grid, part.options, log)
    for rows in _row_choices(part, layout):
        attempt = ReadLog(list(log.notes), list(log.warnings), dict(log.inferred))
        try:
            return _read_rows(part, replace(layout, body=rows), attempt, for_returns), attempt
        except DataError as error:
            failure = error
    raise failure


def _row_choices(part: Subtable, layout: TableLayout) -> Iterator[Positions]:
    """The rows to try in turn: all, and then only the requested period with a few rows before."""
    yield layout.body
    options = part.options
    if layout.date_column is None or (options.start is None and options.end is None):
        return
    cells = part.grid.columns[layout.date_column].take(layout.body)
    lines = part.grid.lines[layout.body]
    days = parse_dates(cells, lambda row: f"line {lines[row]}", options, ReadLog()).local
    dates, positions = np.unique(days, return_inverse=True)
    first, stop = period_bounds(pd.DatetimeIndex(dates), options)
    for lead in (10, 1) if first < stop else ():
        yield layout.body[(positions >= first - lead) & (positions < stop)]


def _read_rows(part: Subtable, layout: TableLayout, log: ReadLog, for_returns: bool) -> FileTable:
    grid, options = part.grid, part.options
    columns = name_columns(grid, layout, options, log)
    columns = [column for column in columns if not counts_rows(column)]
    lines = grid.lines[layout.body]
    dates = None
    if layout.date_column is not None:
        dates, columns = _attach_times(grid.columns[layout.date_column].take(layout.body), columns)
    elif for_returns and options.date_column is None and columns:
        _number_rows(columns, log)

    @cache
    def parsed() -> ParsedDates:
        """Parsed lazily, so that bad dates in a file with no selected asset raise no error."""
        return parse_dates(dates, lambda row: f"line {lines[row]}", options, log)

    context = TableContext(dates, lambda: lines if dates is None else parsed().local, options, log)
    selection = select_columns(columns, part.stem, context, for_returns=for_returns)
    available, asset_codes = _assets(selection, lines)
    cells = _gather(selection, available, asset_codes, options)
    if not cells.assets:
        return FileTable(pd.DataFrame(), available, {})

    labels = pd.RangeIndex(len(lines))
    if dates is not None:
        labels = pd.DatetimeIndex(_row_labels(parsed(), asset_codes, log), name="date")

    def locate(cell: int) -> str:
        row, asset = cells.rows.flat[cell], cells.assets[cells.codes.flat[cell]]
        day = "" if dates is None else f" on {format_date(labels[row])}"
        return f"{asset}{day} (line {lines[row]})"

    chosen = {column.position for column in selection.values}
    numbers, has_percent_sign = parse_numbers(
        cells.texts,
        neighbours=[column.cells for column in columns if column.position not in chosen],
        prefers_point=grid.prefers_point,
        locate=locate,
        options=options,
        log=log,
    )
    _check_one_row_per_date(labels, asset_codes, cells, lines, selection)
    values = _arrange(numbers, cells, labels)
    if selection.tickers is not None:
        _check_spellings(values)
    by_asset = {column.asset: column.heading for column in selection.values}
    first = selection.values[0].heading
    headings = {asset: by_asset.get(asset, first) for asset in cells.assets if selection.by_field}
    percent = _percent_assets(numbers, has_percent_sign, cells, locate)
    return FileTable(values, available, headings, percent, selection.return_format)


def _number_rows(columns: list[Column], log: ReadLog) -> None:
    """Warn that the rows will be numbered, or raise if a column may hold unrecognized dates."""
    if len(columns[0].cells) < _MIN_UNDATED_ROWS or any(map(may_hold_dates, columns)):
        raise DataError(
            template(
                "Found no column of dates. Name it with {date_column} and its spelling with "
                "{date_format}, or pass {date_column:none} to number the rows."
            )
        )
    log.inferred["date_column"] = NO_DATES
    log.warnings.append(
        template(
            "Found no dates, so the rows were numbered and taken as oldest first. Add a column of "
            "dates, or confirm with {date_column:none}."
        )
    )


def _attach_times(dates: Texts, columns: list[Column]) -> tuple[Texts, list[Column]]:
    """Join a separate column of clock times to the dates."""
    for column in columns:
        may_be_bare = vocabulary.is_time_heading(column.heading) or not column.has_heading
        is_clock = r"\d\d?:\d\d.*" + r"|[0-2]\d[0-5]\d[0-5]\d" * may_be_bare
        is_likely = may_be_bare or (column is columns[0] and ":" in column.cells[0].as_py())
        if is_likely and matches(column.cells, is_clock).all():
            clock = pc.replace_substring_regex(column.cells, r"^(\d\d)(\d\d)(\d\d)$", r"\1:\2:\3")
            days = pc.replace_substring_regex(dates, r" 00:00:00(\.0+)?$", "")
            rest = [other for other in columns if other is not column]
            return pc.binary_join_element_wise(days, clock, " "), rest
    return dates, columns


def _assets(selection: Selection, lines: Positions) -> tuple[list[str], Positions]:
    """The file's assets and, for each row of a long table, which of them it belongs to."""
    if selection.tickers is None:
        return [column.asset for column in selection.values], np.zeros(len(lines), dtype=np.intp)
    encoded = pc.dictionary_encode(selection.tickers.cells)
    assets, asset_codes = encoded.dictionary.to_pylist(), encoded.indices.to_numpy().astype(np.intp)
    if "" in assets:
        line = lines[np.argmax(asset_codes == assets.index(""))]
        raise DataError(
            f"Line {line} names no asset in column {selection.tickers.heading}. Fill it in or "
            "delete the line."
        )
    return assets, asset_codes


def _gather(
    selection: Selection, available: list[str], asset_codes: Positions, options: ReadOptions
) -> _Cells:
    """The selected assets' cells. Others are not parsed, so their errors are ignored."""
    wanted = set(options.assets or available)
    kept = np.array([asset in wanted for asset in available])
    assets = [asset for asset in available if asset in wanted]
    if selection.tickers is not None:
        rows = np.flatnonzero(kept[asset_codes])
        codes = (np.cumsum(kept) - 1)[asset_codes[rows]]
        return _Cells([selection.values[0].cells.take(rows)], rows, codes, assets)
    chosen = [column.cells for column in selection.values if column.asset in wanted]
    rows, codes = np.broadcast_arrays(np.arange(len(asset_codes)), np.arange(len(assets))[:, None])
    return _Cells(chosen, rows, codes, assets)


def _row_labels(parsed: ParsedDates, asset_codes: Positions, log: ReadLog) -> Times:
    """The row labels. Daily data use local dates, so that markets with different hours align."""
    days = parsed.local.astype("datetime64[D]").astype("datetime64[us]")
    if (days == parsed.local).all():
        return days
    asset_days = len(pd.DataFrame({"day": days, "asset": asset_codes}).drop_duplicates())
    if len(days) < _INTRADAY_ROWS_PER_DAY * asset_days:
        log.notes.append("There is one row a day, so times of day were dropped.")
        weekdays = set(pd.DatetimeIndex(days).day_of_week)
        if weekdays == {6, 0, 1, 2, 3} and parsed.utc is not None:
            log.warnings.append(
                "The dates run from Sunday to Thursday. If they are local midnights written in "
                "UTC, each is a day early: export them in local time."
            )
        return days
    if parsed.utc is None:
        return parsed.local
    log.notes.append("Times were converted to UTC.")
    return parsed.utc


def _check_one_row_per_date(
    labels: pd.Index, asset_codes: Positions, cells: _Cells, lines: Positions, selection: Selection
) -> None:
    rows = np.arange(len(labels)) if selection.tickers is None else cells.rows
    keys = pd.DataFrame({"label": labels[rows], "asset": asset_codes[rows]})
    repeated = keys.duplicated().to_numpy()
    if not repeated.any():
        return
    row = rows[repeated.argmax()]
    both = format_names(lines[(labels == labels[row]) & (asset_codes == asset_codes[row])])
    if selection.tickers is None:
        raise DataError(
            f"More than one row is dated {format_date(labels[row])} (lines {both}). "
            + template(
                "Keep one row per date or, for a long table, name its tickers with {asset_column}."
            )
        )
    raise DataError(
        f"{selection.tickers.cells[int(row)].as_py()} has more than one row dated "
        f"{format_date(labels[row])} (lines {both}). Keep one row per asset and date."
    )


def _arrange(numbers: Floats, cells: _Cells, labels: pd.Index) -> pd.DataFrame:
    if cells.rows.ndim == 2:
        values = numbers.reshape(cells.rows.shape).T
        table = pd.DataFrame(values, index=labels, columns=cells.assets, copy=False)
        return table if labels.is_monotonic_increasing else table.sort_index()
    index = labels[cells.rows].unique().sort_values()
    limits.check_shape(len(index), len(cells.assets))
    values = np.full((len(index), len(cells.assets)), np.nan, order="F")
    values[index.get_indexer(labels)[cells.rows], cells.codes] = numbers
    return pd.DataFrame(values, index=index, columns=cells.assets, copy=False)


def _check_spellings(values: pd.DataFrame) -> None:
    """Raise if two tickers differ only in case or punctuation and never share a date."""
    first_spelling: dict[str, str] = {}
    for asset in values.columns:
        letters = unicodedata.normalize("NFKC", asset).casefold()
        other = first_spelling.setdefault(re.sub(r"[\s.,_/-]", "", letters), asset)
        if other != asset and not (values[other].notna() & values[asset].notna()).any():
            rare = min(other, asset, key=lambda name: values[name].count())
            raise DataError(
                f"{other!r} and {asset!r} look like one asset spelled in two ways ({rare!r} first "
                f"appears on {format_date(values[rare].first_valid_index())}). "
                + template("Spell them alike, or keep one with {assets}.")
            )


def _percent_assets(
    numbers: Floats, has_percent_sign: Mask, cells: _Cells, locate: Callable[[int], str]
) -> frozenset[str]:
    if not has_percent_sign.any():
        return frozenset()
    codes = cells.codes.ravel()
    signed = np.unique(codes[has_percent_sign])
    unsigned = np.isin(codes, signed) & ~has_percent_sign & (np.abs(numbers) > 0)
    if unsigned.any():
        raise DataError(
            f"{locate(int(unsigned.argmax()))} has no percent sign, while other values of that "
            "asset do. Write them all alike."
        )
    return frozenset(cells.assets[code] for code in signed)

"""Read every file of a source, and join their assets on dates."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from os.path import commonprefix
from pathlib import Path

import numpy as np
import pandas as pd

from mgarch_sim.common.errors import DataError, format_count, format_date, format_names
from mgarch_sim.common.messages import join, template
from mgarch_sim.reading import limits
from mgarch_sim.reading.files.formats import read_grids
from mgarch_sim.reading.files.sources import naming_file, open_documents
from mgarch_sim.reading.options import ReadLog, ReadOptions
from mgarch_sim.reading.reshaping import Subtable, split_tables
from mgarch_sim.reading.tables import FileTable, read_subtable

_LONGEST_BREAK = pd.Timedelta(days=15)


def read_joined(
    paths: list[Path], options: ReadOptions, log: ReadLog, *, for_returns: bool
) -> FileTable:
    """The selected assets of all files, over every date that any of them has."""
    tables: list[FileTable] = []
    labels: list[str] = []
    stems: list[str] = []
    available: list[str] = []
    guesses: dict[str, set[object]] = {}
    for label, part, part_log in _parts(paths, options, log):
        with naming_file(label, part_log):
            table, part_log = read_subtable(
                _select_by_stem(part), part_log, for_returns=for_returns
            )
        available += table.available
        if len(table.values.columns):
            tables, labels, stems = [*tables, table], [*labels, label], [*stems, part.stem]
            log.notes.append(f"{label}: {_extent(table)} " + join(" ", part_log.notes))
            log.warnings += [f"{label}: " + line for line in part_log.warnings]
            for option, guess in part_log.inferred.items():
                guesses.setdefault(option, set()).add(guess)

    # An option applies to every file, so record only those inferred alike for all files.
    log.inferred |= {option: found.pop() for option, found in guesses.items() if len(found) == 1}
    if len(tables) > 1:
        tables = _name_continued_series(tables, stems, paths[0].stem, options, log)
        _check_repeated_assets(tables, labels, log)
        log.notes.append(f"Joined {len(tables):,} tables on their dates.")
    found = {asset for table in tables for asset in table.values.columns}
    with naming_file(format_names(paths, 3), log):
        if unknown := [asset for asset in options.assets or () if asset not in found]:
            raise DataError(
                f"There is no asset {format_names(unknown)} among {format_names(available, 20)}. "
                + template("Check {assets}.")
            )
        if len({table.return_format for table in tables}) > 1:
            checked = [asset for table in tables if table.return_format for asset in table.values]
            raise DataError(
                f"The prices of {format_names(checked)} lack dividends or splits that the returns "
                "beside them have, and the other files differ in this. "
                + template("Name one field for all with {price_field}.")
            )
        values = _join([table.values for table in tables])
        values = values if options.assets is None else values[list(options.assets)]
        values = _drop_empty_assets(values, options, log)
    percent = frozenset().union(*(table.percent for table in tables))
    headings = {asset: name for table in tables for asset, name in table.headings.items()}
    return FileTable(values, available, headings, percent, tables[0].return_format)


def _parts(
    paths: list[Path], options: ReadOptions, log: ReadLog
) -> Iterator[tuple[str, Subtable, ReadLog]]:
    """Each table with its label and log. A file's first log has the notes on the file itself."""
    for document in open_documents(paths, log):
        part_log = ReadLog()
        with naming_file(document.label, part_log):
            grids = read_grids(document.content, options, part_log)
        log.advice = part_log.advice
        for grid in grids:
            label = document.label + (f", {grid.name}" if grid.name else "")
            with naming_file(label, part_log):
                parts = split_tables(grid, grid.name or document.stem, options)
            for part in parts:
                yield label + part.place, part, part_log
                part_log = ReadLog(advice=part_log.advice)


def _select_by_stem(part: Subtable) -> Subtable:
    """Let the asset INDEX also select a file named INDEX-2020, which may hold part of it."""
    wanted = part.options.assets or ()
    if part.stem in wanted or not any(
        re.match(rf"{re.escape(a)}[\W_]*\d", part.stem) for a in wanted
    ):
        return part
    return replace(part, options=replace(part.options, assets=(*wanted, part.stem)))


def _name_continued_series(
    tables: list[FileTable], stems: list[str], fallback: str, options: ReadOptions, log: ReadLog
) -> list[FileTable]:
    """Give one name to consecutive files of one unnamed asset, such as a file per year.

    Either every file belongs to the series, or the files' names differ only in their digits.
    """
    unnamed = [
        at
        for at, table in enumerate(tables)
        if list(table.values) == [stems[at]] and stems[at] not in (options.assets or ())
    ]
    groups: dict[str, list[int]] = {}
    is_one_series = len(unnamed) == len(tables) and _are_consecutive(tables, _LONGEST_BREAK)
    for at in unnamed:
        groups.setdefault("" if is_one_series else re.sub(r"\d", "", stems[at]), []).append(at)
    tables = list(tables)
    for group in groups.values():
        if len(group) > 1 and _are_consecutive([tables[at] for at in group], _LONGEST_BREAK):
            prefix = commonprefix([stems[at] for at in group])  # noqa: RUF071
            # The digits that the names share may be the start of a year.
            name = re.sub(r"[\W_]*(19|20)?\d?$|[\W_]+(19|20)\d\d[\W\d_]*$", "", prefix) or fallback
            if not all(re.search(r"(19|20)\d\d", stems[at]) for at in group):
                log.warnings.append(
                    f"Read {format_names(stems[at] for at in group)} as one series, {name}, since "
                    "their dates follow one another. "
                    + template("If they are different assets, list them in {assets}.")
                )
            for at in group:
                table = tables[at]
                tables[at] = replace(
                    table,
                    values=table.values.set_axis([name], axis=1),
                    headings={name: table.headings[stems[at]]} if table.headings else {},
                    percent=frozenset([name] if table.percent else ()),
                )
    return tables


def _are_consecutive(tables: list[FileTable], longest_break: pd.Timedelta | None = None) -> bool:
    """Whether tables of one field follow one another in time, and agree on any shared dates."""
    frames = [table.values for table in tables]
    kinds = {(frozenset(table.headings.values()), bool(table.percent)) for table in tables}
    is_dated = all(isinstance(frame.index, pd.DatetimeIndex) for frame in frames)
    if not is_dated or len(kinds) > 1:
        return False
    for earlier, later in pairwise(sorted(frames, key=lambda frame: frame.index[0])):
        if later.index[0] == earlier.index[0] or later.index[-1] <= earlier.index[-1]:
            return False
        gap = later.index[0] - earlier.index[-1]
        if gap <= pd.Timedelta(0) and ((later - earlier).abs() > 0).any(axis=None):
            return False
        if longest_break and gap > max(longest_break, 2 * earlier.index.diff()[1:].max()):
            return False
    return True


def _check_repeated_assets(tables: list[FileTable], labels: list[str], log: ReadLog) -> None:
    """Raise if an asset is in several tables, unless these cover consecutive periods."""
    tables_of: dict[str, list[int]] = {}
    for at, table in enumerate(tables):
        for asset in table.values.columns:
            tables_of.setdefault(asset, []).append(at)
    repeated = {asset: tuple(group) for asset, group in tables_of.items() if len(group) > 1}
    for group, asset in {group: asset for asset, group in reversed(repeated.items())}.items():
        if not _are_consecutive([tables[at] for at in group]):
            raise DataError(
                f"{labels[group[1]]}: {asset} is also in {labels[group[0]]}. Give each asset its "
                "own heading or file name. To be one series, files must follow one another in "
                "time, and agree on any dates that they share."
            )
    if repeated:
        log.notes.append(
            f"The tables of {format_names(repeated)} follow one another in time, and were read as "
            f"one series{' each' * (len(repeated) > 1)}."
        )


def _extent(table: FileTable) -> str:
    rows, columns = table.values.shape
    first, last = (format_date(table.values.index[end]) for end in (0, -1))
    return f"{format_count(columns, 'asset')} on {format_count(rows, 'row')}, {first} to {last}."


def _join(frames: list[pd.DataFrame]) -> pd.DataFrame:
    if len(frames) == 1:
        return frames[0]
    dated = [isinstance(frame.index, pd.DatetimeIndex) for frame in frames]
    if not all(dated) and (any(dated) or len({len(frame) for frame in frames}) > 1):
        raise DataError(
            "Files without dates can be joined only if none has dates and all have the same "
            "number of rows. Add a column of dates to each."
        )
    index = frames[0].index.append([frame.index for frame in frames[1:]]).unique().sort_values()
    assets = frames[0].columns.append([frame.columns for frame in frames[1:]]).unique()
    limits.check_shape(len(index), len(assets))
    values = np.full((len(index), len(assets)), np.nan, order="F")
    for frame in frames:
        cells = np.ix_(index.get_indexer(frame.index), assets.get_indexer(frame.columns))
        values[cells] = np.where(frame.isna(), values[cells], frame)
    return pd.DataFrame(values, index, assets, copy=False)


def _drop_empty_assets(values: pd.DataFrame, options: ReadOptions, log: ReadLog) -> pd.DataFrame:
    empty = values.columns[values.isna().all()]
    if not len(empty) or (options.keep_empty and len(empty) < values.shape[1]):
        return values
    if options.assets is not None or len(empty) == values.shape[1]:
        raise DataError(
            f"Every value of {format_names(empty)} is missing. "
            + template("Check the export, or choose other columns with {assets} or {price_field}.")
        )
    log.warnings.append(
        f"Left out {format_count(len(empty), 'asset')} with no values: {format_names(empty, 12)}."
    )
    return values.drop(columns=empty)

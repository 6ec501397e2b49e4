"""Read every file of a source, and join their assets on dates."""

from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from mgarch_sim.common.errors import DataError, count_of, name_date, name_some
from mgarch_sim.reading import limits
from mgarch_sim.reading.files.formats import read_grid
from mgarch_sim.reading.files.sources import blame, open_documents
from mgarch_sim.reading.options import ReadOptions, Remarks, spell
from mgarch_sim.reading.reshaping import Part, upright_parts
from mgarch_sim.reading.tables import Table, read_part


def read_joined(
    paths: list[Path], options: ReadOptions, remarks: Remarks, *, for_returns: bool
) -> Table:
    """The selected assets of all files, over every date that any of them has."""
    tables: list[Table] = []
    homes: dict[str, str] = {}
    accounts: list[str] = []
    guesses: dict[str, set[object]] = {}
    for label, part, own in _parts(paths, options, remarks):
        with blame(label):
            table = read_part(part, own, for_returns=for_returns)
            for asset in table.values.columns:
                if asset in homes:
                    raise DataError(
                        f"{asset} is also in {homes[asset]}. Give each asset one file, and each "
                        "its own column heading or file name."
                    )
                homes[asset] = label
        tables.append(table)
        if len(table.values.columns):
            accounts.append(f"{label}: {' '.join([_extent(table), *own.notes])}")
            remarks.warnings += [f"{label}: {line}" for line in own.warnings]
            for option, guess in own.settled.items():
                guesses.setdefault(option, set()).add(guess)

    # An option holds for every file, so files that differ settle nothing.
    remarks.settled |= {option: found.pop() for option, found in guesses.items() if len(found) == 1}
    remarks.notes += accounts
    if len(accounts) > 1:
        remarks.notes.append(f"Joined {len(accounts):,} tables on their dates.")
    available = [asset for table in tables for asset in table.available]
    with blame(name_some(paths, 3)):
        if unknown := [asset for asset in options.assets or () if asset not in homes]:
            raise DataError(
                f"There is no asset {name_some(unknown)} among {name_some(available, 20)}. "
                f"Check {spell('assets')}."
            )
        tables = [table for table in tables if len(table.values.columns)]
        if len({table.form for table in tables}) > 1:
            checked = [asset for table in tables if table.form for asset in table.values.columns]
            raise DataError(
                f"The prices of {name_some(checked)} lack dividends or splits that the returns "
                "beside them have, and the other files differ in this. Name one field for all "
                f"with {spell('price_field')}."
            )
        values = _join([table.values for table in tables])
        values = values if options.assets is None else values[list(options.assets)]
        values = _drop_empty_assets(values, options, remarks)
    percent = frozenset().union(*(table.percent for table in tables))
    prices = frozenset().union(*(table.prices for table in tables))
    yields = frozenset().union(*(table.yields for table in tables))
    return Table(values, available, percent, prices, yields, tables[0].form)


def _parts(
    paths: list[Path], options: ReadOptions, remarks: Remarks
) -> Iterator[tuple[str, Part, Remarks]]:
    """Each table with its label. The first of a file has the remarks on the file itself."""
    for document in open_documents(paths, remarks):
        own = Remarks()
        with blame(document.label):
            parts = upright_parts(read_grid(document.content, options, own), document.stem, options)
        for part in parts:
            yield document.label + part.place, part, own
            own = Remarks()


def _extent(table: Table) -> str:
    rows, columns = table.values.shape
    first, last = (name_date(table.values.index[end]) for end in (0, -1))
    return f"{count_of(columns, 'asset')} on {count_of(rows, 'row')}, {first} to {last}."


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
    limits.check_shape(len(index), sum(frame.shape[1] for frame in frames))
    return pd.concat([frame.reindex(index) for frame in frames], axis=1)


def _drop_empty_assets(
    values: pd.DataFrame, options: ReadOptions, remarks: Remarks
) -> pd.DataFrame:
    empty = values.columns[values.isna().all()]
    if not len(empty) or (options.keep_empty and len(empty) < values.shape[1]):
        return values
    if options.assets is not None or len(empty) == values.shape[1]:
        raise DataError(
            f"Every value of {name_some(empty)} is missing. Check the export, or choose other "
            f"columns with {spell('assets')} or {spell('price_field')}."
        )
    remarks.warnings.append(
        f"Left out {count_of(len(empty), 'asset')} with no values: {name_some(empty, 12)}."
    )
    return values.drop(columns=empty)

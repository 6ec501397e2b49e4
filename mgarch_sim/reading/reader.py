"""Read users' files into one panel of decimal log returns."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from mgarch_sim.common.errors import DataError, DataWarning, name_date, name_some, warn
from mgarch_sim.panel.frames import drop_empty_days
from mgarch_sim.panel.quality import find_zero_runs, inspect_returns
from mgarch_sim.reading.conversion import to_returns
from mgarch_sim.reading.joining import read_joined
from mgarch_sim.reading.options import ReadOptions, Remarks
from mgarch_sim.reading.sources import Source, blame, list_paths


@dataclass(frozen=True, eq=False)
class Reading:
    """Returns, with an account of how they were read.

    Attributes
    ----------
    returns : DataFrame
        Decimal log returns, dates by assets, oldest first. NaN marks a missing value.
    notes : tuple of str
        What was understood: files, columns, units, dates, and what was dropped.
    warnings : tuple of str
        What looks doubtful. These have not been issued.
    first_date : Timestamp or int
        The first date with a value; a row number if the rows are numbered. Prices and levels
        give no return on that date.
    kind : {"prices", "returns", "levels"}
        What the files held.
    """

    returns: pd.DataFrame
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    first_date: pd.Timestamp | int
    kind: str


def read_panel(source: Source, options: ReadOptions | None = None) -> Reading:
    """Read returns as `read_returns` does, and report on the reading instead of warning.

    Parameters
    ----------
    source : path or sequence of paths
        A file, several files or a folder.
    options : ReadOptions, optional
        Overrides for the reader's guesses.

    Returns
    -------
    Reading

    Raises
    ------
    DataError
        If a file cannot be read, or can be read in more than one way.
    """
    options = options or ReadOptions()
    paths, remarks = list_paths(source), Remarks()
    table = read_joined(paths, options, remarks, need_dates=True)
    with blame(name_some(paths, 3)):
        returns, kind = to_returns(table, options, remarks)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", DataWarning)
            returns = drop_empty_days(returns)
        remarks.warnings += [str(warning.message) for warning in caught]
        if returns.empty:
            raise DataError("Every return is zero. Check that the values change from row to row.")
    # A change in a level is not a ratio of prices, so it says nothing about splits.
    remarks.warnings += find_zero_runs(returns) if kind == "levels" else inspect_returns(returns)
    remarks.notes.append(_summary(returns))
    first_date = table.values.first_valid_index()
    return Reading(returns, tuple(remarks.notes), tuple(remarks.warnings), first_date, kind)


def read_returns(
    source: Source,
    *,
    input: str | None = None,
    units: str | None = None,
    assets: Sequence[str] | None = None,
    price_field: str | None = None,
    date_column: str | None = None,
    asset_column: str | None = None,
    day_first: bool | None = None,
    date_format: str | None = None,
    decimal: str | None = None,
    separator: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    header_row: int | None = None,
    missing_codes: Sequence[str] | None = None,
    keep_empty: bool = False,
) -> pd.DataFrame:
    """Read files of prices or returns as decimal log returns.

    Takes delimited text, xlsx and Parquet, compressed or not, in wide, long or OHLCV form.
    Rows on which no asset has a price are dropped before differencing. A return across an
    asset's own gap stays missing, because it covers a longer period than the others on its row.

    Parameters
    ----------
    source : path or sequence of paths
        A file, several files or a folder. Several files are joined on their dates.
    input : {"prices", "returns", "simple-returns", "levels"}, optional
        What the cells hold. Returns are taken as log returns unless said to be simple; levels,
        such as yields, become plain differences.
    units : {"decimal", "percent"}, optional
        The units of returns or levels.
    assets : sequence of str, optional
        The assets to keep, in this order.
    price_field, date_column, asset_column : str, optional
        The headings of the values, of the dates and of a long table's tickers.
    day_first, date_format, decimal, separator, encoding, sheet, header_row, missing_codes
        How the file is written: see the page on input files. Each is guessed unless given.
    keep_empty : bool
        Keep an asset that has no return, as the few rows of a daily update must.

    Returns
    -------
    DataFrame
        Dates by assets, oldest first. NaN marks a missing value.

    Raises
    ------
    DataError
        If a file cannot be read, or can be read in more than one way.

    Warns
    -----
    DataWarning
        For likely splits, runs of zero returns, filled-in holidays and data left out.
    """
    options = ReadOptions(
        input=input,
        units=units,
        assets=assets,
        price_field=price_field,
        date_column=date_column,
        asset_column=asset_column,
        day_first=day_first,
        date_format=date_format,
        decimal=decimal,
        separator=separator,
        encoding=encoding,
        sheet=sheet,
        header_row=header_row,
        missing_codes=missing_codes,
        keep_empty=keep_empty,
    )
    reading = read_panel(source, options)
    for line in reading.warnings:
        warn(line, DataWarning)
    return reading.returns


def read_table(source: Source, options: ReadOptions | None = None) -> pd.DataFrame:
    """Read the numbers as they stand, with no differencing and no change of units.

    Parameters
    ----------
    source : path or sequence of paths
        A file, several files or a folder.
    options : ReadOptions, optional
        Overrides for the reader's guesses. `input` and `units` have no effect.

    Returns
    -------
    DataFrame
        One column per series, by date or, without dates, by row number from 0. An OHLCV table
        gives one price per asset, which `price_field` chooses.

    Raises
    ------
    DataError
        If a file cannot be read, or can be read in more than one way.

    Warns
    -----
    DataWarning
        If part of a file was left out.
    """
    remarks = Remarks()
    table = read_joined(list_paths(source), options or ReadOptions(), remarks, need_dates=False)
    for line in remarks.warnings:
        warn(line, DataWarning)
    return table.values


def _summary(returns: pd.DataFrame) -> str:
    first, last = (name_date(returns.index[end]) for end in (0, -1))
    incomplete = int(returns.isna().any().sum())
    return (
        f"{len(returns):,} return(s) from {first} to {last} for {returns.shape[1]:,} asset(s): "
        f"{name_some(returns.columns, 12)}."
        + (f" {incomplete:,} asset(s) start late, end early or have gaps." if incomplete else "")
    )

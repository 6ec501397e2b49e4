"""Read users' files into one panel of decimal log returns."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from datetime import date

import pandas as pd

from mgarch_sim.common.errors import (
    DataError,
    DataWarning,
    format_count,
    format_date,
    format_names,
    warn,
)
from mgarch_sim.common.messages import template
from mgarch_sim.panel.frames import split_off_empty_days
from mgarch_sim.panel.quality import inspect_panel
from mgarch_sim.reading.conversion import to_returns
from mgarch_sim.reading.files.sources import Source, list_paths, naming_file
from mgarch_sim.reading.frequency import starts_within_period, sum_by_period
from mgarch_sim.reading.joining import read_joined
from mgarch_sim.reading.options import ReadLog, ReadOptions
from mgarch_sim.reading.period import period_bounds, select_rows


@dataclass(frozen=True, eq=False)
class Reading:
    """Returns, with an account of how they were read."""

    returns: pd.DataFrame
    """Decimal log returns, dates by assets, oldest first. NaN marks a missing value."""
    notes: tuple[str, ...]
    """What was understood: files, columns, units, dates, and what was dropped."""
    warnings: tuple[str, ...]
    """What may be wrong. These have not been issued."""
    first_date: pd.Timestamp | int
    """The first date or row number with a value. Prices and levels give no return on it."""
    kind: str
    """What the files held: "prices", "returns" or "levels"."""
    options: ReadOptions
    """The options given (except `end`) and inferred, for reading a later file the same way."""
    data_warnings: tuple[str, ...]
    """The `warnings` about the returns rather than the files. `fit` issues these too."""
    starts_within_period: bool
    """With `frequency`, whether the first week or month may lack its first days."""


def read_panel(source: Source, options: ReadOptions | None = None) -> Reading:
    """Read returns as `read_returns` does, and report on the reading instead of warning."""
    options = options or ReadOptions()
    paths, log = list_paths(source), ReadLog()
    table = read_joined(paths, options, log, for_returns=True)
    with naming_file(format_names(paths, 3), log):
        returns, kind, first_date = to_returns(table, options, log)
        returns, holidays = split_off_empty_days(returns)
        if returns.empty:
            raise DataError("Every return is zero. Check that the values change from row to row.")
        is_differenced, is_partial = kind != "returns", False
        if options.frequency:
            dates = table.values.dropna(how="all").index
            _, stop = period_bounds(dates, options)
            returns = sum_by_period(returns, options.frequency, dates, stop, log)
            is_partial = starts_within_period(first_date, options.frequency, is_differenced)
        data_warnings = inspect_panel(
            returns.dropna(how="all") if options.frequency else returns,
            units="levels" if kind == "levels" else "decimal",
            from_prices=is_differenced,
        )
    guesses = {
        option: guess for option, guess in log.inferred.items() if getattr(options, option) is None
    }
    return Reading(
        returns,
        (*log.notes, _summary(returns)),
        (*log.warnings, *holidays, *data_warnings),
        first_date,
        kind,
        replace(options, end=None, **guesses),
        tuple(data_warnings),
        is_partial,
    )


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
    sheet: str | int | Sequence[str | int] | None = None,
    header_row: int | None = None,
    missing_codes: Sequence[str] | None = None,
    keep_empty: bool = False,
    calendar: str | None = None,
    frequency: str | None = None,
    start: str | date | int | None = None,
    end: str | date | int | None = None,
) -> pd.DataFrame:
    """Read files of prices or returns as decimal log returns.

    Takes delimited text, Excel, Parquet, Stata, R and MATLAB files, in wide, long or OHLCV form.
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
    calendar : {"all", "shared"}, optional
        "shared" keeps only the dates that all assets have, and then takes differences.
    frequency : {"weekly", "monthly"}, optional
        Sum the returns over weeks that end on Friday, or over months, and date each by its last
        day. An unfinished last period is dropped, and a period with no return is NaN.
    start, end : str or date, optional
        The first and last dates of the returns, such as "2020-01-31", "2020-01" or "2020".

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
        For uncertain readings, data left out, and what `fit` would warn of in the returns.
    """
    given = locals()
    reading = read_panel(
        source, ReadOptions(**{item.name: given[item.name] for item in fields(ReadOptions)})
    )
    for line in reading.warnings:
        warn(line, DataWarning)
    return reading.returns


def read_table(source: Source, options: ReadOptions | None = None) -> pd.DataFrame:
    """Read the numbers as they stand, with no differencing and no change of units.

    Gives a column per series, by date or by row number from 0. An OHLCV table gives one price
    per asset, which `price_field` chooses.
    """
    options = options or ReadOptions()
    paths, log = list_paths(source), ReadLog()
    if options.frequency:
        raise DataError(
            template("{frequency} sums returns, not values as they stand. Leave it out.")
        )
    table = read_joined(paths, options, log, for_returns=False)
    with naming_file(format_names(paths, 3), log):
        values = select_rows(table.values, options, log)
    for line in log.warnings:
        warn(line, DataWarning)
    return values


def _summary(returns: pd.DataFrame) -> str:
    first, last = (format_date(returns.index[end]) for end in (0, -1))
    incomplete = int(returns.isna().any().sum())
    return (
        f"{format_count(len(returns), 'return')} from {first} to {last} for "
        f"{format_count(returns.shape[1], 'asset')}: {format_names(returns.columns, 12)}."
        + (f" Some returns are missing for {incomplete:,} of them." if incomplete else "")
    )

"""The options that say which files to read, and how."""

from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Annotated

import pandas as pd
import typer
from typer import Argument, Option

from mgarch_sim.common.errors import DataWarning, warn
from mgarch_sim.reading.reader import Reading, ReadOptions, read_panel, read_table

_NOTES_AT_EACH_END = 10

Files = Annotated[
    list[Path], Argument(metavar="FILE...", help="Files of prices or returns, or a folder of them.")
]
Signals = Annotated[
    Path | None, Option(help="A file of exogenous signals, by date, for the similarity models.")
]


@dataclass(frozen=True)
class InputOptions:
    input: Annotated[
        str | None, Option(help="What the cells hold: prices, returns, simple-returns or levels.")
    ] = None
    units: Annotated[str | None, Option(help="Units of returns: decimal or percent.")] = None
    assets: Annotated[str | None, Option(help="The assets to keep, separated by commas.")] = None
    price_field: Annotated[str | None, Option(help="The field to use, such as Close.")] = None
    date_column: Annotated[str | None, Option(help="The heading of the dates, or none.")] = None
    asset_column: Annotated[str | None, Option(help="The tickers' heading in a long table.")] = None
    day_first: Annotated[bool | None, Option(help="Whether 01/02/2024 is 1 February.")] = None
    date_format: Annotated[str | None, Option(help="A strptime format, such as %y%m%d.")] = None
    decimal: Annotated[str | None, Option(help="The decimal mark: a point or a comma.")] = None
    separator: Annotated[str | None, Option(help="One character, or tab.")] = None
    encoding: Annotated[str | None, Option(help="The text encoding, such as cp1250.")] = None
    sheet: Annotated[str | None, Option(help="A worksheet's name, or its number from 1.")] = None
    header_row: Annotated[int | None, Option(help="The header's line from 1; 0 for none.")] = None
    missing_codes: Annotated[
        str | None, Option(help="What marks a missing value, separated by commas.")
    ] = None

    def read(self, files: list[Path], keep_empty: bool = False) -> Reading:
        """Read returns, and print what was understood."""
        reading = read_panel(files, replace(self._options(), keep_empty=keep_empty))
        notes = list(reading.notes)
        if len(notes) > 2 * _NOTES_AT_EACH_END + 1:
            skipped = f"... and {len(notes) - 2 * _NOTES_AT_EACH_END} more lines like these ..."
            notes[_NOTES_AT_EACH_END:-_NOTES_AT_EACH_END] = [skipped]
        typer.echo("\n".join(notes))
        for line in reading.warnings:
            warn(line, DataWarning)
        return reading

    def read_as_is(self, files: list[Path]) -> pd.DataFrame:
        return read_table(files, self._options())

    def _options(self) -> ReadOptions:
        options = asdict(self)
        for name in ("assets", "missing_codes"):
            if options[name] is not None:
                options[name] = options[name].split(",")
        return ReadOptions(**options)


def read_signals(path: Path | None) -> pd.DataFrame | None:
    return None if path is None else read_table(path)

"""The options that say which files to read, and how."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

import mgarch_sim as mg
from mgarch_sim.cli.console import Console
from mgarch_sim.common.errors import DataError
from mgarch_sim.common.messages import without_advice
from mgarch_sim.reading.options import ReadOptions

if TYPE_CHECKING:
    import pandas as pd

    from mgarch_sim.reading.reader import Reading

_NOTES_AT_EACH_END = 10

Files = Annotated[
    list[Path], Argument(metavar="FILE...", help="Files of prices or returns, or a folder of them.")
]
SavedModel = Annotated[Path, Argument(metavar="MODEL", help="A model.npz, or the folder it is in.")]
Revisions = Annotated[
    str, Option(help="If stored days now have other values: refuse, or keep the stored ones.")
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
    sheet: Annotated[
        str | None,
        Option(
            help="Worksheets, or the variables of a MATLAB or R file: names or numbers from 1, "
            "separated by commas."
        ),
    ] = None
    header_row: Annotated[int | None, Option(help="The header's line from 1; 0 for none.")] = None
    missing_codes: Annotated[
        str | None, Option(help="What marks a missing value, separated by commas.")
    ] = None
    calendar: Annotated[
        str | None, Option(help="Keep all dates, or only those that the assets have shared.")
    ] = None
    frequency: Annotated[
        str | None, Option(help="Sum the returns over each week or month: weekly or monthly.")
    ] = None
    start: Annotated[str | None, Option(help="The first date to keep: 2020-01-31 or 2020.")] = None
    end: Annotated[str | None, Option(help="The last date to keep.")] = None

    @property
    def given(self) -> dict[str, Any]:
        """The flags that were given, as keywords of `ReadOptions`."""
        return {
            name: value.split(",") if name in ("assets", "missing_codes") else value
            for name, value in asdict(self).items()
            if value is not None
        }

    def read(self, console: Console, files: list[Path], *, keep_empty: bool = False) -> "Reading":
        """Read returns, and print what was understood."""
        from mgarch_sim.reading.reader import read_panel

        reading = read_panel(files, ReadOptions(**self.given, keep_empty=keep_empty))
        print_reading(console, reading)
        return reading

    def read_as_is(self, files: list[Path]) -> "pd.DataFrame":
        from mgarch_sim.reading.reader import read_table

        return read_table(files, ReadOptions(**self.given))


def print_reading(console: Console, reading: "Reading") -> None:
    notes = list(reading.notes)
    if len(notes) > 2 * _NOTES_AT_EACH_END + 1:
        skipped = f"... and {len(notes) - 2 * _NOTES_AT_EACH_END} more lines like these ..."
        notes[_NOTES_AT_EACH_END:-_NOTES_AT_EACH_END] = [skipped]
    for line in notes:
        console.note(line)
    # An update or an index keeps empty assets, and gives its own warnings about the rows it takes.
    given_later = reading.data_warnings if reading.options.keep_empty else ()
    console.warn(line for line in reading.warnings if line not in given_later)


def read_series(path: Path | None) -> "pd.DataFrame | None":
    """A file of signals or regressors, with its values unchanged."""
    if path is None:
        return None
    from mgarch_sim.reading.reader import read_table

    with auxiliary_file():
        return read_table(path)


@contextmanager
def auxiliary_file() -> Iterator[None]:
    """For an auxiliary file: the reading flags do not apply, so errors must not offer them."""
    try:
        yield
    except DataError as error:
        if (message := without_advice(str(error))) != str(error):
            message += " Write it with a header row, dates as 2020-01-31 and decimal points."
        raise DataError(message) from None


def model_file(path: Path) -> Path:
    return path / "model.npz" if path.is_dir() else path


def load_model(console: Console, path: Path) -> "mg.FitResult":
    """Load a model and print its fit warnings, which its present user may not have seen."""
    from mgarch_sim.engine.misspecification import collect_warnings

    fit = mg.load(model_file(path))
    console.warn(message for message, _ in collect_warnings(fit.engine))
    return fit

"""All that a command prints: results to stdout, and warnings and errors to stderr."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import typer

from mgarch_sim.cli.spelling import Spelling
from mgarch_sim.common.errors import MgarchWarning, format_count
from mgarch_sim.common.messages import join

if TYPE_CHECKING:
    import pandas as pd

_FEWER_DATA = "Keep fewer assets with --assets or fewer dates with --start, or free some memory."


class Console:
    """Prints the library's messages with their options spelled as this command's flags."""

    def __init__(self, spelling: Spelling, quiet: bool) -> None:
        self.spelling, self.quiet = spelling, quiet
        self.warnings: list[str] = []
        """Those printed so far, in Python's spelling."""

    @property
    def progress(self) -> bool | None:
        """The library's option for progress bars."""
        return False if self.quiet else None

    def show(self, result: object) -> None:
        if not self.quiet:
            typer.echo(result)

    def status(self, message: str) -> None:
        """Say what is going on, apart from the results."""
        if not self.quiet:
            typer.echo(message, err=True)

    def note(self, message: str) -> None:
        self.show(self.spelling.translate(message))

    def table(self, table: "pd.DataFrame", most_rows: int | None = None) -> None:
        def spell(value: float) -> str:
            return f"{value:.2f}" if abs(value) >= 1000 else f"{value:.5g}"

        self.show("\n" + table.to_string(float_format=spell, na_rep="", max_rows=most_rows))
        for note in table.attrs.get("notes", ()):
            self.note(note)

    def warn(self, messages: Iterable[str]) -> None:
        """Print those that have not been printed yet."""
        for message in messages:
            if message not in self.warnings:
                self.warnings.append(message)
                typer.echo(f"Warning: {self.spelling.translate(message)}", err=True)

    def point_to_warnings(self) -> None:
        if self.warnings:
            self.show(f"Read the {format_count(len(self.warnings), 'warning')} above.")

    def report_error(self, error: Exception) -> None:
        message = str(error)
        if isinstance(error, MemoryError):
            has_files = "assets" in self.spelling.flags
            message = f"There is not enough memory. {_FEWER_DATA if has_files else 'Free some.'}"
        message = join(" ", [message, *getattr(error, "__notes__", ())])
        typer.echo(f"Error: {self.spelling.translate(message)}", err=True)

    @contextmanager
    def printing_warnings(self) -> Iterator[None]:
        def show(message: Warning | str, *_: Any, **__: Any) -> None:
            self.warn([str(message)])

        with warnings.catch_warnings():
            warnings.simplefilter("always", MgarchWarning)
            warnings.showwarning = show
            yield

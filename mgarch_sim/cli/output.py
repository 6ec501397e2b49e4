"""Writing and printing tables."""

import os
import re
from collections.abc import Mapping
from pathlib import Path

import pandas as pd
import typer

from mgarch_sim.common.files import atomic_write


def check_folder(folder: Path | None) -> None:
    """Fail before the work, not after it, if nothing can be written to `folder`."""
    if folder is None:
        return
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not existing.is_dir() or not os.access(existing, os.W_OK):
        raise ValueError(f"Cannot write to the folder {folder}. Choose another with --out.")


def write_tables(folder: Path, tables: Mapping[str, pd.DataFrame]) -> None:
    for name, table in tables.items():
        safe = table.rename(columns=_as_text)
        if not isinstance(table.index, pd.DatetimeIndex | pd.PeriodIndex):
            safe = safe.rename(index=_as_text)
        with atomic_write(folder / name) as stream:
            stream.write(safe.to_csv(lineterminator="\n").encode())


def export_tables(folder: Path | None, tables: Mapping[str, pd.DataFrame]) -> None:
    """Write the tables and say so, if the user named a folder."""
    if folder is not None:
        write_tables(folder, tables)
        report_written(folder, list(tables))


def report_written(folder: Path, names: list[str]) -> None:
    typer.echo(f"\nWrote to {folder}: {', '.join(names)}")


def print_table(table: pd.DataFrame, most_rows: int | None = None) -> None:
    def spell(value: float) -> str:
        return f"{value:.2f}" if abs(value) >= 1000 else f"{value:.5g}"

    typer.echo("\n" + table.to_string(float_format=spell, na_rep="", max_rows=most_rows))


def _as_text(label: object) -> object:
    """A leading apostrophe stops a spreadsheet from running a name as a formula."""
    return f"'{label}" if isinstance(label, str) and re.match(r"\s*[=+@-]|[\t\r]", label) else label

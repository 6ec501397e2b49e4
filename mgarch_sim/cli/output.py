"""Writing a command's files: all of them or none."""

import os
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, BinaryIO

from typer import Option

from mgarch_sim.cli.console import Console
from mgarch_sim.common.files import atomic_write

Contents = Mapping[str, Any]
"""By file name: text, bytes, or a table for a name that ends in .csv or .parquet."""
_CELLS_AT_ONCE = 1_000_000


@dataclass(frozen=True)
class TableOutput:
    """The options of a command whose result is a table."""

    out: Annotated[Path | None, Option(help="A folder to write the results to.")] = None
    latex: Annotated[
        bool,
        Option("--latex", help="Write the table for LaTeX too or, without --out, print it so."),
    ] = False

    def __post_init__(self) -> None:
        check_folder(self.out)

    def publish(
        self, console: Console, stem: str, table: Any, further: Contents, shown: Any
    ) -> None:
        """Print `shown`, a text or a table, and write `table` with the `further` files."""
        from mgarch_sim.common.latex import table_to_latex

        contents = {f"{stem}.csv": table, **further}
        if self.latex:
            contents.setdefault(f"{stem}.tex", table_to_latex(table))
        if self.latex and self.out is None:
            console.show(f"\n{contents[f'{stem}.tex']}")
        elif isinstance(shown, str):
            console.show(f"\n{shown}")
        else:
            console.table(shown, most_rows=60)
        export(console, self.out, contents)


def check_folder(folder: Path | None, flag: str = "--out") -> None:
    """Raise if `folder` is not writable, before any time is spent on estimation."""
    if folder is None:
        return
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not existing.is_dir() or not os.access(existing, os.W_OK):
        raise ValueError(f"Cannot write to the folder {folder}. Choose another with {flag}.")


def write_files(
    folder: Path, contents: Contents, last_step: Callable[[], None] = lambda: None
) -> None:
    """Write temporary files, run `last_step`, and only then replace the old files."""
    with ExitStack() as stack:
        for name, content in contents.items():
            stream = stack.enter_context(atomic_write(folder / name))
            _write(stream, name, content)
            stream.flush()
        last_step()


def export(console: Console, folder: Path | None, contents: Contents) -> None:
    """Write the files and say so, if the user named a folder."""
    if folder is not None:
        write_files(folder, contents)
        report_written(console, folder, list(contents))


def report_written(console: Console, folder: Path, names: list[str]) -> None:
    console.show(f"\nWrote to {folder}: {', '.join(names)}")


def _write(stream: BinaryIO, name: str, content: Any) -> None:
    if isinstance(content, str | bytes):
        stream.write(content.encode() if isinstance(content, str) else content)
    elif name.endswith(".parquet"):
        content.set_axis(list(map(str, content.columns)), axis=1).to_parquet(stream)
    else:
        table, rows = _with_names_as_text(content), 1 + _CELLS_AT_ONCE // content.shape[1]
        for start in range(0, len(table) or 1, rows):
            block = _with_numbers_as_text(table.iloc[start : start + rows])
            block.to_csv(stream, header=not start, lineterminator="\n", encoding="utf-8")


def _with_numbers_as_text(table: Any) -> Any:
    """Format each distinct number once, as a correlation matrix repeats its entries."""
    import numpy as np
    import pandas as pd

    if (table.dtypes != np.float64).any():
        return table
    codes, numbers = pd.factorize(table.to_numpy().ravel())
    # NaN has the code -1.
    texts = np.array([*map(repr, numbers.tolist()), ""], dtype=object)
    return pd.DataFrame(texts[codes].reshape(table.shape), table.index, table.columns, dtype=object)


def _with_names_as_text(table: Any) -> Any:
    from mgarch_sim.common.tables import as_spreadsheet_text

    table = table.rename(columns=as_spreadsheet_text)
    if table.index.dtype.kind == "O" and not hasattr(table.index, "freq"):
        table = table.rename(index=as_spreadsheet_text)
    for axis in (table.index, table.columns):
        axis.names = list(map(as_spreadsheet_text, axis.names))
    for position, dtype in enumerate(table.dtypes):
        if dtype.kind == "O":
            table.isetitem(position, table.iloc[:, position].map(as_spreadsheet_text))
    return table

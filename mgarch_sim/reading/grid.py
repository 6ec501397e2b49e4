"""A file's cells as uninterpreted text."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from mgarch_sim.reading import limits

# Arrow keeps millions of cells compact, and matches and converts them without a Python loop.
Texts = Any
# The same as `common.arrays.Array`, which is not imported because that would load numba.
Floats = NDArray[Any]
Mask = NDArray[np.bool_]
Positions = NDArray[np.intp]


@dataclass(frozen=True)
class Grid:
    """The rows of a file that are not blank, as trimmed text padded to one width."""

    columns: list[Texts]
    lines: Positions
    """Each row's line number in the file."""
    widths: Positions
    """The number of fields each row had before padding."""
    prefers_point: bool
    """Whether an ambiguous 1.234 has a decimal point, rather than a thousands separator."""
    name: str = ""
    """The sheet's title, if it is one of several that are read."""

    def __len__(self) -> int:
        return len(self.lines)

    def row(self, position: int) -> list[str]:
        """The cells of one row."""
        return [column[int(position)].as_py() for column in self.columns]

    def cells(self, rows: Positions) -> Texts:
        """The cells of some rows, column after column."""
        return pa.concat_arrays(self.take(rows).columns)

    def take(self, rows: Positions) -> "Grid":
        """The grid of some rows, given in order."""
        if len(rows) and rows[-1] - rows[0] == len(rows) - 1:
            columns = [column.slice(rows[0], len(rows)) for column in self.columns]
        else:
            positions = pa.array(rows, type=pa.int64())
            columns = [column.take(positions) for column in self.columns]
        return replace(self, columns=columns, lines=self.lines[rows], widths=self.widths[rows])

    def without_blank_rows(self) -> "Grid":
        """The grid of the rows that have any content."""
        blank = np.arange(len(self))
        for column in self.columns:
            if len(blank):
                blank = blank[~is_filled(column.take(blank))]
        return self.take(np.delete(np.arange(len(self)), blank))


def grid_from_rows(rows: Any, lines: Sequence[int] | Positions, *, prefers_point: bool) -> Grid:
    """Build a grid from an Arrow array with one list of cells per row."""
    offsets = rows.offsets.to_numpy().astype(np.intp)
    widths = np.diff(offsets)
    width = int(widths.max(initial=0))
    limits.check_shape(len(widths), width)
    cells = pc.utf8_trim_whitespace(rows.values)
    filled = is_filled(cells)
    kept = np.flatnonzero(widths)
    kept = kept[np.logical_or.reduceat(filled, offsets[kept])] if len(kept) else kept
    starts, widths = offsets[kept], widths[kept]
    narrowest = widths.min(initial=width)
    columns = [
        cells.take(starts + position)
        if position < narrowest
        else cells.take(pa.array(starts + position, mask=widths <= position)).fill_null("")
        for position in range(width)
    ]
    return Grid(columns, np.asarray(lines, dtype=np.intp)[kept], widths, prefers_point)


def as_rows(rows: Iterable[Sequence[str]]) -> Any:
    """Pack rows of cells for `grid_from_rows`."""
    return pa.array(rows, type=pa.list_(pa.string()))


def as_texts(cells: Sequence[str] | NDArray[Any]) -> Texts:
    """Pack cells for the functions that work on whole columns."""
    return pa.array(cells, type=pa.string())


def as_mask(flags: Any) -> Mask:
    """An Arrow array of booleans or counts as a NumPy one."""
    return flags.to_numpy(zero_copy_only=False)


def is_filled(cells: Texts) -> Mask:
    """Which cells are not empty."""
    return as_mask(pc.binary_length(cells)) > 0


def matches(cells: Texts, pattern: str) -> Mask:
    """Which cells match a regular expression from end to end, in any letter case."""
    return as_mask(pc.match_substring_regex(cells, f"^(?:{pattern})$", ignore_case=True))


def quote(cell: str) -> str:
    """A cell for a message, cut short when it is long."""
    return repr(cell if len(cell) <= 40 else cell[:37] + "...")

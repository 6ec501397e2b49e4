"""A file's cells as text, before any of them has a meaning."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from mgarch_sim.reading import limits

# Arrow keeps millions of cells compact, and matches and converts them without a Python loop.
Texts = Any
Mask = NDArray[np.bool_]
Positions = NDArray[np.intp]


@dataclass(frozen=True)
class Grid:
    """The rows of a file that are not blank, as trimmed text padded to one width.

    Attributes
    ----------
    columns : list of Arrow string arrays
    lines : ndarray
        Each row's line number in the file.
    widths : ndarray
        The number of fields each row had before padding.
    prefers_point : bool
        Whether the format makes 1.234 a decimal number when nothing else decides.
    """

    columns: list[Texts]
    lines: Positions
    widths: Positions
    prefers_point: bool

    def __len__(self) -> int:
        return len(self.lines)

    def row(self, position: int) -> list[str]:
        """The cells of one row."""
        return [column[int(position)].as_py() for column in self.columns]


def grid_from_rows(rows: Any, lines: Sequence[int] | Positions, *, prefers_point: bool) -> Grid:
    """Build a grid from an Arrow array with one list of cells per row."""
    offsets = rows.offsets.to_numpy().astype(np.intp)
    widths = np.diff(offsets)
    width = int(widths.max(initial=0))
    limits.check_shape(len(widths), width)
    cells = pc.utf8_trim_whitespace(rows.values)
    filled_before = np.concatenate([[0], np.cumsum(is_filled(cells), dtype=np.int32)])
    keep = np.diff(filled_before[offsets]) > 0
    starts, widths = offsets[:-1][keep], widths[keep]
    columns = [
        cells.take(pa.array(starts + position, mask=widths <= position)).fill_null("")
        for position in range(width)
    ]
    return Grid(columns, np.asarray(lines, dtype=np.intp)[keep], widths, prefers_point)


def as_rows(rows: Iterable[Sequence[str]]) -> Any:
    """Pack rows of cells for `grid_from_rows`."""
    return pa.array(rows, type=pa.list_(pa.string()))


def as_texts(cells: Sequence[str]) -> Texts:
    """Pack cells for the functions that work on whole columns."""
    return pa.array(cells, type=pa.string())


def as_mask(flags: Any) -> Mask:
    """An Arrow array of booleans as a NumPy one."""
    return flags.to_numpy(zero_copy_only=False)


def is_filled(cells: Texts) -> Mask:
    """Which cells are not empty."""
    return as_mask(pc.not_equal(cells, ""))


def matches(cells: Texts, pattern: str) -> Mask:
    """Which cells match a regular expression from end to end, in any letter case."""
    return as_mask(pc.match_substring_regex(cells, f"^(?:{pattern})$", ignore_case=True))


def quote(cell: str) -> str:
    """A cell for a message, cut short when it is long."""
    return repr(cell if len(cell) <= 40 else cell[:37] + "...")

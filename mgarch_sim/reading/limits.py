"""The largest input the reader takes."""

from mgarch_sim.common.errors import DataError

MAX_BYTES = 512 * 2**20
MAX_COLUMNS = 20_000
MAX_CELLS = 100_000_000


def check_size(size: int) -> None:
    """Refuse a file that holds too many bytes once decompressed."""
    if size > MAX_BYTES:
        raise DataError(
            f"The content exceeds the limit of {MAX_BYTES / 2**20:g} MiB after decompression. "
            "Keep fewer assets, fields or dates."
        )


def check_shape(rows: int, columns: int) -> None:
    """Refuse a table with too many columns or cells."""
    if columns > MAX_COLUMNS:
        raise DataError(
            f"The table has {columns:,} columns; the limit is {MAX_COLUMNS:,}. "
            "Keep fewer assets, with a row per date."
        )
    if rows * columns > MAX_CELLS:
        raise DataError(
            f"The table has {rows:,} rows of {columns:,} columns; the limit is {MAX_CELLS:,} "
            "cells. Keep fewer assets, fields or dates."
        )

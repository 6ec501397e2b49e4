"""What a column holds: text, dates, row numbers or volumes."""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mgarch_sim.reading import vocabulary
from mgarch_sim.reading.columns.headings import Column
from mgarch_sim.reading.dates import Times, is_date
from mgarch_sim.reading.grid import Floats, Mask, Positions, Texts, matches
from mgarch_sim.reading.numerals import is_missing, looks_numeric, numbers_or_nan
from mgarch_sim.reading.options import ReadLog, ReadOptions
from mgarch_sim.reading.vocabulary import PRICE_FIELDS, field_of

_SAMPLE_CELLS = 200
# Prices and volumes precede any technical indicators, and a few hundred rows identify them.
MAX_COLUMNS, MAX_ROWS, MIN_ROWS = 40, 400, 15
_MIN_VOLUME_MOVE, _MIN_REVERSAL = 0.1, 0.2


@dataclass(frozen=True)
class TableContext:
    """What the choice of columns depends on, besides the columns themselves."""

    dates: Texts | None
    times: Callable[[], Times | Positions]
    """Gives each row's sort key. It parses the dates, so it is called only when needed."""
    options: ReadOptions
    log: ReadLog
    tickers: Column | None = None

    def numbers(self, columns: list[Column], last: int | None = None) -> tuple[Floats, Mask]:
        """The numbers in the `last` rows, sorted by asset and time, with an array row per column.

        Also returns a mask of the consecutive pairs of rows that belong to the same asset.
        """
        times = self.times()
        asset_codes = np.zeros(len(times), dtype=int)
        if self.tickers is not None:
            asset_codes = pc.dictionary_encode(self.tickers.cells).indices.to_numpy()
        rows = np.lexsort((times, asset_codes))[-(last or 0) :]
        cells = pa.concat_arrays([column.cells.take(rows) for column in columns])
        values = numbers_or_nan(cells, self.options.decimal).reshape(len(columns), -1)
        return values, np.diff(asset_codes[rows]) == 0


def sample(column: Column) -> Texts:
    """Up to a few hundred of the cells that are not missing, from all over the column."""
    present = np.flatnonzero(~is_missing(column.cells))
    return column.cells.take(present[:: max(len(present) // _SAMPLE_CELLS, 1)])


def is_text(column: Column) -> bool:
    """Whether a column holds words. Numbers mixed with text are not words: they raise later."""
    if _ends_in_plain_number(column):
        return False
    cells = sample(column)
    if not len(cells) or looks_numeric(cells).any():
        return False
    return not matches(cells, r".*\d[.,]\d.*|\d+ ?\pL{1,4}|[-+]?inf.*|#.*").any()


def counts_rows(column: Column) -> bool:
    """Whether a column numbers the rows."""
    starts_at_one = column.position == 0 and column.cells[0].as_py() in ("0", "1")
    has_heading = column.heading in ("", "#") or vocabulary.is_row_number_heading(column.heading)
    is_likely = has_heading or (starts_at_one and len(column.cells) > 9)
    if not is_likely or not matches(column.cells, r"\d{1,9}").all():
        return False
    steps = np.diff(column.cells.cast("int64").to_numpy())
    # Row numbers without a heading may have gaps, where rows were filtered out.
    is_unlabelled = vocabulary.simplify(column.heading) in ("", "unnamed") and column.position == 0
    return is_unlabelled or bool((np.abs(steps) == 1).all())


def holds_dates(column: Column) -> bool:
    """Whether a column holds nothing but dates."""
    has_heading = vocabulary.simplify(column.heading) in ("date", "dates", "datum")
    if not has_heading and _ends_in_plain_number(column):
        return False
    present = sample(column)
    if not len(present) or not is_date(present, allow_numbers=has_heading).all():
        return False
    # A few six-digit prices can pass for YYYYMM by chance.
    return has_heading or len(present) > 5 or not looks_numeric(present).all()


def may_hold_dates(column: Column) -> bool:
    """Whether a column could hold dates in an unrecognized format."""
    cells = sample(column)
    if vocabulary.is_date_heading(column.heading) or not len(cells):
        return bool(len(cells))
    values = numbers_or_nan(cells, None)
    if np.isnan(values).mean() > 0.5:
        return True
    steps = np.sign(np.diff(values[~np.isnan(values)]))
    return bool(abs(steps.sum()) > 0.8 * np.count_nonzero(steps))


def find_volumes(columns: list[Column], context: TableContext) -> list[Column]:
    """The volume columns: amounts such as 417.50M, or volatile, mean-reverting counts."""
    columns = columns[:MAX_COLUMNS]
    if len(columns) < 2:
        return []
    values, _ = context.numbers(columns, MAX_ROWS)
    # Electricity prices mean-revert too, so fractions count only beside a price column.
    may_be_fractions = any(field_of(column.heading) in PRICE_FIELDS for column in columns)
    volumes = []
    for column, series in zip(columns, values, strict=True):
        counts = series[series > 0]
        is_amount = (may_be_fractions or not (counts % 1).any()) and not (series < 0).any()
        if len(counts) < len(series) / 2:
            is_volume = matches(column.cells[-MAX_ROWS:], r"[\d.,]+ ?[kmb万亿億]").mean() > 0.5
        elif len(counts) < MIN_ROWS or not is_amount:
            is_volume = False
        else:
            moves = np.diff(np.log(counts))
            is_volume = np.median(np.abs(moves)) > _MIN_VOLUME_MOVE
            is_volume &= moves[1:] @ moves[:-1] < -_MIN_REVERSAL * (moves @ moves)
        if is_volume and field_of(column.heading) not in PRICE_FIELDS:
            volumes.append(column)
    return volumes if len(volumes) < len(columns) else []


def _ends_in_plain_number(column: Column) -> bool:
    """Whether the last cell is a plain number, which quickly rules out dates and text."""
    return bool(re.fullmatch(r"-?\d{1,5}([.,]\d+)?(e-?\d+)?", column.cells[-1].as_py()))

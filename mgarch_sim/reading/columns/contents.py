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
# Volumes and bars stand before any indicators, and a few hundred rows show how they behave.
MOST_COLUMNS, MOST_ROWS, FEWEST_ROWS = 40, 400, 15
_LEAST_VOLUME_MOVE, _LEAST_REVERSAL = 0.1, 0.2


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
        """The numbers, a row per column, and which steps stay within one asset."""
        times = self.times()
        owners = np.zeros(len(times), dtype=int)
        if self.tickers is not None:
            owners = pc.dictionary_encode(self.tickers.cells).indices.to_numpy()
        rows = np.lexsort((times, owners))[-(last or 0) :]
        cells = pa.concat_arrays([column.cells.take(rows) for column in columns])
        values = numbers_or_nan(cells, self.options.decimal).reshape(len(columns), -1)
        return values, np.diff(owners[rows]) == 0


def sample(column: Column) -> Texts:
    """Up to a few hundred of the cells that are not missing, from all over the column."""
    present = np.flatnonzero(~is_missing(column.cells))
    return column.cells.take(present[:: max(len(present) // _SAMPLE_CELLS, 1)])


def is_text(column: Column) -> bool:
    """Whether a column holds words. Numbers with stray text are kept, to be refused by name."""
    if _ends_in_plain_number(column):
        return False
    cells = sample(column)
    if not len(cells) or looks_numeric(cells).any():
        return False
    return not matches(cells, r".*\d[.,]\d.*|\d+ ?\pL{1,4}|[-+]?inf.*|#.*").any()


def counts_rows(column: Column) -> bool:
    """Whether a column numbers the rows."""
    starts_at_one = column.position == 0 and column.cells[0].as_py() in ("0", "1")
    is_headed = column.heading in ("", "#") or vocabulary.is_row_number_heading(column.heading)
    is_likely = is_headed or (starts_at_one and len(column.cells) > 9)
    if not is_likely or not matches(column.cells, r"\d{1,9}").all():
        return False
    steps = np.diff(column.cells.cast("int64").to_numpy())
    # Row numbers without a heading may have gaps, where rows were filtered out.
    is_bare = vocabulary.simplify(column.heading) in ("", "unnamed") and column.position == 0
    return is_bare or bool((np.abs(steps) == 1).all())


def holds_dates(column: Column) -> bool:
    """Whether a column holds nothing but dates."""
    is_headed = vocabulary.simplify(column.heading) in ("date", "dates", "datum")
    if not is_headed and _ends_in_plain_number(column):
        return False
    present = sample(column)
    if not len(present) or not is_date(present, counted=is_headed).all():
        return False
    # A few six-digit prices can pass for YYYYMM by chance.
    return is_headed or len(present) > 5 or not looks_numeric(present).all()


def may_hold_dates(column: Column) -> bool:
    """Whether a column could hold dates in a spelling that is not known."""
    cells = sample(column)
    if vocabulary.is_date_heading(column.heading) or not len(cells):
        return bool(len(cells))
    values = numbers_or_nan(cells, None)
    if np.isnan(values).mean() > 0.5:
        return True
    steps = np.sign(np.diff(values[~np.isnan(values)]))
    return bool(abs(steps.sum()) > 0.8 * np.count_nonzero(steps))


def find_volumes(columns: list[Column], context: TableContext) -> list[Column]:
    """The columns of amounts such as 417.50M, or of counts that jump about and come back."""
    columns = columns[:MOST_COLUMNS]
    if len(columns) < 2:
        return []
    values, _ = context.numbers(columns, MOST_ROWS)
    # Power prices jump and come back too, but not beside a column headed Price.
    may_be_fractions = any(field_of(column.heading) in PRICE_FIELDS for column in columns)
    volumes = []
    for column, series in zip(columns, values, strict=True):
        counts = series[series > 0]
        is_amount = (may_be_fractions or not (counts % 1).any()) and not (series < 0).any()
        if len(counts) < len(series) / 2:
            is_volume = matches(column.cells[-MOST_ROWS:], r"[\d.,]+ ?[kmb万亿億]").mean() > 0.5
        elif len(counts) < FEWEST_ROWS or not is_amount:
            is_volume = False
        else:
            moves = np.diff(np.log(counts))
            is_volume = np.median(np.abs(moves)) > _LEAST_VOLUME_MOVE
            is_volume &= moves[1:] @ moves[:-1] < -_LEAST_REVERSAL * (moves @ moves)
        if is_volume and field_of(column.heading) not in PRICE_FIELDS:
            volumes.append(column)
    return volumes if len(volumes) < len(columns) else []


def _ends_in_plain_number(column: Column) -> bool:
    """A quick test that spares most columns a closer look. No date is written like this."""
    return bool(re.fullmatch(r"-?\d{1,5}([.,]\d+)?(e-?\d+)?", column.cells[-1].as_py()))

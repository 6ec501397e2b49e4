"""What a column holds: words, dates, row numbers, or figures and their course over time."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mgarch_sim.reading import vocabulary
from mgarch_sim.reading.columns.headings import Column
from mgarch_sim.reading.dates import Times, is_date
from mgarch_sim.reading.grid import Floats, Mask, Positions, Texts, matches
from mgarch_sim.reading.numerals import is_figure, is_missing, skim_numbers

_SAMPLE_CELLS = 200


@dataclass(frozen=True)
class Course:
    """Puts a table's rows in order of asset and time. `times` is called only when needed."""

    times: Callable[[], Times | Positions]
    decimal: str | None
    tickers: Column | None = None

    def by_asset(self, tickers: Column) -> "Course":
        """The course of a long table."""
        return replace(self, tickers=tickers)

    def follow(self, columns: list[Column], last: int | None = None) -> tuple[Floats, Mask]:
        """The numbers, a row per column, and which steps stay within one asset."""
        times = self.times()
        owners = np.zeros(len(times), dtype=int)
        if self.tickers is not None:
            owners = pc.dictionary_encode(self.tickers.cells).indices.to_numpy()
        rows = np.lexsort((times, owners))[-(last or 0) :]
        cells = pa.concat_arrays([column.cells.take(rows) for column in columns])
        values = skim_numbers(cells, self.decimal).reshape(len(columns), -1)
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
    if not len(cells) or is_figure(cells).any():
        return False
    return not matches(cells, r".*\d[.,]\d.*|\d+ ?\pL{1,4}|[-+]?inf.*|#.*").any()


def counts_rows(column: Column) -> bool:
    """Whether a column numbers the rows."""
    starts_at_one = column.position == 0 and column.cells[0].as_py() in ("0", "1")
    is_likely = vocabulary.names_counter(column.heading) or (
        starts_at_one and len(column.cells) > 9
    )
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
    return is_headed or len(present) > 5 or not is_figure(present).all()


def may_tell_time(column: Column) -> bool:
    """Whether a column could hold dates in a spelling that is not known."""
    cells = sample(column)
    if vocabulary.names_dates(column.heading) or not len(cells):
        return bool(len(cells))
    values = skim_numbers(cells, None)
    if np.isnan(values).mean() > 0.5:
        return True
    steps = np.sign(np.diff(values[~np.isnan(values)]))
    return bool(abs(steps.sum()) > 0.8 * np.count_nonzero(steps))


def _ends_in_plain_number(column: Column) -> bool:
    """A quick test that spares most columns a closer look. No date is written like this."""
    return bool(re.fullmatch(r"-?\d{1,5}([.,]\d+)?(e-?\d+)?", column.cells[-1].as_py()))

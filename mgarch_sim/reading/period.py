"""The rows to keep: between `start` and `end`, and on the chosen calendar."""

import numpy as np
import pandas as pd

from mgarch_sim.common.errors import DataError, format_count, format_date, format_names
from mgarch_sim.common.messages import join, option, template
from mgarch_sim.reading.options import ReadLog, ReadOptions

_LARGE_LOSS = 0.5


def select_rows(
    values: pd.DataFrame, options: ReadOptions, log: ReadLog, *, lead: int = 0
) -> pd.DataFrame:
    """Apply `start`, `end` and `calendar`. Keep `lead` earlier rows, for the first return."""
    first, stop = period_bounds(values.index, options)
    observed = values.notna().to_numpy()
    present = observed[first:stop].any(axis=0)
    if not present.any():
        ends = {"start": options.start, "end": options.end}
        raise DataError(
            "No value lies within "
            + join(" and ", (option(name, end) for name, end in ends.items() if end))
            + f": the rows run from {format_date(values.index[0])} to "
            f"{format_date(values.index[-1])}."
        )
    if not present.all() and not options.keep_empty:
        log.warnings.append(
            f"Left out {format_names(values.columns[~present], 12)}: no values in the chosen "
            "period."
        )
        values, observed = values.loc[:, present], observed[:, present]
    keep = np.ones(len(values), dtype=bool)
    if options.calendar == "shared":
        keep = observed.all(axis=1)
        _report_shared(values.columns, observed[first:stop], log)
    rows = np.flatnonzero(keep[:stop])
    rows = rows[max(np.searchsorted(rows, first) - lead, 0) :]
    return values if len(rows) == len(values) else values.iloc[rows]


def period_bounds(index: pd.Index, options: ReadOptions) -> tuple[int, int]:
    """The slice from `start` to `end`, both included. A year or month covers all its days."""
    first = 0 if options.start is None else (index < _row_label(index, options, "start")).sum()
    stop = len(index) if options.end is None else (index <= _row_label(index, options, "end")).sum()
    return int(first), int(stop)


def _row_label(index: pd.Index, options: ReadOptions, name: str) -> pd.Timestamp | int:
    """The option "start" or "end" as a row number, or as the first or last moment of its period."""
    text, is_dated = getattr(options, name), isinstance(index, pd.DatetimeIndex)
    try:
        return getattr(pd.Period(text), f"{name}_time") if is_dated else int(text)
    except ValueError:
        wanted = "a date such as 2020-01-31" if is_dated else "a row number, as there are no dates"
        raise DataError(option(name) + f" must be {wanted}; got {text!r}.") from None


def _report_shared(assets: pd.Index, observed: np.ndarray, log: ReadLog) -> None:
    dated, shared = int(observed.any(axis=1).sum()), int(observed.all(axis=1).sum())
    counts = observed.sum(axis=0)
    fewest = format_names(
        f"{assets[at]} ({counts[at]:,})" for at in np.argsort(counts, kind="stable")[:3]
    )
    cause = f"The assets with the fewest are {fewest}; " + template("{assets} selects others.")
    if not shared:
        raise DataError("No date has a value of every asset. " + cause)
    kept = f"Kept the {format_count(shared, 'date')} of {dated:,} that all assets have."
    # Fewer dates are expected, so warn only if the sample's time span shrinks by half.
    rows = np.flatnonzero(observed.all(axis=1))
    if dated > 20 and rows[-1] - rows[0] < _LARGE_LOSS * dated:
        log.warnings.append(f"{kept} " + cause)
    else:
        log.notes.append(kept)

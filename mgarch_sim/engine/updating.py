"""Adding rows to a fitted model without estimating anything."""

import copy
from typing import Any

import numpy as np
import pandas as pd

from mgarch_sim.common.errors import (
    DataError,
    DataWarning,
    check_choice,
    format_count,
    format_date,
    format_names,
    warn,
)
from mgarch_sim.common.messages import python_or_cli, template
from mgarch_sim.engine.inputs import Inputs
from mgarch_sim.engine.interface import Engine
from mgarch_sim.engine.misspecification import collect_warnings
from mgarch_sim.panel.checks import apply_missing_rule, require_balanced_panel
from mgarch_sim.panel.frames import as_frame, drop_empty_days
from mgarch_sim.panel.quality import inspect_panel

# Returns that differ by fewer standard deviations than this differ only by rounding in a file.
_SAME_RETURN = 1e-6
_PLAUSIBLE_SIZES = (0.02, 15.0)


def update(
    engine: Engine, new_returns: Any, signals: Any, regressors: Any, revisions: str
) -> Engine:
    """The engine extended over the new rows. Warns about those rows."""
    check_choice("revisions", revisions, ("refuse", "keep"))
    old = engine.inputs.returns
    given = _match_columns(engine, as_rows(new_returns, old))
    is_new = is_later(given.index, old.index)
    scales = engine.standard_deviations
    missed = _check_history(engine, given.loc[~is_new], scales, revisions)
    new = drop_empty_days(pd.concat([missed, given.loc[is_new]]) if len(missed) else given[is_new])
    if engine.metadata.missing == "drop-rows":
        new = apply_missing_rule(new, "drop-rows")
    if new.empty:
        return engine
    if not engine.estimator.allows_missing:
        remedy = "Supply the return, leave that row out, or use a model that takes gaps."
        require_balanced_panel(new, engine.estimator.name, remedy)
    check_units(new, scales)
    later = engine.inputs.align_later(new, signals, regressors)
    first = int(old.index.searchsorted(new.index[0]))
    updated = engine.extend(later) if first == len(old) else _insert(engine, later, first)
    for line in inspect_panel(updated.inputs.returns, first):
        warn(line, DataWarning)
    for message, category in collect_warnings(updated, first):
        warn(message, category)
    return updated


def _insert(engine: Engine, new: Inputs, first: int) -> Engine:
    """Insert rows that earlier updates missed, and filter again from row `first`."""
    stored = engine.inputs.rows(slice(first, None))
    missed = new.returns.index[new.returns.index < stored.returns.index[-1]]
    warn(
        f"Put in {format_count(len(missed), 'missed day')}, the first on {format_date(missed[0])}. "
        f"The values from {format_date(stored.returns.index[0])} on have changed: export them "
        "again.",
        DataWarning,
    )
    merged = stored.append(new)
    engine = copy.copy(engine)
    exclude_delisted_from = min(first, engine.metadata.exclude_delisted_from)
    engine.metadata = engine.metadata._replace(exclude_delisted_from=exclude_delisted_from)
    return engine.extend(merged.rows(merged.returns.index.argsort()), keep=first)


def as_rows(data: Any, old: pd.DataFrame) -> pd.DataFrame:
    """New returns as a table, from a table, one row, or an array that continues `old`."""
    if isinstance(data, pd.Series):
        if data.name is None:
            raise DataError("A single row needs its date: pass series.rename(date).")
        data = data.to_frame().T
    elif isinstance(data, np.ndarray | list):
        values = np.atleast_2d(data)
        if not pd.api.types.is_integer_dtype(old.index) or values.shape[1] != old.shape[1]:
            raise DataError(
                "Pass the new returns as a DataFrame with dates and the fitted assets' names. An "
                f"array fits only a model without dates, and needs its {old.shape[1]} columns."
            )
        data = pd.DataFrame(values, old.index[-1] + 1 + np.arange(len(values)), old.columns)
    return as_frame(data)


def _match_columns(engine: Engine, given: pd.DataFrame) -> pd.DataFrame:
    assets = engine.assets
    if given.columns.equals(assets):
        return given
    absent = assets.difference(given.columns, sort=False)
    known = {*assets, *engine.metadata.dropped}
    unknown = [name for name in given.columns if name not in known]
    faults = [f"have no column for {format_names(absent)}"] if len(absent) else []
    faults += [f"have {format_names(unknown)}, which the model does not know"] if unknown else []
    if faults:
        raise DataError(
            f"The new returns {' and '.join(faults)}. Give exactly the fitted assets, with "
            + python_or_cli("NaN", "empty cells")
            + " for one that did not trade, or fit again."
        )
    return given[assets]


def is_later(dates: pd.Index, old_dates: pd.Index) -> np.ndarray:
    try:
        return np.asarray(dates > old_dates[-1]) if len(dates) else np.zeros(0, dtype=bool)
    except (TypeError, ValueError):
        raise DataError(
            f"The new rows are labelled like {dates[0]!r} and the fitted ones like "
            f"{old_dates[-1]!r}. Use the same kind of date, and a time zone in both or neither."
        ) from None


class Revisions:
    """Where `given`, with the columns of `old`, differs from it on the dates that both have."""

    def __init__(self, old: pd.DataFrame, given: pd.DataFrame, scales: np.ndarray) -> None:
        rows = old.index.get_indexer(given.index)
        self.assets, self.dates = old.columns, given.index[rows >= 0]
        self.before, self.after = old.to_numpy()[rows[rows >= 0]], given.to_numpy()[rows >= 0]
        sizes = np.abs(self.after - self.before) / scales
        self.changed = (sizes > _SAME_RETURN) | (np.isnan(self.after) != np.isnan(self.before))
        self.sizes = np.where(self.changed, np.nan_to_num(sizes), -1.0)

    def __bool__(self) -> bool:
        return bool(self.changed.any())

    def __str__(self) -> str:
        largest = self._describe(*np.unravel_index(self.sizes.argmax(), self.sizes.shape))
        return (
            f"{format_count(self.changed.sum(), 'revised return')} of "
            f"{format_names(self.assets[self.changed.any(axis=0)])} (the largest change: {largest})"
        )

    @property
    def first(self) -> str:
        """The earliest change, and their number."""
        count = format_count(self.changed.sum(), "value")
        return f"{self._describe(*np.argwhere(self.changed)[0])} ({count} in all)"

    def _describe(self, row: Any, column: Any) -> str:
        return (
            f"{self.assets[column]} on {format_date(self.dates[row])} was "
            f"{self.before[row, column]:.8g} and is now {self.after[row, column]:.8g}"
        )


def _check_history(
    engine: Engine, given: pd.DataFrame, scales: np.ndarray, revisions: str
) -> pd.DataFrame:
    """Compare rows within the stored span; return those that earlier updates missed."""
    old = engine.inputs.returns
    if given.empty:
        return given
    given = given.loc[given.index >= old.index[0]]
    was_dropped = ~np.nan_to_num(given.to_numpy()).any(axis=1)
    if engine.metadata.missing == "drop-rows":
        was_dropped |= np.isnan(given.to_numpy()).any(axis=1)
    unknown = given.loc[(old.index.get_indexer(given.index) < 0) & ~was_dropped]
    revised = Revisions(old, given, scales)
    if revisions == "keep":
        ignored = [str(revised)] if revised else []
        if len(unknown):
            days = format_names(map(format_date, unknown.index))
            ignored.append(f"{format_count(len(unknown), 'added row')} ({days})")
        if ignored:
            message = f"Kept the stored history, and ignored {' and '.join(ignored)}."
            warn(f"{message} Fit again to take the revisions in.", DataWarning)
        return given.iloc[:0]
    remedy = template(
        "Pass only the new rows, keep the stored history with {revisions:keep}, or fit again."
    )
    if len(unknown) and unknown.index[0] < old.index[engine.metadata.rows - 1]:
        raise DataError(
            f"The new returns have a row for {format_date(unknown.index[0])}, which lies inside "
            "the fitted sample but was not part of it. " + remedy
        )
    if revised:
        raise DataError(f"History has changed: {revised.first}. " + remedy)
    return unknown


def check_units(new: pd.DataFrame, scales: np.ndarray) -> None:
    """Catch prices, or percent for decimals, by the size of the new returns."""
    sizes = new.to_numpy() / scales
    sizes = sizes[np.isfinite(sizes) & (sizes != 0)]
    if not len(sizes):
        return
    since = f"The new rows from {format_date(new.index[0])}"
    if sizes.min() > 50:
        raise DataError(f"{since} look like prices, not returns. Pass returns in the fitted units.")
    typical, (smallest, largest) = np.median(np.abs(sizes)), _PLAUSIBLE_SIZES
    if typical > largest or (typical < smallest and len(sizes) >= 4):
        warn(
            f"{since} hold returns of typically {typical:.2g} fitted standard deviations. Check "
            "that they are in the fitted units: decimals or percent.",
            DataWarning,
        )

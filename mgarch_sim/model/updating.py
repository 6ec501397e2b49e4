"""Adding rows to a fitted model without estimating anything."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mgarch_sim.common.errors import (
    DataError,
    DataWarning,
    MgarchWarning,
    name_date,
    name_some,
    warn,
)
from mgarch_sim.margins.collection import RUNAWAY_ADVICE, Margins
from mgarch_sim.model.preparation import align_signals
from mgarch_sim.panel.checks import apply_missing_rule, require_full_panel
from mgarch_sim.panel.frames import as_frame, drop_empty_days

if TYPE_CHECKING:
    from mgarch_sim.model.result import FitResult

# In standard deviations: lets through what rounding in a file does to a return.
_SAME_RETURN = 1e-6
_PLAUSIBLE_SIZES = (0.02, 15.0)


def extend(fit: "FitResult", new_returns: Any, signals: Any) -> tuple[Margins, pd.DataFrame | None]:
    """The margins and signals over the old rows and the new."""
    old = fit.margins.panel
    given = _match_columns(fit, _as_rows(new_returns, old))
    is_new = _is_later(given.index, old.index)
    _check_history(fit, given.loc[~is_new])
    new = drop_empty_days(given.loc[is_new])
    if fit._provenance.missing == "drop-rows":
        new = apply_missing_rule(new, "drop-rows")
    if new.empty:
        return fit.margins, fit._signals
    if not fit.model._recursion.takes_gaps:
        remedy = "Supply the return, leave that row out, or use a model that takes gaps."
        require_full_panel(new, fit.model.name, remedy)
    names = fit.model._recursion.signal_names
    new_signals = align_signals(signals, names, new.index, fitting=False)
    margins = fit.margins.extend(new)
    _check_units(margins, new)
    if runaways := margins.runaways(len(new)):
        warn(f"The volatility of {name_some(runaways)} {RUNAWAY_ADVICE}", MgarchWarning)
    return margins, None if new_signals is None else pd.concat([fit._signals, new_signals])


def _as_rows(data: Any, old: pd.DataFrame) -> pd.DataFrame:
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


def _match_columns(fit: "FitResult", given: pd.DataFrame) -> pd.DataFrame:
    assets = fit._assets
    if given.columns.equals(assets):
        return given
    absent = assets.difference(given.columns, sort=False)
    known = {*assets, *fit._provenance.dropped}
    unknown = [name for name in given.columns if name not in known]
    faults = [f"have no column for {name_some(absent)}"] if len(absent) else []
    faults += [f"have {name_some(unknown)}, which the model does not know"] if unknown else []
    if faults:
        raise DataError(
            f"The new returns {' and '.join(faults)}. Give exactly the fitted assets, with NaN "
            "for one that did not trade, or fit again."
        )
    return given[assets]


def _is_later(dates: pd.Index, old_dates: pd.Index) -> np.ndarray:
    try:
        return np.asarray(dates > old_dates[-1]) if len(dates) else np.zeros(0, dtype=bool)
    except (TypeError, ValueError):
        raise DataError(
            f"The new rows are labelled like {dates[0]!r} and the fitted ones like "
            f"{old_dates[-1]!r}. Use the same kind of date, and a time zone in both or neither."
        ) from None


def _check_history(fit: "FitResult", given: pd.DataFrame) -> None:
    """Raise unless rows within the fitted span are as they were. Earlier rows are ignored."""
    old = fit.margins.panel
    if given.empty:
        return
    given = given.loc[given.index >= old.index[0]]
    rows, values = old.index.get_indexer(given.index), given.to_numpy()
    was_dropped = ~np.nan_to_num(values).any(axis=1)
    if fit._provenance.missing == "drop-rows":
        was_dropped |= np.isnan(values).any(axis=1)
    if (inserted := (rows < 0) & ~was_dropped).any():
        raise DataError(
            f"The new returns have a row for {name_date(given.index[inserted][0])}, which lies "
            "inside the fitted sample but was not part of it. Drop the row, or fit again."
        )
    known, dates = values[rows >= 0], given.index[rows >= 0]
    before = old.to_numpy()[rows[rows >= 0]]
    tolerance = _SAME_RETURN * np.array([margin.scale for margin in fit.margins.fitted])
    changed = (np.abs(known - before) > tolerance) | (np.isnan(known) != np.isnan(before))
    if changed.any():
        row, column = np.argwhere(changed)[0]
        raise DataError(
            f"History has changed: {old.columns[column]} on {name_date(dates[row])} was "
            f"{before[row, column]:.8g} and is now {known[row, column]:.8g} ({changed.sum()} "
            "value(s) differ). Pass only the new rows, or fit again."
        )


def _check_units(margins: Margins, new: pd.DataFrame) -> None:
    """Catch prices, or percent for decimals, by the size of the new returns."""
    sizes = new.to_numpy() / [margin.scale for margin in margins.fitted]
    sizes = sizes[np.isfinite(sizes) & (sizes != 0)]
    if not len(sizes):
        return
    since = f"The new rows from {name_date(new.index[0])}"
    if sizes.min() > 50:
        raise DataError(f"{since} look like prices, not returns. Pass returns in the fitted units.")
    typical, (smallest, largest) = np.median(np.abs(sizes)), _PLAUSIBLE_SIZES
    if typical > largest or (typical < smallest and len(sizes) >= 4):
        warn(
            f"{since} hold returns of typically {typical:.2g} fitted standard deviations. Check "
            "that they are in the fitted units: decimals or percent.",
            DataWarning,
        )

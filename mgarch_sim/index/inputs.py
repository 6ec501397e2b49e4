"""The returns of an index: checking new rows and columns, and joining them to those it has."""

from typing import Any

import numpy as np
import pandas as pd

from mgarch_sim.common.errors import (
    DataError,
    DataWarning,
    format_count,
    format_date,
    format_names,
    warn,
)
from mgarch_sim.common.messages import call, option
from mgarch_sim.engine.inputs import Inputs, align_regressors, align_signals
from mgarch_sim.engine.interface import Estimator
from mgarch_sim.engine.preparation import require_margins
from mgarch_sim.engine.updating import Revisions, check_units, is_later
from mgarch_sim.panel.checks import check_size, require_balanced_panel
from mgarch_sim.panel.frames import drop_empty_days
from mgarch_sim.panel.quality import inspect_panel

_MODELS_WITH_GAPS = (
    "An index of assets that list and delist needs a model that takes gaps: "
    + call("SimilarityDECO")
    + ", "
    + call("CascadeDECO")
    + " or "
    + call("CascadeCovariance")
    + "."
)


def first_inputs(
    given: pd.DataFrame, estimator: Estimator, signals: Any, regressors: Any
) -> Inputs:
    """The inputs of a new index. Whether an asset can be fitted is left to each refit."""
    if regressors is not None:
        require_margins([estimator], "regressors")
    returns = drop_empty_days(given)
    check_size(returns)
    inputs = Inputs(
        returns,
        align_signals(signals, estimator.signal_names, returns.index),
        align_regressors(regressors, returns.index),
    )
    _inspect(returns, estimator, first_row=0)
    return inputs.on(returns.reindex(given.index))


def longer_inputs(
    old: Inputs,
    given: pd.DataFrame,
    estimator: Estimator,
    signals: Any,
    regressors: Any,
    revisions: str,
) -> Inputs:
    """`old` with the later rows of `given`, and with the past returns of any new asset."""
    stored, is_new = old.returns, is_later(given.index, old.returns.index)
    values = stored.to_numpy()
    seen = ~np.isnan(values)
    traded, scales = seen.any(axis=1), pd.Series(_scales(values, seen), stored.columns)
    past = given.loc[~is_new & (given.index >= stored.index[0])].dropna(axis=1, how="all")
    is_known = past.columns.isin(stored.columns[seen.any(axis=0)])
    if found := _find_revisions(stored, traded, past.loc[:, is_known], scales):
        report_revision(found, revisions)
    assets = _merged_order(stored.columns, given.columns)
    if len(assets) > stored.shape[1] or not is_known.all():
        values = np.array(stored.reindex(columns=assets), order="F")
        history = past.loc[:, ~is_known].reindex(stored.index[traded])
        values[np.ix_(traded, assets.get_indexer(history.columns))] = history
        old = old._replace(returns=pd.DataFrame(values, stored.index, assets, copy=False))
    dates = given.index[is_new]
    returns = drop_empty_days(given.loc[is_new].reindex(columns=assets))
    later = old.rows(slice(0))
    if len(returns):
        check_units(returns[stored.columns], scales.to_numpy())
        later = old.align_later(returns, signals, regressors)
    inputs = old.append(later.on(returns.reindex(dates))) if len(dates) else old
    traded = np.append(traded, dates.isin(returns.index))
    panel = inputs.returns if traded.all() else inputs.returns[traded]
    _inspect(panel, estimator, first_row=len(panel) - len(returns))
    return inputs


def report_revision(found: str, revisions: str) -> None:
    """Refuse a change to what has been published, or warn that it is ignored."""
    if revisions == "refuse":
        raise DataError(
            f"History has changed: the new data have {found}. Published levels are never restated. "
            "Keep them and add the new days with " + option("revisions", "keep") + ", or build a "
            "new index."
        )
    warn(f"Kept the published history, although the new data have {found}.", DataWarning)


def _find_revisions(
    stored: pd.DataFrame, traded: np.ndarray, past: pd.DataFrame, scales: pd.Series
) -> str:
    is_stored = past.index.isin(stored.index[traded])
    added = past.index[~is_stored][np.nan_to_num(past[~is_stored]).any(axis=1)]
    before = stored.reindex(index=past.index, columns=past.columns)
    old, new = before.to_numpy(), past.to_numpy()
    # For speed, only rows that are not exactly equal are compared with a tolerance.
    rows = is_stored & ((old != new) & ~(np.isnan(old) & np.isnan(new))).any(axis=1)
    revised = Revisions(before[rows], past[rows], scales[past.columns].to_numpy())
    found = [str(revised)] if revised else []
    if len(added):
        days = format_names(map(format_date, added))
        found.append(f"{format_count(len(added), 'day')} that the index does not have ({days})")
    return " and ".join(found)


def _scales(values: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """Each asset's root mean square return, or the whole panel's where that would be zero."""
    squares, counts = np.sum(values**2, axis=0, where=seen), seen.sum(axis=0)
    typical = squares.sum() / counts.sum()
    return np.sqrt(np.where(squares > 0, squares / np.maximum(counts, 1), typical))


def _merged_order(stored: pd.Index, given: pd.Index) -> pd.Index:
    """The stored order, with each new asset where `given` has it.

    That is the column order of an index built in one call, so the levels agree to rounding error.
    """
    if not (is_new := ~given.isin(stored)).any():
        return stored
    places = pd.Series(stored.get_indexer(given)).mask(is_new).bfill().fillna(len(stored))
    order = np.argsort(np.append(places[is_new], np.arange(len(stored))), kind="stable")
    return given[is_new].append(stored)[order].set_names(stored.names)


def _inspect(returns: pd.DataFrame, estimator: Estimator, first_row: int) -> None:
    if not estimator.allows_missing:
        require_balanced_panel(returns.dropna(axis=1, how="all"), estimator.name, _MODELS_WITH_GAPS)
    for line in inspect_panel(returns, first_row):
        warn(line, DataWarning)

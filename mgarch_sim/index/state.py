"""What an index has published, and how it grows by the rows that have no level yet."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from mgarch_sim.common.arrays import Array
from mgarch_sim.common.errors import (
    BoundaryWarning,
    ConvergenceWarning,
    DataError,
    DataWarning,
    MgarchWarning,
    format_count,
    format_date,
    format_names,
    warn,
)
from mgarch_sim.common.messages import python_or_cli
from mgarch_sim.engine.inputs import Inputs
from mgarch_sim.engine.misspecification import collect_warnings
from mgarch_sim.evaluation.refits import Refit, Window, run_refits
from mgarch_sim.index.changes import EVENTS, Change, asset_changes, missing_levels
from mgarch_sim.index.levels import NewLevels, Segment, filter_levels, filter_refit, join_segments
from mgarch_sim.index.rules import AssetStatus, IndexRules
from mgarch_sim.model.result import FitResult

_LABEL = "index"
_SEE_CHANGES = python_or_cli("see `changes`", "see changes.csv")


@dataclass(frozen=True, eq=False)
class IndexState:
    """The arrays have a row for each level. The first level is on row `start` of the inputs."""

    rules: IndexRules
    inputs: Inputs
    """Every asset and date given. A holiday is a row of NaN."""
    start: int
    levels: Array
    group_levels: Array
    """Dates by groups by groups, in the order of `rules.group_names`."""
    sizes: Array
    """How many assets each level counts."""
    fitted_rows: Array
    """The last row that each level's parameters saw; -1 until a refit has succeeded."""
    changes: list[Change]
    constituents: pd.Index
    """The assets that the last level counts."""
    fit: Any
    """The latest `FitResult`; None only while there is no level."""
    reading: dict[str, Any] | None = None
    """The options with which the command read its files."""

    @property
    def next_row(self) -> int:
        """The first row without a level."""
        return self.start + len(self.levels)


def empty_state(rules: IndexRules, inputs: Inputs, start: int) -> IndexState:
    counts, assets = np.empty(0, dtype=np.int64), inputs.returns.columns[:0]
    return IndexState(
        rules, inputs, start, np.empty(0), np.empty((0, 0, 0)), counts, counts, [], assets, None
    )


def add_levels(state: IndexState, n_jobs: int | None, progress: bool | None) -> IndexState:
    """The state with a level for every row of its inputs."""
    rules, returns, first = state.rules, state.inputs.returns, state.next_row
    dates, assets, groups = returns.index, returns.columns, len(rules.group_names)
    new_groups = (0, groups - state.group_levels.shape[1])
    published = np.pad(state.group_levels, [(0, 0), new_groups, new_groups], constant_values=np.nan)
    if first == len(dates):
        return replace(state, group_levels=published)

    statuses = rules.statuses(returns)
    eligible = pd.DataFrame(statuses == AssetStatus.ELIGIBLE, dates, assets)
    windows = rules.windows(state.start, returns, eligible.to_numpy())
    due = [window for window in windows if window.first >= first]
    refits = _refit(state, due, eligible, n_jobs, progress)
    succeeded = {row: refit for row, refit in refits.items() if refit.results}
    segments = [refit.results[_LABEL] for refit in succeeded.values()]
    if state.fit is not None:
        segments.insert(0, _filter_stored_fit(state, eligible, min(succeeded, default=len(dates))))
    elif not segments:
        reason = refits[first].errors[_LABEL]
        raise DataError(
            f"Every refit of the index failed. On {format_date(dates[first])}: " + reason
        )
    new = join_segments(segments, returns, first, groups)

    counted = np.vstack([assets.isin(state.constituents), new.counted])
    left_out = {row: refit.left_out for row, refit in succeeded.items()}
    changes = [_describe(window, refits[window.first], new, first) for window in due]
    changes += asset_changes(first, counted, statuses, left_out, assets)
    changes += missing_levels(first, counted, rules, assets, is_new=state.fit is None)
    changes.sort(key=lambda change: (change.row, EVENTS.index(change.event)))
    _warn_of(changes, refits, dates, state.start)
    return replace(
        state,
        levels=np.append(state.levels, new.levels),
        group_levels=np.concatenate([published, new.group_levels]),
        sizes=np.append(state.sizes, new.counted.sum(axis=1)),
        fitted_rows=np.append(state.fitted_rows, new.fitted_rows),
        changes=[*state.changes, *changes],
        constituents=assets[counted[-1]],
        fit=_latest_fit(state, segments[-1], is_refit=bool(succeeded)),
    )


def _refit(
    state: IndexState,
    windows: list[Window],
    eligible: pd.DataFrame,
    n_jobs: int | None,
    progress: bool | None,
) -> dict[int, Refit[Segment]]:
    """Each window's refit, by its first row, filtered up to the next refit that succeeded."""
    rules, dates = state.rules, eligible.index

    def run(windows: list[Window]) -> dict[int, Refit[Segment]]:
        refits = run_refits(
            state.inputs,
            {_LABEL: rules.fitted_model.estimator},
            # One row more, for the next refit's level under these parameters.
            [window._replace(stop=window.stop + 1) for window in windows],
            partial(filter_refit, rules=rules, last_date=dates[-1]),
            eligible,
            description="Refitting",
            n_jobs=n_jobs,
            progress=progress,
        )
        return {window.first: refit for window, refit in zip(windows, refits, strict=True)}

    refits = run(windows)
    succeeded = [window for window in windows if refits[window.first].results]
    stops = [*(window.first for window in succeeded), len(dates)][1:]
    # A failed refit extends the previous window. Workers do not return their fits, so rerun it.
    again = run(
        [w._replace(stop=stop) for w, stop in zip(succeeded, stops, strict=True) if stop > w.stop]
    )
    for row, refit in again.items():
        if refit.errors:
            raise DataError(
                f"The refit of {format_date(dates[row])} cannot carry on: " + refit.errors[_LABEL]
            )
    return refits | again


def _filter_stored_fit(state: IndexState, eligible: pd.DataFrame, next_refit: int) -> Segment:
    """The stored fit, filtered from the first new row through the row of the next refit."""
    rows = slice(state.next_row, next_refit + 1)
    still_in = eligible.iloc[rows] & eligible.columns.isin(state.constituents)
    return filter_levels(state.fit.engine, state.inputs.rows(rows), still_in, state.rules)


def _describe(window: Window, refit: Refit[Segment], new: NewLevels, first: int) -> Change:
    row = window.first
    old_level, level = new.old_levels[row - first], new.levels[row - first]
    if refit.errors:
        return Change(row, "failed refit", None, refit.errors[_LABEL], level, level)
    remarks = ["on the same rows, without the assets removed"] if row > window.split else []
    remarks += ["did not converge"] if refit.unconverged else []
    return Change(row, "refit", None, "; ".join(remarks), old_level, level)


def _latest_fit(state: IndexState, segment: Segment, is_refit: bool) -> FitResult:
    """The last segment's fit, with warnings about a new fit or about its new rows."""
    engine, rules = segment.engine, state.rules
    assert engine is not None
    if not is_refit and engine is state.fit.engine:
        return state.fit
    # Mark the other assets as dropped, so that the fit accepts tables and groups that name them.
    known = dict.fromkeys([*state.inputs.returns.columns, *(rules.groups or ())])
    dropped = tuple(asset for asset in known if asset not in engine.assets)
    engine.metadata = engine.metadata._replace(dropped=dropped)
    first_new_row = 0 if is_refit else len(state.fit.engine.inputs.returns)
    for message, category in collect_warnings(engine, first_new_row):
        # Boundary warnings concern standard errors, and are left to the fit's summary.
        if category is not BoundaryWarning:
            warn(message, category)
    return FitResult(rules.fitted_model if is_refit else state.fit.model, engine)


def _warn_of(
    changes: list[Change], refits: dict[int, Refit[Segment]], dates: pd.Index, start: int
) -> None:
    if failed := [change for change in changes if change.event == "failed refit"]:
        warn(
            f"{format_count(len(failed), 'refit')} failed, so any earlier parameters carry on; "
            + _SEE_CHANGES
            + f". On {format_date(dates[failed[0].row])}: "
            + failed[0].reason,
            MgarchWarning,
        )
    if unconverged := [
        format_date(dates[row]) for row, refit in refits.items() if refit.unconverged
    ]:
        message = f"Refits that did not converge were used: {format_names(unconverged)}."
        warn(message, ConvergenceWarning)
    if unusable := dict.fromkeys(asset for refit in refits.values() for asset in refit.left_out):
        message = f"Left out of refits that could not use them: {format_names(unusable)}; "
        warn(message + _SEE_CHANGES + ".", DataWarning)
    # No warning for a group that is empty on the first date: its assets may list later.
    if gaps := [change for change in changes if change.event == "no level" and change.row > start]:
        first = f"From {format_date(dates[gaps[0].row])}, {gaps[0].reason}"
        warn(f"{first}. Such levels are missing; " + _SEE_CHANGES + ".", DataWarning)

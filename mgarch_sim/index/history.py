"""What an index has published, and how it grows by the rows that have no level yet."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from mgarch_sim.common.arrays import Array
from mgarch_sim.common.errors import (
    ConvergenceWarning,
    DataError,
    DataWarning,
    MgarchWarning,
    count_of,
    name_date,
    name_some,
    warn,
)
from mgarch_sim.common.messages import variants
from mgarch_sim.engine.inputs import Inputs
from mgarch_sim.engine.misfit import collect_warnings
from mgarch_sim.evaluation.refits import Refit, Window, run_refits
from mgarch_sim.index.changes import EVENTS, Change, asset_changes, missing_levels
from mgarch_sim.index.levels import Period, follow, follow_refit
from mgarch_sim.index.rules import Rules, Status
from mgarch_sim.model.result import FitResult

_LABEL = "index"
_SEE_CHANGES = variants("see `changes`", "see changes.csv")


@dataclass(frozen=True, eq=False)
class History:
    """The arrays have a row for each level. The first level is on row `start` of the inputs."""

    rules: Rules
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


def empty_history(rules: Rules, inputs: Inputs, start: int) -> History:
    counts, assets = np.empty(0, dtype=np.int64), inputs.returns.columns[:0]
    return History(
        rules, inputs, start, np.empty(0), np.empty((0, 0, 0)), counts, counts, [], assets, None
    )


def add_levels(history: History, n_jobs: int | None, progress: bool | None) -> History:
    """The history with a level for every row of its inputs."""
    rules, returns = history.rules, history.inputs.returns
    dates, assets, done = returns.index, returns.columns, history.start + len(history.levels)
    added_groups = len(rules.group_names) - history.group_levels.shape[1]
    published = np.pad(
        history.group_levels, [(0, 0), *[(0, added_groups)] * 2], constant_values=np.nan
    )
    if done == len(dates):
        return replace(history, group_levels=published)
    traded = returns.notna().to_numpy().any(axis=1)
    statuses = rules.statuses(returns)
    eligible = pd.DataFrame(statuses == Status.ELIGIBLE, dates, assets)
    windows = [
        w for w in rules.windows(history.start, traded, eligible.to_numpy()) if w.first >= done
    ]
    refits = _refit(history, windows, eligible, n_jobs, progress)
    periods = {row: refit.results[_LABEL] for row, refit in refits.items() if refit.results}
    old = (
        None
        if history.fit is None
        else _carry_on(history, eligible, min(periods, default=len(dates)))
    )
    if old is None and not periods:
        reason = refits[done].errors[_LABEL]
        raise DataError(f"Every refit of the index failed. On {name_date(dates[done])}: " + reason)

    # Each period runs one row into the next, which overwrites it: that is the refit's old level.
    levels, fitted_rows = np.full(len(dates) - done, np.nan), np.full(len(dates) - done, -1)
    group_levels = np.full((len(levels), *published.shape[1:]), np.nan)
    counted = np.zeros((1 + len(levels), len(assets)), dtype=bool)
    counted[0] = assets.isin(history.constituents)
    old_levels = {}
    for row, period in [*([(done, old)] if old else []), *periods.items()]:
        own = slice(row - done, row - done + len(period.levels))
        old_levels[row] = levels[own.start]
        levels[own], group_levels[own] = period.levels, period.group_levels
        fitted_rows[own] = dates.get_loc(period.fitted_through)
        counted[1:][own] = period.counted.reindex(columns=assets, fill_value=False)

    left_out = {row: refits[row].left_out for row in periods}
    changes = [
        *(
            _describe(w, refits[w.first], old_levels.get(w.first), levels[w.first - done])
            for w in windows
        ),
        *asset_changes(done, counted, statuses, left_out, assets),
        *missing_levels(done, counted, rules, assets, is_new=old is None),
    ]
    changes.sort(key=lambda change: (change.row, EVENTS.index(change.event)))
    fit = _latest_fit(history, period, is_refit=bool(periods))
    _warn_of(changes, refits, dates)
    return replace(
        history,
        levels=np.append(history.levels, levels),
        group_levels=np.concatenate([published, group_levels]),
        sizes=np.append(history.sizes, counted[1:].sum(axis=1)),
        fitted_rows=np.append(history.fitted_rows, fitted_rows),
        changes=[*history.changes, *changes],
        constituents=assets[counted[-1]],
        fit=fit,
    )


def _refit(
    history: History,
    windows: list[Window],
    eligible: pd.DataFrame,
    n_jobs: int | None,
    progress: bool | None,
) -> dict[int, Refit[Period]]:
    """Each window's refit, by its first row, followed up to the next refit that succeeded."""
    rules, dates = history.rules, eligible.index

    def run(windows: list[Window]) -> dict[int, Refit[Period]]:
        refits = run_refits(
            history.inputs,
            {_LABEL: rules.fitted_model.estimator},
            [window._replace(stop=window.stop + 1) for window in windows],
            partial(follow_refit, rules=rules, last_date=dates[-1]),
            eligible,
            description="Refitting",
            n_jobs=n_jobs,
            progress=progress,
        )
        return {window.first: refit for window, refit in zip(windows, refits, strict=True)}

    refits = run(windows)
    succeeded = [window for window in windows if refits[window.first].results]
    stops = [*(window.first for window in succeeded), len(dates)][1:]
    # Parameters carry on where the next refit failed. Their worker has kept nothing, so fit again.
    again = run(
        [w._replace(stop=stop) for w, stop in zip(succeeded, stops, strict=True) if stop > w.stop]
    )
    for row, refit in again.items():
        if refit.errors:
            raise DataError(
                f"The refit of {name_date(dates[row])} cannot carry on: " + refit.errors[_LABEL]
            )
    return refits | again


def _carry_on(history: History, eligible: pd.DataFrame, next_refit: int) -> Period:
    """The stored fit, followed from the first new row through the row of the next refit."""
    rows = slice(history.start + len(history.levels), next_refit + 1)
    still_in = eligible.iloc[rows] & eligible.columns.isin(history.constituents)
    return follow(history.fit.engine, history.inputs.rows(rows), still_in, history.rules)


def _describe(window: Window, refit: Refit[Period], old: float | None, new: float) -> Change:
    if refit.errors:
        return Change(window.first, "failed refit", None, refit.errors[_LABEL], new, new)
    remarks = ["on the same rows, without the assets removed"] * (window.first > window.split)
    remarks += ["did not converge"] * len(refit.unconverged)
    return Change(window.first, "refit", None, "; ".join(remarks), old, new)  # type: ignore[arg-type]


def _latest_fit(history: History, period: Period, is_refit: bool) -> FitResult:
    """The last period's fit, after warning of whatever is new about it."""
    engine, rules = period.engine, history.rules
    assert engine is not None
    if not is_refit and engine is history.fit.engine:
        return history.fit
    # So that the fit takes tables and groups that name every asset of the index.
    known = dict.fromkeys([*history.inputs.returns.columns, *(rules.groups or ())])
    dropped = tuple(asset for asset in known if asset not in engine.assets)
    engine.provenance = engine.provenance._replace(dropped=dropped)
    first_new_row = 0 if is_refit else len(history.fit.engine.inputs.returns)
    for message, category in collect_warnings(engine, first_new_row):
        warn(message, category)
    return FitResult(rules.fitted_model if is_refit else history.fit.model, engine)


def _warn_of(changes: list[Change], refits: dict[int, Refit[Period]], dates: pd.Index) -> None:
    if failed := [change for change in changes if change.event == "failed refit"]:
        warn(
            f"{count_of(len(failed), 'refit')} failed, so any earlier parameters carry on; "
            + _SEE_CHANGES
            + f". On {name_date(dates[failed[0].row])}: "
            + failed[0].reason,
            MgarchWarning,
        )
    if unconverged := [name_date(dates[row]) for row, refit in refits.items() if refit.unconverged]:
        message = f"Refits that did not converge were used: {name_some(unconverged)}."
        warn(message, ConvergenceWarning)
    if unusable := dict.fromkeys(asset for refit in refits.values() for asset in refit.left_out):
        message = f"Left out of refits that could not use them: {name_some(unusable)}; "
        warn(message + _SEE_CHANGES + ".", DataWarning)
    if gaps := [change for change in changes if change.event == "no level"]:
        first = f"From {name_date(dates[gaps[0].row])}, {gaps[0].reason}"
        warn(f"{first}. Such levels are missing; " + _SEE_CHANGES + ".", DataWarning)

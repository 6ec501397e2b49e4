"""`build_index`, the `CorrelationIndex` that it returns, and `load_index`."""

import os
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from mgarch_sim.common.errors import (
    DataError,
    DataWarning,
    check_choice,
    format_date,
    format_names,
    warn,
)
from mgarch_sim.common.messages import option
from mgarch_sim.common.parallel import count_workers
from mgarch_sim.common.seeds import Seed
from mgarch_sim.dynamics.blocks.groups import GroupMapping
from mgarch_sim.engine.forecasting import Forecaster, regressors_ahead
from mgarch_sim.engine.inputs import join_regressors
from mgarch_sim.engine.updating import as_rows
from mgarch_sim.evaluation.refits import MIN_HISTORY, locate_start
from mgarch_sim.index.changes import change_table
from mgarch_sim.index.inputs import first_inputs, longer_inputs, report_revision
from mgarch_sim.index.members import continue_members, read_members, revised_members
from mgarch_sim.index.rules import AssetStatus, IndexRules
from mgarch_sim.index.state import IndexState, add_levels, empty_state
from mgarch_sim.index.storage import read_state, write_state
from mgarch_sim.model.base import Model
from mgarch_sim.model.correlation import SimilarityDECO
from mgarch_sim.model.forecast import Forecast
from mgarch_sim.model.result import FitResult
from mgarch_sim.panel.frames import as_frame
from mgarch_sim.plotting import series

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class CorrelationIndex:
    """An immutable history of the mean correlation, to which `extend` adds later days.

    Nothing dated t or later enters the level dated t, so no level is ever restated.
    """

    state: IndexState

    def __repr__(self) -> str:
        dates, assets = self._dates, len(self.state.constituents)
        return (
            f"<CorrelationIndex of {assets} assets from {format_date(dates[0])}: "
            f"{self.state.levels[-1]:.4f} on {format_date(dates[-1])}>"
        )

    @property
    def levels(self) -> pd.DataFrame:
        """Dates by `equicorrelation`, `assets` and `fitted_through`.

        `assets` is how many the level counts, and `fitted_through` the last date that its
        parameters saw.
        """
        state, dates = self.state, self._dates
        fitted = pd.Series(state.inputs.returns.index[state.fitted_rows], dates)
        columns = {"equicorrelation": state.levels, "assets": state.sizes}
        return pd.DataFrame(columns, dates).assign(
            fitted_through=fitted.where(state.fitted_rows >= 0)
        )

    @property
    def groups(self) -> pd.DataFrame | None:
        """Dates by pairs of groups, as `FitResult.group_correlations`; None without groups."""
        state = self.state
        if state.rules.groups is None:
            return None
        return state.rules.group_table(
            state.group_levels, self._dates, state.inputs.returns.columns
        )

    @property
    def changes(self) -> pd.DataFrame:
        """By date: the `event`, its `asset` and `reason`, and `old_level` and `new_level`.

        An event is "refit", "failed refit", "join", "leave", "left out" or "no level". A refit
        has that date's level under the old parameters and under the new.
        """
        return change_table(self.state.changes, self.state.inputs.returns.index)

    @property
    def constituents(self) -> pd.Index:
        """The assets that the last level counts."""
        return self.state.constituents

    @property
    def fit(self) -> FitResult:
        """The latest refit, updated through the last date."""
        return self.state.fit

    def extend(
        self,
        returns: Any,
        *,
        members: Any = None,
        groups: Mapping[Any, Any] | pd.Series | None = None,
        revisions: str = "refuse",
        signals: Any = None,
        regressors: Any = None,
        variance_regressors: Any = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> "CorrelationIndex":
        """A longer index, with any refits that have fallen due.

        Rows already seen are skipped. A new column is a new asset: its past returns count toward
        `min_history`, and it joins at the next refit. An absent column has no returns.

        Parameters
        ----------
        members : DataFrame, optional
            Takes over from the stored table at its first date. By default the stored one holds.
        groups : mapping, optional
            The groups of new assets. An asset cannot change its group.
        revisions : {"refuse", "keep"}
            What to do if past returns or memberships now have other values. "keep" holds the
            stored history, takes the later rows, and warns.
        signals, regressors, variance_regressors : DataFrame, optional
            Their values on the new days, if the index has any.
        n_jobs, progress
            As for `build_index`.

        Raises
        ------
        DataError
            If history has changed, or the new rows cannot be used.
        """
        check_choice("revisions", revisions, ("refuse", "keep"))
        count_workers(n_jobs)
        state, rules, old = self.state, self.state.rules, self.state.inputs.returns
        given, regressors = as_rows(returns, old), join_regressors(regressors, variance_regressors)
        inputs = longer_inputs(
            state.inputs, given, rules.model.estimator, signals, regressors, revisions
        )
        if members is not None:
            table = read_members(members, inputs.returns)
            if found := revised_members(rules.members, table, self._dates, old.columns):
                report_revision(found, revisions)
            rules = replace(rules, members=continue_members(rules.members, table, old))
        if groups is not None:
            rules = replace(rules, groups=_add_groups(rules.groups, GroupMapping(groups)))
        added = inputs.returns.columns.difference(old.columns, sort=False)
        _warn_of_ungrouped(rules, added)
        if rules.members is not None and (unlisted := [a for a in added if a not in rules.members]):
            message = f" does not name {format_names(unlisted)}, so they cannot join."
            warn(option("members") + message, DataWarning)
        absent = state.constituents.difference(given.columns, sort=False)
        if len(absent) and len(inputs.returns) > len(old):
            message = (
                f"The new rows have no column for {format_names(absent)}, which the index counts"
            )
            warn(f"{message}. Those returns are taken to be missing.", DataWarning)
        longer = replace(state, rules=rules, inputs=inputs)
        return CorrelationIndex(add_levels(longer, n_jobs, progress))

    def forecast(
        self,
        horizon: int = 1,
        level: float = 0.9,
        *,
        seed: Seed = 0,
        regressors: Any = None,
        variance_regressors: Any = None,
    ) -> Forecast:
        """As `FitResult.forecast`, for the present parameters and `constituents`.

        Its `plot` shows the past as the latest fit has it, and not the published levels.
        """
        engine = self.fit.engine
        future = regressors_ahead(engine, horizon, regressors, variance_regressors)
        counted = engine.assets.isin(self.constituents)
        return Forecast(Forecaster(engine, horizon, level, seed, None, False, future, counted))

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the levels."""
        assets, name = self.state.inputs.returns.columns, self.state.rules.model.name
        return series.index(self.levels["equicorrelation"], assets, name, ax)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the index and its returns to one `.npz` file, which `load_index` reads."""
        write_state(path, self.state)

    @property
    def _dates(self) -> pd.Index:
        return self.state.inputs.returns.index[self.state.start :]


def build_index(
    returns: Any,
    model: Model | None = None,
    *,
    start: Any = None,
    refit_every: int = 63,
    window: int | None = None,
    min_history: int = MIN_HISTORY,
    groups: Mapping[Any, Any] | pd.Series | None = None,
    members: Any = None,
    signals: Any = None,
    regressors: Any = None,
    variance_regressors: Any = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> CorrelationIndex:
    """Build a point-in-time index of the mean correlation, refitting on earlier rows only.

    An asset joins at the first refit at which it has `min_history` earlier returns. It leaves after
    ten rows without one, and may rejoin at a later refit. An asset that a refit cannot use waits
    for the next. If a whole refit fails, the old parameters carry on, with a warning.

    Parameters
    ----------
    returns : DataFrame or 2-D array
        Dates by assets. Gaps need a model that takes them.
    model : Model, optional
        `SimilarityDECO()` by default.
    start : date or int, optional
        The date of the first level, or its row number, counted from the end if negative. By
        default the first on which two assets can join.
    refit_every : int
        Rows between refits.
    window : int, optional
        The most rows to estimate on. The default expands.
    min_history : int
        The returns that an asset needs before it can join.
    groups : mapping, optional
        Each asset's group, for levels within and between groups. An equicorrelation model becomes
        a block model, which leaves out assets without a group.
    members : DataFrame, optional
        Booleans by date and asset, each row holding until the next. Only members are counted. A
        removal acts on its date, and an addition waits for a refit.
    signals, regressors, variance_regressors
        As for `Model.fit`.
    n_jobs : int, optional
        Worker processes; every core by default. The numbers do not depend on it.
    progress : bool, optional
        Show a progress bar; by default only on a terminal.

    Raises
    ------
    DataError
        If the input cannot be used, or every refit fails.
    """
    model = SimilarityDECO() if model is None else model
    if not isinstance(model, Model):
        raise TypeError(f"model must be like SimilarityDECO(); got {model!r}.")
    regressors = join_regressors(regressors, variance_regressors)
    inputs = first_inputs(as_frame(returns), model.estimator, signals, regressors)
    mapping = None if groups is None else GroupMapping(groups)
    if (of_model := getattr(model, "groups", None)) is not None:
        if mapping not in (None, of_model):
            raise ValueError("The model has other groups than " + option("groups") + ". Give one.")
        mapping, model = of_model, replace(model, groups=None)  # type: ignore[call-arg]
    table = None if members is None else read_members(members, inputs.returns)
    rules = IndexRules(model, refit_every, window, min_history, mapping, table)
    _warn_of_ungrouped(rules, inputs.returns.columns)
    first = _first_row(start, rules, inputs.returns)
    return CorrelationIndex(add_levels(empty_state(rules, inputs, first), n_jobs, progress))


def load_index(path: str | os.PathLike[str]) -> CorrelationIndex:
    """Read an index written by `CorrelationIndex.save` or by the `index` command.

    Raises
    ------
    DataError
        If the file is missing, damaged, not a saved index, or from a newer release.
    """
    return CorrelationIndex(read_state(path))


def _first_row(start: Any, rules: IndexRules, returns: pd.DataFrame) -> int:
    dates = returns.index
    ready = (rules.statuses(returns) == AssetStatus.ELIGIBLE).sum(axis=1) >= 2
    who = "two assets" if rules.members is None else "two members"
    minimum = option("min_history", rules.min_history)
    need = f"The first level needs {who} that trade and have " + minimum + " earlier returns"
    if not ready.any():
        raise DataError(
            need + f", and none of the {len(dates):,} rows has them. "
            "Give more rows, or a shorter history."
        )
    if start is None:
        return int(ready.argmax())
    if not ready[first := locate_start(start, dates, dates)]:
        later = first + ready[first:].argmax() if ready[first:].any() else ready.argmax()
        raise DataError(
            need + f", and {format_date(dates[first])} lacks them. Start "
            f"on {format_date(dates[later])}, or ask for a shorter history."
        )
    return first


def _add_groups(
    old: Mapping[Hashable, Hashable] | None, new: Mapping[Hashable, Hashable]
) -> dict[Hashable, Hashable]:
    if old is None:
        remedy = ". Leave them out, or build a new index."
        raise DataError("The index was built without " + option("groups") + remedy)
    if moved := [f"{a} from {old[a]} to {new[a]}" for a in new if old.get(a, new[a]) != new[a]]:
        raise DataError(
            option("groups")
            + f" moves {format_names(moved)}, but an asset keeps its group. Restore "
            "those, or build a new index."
        )
    return {**old, **new}


def _warn_of_ungrouped(rules: IndexRules, assets: pd.Index) -> None:
    if rules.groups is not None and (ungrouped := [a for a in assets if a not in rules.groups]):
        effect = "they cannot join" if rules.is_equicorrelation else "no group's level counts them"
        message = f" has no group for {format_names(ungrouped)}, so {effect}."
        warn(option("groups") + message + " Add them if that is not meant.", DataWarning)

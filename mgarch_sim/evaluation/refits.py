"""Scheduled refits: estimate on earlier rows only, then forecast the rows up to the next refit.

`backtest`, `risk_backtest` and `build_index` differ only in what they do with each fit.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from mgarch_sim.common.arrays import Array
from mgarch_sim.common.errors import (
    ConvergenceWarning,
    DataError,
    DataWarning,
    FitWarning,
    MgarchWarning,
    check_count,
    format_count,
    format_date,
    format_names,
    warn,
)
from mgarch_sim.common.messages import join, option, python_or_cli
from mgarch_sim.common.parallel import run_tasks, single_threaded_blas
from mgarch_sim.common.progress import progress_bar
from mgarch_sim.engine.inputs import FitMetadata, Inputs, Job
from mgarch_sim.engine.interface import Engine, Estimator
from mgarch_sim.engine.misspecification import collect_warnings
from mgarch_sim.engine.preparation import share_margins
from mgarch_sim.panel.checks import MINIMUM_ROWS, Faults, find_unusable, keep_assets

_Result = TypeVar("_Result")

# A margin fitted to fewer returns forecasts too erratically to be used.
MIN_HISTORY = 250
_DEFAULT_TRAINING_SHARE = 0.6
# Below this many returns fitted in all, starting worker processes takes longer than the work.
_MIN_RETURNS_FOR_PROCESSES = 2_000_000


class Window(NamedTuple):
    """The estimation sample is the rows `start:split`, and the rows `first:stop` are forecast.

    `first` is later than `split` when a forecast made before the refit is still being held.
    """

    start: int
    split: int
    first: int
    stop: int
    candidates: Array | None = None
    """A mask of the assets that may be fitted; by default those with `MIN_HISTORY` returns."""


@dataclass
class WindowFit:
    """One model fitted in one window. Row numbers count from the window's start."""

    engine: Engine
    """The fit, as far as `update_to` has taken it."""
    inputs: Inputs
    """All of the window's rows, for the assets that were fitted."""
    window: Window
    by_date: pd.DataFrame | None
    """A table by date that the evaluation needs, such as weights, with a column for every asset."""

    def update_to(self, row: int) -> Engine:
        """The fit, updated with the rows before `row`. Calls must not go back in time."""
        seen = self.inputs.returns.index.get_loc(self.engine.index[-1]) + 1
        if row > (seen := max(seen, self.window.split)):
            self.engine = self.engine.extend(self.inputs.rows(slice(seen, row)))
        return self.engine

    def future_regressors(self, row: int, horizon: int) -> Array | None:
        """Regressors by step: the known values of `row`, then their estimation-sample means."""
        if self.inputs.regressors is None:
            return None
        values = self.inputs.regressors.to_numpy()
        means = values[: self.window.split].mean(axis=0)
        return np.vstack([values[row], *[means] * (horizon - 1)])


@dataclass
class Refit(Generic[_Result]):
    """The outcome of one window. Each model has a result or an error, under its label."""

    results: dict[str, _Result] = field(default_factory=dict)
    errors: dict[str, str] = field(default_factory=dict)
    left_out: Faults = field(default_factory=dict)
    unconverged: list[str] = field(default_factory=list)
    warnings: list[FitWarning] = field(default_factory=list)
    """Warnings about the out-of-sample rows."""


def locate_start(start: Any, given: pd.Index, dates: pd.Index) -> int:
    """The row of `dates` at which forecasts begin. A row number counts the rows `given`."""
    if start is None:
        first = int(_DEFAULT_TRAINING_SHARE * len(dates))
    elif hasattr(start, "__index__") and (start < 0 or not pd.api.types.is_integer_dtype(dates)):
        inside = -len(given) <= start < len(given)
        first = int(dates.searchsorted(given[start])) if inside else len(dates) * (start > 0)
    else:
        try:
            label = start.isoformat() if hasattr(start, "isoformat") else start
            first = int(np.sum(dates < label))
        except (TypeError, ValueError):
            raise DataError(
                option("start", start)
                + f" is neither a row number nor a date like {format_date(dates[-1])}."
            ) from None
    if not MINIMUM_ROWS <= first < len(dates):
        earliest = format_date(dates[min(MINIMUM_ROWS, len(dates) - 1)])
        raise DataError(
            option("start", start) + f" must leave at least {MINIMUM_ROWS} rows to fit and one to "
            f"score: choose from {earliest} to {format_date(dates[-1])}."
        )
    return first


def schedule(
    first: int, stop: int, refit_every: int, window: int | None = None, horizon: int = 1
) -> list[Window]:
    """Windows that cover the rows `first:stop`, with a forecast every `horizon` rows.

    Each forecast uses the latest refit. A refit that no forecast would use is skipped.
    """
    check_count("refit_every", refit_every)
    check_count("horizon", horizon)
    if window is not None:
        check_count("window", window, minimum=MINIMUM_ROWS)
    firsts: dict[int, int] = {}
    for origin in range(first, stop, horizon):
        firsts.setdefault(origin - (origin - first) % refit_every, origin)
    stops = [*firsts.values(), stop][1:]
    return [
        Window(max(0, split - (window or split)), split, origin, end)
        for (split, origin), end in zip(firsts.items(), stops, strict=True)
    ]


def run_refits(
    inputs: Inputs,
    estimators: Mapping[str, Estimator],
    windows: Sequence[Window],
    evaluate: Callable[[WindowFit], _Result],
    by_date: pd.DataFrame | None = None,
    *,
    description: str,
    n_jobs: int | None,
    progress: bool | None,
) -> list[Refit[_Result]]:
    """Fit every model in every window, in parallel, and `evaluate` each fit.

    `evaluate` is sent to worker processes. `by_date` is any table that it needs, such as weights.
    Errors are recorded, not raised.
    """

    def task(window: Window) -> tuple[Any, ...]:
        own = inputs.rows(slice(window.start, window.stop))
        rows = None if by_date is None else by_date[by_date.index.isin(own.returns.index)]
        shifted = Window(*np.subtract(window[:4], window.start).tolist(), window.candidates)  # type: ignore[call-arg]
        return own, estimators, shifted, evaluate, rows

    size = sum(window.split - window.start for window in windows) * inputs.returns.shape[1]
    small = len(windows) < 2 or (n_jobs is None and size < _MIN_RETURNS_FOR_PROCESSES)
    refits = []
    with progress_bar(description, progress) as advance:
        tasks = map(task, windows)
        for refit in run_tasks(_refit, tasks, n_jobs=n_jobs, prefer="processes", small=small):
            refits.append(refit)
            advance(len(refits) / len(windows))
    return refits


def report_refits(
    refits: Sequence[Refit], windows: Sequence[Window], dates: pd.Index
) -> pd.DataFrame:
    """Warn once of each kind of trouble, and return the failures. Raise if every fit failed."""
    dated = {dates[window.first]: refit for window, refit in zip(windows, refits, strict=True)}
    failed = [(date, *error) for date, refit in dated.items() for error in refit.errors.items()]
    if failed:
        date, label, error = failed[0]
        example = f"The first was {label} at {format_date(date)}: " + error
        if not any(refit.results for refit in refits):
            raise DataError("Every window of the backtest failed. " + example)
        where = python_or_cli("see `failures`", "failures.csv in the folder of --out lists them")
        warn(f"{format_count(len(failed), 'fit')} failed; " + where + ". " + example, MgarchWarning)
    if unconverged := [
        f"{label} at {format_date(date)}" for date in dated for label in dated[date].unconverged
    ]:
        message = f"Fits that did not converge were scored: {format_names(unconverged)}."
        warn(message, ConvergenceWarning)
    if warned := [date for date, refit in dated.items() if refit.warnings]:
        message, category = dated[warned[0]].warnings[0]
        when = f"In {format_count(len(warned), 'window')}, first from {format_date(warned[0])}: "
        warn(when + message, category)
    if left_out := dict.fromkeys(asset for refit in refits for asset in refit.left_out):
        message = "Left out of windows in which they were too new or unusable"
        warn(f"{message}: {format_names(left_out)}.", DataWarning)
    return pd.DataFrame(failed, columns=["date", "model", "error"])


def _refit(
    inputs: Inputs,
    estimators: Mapping[str, Estimator],
    window: Window,
    evaluate: Callable[[WindowFit], _Result],
    by_date: pd.DataFrame | None,
) -> Refit[_Result]:
    refit, returns = Refit[_Result](), inputs.returns
    with single_threaded_blas():
        try:
            job = _prepare(inputs.rows(slice(window.split)), estimators, window, refit.left_out)
        except Exception as error:
            return Refit(errors=dict.fromkeys(estimators, _describe(error)))
        kept = returns.columns.isin(job.inputs.returns.columns)
        inputs, rows = inputs._replace(returns=keep_assets(returns, kept)), job.metadata.rows
        for label, estimator in estimators.items():
            try:
                fit = WindowFit(estimator.estimate(job), inputs, window, by_date)
                result = evaluate(fit)
                if len(fit.engine.inputs.returns) > rows:
                    refit.warnings += collect_warnings(fit.engine, rows)
            except Exception as error:
                refit.errors[label] = _describe(error)
            else:
                refit.results[label] = result
                refit.unconverged += [] if fit.engine.converged else [label]
    return refit


def _prepare(
    training: Inputs, estimators: Mapping[str, Estimator], window: Window, left_out: Faults
) -> Job:
    """A job over the candidates that every model can fit. The others are noted in `left_out`."""

    def without(returns: pd.DataFrame, faults: Faults) -> pd.DataFrame:
        if returns.shape[1] - len(faults) < 2:
            reasons = [f"{asset} " + reason for asset, reason in faults.items()]
            raise DataError(join("; ", reasons) or "fewer than 2 assets can be fitted")
        left_out.update(faults)
        return keep_assets(returns, ~returns.columns.isin(list(faults))).dropna(how="all")

    if window.candidates is None:
        counts = training.returns.count()
        too_new = counts[counts < min(MIN_HISTORY, counts.nlargest(2).iloc[-1])]
        returns = without(training.returns, dict.fromkeys(too_new.index, "is too new"))
    else:
        returns = without(keep_assets(training.returns, window.candidates), {})
    usable = training.on(without(returns, find_unusable(returns)))
    inputs, margins = share_margins(usable, list(estimators.values()), without, n_jobs=1)
    return Job(inputs, FitMetadata(len(inputs.returns)), margins, n_jobs=1)


def _describe(error: Exception) -> str:
    return str(error) if isinstance(error, DataError) else repr(error)

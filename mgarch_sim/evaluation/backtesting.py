"""Out-of-sample comparison of models."""

import sys
from typing import Any

import numpy as np
import pandas as pd

from mgarch_sim.common.errors import (
    ConvergenceWarning,
    DataError,
    DataWarning,
    MgarchWarning,
    check_count,
    name_date,
    name_some,
    warn,
)
from mgarch_sim.common.parallel import run_tasks
from mgarch_sim.evaluation.comparison import Models, label_models, signal_names
from mgarch_sim.evaluation.ranking import BacktestResult
from mgarch_sim.evaluation.risk import as_weights, check_tail
from mgarch_sim.evaluation.windows import QUANTITIES, Outcome, Plan, run_window
from mgarch_sim.margins.collection import RUNAWAY_ADVICE
from mgarch_sim.model.preparation import align_signals, prepare_returns
from mgarch_sim.panel.checks import MINIMUM_ROWS
from mgarch_sim.panel.frames import as_frame

_DEFAULT_TRAINING_SHARE = 0.6
# Below this many returns fitted in all, starting worker processes takes longer than the work.
_SMALL_BACKTEST = 2_000_000


def backtest(
    returns: Any,
    models: Models,
    *,
    start: Any = None,
    refit_every: int = 20,
    window: int | None = None,
    weights: Any = None,
    tail: float = 0.01,
    signals: Any = None,
    missing: str = "keep",
    drop_unusable: bool = False,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> BacktestResult:
    """Score one-step forecasts, refitting both stages on earlier rows only.

    Margins are fitted once per window for all models. A window that fails is reported with its
    date, and its scores are NaN. On a ragged panel an asset joins at the first refit at which it
    has 250 returns.

    Parameters
    ----------
    returns : DataFrame or 2-D array
    models : sequence of models, or mapping from labels to models
    start : date or int, optional
        The first date scored, or its row number, counted from the end if negative. By default the
        last 40% of the rows are scored.
    refit_every : int
        Rows between refits.
    window : int, optional
        The most rows to estimate on. The default expands.
    weights, tail
        The portfolio and the tail probability of the value at risk, as for `portfolio_risk`.
    signals, missing, drop_unusable
        As for `Model.fit`.
    n_jobs : int, optional
        Worker processes; every core by default. The numbers do not depend on it.
    progress : bool, optional
        Show a progress bar; by default only on a terminal.
    """
    labelled = label_models(models)
    check_count("refit_every", refit_every)
    check_tail(tail)
    if window is not None:
        check_count("window", window, minimum=MINIMUM_ROWS)
    given = as_frame(returns)
    panel = prepare_returns(given, list(labelled.values()), missing, drop_unusable)
    signals = align_signals(signals, signal_names(labelled), panel.index)
    held = as_weights(weights, panel.columns)
    plan = Plan(labelled, None if held is None else pd.Series(held, panel.columns), tail)
    first = _first_row(start, given.index, panel.index)
    splits = range(first, len(panel), refit_every)
    spans = [slice(max(0, split - (window or split)), split + refit_every) for split in splits]
    tasks = (
        (
            plan,
            panel.iloc[span],
            None if signals is None else signals.iloc[span],
            split - span.start,
        )
        for span, split in zip(spans, splits, strict=True)
    )
    small = n_jobs is None and len(splits) * (window or first) * panel.shape[1] < _SMALL_BACKTEST
    outcomes = run_tasks(run_window, tasks, n_jobs=n_jobs, prefer="processes", small=small)
    if sys.stderr.isatty() if progress is None else progress:
        from rich.console import Console
        from rich.progress import track

        console = Console(stderr=True)
        outcomes = iter(track(outcomes, "Backtest", len(splits), console=console, transient=True))
    return _gather(dict(zip(splits, outcomes, strict=True)), panel.index, plan)


def _first_row(start: Any, given: pd.Index, dates: pd.Index) -> int:
    """Row numbers count the user's rows, some of which may have been dropped."""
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
                f"start={start!r} is neither a row number nor a date like {name_date(dates[-1])}."
            ) from None
    if not MINIMUM_ROWS <= first < len(dates):
        earliest = name_date(dates[min(MINIMUM_ROWS, len(dates) - 1)])
        raise DataError(
            f"start={start!r} must leave at least {MINIMUM_ROWS} rows to fit and one to score: "
            f"choose from {earliest} to {name_date(dates[-1])}."
        )
    return first


def _gather(outcomes: dict[int, Outcome], dates: pd.Index, plan: Plan) -> BacktestResult:
    first, labels = min(outcomes), pd.Index(list(plan.models), name="model")
    cube = np.full((len(QUANTITIES), len(dates) - first, len(labels)), np.nan)
    failed, unconverged = [], []
    for split, outcome in outcomes.items():
        for label, scores in outcome.scores.items():
            cube[:, split - first : split - first + len(scores), labels.get_loc(label)] = scores.T
        failed += [(dates[split], label, error) for label, error in outcome.errors.items()]
        unconverged += [f"{label} at {name_date(dates[split])}" for label in outcome.unconverged]
    left_out = dict.fromkeys(asset for outcome in outcomes.values() for asset in outcome.left_out)
    if failed:
        date, label, error = failed[0]
        example = f"{label} at {name_date(date)}: {error}"
        if not any(outcome.scores for outcome in outcomes.values()):
            raise DataError(f"Every window of the backtest failed. The first was {example}")
        warn(f"{len(failed)} fit(s) failed; see `failures`. The first was {example}", MgarchWarning)
    if unconverged:
        warn(
            f"Fits that did not converge were scored: {name_some(unconverged)}.", ConvergenceWarning
        )
    if runaways := [
        f"{asset} (window from {name_date(dates[split])})"
        for split, outcome in outcomes.items()
        for asset in outcome.runaways
    ]:
        warn(f"The volatility of {name_some(runaways)} {RUNAWAY_ADVICE}", MgarchWarning)
    if left_out:
        warn(
            f"Left out of windows in which they were too new or unusable: {name_some(left_out)}.",
            DataWarning,
        )
    tables = (pd.DataFrame(table, dates[first:], labels) for table in cube)
    failures = pd.DataFrame(failed, columns=["date", "model", "error"])
    return BacktestResult(
        **dict(zip(QUANTITIES, tables, strict=True)), failures=failures, tail=plan.tail
    )

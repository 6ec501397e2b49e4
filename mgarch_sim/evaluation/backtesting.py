"""Out-of-sample comparison of models."""

from typing import Any

import numpy as np
import pandas as pd

from mgarch_sim.common.errors import (
    ConvergenceWarning,
    DataError,
    DataWarning,
    MgarchWarning,
    check_count,
    count_of,
    name_date,
    name_some,
    warn,
)
from mgarch_sim.common.parallel import run_tasks
from mgarch_sim.common.progress import progress_bar
from mgarch_sim.engine.preparation import prepare_inputs
from mgarch_sim.evaluation.comparison import Models, label_models
from mgarch_sim.evaluation.ranking import BacktestResult
from mgarch_sim.evaluation.windows import QUANTITIES, Outcome, Plan, Window, run_window
from mgarch_sim.panel.checks import MINIMUM_ROWS
from mgarch_sim.panel.frames import as_frame
from mgarch_sim.portfolio.risk import check_tail
from mgarch_sim.portfolio.weights import read_weights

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
    horizon: int = 1,
    weights: Any = None,
    tail: float = 0.01,
    signals: Any = None,
    regressors: Any = None,
    missing: str = "keep",
    drop_unusable: bool = False,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> BacktestResult:
    """Score forecasts out of sample, refitting every stage on earlier rows only.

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
    horizon : int
        The holding period. A forecast is made every so many rows, from the latest refit; its mean
        daily covariance is held, and scored, on each of them.
    weights, tail
        The portfolio and the tail probability of the value at risk, as for `portfolio_risk`.
    signals, regressors, missing, drop_unusable
        As for `Model.fit`. A forecast knows the regressors of its first day. On the later days of
        a holding period, it puts them at their means over the estimation sample.
    n_jobs : int, optional
        Worker processes; every core by default. The numbers do not depend on it.
    progress : bool, optional
        Show a progress bar; by default only on a terminal.
    """
    estimators = {label: model.estimator for label, model in label_models(models).items()}
    check_count("refit_every", refit_every)
    check_count("horizon", horizon)
    check_tail(tail)
    if window is not None:
        check_count("window", window, minimum=MINIMUM_ROWS)
    given, plan = as_frame(returns), Plan(estimators, horizon, tail)
    inputs = prepare_inputs(
        given, list(estimators.values()), signals, regressors, missing, drop_unusable
    )
    dates, assets = inputs.returns.index, inputs.returns.columns
    first = _first_row(start, given.index, dates)
    held = read_weights(weights, assets, dates[first:])
    # Each refit serves the forecasts made from then until the next.
    firsts: dict[int, int] = {}
    for origin in range(first, len(dates), horizon):
        firsts.setdefault(origin - (origin - first) % refit_every, origin)
    edges = [*firsts.values(), len(dates)]

    def task(split: int, scored: int, stop: int) -> tuple[Plan, Window]:
        begin = max(0, split - (window or split))
        own = None if held is None else held[scored - first : stop - first]
        return plan, Window(inputs.rows(slice(begin, stop)), split - begin, scored - begin, own)

    small = n_jobs is None and len(firsts) * (window or first) * len(assets) < _SMALL_BACKTEST
    tasks = map(task, firsts, edges, edges[1:])
    outcomes = {}
    with progress_bar("Backtest", progress) as advance:
        done = run_tasks(run_window, tasks, n_jobs=n_jobs, prefer="processes", small=small)
        for scored, outcome in zip(firsts.values(), done, strict=True):
            outcomes[scored] = outcome
            advance(len(outcomes) / len(firsts))
    return _gather(outcomes, dates, plan)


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
    first, labels = min(outcomes), pd.Index(list(plan.estimators), name="model")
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
        fits = count_of(len(failed), "fit")
        warn(f"{fits} failed; see `failures`. The first was {example}", MgarchWarning)
    if unconverged:
        warn(
            f"Fits that did not converge were scored: {name_some(unconverged)}.", ConvergenceWarning
        )
    if doubted := {row: outcome.doubts for row, outcome in outcomes.items() if outcome.doubts}:
        message, category = doubted[min(doubted)][0]
        windows = count_of(len(doubted), "window")
        warn(f"In {windows}, first from {name_date(dates[min(doubted)])}: {message}", category)
    if left_out:
        warn(
            f"Left out of windows in which they were too new or unusable: {name_some(left_out)}.",
            DataWarning,
        )
    tables = (pd.DataFrame(table, dates[first:], labels) for table in cube)
    failures = pd.DataFrame(failed, columns=["date", "model", "error"])
    named = dict(zip(QUANTITIES, tables, strict=True))
    return BacktestResult(**named, failures=failures, tail=plan.tail, horizon=plan.horizon)

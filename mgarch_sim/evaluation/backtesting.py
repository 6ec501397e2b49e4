"""Out-of-sample comparison of models."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from mgarch_sim.common.errors import check_choice
from mgarch_sim.engine.inputs import join_regressors
from mgarch_sim.engine.preparation import prepare_inputs
from mgarch_sim.evaluation.comparison import Models, label_models
from mgarch_sim.evaluation.ranking import BacktestResult
from mgarch_sim.evaluation.refits import locate_start, report_refits, run_refits, schedule
from mgarch_sim.evaluation.scores import QUANTITIES, score_window
from mgarch_sim.panel.frames import as_frame
from mgarch_sim.portfolio.historical import check_history
from mgarch_sim.portfolio.tails import is_list, read_tails
from mgarch_sim.portfolio.weights import past_weights, read_weights


def backtest(
    returns: Any,
    models: Models,
    *,
    start: Any = None,
    refit_every: int = 20,
    window: int | None = None,
    horizon: int = 1,
    weights: Any = None,
    tail: Any = 0.01,
    historical: bool = False,
    signals: Any = None,
    regressors: Any = None,
    variance_regressors: Any = None,
    missing: str = "keep",
    drop_unusable: bool = False,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> Any:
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
        The holding period. A forecast is made every `horizon` rows, from the latest refit. Each
        day of the period is scored against that forecast's average daily covariance.
    weights, tail
        The portfolio and the tail probability of the value at risk, as for `portfolio_risk`.
    historical : bool
        Take the value at risk and the shortfall from filtered historical simulation, not from the
        fitted distribution. They are NaN until the window has 250 earlier days.
    signals, regressors, variance_regressors, missing, drop_unusable
        As for `Model.fit`. A forecast knows the regressors of its first day. On the later days of
        a holding period, it puts them at their means over the estimation sample.
    n_jobs : int, optional
        Worker processes; every core by default. The numbers do not depend on it.
    progress : bool, optional
        Show a progress bar; by default only on a terminal.

    Returns
    -------
    BacktestResult
        For a list of tails, a dict of them by tail, all from the same fits.
    """
    estimators = {label: model.estimator for label, model in label_models(models).items()}
    tails = read_tails(tail)
    check_choice("historical", historical, (False, True))
    given, regressors = as_frame(returns), join_regressors(regressors, variance_regressors)
    inputs = prepare_inputs(
        given, list(estimators.values()), signals, regressors, missing, drop_unusable
    )
    dates, assets = inputs.returns.index, inputs.returns.columns
    first = locate_start(start, given.index, dates)
    windows = schedule(first, len(dates), refit_every, window, horizon)
    held = read_weights(weights, assets, dates[first:])
    if historical:
        check_history(min(tails), len(dates) - 1 - windows[-1].start)
        held = past_weights(weights, assets, dates)
    refits = run_refits(
        inputs,
        estimators,
        windows,
        partial(score_window, horizon=horizon, tails=tails, historical=historical),
        None if held is None else pd.DataFrame(held, dates[-len(held) :], assets),
        description="Backtest",
        n_jobs=n_jobs,
        progress=progress,
    )
    failures = report_refits(refits, windows, dates)
    labels = pd.Index(list(estimators), name="model")
    scores = np.full((len(tails), len(dates), len(labels), len(QUANTITIES)), np.nan)
    for own, refit in zip(windows, refits, strict=True):
        for label, result in refit.results.items():
            scores[:, own.first : own.stop, labels.get_loc(label)] = result
    results = {}
    for each, values in zip(tails, scores[:, first:], strict=True):
        tables = {
            name: pd.DataFrame(values[:, :, position], dates[first:], labels)
            for position, name in enumerate(QUANTITIES)
        }
        results[each] = BacktestResult(**tables, failures=failures, tail=each, horizon=horizon)
    return results if is_list(tail) else results[tails[0]]

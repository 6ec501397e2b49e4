"""Out-of-sample comparison of models."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from mgarch_sim.engine.inputs import join_regressors
from mgarch_sim.engine.preparation import prepare_inputs
from mgarch_sim.evaluation.comparison import Models, label_models
from mgarch_sim.evaluation.ranking import BacktestResult
from mgarch_sim.evaluation.refits import locate_start, report_refits, run_refits, schedule
from mgarch_sim.evaluation.scores import QUANTITIES, score_window
from mgarch_sim.panel.frames import as_frame
from mgarch_sim.portfolio.risk import check_tail
from mgarch_sim.portfolio.weights import read_weights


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
    variance_regressors: Any = None,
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
    signals, regressors, variance_regressors, missing, drop_unusable
        As for `Model.fit`. A forecast knows the regressors of its first day. On the later days of
        a holding period, it puts them at their means over the estimation sample.
    n_jobs : int, optional
        Worker processes; every core by default. The numbers do not depend on it.
    progress : bool, optional
        Show a progress bar; by default only on a terminal.
    """
    estimators = {label: model.estimator for label, model in label_models(models).items()}
    check_tail(tail)
    given, regressors = as_frame(returns), join_regressors(regressors, variance_regressors)
    inputs = prepare_inputs(
        given, list(estimators.values()), signals, regressors, missing, drop_unusable
    )
    dates, assets = inputs.returns.index, inputs.returns.columns
    first = locate_start(start, given.index, dates)
    windows = schedule(first, len(dates), refit_every, window, horizon)
    held = read_weights(weights, assets, dates[first:])
    refits = run_refits(
        inputs,
        estimators,
        windows,
        partial(score_window, horizon=horizon, tail=tail),
        None if held is None else pd.DataFrame(held, dates[first:], assets),
        description="Backtest",
        n_jobs=n_jobs,
        progress=progress,
    )
    failures = report_refits(refits, windows, dates)
    labels = pd.Index(list(estimators), name="model")
    scores = np.full((len(dates), len(labels), len(QUANTITIES)), np.nan)
    for own, refit in zip(windows, refits, strict=True):
        for label, result in refit.results.items():
            scores[own.first : own.stop, labels.get_loc(label)] = result
    tables = {
        name: pd.DataFrame(scores[first:, :, position], dates[first:], labels)
        for position, name in enumerate(QUANTITIES)
    }
    return BacktestResult(**tables, failures=failures, tail=tail, horizon=horizon)

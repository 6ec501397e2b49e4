"""One window of a backtest: fit on earlier rows, then score the following ones."""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from mgarch_sim.common.arrays import Array
from mgarch_sim.common.errors import DataError, FitWarning
from mgarch_sim.common.parallel import single_threaded_blas
from mgarch_sim.dynamics.correlations import DenseCorrelations, split_covariances
from mgarch_sim.dynamics.sample import Sample
from mgarch_sim.engine.forecasting import Forecaster
from mgarch_sim.engine.inputs import Inputs, Job, Provenance
from mgarch_sim.engine.interface import Engine, Estimator
from mgarch_sim.engine.laws import JointDistribution
from mgarch_sim.engine.misfit import collect_warnings
from mgarch_sim.engine.moments import Moments, weighted_total
from mgarch_sim.engine.preparation import share_margins
from mgarch_sim.panel.checks import Faults, find_unusable, keep_assets
from mgarch_sim.portfolio.risk import risk_rows
from mgarch_sim.portfolio.weights import block_weights, minimum_variance_rows

QUANTITIES = (
    "log_scores",
    "qlike",
    "minimum_variance_returns",
    "portfolio_returns",
    "value_at_risk",
    "expected_shortfall",
    "equicorrelation",
)
# A margin fitted to fewer days forecasts too wildly to score a model by.
_SEASONED = 250


class Plan(NamedTuple):
    """What every window shares."""

    estimators: Mapping[str, Estimator]
    horizon: int
    tail: float


class Window(NamedTuple):
    """Rows before `split` are estimated on, and those from `first` on are scored."""

    inputs: Inputs
    split: int
    first: int
    weights: Array | None
    """A row for each that is scored."""


@dataclass
class Outcome:
    scores: dict[str, Array] = field(default_factory=dict)
    """By model: days by `QUANTITIES`."""
    errors: dict[str, str] = field(default_factory=dict)
    unconverged: list[str] = field(default_factory=list)
    left_out: list[Hashable] = field(default_factory=list)
    doubts: list[FitWarning] = field(default_factory=list)


def run_window(plan: Plan, window: Window) -> Outcome:
    """Failures are returned, not raised."""
    outcome, everything = Outcome(), window.inputs.returns
    with single_threaded_blas():
        try:
            job = _prepare(window.inputs.rows(slice(window.split)), plan)
        except Exception as error:
            return Outcome(errors=dict.fromkeys(plan.estimators, _describe(error)))
        kept = everything.columns.isin(job.inputs.returns.columns)
        outcome.left_out = list(everything.columns[~kept])
        inputs = window.inputs._replace(returns=keep_assets(everything, kept))
        for label, estimator in plan.estimators.items():
            try:
                fitted = estimator.estimate(job)
                scores = _score(fitted, window._replace(inputs=inputs), kept, plan, outcome.doubts)
            except Exception as error:
                outcome.errors[label] = _describe(error)
            else:
                outcome.scores[label] = scores
                outcome.unconverged += [] if fitted.converged else [label]
    return outcome


def _prepare(training: Inputs, plan: Plan) -> Job:
    """A job over the assets that are old enough, and that every model can fit in this window."""

    def leave_out(returns: pd.DataFrame, faults: Faults) -> pd.DataFrame:
        if returns.shape[1] - len(faults) < 2:
            raise DataError("; ".join(f"{asset} {reason}" for asset, reason in faults.items()))
        return keep_assets(returns, ~returns.columns.isin(list(faults)))

    counts = training.returns.count()
    fewest = min(_SEASONED, counts.nlargest(2).iloc[-1])
    seasoned = keep_assets(training.returns, counts.to_numpy() >= fewest)
    usable = training._replace(returns=leave_out(seasoned, find_unusable(seasoned)))
    inputs, margins = share_margins(usable, list(plan.estimators.values()), leave_out, n_jobs=1)
    return Job(inputs, Provenance(len(inputs.returns)), margins, n_jobs=1)


def _score(
    fitted: Engine, window: Window, kept: Array, plan: Plan, doubts: list[FitWarning]
) -> Array:
    returns = window.inputs.returns.to_numpy()[window.first :]
    weights = None if window.weights is None else window.weights[:, kept]
    forecasts = _daily if plan.horizon == 1 else _held
    parts = [
        np.column_stack(
            [_score_block(block, returns, weights, plan.tail, fitted.distribution), index]
        )
        for block, index in forecasts(fitted, window, plan.horizon, doubts)
    ]
    scores = np.vstack(parts)
    if window.weights is not None:
        scores[window.weights[:, ~kept].any(axis=1), 3:6] = np.nan
    return scores


def _daily(
    fitted: Engine, window: Window, horizon: int, doubts: list[FitWarning]
) -> Iterator[tuple[Moments, Array]]:
    """Forecasts with rows counted from the first that is scored, and their index."""
    engine = fitted.extend(window.inputs.rows(slice(window.split, None)))
    first = window.first - engine.skip
    for block in engine.moments(first):
        rows = slice(block.rows.start - first, block.rows.stop - first)
        yield block._replace(rows=rows), block.correlations.mean()
    doubts += collect_warnings(engine, window.split)


def _held(
    engine: Engine, window: Window, horizon: int, doubts: list[FitWarning]
) -> Iterator[tuple[Moments, Array]]:
    """As `_daily`, with each forecast's mean daily moments held for `horizon` rows."""
    returns, regressors = window.inputs.returns.to_numpy(), window.inputs.regressors
    for origin in range(window.first, len(returns), horizon):
        if origin > (seen := len(engine.inputs.returns)):
            engine = engine.extend(window.inputs.rows(slice(seen, origin)))
        future = None
        if regressors is not None:
            # Only the first day's regressors are known when the forecast is made.
            future = np.tile(regressors.to_numpy()[: window.split].mean(axis=0), (horizon, 1))
            future[0] = regressors.iloc[origin]
        forecaster = Forecaster(engine, horizon, regressors=future)
        mean, covariance = np.zeros(1), np.zeros(1)
        for step in forecaster.moments():
            mean, covariance = mean + step.mean / horizon, covariance + step.covariances() / horizon
        index = np.mean([point.mean() for point in forecaster.points()])
        absent = np.isnan(returns[origin : origin + horizon] + mean)
        (days, assets), (volatility, one) = absent.shape, split_covariances(covariance)
        held = DenseCorrelations(np.broadcast_to(one.dense(), (days, assets, assets)), assets)
        rows = slice(origin - window.first, origin - window.first + days)
        mean, volatility = (np.where(absent, np.nan, each) for each in (mean, volatility))
        yield Moments(rows, mean, volatility, held), np.full(days, index)
    if len(engine.inputs.returns) > window.split:
        doubts += collect_warnings(engine, window.split)


def _score_block(
    block: Moments,
    returns: Array,
    weights: Array | None,
    tail: float,
    distribution: JointDistribution,
) -> Array:
    returns, daily = returns[block.rows], block_weights(block, weights)
    distance = block.correlations.distance(Sample(block.standardize(returns)))
    scores = np.column_stack(
        [
            distribution.log_density(block, returns),
            distance.log_det + 2 * np.nansum(np.log(block.volatility), axis=1) + distance.quadratic,
            weighted_total(minimum_variance_rows(block), returns),
            weighted_total(daily, returns),
            risk_rows(block, daily, tail, distribution)[:, 2:],
        ]
    )
    scores[np.isnan(block.volatility).all(axis=1)] = np.nan
    return scores


def _describe(error: Exception) -> str:
    return str(error) if isinstance(error, DataError) else repr(error)

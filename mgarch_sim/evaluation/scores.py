"""The daily scores of one fit of a backtest, on the rows that follow its estimation sample."""

from collections.abc import Iterator

import numpy as np

from mgarch_sim.common.arrays import Array
from mgarch_sim.dynamics.correlations import DenseCorrelations, split_covariances
from mgarch_sim.dynamics.sample import Sample
from mgarch_sim.engine.forecasting import Forecaster
from mgarch_sim.engine.moments import Moments, mean_correlation, weighted_total
from mgarch_sim.evaluation.refits import WindowFit
from mgarch_sim.portfolio.historical import portfolio_residuals, tail_factors
from mgarch_sim.portfolio.weights import block_weights, minimum_variance_rows

_OF_PORTFOLIO = ("portfolio_returns", "value_at_risk", "expected_shortfall")
QUANTITIES = ("log_scores", "qlike", "minimum_variance_returns", "equicorrelation", *_OF_PORTFOLIO)

Forecasts = Iterator[tuple[Moments, Array]]
"""Blocks of days, counted from the first that is scored, each with its mean correlations."""


def score_window(fit: WindowFit, horizon: int, tails: list[float], historical: bool) -> Array:
    """Tails by days by `QUANTITIES`. `fit.by_date` holds the weights; None is equal weights."""
    scored, table = fit.inputs.returns.iloc[fit.window.first :], fit.by_date
    weights = None if table is None else table.loc[scored.index, scored.columns].to_numpy()
    distribution, parts, losses = fit.engine.distribution, [], []
    for block, index in _one_step(fit) if horizon == 1 else _multi_step(fit, horizon):
        returns, held = scored.to_numpy()[block.rows], block_weights(block, weights)
        distance = block.correlations.distance(Sample(block.standardize(returns)))
        log_det = distance.log_det + 2 * np.nansum(np.log(block.volatility), axis=1)
        columns = [
            distribution.log_density(block, returns),
            log_det + distance.quadratic,
            weighted_total(minimum_variance_rows(block), returns),
            index,
            weighted_total(held, returns),
            weighted_total(held, block.mean),
            block.portfolio_volatility(held),
        ]
        no_asset = np.isnan(block.volatility).all(axis=1, keepdims=True)
        parts.append(np.where(no_asset, np.nan, np.column_stack(columns)))
        if not historical:
            losses.append([np.transpose(distribution.tail_losses(block, held, t)) for t in tails])
    daily, mean, volatility = np.hsplit(np.vstack(parts), [-2, -1])
    by_tail = volatility * _tail_factors(fit, horizon, tails) if historical else np.hstack(losses)
    scores = np.array([np.hstack([daily, loss - mean]) for loss in by_tail])
    if table is not None:
        unfitted = table.loc[scored.index].drop(columns=scored.columns)
        scores[:, unfitted.to_numpy().any(axis=1), -len(_OF_PORTFOLIO) :] = np.nan
    return scores


def _tail_factors(fit: WindowFit, horizon: int, tails: list[float]) -> Array:
    """Tails by days by 2: the quantile and tail mean of standardized losses before each origin."""
    engine, table = fit.update_to(fit.window.stop), fit.by_date
    weights = None if table is None else table.loc[engine.index, engine.assets].to_numpy()
    residuals, days = portfolio_residuals(engine, weights), fit.window.stop - fit.window.first
    origins = len(residuals) - days + np.arange(days) // horizon * horizon
    return np.array([tail_factors(residuals, origins, tail) for tail in tails])


def _one_step(fit: WindowFit) -> Forecasts:
    engine = fit.update_to(fit.window.stop)
    first = len(engine.index) - (fit.window.stop - fit.window.first)
    for block in engine.moments(first):
        rows = slice(block.rows.start - first, block.rows.stop - first)
        index = mean_correlation(block.correlations, engine.trading(block.rows))
        yield block._replace(rows=rows), index


def _multi_step(fit: WindowFit, horizon: int) -> Forecasts:
    """A forecast every `horizon` rows. Its moments, averaged over the steps, serve on each row."""
    returns, first = fit.inputs.returns.to_numpy(), fit.window.first
    for origin in range(first, len(returns), horizon):
        regressors = fit.future_regressors(origin, horizon)
        forecaster = Forecaster(fit.update_to(origin), horizon, regressors=regressors)
        mean, covariance = np.zeros(1), np.zeros(1)
        for step in forecaster.moments():
            mean, covariance = mean + step.mean / horizon, covariance + step.covariances() / horizon
        index = np.mean(
            [mean_correlation(each, forecaster.counted) for each in forecaster.points()]
        )
        absent = np.isnan(returns[origin : origin + horizon] + mean)
        (days, assets), (volatility, one) = absent.shape, split_covariances(covariance)
        held = DenseCorrelations(np.broadcast_to(one.dense(), (days, assets, assets)), assets)
        rows = slice(origin - first, origin - first + days)
        mean, volatility = (np.where(absent, np.nan, each) for each in (mean, volatility))
        yield Moments(rows, mean, volatility, held), np.full(days, index)

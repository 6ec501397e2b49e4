"""Value at risk and expected shortfall: by day, over a holding period, and under distress."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from mgarch_sim.common.arrays import Array
from mgarch_sim.common.errors import DataError, DataWarning, check_count, warn
from mgarch_sim.common.messages import call, option, python_or_cli
from mgarch_sim.common.seeds import Seed
from mgarch_sim.dynamics.correlations import Equicorrelations
from mgarch_sim.engine.distribution import Elliptical, JointDistribution
from mgarch_sim.engine.forecasting import Forecaster
from mgarch_sim.engine.inputs import join_regressors
from mgarch_sim.engine.interface import Engine
from mgarch_sim.engine.moments import Moments, weighted_total
from mgarch_sim.margins.collection import locate_asset
from mgarch_sim.model.result import FitResult
from mgarch_sim.panel.splits import evident_units
from mgarch_sim.portfolio.historical import (
    check_history,
    portfolio_residuals,
    short_history_message,
    tail_factors,
)
from mgarch_sim.portfolio.misspecification import VolatilityCheck, pair_check
from mgarch_sim.portfolio.money import compare_with_money, money_loss, resolve_units
from mgarch_sim.portfolio.scenarios import (
    count_paths,
    default_paths,
    empirical_var_and_es,
    simulate_losses,
)
from mgarch_sim.portfolio.sources import (
    Source,
    collect,
    current_day,
    engine_of,
    periods_of,
    require_fit,
)
from mgarch_sim.portfolio.tails import Tails, check_tail, read_tails, side_by_side
from mgarch_sim.portfolio.weights import (
    Periods,
    block_weights,
    past_weights,
    period_weights,
    stopped_assets_message,
)

MEASURES = ["mean", "volatility", "value_at_risk", "expected_shortfall"]
_COMPOUND = (
    "Pass " + option("compound", True) + python_or_cli(" to horizon_risk") + " for that figure."
)


def portfolio_risk(
    source: Source, weights: Any = None, *, tail: Tails = 0.01, historical: bool = False
) -> pd.DataFrame:
    """The one-period risk of a portfolio, on each day of a fit or at each step of a forecast.

    The portfolio's return is the weighted sum of the assets' returns. Past one step of a forecast
    its distribution is an approximation, with the forecast covariance and the one-step shape.

    Parameters
    ----------
    source : FitResult or Forecast
    weights : mapping, Series, array or DataFrame, optional
        Shares of capital or positions in a currency: by asset name, with 0 for those left out, or
        in column order. They are not rescaled. The default is equal weights over the assets that
        each day has. In a table of dates by assets, the row dated t is held on day t; a forecast
        holds the row of its origin, and each later row from its date on.
    tail : float or list of floats
        The probability of a loss beyond the value at risk. A list gives the results side by side,
        and `result[0.01]` is that of one tail.
    historical : bool
        Use filtered historical simulation in place of the fitted distribution: the tail is that of
        the portfolio's own standardized residuals on the last 2,500 earlier days. It is NaN under
        250 of them. Give optimized weights by date: the latest ones minimize risk on that same
        history, so using them for past days is look-ahead bias.

    Returns
    -------
    DataFrame
        `mean`, `volatility`, and `value_at_risk` and `expected_shortfall` as positive losses, in
        the units of the returns times those of the weights. NaN on a day when an asset that is
        held has no return.
    """
    tails, periods, engine = read_tails(tail), periods_of(source), engine_of(source)
    positions = period_weights(weights, periods)
    is_forecast = isinstance(periods, Forecaster)
    if (
        is_forecast
        and positions is not None
        and (stopped := stopped_assets_message(positions, engine))
    ):
        if historical:
            raise DataError(stopped)
        warn(stopped, DataWarning)
    if historical:
        results = _historical_risk(periods, engine, weights, positions, tails)
    else:

        def measures(block: Moments, daily: Array) -> Array:
            return np.hstack([risk_rows(block, daily, each, engine.distribution) for each in tails])

        weights_of = partial(block_weights, weights=positions)
        values = collect(periods, weights_of, measures, VolatilityCheck(engine))
        results = np.hsplit(values, len(tails))
    if is_forecast and (units := evident_units(engine.inputs.returns)):
        day, loss = next(periods.moments()), results[np.argmin(tails)][0, 2]
        _compare_day_with_money(day, block_weights(day, positions), loss, units)
    return side_by_side(tail, [pd.DataFrame(each, periods.index, MEASURES) for each in results])


def horizon_risk(
    fit: FitResult,
    weights: Any = None,
    horizon: int = 10,
    tail: Tails = 0.01,
    *,
    paths: int | None = None,
    seed: Seed = 0,
    bootstrap: bool = False,
    compound: bool = False,
    units: str | None = None,
    regressors: Any = None,
    variance_regressors: Any = None,
) -> pd.Series | pd.DataFrame:
    """The risk of holding a portfolio for the `horizon` days after the sample.

    The tail comes from `FitResult.scenarios`, so it allows for volatility that rises on the way.
    By default the loss is the weighted sum of the returns over those days, in their units.

    Parameters
    ----------
    weights, tail
        As for `portfolio_risk`. Of a table, the first step's row is held throughout.
    paths : int, optional
        By default 100,000, and fewer on wide panels, down to 5,000.
    compound : bool
        Give the loss in money of positions that are bought and held: each gains exp(r) - 1 times
        its size, for its log return r over the period. A short one can lose more than its size.
        Without this, a warning says when the two values at risk differ by over a tenth.
    units : {"decimal", "percent", "levels"}, optional
        Those of the returns, where their size leaves doubt. Changes in levels do not compound.
    seed, bootstrap, regressors, variance_regressors
        As for `FitResult.scenarios`.

    Returns
    -------
    Series
        `volatility`, and `value_at_risk` and `expected_shortfall` as positive losses.
    """
    engine = require_fit(fit, "horizon_risk")
    tails, units = read_tails(tail), resolve_units(engine.inputs.returns, units, compound)
    smallest_tail, regressors = min(tails), join_regressors(regressors, variance_regressors)
    check_count("horizon", horizon)
    if horizon == 1 and bootstrap:
        check_history(smallest_tail, len(engine.index))
    if is_simulated := horizon > 1 or bootstrap or compound:
        count = count_paths(
            paths, default_paths(engine), smallest_tail, horizon, len(engine.assets)
        )
    forecast = fit.forecast(horizon, seed=seed, regressors=regressors)
    day, positions = current_day(forecast, weights)
    if is_simulated:
        in_logs, in_money = simulate_losses(
            engine, positions[0], units, horizon, count, seed, bootstrap, regressors
        )
        losses = in_money if compound else in_logs
        variance = losses.var()
        if not (bootstrap or compound):
            variance = (
                positions[0] @ np.nan_to_num(forecast.forecaster.total_covariance()) @ positions[0]
            )
        results = [
            np.array([np.sqrt(variance), *empirical_var_and_es(losses, each)]) for each in tails
        ]
        if not compound:
            loss, revalued = (
                empirical_var_and_es(each, smallest_tail)[0] for each in (in_logs, in_money)
            )
            compare_with_money(loss, revalued, units, _COMPOUND)
    else:
        results = [risk_rows(day, positions, each, engine.distribution)[0, 1:] for each in tails]
        _compare_day_with_money(day, positions, results[np.argmin(tails)][1], units)
    series = [pd.Series(each, MEASURES[1:], name="horizon_risk") for each in results]
    return side_by_side(tail, series)


def covar(source: Source, system: Any, institution: Any, tail: float = 0.05) -> pd.DataFrame:
    """Adrian and Brunnermeier's CoVaR, for each day or step.

    Parameters
    ----------
    system, institution
        Each is an asset's name, or a portfolio's weights as for `portfolio_risk`.

    Returns
    -------
    DataFrame
        `covar`, the value at risk of `system` when the return of `institution` is exactly at its
        own value at risk; and `delta_covar`, its excess over the CoVaR at the institution's median.
        Both are positive losses.
    """
    check_tail(tail)
    periods, engine = periods_of(source), engine_of(source)
    sides, distribution = (system, institution), periods.distribution
    pair = [_locate(engine, side) for side in sides]
    positions = [
        period_weights(side if place is None else {side: 1.0}, periods)
        for side, place in zip(sides, pair, strict=True)
    ]
    if np.array_equal(positions[0], positions[1]):  # type: ignore[arg-type]
        same = "the same portfolio" if pair[0] is None else system
        raise DataError(f"system and institution are both {same}. Name two different ones.")
    if None in pair and not isinstance(distribution, Elliptical):
        raise DataError(
            f"{engine.estimator.name} gives no CoVaR of a portfolio. Fit the portfolio's returns "
            "as one more asset, or use a model such as " + call("DCC") + "."
        )

    def spread(block: Moments) -> Array:
        """Long one side and short the other: its variance is a check on their correlation."""
        first, second = (block_weights(block, each) for each in positions)
        joint = _pair_moments(block, first, second)
        ratio = np.sign(joint.correlations.mean()) * np.divide(*joint.volatility.T)
        return first - np.where(second == 0, 0.0, ratio[:, None] * second)

    def measures(block: Moments, _: Array) -> Array:
        asset, other = pair
        if asset is None or other is None:
            block = _pair_moments(block, *(block_weights(block, each) for each in positions))
            asset, other = 0, 1
        distress, calm = (
            distribution.conditional_loss(block, asset, other, given, tail) for given in (tail, 0.5)
        )
        table = np.column_stack([distress - block.mean[:, asset], distress - calm])
        return np.where(np.isnan(block.volatility[:, other, None]), np.nan, table)

    check = pair_check(engine, pair, "the spread between system and institution")
    values = collect(periods, spread, measures, check)
    return pd.DataFrame(values, periods.index, ["covar", "delta_covar"])


def risk_rows(
    block: Moments, weights: Array, tail: float, distribution: JointDistribution
) -> Array:
    """Mean, volatility, value at risk and expected shortfall."""
    mean = weighted_total(weights, block.mean)
    losses = [loss - mean for loss in distribution.tail_losses(block, weights, tail)]
    return np.column_stack([mean, block.portfolio_volatility(weights), *losses])


def _historical_risk(
    periods: Periods, engine: Engine, weights: Any, positions: Array | None, tails: list[float]
) -> list[Array]:
    """For each tail, rows by `MEASURES` under filtered historical simulation."""
    check, is_sample = VolatilityCheck(engine), periods is engine

    def measures(block: Moments, daily: Array) -> Array:
        columns = [weighted_total(daily, block.mean), block.portfolio_volatility(daily)]
        return np.column_stack(
            [*columns, check.residuals_in(block, daily)] if is_sample else columns
        )

    values = collect(periods, partial(block_weights, weights=positions), measures, None)
    if is_sample:
        residuals, days = values[:, 2], np.arange(len(values))
    else:
        residuals = portfolio_residuals(engine, past_weights(weights, engine.assets, engine.index))
        days = np.full(len(values), len(residuals))
    check.check_sample(residuals)
    earlier = residuals[: days[-1]]
    check_history(min(tails), np.isfinite(earlier).sum())
    factors = [tail_factors(residuals, days, each) for each in tails]
    if np.isnan(factors).all():
        warn(short_history_message(earlier), DataWarning)
    mean, volatility = values[:, :1], values[:, 1:2]
    return [np.hstack([mean, volatility, each * volatility - mean]) for each in factors]


def _compare_day_with_money(day: Moments, weights: Array, loss: float, units: str) -> None:
    """Compare `loss`, which is in log returns, with the same loss in money.

    The positions are revalued at each asset's expected return given that portfolio loss.
    """
    if (variance := day.portfolio_volatility(weights) ** 2) > 0:
        surprise = loss + weighted_total(weights, day.mean)
        returns = day.mean - day.covariance_times(weights) * surprise / variance
        compare_with_money(loss, money_loss(weights, returns, units)[0], units, _COMPOUND)


def _locate(engine: Engine, side: Any) -> int | None:
    """The position of an asset; None for weights."""
    is_name = side is not None and pd.api.types.is_hashable(side)
    return locate_asset(engine.assets, side) if is_name else None


def _pair_moments(block: Moments, first: Array, second: Array) -> Moments:
    """The moments of two portfolios, as if they were two assets."""
    mean = np.column_stack([weighted_total(each, block.mean) for each in (first, second)])
    volatility = np.column_stack([block.portfolio_volatility(each) for each in (first, second)])
    volatility[volatility == 0] = np.nan
    rho = weighted_total(first, block.covariance_times(second)) / volatility.prod(axis=1)
    return Moments(block.rows, mean, volatility, Equicorrelations(np.clip(rho, -1, 1), 2))

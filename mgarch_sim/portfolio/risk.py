"""Value at risk and expected shortfall: by day, over a holding period, and under distress."""

from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from mgarch_sim.common.arrays import Array
from mgarch_sim.common.errors import DataError, DataWarning, check_count, warn
from mgarch_sim.common.messages import call, option, variants
from mgarch_sim.common.seeds import Seed
from mgarch_sim.dynamics.correlations import Equicorrelations
from mgarch_sim.engine.distribution import Elliptical, JointDistribution
from mgarch_sim.engine.forecasting import Forecaster
from mgarch_sim.engine.inputs import join_regressors
from mgarch_sim.engine.interface import Engine
from mgarch_sim.engine.moments import Moments, weighted_total
from mgarch_sim.margins.collection import locate_asset
from mgarch_sim.model.result import FitResult
from mgarch_sim.portfolio.misfit import VolatilityCheck, pair_check
from mgarch_sim.portfolio.money import compare_with_money, money_loss, resolve_units
from mgarch_sim.portfolio.scenarios import count_paths, sample_tail, simulate_losses
from mgarch_sim.portfolio.sources import (
    Source,
    collect,
    current_day,
    engine_of,
    require_fit,
    timeline_of,
)
from mgarch_sim.portfolio.weights import block_weights, describe_stopped, timeline_weights

FIGURES = ["mean", "volatility", "value_at_risk", "expected_shortfall"]
_COMPOUND = "Pass " + option("compound", True) + variants(" to horizon_risk") + " for that figure."


def portfolio_risk(source: Source, weights: Any = None, *, tail: float = 0.01) -> pd.DataFrame:
    """The one-period risk of a portfolio under the fitted distribution.

    The portfolio's return is the weighted sum of the assets' returns. Past one step of a forecast
    its distribution is an approximation, with the forecast covariance and the one-step shape.

    Parameters
    ----------
    source : FitResult or Forecast
    weights : mapping, Series, array or DataFrame, optional
        By asset name, with 0 for those left out, or in column order. They are not rescaled. The
        default is equal weights over the assets that each day has. In a table of dates by assets,
        the row dated t is held on day t; a forecast takes the rows from its origin on.
    tail : float
        The probability of a loss beyond the value at risk.

    Returns
    -------
    DataFrame
        `mean`, `volatility`, and `value_at_risk` and `expected_shortfall` as positive losses, in
        the units of the returns. NaN on a day when an asset that is held has no return.
    """
    check_tail(tail)
    timeline, engine = timeline_of(source), engine_of(source)
    held = timeline_weights(weights, timeline)
    is_forecast = isinstance(timeline, Forecaster)
    if is_forecast and held is not None and (stopped := describe_stopped(held, engine)):
        warn(stopped, DataWarning)
    figures = partial(risk_rows, tail=tail, distribution=timeline.distribution)
    values = collect(
        timeline, partial(block_weights, weights=held), figures, VolatilityCheck(engine)
    )
    if is_forecast:
        day = next(timeline.moments())
        units = resolve_units(engine, None, compound=False)
        _compare_day_with_money(day, block_weights(day, held), values[0, 2], units)
    return pd.DataFrame(values, timeline.index, FIGURES)


def horizon_risk(
    fit: FitResult,
    weights: Any = None,
    horizon: int = 10,
    tail: float = 0.01,
    *,
    paths: int | None = None,
    seed: Seed = 0,
    bootstrap: bool = False,
    compound: bool = False,
    units: str | None = None,
    regressors: Any = None,
    variance_regressors: Any = None,
) -> pd.Series:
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
    check_tail(tail)
    check_count("horizon", horizon)
    units = resolve_units(engine, units, compound)
    regressors = join_regressors(regressors, variance_regressors)
    is_simulated = horizon > 1 or bootstrap or compound
    count = count_paths(engine, horizon, tail, paths) if is_simulated else 0
    forecast = fit.forecast(horizon, seed=seed, regressors=regressors)
    day, held = current_day(forecast, weights)
    if not is_simulated:
        figures = risk_rows(day, held, tail, engine.distribution)[0, 1:]
        _compare_day_with_money(day, held, figures[1], units)
        return pd.Series(figures, FIGURES[1:], name="horizon_risk")
    in_logs, in_money = simulate_losses(
        engine, held[0], units, horizon, count, seed, bootstrap, regressors
    )
    losses = in_money if compound else in_logs
    variance = losses.var()
    if not (bootstrap or compound):
        variance = held[0] @ np.nan_to_num(forecast.forecaster.total_covariance()) @ held[0]
    figures = np.array([np.sqrt(variance), *sample_tail(losses, tail)])
    if not compound:
        compare_with_money(figures[1], sample_tail(in_money, tail)[0], units, _COMPOUND)
    return pd.Series(figures, FIGURES[1:], name="horizon_risk")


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
        own; and `delta_covar`, how much that exceeds the same with `institution` at its median.
        Both are positive losses.
    """
    check_tail(tail)
    timeline, engine = timeline_of(source), engine_of(source)
    sides, distribution = (system, institution), timeline.distribution
    pair = [_locate(engine, side) for side in sides]
    held = [
        timeline_weights(side if place is None else {side: 1.0}, timeline)
        for side, place in zip(sides, pair, strict=True)
    ]
    if np.array_equal(held[0], held[1]):  # type: ignore[arg-type]
        same = "the same portfolio" if pair[0] is None else system
        raise DataError(f"system and institution are both {same}. Name two different ones.")
    if None in pair and not isinstance(distribution, Elliptical):
        raise DataError(
            f"{engine.estimator.name} gives no CoVaR of a portfolio. Fit the portfolio's returns "
            "as one more asset, or use a model such as " + call("DCC") + "."
        )

    def spread(block: Moments) -> Array:
        """One side hedged by the other at equal volatility. Its size tests their correlation."""
        first, second = (block_weights(block, each) for each in held)
        joint = _pair_moments(block, first, second)
        ratio = np.sign(joint.correlations.mean()) * np.divide(*joint.volatility.T)
        return first - np.where(second == 0, 0.0, ratio[:, None] * second)

    def figures(block: Moments, _: Array) -> Array:
        asset, other = pair
        if asset is None or other is None:
            block = _pair_moments(block, *(block_weights(block, each) for each in held))
            asset, other = 0, 1
        distress, calm = (
            distribution.conditional_loss(block, asset, other, given, tail) for given in (tail, 0.5)
        )
        table = np.column_stack([distress - block.mean[:, asset], distress - calm])
        return np.where(np.isnan(block.volatility[:, other, None]), np.nan, table)

    check = pair_check(engine, *pair, "the spread between system and institution")
    values = collect(timeline, spread, figures, check)
    return pd.DataFrame(values, timeline.index, ["covar", "delta_covar"])


def check_tail(tail: Any) -> None:
    if not isinstance(tail, Real) or not 0 < float(tail) < 0.5:
        raise ValueError(
            option("tail") + f" must lie between 0 and 0.5: 0.01 gives the 99% VaR. Got {tail!r}."
        )


def risk_rows(
    block: Moments, weights: Array, tail: float, distribution: JointDistribution
) -> Array:
    """Mean, volatility, value at risk and expected shortfall."""
    mean = weighted_total(weights, block.mean)
    losses = [loss - mean for loss in distribution.tail_losses(block, weights, tail)]
    return np.column_stack([mean, block.portfolio_volatility(weights), *losses])


def _compare_day_with_money(day: Moments, weights: Array, loss: float, units: str) -> None:
    """Revalue the returns that are expected when the portfolio loses exactly `loss`."""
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

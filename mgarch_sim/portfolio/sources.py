"""What risk is measured on: each day of a fit, or each step of a forecast."""

from collections.abc import Callable
from typing import Any

import numpy as np

from mgarch_sim.common.arrays import Array
from mgarch_sim.common.errors import DataError, format_date, format_names
from mgarch_sim.engine.forecasting import Forecaster
from mgarch_sim.engine.interface import Engine
from mgarch_sim.engine.moments import Moments
from mgarch_sim.model.forecast import Forecast
from mgarch_sim.model.result import FitResult
from mgarch_sim.portfolio.misspecification import VolatilityCheck
from mgarch_sim.portfolio.weights import (
    Periods,
    block_weights,
    period_weights,
    read_weights,
    stopped_assets_message,
)

Source = FitResult | Forecast


def periods_of(source: Source) -> Periods:
    if not isinstance(source, FitResult | Forecast):
        raise TypeError(f"Pass a fitted model or its forecast; got a {type(source).__name__}.")
    return source.engine if isinstance(source, FitResult) else source.forecaster


def engine_of(source: Source) -> Engine:
    periods = periods_of(source)
    return periods if isinstance(periods, Engine) else periods.engine


def require_fit(source: Source, function: str) -> Engine:
    if not isinstance(source, FitResult):
        raise TypeError(f"{function} takes a fitted model; got a {type(source).__name__}.")
    return source.engine


def collect(
    periods: Periods,
    weights_of: Callable[[Moments], Array],
    measures: Callable[[Moments, Array], Array],
    check: VolatilityCheck | None,
) -> Array:
    """The `measures` of every period at its weights. `check` tests the portfolio volatility."""
    values, residuals = [], []
    for block in periods.moments():
        weights = weights_of(block)
        values.append(measures(block, weights))
        if check and isinstance(periods, Engine):
            residuals.append(check.residuals_in(block, weights))
        elif check and block.rows.start == 0:
            check.check_day(block, weights)
    if check and residuals:
        check.check_sample(np.concatenate(residuals))
    return np.concatenate(values)


def current_day(source: Source, weights: Any) -> tuple[Moments, Array]:
    """The last day of a fit or the first step of a forecast, and its row of checked weights."""
    periods, engine = periods_of(source), engine_of(source)
    if isinstance(periods, Forecaster):
        day = next(periods.moments())
        positions = block_weights(day, period_weights(weights, periods))
    else:
        day = next(engine.moments(len(engine.index) - 1))
        given = read_weights(weights, engine.assets, engine.index[-1:])
        positions = block_weights(day, None) if given is None else given
    if stopped := stopped_assets_message(positions, engine):
        raise DataError(stopped)
    if (absent := (positions[0] != 0) & np.isnan(day.volatility[0])).any():
        raise DataError(
            f"{format_names(engine.assets[absent])} has no return on "
            f"{format_date(engine.index[-1])}, the last day. Pass the model's forecast for the "
            "next one."
        )
    VolatilityCheck(engine).check_day(day, positions)
    return day, positions

"""What risk is measured on: each day of a fit, or each step of a forecast."""

from collections.abc import Callable
from typing import Any

import numpy as np

from mgarch_sim.common.arrays import Array
from mgarch_sim.common.errors import DataError, name_date, name_some
from mgarch_sim.engine.forecasting import Forecaster
from mgarch_sim.engine.interface import Engine
from mgarch_sim.engine.moments import Moments
from mgarch_sim.model.forecast import Forecast
from mgarch_sim.model.result import FitResult
from mgarch_sim.portfolio.misfit import VolatilityCheck
from mgarch_sim.portfolio.weights import (
    Timeline,
    block_weights,
    describe_stopped,
    read_weights,
    timeline_weights,
)

Source = FitResult | Forecast


def timeline_of(source: Source) -> Timeline:
    if not isinstance(source, FitResult | Forecast):
        raise TypeError(f"Pass a fitted model or its forecast; got a {type(source).__name__}.")
    return source.engine if isinstance(source, FitResult) else source.forecaster


def engine_of(source: Source) -> Engine:
    timeline = timeline_of(source)
    return timeline if isinstance(timeline, Engine) else timeline.engine


def require_fit(source: Source, function: str) -> Engine:
    if not isinstance(source, FitResult):
        raise TypeError(f"{function} takes a fitted model; got a {type(source).__name__}.")
    return source.engine


def collect(
    timeline: Timeline,
    weights_of: Callable[[Moments], Array],
    figures: Callable[[Moments, Array], Array],
    check: VolatilityCheck | None,
) -> Array:
    """The `figures` of every row at its weights. `check` tests the volatility at those weights."""
    values, residuals = [], []
    for block in timeline.moments():
        weights = weights_of(block)
        values.append(figures(block, weights))
        if check and isinstance(timeline, Engine):
            residuals.append(check.residuals_in(block, weights))
        elif check and block.rows.start == 0:
            check.check_day(block, weights)
    if check and residuals:
        check.check_sample(np.concatenate(residuals))
    return np.concatenate(values)


def current_day(source: Source, weights: Any) -> tuple[Moments, Array]:
    """The last day of a fit or the first step of a forecast, and its row of checked weights."""
    timeline, engine = timeline_of(source), engine_of(source)
    if isinstance(timeline, Forecaster):
        day = next(timeline.moments())
        held = block_weights(day, timeline_weights(weights, timeline))
    else:
        day = next(engine.moments(len(engine.index) - 1))
        given = read_weights(weights, engine.assets, engine.index[-1:])
        held = block_weights(day, None) if given is None else given
    if stopped := describe_stopped(held, engine):
        raise DataError(stopped)
    if (absent := (held[0] != 0) & np.isnan(day.volatility[0])).any():
        raise DataError(
            f"{name_some(engine.assets[absent])} has no return on {name_date(engine.index[-1])}, "
            "the last day. Pass the model's forecast for the next one."
        )
    VolatilityCheck(engine).check_day(day, held)
    return day, held

"""What risk is measured on: each day of a fit, or each step of a forecast."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from mgarch_sim.common.arrays import Array
from mgarch_sim.engine.interface import Engine
from mgarch_sim.engine.moments import Moments
from mgarch_sim.model.forecast import Forecast
from mgarch_sim.model.result import FitResult
from mgarch_sim.portfolio.weights import Timeline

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


def collect(timeline: Timeline, rows: Callable[[Moments], Array], columns: Any) -> pd.DataFrame:
    values = np.concatenate([rows(block) for block in timeline.moments()])
    return pd.DataFrame(values, timeline.index, columns)

"""The forecast that reports and commands show for a fit. It needs no future regressors."""

from typing import Any

import numpy as np
import pandas as pd

from mgarch_sim.common.errors import format_names
from mgarch_sim.engine.inputs import join_regressors
from mgarch_sim.margins.regressors import in_variance, plain_name
from mgarch_sim.model.forecast import Forecast
from mgarch_sim.model.result import FitResult
from mgarch_sim.report.overview import Overview


def overview_of(
    fit: FitResult, forecast: Forecast, groups: Any = None, band: pd.DataFrame | None = None
) -> Overview:
    """The fit's index and forecast, with those of `groups`, by default the model's own."""
    groups = getattr(fit.model, "groups", None) if groups is None else groups
    return Overview(
        fit.equicorrelation,
        fit.engine.assets,
        forecast.equicorrelation,
        forecast.level,
        groups=None if groups is None else fit.group_correlations(groups),
        group_forecast=None if groups is None else forecast.group_correlations(groups),
        band=band,
        stopped=int((~fit.engine.active).sum()),
    )


def assumed_regressors(fit: FitResult, horizon: int, variance_regressors: Any = None) -> Any:
    """Future regressors that give the right covariances, though not the right means.

    Mean regressors are set to zero. Variance regressors keep their last values, unless given.
    """
    fitted = fit.engine.inputs.regressors
    if fitted is None:
        return join_regressors(None, variance_regressors)
    is_variance = np.array([in_variance(label) for label in fitted])
    future = np.tile(fitted.to_numpy()[-1] * is_variance, (horizon, 1))
    if variance_regressors is None:
        return future
    means = None if is_variance.all() else future[:, ~is_variance]
    return join_regressors(means, variance_regressors)


def assumptions(fit: FitResult) -> list[str]:
    """A note if the forecast holds regressors of the variance at their last values."""
    fitted = fit.engine.inputs.regressors
    held = [] if fitted is None else [plain_name(label) for label in fitted if in_variance(label)]
    return [f"The forecast holds {format_names(held)} at the last day's value."] if held else []

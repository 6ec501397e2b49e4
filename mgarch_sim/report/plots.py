"""Plots of fitted models. Each draws on `ax`, or on new axes, and returns the axes.

Asset names are drawn as plain text, never as mathtext.
"""

from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING

import pandas as pd

from mgarch_sim.common.errors import format_date
from mgarch_sim.margins.collection import locate_asset
from mgarch_sim.model.forecast import Forecast
from mgarch_sim.model.result import FitResult
from mgarch_sim.plotting import canvas, heat_maps, series
from mgarch_sim.plotting.descriptive import connectedness, describe, net_pairwise
from mgarch_sim.plotting.groups import group_panels, groups
from mgarch_sim.report.figures import labelled_volatility

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from mgarch_sim.evaluation.ranking import BacktestResult

__all__ = [
    "connectedness",
    "correlation",
    "describe",
    "forecast",
    "group_panels",
    "groups",
    "heat_map",
    "index",
    "net_pairwise",
    "overlay",
    "scores",
    "volatility",
]


def index(fit: FitResult, ax: "Axes | None" = None) -> "Axes":
    """The equicorrelation index."""
    return series.index(fit.equicorrelation, fit.engine.assets, fit.model.name, ax)


def forecast(forecast: Forecast, ax: "Axes | None" = None, *, history: int = 250) -> "Axes":
    """The last `history` days of the index, and its forecast with the band.

    Future steps are placed at the sample's recent average spacing.
    """
    engine = forecast.forecaster.engine
    past = pd.Series(engine.equicorrelation, engine.index)
    return series.forecast(
        past, forecast.equicorrelation, forecast.level, engine.assets, ax, history
    )


def correlation(
    fit: FitResult, first: Hashable, second: Hashable, ax: "Axes | None" = None
) -> "Axes":
    """The conditional correlation of two assets."""
    return series.index(fit.correlation(first, second), (first, second), fit.model.name, ax)


def volatility(
    fit: FitResult,
    ax: "Axes | None" = None,
    *,
    assets: Sequence[Hashable] | None = None,
    annualize: bool = False,
) -> "Axes":
    """Conditional volatilities: a line per asset or, past ten assets, their median and range.

    `annualize` multiplies them by the square root of the rows in a year, if the rows have dates.
    """
    table, title, ylabel = labelled_volatility(fit, annualize)
    if assets is None:
        paths, middle = series.lines_and_range(table)
    else:
        chosen = table.iloc[:, [locate_asset(table.columns, asset) for asset in assets]]
        paths, middle = dict(chosen.items()), None
    ax = series.lines(paths, ax, title, ylabel, width=0.7)
    if middle is not None:
        series.band(ax, canvas.positions(ax, table.index), middle, "Middle 80%")
    return ax


def heat_map(matrix: FitResult | pd.DataFrame, ax: "Axes | None" = None) -> "Axes":
    """A correlation matrix, such as ``fit.correlation_matrix(date)``; a fit gives its last."""
    if not isinstance(matrix, FitResult):
        return heat_maps.correlations(matrix, ax, "Correlation")
    title = f"Conditional correlation on {format_date(matrix.engine.index[-1])}"
    return heat_maps.correlations(matrix.correlation_matrix(), ax, title)


def overlay(
    fits: Sequence[FitResult] | Mapping[str, FitResult], ax: "Axes | None" = None
) -> "Axes":
    """Several models' indices together, as in Figure 8 of Archakov's paper."""
    named = fits.items() if isinstance(fits, Mapping) else ((fit.model.name, fit) for fit in fits)
    for name, fit in named:
        ax = series.index(fit.equicorrelation, fit.engine.assets, name, ax)
    return canvas.legend(canvas.axes(ax))


def scores(
    result: "BacktestResult", ax: "Axes | None" = None, *, baseline: str | None = None
) -> "Axes":
    """Cumulative log scores, less those of `baseline`, by default the first model."""
    return series.cumulative_scores(result.log_scores, ax, baseline)

"""Plots of fitted models. Each draws on `ax`, or on new axes, and returns the axes.

Asset names are drawn as plain text, never as mathtext.
"""

from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING

import pandas as pd

from mgarch_sim.common.drawing import draw
from mgarch_sim.common.errors import name_date
from mgarch_sim.evaluation.ranking import BacktestResult
from mgarch_sim.margins.collection import locate_asset
from mgarch_sim.model.forecast import Forecast
from mgarch_sim.model.result import FitResult
from mgarch_sim.plotting import canvas, heat_maps, series
from mgarch_sim.plotting.descriptive import connectedness, describe

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = [
    "connectedness",
    "correlation",
    "describe",
    "forecast",
    "groups",
    "heat_map",
    "index",
    "overlay",
    "scores",
    "volatility",
]

_MOST_PAIRS_OF_GROUPS = 6


def index(fit: FitResult, ax: "Axes | None" = None) -> "Axes":
    """The equicorrelation index."""
    return series.index(fit.equicorrelation, fit.engine.assets, fit.model.name, ax)


def forecast(forecast: Forecast, ax: "Axes | None" = None, *, history: int = 250) -> "Axes":
    """The last `history` days of the index, and its forecast fan.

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
    fit: FitResult, ax: "Axes | None" = None, *, assets: Sequence[Hashable] | None = None
) -> "Axes":
    """Conditional volatilities: a line per asset or, past ten assets, their median and range."""
    table, labels = fit.conditional_volatility, ("Conditional volatility", "Per period")
    if assets is not None:
        table = table.iloc[:, [locate_asset(table.columns, asset) for asset in assets]]
    if assets is not None or table.shape[1] <= series.MOST_LINES:
        return series.lines(dict(table.items()), ax, *labels, width=0.7)
    return series.median_and_range(table, ax, *labels)


def groups(table: pd.DataFrame, ax: "Axes | None" = None) -> "Axes":
    """The table of `group_correlations`: solid lines within groups, and dashed ones between.

    Past four groups, one line shows the mean between all of them.
    """
    if getattr(getattr(table, "columns", None), "nlevels", 1) != 2:
        raise TypeError("This plots the table that fit.group_correlations gives. Pass that table.")
    within = {f"Within {one}": path for (one, two), path in table.items() if one == two}
    apart = table.loc[:, [one != two for one, two in table]]
    between = {f"{one} with {two}": path for (one, two), path in apart.items()}
    if len(between) > _MOST_PAIRS_OF_GROUPS:
        between = {f"Mean of {len(between)} pairs of groups": apart.mean(axis=1)}
    ax = series.lines(
        within | between, ax, "Mean correlation within and between groups", "Correlation"
    )
    lines = ax.lines[-len(within) - len(between) :]
    for number, line in enumerate(lines):
        # The colours start again after ten lines.
        line.set(linewidth=0.8, linestyle=":" if number >= series.MOST_LINES else "-")
    for line in lines[len(within) :]:
        line.set(linestyle="--", color="black" if len(between) == 1 else line.get_color())
    legend = ax.legend(fontsize=9, frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    for text in legend.get_texts():
        text.set_parse_math(False)
    return ax


def heat_map(matrix: FitResult | pd.DataFrame, ax: "Axes | None" = None) -> "Axes":
    """A correlation matrix, such as ``fit.correlation_matrix(date)``; a fit gives its last."""
    if not isinstance(matrix, FitResult):
        return heat_maps.correlations(matrix, ax, "Correlation")
    title = f"Conditional correlation on {name_date(matrix.engine.index[-1])}"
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
    result: BacktestResult, ax: "Axes | None" = None, *, baseline: str | None = None
) -> "Axes":
    """Cumulative log scores, less those of `baseline`, by default the first model."""
    return series.cumulative_scores(result.log_scores, ax, baseline)


draw.register(FitResult, index)
draw.register(Forecast, forecast)
draw.register(BacktestResult, scores)

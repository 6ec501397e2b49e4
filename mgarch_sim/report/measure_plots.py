"""Plots of the similarity and local estimates. Each can be drawn over a fitted path."""

from typing import TYPE_CHECKING, Any

import pandas as pd

from mgarch_sim.common.drawing import draw
from mgarch_sim.measures.local.regression import CorrelationRegression
from mgarch_sim.measures.local.smoothing import SmoothedCorrelation
from mgarch_sim.measures.robust_similarity.estimator import RollingSimilarity
from mgarch_sim.measures.robust_similarity.intraday import DailySimilarity
from mgarch_sim.report import canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BAND_STYLES = ("--", ":", "-.")
_BOX_DAYS = 0.6


def plot_rolling_similarity(result: RollingSimilarity, ax: "Axes | None" = None) -> "Axes":
    """Draw the rolling estimate inside its shaded interval."""
    ax = canvas.prepare(ax, "Rolling similarity", result.names)
    label = f"Similarity, {result.window} rows, with {_percent(result.level)} interval"
    _shaded_path(ax, result.path, label)
    return canvas.legend(ax)


def plot_smoothed_correlation(result: SmoothedCorrelation, ax: "Axes | None" = None) -> "Axes":
    """Draw the moving estimate, and the bands that a constant correlation would stay within."""
    ax = canvas.prepare(ax, "Local correlation", result.names)
    x = canvas.positions(ax, result.path.index)
    label = f"Local correlation, {result.window} rows"
    path = result.path["correlation"].to_numpy()
    ax.plot(x, path, color=canvas.free_colour(ax), linewidth=1, label=label)
    for position, (level, band) in enumerate(result.bands.iterrows()):
        style: dict[str, Any] = {"linestyle": _BAND_STYLES[position % len(_BAND_STYLES)]}
        style |= {"color": "0.3", "linewidth": 1}
        ax.plot(x[[0, -1]], [band["lower"]] * 2, label=f"{_percent(level)} constancy band", **style)
        ax.plot(x[[0, -1]], [band["upper"]] * 2, **style)
    return canvas.legend(ax)


def plot_correlation_regression(result: CorrelationRegression, ax: "Axes | None" = None) -> "Axes":
    """Draw the fitted correlation inside its shaded 95% interval."""
    ax = canvas.prepare(ax, "Correlation fitted to covariates", result.names)
    _shaded_path(ax, result.band(level=0.95), "Regression, with 95% interval")
    return canvas.legend(ax)


def plot_daily_similarity(result: DailySimilarity, ax: "Axes | None" = None) -> "Axes":
    """Draw each day's intervals as a box and whiskers, with the realized and Kendall estimates."""
    ax = canvas.prepare(ax, f"Daily correlation from returns every {result.every}", result.names)
    days = {name: column.to_numpy() for name, column in result.days.items()}
    x = canvas.positions(ax, result.days.index)
    whiskers = f"Similarity, {_percent(result.level)} interval"
    ax.vlines(x, days["lower"], days["upper"], color="0.3", linewidth=1, label=whiskers)
    boxes = ax.bar(
        x,
        days["inner_upper"] - days["inner_lower"],
        width=_BOX_DAYS,
        bottom=days["inner_lower"],
        facecolor="0.88",
        edgecolor="0.3",
        linewidth=0.6,
        zorder=2,
        label=f"Similarity, {_percent(result.inner_level)} interval",
    )
    for box in boxes:
        # Bars otherwise pin the axis to the lowest box, and cut off its whisker.
        box.sticky_edges.y.clear()
    ax.plot(x, days["correlation"], "_", color="black", markersize=6, label="Similarity")
    ax.plot(x, days["realized"], "o", color="tab:red", markersize=3.5, label="Realized")
    ax.plot(x, days["kendall"], "s", color="tab:blue", markersize=3.5, label="Kendall")
    ax.margins(y=0.18)
    return canvas.legend(ax, columns=3)


def _shaded_path(ax: "Axes", path: pd.DataFrame, label: str) -> None:
    x, colour = canvas.positions(ax, path.index), canvas.free_colour(ax)
    ax.plot(x, path["correlation"].to_numpy(), color=colour, linewidth=1, label=label)
    lower, upper = path["lower"].to_numpy(), path["upper"].to_numpy()
    ax.fill_between(x, lower, upper, color=colour, alpha=0.2, linewidth=0)


def _percent(level: float) -> str:
    return f"{100 * level:g}%"


draw.register(RollingSimilarity, plot_rolling_similarity)
draw.register(SmoothedCorrelation, plot_smoothed_correlation)
draw.register(CorrelationRegression, plot_correlation_regression)
draw.register(DailySimilarity, plot_daily_similarity)

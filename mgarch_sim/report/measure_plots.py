"""Plots of the similarity and local estimates. Each can be drawn over a fitted path."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mgarch_sim.common.drawing import draw
from mgarch_sim.measures.intraday import DailySimilarity
from mgarch_sim.measures.regression import CorrelationRegression
from mgarch_sim.measures.similarity_estimator import RollingSimilarity
from mgarch_sim.measures.smoothing import SmoothedCorrelation

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BAND_STYLES = ("--", ":", "-.")
_BOX_DAYS = 0.6


def plot_rolling_similarity(result: RollingSimilarity, ax: "Axes | None" = None) -> "Axes":
    """Draw the rolling estimate inside its shaded interval."""
    ax = _prepare(ax, "Rolling similarity", result.names)
    label = f"Similarity, {result.window} rows, with {_percent(result.level)} interval"
    _shaded_path(ax, result.path, label)
    return _finish(ax)


def plot_smoothed_correlation(result: SmoothedCorrelation, ax: "Axes | None" = None) -> "Axes":
    """Draw the moving estimate, and the bands that a constant correlation would stay within."""
    ax = _prepare(ax, "Local correlation", result.names)
    x = _positions(ax, result.path.index)
    label = f"Local correlation, {result.window} rows"
    path = result.path["correlation"].to_numpy()
    ax.plot(x, path, color=_free_colour(ax), linewidth=1, label=label)
    for position, (level, band) in enumerate(result.bands.iterrows()):
        style: dict[str, Any] = {"linestyle": _BAND_STYLES[position % len(_BAND_STYLES)]}
        style |= {"color": "0.3", "linewidth": 1}
        ax.plot(x[[0, -1]], [band["lower"]] * 2, label=f"{_percent(level)} constancy band", **style)
        ax.plot(x[[0, -1]], [band["upper"]] * 2, **style)
    return _finish(ax)


def plot_correlation_regression(result: CorrelationRegression, ax: "Axes | None" = None) -> "Axes":
    """Draw the fitted correlation inside its shaded 95% interval."""
    ax = _prepare(ax, "Correlation fitted to covariates", result.names)
    _shaded_path(ax, result.band(level=0.95), "Regression, with 95% interval")
    return _finish(ax)


def plot_daily_similarity(result: DailySimilarity, ax: "Axes | None" = None) -> "Axes":
    """Draw each day's intervals as a box and whiskers, with the realized and Kendall estimates."""
    ax = _prepare(ax, f"Daily correlation from returns every {result.every}", result.names)
    days = {name: column.to_numpy() for name, column in result.days.items()}
    x = _positions(ax, result.days.index)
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
    return _finish(ax, columns=3)


def _prepare(ax: "Axes | None", title: str, names: tuple[Any, ...]) -> "Axes":
    """New or empty axes get a title and a label; axes already in use keep theirs."""
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=(9, 4), layout="constrained")[1]
    if not ax.has_data():
        who = " and ".join(map(str, names)) if len(names) == 2 else f"{len(names)} assets"
        if not ax.get_title():
            ax.set_title(f"{title}: {who}", parse_math=False)
        ax.set_ylabel(ax.get_ylabel() or "Correlation")
        ax.grid(alpha=0.3)
        ax.set_axisbelow(True)
    return ax


def _positions(ax: "Axes", index: pd.Index) -> Any:
    """Where the row labels fall on the horizontal axis."""
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if not isinstance(index, pd.DatetimeIndex):
        return index.to_numpy()
    if not ax.xaxis.have_units():
        from matplotlib import dates

        ax.xaxis_date(index.tz)
        locator = dates.AutoDateLocator(tz=index.tz)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, tz=index.tz))
    # If pandas drew here first, the axis counts dates in units of its own.
    return np.asarray(ax.xaxis.convert_units(index), dtype=float)


def _shaded_path(ax: "Axes", path: pd.DataFrame, label: str) -> None:
    x, colour = _positions(ax, path.index), _free_colour(ax)
    ax.plot(x, path["correlation"].to_numpy(), color=colour, linewidth=1, label=label)
    lower, upper = path["lower"].to_numpy(), path["upper"].to_numpy()
    ax.fill_between(x, lower, upper, color=colour, alpha=0.2, linewidth=0)


def _free_colour(ax: "Axes") -> str:
    """A colour that no line on the axes has; one given by name does not advance the cycle."""
    from matplotlib.colors import to_hex

    taken = {to_hex(line.get_color()) for line in ax.lines}
    return next((f"C{i}" for i in range(10) if to_hex(f"C{i}") not in taken), "black")


def _finish(ax: "Axes", columns: int = 1) -> "Axes":
    for text in ax.legend(fontsize="small", ncols=columns).get_texts():
        text.set_parse_math(False)
    return ax


def _percent(level: float) -> str:
    return f"{100 * level:g}%"


draw.register(RollingSimilarity, plot_rolling_similarity)
draw.register(SmoothedCorrelation, plot_smoothed_correlation)
draw.register(CorrelationRegression, plot_correlation_regression)
draw.register(DailySimilarity, plot_daily_similarity)

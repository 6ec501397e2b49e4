"""Plots of model-free estimates of correlation. Each can be drawn over a fitted path."""

from typing import TYPE_CHECKING, Any

import pandas as pd

from mgarch_sim.plotting import canvas, series

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BAND_STYLES = ("--", ":", "-.")
_BOX_DAYS = 0.6


def line(ax: "Axes", path: pd.Series, label: str) -> "Axes":
    """Draw an estimate by date, in a colour that the axes do not have yet."""
    x, colour = canvas.positions(ax, path.index), canvas.free_colour(ax)
    ax.plot(x, path.to_numpy(), color=colour, linewidth=1, label=label)
    return canvas.legend(ax)


def with_interval(ax: "Axes", path: pd.DataFrame, label: str, level: float) -> "Axes":
    """Draw the `correlation` of `path`, shaded from its `lower` to its `upper` limit."""
    line(ax, path["correlation"], f"{label}, with {_percent(level)} interval")
    return series.band(ax, canvas.positions(ax, path.index), path, label="")


def with_constancy_bands(ax: "Axes", path: pd.Series, label: str, bands: pd.DataFrame) -> "Axes":
    """Draw a moving estimate, and the bands that a constant correlation would stay within."""
    line(ax, path, label)
    x = canvas.positions(ax, path.index)
    for position, (level, band) in enumerate(bands.iterrows()):
        style: dict[str, Any] = {"linestyle": _BAND_STYLES[position % len(_BAND_STYLES)]}
        style |= {"color": "0.3", "linewidth": 1}
        ax.plot(x[[0, -1]], [band["lower"]] * 2, label=f"{_percent(level)} constancy band", **style)
        ax.plot(x[[0, -1]], [band["upper"]] * 2, **style)
    return canvas.legend(ax)


def daily_boxes(ax: "Axes", table: pd.DataFrame, level: float, inner_level: float) -> "Axes":
    """Draw each day's intervals as a box and whiskers, with the realized and Kendall estimates."""
    days = {name: column.to_numpy() for name, column in table.items()}
    x = canvas.positions(ax, table.index)
    whiskers = f"Similarity, {_percent(level)} interval"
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
        label=f"Similarity, {_percent(inner_level)} interval",
    )
    for box in boxes:
        # Bars otherwise pin the axis to the lowest box, and cut off its whisker.
        box.sticky_edges.y.clear()
    ax.plot(x, days["correlation"], "_", color="black", markersize=6, label="Similarity")
    ax.plot(x, days["realized"], "o", color="tab:red", markersize=3.5, label="Realized")
    ax.plot(x, days["kendall"], "s", color="tab:blue", markersize=3.5, label="Kendall")
    ax.margins(y=0.18)
    return canvas.legend(ax, columns=3)


def _percent(level: float) -> str:
    return f"{100 * level:g}%"

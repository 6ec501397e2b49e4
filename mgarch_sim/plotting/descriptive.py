"""Plots of the descriptive statistics and of connectedness."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mgarch_sim.plotting import canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MAX_ANNOTATED, _MAX_TICK_LABELS = 12, 40


def describe(table: pd.DataFrame, ax: "Axes | None" = None) -> "Axes":
    """Each asset's skew and excess kurtosis, from `describe`, marked by its ARCH-LM test."""
    if not {"skew", "excess_kurtosis", "arch_lm_pvalue"} <= set(getattr(table, "columns", ())):
        raise TypeError("This plots the table that describe(returns) gives. Pass that table.")
    ax = canvas.axes(ax, (7, 5))
    pvalues = table["arch_lm_pvalue"]
    groups = (
        ("ARCH at the 5% level", pvalues < 0.05, "o"),
        ("No ARCH found", pvalues >= 0.05, "s"),
        ("Not tested", pvalues.isna(), "^"),
    )
    for number, (label, chosen, marker) in enumerate(groups):
        points = table.loc[chosen, ["skew", "excess_kurtosis"]].dropna().to_numpy()
        if len(points):
            ax.plot(*points.T, marker, color=f"C{number}", markersize=5, alpha=0.7, label=label)
    ax.plot(0, 0, "+", color="black", markersize=10, label="Normal")
    ax.set_yscale("symlog", linthresh=1, linscale=0.5, subs=range(2, 10))
    ax.yaxis.set_major_formatter("{x:g}")
    ax.margins(0.1)
    ax.set(title="Departures from normality", xlabel="Skew", ylabel="Excess kurtosis")
    ax.grid(alpha=0.3)
    _label_points(ax, table.dropna(subset="skew").sort_values("excess_kurtosis", ascending=False))
    return canvas.legend(ax)


def connectedness(result: Any, ax: "Axes | None" = None) -> "Axes":
    """The table as a heat map or, if it was estimated over a window, the total by date."""
    if not isinstance(result.total, pd.Series):
        count, label = len(result.net), "Percent of the receiver's variance"
        ax = _heat_map(ax, result.table.iloc[:count, :count], label, cmap="Blues", vmin=0)
        title = f"Connectedness: {result.total:.1f}% in total"
        ax.set(title=title, xlabel="Sender", ylabel="Receiver")
        return ax
    ax = canvas.axes(ax)
    x = canvas.positions(ax, result.total.index)
    ax.plot(x, result.total.to_numpy(), linewidth=1, label=f"Window of {result.window} rows")
    ax.set(title="Total connectedness", ylabel="Percent of variance from others")
    ax.grid(alpha=0.3)
    return canvas.legend(ax)


def net_pairwise(result: Any, ax: "Axes | None" = None) -> "Axes":
    """Net pairwise connectedness, from the largest net sender to the largest net receiver."""
    order = np.argsort(-result.net_pairwise.sum(axis=1).to_numpy(), kind="stable")
    table = result.net_pairwise.iloc[order, order].mask(np.eye(len(order), dtype=bool))
    largest, label = table.max(axis=None), "Sent less received, in percentage points"
    ax = _heat_map(ax, table, label, cmap="RdBu_r", vmin=-largest, vmax=largest)
    ax.set(title="Net pairwise connectedness", xlabel="To", ylabel="From")
    return ax


def _label_points(ax: "Axes", table: pd.DataFrame) -> None:
    """Label the points in order, skipping any label that would overlap an earlier one."""
    ax.autoscale_view()
    points = table[["skew", "excess_kurtosis"]].to_numpy()
    places = (ax.transData - ax.transAxes).transform(points)
    taken = np.empty((0, 2))
    for name, point, place in zip(table.index, points, places, strict=True):
        if len(taken) < _MAX_ANNOTATED and not (abs(taken - place) < (0.08, 0.03)).all(1).any():
            taken = np.vstack([taken, place])
            ax.annotate(
                str(name), point, (4, 3), textcoords="offset points", fontsize=8, parse_math=False
            )


def _heat_map(ax: "Axes | None", table: pd.DataFrame, label: str, **colours: Any) -> "Axes":
    """Draw a heat map. The diagonal is grey, since it would dominate the colour scale."""
    ax, values, count = canvas.axes(ax, (7, 6)), table.to_numpy(), len(table)
    others = np.ma.masked_array(values, np.eye(count, dtype=bool))
    image = ax.imshow(others, **colours)
    ax.set_facecolor("0.88")
    ax.figure.colorbar(image, ax=ax, shrink=0.8, label=label)
    names = [canvas.short_name(name, 24) for name in table.index] * (count <= _MAX_TICK_LABELS)
    style: dict[str, Any] = {"fontsize": 9 if count <= _MAX_ANNOTATED else 7, "parse_math": False}
    ax.set_xticks(range(len(names)), names, rotation=90 if count > 4 else 0, **style)
    ax.set_yticks(range(len(names)), names, **style)
    for row, column in np.argwhere(~np.isnan(values)) if count <= _MAX_ANNOTATED else ():
        value = values[row, column]
        colour = "white" if row != column and abs(value) > 0.6 * others.max() else "black"
        ax.text(column, row, f"{value:.1f}", ha="center", va="center", color=colour, size=8)
    return ax

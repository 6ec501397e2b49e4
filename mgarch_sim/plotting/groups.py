"""Plots of the table that `group_correlations` gives: dates by pairs of groups."""

import math
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from mgarch_sim.plotting import canvas, series

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MAX_PAIRS, _MAX_PANELS = 6, 32


def groups(table: pd.DataFrame, ax: "Axes | None" = None) -> "Axes":
    """The table of `group_correlations`: solid lines within groups, and dashed ones between.

    Past four groups, one line shows the mean between all of them.
    """
    _check(table)
    within = {f"Within {one}": path for (one, two), path in table.items() if one == two}
    apart = table.loc[:, [one != two for one, two in table]]
    between = {f"{one} with {two}": path for (one, two), path in apart.items()}
    if len(between) > _MAX_PAIRS:
        between = {f"Mean of {len(between)} pairs of groups": apart.mean(axis=1)}
    title = "Mean correlation within and between groups"
    ax = series.lines(within | between, ax, title, "Correlation", width=0.8)
    lines = ax.lines[-len(within) - len(between) :]
    # The colours start again after ten lines.
    for line in lines[series.MAX_LINES : len(within)]:
        line.set(linestyle=":")
    for line in lines[len(within) :]:
        line.set(linestyle="--", color="black" if len(between) == 1 else line.get_color())
    return canvas.legend(ax, 1, frameon=False, loc="upper left", bbox_to_anchor=(1, 1))


def group_panels(table: pd.DataFrame, ax: "Axes | None" = None) -> "Axes":
    """The table of `group_correlations` as a small chart for each group, all on one scale.

    Each shows the correlation within the group, and its mean correlation with the other groups.
    The charts are the `child_axes` of the axes returned. At most 32 groups are drawn.
    """
    _check(table)
    names = _names(table)
    rows, columns = _grid(len(names))
    ax = canvas.axes(ax, panels_size(table))
    ax.set_axis_off()
    for number, name in enumerate(names[:_MAX_PANELS]):
        row, column = divmod(number, columns)
        box = (column / columns, 1 - (row + 0.85) / rows, 0.95 / columns, 0.7 / rows)
        panel = ax.inset_axes(box, sharey=ax.child_axes[0] if number else None)
        x = canvas.positions(panel, table.index, most_ticks=5)
        others = table.loc[:, [(one == name) != (two == name) for one, two in table]]
        panel.plot(x, others.mean(axis=1).to_numpy(), color="0.65", linewidth=0.6)
        if (name, name) in list(table):
            panel.plot(x, table.iloc[:, list(table).index((name, name))], color="C0", linewidth=0.7)
        panel.set_title(canvas.short_name(name, 26), fontsize=9, y=1, pad=3, parse_math=False)
        panel.tick_params(labelsize=7, labelleft=column == 0)
        panel.xaxis.get_offset_text().set_fontsize(7)
        panel.margins(x=0.01)
        panel.grid(alpha=0.3)
    shown = f", first {_MAX_PANELS} of {len(names)}" if len(names) > _MAX_PANELS else ""
    ax.set_title(f"Correlation within each group (blue) and with the others (grey){shown}")
    return ax


def panels_size(table: pd.DataFrame) -> tuple[float, float]:
    """The size in inches that suits `group_panels`."""
    return 9, 0.5 + 1.9 * _grid(len(_names(table)))[0]


def last_matrix(table: pd.DataFrame) -> pd.DataFrame:
    """The last row of the table of `group_correlations`, as a matrix of groups by groups."""
    names = _names(table)
    values = np.full((len(names), len(names)), np.nan)
    for (one, two), value in table.iloc[-1].items():
        first, second = names.index(one), names.index(two)
        values[first, second] = values[second, first] = value
    return pd.DataFrame(values, names, names)


def _check(table: pd.DataFrame) -> None:
    if getattr(getattr(table, "columns", None), "nlevels", 1) != 2:
        raise TypeError("This plots the table that fit.group_correlations gives. Pass that table.")


def _names(table: pd.DataFrame) -> list[object]:
    return list(dict.fromkeys(name for pair in table for name in pair))


def _grid(count: int) -> tuple[int, int]:
    rows = math.ceil(min(count, _MAX_PANELS) / 4)
    return rows, math.ceil(min(count, _MAX_PANELS) / rows)

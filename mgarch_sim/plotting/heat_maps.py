"""A labelled square matrix as a heat map."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mgarch_sim.plotting import canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MAX_ANNOTATED, _MAX_LABELS = 12, 40


def correlations(matrix: pd.DataFrame, ax: "Axes | None", title: str) -> "Axes":
    """Negative correlations are blue and positive ones red."""
    ax, values, size = canvas.axes(ax, (6.5, 5.5)), matrix.to_numpy(), len(matrix)
    image = ax.imshow(values, cmap="RdBu_r", vmin=-1, vmax=1)
    ax.figure.colorbar(image, ax=ax, shrink=0.8)
    ticks = np.unique(np.linspace(0, size - 1, min(size, _MAX_LABELS)).astype(int))
    names = [canvas.short_name(name, 24) for name in matrix.index[ticks]]
    style: dict[str, Any] = {"parse_math": False, "fontsize": 9 if size <= 20 else 6}
    ax.set_xticks(ticks, names, rotation=90, **style)
    ax.set_yticks(ticks, names, **style)
    if size <= _MAX_ANNOTATED:
        for row, column in np.argwhere(~np.isnan(values)):
            value = values[row, column]
            colour = "white" if abs(value) > 0.6 else "black"
            ax.text(column, row, f"{value:.2f}", ha="center", va="center", color=colour, fontsize=8)
    ax.set_title(title, y=1, parse_math=False)
    return ax

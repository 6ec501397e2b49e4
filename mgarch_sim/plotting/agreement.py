"""The diagnostic plots of agreement: case deletion, QQ, and the weights of a fit."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mgarch_sim.common.errors import format_date
from mgarch_sim.plotting import canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LABELLED_POINTS = 3


def case_deletion(
    estimates: pd.Series, estimate: float, ax: "Axes | None", subject: str, ylabel: str
) -> "Axes":
    """Draw the coefficient without each row, and name the rows that move it most."""
    ax = canvas.axes(ax, (8, 4.5))
    labels, without = estimates.index, estimates.to_numpy()
    if isinstance(labels, pd.PeriodIndex):
        positions = labels.to_timestamp()
    elif isinstance(labels, pd.DatetimeIndex) or pd.api.types.is_integer_dtype(labels):
        positions = labels
    else:
        positions = pd.RangeIndex(len(labels))
    ax.axhline(estimate, color="0.4", linewidth=0.8, linestyle="--", label="All rows")
    ax.plot(positions, without, ".", markersize=5, label="Without this row")
    for row in np.argsort(-np.abs(without - estimate))[:_LABELLED_POINTS]:
        offset = (-12 if row > len(labels) / 2 else 60, 0)
        _label_point(ax, labels[row], (positions[row], without[row]), offset, "offset points")
    ax.margins(y=0.1)
    return _finish(ax, f"Case deletion: {subject}", "Row left out", ylabel)


def qq(table: pd.DataFrame, level: float, ax: "Axes | None", subject: str) -> "Axes":
    """Draw the transformed distances against their expected values, within the envelope."""
    ax = canvas.axes(ax, (5.5, 4.5))
    expected, observed, lower, upper = (
        table[name].to_numpy() for name in ("expected", "observed", "lower", "upper")
    )
    envelope = f"{100 * level:g}% envelope"
    ax.fill_between(expected, lower, upper, color="0.88", linewidth=0, label=envelope)
    ax.plot(expected, expected, color="0.4", linewidth=0.8)
    ax.plot(expected, observed, ".", markersize=5, label="Rows")
    for rank in range(1, _LABELLED_POINTS + 1):
        if observed[-rank] > upper[-rank]:
            point = expected[-rank], observed[-rank]
            _label_point(ax, table.index[-rank], point, (0.65, 1.02 - 0.06 * rank), "axes fraction")
    xlabel = "Expected under the fitted distribution"
    return _finish(ax, f"QQ plot: {subject}", xlabel, "Transformed distance")


def weights(rows: pd.DataFrame, ax: "Axes | None", subject: str) -> "Axes":
    """Draw each row's weight in the fit against its distance from the centre."""
    ax = canvas.axes(ax, (5.5, 4.5))
    ax.plot(rows["distance"].to_numpy(), rows["weight"].to_numpy(), ".", label="Rows")
    ax.set_yscale("log")
    return _finish(ax, f"Weights: {subject}", "Mahalanobis distance", "Weight")


def _label_point(
    ax: "Axes", label: Any, point: tuple[Any, float], end: tuple[float, float], units: str
) -> None:
    """Write a row's label so that it ends at `end`, and join it to its point."""
    ax.annotate(
        format_date(label),
        point,
        xytext=end,
        textcoords=units,
        arrowprops={"arrowstyle": "-", "color": "0.6", "linewidth": 0.6},
        horizontalalignment="right",
        verticalalignment="center",
        fontsize="small",
        parse_math=False,
    )


def _finish(ax: "Axes", title: str, xlabel: str, ylabel: str) -> "Axes":
    ax.set(xlabel=xlabel, ylabel=ylabel)
    ax.set_title(title, parse_math=False)
    ax.grid(alpha=0.3)
    return canvas.legend(ax)

"""The diagnostic plots of agreement: case deletion, QQ, and the weights of a fit."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mgarch_sim.common.drawing import draw
from mgarch_sim.common.errors import name_date
from mgarch_sim.measures.concordance.diagnostics import AgreementInfluence, AgreementQQ
from mgarch_sim.measures.concordance.fitting import AgreementFit
from mgarch_sim.report import canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ROWS_NAMED = 3
_COEFFICIENTS = {"lin": "Lin's coefficient", "l1": "L1 coefficient"}


def plot_agreement_influence(result: AgreementInfluence, ax: "Axes | None" = None) -> "Axes":
    """Draw the coefficient without each row, and name the rows that move it most."""
    ax = canvas.axes(ax, (8, 4.5))
    labels, without = result.table.index, result.table["without"].to_numpy()
    if isinstance(labels, pd.PeriodIndex):
        places = labels.to_timestamp()
    elif isinstance(labels, pd.DatetimeIndex) or pd.api.types.is_integer_dtype(labels):
        places = labels
    else:
        places = pd.RangeIndex(len(labels))
    ax.axhline(result.estimate, color="0.4", linewidth=0.8, linestyle="--", label="All rows")
    ax.plot(places, without, ".", markersize=5, label="Without this row")
    for row in np.argsort(-np.abs(without - result.estimate))[:_ROWS_NAMED]:
        offset = (-12 if row > len(labels) / 2 else 60, 0)
        _name_point(ax, labels[row], (places[row], without[row]), offset, "offset points")
    ax.margins(y=0.1)
    ax.set_xlabel("Row left out")
    ax.set_ylabel(_COEFFICIENTS[result.coefficient])
    return _finish(ax, f"Case deletion: {_pair(result.names)} ({result.dist})")


def plot_agreement_qq(result: AgreementQQ, ax: "Axes | None" = None) -> "Axes":
    """Draw the transformed distances against their expected values, within the envelope."""
    ax = canvas.axes(ax, (5.5, 4.5))
    expected, observed, lower, upper = (
        result.table[name].to_numpy() for name in ("expected", "observed", "lower", "upper")
    )
    envelope = f"{100 * result.level:g}% envelope"
    ax.fill_between(expected, lower, upper, color="0.88", linewidth=0, label=envelope)
    ax.plot(expected, expected, color="0.4", linewidth=0.8)
    ax.plot(expected, observed, ".", markersize=5, label="Rows")
    for rank in range(1, _ROWS_NAMED + 1):
        if observed[-rank] > upper[-rank]:
            point = expected[-rank], observed[-rank]
            _name_point(
                ax, result.table.index[-rank], point, (0.65, 1.02 - 0.06 * rank), "axes fraction"
            )
    ax.set_xlabel(f"Expected under the fitted law ({result.dist})")
    ax.set_ylabel("Transformed distance")
    return _finish(ax, f"QQ plot: {_pair(result.names)}")


def plot_agreement_weights(result: AgreementFit, ax: "Axes | None" = None) -> "Axes":
    """Draw each row's weight in the fit against its distance from the centre."""
    ax = canvas.axes(ax, (5.5, 4.5))
    ax.plot(result.rows["distance"].to_numpy(), result.rows["weight"].to_numpy(), ".", label="Rows")
    ax.set_yscale("log")
    ax.set_xlabel("Mahalanobis distance")
    ax.set_ylabel("Weight")
    return _finish(ax, f"Weights: {_pair(tuple(result.mean.index))} ({result.dist})")


def _pair(names: tuple[Any, ...]) -> str:
    return f"{names[0]} and {names[1]}"


def _name_point(
    ax: "Axes", label: Any, point: tuple[Any, float], end: tuple[float, float], units: str
) -> None:
    """Write a row's label so that it ends at `end`, and join it to its point."""
    ax.annotate(
        name_date(label),
        point,
        xytext=end,
        textcoords=units,
        arrowprops={"arrowstyle": "-", "color": "0.6", "linewidth": 0.6},
        horizontalalignment="right",
        verticalalignment="center",
        fontsize="small",
        parse_math=False,
    )


def _finish(ax: "Axes", title: str) -> "Axes":
    ax.set_title(title, parse_math=False)
    ax.grid(alpha=0.3)
    return canvas.legend(ax)


draw.register(AgreementInfluence, plot_agreement_influence)
draw.register(AgreementQQ, plot_agreement_qq)
draw.register(AgreementFit, plot_agreement_weights)

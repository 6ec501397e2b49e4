"""The plot of a rolling candlestick correlation."""

from typing import TYPE_CHECKING

from mgarch_sim.common.drawing import draw
from mgarch_sim.measures.candlestick.estimates import RollingCandlestickCorrelation
from mgarch_sim.report import canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_rolling_candlesticks(
    result: RollingCandlestickCorrelation, ax: "Axes | None" = None
) -> "Axes":
    """Draw the rolling estimate.

    On empty axes the bodies' own correlation is drawn behind it. On axes that already hold a
    path, such as a fitted model's, only the estimate is added, and their labels stay.
    """
    is_empty = ax is None or not ax.has_data()
    ax = canvas.prepare(ax, "Open-to-close correlation", result.assets)
    x = canvas.positions(ax, result.correlation.index)
    if is_empty and result.method != "pearson":
        bodies = result.body_correlation.to_numpy()
        ax.plot(x, bodies, color="0.7", linewidth=0.8, label="Bodies alone")
    label = f"Candlesticks ({result.method}, {result.window} bars)"
    path = result.correlation.to_numpy()
    ax.plot(x, path, color=canvas.free_colour(ax), linewidth=1.1, label=label)
    return canvas.legend(ax)


draw.register(RollingCandlestickCorrelation, plot_rolling_candlesticks)

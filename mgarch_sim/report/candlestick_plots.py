"""The plot of a rolling candlestick correlation."""

from typing import TYPE_CHECKING

import pandas as pd

from mgarch_sim.common.drawing import draw
from mgarch_sim.measures.candlestick_estimates import RollingCandlestickCorrelation

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_rolling_candlesticks(
    result: RollingCandlestickCorrelation, ax: "Axes | None" = None
) -> "Axes":
    """Draw the rolling estimate.

    On empty axes the bodies' own correlation is drawn behind it. On axes that already hold a
    path, such as a fitted model's, only the estimate is added, and their labels stay.
    """
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=(9, 4), layout="constrained")[1]
    dates = result.correlation.index
    if isinstance(dates, pd.PeriodIndex):
        dates = dates.to_timestamp()
    if not ax.has_data():
        count = len(result.assets)
        who = " and ".join(map(str, result.assets)) if count == 2 else f"mean over {count} assets"
        ax.set_title(f"Open-to-close correlation: {who}", parse_math=False)
        ax.set_ylabel("Correlation")
        ax.grid(alpha=0.3)
        if result.method != "pearson":
            bodies = result.body_correlation.to_numpy()
            ax.plot(dates, bodies, color="0.7", linewidth=0.8, label="Bodies alone")
    label = f"Candlesticks ({result.method}, {result.window} bars)"
    if hasattr(ax, "freq"):
        # pandas has given the axes its own units for dates, in which only it can draw.
        result.correlation.plot(ax=ax, linewidth=1.1, label=label, xlabel=ax.get_xlabel())
    else:
        # Converting first keeps whichever date converter the axes already have.
        places = ax.convert_xunits(dates) if ax.xaxis.have_units() else dates
        ax.plot(places, result.correlation.to_numpy(), linewidth=1.1, label=label)
    for text in ax.legend(frameon=False).get_texts():
        text.set_parse_math(False)
    return ax


draw.register(RollingCandlestickCorrelation, plot_rolling_candlesticks)

"""Line charts of series by date: an index, its forecast, volatilities and scores."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mgarch_sim.common.errors import check_count, format_date
from mgarch_sim.plotting import canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_LINES = 10


def lines(
    paths: Mapping[Any, pd.Series], ax: "Axes | None", title: str, ylabel: str, width: float = 1.0
) -> "Axes":
    """A line for each series, with a legend if there are several."""
    ax = canvas.axes(ax)
    for name, path in paths.items():
        label = canvas.short_name(name, 60)
        # matplotlib leaves a label that starts with an underscore out of the legend.
        label = " " * label.startswith("_") + label
        ax.plot(canvas.positions(ax, path.index), path.to_numpy(), linewidth=width, label=label)
    # y=1 skips matplotlib's slow automatic placement of the title.
    ax.set_title(title, y=1, parse_math=False)
    ax.set_ylabel(ylabel, parse_math=False)
    ax.grid(alpha=0.3)
    ax.margins(x=0.01)
    return canvas.legend(ax) if len(paths) > 1 else ax


def band(ax: "Axes", x: Any, bounds: pd.DataFrame, label: str) -> "Axes":
    """Shade from the `lower` to the `upper` of `bounds`, in the colour of the last line."""
    colour = ax.lines[-1].get_color()
    ax.fill_between(x, bounds["lower"], bounds["upper"], color=colour, alpha=0.2, lw=0, label=label)
    return canvas.legend(ax)


def index_title(assets: Sequence[Any]) -> str:
    """The index of two assets is their correlation, and is named after them."""
    if len(assets) == 2:
        return "Conditional correlation of " + " and ".join(map(canvas.name_of, assets))
    return "Equicorrelation index"


def index(path: pd.Series, assets: Sequence[Any], label: str, ax: "Axes | None" = None) -> "Axes":
    """The equicorrelation index of `assets`. `label` names it in a legend."""
    return lines({label: path}, ax, index_title(assets), "Correlation")


def forecast(
    past: pd.Series,
    future: pd.DataFrame,
    level: float,
    assets: Sequence[Any],
    ax: "Axes | None" = None,
    history: int = 250,
) -> "Axes":
    """The last `history` rows of an index, then the `mean`, `lower` and `upper` of each step."""
    check_count("history", history)
    ax = lines({"Index": past.iloc[-history:]}, ax, forecast_title(past, assets), "Correlation")
    x = canvas.positions(ax, future_dates(past.index, future.index))
    ax.plot(x, future["mean"], color=ax.lines[-1].get_color(), linestyle="--", label="Forecast")
    return band(ax, x, future, f"{100 * level:g}% band")


def forecast_title(past: pd.Series, assets: Sequence[Any]) -> str:
    return f"{index_title(assets)}: forecast from {format_date(past.index[-1])}"


def future_dates(dates: pd.Index, steps: pd.Index) -> pd.Index:
    """Where a forecast's steps are drawn: at the recent average spacing of the rows."""
    recent = (dates.to_timestamp() if isinstance(dates, pd.PeriodIndex) else dates)[-250:]
    spacing = (recent[-1] - recent[0]) / max(len(recent) - 1, 1)
    return pd.Index([recent[-1] + step * spacing for step in steps])


def lines_and_range(table: pd.DataFrame) -> tuple[dict[Any, pd.Series], pd.DataFrame | None]:
    """Each column or, past ten, their median, and the `lower` and `upper` of the middle 80%."""
    if table.shape[1] <= MAX_LINES:
        return dict(table.items()), None
    # `nanquantile` would loop over the rows in Python. Sorting puts NaN last.
    last = np.maximum(table.notna().to_numpy().sum(axis=1) - 1, 0)
    places = np.outer(last, (0.1, 0.5, 0.9)).round().astype(int)
    values = np.take_along_axis(np.sort(table.to_numpy(), axis=1), places, axis=1)
    quantiles = pd.DataFrame(values, table.index, ["lower", "median", "upper"])
    return {f"Median of {table.shape[1]} assets": quantiles["median"]}, quantiles


def cumulative_scores(
    log_scores: pd.DataFrame, ax: "Axes | None" = None, baseline: str | None = None
) -> "Axes":
    """Each model's cumulative log score, less that of `baseline`, by default the first model."""
    table = log_scores.dropna(axis=1, how="all").dropna()
    baseline = table.columns[0] if baseline is None else baseline
    gains = table.sub(table[baseline], axis=0).cumsum()
    ax = lines(dict(gains.items()), ax, "Cumulative log score", f"Gain on {baseline}")
    return canvas.legend(ax)

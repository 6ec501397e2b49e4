"""Plots of fitted models. Each draws on `ax`, or on new axes, and returns the axes.

Asset names are drawn as plain text, never as mathtext.
"""

import re
from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mgarch_sim.common.drawing import draw
from mgarch_sim.common.errors import check_count, name_date
from mgarch_sim.evaluation.ranking import BacktestResult
from mgarch_sim.margins.collection import locate_asset
from mgarch_sim.model.forecast import Forecast
from mgarch_sim.model.result import FitResult
from mgarch_sim.plotting import canvas
from mgarch_sim.report.table_plots import connectedness, describe

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = [
    "connectedness",
    "correlation",
    "describe",
    "forecast",
    "groups",
    "heat_map",
    "index",
    "overlay",
    "scores",
    "volatility",
]

_MOST_LINES = 10
_MOST_LABELS = 40
_MOST_PAIRS_OF_GROUPS = 6


def index(fit: FitResult, ax: "Axes | None" = None) -> "Axes":
    """The equicorrelation index."""
    return _lines({fit.model.name: fit.equicorrelation}, ax, "Equicorrelation index", "Correlation")


def forecast(forecast: Forecast, ax: "Axes | None" = None, *, history: int = 250) -> "Axes":
    """The last `history` days of the index, and its forecast fan.

    Future steps are placed at the sample's recent average spacing.
    """
    check_count("history", history)
    engine, band = forecast.forecaster.engine, forecast.equicorrelation
    past = pd.Series(engine.equicorrelation, engine.index)
    title = f"Equicorrelation index and forecast from {name_date(forecast.origin)}"
    ax = _lines({"Index": past.iloc[-history:]}, ax, title, "Correlation")
    colour, dates = ax.lines[-1].get_color(), _places(engine.index)[-250:]
    future = dates[-1] + band.index.to_numpy() * ((dates[-1] - dates[0]) / (len(dates) - 1))
    label = f"{100 * forecast.level:g}% band"
    ax.fill_between(future, band.lower, band.upper, color=colour, alpha=0.2, lw=0, label=label)
    ax.plot(future, band["mean"], color=colour, linestyle="--", label="Forecast")
    return canvas.legend(ax)


def correlation(
    fit: FitResult, first: Hashable, second: Hashable, ax: "Axes | None" = None
) -> "Axes":
    """The conditional correlation of two assets."""
    title = f"Conditional correlation of {canvas.name_of(first)} and {canvas.name_of(second)}"
    return _lines({fit.model.name: fit.correlation(first, second)}, ax, title, "Correlation")


def volatility(
    fit: FitResult, ax: "Axes | None" = None, *, assets: Sequence[Hashable] | None = None
) -> "Axes":
    """Conditional volatilities: a line per asset or, past ten assets, their median and range."""
    table, labels = fit.conditional_volatility, ("Conditional volatility", "Per period")
    if assets is not None:
        table = table.iloc[:, [locate_asset(table.columns, asset) for asset in assets]]
    if assets is not None or table.shape[1] <= _MOST_LINES:
        return _lines(dict(table.items()), ax, *labels, width=0.7)
    low, median, high = _row_quantiles(table.to_numpy(), (0.1, 0.5, 0.9))
    middle = {f"Median of {table.shape[1]} assets": pd.Series(median, table.index)}
    ax = _lines(middle, ax, *labels, width=0.7)
    ax.fill_between(_places(table.index), low, high, alpha=0.25, lw=0, label="Middle 80%")
    return canvas.legend(ax)


def groups(table: pd.DataFrame, ax: "Axes | None" = None) -> "Axes":
    """The table of `group_correlations`: solid lines within groups, and dashed ones between.

    Past four groups, one line shows the mean between all of them.
    """
    if getattr(getattr(table, "columns", None), "nlevels", 1) != 2:
        raise TypeError("This plots the table that fit.group_correlations gives. Pass that table.")
    within = {f"Within {one}": path for (one, two), path in table.items() if one == two}
    apart = table.loc[:, [one != two for one, two in table]]
    between = {f"{one} with {two}": path for (one, two), path in apart.items()}
    if len(between) > _MOST_PAIRS_OF_GROUPS:
        between = {f"Mean of {len(between)} pairs of groups": apart.mean(axis=1)}
    ax = _lines(within | between, ax, "Mean correlation within and between groups", "Correlation")
    lines = ax.lines[-len(within) - len(between) :]
    for number, line in enumerate(lines):
        # The colours start again after ten lines.
        line.set(linewidth=0.8, linestyle=":" if number >= _MOST_LINES else "-")
    for line in lines[len(within) :]:
        line.set(linestyle="--", color="black" if len(between) == 1 else line.get_color())
    legend = ax.legend(fontsize=9, frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    for text in legend.get_texts():
        text.set_parse_math(False)
    return ax


def heat_map(matrix: FitResult | pd.DataFrame, ax: "Axes | None" = None) -> "Axes":
    """A correlation matrix, such as ``fit.correlation_matrix(date)``; a fit gives its last."""
    title = "Correlation"
    if isinstance(matrix, FitResult):
        title = f"Conditional correlation on {name_date(matrix.engine.index[-1])}"
        matrix = matrix.correlation_matrix()
    ax, values, size = canvas.axes(ax, (6.5, 5.5)), matrix.to_numpy(), len(matrix)
    ax.figure.colorbar(ax.imshow(values, cmap="RdBu_r", vmin=-1, vmax=1), ax=ax, shrink=0.8)
    ticks = np.unique(np.linspace(0, size - 1, min(size, _MOST_LABELS)).astype(int))
    names = [_short(name) for name in matrix.index[ticks]]
    style: dict[str, Any] = {"parse_math": False, "fontsize": 9 if size <= 20 else 6}
    ax.set_xticks(ticks, names, rotation=90, **style)
    ax.set_yticks(ticks, names, **style)
    if size <= _MOST_LINES:
        for (row, column), value in np.ndenumerate(values):
            colour = "white" if abs(value) > 0.6 else "black"
            ax.text(column, row, f"{value:.2f}", ha="center", va="center", color=colour, fontsize=8)
    ax.set_title(title)
    return ax


def overlay(
    fits: Sequence[FitResult] | Mapping[str, FitResult], ax: "Axes | None" = None
) -> "Axes":
    """Several models' indices together, as in Figure 8 of Archakov's paper."""
    named = fits.items() if isinstance(fits, Mapping) else ((fit.model.name, fit) for fit in fits)
    for name, fit in named:
        ax = _lines({name: fit.equicorrelation}, ax, "Equicorrelation index", "Correlation")
    return canvas.legend(canvas.axes(ax))


def scores(
    result: BacktestResult, ax: "Axes | None" = None, *, baseline: str | None = None
) -> "Axes":
    """Cumulative log scores, less those of `baseline`, by default the first model."""
    table = result.log_scores.dropna(axis=1, how="all").dropna()
    baseline = table.columns[0] if baseline is None else baseline
    gains = table.sub(table[baseline], axis=0).cumsum()
    return canvas.legend(
        _lines(dict(gains.items()), ax, "Cumulative log score", f"Gain on {baseline}")
    )


draw.register(FitResult, index)
draw.register(Forecast, forecast)
draw.register(BacktestResult, scores)


def _lines(
    paths: Mapping[Any, pd.Series], ax: "Axes | None", title: str, unit: str, width: float = 1.0
) -> "Axes":
    ax = canvas.axes(ax)
    for name, path in paths.items():
        # matplotlib leaves a label that starts with an underscore out of the legend.
        label = re.sub("^_", " _", _short(name, 60))
        ax.plot(_places(path.index), path.to_numpy(), linewidth=width, label=label)
    ax.set_title(title, parse_math=False)
    ax.set_ylabel(unit, parse_math=False)
    ax.grid(alpha=0.3)
    ax.margins(x=0.01)
    return canvas.legend(ax) if len(paths) > 1 else ax


def _row_quantiles(values: np.ndarray, levels: Sequence[float]) -> np.ndarray:
    """Each row's nearest value, NaN aside. `nanquantile` would loop over the rows in Python."""
    last = np.maximum((~np.isnan(values)).sum(axis=1) - 1, 0)
    places = np.outer(last, levels).round().astype(int)
    return np.take_along_axis(np.sort(values, axis=1), places, axis=1).T


def _places(dates: pd.Index) -> np.ndarray:
    if isinstance(dates, pd.PeriodIndex):
        dates = dates.to_timestamp()
    return (dates.tz_localize(None) if isinstance(dates, pd.DatetimeIndex) else dates).to_numpy()


def _short(name: object, most: int = 18) -> str:
    text = canvas.name_of(name)
    return text if len(text) <= most else text[: most - 1] + "…"

"""The report's figures, as PNG images."""

from typing import Any

import numpy as np
import pandas as pd

from mgarch_sim.common.errors import name_date
from mgarch_sim.model.forecast import Forecast
from mgarch_sim.model.result import FitResult
from mgarch_sim.plotting.canvas import png
from mgarch_sim.report import plots

_RECENT_ROWS, _FEWEST_SHARED_ROWS = 500, 20


def index_figures(fit: FitResult, forecast: Forecast) -> dict[str, bytes]:
    """Images by their description."""
    return {
        "The equicorrelation index": png(lambda ax: plots.index(fit, ax)),
        "The index and its forecast": png(lambda ax: plots.forecast(forecast, ax)),
    }


def asset_figures(fit: FitResult) -> dict[str, bytes]:
    figures = {"Conditional volatilities": png(lambda ax: plots.volatility(fit, ax))}
    if len(fit.engine.assets) > 2:
        figures["A correlation matrix"] = png(lambda ax: draw_matrix(fit, ax), (7, 5.8))
    return figures


def draw_matrix(fit: FitResult, ax: Any) -> None:
    if not fit.engine.is_equicorrelated:
        plots.heat_map(fit, ax)
        return
    # The model's own matrix is one colour; the residuals show what it averages over.
    z = fit.std_resid.iloc[-_RECENT_ROWS:].dropna(axis=1, how="all")
    plots.heat_map(_correlations(z), ax)
    ax.set_title(f"Residual correlation since {name_date(z.index[0])}")


def _correlations(table: pd.DataFrame) -> pd.DataFrame:
    """As `table.corr()`, each pair over the rows that it shares, but by matrix products."""
    seen, values = table.notna().to_numpy(float), table.fillna(0).to_numpy()
    rows = seen.T @ seen
    rows[rows < _FEWEST_SHARED_ROWS] = np.nan
    sums = values.T @ seen
    squares = (values**2).T @ seen - sums**2 / rows
    squares[~(squares > 0)] = np.nan
    products = values.T @ values - sums * sums.T / rows
    return pd.DataFrame(products / np.sqrt(squares * squares.T), table.columns, table.columns)

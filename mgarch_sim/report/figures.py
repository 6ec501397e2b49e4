"""The report's figures of the assets."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from mgarch_sim.common.errors import name_date
from mgarch_sim.model.result import FitResult
from mgarch_sim.plotting import heat_maps
from mgarch_sim.report import plots

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_RECENT_ROWS, _FEWEST_SHARED_ROWS = 500, 20


def draw_matrix(fit: FitResult, ax: "Axes") -> "Axes":
    """The last correlation matrix or, if that would be one colour, the recent residuals' own."""
    if not fit.engine.is_equicorrelated:
        return plots.heat_map(fit, ax)
    z = fit.std_resid.iloc[-_RECENT_ROWS:].dropna(axis=1, how="all")
    title = f"Residual correlation since {name_date(z.index[0])}"
    return heat_maps.correlations(_correlations(z), ax, title)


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

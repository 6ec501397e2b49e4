"""What the report draws of the assets."""

import numpy as np
import pandas as pd

from mgarch_sim.common.annualizing import periods_per_year
from mgarch_sim.common.errors import format_date
from mgarch_sim.model.result import FitResult

_RECENT_ROWS, _MIN_SHARED_ROWS = 500, 20


def labelled_volatility(fit: FitResult, annualize: bool) -> tuple[pd.DataFrame, str, str]:
    """The volatilities, and a title and an axis label that say whether they are annualized."""
    table = fit.conditional_volatility
    if annualize and (periods := periods_per_year(table.index)):
        title = f"Conditional volatility, annualized at {periods:,} periods a year"
        return table * periods**0.5, title, "Annualized"
    return table, "Conditional volatility", "Per period"


def titled_matrix(fit: FitResult) -> tuple[str, pd.DataFrame]:
    """The last correlation matrix; under equicorrelation, the sample one of recent residuals."""
    if not fit.engine.is_equicorrelated:
        last = format_date(fit.engine.index[-1])
        return f"Conditional correlation on {last}", fit.correlation_matrix()
    z = fit.std_resid.iloc[-_RECENT_ROWS:].dropna(axis=1, how="all")
    return f"Residual correlation since {format_date(z.index[0])}", _correlations(z)


def _correlations(table: pd.DataFrame) -> pd.DataFrame:
    """As `table.corr()`, each pair over the rows that it shares, but by matrix products."""
    seen, values = table.notna().to_numpy(float), table.fillna(0).to_numpy()
    rows = seen.T @ seen
    rows[rows < _MIN_SHARED_ROWS] = np.nan
    sums = values.T @ seen
    squares = (values**2).T @ seen - sums**2 / rows
    squares[~(squares > 0)] = np.nan
    products = values.T @ values - sums * sums.T / rows
    return pd.DataFrame(products / np.sqrt(squares * squares.T), table.columns, table.columns)

"""What is left in the standardized residuals."""

import pandas as pd

from mgarch_sim.common.errors import name_date
from mgarch_sim.model.result import FitResult

LAGS = 10


def residual_diagnostics(fit: FitResult) -> pd.DataFrame:
    """A row per asset: its span, its residuals' moments, and Ljung-Box p-values of z and z^2."""
    from statsmodels.stats.diagnostic import acorr_ljungbox

    def ljung_box(values: pd.Series) -> float:
        return float(acorr_ljungbox(values.to_numpy(), lags=[LAGS])["lb_pvalue"].iloc[0])

    rows = []
    for _, column in fit.std_resid.items():
        z = column.dropna()
        extreme = z.abs().idxmax()
        rows.append(
            {
                "first": name_date(z.index[0]),
                "last": name_date(z.index[-1]),
                "days": len(z),
                "skew": z.skew(),
                "excess kurtosis": z.kurt(),
                "largest": z[extreme],
                "on": name_date(extreme),
                "p(z)": ljung_box(z),
                "p(z²)": ljung_box(z**2),
            }
        )
    return pd.DataFrame(rows, list(map(str, fit.engine.assets)))

"""Forecasts from the end of a fitted sample, labelled."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from mgarch_sim.common.errors import format_date, warn
from mgarch_sim.engine.forecasting import Forecaster
from mgarch_sim.engine.misspecification import index_level_shift
from mgarch_sim.engine.moments import Pair
from mgarch_sim.model.labels import checked_pair, label_matrix
from mgarch_sim.model.tables import group_table
from mgarch_sim.plotting import series

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Forecast:
    """Forecasts indexed by step, 1 to `horizon`. Each is computed when first asked for.

    The bands describe future shocks only; those of `Bootstrap.forecast` also allow for estimation.
    An asset that has stopped trading is NaN, and the index leaves it out.
    """

    outlook: Forecaster  # The old name of `forecaster`, kept for compatibility.

    def __repr__(self) -> str:
        return f"{self.caption}\n{self.equicorrelation.round(4)}"

    def _repr_html_(self) -> str:
        return f"<p>{self.caption}</p>{self.equicorrelation.to_html(max_rows=30, border=0)}"

    @property
    def forecaster(self) -> Forecaster:
        return self.outlook

    @property
    def origin(self) -> Any:
        """The last date of the sample."""
        return self.forecaster.engine.index[-1]

    @property
    def horizon(self) -> int:
        """The number of steps."""
        return self.forecaster.horizon

    @property
    def level(self) -> float:
        """The probability between `lower` and `upper`."""
        return self.forecaster.level

    @property
    def caption(self) -> str:
        return (
            f"Equicorrelation forecast from {format_date(self.origin)}, {100 * self.level:g}% band"
        )

    @property
    def equicorrelation(self) -> pd.DataFrame:
        """The index: `mean`, `lower` and `upper`."""
        for message, category in index_level_shift(
            self.forecaster.engine, len(self.forecaster.engine.inputs.returns)
        ):
            warn(message, category)
        return self._band(None)

    @property
    def volatility(self) -> pd.DataFrame:
        """The standard deviation of each step's return."""
        return pd.DataFrame(
            self.forecaster.volatility.copy(), self.forecaster.index, self.forecaster.assets
        )

    @property
    def bootstrapped(self) -> bool:
        """Whether volatility past one step was forecast by resampling the fitted residuals."""
        return self.forecaster.margins.bootstrapped

    @property
    def method(self) -> str:
        """Whether the means and the bands of correlations are exact, recursive or simulated."""
        return self.forecaster.method

    def group_correlations(self, groups: Mapping[Any, Any] | pd.Series) -> pd.DataFrame:
        """Steps by pairs of groups: the point forecasts of `FitResult.group_correlations`."""
        return group_table(self.forecaster.engine, groups, self.forecaster)

    def correlation(self, first: Hashable, second: Hashable) -> pd.DataFrame:
        """The correlation of two assets: `mean`, `lower` and `upper`."""
        return self._band(checked_pair(self.forecaster.engine, first, second))

    def correlation_matrix(self, h: int = 1) -> pd.DataFrame:
        """The point forecast of the conditional correlation matrix at step `h`."""
        return label_matrix(self.forecaster.correlation_matrix(h), self.forecaster.assets)

    def covariance_matrix(self, h: int = 1) -> pd.DataFrame:
        """The covariance of the returns of step `h` alone.

        It is the forecast correlations times the volatilities, unless the mean has lags, which
        carry the shocks of earlier steps into it.
        """
        return label_matrix(self.forecaster.covariance(h), self.forecaster.assets)

    def total_covariance(self) -> pd.DataFrame:
        """The covariance of the returns summed over all steps: that of holding to the end."""
        return label_matrix(self.forecaster.total_covariance(), self.forecaster.assets)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the recent index and the forecast fan."""
        engine = self.forecaster.engine
        history = pd.Series(engine.equicorrelation, engine.index)
        return series.forecast(history, self.equicorrelation, self.level, engine.assets, ax)

    def _band(self, pair: Pair) -> pd.DataFrame:
        return pd.DataFrame(
            self.forecaster.band(pair), self.forecaster.index, ["mean", "lower", "upper"]
        )

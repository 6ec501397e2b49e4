"""The result of `FitResult.bootstrap`."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import pandas as pd

from mgarch_sim.common.seeds import Seed
from mgarch_sim.engine.forecasting import regressors_ahead
from mgarch_sim.engine.interface import Engine
from mgarch_sim.engine.moments import Pair
from mgarch_sim.inference.bands import BootstrapDraw, BootstrapForecaster, fitted_band
from mgarch_sim.model.forecast import Forecast
from mgarch_sim.model.labels import checked_pair


@dataclass(frozen=True, eq=False, repr=False)
class Bootstrap:
    """The model refitted to samples simulated from it. The bands are pointwise.

    Attributes
    ----------
    failed : int
        Draws whose sample could not be fitted. They are left out.
    """

    _engine: Engine
    _refits: list[BootstrapDraw]
    failed: int

    def __repr__(self) -> str:
        name, draws = self._engine.estimator.name, len(self._refits)
        return f"<Bootstrap of {name}: {draws:,} draws, and {self.failed:,} that failed>"

    @property
    def params(self) -> pd.DataFrame:
        """Draws by parameters, without the margins' parameters."""
        rows = [list(draw.engine.params.values()) for draw in self._refits]
        index = pd.RangeIndex(len(rows), name="draw")
        return pd.DataFrame(rows, index, list(self._engine.params), dtype=float)

    def equicorrelation(self, level: float = 0.9) -> pd.DataFrame:
        """The `lower` and `upper` end of the fitted index, by date."""
        return self._band(None, level)

    def correlation(self, first: Hashable, second: Hashable, level: float = 0.9) -> pd.DataFrame:
        """The `lower` and `upper` end of two assets' fitted correlation, by date."""
        return self._band(checked_pair(self._engine, first, second), level)

    def forecast(
        self,
        horizon: int = 1,
        level: float = 0.9,
        *,
        seed: Seed = 0,
        regressors: Any = None,
        variance_regressors: Any = None,
    ) -> Forecast:
        """The fit's forecast, with bands that include parameter uncertainty and future shocks."""
        future = regressors_ahead(self._engine, horizon, regressors, variance_regressors)
        options = {"horizon": horizon, "level": level, "regressors": future}
        return Forecast(BootstrapForecaster(self._engine, self._refits, seed, **options))

    def _band(self, pair: Pair, level: float) -> pd.DataFrame:
        band = fitted_band(self._engine, self._refits, pair, level)
        return pd.DataFrame(band, self._engine.index, ["lower", "upper"])

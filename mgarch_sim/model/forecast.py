"""Forecasts from the end of a fitted sample."""

from collections.abc import Hashable, Iterator
from functools import cached_property
from itertools import islice
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mgarch_sim.common.arrays import Array
from mgarch_sim.common.drawing import draw
from mgarch_sim.common.errors import DataError, check_count, check_probability, name_date
from mgarch_sim.common.parallel import single_threaded_blas
from mgarch_sim.dynamics.correlations import Correlations, Equicorrelations
from mgarch_sim.dynamics.density import draw_noise
from mgarch_sim.margins.future import MarginForecast, forecast_margin
from mgarch_sim.model.moments import Moments, label_matrix, locate_pair, pair_path

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from mgarch_sim.model.result import FitResult

# An asset with no return in this many last rows is taken to have stopped trading.
_ACTIVE_WITHIN = 10
_NUMBERS_PER_BATCH = 2**20
_NUMBERS_PER_STEP = 2**21


class Forecast:
    """Forecasts indexed by step, 1 to `horizon`. Each is computed when first asked for.

    The bands describe future shocks only: they leave out parameter uncertainty.

    Attributes
    ----------
    origin
        The last date of the sample.
    horizon : int
    level : float
        The probability between `lower` and `upper`.
    """

    def __init__(
        self,
        fit: "FitResult",
        horizon: int,
        level: float,
        seed: int | None,
        paths: int | None,
        bootstrap: bool,
    ) -> None:
        check_count("horizon", horizon)
        check_probability("level", level)
        if paths is not None:
            check_count("paths", paths, minimum=2)
        self._fit, self._horizon, self._level = fit, int(horizon), level
        self._paths, self._bootstrap = paths, bootstrap
        # Drawn once, so that every part of an unseeded forecast still sees the same paths.
        self._seeds = np.random.SeedSequence(seed).spawn(2)
        self._bands: dict[tuple[int, int] | None, Array] = {}

    def __repr__(self) -> str:
        return f"{self._caption}\n{self.equicorrelation.round(4)}"

    def _repr_html_(self) -> str:
        return f"<p>{self._caption}</p>{self.equicorrelation.to_html(max_rows=30, border=0)}"

    @property
    def origin(self) -> Any:
        return self._fit._dates[-1]

    @property
    def horizon(self) -> int:
        return self._horizon

    @property
    def level(self) -> float:
        return self._level

    @property
    def equicorrelation(self) -> pd.DataFrame:
        """The index: `mean`, `lower` and `upper`."""
        return self._band_table(None)

    @property
    def volatility(self) -> pd.DataFrame:
        """The root of each step's expected variance; NaN for assets that have stopped trading."""
        return pd.DataFrame(self._by_asset("volatility"), self._steps, self._assets)

    @property
    def bootstrapped(self) -> bool:
        """Whether volatility past one step comes from the fitted residuals, not a closed form."""
        return any(margin.bootstrapped for margin in self._margins)

    def correlation(self, first: Hashable, second: Hashable) -> pd.DataFrame:
        """The correlation of two assets: `mean`, `lower` and `upper`."""
        return self._band_table(locate_pair(self._assets, first, second))

    def correlation_matrix(self, h: int = 1) -> pd.DataFrame:
        """The point forecast of the correlation matrix at step `h`."""
        return label_matrix(self._point(h).dense()[0], self._assets)

    def covariance_matrix(self, h: int = 1) -> pd.DataFrame:
        """The covariance of step `h` alone: the forecast correlations times the volatilities."""
        correlation = self.correlation_matrix(h)
        volatility = self._by_asset("volatility")[h - 1]
        return correlation * np.outer(volatility, volatility)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the recent index and the forecast fan."""
        return draw(self, ax)

    @property
    def _caption(self) -> str:
        return f"Equicorrelation forecast from {name_date(self.origin)}, {100 * self.level:g}% band"

    @property
    def _assets(self) -> pd.Index:
        return self._fit._assets

    @property
    def _steps(self) -> pd.Index:
        return pd.RangeIndex(1, self.horizon + 1, name="step")

    @cached_property
    def _active(self) -> np.ndarray:
        return np.isfinite(self._fit.margins.std_resid[-_ACTIVE_WITHIN:]).sum(axis=0) > 0

    @cached_property
    def _first(self) -> Correlations:
        return self._fit._process.correlations(self._fit._next_state[None])

    @cached_property
    def _margins(self) -> list[MarginForecast]:
        rng = np.random.default_rng(self._seeds[0])
        return [
            forecast_margin(margin, returns, self.horizon, self._bootstrap, rng)
            for margin, returns in self._fit.margins.histories()
        ]

    def _by_asset(self, quantity: str) -> Array:
        table = np.column_stack([getattr(margin, quantity) for margin in self._margins])
        return np.where(self._active, table, np.nan)

    def _moments(self) -> Iterator[Moments]:
        mean, volatility = self._by_asset("mean"), self._by_asset("volatility")
        for row, correlations in enumerate(self._points()):
            rows = slice(row, row + 1)
            yield Moments(rows, mean[rows], volatility[rows], correlations)

    def _points(self) -> Iterator[Correlations]:
        if points := self._fit._process.point_forecasts(self._fit._next_state):
            return islice(points, self.horizon)
        return (Equicorrelations(row[:1], len(self._assets)) for row in self._band(None))

    def _point(self, step: int) -> Correlations:
        check_count("The step", step)
        if step > self.horizon:
            raise ValueError(f"step {step} is past the horizon, {self.horizon}. Forecast further.")
        return self._first if step == 1 else next(islice(self._points(), step - 1, None))

    def _band_table(self, pair: tuple[int, int] | None) -> pd.DataFrame:
        if pair and pair[0] == pair[1]:
            band = np.ones((self.horizon, 3))
        else:
            band = self._band(None if isinstance(self._first, Equicorrelations) else pair)
        return pd.DataFrame(band.copy(), self._steps, ["mean", "lower", "upper"])

    def _band(self, pair: tuple[int, int] | None) -> Array:
        if pair not in self._bands:
            self._bands[pair] = self._compute_band(pair)
        return self._bands[pair]

    def _compute_band(self, pair: tuple[int, int] | None) -> Array:
        process, first = self._fit._process, pair_path(self._first, pair)
        if self.horizon == 1 or not len(process.start):
            return np.full((self.horizon, 3), first)
        active = int(self._active.sum())
        if active < 2:
            raise DataError(
                f"Fewer than 2 assets have a return in the last {_ACTIVE_WITHIN} rows, so there "
                "is no correlation to forecast. End the sample where two still trade."
            )
        band = process.exact_forecast(self._fit._next_state, self.horizon, self.level, active)
        if band is None:
            with single_threaded_blas():
                paths = self._simulate(pair)
            tails = np.quantile(paths, [(1 - self.level) / 2, (1 + self.level) / 2], axis=1)
            band = np.column_stack([paths.mean(axis=1), *tails])
        if points := process.point_forecasts(self._fit._next_state):
            band[:, 0] = [pair_path(point, pair)[0] for point in islice(points, self.horizon)]
        band[0] = first
        return band

    def _simulate(self, pair: tuple[int, int] | None) -> Array:
        """One correlation, steps by paths. Only a batch of paths has its states in memory."""
        process, state = self._fit._process, self._fit._next_state
        size = len(state) + process.assets
        paths = self._paths or int(np.clip(_NUMBERS_PER_STEP // size, 200, 10_000))
        rng = np.random.default_rng(self._seeds[1])
        simulated = np.empty((self.horizon, paths))
        batch = max(1, _NUMBERS_PER_BATCH // size)
        for first in range(0, paths, batch):
            count = min(batch, paths - first)
            states = np.tile(state, (count, 1))
            for step, row in enumerate(simulated, start=1):
                correlations = process.correlations(states)
                row[first : first + count] = pair_path(correlations, pair)
                if step < self.horizon:
                    noise = draw_noise(rng, count, process.assets, self._fit._estimate.nu)
                    noise[:, ~self._active] = np.nan
                    states = process.step(states, correlations.correlate(noise))
        return simulated

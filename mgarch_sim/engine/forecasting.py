"""The days after a fitted sample: point forecasts, bands and totals, as plain arrays."""

from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from mgarch_sim.common.arrays import Array
from mgarch_sim.common.errors import DataError, check_count, check_probability
from mgarch_sim.common.memory import check_memory
from mgarch_sim.common.parallel import single_threaded_blas
from mgarch_sim.common.seeds import Seed, split_seed
from mgarch_sim.dynamics.correlations import Correlations, Equicorrelations, split_covariances
from mgarch_sim.engine.inputs import future_regressors, join_regressors
from mgarch_sim.engine.interface import ACTIVE_WITHIN, Engine, ForecastRequest
from mgarch_sim.engine.moments import Moments, Pair, group_means, pair_path
from mgarch_sim.engine.simulation import check_horizon
from mgarch_sim.margins.forecasting import MarginForecasts

_NUMBERS_PER_BATCH = 2**20
_NUMBERS_PER_STEP = 2**21


class Forecaster:
    """Steps 1 to `horizon`, each part computed when first asked for.

    Correlations refer to each step's innovations, so they compare with the in-sample R[t].
    Volatilities and covariances refer to the returns: with lags in the mean, they include the
    innovations of earlier steps. The mean correlation is over the assets that still trade,
    narrowed by the mask `counted` if it is given.
    """

    def __init__(
        self,
        engine: Engine,
        horizon: int,
        level: float = 0.9,
        seed: Seed = 0,
        paths: int | None = None,
        bootstrap: bool = False,
        regressors: Array | None = None,
        counted: Array | None = None,
    ) -> None:
        check_horizon(horizon, paths)
        check_probability("level", level)
        if paths is not None:
            check_count("paths", paths, minimum=2)
        self.engine, self.horizon, self.level, self._paths = engine, int(horizon), level, paths
        self.assets, self.distribution = engine.assets, engine.distribution
        self.index = pd.RangeIndex(1, self.horizon + 1, name="step")
        self.counted = engine.active if counted is None else engine.active & counted
        # Drawn once, so that every part of an unseeded forecast still sees the same paths.
        margin_seed, self._band_seed = split_seed(seed, 2)
        self._request = ForecastRequest(self.horizon, bootstrap, margin_seed, regressors)
        self._bands: dict[Pair, Array] = {}
        self._latest: tuple[int, Correlations, Iterator[Correlations]] | None = None

    @cached_property
    def margins(self) -> MarginForecasts:
        return self.engine.forecast_margins(self._request)

    @cached_property
    def volatility(self) -> Array:
        """Steps by assets; NaN for assets that have stopped trading."""
        shocks, responses = self.margins.volatility, self.margins.responses
        if responses is None:
            variances = shocks**2
        elif responses.ndim == 2:
            pairs = zip(self._responses.T**2, shocks.T**2, strict=True)
            variances = np.column_stack([np.convolve(*pair)[: self.horizon] for pair in pairs])
        else:
            variances = np.einsum("tii->ti", self._return_covariances)
        return self._masked(np.sqrt(variances))

    @cached_property
    def method(self) -> str:
        """How the correlations past one step are forecast."""
        if self._exact_band(None, horizon=2) is not None:
            return "exact mean and band"
        if self.engine.forecast_correlations(self._request) is None:
            return "simulated mean and band"
        return "recursive mean, simulated band"

    def points(self) -> Iterator[Correlations]:
        """The point forecast of each step's correlations."""
        if points := self.engine.forecast_correlations(self._request):
            return islice(points, self.horizon)
        if not self.engine.is_equicorrelated:
            return iter(self._simulated_means)
        return (Equicorrelations(row[:1], len(self.assets)) for row in self.band(None))

    def correlations(self, step: int) -> Correlations:
        """One step's point forecast. Asking for the steps in turn runs the recursion once."""
        self._check_step(step)
        if step == 1:
            return self._first
        if self._latest is None or self._latest[0] > step:
            self._latest = (0, self._first, self.points())
        reached, found, later = self._latest
        if step > reached:
            found = next(islice(later, step - reached - 1, None))
        self._latest = (step, found, later)
        return found

    def correlation_matrix(self, step: int) -> Array:
        return self._masked_matrix(self.correlations(step).dense()[0])

    def group_correlations(self, members: Array) -> Array:
        """Steps by groups by groups. `members` is assets by groups, 0 or 1."""
        return np.concatenate([group_means(each, self.counted, members) for each in self.points()])

    def covariance(self, step: int) -> Array:
        self._check_step(step)
        if self.margins.responses is not None:
            return self._masked_matrix(self._return_covariances[step - 1])
        volatility = self.volatility[step - 1]
        return self.correlations(step).dense()[0] * np.outer(volatility, volatility)

    def total_covariance(self) -> Array:
        """The covariance of the returns summed over all steps."""
        if self.margins.responses is None:
            return self._masked_matrix(sum(self._shock_covariances()))
        # A shock reaches the total through its own step and all the later ones.
        cumulative = np.cumsum(self.margins.responses, axis=0)[::-1]
        return self._masked_matrix(sum(map(_propagate, cumulative, self._shock_covariances())))

    def moments(self) -> Iterator[Moments]:
        """A block for each step."""
        mean = self._masked(self.margins.mean)
        for row, correlations in enumerate(self.points()):
            rows = slice(row, row + 1)
            if row and self.margins.responses is not None:
                correlations = split_covariances(self._return_covariances[rows])[1]
            yield Moments(rows, mean[rows], self.volatility[rows], correlations)

    def band(self, pair: Pair) -> Array:
        """A correlation's mean, lower and upper value by step."""
        if pair and not self.engine.active[list(pair)].all():
            return np.full((self.horizon, 3), np.nan)
        if pair and pair[0] == pair[1]:
            return np.ones((self.horizon, 3))
        pair = None if self.engine.is_equicorrelated else pair
        if pair not in self._bands:
            self._bands[pair] = self._compute_band(pair)
        return self._bands[pair].copy()

    def simulate_correlation(self, pair: Pair) -> Array:
        """One correlation, steps by paths."""
        return np.hstack(list(self._simulate(lambda today: pair_path(today, pair, self.counted))))

    def _simulate(self, statistic: Callable[[Correlations], Array]) -> Iterator[Array]:
        """`statistic` by step, for each batch of paths. Only one batch's states are in memory."""
        simulator, rng = self.engine.simulator(), np.random.default_rng(self._band_seed)
        check_horizon(self.horizon, paths := self._path_count)
        batch = max(1, _NUMBERS_PER_BATCH // simulator.size)
        for first in range(0, paths, batch):
            count = min(batch, paths - first)
            noise = (self._masked(simulator.draw(rng, count)) for _ in range(self.horizon - 1))
            yield np.array(list(map(statistic, simulator.correlations(noise, count))))

    @cached_property
    def _simulated_means(self) -> list[Correlations]:
        """Each step's mean matrix, over the paths that give the bands."""
        if self.horizon == 1:
            return [self._first]
        with single_threaded_blas():
            totals: Any = sum(self._simulate(lambda today: today.entries().sum(axis=0)))
        return [self._first.with_entries(total[None] / self._path_count) for total in totals]

    @cached_property
    def _path_count(self) -> int:
        size = self.engine.simulator().size
        return self._paths or int(np.clip(_NUMBERS_PER_STEP // size, 200, 10_000))

    @cached_property
    def _first(self) -> Correlations:
        return next(self.engine.simulator().correlations((), 1))

    @cached_property
    def _responses(self) -> Array:
        """The mean's impulse responses, up to the last lag at which one is not negligible."""
        responses = np.asarray(self.margins.responses)
        sizes = np.abs(responses).reshape(len(responses), -1).max(axis=1)
        return responses[: np.flatnonzero(sizes > 1e-12)[-1] + 1]

    @cached_property
    def _return_covariances(self) -> Array:
        """Under a mean with lags, the sum over j of Psi[j] H[step - j] Psi[j]', for each step."""
        numbers = 3 * self.horizon * len(self.assets) ** 2
        check_memory(numbers, "The covariances of all steps", "Ask for a shorter horizon.")
        shocks = np.array(list(self._shock_covariances()))
        total = np.zeros_like(shocks)
        for lag, response in enumerate(self._responses):
            total[lag:] += _propagate(response, shocks[: self.horizon - lag])
        return total

    def _exact_band(self, pair: Pair, horizon: int) -> Array | None:
        return self.engine.exact_band(horizon, self.level, pair, self.counted)

    def _shock_covariances(self) -> Iterator[Array]:
        for volatility, correlations in zip(self.margins.volatility, self.points(), strict=True):
            yield correlations.dense()[0] * np.outer(volatility, volatility)

    def _compute_band(self, pair: Pair) -> Array:
        first = pair_path(self._first, pair, self.counted)
        if self.horizon == 1:
            return np.full((1, 3), first)
        if self.counted.sum() < 2:
            raise DataError(
                f"Fewer than 2 assets have a return in the last {ACTIVE_WITHIN} rows, so there "
                "is no correlation to forecast. End the sample where two still trade."
            )
        band = self._exact_band(pair, self.horizon)
        if band is None:
            with single_threaded_blas():
                paths = self.simulate_correlation(pair)
            tails = np.quantile(paths, [(1 - self.level) / 2, (1 + self.level) / 2], axis=1)
            band = np.column_stack([paths.mean(axis=1), *tails])
        if points := self.engine.forecast_correlations(self._request):
            steps = islice(points, self.horizon)
            band[:, 0] = [pair_path(point, pair, self.counted)[0] for point in steps]
        band[0] = first
        return band

    def _check_step(self, step: int) -> None:
        check_count("The step", step)
        if step > self.horizon:
            raise ValueError(f"step {step} is past the horizon, {self.horizon}. Forecast further.")

    def _masked(self, by_asset: Array) -> Array:
        return np.where(self.engine.active, by_asset, np.nan)

    def _masked_matrix(self, matrix: Array | int) -> Array:
        return np.where(np.outer(self.engine.active, self.engine.active), matrix, np.nan)


def regressors_ahead(engine: Engine, horizon: int, mean: Any, variance: Any) -> Array | None:
    """A user's regressors of the mean and of the variance, as a `Forecaster` takes them."""
    check_horizon(horizon)
    return future_regressors(join_regressors(mean, variance), engine.inputs.regressors, horizon)


def _propagate(response: Array, covariance: Array) -> Array:
    """Psi H Psi', where a vector stands for a diagonal Psi."""
    if response.ndim == 1:
        return covariance * np.outer(response, response)
    return response @ covariance @ response.T

"""Simulating returns, from a fitted model or from a user's parameters."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mgarch_sim.common.arrays import Array
from mgarch_sim.common.errors import check_count
from mgarch_sim.common.matrices import check_correlation_matrix
from mgarch_sim.common.memory import check_memory
from mgarch_sim.common.messages import option
from mgarch_sim.common.parallel import single_threaded_blas
from mgarch_sim.common.seeds import Seed, as_generator
from mgarch_sim.dynamics.correlations import Correlations, Equicorrelations, RepeatedCorrelation
from mgarch_sim.engine.inputs import future_regressors
from mgarch_sim.engine.interface import Engine, Estimator, SimulationRequest
from mgarch_sim.engine.moments import Pair
from mgarch_sim.engine.noise import Noise
from mgarch_sim.engine.parameters import named_params
from mgarch_sim.engine.simulator import Paths, Simulator
from mgarch_sim.margins.history import name_order

_NUMBERS_PER_BATCH = 2**21
_LONGEST_HORIZON, _LONGEST_PATH, _MAX_PATH_DAYS = 100_000, 10_000_000, 250_000_000


class SimulatedPath(NamedTuple):
    """One path, of which the first `burn` days are discarded."""

    simulator: Simulator
    noise: Noise
    """Steps by 1 by assets."""
    burn: int
    assets: pd.Index
    regressors: Array | None = None
    absent: Array | None = None

    def days(self, pair: Pair = None) -> Paths:
        """The days that are kept, without the axis of paths."""
        paths = self.simulator.run(self.noise, self.regressors, absent=self.absent, pair=pair)
        return Paths(*(part[0, self.burn :] for part in paths))


def check_horizon(horizon: int, paths: int | None = None) -> None:
    """Refuse at once what would take hours, or all the memory."""
    check_count("horizon", horizon, maximum=_LONGEST_HORIZON)
    if paths is not None:
        check_count("paths", paths)
        if int(paths) * int(horizon) > _MAX_PATH_DAYS:
            raise ValueError(
                option("paths") + " times " + option("horizon") + f" must be at most "
                f"{_MAX_PATH_DAYS:,}; got {paths:,} times {horizon:,}. Ask for fewer paths, or "
                "fewer steps."
            )


def continue_sample(
    engine: Engine, nobs: int, seed: Seed, bootstrap: bool, regressors: Any
) -> SimulatedPath:
    """The days after a fitted sample."""
    _check_length(nobs, len(engine.assets))
    regressors = future_regressors(regressors, engine.inputs.regressors, nobs)
    simulator = engine.simulator()
    noise = _noise_source(engine, simulator, as_generator(seed), bootstrap)(nobs, 1)
    return SimulatedPath(simulator, noise, 0, engine.assets, regressors, _stopped(engine, nobs))


def scenario_batches(
    engine: Engine, horizon: int, paths: int, seed: Seed, bootstrap: bool, regressors: Any
) -> Iterator[Array]:
    """Returns, paths by steps by assets, in batches. NaN for assets that have stopped trading."""
    check_count("paths", paths)
    check_horizon(horizon, paths)
    regressors = future_regressors(regressors, engine.inputs.regressors, horizon)
    simulator, absent = engine.simulator(), _stopped(engine, horizon)
    draw = _noise_source(engine, simulator, as_generator(seed), bootstrap)
    batch = max(1, _NUMBERS_PER_BATCH // max(simulator.size, absent.size))

    def run(count: int) -> Array:
        with single_threaded_blas():
            return simulator.run(draw(horizon, count), regressors, absent=absent).returns

    return (run(min(batch, paths - first)) for first in range(0, paths, batch))


def simulate_from_params(
    estimator: Estimator,
    nobs: int,
    params: Any,
    assets: Any,
    correlation: Any,
    margin_params: Any,
    burn: int,
    seed: Seed,
) -> SimulatedPath:
    """A path simulated from parameters that the user gives."""
    check_count("burn", burn, minimum=0, maximum=_LONGEST_PATH)
    names = _asset_names(assets, correlation, margin_params)
    _check_length(nobs, len(names))
    estimator.check_shape(len(names) + nobs, len(names))
    values, rng = named_params(params, estimator.names(names)), as_generator(seed)
    request = SimulationRequest(values, _target(correlation, names), margin_params, names, rng)
    simulator = estimator.simulator(request)
    noise = np.vstack([simulator.draw(rng, burn), simulator.draw(rng, nobs)])
    return SimulatedPath(simulator, Noise(noise[:, None]), burn, names)


def _check_length(nobs: int, assets: int) -> None:
    check_count("nobs", nobs, maximum=_LONGEST_PATH)
    check_memory(5 * int(nobs) * assets, "The simulation", "Ask for fewer days or assets.")


def _stopped(engine: Engine, steps: int) -> Array:
    return np.broadcast_to(~engine.active, (steps, len(engine.assets)))


def _noise_source(
    engine: Engine, simulator: Simulator, rng: np.random.Generator, bootstrap: bool
) -> Callable[[int, int], Noise]:
    """A sampler of noise: from the fitted distribution, or by resampling whole fitted days."""
    if not bootstrap:
        return lambda steps, paths: Noise(
            simulator.draw(rng, steps * paths).reshape(steps, paths, -1)
        )
    with single_threaded_blas():
        fitted = engine.fitted_noise
    # A gap is filled with the same asset's noise from another day.
    days = np.indices(fitted.values.shape)[0]
    for asset in name_order(engine.assets):
        gaps = np.isnan(fitted.values[:, asset])
        days[gaps, asset] = rng.choice(np.flatnonzero(~gaps), gaps.sum())
    pool = fitted.apply(lambda table: np.take_along_axis(table, days, axis=0))

    def draw(steps: int, paths: int) -> Noise:
        chosen = rng.integers(len(days), size=(steps, paths))
        return pool.apply(lambda table: table[chosen])

    return draw


def _asset_names(assets: Any, correlation: Any, margin_params: Any) -> pd.Index:
    if assets is None:
        tables = [
            table for table in (correlation, margin_params) if isinstance(table, pd.DataFrame)
        ]
        assets = tables[0].index if tables else len(correlation) if np.ndim(correlation) else 2
    if np.ndim(assets) == 0:
        check_count("assets", assets, minimum=2, maximum=100_000)
        assets = [f"asset{number}" for number in range(1, assets + 1)]
    names = pd.Index(assets)
    if len(names) < 2 or names.has_duplicates:
        raise ValueError(option("assets") + " must be a count, or two or more different names.")
    return names


def _target(correlation: Any, names: pd.Index) -> Correlations:
    assets = len(names)
    if np.ndim(correlation) == 0:
        if not -1 / (assets - 1) < correlation < 1:
            raise ValueError(f"correlation must lie between {-1 / (assets - 1):.3g} and 1.")
        return Equicorrelations(np.array([float(correlation)]), assets)
    if isinstance(correlation, pd.DataFrame) and set(correlation.index) == set(names):
        correlation = correlation.loc[names, names]
    return RepeatedCorrelation(check_correlation_matrix(correlation, assets), 1, assets)

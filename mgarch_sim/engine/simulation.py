"""Simulating returns, from a fitted model or from a user's parameters."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mgarch_sim.common.arrays import Array
from mgarch_sim.common.errors import check_count
from mgarch_sim.common.matrices import check_correlation_matrix
from mgarch_sim.common.parallel import single_threaded_blas
from mgarch_sim.common.seeds import Seed, as_generator
from mgarch_sim.dynamics.correlations import Correlations, Equicorrelations, RepeatedCorrelation
from mgarch_sim.engine.inputs import future_regressors
from mgarch_sim.engine.interface import Engine, Estimator, Paths, Simulator
from mgarch_sim.engine.moments import pair_path
from mgarch_sim.engine.parameters import named_params

_NUMBERS_PER_BATCH = 2**21


class Walk(NamedTuple):
    """One simulated path, of which the first `burn` days are discarded."""

    simulator: Simulator
    noise: Array
    burn: int
    assets: pd.Index
    regressors: Array | None = None

    def days(self) -> Paths:
        """Its kept days, without the axis of paths."""
        paths = self.simulator.run(self.noise[:, None], self.regressors)
        return Paths(*(part[0, self.burn :] for part in paths))

    def correlation(self, pair: tuple[int, int]) -> Array:
        days = self.simulator.correlations(self.noise[:-1, None], 1)
        return np.array([pair_path(day, pair)[0] for day in days])[self.burn :]


def walk_on(engine: Engine, nobs: int, seed: Seed, bootstrap: bool, regressors: Any) -> Walk:
    """The days after a fitted sample."""
    check_count("nobs", nobs)
    regressors = future_regressors(regressors, engine.inputs.regressors, nobs)
    simulator = engine.simulator()
    noise = _noise_source(engine, simulator, as_generator(seed), bootstrap)(nobs)
    return Walk(simulator, noise, 0, engine.assets, regressors)


def scenario_batches(
    engine: Engine, horizon: int, paths: int, seed: Seed, bootstrap: bool, regressors: Any
) -> Iterator[Array]:
    """Returns, paths by steps by assets, in batches. NaN for assets that have stopped trading."""
    check_count("horizon", horizon)
    check_count("paths", paths)
    regressors = future_regressors(regressors, engine.inputs.regressors, horizon)
    simulator, assets = engine.simulator(), len(engine.assets)
    draw = _noise_source(engine, simulator, as_generator(seed), bootstrap)
    batch = max(1, _NUMBERS_PER_BATCH // max(simulator.size, horizon * assets))

    def run(count: int) -> Array:
        noise = draw(horizon * count).reshape(horizon, count, assets)
        with single_threaded_blas():
            return np.where(engine.active, simulator.run(noise, regressors).returns, np.nan)

    return (run(min(batch, paths - first)) for first in range(0, paths, batch))


def walk_from(
    estimator: Estimator,
    nobs: int,
    params: Any,
    assets: Any,
    correlation: Any,
    margin_params: Any,
    burn: int,
    seed: Seed,
) -> Walk:
    """Days at a user's parameters."""
    check_count("nobs", nobs)
    check_count("burn", burn, minimum=0)
    names = _asset_names(assets, correlation, margin_params)
    estimator.check_shape(len(names) + nobs, len(names))
    values, rng = named_params(params, estimator.names(len(names))), as_generator(seed)
    simulator = estimator.simulator(values, _target(correlation, names), margin_params, names, rng)
    noise = np.vstack([simulator.draw(rng, burn), simulator.draw(rng, nobs)])
    return Walk(simulator, noise, burn, names)


def _noise_source(
    engine: Engine, simulator: Simulator, rng: np.random.Generator, bootstrap: bool
) -> Callable[[int], Array]:
    """Rows from the fitted law or, to bootstrap, whole days of the fitted residuals."""
    if not bootstrap:
        return lambda rows: simulator.draw(rng, rows)
    with single_threaded_blas():
        pool = engine.white_residuals()
    for column in pool.T:
        gaps = np.isnan(column)
        column[gaps] = rng.choice(column[~gaps], gaps.sum())
    return lambda rows: pool[rng.integers(len(pool), size=rows)]


def _asset_names(assets: Any, correlation: Any, margin_params: Any) -> pd.Index:
    if assets is None:
        tables = [
            table for table in (correlation, margin_params) if isinstance(table, pd.DataFrame)
        ]
        assets = tables[0].index if tables else len(correlation) if np.ndim(correlation) else 2
    if np.ndim(assets) == 0:
        check_count("assets", assets, minimum=2)
        assets = [f"asset{number}" for number in range(1, assets + 1)]
    names = pd.Index(assets)
    if len(names) < 2 or names.has_duplicates:
        raise ValueError("assets must be a count, or two or more different names.")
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

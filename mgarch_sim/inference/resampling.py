"""The parametric bootstrap: samples simulated from a fit, and the model fitted to each."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mgarch_sim.common.arrays import Array
from mgarch_sim.common.errors import DataError, MgarchWarning, check_count, warn
from mgarch_sim.common.parallel import count_workers, run_tasks, single_threaded_blas
from mgarch_sim.common.progress import progress_bar
from mgarch_sim.common.seeds import Seed, as_generator
from mgarch_sim.engine.inputs import Job
from mgarch_sim.engine.interface import Engine
from mgarch_sim.engine.noise import Noise
from mgarch_sim.margins.collection import Margins
from mgarch_sim.margins.fitting import fit_panel

MAX_DRAWS = 100_000
_RETURNS_PER_BATCH = 2**23
# With fewer simulated returns than this in all, processes take longer to start than they save.
_SMALL_JOB = 2**22


class BootstrapOptions(NamedTuple):
    """A bootstrap's options."""

    count: Any
    """The number of draws, as the user gave it."""
    seed: Seed = 0
    n_jobs: int | None = None
    progress: bool | None = None


def map_samples(
    function: Callable[[Array], Any],
    engine: Engine,
    draws: BootstrapOptions,
    fat_tails: bool = True,
) -> list[Any]:
    """Apply `function` to each simulated sample. Samples on which it fails are left out."""
    check_count("draws", draws.count, maximum=MAX_DRAWS)
    count_workers(draws.n_jobs)
    size = engine.metadata.rows * len(engine.assets)
    outcomes: list[Any] = []
    with progress_bar("Bootstrap", draws.progress) as advance, single_threaded_blas():
        for batch in simulate_samples(engine, draws.count, as_generator(draws.seed), fat_tails):
            tasks = ((function, sample) for sample in batch)
            small = size * draws.count < _SMALL_JOB
            for outcome in run_tasks(
                _attempt, tasks, n_jobs=draws.n_jobs, prefer="processes", small=small
            ):
                outcomes.append(outcome)
                advance(len(outcomes) / draws.count)
    if failures := [outcome for outcome in outcomes if isinstance(outcome, DataError)]:
        count = f"{len(failures):,} of {draws.count:,} simulated samples could not be fitted"
        reason = ". The first gave: " + str(failures[0])
        if len(failures) > draws.count / 2:
            raise DataError(count + ", too many for a bootstrap" + reason)
        if len(failures) > draws.count / 20:
            warn(count + ", so the result may be too confident" + reason, MgarchWarning)
    return [outcome for outcome in outcomes if not isinstance(outcome, DataError)]


def simulate_samples(
    engine: Engine, count: int, rng: np.random.Generator, fat_tails: bool = True
) -> Iterator[Array]:
    """Batches, samples by rows by assets, with the gaps, signals and regressors of the real one.

    A Gaussian fit is a quasi-likelihood, whose errors depend on the true tails. So with
    `fat_tails`, its shocks get the kurtosis of its residuals.
    """
    if engine.metadata.rows < len(engine.inputs.returns):
        # Rows that an update added played no part in the estimates.
        engine = engine.filter(engine.inputs.rows(slice(engine.metadata.rows)))
    returns, signals, regressors = (None if t is None else t.to_numpy() for t in engine.inputs)
    absent, simulator = np.isnan(returns), engine.simulator()  # type: ignore[arg-type]
    rows, assets = absent.shape
    nu = _matching_nu(engine, rng) if fat_tails and "nu" not in engine.params else np.inf
    batch = max(1, _RETURNS_PER_BATCH // absent.size)
    for first in range(0, count, batch):
        paths = min(batch, count - first)
        noise = simulator.draw(rng, rows * paths)
        if np.isfinite(nu):
            noise *= np.sqrt((nu - 2) / rng.chisquare(nu, (len(noise), 1)))
        with np.errstate(all="ignore"):
            days = Noise(noise.reshape(rows, paths, assets))
            samples = simulator.run(days, regressors, signals, absent).returns
        yield samples


def refit(
    engine: Engine, sample: Array, *, from_estimates: bool = True, margins: Margins | None = None
) -> Engine:
    """The engine's model fitted to a simulated sample, on `margins` if those are fitted already."""
    inputs = engine.inputs.rows(slice(len(sample)))
    if (~np.isfinite(sample) & inputs.returns.notna().to_numpy()).any():
        raise DataError("The simulated returns overflow: the fitted model is explosive.")
    inputs = inputs._replace(returns=pd.DataFrame(sample, inputs.returns.index, engine.assets))
    estimator, shared = engine.estimator, {}
    if estimator.margin is not None:
        if margins is None:
            margins, faults = fit_panel(
                inputs.returns, estimator.margin, 1, inputs.regressors, start=engine.margins
            )
        if margins is None:
            raise DataError("{} {}.".format(*next(iter(faults.items()))))
        shared[estimator.margin] = margins
    job = Job(inputs, engine.metadata, shared, engine.hold_back, n_jobs=1)
    params = engine.params if engine.metadata.fixed else None
    return estimator.estimate(job, params, engine if from_estimates else None)


def _attempt(function: Callable[[Array], Any], sample: Array) -> Any:
    try:
        with single_threaded_blas(), np.errstate(all="ignore"):
            return function(sample)
    except (DataError, np.linalg.LinAlgError) as error:
        return DataError(str(error))


def _matching_nu(engine: Engine, rng: np.random.Generator) -> float:
    """The nu of the Student-t scale mixture that gives the shocks the residuals' kurtosis.

    The mixture multiplies the kurtosis by (nu - 2) / (nu - 4).
    """
    noise = engine.fitted_noise
    fitted = noise.values + (0 if noise.excess is None else noise.excess)
    drawn = engine.simulator().draw(rng, max(100, 200_000 // len(engine.assets)))
    excess = _kurtosis(fitted) / _kurtosis(drawn) - 1
    return 4 + 2 / excess if excess > 0 else np.inf


def _kurtosis(noise: Array) -> float:
    """Mardia's multivariate kurtosis, relative to the normal's."""
    squares, seen = np.nansum(noise**2, axis=1), np.isfinite(noise).sum(axis=1)
    return float(squares @ squares / (seen @ (seen + 2)) / (squares.sum() / seen.sum()) ** 2)

"""A portfolio's simulated losses over a holding period, and their empirical VaR and shortfall."""

import math
from typing import Any

import numpy as np

from mgarch_sim.common.arrays import Array
from mgarch_sim.common.errors import DataError, check_count
from mgarch_sim.common.messages import option
from mgarch_sim.common.seeds import Seed
from mgarch_sim.engine.interface import Engine
from mgarch_sim.engine.moments import weighted_total
from mgarch_sim.engine.simulation import scenario_batches
from mgarch_sim.portfolio.money import money_loss

_DEFAULT_PATHS, _NUMBERS_PER_STEP = (5_000, 100_000), 2**23
_MIN_IN_TAIL = 20
_MAX_PATHS, _MAX_RETURNS = 10**7, 2 * 10**9


def default_paths(engine: Engine) -> int:
    return int(np.clip(_NUMBERS_PER_STEP // engine.simulator().size, *_DEFAULT_PATHS))


def count_paths(paths: int | None, default: int, tail: float, horizon: int, assets: int) -> int:
    """The number of paths: enough to estimate the tail, and within the limits on work."""
    if tail < _MIN_IN_TAIL / _MAX_PATHS:
        raise DataError(
            option("tail", tail) + f" is too small to simulate: it takes {_MIN_IN_TAIL} paths "
            f"beyond the value at risk, of at most {_MAX_PATHS:,}. The limit is "
            f"{_MIN_IN_TAIL / _MAX_PATHS:g}."
        )
    fewest = math.ceil(_MIN_IN_TAIL / tail)
    paths = max(fewest, default) if paths is None else paths
    subject = "With " + option("tail", tail) + ", " + option("paths")
    check_count(subject, paths, minimum=fewest, maximum=_MAX_PATHS)
    if (returns := int(paths) * int(horizon) * assets) > _MAX_RETURNS:
        raise DataError(
            f"{paths:,} paths of {horizon:,} steps make {returns:,} returns, and the limit is "
            f"{_MAX_RETURNS:,}. Lower " + option("horizon") + " or " + option("paths") + "."
        )
    return paths


def simulate_losses(
    engine: Engine,
    weights: Array,
    units: str,
    horizon: int,
    paths: int,
    seed: Seed,
    bootstrap: bool,
    regressors: Any,
) -> Array:
    """Each path's loss, in two rows: as a weighted sum of log returns, and in money."""
    batches = scenario_batches(engine, horizon, paths, seed, bootstrap, regressors)
    totals = (batch.sum(axis=1) for batch in batches)
    return np.hstack([[-weighted_total(weights, r), money_loss(weights, r, units)] for r in totals])


def empirical_var_and_es(losses: Array, tail: float) -> tuple[float, float]:
    """The 1 - `tail` quantile, interpolated as by NumPy, and the mean loss at or above it."""
    # This runs once for each day of a history, where np.quantile's overhead would dominate.
    below, fraction = divmod((len(losses) - 1) * (1 - tail), 1)
    largest = np.sort(np.partition(losses, int(below))[int(below) :])
    quantile = largest[0] + fraction * (largest[min(1, len(largest) - 1)] - largest[0])
    return quantile, largest[largest >= quantile].mean()

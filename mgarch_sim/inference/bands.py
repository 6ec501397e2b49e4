"""Bands that include parameter uncertainty.

Each draw simulates a sample, fits the model to it, and filters the real returns with those
estimates (Pascual, Romo and Ruiz, "Bootstrap Prediction for Returns and Volatilities in GARCH
Models"; Fresoli and Ruiz, "The Uncertainty of Conditional Returns, Volatilities and Correlations
in DCC Models").
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from mgarch_sim.common.arrays import Array
from mgarch_sim.common.errors import DataError, check_count, check_probability
from mgarch_sim.common.memory import check_memory
from mgarch_sim.common.messages import call
from mgarch_sim.common.parallel import single_threaded_blas
from mgarch_sim.common.seeds import Seed, as_generator
from mgarch_sim.engine.forecasting import Forecaster
from mgarch_sim.engine.interface import Engine
from mgarch_sim.engine.moments import Pair
from mgarch_sim.engine.tables import pair_correlations
from mgarch_sim.inference.resampling import MAX_DRAWS, BootstrapOptions, map_samples, refit

_ROWS_KEPT = 30
_FORECAST_PATHS, _MAX_FORECAST_STATES = 10_000, 2**21


class BootstrapDraw(NamedTuple):
    """One bootstrap draw."""

    engine: Engine
    """Its estimates. The panel is cut to a few rows, or all the draws would not fit in memory."""
    equicorrelation: Array
    """The index of the real returns under its estimates."""


def draw_refits(engine: Engine, draws: BootstrapOptions) -> list[BootstrapDraw]:
    check_count("draws", draws.count, minimum=2, maximum=MAX_DRAWS)
    if not engine.num_params:
        raise DataError(
            f"{engine.estimator.name} estimates no parameter, so there is no estimation error to "
            "bootstrap. Use a fitted model, such as " + call("CascadeCovariance") + "."
        )
    check_memory(3 * draws.count * len(engine.index), "The draws' paths", "Ask for fewer draws.")
    return map_samples(partial(_refit_and_filter, engine), engine, draws)


def fitted_band(engine: Engine, refits: list[BootstrapDraw], pair: Pair, level: float) -> Array:
    """Days by (lower, upper): the estimate plus or minus a multiple of the draws' RMS error.

    A percentile band would double the bias: the draws are biased around a biased estimate.
    """
    check_probability("level", level)
    estimate = pair_correlations(engine, pair) if pair else engine.equicorrelation
    if pair and pair[0] == pair[1]:
        return np.column_stack([estimate, estimate])
    if pair is None or engine.is_equicorrelated:
        paths = [draw.equicorrelation for draw in refits]
    else:
        with single_threaded_blas():
            paths = [pair_correlations(_filter(draw.engine, engine), pair) for draw in refits]
    # Fisher's transformation keeps the band between -1 and 1.
    centre = np.arctanh(estimate)
    error = np.sqrt(np.mean((np.arctanh(paths) - centre) ** 2, axis=0))
    margin = special.stdtrit(len(paths), (1 + level) / 2) * error
    return np.tanh(np.column_stack([centre - margin, centre + margin]))


class BootstrapForecaster(Forecaster):
    """The fit's point forecasts, with bands from paths simulated under every draw's estimates."""

    def __init__(
        self, engine: Engine, refits: list[BootstrapDraw], seed: Seed, **options: Any
    ) -> None:
        super().__init__(engine, seed=seed, **options)
        self._refits, self._seed = refits, int(as_generator(seed).integers(2**62))
        self._quantiles: dict[Pair, Array] = {}

    def band(self, pair: Pair) -> Array:
        band = super().band(pair)
        if np.isnan(band).any() or (pair and pair[0] == pair[1]):
            return band
        pair = None if self.engine.is_equicorrelated else pair
        if pair not in self._quantiles:
            self._quantiles[pair] = self._simulate_quantiles(pair, band[:, 0])
        return np.column_stack([band[:, 0], self._quantiles[pair]])

    def _simulate_quantiles(self, pair: Pair, point: Array) -> Array:
        total = min(_FORECAST_PATHS, _MAX_FORECAST_STATES // self.engine.simulator().size)
        count, paths = max(2, total // len(self._refits)), []
        with single_threaded_blas():
            for seed, draw in enumerate(self._refits, self._seed):
                engine = _filter(draw.engine, self.engine)
                forecaster = Forecaster(engine, self.horizon, seed=seed, paths=count)
                paths.append(forecaster.simulate_correlation(pair))
        # Draws by steps by paths. Each draw's estimation error is used with both signs, so that
        # the band does not inherit the estimator's bias.
        errors = np.arctanh(np.mean(paths, axis=2, keepdims=True)) - np.arctanh(point)[:, None]
        transformed = np.arctanh(paths)
        both = np.concatenate([transformed, transformed - 2 * errors])
        tails = np.quantile(both, [(1 - self.level) / 2, (1 + self.level) / 2], axis=(0, 2))
        return np.tanh(tails.T)


def _refit_and_filter(engine: Engine, sample: Array) -> BootstrapDraw:
    fitted = refit(engine, sample)
    index = _filter(fitted, engine).equicorrelation
    if not np.isfinite(index[np.isfinite(engine.equicorrelation)]).all():
        raise DataError("Its estimates give the real returns no finite correlation.")
    # The rows kept must have no gaps, or an asset that lists late would have no return in them.
    head = fitted.inputs.rows(slice(engine.hold_back + _ROWS_KEPT))
    values = [np.resize(column[~np.isnan(column)], len(head.returns)) for column in sample.T]
    returns = pd.DataFrame(np.transpose(values), head.returns.index, engine.assets)
    return BootstrapDraw(fitted.filter(head._replace(returns=returns)), index)


def _filter(estimates: Engine, real: Engine) -> Engine:
    """The real returns under a draw's estimates. Rows added by `update` stay out of sample."""
    rows = real.metadata.rows
    engine = estimates.filter(real.inputs.rows(slice(rows)))
    engine.metadata = real.metadata
    if rows < len(real.inputs.returns):
        engine = engine.extend(real.inputs.rows(slice(rows, None)))
    return engine

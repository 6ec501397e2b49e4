"""Bands that allow for estimation.

Each draw simulates a sample, fits the model to it, and filters the real returns with those
estimates (Pascual, Romo and Ruiz, "Bootstrap Prediction for Returns and Volatilities in GARCH
Models"; Fresoli and Ruiz, "The Uncertainty of Conditional Returns, Volatilities and Correlations
in DCC Models").
"""

from collections.abc import Iterator
from dataclasses import dataclass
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
from mgarch_sim.common.seeds import as_generator
from mgarch_sim.engine.forecasting import Forecaster
from mgarch_sim.engine.interface import Engine
from mgarch_sim.engine.moments import Pair
from mgarch_sim.engine.tables import pair_correlations
from mgarch_sim.inference.resampling import MOST_DRAWS, Draws, map_samples, refit

_ROWS_KEPT = 30
_FORECAST_PATHS = 10_000


class Refit(NamedTuple):
    engine: Engine
    """The draw's estimates, over a few rows only: all draws' residuals would not fit in memory."""
    equicorrelation: Array
    """The index of the real returns under those estimates."""


@dataclass(frozen=True, eq=False)
class Refits:
    """A fit, and the successful draws of its bootstrap."""

    engine: Engine
    draws: list[Refit]

    def filtered(self) -> Iterator[Engine]:
        """The real returns under each draw's estimates."""
        return (_filter(draw.engine, self.engine) for draw in self.draws)

    def band(self, pair: Pair, level: float) -> Array:
        """Days by lower and upper end: the estimate plus or minus the draws' deviations from it.

        Percentiles would count the estimates' bias twice, since the draws repeat it.
        """
        check_probability("level", level)
        estimate = pair_correlations(self.engine, pair) if pair else self.engine.equicorrelation
        if pair and pair[0] == pair[1]:
            return np.column_stack([estimate, estimate])
        if pair is None or self.engine.is_equicorrelated:
            paths = [draw.equicorrelation for draw in self.draws]
        else:
            with single_threaded_blas():
                paths = [pair_correlations(engine, pair) for engine in self.filtered()]
        # Fisher's transformation keeps the band between -1 and 1.
        centre = np.arctanh(estimate)
        error = np.sqrt(np.mean((np.arctanh(paths) - centre) ** 2, axis=0))
        margin = special.stdtrit(len(paths), (1 + level) / 2) * error
        return np.tanh(np.column_stack([centre - margin, centre + margin]))


def bootstrap(engine: Engine, draws: Draws) -> Refits:
    check_count("draws", draws.count, minimum=2, maximum=MOST_DRAWS)
    if not engine.num_params:
        raise DataError(
            f"{engine.estimator.name} estimates no parameter, so there is no estimation error to "
            "bootstrap. Use a fitted model, such as " + call("CascadeCovariance") + "."
        )
    check_memory(3 * draws.count * len(engine.index), "The draws' paths", "Ask for fewer draws.")
    return Refits(engine, map_samples(partial(_draw, engine), engine, draws))


class BootstrapForecaster(Forecaster):
    """The fit's point forecasts, with bands from paths simulated under every draw's estimates."""

    def __init__(
        self, refits: Refits, horizon: int, level: float, seed: Any, **options: Any
    ) -> None:
        super().__init__(refits.engine, horizon, level, seed, **options)
        self._refits, self._seed = refits, int(as_generator(seed).integers(2**62))
        self._wider: dict[Pair, Array] = {}

    def band(self, pair: Pair) -> Array:
        band = super().band(pair)
        if np.isnan(band).any() or (pair and pair[0] == pair[1]):
            return band
        pair = None if self.engine.is_equicorrelated else pair
        if pair not in self._wider:
            self._wider[pair] = self._tails(pair, band[:, 0])
        return np.column_stack([band[:, 0], self._wider[pair]])

    def _tails(self, pair: Pair, point: Array) -> Array:
        count = -(-_FORECAST_PATHS // len(self._refits.draws))
        count = max(
            2, min(count, 2**21 // (len(self._refits.draws) * self.engine.simulator().size))
        )
        with single_threaded_blas():
            paths = np.array(
                [
                    Forecaster(
                        engine, self.horizon, seed=self._seed + number, paths=count
                    ).simulate_correlation(pair)
                    for number, engine in enumerate(self._refits.filtered())
                ]
            )
        # Draws by steps by paths. Each draw's error enters with both signs, as in `Refits.band`.
        errors = np.arctanh(paths.mean(axis=2, keepdims=True)) - np.arctanh(point)[:, None]
        both = np.concatenate([np.arctanh(paths), np.arctanh(paths) - 2 * errors])
        tails = np.quantile(both, [(1 - self.level) / 2, (1 + self.level) / 2], axis=(0, 2))
        return np.tanh(tails.T)


def _draw(engine: Engine, sample: Array) -> Refit:
    fitted = refit(engine, sample)
    index = _filter(fitted, engine).equicorrelation
    if not np.isfinite(index[np.isfinite(engine.equicorrelation)]).all():
        raise DataError("Its estimates give the real returns no finite correlation.")
    few = fitted.inputs.rows(slice(engine.skip + _ROWS_KEPT))
    values = [np.resize(column[~np.isnan(column)], len(few.returns)) for column in sample.T]
    returns = pd.DataFrame(np.transpose(values), few.returns.index, engine.assets)
    return Refit(fitted.filter(few._replace(returns=returns)), index)


def _filter(estimates: Engine, real: Engine) -> Engine:
    """Rows that `real` took in by an update are an update here too."""
    rows = real.provenance.rows
    engine = estimates.filter(real.inputs.rows(slice(rows)))
    if rows < len(real.inputs.returns):
        engine = engine.extend(real.inputs.rows(slice(rows, None)))
    return engine

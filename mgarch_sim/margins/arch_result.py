"""A margin as an `arch` result, in the returns' units. Import this late: arch is slow to load."""

from collections.abc import Hashable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from arch.univariate import EGARCH
from arch.univariate.base import ARCHModelResult
from arch.univariate.volatility import VarianceForecast
from scipy.optimize import OptimizeResult

from mgarch_sim.common.arrays import Array
from mgarch_sim.margins import rails
from mgarch_sim.margins.fitted import Filtered, FittedMargin
from mgarch_sim.margins.history import History


def to_arch(history: History, returns: pd.Series, names: list[Hashable], covariance: Array) -> Any:
    """`returns` are the history's, with their dates. `covariance` is in their units."""
    margin, spec, filtered = history.margin, history.margin.spec, history.filtered
    params, backcast = margin.in_return_units()
    model = spec.build(returns, _exogenous(history, returns.index, names))
    if spec.has_rails:
        model.volatility = _EGARCHOnRails(margin.rescaled(1.0), history.deviation)
    fixed = model.fix(params)
    # arch takes a new backcast from the sample, which would let an update alter the past.
    fixed.model._backcast = backcast
    fixed.model.volatility.backcast = partial(_given, backcast)
    lead = np.full(spec.hold_back, np.nan)
    explained = history.returns[len(lead) :]
    total = np.mean(explained**2) if spec.mean == "zero" else np.var(explained)
    has_terms = len(spec.split(params)[0]) > (spec.mean != "zero")
    status = int(not margin.converged)
    message = "Converged" if margin.converged else "The search did not converge"
    kind = _ResultWithoutForecast if spec.ma or spec.mean == "var" else ARCHModelResult
    return kind(
        params,
        covariance,
        float(1 - np.mean(filtered.residuals**2) / total) if has_terms else 0.0,
        np.concatenate([lead, filtered.residuals]),
        np.concatenate([lead, filtered.volatility[:-1]]),
        "robust",
        returns,
        list(fixed.params.index),
        float(margin.log_density(filtered).sum()),
        True,
        OptimizeResult(status=status, success=margin.converged, message=message),
        len(lead),
        len(returns),
        fixed.model,
    )


def _exogenous(history: History, dates: pd.Index, names: list[Hashable]) -> pd.DataFrame | None:
    """arch has no VAR or MA terms, so other assets' lags and past residuals go in as regressors."""
    margin, spec = history.margin, history.margin.spec
    columns = [] if history.exogenous is None else [history.exogenous * margin.exogenous_scales]
    residuals = np.append(np.zeros(spec.hold_back), history.filtered.residuals)
    columns += [np.append(np.zeros(lag + 1), residuals[: -lag - 1]) for lag in range(spec.ma or 0)]
    if not columns:
        return None
    table = np.column_stack(columns)
    return pd.DataFrame(table, dates, list(map(str, spec.split(names)[0][-table.shape[1] :])))


def _given(backcast: float, resids: Array) -> float:
    return backcast


class _ResultWithoutForecast(ARCHModelResult):
    def forecast(self, *args: Any, **kwargs: Any) -> Any:
        raise NotImplementedError(
            'arch cannot forecast a margin with mean="arma" or mean="var". Call forecast on the '
            "fitted model itself."
        )


class _EGARCHOnRails(EGARCH):
    """Gives arch's forecasts the rails that the fitted model's have."""

    def __init__(self, margin: FittedMargin, deviation: float) -> None:
        super().__init__(*margin.spec.orders)
        self._margin, self._deviation = margin, deviation

    def compute_variance(
        self, parameters: Array, resids: Array, sigma2: Array, backcast: Any, var_bounds: Array
    ) -> Array:
        super().compute_variance(parameters, resids, sigma2, backcast, var_bounds)
        free = Filtered(np.asarray(resids)[:-1], np.sqrt(sigma2))
        held = rails.hold(self._at(parameters, backcast), free, self._deviation)
        sigma2[:] = held.volatility**2
        return sigma2

    def _simulation_forecast(
        self,
        parameters: Array,
        resids: Array,
        backcast: Any,
        var_bounds: Array,
        start: int,
        horizon: int,
        simulations: int,
        rng: Any,
    ) -> VarianceForecast:
        margin, resids = self._at(parameters, backcast), np.asarray(resids)
        sigma2 = self.compute_variance(
            parameters, resids, np.zeros(len(resids)), backcast, var_bounds
        )
        volatility = np.append(np.sqrt(sigma2), np.nan)
        paths, shocks = np.empty((2, len(resids) - start, simulations, horizon))
        for row, days in enumerate(range(start + 1, len(resids) + 1)):
            z, past = rng((simulations, horizon)), Filtered(resids[:days], volatility[: days + 1])
            future = rails.simulate(margin, past, self._deviation, z)
            paths[row], shocks[row] = future**2, future * z
        return VarianceForecast(paths.mean(axis=1), paths, shocks)

    def _at(self, vol_params: Array, backcast: float) -> FittedMargin:
        params = self._margin.params.copy()
        self._margin.spec.split(params)[1][:] = vol_params
        return replace(self._margin, params=params, backcast=backcast)

"""A margin as an `arch` result, in the returns' units. Import this late: arch is slow to load."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from arch.univariate.base import ARCHModelResult
from arch.univariate.volatility import BootstrapRng, FixedVariance, VarianceForecast
from scipy.optimize import OptimizeResult

from mgarch_sim.common.arrays import Array
from mgarch_sim.common.messages import template
from mgarch_sim.margins.fitted import FittedMargin
from mgarch_sim.margins.history import AssetHistory


def to_arch(
    margin: FittedMargin, history: AssetHistory, returns: pd.Series, names: list[Any], cov: Array
) -> Any:
    """`returns` are the history's, with their dates. The covariance `cov` is in their units."""
    spec, filtered = margin.spec, margin.filter(history.returns, exogenous=history.exogenous)
    params, lead = margin.in_return_units()[0], np.full(spec.hold_back, np.nan)
    residuals = np.append(lead, filtered.residuals)
    x = _exogenous(margin, history, residuals, returns.index, names)
    volatility = np.append(lead, filtered.volatility[:-1])
    if is_in_arch := spec.process.is_in_arch and not margin.variance_names:
        model = spec.build(returns, x)
        _FittedFilter(margin, filtered.state.deviation).install(model.volatility)
    else:
        model = replace(spec, vol="constant", o=0, power=2).build(returns, x)
        model.volatility = _GivenVariance(margin, np.nan_to_num(volatility**2, nan=1.0))
    fixed, explained = model.fix(params), history.returns[len(lead) :]
    total = np.mean(explained**2) if spec.mean == "zero" else np.var(explained)
    has_terms = len(margin.parts[0]) > (spec.mean != "zero")
    message = "Converged" if margin.converged else "The search did not converge"
    kind = (
        _ResultWithoutForecast
        if spec.ma or spec.mean == "var" or not is_in_arch
        else ARCHModelResult
    )
    return kind(
        params,
        cov,
        float(1 - np.mean(filtered.residuals**2) / total) if has_terms else 0.0,
        residuals,
        volatility,
        "robust",
        returns,
        list(fixed.params.index),
        float(margin.log_density(filtered).sum()),
        True,
        OptimizeResult(status=int(not margin.converged), success=margin.converged, message=message),
        len(lead),
        len(returns),
        fixed.model,
    )


def _exogenous(
    margin: FittedMargin,
    history: AssetHistory,
    residuals: Array,
    dates: pd.Index,
    names: list[Hashable],
) -> pd.DataFrame | None:
    """arch has no VAR or MA terms, so other assets' lags and past residuals go in as regressors."""
    columns = [] if history.exogenous is None else list(history.exogenous.T)
    columns = columns[: len(columns) - len(margin.variance_names)]
    for lag in range(1, 1 + (margin.spec.ma or 0)):
        columns.append(np.append(np.zeros(lag), np.nan_to_num(residuals[:-lag])))
    labels = list(map(str, names[: len(margin.parts[0])][-len(columns) :]))
    return pd.DataFrame(np.transpose(columns), dates, labels) if columns else None


class _ResultWithoutForecast(ARCHModelResult):
    def forecast(self, *args: Any, **kwargs: Any) -> Any:
        raise NotImplementedError(
            template(
                "arch cannot forecast a margin with {mean:arma}, {mean:var} or regressors in its "
                "variance. Call forecast on the fitted model itself."
            )
        )


class _GivenVariance(FixedVariance):
    """The fitted variances and the parameters' names, for a process that arch does not have."""

    def __init__(self, margin: FittedMargin, variance: Array) -> None:
        super().__init__(variance, unit_scale=True)
        self.process, self.regressors = margin.spec.process, margin.variance_names

    @property
    def name(self) -> str:
        return str(self.process)

    @property
    def num_params(self) -> int:
        return len(self.parameter_names())

    def parameter_names(self) -> list[str]:
        return [*self.process.names, *map(str, self.regressors)]


class _FittedFilter:
    """Public methods of arch's process, as the fitted margin computes them.

    arch would take a new backcast from the whole sample, and knows no volatility bounds.
    """

    def __init__(self, margin: FittedMargin, deviation: float) -> None:
        self.process, self.deviation = margin.spec.process, deviation
        self.first_value = margin.in_return_units()[1]
        self.days = margin.unbounded - margin.spec.hold_back

    def install(self, volatility: Any) -> None:
        volatility.backcast = self.backcast
        if self.process.has_bounds:
            self.original = volatility
            volatility.compute_variance, volatility.forecast = self.compute_variance, self.forecast

    def backcast(self, resids: Array) -> float:
        return self.first_value

    def compute_variance(
        self, parameters: Array, resids: Array, sigma2: Array, backcast: float, var_bounds: Array
    ) -> Array:
        sigma2[:] = self._filter(parameters, resids, backcast)[0][:-1] ** 2
        return sigma2

    def forecast(
        self, parameters: Array, resids: Array, backcast: float, var_bounds: Array, **options: Any
    ) -> VarianceForecast:
        if options.get("method", "analytic") == "analytic":
            arguments = self.original, parameters, resids, backcast, var_bounds
            return type(self.original).forecast(*arguments, **options)
        start, rng = options["start"], options["rng"]
        if options["method"] == "bootstrap":
            z = resids / self._filter(parameters, resids, backcast)[0][:-1]
            rng = BootstrapRng(z, start, options["random_state"]).rng()
        size = options["simulations"], options["horizon"]
        paths, shocks = np.empty((2, len(resids) - start, *size))
        for row, days in enumerate(range(start + 1, len(resids) + 1)):
            z, state = rng(size), self._filter(parameters, resids[:days], backcast)[1]
            volatility = self.process.simulate(parameters, state, z)
            paths[row], shocks[row] = volatility**2, volatility * z
        return VarianceForecast(paths.mean(axis=1), paths, shocks)

    def _filter(self, params: Array, resids: Array, backcast: float) -> tuple[Array, Any]:
        state = self.process.start(params, backcast, self.deviation, self.days)
        return self.process.filter(params, state, np.array(resids))

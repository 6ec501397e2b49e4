"""Forecasting and simulating the margins."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mgarch_sim.common.arrays import Array
from mgarch_sim.common.errors import MgarchWarning, format_names, warn
from mgarch_sim.margins.choice import BestMargin, MarginChoice, choice_for
from mgarch_sim.margins.fitted import FittedMargin, MarginState, check_admissible
from mgarch_sim.margins.history import parameter_labels
from mgarch_sim.margins.mean import MeanEquations, Presample
from mgarch_sim.margins.spec import Margin
from mgarch_sim.margins.volatility.protocol import NEARLY_INTEGRATED, ForecastInputs

_BOOTSTRAP_PATHS = 5000
# A daily volatility of about 1.3%.
_STOCK_MARGIN = {"mu": 3e-4, "omega": -0.17, "alpha[1]": 0.12, "gamma[1]": -0.06, "beta[1]": 0.98}


class MarginForecasts(NamedTuple):
    """`mean` and `volatility`, which is that of each step's own shock, are steps by assets."""

    mean: Array
    volatility: Array
    responses: Array | None
    """Impulse responses to the shocks 0 to horizon - 1 steps before: None without dynamics in the
    mean, steps by assets if each responds only to its own, else steps by returns by shocks."""
    bootstrapped: bool


def forecast_volatility(
    margin: FittedMargin, state: MarginState, inputs: ForecastInputs, rng: np.random.Generator
) -> tuple[Array, bool]:
    """The root of each shock's expected variance, and whether it used the fitted residuals."""
    process, params = margin.spec.process, margin.parts[1]
    if exact := process.forecast(params, state.volatility, inputs):
        return margin.scale * exact[0], exact[1]
    shocks = rng.choice(inputs.z, (_BOOTSTRAP_PATHS, inputs.horizon))
    paths = process.simulate(params, state.volatility, shocks, inputs.effects)
    return margin.scale * np.sqrt(np.mean(paths**2, axis=0)), True


def mean_equations(
    specs: Sequence[Margin], params: Sequence[Array], regressors: int, variance_terms: int = 0
) -> MeanEquations:
    """Gather each asset's mean, from parameters in the returns' units."""
    assets = len(specs)
    cross_lags = max(spec.hold_back if spec.mean == "var" else 0 for spec in specs)
    equations = MeanEquations(
        np.zeros(assets),
        np.zeros((regressors, assets)),
        np.zeros((max(spec.hold_back for spec in specs), assets)),
        np.zeros((cross_lags, assets, assets)),
        np.zeros((max(spec.ma or 0 for spec in specs), assets)),
    )
    for column, (spec, values) in enumerate(zip(specs, params, strict=True)):
        equations.constant[column], lags, exogenous, ma = spec.mean_terms(values, variance_terms)
        cross, equations.regression[:, column] = np.split(exogenous, [len(exogenous) - regressors])
        equations.own[: len(lags), column], equations.ma[: len(ma), column] = lags, ma
        if spec.mean == "var":
            by_lag = np.insert(cross.reshape(len(spec.mean_lags), -1), column, 0.0, axis=1)
            equations.cross[np.subtract(spec.mean_lags, 1), column] = by_lag
    return equations


def presample_of(
    equations: MeanEquations, states: Sequence[MarginState], scales: Sequence[float], values: Array
) -> Presample:
    """The lagged values that `equations` need after the panel `values`."""
    returns, residuals = np.zeros(equations.own.shape), np.zeros(equations.ma.shape)
    for column, state in enumerate(states if equations.is_dynamic else ()):
        returns[: len(state.returns), column] = state.returns[::-1]
        residuals[: len(state.residuals), column] = state.residuals[::-1] * scales[column]
    return Presample(returns, np.nan_to_num(values[::-1][: len(equations.cross)]), residuals)


def generate_margins(
    choice: MarginChoice, margin_params: Any, assets: pd.Index, shocks: Array
) -> tuple[Array, Array]:
    """Returns and volatilities, days by assets, from a user's parameters and the long-run level."""
    specs, params = [], []
    volatility = np.empty(shocks.shape, order="F")
    for column, asset in enumerate(assets):
        spec = choice_for(choice, asset)
        if isinstance(spec, BestMargin):
            raise ValueError(
                "BestMargin chooses by fitting, so it has no parameters to simulate from. Give "
                "one Margin, or fit the model and simulate from the result."
            )
        names = parameter_labels(spec, column, assets, None)
        values = _read_params(_given_for(asset, spec, margin_params), names, asset)
        check_admissible(spec, dict(zip(names, values, strict=True)), positivity_only=True)
        volatility[:, column] = spec.process.generate(spec.split(values)[1], shocks[:, column])
        specs.append(spec)
        params.append(values)
    if (broken := ~(np.isfinite(volatility) & (volatility > 0)).all(axis=0)).any():
        raise ValueError(
            f"These margin_params make the volatility of {format_names(assets[broken])} explode or "
            "vanish. Give a positive omega and a persistence under 1."
        )
    equations = mean_equations(specs, params, 0)
    if (explosive := equations.explosive()).any():
        raise ValueError(
            f"These margin_params make the mean of {format_names(assets[explosive])} explosive. "
            "Give smaller coefficients on its lags."
        )
    if drifting := [
        f"{asset} ({start:.3g})"
        for asset, spec, values, start in zip(assets, specs, params, volatility[0], strict=True)
        if spec.process.persistence(spec.split(values)[1]) > NEARLY_INTEGRATED
    ]:
        warn(
            "These margin_params have a persistence near or over 1, so the volatility of "
            f"{format_names(drifting)} starts at a level that they hardly determine. If they come "
            "from a fit, simulate from the fit itself.",
            MgarchWarning,
        )
    mean = equations.forecast(equations.long_run_presample(), len(shocks))
    return mean + equations.respond((volatility * shocks)[None])[0], volatility


def _given_for(asset: Hashable, spec: Margin, margin_params: Any) -> Any:
    if margin_params is None and spec.is_default:
        return _STOCK_MARGIN
    if not isinstance(margin_params, pd.DataFrame):
        return margin_params
    if asset not in margin_params.index:
        raise ValueError("margin_params must have a row for each asset, labelled with its name.")
    return margin_params.loc[[asset]].iloc[0]


def _read_params(given: Mapping[Hashable, float], names: list[Hashable], asset: Hashable) -> Array:
    # A table of several kinds of margin has NaN where a parameter is not the asset's.
    keys = given.keys() if hasattr(given, "keys") else []
    extra = [key for key in keys if key not in names and not pd.isna(given[key])]
    if extra or not set(names) <= set(keys):
        message = (
            f"margin_params must map exactly these names to numbers: {format_names(names, 40)}."
        )
        if extra:
            message += (
                f" {asset} also has {format_names(extra)}. A margin with regressors can be "
                "simulated only from a fitted model."
            )
        raise ValueError(message)
    values = {name: float(given[name]) for name in names}
    if not np.isfinite(list(values.values())).all():
        raise ValueError(f"margin_params must be finite; got {values}.")
    return np.array(list(values.values()))

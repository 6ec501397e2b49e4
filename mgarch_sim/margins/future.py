"""Margins beyond their sample: forecasts, and returns generated from given shocks."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mgarch_sim.common.arrays import Array
from mgarch_sim.common.errors import MgarchWarning, name_some, warn
from mgarch_sim.margins import power, rails
from mgarch_sim.margins.choice import BestMargin, MarginChoice, choice_for
from mgarch_sim.margins.constraints import check_admissible
from mgarch_sim.margins.history import History, name_parameters
from mgarch_sim.margins.mean import MeanEquations, Recent
from mgarch_sim.margins.spec import Margin

_BOOTSTRAP_PATHS = 5000
# A daily volatility of about 1.3%.
_STOCK_MARGIN = {"mu": 3e-4, "omega": -0.17, "alpha[1]": 0.12, "gamma[1]": -0.06, "beta[1]": 0.98}


class MarginForecasts(NamedTuple):
    """`mean` and `volatility`, which is that of each step's own shock, are steps by assets."""

    mean: Array
    volatility: Array
    responses: Array | None
    """How returns answer the shocks 0 to horizon - 1 steps before: None without dynamics in the
    mean, steps by assets if each answers only its own, else steps by returns by shocks."""
    bootstrapped: bool


def forecast_volatility(
    history: History, horizon: int, bootstrap: bool, rng: np.random.Generator
) -> tuple[Array, bool]:
    """The root of the shock's expected variance, and whether it rests on the fitted residuals."""
    margin, spec, filtered = history.margin, history.margin.spec, history.filtered
    if horizon == 1:
        return filtered.volatility[-1:], False
    if spec.has_rails or spec.is_egarch111:
        # Under a Student-t, exp(|z|) has no mean, so neither has the variance.
        gaussian = not (spec.rails or bootstrap) and spec.dist == "normal"
        return rails.forecast(margin, filtered, history.deviation, horizon, gaussian), not gaussian
    if not bootstrap and spec.power == 2 and spec.vol not in ("egarch", "aparch", "fiaparch"):
        return power.forecast(margin, filtered, horizon), False
    shocks = rng.choice(filtered.standardized, (_BOOTSTRAP_PATHS, horizon))
    return np.sqrt(np.mean(simulate_volatility(history, shocks) ** 2, axis=0)), True


def simulate_volatility(history: History, shocks: Array) -> Array:
    """The volatilities, paths by steps, if `shocks` are the next standardized residuals."""
    if history.margin.spec.vol == "egarch":
        return rails.simulate(history.margin, history.filtered, history.deviation, shocks)
    return power.simulate(history.margin, history.filtered, shocks)


def mean_equations(
    specs: Sequence[Margin], params: Sequence[Array], regressors: int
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
    for column, (spec, own) in enumerate(zip(specs, params, strict=True)):
        equations.constant[column], lags, exogenous, ma = spec.mean_terms(own)
        cross, equations.slopes[:, column] = np.split(exogenous, [len(exogenous) - regressors])
        equations.own[: len(lags), column], equations.ma[: len(ma), column] = lags, ma
        if spec.mean == "var":
            by_lag = np.insert(cross.reshape(len(spec.mean_lags), -1), column, 0.0, axis=1)
            equations.cross[np.subtract(spec.mean_lags, 1), column] = by_lag
    return equations


def recall(equations: MeanEquations, histories: Iterable[History], values: Array) -> Recent:
    """What `equations` remember after the panel `values`."""
    recent = Recent(
        np.zeros(equations.own.shape),
        np.nan_to_num(values[::-1][: len(equations.cross)]),
        np.zeros(equations.ma.shape),
    )
    for column, history in enumerate(histories):
        lags, ma = history.margin.spec.hold_back, history.margin.spec.ma
        recent.own_returns[:lags, column] = history.returns[::-1][:lags]
        if ma:
            recent.residuals[:ma, column] = history.filtered.residuals[::-1][:ma]
    return recent


def generate_margins(
    choice: MarginChoice, margin_params: Any, assets: pd.Index, shocks: Array
) -> tuple[Array, Array]:
    """Returns and volatilities, days by assets, from a user's parameters at their long run."""
    specs, params = [], []
    volatility = np.empty(shocks.shape, order="F")
    for column, asset in enumerate(assets):
        spec = choice_for(choice, asset)
        if isinstance(spec, BestMargin):
            raise ValueError(
                "BestMargin chooses by fitting, so it has no parameters to simulate from. Give "
                "one Margin, or fit the model and simulate from the result."
            )
        names = name_parameters(spec, column, assets, None)
        own = _read_params(_given_for(asset, spec, margin_params), names, asset)
        check_admissible(spec, own, floors_only=True)
        generate = rails.generate if spec.vol == "egarch" else power.generate
        volatility[:, column] = generate(spec, spec.split(own)[1], shocks[:, column])
        specs.append(spec)
        params.append(own)
    if (broken := ~(np.isfinite(volatility) & (volatility > 0)).all(axis=0)).any():
        raise ValueError(
            f"These margin_params make the volatility of {name_some(assets[broken])} explode or "
            "vanish. Give a positive omega and a persistence under 1."
        )
    equations = mean_equations(specs, params, 0)
    if (explosive := equations.explosive()).any():
        raise ValueError(
            f"These margin_params make the mean of {name_some(assets[explosive])} explosive. Give "
            "smaller coefficients on its lags."
        )
    if drifting := [
        f"{asset} ({start:.3g})"
        for asset, spec, own, start in zip(assets, specs, params, volatility[0], strict=True)
        if _persistence(spec, own) > power.NEARLY_INTEGRATED
    ]:
        warn(
            "These margin_params have a persistence near or over 1, so the volatility of "
            f"{name_some(drifting)} starts at a level that they hardly determine. If they come "
            "from a fit, simulate from the fit itself.",
            MgarchWarning,
        )
    mean = equations.forecast(equations.at_rest(), len(shocks))
    return mean + equations.respond((volatility * shocks)[None])[0], volatility


def _persistence(spec: Margin, params: Array) -> float:
    vol_params = spec.split(params)[1]
    if spec.vol == "egarch":
        return float(vol_params[len(vol_params) - spec.q :].sum())
    return power.persistence(spec, vol_params)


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
        message = f"margin_params must map exactly these names to numbers: {name_some(names, 40)}."
        if extra:
            message += (
                f" {asset} also has {name_some(extra)}. A mean with regressors can be simulated "
                "only from a fitted model."
            )
        raise ValueError(message)
    values = {name: float(given[name]) for name in names}
    if not np.isfinite(list(values.values())).all():
        raise ValueError(f"margin_params must be finite; got {values}.")
    return np.array(list(values.values()))

"""Taking over margins fitted elsewhere: by another model, or by the user with arch."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mgarch_sim.common.errors import DataError, name_some
from mgarch_sim.margins.collection import Margins
from mgarch_sim.margins.fitted import FittedMargin
from mgarch_sim.margins.spec import Margin

_MEANS = {"ConstantMean": "constant", "ZeroMean": "zero", "ARX": "ar", "HARX": "har"}
_DISTS = {"Normal": "normal", "StudentsT": "t", "SkewStudent": "skewt", "GeneralizedError": "ged"}
_OTHER_RETURNS = (
    "The margin of {} was fitted to other returns than these. Fit it to the same rows, or leave "
    "`margins` out. To add rows to a fitted model, use its update method."
)


def adopt_margins(margins: Any, returns: pd.DataFrame) -> Margins:
    """Match `margins`, a mapping by asset or a sequence in column order, to `returns`."""
    if isinstance(margins, Margins) and margins.panel.equals(returns):
        return margins
    if not isinstance(margins, Mapping):
        if not isinstance(margins, list | tuple) or len(margins) != returns.shape[1]:
            raise DataError(
                f"margins must hold one fitted arch result for each of the {returns.shape[1]} "
                "assets, as a dict by name or a list in column order."
            )
        margins = dict(zip(returns.columns, margins, strict=True))
    absent = [asset for asset in returns.columns if asset not in margins]
    if absent:
        raise DataError(f"margins has no entry for {name_some(absent)}. Give one for each asset.")
    fitted = []
    for asset, column in returns.items():
        if isinstance(margins, Margins):
            if not margins.panel[asset].dropna().equals(column.dropna()):
                raise DataError(_OTHER_RETURNS.format(asset))
            fitted.append(margins.fitted[margins.panel.columns.get_loc(asset)])
        else:
            fitted.append(_from_arch(asset, margins[asset], column.dropna().to_numpy()))
    return Margins(returns, fitted)


def _from_arch(asset: Hashable, result: Any, returns: np.ndarray) -> FittedMargin:
    if not hasattr(result, "conditional_volatility") or not hasattr(result, "model"):
        raise DataError(
            f"The margin of {asset} is a {type(result).__name__}, not a fitted arch result. "
            "Pass what arch_model(...).fit() returns."
        )
    model = result.model
    their_returns = np.ravel(model.y) * model.scale
    # arch users often fit 100 x returns, so any constant factor is accepted.
    scale = float(returns.std() / their_returns.std())
    if their_returns.shape != returns.shape or not np.allclose(
        their_returns * scale, returns, rtol=0, atol=1e-8 * returns.std()
    ):
        raise DataError(_OTHER_RETURNS.format(asset))
    spec = _read_spec(asset, model)
    # arch keeps the backcast it used, which the user may have chosen, only here.
    backcast = model._backcast
    if backcast is None:
        backcast = model.volatility.backcast(model.resids(model.starting_values()))
    converged = getattr(result, "convergence_flag", 0) == 0
    margin = FittedMargin(spec, scale, np.array(result.params), float(backcast), converged)
    theirs = np.asarray(result.conditional_volatility)[spec.hold_back :] * scale
    if len(margin.params) != len(spec.parameter_names()) or not np.allclose(
        margin.filter(returns).volatility[:-1], theirs, rtol=1e-6, atol=0
    ):
        raise DataError(
            f"The volatility of the arch result for {asset} does not follow from its parameters "
            f"as {spec}. Fit it on all rows (no first_obs, last_obs or hold_back) and check that "
            "it converged, or let Margin(...) fit it."
        )
    return margin


def _read_spec(asset: Hashable, model: Any) -> Margin:
    volatility = model.volatility
    vol = type(volatility).__name__.lower().removesuffix("variance")
    orders = {name: getattr(volatility, name) for name in "poq" if hasattr(volatility, name)}
    if vol == "harch":
        orders = {"p": tuple(volatility.lags)}
    try:
        mean = _MEANS[type(model).__name__]
        lags: Any = 0 if model.lags is None else model.lags
        # An AR model lists its lags as ranges of one; a HAR model's ranges may be any.
        if mean == "ar" and np.ndim(lags) == 2 and np.array_equal(*lags):
            lags = lags[0]
        if model.x is not None or np.ndim(lags) > 1 or model.use_rotated:
            raise ValueError("regressors and ranges of lags are not supported")
        spec = Margin(vol=vol, dist=_DISTS[type(model.distribution).__name__], **orders)
        if vol in ("garch", "figarch"):
            spec = replace(spec, power=volatility.power)
        return replace(spec, mean=mean, lags=lags)
    except (AttributeError, KeyError, ValueError) as error:
        raise DataError(
            f"The arch model of {asset} ({model.name}, {volatility.name}) cannot be forecast or "
            "updated here. Use one that Margin(...) can describe, with no regressors."
        ) from error

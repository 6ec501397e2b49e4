"""Taking over margins fitted elsewhere: by another model, or by the user with arch."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mgarch_sim.common.errors import DataError, format_names
from mgarch_sim.common.messages import python_or_cli
from mgarch_sim.distributions.catalog import DISTRIBUTIONS
from mgarch_sim.margins.collection import Margins
from mgarch_sim.margins.fitted import FittedMargin, check_admissible
from mgarch_sim.margins.spec import Margin

_MEANS = {"ConstantMean": "constant", "ZeroMean": "zero", "ARX": "ar", "HARX": "har"}
_DISTS = {family.arch_class: name for name, family in DISTRIBUTIONS.items()}
_OTHER_RETURNS = (
    "The margin of {} was fitted to other returns than these. Fit it to the same rows, or leave "
    "`margins` out. To add rows to a fitted model, use its update method."
)


def adopt_margins(margins: Any, returns: pd.DataFrame, rails: bool = True) -> Margins:
    """Match `margins`, a mapping by asset or a sequence in column order, to `returns`.

    arch's results have no `rails` option, so it is passed in. Another fit's margins keep theirs.
    """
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
        raise DataError(
            f"margins has no entry for {format_names(absent)}. Give one for each asset."
        )
    if isinstance(margins, Margins):
        return _subset(margins, returns)
    fitted = [
        _from_arch(asset, margins[asset], column.dropna().to_numpy(), rails)
        for asset, column in returns.items()
    ]
    return Margins(returns, fitted)


def _subset(margins: Margins, returns: pd.DataFrame) -> Margins:
    fitted = []
    for asset, column in returns.items():
        if not margins.panel[asset].dropna().equals(column.dropna()):
            raise DataError(_OTHER_RETURNS.format(asset))
        fitted.append(margins.fitted[margins.panel.columns.get_loc(asset)])
        if fitted[-1].spec.mean == "var":
            raise DataError(
                f"The margin of {asset} has a VAR mean, which depends on all of "
                f"{format_names(margins)}. Give the same columns in the same order, or leave "
                "`margins` out."
            )
    regressors = None if margins.regressors is None else margins.regressors.reindex(returns.index)
    return Margins(returns, fitted, regressors)


def _from_arch(asset: Hashable, result: Any, returns: np.ndarray, rails: bool) -> FittedMargin:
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
    spec = replace(_read_spec(asset, model), rails=rails)
    # arch keeps the backcast it used, which the user may have chosen, only here.
    backcast = model._backcast
    if backcast is None:
        backcast = model.volatility.backcast(model.resids(model.starting_values()))
    converged = getattr(result, "convergence_flag", 0) == 0
    margin = FittedMargin(spec, scale, np.array(result.params), float(backcast), converged)
    theirs = np.asarray(result.conditional_volatility)[spec.hold_back :] * scale
    if np.isnan(theirs).any():
        raise DataError(
            f"The arch result for {asset} leaves out some rows, so its volatility does not follow "
            "from all the returns. Fit it with no first_obs, last_obs or hold_back."
        )
    # Bounds and standard errors are judged on returns of unit variance.
    margin = margin.rescaled(float(returns.std()))
    if not np.allclose(margin.filter(returns).volatility[:-1], theirs, rtol=1e-6, atol=0):
        raise DataError(
            f"The volatility of the arch result for {asset} does not follow from its parameters "
            f"as {spec}, as when arch has had to clip it. Check that the fit converged, or let "
            "Margin(...) fit it."
        )
    try:
        check_admissible(spec, margin.named_params)
    except ValueError as error:
        raise DataError(
            f"The arch result for {asset} breaks its model's constraints: {error} Check that the "
            "fit converged, or let Margin(...) fit it."
        ) from None
    return margin


def _read_spec(asset: Hashable, model: Any) -> Margin:
    volatility = model.volatility
    kind = next(cls for cls in type(volatility).__mro__ if cls.__module__.startswith("arch."))
    vol = kind.__name__.lower().removesuffix("variance")
    options = {name: getattr(volatility, name) for name in "poq" if hasattr(volatility, name)}
    if vol == "harch":
        options = {"p": tuple(volatility.lags)}
    if vol in ("garch", "figarch"):
        options["power"] = volatility.power
    lags: Any = 0 if getattr(model, "lags", None) is None else model.lags
    mean, dist = _MEANS.get(type(model).__name__), _DISTS.get(type(model.distribution).__name__)
    # arch stores lags as (start, end) pairs, with start = end for an AR model.
    if mean == "ar" and np.ndim(lags) == 2 and np.array_equal(*lags):
        lags = lags[0]
    obstacles = {
        python_or_cli("regressors (fit takes them as regressors=frame)"): getattr(model, "x", None)
        is not None,
        "regressors in its variance": getattr(volatility, "regressors", ()),
        f"the mean {model.name}": mean is None,
        f"the distribution {model.distribution.name}": dist is None,
        python_or_cli("constant=False"): mean != "zero" and not getattr(model, "constant", True),
        "ranges of lags": np.ndim(lags) > 1,
        "use_rotated=True": getattr(model, "use_rotated", False),
        "a truncation other than 1000": getattr(volatility, "truncation", 1000) != 1000,
        "a fixed delta": vol.endswith("aparch") and "delta" not in volatility.parameter_names(),
        "common_asym=True": getattr(volatility, "common_asym", False),
    }
    causes = [cause for cause, found in obstacles.items() if found]
    if not causes:
        try:
            return Margin(mean=str(mean), lags=lags, vol=vol, dist=str(dist), **options)
        except ValueError:
            causes = [f"the volatility {volatility}"]
    raise DataError(
        f"The arch model of {asset} has {' and '.join(causes)}, which Margin cannot describe, so "
        "it cannot be forecast or updated here. Fit it without that, or let Margin(...) fit it."
    )

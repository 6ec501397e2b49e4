"""The likelihood ratio test of two nested fits, with a bootstrap p-value.

The chi-squared distribution rarely applies: two-step estimates do not maximize the joint
likelihood, and the null often puts a parameter on its bound or leaves one unidentified.
"""

from collections.abc import Iterator
from dataclasses import fields
from functools import partial
from typing import Any

import numpy as np

from mgarch_sim.common.arrays import Array
from mgarch_sim.common.errors import DataError
from mgarch_sim.common.seeds import Seed
from mgarch_sim.engine.interface import Engine
from mgarch_sim.inference.resampling import BootstrapOptions, map_samples, refit
from mgarch_sim.inference.results import ModelTest, bootstrap_test
from mgarch_sim.margins.spec import Margin
from mgarch_sim.model.correlation import CCC, DCC, RobustDCC
from mgarch_sim.model.result import FitResult

# For each option, values in order: each is a special case of the later ones.
_NESTED_VALUES: dict[str, tuple[Any, ...]] = {
    "dist": ("normal", "t"),
    "asymmetric": (False, True),
    "constant": (True, False),
    "mean": ("zero", "constant"),
    "structure": ("scalar", "diagonal", "full"),
}


def lr_test(
    restricted: FitResult,
    general: FitResult,
    *,
    draws: int = 199,
    seed: Seed = 0,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> ModelTest:
    """Test a fit against one of a model that nests it, on the same returns.

    The statistic is twice the gain in log-likelihood. Its p-value comes from fitting both models
    to `draws` samples simulated from the restricted one.

    Parameters
    ----------
    restricted : FitResult
        Such as `CCC` against `DCC`, a model without a signal or asymmetry against one with, or a
        result of `fix` against the fit.
    general : FitResult

    Raises
    ------
    DataError
        If the fits are not nested, or not of the same returns.
    """
    _check_comparable(restricted, general)
    null, alternative = restricted.engine, general.engine
    # A test of the normal against the t must simulate the normal.
    fat_tails = ("nu" in null.params) == ("nu" in alternative.params)
    task = partial(_simulated_statistic, null, alternative)
    given = " at the given parameters" * null.metadata.fixed
    return bootstrap_test(
        lr_statistic(null, alternative),
        map_samples(task, null, BootstrapOptions(draws, seed, n_jobs, progress), fat_tails),
        name="Likelihood ratio test",
        null=f"{_describe(restricted)}{given}, against {_describe(general)}",
        df=_count_estimated(general) - _count_estimated(restricted),
        nobs=min(restricted.nobs, general.nobs),
    )


def lr_statistic(null: Engine, alternative: Engine) -> float:
    """Twice the gain on the days that both fits cover; 0 if within the optimizers' tolerance."""
    days = min(len(null.index), len(alternative.index))
    gain = np.sum(alternative.log_scores[-days:] - null.log_scores[-days:])
    return 2 * float(gain) if gain > 1e-5 else 0.0


def _simulated_statistic(null: Engine, alternative: Engine, sample: Array) -> float:
    restricted = refit(null, sample)
    margins = restricted.margins if _share_margins(null, alternative) else None
    # The extra parameters may be unidentified, so the search must be as wide as on the real sample.
    return lr_statistic(
        restricted, refit(alternative, sample, from_estimates=False, margins=margins)
    )


def _share_margins(first: Engine, second: Engine) -> bool:
    if first.margins is None or second.margins is None:
        return False
    same_terms = first.margins.params.columns.equals(second.margins.params.columns)
    return same_terms and first.margins.specs.equals(second.margins.specs)


def _describe(fit: FitResult) -> str:
    regressors = fit.engine.inputs.regressors
    names = "" if regressors is None else ", ".join(map(str, regressors.columns))
    return fit.model.name + (names and f" with {names}")


def _count_estimated(fit: FitResult) -> int:
    return fit.num_params - len(fit.params) * fit.engine.metadata.fixed


def _check_comparable(restricted: FitResult, general: FitResult) -> None:
    if not (isinstance(restricted, FitResult) and isinstance(general, FitResult)):
        raise TypeError("lr_test takes two fitted models, as in CCC().fit(returns).")
    null, alternative = restricted.engine.inputs, general.engine.inputs
    if not null.returns.equals(alternative.returns):
        raise DataError(
            "The two fits are not of the same data. Fit both to one table of returns, with the "
            "same assets in the same order, dates and units."
        )
    if any(fit.engine.metadata.rows < len(null.returns) for fit in (restricted, general)):
        raise DataError("An updated fit does not maximize the likelihood of its rows. Fit again.")
    if reason := next(_nesting_failures(restricted, general), None):
        reverse = not any(_nesting_failures(general, restricted))
        remedy = "Pass the restricted fit first." if reverse else "Use compare or backtest instead."
        raise DataError(
            f"{_describe(restricted)} is not nested in {_describe(general)}: {reason}. {remedy}"
        )


def _nesting_failures(restricted: FitResult, general: FitResult) -> Iterator[str]:
    """Reasons why the first model is not a special case of the second."""
    small, large = restricted.model, general.model
    if general.engine.metadata.fixed:
        yield "the second one's parameters were given"
    if type(small) is not type(large) and not _can_be_constant(restricted, general):
        yield "they are different models"
    for name in (option.name for option in fields(small) if option.name != "margin"):
        own = getattr(small, name)
        if not _is_special_case(name, own, other := getattr(large, name, own)):
            yield f"{name} is {own!r} in the first and {other!r} in the second"
    for own, other in zip(restricted.engine.inputs[1:], general.engine.inputs[1:], strict=True):
        if own is not None and (
            other is None or not own.equals(other.reindex(columns=own.columns))
        ):
            yield "the second lacks a signal or regressor of the first"
    margins = restricted.engine.margins, general.engine.margins
    if margins[0] is not None and margins[1] is not None:
        for (asset, own), other in zip(margins[0].specs.items(), margins[1].specs, strict=True):
            if not _is_margin_nested(own, other):
                yield f"the margin of {asset} is {own} in the first and {other} in the second"
    if _count_estimated(general) <= _count_estimated(restricted):
        yield "the second has no more parameters"


def _can_be_constant(restricted: FitResult, general: FitResult) -> bool:
    """Whether the first is CCC, and the second reduces to it. On a pair, an equicorrelation can."""
    is_pair = len(general.engine.assets) == 2 and general.engine.is_equicorrelated
    return isinstance(restricted.model, CCC) and (
        isinstance(general.model, DCC | RobustDCC) or is_pair
    )


def _is_special_case(name: str, own: Any, other: Any) -> bool:
    if name in _NESTED_VALUES:
        return _NESTED_VALUES[name].index(own) <= _NESTED_VALUES[name].index(other)
    if name == "signals":
        return set(own) <= set(other)
    return own <= other if name in ("p", "q") else own == other


def _is_margin_nested(own: Margin, other: Margin) -> bool:
    same_process = (own.vol, own.power) == (other.vol, other.power)
    same_process |= (own.vol, other.vol, other.power) == ("arch", "garch", 2)
    is_mean_nested = (
        set(own.mean_lags) <= set(other.mean_lags)
        and (own.ma or 0) <= (other.ma or 0)
        and (own.mean == "zero" or other.mean != "zero")
        and (own.mean != "var" or other.mean == "var")
        and (not own.mean_lags or (own.mean == "har") == (other.mean == "har"))
    )
    own_terms, other_terms = (set(spec.split(spec.parameter_names())[1]) for spec in (own, other))
    is_volatility_nested = own.vol == "constant" or (same_process and own_terms <= other_terms)
    return own.dist == other.dist and is_mean_nested and is_volatility_nested

"""From a user's returns to a `Job`: checked inputs, and margins that are fitted once."""

from collections.abc import Callable, Sequence
from typing import Any

import pandas as pd

from mgarch_sim.common.errors import DataError, DataWarning, check_choice, format_names, warn
from mgarch_sim.common.messages import call, option
from mgarch_sim.common.parallel import count_workers, single_threaded_blas
from mgarch_sim.engine.inputs import (
    FitMetadata,
    Inputs,
    Job,
    align_regressors,
    align_signals,
    join_regressors,
)
from mgarch_sim.engine.interface import Estimator
from mgarch_sim.margins.adopt import adopt_margins
from mgarch_sim.margins.choice import MarginChoice, candidates_of
from mgarch_sim.margins.collection import Margins
from mgarch_sim.margins.fitting import fit_panel
from mgarch_sim.panel import checks
from mgarch_sim.panel.frames import as_frame, drop_empty_days
from mgarch_sim.panel.quality import inspect_panel

LeaveOut = Callable[[pd.DataFrame, checks.Faults], pd.DataFrame]
"""Drops the assets whose margins could not be fitted, or raises."""


def prepare_job(
    returns: Any,
    estimators: Sequence[Estimator],
    *,
    margins: Any = None,
    signals: Any = None,
    regressors: Any = None,
    variance_regressors: Any = None,
    missing: str = "keep",
    drop_unusable: bool = False,
    n_jobs: int | None = None,
    progress: bool | None = False,
) -> Job:
    """All that must happen before `estimators` are fitted to the same days and assets."""
    count_workers(n_jobs)
    given, regressors = as_frame(returns), join_regressors(regressors, variance_regressors)

    def leave_out(panel: pd.DataFrame, faults: checks.Faults) -> pd.DataFrame:
        return _without(panel, faults, drop_unusable)

    with single_threaded_blas():
        inputs = prepare_inputs(given, estimators, signals, regressors, missing, drop_unusable)
        if margins is None:
            inputs, shared = share_margins(inputs, estimators, leave_out, n_jobs)
        else:
            choices = require_margins(estimators, "margins")
            rails = all(spec.rails for choice in choices for spec in candidates_of(choice))
            adopted = _adopt(margins, inputs, rails)
            inputs, shared = inputs._replace(returns=adopted.panel), dict.fromkeys(choices, adopted)
    dropped = tuple(given.columns.difference(inputs.returns.columns, sort=False))
    hold_back = max((each.hold_back for each in shared.values()), default=0)
    metadata = FitMetadata(len(inputs.returns), missing, dropped)
    return Job(inputs, metadata, shared, hold_back, n_jobs, progress)


def prepare_inputs(
    returns: pd.DataFrame,
    estimators: Sequence[Estimator],
    signals: Any,
    regressors: Any,
    missing: str,
    drop_unusable: bool,
) -> Inputs:
    """The rows and assets that every estimator can be fitted to. Issues any data warnings.

    `returns` comes from `as_frame`.
    """
    check_choice("missing", missing, checks.MISSING_RULES)
    if regressors is not None:
        is_joined = hasattr(regressors, "variance_regressors")
        require_margins(estimators, "variance_regressors" if is_joined else "regressors")
    returns = all_rows = drop_empty_days(returns)
    checks.check_size(returns)
    checks.check_overlap(returns)
    if drop_unusable and missing == "drop-rows":
        # An asset with a handful of returns would otherwise take nearly every row with it.
        returns = checks.remove_unusable(returns, checks.find_unusable(returns), allowed=True)
    returns = checks.apply_missing_rule(returns, missing)
    checks.check_size(returns)
    returns = _without(returns, checks.find_unusable(returns), drop_unusable)
    for estimator in estimators:
        if not estimator.allows_missing:
            checks.require_balanced_panel(returns, estimator.name)
        estimator.check_shape(*returns.shape)
    # Inspect all rows, since those that `missing` dropped would look like holes in the dates. But
    # leave out the dropped assets, which need no warning.
    if all_rows.shape[1] > returns.shape[1]:
        kept = all_rows.columns.isin(returns.columns)
        all_rows = checks.keep_assets(all_rows, kept).dropna(how="all")
    specs = [spec for choice in _choices(estimators) for spec in candidates_of(choice)]
    var_mean = bool(specs) and all(spec.mean == "var" for spec in specs)
    for line in inspect_panel(all_rows, var_mean=var_mean):
        warn(line, DataWarning)
    names = dict.fromkeys(name for estimator in estimators for name in estimator.signal_names)
    signals = align_signals(signals, list(names), returns.index)
    return Inputs(returns, signals, align_regressors(regressors, returns.index))


def share_margins(
    inputs: Inputs, estimators: Sequence[Estimator], leave_out: LeaveOut, n_jobs: int | None
) -> tuple[Inputs, dict[MarginChoice, Margins]]:
    """Margins for each distinct choice, over the assets that all of those can fit."""
    choices = _choices(estimators)
    shared: dict[MarginChoice, Margins] = {}
    reuse: dict[MarginChoice, dict[Any, Any]] = {choice: {} for choice in choices}
    while choice := next((choice for choice in choices if choice not in shared), None):
        margins, faults = fit_panel(
            inputs.returns, choice, n_jobs, inputs.regressors, reuse=reuse[choice]
        )
        if margins is None:
            inputs, shared = inputs.on(leave_out(inputs.returns, faults)), {}
        else:
            shared[choice] = margins
    return inputs, shared


def _choices(estimators: Sequence[Estimator]) -> list[MarginChoice]:
    return list(dict.fromkeys(each.margin for each in estimators if each.margin is not None))


def require_margins(estimators: Sequence[Estimator], name: str) -> list[MarginChoice]:
    if choices := _choices(estimators):
        return choices
    raise DataError(
        f"{format_names(each.name for each in estimators)} fits no margin to each asset, so it "
        "takes no "
        + option(name)
        + ". Leave them out, or use a model such as "
        + call("SimilarityDECO")
        + " or "
        + call("DCC")
        + "."
    )


def _adopt(margins: Any, inputs: Inputs, rails: bool) -> Margins:
    adopted, given = adopt_margins(margins, inputs.returns, rails), inputs.regressors
    own = adopted.regressors
    if (own is None) != (given is None) or (own is not None and not own.equals(given)):
        raise DataError(
            "The margins were not fitted with these regressors. Pass the same regressors to both "
            "fits, or leave the margins out."
        )
    return adopted


def _without(returns: pd.DataFrame, faults: checks.Faults, allowed: bool) -> pd.DataFrame:
    if faults:
        returns = checks.remove_unusable(returns, faults, allowed).dropna(how="all")
        checks.check_overlap(returns)
    return returns

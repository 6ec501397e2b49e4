"""Fitting the margins of a panel: checks of each asset's mean, and the choice among fits."""

import math
from collections.abc import Hashable
from itertools import chain

import numpy as np
import pandas as pd

from mgarch_sim.common.errors import DataError, format_count, format_names
from mgarch_sim.common.messages import call, option
from mgarch_sim.common.parallel import count_workers, run_tasks, single_threaded_blas
from mgarch_sim.margins.choice import (
    BestMargin,
    MarginChoice,
    as_choice,
    candidates_of,
    choice_for,
)
from mgarch_sim.margins.collection import Margins
from mgarch_sim.margins.fitted import FittedMargin
from mgarch_sim.margins.history import AssetHistory, asset_history, parameter_labels
from mgarch_sim.margins.regressors import (
    check_nonnegative,
    first_dependent,
    public_names,
    variance_fault,
    variance_names,
)
from mgarch_sim.margins.search import fit_columns
from mgarch_sim.margins.spec import Margin
from mgarch_sim.panel.checks import MINIMUM_ROWS, Faults

_ROWS_PER_COEFFICIENT = 5
# A batch of assets holds at most about this many days times parameters.
_BATCH_SIZE = 8_000_000
# A thread with fewer returns than this would spend longer waiting for the GIL than it saves.
_RETURNS_PER_THREAD = 40_000

Outcome = FittedMargin | str


def fit_panel(
    returns: pd.DataFrame,
    choice: MarginChoice,
    n_jobs: int | None,
    regressors: pd.DataFrame | None = None,
    reuse: dict[tuple[Hashable, Margin], Outcome] | None = None,
    start: Margins | None = None,
) -> tuple[Margins | None, Faults]:
    """The margins, if every asset can be fitted; else None, and why each of the others cannot.

    `regressors` has the rows of `returns` and no gaps. `reuse` keeps fits between calls that differ
    only in which assets are left out. Given `start`, margins of the same assets and regressors,
    each asset keeps its specification and gets one local search from its estimates.
    """
    choice = as_choice(choice if start is None else start.specs.to_dict())
    choices = {asset: choice_for(choice, asset) for asset in returns.columns}
    columns: dict[Margin, list[int]] = {}
    for column, specified in enumerate(choices.values()):
        for spec in candidates_of(specified):
            columns.setdefault(spec, []).append(column)
    for spec in columns:
        _check_mean(spec, returns, regressors)
        _check_variance(spec, regressors)
    fits = {} if reuse is None else reuse
    for spec, wanted in columns.items():
        # A VAR's equations change with the other assets.
        new = [j for j in wanted if spec.mean == "var" or (returns.columns[j], spec) not in fits]
        outcomes = _fit_assets(spec, new, returns, regressors, n_jobs, start)
        fits |= {(returns.columns[j], spec): fit for j, fit in zip(new, outcomes, strict=True)}
    chosen = {}
    for column, (asset, specified) in enumerate(choices.items()):
        outcomes = [fits[asset, spec] for spec in candidates_of(specified)]
        if isinstance(specified, BestMargin):
            outcomes = [_choose(specified, outcomes, column, returns, regressors)]
        chosen[asset] = outcomes[0]
    if faults := {asset: why for asset, why in chosen.items() if isinstance(why, str)}:
        return None, faults
    fitted = [fit for fit in chosen.values() if isinstance(fit, FittedMargin)]
    return Margins(returns, fitted, regressors), {}


def _check_mean(spec: Margin, returns: pd.DataFrame, regressors: pd.DataFrame | None) -> None:
    """Raise if no asset of this panel could be given the mean of `spec`."""
    rows = len(returns)
    names = public_names(parameter_labels(spec, 0, returns.columns, regressors))
    if spec.hold_back and rows - spec.hold_back < MINIMUM_ROWS:
        raise DataError(
            f"Got {rows} rows of returns; with {format_count(spec.hold_back, 'lag')} in the mean "
            f"the minimum is {MINIMUM_ROWS + spec.hold_back}. Give more rows or fewer lags."
        )
    if regressors is None and spec.mean != "var":
        return
    if len(set(names)) < len(names):
        repeated = dict.fromkeys(name for name in names if names.count(name) > 1)
        raise DataError(
            f"Two parameters of the margins would be named {format_names(repeated)}. Rename that "
            "regressor or asset."
        )
    coefficients = len(spec.split(names)[0])
    if rows < (needed := _rows_needed(spec, coefficients)):
        mean, fewer = "mean with these regressors", "regressors"
        if spec.mean == "var":
            mean = f"VAR mean of {returns.shape[1]} assets"
            fewer = "lags or assets, or use " + call("Margin", mean="ar")
        raise DataError(
            f"A {mean} has {coefficients:,} coefficients for each asset, which needs {needed:,} "
            f"rows; got {rows:,}. Give more rows, or fewer " + fewer + "."
        )
    if regressors is not None:
        constant = np.ones((rows, int(spec.mean != "zero")))
        x = regressors.drop(columns=list(variance_names(regressors))).to_numpy(dtype=float)
        position = first_dependent(np.hstack([constant, x]))
        if position is not None:
            raise DataError(
                f"The regressor {regressors.columns[position - constant.shape[1]]} is constant, or "
                "a combination of those before it, on these dates. Leave it out: the mean has its "
                "own constant."
            )


def _check_variance(spec: Margin, regressors: pd.DataFrame | None) -> None:
    """Raise if no asset of this panel could be given these regressors in its variance."""
    if regressors is None or not (names := variance_names(regressors)):
        return
    if not spec.process.is_compiled:
        raise DataError(
            f"A margin of {spec} takes no " + option("variance_regressors") + ". Use an EGARCH, "
            "GARCH or GJR margin of order 1, such as " + call("Margin", vol="garch", o=1) + "."
        )
    x = regressors[list(names)].to_numpy(dtype=float)
    if fault := variance_fault(x, names):
        raise DataError(
            f"On these dates the variance regressor {fault}, so its coefficient cannot be "
            "estimated. Leave it out, or give a sample in which it varies more."
        )
    if spec.process.effect_power:
        check_nonnegative(x, names)


def _rows_needed(spec: Margin, coefficients: int) -> int:
    return spec.hold_back + _ROWS_PER_COEFFICIENT * coefficients


def _checked_history(
    spec: Margin, column: int, panel: pd.DataFrame, regressors: pd.DataFrame | None
) -> AssetHistory | str:
    """One asset's data, or why its mean cannot be estimated."""
    history = _, returns, exogenous = asset_history(spec, column, panel.to_numpy(), regressors)
    if exogenous is None and not spec.hold_back:
        return history
    names = parameter_labels(spec, column, panel.columns, regressors)
    needed = spec.hold_back + 2 * len(names)
    if exogenous is not None:
        needed = max(needed, _rows_needed(spec, len(spec.split(names)[0])))
    if len(returns) < needed:
        return f"has {format_count(len(returns), 'return')}, and its mean needs {needed:,}"
    if exogenous is None:
        return history
    in_variance = variance_names(regressors)
    y, x, variance_x = spec.design(returns, exogenous, len(in_variance))
    if in_variance and len(y) < len(panel) and (fault := variance_fault(variance_x.T, in_variance)):
        return f"has returns only on days over which the variance regressor {fault}"
    position = first_dependent(np.column_stack([*x, y]))
    if position == len(x):
        return "is explained exactly by the terms of its mean, which leaves it no volatility"
    if position is not None:
        return f"has returns only on days over which {names[position]} is constant or collinear"
    return history


def _fit_assets(
    spec: Margin,
    columns: list[int],
    panel: pd.DataFrame,
    regressors: pd.DataFrame | None,
    n_jobs: int | None,
    start: Margins | None,
) -> list[Outcome]:
    if not columns:
        return []
    # A compiled likelihood releases the GIL, and runs the assets of a batch side by side.
    threads = spec.process.is_compiled
    workers, count = count_workers(n_jobs), len(columns)
    if threads:
        workers = min(workers, max(1, len(panel) * count // _RETURNS_PER_THREAD))
        terms = len(parameter_labels(spec, 0, panel.columns, regressors))
        width = max(1, _BATCH_SIZE // (len(panel) * terms))
        count = min(count, workers * math.ceil(count / (workers * width)))
    counts = panel.notna().to_numpy().sum(axis=0)
    ordered = sorted(columns, key=lambda column: -counts[column])
    # Every batch gets its share of the short histories, which are slow.
    batches = [ordered[first::count] for first in range(count)]
    tasks = (
        (
            spec,
            [_checked_history(spec, j, panel, regressors) for j in batch],
            [start.fitted[j] for j in batch] if start else [],
            variance_names(regressors),
        )
        for batch in batches
    )
    fits = run_tasks(
        _fit_batch,
        tasks,
        n_jobs=n_jobs,
        prefer="threads" if threads else "processes",
        small=len(panel) * len(columns) < 500_000 if threads else len(columns) < 60,
    )
    outcomes = dict(zip(chain(*batches), chain(*fits), strict=True))
    return [outcomes[column] for column in columns]


def _fit_batch(
    spec: Margin,
    histories: list[AssetHistory | str],
    starts: list[FittedMargin],
    in_variance: tuple[Hashable, ...],
) -> list[Outcome]:
    usable = [each for each in histories if not isinstance(each, str)]
    starts = [m for m, each in zip(starts, histories, strict=False) if not isinstance(each, str)]
    with single_threaded_blas():
        fits = iter(
            fit_columns(
                spec,
                [h.returns for h in usable],
                [h.exogenous for h in usable],
                starts,
                in_variance,
            )
        )
    return [each if isinstance(each, str) else next(fits) for each in histories]


def _choose(
    best: BestMargin,
    outcomes: list[Outcome],
    column: int,
    panel: pd.DataFrame,
    regressors: pd.DataFrame | None,
) -> Outcome:
    fits = [outcome for outcome in outcomes if isinstance(outcome, FittedMargin)]
    if not fits:
        return outcomes[0]
    hold_back = max(fit.spec.hold_back for fit in fits)

    def criterion(fit: FittedMargin) -> float:
        _, returns, exogenous = asset_history(fit.spec, column, panel.to_numpy(), regressors)
        daily = fit.log_density(fit.filter(returns, exogenous=exogenous))[
            hold_back - fit.spec.hold_back :
        ]
        penalty = math.log(len(daily)) if best.criterion == "bic" else 2
        return penalty * len(fit.params) - 2 * daily.sum()

    return min(fits, key=criterion)

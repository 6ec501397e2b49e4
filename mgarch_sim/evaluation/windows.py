"""One window of a backtest: fit on earlier rows, then score the following ones."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from mgarch_sim.common.arrays import Array
from mgarch_sim.common.errors import DataError
from mgarch_sim.common.parallel import single_threaded_blas
from mgarch_sim.dynamics.density import log_density
from mgarch_sim.evaluation.risk import (
    daily_weights,
    minimum_variance_rows,
    risk_rows,
    weighted_total,
)
from mgarch_sim.margins.collection import Margins, fit_margins
from mgarch_sim.margins.spec import Margin
from mgarch_sim.model.base import Model
from mgarch_sim.model.result import FitResult
from mgarch_sim.panel.checks import find_unusable

QUANTITIES = (
    "log_scores",
    "qlike",
    "minimum_variance_returns",
    "portfolio_returns",
    "value_at_risk",
    "expected_shortfall",
    "equicorrelation",
)
# A margin fitted to fewer days forecasts too wildly to score a model by.
_SEASONED = 250


@dataclass(frozen=True)
class Plan:
    """What every window shares."""

    models: Mapping[str, Model]
    weights: pd.Series | None
    tail: float


@dataclass
class Outcome:
    scores: dict[str, Array] = field(default_factory=dict)
    """By model: days by `QUANTITIES`."""
    errors: dict[str, str] = field(default_factory=dict)
    unconverged: list[str] = field(default_factory=list)
    left_out: list[Hashable] = field(default_factory=list)
    runaways: list[Hashable] = field(default_factory=list)


def run_window(plan: Plan, rows: pd.DataFrame, signals: pd.DataFrame | None, split: int) -> Outcome:
    """Estimate on the first `split` rows and score the rest. Failures are returned, not raised."""
    outcome = Outcome()
    with single_threaded_blas():
        try:
            by_spec = _fit_margins(rows.iloc[:split], [m.margin for m in plan.models.values()])
        except Exception as error:
            return Outcome(errors=dict.fromkeys(plan.models, _describe(error)))
        assets = next(iter(by_spec.values())).panel.columns
        outcome.left_out = list(rows.columns.difference(assets, sort=False))
        extended = {spec: old.extend(rows.iloc[split:][assets]) for spec, old in by_spec.items()}
        for margins in extended.values():
            outcome.runaways += margins.runaways(len(rows) - split)
        for label, model in plan.models.items():
            try:
                known = None if signals is None else signals.iloc[:split]
                fit = model._fit_correlations(by_spec[model.margin], known, n_jobs=1)
                own_signals = None if fit._signals is None else signals[fit._signals.columns]  # type: ignore[index]
                fit = replace(fit, margins=extended[model.margin], _signals=own_signals)
                outcome.scores[label] = _score(fit, len(rows) - split, plan)
            except Exception as error:
                outcome.errors[label] = _describe(error)
            else:
                outcome.unconverged += [] if fit.converged else [label]
    return outcome


def _fit_margins(training: pd.DataFrame, specs: list[Margin]) -> dict[Margin, Margins]:
    """Margins over the assets that every specification can fit in this window."""
    counts = training.count()
    seasoned = counts >= min(_SEASONED, counts.nlargest(2).iloc[-1])
    training = training.loc[:, seasoned]
    faults, fitted = find_unusable(training), {}
    for spec in dict.fromkeys(specs):
        usable = training.drop(columns=list(faults))
        margins, failed = fit_margins(usable, spec, n_jobs=1)
        fitted[spec] = dict(zip(usable.columns.drop(list(failed)), margins, strict=True))
        faults |= failed
    training = training.drop(columns=list(faults))
    if training.shape[1] < 2:
        raise DataError("; ".join(f"{asset} {reason}" for asset, reason in faults.items()))
    return {
        spec: Margins(training, [margins[asset] for asset in training.columns])
        for spec, margins in fitted.items()
    }


def _score(fit: FitResult, days: int, plan: Plan) -> Array:
    nu, blocks = fit._estimate.nu, []
    weights = None if plan.weights is None else plan.weights[fit._assets].to_numpy()
    holds_absent = plan.weights is not None and plan.weights.drop(fit._assets).any()
    for block in fit._moments(fit.nobs - days):
        sample = fit._sample[block.rows]
        returns = fit.margins.panel.to_numpy()[fit.margins.hold_back :][block.rows]
        distance = block.correlations.distance(sample)
        log_volatility = np.nansum(np.log(block.volatility), axis=1)
        risk = risk_rows(block, weights, plan.tail, nu)
        portfolio = [weighted_total(daily_weights(block, weights), returns), *risk[:, 2:].T]
        scores = np.column_stack(
            [
                log_density(distance, sample.sums.seen, nu) - log_volatility,
                distance.log_det + 2 * log_volatility + distance.quadratic,
                weighted_total(minimum_variance_rows(block), returns),
                *(np.full((3, len(returns)), np.nan) if holds_absent else portfolio),
                block.correlations.mean(),
            ]
        )
        scores[sample.sums.seen == 0, :-1] = np.nan
        blocks.append(scores)
    return np.vstack(blocks)


def _describe(error: Exception) -> str:
    return str(error) if isinstance(error, DataError) else repr(error)

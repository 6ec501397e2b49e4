"""Out-of-sample test of the value at risk and expected shortfall that a model gives a portfolio."""

from collections.abc import Iterator, Sequence
from functools import partial
from numbers import Integral
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mgarch_sim.common.arrays import Array
from mgarch_sim.common.errors import (
    DataError,
    DataWarning,
    check_count,
    format_count,
    format_date,
    format_names,
    warn,
)
from mgarch_sim.common.messages import option
from mgarch_sim.common.seeds import Seed, as_generator
from mgarch_sim.engine.inputs import Inputs, join_regressors
from mgarch_sim.engine.interface import Engine
from mgarch_sim.engine.preparation import prepare_inputs
from mgarch_sim.evaluation.refits import (
    WindowFit,
    locate_start,
    report_refits,
    run_refits,
    schedule,
)
from mgarch_sim.evaluation.risk_result import RiskBacktest
from mgarch_sim.evaluation.scores import QUANTITIES, score_window
from mgarch_sim.model.base import Model
from mgarch_sim.panel.frames import as_frame
from mgarch_sim.portfolio.historical import MIN_DAYS, check_history
from mgarch_sim.portfolio.money import money_loss, resolve_units
from mgarch_sim.portfolio.scenarios import (
    count_paths,
    default_paths,
    empirical_var_and_es,
    simulate_losses,
)
from mgarch_sim.portfolio.tails import Tails, is_list, read_tails
from mgarch_sim.portfolio.weights import past_weights, read_weights

_COLUMNS = ["loss", "value_at_risk", "expected_shortfall"]


class RiskOptions(NamedTuple):
    """The risk measures to score. Every tail and method is scored from the same fits."""

    horizon: int
    tails: Sequence[float]
    use_historical: Sequence[bool]
    """One entry per method: True for historical simulation, False for the fitted distribution."""
    compound: bool = False
    units: str | None = None
    paths: int | None = None
    seed: Seed = 0

    @property
    def is_simulated(self) -> bool:
        return self.horizon > 1 or self.compound


def risk_backtest(
    returns: Any,
    model: Model,
    weights: Any = None,
    *,
    start: Any = None,
    refit_every: int = 250,
    horizon: int = 1,
    tail: Tails = 0.01,
    historical: bool = True,
    compound: bool = False,
    units: str | None = None,
    window: int | None = None,
    paths: int | None = None,
    seed: Seed = 0,
    signals: Any = None,
    regressors: Any = None,
    variance_regressors: Any = None,
    missing: str = "keep",
    drop_unusable: bool = False,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> RiskBacktest | dict[float, RiskBacktest]:
    """Score a portfolio's risk forecasts against the losses that followed, out of sample.

    Each forecast is the figure that was available then, from a model fitted on earlier rows only:
    that of `portfolio_risk` for one day, and that of `horizon_risk` for more or with `compound`.
    The periods do not overlap, and an unfinished last one is dropped.

    Parameters
    ----------
    returns : DataFrame or 2-D array
    model : Model
    weights
        As for `portfolio_risk`. They are fixed at each period's first day. A period is NaN, with a
        warning, if the portfolio has an asset that has stopped trading or is too new to be fitted.
    horizon : int
        The rows in a period.
    tail : float or list of floats
        A list gives a dict of results by tail, all from the same fits.
    historical : bool
        Use filtered historical simulation: `portfolio_risk`'s `historical`, or `horizon_risk`'s
        `bootstrap`. Otherwise the fitted distribution is used.
    compound, units, paths, seed
        As for `horizon_risk`. Every period is simulated, so fewer `paths` save much time. Pass a
        Generator as `seed` then, which gives each period draws of its own.
    start, refit_every, window, signals, regressors, variance_regressors, missing, drop_unusable
        As for `backtest`, like `n_jobs` and `progress`.
    """
    if not isinstance(model, Model):
        raise TypeError(f"model must be one model, such as mg.DCC(); got a {type(model).__name__}.")
    options = RiskOptions(horizon, read_tails(tail), [historical], compound, units, paths, seed)
    given, regressors = as_frame(returns), join_regressors(regressors, variance_regressors)
    inputs = prepare_inputs(given, [model.estimator], signals, regressors, missing, drop_unusable)
    first = locate_start(start, given.index, inputs.returns.index)
    (results,) = run_risk_backtests(
        inputs, model, weights, options, first, refit_every, window, n_jobs, progress
    )
    return dict(zip(options.tails, results, strict=True)) if is_list(tail) else results[0]


def run_risk_backtests(
    inputs: Inputs,
    model: Model,
    weights: Any,
    options: RiskOptions,
    first: int,
    refit_every: int,
    window: int | None,
    n_jobs: int | None,
    progress: bool | None,
) -> list[list[RiskBacktest]]:
    """The results by method and tail, for checked `inputs`, from the row `first` on."""
    dates, assets, horizon = inputs.returns.index, inputs.returns.columns, options.horizon
    check_count("horizon", horizon)
    origins = dates[first::horizon][: (len(dates) - first) // horizon]
    if origins.empty:
        raise DataError(
            option("horizon", horizon) + f" is longer than the {len(dates) - first:,} rows to "
            "score. Shorten it, or choose an earlier " + option("start") + "."
        )
    windows = schedule(first, first + horizon * len(origins), refit_every, window, horizon)
    if options.is_simulated:
        count_paths(options.paths, 0, min(options.tails), horizon, len(assets))
    if any(options.use_historical) and horizon == 1:
        check_history(min(options.tails), min(window or len(dates), len(dates) - 1))
    options = options._replace(units=resolve_units(inputs.returns, options.units, options.compound))
    read_weights(weights, assets, origins)  # Refuses a table that misses a period.
    positions = past_weights(weights, assets, dates)
    seeds = as_generator(options.seed).integers(2**63, size=len(origins))
    by_origin = pd.Series(options.seed if isinstance(options.seed, Integral) else seeds, origins)
    refits = run_refits(
        inputs,
        {model.name: model.estimator},
        windows,
        partial(_score_periods, options=options, seeds=by_origin),
        None if positions is None else pd.DataFrame(positions, dates, assets),
        description="Risk backtest",
        n_jobs=n_jobs,
        progress=progress,
    )
    failures = report_refits(refits, windows, dates)
    values = np.full((len(origins), len(options.use_historical), len(options.tails), 3), np.nan)
    unfitted: dict[Any, Any] = {}
    for own, refit in zip(windows, refits, strict=True):
        for scores, absent in refit.results.values():
            values[(own.first - first) // horizon :][: len(scores)] = scores
            unfitted = absent | unfitted
    _report_missing(values[..., 1], unfitted)
    return [
        [
            RiskBacktest(pd.DataFrame(table, origins, _COLUMNS), tail, horizon, failures)
            for tail, table in zip(options.tails, by_tail, strict=True)
        ]
        for by_tail in np.moveaxis(values, 0, 2)
    ]


def engines_at(fit: WindowFit, origins: range, bootstrap: bool) -> Iterator[Engine]:
    """The fit, updated with the rows before each of `origins`."""
    if bootstrap:
        # A day's noise depends on no later row, so one pass serves all the origins.
        noise = fit.engine.extend(fit.inputs.rows(slice(fit.window.split, None))).fitted_noise
    for origin in origins:
        engine = fit.update_to(origin)
        if bootstrap:
            engine.fitted_noise = noise.apply(itemgetter(slice(len(engine.index))))
        yield engine


def _score_periods(
    fit: WindowFit, options: RiskOptions, seeds: pd.Series
) -> tuple[Array, dict[Any, Any]]:
    """Periods by methods by tails by `_COLUMNS`, and each held asset's first unscored date."""
    table, window = fit.by_date, fit.window
    first = len(fit.engine.index) + window.first - window.split
    score = partial(_simulated_periods, seeds=seeds) if options.is_simulated else _single_days
    scores = score(fit, options)
    if table is None:
        return scores, {}
    origins = fit.inputs.returns.index[window.first :: options.horizon]
    days = slice(first, first + options.horizon * (len(origins) - 1) + 1)
    trading = pd.DataFrame(fit.engine.trading(days)[:: options.horizon], origins, fit.engine.assets)
    can_be_held = trading.reindex(columns=table.columns, fill_value=False)
    absent = (table.loc[origins] != 0) & ~can_be_held
    scores[absent.any(axis=1)] = np.nan
    return scores, dict(absent.idxmax()[absent.any()])


def _single_days(fit: WindowFit, options: RiskOptions) -> Array:
    columns = [QUANTITIES.index(name) for name in ("portfolio_returns", *_COLUMNS[1:])]
    scores = [score_window(fit, 1, list(options.tails), each) for each in options.use_historical]
    return np.moveaxis(np.array(scores)[..., columns] * [-1, 1, 1], 2, 0)


def _simulated_periods(fit: WindowFit, options: RiskOptions, seeds: pd.Series) -> Array:
    returns, horizon, units = fit.inputs.returns, options.horizon, str(options.units)
    default = default_paths(fit.engine)
    paths = count_paths(options.paths, default, min(options.tails), horizon, returns.shape[1])
    origins = range(fit.window.first, fit.window.stop, horizon)
    scores = np.full((len(origins), len(options.use_historical), len(options.tails), 3), np.nan)
    engines = engines_at(fit, origins, any(options.use_historical))
    for period, origin, engine in zip(scores, origins, engines, strict=True):
        date = returns.index[origin]
        positions = engine.active / engine.active.sum()
        if fit.by_date is not None:
            positions = fit.by_date.loc[date, engine.assets].to_numpy()
        if (positions[~engine.active] != 0).any():
            continue
        # A position keeps its last price through a gap, and after it stops trading.
        total = np.nansum(returns.to_numpy()[origin : origin + horizon], axis=0)
        period[..., 0] = (
            money_loss(positions, total, units) if options.compound else -positions @ total
        )
        regressors = fit.future_regressors(origin, horizon)
        for by_tail, bootstrap in zip(period, options.use_historical, strict=True):
            in_logs, in_money = simulate_losses(
                engine, positions, units, horizon, paths, int(seeds[date]), bootstrap, regressors
            )
            losses = in_money if options.compound else in_logs
            by_tail[:, 1:] = [empirical_var_and_es(losses, tail) for tail in options.tails]
    return scores


def _report_missing(value_at_risk: Array, unfitted: dict[Any, Any]) -> None:
    """Warn of positions that could not be scored. Raise if no period has a forecast."""
    message: str = (
        f"Historical simulation needs {MIN_DAYS} earlier days on which every asset that is held "
        "has a return, and no period has them. Give more rows, or pass "
        + option("historical", False)
        + "."
    )
    if unfitted:
        named = format_names(
            f"{asset} (first on {format_date(day)})" for asset, day in unfitted.items()
        )
        periods = format_count(int(np.isnan(value_at_risk).all(axis=(1, 2)).sum()), "period")
        message = (
            f"The portfolio holds {named}, which had stopped trading or was not yet fitted, so "
            f"{periods} could not be scored. Give it a weight of 0 on those dates."
        )
    if np.isnan(value_at_risk).all():
        raise DataError(message)
    if unfitted:
        warn(message, DataWarning)

"""A portfolio's risk and its return under stress, split by position."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from mgarch_sim.common.arrays import Array
from mgarch_sim.common.errors import (
    DataError,
    DataWarning,
    MgarchWarning,
    format_date,
    format_names,
    warn,
)
from mgarch_sim.common.messages import call, option
from mgarch_sim.engine.distribution import Elliptical
from mgarch_sim.engine.interface import Engine
from mgarch_sim.engine.moments import Moments
from mgarch_sim.model.labels import check_asset_names, locate_days
from mgarch_sim.model.result import FitResult
from mgarch_sim.portfolio.historical import (
    check_history,
    portfolio_residuals,
    short_history_message,
    tail_factors,
)
from mgarch_sim.portfolio.money import compare_with_money, money_loss, resolve_units, simple_returns
from mgarch_sim.portfolio.risk import MEASURES
from mgarch_sim.portfolio.sources import Source, current_day, engine_of
from mgarch_sim.portfolio.tails import Tails, read_tails, side_by_side
from mgarch_sim.portfolio.weights import past_weights

_SHOCKS = option("shocks")
_LONGEST_CLOSURE = pd.Timedelta(days=7)


def risk_contributions(
    source: Source, weights: Any = None, *, tail: Tails = 0.01, historical: bool = False
) -> pd.DataFrame:
    """Each position's part of the risk on a fit's last day, or at a forecast's first step.

    These are Euler's contributions: position i has the share w[i] (H w)[i] / (w' H w) of the
    portfolio's figure, less its own expected gain. They are exact under a normal or Student-t
    distribution. They are an approximation under historical simulation, and under a copula or
    non-normal factors, which warn of it.

    Parameters
    ----------
    weights, tail, historical
        As for `portfolio_risk`.

    Returns
    -------
    DataFrame
        Assets by `volatility`, `value_at_risk` and `expected_shortfall`. Each column sums to the
        portfolio's figure. A hedge contributes a negative amount.
    """
    tails, engine = read_tails(tail), engine_of(source)
    day, positions = current_day(source, weights)
    volatility = day.portfolio_volatility(positions)[0]
    if historical:
        residuals = portfolio_residuals(engine, past_weights(weights, engine.assets, engine.index))
        earlier = residuals[:-1] if isinstance(source, FitResult) else residuals
        check_history(min(tails), np.isfinite(earlier).sum())
        days = np.array([len(earlier)])
        losses = [volatility * tail_factors(earlier, days, each)[0] for each in tails]
        if np.isnan(losses).any():
            raise DataError(short_history_message(earlier))
    else:
        _warn_unless_elliptical(engine, "These contributions")
        losses = [np.ravel(engine.distribution.tail_losses(day, positions, each)) for each in tails]
    shares = _by_position(positions, day.covariance_times(positions)) / (volatility**2 or 1.0)
    gains = np.outer(_by_position(positions, day.mean), [0, 1, 1])
    tables = [np.outer(shares, [volatility, *each]) - gains for each in losses]
    return side_by_side(tail, [pd.DataFrame(each, engine.assets, MEASURES[1:]) for each in tables])


def stress(
    source: Source,
    shocks: Any,
    weights: Any = None,
    *,
    compound: bool = False,
    units: str | None = None,
) -> pd.DataFrame:
    """What each position gains if some assets have given returns, or if a past period recurs.

    The other assets take their conditional mean, mean[r] + H[r, s] H[s, s]^-1 (shocks - mean[s]),
    on a fit's last day or at a forecast's first step. That is exact under a normal or Student-t
    distribution, and otherwise an approximation, with a warning.

    Parameters
    ----------
    shocks : mapping, Series, date or period
        Returns by asset, in the units of the fitted ones. Or days of the sample, whose returns are
        added up: "2020-03-16", "2020-03" or ("2020-02-20", "2020-03-23"). An asset with no return
        on such a day takes its conditional mean, with a warning if it is held.
    weights
        As for `portfolio_risk`.
    compound, units
        As for `horizon_risk`: a position gains exp(r) - 1 times its size, in money.

    Returns
    -------
    DataFrame
        Assets by `return` and `contribution`, the weight times that return. The contributions sum
        to the portfolio's gain, so a loss is negative. An asset that has stopped has no return.
    """
    engine = engine_of(source)
    units = resolve_units(engine.inputs.returns, units, compound)
    day, positions = current_day(source, weights)
    is_past = not isinstance(shocks, Mapping | pd.Series)
    given = _past_returns(engine, shocks) if is_past else _read_shocks(engine, day, shocks)
    returns = _conditional_means(day, given).sum(axis=0)
    if (inferred := np.isnan(given).any(axis=0) & (positions[0] != 0)).any():
        _warn_unless_elliptical(engine, "The returns of the assets without a shock")
        if is_past:
            warn(
                f"{format_names(engine.assets[inferred])} had no return on some of those days, and "
                "takes its conditional mean given the others there.",
                DataWarning,
            )
    gains = _by_position(positions, simple_returns(returns, units) if compound else returns)
    if is_past and not compound:
        remedy = "Pass " + option("compound", True) + " for that figure."
        compare_with_money(-gains.sum(), money_loss(positions, returns, units)[0], units, remedy)
    return pd.DataFrame({"return": returns, "contribution": gains}, engine.assets)


def _by_position(weights: Array, values: Array) -> Array:
    return np.where(weights == 0, 0.0, weights * values)[0]


def _conditional_means(day: Moments, given: Array) -> Array:
    """Rows of returns whose gaps are filled given the rest of their row."""
    covariance, mean = day.covariances()[0], day.mean[0]
    filled = np.empty(given.shape)
    patterns, rows = np.unique(np.isfinite(given + mean), axis=0, return_inverse=True)
    for number, known in enumerate(patterns):
        alike = rows.ravel() == number
        coefficients = np.linalg.solve(covariance[np.ix_(known, known)], covariance[known])
        filled[alike] = mean + (given[alike] - mean)[:, known] @ coefficients
    return np.where(np.isfinite(given + mean), given, filled)


def _read_shocks(engine: Engine, day: Moments, shocks: Any) -> Array:
    """One row of returns, with NaN for the assets that have no shock."""
    names = pd.Index([name for name, _ in shocks.items()], tupleize_cols=False)
    remedy = "Correct those names, or fit a model that has them."
    check_asset_names("shocks", names, engine.assets, remedy)
    values = pd.to_numeric(pd.Series([value for _, value in shocks.items()]), errors="coerce")
    if names.empty or names.has_duplicates or not np.isfinite(values).all():
        raise DataError(_SHOCKS + " must give one finite return for each of one or more assets.")
    row = np.full((1, len(engine.assets)), np.nan)
    row[0, [engine.assets.get_loc(name) for name in names]] = values
    if (absent := np.isfinite(row[0]) & np.isnan(day.volatility[0])).any():
        raise DataError(
            f"{format_names(engine.assets[absent])} has no return on "
            f"{format_date(engine.index[-1])}, so the model has no covariances for it. Shock "
            "assets that still trade."
        )
    return row


def _past_returns(engine: Engine, period: Any) -> Array:
    returns = engine.inputs.returns
    dates = returns.index
    if isinstance(period, slice):
        period = (period.start, period.stop)
    elif isinstance(period, pd.Period) and isinstance(dates, pd.DatetimeIndex):
        period = (period.start_time, period.end_time)
    start, end = period if isinstance(period, tuple | list) and len(period) == 2 else [period] * 2
    try:
        rows = locate_days(dates, start, end)
        if (
            start is None
            or isinstance(start, float)
            or (rows.start == 0 and _precedes(start, dates))
        ):
            raise KeyError(start)
    except (KeyError, pd.errors.InvalidIndexError):
        raise DataError(
            _SHOCKS + f" must give returns by asset, or a date or period within the sample, which "
            f"runs from {format_date(dates[0])} to {format_date(dates[-1])}; got {period!r}."
        ) from None
    return returns.to_numpy()[rows]


def _precedes(start: Any, dates: pd.Index) -> bool:
    """Whether a period begins before the sample does, so that part of it would be missed."""
    if not isinstance(dates, pd.DatetimeIndex):
        return pd.Index([start], dtype=dates.dtype)[0] < dates[0]
    return pd.Timestamp(start).tz_localize(None) < dates[0].tz_localize(None) - _LONGEST_CLOSURE


def _warn_unless_elliptical(engine: Engine, subject: str) -> None:
    if not isinstance(engine.distribution, Elliptical):
        warn(
            f"{subject} are an approximation from the covariances, since the distribution of "
            f"{engine.estimator.name} is not elliptical. They are exact under a model such as "
            + call("DCC")
            + ".",
            MgarchWarning,
        )

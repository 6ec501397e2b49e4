"""Value at risk and expected shortfall: by day, over a holding period, and under distress."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from mgarch_sim.common.arrays import Array
from mgarch_sim.common.errors import DataError, check_count, name_some
from mgarch_sim.common.seeds import Seed
from mgarch_sim.engine.laws import JointDistribution
from mgarch_sim.engine.moments import Moments, weighted_total
from mgarch_sim.engine.simulation import scenario_batches
from mgarch_sim.model.labels import checked_pair
from mgarch_sim.model.result import FitResult
from mgarch_sim.portfolio.sources import Source, collect, engine_of, require_fit, timeline_of
from mgarch_sim.portfolio.weights import block_weights, timeline_weights

_FIGURES = ["mean", "volatility", "value_at_risk", "expected_shortfall"]
_PATHS, _NUMBERS_PER_STEP = (5_000, 100_000), 2**23
_FEWEST_IN_TAIL = 20


def portfolio_risk(source: Source, weights: Any = None, *, tail: float = 0.01) -> pd.DataFrame:
    """The one-period risk of a portfolio under the fitted law.

    The portfolio's return is the weighted sum of the assets' returns. Past one step of a forecast
    the law is an approximation: it has the forecast covariance and the one-step shape.

    Parameters
    ----------
    source : FitResult or Forecast
    weights : mapping, Series, array or DataFrame, optional
        By asset name, with 0 for those left out, or in column order. They are not rescaled. The
        default is equal weights over the assets that each day has. In a table of dates by assets,
        the row dated t is held on day t; a forecast takes the rows from its origin on.
    tail : float
        The probability of a loss beyond the value at risk.

    Returns
    -------
    DataFrame
        `mean`, `volatility`, and `value_at_risk` and `expected_shortfall` as positive losses, in
        the units of the returns. NaN on a day when an asset that is held has no return.
    """
    check_tail(tail)
    timeline = timeline_of(source)
    held = timeline_weights(weights, timeline)

    def rows(block: Moments) -> Array:
        return risk_rows(block, block_weights(block, held), tail, timeline.distribution)

    return collect(timeline, rows, _FIGURES)


def horizon_risk(
    fit: FitResult,
    weights: Any = None,
    horizon: int = 10,
    tail: float = 0.01,
    *,
    paths: int | None = None,
    seed: Seed = 0,
    bootstrap: bool = False,
    regressors: Any = None,
) -> pd.Series:
    """The risk of holding a portfolio for the `horizon` days after the sample.

    Its return is the weighted sum of the assets' returns, added up over those days. The tail comes
    from `FitResult.scenarios`, so it allows for volatility that rises on the way.

    Parameters
    ----------
    weights, tail
        As for `portfolio_risk`. Of a table, the first step's row is held throughout.
    paths : int, optional
        By default 100,000, and fewer on wide panels, down to 5,000.
    seed, bootstrap, regressors
        As for `FitResult.scenarios`.

    Returns
    -------
    Series
        `volatility`, and `value_at_risk` and `expected_shortfall` as positive losses.
    """
    engine = require_fit(fit, "horizon_risk")
    check_tail(tail)
    forecaster = fit.forecast(horizon, seed=seed, regressors=regressors).forecaster
    first = next(forecaster.moments())
    held = block_weights(first, timeline_weights(weights, forecaster))[0]
    if len(stopped := engine.assets[(held != 0) & ~engine.active]):
        raise DataError(
            f"{name_some(stopped)} has no recent return, so there is no forecast of it. Leave it "
            "out of the weights."
        )
    if horizon == 1 and not bootstrap:
        figures = risk_rows(first, held[None], tail, engine.distribution)[0, 1:]
        return pd.Series(figures, _FIGURES[1:], name="horizon_risk")
    fewest = int(np.ceil(_FEWEST_IN_TAIL / tail))
    if paths is None:
        paths = max(fewest, int(np.clip(_NUMBERS_PER_STEP // engine.simulator().size, *_PATHS)))
    check_count(f"With tail={tail:g}, paths", paths, minimum=fewest)
    batches = scenario_batches(engine, horizon, paths, seed, bootstrap, regressors)
    losses = -np.concatenate([weighted_total(held, batch.sum(axis=1)) for batch in batches])
    variance = losses.var()
    if not bootstrap:
        variance = held @ np.nan_to_num(forecaster.total_covariance()) @ held
    limit = np.quantile(losses, 1 - tail)
    figures = np.array([np.sqrt(variance), limit, losses[losses >= limit].mean()])
    return pd.Series(figures, _FIGURES[1:], name="horizon_risk")


def covar(
    source: Source, system: Hashable, institution: Hashable, tail: float = 0.05
) -> pd.DataFrame:
    """Adrian and Brunnermeier's CoVaR of two assets, for each day or step.

    Returns
    -------
    DataFrame
        `covar`, the value at risk of `system` when the return of `institution` is exactly at its
        own; and `delta_covar`, how much that exceeds the same with `institution` at its median.
        Both are positive losses.
    """
    check_tail(tail)
    timeline = timeline_of(source)
    pair = checked_pair(engine_of(source), system, institution)
    if pair[0] == pair[1]:
        raise DataError(f"system and institution are both {system}. Name two different assets.")

    def rows(block: Moments) -> Array:
        distress, calm = (
            timeline.distribution.conditional_loss(block, *pair, at, tail) for at in (tail, 0.5)
        )
        table = np.column_stack([distress - block.mean[:, pair[0]], distress - calm])
        return np.where(np.isnan(block.volatility[:, pair[1], None]), np.nan, table)

    return collect(timeline, rows, ["covar", "delta_covar"])


def check_tail(tail: float) -> None:
    if not 0 < tail < 0.5:
        raise ValueError(f"tail must lie between 0 and 0.5: 0.01 gives the 99% VaR. Got {tail!r}.")


def risk_rows(
    block: Moments, weights: Array, tail: float, distribution: JointDistribution
) -> Array:
    """Mean, volatility, value at risk and expected shortfall."""
    mean = weighted_total(weights, block.mean)
    losses = [loss - mean for loss in distribution.tail_losses(block, weights, tail)]
    return np.column_stack([mean, block.portfolio_volatility(weights), *losses])

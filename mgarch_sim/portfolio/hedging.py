"""Weights and hedges that follow from each day's covariance."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from mgarch_sim.common.arrays import Array
from mgarch_sim.common.errors import DataError, count_of
from mgarch_sim.engine.moments import Moments, pair_path, weighted_total
from mgarch_sim.model.labels import checked_pair, locate_pair
from mgarch_sim.model.result import FitResult
from mgarch_sim.panel.checks import MINIMUM_ROWS
from mgarch_sim.portfolio.sources import Source, collect, engine_of, require_fit, timeline_of
from mgarch_sim.portfolio.weights import block_weights, minimum_variance_rows, timeline_weights


def minimum_variance_weights(source: Source) -> pd.DataFrame:
    """The weights, summing to 1 and free in sign, that minimize each day's variance.

    An asset with no return on a day gets 0.
    """
    timeline = timeline_of(source)
    return collect(timeline, minimum_variance_rows, timeline.assets)


def betas(source: Source, weights: Any = None) -> pd.DataFrame:
    """Each asset's conditional beta to a portfolio; `weights` as for `portfolio_risk`."""
    timeline = timeline_of(source)
    held = timeline_weights(weights, timeline)

    def rows(block: Moments) -> Array:
        daily = block_weights(block, held)
        covariances = block.covariance_times(daily)
        variance = weighted_total(daily, covariances)
        return covariances / np.where(variance > 0, variance, np.nan)[:, None]

    return collect(timeline, rows, timeline.assets)


def hedge_ratio(source: Source, asset: Hashable, hedge: Hashable) -> pd.Series:
    """How much of `hedge` to sell per unit of `asset`: their covariance over its variance."""
    first, second = pair = checked_pair(engine_of(source), asset, hedge)

    def rows(block: Moments) -> Array:
        ratio = block.volatility[:, first] / block.volatility[:, second]
        return pair_path(block.correlations, pair) * ratio

    return collect(timeline_of(source), rows, ["hedge_ratio"])["hedge_ratio"]


def hedging_effectiveness(fit: FitResult, asset: Hashable, hedge: Hashable) -> pd.Series:
    """The share of an asset's variance that hedging removed, over the days that both traded.

    Returns
    -------
    Series
        `dynamic`, for each day's `hedge_ratio`; and `constant`, for the one ratio that was best in
        hindsight, which is a hard benchmark.
    """
    engine = require_fit(fit, "hedging_effectiveness")
    ratios = hedge_ratio(fit, asset, hedge).to_numpy()
    days = ~np.isnan(ratios)
    if days.sum() < MINIMUM_ROWS:
        raise DataError(
            f"{asset} and {hedge} share {count_of(days.sum(), 'day')}; the minimum is "
            f"{MINIMUM_ROWS}. Choose a hedge that trades on the same days."
        )
    own, other = engine.returns[:, list(locate_pair(engine.assets, asset, hedge))][days].T
    shares = {
        "dynamic": 1 - np.var(own - ratios[days] * other) / np.var(own),
        "constant": np.corrcoef(own, other)[0, 1] ** 2,
    }
    return pd.Series(shares, name="hedging_effectiveness")

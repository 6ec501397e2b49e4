"""Weights and hedges that follow from each day's covariance."""

from collections.abc import Hashable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from mgarch_sim.common.arrays import Array
from mgarch_sim.common.errors import DataError, format_count
from mgarch_sim.engine.moments import Moments, pair_path, weighted_total
from mgarch_sim.model.labels import locate_pair
from mgarch_sim.model.result import FitResult
from mgarch_sim.panel.checks import MINIMUM_ROWS
from mgarch_sim.portfolio.misspecification import (
    VolatilityCheck,
    closest_pair,
    pair_check,
    standardize_hedged_assets,
)
from mgarch_sim.portfolio.sources import Source, collect, engine_of, periods_of, require_fit
from mgarch_sim.portfolio.weights import block_weights, minimum_variance_rows, period_weights


def minimum_variance_weights(source: Source) -> pd.DataFrame:
    """The weights, summing to 1 and free in sign, that minimize each day's variance.

    An asset with no return on a day gets 0.
    """
    periods, engine = periods_of(source), engine_of(source)
    # Equicorrelation fits the most correlated pair worst, so check that pair.
    pair = closest_pair(engine) if engine.is_block_equicorrelated else (None, None)
    check = pair_check(engine, pair, "the minimum-variance portfolio")
    values = collect(periods, minimum_variance_rows, lambda _, weights: weights, check)
    return pd.DataFrame(values, periods.index, periods.assets)


def betas(source: Source, weights: Any = None) -> pd.DataFrame:
    """Each asset's conditional beta to a portfolio; `weights` as for `portfolio_risk`."""
    periods = periods_of(source)
    weights_of = partial(block_weights, weights=period_weights(weights, periods))

    def measures(block: Moments, positions: Array) -> Array:
        covariances = block.covariance_times(positions)
        variance = weighted_total(positions, covariances)
        return covariances / np.where(variance > 0, variance, np.nan)[:, None]

    spreads = [f"the spread between {asset} and this portfolio" for asset in periods.assets]
    check = VolatilityCheck(
        engine_of(source), ["this portfolio", *spreads], standardize_hedged_assets
    )
    values = collect(periods, weights_of, measures, check)
    return pd.DataFrame(values, periods.index, periods.assets)


def hedge_ratio(source: Source, asset: Hashable, hedge: Hashable) -> pd.Series:
    """How much of `hedge` to sell per unit of `asset`: their covariance over its variance."""
    periods, engine = periods_of(source), engine_of(source)
    first, second = pair = locate_pair(engine.assets, asset, hedge)

    def ratios(block: Moments, _: Any = None) -> Array:
        ratio = block.volatility[:, first] / block.volatility[:, second]
        return pair_path(block.correlations, pair) * ratio

    def hedged(block: Moments) -> Array:
        weights = np.zeros(block.volatility.shape)
        weights[:, first] = 1.0
        weights[:, second] -= ratios(block)
        return weights

    check = pair_check(engine, pair, f"{asset} hedged with {hedge}")
    return pd.Series(collect(periods, hedged, ratios, check), periods.index, name="hedge_ratio")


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
            f"{asset} and {hedge} share {format_count(days.sum(), 'day')}; the minimum is "
            f"{MINIMUM_ROWS}. Choose a hedge that trades on the same days."
        )
    own, other = engine.returns[:, list(locate_pair(engine.assets, asset, hedge))][days].T
    shares = {
        "dynamic": 1 - np.var(own - ratios[days] * other) / np.var(own),
        "constant": np.corrcoef(own, other)[0, 1] ** 2,
    }
    return pd.Series(shares, name="hedging_effectiveness")

"""Portfolio risk under a fitted model: each day of its sample, or each step of a forecast."""

import math
from collections.abc import Callable, Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from mgarch_sim.common.arrays import Array
from mgarch_sim.common.errors import DataError, name_some
from mgarch_sim.model.forecast import Forecast
from mgarch_sim.model.moments import Moments, locate_pair, pair_path
from mgarch_sim.model.result import FitResult

Source = FitResult | Forecast


def portfolio_risk(source: Source, weights: Any = None, *, tail: float = 0.01) -> pd.DataFrame:
    """The one-period risk of a portfolio under the fitted Gaussian or Student-t law.

    The portfolio's return is the weighted sum of the assets' returns. Past one step of a forecast
    the law is an approximation: it has the forecast covariance and the one-step shape.

    Parameters
    ----------
    source : FitResult or Forecast
    weights : mapping, Series or array, optional
        By asset name, with 0 for those left out, or in column order. They are not rescaled. The
        default is equal weights over the assets that each day has.
    tail : float
        The probability of a loss beyond the value at risk.

    Returns
    -------
    DataFrame
        `mean`, `volatility`, and `value_at_risk` and `expected_shortfall` as positive losses, in
        the units of the returns. NaN on a day when an asset that is held has no return.
    """
    check_tail(tail)
    held = as_weights(weights, source._assets)
    nu = (source if isinstance(source, FitResult) else source._fit)._estimate.nu
    table = _collect(source, lambda block: risk_rows(block, held, tail, nu))
    return table.set_axis(["mean", "volatility", "value_at_risk", "expected_shortfall"], axis=1)


def minimum_variance_weights(source: Source) -> pd.DataFrame:
    """The weights, summing to 1 and free in sign, that minimize each day's variance.

    An asset with no return on a day gets 0.
    """
    return _collect(source, minimum_variance_rows).set_axis(source._assets, axis=1)


def betas(source: Source, weights: Any = None) -> pd.DataFrame:
    """Each asset's conditional beta to a portfolio; `weights` as for `portfolio_risk`."""
    held = as_weights(weights, source._assets)

    def rows(block: Moments) -> Array:
        daily = daily_weights(block, held)
        covariances = _covariance_times(block, daily)
        return covariances / weighted_total(daily, covariances)[:, None]

    return _collect(source, rows).set_axis(source._assets, axis=1)


def hedge_ratio(source: Source, asset: Hashable, hedge: Hashable) -> pd.Series:
    """How much of `hedge` to sell per unit of `asset`: their covariance over its variance."""
    first, second = pair = locate_pair(source._assets, asset, hedge)

    def rows(block: Moments) -> Array:
        ratio = block.volatility[:, first] / block.volatility[:, second]
        return pair_path(block.correlations, pair) * ratio

    return _collect(source, rows)[0].rename("hedge_ratio")


def check_tail(tail: float) -> None:
    if not 0 < tail < 0.5:
        raise ValueError(f"tail must lie between 0 and 0.5: 0.01 gives the 99% VaR. Got {tail!r}.")


def as_weights(weights: Any, assets: pd.Index) -> Array | None:
    """A user's weights in column order; None stays None, for equal weights."""
    if weights is None:
        return None
    if isinstance(weights, Mapping | pd.Series):
        if unknown := [name for name, _ in weights.items() if name not in assets]:
            raise DataError(
                f"weights names {name_some(unknown)}, but the assets are {name_some(assets, 12)}."
            )
        weights = [weights.get(asset, 0.0) for asset in assets]
    values = np.array(weights, dtype=float)
    if values.shape != (len(assets),) or not np.isfinite(values).all() or not values.any():
        raise DataError(f"weights must be {len(assets)} finite numbers, not all 0, or a dict.")
    return values


def daily_weights(block: Moments, weights: Array | None) -> Array:
    present = ~np.isnan(block.volatility)
    if weights is None:
        return present / np.maximum(present.sum(axis=1, keepdims=True), 1)
    return np.broadcast_to(weights, present.shape)


def risk_rows(block: Moments, weights: Array | None, tail: float, nu: float) -> Array:
    """Mean, volatility, value at risk and expected shortfall."""
    daily = daily_weights(block, weights)
    mean = weighted_total(daily, block.mean)
    volatility = np.sqrt(weighted_total(daily, _covariance_times(block, daily)))
    losses = [multiple * volatility - mean for multiple in _tail_multiples(tail, nu)]
    return np.column_stack([mean, volatility, *losses])


def minimum_variance_rows(block: Moments) -> Array:
    raw = block.correlations.solve(1 / block.volatility) / block.volatility
    return np.nan_to_num(raw / np.nansum(raw, axis=1, keepdims=True))


def _tail_multiples(tail: float, nu: float) -> tuple[float, float]:
    """The quantile and the tail mean of a unit-variance loss."""
    if math.isinf(nu):
        quantile = -special.ndtri(tail)
        return quantile, math.exp(-(quantile**2) / 2) / math.sqrt(2 * math.pi) / tail
    quantile, scale = -special.stdtrit(nu, tail), math.sqrt((nu - 2) / nu)
    density = (1 + quantile**2 / nu) ** (-(nu + 1) / 2) / math.sqrt(nu) / special.beta(0.5, nu / 2)
    return scale * quantile, scale * density * (nu + quantile**2) / ((nu - 1) * tail)


def _covariance_times(block: Moments, weights: Array) -> Array:
    return block.volatility * block.correlations.times(block.volatility * weights)


def weighted_total(weights: Array, values: Array) -> Array:
    """Weighted sums, NaN only where an asset that is held is absent."""
    return np.where(weights == 0, 0.0, weights * values).sum(axis=1)


def _collect(source: Source, rows: Callable[[Moments], Array]) -> pd.DataFrame:
    index = source._dates if isinstance(source, FitResult) else source._steps
    return pd.DataFrame(np.concatenate([rows(block) for block in source._moments()]), index)

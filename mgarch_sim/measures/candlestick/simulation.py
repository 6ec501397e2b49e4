"""Bars of correlated Brownian motions, to try the candlestick estimators on a known truth."""

from typing import Any

import numpy as np
import pandas as pd

from mgarch_sim.common.arrays import Array
from mgarch_sim.common.errors import check_count, invalid
from mgarch_sim.common.matrices import check_correlation_matrix
from mgarch_sim.common.seeds import Seed, as_generator
from mgarch_sim.reading.vocabulary import OHLC

_DRAWS_AT_ONCE = 2**18


def simulate_bars(
    correlation: Any,
    *,
    days: int = 250,
    steps: int = 500,
    volatility: float = 0.01,
    seed: Seed = None,
) -> pd.DataFrame:
    """Simulate daily bars of driftless, correlated Brownian log prices that start at 100.

    Parameters
    ----------
    correlation
        A number for two assets, or a positive definite matrix. A frame's columns name the
        assets, which are otherwise A1, A2, ...
    days, steps
        The number of bars, dated by weekday from 2000 on, and of price moves within each.
    volatility
        The standard deviation of a day's log return.
    seed
        Makes the draws repeatable.

    Returns
    -------
    A long frame with columns date, ticker, open, high, low and close.
    """
    check_count("days", days)
    check_count("steps", steps)
    if not 0 < volatility < np.inf:
        raise invalid("volatility", "be a positive number", volatility)
    loading = _factor(correlation) * volatility / np.sqrt(steps)
    count, rng = len(loading), as_generator(seed)
    logs = np.zeros((days, count, len(OHLC)))
    batch = max(1, _DRAWS_AT_ONCE // (count * steps))
    for block in np.split(logs, range(batch, days, batch)):
        paths = (loading @ rng.standard_normal((len(block), count, steps))).cumsum(axis=2)
        block[..., 1] = paths.max(axis=2, initial=0)
        block[..., 2] = paths.min(axis=2, initial=0)
        block[..., 3] = paths[..., -1]
    logs[1:] += logs[:-1, :, 3:].cumsum(axis=0)
    names = getattr(correlation, "columns", [f"A{i + 1}" for i in range(count)])
    dates = pd.DatetimeIndex(
        np.busday_offset(np.datetime64("2000-01-03"), np.arange(days)).astype("M8[us]")
    )
    index = pd.MultiIndex.from_product([dates, names], names=["date", "ticker"])
    prices = 100 * np.exp(logs).reshape(-1, len(OHLC))
    return pd.DataFrame(prices, index=index, columns=OHLC).reset_index()


def _factor(correlation: Any) -> Array:
    if np.ndim(correlation) == 0:
        if not -1 < correlation < 1:
            raise ValueError(
                "correlation must be a number strictly between -1 and 1, or a positive definite "
                f"matrix; got {correlation}."
            )
        correlation = [[1, correlation], [correlation, 1]]
    return np.linalg.cholesky(check_correlation_matrix(correlation, len(correlation)))

"""A stale price, as during a trading halt, says nothing of risk, and is filtered as missing.

Otherwise its volatility would decay toward zero, where the likelihood has no bound, and one asset
would decide the parameters that all share.
"""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from mgarch_sim.common.arrays import Array, kernel
from mgarch_sim.common.statistics import rolling_sum

LONGEST_RUN = 20
_BREAK_WINDOW = 120


@kernel
def hide_stale(runs: Array, returns: Array) -> Array:
    """`returns`, with NaN once a value has repeated more than `LONGEST_RUN` times in a row.

    `runs` holds each path's last returns and how often they have occurred, and is updated in place.
    """
    fresh = np.empty(returns.shape)
    for row in range(len(returns)):
        path = row * len(runs) // len(returns)
        for i in range(returns.shape[1]):
            value = returns[row, i]
            if not np.isnan(value):
                runs[path, 1, i] = runs[path, 1, i] + 1 if value == runs[path, 0, i] else 1
                runs[path, 0, i] = value
            fresh[row, i] = np.nan if runs[path, 1, i] > LONGEST_RUN else value
    return fresh


def without_stale_runs(values: Array) -> Array:
    """Drop runs of over `LONGEST_RUN` equal returns. If only zeros remain, drop zeros instead."""
    run = np.cumsum(np.diff(values, prepend=values[0]) != 0)
    kept = values[np.bincount(run)[run] <= LONGEST_RUN]
    return kept if kept.any() else values[values != 0]


def largest_volatility_break(returns: pd.Series) -> tuple[float, Hashable]:
    """The largest ratio of mean absolute returns between adjacent windows, and the date between."""
    fresh = hide_stale(np.zeros((1, 2, 1)), returns.to_numpy()[:, None].copy())[:, 0]
    rows = np.flatnonzero(np.abs(fresh) > 0)
    if (window := min(_BREAK_WINDOW, len(rows) // 2)) < LONGEST_RUN:
        return 1.0, None
    log_sums = np.log(rolling_sum(np.abs(fresh[rows]), window))
    changes = np.abs(log_sums[window:] - log_sums[:-window])
    return float(np.exp(changes.max())), returns.index[rows[changes.argmax() + window]]

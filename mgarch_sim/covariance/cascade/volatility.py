"""Each asset's own volatility: a geometric mixture of four averages of its absolute returns."""

import numpy as np

from mgarch_sim.common.arrays import Array, kernel
from mgarch_sim.covariance.cascade.parameters import DECAYS, VOLATILITY

# Keeps the log finite through a stretch of zero returns.
_FLOOR = 0.001


def take_in_returns(sizes: Array, weights: Array, returns: Array) -> Array:
    """The averages before each row. Each path's `sizes` and `weights` take in its rows in place."""
    before = np.empty((len(returns), *sizes.shape[1:]))
    _take_in(sizes, weights, DECAYS, returns, before)
    return before


def mix_sizes(params: Array, sizes: Array) -> tuple[Array, Array]:
    """Each row's sigma, and the slopes of its log in the volatility parameters."""
    long = sizes[:, -1]
    slopes = np.ones_like(sizes)
    slopes[:, 1:] = np.log(sizes[:, :-1] / long[:, None] + _FLOOR)
    return long * np.exp(params[VOLATILITY] @ slopes), slopes


@kernel
def _take_in(sizes: Array, weights: Array, decays: Array, returns: Array, before: Array) -> None:
    for row in range(len(returns)):
        path = row * len(sizes) // len(returns)
        for d in range(len(decays)):
            for i in range(returns.shape[1]):
                before[row, d, i] = sizes[path, d, i]
                if not np.isnan(returns[row, i]):
                    weights[path, d, i] = decays[d] * weights[path, d, i] + 1
                    change = abs(returns[row, i]) - sizes[path, d, i]
                    sizes[path, d, i] += change / weights[path, d, i]

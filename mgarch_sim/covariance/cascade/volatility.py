"""Each asset's own volatility: a geometric mixture of four averages of its absolute returns."""

import numpy as np

from mgarch_sim.common.arrays import Array, kernel
from mgarch_sim.covariance.cascade.parameters import DECAYS, VOLATILITY
from mgarch_sim.covariance.cascade.state import CascadeState

# Keeps the log finite through a stretch of zero returns.
_FLOOR = 0.001


def filter_volatility(params: Array, state: CascadeState, returns: Array) -> tuple[Array, ...]:
    """Each row's sigma, the gradient of its log, and A. The state's averages are updated."""
    sizes = np.empty((len(returns), *state.sizes.shape[1:]))
    _update_averages(state.sizes, state.size_weights, DECAYS, returns, sizes)
    long, gradient = sizes[:, -1], np.ones_like(sizes)
    gradient[:, 1:] = np.log(sizes[:, :-1] / long[:, None] + _FLOOR)
    return long * np.exp(params[VOLATILITY] @ gradient), gradient, sizes


@kernel
def _update_averages(
    sizes: Array, weights: Array, decays: Array, returns: Array, before: Array
) -> None:
    for row in range(len(returns)):
        path = row * len(sizes) // len(returns)
        for d in range(len(decays)):
            for i in range(returns.shape[1]):
                before[row, d, i] = sizes[path, d, i]
                if not np.isnan(returns[row, i]):
                    weights[path, d, i] = decays[d] * weights[path, d, i] + 1
                    change = abs(returns[row, i]) - sizes[path, d, i]
                    sizes[path, d, i] += change / weights[path, d, i]

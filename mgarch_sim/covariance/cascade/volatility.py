"""Each asset's own volatility: a geometric mixture of four averages of its absolute returns."""

import numpy as np

from mgarch_sim.common.arrays import Array, kernel
from mgarch_sim.covariance.cascade.parameters import DECAYS, VOLATILITY
from mgarch_sim.covariance.cascade.state import CascadeState

# Keeps the log finite through a stretch of zero returns.
_FLOOR = 0.001


def filter_volatility(params: Array, state: CascadeState, returns: Array) -> tuple[Array, ...]:
    """Each row's sigma, the gradient of its log, and the averages of absolute returns before it.

    The state's averages are updated.
    """
    mean_abs = np.empty((len(returns), *state.mean_abs.shape[1:]))
    _update_averages(state.mean_abs, state.mean_abs_weights, DECAYS, returns, mean_abs)
    long, gradient = mean_abs[:, -1], np.ones_like(mean_abs)
    gradient[:, 1:] = np.log(mean_abs[:, :-1] / long[:, None] + _FLOOR)
    return long * np.exp(params[VOLATILITY] @ gradient), gradient, mean_abs


@kernel
def _update_averages(
    mean_abs: Array, weights: Array, decays: Array, returns: Array, before: Array
) -> None:
    for row in range(len(returns)):
        path = row * len(mean_abs) // len(returns)
        for d in range(len(decays)):
            for i in range(returns.shape[1]):
                before[row, d, i] = mean_abs[path, d, i]
                if not np.isnan(returns[row, i]):
                    weights[path, d, i] = decays[d] * weights[path, d, i] + 1
                    change = abs(returns[row, i]) - mean_abs[path, d, i]
                    mean_abs[path, d, i] += change / weights[path, d, i]

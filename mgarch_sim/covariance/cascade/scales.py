"""su and sv: the log variance multipliers of the market and of the idiosyncratic component.

They are linear in log U, log V1, log V2 and F. These four `averages` are exponentially weighted:
U of the absolute market shock, V1 and V2 of the idiosyncratic one, and F of negative market shocks.
"""

import numpy as np

from mgarch_sim.common.arrays import Array, kernel
from mgarch_sim.covariance.cascade.parameters import SCALES

START = np.array([1.0, 1.0, 1.0, 0.0])
LARGEST_SHOCK = 4.0
_DECAYS = np.array([0.9, 0.7, 0.9, 0.9])
_TYPICAL_MARKET, _TYPICAL_REST, _FLOOR = 0.75, 0.9, 0.01
# For each of the five parameters: the average it multiplies, and whether it enters su or sv.
_AVERAGE_OF = np.array([0, 1, 3, 1, 2])
_SCALE_OF = np.array([[1.0, 0.0]] * 3 + [[0.0, 1.0]] * 2)


def inputs(market: Array, rest: Array, signed: Array) -> Array:
    """The new observation of each average, from the absolute shocks and the signed market one."""
    rest = rest / _TYPICAL_REST + _FLOOR
    leverage = -signed / np.sqrt(1 + signed**2 / 4)
    return np.array([market / _TYPICAL_MARKET + _FLOOR, rest, rest, leverage]).T.copy()


def input_derivatives(f: Array, g: Array, d_f: Array, d_g: Array) -> Array:
    """The derivative of the `inputs` of shocks f and g."""
    d_market = np.sign(f) * (np.abs(f) < LARGEST_SHOCK) / _TYPICAL_MARKET * d_f
    d_rest = (g < LARGEST_SHOCK) / _TYPICAL_REST * d_g
    return np.stack([d_market, d_rest, d_rest, -((1 + f**2 / 4) ** -1.5) * d_f], axis=-1)


def smooth(averages: Array, values: Array, updates: Array) -> Array:
    """The averages before each row. They are updated in place on the rows marked in `updates`."""
    before = np.empty_like(values)
    _update_averages(averages, _DECAYS, values, updates, before)
    return before


def _regressors(averages: Array) -> Array:
    """The variable that each of the five parameters multiplies."""
    return np.concatenate([np.log(averages[:, :3]), averages[:, 3:]], axis=1)[:, _AVERAGE_OF]


def log_scales(params: Array, averages: Array) -> Array:
    """su and sv, in the last axis."""
    return (_regressors(averages) * params[SCALES]) @ _SCALE_OF


def log_scale_derivatives(params: Array, averages: Array, d_averages: Array) -> Array:
    """The derivatives of su and sv. `d_averages` is with respect to the first eight parameters."""
    divisors = np.column_stack([averages[:, :3], np.ones(len(averages))])
    effects = np.eye(4)[:, _AVERAGE_OF] * params[SCALES] @ _SCALE_OF
    direct = _regressors(averages).T[:, :, None] * _SCALE_OF[:, None]
    return np.concatenate([d_averages / divisors @ effects, direct])


@kernel
def _update_averages(
    averages: Array, decays: Array, values: Array, updates: Array, before: Array
) -> None:
    for row in range(len(values)):
        path = row * len(averages) // len(values)
        for k in range(len(decays)):
            before[row, k] = averages[path, k]
            if updates[row]:
                averages[path, k] += (1 - decays[k]) * (values[row, k] - averages[path, k])

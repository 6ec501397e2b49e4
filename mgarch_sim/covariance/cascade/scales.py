"""su and sv: log variance multipliers of the market direction and of the rest.

They are linear in log U, log V1, log V2 and F, four moving averages here called levels.
"""

import numpy as np

from mgarch_sim.common.arrays import Array, kernel
from mgarch_sim.covariance.cascade.parameters import SCALES

START = np.array([1.0, 1.0, 1.0, 0.0])
LARGEST_SHOCK = 4.0
_DECAYS = np.array([0.9, 0.7, 0.9, 0.9])
_TYPICAL_MARKET, _TYPICAL_REST, _FLOOR = 0.75, 0.9, 0.01
# For each of the five parameters: the level it multiplies, and whether it enters su or sv.
_LEVEL_OF = np.array([0, 1, 3, 1, 2])
_SCALE_OF = np.array([[1.0, 0.0]] * 3 + [[0.0, 1.0]] * 2)


def inputs(market: Array, rest: Array, signed: Array) -> Array:
    """What the levels average, given the two absolute shocks and the signed market shock."""
    rest = rest / _TYPICAL_REST + _FLOOR
    leverage = -signed / np.sqrt(1 + signed**2 / 4)
    return np.array([market / _TYPICAL_MARKET + _FLOOR, rest, rest, leverage]).T.copy()


def input_derivatives(f: Array, g: Array, d_f: Array, d_g: Array) -> Array:
    """The derivative of the `inputs` of shocks f and g."""
    d_market = np.sign(f) * (np.abs(f) < LARGEST_SHOCK) / _TYPICAL_MARKET * d_f
    d_rest = (g < LARGEST_SHOCK) / _TYPICAL_REST * d_g
    return np.stack([d_market, d_rest, d_rest, -((1 + f**2 / 4) ** -1.5) * d_f], axis=-1)


def smooth(levels: Array, values: Array, updates: Array) -> Array:
    """The levels before each row. `levels` is updated in place on the rows marked in `updates`."""
    before = np.empty_like(values)
    _update_averages(levels, _DECAYS, values, updates, before)
    return before


def _regressors(levels: Array) -> Array:
    """What the five parameters multiply."""
    return np.concatenate([np.log(levels[:, :3]), levels[:, 3:]], axis=1)[:, _LEVEL_OF]


def log_scales(params: Array, levels: Array) -> Array:
    """su and sv, in the last axis."""
    return (_regressors(levels) * params[SCALES]) @ _SCALE_OF


def log_scale_derivatives(params: Array, levels: Array, d_levels: Array) -> Array:
    """The derivatives of su and sv in all parameters, given those of the levels in the earlier."""
    divisors = np.column_stack([levels[:, :3], np.ones(len(levels))])
    effects = np.eye(4)[:, _LEVEL_OF] * params[SCALES] @ _SCALE_OF
    direct = _regressors(levels).T[:, :, None] * _SCALE_OF[:, None]
    return np.concatenate([d_levels / divisors @ effects, direct])


@kernel
def _update_averages(
    levels: Array, decays: Array, values: Array, updates: Array, before: Array
) -> None:
    for row in range(len(values)):
        path = row * len(levels) // len(values)
        for k in range(len(decays)):
            before[row, k] = levels[path, k]
            if updates[row]:
                levels[path, k] += (1 - decays[k]) * (values[row, k] - levels[path, k])

"""The fast scales of the market direction and of the rest, from the four levels U, V1, V2 and F."""

import numpy as np

from mgarch_sim.common.arrays import Array, kernel
from mgarch_sim.covariance.cascade.parameters import SCALES

START = np.array([1.0, 1.0, 1.0, 0.0])
LARGEST_SHOCK = 4.0
_DECAYS = np.array([0.9, 0.7, 0.9, 0.9])
_TYPICAL_MARKET, _TYPICAL_REST, _FLOOR = 0.75, 0.9, 0.01
# For each of the five parameters: the level it multiplies, and whether it enters su or sv.
_LEVELS = np.array([0, 1, 3, 1, 2])
_TARGETS = np.array([[1.0, 0.0]] * 3 + [[0.0, 1.0]] * 2)


def inputs(market: Array, rest: Array, signed: Array) -> Array:
    """What the levels take in from the sizes of the two shocks, and the market's with its sign."""
    calm = rest / _TYPICAL_REST + _FLOOR
    fall = -signed / np.sqrt(1 + signed**2 / 4)
    return np.array([market / _TYPICAL_MARKET + _FLOOR, calm, calm, fall]).T.copy()


def input_slopes(f: Array, g: Array, d_f: Array, d_g: Array) -> Array:
    """The derivative of the `inputs` of shocks f and g."""
    d_market = np.sign(f) * (np.abs(f) < LARGEST_SHOCK) / _TYPICAL_MARKET * d_f
    d_calm = (g < LARGEST_SHOCK) / _TYPICAL_REST * d_g
    return np.stack([d_market, d_calm, d_calm, -((1 + f**2 / 4) ** -1.5) * d_f], axis=-1)


def smooth(levels: Array, values: Array, moves: Array) -> Array:
    """The levels before each row. Each path's take in, in place, its rows for which `moves`."""
    before = np.empty_like(values)
    _take_in(levels, _DECAYS, values, moves, before)
    return before


def _regressors(levels: Array) -> Array:
    """What the five parameters multiply."""
    return np.concatenate([np.log(levels[:, :3]), levels[:, 3:]], axis=1)[:, _LEVELS]


def log_scales(params: Array, levels: Array) -> Array:
    """su and sv, in the last axis."""
    return (_regressors(levels) * params[SCALES]) @ _TARGETS


def log_scale_slopes(params: Array, levels: Array, d_levels: Array) -> Array:
    """The derivatives of su and sv in all parameters, given those of the levels in the earlier."""
    divisors = np.column_stack([levels[:, :3], np.ones(len(levels))])
    effects = np.eye(4)[:, _LEVELS] * params[SCALES] @ _TARGETS
    direct = _regressors(levels).T[:, :, None] * _TARGETS[:, None]
    return np.concatenate([d_levels / divisors @ effects, direct])


@kernel
def _take_in(levels: Array, decays: Array, values: Array, moves: Array, before: Array) -> None:
    for row in range(len(values)):
        path = row * len(levels) // len(values)
        for k in range(len(decays)):
            before[row, k] = levels[path, k]
            if moves[row]:
                levels[path, k] += (1 - decays[k]) * (values[row, k] - levels[path, k])

"""Quantiles of the unit-variance Student-t, fast enough to take at every trial nu."""

import math
from functools import lru_cache

import numpy as np
from scipy import special

from mgarch_sim.common.arrays import Array, kernel

LARGEST_SCORE = 37.0
"""A little further out, a normal tail probability underflows."""

_NODES_PER_UNIT = 32


def student_quantile(scores: Array, nu: float) -> Array:
    """The value that has the same probability below it as each standard normal score.

    asinh of it is nearly quadratic in the score, so cubics through exact nodes are good to 1e-8.
    The nodes do not move, so a value is smooth in nu and does not depend on the others.
    """
    flat = np.clip(scores, -LARGEST_SCORE, LARGEST_SCORE).ravel()
    reach = int(np.fmax.reduce(np.abs(flat), initial=0.0)) + 1
    angles = _interpolate(flat * _NODES_PER_UNIT, *_nodes(nu, reach))
    return math.sqrt(nu - 2) * np.sinh(angles).reshape(np.shape(scores))


@lru_cache(maxsize=256)
def _nodes(nu: float, reach: int) -> tuple[Array, Array]:
    """asinh(x / sqrt(nu - 2)) at scores from 0 to `reach`, and its slope per node."""
    scores = np.arange(reach * _NODES_PER_UNIT + 1) / _NODES_PER_UNIT
    scores = scores[scores <= LARGEST_SCORE + 1 / _NODES_PER_UNIT]
    tails = 2 * special.ndtr(-scores)
    # cosh^-2 and tanh^2 of the angle sum to 1; whichever is the smaller keeps its digits.
    is_far = tails < special.betainc(nu / 2, 0.5, 0.5)
    log_cosh, angles = np.empty((2, len(scores)))
    far = special.betaincinv(nu / 2, 0.5, tails[is_far])
    near = special.betainccinv(0.5, nu / 2, tails[~is_far])
    log_cosh[is_far], angles[is_far] = -np.log(far) / 2, np.arccosh(far**-0.5)
    log_cosh[~is_far], angles[~is_far] = -np.log1p(-near) / 2, np.arctanh(np.sqrt(near))
    slopes = np.exp(nu * log_cosh - scores**2 / 2 + special.betaln(nu / 2, 0.5))
    return angles, slopes / (math.sqrt(2 * math.pi) * _NODES_PER_UNIT)


@kernel
def _interpolate(positions: Array, values: Array, slopes: Array) -> Array:
    """Hermite's cubics for an odd function. scipy's spline would search for each interval."""
    found = np.full(len(positions), np.nan)
    for k, position in enumerate(positions):
        if abs(position) < len(values) - 1:
            node = int(abs(position))
            part, rise = abs(position) - node, values[node + 1] - values[node]
            bend = (1 - part) * (slopes[node] - rise) - part * (slopes[node + 1] - rise)
            value = values[node] + part * (rise + (1 - part) * bend)
            found[k] = value if position >= 0 else -value
    return found

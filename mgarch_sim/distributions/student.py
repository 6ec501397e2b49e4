"""Student's t distribution, scaled to unit variance."""

import math
from functools import lru_cache

import numpy as np
from scipy import special

from mgarch_sim.common.arrays import Array, IntArray, kernel
from mgarch_sim.distributions.normal import Normal
from mgarch_sim.distributions.protocol import LARGEST_SCORE, SMALLEST_TAIL, Distribution
from mgarch_sim.distributions.special import digamma, vectorizable_log

_NODES_PER_UNIT = 32


@kernel
def log_constant(nu: float) -> tuple[float, float]:
    """The log density of the unit-variance t at zero, and its derivative in nu."""
    value = math.lgamma((nu + 1) / 2) - math.lgamma(nu / 2) - math.log(math.pi * (nu - 2)) / 2
    return value, (digamma((nu + 1) / 2) - digamma(nu / 2) - 1 / (nu - 2)) / 2


@kernel
def _loss(
    shape: Array,
    lengths: IntArray,
    residuals: Array,
    precision: Array,
    d_z: Array,
    daily: Array,
    totals: Array,
) -> None:
    for row, days in enumerate(lengths):
        nu = shape[row, 0]
        constant, d_constant = log_constant(nu)
        inverse, loss, d_nu = 1 / (nu - 2), 0.0, 0.0
        for t in range(days):
            z = residuals[row, t] * precision[row, t]
            log_kernel = vectorizable_log(1 + z * z * inverse)
            d_z[row, t] = d_loss = (nu + 1) * z / (nu - 2 + z * z)
            daily[0, t] = term = (nu + 1) / 2 * log_kernel - constant
            daily[1, t] = term_nu = (log_kernel - d_loss * z * inverse) / 2 - d_constant
            loss += term
            d_nu += term_nu
        totals[row, 0], totals[row, 1] = loss, d_nu


class StudentT(Distribution):
    name, arch_class = "t", "StudentsT"
    loss = staticmethod(_loss)
    parameter_names, bounds, typical = ("nu",), ((2.05, 500.0),), (6.0,)
    start, lower, upper, information = (1 / 6,), (1 / 500,), (1 / 2.05,), (1.5,)

    def normal_score(self, z: Array) -> Array:
        (nu,) = self.params
        tail = special.stdtr(nu, -np.abs(z) / math.sqrt(1 - 2 / nu))
        return np.where(z < 0, 1.0, -1.0) * special.ndtri(np.maximum(tail, SMALLEST_TAIL))

    def quantile(self, scores: Array) -> Array:
        """Interpolated to 1e-8, because a copula needs all its quantiles at every trial nu.

        asinh of the quantile is nearly quadratic in the normal score. The nodes are fixed, so each
        value is smooth in nu and does not depend on the others.
        """
        (nu,), flat = self.params, np.clip(scores, -LARGEST_SCORE, LARGEST_SCORE).ravel()
        grid_limit = int(np.fmax.reduce(np.abs(flat), initial=0.0)) + 1
        transformed = _interpolate(flat * _NODES_PER_UNIT, *_nodes(nu, grid_limit))
        return math.sqrt(nu - 2) * np.sinh(transformed).reshape(np.shape(scores))


def student_or_normal(nu: float) -> Distribution:
    """The t with `nu` degrees of freedom, or its limit if `nu` is infinite."""
    return Normal() if math.isinf(nu) else StudentT((float(nu),))


@lru_cache(maxsize=256)
def _nodes(nu: float, grid_limit: int) -> tuple[Array, Array]:
    """asinh(x / sqrt(nu - 2)) at scores from 0 to `grid_limit`, and its derivative per node."""
    scores = np.arange(grid_limit * _NODES_PER_UNIT + 1) / _NODES_PER_UNIT
    scores = scores[scores <= LARGEST_SCORE + 1 / _NODES_PER_UNIT]
    tails = 2 * special.ndtr(-scores)
    # cosh^-2 + tanh^2 = 1. Solve for the smaller of the two, which has the more digits.
    is_far = tails < special.betainc(nu / 2, 0.5, 0.5)
    log_cosh, transformed = np.empty((2, len(scores)))
    far = special.betaincinv(nu / 2, 0.5, tails[is_far])
    near = special.betainccinv(0.5, nu / 2, tails[~is_far])
    log_cosh[is_far], transformed[is_far] = -np.log(far) / 2, np.arccosh(far**-0.5)
    log_cosh[~is_far], transformed[~is_far] = -np.log1p(-near) / 2, np.arctanh(np.sqrt(near))
    derivatives = np.exp(nu * log_cosh - scores**2 / 2 + special.betaln(nu / 2, 0.5))
    return transformed, derivatives / (math.sqrt(2 * math.pi) * _NODES_PER_UNIT)


@kernel
def _interpolate(positions: Array, values: Array, derivatives: Array) -> Array:
    """Cubic Hermite interpolation of an odd function, on an even grid that needs no search."""
    found = np.full(len(positions), np.nan)
    for k, position in enumerate(positions):
        if abs(position) < len(values) - 1:
            node = int(abs(position))
            part, rise = abs(position) - node, values[node + 1] - values[node]
            cubic = (1 - part) * (derivatives[node] - rise) - part * (derivatives[node + 1] - rise)
            value = values[node] + part * (rise + (1 - part) * cubic)
            found[k] = value if position >= 0 else -value
    return found

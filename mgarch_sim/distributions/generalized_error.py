"""The generalized error distribution, whose density is proportional to exp(-|z / c|^nu / 2)."""

import math

import numpy as np
from scipy import special

from mgarch_sim.common.arrays import Array, IntArray, kernel
from mgarch_sim.distributions.protocol import SMALLEST_TAIL, Distribution
from mgarch_sim.distributions.special import digamma, vectorizable_log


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
        nu, log_two = shape[row, 0], math.log(2)
        log_c = (math.lgamma(1 / nu) - math.lgamma(3 / nu)) / 2 - log_two / nu
        d_log_c = (log_two - 0.5 * digamma(1 / nu) + 1.5 * digamma(3 / nu)) / (nu * nu)
        constant = math.log(nu) - log_c - math.lgamma(1 / nu) - (1 + 1 / nu) * log_two
        d_constant = 1 / nu - d_log_c + (digamma(1 / nu) + log_two) / (nu * nu)
        for t in range(days):
            daily[1, t] = vectorizable_log(abs(residuals[row, t] * precision[row, t])) - log_c
        loss = d_nu = 0.0
        for t in range(days):
            z, log_size = residuals[row, t] * precision[row, t], daily[1, t]
            power = 0.5 * math.exp(nu * log_size) if z else 0.0
            d_z[row, t] = nu * power / z if z else 0.0
            daily[0, t] = term = power - constant
            daily[1, t] = term_nu = power * (log_size - nu * d_log_c) - d_constant
            loss += term
            d_nu += term_nu
        totals[row, 0], totals[row, 1] = loss, d_nu


class GeneralizedError(Distribution):
    name, arch_class, is_smooth = "ged", "GeneralizedError", False
    loss = staticmethod(_loss)
    parameter_names, bounds, typical = ("nu",), ((1.01, 500.0),), (1.4,)
    start, lower, upper, information = (1 / 1.4,), (1 / 500,), (1 / 1.01,), (1.4,)

    def normal_score(self, z: Array) -> Array:
        (nu,) = self.params
        tail = special.gammaincc(1 / nu, np.abs(z / _scale(nu)) ** nu) / 2
        return -np.sign(z) * special.ndtri(np.maximum(tail, SMALLEST_TAIL))

    def quantile(self, scores: Array) -> Array:
        (nu,), tail = self.params, np.maximum(special.ndtr(-np.abs(scores)), SMALLEST_TAIL)
        return np.sign(scores) * _scale(nu) * special.gammainccinv(1 / nu, 2 * tail) ** (1 / nu)


def _scale(nu: float) -> float:
    """|z / scale|^nu follows a gamma distribution of shape 1 / nu."""
    return math.exp((math.lgamma(1 / nu) - math.lgamma(3 / nu)) / 2)

"""The skewed t of Hansen, "Autoregressive Conditional Density Estimation", in his notation.

(b z + a) / (1 - lambda) below the mode, and (b z + a) / (1 + lambda) above it, follow a t.
"""

import math

import numpy as np
from scipy import special

from mgarch_sim.common.arrays import Array, IntArray, kernel
from mgarch_sim.distributions.protocol import SMALLEST_TAIL, Distribution
from mgarch_sim.distributions.special import vectorizable_log
from mgarch_sim.distributions.student import StudentT, log_constant

_MAX_SKEW = 1 - 1e-8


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
        nu, skew = shape[row, 0], min(max(shape[row, 1], -_MAX_SKEW), _MAX_SKEW)
        constant, d_constant = log_constant(nu)
        inverse = 1 / (nu - 2)
        a_skew = 4 * math.exp(constant) * (nu - 2) / (nu - 1)
        a = skew * a_skew
        a_nu = a * (d_constant + inverse - 1 / (nu - 1))
        b = math.sqrt(1 + 3 * skew * skew - a * a)
        b_nu, b_skew = -a * a_nu / b, (3 * skew - a * a_skew) / b
        constant, d_constant = constant + math.log(b), d_constant + b_nu / b
        left, right = 1 / (1 - skew), 1 / (1 + skew)
        loss = d_nu = d_skew = 0.0
        for t in range(days):
            z = residuals[row, t] * precision[row, t]
            side_scale = left if b * z + a < 0 else right
            u = (b * z + a) * side_scale
            log_kernel = vectorizable_log(1 + u * u * inverse)
            d_loss = (nu + 1) * u / (nu - 2 + u * u)
            d_z[row, t] = d_loss * side_scale * b
            daily[0, t] = term = (nu + 1) / 2 * log_kernel - constant
            term_nu = (log_kernel - d_loss * u * inverse) / 2 + d_loss * side_scale * (
                b_nu * z + a_nu
            )
            term_skew = d_loss * side_scale * (b_skew * z + a_skew - abs(u)) - b_skew / b
            daily[1, t], daily[2, t] = term_nu - d_constant, term_skew
            loss += term
            d_nu += term_nu - d_constant
            d_skew += term_skew
        totals[row, 0], totals[row, 1], totals[row, 2] = loss, d_nu, d_skew


class SkewedStudentT(Distribution):
    name, arch_class = "skewt", "SkewStudent"
    loss = staticmethod(_loss)
    parameter_names, bounds, typical = ("eta", "lambda"), ((2.05, 300.0), (-1.0, 1.0)), (6.0, -0.05)
    start, information = (1 / 6, 0.0), (1.5, 0.55)
    lower, upper = (1 / 300, -_MAX_SKEW), (1 / 2.05, _MAX_SKEW)

    def normal_score(self, z: Array) -> Array:
        nu, skew, a, b = self._constants()
        side = np.where(b * z + a < 0, -1.0, 1.0)
        width = 1 + side * skew
        tail = width * special.stdtr(nu, -np.abs(b * z + a) / (width * math.sqrt(1 - 2 / nu)))
        return -side * special.ndtri(np.maximum(tail, SMALLEST_TAIL))

    def quantile(self, scores: Array) -> Array:
        nu, skew, a, b = self._constants()
        side = np.where(scores < special.ndtri((1 - skew) / 2), -1.0, 1.0)
        width = 1 + side * skew
        within = special.ndtri(special.ndtr(-side * scores) / width)
        return (-side * width * StudentT((nu,)).quantile(within) - a) / b

    @property
    def negative_share(self) -> float:
        from arch.univariate import SkewStudent

        return float(SkewStudent().partial_moment(2, 0.0, self.params))

    def _constants(self) -> tuple[float, float, float, float]:
        nu, skew = self.params[0], min(max(self.params[1], -_MAX_SKEW), _MAX_SKEW)
        a = 4 * skew * math.sqrt(nu - 2) / ((nu - 1) * special.beta(0.5, nu / 2))
        return nu, skew, a, math.sqrt(1 + 3 * skew**2 - a**2)

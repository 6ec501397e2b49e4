"""The standard normal distribution."""

import math

from mgarch_sim.common.arrays import Array, IntArray, kernel
from mgarch_sim.distributions.protocol import Distribution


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
        loss = 0.0
        for t in range(days):
            d_z[row, t] = z = residuals[row, t] * precision[row, t]
            daily[0, t] = term = 0.5 * (math.log(2 * math.pi) + z * z)
            loss += term
        totals[row, 0] = loss


class Normal(Distribution):
    name, arch_class = "normal", "Normal"
    loss = staticmethod(_loss)

    def normal_score(self, z: Array) -> Array:
        return z

    def quantile(self, scores: Array) -> Array:
        return scores

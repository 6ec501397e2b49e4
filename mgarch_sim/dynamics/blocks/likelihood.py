"""The log density of block equicorrelated residuals, and its derivatives.

In the notation of `correlations`, the factors f = x / sqrt(lambda) have unit variance. Let C be
their correlation matrix when all n[k] assets of each group are observed. With m[k] of them, it has
C[k, l] g[k] g[l] off the diagonal, where g^2 = m lambda(n) / (n lambda(m)). Then

    log det R = log det C + sum of (log lambda + (m - 1) log(1 - rho))
    z' R^-1 z = f' C^-1 f + sum of v / (1 - rho)
"""

import math

import numpy as np

from mgarch_sim.common.arrays import Array, IntArray, kernel
from mgarch_sim.distributions.multivariate import Distance, density_derivatives, log_density
from mgarch_sim.dynamics.dcc.structures import cholesky_distance
from mgarch_sim.dynamics.sample import DailySums


def block_log_density(
    rho: Array, q: Array, sums: DailySums, sizes: IntArray, nu: float, d_q: Array
) -> tuple[Array, float, Array]:
    """Daily log densities and d_nu, for days by groups of `rho` and a `q` that normalizes to C.

    Unless `d_q` is empty it is filled, and the last result holds the derivatives in rho, in the
    scaled sums and in the dispersions.
    """
    (f, g, d_f), observed_q = np.empty((3, *rho.shape)), np.empty(q.shape)
    of_groups = _to_factors(rho, q, *sums, sizes, f, g, observed_q)
    of_factors = cholesky_distance(observed_q, f, np.inf, d_q, d_f)
    distance, assets = Distance(*(of_groups + np.array(of_factors))), sums.observed.sum(axis=1)
    daily, d_nu, d_inputs = log_density(distance, assets, nu), 0.0, np.empty((3, *rho.shape))
    if d_q.size:
        weights, d_nu = density_derivatives(distance.quadratic, assets, nu)
        inputs = rho, observed_q, sums.dispersion, sums.observed, sizes, f, g
        _adjoint(*inputs, weights, d_f, d_q, d_inputs)
    return daily, d_nu, d_inputs


@kernel
def _to_factors(
    rho: Array,
    q: Array,
    scaled_sum: Array,
    dispersion: Array,
    observed: IntArray,
    sizes: IntArray,
    f: Array,
    g: Array,
    observed_q: Array,
) -> Array:
    """Fill f, g and the observed factors' Q. Return the two sums over groups, each by day."""
    groups, totals = np.uint64(len(sizes)), np.zeros((2, len(q)))
    for t in range(len(q)):
        for k in range(groups):
            m, n, rest = observed[t, k], sizes[k], 1 - rho[t, k]
            first = 1 + (m - 1) * rho[t, k]
            f[t, k], observed_q[t, k] = scaled_sum[t, k] / math.sqrt(first), q[t, k]
            g[t, k] = math.sqrt(m * (1 + (n - 1) * rho[t, k]) / (n * first))
            totals[0, t] += math.log(first) + (m - 1) * math.log(rest)
            totals[1, t] += dispersion[t, k] / rest
        entry = groups
        for offset in range(np.uint64(1), groups):
            for k in range(groups - offset):
                observed_q[t, entry + k] = q[t, entry + k] * g[t, k] * g[t, k + offset]
            entry += groups - offset
    return totals


@kernel
def _adjoint(
    rho: Array,
    q: Array,
    dispersion: Array,
    observed: IntArray,
    sizes: IntArray,
    f: Array,
    g: Array,
    weights: Array,
    d_f: Array,
    d_q: Array,
    d_inputs: Array,
) -> None:
    """`d_f` and `d_q` come in as the Gaussian's derivatives, in the observed factors' `q`.

    Under the t, the part of each that is due to the quadratic form takes the day's weight.
    """
    groups = np.uint64(len(sizes))
    scaled, d_log_g = np.empty(len(sizes)), np.empty(len(sizes))
    for t in range(len(q)):
        weight, entry = weights[t], groups
        for k in range(groups):
            scaled[k], d_log_g[k] = d_f[t, k] / math.sqrt(q[t, k]), 0.0
            d_q[t, k] += 0.5 * (weight - 1) * d_f[t, k] * (d_f[t, k] + f[t, k]) / q[t, k]
        for offset in range(np.uint64(1), groups):
            for k in range(groups - offset):
                d_entry = d_q[t, entry + k] + (weight - 1) * scaled[k] * scaled[k + offset]
                d_q[t, entry + k] = d_entry * g[t, k] * g[t, k + offset]
                d_log_g[k] += d_entry * q[t, entry + k]
                d_log_g[k + offset] += d_entry * q[t, entry + k]
            entry += groups - offset
        for k in range(groups):
            m, n, rest = observed[t, k], sizes[k], 1 - rho[t, k]
            first = 1 + (m - 1) * rho[t, k]
            through_first = (1 + weight * d_f[t, k] * f[t, k] + d_log_g[k]) * (m - 1) / first
            through_rest = (m - 1 - weight * dispersion[t, k] / rest) / rest
            through_g = d_log_g[k] * (n - 1) / (1 + (n - 1) * rho[t, k])
            d_inputs[0, t, k] = 0.5 * (through_rest + through_g - through_first)
            d_inputs[1, t, k] = weight * d_f[t, k] / math.sqrt(first)
            d_inputs[2, t, k] = -0.5 * weight / rest

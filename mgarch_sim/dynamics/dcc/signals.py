"""Exogenous signals in the intercept W of a Q recursion.

With x centred and m = W 1 / sqrt(1' W 1), the loadings on W's market factor:

    W[t] = W + (exp(delta' x[t-1]) - 1) m m',    rescaled to W's diagonal

W - m m' is positive semidefinite, so every delta is valid, unlike adding x to Q itself.
"""

import math

import numpy as np

from mgarch_sim.common.arrays import Array, IntArray, kernel
from mgarch_sim.dynamics import packed
from mgarch_sim.dynamics.dcc.q_filter import InterceptShifts, QFilter

_EXPONENT_LIMIT = 20.0


class SignalShifts(InterceptShifts):
    """W[t] - W, for each distinct row of the centred `signals`.

    `means` holds Qbar, and Nbar if asymmetric, in full, whatever the filter keeps. If Q has
    components with intercepts W_k, then W = sum of W_k (1 - b_1) / (1 - b_k), and the shift goes to
    the first component.
    """

    def __init__(
        self,
        q_filter: QFilter,
        means: Array,
        delta: Array,
        signals: Array,
        intercept_index: IntArray,
    ) -> None:
        self.filter, self.means = q_filter, means
        self.signals, self.intercept_index = signals, intercept_index
        self.ratios = (1 - q_filter.decays[0]) / (1 - q_filter.decays)
        self.mean_weights = -self.ratios @ q_filter.weights
        self.mean_weights[0] += 1 - q_filter.decays[0]
        self.w = self.mean_weights @ means

        assets = math.isqrt(2 * len(self.w))
        self.rows, self.columns = packed.positions(assets, assets)
        row_sums = packed.unpack(self.w, assets).sum(axis=1)
        self.root_total = math.sqrt(row_sums.sum())
        self.m, self.exponents = row_sums / self.root_total, self.signals @ delta
        self.k = np.expm1(np.clip(self.exponents, -_EXPONENT_LIMIT, _EXPONENT_LIMIT))
        self.d_w, self.d_m, self.d_k = (np.zeros(len(each)) for each in (self.w, self.m, self.k))

    def values(self, intercept_index: IntArray) -> Array:
        shifts = np.zeros((len(self.ratios), len(intercept_index), len(self.filter.target)))
        _shift(self.w, self.m, self.k[intercept_index], self.rows, self.columns, shifts[0])
        return shifts

    def add_adjoint(self, intercept_index: IntArray, d_values: Array) -> None:
        inputs = self.w, self.m, self.k[intercept_index], self.rows, self.columns
        self.d_k[intercept_index] += _shift_adjoint(*inputs, d_values[0], self.d_w, self.d_m)

    def gradient(self) -> tuple[Array, Array, Array]:
        """The derivatives in the filter's coefficients, in Qbar and in delta."""
        d_row_sums = (self.d_m - 0.5 * (self.d_m @ self.m) / self.root_total) / self.root_total
        mirrored = d_row_sums[self.columns] * (self.rows != self.columns)
        d_w = self.d_w + d_row_sums[self.rows] + mirrored
        d_mean_weights = self.means @ d_w
        # With several components the decays are fixed, so the ratios need no derivative.
        d_coefficients = np.insert(-np.outer(self.ratios, d_mean_weights), 1, 0.0, axis=1)
        d_coefficients[0, 1] = -d_mean_weights[0]
        d_exponents = self.d_k * (1 + self.k) * (np.abs(self.exponents) < _EXPONENT_LIMIT)
        return d_coefficients, self.mean_weights[0] * d_w, d_exponents @ self.signals


@kernel
def _shift(w: Array, m: Array, k: Array, rows: IntArray, columns: IntArray, out: Array) -> None:
    """Fill the off-diagonal entries of D (W + k m m') D - W, where D restores W's diagonal."""
    scale = np.empty(len(m))
    for r in range(len(k)):
        for i in range(len(m)):
            scale[i] = 1 / math.sqrt(1 + k[r] * m[i] * m[i] / w[i])
        for entry in range(len(m), out.shape[1]):
            i, j = rows[entry], columns[entry]
            out[r, entry] = scale[i] * scale[j] * (w[entry] + k[r] * m[i] * m[j]) - w[entry]


@kernel
def _shift_adjoint(
    w: Array,
    m: Array,
    k: Array,
    rows: IntArray,
    columns: IntArray,
    d_out: Array,
    d_w: Array,
    d_m: Array,
) -> Array:
    """Add to `d_w` and `d_m`, and return the derivative in each k."""
    scale, d_log_scale, d_k = np.empty(len(m)), np.empty(len(m)), np.zeros(len(k))
    for r in range(len(k)):
        for i in range(len(m)):
            scale[i], d_log_scale[i] = 1 / math.sqrt(1 + k[r] * m[i] * m[i] / w[i]), 0.0
        for entry in range(len(m), d_out.shape[1]):
            i, j = rows[entry], columns[entry]
            d_unscaled = d_out[r, entry] * scale[i] * scale[j]
            d_w[entry] += d_unscaled - d_out[r, entry]
            d_k[r] += d_unscaled * m[i] * m[j]
            d_m[i] += d_unscaled * k[r] * m[j]
            d_m[j] += d_unscaled * k[r] * m[i]
            rescaling = d_unscaled * (w[entry] + k[r] * m[i] * m[j])
            d_log_scale[i] += rescaling
            d_log_scale[j] += rescaling
        for i in range(len(m)):
            # The derivative in k m[i]^2, through the scale.
            d_added = -0.5 * d_log_scale[i] * scale[i] * scale[i] / w[i]
            d_k[r] += d_added * m[i] * m[i]
            d_m[i] += d_added * 2 * k[r] * m[i]
            d_w[i] -= d_added * k[r] * m[i] * m[i] / w[i]
    return d_k

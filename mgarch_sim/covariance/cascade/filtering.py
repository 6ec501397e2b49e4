"""Filtering a block of days: volatilities, then correlations, then the two scales.

With D the diagonal of sigma, H = exp(sv) D (R + tilt m m') D, where tilt = exp(su - sv) - 1 is
the weight of a rank-one adjustment along the market direction m. The other symbols are defined in
docs/cascade-covariance.md.
"""

from collections.abc import Iterator

import numpy as np

from mgarch_sim.common.arrays import Array, kernel
from mgarch_sim.covariance.cascade import scales
from mgarch_sim.covariance.cascade.correlation import filter_correlation
from mgarch_sim.covariance.cascade.stale import hide_stale
from mgarch_sim.covariance.cascade.state import CascadeState
from mgarch_sim.covariance.cascade.tree import update_tree
from mgarch_sim.covariance.cascade.volatility import filter_volatility
from mgarch_sim.distributions.multivariate import Distance

_BLOCK_ENTRIES, _SHORTEST_BLOCK, LONGEST_BLOCK = 400_000, 8, 1024


class FilteredDays:
    """Filters `returns`, whose rows are stacked path by path, and advances `state` past them.

    `invert` also computes K, which the scores need. With `hold_tree`, the shrinkage target from
    hierarchical clustering is not re-estimated, as in forecasts and simulations.
    """

    def __init__(
        self,
        params: Array,
        state: CascadeState,
        returns: Array,
        invert: bool = False,
        hold_tree: bool = True,
    ) -> None:
        self.params, returns = params, hide_stale(state.runs, np.ascontiguousarray(returns))
        self.seen = seen = ~np.isnan(returns)
        self.count, self.is_complete = seen.sum(axis=1), bool(seen.all())
        self.updates = self.count > 1
        self.sigma, self.d_log_sigma, mean_abs = filter_volatility(params, state, returns)
        self.z = np.where(seen, returns / self.sigma, 0.0)
        trees = state.tree, np.arange(len(returns)) * len(state.tree) // len(returns)
        if state.tree.size and not hold_tree:
            trees = update_tree(state, returns / mean_abs[:, 1])
        self.matrices = matrices = filter_correlation(params, state, self.z, seen, invert, trees)

        self.k_z = matrices.solved[:, 0]
        # sqrt(1' R 1), over all assets and over those seen.
        self.root = self.seen_root = np.sqrt(matrices.totals.sum(axis=1))
        if not self.is_complete and seen.any():
            totals = np.vecdot(matrices.shrunk, seen[:, None].astype(float))
            self.seen_root = np.sqrt(np.where(self.count, np.vecdot(totals, seen), 1))
        self.q, self.f = np.vecdot(self.z, self.k_z), self.z.sum(axis=1) / self.seen_root
        self.g = np.sqrt(np.maximum(self.q - self.f**2, 0) / np.maximum(self.count - 1, 1))
        self.shocks = np.minimum([np.abs(self.f), self.g], scales.LARGEST_SHOCK)
        inputs = scales.inputs(self.shocks[0], self.shocks[1], self.f)
        self.averages = scales.smooth(state.scale_averages, inputs, self.updates)
        self.su, self.sv = scales.log_scales(params, self.averages).T
        self.m, self.tilt = matrices.totals / self.root[:, None], np.expm1(self.su - self.sv)

        # With K the inverse of R over the assets seen, Sherman and Morrison's formula gives
        # y = (R + tilt m m')^-1 z = K z - tilt K m (m' y).
        self.k_m = matrices.solved[:, 1] / self.root[:, None]
        self.m_k_m = np.vecdot(self.m, self.k_m)
        self.det_ratio = 1 + self.tilt * self.m_k_m
        self.m_y = np.vecdot(self.m, self.k_z) / self.det_ratio
        self.y = self.k_z - (self.tilt * self.m_y)[:, None] * self.k_m

    def distance(self) -> Distance:
        """log det H and r' H^-1 r over the assets seen."""
        log_det = 2 * np.vecdot(np.log(self.sigma), self.seen) + self.count * self.sv
        log_det += self.matrices.log_det + np.log(self.det_ratio)
        return Distance(log_det, np.exp(-self.sv) * np.vecdot(self.z, self.y))

    def volatilities(self) -> Array:
        return self.sigma * np.exp(self.sv / 2)[:, None] * self._deviations()

    def correlations(self) -> Array:
        matrices = np.empty_like(self.matrices.shrunk)
        _tilt_and_scale(self.matrices.shrunk, self.tilt, self.m, 1 / self._deviations(), matrices)
        return matrices

    def _deviations(self) -> Array:
        return np.sqrt(1 + self.tilt[:, None] * self.m**2)


def filter_in_blocks(
    params: Array, state: CascadeState, returns: Array, invert: bool = False
) -> Iterator[FilteredDays]:
    """Filter one path, a few megabytes of matrices at a time."""
    length = min(max(_BLOCK_ENTRIES // returns.shape[1] ** 2, _SHORTEST_BLOCK), LONGEST_BLOCK)
    for first in range(0, len(returns), length):
        yield FilteredDays(params, state, returns[first : first + length], invert)


@kernel
def _tilt_and_scale(shrunk: Array, tilt: Array, m: Array, scale: Array, out: Array) -> None:
    for t in range(len(out)):
        for i in range(m.shape[1]):
            for j in range(i):
                tilted = shrunk[t, i, j] + tilt[t] * m[t, i] * m[t, j]
                out[t, i, j] = out[t, j, i] = tilted * scale[t, i] * scale[t, j]
            out[t, i, i] = 1.0

"""Filtering a block of days through the three layers."""

from collections.abc import Iterator, Sequence

import numpy as np

from mgarch_sim.common.arrays import Array
from mgarch_sim.covariance.cascade import scales
from mgarch_sim.covariance.cascade.correlation import filter_correlation
from mgarch_sim.covariance.cascade.outlook import Outlook
from mgarch_sim.covariance.cascade.stale import hide_stale
from mgarch_sim.covariance.cascade.state import State
from mgarch_sim.covariance.cascade.volatility import mix_sizes, take_in_returns

_BLOCK_ENTRIES, _SHORTEST_BLOCK, LONGEST_BLOCK = 400_000, 8, 1024
# In volatilities. One wild return must not set the mean size by which forecasts move.
_LARGEST_SIZE = 50.0


class Days:
    """Filters `returns`, which holds each path's rows in turn, and moves `state` past them."""

    def __init__(self, params: Array, state: State, returns: Array, invert: bool = False) -> None:
        self.params, returns = params, hide_stale(state.runs, np.ascontiguousarray(returns))
        self.seen = seen = ~np.isnan(returns)
        self.count, self.is_complete = seen.sum(axis=1), bool(seen.all())
        self.moves = self.count > 1
        sizes = take_in_returns(state.sizes, state.size_weights, returns)
        self.sigma, self.log_sigma_slopes = mix_sizes(params, sizes)
        self.z = np.where(seen, returns / self.sigma, 0.0)
        self.matrices = matrices = filter_correlation(
            params, state.moments, state.moment_weights, self.z, seen, _list(state, seen), invert
        )

        self.solved_z = matrices.solved[:, 0]
        self.q = np.vecdot(self.z, self.solved_z)
        if self.is_complete:
            self.seen_root = np.sqrt(matrices.totals.sum(axis=1))
        else:
            totals = np.vecdot(matrices.shrunk, seen[:, None].astype(float))
            self.seen_root = np.sqrt(np.where(self.count, np.vecdot(totals, seen), 1))
        self.f = self.z.sum(axis=1) / self.seen_root
        self.g = np.sqrt(np.maximum(self.q - self.f**2, 0) / np.maximum(self.count - 1, 1))
        self.shocks = np.minimum([np.abs(self.f), self.g], scales.LARGEST_SHOCK)
        inputs = scales.inputs(self.shocks[0], self.shocks[1], self.f)
        self.levels = scales.smooth(state.levels, inputs, self.moves)

    def outlook(self) -> Outlook:
        """Each day's covariance, as it stood before that day's returns."""
        log_scales = scales.log_scales(self.params, self.levels)
        return Outlook(self.sigma, self.matrices.shrunk, self.matrices.totals, log_scales)


def in_blocks(params: Array, state: State, returns: Array, invert: bool = False) -> Iterator[Days]:
    """Filter one path, a few megabytes of matrices at a time."""
    length = min(max(_BLOCK_ENTRIES // returns.shape[1] ** 2, _SHORTEST_BLOCK), LONGEST_BLOCK)
    for first in range(0, len(returns), length):
        yield Days(params, state, returns[first : first + length], invert)


def forecast_sums(days: Days, outlook: Outlook) -> Array:
    """The totals of |r| over its volatility and of the two scaled shocks, and their counts."""
    sizes = np.minimum(np.abs(days.z) * days.sigma / outlook.volatilities(), _LARGEST_SIZE)
    shocks = days.shocks * np.exp(-0.5 * np.array([outlook.su, outlook.sv]))
    moving = days.moves.sum()
    return np.array([[sizes.sum(), *shocks @ days.moves], [days.count.sum(), moving, moving]])


def forecast_constants(sums: Sequence[Array]) -> Array:
    """The three means, from the `forecast_sums` of all blocks."""
    totals, counts = np.sum(sums, axis=0)
    return totals / np.maximum(counts, 1)


def _list(state: State, seen: Array) -> Array:
    """Which assets have had a return by the end of each row."""
    by_path = seen.reshape(len(state.listed), -1, seen.shape[1])
    listed = np.logical_or.accumulate(by_path, axis=1) | (state.listed[:, None] > 0)
    state.listed[:] = listed[:, -1]
    return listed.reshape(seen.shape)

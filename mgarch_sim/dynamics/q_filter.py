"""The linear recursion of a packed Q, forwards and backwards, in blocks of days.

Q is the sum of K components. With drivers x[j], whose means of x x' are M[j], each follows

    Q[k] <- (1 - b[k]) M[0] / K + sum over j of w[k, j] (x x' - M[j]) + b[k] Q[k]
"""

from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

import numpy as np

from mgarch_sim.common.arrays import Array
from mgarch_sim.dynamics import packed

# A block holds about this many numbers, so that memory does not grow as T n^2.
BLOCK_ENTRIES = 2**17


class Slopes(NamedTuple):
    """Derivatives of the objective with each of the recursion's inputs taken as given."""

    table: Array
    drivers: Array
    target: Callable[[], Array]
    """For M[0], which few models need."""


class QFilter:
    """`table` has a row (w[0], b, w[1]...) per component; drivers are days by j by assets."""

    def __init__(self, table: Array, means: Array) -> None:
        self.table, self.means, self.target = table, means, means[0]
        self.decays, self.weights = table[:, 1], np.ascontiguousarray(np.delete(table, 1, axis=1))
        share = self.target / len(table)
        self.start = np.tile(share, len(table))
        intercepts = np.outer(1 - self.decays, share) - self.weights @ means
        self._components = list(zip(intercepts, self.decays, self.weights, strict=True))

    def run(self, start: Array, drivers: Array) -> list[Array]:
        """Each component on every day and on the day after."""
        parts = []
        for first, (intercept, b, weights) in zip(
            self._split(start), self._components, strict=True
        ):
            parts.append(np.empty((len(drivers) + 1, len(first))))
            parts[-1][0] = first
            packed.advance(parts[-1][:-1], parts[-1][1:], intercept, b, drivers, weights)
        return parts

    def step(self, states: Array, drivers: Array) -> Array:
        """One day on for each row of `states`."""
        parts = []
        for before, (intercept, b, weights) in zip(
            self._split(states), self._components, strict=True
        ):
            parts.append(np.empty(before.shape))
            packed.advance(np.ascontiguousarray(before), parts[-1], intercept, b, drivers, weights)
        return np.hstack(parts)

    def checkpoints(self, drivers: Array) -> list[tuple[slice, Array]]:
        """Each block's days and first state."""
        length = block_length(len(self.start))
        blocks = [(slice(0, length), self.start)]
        for first in range(length, len(drivers), length):
            days, state = blocks[-1]
            parts = [
                packed.skip(part, intercept, b, drivers[days], weights)
                for part, (intercept, b, weights) in zip(
                    self._split(state), self._components, strict=True
                )
            ]
            blocks.append((slice(first, first + length), np.concatenate(parts)))
        return blocks

    def _split(self, states: Array) -> list[Array]:
        size = len(self.target)
        return [states[..., first : first + size] for first in range(0, len(self.start), size)]


class ReversePass:
    """Gathers derivatives from blocks given last to first."""

    def __init__(self, forward: QFilter, drivers: Array) -> None:
        self.forward, self.drivers = forward, drivers
        count = len(forward.decays)
        self.carried, self.d_intercepts = np.zeros((2, count, len(forward.target)))
        self.d_decays, self.slopes = np.zeros(count), np.empty((count, *drivers.shape))

    def absorb(self, days: slice, parts: list[Array], d_q: Array) -> None:
        for k, b in enumerate(self.forward.decays):
            totals = self.carried[k], self.d_intercepts[k], self.slopes[k, days]
            self.d_decays[k] += packed.reverse(parts[k], d_q, b, self.drivers[days], *totals)

    def finish(self) -> Slopes:
        forward, count = self.forward, len(self.carried)
        d_weights = 0.5 * np.einsum("ktji,tji->kj", self.slopes, self.drivers)
        d_weights -= self.d_intercepts @ forward.means.T
        d_decays = self.d_decays - self.d_intercepts @ forward.target / count
        shares = (1 - forward.decays) / count - forward.weights[:, 0]
        d_target = self.carried.mean(axis=0) + shares @ self.d_intercepts
        self.slopes *= forward.weights[:, None, :, None]
        d_table = np.insert(d_weights, 1, d_decays, axis=1)
        return Slopes(d_table, add_up(list(self.slopes)), lambda: d_target)


def add_up(parts: list[Array]) -> Array:
    """The sum of the components, with no copy if there is one."""
    return reduce(np.add, parts)


def block_length(entries: int) -> int:
    """Days per block: multiples of the kernels' 64 lanes, unless the matrices are very large."""
    if entries > BLOCK_ENTRIES // 4:
        return 16
    return 64 * max(1, min(BLOCK_ENTRIES // (64 * entries), 32))

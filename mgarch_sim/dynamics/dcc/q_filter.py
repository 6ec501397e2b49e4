"""The linear recursion of a packed Q and its adjoint, in batches of days.

Q is the sum of K components. With shocks x[j], whose means of x x' are M[j], each follows

    Q[k] <- (1 - b[k]) M[0] / K + sum over j of w[k, j] (x x' - M[j]) + b[k] Q[k]

DCC has one component and one shock. Asymmetry adds the negative part as a second shock.
"""

from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

import numpy as np

from mgarch_sim.common.arrays import Array
from mgarch_sim.common.parallel import map_ahead
from mgarch_sim.dynamics import packed

# A batch holds about this many numbers, so that memory does not grow as T n^2.
BATCH_ENTRIES = 2**17

LogDensity = Callable[[slice, Array, Array], tuple[Array, float]]
"""Maps days and their Q to log densities and d_nu. It fills d_q, unless that is empty."""


class QGradient(NamedTuple):
    """The partial derivatives of the log-likelihood in the recursion's inputs."""

    coefficients: Array
    shocks: Array
    target: Callable[[], Array]
    """In M[0]. Few models need it."""


class QFilter:
    """`coefficients` has a row (w[0], b, w[1]...) per component. Shocks are days by j by assets."""

    def __init__(self, coefficients: Array, means: Array) -> None:
        self.coefficients, self.means, self.target = coefficients, means, means[0]
        self.decays = coefficients[:, 1]
        self.weights = np.ascontiguousarray(np.delete(coefficients, 1, axis=1))
        share = self.target / len(coefficients)
        self.start = np.tile(share, len(coefficients))
        intercepts = np.outer(1 - self.decays, share) - self.weights @ means
        self._terms = list(zip(intercepts, self.decays, self.weights, strict=True))

    def run(self, start: Array, shocks: Array) -> list[Array]:
        """Each component on every day and on the day after."""
        paths = []
        for first, terms in zip(self._split(start), self._terms, strict=True):
            paths.append(np.empty((len(shocks) + 1, len(first))))
            paths[-1][0] = first
            packed.advance(paths[-1][:-1], paths[-1][1:], shocks, *terms)
        return paths

    def step(self, states: Array, shocks: Array) -> Array:
        """The next day of each row of `states`."""
        after = []
        for before, terms in zip(self._split(states), self._terms, strict=True):
            after.append(np.empty(before.shape))
            packed.advance(np.ascontiguousarray(before), after[-1], shocks, *terms)
        return np.hstack(after)

    def likelihood(
        self, shocks: Array, log_density: LogDensity, gradient: bool, workers: int
    ) -> tuple[Array, float, QGradient | None]:
        """The daily log-likelihoods, d_nu, and the derivatives that pass through Q."""

        def evaluate(checkpoint: tuple[slice, Array]) -> tuple[list[Array], Array, Array, float]:
            days, start = checkpoint
            paths = self.run(start, shocks[days])
            q = add_up(paths)[:-1]
            d_q = np.empty(q.shape if gradient else (0, 0))
            return paths, d_q, *log_density(days, q, d_q)

        # Workers evaluate the batches from last to first, while this thread runs the adjoint.
        batches = self._checkpoints(shocks)[::-1]
        daily, d_nu, adjoint = np.empty(len(shocks)), 0.0, QAdjoint(self, shocks)
        for (days, _), found in zip(batches, map_ahead(evaluate, batches, workers), strict=True):
            paths, d_q, daily[days], batch_d_nu = found
            d_nu += batch_d_nu
            if gradient:
                adjoint.add(days, paths, d_q)
        return daily, d_nu, adjoint.gradient() if gradient else None

    def _checkpoints(self, shocks: Array) -> list[tuple[slice, Array]]:
        """Each batch's days and first state."""
        length = batch_length(len(self.start))
        batches = [(slice(0, length), self.start)]
        for first in range(length, len(shocks), length):
            days, state = batches[-1]
            pairs = zip(self._split(state), self._terms, strict=True)
            after = [packed.final_state(part, shocks[days], *terms) for part, terms in pairs]
            batches.append((slice(first, first + length), np.concatenate(after)))
        return batches

    def _split(self, states: Array) -> list[Array]:
        size = len(self.target)
        return [states[..., first : first + size] for first in range(0, len(self.start), size)]


class QAdjoint:
    """Reverse-mode differentiation of a `QFilter`, fed with batches from the last to the first."""

    def __init__(self, q_filter: QFilter, shocks: Array) -> None:
        self.filter, self.shocks = q_filter, shocks
        count = len(q_filter.decays)
        self.d_states, self.d_intercepts = np.zeros((2, count, len(q_filter.target)))
        self.d_decays, self.d_shocks = np.zeros(count), np.empty((count, *shocks.shape))

    def add(self, days: slice, paths: list[Array], d_q: Array) -> None:
        for k, b in enumerate(self.filter.decays):
            outputs = self.d_states[k], self.d_intercepts[k], self.d_shocks[k, days]
            self.d_decays[k] += packed.adjoint(paths[k], d_q, b, self.shocks[days], *outputs)

    def gradient(self) -> QGradient:
        q_filter, count = self.filter, len(self.d_states)
        d_weights = 0.5 * np.einsum("ktji,tji->kj", self.d_shocks, self.shocks)
        d_weights -= self.d_intercepts @ q_filter.means.T
        d_decays = self.d_decays - self.d_intercepts @ q_filter.target / count
        shares = (1 - q_filter.decays) / count - q_filter.weights[:, 0]
        d_target = self.d_states.mean(axis=0) + shares @ self.d_intercepts
        self.d_shocks *= q_filter.weights[:, None, :, None]
        d_coefficients = np.insert(d_weights, 1, d_decays, axis=1)
        return QGradient(d_coefficients, add_up(list(self.d_shocks)), lambda: d_target)


def add_up(parts: list[Array]) -> Array:
    """Their sum, with no copy if there is one."""
    return reduce(np.add, parts)


def batch_length(entries: int) -> int:
    """Days per batch: a multiple of the 64 that are factorized together, unless Q is very large."""
    if entries > BATCH_ENTRIES // 4:
        return 16
    return 64 * max(1, min(BATCH_ENTRIES // (64 * entries), 32))

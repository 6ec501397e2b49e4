"""The linear recursion of a packed Q and its adjoint, in batches of days.

Q is the sum of K components. With shocks x[j], whose means of x x' are M[j], each follows

    Q[k] <- (1 - b[k]) M[0] / K + sum over j of w[k, j] (x x' - M[j]) + b[k] Q[k]

DCC has one component and one shock. Asymmetry adds the negative part as a second shock.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import reduce
from typing import NamedTuple

import numpy as np

from mgarch_sim.common.arrays import Array, IntArray
from mgarch_sim.common.parallel import map_ahead
from mgarch_sim.dynamics import packed

# A batch holds about this many numbers, so that memory does not grow as T n^2.
BATCH_ENTRIES = 2**17

LogDensity = Callable[[slice, Array, Array], tuple[Array, float]]
"""Maps days and their Q to log densities and d_nu. It fills d_q, unless that is empty."""


class InterceptShifts(ABC):
    """A time-varying part of the intercepts, stored once for each distinct value."""

    intercept_index: IntArray
    """For each day, the index of its value."""

    @abstractmethod
    def values(self, intercept_index: IntArray) -> Array:
        """The shifts with these indices: components by shifts by entries."""

    @abstractmethod
    def add_adjoint(self, intercept_index: IntArray, d_values: Array) -> None:
        """Accumulate one batch's derivatives in `values(intercept_index)`."""


class QInputs(NamedTuple):
    """The recursion's inputs. Row t of each takes Q from day t to day t + 1."""

    shocks: Array
    """Days by j by assets."""
    shifts: InterceptShifts | None = None

    def intercept_index(self, days: slice) -> tuple[IntArray, IntArray]:
        """The distinct shifts that occur on `days`, and each day's position in that list."""
        if self.shifts is None:
            return np.zeros(1, np.intp), np.zeros(len(self.shocks[days]), np.intp)
        return np.unique(self.shifts.intercept_index[days], return_inverse=True)


class QGradient(NamedTuple):
    """The partial derivatives of the log-likelihood in the recursion's inputs."""

    coefficients: Array
    shocks: Array
    target: Callable[[], Array]
    """The derivative in M[0], computed on demand."""


class QFilter:
    """`coefficients` has a row (w[0], b, w[1]...) per component, and `means` a row per M[j]."""

    def __init__(self, coefficients: Array, means: Array) -> None:
        self.coefficients, self.means, self.target = coefficients, means, means[0]
        self.decays = coefficients[:, 1]
        self.weights = np.ascontiguousarray(np.delete(coefficients, 1, axis=1))
        share = self.target / len(coefficients)
        self.start = np.tile(share, len(coefficients))
        self.intercepts = np.outer(1 - self.decays, share) - self.weights @ means

    def run(self, start: Array, inputs: QInputs, days: slice = slice(None)) -> list[Array]:
        """Each component on each of `days`, and on the day after."""
        paths = []
        for first, shocks, *terms in self._by_component(start, inputs, days):
            paths.append(np.empty((len(shocks) + 1, len(first))))
            paths[-1][0] = first
            packed.advance(paths[-1][:-1], paths[-1][1:], shocks, *terms)
        return paths

    def states(self, start: Array, inputs: QInputs) -> Iterator[Array]:
        """Batches of the states of all days, and then that of the day after."""
        for days in self._batches(inputs):
            paths = self.run(start, inputs, days)
            batch = paths[0] if len(paths) == 1 else np.hstack(paths)
            start = batch[-1].copy()
            yield batch[:-1]
        yield np.array(start[None])

    def step(self, states: Array, inputs: QInputs) -> Array:
        """The next day of each row of `states`."""
        after = []
        for before, *terms in self._by_component(states, inputs, slice(None)):
            after.append(np.empty(before.shape))
            packed.advance(np.ascontiguousarray(before), after[-1], *terms)
        return np.hstack(after)

    def total(self, states: Array) -> Array:
        """Q, the sum of the components."""
        return add_up(np.hsplit(states, len(self.decays)))

    def likelihood(
        self, inputs: QInputs, log_density: LogDensity, gradient: bool, workers: int
    ) -> tuple[Array, float, QGradient | None]:
        """The daily log-likelihoods, d_nu, and the derivatives that pass through Q."""

        def evaluate(checkpoint: tuple[slice, Array]) -> tuple[list[Array], Array, Array, float]:
            days, start = checkpoint
            paths = self.run(start, inputs, days)
            q = add_up(paths)[:-1]
            d_q = np.empty(q.shape if gradient else (0, 0))
            return paths, d_q, *log_density(days, q, d_q)

        # Workers evaluate the batches from last to first, while this thread runs the adjoint.
        batches = self._checkpoints(inputs)[::-1]
        daily, d_nu, adjoint = np.empty(len(inputs.shocks)), 0.0, QAdjoint(self, inputs)
        for (days, _), found in zip(batches, map_ahead(evaluate, batches, workers), strict=True):
            paths, d_q, daily[days], batch_d_nu = found
            d_nu += batch_d_nu
            if gradient:
                adjoint.add(days, paths, d_q)
        return daily, d_nu, adjoint.gradient() if gradient else None

    def _checkpoints(self, inputs: QInputs) -> list[tuple[slice, Array]]:
        """Each batch's days and first state."""
        batches, states = self._batches(inputs), [self.start]
        for days in batches[:-1]:
            components = self._by_component(states[-1], inputs, days)
            states.append(np.concatenate([packed.final_state(*each) for each in components]))
        return list(zip(batches, states, strict=True))

    def _batches(self, inputs: QInputs) -> list[slice]:
        """Batches of days: a multiple of 64, as 64 are factorized together, or 16 if Q is huge."""
        entries = len(self.start)
        length = 64 * max(1, min(BATCH_ENTRIES // (64 * entries), 32))
        length = 16 if entries > BATCH_ENTRIES // 4 else length
        return [slice(first, first + length) for first in range(0, len(inputs.shocks), length)]

    def _by_component(self, states: Array, inputs: QInputs, days: slice) -> Iterator[tuple]:
        """Each component's part of `states`, and the other arguments of its kernels."""
        intercept_index, by_day = inputs.intercept_index(days)
        intercepts, size = self.intercepts[:, None], len(self.target)
        if inputs.shifts:
            intercepts = intercepts + inputs.shifts.values(intercept_index)
        for k, (b, weights) in enumerate(zip(self.decays, self.weights, strict=True)):
            own = states[..., k * size : (k + 1) * size]
            yield own, inputs.shocks[days], intercepts[k], by_day, b, weights


class QAdjoint:
    """Reverse-mode differentiation of a `QFilter`, fed with batches from the last to the first."""

    def __init__(self, q_filter: QFilter, inputs: QInputs) -> None:
        self.filter, self.inputs = q_filter, inputs
        count = len(q_filter.decays)
        self.d_states, self.d_intercepts = np.zeros((2, count, len(q_filter.target)))
        self.d_decays, self.d_shocks = np.zeros(count), np.empty((count, *inputs.shocks.shape))

    def add(self, days: slice, paths: list[Array], d_q: Array) -> None:
        (shocks, shifts), (intercept_index, by_day) = self.inputs, self.inputs.intercept_index(days)
        d_intercepts = np.zeros((len(paths), len(intercept_index), d_q.shape[1]))
        for k, b in enumerate(self.filter.decays):
            outputs = self.d_states[k], d_intercepts[k], self.d_shocks[k, days]
            self.d_decays[k] += packed.adjoint(paths[k], d_q, shocks[days], by_day, b, *outputs)
        self.d_intercepts += d_intercepts.sum(axis=1)
        if shifts:
            shifts.add_adjoint(intercept_index, d_intercepts)

    def gradient(self) -> QGradient:
        """The derivatives, except those through the shifts, which `InterceptShifts` holds."""
        q_filter, count = self.filter, len(self.d_states)
        d_weights = 0.5 * np.einsum("ktji,tji->kj", self.d_shocks, self.inputs.shocks)
        d_weights -= self.d_intercepts @ q_filter.means.T
        d_decays = self.d_decays - self.d_intercepts @ q_filter.target / count
        shares = (1 - q_filter.decays) / count - q_filter.weights[:, 0]
        d_target = self.d_states.mean(axis=0) + shares @ self.d_intercepts
        self.d_shocks *= q_filter.weights[:, None, :, None]
        d_coefficients = np.insert(d_weights, 1, d_decays, axis=1)
        return QGradient(d_coefficients, add_up(list(self.d_shocks)), lambda: d_target)


def add_up(parts: list[Array]) -> Array:
    """The sum, with no copy if there is one."""
    return reduce(np.add, parts)

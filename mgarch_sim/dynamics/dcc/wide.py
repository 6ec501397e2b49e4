"""DECO on many assets, from matrix products that never form a day's Q.

With s = diag(Q)^(-1/2), the mean correlation is (s' Q s - n) / (n (n - 1)). Unrolled,

    Q[t] = M[0] + sum over j of w[j] (E[j, t] - h[t] M[j])

where E[j, t] is the sum over k of b^k x x', with x the shock j of day t - k - 1, and h[t] is the
sum of those b^k. The diagonal comes from the ordinary filter. Q s, and all derivatives, are then
products that BLAS runs inside the cache. How work is split depends on its shape alone, so `workers`
changes no result.
"""

import math
from collections.abc import Callable
from functools import partial, reduce

import numpy as np

from mgarch_sim.common.arrays import Array
from mgarch_sim.common.parallel import map_ahead
from mgarch_sim.dynamics import packed
from mgarch_sim.dynamics.dcc.q_filter import QAdjoint, QFilter, QGradient, QInputs, add_up

MIN_ASSETS = 40
"""Below this, it is quicker to form each Q."""

_DAYS_AT_ONCE, _BATCHES_AT_ONCE = 64, 8
_TILE_WIDTH = 256
_FLOPS_AT_ONCE = 2**27
# A weight below this is lost in rounding beside the latest day's.
_NEGLIGIBLE = 1e-16


class WideDECO:
    """`rho` by day, for a recursion of one component that begins at its target."""

    def __init__(self, q_filter: QFilter, shocks: Array, workers: int) -> None:
        days, _, n = shocks.shape
        self.shocks, self.workers = shocks, workers
        (self.b,), (self.weights,) = q_filter.decays, q_filter.weights
        self.diagonal = QFilter(q_filter.coefficients, q_filter.means[:, :n])
        self.states = self.diagonal.run(self.diagonal.start, QInputs(shocks))
        self.s = s = np.sqrt(self.states[0][:-1])
        np.reciprocal(s, out=s)
        self.h = _sums_before(self.b ** np.arange(days))

        self.forms, terms = [], []
        for j, weight in enumerate(self.weights):
            term = product(s, packed.unpack(q_filter.means[j], n), workers)
            e_s, d_b = _ewma_times(s, shocks[:, j], np.ones(days), self.b, workers)
            # By day: s' M s, s' E s, and the part of its derivative in b that `_ewma_times` gives.
            self.forms.append((np.vecdot(s, term), np.vecdot(s, e_s), d_b))
            # In place: these passes over memory run on one thread, and dominate with many.
            term *= ((j == 0) - weight * self.h)[:, None]
            e_s *= weight
            term += e_s
            terms.append(term)
        self.q_s = add_up(terms)
        self.rho = (np.vecdot(s, self.q_s) - n) / (n * (n - 1))

    def adjoint(self, d_rho: Array) -> QGradient:
        """The derivatives in the recursion's inputs, given the derivatives in `rho`."""
        s, (days, _, n) = self.s, self.shocks.shape
        d_form, day = d_rho / (n * (n - 1)), np.arange(days)

        # Through s, by way of the diagonal.
        adjoint = QAdjoint(self.diagonal, QInputs(self.shocks))
        adjoint.add(slice(None), self.states, s * s * s * self.q_s * -d_form[:, None])
        d_coefficients, d_shocks, d_diagonal = adjoint.gradient()

        # Through Q. s' x x' s is symmetric in s and x, so `_ewma_times` serves with time reversed.
        d_h = _sums_before(day * self.b ** np.abs(day - 1))
        for j, (s_m_s, s_e_s, forward_d_b) in enumerate(self.forms):
            weight = self.weights[j]
            reversed_time = self.shocks[::-1, j], s[::-1], d_form[::-1]
            backward, d_b = (
                part[::-1] for part in _ewma_times(*reversed_time, self.b, self.workers)
            )
            backward *= 2 * weight
            d_shocks[:, j] += backward
            d_coefficients[0, 2 * j] += d_form @ (s_e_s - self.h * s_m_s)
            # Restore the factor (t - 1) - u that `_ewma_times` omits: one sum by t, and one by u.
            by_t = d_form @ ((day - 1) * forward_d_b - d_h * s_m_s)
            d_coefficients[0, 1] += weight * (by_t - day @ d_b)

        def d_target() -> Array:
            moment = packed_moment(s, d_form * (1 - self.weights[0] * self.h), self.workers)
            return np.concatenate([moment[:n] + d_diagonal(), 2 * moment[n:]])

        return QGradient(d_coefficients, d_shocks, d_target)


def product(rows: Array, matrix: Array, workers: int) -> Array:
    """rows @ matrix."""
    out = np.empty((len(rows), matrix.shape[1]))
    pieces = _split(len(rows), max(_FLOPS_AT_ONCE // matrix.size, _TILE_WIDTH))
    _run(lambda days: np.matmul(rows[days], matrix, out=out[days]), pieces, workers)
    return out


def packed_moment(rows: Array, weights: Array | None, workers: int) -> Array:
    """The sum of x x' over the rows, each times its weight, packed."""
    n = rows.shape[1]

    def piece(days: slice) -> Array:
        # X'X costs half a general product, so split the rows by the sign of their weight.
        x = rows[days]
        if weights is None:
            return x.T @ x
        x = x * np.sqrt(np.abs(weights[days, None]))
        positive, negative = x[weights[days] > 0], x[weights[days] <= 0]
        return positive.T @ positive - negative.T @ negative

    pieces = _split(len(rows), max(2 * _FLOPS_AT_ONCE // n**2, 4 * _TILE_WIDTH))
    return packed.pack(reduce(np.add, map_ahead(piece, pieces, workers)), n)


def _ewma_times(p: Array, x: Array, weights: Array, b: float, workers: int) -> tuple[Array, Array]:
    """E[t] p[t] by day, where E[t] sums b^(t - u - 1) weights[u] x[u] x[u]' over days u < t.

    Also the derivative of p' E[t] p in b, but without each term's factor t - u - 1.
    """
    p, x = np.ascontiguousarray(p), np.ascontiguousarray(x)
    days, n = p.shape
    out, d_b = np.empty((days, n)), np.empty(days)
    # If fewer than n lags matter, summing over them is cheaper than keeping the n x n matrix E.
    max_lag = int(np.count_nonzero(b ** np.arange(days) > _NEGLIGIBLE)) + 1
    if keeps_matrix := max_lag >= n:
        max_lag = 1
        _run(partial(_earlier_batches, p, x, weights, b, out), _split(n, _TILE_WIDTH), workers)
    lags = np.subtract.outer(np.arange(_DAYS_AT_ONCE), np.arange(-max_lag, _DAYS_AT_ONCE))
    decay, d_decay = (np.where(lags >= k, b ** np.abs(lags - k), 0.0) for k in (1, 2))

    def add_recent(batches: slice) -> None:
        for first in range(0, days, _DAYS_AT_ONCE)[batches]:
            stop, oldest = min(first + _DAYS_AT_ONCE, days), max(first - max_lag, 0)
            batch, past = slice(first, stop), slice(oldest, stop)
            cells = np.s_[: stop - first, oldest - first + max_lag : stop - first + max_lag]
            inner = p[batch] @ x[past].T
            weighted = inner * weights[past]
            d_b[batch] = np.vecdot(weighted * d_decay[cells], inner)
            if keeps_matrix:
                d_b[batch] += np.vecdot(p[batch], out[batch])
                out[batch] *= b
                out[batch] += (weighted * decay[cells]) @ x[past]
            else:
                np.matmul(weighted * decay[cells], x[past], out=out[batch])

    _run(add_recent, _split(math.ceil(days / _DAYS_AT_ONCE), _BATCHES_AT_ONCE), workers)
    return out, d_b


def _earlier_batches(p: Array, x: Array, weights: Array, b: float, out: Array, tile: slice) -> None:
    """Fill the columns `tile` of E[t] p / b, from the x up to two days before t's batch.

    Those columns of E fit in the cache, and stay there through all days.
    """
    powers = b ** np.arange(_DAYS_AT_ONCE)[:, None]
    state = np.zeros((out.shape[1], tile.stop - tile.start))
    out[:_DAYS_AT_ONCE, tile] = 0.0
    for first in range(_DAYS_AT_ONCE, len(out), _DAYS_AT_ONCE):
        past = slice(max(first - _DAYS_AT_ONCE - 1, 0), first - 1)
        scales = powers[past.stop - past.start - 1 :: -1] * weights[past, None]
        state *= b**_DAYS_AT_ONCE
        state += x[past].T @ (scales * x[past, tile])
        today = p[first : first + _DAYS_AT_ONCE]
        out[first : first + _DAYS_AT_ONCE, tile] = powers[: len(today)] * (today @ state)


def _run(work: Callable[[slice], object], pieces: list[slice], workers: int) -> None:
    list(map_ahead(work, pieces, workers))


def _split(length: int, most: int) -> list[slice]:
    """Nearly equal pieces, none longer than `most`: one, or an even number."""
    count = 1 if length <= most else 2 * math.ceil(length / (2 * most))
    return [slice(length * k // count, length * (k + 1) // count) for k in range(count)]


def _sums_before(values: Array) -> Array:
    return np.append(0.0, np.cumsum(values[:-1]))

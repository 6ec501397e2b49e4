"""The mean correlation of a wide Q recursion, from matrix products that never form a day's Q.

With s = diag(Q)^(-1/2), that mean is (s' Q s - n) / (n (n - 1)). Unrolled, the recursion is

    Q[t] = M[0] + sum over j of w[j] (E[j, t] - h[t] M[j])

where E[j, t] sums b^k x x' over the driver j of k + 1 days before, and h[t] sums those b^k. The
diagonal comes from the ordinary filter. Q s, and all derivatives, are then products that BLAS runs
inside the cache. Work is cut into pieces by its shape alone, so the workers change no number.
"""

import math
from collections.abc import Callable
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from mgarch_sim.common.arrays import Array
from mgarch_sim.common.parallel import map_ahead
from mgarch_sim.dynamics import packed
from mgarch_sim.dynamics.correlations import equicorrelated_density, equicorrelated_slopes
from mgarch_sim.dynamics.protocol import Likelihood
from mgarch_sim.dynamics.q_filter import QFilter, ReversePass, Slopes, add_up
from mgarch_sim.dynamics.sample import Sample

FEWEST_ASSETS = 40
"""Below this, it is quicker to form each Q."""

_DAYS_AT_ONCE, _BLOCKS_AT_ONCE = 64, 8
_TILE_WIDTH = 256
_FLOPS_AT_ONCE = 2**27
# A weight below this is lost in rounding beside that of the latest day.
_NEGLIGIBLE = 1e-16


def score(
    recursion: QFilter, drivers: Array, sample: Sample, nu: float, gradient: bool, workers: int
) -> tuple[Likelihood, Slopes | None]:
    """What `structures.score` gives for the equicorrelated structure."""
    path = MeanCorrelation(recursion, drivers, workers)
    daily = equicorrelated_density(path.rho, sample.sums, nu)
    if not gradient:
        return Likelihood(daily), None
    slopes = equicorrelated_slopes(path.rho, sample.sums, nu)
    d_z = partial(sample.pull_back, slopes.common, slopes.spread)
    return Likelihood(daily, d_nu=slopes.nu, d_residuals=d_z), path.pull_back(slopes.rho)


class _Forms(NamedTuple):
    """For one driver, by day."""

    mean: Array
    """s' M s."""
    history: Array
    """s' E s."""
    slope: Array
    """See `_history`."""


class MeanCorrelation:
    """`rho` by day, for a recursion of one component that begins at its target."""

    def __init__(self, recursion: QFilter, drivers: Array, workers: int) -> None:
        days, _, n = drivers.shape
        self.drivers, self.workers = drivers, workers
        (self.b,), (self.weights,) = recursion.decays, recursion.weights
        self.diagonal = QFilter(recursion.table, recursion.means[:, :n])
        self.states = self.diagonal.run(self.diagonal.start, drivers)
        self.s = s = np.sqrt(self.states[0][:-1])
        np.reciprocal(s, out=s)
        self.h = _sums_before(self.b ** np.arange(days))

        self.forms, terms = [], []
        for j, weight in enumerate(self.weights):
            term = product(s, packed.unpack(recursion.means[j], n), workers)
            history, slope = _history(s, drivers[:, j], np.ones(days), self.b, workers)
            self.forms.append(_Forms(_dots(s, term), _dots(s, history), slope))
            # In place, since these passes over memory are what the workers cannot share.
            term *= ((j == 0) - weight * self.h)[:, None]
            history *= weight
            term += history
            terms.append(term)
        self.q_s = add_up(terms)
        self.rho = (_dots(s, self.q_s) - n) / (n * (n - 1))

    def pull_back(self, d_rho: Array) -> Slopes:
        """Derivatives for the recursion's inputs, from those for `rho`."""
        s, (days, _, n) = self.s, self.drivers.shape
        d_form, day = d_rho / (n * (n - 1)), np.arange(days)

        # Through s, by way of the diagonal.
        backward = ReversePass(self.diagonal, self.drivers)
        backward.absorb(slice(None), self.states, s * s * s * self.q_s * -d_form[:, None])
        d_table, d_drivers, d_diagonal = backward.finish()

        # Through Q. To a driver, the later days' s are what the earlier drivers are to s.
        d_h = _sums_before(day * self.b ** np.abs(day - 1))
        for j, (weight, forms) in enumerate(zip(self.weights, self.forms, strict=True)):
            reversed_time = self.drivers[::-1, j], s[::-1], d_form[::-1]
            future, slope = (part[::-1] for part in _history(*reversed_time, self.b, self.workers))
            future *= 2 * weight
            d_drivers[:, j] += future
            d_table[0, 2 * j] += d_form @ (forms.history - self.h * forms.mean)
            # The factor (t - 1) - u that the slopes lack splits into a sum by t and one by u.
            by_t = d_form @ ((day - 1) * forms.slope - d_h * forms.mean)
            d_table[0, 1] += weight * (by_t - day @ slope)

        def d_target() -> Array:
            slopes = packed_moment(s, d_form * (1 - self.weights[0] * self.h), self.workers)
            return np.concatenate([slopes[:n] + d_diagonal(), 2 * slopes[n:]])

        return Slopes(d_table, d_drivers, d_target)


def product(rows: Array, matrix: Array, workers: int) -> Array:
    """rows @ matrix."""
    out = np.empty((len(rows), matrix.shape[1]))
    pieces = _cut(len(rows), max(_FLOPS_AT_ONCE // matrix.size, _TILE_WIDTH))
    _run(lambda days: np.matmul(rows[days], matrix, out=out[days]), pieces, workers)
    return out


def packed_moment(rows: Array, weights: Array | None, workers: int) -> Array:
    """The sum of x x' over the rows, each times its weight, packed."""
    n = rows.shape[1]

    def piece(days: slice) -> Array:
        # A matrix times its own transpose costs half, so the weights go in by sign.
        x = rows[days]
        if weights is None:
            return x.T @ x
        x, up = x * np.sqrt(np.abs(weights[days, None])), weights[days] > 0
        gains, losses = x[up], x[~up]
        return gains.T @ gains - losses.T @ losses

    pieces = _cut(len(rows), max(2 * _FLOPS_AT_ONCE // n**2, 4 * _TILE_WIDTH))
    return packed.pack(reduce(np.add, map_ahead(piece, pieces, workers)), n)


def _history(
    probes: Array, sources: Array, weights: Array, b: float, workers: int
) -> tuple[Array, Array]:
    """E[t] p for each probe p, where E[t] sums b^(t - u - 1) weights[u] x x' over sources u < t.

    Also the slope of p' E[t] p in b, but with each source's factor t - u - 1 left out.
    """
    probes, sources = np.ascontiguousarray(probes), np.ascontiguousarray(sources)
    days, n = probes.shape
    out, slopes = np.empty((days, n)), np.empty(days)
    # A short memory is summed day against day. A long one is cheaper to carry in a matrix.
    memory = np.count_nonzero(b ** np.arange(days) > _NEGLIGIBLE) + 1
    carried = memory >= n
    reach = 1 if carried else memory
    if carried:
        _run(partial(_carry, probes, sources, weights, b, out), _cut(n, _TILE_WIDTH), workers)
    lags = np.subtract.outer(np.arange(_DAYS_AT_ONCE), np.arange(-reach, _DAYS_AT_ONCE))
    decay, slope = (np.where(lags >= k, b ** np.abs(lags - k), 0.0) for k in (1, 2))

    def add_recent(blocks: slice) -> None:
        for first in range(0, days, _DAYS_AT_ONCE)[blocks]:
            stop, oldest = min(first + _DAYS_AT_ONCE, days), max(first - reach, 0)
            block, past = slice(first, stop), slice(oldest, stop)
            cells = np.s_[: stop - first, oldest - first + reach : stop - first + reach]
            inner = probes[block] @ sources[past].T
            weighted = inner * weights[past]
            slopes[block] = _dots(weighted * slope[cells], inner)
            if carried:
                slopes[block] += _dots(probes[block], out[block])
                out[block] *= b
                out[block] += (weighted * decay[cells]) @ sources[past]
            else:
                np.matmul(weighted * decay[cells], sources[past], out=out[block])

    _run(add_recent, _cut(math.ceil(days / _DAYS_AT_ONCE), _BLOCKS_AT_ONCE), workers)
    return out, slopes


def _carry(
    probes: Array, sources: Array, weights: Array, b: float, out: Array, tile: slice
) -> None:
    """Fill some columns of E[t] p / b, for the sources before the eve of each block of days.

    Those columns of the sum of x x' go through all days while they sit in the cache.
    """
    powers = b ** np.arange(_DAYS_AT_ONCE)[:, None]
    state = np.zeros((out.shape[1], tile.stop - tile.start))
    out[:_DAYS_AT_ONCE, tile] = 0.0
    for first in range(_DAYS_AT_ONCE, len(out), _DAYS_AT_ONCE):
        past = slice(max(first - _DAYS_AT_ONCE - 1, 0), first - 1)
        scales = powers[past.stop - past.start - 1 :: -1] * weights[past, None]
        state *= b**_DAYS_AT_ONCE
        state += sources[past].T @ (scales * sources[past, tile])
        today = probes[first : first + _DAYS_AT_ONCE]
        out[first : first + _DAYS_AT_ONCE, tile] = powers[: len(today)] * (today @ state)


def _run(work: Callable[[slice], object], pieces: list[slice], workers: int) -> None:
    list(map_ahead(work, pieces, workers))


def _cut(length: int, most: int) -> list[slice]:
    """Nearly equal pieces, none longer than `most`: one, or an even number."""
    count = 1 if length <= most else 2 * math.ceil(length / (2 * most))
    return [slice(length * k // count, length * (k + 1) // count) for k in range(count)]


def _dots(left: Array, right: Array) -> Array:
    return np.einsum("ti,ti->t", left, right)


def _sums_before(values: Array) -> Array:
    return np.append(0.0, np.cumsum(values[:-1]))

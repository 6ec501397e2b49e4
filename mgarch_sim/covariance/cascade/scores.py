"""The likelihood with its exact daily scores and its information matrix, in one pass.

Both follow from d log det H and the vector v = dH H^-1 r of each parameter. The Gram matrix of the
v under H^-1 estimates Fisher's information at a cost of n^2 a day rather than n^3: it is the
"average information" of Gilmour, Thompson and Cullis. Only the first eight parameters move R, and
each has a recursion of its own, so they run side by side while the next block is filtered.
"""

import math
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from itertools import repeat
from typing import NamedTuple

import numpy as np
from scipy import special

from mgarch_sim.common.arrays import Array
from mgarch_sim.covariance.cascade import scales
from mgarch_sim.covariance.cascade.correlation import Tangent
from mgarch_sim.covariance.cascade.days import Days, forecast_constants, forecast_sums, in_blocks
from mgarch_sim.covariance.cascade.parameters import FEEDING_BACK, VOLATILITY
from mgarch_sim.covariance.cascade.state import State
from mgarch_sim.dynamics.density import Distance, density_slopes, log_constant, log_density


class Evaluation(NamedTuple):
    """Derivatives are in the parameters and then 1 / nu."""

    daily: Array
    scores: Array
    information: Array
    constants: Array
    """The means that forecasts use: of |r| over its volatility, and of the two scaled shocks."""


def evaluate(
    params: Array,
    nu: float,
    start: Array,
    returns: Array,
    workers: int,
    progress: Callable[[float], None] = lambda share: None,
) -> Evaluation:
    """Filter `returns` from the flat state `start`."""
    state = State.from_rows(start[None], returns.shape[1])
    tangents = [Tangent(params, k, state.moments[0]) for k in range(FEEDING_BACK)]
    d_levels = np.zeros((FEEDING_BACK, 4))
    blocks = in_blocks(params, state, returns, invert=True)

    def finish(days: Days, d_z: Array, changes: list[tuple[Array, Array]]) -> tuple[Array, ...]:
        block = _Block(days)
        d_log_det, moved = map(np.array, zip(*changes, strict=True))
        slopes = block.covariance_slopes(d_levels, d_z, d_log_det, moved)
        return *block.density(nu, *slopes), forecast_sums(days, block.outlook)

    # Three blocks are under way at once: one filtered, one differentiated and one finished.
    with ThreadPoolExecutor(workers, initializer=np.seterr, initargs=("ignore",)) as pool:
        finished: list[Future[tuple[Array, ...]]] = []
        ahead, done = pool.submit(next, blocks, None), 0
        while days := ahead.result():
            ahead = pool.submit(next, blocks, None)
            d_z = np.zeros((FEEDING_BACK, *days.z.shape))
            d_z[VOLATILITY] = -days.z * days.log_sigma_slopes.transpose(1, 0, 2)
            shared = repeat(days.matrices), d_z, repeat(_probes(days))
            changes = list(pool.map(Tangent.advance, tangents, *shared))
            wait(finished[-1:])
            finished.append(pool.submit(finish, days, d_z, changes))
            done += len(days.z)
            progress(done / len(returns))
    daily, scores, information, sums = zip(*(job.result() for job in finished), strict=True)
    stacked = np.concatenate(daily), np.vstack(scores), np.sum(information, axis=0)
    return Evaluation(*stacked, forecast_constants(sums))


def _probes(days: Days) -> Array:
    """The further vectors that dR must multiply. Without gaps, both equal 1."""
    probes = np.stack([days.matrices.solved[:, 1], days.seen], axis=1)
    return probes[:, :0].copy() if days.is_complete else probes


class _Block:
    """The density of a block of days. Derivatives have the parameters in their first axis."""

    def __init__(self, days: Days) -> None:
        self.days, self.outlook = days, days.outlook()
        m, tilt = self.outlook.m, self.outlook.tilt
        # By Sherman and Morrison, (R + tilt m m')^-1 z is `solved_z - tilt * along * solved_m`.
        self.solved_m = days.matrices.solved[:, 1] / self.outlook.root[:, None]
        self.reach = np.vecdot(m, self.solved_m)
        self.stretch = 1 + tilt * self.reach
        self.along = np.vecdot(m, days.solved_z) / self.stretch
        self.solved = days.solved_z - (tilt * self.along)[:, None] * self.solved_m

    def scale_slopes(self, d_levels: Array, d_z: Array, on_z: Array, on_seen: Array) -> Array:
        """The derivatives of su and sv. `d_levels` carries those of the levels, in place."""
        days = self.days
        d_q = np.vecdot(2 * d_z - on_z, days.solved_z)
        d_seen_root = np.vecdot(on_seen, days.seen) / (2 * days.seen_root)
        d_f = (np.einsum("pti->pt", d_z) - days.f * d_seen_root) / days.seen_root
        d_g = np.where(days.g > 0, (d_q / 2 - days.f * d_f) / (days.g * (days.count - 1)), 0.0)
        inputs = scales.input_slopes(days.f, days.g, d_f, d_g)
        before = scales.smooth(d_levels, inputs.reshape(-1, 4), np.tile(days.moves, FEEDING_BACK))
        return scales.log_scale_slopes(days.params, days.levels, before.reshape(inputs.shape))

    def covariance_slopes(
        self, d_levels: Array, d_z: Array, d_log_det_r: Array, moved: Array
    ) -> tuple[Array, Array]:
        """d log det H, and v / sigma. `moved` is as `Tangent.advance` gives it."""
        days, m, tilt, root = self.days, self.outlook.m, self.outlook.tilt, self.outlook.root
        on_z, on_ones = moved[:, :, 0], moved[:, :, 1]
        on_totals, on_seen = (moved[:, :, 1 if days.is_complete else k] for k in (2, 3))
        d_scales = self.scale_slopes(d_levels, d_z, on_z, on_seen)
        d_sv = d_scales[..., 1]
        d_tilt = (1 + tilt) * (d_scales[..., 0] - d_sv)

        # dm = (dR 1 - m d_root) / root.
        d_root = np.einsum("pti->pt", on_ones) / (2 * root)
        d_reach = (
            np.vecdot(2 * on_ones - on_totals, self.solved_m) - 2 * d_root * self.reach
        ) / root
        d_log_det = days.count * d_sv + d_tilt * self.reach / self.stretch
        d_log_det[:FEEDING_BACK] += d_log_det_r + tilt * d_reach / self.stretch
        d_log_det[VOLATILITY] += 2 * np.vecdot(days.log_sigma_slopes, days.seen[:, None]).T

        weighted = days.log_sigma_slopes * self.solved[:, None]
        share_of_m = d_tilt * self.along
        through_m = np.vecdot(on_ones, self.solved) - 2 * d_root * self.along
        share_of_m[:FEEDING_BACK] += tilt * through_m / root
        share_of_m[VOLATILITY] += tilt * np.vecdot(weighted, m[:, None]).T
        by_day = np.stack([d_sv.T, share_of_m.T], axis=2) @ np.stack([days.z, m], axis=1)
        by_day[:, VOLATILITY] += weighted @ days.matrices.shrunk
        v = by_day.transpose(1, 0, 2)
        v[:FEEDING_BACK] += on_z - d_z
        if not days.is_complete:
            v[:FEEDING_BACK] += (tilt * self.along / root)[:, None] * (on_ones - on_totals)
        return d_log_det, v

    def density(self, nu: float, d_log_det: Array, v: Array) -> tuple[Array, Array, Array]:
        """The days' log densities, their scores, and their summed information."""
        days, count, sv, tilt = self.days, self.days.count, self.outlook.sv, self.outlook.tilt
        log_det = 2 * np.vecdot(np.log(days.sigma), days.seen) + count * sv
        log_det += days.matrices.log_det + np.log(self.stretch)
        quadratic = np.exp(-sv) * np.vecdot(days.z, self.solved)
        d_quadratic = -np.exp(-sv) * np.vecdot(v, self.solved)
        weight = density_slopes(quadratic, count, nu)[0]

        scores, information = np.zeros((len(count), len(v) + 1)), np.zeros((len(v) + 1,) * 2)
        scores[:, :-1] = -0.5 * (d_log_det + weight * d_quadratic).T
        by_day, on_m = v.transpose(1, 0, 2), np.vecdot(v, self.solved_m)
        grams = by_day @ days.matrices.precision @ by_day.transpose(0, 2, 1)
        gram = np.tensordot(weight * np.exp(-sv), grams, 1)
        gram -= (on_m * (weight * np.exp(-sv) * tilt / self.stretch)) @ on_m.T
        gram -= (d_quadratic * (weight**2 / (nu + count))) @ d_quadratic.T
        information[:-1, :-1] = gram / 2
        if not math.isinf(nu):
            d_nu, d_weight, curvature = _tail_slopes(quadratic, weight, count, nu)
            scores[:, -1] = -(nu**2) * d_nu
            information[-1, :-1] = information[:-1, -1] = -0.5 * nu**2 * d_quadratic @ d_weight
            information[-1, -1] = -(nu**4) * curvature.sum()
        return log_density(Distance(log_det, quadratic), count, nu), scores, information


def _tail_slopes(quadratic: Array, weight: Array, count: Array, nu: float) -> tuple[Array, ...]:
    """Each day's derivatives in nu: of the log density, of its weight, and of the first again."""
    ratio, spread = quadratic / (nu - 2), nu - 2 + quadratic
    d_nu = log_constant(count, nu)[1] + 0.5 * (weight * ratio - np.log1p(ratio))
    d_weight = (1 - weight) / spread
    trigamma = special.polygamma(1, (nu + np.arange(count.max() + 1)) / 2)
    curvature = (trigamma[count] - trigamma[0]) / 4 + count / (2 * (nu - 2) ** 2)
    return d_nu, d_weight, curvature + 0.5 * ratio * (d_weight - weight / (nu - 2) + 1 / spread)

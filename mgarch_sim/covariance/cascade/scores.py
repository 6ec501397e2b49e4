"""The likelihood with its exact daily scores and its information matrix, in one pass.

The symbols are those of `filtering.py`, over the n assets seen, and d is the derivative in one
parameter. su and sv are the log multipliers of the market and idiosyncratic variances, m is the
market direction, and tilt = exp(su - sv) - 1.
Let G = R + tilt m m', so that H = exp(sv) D G D, and let y = G^-1 z.

1. The log density is c(nu) - (log det H) / 2 - h(M), where M = r' H^-1 r. With w = 2 h'(M), which
   is (nu + n) / (nu - 2 + M) under the t and 1 under the normal, its score is
       -(d log det H + w dM) / 2.

2. log det H = 2 sum(log sigma) + n sv + log det R + log(1 + tilt m' K m), where K = R^-1. So
       d log det H = 2 sum(d log sigma) + n d sv + tr(K dR) + d(tilt m' K m) / (1 + tilt m' K m),
       d(m' K m) = 2 dm' K m - m' K dR K m,    dm = (dR 1 - m d root) / root,    root^2 = 1' R 1.

3. dM = -exp(-sv) v' y, where v = D^-1 dH H^-1 r. With L the diagonal of d log sigma, and dz = -L z,
       v = z d sv - dz + G L y + dR y + m (m' y) d tilt + tilt (dm (m' y) + m (dm' y)).
   As y = K z - tilt K m (m' y), dR y needs only dR K z and dR K R 1. Without gaps, K R 1 = 1, and
   the second of those cancels the term in dR 1.

4. su and sv depend on earlier days' f and g through moving averages, whose derivatives follow the
   same averages of
       df = (1' dz - f d root) / root,    dg = (dq / 2 - f df) / ((n - 1) g),
       dq = (2 dz - dR K z)' K z.

5. The information between parameters i and j is estimated by the sum over days of
       (w exp(-sv) v_i' G^-1 v_j - w^2 dM_i dM_j / (nu + n)) / 2.
   This is the "average information" of Gilmour, Thompson and Cullis. It costs n^2 a day, where
   Fisher's would cost n^3.

`correlation_derivative.py` gives tr(K dR) and the products with dR. Only the first eight parameters
move R. Each has a recursion of its own, so they run in parallel while the next block is filtered.
"""

import math
from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from mgarch_sim.common.arrays import Array
from mgarch_sim.covariance.cascade import scales
from mgarch_sim.covariance.cascade.correlation_derivative import CorrelationDerivative
from mgarch_sim.covariance.cascade.filtering import FilteredDays, filter_in_blocks
from mgarch_sim.covariance.cascade.parameters import AFFECTING_R, VOLATILITY
from mgarch_sim.covariance.cascade.state import CascadeState
from mgarch_sim.distributions.multivariate import density_derivatives, log_constant, log_density


class LikelihoodTerms(NamedTuple):
    """Each day's log density and scores, and the total information. 1 / nu comes last."""

    daily: Array
    scores: Array
    information: Array

    @classmethod
    def joined(cls, blocks: Iterable["LikelihoodTerms"]) -> "LikelihoodTerms":
        daily, scores, information = zip(*blocks, strict=True)
        return cls(np.concatenate(daily), np.vstack(scores), np.sum(information, axis=0))


def evaluate(
    params: Array,
    nu: float,
    start: Array,
    returns: Array,
    workers: int,
    progress: Callable[[float], None] = lambda share: None,
) -> LikelihoodTerms:
    """Filter `returns` from the flat state `start`."""
    state = CascadeState.from_rows(start[None], returns.shape[1])
    tangents = [CorrelationDerivative(params, k, state.moments[0]) for k in range(AFFECTING_R)]
    d_averages = np.zeros((AFFECTING_R, 4))
    blocks = filter_in_blocks(params, state, returns, invert=True)

    def finish(days: FilteredDays, d_z: Array, changes: list[Any]) -> LikelihoodTerms:
        d_log_det, products = map(np.array, zip(*changes, strict=True))
        derivatives = _covariance_derivatives(days, d_averages, d_z, d_log_det, products)
        return _density(days, nu, *derivatives)

    # Three blocks are under way at once: one filtered, one differentiated and one finished.
    with ThreadPoolExecutor(workers, initializer=np.seterr, initargs=("ignore",)) as pool:
        finished: list[Future[LikelihoodTerms]] = []
        upcoming, done = pool.submit(next, blocks, None), 0
        while days := upcoming.result():
            upcoming = pool.submit(next, blocks, None)
            d_z = np.zeros((AFFECTING_R, *days.z.shape))
            d_z[VOLATILITY] = -days.z * days.d_log_sigma.transpose(1, 0, 2)
            shared = repeat(days.matrices), d_z, repeat(_missing_data_vectors(days))
            changes = list(pool.map(CorrelationDerivative.advance, tangents, *shared))
            wait(finished[-1:])
            finished.append(pool.submit(finish, days, d_z, changes))
            done += len(days.z)
            progress(done / len(returns))
    return LikelihoodTerms.joined(job.result() for job in finished)


def _missing_data_vectors(days: FilteredDays) -> Array:
    """Two more vectors to multiply by dR if returns are missing: K R 1 and the observed mask."""
    vectors = np.stack([days.matrices.solved[:, 1], days.seen], axis=1)
    return vectors[:, :0].copy() if days.is_complete else vectors


def _scale_derivatives(
    days: FilteredDays, d_averages: Array, d_z: Array, dr_kz: Array, dr_seen: Array
) -> Array:
    """The derivatives of su and sv. `d_averages`, of U, V1, V2 and F, is updated in place."""
    d_q = np.vecdot(2 * d_z - dr_kz, days.k_z)
    d_seen_root = np.vecdot(dr_seen, days.seen) / (2 * days.seen_root)
    d_f = (np.einsum("pti->pt", d_z) - days.f * d_seen_root) / days.seen_root
    d_g = np.where(days.g > 0, (d_q / 2 - days.f * d_f) / (days.g * (days.count - 1)), 0.0)
    inputs = scales.input_derivatives(days.f, days.g, d_f, d_g)
    before = scales.smooth(d_averages, inputs.reshape(-1, 4), np.tile(days.updates, AFFECTING_R))
    return scales.log_scale_derivatives(days.params, days.averages, before.reshape(inputs.shape))


def _covariance_derivatives(
    days: FilteredDays, d_averages: Array, d_z: Array, d_log_det_r: Array, products: Array
) -> tuple[Array, Array]:
    """d log det H and v: steps 2 and 3. `products` come from `CorrelationDerivative.advance`."""
    m, tilt, root = days.m, days.tilt, days.root
    dr_kz, dr_ones = products[:, :, 0], products[:, :, 1]
    dr_k_totals, dr_seen = (products[:, :, 1 if days.is_complete else k] for k in (2, 3))
    d_scales = _scale_derivatives(days, d_averages, d_z, dr_kz, dr_seen)
    d_sv = d_scales[..., 1]
    d_tilt = (1 + tilt) * (d_scales[..., 0] - d_sv)

    # dm = (dR 1 - m d_root) / root.
    d_root = np.einsum("pti->pt", dr_ones) / (2 * root)
    d_m_k_m = (np.vecdot(2 * dr_ones - dr_k_totals, days.k_m) - 2 * d_root * days.m_k_m) / root
    d_log_det = days.count * d_sv + d_tilt * days.m_k_m / days.det_ratio
    d_log_det[:AFFECTING_R] += d_log_det_r + tilt * d_m_k_m / days.det_ratio
    d_log_det[VOLATILITY] += 2 * np.vecdot(days.d_log_sigma, days.seen[:, None]).T

    weighted = days.d_log_sigma * days.y[:, None]
    m_coefficient = d_tilt * days.m_y
    dm_y = np.vecdot(dr_ones, days.y) - 2 * d_root * days.m_y
    m_coefficient[:AFFECTING_R] += tilt * dm_y / root
    m_coefficient[VOLATILITY] += tilt * np.vecdot(weighted, m[:, None]).T
    by_day = np.stack([d_sv.T, m_coefficient.T], axis=2) @ np.stack([days.z, m], axis=1)
    by_day[:, VOLATILITY] += weighted @ days.matrices.shrunk
    v = by_day.transpose(1, 0, 2)
    v[:AFFECTING_R] += dr_kz - d_z
    if not days.is_complete:
        v[:AFFECTING_R] += (tilt * days.m_y / root)[:, None] * (dr_ones - dr_k_totals)
    return d_log_det, v


def _density(days: FilteredDays, nu: float, d_log_det: Array, v: Array) -> LikelihoodTerms:
    """The days' log densities, their scores, and their summed information."""
    count, sv, tilt = days.count, days.sv, days.tilt
    quadratic = (distance := days.distance()).quadratic
    d_quadratic = -np.exp(-sv) * np.vecdot(v, days.y)
    weight = density_derivatives(quadratic, count, nu)[0]

    scores, information = np.zeros((len(count), len(v) + 1)), np.zeros((len(v) + 1,) * 2)
    scores[:, :-1] = -0.5 * (d_log_det + weight * d_quadratic).T
    by_day, v_k_m = v.transpose(1, 0, 2), np.vecdot(v, days.k_m)
    grams = by_day @ days.matrices.precision @ by_day.transpose(0, 2, 1)
    gram = np.tensordot(weight * np.exp(-sv), grams, 1)
    gram -= (v_k_m * (weight * np.exp(-sv) * tilt / days.det_ratio)) @ v_k_m.T
    gram -= (d_quadratic * (weight**2 / (nu + count))) @ d_quadratic.T
    information[:-1, :-1] = gram / 2
    if not math.isinf(nu):
        d_nu, d_weight, d2_nu = _nu_derivatives(quadratic, weight, count, nu)
        scores[:, -1] = -(nu**2) * d_nu
        information[-1, :-1] = information[:-1, -1] = -0.5 * nu**2 * d_quadratic @ d_weight
        information[-1, -1] = -(nu**4) * d2_nu.sum()
    return LikelihoodTerms(log_density(distance, count, nu), scores, information)


def _nu_derivatives(quadratic: Array, weight: Array, count: Array, nu: float) -> tuple[Array, ...]:
    """Each day's derivative in nu of the log density and of w, and the second derivative."""
    ratio, denominator = quadratic / (nu - 2), nu - 2 + quadratic
    d_nu = log_constant(count, nu)[1] + 0.5 * (weight * ratio - np.log1p(ratio))
    d_weight = (1 - weight) / denominator
    trigamma = special.polygamma(1, (nu + np.arange(count.max() + 1)) / 2)
    d2_nu = (trigamma[count] - trigamma[0]) / 4 + count / (2 * (nu - 2) ** 2)
    return d_nu, d_weight, d2_nu + 0.5 * ratio * (d_weight - weight / (nu - 2) + 1 / denominator)

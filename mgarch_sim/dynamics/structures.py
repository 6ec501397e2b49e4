"""How a packed Q becomes correlations, and how a sample is scored in blocks of days."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from mgarch_sim.common.arrays import Array
from mgarch_sim.common.parallel import map_ahead
from mgarch_sim.dynamics import matrix_kernels, packed
from mgarch_sim.dynamics.correlations import (
    Correlations,
    equicorrelated_density,
    equicorrelated_slopes,
)
from mgarch_sim.dynamics.density import Distance, density_slopes, log_constant, log_density
from mgarch_sim.dynamics.protocol import Likelihood
from mgarch_sim.dynamics.q_filter import QFilter, ReversePass, Slopes, add_up
from mgarch_sim.dynamics.sample import Sample, Sums

_NOTHING = np.empty((0, 0))
# From here on LAPACK, one matrix at a time, is faster than factorizing days side by side.
_LAPACK_FROM = 80


@dataclass(frozen=True, eq=False)
class Matrices(Correlations):
    """Packed Q matrices, normalized to a unit diagonal."""

    q: Array
    assets: int

    def mean(self) -> Array:
        return matrix_kernels.mean_correlation(self.q, self.assets)

    def pair(self, first: int, second: int) -> Array:
        entry = self.q[:, packed.locate(self.assets, first, second)]
        return entry / np.sqrt(self.q[:, first] * self.q[:, second])

    def dense(self) -> Array:
        return packed.unpack(packed.normalize(self.q, self.assets), self.assets)

    def correlate(self, noise: Array) -> Array:
        factors = np.linalg.cholesky(packed.unpack(self.q, self.assets))
        return np.einsum("tij,tj->ti", factors, noise) / np.sqrt(self.q[:, : self.assets])

    def distance(self, sample: Sample) -> Distance:
        if self.assets < _LAPACK_FROM:
            return _full_distance(self.q, sample.rows, np.inf, _NOTHING, _NOTHING)
        distance = Distance(*np.empty((2, len(sample))))
        for t, (q, z) in enumerate(zip(self.q, sample.rows, strict=True)):
            square = packed.unpack(q, self.assets).T
            factor, failed = lapack.dpotrf(square, lower=True, clean=False, overwrite_a=True)
            if failed:
                raise np.linalg.LinAlgError("A correlation matrix is not positive definite.")
            scale = np.sqrt(q[: self.assets])
            white = blas.dtrsv(factor, z * scale, lower=True)
            distance.log_det[t] = 2 * np.log(np.diag(factor) / scale).sum()
            distance.quadratic[t] = white @ white
        return distance


def score(
    structure: str,
    recursion: QFilter,
    drivers: Array,
    sample: Sample,
    nu: float,
    gradient: bool,
    workers: int,
) -> tuple[Likelihood, Slopes | None]:
    """The likelihood with Q taken as given, and any derivatives that pass through Q."""
    z, sums, d_z = sample.rows, sample.sums, np.empty(sample.z.shape)
    density = {"full": _score_full, "equicorrelated": _score_mean}.get(structure, _score_pairs)

    def score_block(task: tuple[slice, Array]) -> tuple[list[Array], Array, Array, float]:
        days, start = task
        parts = recursion.run(start, drivers[days])
        q = add_up(parts)[:-1]
        d_q = np.empty(q.shape if gradient else (0, 0))
        block = _Block(q, z[days], Sums(*(s[days] for s in sums)), d_q, d_z[days])
        return parts, d_q, *density(block, nu)

    # Threads score blocks from the last to the first, while this one runs backwards over them.
    tasks = recursion.checkpoints(drivers)[::-1]
    daily, d_nu, backward = np.empty(len(z)), 0.0, ReversePass(recursion, drivers)
    for (days, _), scored in zip(tasks, map_ahead(score_block, tasks, workers), strict=True):
        parts, d_q, daily[days], block_d_nu = scored
        d_nu += block_d_nu
        if gradient:
            backward.absorb(days, parts, d_q)
    if not gradient:
        return Likelihood(daily), None
    return Likelihood(daily, d_nu=d_nu, d_residuals=lambda asset: d_z[:, asset]), backward.finish()


class _Block(NamedTuple):
    """Some days of the sample, with room for derivatives; `d_q` is empty if none are wanted."""

    q: Array
    z: Array
    sums: Sums
    d_q: Array
    d_z: Array


def _score_full(block: _Block, nu: float) -> tuple[Array, float]:
    """Daily log densities and their slope in nu. Like its two siblings, it fills `d_q`, `d_z`."""
    assets = block.z.shape[1]
    distance = _full_distance(block.q, block.z, nu, block.d_q, block.d_z)
    return log_density(distance, assets, nu), density_slopes(distance.quadratic, assets, nu)[1]


def _score_mean(block: _Block, nu: float) -> tuple[Array, float]:
    assets = block.z.shape[1]
    rho = matrix_kernels.mean_correlation(block.q, assets)
    daily = equicorrelated_density(rho, block.sums, nu)
    if not block.d_q.size:
        return daily, 0.0
    slopes = equicorrelated_slopes(rho, block.sums, nu)
    matrix_kernels.mean_correlation_slopes(block.q, assets, slopes.rho, block.d_q)
    deviations = block.z - block.sums.common[:, None] / np.sqrt(assets)
    block.d_z[:] = (
        slopes.common[:, None] / np.sqrt(assets) + 2 * slopes.spread[:, None] * deviations
    )
    return daily, slopes.nu


def _score_pairs(block: _Block, nu: float) -> tuple[Array, float]:
    daily = np.empty(len(block.q))
    d_nu = matrix_kernels.pairwise_density(block.q, block.z, 1 / nu, daily, block.d_q, block.d_z)
    constant, constant_slope = log_constant(2, nu)
    return daily + constant, d_nu + len(daily) * constant_slope


def _full_distance(q: Array, z: Array, nu: float, d_q: Array, d_z: Array) -> Distance:
    distance = Distance(*np.empty((2, len(q))))
    where = packed.square_positions(z.shape[1])
    matrix_kernels.full_distance(q, z, where, 1 / nu, *distance, d_q, d_z)
    return distance

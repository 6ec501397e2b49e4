"""Aielli's corrected DCC: the driver is sqrt(diag Q) z, and Qbar its normalized second moment."""

import math
from dataclasses import dataclass

import numpy as np

from mgarch_sim.common.arrays import Array, kernel
from mgarch_sim.dynamics import packed
from mgarch_sim.dynamics.correlations import unit_diagonal
from mgarch_sim.dynamics.matrix import MatrixProcess, MatrixRecursion, Slopes
from mgarch_sim.dynamics.protocol import Targets
from mgarch_sim.dynamics.sample import Sample
from mgarch_sim.dynamics.shrinkage import blend, second_moment


@dataclass(frozen=True)
class Corrected(MatrixRecursion):
    def targets(self, sample: Sample) -> Targets:
        targets = super().targets(sample)
        return targets | {"target": unit_diagonal(targets["target"])}

    def process(self, params: Array, targets: Targets, assets: int) -> "CorrectedProcess":
        return CorrectedProcess(self, params, targets, assets)


class CorrectedProcess(MatrixProcess):
    """Qbar depends on a and b, so it is recomputed, and differentiated, during the search."""

    def drive(self, z: Array, states: Array) -> Array:
        diagonal = states[..., : self.assets]
        if states.ndim == 1:
            diagonal = _diagonals(z, np.array(diagonal), *self.table[0])
        return np.sqrt(diagonal) * z

    def estimation_target(self, drivers: Array, width: int) -> Array:
        intensity = self.targets["shrinkage"]
        self._correlation, self._variances = _packed_correlation(drivers, width)
        target = (1 - intensity) * self._correlation + intensity * self.targets["mean_correlation"]
        target[: self.assets] = 1.0
        return target

    def pull_back(self, slopes: Slopes, z: Array, drivers: Array) -> tuple[Array, Array]:
        width = self.assets if self.model.structure != "contiguous" else 2
        rows, columns = packed.positions(self.assets, width)
        d_correlation = (1 - self.targets["shrinkage"]) * slopes.target * (rows != columns)
        d_moment = d_correlation / np.sqrt(self._variances[rows] * self._variances[columns])
        rescaling = d_correlation * self._correlation
        both_ends = np.bincount(rows, rescaling) + np.bincount(columns, rescaling)
        d_moment[: self.assets] = -0.5 * both_ends / self._variances
        d_drivers = slopes.drivers + _moment_slopes(d_moment / len(z), drivers, width)
        diagonals = _diagonals(z, np.ones(self.assets), *self.table[0])
        d_a, d_b, d_z = _reverse_diagonals(z, diagonals, d_drivers, *self.table[0])
        return slopes.coefficients[0] + np.array([d_a, d_b]), d_z

    def fitted_targets(self, sample: Sample, nu: float) -> Targets:
        correlation = unit_diagonal(second_moment(self.drive(sample.rows, np.ones(self.assets))))
        intensity, mean = self.targets["shrinkage"], self.targets["mean_correlation"]
        return {"target": blend(correlation, intensity, mean)}


def _packed_correlation(x: Array, width: int) -> tuple[Array, Array]:
    """The normalized second moment of x on `width` diagonals, and the diagonal it had."""
    assets = x.shape[1]
    if width == assets:
        moment = packed.pack(second_moment(x), width)
    else:
        bands = [np.einsum("ti,ti->i", x[:, : assets - d], x[:, d:]) for d in range(width)]
        moment = np.concatenate(bands) / len(x)
    rows, columns = packed.positions(assets, width)
    return moment / np.sqrt(moment[rows] * moment[columns]), moment[:assets]


def _moment_slopes(d_products: Array, x: Array, width: int) -> Array:
    """Derivatives with respect to x, from those for the packed sum of x x'."""
    assets = x.shape[1]
    slopes = x * d_products[:assets]
    if width == assets:
        return slopes + x @ packed.unpack(d_products, assets)
    slopes *= 2
    slopes[:, :-1] += x[:, 1:] * d_products[assets:]
    slopes[:, 1:] += x[:, :-1] * d_products[assets:]
    return slopes


@kernel
def _diagonals(z: Array, diagonal: Array, a: float, b: float) -> Array:
    path = np.empty(z.shape)
    for t in range(len(z)):
        for i in range(z.shape[1]):
            path[t, i] = diagonal[i]
            diagonal[i] = 1 - a - b + (a * z[t, i] ** 2 + b) * diagonal[i]
    return path


@kernel
def _reverse_diagonals(
    z: Array, diagonals: Array, d_drivers: Array, a: float, b: float
) -> tuple[float, float, Array]:
    d_a = d_b = 0.0
    carried, d_z = np.zeros(z.shape[1]), np.empty(z.shape)
    for t in range(len(z) - 1, -1, -1):
        for i in range(z.shape[1]):
            q, square, root = diagonals[t, i], z[t, i] ** 2, math.sqrt(diagonals[t, i])
            d_a += carried[i] * (square * q - 1)
            d_b += carried[i] * (q - 1)
            d_z[t, i] = d_drivers[t, i] * root + 2 * a * carried[i] * q * z[t, i]
            carried[i] = 0.5 * d_drivers[t, i] * z[t, i] / root + (a * square + b) * carried[i]
    return d_a, d_b, d_z

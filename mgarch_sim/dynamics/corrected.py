"""Aielli's corrected DCC: the driver is sqrt(diag Q) z, and Qbar its normalized second moment."""

import math
from dataclasses import dataclass

import numpy as np

from mgarch_sim.common.arrays import Array, kernel
from mgarch_sim.dynamics import packed, wide
from mgarch_sim.dynamics.correlations import unit_diagonal
from mgarch_sim.dynamics.matrix import ByAsset, MatrixProcess, MatrixRecursion, ThroughTarget
from mgarch_sim.dynamics.protocol import Targets
from mgarch_sim.dynamics.sample import Sample
from mgarch_sim.dynamics.shrinkage import blend, second_moment, shrink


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
        if states.ndim > 1:
            return np.sqrt(diagonal) * z
        drivers = _diagonals(z, np.array(diagonal), *self.table[0])
        return np.multiply(np.sqrt(drivers, out=drivers), z, out=drivers)

    def estimation_target(
        self, drivers: Array, width: int, workers: int
    ) -> tuple[Array, ThroughTarget | None]:
        if self.model.shrinkage == "nonlinear":
            # It has no cheap derivative, so the search keeps the target of z.
            return super().estimation_target(drivers, width, workers)
        n, intensity = self.assets, self.targets["shrinkage"]
        rows, columns = packed.positions(n, width)
        moment = _packed_products(drivers, width, workers)
        scales = 1 / np.sqrt(moment[rows] * moment[columns])
        correlation = moment * scales
        target = (1 - intensity) * correlation + intensity * self.targets["mean_correlation"]
        target[:n] = 1.0

        def through_target(d_target: Array) -> Array:
            d_correlation = (1 - intensity) * d_target * (rows != columns)
            d_moment, rescaling = d_correlation * scales, d_correlation * correlation
            both_ends = np.bincount(rows, rescaling) + np.bincount(columns, rescaling)
            d_moment[:n] = -0.5 * both_ends / moment[:n]
            return _product_slopes(d_moment, drivers, width, workers)

        return target, through_target

    def pull_back(self, d_table: Array, d_drivers: Array, sample: Sample) -> tuple[Array, ByAsset]:
        diagonals = _diagonals(sample.rows, np.ones(self.assets), *self.table[0])
        d_a, d_b, d_z = _reverse_diagonals(sample.rows, diagonals, d_drivers, *self.table[0])
        return d_table[0] + np.array([d_a, d_b]), lambda asset: d_z[:, asset]

    def fitted_targets(self, sample: Sample, nu: float) -> Targets:
        drivers = self.estimation_drivers(sample)
        if self.model.shrinkage == "nonlinear":
            return {"target": unit_diagonal(shrink(drivers, "nonlinear", False)["target"])}
        correlation = unit_diagonal(second_moment(drivers))
        intensity, mean = self.targets["shrinkage"], self.targets["mean_correlation"]
        return {"target": blend(correlation, intensity, mean)}


def _packed_products(x: Array, width: int, workers: int) -> Array:
    """The sum of x x' over days, on `width` diagonals."""
    assets = x.shape[1]
    if width == assets:
        return wide.packed_moment(x, None, workers)
    bands = [np.einsum("ti,ti->i", x[:, : assets - d], x[:, d:]) for d in range(width)]
    return np.concatenate(bands)


def _product_slopes(d_products: Array, x: Array, width: int, workers: int) -> Array:
    """Derivatives with respect to x, from those for `_packed_products`."""
    assets = x.shape[1]
    if width == assets:
        square = packed.unpack(d_products, assets) + np.diag(d_products[:assets])
        return wide.product(x, square, workers)
    slopes = x * (2 * d_products[:assets])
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

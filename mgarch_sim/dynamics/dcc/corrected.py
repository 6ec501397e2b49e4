"""Aielli's corrected DCC: the shock is sqrt(diag Q) z, and Qbar its normalized second moment."""

import math
from dataclasses import dataclass

import numpy as np

from mgarch_sim.common.arrays import Array, kernel
from mgarch_sim.dynamics import packed
from mgarch_sim.dynamics.correlations import unit_diagonal
from mgarch_sim.dynamics.dcc import wide
from mgarch_sim.dynamics.dcc.recursion import DCCProcess, DCCRecursion, TargetAdjoint
from mgarch_sim.dynamics.protocol import ResidualGradient, Targets
from mgarch_sim.dynamics.sample import Sample
from mgarch_sim.dynamics.shrinkage import linear_shrinkage, second_moment, shrink


@dataclass(frozen=True)
class CorrectedRecursion(DCCRecursion):
    def targets(self, sample: Sample) -> Targets:
        targets = super().targets(sample)
        return targets | {"target": unit_diagonal(targets["target"])}

    def process(self, params: Array, targets: Targets, assets: int) -> "CorrectedProcess":
        return CorrectedProcess(self, params, targets, assets)


class CorrectedProcess(DCCProcess):
    """Qbar depends on a and b, so it is recomputed, and differentiated, during the search."""

    def shocks(self, sample: Sample, states: Array) -> Array:
        z, diagonal = sample.rows, states[..., : self.assets]
        if states.ndim > 1:
            return np.sqrt(diagonal) * z
        path = _q_diagonal(z, np.array(diagonal), *self.coefficients[0])
        return np.multiply(np.sqrt(path, out=path), z, out=path)

    def estimation_target(
        self, shocks: Array, diagonals: int, workers: int
    ) -> tuple[Array, TargetAdjoint | None]:
        if self.model.shrinkage == "nonlinear":
            # Nonlinear shrinkage has no cheap derivative, so the search uses the target of z.
            return super().estimation_target(shocks, diagonals, workers)
        n, intensity = self.assets, self.targets["shrinkage"]
        rows, columns = packed.positions(n, diagonals)
        moment = _packed_products(shocks, diagonals, workers)
        scales = 1 / np.sqrt(moment[rows] * moment[columns])
        correlation = moment * scales
        target = (1 - intensity) * correlation + intensity * self.targets["mean_correlation"]
        target[:n] = 1.0

        def target_adjoint(d_target: Array) -> Array:
            d_correlation = (1 - intensity) * d_target * (rows != columns)
            d_moment, rescaling = d_correlation * scales, d_correlation * correlation
            row_sums = np.bincount(rows, rescaling) + np.bincount(columns, rescaling)
            d_moment[:n] = -0.5 * row_sums / moment[:n]
            return _products_adjoint(d_moment, shocks, diagonals, workers)

        return target, target_adjoint

    def adjoint(
        self, d_coefficients: Array, d_shocks: Array, sample: Sample
    ) -> tuple[Array, ResidualGradient]:
        z, (a, b) = sample.rows, self.coefficients[0]
        q_diagonal = _q_diagonal(z, np.ones(self.assets), a, b)
        d_a, d_b, d_z = _q_diagonal_adjoint(z, q_diagonal, d_shocks, a, b)
        return d_coefficients[0] + np.array([d_a, d_b]), lambda asset: d_z[:, asset]

    def fitted_targets(self, sample: Sample, nu: float) -> Targets:
        shocks = self.shocks(sample, np.ones(self.assets))
        if self.model.shrinkage == "nonlinear":
            return {"target": unit_diagonal(shrink(shocks, "nonlinear", False)["target"])}
        correlation = unit_diagonal(second_moment(shocks))
        intensity, mean = self.targets["shrinkage"], self.targets["mean_correlation"]
        return {"target": linear_shrinkage(correlation, intensity, mean)}


def _packed_products(x: Array, diagonals: int, workers: int) -> Array:
    """The sum of x x' over days, packed with the given number of diagonals."""
    assets = x.shape[1]
    if diagonals == assets:
        return wide.packed_moment(x, None, workers)
    bands = [np.einsum("ti,ti->i", x[:, : assets - d], x[:, d:]) for d in range(diagonals)]
    return np.concatenate(bands)


def _products_adjoint(d_products: Array, x: Array, diagonals: int, workers: int) -> Array:
    """Derivatives with respect to x, from those for `_packed_products`."""
    assets = x.shape[1]
    if diagonals == assets:
        square = packed.unpack(d_products, assets) + np.diag(d_products[:assets])
        return wide.product(x, square, workers)
    d_x = x * (2 * d_products[:assets])
    d_x[:, :-1] += x[:, 1:] * d_products[assets:]
    d_x[:, 1:] += x[:, :-1] * d_products[assets:]
    return d_x


@kernel
def _q_diagonal(z: Array, diagonal: Array, a: float, b: float) -> Array:
    """The diagonal of Q on each day. It does not depend on the rest of Q."""
    path = np.empty(z.shape)
    for t in range(len(z)):
        for i in range(z.shape[1]):
            path[t, i] = diagonal[i]
            diagonal[i] = 1 - a - b + (a * z[t, i] ** 2 + b) * diagonal[i]
    return path


@kernel
def _q_diagonal_adjoint(
    z: Array, q_diagonal: Array, d_shocks: Array, a: float, b: float
) -> tuple[float, float, Array]:
    d_a = d_b = 0.0
    d_next, d_z = np.zeros(z.shape[1]), np.empty(z.shape)
    for t in range(len(z) - 1, -1, -1):
        for i in range(z.shape[1]):
            q, square, root = q_diagonal[t, i], z[t, i] ** 2, math.sqrt(q_diagonal[t, i])
            d_a += d_next[i] * (square * q - 1)
            d_b += d_next[i] * (q - 1)
            d_z[t, i] = d_shocks[t, i] * root + 2 * a * d_next[i] * q * z[t, i]
            d_next[i] = 0.5 * d_shocks[t, i] * z[t, i] / root + (a * square + b) * d_next[i]
    return d_a, d_b, d_z

"""DCC driven by y = z / sqrt(2 + z' Rbar^-1 z / n), which no outlier can make large."""

from dataclasses import dataclass

import numpy as np

from mgarch_sim.common.arrays import Array
from mgarch_sim.dynamics.matrix import MatrixProcess, MatrixRecursion, Slopes
from mgarch_sim.dynamics.protocol import Targets
from mgarch_sim.dynamics.sample import Sample
from mgarch_sim.dynamics.shrinkage import check_invertible, shrink


@dataclass(frozen=True)
class Robust(MatrixRecursion):
    damping: float = 2.0

    def targets(self, sample: Sample) -> Targets:
        z = sample.rows
        correlation = shrink(
            (z - z.mean(axis=0)) / z.std(axis=0), self.shrinkage, self.is_composite
        )
        check_invertible(correlation["target"])
        precision = np.linalg.inv(correlation["target"])
        drivers = z * _damp(z, z @ precision, self.damping)
        return self.driver_targets(drivers) | {"precision": precision}

    def process(self, params: Array, targets: Targets, assets: int) -> "RobustProcess":
        return RobustProcess(self, params, targets, assets)


class RobustProcess(MatrixProcess):
    model: Robust

    def drive(self, z: Array, states: Array) -> Array:
        self._solved = z @ self.targets["precision"]
        return z * _damp(z, self._solved, self.model.damping)

    def pull_back(self, slopes: Slopes, z: Array, drivers: Array) -> tuple[Array, Array]:
        factor = _damp(z, self._solved, self.model.damping)
        along = np.einsum("ti,ti->t", slopes.drivers, z)[:, None]
        return (
            slopes.params,
            factor * slopes.drivers - factor**3 * along * self._solved / self.assets,
        )


def _damp(z: Array, solved: Array, damping: float) -> Array:
    return (damping + np.einsum("ti,ti->t", z, solved) / z.shape[1])[:, None] ** -0.5

"""DCC driven by y = z / sqrt(damping + z' Rbar^-1 z / n), which no outlier can make large.

As a cascade, Q mixes exponential averages E(d) of y y' at three fixed decays:

    Q = Qbar + sum over d of weight(d) (E(d) - Qbar) + g (the fast average of m m' - Nbar)
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mgarch_sim.common.arrays import Array
from mgarch_sim.dynamics.cascade import DECAYS, SPEEDS
from mgarch_sim.dynamics.matrix import MatrixProcess, MatrixRecursion, Slopes
from mgarch_sim.dynamics.protocol import (
    PERSISTENCE_CAP,
    Constraint,
    SearchSpace,
    Targets,
    share_out,
)
from mgarch_sim.dynamics.sample import Sample
from mgarch_sim.dynamics.shrinkage import check_invertible, shrink

_RATES = 1 - np.array(DECAYS)


@dataclass(frozen=True)
class Robust(MatrixRecursion):
    damping: float = 2.0

    def targets(self, sample: Sample) -> Targets:
        z = sample.rows
        unit = (z - z.mean(axis=0)) / z.std(axis=0)
        correlation = shrink(unit, self.shrinkage, self.is_composite)["target"]
        check_invertible(correlation)
        precision = np.linalg.inv(correlation)
        drivers = z * _damp(z, z @ precision, self.damping)
        return self.driver_targets(drivers) | {"precision": precision}

    def process(self, params: Array, targets: Targets, assets: int) -> "RobustProcess":
        return RobustProcess(self, params, targets, assets)


class RobustProcess(MatrixProcess):
    model: Robust

    def drive(self, z: Array, states: Array) -> Array:
        return z * _damp(z, z @ self.targets["precision"], self.model.damping)

    def pull_back(self, slopes: Slopes, z: Array, drivers: Array) -> tuple[Array, Array]:
        solved = z @ self.targets["precision"]
        factor = _damp(z, solved, self.model.damping)
        along = np.einsum("ti,ti->t", slopes.drivers, z)[:, None]
        d_z = factor * slopes.drivers - factor**3 * along * solved / self.assets
        return slopes.coefficients[0], d_z


@dataclass(frozen=True)
class RobustCascade(Robust):
    @property
    def names(self) -> tuple[str, ...]:
        return (*SPEEDS, "g") if self.asymmetric else SPEEDS

    def constraint(self, targets: Targets) -> Constraint:
        falls = {"g": float(targets["falls_weight"])} if self.asymmetric else {}
        return Constraint(dict.fromkeys(SPEEDS, 1.0) | falls, PERSISTENCE_CAP)

    def search_space(self, targets: Targets, assets: int) -> SearchSpace:
        weights = self.constraint(targets).weights

        def to_params(point: dict[str, Any]) -> dict[str, Any]:
            # The slow weight, the one most likely to take all that is left, comes last.
            names = sorted(weights, key="slow".__eq__)
            parts = share_out(PERSISTENCE_CAP, [point[name] for name in names])[1:]
            return {name: part / weights[name] for name, part in zip(names, parts, strict=True)}

        start = {"fast": 0.05, "medium": 0.15, "slow": 0.5}
        return SearchSpace(dict.fromkeys(self.names, (0.0, 1.0)), [start], to_params)

    def process(self, params: Array, targets: Targets, assets: int) -> "RobustCascadeProcess":
        return RobustCascadeProcess(self, params, targets, assets)


class RobustCascadeProcess(RobustProcess):
    def coefficients(self, params: Array) -> Array:
        falls = [[_RATES[0] * params[3], 0, 0]] if self.model.asymmetric else []
        return np.column_stack([_RATES * params[:3], DECAYS, *falls])

    def pull_back(self, slopes: Slopes, z: Array, drivers: Array) -> tuple[Array, Array]:
        per_weight = _RATES[:, None] * slopes.coefficients
        gradient = np.append(per_weight[:, 0], per_weight[0, 2:])
        return gradient, super().pull_back(slopes, z, drivers)[1]


def _damp(z: Array, solved: Array, damping: float) -> Array:
    return (damping + np.einsum("ti,ti->t", z, solved) / z.shape[1])[:, None] ** -0.5

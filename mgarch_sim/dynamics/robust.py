"""DCC driven by y = z / sqrt(damping + z' Rbar^-1 z / n), which no outlier can make large.

As a cascade, Q mixes exponential averages E(d) of y y' at three fixed decays:

    Q = Qbar + sum over d of weight(d) (E(d) - Qbar) + g (the fast average of m m' - Nbar)
"""

from dataclasses import dataclass
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from mgarch_sim.common.arrays import Array
from mgarch_sim.dynamics.cascade import DECAYS, SPEEDS
from mgarch_sim.dynamics.matrix import ByAsset, MatrixProcess, MatrixRecursion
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


class _Damped(NamedTuple):
    source: tuple[Array, float]
    """The precision matrix and the damping."""
    solved: Array
    factor: Array
    drivers: Array


_KNOWN: WeakKeyDictionary[Sample, _Damped] = WeakKeyDictionary()


class RobustProcess(MatrixProcess):
    model: Robust

    def drive(self, z: Array, states: Array) -> Array:
        return z * _damp(z, z @ self.targets["precision"], self.model.damping)

    def estimation_drivers(self, sample: Sample) -> Array:
        return self._damped(sample).drivers

    def pull_back(self, d_table: Array, d_drivers: Array, sample: Sample) -> tuple[Array, ByAsset]:
        _, solved, factor, _ = self._damped(sample)
        along = factor**3 * np.einsum("ti,ti->t", d_drivers, sample.rows) / self.assets
        return d_table[0], lambda asset: factor * d_drivers[:, asset] - along * solved[:, asset]

    def _damped(self, sample: Sample) -> _Damped:
        """Kept while the sample lives: no parameter moves it, and it costs T n^2."""
        source, known = (self.targets["precision"], self.model.damping), _KNOWN.get(sample)
        if known is None or known.source[0] is not source[0] or known.source[1] != source[1]:
            solved = sample.rows @ source[0]
            factor = _damp(sample.rows, solved, self.model.damping)
            known = _KNOWN[sample] = _Damped(source, solved, factor[:, 0], sample.rows * factor)
        return known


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

    def pull_back(self, d_table: Array, d_drivers: Array, sample: Sample) -> tuple[Array, ByAsset]:
        per_weight = _RATES[:, None] * d_table
        gradient = np.append(per_weight[:, 0], per_weight[0, 2:])
        return gradient, super().pull_back(d_table, d_drivers, sample)[1]


def _damp(z: Array, solved: Array, damping: float) -> Array:
    return (damping + np.einsum("ti,ti->t", z, solved) / z.shape[1])[:, None] ** -0.5

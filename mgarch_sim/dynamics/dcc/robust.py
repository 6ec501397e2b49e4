"""DCC with the shock y = z / sqrt(damping + z' Rbar^-1 z / n), which no outlier can make large.

With `cascade=True`, Q mixes exponential averages E(d) of y y' at three fixed decay rates.
With m = min(y, 0):

    Q = Qbar + sum over d of weight(d) (E(d) - Qbar) + g (the fast average of m m' - Nbar)
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mgarch_sim.common.arrays import Array
from mgarch_sim.dynamics.dcc.recursion import DCCProcess, DCCRecursion
from mgarch_sim.dynamics.equicorrelation.cascade import COMPONENTS, DECAYS
from mgarch_sim.dynamics.protocol import (
    PERSISTENCE_CAP,
    ResidualGradient,
    SearchSpace,
    Targets,
    signal_targets,
    stationarity,
    stick_breaking,
    with_signal_coefficients,
)
from mgarch_sim.dynamics.sample import Sample
from mgarch_sim.dynamics.shrinkage import check_invertible, shrink
from mgarch_sim.estimation.constraints import Constraint

_RATES = 1 - np.array(DECAYS)


@dataclass(frozen=True)
class RobustRecursion(DCCRecursion):
    damping: float = 2.0

    def targets(self, sample: Sample) -> Targets:
        z = sample.rows
        unit = (z - z.mean(axis=0)) / z.std(axis=0)
        correlation = shrink(unit, self.shrinkage, self.is_composite)["target"]
        check_invertible(correlation)
        precision = np.linalg.inv(correlation)
        targets = self.shock_targets(self.damp(z, precision)[0])
        return targets | {"precision": precision} | signal_targets(sample)

    def process(self, params: Array, targets: Targets, assets: int) -> "RobustProcess":
        return RobustProcess(self, params, targets, assets)

    def damp(self, z: Array, precision: Array) -> tuple[Array, Array, Array]:
        """y, and two terms that its derivative needs: the factor y / z, and Rbar^-1 z."""
        solved = z @ precision
        factor = (self.damping + np.einsum("ti,ti->t", z, solved) / z.shape[1]) ** -0.5
        return z * factor[:, None], factor, solved


class RobustProcess(DCCProcess):
    model: RobustRecursion

    def shocks(self, sample: Sample, states: Array) -> Array:
        return self._damped(sample)[0]

    def adjoint(
        self, d_coefficients: Array, d_shocks: Array, sample: Sample
    ) -> tuple[Array, ResidualGradient]:
        _, factor, solved = self._damped(sample)
        d_norm = factor**3 * np.einsum("ti,ti->t", d_shocks, sample.rows) / self.assets
        return d_coefficients[0], lambda i: factor * d_shocks[:, i] - d_norm * solved[:, i]

    def _damped(self, sample: Sample) -> tuple[Array, Array, Array]:
        """`damp` of the sample. It costs T n^2 and depends on no parameter, so it is cached."""
        precision = self.targets["precision"]
        key = self.model.damping, id(precision)
        # The entry holds `precision` too, so that no other array can come to have its id.
        return sample.cached(key, lambda: (self.model.damp(sample.rows, precision), precision))[0]


@dataclass(frozen=True)
class RobustCascadeRecursion(RobustRecursion):
    @property
    def names(self) -> tuple[str, ...]:
        return (*COMPONENTS, *(["g"] if self.asymmetric else []), *self.signal_coefficients)

    def constraints(self, targets: Targets) -> list[Constraint]:
        return stationarity(self.persistence(targets))

    def search_space(self, targets: Targets, assets: int) -> SearchSpace:
        weights = self.persistence(targets)

        def to_params(point: dict[str, Any]) -> dict[str, Any]:
            # The slow weight, the one most likely to take all that is left, comes last.
            names = sorted(weights, key=lambda name: name == "slow")
            parts = stick_breaking(PERSISTENCE_CAP, [point[name] for name in names])[1:]
            return {name: part / weights[name] for name, part in zip(names, parts, strict=True)}

        start = {"fast": 0.05, "medium": 0.15, "slow": 0.5}
        space = SearchSpace(dict.fromkeys(weights, (0.0, 1.0)), [start], to_params)
        return with_signal_coefficients(space, self.signal_coefficients, targets)

    def process(self, params: Array, targets: Targets, assets: int) -> "RobustCascadeProcess":
        return RobustCascadeProcess(self, params, targets, assets)


class RobustCascadeProcess(RobustProcess):
    def to_coefficients(self, params: Array) -> Array:
        asymmetry = [[_RATES[0] * params[3], 0, 0]] if self.model.asymmetric else []
        return np.column_stack([_RATES * params[:3], DECAYS, *asymmetry])

    def adjoint(
        self, d_coefficients: Array, d_shocks: Array, sample: Sample
    ) -> tuple[Array, ResidualGradient]:
        d_weights = _RATES[:, None] * d_coefficients
        gradient = np.append(d_weights[:, 0], d_weights[0, 2:])
        return gradient, super().adjoint(d_coefficients, d_shocks, sample)[1]

"""A copula's log density as the second stage's objective. Its residuals are normal scores."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mgarch_sim.common.arrays import Array
from mgarch_sim.common.errors import DataError
from mgarch_sim.dynamics.protocol import Likelihood, Targets
from mgarch_sim.dynamics.sample import Sample
from mgarch_sim.engine.copula.kendall import Kendall
from mgarch_sim.engine.copula.shapes import Shape, shapes_of
from mgarch_sim.engine.objective import Objective
from mgarch_sim.margins.collection import Margins
from mgarch_sim.margins.sensitivity import Sensitivity

# In 1 / nu, whose standard error is 0.001 or more.
_TAIL_STEP = 2e-5
_SHAPE_STEP = 1e-5
_FIRST_NUS = (8.0, 20.0, 60.0, 200.0)
_NORMAL = Shape("normal")


class _Stage(NamedTuple):
    """All that depends on nu alone."""

    variables: Sample
    apart: Array
    """Each day's log density, were the variables independent."""
    targets: Targets


@dataclass(eq=False)
class CopulaObjective(Objective):
    """The gradient is exact but for nu, which moves the variables and with them the targets.

    That slope is a central difference of the whole objective, which is smooth in nu.
    """

    def __post_init__(self) -> None:
        self._stages: dict[float, _Stage] = {}

    def sample(self, nu: float) -> Sample:
        return self._stage(nu).variables

    def targets(self, nu: float) -> Targets:
        return self._stage(nu).targets

    def first_nu(self) -> float:
        """Margins with thin tails leave scores that a small nu would turn into millions."""
        largest = np.abs(self.residuals.z).max()
        tame = (nu for nu in _FIRST_NUS if Shape.student(nu).quantile(largest) < 10 * largest)
        return next(tame, _FIRST_NUS[-1])

    def neighbours(self, nu: float) -> tuple[float, ...]:
        return () if math.isinf(nu) else (1 / (1 / nu + _TAIL_STEP), 1 / (1 / nu - _TAIL_STEP))

    def likelihood(self, params: Array, nu: float, gradient: bool = False) -> Likelihood:
        stage, joint = self._stage(nu), super().likelihood(params, nu, gradient)
        joint = joint._replace(daily=joint.daily - stage.apart)
        if not gradient:
            return joint
        d_nu = 0.0
        if sides := self.neighbours(nu):
            first, second = (self.likelihood(params, side).daily for side in sides)
            d_nu = -(first - second).sum() / (2 * _TAIL_STEP * nu**2)

        def d_scores(asset: int) -> Array:
            x, scores = stage.variables.z[:, asset], self.residuals.z[:, asset]
            pull = x * (1 + 1 / nu) / (1 + (x**2 - 2) / nu)
            stretch = np.exp(_NORMAL.log_density(scores) - Shape.student(nu).log_density(x))
            return (joint.d_residuals(asset) + pull) * stretch

        return joint._replace(d_nu=d_nu, d_residuals=d_scores)

    def sensitivities(self, margins: Margins) -> Iterator[tuple[Array, Sensitivity]]:
        """A score moves with its residual, and with the parameters of the margin's law."""
        parts = zip(super().sensitivities(margins), margins.fitted, shapes_of(margins), strict=True)
        for asset, ((rows, own), margin, shape) in enumerate(parts):
            z = margins.std_resid[rows, asset]
            stretch = np.exp(shape.log_density(z) - _NORMAL.log_density(shape.score(z)))
            slopes = own.residual_jacobian * stretch[:, None]
            first = len(margin.params) - len(shape.params)
            free = np.delete(np.arange(len(margin.params)), margin.on_bound)
            for column in np.flatnonzero(free >= first):
                slopes[:, column] += _shape_slope(shape, free[column] - first, z)
            yield rows, Sensitivity(own.influence, slopes)

    def _stage(self, nu: float) -> _Stage:
        if nu not in self._stages:
            own = Shape.student(nu)
            variables = Sample(own.quantile(self.residuals.rows))
            targets = self._find_targets(variables, nu)
            # A gradient takes three.
            if len(self._stages) > 2:
                del self._stages[next(iter(self._stages))]
            self._stages[nu] = _Stage(variables, own.log_density(variables.z).sum(axis=1), targets)
        return self._stages[nu]

    def _find_targets(self, variables: Sample, nu: float) -> Targets:
        if isinstance(self.recursion, Kendall):
            # Ranks do not change with nu.
            return super().targets(nu)
        try:
            return self.recursion.targets(variables)
        except DataError:
            # This raises if the residuals themselves are at fault.
            self.recursion.targets(self.residuals)
            raise DataError(
                f"With nu = {nu:g}, a day that the margins find all but impossible outweighs all "
                'others, so the correlations have no inverse. Use Margin(dist="t"), or a larger nu.'
            ) from None


def _shape_slope(shape: Shape, position: int, z: Array) -> Array:
    """The derivative of each score in one parameter of the law."""
    step = _SHAPE_STEP * max(abs(shape.params[position]), 1.0)
    move = step * np.eye(len(shape.params))[position]
    up, down = (replace(shape, params=tuple(shape.params + side * move)) for side in (1, -1))
    return (up.score(z) - down.score(z)) / (2 * step)

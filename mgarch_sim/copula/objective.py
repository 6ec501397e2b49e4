"""A copula's log density as the second stage's objective. Its residuals are normal scores."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mgarch_sim.common.arrays import Array
from mgarch_sim.common.errors import DataError
from mgarch_sim.common.messages import call
from mgarch_sim.copula.kendall import Kendall
from mgarch_sim.copula.marginals import marginals_of
from mgarch_sim.distributions.normal import Normal
from mgarch_sim.distributions.protocol import Distribution
from mgarch_sim.distributions.student import student_or_normal
from mgarch_sim.dynamics.protocol import Likelihood, Targets
from mgarch_sim.dynamics.sample import Sample
from mgarch_sim.engine.two_stage.objective import Objective
from mgarch_sim.margins.collection import Margins
from mgarch_sim.margins.sensitivity import Sensitivity

# Finite-difference steps. The first is in 1 / nu, whose standard error is 0.001 or more.
_NU_STEP = 2e-5
_SHAPE_STEP = 1e-5
_FIRST_NUS = (8.0, 20.0, 60.0, 200.0)
_NORMAL = Normal()


class _Transformed(NamedTuple):
    """The copula's variables, and what else depends on nu alone."""

    variables: Sample
    independent: Array
    """Each day's log density, were the variables independent."""
    targets: Targets


@dataclass(eq=False)
class CopulaObjective(Objective):
    """The gradient is exact but for nu, which moves the variables and with them the targets.

    That derivative is a central difference of the whole objective, which is smooth in nu.
    """

    def __post_init__(self) -> None:
        self._by_nu: dict[float, _Transformed] = {}

    def sample(self, nu: float) -> Sample:
        return self._transformed(nu).variables

    def targets(self, nu: float) -> Targets:
        return self._transformed(nu).targets

    def first_nu(self) -> float:
        """The smallest starting nu at which extreme normal scores have moderate t quantiles."""
        largest = np.abs(self.residuals.z).max()
        safe = (nu for nu in _FIRST_NUS if student_or_normal(nu).quantile(largest) < 10 * largest)
        return next(safe, _FIRST_NUS[-1])

    def neighbours(self, nu: float) -> tuple[float, ...]:
        return () if math.isinf(nu) else (1 / (1 / nu + _NU_STEP), 1 / (1 / nu - _NU_STEP))

    def likelihood(self, params: Array, nu: float, gradient: bool = False) -> Likelihood:
        transformed, joint = self._transformed(nu), super().likelihood(params, nu, gradient)
        joint = joint._replace(daily=joint.daily - transformed.independent)
        if not gradient:
            return joint
        d_nu = 0.0
        if points := self.neighbours(nu):
            first, second = (self.likelihood(params, point).daily for point in points)
            d_nu = -(first - second).sum() / (2 * _NU_STEP * nu**2)

        def d_scores(asset: int) -> Array:
            x, scores = transformed.variables.z[:, asset], self.residuals.z[:, asset]
            d_marginal = x * (1 + 1 / nu) / (1 + (x**2 - 2) / nu)
            d_transform = np.exp(_NORMAL.log_density(scores) - student_or_normal(nu).log_density(x))
            return (joint.d_residuals(asset) + d_marginal) * d_transform

        return joint._replace(d_nu=d_nu, d_residuals=d_scores)

    def sensitivities(self, margins: Margins) -> Iterator[tuple[Array, Sensitivity]]:
        """A normal score moves with its residual, and with the margin's shape parameters."""
        parts = zip(
            super().sensitivities(margins), margins.fitted, marginals_of(margins), strict=True
        )
        for asset, ((rows, sensitivity), margin, marginal) in enumerate(parts):
            z = margins.std_resid[rows, asset]
            d_transform = np.exp(
                marginal.log_density(z) - _NORMAL.log_density(marginal.normal_score(z))
            )
            jacobian = sensitivity.residual_jacobian * d_transform[:, None]
            first = len(margin.params) - len(marginal.params)
            for position in np.flatnonzero(margin.free_directions[:, first:].any(axis=0)).tolist():
                jacobian[:, first + position] += _shape_derivative(marginal, position, z)
            yield rows, sensitivity._replace(residual_jacobian=jacobian)

    def _transformed(self, nu: float) -> _Transformed:
        if nu not in self._by_nu:
            student = student_or_normal(nu)
            variables = Sample(student.quantile(self.residuals.rows))
            targets = self._find_targets(variables, nu)
            # A gradient needs three values of nu.
            if len(self._by_nu) > 2:
                del self._by_nu[next(iter(self._by_nu))]
            self._by_nu[nu] = _Transformed(
                variables, student.log_density(variables.z).sum(axis=1), targets
            )
        return self._by_nu[nu]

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
                "others, so the correlations have no inverse. Use "
                + call("Margin", dist="t")
                + ", or a larger nu."
            ) from None


def _shape_derivative(marginal: Distribution, position: int, z: Array) -> Array:
    """The derivative of each normal score in one shape parameter."""
    step = _SHAPE_STEP * max(abs(marginal.params[position]), 1.0)
    move = step * np.eye(len(marginal.params))[position]
    up, down = (replace(marginal, params=tuple(marginal.params + sign * move)) for sign in (1, -1))
    return (up.normal_score(z) - down.normal_score(z)) / (2 * step)

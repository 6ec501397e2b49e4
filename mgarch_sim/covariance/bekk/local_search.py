"""A local maximum of the likelihood, by an interior-point method.

Logarithmic barriers keep the model stationary and C's diagonal away from zero, and their weight is
lowered in stages. SciPy's constrained optimizers fail at the kinks of a spectral radius.
"""

import math
from functools import partial
from typing import Self

import numpy as np

from mgarch_sim.common.arrays import Array
from mgarch_sim.covariance.bekk.layout import BekkMatrices, ParameterLayout
from mgarch_sim.covariance.bekk.likelihood import BekkLikelihood
from mgarch_sim.covariance.bekk.stationarity import barrier
from mgarch_sim.dynamics.estimates import NU_RANGE
from mgarch_sim.dynamics.protocol import PERSISTENCE_CAP
from mgarch_sim.estimation.bfgs import maximize_bfgs

_MIN_INVERSE_NU, _INVERSE_NU_RANGE = 1 / NU_RANGE[1], 1 / NU_RANGE[0] - 1 / NU_RANGE[1]
_ON_BOUND = 1e-5


class LocalSearch:
    """BFGS over the parameter vector. Under the t, 1 / nu = a + b sin(angle)^2 stays in range."""

    def __init__(
        self, likelihood: BekkLikelihood, layout: ParameterLayout, start: BekkMatrices, nu: float
    ) -> None:
        self.likelihood, self.layout, self.point = likelihood, layout, layout.vector(start)
        self.size, self.c_diagonal = len(self.point), layout.c_diagonal
        if math.isfinite(nu):
            share = np.clip((1 / nu - _MIN_INVERSE_NU) / _INVERSE_NU_RANGE, 0.02, 0.98)
            self.point = np.append(self.point, math.asin(math.sqrt(share)))
        self.inverse = np.empty((0, 0))
        """BFGS's estimate of the inverse Hessian; empty until the first search."""
        self.converged = False

    def loglikelihood(self) -> float:
        weights = self.layout.weights(self.matrices)
        return self.likelihood.evaluate(weights, self._nu(self.point)[0])[0]

    @property
    def matrices(self) -> BekkMatrices:
        return self.layout.matrices(self.point[: self.size])

    @property
    def nu(self) -> float:
        nu = self._nu(self.point)[0]
        bounds = (bound for bound in NU_RANGE if abs(1 / nu - 1 / bound) < _ON_BOUND)
        return next(bounds, nu)

    def maximize(self, weight: float, tolerance: float, iterations: int = 3000) -> Self:
        """Continue from the current point, with barriers of this `weight`."""
        objective = partial(self._objective, weight)
        with np.errstate(all="ignore"):
            if not self.inverse.size:
                self.inverse = self.inverse_opg(weight)
            self.point, self.converged = maximize_bfgs(
                objective, self.point, self.inverse, tolerance, iterations
            )
        return self

    def _objective(self, weight: float, point: Array) -> tuple[float, Array] | None:
        """The log-likelihood with the barriers, and its gradient; None outside them."""
        matrices, (nu, d_nu_d_angle) = self.layout.matrices(point[: self.size]), self._nu(point)
        weights, c_diagonal = self.layout.weights(matrices), point[self.c_diagonal]
        if (penalty := barrier(weights.terms, self.layout.assets, PERSISTENCE_CAP)) is None:
            return None
        total, d_weights, d_nu = self.likelihood.evaluate(weights, nu)
        d_weights = d_weights._replace(terms=d_weights.terms - weight * penalty[1])
        gradient = np.full(len(point), d_nu * d_nu_d_angle)
        gradient[: self.size] = self.layout.gradient(matrices, d_weights)
        gradient[self.c_diagonal] += 2 * weight / c_diagonal
        value = total + weight * (np.log(c_diagonal**2).sum() - penalty[0])
        return (value, gradient) if np.isfinite(value + gradient.sum()) else None

    def inverse_opg(self, weight: float) -> Array:
        """The inverse of the outer product of the scores (BHHH), to start BFGS from."""
        nu, d_nu_d_angle = self._nu(self.point)
        scores = self.likelihood.scores(self.layout, self.point[: self.size], nu)
        scores[:, self.size :] *= d_nu_d_angle
        information = scores.T @ scores
        information[self.c_diagonal, self.c_diagonal] += (
            2 * weight / self.point[self.c_diagonal] ** 2
        )
        return np.linalg.inv(information + np.diag(1 + 1e-10 * np.diag(information)))

    def _nu(self, point: Array) -> tuple[float, float]:
        """nu, and its derivative in the angle."""
        if len(point) == self.size:
            return math.inf, 0.0
        nu = 1 / (_MIN_INVERSE_NU + _INVERSE_NU_RANGE * np.sin(point[-1]) ** 2)
        return float(nu), -(nu**2) * _INVERSE_NU_RANGE * np.sin(2 * point[-1])

"""One ascent to a local maximum of the likelihood, inside the admissible region.

Barriers keep the model stationary and C's diagonal away from zero, and are lowered in stages.
SciPy's searches do not fit: its BFGS cannot step back from a point that has no value, and its
constrained ones fail at the kinks of a spectral radius.
"""

import math

import numpy as np

from mgarch_sim.common.arrays import Array
from mgarch_sim.covariance.bekk.layout import Layout, Matrices
from mgarch_sim.covariance.bekk.likelihood import Likelihood
from mgarch_sim.covariance.bekk.stationarity import barrier
from mgarch_sim.dynamics.estimates import NU_RANGE
from mgarch_sim.dynamics.protocol import PERSISTENCE_CAP

_LEAST_TAIL, _TAIL_RANGE = 1 / NU_RANGE[1], 1 / NU_RANGE[0] - 1 / NU_RANGE[1]
_ON_EDGE = 1e-5
_SHORTEST_STEP = 1e-12


class Climb:
    """A point is the layout's vector then, under the t, an angle that sweeps nu's range."""

    def __init__(self, likelihood: Likelihood, layout: Layout, start: Matrices, nu: float) -> None:
        self.likelihood, self.layout, self.point = likelihood, layout, layout.vector(start)
        self.size, self.pivots = len(self.point), layout.pivots
        if math.isfinite(nu):
            share = np.clip((1 / nu - _LEAST_TAIL) / _TAIL_RANGE, 0.02, 0.98)
            self.point = np.append(self.point, math.asin(math.sqrt(share)))
        self.inverse: Array | None = None
        """The running estimate of the inverse curvature."""
        self.loglikelihood, self.converged = -math.inf, False

    @property
    def matrices(self) -> Matrices:
        return self.layout.matrices(self.point[: self.size])

    @property
    def nu(self) -> float:
        nu = self._nu(self.point)[0]
        edges = (edge for edge in NU_RANGE if abs(1 / nu - 1 / edge) < _ON_EDGE)
        return next(edges, nu)

    def ascend(self, height: float, tolerance: float, steps: int = 3000) -> "Climb":
        """BFGS, with barriers of this `height`, until the gain in sight is under `tolerance`."""
        with np.errstate(all="ignore"):
            self.converged = self._ascend(height, tolerance, steps)
        return self

    def _ascend(self, height: float, tolerance: float, steps: int) -> bool:
        if (here := self._evaluate(self.point, height)) is None:
            return False
        value, gradient, self.loglikelihood = here
        inverse = self.scores_inverse(height) if self.inverse is None else self.inverse
        self.inverse, calm = inverse, 0
        for _ in range(steps):
            direction = inverse @ gradient
            promise, length = gradient @ direction, 1.0
            calm = calm + 1 if promise < tolerance else 0
            if calm > 3:
                return True
            while True:
                there = self._evaluate(self.point + length * direction, height)
                if there is not None and there[0] >= value + 1e-4 * length * promise:
                    break
                length *= 0.3
                if length < _SHORTEST_STEP or length * promise < 1e-11:
                    return promise < 1e-3
            step, change = length * direction, gradient - there[1]
            self.point = self.point + step
            value, gradient, self.loglikelihood = there
            if (curvature := step @ change) > 0:
                image = inverse @ change
                half = (step * (1 + change @ image / curvature) / 2 - image) / curvature
                inverse += np.outer(step, half) + np.outer(half, step)
        return False

    def _evaluate(self, point: Array, height: float) -> tuple[float, Array, float] | None:
        """The objective, its gradient and the log-likelihood, at an admissible point."""
        matrices, (nu, nu_slope) = self.layout.matrices(point[: self.size]), self._nu(point)
        weights, pivots = self.layout.weights(matrices), point[self.pivots]
        if (wall := barrier(weights.terms, self.layout.assets, PERSISTENCE_CAP)) is None:
            return None
        total, slopes, d_nu = self.likelihood.evaluate(weights, nu)
        slopes = slopes._replace(terms=slopes.terms - height * wall[1])
        gradient = np.append(self.layout.gradient(matrices, slopes), d_nu * nu_slope)[: len(point)]
        gradient[self.pivots] += 2 * height / pivots
        value = total + height * (np.log(pivots**2).sum() - wall[0])
        return (value, gradient, total) if np.isfinite(value + gradient.sum()) else None

    def scores_inverse(self, height: float) -> Array:
        """From the outer product of the scores, which evens out the scales of the parameters."""
        nu, nu_slope = self._nu(self.point)
        scores = self.likelihood.scores(self.layout, self.point[: self.size], nu)
        scores[:, self.size :] *= nu_slope
        information = scores.T @ scores
        information[self.pivots, self.pivots] += 2 * height / self.point[self.pivots] ** 2
        return np.linalg.inv(information + np.diag(1 + 1e-10 * np.diag(information)))

    def _nu(self, point: Array) -> tuple[float, float]:
        """nu, and its slope in the angle."""
        if len(point) == self.size:
            return math.inf, 0.0
        nu = 1 / (_LEAST_TAIL + _TAIL_RANGE * np.sin(point[-1]) ** 2)
        return float(nu), -(nu**2) * _TAIL_RANGE * np.sin(2 * point[-1])

"""The second stage: maximizing a recursion's likelihood by L-BFGS-B with exact gradients."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mgarch_sim.common.arrays import Array
from mgarch_sim.common.errors import DataError
from mgarch_sim.dynamics.estimates import NU_RANGE, Estimate, nu_bounds
from mgarch_sim.dynamics.protocol import CorrelationRecursion, Likelihood, Targets
from mgarch_sim.engine.two_stage.objective import Objective
from mgarch_sim.estimation.constraints import Constraint

# Small samples have several optima, and are cheap enough to search from every start.
_SMALL_SAMPLE = 12_000
# Several optima are also likely when the likelihood differs by less than this between the starts.
_FLAT_LIKELIHOOD = 60
# A search stops once its projected gradient, in standard errors, is below _TOLERANCE. If it stops
# earlier, it still counts as converged below _ACCEPTABLE.
_TOLERANCE, _ACCEPTABLE = 1e-4, 2e-2
_INFEASIBLE = 1e12
_MANY_ITERATIONS, _MAX_RESTARTS = 20, 4


class _Optimum(NamedTuple):
    point: Array
    loglikelihood: float
    converged: bool


def estimate(objective: Objective, dist: str, start: Mapping[str, float] | None = None) -> Estimate:
    """Maximize from the recursion's starting values or, if given, from the parameters `start`."""
    search = _Search(objective, dist)
    best = search.run(start)
    params, nu = search.decode(best.point)
    return Estimate(params, nu, objective.fitted_targets(params, nu), best.converged)


def find_bounds(
    recursion: CorrelationRecursion, params: Array, nu: float, targets: Targets
) -> list[Constraint]:
    """The constraints that are active at the estimates."""
    return recursion.active_constraints(params, targets) + nu_bounds(nu)


class _Search:
    """A point holds the recursion's search coordinates, then 1 / nu under the Student-t."""

    def __init__(self, objective: Objective, dist: str) -> None:
        self.objective, self.dist = objective, dist
        self.recursion, self.sample = objective.recursion, objective.residuals
        self.first_nu = objective.first_nu() if dist == "t" else math.inf
        targets = objective.targets(self.first_nu)
        self.space = self.recursion.search_space(targets, self.sample.assets)
        bounds = dict(self.space.bounds)
        if dist == "t":
            bounds["1 / nu"] = (1 / NU_RANGE[1], 1 / NU_RANGE[0])
        self.coordinates = list(bounds)
        self.lower, self.upper = np.reshape(list(bounds.values()), (-1, 2)).T

    def run(self, start: Mapping[str, float] | None = None) -> _Optimum:
        if not self.coordinates:
            return _Optimum(np.empty(0), 0.0, True)
        if start is not None:
            daily = self._evaluate(point := self._encode(start)).daily
            if np.isfinite(daily.sum()) and (best := self._maximize(point, daily)).converged:
                return best
        ranked = self._ranked_starts()
        best = self._maximize(*ranked[0])
        if self._may_be_local_optimum(best, ranked[0][1].sum() - ranked[-1][1].sum()):
            for point, daily in ranked[1:]:
                other = self._maximize(point, daily)
                # Among equal optima prefer one that converged, and then the first.
                margin = 1e-4 * (best.converged - other.converged + 0.1)
                if other.loglikelihood > best.loglikelihood + margin:
                    best = other
        return best

    def decode(self, point: Array) -> tuple[Array, float]:
        nu = 1 / point[-1] if self.dist == "t" else math.inf
        return self._params(point, nu), nu

    def _encode(self, params: Mapping[str, float]) -> Array:
        """A point near `params`: the change of coordinates inverted by Gauss-Newton steps."""
        nu, wanted = params.get("nu", math.inf), [params[name] for name in self.recursion.names]
        point = self._point(self.space.starts[len(self.space.starts) // 2], nu)
        for _ in range(8):
            step = np.linalg.lstsq(self._jacobian(point, nu).T, wanted - self._params(point, nu))[0]
            point = np.clip(point + step / max(1.0, np.abs(step).max()), self.lower, self.upper)
        return point

    def _ranked_starts(self) -> list[tuple[Array, Array]]:
        """Starting points with their daily log-likelihoods, the best first."""
        starts = list(self.space.starts)
        if simpler := self.recursion.nested():
            inner = _Search(replace(self.objective, recursion=simpler), self.dist)
            starts.append(dict(zip(inner.coordinates, inner.run().point, strict=True)))
        points = [self._point(start, self.first_nu) for start in starts]
        evaluated = [(point, self._evaluate(point).daily) for point in points]
        if not (finite := [pair for pair in evaluated if np.isfinite(pair[1].sum())]):
            raise DataError(
                "The likelihood of the standardized residuals is not finite. Look for nearly "
                "collinear assets or extreme values, and remove them."
            )
        return sorted(finite, key=lambda pair: -pair[1].sum())

    def _may_be_local_optimum(self, optimum: _Optimum, range_of_starts: float) -> bool:
        params, nu = self.decode(optimum.point)
        active = find_bounds(self.recursion, params, nu, self.objective.targets(nu))
        # A composite likelihood is a mean over pairs, so it understates the evidence.
        pairs = self.sample.assets - 1 if self.recursion.is_composite else 1
        return (
            not optimum.converged
            or any(constraint.names != ("nu",) for constraint in active)
            or pairs * range_of_starts < _FLAT_LIKELIHOOD
            or self.sample.z.size < _SMALL_SAMPLE
        )

    def _point(self, start: dict[str, float], nu: float) -> Array:
        start = {"1 / nu": 1 / nu} | start
        return np.clip([start.get(name, 0.0) for name in self.coordinates], self.lower, self.upper)

    def _params(self, point: Array, nu: float) -> Array:
        """The parameters of a point, or of each column of a table of points.

        The objective has `neighbours`, two values around nu for a central difference, only if its
        targets change with nu. The search space is then rebuilt at this nu.
        """
        space = self.space
        if self.objective.neighbours(nu):
            space = self.recursion.search_space(self.objective.targets(nu), self.sample.assets)
        params = space.to_params(dict(zip(self.coordinates, point, strict=True)))
        values = np.empty((len(self.recursion.names), *point.shape[1:]), point.dtype)
        for place, name in enumerate(self.recursion.names):
            values[place] = params[name]
        return values

    def _jacobian(self, point: Array, nu: float) -> Array:
        """Coordinates by parameters. A complex step gives it to machine precision."""
        moved = point[:, None] + 1e-30j * np.eye(len(point))
        return np.ascontiguousarray(self._params(moved, nu).imag.T) * 1e30

    def _evaluate(self, point: Array, gradient: bool = False) -> Likelihood:
        try:
            with np.errstate(all="ignore"):
                return self.objective.likelihood(*self.decode(point), gradient)
        except DataError:
            # The targets at this nu have no inverse.
            return Likelihood(np.full(len(self.sample), -np.inf))

    def _gradient(self, point: Array, likelihood: Likelihood) -> Array:
        nu = 1 / point[-1] if self.dist == "t" else math.inf
        jacobian = self._jacobian(point, nu)
        if sides := self.objective.neighbours(nu):
            first, second = (self._params(point, side) for side in sides)
            jacobian[-1] = (first - second) / (1 / sides[0] - 1 / sides[1])
        gradient = jacobian @ likelihood.gradient
        if self.dist == "t":
            gradient[-1] -= likelihood.d_nu / point[-1] ** 2
        return gradient

    def _scales(self, point: Array, daily: Array) -> Array:
        """Each coordinate's rough standard error, as a power of 2 so that scaling is exact."""
        steps = np.where(point + 1e-6 > self.upper, -1e-6, 1e-6)
        scores = [(self._evaluate(point + move).daily - daily) / 1e-6 for move in np.diag(steps)]
        information = np.nan_to_num(np.sum(np.square(scores), axis=1), posinf=0.0)
        floor = np.minimum(self.upper - self.lower, 1.0) ** -2
        return 2.0 ** np.round(-0.5 * np.log2(np.maximum(information, floor)))

    def _maximize(self, point: Array, daily: Array) -> _Optimum:
        # Commands that only read a saved model need not wait for this import.
        from scipy import optimize

        for _ in range(_MAX_RESTARTS):
            scales = self._scales(point, daily)
            lower, upper = self.lower / scales, self.upper / scales
            found = optimize.minimize(
                self._loss,
                point / scales,
                args=(scales, daily),
                jac=True,
                method="L-BFGS-B",
                bounds=optimize.Bounds(lower, upper),
                options={"gtol": _TOLERANCE, "ftol": 1e-12, "maxiter": 200, "maxcor": 20},
            )
            point = found.x * scales
            projected = np.clip(found.x - found.jac, lower, upper) - found.x
            converged = bool(found.fun < _INFEASIBLE and np.abs(projected).max() < _ACCEPTABLE)
            optimum = _Optimum(point, daily.sum() - found.fun, converged)
            # A long search may have ended in a flat valley, where the first scales no longer hold.
            is_short = found.nit < max(_MANY_ITERATIONS, 2 * len(point))
            if converged and (is_short or found.fun > -1e-10):
                break
            daily = self._evaluate(point).daily
        return optimum

    def _loss(self, scaled: Array, scales: Array, baseline: Array) -> tuple[float, Array]:
        point = scaled * scales
        likelihood = self._evaluate(point, gradient=True)
        # Summing daily differences avoids the rounding error of a large total.
        loss = float((baseline - likelihood.daily).sum())
        if not (math.isfinite(loss) and np.isfinite([*likelihood.gradient, likelihood.d_nu]).all()):
            return _INFEASIBLE, np.zeros(len(point))
        return loss, -self._gradient(point, likelihood) * scales

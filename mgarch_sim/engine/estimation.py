"""The second stage: maximizing a recursion's likelihood with scipy and exact gradients."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import optimize

from mgarch_sim.common.arrays import Array
from mgarch_sim.common.errors import DataError
from mgarch_sim.dynamics.estimates import NU_RANGE, ActiveConstraint, Estimate, nu_bounds
from mgarch_sim.dynamics.protocol import CorrelationRecursion, Likelihood, Targets
from mgarch_sim.engine.objective import Objective

# Small samples have several optima, and are cheap enough to search from every start.
_SMALL_SAMPLE = 12_000
# Several optima are also likely when the likelihood differs by less than this between the starts.
_WEAK_DYNAMICS = 60
# In standard errors of the parameters.
_TOLERANCE, _ACCEPTABLE = 1e-4, 2e-2
_INFEASIBLE = 1e12
_LONG_SEARCH, _MOST_RESTARTS = 20, 4


class _Optimum(NamedTuple):
    point: Array
    value: float
    converged: bool


def estimate(objective: Objective, dist: str) -> Estimate:
    search = _Search(objective, dist)
    best = search.run()
    params, nu = search.decode(best.point)
    return Estimate(params, nu, settle(objective, params, nu), best.converged)


def settle(objective: Objective, params: Array, nu: float) -> Targets:
    """The targets, with those that depend on the parameters frozen at these."""
    targets, sample = objective.targets(nu), objective.sample(nu)
    with np.errstate(all="ignore"):
        process = objective.recursion.process(params, targets, sample.assets)
        return targets | process.fitted_targets(sample, nu)


def find_bounds(
    recursion: CorrelationRecursion, params: Array, nu: float, targets: Targets
) -> list[ActiveConstraint]:
    """The edges of the admissible region on which the estimates lie."""
    values = dict(zip(recursion.names, params, strict=True))
    weights, cap, drivers, ceilings = recursion.constraint(targets)
    bounds = [ActiveConstraint(f"{name} = 0", (name,)) for name in weights if values[name] < 1e-9]
    if drivers and all(abs(values[name]) < 1e-9 for name in drivers):
        message = f"{' = '.join(drivers)} = 0, so correlation does not respond to returns"
        bounds = [ActiveConstraint(message, recursion.names)]
    elif sum(weight * values[name] for name, weight in weights.items()) > cap - 1e-5:
        terms = (
            name if weight == 1 else f"{weight:.3f} {name}" for name, weight in weights.items()
        )
        bounds.append(ActiveConstraint(f"{' + '.join(terms)} = 1", tuple(weights)))
    for names, limit in ceilings:
        if sum(values[name] for name in names) > limit - 1e-9:
            bounds.append(
                ActiveConstraint(f"{' + '.join(names)} = {limit:.6g}, its ceiling", names)
            )
    return bounds + nu_bounds(nu)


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
            bounds["tail"] = (1 / NU_RANGE[1], 1 / NU_RANGE[0])
        self.coordinates = list(bounds)
        self.lower, self.upper = np.reshape(list(bounds.values()), (-1, 2)).T

    def run(self) -> _Optimum:
        if not self.coordinates:
            return _Optimum(np.empty(0), 0.0, True)
        starts = list(self.space.starts)
        if simpler := self.recursion.nested():
            inner = _Search(replace(self.objective, recursion=simpler), self.dist)
            starts.append(dict(zip(inner.coordinates, inner.run().point, strict=True)))
        points = [self._point({"tail": 1 / self.first_nu} | start) for start in starts]
        ranked = [(point, self._evaluate(point).daily) for point in points]
        ranked = [pair for pair in ranked if np.isfinite(pair[1].sum())]
        ranked.sort(key=lambda pair: -pair[1].sum())
        if not ranked:
            raise DataError(
                "The likelihood of the standardized residuals is not finite. Look for nearly "
                "collinear assets or extreme values, and remove them."
            )
        best = self._climb(*ranked[0])
        params, nu = self.decode(best.point)
        bounds = find_bounds(self.recursion, params, nu, self.objective.targets(nu))
        doubtful = not best.converged or any(bound.names != ("nu",) for bound in bounds)
        # A composite objective is a mean over pairs, so it understates the evidence.
        pairs = self.sample.assets - 1 if self.recursion.is_composite else 1
        doubtful |= pairs * (ranked[0][1].sum() - ranked[-1][1].sum()) < _WEAK_DYNAMICS
        if doubtful or self.sample.z.size < _SMALL_SAMPLE:
            for start in ranked[1:]:
                other = self._climb(*start)
                # Rounding must not decide between searches that end together.
                if other.value > best.value + 1e-4 * (best.converged - other.converged + 0.1):
                    best = other
        return best

    def decode(self, point: Array) -> tuple[Array, float]:
        nu = self._nu(point)
        return self._params(point, nu).real, nu

    def _nu(self, point: Array) -> float:
        return 1 / point[-1] if self.dist == "t" else math.inf

    def _point(self, start: dict[str, float]) -> Array:
        return np.clip([start.get(name, 0.0) for name in self.coordinates], self.lower, self.upper)

    def _params(self, point: np.ndarray, nu: float) -> np.ndarray:
        space = self.space
        if self.objective.neighbours(nu):
            space = self.recursion.search_space(self.objective.targets(nu), self.sample.assets)
        params = space.to_params(dict(zip(self.coordinates, point, strict=True)))
        return np.array([params[name] for name in self.recursion.names])

    def _evaluate(self, point: Array, gradient: bool = False) -> Likelihood:
        try:
            with np.errstate(all="ignore"):
                return self.objective.likelihood(*self.decode(point), gradient)
        except DataError:
            # The targets at this nu have no inverse.
            return Likelihood(np.full(len(self.sample), -np.inf))

    def _gradient(self, point: Array, likelihood: Likelihood) -> Array:
        nu, axes = self._nu(point), np.eye(len(point))
        # A complex step differentiates the change of coordinates to machine precision.
        jacobian = [self._params(point + 1e-30j * axis, nu).imag * 1e30 for axis in axes]
        if sides := self.objective.neighbours(nu):
            first, second = (self._params(point, side) for side in sides)
            jacobian[-1] = (first - second) / (1 / sides[0] - 1 / sides[1])
        gradient = np.array(jacobian) @ likelihood.gradient
        if self.dist == "t":
            gradient[-1] -= likelihood.d_nu / point[-1] ** 2
        return gradient

    def _scales(self, point: Array, daily: Array) -> Array:
        """Each coordinate's rough standard error, as a power of 2 so that scaling is exact."""
        steps = np.where(point + 1e-6 > self.upper, -1e-6, 1e-6)
        scores = [(self._evaluate(point + move).daily - daily) / 1e-6 for move in np.diag(steps)]
        information = np.nan_to_num(np.sum(np.square(scores), axis=1), posinf=0.0)
        least = np.minimum(self.upper - self.lower, 1.0) ** -2
        return 2.0 ** np.round(-0.5 * np.log2(np.maximum(information, least)))

    def _climb(self, point: Array, daily: Array) -> _Optimum:
        scales = self._scales(point, daily)
        for _ in range(_MOST_RESTARTS):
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
            remaining = np.clip(found.x - found.jac, lower, upper) - found.x
            converged = bool(found.fun < _INFEASIBLE and np.abs(remaining).max() < _ACCEPTABLE)
            optimum = _Optimum(point, daily.sum() - found.fun, converged)
            # A long search may have ended in a flat valley, where the first scales no longer hold.
            if converged and (found.nit < _LONG_SEARCH or found.fun > -1e-10):
                break
            daily = self._evaluate(point).daily
            scales = self._scales(point, daily)
        return optimum

    def _loss(self, scaled: Array, scales: Array, baseline: Array) -> tuple[float, Array]:
        point = scaled * scales
        likelihood = self._evaluate(point, gradient=True)
        # Summing the differences keeps the digits that a large total would lose.
        loss = float((baseline - likelihood.daily).sum())
        if not (math.isfinite(loss) and np.isfinite([*likelihood.gradient, likelihood.d_nu]).all()):
            return _INFEASIBLE, np.zeros(len(point))
        return loss, -self._gradient(point, likelihood) * scales

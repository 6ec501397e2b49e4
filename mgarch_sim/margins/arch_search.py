"""Fitting the margins that have no kernels, on arch's recursions, densities and constraints.

The search is arch's, SLSQP, but not through arch's `fit`: that swaps the warning filters of the
whole process, which threads cannot do safely, and knows no moving-average terms.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from mgarch_sim.common.arrays import Array
from mgarch_sim.margins.multistart import NEGLIGIBLE_GAIN, MarginOptimum, constant_variance_loss
from mgarch_sim.margins.residuals import (
    MAX_ROOT,
    autoregress,
    is_invertible,
    least_squares,
    moving_average_starts,
)
from mgarch_sim.margins.spec import Margin

_STEP = 2.0**-26
_INADMISSIBLE = 1e10


def find_arch_optimum(
    spec: Margin, y: Array, x: Array, given: Array | None = None
) -> MarginOptimum | None:
    """The fit near the `given` start, or else the best from several.

    None if none is as likely as a constant variance.
    """
    problem = _ArchLikelihood(spec, y, x)
    # With a constant variance, normal errors and no MA terms, the MLE is least squares.
    if len(spec.parameter_names()) == (spec.mean != "zero") + len(spec.mean_lags) + 1:
        return problem.optimum(np.append(problem.coefficients, np.mean(problem.ols**2)), True)
    ceiling = constant_variance_loss(problem.ols) + NEGLIGIBLE_GAIN
    if given is not None and (fit := problem.minimize(given)).success and fit.fun < ceiling:
        return problem.optimum(fit.x, True)
    fits = []
    for start in problem.starts():
        if (fit := problem.minimize(start)).fun < ceiling:
            fits.append(fit)
        # Stop once the two best runs reach the same likelihood.
        top = sorted(fit.fun for fit in fits if fit.success)[:2]
        if len(top) == 2 and top[1] - top[0] < NEGLIGIBLE_GAIN:
            break
    if not fits:
        return None

    def merit(fit: Any) -> float:
        return fit.fun + (not fit.success)

    for mean in moving_average_starts(y, x, spec.ma or 0):
        fits.append(problem.minimize(np.append(mean, min(fits, key=merit).x[len(mean) :])))
    best = min(fits, key=merit)
    return problem.optimum(best.x, bool(best.success))


class _ArchLikelihood:
    def __init__(self, spec: Margin, y: Array, x: Array) -> None:
        self._spec, self._y, self._x = spec, y, x
        model = replace(spec, mean="zero", lags=None, ma=None).build(None)
        self._volatility, self._distribution = model.volatility, model.distribution
        self.coefficients, self.ols = least_squares(y, x)
        self._backcast = self._volatility.backcast(self.ols)
        self._variance_bounds = self._volatility.variance_bounds(self.ols)
        bounds = self._volatility.bounds(self.ols)
        for each in spec.process.search_constraints():
            low, high = bounds[position := spec.process.names.index(each.names[0])]
            bounds[position] = (each.limit, high) if each.sense == ">=" else (low, each.limit)
        mean = [(-np.inf, np.inf)] * (len(x) + (spec.ma or 0))
        if spec.ma == 1:
            mean[-1] = (-MAX_ROOT, MAX_ROOT)
        self._lower, self._upper = np.array(
            [*mean, *bounds, *self._distribution.bounds(self.ols)]
        ).T

    def starts(self) -> Iterator[Array]:
        """arch's own start, and then less and less persistent ones."""
        mean = np.append(self.coefficients, np.zeros(self._spec.ma or 0))
        usual = self._volatility.starting_values(self.ols)
        shape = self._distribution.starting_values(
            self.ols / np.sqrt(self._variance(usual, self.ols))
        )
        names = self._volatility.parameter_names()
        damped = np.array([name.startswith(("alpha", "gamma", "beta")) for name in names])
        for share in (1.0, 0.95, 0.7, 0.3):
            yield np.concatenate([mean, np.where(damped, share * usual, usual), shape])

    def minimize(self, start: Array) -> Any:
        from scipy import optimize

        rows, limits = self._constraints()
        fit = optimize.minimize(
            self._loss,
            start,
            jac=self._gradient,
            method="SLSQP",
            constraints={"type": "ineq", "fun": lambda p: rows @ p - limits, "jac": lambda _: rows},
            options={"maxiter": 500},
        )
        fit.x = np.clip(fit.x, self._lower, self._upper)
        return fit

    def optimum(self, params: Array, converged: bool) -> MarginOptimum:
        mean, vol_params, _ = self._spec.split(params)
        variance = self._variance(vol_params, self._residuals(mean))
        return MarginOptimum(params, float(self._backcast), converged, np.sqrt(variance.min()))

    def _constraints(self) -> tuple[Array, Array]:
        """rows @ params >= limits. With `bounds=`, scipy would warn when rounding crosses one."""
        axes = np.eye(len(self._lower))
        _, volatility_axes, shape_axes = self._spec.split(axes)
        rows, limits = [axes, -axes], [self._lower, -self._upper]
        for part, own_axes in (
            (self._volatility, volatility_axes),
            (self._distribution, shape_axes),
        ):
            own_rows, own_limits = part.constraints()
            if len(own_limits):
                rows.append(own_rows @ own_axes)
                limits.append(own_limits)
        finite = np.isfinite(np.concatenate(limits))
        return np.vstack(rows)[finite], np.concatenate(limits)[finite]

    def _residuals(self, mean: Array) -> Array:
        return autoregress(self._y - mean[: len(self._x)] @ self._x, -mean[len(self._x) :])

    def _variance(self, vol_params: Array, residuals: Array) -> Array:
        return self._volatility.compute_variance(
            vol_params, residuals, np.zeros(len(residuals)), self._backcast, self._variance_bounds
        )

    def _loss(self, params: Array) -> float:
        mean, vol_params, shape = self._spec.split(np.clip(params, self._lower, self._upper))
        if not np.isfinite(params).all() or not is_invertible(mean[None, len(self._x) :])[0]:
            return _INADMISSIBLE
        residuals = self._residuals(mean)
        loss = -self._distribution.loglikelihood(
            shape, residuals, self._variance(vol_params, residuals)
        )
        return loss if np.isfinite(loss) else _INADMISSIBLE

    def _gradient(self, params: Array) -> Array:
        params = np.clip(params, self._lower, self._upper)
        steps = np.where(params + _STEP > self._upper, -_STEP, _STEP)
        moved = [self._loss(params + step) for step in np.diag(steps)]
        return (np.array(moved) - self._loss(params)) / steps

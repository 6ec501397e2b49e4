"""One asset's margin at fixed parameters, and what it makes of returns."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mgarch_sim.common.arrays import Array
from mgarch_sim.estimation.constraints import Constraint, free_directions
from mgarch_sim.margins.compiled import laws, likelihood
from mgarch_sim.margins.compiled.egarch import LOG_VARIANCE_LIMIT
from mgarch_sim.margins.compiled.means import residuals_of
from mgarch_sim.margins.constraints import edges_reached
from mgarch_sim.margins.spec import Margin


class Filtered(NamedTuple):
    """Residuals of the days after the hold-back, and the volatility of those and of the next."""

    residuals: Array
    volatility: Array

    @property
    def standardized(self) -> Array:
        return self.residuals / self.volatility[:-1]


@dataclass(frozen=True, eq=False)
class FittedMargin:
    """`params` and `backcast` are arch's, for the returns divided by `scale`.

    The mean's exogenous columns are divided by `exogenous_scales`. The margin was fitted to its
    asset's first `estimated` returns, and rails act after the first `unrailed`. Zero, for either,
    stands for all the returns of the first `Margins` that it joins.
    """

    spec: Margin
    scale: float
    params: Array
    backcast: float
    converged: bool
    exogenous_scales: tuple[float, ...] = ()
    estimated: int = 0
    unrailed: int = 0

    @property
    def shape(self) -> Array:
        """The parameters of the law `spec.dist`, which has mean 0 and variance 1."""
        return self.spec.split(self.params)[2]

    @property
    def has_cusp(self) -> bool:
        """Whether |e| enters at a power under 1, so that its slope is infinite at zero."""
        return self.spec.power_at(self.spec.split(self.params)[1]) < 1

    def filter(
        self, returns: Array, params: Array | None = None, exogenous: Array | None = None
    ) -> Filtered:
        """Run the recursion, without rails, over gapless returns. The outputs are in their units.

        `exogenous` has a row for each return, and is already divided by `exogenous_scales`.
        """
        params = self.params if params is None else params
        constant, lags, slopes, ma = self.spec.mean_terms(params)
        residuals = returns[len(lags) :] - constant * self.scale
        if len(lags):
            residuals -= np.convolve(returns[:-1], lags, mode="valid")
        if len(slopes):
            residuals -= self.scale * (np.asarray(exogenous)[len(lags) :] @ slopes)
        if len(ma):
            residuals = residuals_of(ma, residuals, np.empty((0, len(residuals))))
        volatility = self._volatility(self.spec.split(params)[1], residuals / self.scale)
        return Filtered(residuals, volatility * self.scale)

    def _volatility(self, vol_params: Array, residuals: Array) -> Array:
        if likelihood.is_compiled(self.spec):
            return likelihood.volatility_path(self.spec, vol_params, residuals, self.backcast)
        padded = np.append(residuals, 0.0)
        variance = np.zeros(len(padded))
        # arch's own bounds depend on the whole sample, which would let an update alter the past.
        bounds = np.tile(np.exp([-LOG_VARIANCE_LIMIT, LOG_VARIANCE_LIMIT]), (len(padded), 1))
        self.spec.build(None).volatility.compute_variance(
            vol_params, padded, variance, self.backcast, bounds
        )
        return np.sqrt(variance)

    def log_density(self, filtered: Filtered, params: Array | None = None) -> Array:
        """Each day's log density under the margin's own distribution."""
        volatility = filtered.volatility[:-1]
        if self.spec.dist == "normal":
            return -0.5 * (math.log(2 * math.pi) + filtered.standardized**2) - np.log(volatility)
        shape = self.spec.split(self.params if params is None else params)[2]
        return laws.log_density(self.spec.dist, shape, filtered.standardized) - np.log(volatility)

    on_bound = ()

    @cached_property
    def free_directions(self) -> Array:
        """A row for each direction in which the active constraints let the parameters move."""
        names = [str(position) for position in range(len(self.params))]
        active = []
        for edge in edges_reached(self.spec, self.params):
            weights = zip(names[-len(edge.weights) :], edge.weights, strict=True)
            active.append(Constraint(dict(weights), ">=", edge.limit))
        return free_directions(names, active)

    def rescaled(self, scale: float) -> "FittedMargin":
        """The same model, with the parameters that suit the returns divided by `scale`."""
        ratio, backcast = self.scale / scale, self.backcast
        if self.spec.vol == "egarch":
            backcast += 2 * math.log(ratio)
        else:
            backcast *= ratio**self.spec.power
        params = self._convert(self.params, ratio, 1.0)
        return replace(self, scale=scale, params=params, backcast=backcast)

    def in_return_units(self) -> tuple[Array, float]:
        """The parameters and backcast that arch would need for unscaled returns and regressors."""
        params = self._convert(self.params, self.scale, np.array(self.exogenous_scales))
        return params, self.rescaled(1.0).backcast

    def covariance_in_return_units(self, covariance: Array) -> Array:
        """From the covariance of `params` to that of `in_return_units`."""
        free, fixed = np.eye(len(self.params)), np.isnan(np.diag(covariance))
        scales = np.array(self.exogenous_scales)
        # A complex step differentiates the change of units to machine precision.
        moved = [self._convert(self.params + 1e-30j * axis, self.scale, scales) for axis in free]
        jacobian = np.reshape(np.imag(moved), free.shape) * 1e30
        converted = jacobian.T @ np.nan_to_num(covariance) @ jacobian
        converted[fixed] = converted[:, fixed] = np.nan
        return converted

    def _convert(self, params: Array, ratio: float, exogenous_scales: Array | float) -> Array:
        spec, params = self.spec, params.copy()
        mean, vol_params, _ = spec.split(params)
        if spec.mean != "zero":
            mean[0] *= ratio
        last = len(mean) - (spec.ma or 0)
        mean[last - len(self.exogenous_scales) : last] *= ratio / exogenous_scales
        if spec.vol == "egarch":
            vol_params[0] += (
                2 * math.log(ratio) * (1 - vol_params[len(vol_params) - spec.q :].sum())
            )
        else:
            vol_params[0] *= ratio ** spec.power_at(vol_params)
        return params

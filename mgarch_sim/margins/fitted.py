"""One asset's margin at fixed parameters: filtering returns, and the same in arch's terms."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import OptimizeResult

from mgarch_sim.common.arrays import Array
from mgarch_sim.margins import egarch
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
    """`params` and `backcast` are arch's, for the returns divided by `scale`."""

    spec: Margin
    scale: float
    params: Array
    backcast: float
    converged: bool

    def filter(self, returns: Array, params: Array | None = None) -> Filtered:
        """Run the recursion over gapless returns. Both outputs are in the units of `returns`."""
        params = self.params if params is None else params
        constant, lags = self.spec.autoregression(params)
        residuals = returns[len(lags) :] - constant * self.scale
        if len(lags):
            residuals -= np.convolve(returns[:-1], lags, mode="valid")
        vol_params = self.spec.split(params)[1]
        if self.spec.is_egarch111:
            first = vol_params[0] + vol_params[3] * self.backcast
            volatility = egarch.volatility_path(vol_params, residuals / self.scale, first, False)
        else:
            padded = np.append(residuals / self.scale, 0.0)
            variance = np.zeros(len(padded))
            self.spec.build(None).volatility.compute_variance(
                vol_params, padded, variance, self.backcast, variance_bounds(len(padded))
            )
            volatility = np.sqrt(variance)
        return Filtered(residuals, volatility * self.scale)

    def log_density(self, filtered: Filtered, params: Array | None = None) -> Array:
        """Each day's log density under the margin's own distribution."""
        volatility = filtered.volatility[:-1]
        if self.spec.dist == "normal":
            return -0.5 * (math.log(2 * math.pi) + filtered.standardized**2) - np.log(volatility)
        shape = self.spec.split(self.params if params is None else params)[2]
        distribution = self.spec.build(None).distribution
        return distribution.loglikelihood(shape, filtered.residuals, volatility**2, individual=True)

    @cached_property
    def on_bound(self) -> list[int]:
        """Positions of the parameters that lie on a bound or on one of arch's constraints."""
        _, vol_params, shape = self.spec.split(self.params)
        pinned = np.zeros(len(self.params), dtype=bool)
        _, vol_pinned, shape_pinned = self.spec.split(pinned)
        if self.spec.is_egarch111:
            vol_pinned[1] = abs(vol_params[1]) < 1e-7
            vol_pinned[3] = not 1e-7 < vol_params[3] < egarch.UPPER[-1] - 1e-7
        else:
            vol_pinned[:] = _pinned(self.spec.build(None).volatility, vol_params)
        if len(shape):
            shape_pinned[:] = _pinned(self.spec.build(None).distribution, shape)
        return np.flatnonzero(pinned).tolist()

    def in_return_units(self) -> tuple[Array, float]:
        """The parameters and backcast that arch would need for the unscaled returns."""
        params = self.params.copy()
        mean, vol_params, _ = self.spec.split(params)
        mean[:1] *= self.scale
        if self.spec.vol == "egarch":
            shift = 2 * math.log(self.scale)
            vol_params[0] += shift * (1 - vol_params[len(vol_params) - self.spec.q :].sum())
            return params, self.backcast + shift
        estimates_power = self.spec.vol in ("aparch", "fiaparch")
        vol_params[0] *= self.scale ** (vol_params[-1] if estimates_power else self.spec.power)
        return params, self.backcast * self.scale**self.spec.power

    def to_arch(self, returns: pd.Series) -> Any:
        """The arch result for gapless `returns`, in their units and with the fitted backcast."""
        from arch.univariate.base import ARCHModelResult

        params, backcast = self.in_return_units()
        fixed = self.spec.build(returns).fix(params)
        # `fix` takes a new backcast from the sample, which would let an update alter the past.
        fixed.model._backcast = backcast
        filtered = self.filter(returns.to_numpy())
        lead = np.full(self.spec.hold_back, np.nan)
        total = np.var(returns.to_numpy()[len(lead) :])
        message = "Converged" if self.converged else "The search did not converge"
        return ARCHModelResult(
            params,
            None,
            float(1 - np.mean(filtered.residuals**2) / total) if len(lead) else 0.0,
            np.concatenate([lead, filtered.residuals]),
            np.concatenate([lead, filtered.volatility[:-1]]),
            "robust",
            returns,
            list(fixed.params.index),
            float(self.log_density(filtered).sum()),
            True,
            OptimizeResult(status=int(not self.converged), success=self.converged, message=message),
            len(lead),
            len(returns),
            fixed.model,
        )


def variance_bounds(days: int) -> Array:
    """Bounds for arch's recursions that, unlike its own, do not depend on the sample."""
    return np.tile(np.exp([-egarch.LOG_VARIANCE_LIMIT, egarch.LOG_VARIANCE_LIMIT]), (days, 1))


def _pinned(component: Any, params: Array) -> np.ndarray:
    rows, limits = component.constraints()
    if not len(limits):
        return np.zeros(len(params), dtype=bool)
    return (rows[rows @ params - limits < 1e-7] != 0).any(axis=0)

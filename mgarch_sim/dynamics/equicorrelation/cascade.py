"""An equicorrelation from exponential averages of u and v at three decays, with a leverage effect.

Here u = (sum z)^2 / n, v = z'z - u, and n phi = log((1 + (n-1) rho) / (1 - rho)), the log ratio.
With w = 1 / (z'z + 2n), which bounds the effect of an outlier, and for each decay d:

    U[t] = d U[t-1] + (1 - d) w u,    V[t] likewise,    F[t] = 0.9 F[t-1] - 0.1 sqrt(w) sum(z)
    n phi[t] = level + sum over d of weight(d) (log(U / V) - log(U[1] / V[1])) + leverage (F - F[1])

Signals add delta' x[t-1] to n phi.

The state is n phi, the three U, the three V, and F. The "inputs" are what U, V and F average.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mgarch_sim.common.arrays import Array, IntArray, kernel
from mgarch_sim.common.equicorrelation import to_log_ratio
from mgarch_sim.dynamics.correlations import Correlations, Equicorrelations, from_log_ratio
from mgarch_sim.dynamics.equicorrelation.process import (
    Adjoint,
    EquicorrelationProcess,
    EquicorrelationRecursion,
)
from mgarch_sim.dynamics.protocol import (
    CorrelationRecursion,
    SearchSpace,
    Targets,
    centre_signals,
    signal_targets,
    stationarity,
    stick_breaking,
    with_signal_coefficients,
)
from mgarch_sim.dynamics.sample import Sample
from mgarch_sim.estimation.constraints import Constraint

# The weights of the three exponential averages, and their decay rates.
COMPONENTS = ("fast", "medium", "slow")
DECAYS = (0.9, 0.98, 0.996)
_LEVERAGE_DECAY = 0.9
_U, _V, _F = 1, 4, 7
_NO_CORRECTION = (1.0, 1.0, 0.0)
_CORRECTION_DRAWS = 1_000_000


@dataclass(frozen=True)
class CascadeDECORecursion(EquicorrelationRecursion):
    anchored: bool = False
    """Whether simulations are bias-corrected: see `CascadeDECOProcess.fitted_targets`."""
    signals: tuple[str, ...] = ()

    level_name = "level"
    caveat = ", which makes that of a level less than half its true size"

    @property
    def names(self) -> tuple[str, ...]:
        return ("level", *COMPONENTS, "leverage", *self.signal_coefficients)

    def nested(self) -> CorrelationRecursion | None:
        return replace(self, signals=()) if self.signals else None

    def targets(self, sample: Sample) -> Targets:
        centre = float(to_log_ratio(sample.mean_correlation, sample.assets))
        means = _mean_inputs(np.full(len(sample), centre), *sample.sums, sample.assets)
        return {"centre": centre, "means": np.array(means)} | signal_targets(sample)

    def simulation_targets(
        self, params: Mapping[str, float], correlation: Correlations, draws: Callable[..., Sample]
    ) -> Targets:
        assets = correlation.assets
        rho = from_log_ratio(np.array([params["level"]]), assets)
        return self.targets(draws(Equicorrelations(rho, assets)))

    def constraints(self, targets: Targets) -> list[Constraint]:
        # With weights that sum to more than 1, simulated correlations diverge to a boundary.
        return stationarity(dict.fromkeys(COMPONENTS, 1.0), 1.0)

    def search_space(self, targets: Targets, assets: int) -> SearchSpace:
        def to_params(point: dict[str, Any]) -> dict[str, Any]:
            weights = stick_breaking(1.0, [point[name] for name in COMPONENTS])[1:]
            level = targets["centre"] + point["level"]
            return point | dict(zip(COMPONENTS, weights, strict=True)) | {"level": level}

        bounds = dict.fromkeys(self.names, (-20.0, 20.0)) | dict.fromkeys(COMPONENTS, (0.0, 1.0))
        space = SearchSpace(bounds, [{"fast": 0.25, "medium": 0.3, "slow": 0.4}], to_params)
        return with_signal_coefficients(space, self.signal_coefficients, targets)

    def process(self, params: Array, targets: Targets, assets: int) -> "CascadeDECOProcess":
        return CascadeDECOProcess(self, params, targets, assets)


class CascadeDECOProcess(EquicorrelationProcess):
    def __init__(
        self, model: CascadeDECORecursion, params: Array, targets: Targets, assets: int
    ) -> None:
        self.model, self.targets, self.assets = model, targets, assets
        self.correction = np.array(targets.get("anchor", _NO_CORRECTION))
        mean_u, mean_v, mean_f = targets["means"]
        self.weights, self.delta = np.array(params[1:5]), params[5:]
        self.first_terms = np.append(np.full(3, math.log(mean_u / mean_v)), mean_f)
        self.intercept = float(params[0] - self.weights @ self.first_terms)
        self.start = np.repeat([params[0], mean_u, mean_v, mean_f], [1, 3, 3, 1])

    def advance(self, before: Array, after: Array, sample: Sample, simulated: bool = False) -> None:
        correction = self.correction if simulated else np.array(_NO_CORRECTION)
        intercepts = np.full(len(sample), self.intercept)
        if len(self.delta) and sample.signals is not None:
            intercepts += centre_signals(sample.signals, self.targets) @ self.delta
        _advance(before, after, intercepts, self.weights, correction, *sample.sums, self.assets)

    def fitted_targets(self, sample: Sample, nu: float) -> Targets:
        """The bias correction of simulated inputs: factors for U and V, and a shift for F.

        Real residuals are not exactly equicorrelated or elliptical, so their inputs' means differ
        from those that the model implies. Uncorrected, simulations drift by that difference.
        """
        if not self.model.anchored:
            return {}
        log_ratio = self.path(sample, self.start)[:-1, 0]
        actual = _mean_inputs(log_ratio, *sample.sums, self.assets)
        repeats = 1 + _CORRECTION_DRAWS // len(sample)
        log_ratio, count = np.tile(log_ratio, repeats), np.tile(sample.sums.observed, repeats)
        rho, rng = from_log_ratio(log_ratio, self.assets), np.random.default_rng(0)
        mixing = 1.0 if math.isinf(nu) else (nu - 2) / rng.chisquare(nu, len(count))
        scaled_sum = np.sqrt(mixing * (1 + (count - 1) * rho)) * rng.standard_normal(len(count))
        dispersion = mixing * (1 - rho) * rng.chisquare(np.maximum(count - 1, 1))
        implied = _mean_inputs(log_ratio, scaled_sum, dispersion, count, self.assets)
        return {"anchor": np.array([actual[0] / implied[0], actual[1] / implied[1], actual[2]])}

    def adjoint(self, states: Array, sample: Sample, d_log_ratio: Array) -> Adjoint:
        inputs = self.weights, *sample.sums, self.assets
        total, d_scaled_sum, d_dispersion = _adjoint(states, d_log_ratio, *inputs)
        days = states[:-1]
        terms = np.column_stack([np.log(days[:, _U:_V] / days[:, _V:_F]), days[:, _F]])
        d_params = np.append(total.sum(), total @ (terms - self.first_terms))
        if len(self.delta) and sample.signals is not None:
            d_delta = total[1:] @ centre_signals(sample.signals[:-1], self.targets)
            d_params = np.append(d_params, d_delta)
        return d_params, d_scaled_sum, d_dispersion


@kernel
def _scale_up(log_ratio: float, observed: int, assets: int) -> tuple[float, float]:
    """Factors that rescale sqrt(u) and v of the observed assets to full-panel expectations."""
    if observed == assets:
        return 1.0, 1.0
    ratio = assets / (observed + (assets - observed) * math.exp(-log_ratio))
    return math.sqrt(ratio), (assets - 1) / (observed - 1)


@kernel
def _inputs(root_u: float, v: float, assets: int) -> tuple[float, float, float]:
    w = 1 / (root_u * root_u + v + 2 * assets)
    return w * root_u * root_u, w * v, -root_u * math.sqrt(w * assets)


@kernel
def _mean_inputs(
    log_ratio: Array, scaled_sum: Array, dispersion: Array, observed: IntArray, assets: int
) -> tuple[float, float, float]:
    total_u = total_v = total_f = days = 0.0
    for t in range(len(observed)):
        if observed[t] > 1:
            u_scale, v_scale = _scale_up(log_ratio[t], observed[t], assets)
            u, v, f = _inputs(u_scale * scaled_sum[t], v_scale * dispersion[t], assets)
            total_u, total_v, total_f, days = total_u + u, total_v + v, total_f + f, days + 1
    return total_u / days, total_v / days, total_f / days


@kernel
def _advance(
    before: Array,
    after: Array,
    intercepts: Array,
    weights: Array,
    correction: Array,
    scaled_sum: Array,
    dispersion: Array,
    observed: IntArray,
    assets: int,
) -> None:
    for t in range(len(observed)):
        for entry in range(_U, _F + 1):
            after[t, entry] = before[t, entry]
        if observed[t] > 1:
            u_scale, v_scale = _scale_up(before[t, 0], observed[t], assets)
            u, v, f = _inputs(u_scale * scaled_sum[t], v_scale * dispersion[t], assets)
            u, v, f = u * correction[0], v * correction[1], f + correction[2]
            after[t, _F] = _LEVERAGE_DECAY * before[t, _F] + (1 - _LEVERAGE_DECAY) * f
            for k in range(3):
                after[t, _U + k] = DECAYS[k] * before[t, _U + k] + (1 - DECAYS[k]) * u
                after[t, _V + k] = DECAYS[k] * before[t, _V + k] + (1 - DECAYS[k]) * v
        log_ratio = intercepts[t] + weights[3] * after[t, _F]
        for k in range(3):
            log_ratio += weights[k] * math.log(after[t, _U + k] / after[t, _V + k])
        after[t, 0] = log_ratio


@kernel
def _adjoint(
    states: Array,
    direct: Array,
    weights: Array,
    scaled_sum: Array,
    dispersion: Array,
    observed: IntArray,
    assets: int,
) -> tuple[Array, Array, Array]:
    """Total derivatives with respect to each day's n phi, scaled sum and dispersion."""
    days = len(direct)
    total, d_scaled_sum, d_dispersion = np.empty(days), np.zeros(days), np.zeros(days)
    d_state = np.zeros(_F + 1)
    for t in range(days - 1, -1, -1):
        total[t] = direct[t]
        if observed[t] > 1:
            d_u, d_v, d_f = 0.0, 0.0, (1 - _LEVERAGE_DECAY) * d_state[_F]
            d_state[_F] *= _LEVERAGE_DECAY
            for k in range(3):
                d_u += (1 - DECAYS[k]) * d_state[_U + k]
                d_v += (1 - DECAYS[k]) * d_state[_V + k]
                d_state[_U + k] *= DECAYS[k]
                d_state[_V + k] *= DECAYS[k]
            u_scale, v_scale = _scale_up(states[t, 0], observed[t], assets)
            root_u = u_scale * scaled_sum[t]
            u, v, f = _inputs(root_u, v_scale * dispersion[t], assets)
            w = 1 / (root_u * root_u + v_scale * dispersion[t] + 2 * assets)
            through_w = w * (d_u * u + d_v * v + 0.5 * d_f * f)
            d_root = 2 * root_u * (d_u * w - through_w) - d_f * math.sqrt(w * assets)
            d_scaled_sum[t], d_dispersion[t] = u_scale * d_root, v_scale * (d_v * w - through_w)
            total[t] += 0.5 * d_root * root_u * (1 - observed[t] * u_scale * u_scale / assets)
        d_state[_F] += total[t] * weights[3]
        for k in range(3):
            d_state[_U + k] += total[t] * weights[k] / states[t, _U + k]
            d_state[_V + k] -= total[t] * weights[k] / states[t, _V + k]
    return total, d_scaled_sum, d_dispersion

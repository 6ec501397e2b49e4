"""Eq. 15 and 16 of Archakov, "A Robust Similarity Estimator", with the extensions he names.

    phi[t] = alpha + beta phi[t-1] + kappa s[t-1],    s = log(u / v) / n

Here u = (sum z)^2 / n, v = z'z - u, and n phi = log((1 + (n-1) rho) / (1 - rho)), the log ratio.
s is the day's similarity measure. Eq. 15 is eq. 16 at n = 2. The code works in n phi and n s. The
state holds the last q values of n phi, newest first, then the last p of n s.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mgarch_sim.common.arrays import Array, IntArray, kernel
from mgarch_sim.common.equicorrelation import log_ratio_bias, to_log_ratio
from mgarch_sim.common.errors import DataError
from mgarch_sim.common.messages import call
from mgarch_sim.dynamics.correlations import LOG_RATIO_LIMIT, Correlations, from_log_ratio
from mgarch_sim.dynamics.equicorrelation.innovation import partial_sum_distributions, quantiles
from mgarch_sim.dynamics.equicorrelation.process import (
    Adjoint,
    EquicorrelationProcess,
    EquicorrelationRecursion,
)
from mgarch_sim.dynamics.protocol import (
    MAX_DECAY_COORDINATE,
    PERSISTENCE_CAP,
    CorrelationRecursion,
    SearchSpace,
    Targets,
    centre_signals,
    decay_rate,
    no_dynamics,
    signal_targets,
    stationarity,
    stick_breaking,
)
from mgarch_sim.dynamics.sample import Sample
from mgarch_sim.estimation.constraints import Constraint

_MEASURE_LIMIT = 30.0
# Keys of saved files: the sample mean of n s, and the upper bound on -log(1 - beta).
_MEAN_MEASURE, _MAX_BETA_COORDINATE = "mean_signal", "longest_memory"
# u or v is numerically zero below this share of u + v.
_ZERO_SHARE = 1e-28
# Standard errors take the derivative of log u as 1 / (u + this / T), and likewise for v. Errors in
# the margins move u by about that much, and one u near 0 would otherwise outweigh all other days.
_DERIVATIVE_FLOOR = 4.0


@dataclass(frozen=True)
class SimilarityRecursion(EquicorrelationRecursion):
    p: int = 1
    q: int = 1
    targeting: bool = False
    signals: tuple[str, ...] = ()
    pair_only: bool = False

    level_name = "alpha"

    @property
    def betas(self) -> list[str]:
        return ["beta", *(f"beta[{lag}]" for lag in range(2, self.q + 1))]

    @property
    def kappas(self) -> list[str]:
        return ["kappa", *(f"kappa[{lag}]" for lag in range(2, self.p + 1))]

    @property
    def names(self) -> tuple[str, ...]:
        return (
            *([] if self.targeting else ["alpha"]),
            *self.betas,
            *self.kappas,
            *self.signal_coefficients,
        )

    def check_shape(self, days: int, assets: int) -> None:
        if self.pair_only and assets != 2:
            raise DataError(
                f"SimilarityDCC takes exactly 2 assets; got {assets}. Select two columns, or use "
                + call("SimilarityDECO")
                + ", which takes any number."
            )

    def nested(self) -> CorrelationRecursion | None:
        base = replace(self, p=1, q=1, signals=())
        return None if base == self else base

    def count_targets(self, assets: int) -> int:
        return int(self.targeting)

    def group_scales(self, share: float) -> Array:
        """A signal moves every group's log ratio by n delta, as it does the plain model's."""
        return np.array(
            [1 / share if name in self.signal_coefficients else 1.0 for name in self.names]
        )

    def targets(self, sample: Sample) -> Targets:
        start = float(to_log_ratio(sample.mean_correlation, sample.assets))
        innovations = _innovations(np.full(len(sample), start), sample)
        mean_measure = start - log_ratio_bias(sample.assets) + innovations.mean()
        targets: Targets = {"start": start, _MEAN_MEASURE: float(mean_measure)}
        # beta is at most 1 - 1 / T. Otherwise alpha would fit a straight trend to
        # noise, and forecasts would follow it to a correlation of 1.
        targets[_MAX_BETA_COORDINATE] = min(math.log(len(sample)), MAX_DECAY_COORDINATE)
        return targets | signal_targets(sample)

    def simulation_targets(
        self, params: Mapping[str, float], correlation: Correlations, draws: Callable[..., Sample]
    ) -> Targets:
        assets, bias = correlation.assets, log_ratio_bias(correlation.assets)
        start = to_log_ratio(correlation.mean()[0], assets)
        if not self.targeting:
            beta, kappa = (sum(params[name] for name in lags) for lags in (self.betas, self.kappas))
            start = (assets * params["alpha"] - kappa * bias) / (1 - beta - kappa)
        return {"start": start, _MEAN_MEASURE: start - bias}

    def constraints(self, targets: Targets) -> list[Constraint]:
        static = [] if self.signals else [no_dynamics(self.kappas, self.names)]
        return stationarity(dict.fromkeys(self.betas + self.kappas, 1.0)) + static

    def search_limits(self, targets: Targets) -> list[Constraint]:
        ceiling = decay_rate(targets[_MAX_BETA_COORDINATE])
        label = f"{' + '.join(self.betas)} = {ceiling:.6g}, its ceiling"
        return [Constraint(dict.fromkeys(self.betas, 1.0), "<=", ceiling, label=label)]

    def search_space(self, targets: Targets, assets: int) -> SearchSpace:
        def to_params(point: dict[str, Any]) -> dict[str, Any]:
            beta = decay_rate(point["beta"])
            kappa = point["kappa"] * (PERSISTENCE_CAP - beta)
            params: dict[str, Any] = {}
            for total, names in ((beta, self.betas), (kappa, self.kappas)):
                parts = stick_breaking(total, [point[name] for name in names[1:]])
                params.update(zip(names, parts, strict=True))
            for name, scale in zip(
                self.signal_coefficients, targets.get("signal_scales", ()), strict=False
            ):
                params[name] = point[name] * (1 - beta) / (assets * scale)
            # Search over the mean of the filtered path, which does not change with persistence.
            level = targets["start"] + point.get("alpha", 0.0)
            params["alpha"] = ((1 - beta) * level - kappa * targets[_MEAN_MEASURE]) / assets
            return params

        bounds = dict.fromkeys(self.names, (0.0, 1.0))
        bounds |= {
            name: (-20.0, 20.0) for name in ("alpha", *self.signal_coefficients) if name in bounds
        }
        bounds["beta"] = (0.0, targets[_MAX_BETA_COORDINATE])
        grid = ((0.3, 0.03), (1.5, 0.1), (2.5, 0.3), (3.3, 0.55), (4.2, 0.7), (5.5, 0.85))
        return SearchSpace(bounds, [{"beta": b, "kappa": k} for b, k in grid], to_params)

    def process(self, params: Array, targets: Targets, assets: int) -> "SimilarityProcess":
        return SimilarityProcess(self, params, targets, assets)


class SimilarityProcess(EquicorrelationProcess):
    def __init__(
        self, model: SimilarityRecursion, params: Array, targets: Targets, assets: int
    ) -> None:
        self.model, self.targets, self.assets = model, targets, assets
        dynamics = np.array(params[0 if model.targeting else 1 :])
        self.beta, self.kappa = dynamics[: model.q], dynamics[model.q : model.q + model.p]
        self.delta = dynamics[model.q + model.p :]
        self.intercept = assets * params[0]
        if model.targeting:
            self.intercept = (1 - self.beta.sum()) * targets["start"]
            self.intercept -= self.kappa.sum() * targets[_MEAN_MEASURE]
        self.start = np.repeat([targets["start"], targets[_MEAN_MEASURE]], [model.q, model.p])
        # Real panels are not equicorrelated, so the fitted innovations have a nonzero mean.
        # Forecasts that ignored it would be biased by that mean times 1 / (1 - beta - kappa).
        self.mean_innovation = targets.get("mean_innovation", 0.0)

    def advance(self, before: Array, after: Array, sample: Sample, simulated: bool = False) -> None:
        intercepts = np.full(len(sample), self.intercept)
        if len(self.delta) and sample.signals is not None:
            intercepts += self.assets * centre_signals(sample.signals, self.targets) @ self.delta
        unbiased, informative = _unbiased_measures(sample)
        measures = unbiased + (simulated * self.mean_innovation - log_ratio_bias(self.assets))
        observed = informative * sample.sums.observed
        _advance(before, after, intercepts, self.beta, self.kappa, measures, observed, self.assets)

    def adjoint(self, states: Array, sample: Sample, d_log_ratio: Array) -> Adjoint:
        q, days = self.model.q, len(sample)
        scaled_sum, dispersion, observed = sample.sums
        informative = _unbiased_measures(sample)[1]
        # With assets absent, the measure depends on the day's own n phi: see `_advance`.
        ratio = observed * np.exp(np.clip(states[:-1, 0], -LOG_RATIO_LIMIT, LOG_RATIO_LIMIT))
        feedback = 1 - informative * ratio / (ratio + (self.assets - observed))
        total, d_measure = np.zeros(days + len(self.start)), np.zeros(days)
        _adjoint(d_log_ratio, feedback, self.beta, self.kappa, total, d_measure)
        d_next = total[1 : days + 1]
        d_intercept = d_next.sum()
        d_beta, d_kappa = d_next @ states[:-1, :q], d_next @ states[1:, q:]
        if self.model.targeting:
            d_beta -= d_intercept * self.targets["start"]
            d_kappa -= d_intercept * self.targets[_MEAN_MEASURE]
        parts = [d_beta, d_kappa]
        if not self.model.targeting:
            parts.insert(0, np.array([self.assets * d_intercept]))
        if len(self.delta) and sample.signals is not None:
            parts.append(self.assets * d_next @ centre_signals(sample.signals, self.targets))
        d_measure *= informative
        floor = _DERIVATIVE_FLOOR / days
        d_scaled_sum = d_measure * 2 * scaled_sum / (scaled_sum**2 + floor)
        return np.concatenate(parts), d_scaled_sum, -d_measure / (dispersion + floor)

    def fitted_targets(self, sample: Sample, nu: float) -> Targets:
        log_ratio = self.path(sample, self.start)[:-1, 0]
        return {"mean_innovation": float(_innovations(log_ratio, sample).mean())}

    def exact_forecast(self, state: Array, horizon: int, level: float, active: int) -> Array:
        """n phi is an ARMA process, so h steps ahead it is a weighted sum of the innovations."""
        drift = self.mean_innovation - log_ratio_bias(self.assets)
        means = self._expected_path(state, horizon, self.intercept, drift)
        impulse = np.zeros(len(state))
        impulse[0], impulse[self.model.q] = self.kappa[0], 1.0
        responses = np.append(0.0, self._expected_path(impulse, horizon - 1, 0.0, 0.0))
        errors, tails = (
            partial_sum_distributions(responses, active),
            np.array([1 - level, 1 + level]) / 2,
        )
        rows = []
        for mean, (points, masses) in zip(means, errors, strict=True):
            rho = from_log_ratio(mean + points, self.assets)
            band = from_log_ratio(mean + quantiles(points, masses, tails), self.assets)
            rows.append([rho @ masses, *band])
        return np.array(rows)

    def remarks(self, sample: Sample) -> list[str]:
        ties = int(np.sum((sample.sums.observed > 1) & ~_unbiased_measures(sample)[1]))
        return [f"Days with tied residuals, given their expected signal: {ties}."] if ties else []

    def _expected_path(self, state: Array, steps: int, intercept: float, drift: float) -> Array:
        states = np.tile(state, (steps + 1, 1))
        intercepts, drifts = np.full(steps, intercept), np.full(steps, drift)
        none_observed = np.zeros(steps, np.intp)
        arguments = (intercepts, self.beta, self.kappa, drifts, none_observed, self.assets)
        _advance(states[:-1], states[1:], *arguments)
        return states[:-1, 0]


def _unbiased_measures(sample: Sample) -> tuple[Array, Array]:
    """Each day's bias-corrected log(u / v), or 0 if undefined; and a mask of the defined days."""

    def compute() -> tuple[Array, Array]:
        scaled_sum, v, observed = sample.sums
        u = scaled_sum**2
        informative = (observed > 1) & (np.minimum(u, v) > _ZERO_SHARE * (u + v))
        measures = np.log(np.divide(u, v, out=np.ones(len(u)), where=informative))
        bias = log_ratio_bias(np.arange(sample.assets + 1))[observed]
        return np.clip(measures, -_MEASURE_LIMIT, _MEASURE_LIMIT) + informative * bias, informative

    return sample.cached("similarity measures", compute)


def _innovations(log_ratio: Array, sample: Sample) -> Array:
    unbiased, informative = _unbiased_measures(sample)
    rho = from_log_ratio(log_ratio, sample.assets)
    return unbiased - informative * to_log_ratio(rho, sample.sums.observed)


# These kernels compile on a first run. Allocating arrays in them would double the compile time.
@kernel
def _advance(
    before: Array,
    after: Array,
    intercepts: Array,
    beta: Array,
    kappa: Array,
    measures: Array,
    observed: IntArray,
    assets: int,
) -> None:
    q, p = len(beta), len(kappa)
    for t in range(len(intercepts)):
        now, measure = before[t, 0], measures[t]
        # With m of n assets, add the log ratio of all n and subtract that of the m.
        if observed[t] == 0:
            measure += now
        elif observed[t] < assets:
            excess = math.expm1(now if now < 700.0 else 700.0)
            measure += now - math.log1p(observed[t] * excess / assets)
        following = intercepts[t] + beta[0] * now + kappa[0] * measure
        for lag in range(1, q):
            following += beta[lag] * before[t, lag]
            after[t, lag] = before[t, lag - 1]
        for lag in range(1, p):
            following += kappa[lag] * before[t, q + lag - 1]
            after[t, q + lag] = before[t, q + lag - 1]
        after[t, 0], after[t, q] = following, measure


@kernel
def _adjoint(
    direct: Array, feedback: Array, beta: Array, kappa: Array, total: Array, d_measure: Array
) -> None:
    """Fill the total derivatives with respect to each day's n phi and n s. Both start at 0."""
    for t in range(len(direct) - 1, -1, -1):
        for lag in range(len(kappa)):
            d_measure[t] += kappa[lag] * total[t + 1 + lag]
        total[t] = direct[t] + feedback[t] * d_measure[t]
        for lag in range(len(beta)):
            total[t] += beta[lag] * total[t + 1 + lag]

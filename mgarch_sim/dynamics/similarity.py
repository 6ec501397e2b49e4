"""Eq. 15 and 16 of Archakov, "A Robust Similarity Estimator", with the extensions he names.

    phi[t] = alpha + beta phi[t-1] + kappa s[t-1],    s = log(u / v) / n

Eq. 15 is eq. 16 at n = 2. The code works in n phi and n s. The state holds the last values of
n phi, newest first, then the last signals.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mgarch_sim.common.arrays import Array, IntArray, kernel
from mgarch_sim.common.equicorrelation import log_ratio_bias, to_log_ratio
from mgarch_sim.common.errors import DataError
from mgarch_sim.dynamics.correlations import LOG_RATIO_LIMIT, Correlations, from_log_ratio
from mgarch_sim.dynamics.index import Adjoint, IndexProcess
from mgarch_sim.dynamics.innovation import cumulative_laws, quantiles
from mgarch_sim.dynamics.protocol import (
    LONGEST_MEMORY,
    PERSISTENCE_CAP,
    Constraint,
    CorrelationRecursion,
    SearchSpace,
    Targets,
    decay_from,
    share_out,
)
from mgarch_sim.dynamics.sample import Sample

_SIGNAL_LIMIT = 30.0
_TIE = 1e-28
# Margins move sqrt(u) and sqrt(v) by about 2 / sqrt(T). Closer to zero than that, the slope of
# the log says nothing about such a move, and one near-tie would swamp the standard errors.
_RESOLUTION = 4.0


@dataclass(frozen=True)
class Similarity(CorrelationRecursion):
    p: int = 1
    q: int = 1
    targeting: bool = False
    signals: tuple[str, ...] = ()
    pair_only: bool = False

    takes_gaps = True

    @property
    def betas(self) -> list[str]:
        return ["beta", *(f"beta[{lag}]" for lag in range(2, self.q + 1))]

    @property
    def kappas(self) -> list[str]:
        return ["kappa", *(f"kappa[{lag}]" for lag in range(2, self.p + 1))]

    @property
    def deltas(self) -> list[str]:
        return [f"delta[{name}]" for name in self.signals]

    @property
    def names(self) -> tuple[str, ...]:
        return (*([] if self.targeting else ["alpha"]), *self.betas, *self.kappas, *self.deltas)

    @property
    def signal_names(self) -> tuple[str, ...]:
        return self.signals

    def check_shape(self, days: int, assets: int) -> None:
        if self.pair_only and assets != 2:
            raise DataError(
                f"SimilarityDCC takes exactly 2 assets; got {assets}. Select two columns, or use "
                "SimilarityDECO, which takes any number."
            )

    def nested(self) -> CorrelationRecursion | None:
        base = replace(self, p=1, q=1, signals=())
        return None if base == self else base

    def count_targets(self, assets: int) -> int:
        return int(self.targeting)

    def targets(self, sample: Sample) -> Targets:
        start = float(to_log_ratio(sample.mean_correlation, sample.assets))
        innovations = _innovations(np.full(len(sample), start), sample)
        mean_signal = start - log_ratio_bias(sample.assets) + innovations.mean()
        targets: Targets = {"start": start, "mean_signal": float(mean_signal)}
        # With a memory longer than the sample, alpha would fit a straight trend to noise, and
        # forecasts would follow it to a correlation of 1.
        targets["longest_memory"] = min(math.log(len(sample)), LONGEST_MEMORY)
        if self.signals:
            targets["signal_means"] = np.nanmean(sample.signals, axis=0)  # type: ignore[arg-type]
            targets["signal_scales"] = np.nanstd(sample.signals, axis=0)  # type: ignore[arg-type]
        return targets

    def simulation_targets(
        self, params: Mapping[str, float], correlation: Correlations, draws: Callable[..., Sample]
    ) -> Targets:
        assets, bias = correlation.assets, log_ratio_bias(correlation.assets)
        start = to_log_ratio(correlation.mean()[0], assets)
        if not self.targeting:
            beta, kappa = (sum(map(params.__getitem__, part)) for part in (self.betas, self.kappas))
            start = (assets * params["alpha"] - kappa * bias) / (1 - beta - kappa)
        return {"start": start, "mean_signal": start - bias}

    def constraint(self, targets: Targets) -> Constraint:
        weights = dict.fromkeys(self.betas + self.kappas, 1.0)
        ceiling = (tuple(self.betas), decay_from(targets.get("longest_memory", math.inf)))
        return Constraint(weights, PERSISTENCE_CAP, (*self.kappas, *self.deltas), (ceiling,))

    def search_space(self, targets: Targets, assets: int) -> SearchSpace:
        def to_params(point: dict[str, Any]) -> dict[str, Any]:
            beta = decay_from(point["beta"])
            kappa = point["kappa"] * (PERSISTENCE_CAP - beta)
            params: dict[str, Any] = {}
            for total, names in ((beta, self.betas), (kappa, self.kappas)):
                parts = share_out(total, [point[name] for name in names[1:]])
                params.update(zip(names, parts, strict=True))
            for name, scale in zip(self.deltas, targets.get("signal_scales", ()), strict=False):
                params[name] = point[name] * (1 - beta) / (assets * scale)
            # Search over the mean of the filtered path, which stays put as persistence varies.
            level = targets["start"] + point.get("alpha", 0.0)
            params["alpha"] = ((1 - beta) * level - kappa * targets["mean_signal"]) / assets
            return params

        bounds = dict.fromkeys(self.names, (0.0, 1.0))
        bounds |= {name: (-20.0, 20.0) for name in ("alpha", *self.deltas) if name in bounds}
        bounds["beta"] = (0.0, targets["longest_memory"])
        grid = ((0.3, 0.03), (1.5, 0.1), (2.5, 0.3), (3.3, 0.55), (4.2, 0.7), (5.5, 0.85))
        return SearchSpace(bounds, [{"beta": b, "kappa": k} for b, k in grid], to_params)

    def process(self, params: Array, targets: Targets, assets: int) -> "SimilarityProcess":
        return SimilarityProcess(self, params, targets, assets)


class SimilarityProcess(IndexProcess):
    def __init__(self, model: Similarity, params: Array, targets: Targets, assets: int) -> None:
        self.model, self.targets, self.assets = model, targets, assets
        dynamics = np.array(params[0 if model.targeting else 1 :])
        self.beta, self.kappa = dynamics[: model.q], dynamics[model.q : model.q + model.p]
        self.delta = dynamics[model.q + model.p :]
        self.intercept = assets * params[0]
        if model.targeting:
            self.intercept = (1 - self.beta.sum()) * targets["start"]
            self.intercept -= self.kappa.sum() * targets["mean_signal"]
        self.start = np.repeat([targets["start"], targets["mean_signal"]], [model.q, model.p])
        # Real panels are not equicorrelated, so fitted innovations do not average zero. Left
        # out of forecasts, that mean would be magnified by 1 / (1 - beta - kappa).
        self.shift = targets.get("mean_innovation", 0.0)

    def advance(self, before: Array, after: Array, sample: Sample, simulated: bool = False) -> None:
        intercepts = np.full(len(sample), self.intercept)
        if len(self.delta) and sample.signals is not None:
            intercepts += self.assets * self._centred_signals(sample) @ self.delta
        evidence, informative = _evidence(sample)
        evidence += simulated * self.shift - log_ratio_bias(self.assets)
        seen = np.where(informative, sample.sums.seen, 0)
        _advance(before, after, intercepts, self.beta, self.kappa, evidence, seen, self.assets)

    def reverse(self, states: Array, sample: Sample, d_log_ratio: Array) -> Adjoint:
        q = self.model.q
        common, spread, seen = sample.sums
        informative = _evidence(sample)[1]
        feedback = 1 - informative * _seen_log_ratio_slope(states[:-1, 0], seen, self.assets)
        d_next, d_signal = _reverse(d_log_ratio, feedback, self.beta, self.kappa)
        d_intercept = d_next.sum()
        d_beta, d_kappa = d_next @ states[:-1, :q], d_next @ states[1:, q:]
        if self.model.targeting:
            d_beta -= d_intercept * self.targets["start"]
            d_kappa -= d_intercept * self.targets["mean_signal"]
        parts = [d_beta, d_kappa]
        if not self.model.targeting:
            parts.insert(0, np.array([self.assets * d_intercept]))
        if len(self.delta):
            parts.append(self.assets * d_next @ self._centred_signals(sample))
        d_signal *= informative
        floor = _RESOLUTION / len(sample)
        d_common = d_signal * 2 * common / (common**2 + floor)
        return Adjoint(np.concatenate(parts), d_common, -d_signal / (spread + floor))

    def fitted_targets(self, sample: Sample, nu: float) -> Targets:
        log_ratio = self.path(sample, self.start)[:-1, 0]
        return {"mean_innovation": float(_innovations(log_ratio, sample).mean())}

    def exact_forecast(self, state: Array, horizon: int, level: float, active: int) -> Array:
        """n phi is an ARMA process in the innovations, so h steps on it is a weighted sum."""
        drift = self.shift - log_ratio_bias(self.assets)
        centres = self._mean_path(state, horizon, self.intercept, drift)
        impulse = np.zeros(len(state))
        impulse[0], impulse[self.model.q] = self.kappa[0], 1.0
        weights = np.append(0.0, self._mean_path(impulse, horizon - 1, 0.0, 0.0))
        tails = np.array([1 - level, 1 + level]) / 2
        rows = []
        for centre, (points, masses) in zip(centres, cumulative_laws(weights, active), strict=True):
            rho = from_log_ratio(centre + points, self.assets)
            band = from_log_ratio(centre + quantiles(points, masses, tails), self.assets)
            rows.append([rho @ masses, *band])
        return np.array(rows)

    def remarks(self, sample: Sample) -> list[str]:
        ties = int(np.sum((sample.sums.seen > 1) & ~_evidence(sample)[1]))
        return [f"Days with tied residuals, given their expected signal: {ties}."] if ties else []

    def _mean_path(self, state: Array, steps: int, intercept: float, drift: float) -> Array:
        states = np.tile(state, (steps + 1, 1))
        intercepts, drifts = np.full(steps, intercept), np.full(steps, drift)
        nothing_seen = np.zeros(steps, np.intp)
        arguments = (intercepts, self.beta, self.kappa, drifts, nothing_seen, self.assets)
        _advance(states[:-1], states[1:], *arguments)
        return states[:-1, 0]

    def _centred_signals(self, sample: Sample) -> Array:
        return np.nan_to_num(sample.signals - self.targets["signal_means"])


def _evidence(sample: Sample) -> tuple[Array, np.ndarray]:
    """Each day's unbiased log(u / v), 0 on a day without one, and which days have one."""
    common, spread, seen = sample.sums
    u = common**2
    informative = (seen > 1) & (np.minimum(u, spread) > _TIE * (u + spread))
    ratio = np.divide(u, spread, out=np.ones(len(u)), where=informative)
    bias = log_ratio_bias(np.arange(sample.assets + 1))[seen]
    return np.clip(np.log(ratio), -_SIGNAL_LIMIT, _SIGNAL_LIMIT) + informative * bias, informative


def _innovations(log_ratio: Array, sample: Sample) -> Array:
    evidence, informative = _evidence(sample)
    rho = from_log_ratio(log_ratio, sample.assets)
    return evidence - informative * to_log_ratio(rho, sample.sums.seen)


def _seen_log_ratio_slope(log_ratio: Array, seen: IntArray, assets: int) -> Array:
    """How the log ratio of the assets seen moves with that of all assets."""
    weighted = seen * np.exp(np.clip(log_ratio, -LOG_RATIO_LIMIT, LOG_RATIO_LIMIT))
    return weighted / (weighted + (assets - seen))


@kernel
def _advance(
    before: Array,
    after: Array,
    intercepts: Array,
    beta: Array,
    kappa: Array,
    evidence: Array,
    seen: IntArray,
    assets: int,
) -> None:
    q, p = len(beta), len(kappa)
    for t in range(len(intercepts)):
        now, signal = before[t, 0], evidence[t]
        # The signal is n phi plus the innovation of the assets seen. With all seen, phi cancels.
        if seen[t] == 0:
            signal += now
        elif seen[t] < assets:
            signal += now - math.log1p(seen[t] * math.expm1(min(now, 700.0)) / assets)
        following = intercepts[t] + beta[0] * now + kappa[0] * signal
        for lag in range(1, q):
            following += beta[lag] * before[t, lag]
            after[t, lag] = before[t, lag - 1]
        for lag in range(1, p):
            following += kappa[lag] * before[t, q + lag - 1]
            after[t, q + lag] = before[t, q + lag - 1]
        after[t, 0], after[t, q] = following, signal


@kernel
def _reverse(direct: Array, feedback: Array, beta: Array, kappa: Array) -> tuple[Array, Array]:
    """Total derivatives with respect to the next day's n phi, and to each day's signal."""
    days = len(direct)
    total, d_signal = np.zeros(days + len(beta) + len(kappa)), np.zeros(days)
    for t in range(days - 1, -1, -1):
        for lag in range(len(kappa)):
            d_signal[t] += kappa[lag] * total[t + 1 + lag]
        total[t] = direct[t] + feedback[t] * d_signal[t]
        for lag in range(len(beta)):
            total[t] += beta[lag] * total[t + 1 + lag]
    return total[1 : days + 1], d_signal

"""An equicorrelation that smooths u and v at three fixed speeds, and rises after falls.

With w = 1 / (z'z + 2n), and for each decay d:

    U[t] = d U[t-1] + (1 - d) w u,    V[t] likewise,    F[t] = 0.9 F[t-1] - 0.1 sqrt(w) sum(z)
    n phi[t] = level + sum over d of weight(d) (log(U / V) - log(U[1] / V[1])) + leverage (F - F[1])

The state is n phi, the three U, the three V, and F.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mgarch_sim.common.arrays import Array, IntArray, kernel
from mgarch_sim.common.equicorrelation import to_log_ratio
from mgarch_sim.dynamics.correlations import Correlations, Equicorrelations, from_log_ratio
from mgarch_sim.dynamics.index import Adjoint, IndexProcess
from mgarch_sim.dynamics.protocol import (
    Constraint,
    CorrelationRecursion,
    SearchSpace,
    Targets,
    share_out,
)
from mgarch_sim.dynamics.sample import Sample

SPEEDS = ("fast", "medium", "slow")
DECAYS = (0.9, 0.98, 0.996)
_FALL_DECAY = 0.9
_U, _V, _F = 1, 4, 7
_NO_ANCHOR = (1.0, 1.0, 0.0)
_ANCHOR_DRAWS = 1_000_000


@dataclass(frozen=True)
class Cascade(CorrelationRecursion):
    anchored: bool = False

    takes_gaps = True

    @property
    def names(self) -> tuple[str, ...]:
        return ("level", *SPEEDS, "leverage")

    def targets(self, sample: Sample) -> Targets:
        centre = float(to_log_ratio(sample.mean_correlation, sample.assets))
        means = _mean_inputs(np.full(len(sample), centre), *sample.sums, sample.assets)
        return {"centre": centre, "means": np.array(means)}

    def simulation_targets(
        self, params: Mapping[str, float], correlation: Correlations, draws: Callable[..., Sample]
    ) -> Targets:
        assets = correlation.assets
        rho = from_log_ratio(np.array([params["level"]]), assets)
        return self.targets(draws(Equicorrelations(rho, assets)))

    def constraint(self, targets: Targets) -> Constraint:
        # With weights that sum to more than 1, simulated correlations run off to a boundary.
        return Constraint(dict.fromkeys(SPEEDS, 1.0), 1.0)

    def search_space(self, targets: Targets, assets: int) -> SearchSpace:
        def to_params(point: dict[str, Any]) -> dict[str, Any]:
            weights = share_out(1.0, [point[speed] for speed in SPEEDS])[1:]
            level = targets["centre"] + point["level"]
            return point | dict(zip(SPEEDS, weights, strict=True)) | {"level": level}

        bounds = dict.fromkeys(self.names, (-20.0, 20.0)) | dict.fromkeys(SPEEDS, (0.0, 1.0))
        return SearchSpace(bounds, [{"fast": 0.25, "medium": 0.3, "slow": 0.4}], to_params)

    def process(self, params: Array, targets: Targets, assets: int) -> "CascadeProcess":
        return CascadeProcess(self, params, targets, assets)


class CascadeProcess(IndexProcess):
    def __init__(self, model: Cascade, params: Array, targets: Targets, assets: int) -> None:
        self.model, self.assets = model, assets
        self.anchor = np.array(targets.get("anchor", _NO_ANCHOR))
        mean_u, mean_v, mean_fall = targets["means"]
        self.slopes = np.array(params[1:])
        self.origin = np.append(np.full(3, math.log(mean_u / mean_v)), mean_fall)
        self.intercept = float(params[0] - self.slopes @ self.origin)
        self.start = np.repeat([params[0], mean_u, mean_v, mean_fall], [1, 3, 3, 1])

    def advance(self, before: Array, after: Array, sample: Sample, simulated: bool = False) -> None:
        anchor = self.anchor if simulated else np.array(_NO_ANCHOR)
        _advance(before, after, self.intercept, self.slopes, anchor, *sample.sums, self.assets)

    def fitted_targets(self, sample: Sample, nu: float) -> Targets:
        """Factors for U's and V's inputs, and a shift for F's, that simulations apply.

        Real residuals are not exactly equicorrelated or elliptical, so along the fitted path the
        inputs average other than the model expects, and simulations would drift by the gap.
        """
        if not self.model.anchored:
            return {}
        log_ratio = self.path(sample, self.start)[:-1, 0]
        found = _mean_inputs(log_ratio, *sample.sums, self.assets)
        repeats = 1 + _ANCHOR_DRAWS // len(sample)
        log_ratio, seen = np.tile(log_ratio, repeats), np.tile(sample.sums.seen, repeats)
        rho, rng = from_log_ratio(log_ratio, self.assets), np.random.default_rng(0)
        mixing = 1.0 if math.isinf(nu) else (nu - 2) / rng.chisquare(nu, len(seen))
        common = np.sqrt(mixing * (1 + (seen - 1) * rho)) * rng.standard_normal(len(seen))
        spread = mixing * (1 - rho) * rng.chisquare(np.maximum(seen - 1, 1))
        expected = _mean_inputs(log_ratio, common, spread, seen, self.assets)
        return {"anchor": np.array([found[0] / expected[0], found[1] / expected[1], found[2]])}

    def reverse(self, states: Array, sample: Sample, d_log_ratio: Array) -> Adjoint:
        total, d_common, d_spread = _reverse(
            states, d_log_ratio, self.slopes, *sample.sums, self.assets
        )
        days = states[:-1]
        series = np.column_stack([np.log(days[:, _U:_V] / days[:, _V:_F]), days[:, _F]])
        return Adjoint(np.append(total.sum(), total @ (series - self.origin)), d_common, d_spread)


@kernel
def _widening(log_ratio: float, seen: int, assets: int) -> tuple[float, float]:
    """Factors that scale sqrt(u) and v of the assets seen up to the whole panel."""
    if seen == assets:
        return 1.0, 1.0
    ratio = assets / (seen + (assets - seen) * math.exp(-log_ratio))
    return math.sqrt(ratio), (assets - 1) / (seen - 1)


@kernel
def _inputs(common: float, spread: float, assets: int) -> tuple[float, float, float]:
    """What U, V and F smooth."""
    weight = 1 / (common * common + spread + 2 * assets)
    return weight * common * common, weight * spread, -common * math.sqrt(weight * assets)


@kernel
def _mean_inputs(
    log_ratio: Array, common: Array, spread: Array, seen: IntArray, assets: int
) -> tuple[float, float, float]:
    total_u = total_v = total_fall = days = 0.0
    for t in range(len(seen)):
        if seen[t] > 1:
            up, out = _widening(log_ratio[t], seen[t], assets)
            u, v, fall = _inputs(up * common[t], out * spread[t], assets)
            total_u, total_v, total_fall = total_u + u, total_v + v, total_fall + fall
            days += 1
    return total_u / days, total_v / days, total_fall / days


@kernel
def _advance(
    before: Array,
    after: Array,
    intercept: float,
    slopes: Array,
    anchor: Array,
    common: Array,
    spread: Array,
    seen: IntArray,
    assets: int,
) -> None:
    for t in range(len(seen)):
        if seen[t] < 2:
            for entry in range(_F + 1):
                after[t, entry] = before[t, entry]
            continue
        up, out = _widening(before[t, 0], seen[t], assets)
        u, v, fall = _inputs(up * common[t], out * spread[t], assets)
        u, v, fall = u * anchor[0], v * anchor[1], fall + anchor[2]
        after[t, _F] = _FALL_DECAY * before[t, _F] + (1 - _FALL_DECAY) * fall
        log_ratio = intercept + slopes[3] * after[t, _F]
        for k in range(3):
            after[t, _U + k] = DECAYS[k] * before[t, _U + k] + (1 - DECAYS[k]) * u
            after[t, _V + k] = DECAYS[k] * before[t, _V + k] + (1 - DECAYS[k]) * v
            log_ratio += slopes[k] * math.log(after[t, _U + k] / after[t, _V + k])
        after[t, 0] = log_ratio


@kernel
def _reverse(
    states: Array,
    direct: Array,
    slopes: Array,
    common: Array,
    spread: Array,
    seen: IntArray,
    assets: int,
) -> tuple[Array, Array, Array]:
    """Total derivatives with respect to each day's n phi, and those for its two sums."""
    days = len(direct)
    total, d_common, d_spread = np.empty(days), np.zeros(days), np.zeros(days)
    carried = np.zeros(_F + 1)
    for t in range(days - 1, -1, -1):
        total[t] = direct[t]
        if seen[t] > 1:
            d_u, d_v, d_fall = 0.0, 0.0, (1 - _FALL_DECAY) * carried[_F]
            carried[_F] *= _FALL_DECAY
            for k in range(3):
                d_u += (1 - DECAYS[k]) * carried[_U + k]
                d_v += (1 - DECAYS[k]) * carried[_V + k]
                carried[_U + k] *= DECAYS[k]
                carried[_V + k] *= DECAYS[k]
            up, out = _widening(states[t, 0], seen[t], assets)
            root = up * common[t]
            u, v, fall = _inputs(root, out * spread[t], assets)
            weight = 1 / (root * root + out * spread[t] + 2 * assets)
            through_weight = weight * (d_u * u + d_v * v + 0.5 * d_fall * fall)
            d_root = 2 * root * (d_u * weight - through_weight)
            d_root -= d_fall * math.sqrt(weight * assets)
            d_common[t], d_spread[t] = up * d_root, out * (d_v * weight - through_weight)
            total[t] += 0.5 * d_root * root * (1 - seen[t] * up * up / assets)
        carried[_F] += total[t] * slopes[3]
        for k in range(3):
            carried[_U + k] += total[t] * slopes[k] / states[t, _U + k]
            carried[_V + k] -= total[t] * slopes[k] / states[t, _V + k]
    return total, d_common, d_spread

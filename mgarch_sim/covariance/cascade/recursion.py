"""The cascade as a one-stage model."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mgarch_sim.common.arrays import Array
from mgarch_sim.common.description import Description
from mgarch_sim.common.errors import format_date, format_names
from mgarch_sim.common.progress import Progress
from mgarch_sim.covariance.cascade import subsets
from mgarch_sim.covariance.cascade.estimation import Optimum, fit, from_point, optimum_at, to_point
from mgarch_sim.covariance.cascade.filtering import FilteredDays
from mgarch_sim.covariance.cascade.forecasts import next_day, point_forecasts, shock_totals
from mgarch_sim.covariance.cascade.parameters import CONSTRAINTS, NAMES
from mgarch_sim.covariance.cascade.stale import largest_volatility_break
from mgarch_sim.covariance.cascade.state import CascadeState, first_state, start_values
from mgarch_sim.covariance.protocol import (
    CovarianceProcess,
    CovarianceRecursion,
    Covariances,
    FilterOutput,
)
from mgarch_sim.dynamics.correlations import DenseCorrelations
from mgarch_sim.dynamics.estimates import Estimate, nu_bounds
from mgarch_sim.dynamics.protocol import Targets
from mgarch_sim.estimation.constraints import Constraint, active_constraints, free_directions
from mgarch_sim.estimation.sandwich import Sandwich, sandwich

# Saved keys: the means of the absolute residual, the market shock and the idiosyncratic shock.
_SHOCK_MEANS = ("mean_size", "mean_market", "mean_rest")
_MAX_ASSETS_FOR_MARKET = 30
# The ratio of mean absolute returns in adjacent windows that draws a warning. In 600 real series
# that cover 2008 or March 2020, it stays under 7.5.
_LARGEST_BREAK = 9


@dataclass(frozen=True, eq=False)
class _CascadeEstimate(Estimate):
    optimum: Optimum
    """The search's last evaluation, which the standard errors would otherwise repeat."""


@dataclass(frozen=True)
class CascadeRecursion(CovarianceRecursion):
    dist: str
    has_mean: bool = False
    target: str = "market"

    allows_missing = True
    sample_means = _SHOCK_MEANS

    def names(self, assets: int) -> tuple[str, ...]:
        return (*NAMES, "nu") if self.dist == "t" else NAMES

    def constraints(self, assets: int) -> list[Constraint]:
        return list(CONSTRAINTS)

    def check_params(self, params: Array, targets: Targets) -> None:
        for constraint in CONSTRAINTS:
            slack, limit = constraint.slack(_by_name(params)), constraint.limit
            # A sum may be slightly over, to admit estimates that were printed to a few digits.
            if slack < (-2e-4 if len(constraint.names) > 1 else 0):
                side, sign = ("most", -1) if constraint.sense == "<=" else ("least", 1)
                total, value = " + ".join(constraint.names), limit + sign * slack
                raise ValueError(f"{total} must be at {side} {limit:g}; got {value:.6g}.")
        if not (np.all(targets["start_sizes"] > 0) and 0 <= targets["start_correlation"] < 1):
            raise ValueError("the starting volatilities or correlation are out of range")

    def targets(self, returns: Array) -> Targets:
        mean = np.nanmean(returns, axis=0) if self.has_mean else np.zeros(returns.shape[1])
        mean_abs, correlation = start_values(returns - mean)
        return {"mean": mean, "start_sizes": mean_abs, "start_correlation": correlation}

    def estimate(
        self, returns: Array, workers: int, progress: Progress, start: Estimate | None = None
    ) -> Estimate:
        targets, point = self.targets(returns), to_point(start.params, start.nu) if start else None
        best = fit(returns - targets["mean"], self.dist == "t", point, workers, progress)
        return _CascadeEstimate(*from_point(best.point), targets, best.converged, best)

    def process(self, estimate: Estimate, assets: int) -> "CascadeCovarianceProcess":
        return CascadeCovarianceProcess(estimate.params, estimate.targets, self._has_tree(assets))

    def active_constraints(self, estimate: Estimate) -> list[Constraint]:
        # A weight of 0, or weights that add up to 1, are ordinary results that need no warning.
        return nu_bounds(estimate.nu)

    def sandwich(
        self, returns: Array, estimate: Estimate, active: list[Constraint], workers: int
    ) -> Sandwich:
        point, errors = to_point(estimate.params, estimate.nu), returns - estimate.targets["mean"]
        optimum = getattr(estimate, "optimum", None) or optimum_at(point, errors, workers)
        scores, information = optimum.scores, optimum.information
        free = free_directions(self.names(returns.shape[1]), active)
        to_nu = np.append(np.ones(len(NAMES)), -(estimate.nu**2))[: len(point)]
        return sandwich(free @ information @ free.T, scores @ free.T, free * to_nu)

    def fit_warnings(self, returns: pd.DataFrame) -> list[str]:
        breaks = []
        for asset, column in returns.items():
            ratio, date = largest_volatility_break(column)
            if ratio > _LARGEST_BREAK:
                breaks.append(f"{asset} ({ratio:,.0f}-fold, near {format_date(date)})")
        if not breaks:
            return []
        return [
            f"The size of the returns of {format_names(breaks)} changes abruptly, as when a price "
            "is pegged or set free. All assets share the parameters, so that distorts the others' "
            "volatilities too. Leave it out, or mark the returns of its pegged days as missing."
        ]

    def describe(self, estimate: Estimate, assets: pd.Index, days: int) -> Description:
        notes = [
            "A weak normal prior steadies the estimates; the log-likelihood leaves it out.",
            f"The mean is {'that of the estimation sample' if self.has_mean else 'zero'}. "
            "The averages start from each asset's first 60 returns.",
        ]
        if self._has_tree(len(assets)):
            notes.append("Estimated under the market target, then filtered with the tree target.")
        if subsets.is_wide(days, len(assets)):
            notes.append(
                f"Wide panels are fitted in two steps: {subsets.SUBSET_ASSETS} assets on "
                f"all days, then all on {subsets.WINDOWS} windows of {subsets.WINDOW_DAYS} days."
            )
        if active := active_constraints(CONSTRAINTS, _by_name(estimate.params)):
            equations = ", ".join(constraint.message for constraint in active)
            notes.append(f"On a limit, so intervals are only a guide: {equations}.")
        return Description("Penalized ML", errors="sandwich", notes=notes)

    def _has_tree(self, assets: int) -> bool:
        return self.target == "tree" or (self.target == "auto" and assets > _MAX_ASSETS_FOR_MARKET)


class CascadeCovarianceProcess(CovarianceProcess):
    def __init__(self, params: Array, targets: Targets, tree: bool) -> None:
        self.params, self.targets = params, targets
        self.mean, self.assets = targets["mean"], len(targets["mean"])
        self.start = first_state(targets["start_sizes"], targets["start_correlation"], tree)

    def covariances(self, states: Array) -> Covariances:
        return _covariances(next_day(self.params, CascadeState.from_rows(states, self.assets)))

    def step(self, states: Array, errors: Array) -> Array:
        state = CascadeState.from_rows(states, self.assets)
        FilteredDays(self.params, state, errors)
        return state.to_rows()

    def run(self, state: Array, errors: Array) -> FilterOutput:
        path = CascadeState.from_rows(state[None], self.assets)
        days = FilteredDays(self.params, path, errors, hold_tree=False)
        # A stale price is a gap to the filter, but the likelihood still scores it.
        distance = days.distance() if np.array_equal(days.seen, ~np.isnan(errors)) else None
        return FilterOutput(*_covariances(days), path.to_rows()[0], distance, shock_totals(days))

    def point_forecasts(self, state: Array) -> Iterator[Covariances]:
        means = np.array([self.targets[name] for name in _SHOCK_MEANS])
        path = CascadeState.from_rows(state[None], self.assets)
        return map(_covariances, point_forecasts(self.params, means, path))


def _covariances(days: FilteredDays) -> Covariances:
    return days.volatilities(), DenseCorrelations(days.correlations(), days.z.shape[1])


def _by_name(params: Array) -> dict[str, float]:
    return dict(zip(NAMES, params, strict=True))

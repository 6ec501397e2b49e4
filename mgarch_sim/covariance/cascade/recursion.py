"""The cascade as a one-stage model."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count

import numpy as np
import pandas as pd

from mgarch_sim.common.arrays import Array
from mgarch_sim.common.errors import DataError, name_date, name_some
from mgarch_sim.common.progress import Progress
from mgarch_sim.covariance.cascade.days import Days, forecast_constants, forecast_sums, in_blocks
from mgarch_sim.covariance.cascade.estimation import maximize, sandwich
from mgarch_sim.covariance.cascade.outlook import Outlook, look, look_ahead
from mgarch_sim.covariance.cascade.parameters import LIMITS, NAMES
from mgarch_sim.covariance.cascade.scores import Evaluation, evaluate
from mgarch_sim.covariance.cascade.stale import largest_volatility_break
from mgarch_sim.covariance.cascade.state import HEAD, State, first_state, start_values
from mgarch_sim.covariance.protocol import (
    CovarianceProcess,
    CovarianceRecursion,
    Covariances,
    Wording,
)
from mgarch_sim.dynamics.correlations import Correlations, DenseCorrelations
from mgarch_sim.dynamics.estimates import ActiveConstraint, Estimate, nu_bounds
from mgarch_sim.dynamics.protocol import Targets

_CONSTANTS = ("mean_size", "mean_market", "mean_rest")
_USUAL_PASSES = 7
# Among 600 real series, March 2020 and 2008 give ratios under 7.5.
_LARGEST_BREAK = 9


@dataclass(frozen=True, eq=False)
class _Searched(Estimate):
    evaluation: Evaluation
    """The search's last pass, which the standard errors would otherwise repeat."""


@dataclass(frozen=True)
class Cascade(CovarianceRecursion):
    dist: str
    mean: str

    takes_gaps = True
    settled_names = _CONSTANTS

    def names(self, assets: int) -> tuple[str, ...]:
        return (*NAMES, "nu") if self.dist == "t" else NAMES

    def check_returns(self, returns: pd.DataFrame) -> None:
        if len(still := returns.columns[~(returns.max() > returns.min())]):
            raise DataError(
                f"The returns of {name_some(still)} never vary, so there is no volatility to "
                "start from. Leave them out."
            )

    def check_params(self, params: Array, targets: Targets) -> None:
        for limit in LIMITS:
            # The margin admits estimates that were printed to a few digits.
            if (slack := limit.slack(params)) < (-2e-4 if len(limit.names) > 1 else 0):
                raise ValueError(
                    f"{' + '.join(limit.names)} must be at {'most' if limit.sign > 0 else 'least'} "
                    f"{limit.value:g}; got {limit.value - limit.sign * slack:.6g}."
                )
        if not (np.all(targets["start_sizes"] > 0) and 0 <= targets["start_correlation"] < 1):
            raise ValueError("the starting volatilities or correlation are out of range")

    def targets(self, returns: Array) -> Targets:
        mean = np.zeros(returns.shape[1]) if self.mean == "zero" else np.nanmean(returns, axis=0)
        sizes, correlation = start_values(returns - mean)
        return {"mean": mean, "start_sizes": sizes, "start_correlation": correlation}

    def settle(self, returns: Array, estimate: Estimate, workers: int) -> Targets:
        process = CascadeProcess(estimate)
        state = State.from_rows(process.start[None], process.assets)
        blocks = in_blocks(estimate.params, state, returns - process.mean)
        # Parameters that overflow are reported, with the date, when the days are scored.
        with np.errstate(all="ignore"):
            constants = forecast_constants([forecast_sums(days, days.outlook()) for days in blocks])
        return dict(zip(_CONSTANTS, constants.tolist(), strict=True))

    def estimate(self, returns: Array, workers: int, progress: Progress) -> Estimate:
        targets, passes = self.targets(returns), count()
        errors, start = returns - targets["mean"], _start(targets)

        def run_pass(params: Array, nu: float) -> Evaluation:
            done = next(passes)
            return evaluate(
                params, nu, start, errors, workers, lambda share: progress(_share(done + share))
            )

        params, nu, converged, evaluation = maximize(run_pass, self.dist == "t", errors.shape[1])
        targets |= dict(zip(_CONSTANTS, evaluation.constants.tolist(), strict=True))
        return _Searched(params, nu, targets, converged, evaluation)

    def process(self, estimate: Estimate, assets: int) -> "CascadeProcess":
        return CascadeProcess(estimate)

    def param_covariance(
        self, returns: Array, estimate: Estimate, free: list[int], workers: int
    ) -> Array | None:
        params, nu, targets = estimate.params, estimate.nu, estimate.targets
        if isinstance(estimate, _Searched):
            evaluation = estimate.evaluation
        else:
            evaluation = evaluate(params, nu, _start(targets), returns - targets["mean"], workers)
        return sandwich(evaluation, nu)[np.ix_(free, free)]

    def bounds(self, estimate: Estimate) -> list[ActiveConstraint]:
        # A weight of 0, or weights that add up to 1, are ordinary results that need no warning.
        return nu_bounds(estimate.nu)

    def fit_warnings(self, returns: pd.DataFrame) -> list[str]:
        breaks = []
        for asset, column in returns.items():
            ratio, date = largest_volatility_break(column)
            if ratio > _LARGEST_BREAK:
                breaks.append(f"{asset} ({ratio:,.0f}-fold, near {name_date(date)})")
        if not breaks:
            return []
        return [
            f"The size of the returns of {name_some(breaks)} changes abruptly, as when a price is "
            "pegged or set free. All assets share the parameters, so that distorts the others' "
            "volatilities too. Leave it out, or mark the returns of its pegged days as missing."
        ]

    def count_targets(self, assets: int) -> int:
        return assets if self.mean == "constant" else 0

    def wording(self, estimate: Estimate, assets: pd.Index) -> Wording:
        notes = [
            "A weak normal prior steadies the estimates; the log-likelihood leaves it out.",
            f"The mean is {'zero' if self.mean == 'zero' else 'that of the estimation sample'}. "
            f"The averages start from each asset's first {HEAD} returns.",
        ]
        limits = [limit for limit in LIMITS if limit.binds(estimate.params)]
        if held := [f"{' + '.join(limit.names)} = {limit.value:g}" for limit in limits]:
            notes.append(f"On a limit, so intervals are only a guide: {', '.join(held)}.")
        return Wording("Penalized ML", "sandwich", tuple(notes))


class CascadeProcess(CovarianceProcess):
    def __init__(self, estimate: Estimate) -> None:
        self.params, self.targets = estimate.params, estimate.targets
        self.mean, self.start = self.targets["mean"], _start(self.targets)
        self.assets = len(self.mean)

    def covariances(self, states: Array) -> Covariances:
        return self._split(look(self.params, State.from_rows(states, self.assets)))

    def step(self, states: Array, errors: Array) -> Array:
        state = State.from_rows(states, self.assets)
        Days(self.params, state, errors)
        return state.to_rows()

    def run(self, state: Array, errors: Array) -> tuple[Array, Correlations, Array]:
        moving = State.from_rows(state[None], self.assets)
        return *self._split(Days(self.params, moving, errors).outlook()), moving.to_rows()[0]

    def point_forecasts(self, state: Array) -> Iterator[Covariances]:
        constants = np.array([self.targets[name] for name in _CONSTANTS])
        steps = look_ahead(self.params, constants, State.from_rows(state[None], self.assets))
        return map(self._split, steps)

    def _split(self, outlook: Outlook) -> Covariances:
        return outlook.volatilities(), DenseCorrelations(outlook.correlations(), self.assets)


def _start(targets: Targets) -> Array:
    return first_state(targets["start_sizes"], targets["start_correlation"])


def _share(passes: float) -> float:
    """The share of a search that is done: even over the usual passes, then ever slower."""
    return passes / max(_USUAL_PASSES, passes + 1)

"""The second moment of the last `window` rows, or of all earlier rows while there are fewer.

The days of an initial window, of `head` rows, all use that window's second moment.
The state is the rows in the window, oldest first, so it grows until the window is full.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from mgarch_sim.common.arrays import Array
from mgarch_sim.common.description import Description
from mgarch_sim.common.errors import DataError
from mgarch_sim.common.messages import call
from mgarch_sim.covariance.protocol import (
    START_ROWS,
    CovarianceProcess,
    CovarianceRecursion,
    Covariances,
    FilterOutput,
    require_nonzero_variance,
)
from mgarch_sim.dynamics.correlations import split_covariances
from mgarch_sim.dynamics.estimates import Estimate
from mgarch_sim.dynamics.protocol import Targets
from mgarch_sim.dynamics.shrinkage import second_moment, shrink

_SHRUNK = call("SampleCovariance", shrinkage="ledoit-wolf") + "."


@dataclass(frozen=True)
class RollingRecursion(CovarianceRecursion):
    window: int
    shrinkage: float | str

    def check_shape(self, days: int, assets: int) -> None:
        if not self.shrinkage and assets >= (rows := min(days, self.window)):
            raise DataError(
                f"The sample covariance of {assets} assets has no inverse with {rows} rows. Use a "
                "longer window and sample, or " + _SHRUNK
            )

    def check_returns(self, returns: pd.DataFrame) -> None:
        require_nonzero_variance(returns, self._head(*returns.shape))

    def targets(self, returns: Array) -> Targets:
        head = self._head(*returns.shape)
        return {"head": head, "start": self.moment(returns[:head])}

    def moment(self, rows: Array) -> Array:
        if self.shrinkage:
            return shrink(rows, self.shrinkage, composite=False)["target"]
        return second_moment(rows)

    def process(self, estimate: Estimate, assets: int) -> "RollingProcess":
        return RollingProcess(self, int(estimate.targets["head"]), estimate.targets["start"])

    def fit_warnings(self, returns: pd.DataFrame) -> list[str]:
        days, assets = returns.shape
        if self.shrinkage or (rows := min(days, self.window)) >= 4 * assets:
            return []
        return [
            f"The sample covariance of {assets} assets rests on only {rows} rows, so optimized "
            "portfolios will be far riskier than forecast. Use a longer window and sample, or "
            + _SHRUNK
        ]

    def describe(self, estimate: Estimate, assets: pd.Index, days: int) -> Description:
        head = int(estimate.targets["head"])
        note = f"The mean is zero. The first {head} rows share their own second moment."
        return Description("Nothing estimated", notes=(note,))

    def _head(self, days: int, assets: int) -> int:
        return min(days, self.window, START_ROWS if self.shrinkage else max(START_ROWS, 2 * assets))


class RollingProcess(CovarianceProcess):
    def __init__(self, model: RollingRecursion, head: int, first: Array) -> None:
        self.model, self.head, self.first, self.assets = model, head, first, len(first)
        self.mean, self.start = np.zeros(self.assets), np.empty(0)

    def covariances(self, states: Array) -> Covariances:
        moments = [self._moment(state.reshape(-1, self.assets)) for state in states]
        return split_covariances(np.array(moments))

    def step(self, states: Array, errors: Array) -> Array:
        return np.hstack([states, errors])[:, -self.model.window * self.assets :]

    def run(self, state: Array, errors: Array) -> FilterOutput:
        rows, window = np.vstack([state.reshape(-1, self.assets), errors]), self.model.window
        days = range(len(rows) - len(errors), len(rows))
        moments = [self._moment(rows[:day][-window:]) for day in days]
        return FilterOutput(*split_covariances(np.array(moments)), rows[-window:].ravel())

    def _moment(self, rows: Array) -> Array:
        return self.first if len(rows) < self.head else self.model.moment(rows)

"""The exponentially weighted covariance: S <- d S + (1 - d) r r', with d = 2^(-1 / halflife).

With a volatility half-life, variances v follow the same rule at their own speed, S averages
r / sqrt(v) and gives the correlations. The state is S, then any v.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from mgarch_sim.common.arrays import Array
from mgarch_sim.common.description import Description
from mgarch_sim.common.errors import DataError
from mgarch_sim.common.messages import call, option
from mgarch_sim.covariance.protocol import (
    START_ROWS,
    CovarianceProcess,
    CovarianceRecursion,
    Covariances,
    require_nonzero_variance,
)
from mgarch_sim.dynamics.correlations import split_covariances
from mgarch_sim.dynamics.estimates import Estimate
from mgarch_sim.dynamics.protocol import Targets
from mgarch_sim.dynamics.shrinkage import second_moment

# Only about the last 20 half-lives of rows have a usable weight, and they must outnumber assets.
_MAX_ASSETS_PER_HALFLIFE = 20
# A stale price must not take a variance to zero, where no return can be divided by it.
_MIN_VARIANCE_SHARE = 1e-10
_CASCADE = call("CascadeCovariance")


@dataclass(frozen=True)
class EwmaRecursion(CovarianceRecursion):
    halflife: float
    volatility_halflife: float | None

    def check_shape(self, days: int, assets: int) -> None:
        if assets > _MAX_ASSETS_PER_HALFLIFE * self.halflife:
            fault = f", the matrix of {assets} assets has no inverse. "
            remedy = f"Use a half-life of about {assets} rows, or " + _CASCADE + "."
            raise DataError("With " + option("halflife", self.halflife) + fault + remedy)

    def check_returns(self, returns: pd.DataFrame) -> None:
        require_nonzero_variance(returns, START_ROWS)

    def targets(self, returns: Array) -> Targets:
        head = returns[:START_ROWS]
        moment, assets = second_moment(head), head.shape[1]
        if len(head) < 2 * assets or np.linalg.matrix_rank(head / np.abs(head).max(0)) < assets:
            moment = (moment + np.diag(np.diag(moment))) / 2
        return {"start": moment}

    def process(self, estimate: Estimate, assets: int) -> "EwmaProcess":
        return EwmaProcess(self, estimate.targets["start"])

    def fit_warnings(self, returns: pd.DataFrame) -> list[str]:
        days, assets = returns.shape
        if min(days / 3, self.halflife) >= assets:
            return []
        return [
            "An EWMA with " + option("halflife", self.halflife) + f" over {days} rows remembers "
            f"too little for {assets} assets, so optimized portfolios will be far riskier than "
            "forecast. Use a longer half-life and sample, or " + _CASCADE + ", which has shrinkage."
        ]

    def describe(self, estimate: Estimate, assets: pd.Index, days: int) -> Description:
        note = f"The mean is zero. The average starts from the first {START_ROWS} rows."
        return Description("Nothing estimated", notes=(note,))


class EwmaProcess(CovarianceProcess):
    def __init__(self, model: EwmaRecursion, start: Array) -> None:
        self.assets, self.mean = len(start), np.zeros(len(start))
        self.decay = 0.5 ** (1 / model.halflife)
        self.start, variances = start.ravel(), np.diag(start)
        if model.volatility_halflife is not None:
            self.variance_decay = 0.5 ** (1 / model.volatility_halflife)
            self.floor = _MIN_VARIANCE_SHARE * variances
            self.start = np.append(start / np.sqrt(np.outer(variances, variances)), variances)

    def covariances(self, states: Array) -> Covariances:
        moments, variances = np.hsplit(states, [self.assets**2])
        volatility, correlations = split_covariances(moments.reshape(-1, self.assets, self.assets))
        return np.sqrt(variances) if variances.size else volatility, correlations

    def step(self, states: Array, errors: Array) -> Array:
        moments, variances = states[:, : self.assets**2], states[:, self.assets**2 :]
        x = errors / np.sqrt(variances) if variances.size else errors
        products = (x[:, :, None] * x[:, None]).reshape(len(x), -1)
        moments = self.decay * moments + (1 - self.decay) * products
        if not variances.size:
            return moments
        variances = self.variance_decay * variances + (1 - self.variance_decay) * errors**2
        return np.hstack([moments, np.maximum(variances, self.floor)])

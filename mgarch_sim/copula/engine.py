"""The seam for margins plus a correlation recursion of their copula's variables."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from mgarch_sim.common.errors import DataError, FitWarning, MgarchWarning, name_date, name_some
from mgarch_sim.common.matrices import check_correlation_matrix
from mgarch_sim.common.parallel import count_workers
from mgarch_sim.copula.distribution import Copula
from mgarch_sim.copula.kendall import Kendall
from mgarch_sim.copula.marginals import given_marginals, marginals_of, normal_scores
from mgarch_sim.copula.objective import CopulaObjective
from mgarch_sim.dynamics.correlations import Correlations
from mgarch_sim.dynamics.sample import Sample
from mgarch_sim.engine.inputs import Inputs, Provenance
from mgarch_sim.engine.interface import Description, Engine, Record
from mgarch_sim.engine.objective import Objective
from mgarch_sim.engine.two_stage import TwoStage, TwoStageEstimator, TwoStageSimulator
from mgarch_sim.margins.collection import Margins

# A variable this large, and this many times its residual, outweighs years of ordinary days.
_HUGE_VARIABLE, _MOST_STRETCH = 50.0, 4.0
# The product of two such leaves no digits for the rest of Q.
_SWAMPING_VARIABLE = 1e7


@dataclass(frozen=True, eq=False)
class CopulaEstimator(TwoStageEstimator):
    @property
    def engine_type(self) -> type[TwoStage]:
        return CopulaEngine

    def check_shape(self, days: int, assets: int) -> None:
        if assets >= days:
            raise DataError(
                f"{self.name} on {assets} assets needs more than {assets} rows; got {days}. Give a "
                'longer sample, or use DCC(method="composite") or SimilarityDECO.'
            )

    def objective(
        self, margins: Margins, inputs: Inputs, rows: int, n_jobs: int | None
    ) -> Objective:
        scores = normal_scores(marginals_of(margins), margins.std_resid[margins.hold_back : rows])
        return CopulaObjective(self.recursion, Sample(scores), count_workers(n_jobs))

    def restore(
        self, inputs: Inputs, provenance: Provenance, params: dict[str, float], record: Record
    ) -> Engine:
        if isinstance(self.recursion, Kendall):
            target = record.arrays["target_target"]
            check_correlation_matrix(target, inputs.returns.shape[1], "the target")
        return super().restore(inputs, provenance, params, record)

    def simulator(
        self,
        params: dict[str, float],
        correlation: Correlations,
        margin_params: Any,
        assets: pd.Index,
        rng: np.random.Generator,
    ) -> TwoStageSimulator:
        margin, marginals = given_marginals(self.margin, margin_params, assets)
        plain = TwoStageEstimator(self.name, self.recursion, self.dist, margin)
        simulator = plain.simulator(params, correlation, margin_params, assets, rng)
        return replace(simulator, to_residuals=Copula(marginals, simulator.nu).to_residuals)


class CopulaEngine(TwoStage):
    distribution: Copula

    def __post_init__(self) -> None:
        super().__post_init__()
        self.distribution = Copula(marginals_of(self.margins), self.estimate.nu)

    @cached_property
    def sample(self) -> Sample:
        variables = self.distribution.to_variables(self.std_resid)
        swamped = np.abs(variables) > _SWAMPING_VARIABLE
        if len(self.process.start) and len(days := np.flatnonzero(swamped.sum(axis=1) > 1)):
            raise DataError(
                f"The margins of {self.estimator.name} find the returns of "
                f"{name_some(self.assets[swamped[days[0]]])} on {name_date(self.index[days[0]])} "
                "so unlikely that the correlations which follow have no inverse. Check those "
                'returns, and fit again with Margin(dist="t").'
            )
        return Sample(variables)

    def simulator(self) -> TwoStageSimulator:
        return replace(super().simulator(), to_residuals=self.distribution.to_residuals)

    def fit_warnings(self, first_row: int = 0) -> list[FitWarning]:
        return super().fit_warnings(first_row) + self._stretched(max(first_row - self.skip, 0))

    def describe(self) -> Description:
        notes = [
            "The correlations are the copula's. Those of the returns differ a little, so "
            "covariances, and the volatility of a portfolio, are approximate."
        ]
        if isinstance(self.recursion, Kendall):
            repair = ", made positive definite" if self.estimate.targets["repaired"] else ""
            notes.append(f"They are sin(pi tau / 2) of Kendall's tau{repair}.")
        return super().describe()._replace(heading="Copula", notes=notes)

    def _stretched(self, first: int) -> list[FitWarning]:
        """A return that its margin finds all but impossible is huge under a t copula."""
        x, z = np.abs(self.sample.z[first:]), np.abs(self.std_resid[first:])
        huge = np.where(x > np.maximum(_HUGE_VARIABLE, _MOST_STRETCH * z), x, 0.0)
        if not (huge.any() and len(self.process.start)):
            return []
        returns = [
            f"{self.assets[asset]} on {name_date(self.index[first + huge[:, asset].argmax()])}"
            for asset in np.flatnonzero(huge.any(axis=0))
        ]
        message = (
            f"The margins of {self.estimator.name} find the return of {name_some(returns)} all but "
            "impossible, so it dominates the correlations that follow. Check that return, and use "
            'Margin(dist="t") or a longer sample.'
        )
        return [(message, MgarchWarning)]

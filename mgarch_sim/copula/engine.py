"""The copula model: margins, then a correlation recursion of the copula's variables."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mgarch_sim.common.arrays import Array
from mgarch_sim.common.description import Description
from mgarch_sim.common.errors import DataError, FitWarning, MgarchWarning, format_date, format_names
from mgarch_sim.common.matrices import check_correlation_matrix
from mgarch_sim.common.messages import call
from mgarch_sim.common.parallel import count_workers
from mgarch_sim.copula.distribution import Copula
from mgarch_sim.copula.kendall import Kendall
from mgarch_sim.copula.marginals import given_marginals, marginals_of, normal_scores
from mgarch_sim.copula.objective import CopulaObjective
from mgarch_sim.dynamics.sample import Sample
from mgarch_sim.dynamics.shrinkage import require_more_rows
from mgarch_sim.engine.inputs import FitMetadata, Inputs
from mgarch_sim.engine.interface import Engine, Record, SimulationRequest
from mgarch_sim.engine.simulator import RecursionSimulator
from mgarch_sim.engine.two_stage.engine import TwoStage, TwoStageEstimator
from mgarch_sim.engine.two_stage.objective import Objective
from mgarch_sim.margins.collection import Margins
from mgarch_sim.margins.history import name_order

# A copula variable this large, and this many times its residual, dominates Q for years.
_HUGE_VARIABLE, _LARGEST_RATIO = 50.0, 4.0
# The product of two variables this large makes Q singular to working precision.
_SINGULAR_VARIABLE = 1e7


@dataclass(frozen=True, eq=False)
class CopulaEstimator(TwoStageEstimator):
    @property
    def engine_type(self) -> type[TwoStage]:
        return CopulaEngine

    def check_shape(self, days: int, assets: int) -> None:
        alternative = call("DCC", method="composite") + " or " + call("SimilarityDECO")
        require_more_rows(self.name, days, assets, alternative)

    def objective(
        self, margins: Margins, inputs: Inputs, rows: int, n_jobs: int | None
    ) -> Objective:
        scores = normal_scores(marginals_of(margins), margins.std_resid[margins.hold_back : rows])
        return CopulaObjective(self.recursion, Sample(scores), count_workers(n_jobs))

    def restore(
        self, inputs: Inputs, metadata: FitMetadata, params: dict[str, float], record: Record
    ) -> Engine:
        if isinstance(self.recursion, Kendall):
            target = record.arrays["target_target"]
            check_correlation_matrix(target, inputs.returns.shape[1], "the target")
        return super().restore(inputs, metadata, params, record)

    def simulator(self, request: SimulationRequest) -> RecursionSimulator:
        margin, marginals = given_marginals(self.margin, request.margin_params, request.assets)
        plain = TwoStageEstimator(self.name, self.recursion, self.dist, margin)
        simulator = plain.simulator(request)
        return _through_copula(simulator, Copula(marginals, simulator.nu))


class CopulaEngine(TwoStage):
    distribution: Copula

    def __post_init__(self) -> None:
        super().__post_init__()
        order = tuple(name_order(self.assets).tolist())
        self.distribution = Copula(marginals_of(self.margins), self.estimate.nu, order)

    @cached_property
    def sample(self) -> Sample:
        variables = self.distribution.to_variables(self.std_resid)
        extreme = np.abs(variables) > _SINGULAR_VARIABLE
        if self._is_dynamic and len(days := np.flatnonzero(extreme.sum(axis=1) > 1)):
            raise DataError(
                f"The margins of {self.estimator.name} find the returns of "
                f"{format_names(self.assets[extreme[days[0]]])} on "
                f"{format_date(self.index[days[0]])} so unlikely that the correlations which "
                "follow have no inverse. Check those "
                "returns, and fit again with " + call("Margin", dist="t") + "."
            )
        return Sample(variables)

    def simulator(self) -> RecursionSimulator:
        return _through_copula(super().simulator(), self.distribution)

    def fit_warnings(self, first_row: int = 0) -> list[FitWarning]:
        return super().fit_warnings(first_row) + self._outlier_warnings(
            max(first_row - self.hold_back, 0)
        )

    def describe(self) -> Description:
        notes = [
            "The correlations are the copula's. Those of the returns differ a little, so "
            "covariances, and the volatility of a portfolio, are approximate."
        ]
        if isinstance(self.recursion, Kendall):
            repair = ", made positive definite" if self.estimate.targets["repaired"] else ""
            notes.append(f"They are sin(pi tau / 2) of Kendall's tau{repair}.")
        return super().describe()._replace(heading="Copula", notes=notes)

    @property
    def _is_dynamic(self) -> bool:
        return not isinstance(self.recursion, Kendall)

    def _outlier_warnings(self, first: int) -> list[FitWarning]:
        """A return with almost no probability under its margin gets a huge t quantile."""
        x, z = np.abs(self.sample.z[first:]), np.abs(self.std_resid[first:])
        huge = np.where(x > np.maximum(_HUGE_VARIABLE, _LARGEST_RATIO * z), x, 0.0)
        if not (huge.any() and self._is_dynamic):
            return []
        returns = [
            f"{self.assets[asset]} on {format_date(self.index[first + huge[:, asset].argmax()])}"
            for asset in np.flatnonzero(huge.any(axis=0))
        ]
        message = (
            f"The margins of {self.estimator.name} find the return of {format_names(returns)} all "
            "but impossible, so it dominates the correlations that follow. Check that return, and "
            "use " + call("Margin", dist="t") + " or a longer sample."
        )
        return [(message, MgarchWarning)]


def _through_copula(simulator: RecursionSimulator, copula: Copula) -> RecursionSimulator:
    """The recursion runs on the copula's variables, and the margins on their residuals."""

    def to_returns(
        volatility: Array, x: Array, regressors: Array | None
    ) -> tuple[Array, Array, Array]:
        return simulator.to_returns(volatility, copula.to_residuals(x), regressors)

    return replace(simulator, to_returns=to_returns)

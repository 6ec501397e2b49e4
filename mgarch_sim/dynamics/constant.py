"""Bollerslev's constant conditional correlation: DCC with a = b = 0."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from itertools import repeat

import numpy as np

from mgarch_sim.common.arrays import Array
from mgarch_sim.common.messages import call
from mgarch_sim.distributions.multivariate import density_derivatives, log_density
from mgarch_sim.dynamics.correlations import Correlations, RepeatedCorrelation, unit_diagonal
from mgarch_sim.dynamics.protocol import (
    CorrelationProcess,
    CorrelationRecursion,
    Likelihood,
    SearchSpace,
    Targets,
)
from mgarch_sim.dynamics.sample import Sample
from mgarch_sim.dynamics.shrinkage import check_invertible, require_more_rows, second_moment
from mgarch_sim.estimation.constraints import Constraint


@dataclass(frozen=True)
class ConstantRecursion(CorrelationRecursion):
    @property
    def names(self) -> tuple[str, ...]:
        return ()

    def check_shape(self, days: int, assets: int) -> None:
        alternative = "an equicorrelation model such as " + call("SimilarityDECO")
        require_more_rows("CCC", days, assets, alternative)

    def count_targets(self, assets: int) -> int:
        return assets * (assets - 1) // 2

    def targets(self, sample: Sample) -> Targets:
        target = unit_diagonal(second_moment(sample.rows))
        check_invertible(target)
        return {"target": target}

    def simulation_targets(
        self, params: Mapping[str, float], correlation: Correlations, draws: Callable[..., Sample]
    ) -> Targets:
        return {"target": np.array(correlation.dense()[0])}

    def search_space(self, targets: Targets, assets: int) -> SearchSpace:
        return SearchSpace({}, [{}], dict)

    def constraints(self, targets: Targets) -> list[Constraint]:
        return []

    def process(self, params: Array, targets: Targets, assets: int) -> "ConstantProcess":
        return ConstantProcess(targets["target"])


class ConstantProcess(CorrelationProcess):
    """The state is empty."""

    def __init__(self, matrix: Array) -> None:
        self.matrix, self.assets, self.start = matrix, len(matrix), np.empty(0)

    def likelihood(
        self, sample: Sample, nu: float, *, gradient: bool = False, workers: int = 1
    ) -> Likelihood:
        correlations = RepeatedCorrelation(self.matrix, len(sample), self.assets)
        distance = correlations.distance(sample)
        weight, d_nu = density_derivatives(distance.quadratic, self.assets, nu)
        solved = cache(lambda: correlations.solve(sample.z))
        daily = log_density(distance, self.assets, nu)
        return Likelihood(daily, np.empty(0), d_nu, lambda asset: -weight * solved()[:, asset])

    def states(self, sample: Sample, start: Array) -> Iterator[Array]:
        yield np.empty((len(sample) + 1, 0))

    def step(self, states: Array, z: Array, signals: Array | None = None) -> Array:
        return states

    def correlations(self, states: Array) -> Correlations:
        return RepeatedCorrelation(self.matrix, len(states), self.assets)

    def point_forecasts(self, state: Array) -> Iterator[Correlations]:
        return repeat(self.correlations(state[None]))

"""Block equicorrelation from an equicorrelation recursion within groups, and a DCC between them.

Group k of n[k] assets runs the `within` recursion on its own residuals, which gives rho[k]. The
level is the group's own, and the other parameters are shared. With lambda = 1 + (n - 1) rho, the
factors f[k] = (sum of z over group k) / sqrt(n[k] lambda[k]) have unit variance. The `between`
recursion gives their correlation matrix C, and two assets of groups k and l have the correlation

    C[k, l] sqrt(lambda[k] lambda[l] / (n[k] n[l]))

The matrix is positive definite by construction.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from mgarch_sim.common.arrays import Array, IntArray
from mgarch_sim.common.errors import DataError
from mgarch_sim.common.messages import call, option
from mgarch_sim.dynamics.blocks.deco import BlockMeans
from mgarch_sim.dynamics.blocks.groups import Partition
from mgarch_sim.dynamics.blocks.imputation import Imputation, factor_covariance, gap_patterns
from mgarch_sim.dynamics.blocks.process import (
    WITHIN,
    BlockProcess,
    GroupProcess,
    group_factors,
    stack_targets,
)
from mgarch_sim.dynamics.correlations import (
    Correlations,
    Equicorrelations,
    RepeatedCorrelation,
    unit_diagonal,
)
from mgarch_sim.dynamics.dcc.robust import RobustCascadeRecursion, RobustRecursion
from mgarch_sim.dynamics.equicorrelation.cascade import CascadeDECORecursion
from mgarch_sim.dynamics.equicorrelation.process import EquicorrelationRecursion
from mgarch_sim.dynamics.protocol import CorrelationRecursion, SearchSpace, Targets
from mgarch_sim.dynamics.sample import Sample
from mgarch_sim.dynamics.shrinkage import second_moment
from mgarch_sim.estimation.constraints import Constraint


@dataclass(frozen=True)
class BlockRecursion(CorrelationRecursion):
    """The parameters are the groups' levels, the rest of `within`'s, and `between`'s."""

    within: EquicorrelationRecursion
    between: RobustRecursion
    partition: Partition

    allows_missing = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "signals", self.within.signals)
        object.__setattr__(self, "caveat", self.within.caveat)
        if self.signals and not self.non_singletons:
            raise DataError(
                option("signals") + " move the correlations within groups, but no group has two "
                "assets. Join some groups, or use " + call("RobustDCC") + "."
            )

    @cached_property
    def non_singletons(self) -> list[int]:
        """The groups of two or more assets. The others have only their factor."""
        return np.flatnonzero(self.partition.sizes > 1).tolist()

    @cached_property
    def names(self) -> tuple[str, ...]:
        by_name = zip(*map(self._within_names, self.non_singletons), strict=True)
        within = dict.fromkeys(name for by_group in by_name for name in by_group)
        return (*within, *map(_between_name, self.between.names))

    @cached_property
    def jacobians(self) -> list[Array]:
        """For each of `non_singletons`, the linear map from all parameters to that group's."""
        identity, sizes = np.eye(len(self.names)), self.partition.sizes
        return [
            self.within.group_scales(sizes[k] / sizes.sum())[:, None]
            * identity[list(map(self.names.index, self._within_names(k)))]
            for k in self.non_singletons
        ]

    def nested(self) -> CorrelationRecursion | None:
        simpler = self.within.nested()
        return replace(self, within=simpler) if simpler else None  # type: ignore[arg-type]

    def count_targets(self, assets: int) -> int:
        within = len(self.non_singletons) * self.within.count_targets(assets)
        return within + self.between.count_targets(len(self.partition.labels))

    def targets(self, sample: Sample) -> Targets:
        """The factors' targets use each group's path of rho at the starting parameters."""
        samples, sums = self.partition.split(sample), self.partition.sums(sample)
        by_group, rho = [], np.zeros(sums.observed.shape)
        for k in self.non_singletons:
            if sums.observed[:, k].max() < 2:
                raise DataError(
                    f"No two assets of the group {self.partition.labels[k]} have a return on the "
                    "same day, so it has no correlation. Put them in different groups."
                )
            by_group.append(targets := self.within.targets(samples[k]))
            space = self.within.search_space(targets, samples[k].assets)
            start = dict.fromkeys(space.bounds, 0.0) | space.starts[len(space.starts) // 2]
            params = np.array([space.to_params(start)[name] for name in self.within.names])
            process = self.within.process(params, targets, samples[k].assets)
            rho[:, k] = process.correlations(process.path(samples[k], process.start)[:-1]).rho
        between = self._between_targets(group_factors(rho, sums), sums.observed, rho.mean(axis=0))
        return between | stack_targets(by_group)

    def simulation_targets(
        self, params: Mapping[str, float], correlation: Correlations, draws: Callable[..., Sample]
    ) -> Targets:
        """C's target is the correlation matrix of the groups' sums under `correlation`."""
        partition, values = self.partition, np.array([params[name] for name in self.names])
        sizes, groups = partition.sizes, len(partition.sizes)
        members = 1.0 * (partition.codes == np.arange(groups)[:, None])
        covariance = partition.totals(np.vstack([correlation.times(m[None]) for m in members]))
        rho = (np.diag(covariance) - sizes) / np.maximum(np.diag(partition.pairs), 1)
        by_group = []
        for k, jacobian in zip(self.non_singletons, self.jacobians, strict=True):
            own = dict(zip(self.within.names, jacobian @ values, strict=True))
            target = Equicorrelations(rho[[k]], int(sizes[k]))
            by_group.append(self.within.simulation_targets(own, target, draws))
        f = draws(RepeatedCorrelation(unit_diagonal(covariance), 1, groups), exact=True).rows
        return self._between_targets(f, np.tile(sizes, (len(f), 1)), rho) | stack_targets(by_group)

    def constraints(self, targets: Targets) -> list[Constraint]:
        # The within-group constraints are on shared parameters, so one group's are enough.
        first, between = self._within_targets(targets)[:1], self.between.constraints(targets)
        within = [
            self._for_all_groups(each) for own in first for each in self.within.constraints(own)
        ]
        return within + list(map(_between_constraint, between))

    def search_limits(self, targets: Targets) -> list[Constraint]:
        first = self._within_targets(targets)[:1]
        return [limit for own in first for limit in self.within.search_limits(own)]

    def search_space(self, targets: Targets, assets: int) -> SearchSpace:
        sizes, between = self.partition.sizes, self.between.search_space(targets, assets)
        pairs = zip(self.non_singletons, self._within_targets(targets), strict=True)
        groups = [
            (
                self.within.search_space(own, sizes[k]),
                dict(zip(self.within.names, self._within_names(k), strict=True)),
                self.within.group_scales(sizes[k] / assets),
            )
            for k, own in pairs
        ]
        renamed = {name: _between_name(name) for name in self.between.names}
        parts = [*groups, (between, renamed, np.ones(len(renamed)))]

        def to_params(point: dict[str, Any]) -> dict[str, Any]:
            params = {}
            for space, names, scales in parts:
                own = space.to_params({name: point[full] for name, full in names.items()})
                for (name, full), scale in zip(names.items(), scales, strict=True):
                    params[full] = own[name] / scale
            return params

        bounds = {
            names[name]: space.bounds[name] for space, names, _ in parts for name in space.bounds
        }
        # Both grids of starts run from low persistence to high.
        starts = [
            {
                names[name]: value
                for space, names, _ in parts
                for name, value in space.starts[i].items()
            }
            for i in range(min(len(space.starts) for space, _, _ in parts))
        ]
        return SearchSpace(bounds, starts, to_params)

    def process(self, params: Array, targets: Targets, assets: int) -> BlockProcess:
        sizes, by_group = self.partition.sizes.tolist(), self._within_targets(targets)
        groups = [
            GroupProcess(k, self.within.process(jacobian @ params, own, sizes[k]), jacobian)
            for k, jacobian, own in zip(self.non_singletons, self.jacobians, by_group, strict=True)
        ]
        between = self.between.process(params[-len(self.between.names) :], targets, len(sizes))
        return BlockProcess(groups, between, self.partition)

    def _within_targets(self, targets: Targets) -> list[Targets]:
        """The targets of each group with two or more assets."""
        stacked = {name: rows for name, rows in targets.items() if name.startswith(WITHIN)}
        return [
            {name.removeprefix(WITHIN): rows[row] for name, rows in stacked.items()}
            for row in range(len(self.non_singletons))
        ]

    def _between_targets(self, f: Array, observed: IntArray, rho: Array) -> Targets:
        """RobustDCC's targets, and what `Imputation` needs to allow for gaps."""
        g, patterns = gap_patterns(observed, self.partition.sizes, rho)
        imputation = Imputation(g, patterns, covariance := factor_covariance(f, g, patterns))
        expected, precision = imputation.expected(f), np.linalg.inv(unit_diagonal(covariance))
        shocks = self.between.damp(expected, precision)[0]
        variance_ratio = np.sum(shocks**2) / np.sum(expected**2)
        return {
            "target": second_moment(shocks) + variance_ratio * imputation.mean_covariance(),
            "precision": precision,
            "factor_covariance": covariance,
            "mean_rho": rho,
            "variance_ratio": variance_ratio,
        }

    def _within_names(self, group: int) -> list[str]:
        own = f"{self.within.level_name}[{self.partition.labels[group]}]"
        return [own if name == self.within.level_name else name for name in self.within.names]

    def _for_all_groups(self, constraint: Constraint) -> Constraint:
        """If a constraint leaves the within-group parameters unidentified, list every group's."""
        if not constraint.unidentified:
            return constraint
        label = constraint.label.replace("correlation", "correlation within groups")
        return constraint._replace(label=label, unidentified=self.names[: -len(self.between.names)])


def with_groups(recursion: CorrelationRecursion, partition: Partition) -> CorrelationRecursion:
    """The block version of an equicorrelation model. With one group, that is the model itself."""
    if len(partition.labels) == 1:
        return recursion
    if not isinstance(recursion, EquicorrelationRecursion):
        return replace(recursion, structure=BlockMeans(partition))  # type: ignore[type-var]
    is_cascade = isinstance(recursion, CascadeDECORecursion)
    between = RobustCascadeRecursion() if is_cascade else RobustRecursion()
    return BlockRecursion(recursion, between, partition)


def _between_name(name: str) -> str:
    return f"{name}[between]"


def _between_constraint(constraint: Constraint) -> Constraint:
    weights = {_between_name(name): weight for name, weight in constraint.weights.items()}
    unidentified = tuple(map(_between_name, constraint.unidentified))
    label = constraint.label and f"between groups, {constraint.label}"
    return constraint._replace(weights=weights, unidentified=unidentified, label=label)

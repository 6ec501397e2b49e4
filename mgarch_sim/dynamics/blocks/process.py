"""A `BlockRecursion` at fixed parameters: its filter, its likelihood and their gradient."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mgarch_sim.common.arrays import Array
from mgarch_sim.dynamics import packed
from mgarch_sim.dynamics.blocks.correlations import BlockCorrelations
from mgarch_sim.dynamics.blocks.groups import Partition
from mgarch_sim.dynamics.blocks.imputation import Imputation, ImputationShifts, gap_patterns
from mgarch_sim.dynamics.blocks.likelihood import block_log_density
from mgarch_sim.dynamics.correlations import eigenvalues
from mgarch_sim.dynamics.dcc.q_filter import QInputs
from mgarch_sim.dynamics.dcc.robust import RobustProcess
from mgarch_sim.dynamics.equicorrelation.process import EquicorrelationProcess
from mgarch_sim.dynamics.protocol import CorrelationProcess, Likelihood, Targets
from mgarch_sim.dynamics.sample import DailySums, Sample

WITHIN = "within_"
"""The prefix of the targets that have a row per group."""


class GroupProcess(NamedTuple):
    """The equicorrelation process of one group with two or more assets."""

    k: int
    process: EquicorrelationProcess
    jacobian: Array
    """The derivatives of the group's parameters in the model's. The map is linear."""


class BlockProcess(CorrelationProcess):
    """The state holds each group's state, and then the packed Q of the factors."""

    def __init__(
        self, groups: list[GroupProcess], between: RobustProcess, partition: Partition
    ) -> None:
        self.groups, self.between, self.partition = groups, between, partition
        self.assets, starts = len(partition.codes), [group.process.start for group in groups]
        self.start = np.concatenate([*starts, between.start])
        self._edges = np.cumsum([len(start) for start in starts], dtype=np.intp)

    def states(self, sample: Sample, start: Array) -> Iterator[Array]:
        (paths, rho), day = self._filter_groups(sample, start), 0
        _, inputs = self._inputs(rho, sample)
        for q_states in self.between.filter.states(np.split(start, self._edges)[-1], inputs):
            yield np.hstack([*(path[day : day + len(q_states)] for path in paths), q_states])
            day += len(q_states)

    def step(self, states: Array, z: Array, signals: Array | None = None) -> Array:
        *before, q_states = np.hsplit(states, self._edges)
        sample, after = Sample.of_paths(z, signals), [np.empty(part.shape) for part in before]
        for (k, process, _), old, new in zip(self.groups, before, after, strict=True):
            process.advance(np.array(old), new, self.partition.split(sample)[k], simulated=True)
        _, inputs = self._inputs(self._rho(before, len(z)), sample)
        return np.hstack([*after, self.between.filter.step(q_states, inputs)])

    def correlations(self, states: Array) -> BlockCorrelations:
        *group_states, q_states = np.hsplit(states, self._edges)
        rho, q = self._rho(group_states, len(states)), self.between.filter.total(q_states)
        sizes, diagonal = self.partition.sizes, np.arange(rho.shape[1])
        scales = np.sqrt(eigenvalues(rho, sizes)[0] / (sizes * q[:, diagonal]))
        table = packed.unpack(q, len(sizes)) * (scales[:, :, None] * scales[:, None])
        table[:, diagonal, diagonal] = rho
        return BlockCorrelations(table, self.partition, self.assets)

    def likelihood(
        self, sample: Sample, nu: float, *, gradient: bool = False, workers: int = 1
    ) -> Likelihood:
        partition, sums = self.partition, self.partition.sums(sample)
        paths, rho = self._filter_groups(sample, self.start)
        factors, inputs = self._inputs(rho, sample)
        direct = np.empty((3, *rho.shape))

        def density(days: slice, q: Array, d_q: Array) -> tuple[Array, float]:
            found = block_log_density(rho[days], q, sums.on(days), partition.sizes, nu, d_q)
            direct[:, days] = found[2]
            return found[:2]

        daily, d_nu, d_filter = self.between.filter.likelihood(inputs, density, gradient, workers)
        if d_filter is None:
            return Likelihood(daily)

        # The chain rule through the recursion between groups, to the observed factors.
        d_coefficients, d_shocks = d_filter.coefficients, d_filter.shocks[:, 0]
        if isinstance(inputs.shifts, ImputationShifts):
            d_coefficients[:, 0] += inputs.shifts.d_weights
        d_between, by_factor = self.between.adjoint(d_coefficients, d_shocks, factors)
        d_f = np.column_stack([by_factor(k) for k in range(factors.assets)])
        if imputation := self._imputation(sample):
            d_f = imputation.adjoint(d_f)
        market = eigenvalues(rho, sums.observed)[0]
        direct[1] += (d_x := d_f / np.sqrt(market))
        direct[0] -= 0.5 * d_x * sums.scaled_sum * (sums.observed - 1) / market
        d_rho, d_scaled_sum, d_dispersion = map(np.asfortranarray, direct)

        # The chain rule through each group's recursion.
        samples, d_within = partition.split(sample), []
        for (k, process, jacobian), path in zip(self.groups, paths, strict=True):
            d_log_ratio = d_rho[:, k] * process.rho_derivative(path[:-1], rho[:, k])
            d_params, d_sum, d_v = process.adjoint(path, samples[k], d_log_ratio)
            d_within.append(d_params @ jacobian[:, : -len(d_between)])
            d_scaled_sum[:, k] += d_sum
            d_dispersion[:, k] += d_v

        def d_residuals(asset: int) -> Array:
            k = partition.codes[asset]
            position = int(np.searchsorted(partition.members[k], asset))
            return samples[k].residual_gradient(d_scaled_sum[:, k], d_dispersion[:, k], position)

        return Likelihood(
            daily, np.append(sum(d_within) if paths else [], d_between), d_nu, d_residuals
        )

    def fitted_targets(self, sample: Sample, nu: float) -> Targets:
        samples = self.partition.split(sample)
        return stack_targets([each.fitted_targets(samples[k], nu) for k, each, _ in self.groups])

    def remarks(self, sample: Sample) -> list[str]:
        samples, labels = self.partition.split(sample), self.partition.labels
        sizes = zip(labels, self.partition.sizes, strict=True)
        lines = [f"Groups and their sizes: {', '.join(f'{k} ({size})' for k, size in sizes)}."]
        for k, process, _ in self.groups:
            lines += [f"{labels[k]}: {line}" for line in process.remarks(samples[k])]
        return lines

    def _filter_groups(self, sample: Sample, start: Array) -> tuple[list[Array], Array]:
        """Each group's states, and rho as days by groups."""
        samples, starts = self.partition.split(sample), np.split(start, self._edges)
        paths = [each.path(samples[k], starts[i]) for i, (k, each, _) in enumerate(self.groups)]
        return paths, self._rho(paths, len(sample) + 1)[:-1]

    def _rho(self, states: list[Array], rows: int) -> Array:
        rho = np.zeros((rows, len(self.partition.labels)))
        for (k, process, _), group_states in zip(self.groups, states, strict=True):
            rho[:, k] = process.correlations(group_states).rho
        return rho

    def _imputation(self, sample: Sample) -> Imputation | None:
        """None if the sample has no gaps."""
        observed, sizes = self.partition.sums(sample).observed, self.partition.sizes
        if (observed == sizes).all():
            return None
        rho, covariance = (
            self.between.targets["mean_rho"],
            self.between.targets["factor_covariance"],
        )
        key = self.partition, rho.tobytes(), covariance.tobytes()
        return sample.cached(
            key, lambda: Imputation(*gap_patterns(observed, sizes, rho), covariance)
        )

    def _inputs(self, rho: Array, sample: Sample) -> tuple[Sample, QInputs]:
        """The expected full-group factors, and the inputs of Q's recursion."""
        f, shifts = group_factors(rho, self.partition.sums(sample)), None
        if imputation := self._imputation(sample):
            f, weights = imputation.expected(f), self.between.coefficients[:, 0]
            shifts = ImputationShifts(imputation, self.between.targets["variance_ratio"], weights)
        factors = Sample(f)
        return factors, QInputs(self.between.shocks(factors, self.between.start)[:, None], shifts)


def stack_targets(by_group: list[Targets]) -> Targets:
    names = by_group[0] if by_group else ()
    return {WITHIN + name: np.array([each[name] for each in by_group]) for name in names}


def group_factors(rho: Array, sums: DailySums) -> Array:
    """f, from the assets observed."""
    return sums.scaled_sum / np.sqrt(eigenvalues(rho, sums.observed)[0])

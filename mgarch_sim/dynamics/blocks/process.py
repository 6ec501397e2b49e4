"""A `BlockRecursion` at fixed parameters: its filter, its likelihood and their gradient."""

from collections.abc import Iterator

import numpy as np

from mgarch_sim.common.arrays import Array
from mgarch_sim.dynamics import packed
from mgarch_sim.dynamics.blocks.correlations import BlockCorrelations
from mgarch_sim.dynamics.blocks.groups import Partition
from mgarch_sim.dynamics.blocks.imputation import Imputation, ImputationShifts
from mgarch_sim.dynamics.blocks.likelihood import block_log_density
from mgarch_sim.dynamics.correlations import (
    eigenvalues,
)
from mgarch_sim.dynamics.dcc.q_filter import Forcing
from mgarch_sim.dynamics.dcc.robust import RobustProcess
from mgarch_sim.dynamics.equicorrelation.process import EquicorrelationProcess
from mgarch_sim.dynamics.protocol import (
    CorrelationProcess,
    Likelihood,
    Targets,
)
from mgarch_sim.dynamics.sample import DailySums, Sample

WITHIN = "within_"
"""The prefix of the targets that have a row per group."""


class BlockProcess(CorrelationProcess):
    """The state is that of each group in `within`, then Q's.

    `selections` map the model's parameters to each group's. Those of `between` come last.
    """

    def __init__(
        self,
        within: dict[int, EquicorrelationProcess],
        between: RobustProcess,
        partition: Partition,
        selections: list[Array],
    ) -> None:
        self.within, self.between, self.partition = within, between, partition
        self.selections, self.targets, self.assets = (
            selections,
            between.targets,
            len(partition.codes),
        )
        starts = [process.start for process in self.within.values()]
        self.start = np.concatenate([*starts, self.between.start])
        self._edges = np.cumsum([len(start) for start in starts], dtype=np.intp)

    def states(self, sample: Sample, start: Array) -> Iterator[Array]:
        *starts, q_start = np.split(start, self._edges)
        paths, day = self._paths(sample, starts), 0
        _, forcing = self._forcing(self._rho(paths, len(sample) + 1)[:-1], sample)
        for q_states in self.between.filter.states(q_start, forcing):
            yield np.hstack([*(path[day : day + len(q_states)] for path in paths), q_states])
            day += len(q_states)

    def step(self, states: Array, z: Array, signals: Array | None = None) -> Array:
        *own, q_states = np.hsplit(states, self._edges)
        sample = Sample.of_paths(z, signals)
        samples, after = self.partition.split(sample), [np.empty(part.shape) for part in own]
        for (k, process), *rows in zip(self.within.items(), own, after, strict=True):
            process.advance(np.array(rows[0]), rows[1], samples[k], simulated=True)
        _, forcing = self._forcing(self._rho(own, len(z)), sample)
        return np.hstack([*after, self.between.filter.step(q_states, forcing)])

    def correlations(self, states: Array) -> BlockCorrelations:
        *own, q_states = np.hsplit(states, self._edges)
        sizes, rho, q = (
            self.partition.sizes,
            self._rho(own, len(states)),
            self.between.filter.total(q_states),
        )
        groups = np.arange(len(sizes))
        scales = np.sqrt(eigenvalues(rho, sizes)[0] / (sizes * q[:, groups]))
        table = packed.unpack(q, len(sizes)) * (scales[:, :, None] * scales[:, None])
        table[:, groups, groups] = rho
        return BlockCorrelations(table, self.partition, self.assets)

    def likelihood(
        self, sample: Sample, nu: float, *, gradient: bool = False, workers: int = 1
    ) -> Likelihood:
        partition, sums = self.partition, self.partition.sums(sample)
        paths = self._paths(sample, [process.start for process in self.within.values()])
        rho = self._rho(paths, len(sample) + 1)[:-1]
        expected, forcing = self._forcing(rho, sample)
        direct = np.empty((3, *rho.shape))

        def log_density(days: slice, q: Array, d_q: Array) -> tuple[Array, float]:
            own = DailySums(*(table[days] for table in sums))
            daily, d_nu, direct[:, days] = block_log_density(
                rho[days], q, own, partition.sizes, nu, d_q
            )
            return daily, d_nu

        daily, d_nu, d_inputs = self.between.filter.likelihood(
            forcing, log_density, gradient, workers
        )
        if d_inputs is None:
            return Likelihood(daily)

        # Back through the recursion between groups, to the factors.
        if isinstance(forcing.shifts, ImputationShifts):
            d_inputs.coefficients[:, 0] += forcing.shifts.d_weights
        d_between, by_factor = self.between.adjoint(
            d_inputs.coefficients, d_inputs.shocks[:, 0], expected
        )
        d_f = np.column_stack([by_factor(k) for k in range(expected.assets)])
        if imputation := self._imputation(sample):
            d_f = imputation.adjoint(d_f)
        first = eigenvalues(rho, sums.observed)[0]
        direct[1] += (d_x := d_f / np.sqrt(first))
        direct[0] -= 0.5 * d_x * sums.scaled_sum * (sums.observed - 1) / first
        d_rho, d_scaled_sum, d_dispersion = map(np.asfortranarray, direct)

        # Then through each group's own.
        samples, count = partition.split(sample), self.selections[0].shape[1] if paths else 0
        d_params = np.append(np.zeros(max(count - len(d_between), 0)), d_between)
        for (k, process), path, selection in zip(
            self.within.items(), paths, self.selections, strict=True
        ):
            d_log_ratio = d_rho[:, k] * process.rho_derivative(path[:-1], rho[:, k])
            indirect = process.adjoint(path, samples[k], d_log_ratio)
            d_params += indirect.params @ selection
            d_scaled_sum[:, k] += indirect.scaled_sum
            d_dispersion[:, k] += indirect.dispersion

        def d_residuals(asset: int) -> Array:
            k = partition.codes[asset]
            position = int(np.searchsorted(partition.members[k], asset))
            return samples[k].residual_gradient(d_scaled_sum[:, k], d_dispersion[:, k], position)

        return Likelihood(daily, d_params, d_nu, d_residuals)

    def fitted_targets(self, sample: Sample, nu: float) -> Targets:
        samples = self.partition.split(sample)
        return stack_targets([own.fitted_targets(samples[k], nu) for k, own in self.within.items()])

    def remarks(self, sample: Sample) -> list[str]:
        samples, labels = self.partition.split(sample), self.partition.labels
        sizes = zip(labels, self.partition.sizes, strict=True)
        lines = [f"Groups and their sizes: {', '.join(f'{k} ({size})' for k, size in sizes)}."]
        for k, process in self.within.items():
            lines += [f"{labels[k]}: {line}" for line in process.remarks(samples[k])]
        return lines

    def _paths(self, sample: Sample, starts: list[Array]) -> list[Array]:
        samples, pairs = self.partition.split(sample), zip(self.within.items(), starts, strict=True)
        return [process.path(samples[k], start) for (k, process), start in pairs]

    def _rho(self, states: list[Array], rows: int) -> Array:
        rho = np.zeros((rows, len(self.partition.labels)))
        for (k, process), own in zip(self.within.items(), states, strict=True):
            rho[:, k] = process.correlations(own).rho
        return rho

    def _imputation(self, sample: Sample) -> Imputation | None:
        """None if the sample has no gaps."""
        observed, sizes = self.partition.sums(sample).observed, self.partition.sizes
        if (observed == sizes).all():
            return None
        rho, covariance = self.targets["mean_rho"], self.targets["factor_covariance"]
        key = self.partition, rho.tobytes(), covariance.tobytes()
        return sample.cached(key, lambda: Imputation.of(observed, sizes, rho, covariance))

    def _forcing(self, rho: Array, sample: Sample) -> tuple[Sample, Forcing]:
        """The expected factors of the whole groups, and what they bring to Q."""
        f, shifts = group_factors(rho, self.partition.sums(sample)), None
        if imputation := self._imputation(sample):
            f, weights = imputation.expected(f), self.between.coefficients[:, 0]
            shifts = ImputationShifts(imputation, self.targets["variance_ratio"], weights)
        expected = Sample(f)
        return expected, Forcing(self.between.shocks(expected, self.between.start)[:, None], shifts)


def stack_targets(by_group: list[Targets]) -> Targets:
    names = by_group[0] if by_group else ()
    return {WITHIN + name: np.array([own[name] for own in by_group]) for name in names}


def group_factors(rho: Array, sums: DailySums) -> Array:
    """f, from the assets observed."""
    return sums.scaled_sum / np.sqrt(eigenvalues(rho, sums.observed)[0])

"""Block DECO: each block has the mean of the DCC correlations in it.

From Engle and Kelly, "Dynamic Equicorrelation", section 2.3.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mgarch_sim.common.arrays import Array, IntArray, kernel
from mgarch_sim.dynamics import packed
from mgarch_sim.dynamics.blocks.correlations import BlockCorrelations
from mgarch_sim.dynamics.blocks.groups import Partition
from mgarch_sim.dynamics.blocks.likelihood import block_log_density
from mgarch_sim.dynamics.dcc.structures import Structure
from mgarch_sim.dynamics.matrix_kernels import normalize_adjoint
from mgarch_sim.dynamics.sample import Sample


@dataclass(frozen=True)
class BlockMeans(Structure):
    partition: Partition
    is_full_matrix = False

    def count_targets(self, assets: int) -> int:
        return int(np.count_nonzero(np.triu(self.partition.pairs)))

    def correlations(self, q: Array, assets: int) -> BlockCorrelations:
        groups = len(self.partition.labels)
        table = packed.unpack(self._off_diagonal_sums(q), groups) / self._pairs
        return BlockCorrelations(table, self.partition, assets)

    def log_density(
        self, sample: Sample, nu: float, d_z: Array, days: slice, q: Array, d_q: Array
    ) -> tuple[Array, float]:
        sizes, codes, pairs = self.partition.sizes, self.partition.codes, np.diag(self._pairs)
        sums = self.partition.sums(sample).on(days)
        # With R's diagonal added, the block sums are the covariances of the groups' sums.
        covariances, groups = self._off_diagonal_sums(q), len(sizes)
        rho = covariances[:, :groups] / pairs
        covariances[:, :groups] += sizes
        d_covariances = np.empty(covariances.shape if d_q.size else (0, 0))
        daily, d_nu, (d_rho, d_scaled_sum, d_dispersion) = block_log_density(
            rho, covariances, sums, sizes, nu, d_covariances
        )
        if d_q.size:
            d_covariances[:, :groups] = 2 * (d_covariances[:, :groups] + d_rho / pairs)
            np.take(d_covariances, self._blocks, axis=1, out=d_q, mode="clip")
            normalize_adjoint(q, len(codes), d_q)
            deviations = sample.rows[days] - (sums.scaled_sum / np.sqrt(sizes))[:, codes]
            d_z[days] = (d_scaled_sum / np.sqrt(sizes))[:, codes]
            d_z[days] += 2 * d_dispersion[:, codes] * deviations
        return daily, d_nu

    @cached_property
    def _pairs(self) -> Array:
        return np.maximum(self.partition.pairs, 1)

    @cached_property
    def _blocks(self) -> IntArray:
        """For each packed entry of Q, where its block is in a packed K x K matrix."""
        codes, positions = self.partition.codes, packed.square_positions(len(self.partition.labels))
        rows, columns = packed.positions(len(codes), len(codes))
        return positions[codes[rows], codes[columns]]

    def _off_diagonal_sums(self, q: Array) -> Array:
        """Each block's sum of correlations, packed."""
        groups = len(self.partition.labels)
        sums = np.zeros((len(q), groups * (groups + 1) // 2))
        _block_sums(q, len(self.partition.codes), self._blocks, sums)
        sums[:, :groups] *= 2
        return sums


@kernel
def _block_sums(q: Array, assets: int, blocks: IntArray, sums: Array) -> None:
    """Add each correlation below the diagonal to its block."""
    n, inverse = np.uint64(assets), np.empty(assets)
    for t in range(len(q)):
        for i in range(n):
            inverse[i] = 1 / math.sqrt(q[t, i])
        first = n
        for offset in range(np.uint64(1), n):
            for i in range(n - offset):
                correlation = q[t, first + i] * inverse[i] * inverse[i + offset]
                sums[t, np.uint64(blocks[first + i])] += correlation
            first += n - offset

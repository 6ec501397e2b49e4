"""Between correlated residuals and uncorrelated noise, whatever the order of the columns.

A Cholesky factor lets the first asset's shock reach all the others, but not the reverse. So it is
always taken in the order of the assets' names, and the bootstrap uses symmetric roots.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mgarch_sim.common.arrays import Array, IntArray
from mgarch_sim.common.matrices import symmetric_power
from mgarch_sim.dynamics.correlations import Correlations, DenseCorrelations, RepeatedCorrelation
from mgarch_sim.engine.moments import Moments

# Residuals are winsorized here before whitening. A matrix square root would spread a larger one,
# such as the end of a currency peg, over the other assets.
_WINSOR_LIMIT = 5.0


class Noise(NamedTuple):
    """The white noise that drives a simulation. The last axis runs over the assets."""

    values: Array
    """Uncorrelated, with unit variance."""
    excess: Array | None = None
    """In a bootstrap, the part of each residual beyond the limit. It goes to its asset alone."""

    def apply(self, function: Callable[[Array], Array]) -> "Noise":
        return Noise(function(self.values), None if self.excess is None else function(self.excess))


def decorrelate(blocks: Iterable[Moments], z: Array) -> Noise:
    """R^-1/2 times each day's clipped residuals, and what the clipping took. Gaps stay NaN."""
    clipped = np.clip(z, -_WINSOR_LIMIT, _WINSOR_LIMIT)
    values = [_whiten(block.correlations, clipped[block.rows]) for block in blocks]
    return Noise(np.vstack(values), z - clipped)


def correlate(
    correlations: Correlations, noise: Array, order: IntArray, root: Array | None = None
) -> Array:
    """Give `noise` these correlations R, by a Cholesky factor taken in `order`.

    Given the symmetric `root` S of a matrix near R, the factor is S chol(S^-1 R S^-1). That is an
    exact factor of R, and nearly its symmetric root at a small part of the cost.
    """
    if correlations.is_block_equicorrelated or (root is None and (np.diff(order) > 0).all()):
        return correlations.correlate(noise)

    def transform(matrices: Array) -> Array:
        if root is None:
            return matrices[..., order[:, None], order]
        inverse = np.linalg.inv(root)[order]
        return inverse @ matrices @ inverse.T

    if isinstance(correlations, RepeatedCorrelation):
        correlations = replace(correlations, matrix=transform(correlations.matrix))
    else:
        correlations = DenseCorrelations(transform(correlations.dense()), correlations.assets)
    z = correlations.correlate(noise[:, order])[:, np.argsort(order)]
    return z if root is None else z @ root


def _whiten(correlations: Correlations, z: Array) -> Array:
    if correlations.is_block_equicorrelated:
        return correlations.whiten(z)
    if isinstance(correlations, RepeatedCorrelation):
        return z @ symmetric_power(correlations.matrix, -0.5)
    # An absent asset becomes an independent one, which leaves the others' root unchanged.
    absent = np.isnan(z)
    either = absent[:, :, None] | absent[:, None]
    roots = symmetric_power(np.where(either, np.eye(z.shape[1]), correlations.dense()), -0.5)
    return np.where(absent, np.nan, np.einsum("tij,tj->ti", roots, np.nan_to_num(z)))

"""The tree target: P, a hierarchical estimate of the correlations between market residuals.

S is a slow moving sum of outer products of standardized returns. At fixed intervals its market
factor is removed and the rest is clustered by average linkage. One less the cophenetic distance,
floored at 0, is positive semidefinite, as it is a nonnegative sum of block matrices of ones.
"""

import numpy as np

from mgarch_sim.common.arrays import Array, IntArray, kernel
from mgarch_sim.covariance.cascade.linalg import unpack_lower
from mgarch_sim.covariance.cascade.state import CascadeState
from mgarch_sim.dynamics.correlations import unit_diagonal

CLUSTER_EVERY = 63
_DECAY, _LARGEST_RETURN = 0.998, 5.0


def update_tree(state: CascadeState, z: Array) -> tuple[Array, IntArray]:
    """Update S and P with standardized returns z. Returns each P, and which one each row uses."""
    seen, z = ~np.isnan(z), np.clip(np.nan_to_num(z), -_LARGEST_RETURN, _LARGEST_RETURN)
    rows, done = int(state.rows[0, 0]), 0
    trees = [state.tree[0].copy()]
    for stop in range(CLUSTER_EVERY - rows % CLUSTER_EVERY, len(z) + 1, CLUSTER_EVERY):
        _add_products(state.tree_moment[0], z[done:stop])
        listed = (state.listed[0] > 0) | seen[:stop].any(axis=0)
        trees.append(_cluster(unpack_lower(state.tree_moment[0], z.shape[1]), listed))
        done = stop
    _add_products(state.tree_moment[0], z[done:])
    state.tree[0], state.rows[0] = trees[-1], rows + len(z)
    return np.array(trees), (rows % CLUSTER_EVERY + np.arange(len(z))) // CLUSTER_EVERY


def _cluster(moment: Array, listed: Array) -> Array:
    """P, packed. Unlisted assets are left out: their distances tie, so their order would matter."""
    from scipy.cluster.hierarchy import cophenet, linkage
    from scipy.spatial.distance import squareform

    correlation, tree = unit_diagonal(moment), np.eye(len(moment))
    loadings = correlation.sum(axis=1) / np.sqrt(correlation.sum())
    block = np.ix_(listed, listed)
    with np.errstate(all="ignore"):
        residual = unit_diagonal(correlation - np.outer(loadings, loadings))[block]
    if listed.sum() > 1:
        distances = squareform(np.clip(1 - np.nan_to_num(residual), 0, 2), checks=False)
        tree[block] = np.maximum(1 - squareform(cophenet(linkage(distances, "average"))), 0)
    return tree[np.tril_indices(len(tree))]


@kernel
def _add_products(packed: Array, z: Array) -> None:
    """S <- decay S + z z', a day at a time, so that results are bit-identical for any block."""
    for row in z:
        for i in range(len(row)):
            entries = packed[i * (i + 1) // 2 :]
            for j in range(i + 1):
                entries[j] = _DECAY * entries[j] + row[i] * row[j]

"""Assets without a return: those absent for the day, and those not yet listed."""

import numpy as np

from mgarch_sim.common.arrays import Array, IntArray, kernel
from mgarch_sim.covariance.cascade.linalg import dot, multiply_packed, solve_factored
from mgarch_sim.covariance.cascade.state import TYPICAL_SQUARE


@kernel
def find_gaps(seen: Array, listed: Array, absent: IntArray) -> tuple[int, int]:
    """Count the observed assets and the listed but missing ones, whose indices go in `absent`."""
    count = gaps = 0
    for i in range(len(seen)):
        count += seen[i]
        if listed[i] and not seen[i]:
            absent[gaps] = i
            gaps += 1
    return count, gaps


@kernel
def residual_weights(shrunk: Array, factor: Array, seen: Array, absent: IntArray) -> Array:
    """The rows that map z to each absent asset's residual from its conditional mean."""
    rows = np.empty((len(absent), len(shrunk)))
    for k in range(len(absent)):
        for j in range(len(shrunk)):
            rows[k, j] = -shrunk[absent[k], j] * seen[j]
    solve_factored(factor, rows)
    for k in range(len(absent)):
        rows[k, absent[k]] = 1.0
    return rows


@kernel
def add_residual_covariance(
    packed: Array, residuals: Array, square: Array, absent: IntArray
) -> None:
    """Add TYPICAL_SQUARE W M W' to the absent assets' block, for W `residuals` and M `square`."""
    products = np.dot(residuals, square)
    for k in range(len(absent)):
        first = absent[k] * (absent[k] + 1) // 2
        for other in range(k + 1):
            packed[first + absent[other]] += TYPICAL_SQUARE * dot(products[k], residuals[other])


@kernel
def reset_unlisted(packed: Array, listed: Array) -> None:
    """Set the entries of each asset not yet listed to the means of the listed assets' entries."""
    n = len(listed)
    means, shares = np.empty(n), np.empty(n)
    count = diagonal = 0.0
    for i in range(n):
        count += listed[i]
    for i in range(n):
        shares[i] = listed[i] / count
        diagonal += shares[i] * packed[i * (i + 3) // 2]
    multiply_packed(packed, shares, means)
    overall = dot(means, shares)
    for i in range(n):
        if not listed[i]:
            first = i * (i + 1) // 2
            for j in range(i):
                packed[first + j] = means[j] if listed[j] else overall
            packed[first + i] = diagonal
            for j in range(i + 1, n):
                if listed[j]:
                    packed[j * (j + 1) // 2 + i] = means[j]

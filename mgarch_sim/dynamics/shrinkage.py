"""The target matrix of a Q recursion, shrunk toward equicorrelation when the panel is wide."""

import numpy as np

from mgarch_sim.common.arrays import Array
from mgarch_sim.common.errors import DataError
from mgarch_sim.dynamics.correlations import mean_off_diagonal, unit_diagonal
from mgarch_sim.dynamics.protocol import Targets

# With more assets than days, the target is invertible only through its shrinkage.
_LEAST_INTENSITY = 0.01
# A pair, for one, is equicorrelated already.
_SAME_CORRELATIONS = 1e-24


def second_moment(rows: Array) -> Array:
    return rows.T @ rows / len(rows)


def shrink(rows: Array, shrinkage: float | str, composite: bool) -> Targets:
    """The second moment of `rows`, its correlations moved linearly toward their mean.

    `shrinkage` is an intensity, "ledoit-wolf" to estimate one, or "auto" to do that only for a
    composite likelihood with fewer than two rows per asset.
    """
    moment = second_moment(rows)
    correlation = unit_diagonal(moment)
    mean = mean_off_diagonal(correlation)
    if shrinkage == "auto":
        shrinkage = "ledoit-wolf" if composite and len(rows) < 2 * len(moment) else 0.0
    deviations = np.sqrt(np.diag(moment))
    if shrinkage == "ledoit-wolf":
        shrinkage = _estimate_intensity(rows / deviations, correlation, mean)
    intensity = float(shrinkage)
    if intensity:
        moment = blend(correlation, intensity, mean) * np.outer(deviations, deviations)
    return {"target": moment, "shrinkage": intensity, "mean_correlation": mean}


def blend(correlation: Array, intensity: float, mean: float) -> Array:
    blended = (1 - intensity) * correlation + intensity * mean
    np.fill_diagonal(blended, 1.0)
    return blended


def check_invertible(target: Array) -> None:
    """Raise unless `target` is safely positive definite."""
    try:
        invertible = np.diag(np.linalg.cholesky(unit_diagonal(target))).min() > 1e-6
    except np.linalg.LinAlgError:
        invertible = False
    if not invertible:
        raise DataError(
            "The standardized residuals are perfectly collinear, so their correlation matrix has "
            "no inverse. Remove the redundant assets, or use an equicorrelation model."
        )


def _estimate_intensity(unit_rows: Array, correlation: Array, mean: float) -> float:
    """(pi - rho) / (T gamma), from Ledoit and Wolf, "Honey, I Shrunk the Sample Covariance Matrix".

    Over the entries off the diagonal, pi sums their asymptotic variances, rho their covariances
    with the entries they are moved toward, and gamma their squared distances from those.
    """

    def over_pairs(left: Array, right: Array) -> float:
        """The mean over days of the sum of left[i] right[j], for i other than j."""
        return np.mean(left.sum(axis=1) * right.sum(axis=1) - np.einsum("ti,ti->t", left, right))

    squares = unit_rows**2
    off_diagonal = correlation[~np.eye(len(correlation), dtype=bool)]
    pi = over_pairs(squares, squares) - off_diagonal @ off_diagonal
    rho = mean * (over_pairs(squares * unit_rows, unit_rows) - off_diagonal.sum())
    gamma = np.sum((off_diagonal - mean) ** 2)
    if gamma < _SAME_CORRELATIONS:
        return 1.0
    return float(np.clip((pi - rho) / (len(unit_rows) * gamma), _LEAST_INTENSITY, 1.0))

"""Shrinkage of a second moment matrix, for panels with few rows per asset."""

import numpy as np

from mgarch_sim.common.arrays import Array
from mgarch_sim.common.errors import DataError
from mgarch_sim.dynamics.correlations import mean_off_diagonal, unit_diagonal
from mgarch_sim.dynamics.protocol import Targets

# With more assets than days, the target is singular unless it is shrunk.
_MIN_INTENSITY = 0.01
# Below this squared distance the matrix is equicorrelated already, as that of two assets is.
_SAME_CORRELATIONS = 1e-24
# An eigenvalue below this share of the largest counts as zero.
_ZERO_EIGENVALUE = 1e-14


def second_moment(rows: Array) -> Array:
    return rows.T @ rows / len(rows)


def shrink(rows: Array, shrinkage: float | str, composite: bool) -> Targets:
    """The second moment of `rows`, with its correlations shrunk and its diagonal kept.

    Linear shrinkage moves the correlations toward their mean. `shrinkage` is its intensity,
    "ledoit-wolf" to estimate one, or "auto" to do that only for a composite likelihood with fewer
    than two rows per asset. "nonlinear" shrinks the eigenvalues, and counts as an intensity of 1.
    """
    moment = second_moment(rows)
    correlation = unit_diagonal(moment)
    mean = mean_off_diagonal(correlation)
    if shrinkage == "auto":
        shrinkage = "ledoit-wolf" if composite and len(rows) < 2 * len(moment) else 0.0
    deviations = np.sqrt(np.diag(moment))
    if shrinkage == "ledoit-wolf":
        shrinkage = _estimate_intensity(rows / deviations, correlation, mean)
    if shrinkage == "nonlinear":
        intensity, shrunk = 1.0, unit_diagonal(quadratic_inverse_shrinkage(correlation, len(rows)))
    else:
        intensity, shrunk = float(shrinkage), linear_shrinkage(correlation, float(shrinkage), mean)
    if intensity:
        moment = shrunk * np.outer(deviations, deviations)
    return {"target": moment, "shrinkage": intensity, "mean_correlation": mean}


def linear_shrinkage(correlation: Array, intensity: float, mean: float) -> Array:
    blended = (1 - intensity) * correlation + intensity * mean
    np.fill_diagonal(blended, 1.0)
    return blended


def quadratic_inverse_shrinkage(moment: Array, days: int) -> Array:
    """The QIS estimator of Ledoit and Wolf, "Quadratic Shrinkage for Large Covariance Matrices".

    It keeps the eigenvectors and the trace. With c = n / T, and x the inverses of the nonzero
    eigenvalues, the smoothed Stein shrinker and its conjugate are the real and imaginary parts of::

        s[i] = mean over j of x[j] / (x[j] - x[i] - i h x[j]),    h = (min(c, 1 / c)^2 / n)^0.35

    Eigenvalue i becomes 1 / (x[i] |1 - c + c s[i]|^2). If c > 1, that holds with c = 1, and the
    zero eigenvalues become 1 / ((c - 1) mean(x)).
    """
    values, vectors = np.linalg.eigh(moment)
    assets, zero = len(values), _ZERO_EIGENVALUE * values[-1]
    if assets >= days:
        # Centring, or a row of zeros, costs a degree of freedom.
        days = min(days, int(np.count_nonzero(values > zero)))
    ratio, x = assets / days, 1 / np.maximum(values[-days:], zero)
    bandwidth = (min(ratio, 1 / ratio) ** 2 / assets) ** 0.35
    stieltjes = np.mean(x / (x * (1 - 1j * bandwidth) - x[:, None]), axis=1)
    shrunk = 1 / (x * np.abs(1 + min(ratio, 1) * (stieltjes - 1)) ** 2)
    if ratio > 1:
        shrunk = np.append(np.full(assets - days, 1 / ((ratio - 1) * x.mean())), shrunk)
    root = vectors * np.sqrt(shrunk * values.sum() / shrunk.sum())
    return root @ root.T


def require_more_rows(model: str, days: int, assets: int, alternative: str) -> None:
    """Raise unless there are enough rows for a second moment matrix to have an inverse."""
    if assets >= days:
        raise DataError(
            f"{model} on {assets} assets needs more than {assets} rows; got {days}. Give a longer "
            "sample, or use " + alternative + "."
        )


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
    return float(np.clip((pi - rho) / (len(unit_rows) * gamma), _MIN_INTENSITY, 1.0))

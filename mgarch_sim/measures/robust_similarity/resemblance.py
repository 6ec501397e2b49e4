"""What the similarity estimator measures when the two variances differ."""

import numpy as np
from numpy.typing import ArrayLike

from mgarch_sim.common.errors import DataError
from mgarch_sim.measures.results import Result


class Resemblance(Result):
    """What similarity estimates when variances differ.

    Attributes
    ----------
    coefficient, correlation
        The coefficient of resemblance xi, and the correlation, which is at least as large.
    gamma, variance
        The mean, atanh(xi), and the variance of one row's similarity.
    """

    heading = "Coefficient of resemblance"

    coefficient: float
    correlation: float
    gamma: float
    variance: float


def resemblance_coefficient(covariance: ArrayLike) -> Resemblance:
    """The mean and variance of similarity in an elliptical pair of any variances (Proposition 2).

    The mean is atanh(xi), with xi = 2 s12 / (s11 + s22). The variance is theta (pi - theta), where
    cos(theta) is the correlation of x1 + x2 with x1 - x2. It is largest, pi^2 / 4, when the
    variances are equal, so the interval of `similarity(x, scale="none")` is conservative for xi.

    Parameters
    ----------
    covariance
        A positive definite 2 x 2 matrix, such as `returns[["A", "B"]].cov()`.
    """
    matrix = np.asarray(covariance, dtype=float)
    if matrix.shape != (2, 2):
        raise DataError(
            f"Expected a 2 x 2 covariance matrix; got shape {matrix.shape}. Pass pair.cov()."
        )
    (first, cross), (mirror, second) = matrix
    valid = np.isfinite(matrix).all() and first > 0 and first * second > cross**2
    if not valid or abs(cross - mirror) > 1e-8 * np.sqrt(first * second):
        raise DataError(
            "The covariance matrix must be symmetric and positive definite. Check for a missing "
            "value, a constant series, or one series that is a multiple of the other."
        )
    coefficient = 2 * cross / (first + second)
    angle = np.arctan2(2 * np.sqrt(first * second - cross**2), first - second)
    return Resemblance(
        coefficient=float(coefficient),
        correlation=float(cross / np.sqrt(first * second)),
        gamma=float(np.arctanh(coefficient)),
        variance=float(angle * (np.pi - angle)),
    )

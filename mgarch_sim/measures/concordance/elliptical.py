"""Agreement coefficients of an elliptical distribution, with delta-method standard errors.

Derivatives are taken in five whitened coordinates: a shift a of the location to mu + L a, and the
entries B11, B22 and B12 of a change of the scatter to L (I + B) L'.
"""

from collections.abc import Sequence

import numpy as np

from mgarch_sim.common.arrays import Array
from mgarch_sim.measures.concordance.distributions import EllipticalFamily
from mgarch_sim.measures.concordance.fitting import LocationScatter

_COORDINATES = 5
_STEP = 1e-4


def coefficients(fitted: LocationScatter, powers: Sequence[float]) -> Array:
    """1 - E|x - y|^p / E(|x - y|^p were they uncorrelated), for each power p."""
    return _coefficients_at(np.zeros((1, _COORDINATES)), fitted, powers)[0]


def model_errors(fitted: LocationScatter, powers: Sequence[float], values: Array) -> Array:
    """Standard errors under the fitted distribution; Lin's formula for the normal at p = 2."""
    family, nobs = fitted.family, len(values)
    a, b = family.scatter_factors
    covariance = np.diag([family.location_factor, family.location_factor, 2 * a + b, 2 * a + b, a])
    covariance[2, 3] = covariance[3, 2] = b
    gradient = _gradient(fitted, powers)
    if fitted.equal_means:
        gradient[:2] = 0
    return np.sqrt(np.einsum("ip,ij,jp->p", gradient, covariance, gradient) / (nobs - 2))


def sandwich_errors(fitted: LocationScatter, powers: Sequence[float], values: Array) -> Array:
    """Standard errors for independent rows, whichever distribution they come from."""
    family, whitened = fitted.family, fitted.whiten(values)
    directions = np.eye(_COORDINATES)
    if fitted.equal_means:
        directions = np.vstack([np.append(fitted.diagonal(), [0, 0, 0]), directions[2:]])
    # The Laplace weight has a pole at the centre, where one observation could dominate the
    # Jacobian. So smooth it, with the location's standard error as the bandwidth.
    bandwidth = np.sqrt(family.location_factor / len(values))
    forward, backward = (
        np.array([_scores(whitened, family, step, bandwidth).mean(axis=0) for step in steps])
        for steps in (directions * _STEP, -directions * _STEP)
    )
    jacobian = (forward - backward) @ directions.T / (2 * _STEP)
    scores = _scores(whitened, family, np.zeros(_COORDINATES), 0.0) @ directions.T
    influence = scores @ np.linalg.solve(jacobian, directions @ _gradient(fitted, powers))
    return np.sqrt(influence.var(axis=0) / (len(values) - 2))


def _scores(whitened: Array, family: EllipticalFamily, step: Array, bandwidth: float) -> Array:
    """Each observation's contribution to the five estimating equations."""
    scatter = np.array([[1 + step[2], step[4]], [step[4], 1 + step[3]]])
    deviations = whitened - step[:2]
    scaled = deviations @ np.linalg.inv(scatter)
    weight = family.weight(np.sqrt((scaled * deviations).sum(axis=1) + bandwidth**2))
    u, v = deviations.T
    terms = np.column_stack([scaled, u * u, v * v, u * v]) * weight[:, None]
    return terms - [0, 0, scatter[0, 0], scatter[1, 1], scatter[0, 1]]


def _gradient(fitted: LocationScatter, powers: Sequence[float]) -> Array:
    forward, backward = (
        _coefficients_at(sign * _STEP * np.eye(_COORDINATES), fitted, powers) for sign in (1, -1)
    )
    return (forward - backward) / (2 * _STEP)


def _coefficients_at(steps: Array, fitted: LocationScatter, powers: Sequence[float]) -> Array:
    # The coefficients are scale invariant, so normalize to keep high powers from overflowing.
    unit = np.linalg.norm(fitted.root)
    first, second = fitted.root / unit

    def variance(u: Array) -> Array:
        return u @ u + steps[:, 2:] @ [u[0] ** 2, u[1] ** 2, 2 * u[0] * u[1]]

    # The location and scales of x - y.
    mean = (fitted.location[0] - fitted.location[1]) / unit + steps[:, :2] @ (first - second)
    actual = np.sqrt(variance(first - second))
    uncorrelated = np.sqrt(variance(first) + variance(second))
    moment = fitted.family.absolute_moment
    return np.column_stack(
        [1 - moment(mean, actual, p) / moment(mean, uncorrelated, p) for p in powers]
    )

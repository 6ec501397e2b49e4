"""The expectation of the recursion, and its stationarity.

The expected H follows H <- C C' + F(H), with F(H) = A' H A + B' H B + G' N(H) G and N(H) the
expected m m'. The persistence is the rate at which F, repeated, grows: without G, the spectral
radius of A (x) A + B (x) B. It is under p if and only if p X = I + F(X) has a positive definite
solution. The log determinant of that X is a barrier which stays smooth where several eigenvalues
reach the limit together, as the radius does not.
"""

import numpy as np

from mgarch_sim.common.arrays import Array
from mgarch_sim.covariance.bekk.layout import A, B, G, apply_term, outer_products
from mgarch_sim.dynamics.packed import normalize, pack, positions, unpack

_MAX_STEPS = 40
_TOLERANCE = 1e-7
_NEAR = 1e-9


def expected_update(packed: Array, terms: Array, assets: int) -> Array:
    """F(H) for each packed row H."""
    total = apply_term(packed, terms[A] + terms[B])
    if len(terms) > G:
        p, k = _negative_moment(packed, assets)
        negative = p * packed + k * outer_products(np.sqrt(packed[:, :assets]))
        total += apply_term(negative, terms[G])
    return total


def variance_persistence(terms: Array, assets: int) -> Array:
    """The persistence of each variance in a diagonal model. No covariance has a higher one."""
    return np.array([1, 1, 0.5])[: len(terms)] @ terms[:, :assets]


def persistence(terms: Array, assets: int) -> float:
    if terms.ndim == 2:
        return float(variance_persistence(terms, assets).max())
    return _radius(_linearize(terms, assets, 0.0)[0])


def barrier(terms: Array, assets: int, limit: float) -> tuple[float, Array] | None:
    """The barrier and its gradient in `terms`; None unless the persistence is under `limit`."""
    gradient = np.zeros_like(terms)
    if terms.ndim == 2:
        if not (slack := limit - variance_persistence(terms, assets)).min() > 0:
            return None
        gradient[:, :assets] = np.array([[1], [1], [0.5]])[: len(terms)] / slack
        return -np.log(slack).sum(), gradient
    try:
        jacobian, n_jacobian = _linearize(terms, assets, limit)
        inverse = np.linalg.inv(limit * np.eye(len(jacobian)) - jacobian)
        x = inverse[:assets].sum(axis=0)
        root = np.linalg.cholesky(unpack(x, assets))
        adjoint = inverse @ pack(np.linalg.inv(unpack(x, assets)) * (2 - np.eye(assets)), assets)
    except np.linalg.LinAlgError:
        return None
    gradient[:G], gradient[G:] = np.outer(x, adjoint), np.outer(x @ n_jacobian, adjoint)
    return 2 * np.log(np.diag(root)).sum(), gradient


def _negative_moment(packed: Array, assets: int) -> tuple[Array, Array]:
    """p and k in N[i,j] = p H[i,j] + k sqrt(H[i,i] H[j,j]), which holds for elliptical shocks."""
    correlation = np.clip(normalize(packed, assets), -1, 1)
    return 0.25 + np.arcsin(correlation) / (2 * np.pi), np.sqrt(1 - correlation**2) / (2 * np.pi)


def _linearize(terms: Array, assets: int, limit: float) -> tuple[Array, Array]:
    """The Jacobians of F and of N at the X that solves for p = max(limit, persistence + 1e-9).

    F(X) is its Jacobian times X, so each linear solve is a step of Newton's method.
    """
    symmetric, identity = terms[A] + terms[B], np.eye(terms.shape[1])
    n_jacobian = identity / 2
    if len(terms) == G:
        return symmetric, n_jacobian
    (rows, columns), entries = positions(assets, assets), np.arange(len(symmetric))
    for _ in range(_MAX_STEPS):
        jacobian = symmetric + n_jacobian @ terms[G]
        level = max(limit, _radius(jacobian) + _NEAR)
        x = np.linalg.solve(level * identity - jacobian.T, entries < assets)
        if not x[:assets].min() > 0:
            break
        p, k = _negative_moment(x, assets)
        ratio, last, n_jacobian = np.sqrt(x[columns] / x[rows]), n_jacobian, np.diag(p)
        n_jacobian[rows, entries] += k * ratio / 2
        n_jacobian[columns, entries] += k / ratio / 2
        if np.abs(n_jacobian - last).max() < _TOLERANCE:
            break
    return symmetric + n_jacobian @ terms[G], n_jacobian


def _radius(jacobian: Array) -> float:
    return float(np.abs(np.linalg.eigvals(jacobian)).max())

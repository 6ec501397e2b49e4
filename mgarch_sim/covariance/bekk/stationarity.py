"""The recursion's expectation, and whether it settles.

The expected H follows H <- C C' + F(H), with F(H) = A' H A + B' H B + G' N(H) G and N(H) the
expected m m'. The persistence is the rate at which F, repeated, grows: without G, the spectral
radius of A (x) A + B (x) B. It is under p if and only if p X = I + F(X) has a positive definite
solution. The log determinant of that X is a barrier which stays smooth where several eigenvalues
reach the limit together, as the radius does not.
"""

import numpy as np

from mgarch_sim.common.arrays import Array
from mgarch_sim.covariance.bekk.layout import A, B, G, outer_products, weigh
from mgarch_sim.dynamics.packed import normalize, pack, positions, unpack

_MOST_STEPS = 40
_SETTLED = 1e-7
_NEAR = 1e-9


def expect(packed: Array, terms: Array, assets: int) -> Array:
    """F of each row."""
    total = weigh(packed, terms[A] + terms[B])
    if len(terms) > G:
        both_fall, spread = _quadrant(packed, assets)
        falls = both_fall * packed + spread * outer_products(np.sqrt(packed[:, :assets]))
        total += weigh(falls, terms[G])
    return total


def own_persistence(terms: Array, assets: int) -> Array:
    """Each asset's, given diagonal weights. No covariance outlasts both of its variances."""
    return np.array([1, 1, 0.5])[: len(terms)] @ terms[:, :assets]


def persistence(terms: Array, assets: int) -> float:
    if terms.ndim == 2:
        return float(own_persistence(terms, assets).max())
    return _radius(_linearize(terms, assets, 0.0)[0])


def barrier(terms: Array, assets: int, limit: float) -> tuple[float, Array] | None:
    """Its value and its slopes in `terms`; None unless the persistence is under `limit`."""
    slopes = np.zeros_like(terms)
    if terms.ndim == 2:
        if not (slack := limit - own_persistence(terms, assets)).min() > 0:
            return None
        slopes[:, :assets] = np.array([[1], [1], [0.5]])[: len(terms)] / slack
        return -np.log(slack).sum(), slopes
    try:
        linear, falls = _linearize(terms, assets, limit)
        inverse = np.linalg.inv(limit * np.eye(len(linear)) - linear)
        x = inverse[:assets].sum(axis=0)
        root = np.linalg.cholesky(unpack(x, assets))
        pull = inverse @ pack(np.linalg.inv(unpack(x, assets)) * (2 - np.eye(assets)), assets)
    except np.linalg.LinAlgError:
        return None
    slopes[:G], slopes[G:] = np.outer(x, pull), np.outer(x @ falls, pull)
    return 2 * np.log(np.diag(root)).sum(), slopes


def _quadrant(packed: Array, assets: int) -> tuple[Array, Array]:
    """Under an elliptical law, N[i,j] is the first times H[i,j] plus the second times s[i] s[j]."""
    correlation = np.clip(normalize(packed, assets), -1, 1)
    return 0.25 + np.arcsin(correlation) / (2 * np.pi), np.sqrt(1 - correlation**2) / (2 * np.pi)


def _linearize(terms: Array, assets: int, limit: float) -> tuple[Array, Array]:
    """The Jacobians of F and of N at X, for `limit` or else for just over the persistence.

    F(X) is its Jacobian times X, so each linear solve is a step of Newton's method.
    """
    plain, identity = terms[A] + terms[B], np.eye(terms.shape[1])
    falls = identity / 2
    if len(terms) == G:
        return plain, falls
    (rows, columns), entries = positions(assets, assets), np.arange(len(plain))
    for _ in range(_MOST_STEPS):
        linear = plain + falls @ terms[G]
        level = max(limit, _radius(linear) + _NEAR)
        x = np.linalg.solve(level * identity - linear.T, entries < assets)
        if not x[:assets].min() > 0:
            break
        both_fall, spread = _quadrant(x, assets)
        ratio, last, falls = np.sqrt(x[columns] / x[rows]), falls, np.diag(both_fall)
        falls[rows, entries] += spread * ratio / 2
        falls[columns, entries] += spread / ratio / 2
        if np.abs(falls - last).max() < _SETTLED:
            break
    return plain + falls @ terms[G], falls


def _radius(linear: Array) -> float:
    return float(np.abs(np.linalg.eigvals(linear)).max())

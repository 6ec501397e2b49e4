"""The log-likelihood, with its exact gradient and each day's score."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mgarch_sim.common.arrays import Array
from mgarch_sim.covariance.bekk.kernels import accumulate
from mgarch_sim.covariance.bekk.layout import A, B, G, Layout, Weights, outer_products, weigh
from mgarch_sim.dynamics.density import Distance, density_slopes, log_density
from mgarch_sim.dynamics.matrix_kernels import full_distance
from mgarch_sim.dynamics.packed import square_positions, unpack

_NU_STEP = 1e-5
_MOST_JACOBIAN_ENTRIES = 2**23


def shock_products(errors: Array, asymmetric: bool) -> dict[int, Array]:
    """Packed e e' and any m m', by the term that weighs them."""
    shocks = {A: errors, G: np.minimum(errors, 0)} if asymmetric else {A: errors}
    return {term: outer_products(rows) for term, rows in shocks.items()}


def drive(products: dict[int, Array], weights: Weights, start: Array) -> Array:
    """`start`, then what each day's shocks add to the next day's H."""
    rows = np.empty((len(products[A]) + 1, len(start)))
    rows[0], terms = start, weights.terms
    (np.matmul if terms.ndim == 3 else np.multiply)(products[A], terms[A], out=rows[1:])
    rows[1:] += weights.constant
    if G in products:
        rows[1:] += weigh(products[G], terms[G])
    return rows


class Days(NamedTuple):
    """Each day's packed H, its distance, and the slopes of its own log density in that H."""

    covariances: Array
    distance: Distance
    slopes: Array


class Likelihood:
    """That of `errors`, with H starting from their second moment."""

    def __init__(self, errors: Array, asymmetric: bool) -> None:
        self.errors, self.assets = np.ascontiguousarray(errors), errors.shape[1]
        self._columns = self.errors.T.copy()
        self.start = outer_products(self.errors).mean(axis=0)
        self.products = shock_products(self.errors[:-1], asymmetric)

    def evaluate(self, weights: Weights, nu: float) -> tuple[float, Weights, float]:
        """The total, and its slopes in the weights and in nu."""
        covariances, distance, slopes = self._days(weights, nu)
        adjoint = accumulate(slopes, weights.terms[B], backward=True)[1:]
        d_terms = np.empty_like(weights.terms)
        for term, rows in (self.products | {B: covariances[:-1]}).items():
            dense = d_terms.ndim == 3
            d_terms[term] = rows.T @ adjoint if dense else np.einsum("tq,tq->q", rows, adjoint)
        total = float(log_density(distance, self.assets, nu).sum())
        d_nu = density_slopes(distance.quadratic, self.assets, nu)[1]
        return total, Weights(np.ones(len(adjoint)) @ adjoint, d_terms), d_nu

    def scores(self, layout: Layout, vector: Array, nu: float) -> Array:
        """Days by the entries of `vector`, then any nu."""
        weights = layout.weights(layout.matrices(vector))
        covariances, distance, slopes = self._days(weights, nu)
        scores = np.zeros((len(slopes), len(vector) + np.isfinite(nu)))
        own = scores[1:, : len(vector)]
        if layout.is_full:
            for place, derivative in enumerate(self._derivatives(layout, vector, covariances)):
                own[:, place] = np.einsum("tq,tq->t", slopes[1:], derivative)
        else:
            # Each entry of H has its own recursion, so one pass serves all of a term's parameters.
            inputs, memory = self.products | {B: covariances[:-1]}, weights.terms[B]
            moves = [_tangent(layout, vector, unit) for unit in np.eye(len(vector))]
            effect = slopes[1:] * accumulate(np.ones_like(slopes[1:]), memory)
            own += effect @ np.transpose([move.constant for move in moves])
            for term, places in enumerate(layout.places):
                effect = slopes[1:] * accumulate(inputs[term].copy(), memory)
                own[:, places] = effect @ np.transpose([moves[k].terms[term] for k in places])
        if np.isfinite(nu):
            up, down = (log_density(distance, self.assets, nu + s * _NU_STEP * nu) for s in (1, -1))
            scores[:, -1] = (up - down) / (2 * _NU_STEP * nu)
        return scores

    def whitened_jacobian(self, layout: Layout, vector: Array) -> Array:
        """D = L^-1 dH L^-T with H = L L', by parameter and day, in the full model.

        Where all days would take much memory, it is for evenly spaced ones.
        """
        covariances = self._days(layout.weights(layout.matrices(vector)), np.inf).covariances
        stride = 1 + len(vector) * len(covariances) * self.assets**2 // _MOST_JACOBIAN_ENTRIES
        inverse = np.linalg.inv(np.linalg.cholesky(unpack(covariances[1::stride], self.assets)))
        derivatives = self._derivatives(layout, vector, covariances)
        return np.array(
            [inverse @ unpack(d[::stride], self.assets) @ inverse.mT for d in derivatives]
        )

    def _derivatives(self, layout: Layout, vector: Array, covariances: Array) -> Iterator[Array]:
        """For each parameter of the full model, the derivative of H from the second day on."""
        inputs = self.products | {B: covariances[:-1]}
        memory = layout.weights(layout.matrices(vector)).terms[B]
        for place, unit in enumerate(np.eye(len(vector))):
            move = _tangent(layout, vector, unit)
            term = (place - layout.places[0, 0]) // self.assets**2
            if term < 0:
                yield accumulate(np.tile(move.constant, (len(covariances) - 1, 1)), memory)
            else:
                yield accumulate(inputs[term] @ move.terms[term], memory)

    def _days(self, weights: Weights, nu: float) -> Days:
        covariances = accumulate(drive(self.products, weights, self.start), weights.terms[B])
        # Assets by days, as NumPy is slow along a short last axis.
        variances = covariances[:, : self.assets].T.copy()
        columns = self._columns / np.sqrt(variances)
        z = columns.T.copy()
        log_det, quadratic = np.empty((2, len(z)))
        slopes, d_z = np.empty_like(covariances), np.empty_like(z)
        where = square_positions(self.assets)
        full_distance(covariances, z, where, 1 / nu, log_det, quadratic, slopes, d_z)
        # That was the density of z given the correlations. The variances scale it.
        log_det += np.log(variances.prod(axis=0))
        for asset, (d_own, own, variance) in enumerate(zip(d_z.T, columns, variances, strict=True)):
            slopes[:, asset] -= (1 + d_own * own) / (2 * variance)
        return Days(covariances, Distance(log_det, quadratic), slopes)


def _tangent(layout: Layout, vector: Array, direction: Array) -> Weights:
    """The weights are quadratic in the vector, so a central difference of any width is exact."""
    up, down = (layout.weights(layout.matrices(vector + s * direction)) for s in (1, -1))
    return Weights((up.constant - down.constant) / 2, (up.terms - down.terms) / 2)

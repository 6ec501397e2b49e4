"""The log-likelihood, with its exact gradient and each day's score."""

from collections.abc import Iterator

import numpy as np

from mgarch_sim.common.arrays import Array
from mgarch_sim.covariance.bekk.kernels import accumulate
from mgarch_sim.covariance.bekk.layout import (
    A,
    B,
    G,
    ParameterLayout,
    VechForm,
    apply_term,
    outer_products,
)
from mgarch_sim.distributions.multivariate import Distance, density_derivatives, log_density
from mgarch_sim.dynamics.dcc.structures import cholesky_distance
from mgarch_sim.dynamics.packed import unpack

_NU_STEP = 1e-5
_MAX_JACOBIAN_ENTRIES = 2**23


def shock_products(errors: Array, asymmetric: bool) -> dict[int, Array]:
    """Packed e e' under the key A and, with m = min(e, 0), m m' under the key G."""
    shocks = {A: errors, G: np.minimum(errors, 0)} if asymmetric else {A: errors}
    return {term: outer_products(rows) for term, rows in shocks.items()}


def shock_terms(products: dict[int, Array], weights: VechForm, start: Array) -> Array:
    """A first row of `start`, then C C' + A' e e' A + G' m m' G for each day."""
    rows = np.empty((len(products[A]) + 1, len(start)))
    rows[0], terms = start, weights.terms
    (np.matmul if terms.ndim == 3 else np.multiply)(products[A], terms[A], out=rows[1:])
    rows[1:] += weights.constant
    if G in products:
        rows[1:] += apply_term(products[G], terms[G])
    return rows


class BekkLikelihood:
    """The likelihood of the residuals `errors`. H starts at their second moment."""

    def __init__(self, errors: Array, asymmetric: bool) -> None:
        self.errors, self.assets = np.ascontiguousarray(errors), errors.shape[1]
        self._columns = self.errors.T.copy()
        self.start = outer_products(self.errors).mean(axis=0)
        self.products = shock_products(self.errors[:-1], asymmetric)

    def evaluate(self, weights: VechForm, nu: float) -> tuple[float, VechForm, float]:
        """The log-likelihood, and its gradient in the vech form and in nu."""
        covariances, distance, d_h = self._densities(weights, nu)
        adjoint = accumulate(d_h, weights.terms[B], backward=True)[1:]
        d_terms = np.empty_like(weights.terms)
        for term, rows in (self.products | {B: covariances[:-1]}).items():
            dense = d_terms.ndim == 3
            d_terms[term] = rows.T @ adjoint if dense else np.einsum("tq,tq->q", rows, adjoint)
        total = float(log_density(distance, self.assets, nu).sum())
        d_nu = density_derivatives(distance.quadratic, self.assets, nu)[1]
        return total, VechForm(np.ones(len(adjoint)) @ adjoint, d_terms), d_nu

    def scores(self, layout: ParameterLayout, vector: Array, nu: float) -> Array:
        """Days by parameters. Under the t, nu is last."""
        weights = layout.weights(layout.matrices(vector))
        covariances, distance, d_h = self._densities(weights, nu)
        scores = np.zeros((len(d_h), len(vector) + np.isfinite(nu)))
        own = scores[1:, : len(vector)]
        if layout.is_full:
            for index, derivative in enumerate(self._derivatives(layout, vector, covariances)):
                own[:, index] = np.einsum("tq,tq->t", d_h[1:], derivative)
        else:
            # Each entry of H has its own recursion, so one pass serves all entries of A, B or G.
            inputs, b_term = self.products | {B: covariances[:-1]}, weights.terms[B]
            directions = [_weights_derivative(layout, vector, unit) for unit in np.eye(len(vector))]
            effect = d_h[1:] * accumulate(np.ones_like(d_h[1:]), b_term)
            own += effect @ np.transpose([direction.constant for direction in directions])
            for term, indices in enumerate(layout.indices):
                effect = d_h[1:] * accumulate(inputs[term].copy(), b_term)
                own[:, indices] = effect @ np.transpose(
                    [directions[k].terms[term] for k in indices]
                )
        if np.isfinite(nu):
            up, down = (log_density(distance, self.assets, nu + s * _NU_STEP * nu) for s in (1, -1))
            scores[:, -1] = (up - down) / (2 * _NU_STEP * nu)
        return scores

    def whitened_jacobian(self, layout: ParameterLayout, vector: Array) -> Array:
        """D = L^-1 dH L^-T with H = L L', by parameter and day, in the full model.

        If all days would take too much memory, evenly spaced days are used.
        """
        covariances = self._densities(layout.weights(layout.matrices(vector)), np.inf)[0]
        stride = 1 + len(vector) * len(covariances) * self.assets**2 // _MAX_JACOBIAN_ENTRIES
        inverse = np.linalg.inv(np.linalg.cholesky(unpack(covariances[1::stride], self.assets)))
        derivatives = self._derivatives(layout, vector, covariances)
        return np.array(
            [inverse @ unpack(d[::stride], self.assets) @ inverse.mT for d in derivatives]
        )

    def _derivatives(
        self, layout: ParameterLayout, vector: Array, covariances: Array
    ) -> Iterator[Array]:
        """For each parameter of the full model, the derivative of H from the second day on."""
        inputs = self.products | {B: covariances[:-1]}
        b_term = layout.weights(layout.matrices(vector)).terms[B]
        for index, unit in enumerate(np.eye(len(vector))):
            d_vech = _weights_derivative(layout, vector, unit)
            term = (index - layout.indices[0, 0]) // self.assets**2
            if term < 0:
                yield accumulate(np.tile(d_vech.constant, (len(covariances) - 1, 1)), b_term)
            else:
                yield accumulate(inputs[term] @ d_vech.terms[term], b_term)

    def _densities(self, weights: VechForm, nu: float) -> tuple[Array, Distance, Array]:
        """By day: packed H; log det H and e' H^-1 e; and d(log density) / dH."""
        covariances = accumulate(shock_terms(self.products, weights, self.start), weights.terms[B])
        # Assets by days, as NumPy is slow along a short last axis.
        variances = covariances[:, : self.assets].T.copy()
        columns = self._columns / np.sqrt(variances)
        z = columns.T.copy()
        d_h, d_z = np.empty_like(covariances), np.empty_like(z)
        log_det, quadratic = cholesky_distance(covariances, z, nu, d_h, d_z)
        # That is the density of z. Add the terms of the change of variable to e.
        log_det += np.log(variances.prod(axis=0))
        for asset, (d_own, own, variance) in enumerate(zip(d_z.T, columns, variances, strict=True)):
            d_h[:, asset] -= (1 + d_own * own) / (2 * variance)
        return covariances, Distance(log_det, quadratic), d_h


def _weights_derivative(layout: ParameterLayout, vector: Array, direction: Array) -> VechForm:
    """The vech form is quadratic in the parameters, so a central difference is exact."""
    up, down = (layout.weights(layout.matrices(vector + s * direction)) for s in (1, -1))
    return VechForm((up.constant - down.constant) / 2, (up.terms - down.terms) / 2)

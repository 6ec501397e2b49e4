"""BEKK at fixed parameters. The state is H, packed."""

from collections.abc import Iterator

import numpy as np

from mgarch_sim.common.arrays import Array
from mgarch_sim.covariance.bekk.kernels import accumulate
from mgarch_sim.covariance.bekk.layout import B, G, VechForm, apply_term
from mgarch_sim.covariance.bekk.likelihood import shock_products, shock_terms
from mgarch_sim.covariance.bekk.stationarity import expected_update
from mgarch_sim.covariance.protocol import CovarianceProcess, Covariances, FilterOutput
from mgarch_sim.dynamics.correlations import split_covariances
from mgarch_sim.dynamics.packed import pack, unpack


class BekkProcess(CovarianceProcess):
    def __init__(self, weights: VechForm, mean: Array, start: Array) -> None:
        self.weights, self.asymmetric = weights, len(weights.terms) > G
        self.mean, self.start = mean, pack(start, len(mean))

    def covariances(self, states: Array) -> Covariances:
        return split_covariances(unpack(states, len(self.mean)))

    def step(self, states: Array, errors: Array) -> Array:
        added = shock_terms(shock_products(errors, self.asymmetric), self.weights, self.start)[1:]
        return added + apply_term(states, self.weights.terms[B])

    def run(self, state: Array, errors: Array) -> FilterOutput:
        terms, added = self.weights.terms, self.weights.constant
        product = "tq,qp->tp" if terms.ndim == 3 else "tq,q->tq"
        for term, rows in shock_products(errors, self.asymmetric).items():
            # Not a matrix product, whose rounding depends on the number of rows.
            added = added + np.einsum(product, rows, terms[term])
        states = accumulate(np.vstack([state, added]), terms[B])
        return FilterOutput(*self.covariances(states[:-1]), states[-1].copy())

    def point_forecasts(self, state: Array) -> Iterator[Covariances]:
        states, (constant, terms) = state[None], self.weights
        while True:
            yield self.covariances(states)
            states = constant + expected_update(states, terms, len(self.mean))

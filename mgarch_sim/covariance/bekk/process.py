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
        products = shock_products(errors, self.asymmetric)
        added = sum(
            _apply_term_in_order(rows, self.weights.terms[term]) for term, rows in products.items()
        )
        states = accumulate(
            np.vstack([state, added + self.weights.constant]), self.weights.terms[B]
        )
        return FilterOutput(*self.covariances(states[:-1]), states[-1].copy())

    def point_forecasts(self, state: Array) -> Iterator[Covariances]:
        states = np.atleast_2d(state)
        while True:
            yield self.covariances(states)
            states = self.weights.constant + expected_update(
                states, self.weights.terms, len(self.mean)
            )


def _apply_term_in_order(packed: Array, weights: Array) -> Array:
    """`apply_term` in a fixed order of summation, so that block sizes change no digit."""
    if weights.ndim == 1:
        return packed * weights
    return sum(
        (column[:, None] * row for column, row in zip(packed.T, weights, strict=True)), np.zeros(1)
    )

"""BEKK at fixed parameters. The state is H, packed."""

from collections.abc import Iterator

import numpy as np

from mgarch_sim.common.arrays import Array
from mgarch_sim.covariance.bekk.kernels import accumulate
from mgarch_sim.covariance.bekk.layout import B, G, Weights, weigh
from mgarch_sim.covariance.bekk.likelihood import drive, shock_products
from mgarch_sim.covariance.bekk.stationarity import expect
from mgarch_sim.covariance.protocol import CovarianceProcess, Covariances
from mgarch_sim.dynamics.correlations import Correlations, split_covariances
from mgarch_sim.dynamics.packed import pack, unpack


class BekkProcess(CovarianceProcess):
    def __init__(self, weights: Weights, mean: Array, start: Array) -> None:
        self.weights, self.asymmetric = weights, len(weights.terms) > G
        self.mean, self.start = mean, pack(start, len(mean))

    def covariances(self, states: Array) -> Covariances:
        return split_covariances(unpack(states, len(self.mean)))

    def step(self, states: Array, errors: Array) -> Array:
        added = drive(shock_products(errors, self.asymmetric), self.weights, self.start)[1:]
        return added + weigh(states, self.weights.terms[B])

    def run(self, state: Array, errors: Array) -> tuple[Array, Correlations, Array]:
        products = shock_products(errors, self.asymmetric)
        added = sum(
            _weigh_in_order(rows, self.weights.terms[term]) for term, rows in products.items()
        )
        states = accumulate(
            np.vstack([state, added + self.weights.constant]), self.weights.terms[B]
        )
        return *self.covariances(states[:-1]), states[-1].copy()

    def point_forecasts(self, state: Array) -> Iterator[Covariances]:
        states = np.atleast_2d(state)
        while True:
            yield self.covariances(states)
            states = self.weights.constant + expect(states, self.weights.terms, len(self.mean))


def _weigh_in_order(packed: Array, weights: Array) -> Array:
    """`weigh`, but a day rounds alike in any block, so that updates do not depend on their size."""
    if weights.ndim == 1:
        return packed * weights
    return sum(
        (column[:, None] * row for column, row in zip(packed.T, weights, strict=True)), np.zeros(1)
    )

"""What a one-stage model supplies. `engine.one_stage` makes an `Engine` of these two classes.

A `CovarianceRecursion` holds a model's options and says how to estimate it. Given an estimate it
yields a `CovarianceProcess`, which filters, steps forward and forecasts. Returns are days by
assets, in the user's units, with NaN in gaps; errors are returns less the process's `mean`.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from itertools import repeat
from typing import NamedTuple

import numpy as np
import pandas as pd

from mgarch_sim.common.arrays import Array
from mgarch_sim.common.description import Description
from mgarch_sim.common.errors import DataError, format_names
from mgarch_sim.common.progress import Progress
from mgarch_sim.distributions.multivariate import Distance
from mgarch_sim.dynamics.correlations import Correlations
from mgarch_sim.dynamics.estimates import Estimate
from mgarch_sim.dynamics.protocol import Targets
from mgarch_sim.estimation.constraints import Constraint
from mgarch_sim.estimation.sandwich import Sandwich

Covariances = tuple[Array, Correlations]
"""A batch of covariance matrices, as their volatilities and their correlations."""

START_ROWS = 60


class FilterOutput(NamedTuple):
    """Consecutive days, and the state after them."""

    volatility: Array
    correlations: Correlations
    state: Array
    distance: Distance | None = None
    """log det H and e' H^-1 e over the assets seen, if the filter has computed them anyway."""
    totals: Array = np.empty((2, 0))
    """For each of the recursion's `sample_means`, its sum over these days, and the count."""


class CovarianceRecursion(ABC):
    """The defaults suit a model that has no parameters to estimate."""

    allows_missing = False
    has_mean: bool = False
    sample_means: tuple[str, ...] = ()
    """Further targets, for forecasts: means of the filter's output over the estimation sample."""

    def names(self, assets: int) -> tuple[str, ...]:
        """The parameters, in the order of every parameter vector; `nu`, if any, comes last."""
        return ()

    def check_shape(self, days: int, assets: int) -> None:  # noqa: B027
        """Raise a DataError if a panel of this shape cannot be fitted."""

    def check_returns(self, returns: pd.DataFrame) -> None:  # noqa: B027
        """Raise a DataError that names any asset from which the recursion cannot start."""

    def constraints(self, assets: int) -> list[Constraint]:
        """The linear constraints on the parameters."""
        return []

    def check_params(self, params: Array, targets: Targets) -> None:  # noqa: B027
        """Raise a ValueError that names any parameter outside the model's constraints."""

    @abstractmethod
    def targets(self, returns: Array) -> Targets:
        """Means and starting values. This must be quick: loading a file calls it."""

    def estimate(
        self, returns: Array, workers: int, progress: Progress, start: Estimate | None = None
    ) -> Estimate:
        """Fit the model. From a `start`, one local search is enough."""
        return Estimate(np.empty(0), math.inf, self.targets(returns), True)

    @abstractmethod
    def process(self, estimate: Estimate, assets: int) -> "CovarianceProcess": ...

    def active_constraints(self, estimate: Estimate) -> list[Constraint]:
        """The constraints on which the estimates lie."""
        return []

    def sandwich(
        self, returns: Array, estimate: Estimate, active: list[Constraint], workers: int
    ) -> Sandwich:
        """The sandwich covariance of the estimates, along the `active` constraints."""
        return Sandwich(np.empty((len(returns), 0)))

    def fit_warnings(self, returns: pd.DataFrame) -> list[str]:
        """Warnings about a fit to these returns."""
        return []

    @abstractmethod
    def describe(self, estimate: Estimate, assets: pd.Index, days: int) -> Description: ...


class CovarianceProcess(ABC):
    """A recursion at fixed parameters. A state is a vector, and a batch has one in each row."""

    mean: Array
    start: Array

    @abstractmethod
    def covariances(self, states: Array) -> Covariances:
        """The covariance of the day's returns in each state, for all assets, absent or not."""

    @abstractmethod
    def step(self, states: Array, errors: Array) -> Array:
        """Each state after its day's errors. `states` must be left as it is."""

    def run(self, state: Array, errors: Array) -> FilterOutput:
        """Filter consecutive days."""
        states = np.empty((len(errors) + 1, len(state)))
        states[0] = state
        for t in range(len(errors)):
            states[t + 1] = self.step(states[t : t + 1], errors[t : t + 1])[0]
        return FilterOutput(*self.covariances(states[:-1]), states[-1].copy())

    def point_forecasts(self, state: Array) -> Iterator[Covariances]:
        """Steps 1, 2 and so on without end, given the state of step 1. By default they are flat."""
        return repeat(self.covariances(state[None]))


def require_nonzero_variance(returns: pd.DataFrame, rows: int) -> None:
    """Raise unless every asset has a nonzero return in the first `rows`."""
    if len(constant := returns.columns[(returns.iloc[:rows] == 0).all()]):
        raise DataError(
            f"The returns of {format_names(constant)} are all zero in the first {rows} rows, from "
            "which the variances start. Begin the sample later, or leave those assets out."
        )

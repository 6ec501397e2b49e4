"""What a one-stage model supplies. `engine.one_stage` joins these two classes to the seam.

A `CovarianceRecursion` holds a model's options and says how to estimate it. Given an estimate it
yields a `CovarianceProcess`, which filters, steps forward and forecasts. Returns are days by
assets, in the user's units, with NaN in gaps; errors are returns less the process's `mean`.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from itertools import repeat
from typing import NamedTuple

import numpy as np
import pandas as pd

from mgarch_sim.common.arrays import Array
from mgarch_sim.common.errors import DataError, name_some
from mgarch_sim.common.progress import Progress
from mgarch_sim.dynamics.correlations import Correlations
from mgarch_sim.dynamics.estimates import ActiveConstraint, Estimate
from mgarch_sim.dynamics.protocol import Targets

Covariances = tuple[Array, Correlations]
"""A batch of covariance matrices, as their volatilities and their correlations."""

START_ROWS = 60


class Wording(NamedTuple):
    """A model's own lines in the summary."""

    method: str
    errors: str = ""
    """How the standard errors are found."""
    notes: tuple[str, ...] = ()
    tables: Mapping[str, pd.DataFrame] = {}
    grids: Mapping[str, pd.DataFrame] = {}
    """Parameters to be printed as matrices: tables of their names, with "" for none."""


class CovarianceRecursion(ABC):
    """The defaults suit a model that has no parameters to estimate."""

    takes_gaps = False
    settled_names: tuple[str, ...] = ()
    """Targets, each one number, that depend on the parameters."""

    def names(self, assets: int) -> tuple[str, ...]:
        """The parameters, in the order of every parameter vector; `nu`, if any, comes last."""
        return ()

    def check_shape(self, days: int, assets: int) -> None:  # noqa: B027
        """Raise a DataError if a panel of this shape cannot be fitted."""

    def check_returns(self, returns: pd.DataFrame) -> None:  # noqa: B027
        """Raise a DataError that names any asset from which the recursion cannot start."""

    def check_params(self, params: Array, targets: Targets) -> None:  # noqa: B027
        """Raise a ValueError that names any parameter outside the model's constraints."""

    @abstractmethod
    def targets(self, returns: Array) -> Targets:
        """Means and starting values. This must be quick: loading a file calls it."""

    def settle(self, returns: Array, estimate: Estimate, workers: int) -> Targets:
        """The numbers named by `settled_names`, given an estimate that still lacks them."""
        return {}

    def estimate(self, returns: Array, workers: int, progress: Progress) -> Estimate:
        """Fit the model. The estimate holds the targets of both kinds."""
        return Estimate(np.empty(0), math.inf, self.targets(returns), True)

    @abstractmethod
    def process(self, estimate: Estimate, assets: int) -> "CovarianceProcess": ...

    def param_covariance(
        self, returns: Array, estimate: Estimate, free: list[int], workers: int
    ) -> Array | None:
        """The covariance of the `free` entries of (params, nu); None if they are not identified."""
        return None

    def bounds(self, estimate: Estimate) -> list[ActiveConstraint]:
        """The edges of the admissible region on which the estimates lie."""
        return []

    def cautions(self, days: int, assets: int) -> list[str]:
        """Warnings about a panel of this shape."""
        return []

    def fit_warnings(self, returns: pd.DataFrame) -> list[str]:
        """Reasons to distrust a fit to these returns."""
        return self.cautions(*returns.shape)

    def count_targets(self, assets: int) -> int:
        """How many estimated targets the information criteria charge for."""
        return 0

    @abstractmethod
    def wording(self, estimate: Estimate, assets: pd.Index) -> Wording: ...

    def spillover_tests(
        self, estimate: Estimate, param_covariance: Callable[[], Array], assets: pd.Index
    ) -> pd.DataFrame | None:
        """Tests of one asset's effect on another's variance, if the model has such terms."""
        return None


class CovarianceProcess(ABC):
    """A recursion at fixed parameters. Its state on a day is a vector; a batch has one a row."""

    mean: Array
    start: Array

    @abstractmethod
    def covariances(self, states: Array) -> Covariances:
        """The covariance of the day's returns in each state, for all assets, absent or not."""

    @abstractmethod
    def step(self, states: Array, errors: Array) -> Array:
        """Each state after its day's errors. `states` must be left as it is."""

    def run(self, state: Array, errors: Array) -> tuple[Array, Correlations, Array]:
        """The volatilities and correlations of consecutive days, and the state after them."""
        states = np.empty((len(errors) + 1, len(state)))
        states[0] = state
        for t in range(len(errors)):
            states[t + 1] = self.step(states[t : t + 1], errors[t : t + 1])[0]
        return *self.covariances(states[:-1]), states[-1].copy()

    def point_forecasts(self, state: Array) -> Iterator[Covariances]:
        """Steps 1, 2 and so on without end, given the state of step 1. By default they are flat."""
        return repeat(self.covariances(state[None]))


def require_movement(returns: pd.DataFrame, rows: int) -> None:
    """Raise unless every asset moves within the first `rows`, from which its variance starts."""
    if len(still := returns.columns[(returns.iloc[:rows] == 0).all()]):
        raise DataError(
            f"The returns of {name_some(still)} are all zero in the first {rows} rows, from which "
            "the variances start. Begin the sample later, or leave those assets out."
        )

"""The seam. Forecasts, updates, simulation, storage, backtests, risk and the report see only this.

An `Estimator` holds a model's options. It yields an `Engine`: the model at fixed parameters, run
over a panel. That yields a `Simulator` of the days to come. All three speak in plain arrays.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mgarch_sim.common.arrays import Array
from mgarch_sim.common.errors import DataError, FitWarning
from mgarch_sim.common.parallel import single_threaded_blas
from mgarch_sim.dynamics.correlations import Correlations
from mgarch_sim.engine.distribution import JointDistribution
from mgarch_sim.engine.inputs import Inputs, Job, Provenance
from mgarch_sim.engine.moments import Moments, Pair
from mgarch_sim.margins.choice import MarginChoice
from mgarch_sim.margins.collection import Margins
from mgarch_sim.margins.future import MarginForecasts

# An asset with no return in this many last rows is taken to have stopped trading.
ACTIVE_WITHIN = 10


class ForecastRequest(NamedTuple):
    """What a point forecast depends on."""

    horizon: int
    bootstrap: bool
    seed: np.random.SeedSequence
    regressors: Array | None


class Paths(NamedTuple):
    """Simulated days: paths by steps by assets, and paths by steps for the index."""

    returns: Array
    volatility: Array
    std_resid: Array
    equicorrelation: Array


class Record(NamedTuple):
    """An engine's own part of a saved file: entries of the JSON header, and arrays."""

    header: dict[str, Any]
    arrays: dict[str, Array]


class Description(NamedTuple):
    """What a summary says beyond the figures that every model has."""

    method: str
    heading: str
    """That of the parameters' table."""
    errors: str
    """How the standard errors are found."""
    notes: Sequence[str] = ()
    tables: Mapping[str, pd.DataFrame] = {}
    grids: Mapping[str, pd.DataFrame] = {}
    """Tables of parameters' names ("" for none), in which the summary prints those parameters."""


class Simulator(ABC):
    """Paths that continue from one state, driven by uncorrelated noise of unit variance."""

    size: int
    """About how many numbers one path holds on one day."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, rows: int) -> Array:
        """Noise from the fitted law: rows by assets."""

    @abstractmethod
    def correlations(self, noise: Iterable[Array], paths: int) -> Iterator[Correlations]:
        """Those of the first day, then one more for each day's noise. NaN marks an absent asset."""

    @abstractmethod
    def run(self, noise: Array, regressors: Array | None = None) -> Paths:
        """The days that `noise`, steps by paths by assets, brings about."""


class Estimator(ABC):
    """A model with its options chosen."""

    name: str
    margin: MarginChoice | None = None
    """The margins to be fitted to the assets beforehand, and shared with other models."""

    @property
    def takes_gaps(self) -> bool:
        return False

    @property
    def signal_names(self) -> tuple[str, ...]:
        return ()

    @abstractmethod
    def names(self, assets: int) -> tuple[str, ...]:
        """The parameters, `nu` included."""

    @abstractmethod
    def check_shape(self, days: int, assets: int) -> None:
        """Raise a DataError if a panel of this shape cannot be fitted."""

    @abstractmethod
    def estimate(self, job: Job, params: dict[str, float] | None = None) -> "Engine":
        """Fit the model or, given `params`, all else. Bad ones raise a ValueError naming them."""

    @abstractmethod
    def restore(
        self, inputs: Inputs, provenance: Provenance, params: dict[str, float], record: Record
    ) -> "Engine":
        """The engine that wrote `record`. Any value that it could not have written must raise."""

    @abstractmethod
    def simulator(
        self,
        params: dict[str, float],
        correlation: Correlations,
        margin_params: Any,
        assets: pd.Index,
        rng: np.random.Generator,
    ) -> Simulator:
        """A simulator at a user's parameters, with `correlation` as its target if it needs one."""


class Engine(ABC):
    """A fitted model. Its days are the panel's rows after `skip`; each uses earlier rows only."""

    estimator: Estimator
    inputs: Inputs
    provenance: Provenance
    skip: int = 0
    margins: Margins | None = None
    """The assets' own univariate models, if it has such."""
    is_equicorrelated = False

    params: dict[str, float]
    distribution: JointDistribution
    converged: bool
    known_covariance: Array | None = None
    """`param_covariance`, once it has been worked out or loaded."""

    # The days of the sample.

    @abstractmethod
    def moments(self, first: int = 0, stop: int | None = None) -> Iterator[Moments]:
        """The days from `first` up to `stop`, in blocks small enough to hold as matrices."""

    @property
    @abstractmethod
    def volatility(self) -> Array:
        """Days by assets, NaN in gaps."""

    @property
    @abstractmethod
    def std_resid(self) -> Array: ...

    @cached_property
    def equicorrelation(self) -> Array:
        """Each day's mean correlation; NaN until two assets have had a return."""
        index = np.concatenate([block.correlations.mean() for block in self.moments()])
        index[: np.sort(self.first_days)[1]] = np.nan
        return index

    @cached_property
    def log_scores(self) -> Array:
        """Each day's joint log density of the returns."""
        returns = self.returns
        with single_threaded_blas():
            days = [
                self.distribution.log_density(block, returns[block.rows])
                for block in self.moments()
            ]
        return np.concatenate(days)

    @abstractmethod
    def extend(self, later: Inputs, keep: int | None = None) -> "Engine":
        """The same estimates over the panel's first `keep` rows, by default all, then `later`."""

    # The days to come.

    @abstractmethod
    def forecast_margins(self, request: ForecastRequest) -> MarginForecasts:
        """Each asset's mean and volatility by step, and how its mean answers past shocks."""

    @abstractmethod
    def forecast_correlations(self, request: ForecastRequest) -> Iterator[Correlations] | None:
        """Steps 1, 2 and so on. Without them, an equicorrelation model's mean index stands in."""

    def exact_band(self, horizon: int, level: float, pair: Pair) -> Array | None:
        """Mean, lower and upper correlation by step, if their law is known."""
        return None

    @abstractmethod
    def simulator(self) -> Simulator:
        """The days after the last row."""

    def white_residuals(self) -> Array:
        """The noise that would have made `simulator` give each day of the sample."""
        z = self.std_resid
        return np.vstack([block.correlations.whiten(z[block.rows]) for block in self.moments()])

    # The estimates.

    @property
    @abstractmethod
    def num_params(self) -> int:
        """What the information criteria count."""

    @property
    @abstractmethod
    def on_bound(self) -> set[str]:
        """The parameters that lie on a bound."""

    @abstractmethod
    def free_covariance(self, free: list[int]) -> Array | None:
        """The covariance of the estimates at these positions; None if they are not identified."""

    @abstractmethod
    def fit_warnings(self, first_row: int = 0) -> list[FitWarning]:
        """All that is doubtful or, past row 0, only what the rows from there on have brought."""

    def pair_warnings(self, first: int, second: int) -> list[FitWarning]:
        """Reasons not to trust the correlation of these two assets."""
        return []

    @abstractmethod
    def describe(self) -> Description: ...

    @abstractmethod
    def record(self) -> Record: ...

    def spillover_tests(self) -> pd.DataFrame:
        raise DataError(
            f"{self.estimator.name} has no terms by which one asset's shocks enter another's "
            'variance. Use BEKK(structure="full"), or connectedness on its volatilities.'
        )

    # What follows from the above.

    @property
    def assets(self) -> pd.Index:
        return self.inputs.returns.columns

    @property
    def index(self) -> pd.Index:
        return self.inputs.returns.index[self.skip :]

    @property
    def returns(self) -> Array:
        return self.inputs.returns.to_numpy()[self.skip :]

    @cached_property
    def first_days(self) -> Array:
        """The day of each asset's first return."""
        return np.isnan(self.returns).argmin(axis=0)

    @cached_property
    def active(self) -> Array:
        """Which assets still trade."""
        return np.isfinite(self.returns[-ACTIVE_WITHIN:]).sum(axis=0) > 0

    @property
    def param_covariance(self) -> Array:
        """NaN for parameters that are on a bound, not identified, or given by the user."""
        if self.known_covariance is None:
            covariance = np.full((len(self.params),) * 2, np.nan)
            on_bound = self.params if self.provenance.fixed else self.on_bound
            free = [place for place, name in enumerate(self.params) if name not in on_bound]
            with single_threaded_blas():
                if free and (found := self.free_covariance(free)) is not None:
                    covariance[np.ix_(free, free)] = found
            self.known_covariance = covariance
        return self.known_covariance

    @property
    def std_errors(self) -> Array:
        return np.sqrt(np.diag(self.param_covariance))

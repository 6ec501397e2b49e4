"""What every model offers. Forecasts, updates, storage, backtests, risk and reports see only this.

An `Estimator` holds a model's options, and fits it. The result is an `Engine`: the model at fixed
parameters, run over a panel. Both work with plain arrays.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mgarch_sim.common.arrays import Array
from mgarch_sim.common.description import Description
from mgarch_sim.common.errors import FitWarning
from mgarch_sim.common.parallel import single_threaded_blas
from mgarch_sim.dynamics.correlations import Correlations
from mgarch_sim.engine.distribution import JointDistribution
from mgarch_sim.engine.inputs import FitMetadata, Inputs, Job
from mgarch_sim.engine.moments import Moments, Pair, mean_correlation
from mgarch_sim.engine.noise import Noise, decorrelate
from mgarch_sim.engine.simulator import Simulator
from mgarch_sim.estimation.constraints import Constraint
from mgarch_sim.estimation.sandwich import Sandwich
from mgarch_sim.margins.choice import MarginChoice
from mgarch_sim.margins.collection import Margins
from mgarch_sim.margins.forecasting import MarginForecasts

# An asset with no return in this many consecutive rows is taken to have stopped trading.
ACTIVE_WITHIN = 10


class ForecastRequest(NamedTuple):
    """The arguments of a point forecast."""

    horizon: int
    bootstrap: bool
    seed: np.random.SeedSequence
    regressors: Array | None


class SimulationRequest(NamedTuple):
    """The arguments of a simulation from a user's parameters."""

    params: dict[str, float]
    correlation: Correlations
    """The target, for the models that have one."""
    margin_params: Any
    assets: pd.Index
    rng: np.random.Generator


class Record(NamedTuple):
    """The model-specific part of a saved file: entries of the JSON header, and arrays."""

    header: dict[str, Any]
    arrays: dict[str, Array]


class Estimator(ABC):
    """A model with its options chosen."""

    name: str
    margin: MarginChoice | None = None
    """The margins to be fitted to the assets beforehand, and shared with other models."""

    @property
    def allows_missing(self) -> bool:
        return False

    @property
    def signal_names(self) -> tuple[str, ...]:
        return ()

    @abstractmethod
    def names(self, assets: pd.Index) -> tuple[str, ...]:
        """The parameters, `nu` included."""

    @abstractmethod
    def check_shape(self, days: int, assets: int) -> None:
        """Raise a DataError if a panel of this shape cannot be fitted."""

    @abstractmethod
    def estimate(
        self, job: Job, params: dict[str, float] | None = None, start: "Engine | None" = None
    ) -> "Engine":
        """Fit the model, from the estimates of `start` if that is given.

        Given `params`, only the margins and the targets are estimated.
        """

    @abstractmethod
    def restore(
        self, inputs: Inputs, metadata: FitMetadata, params: dict[str, float], record: Record
    ) -> "Engine":
        """The engine that wrote `record`. Raises if the record holds an impossible value."""

    @abstractmethod
    def simulator(self, request: SimulationRequest) -> Simulator:
        """A simulator at a user's parameters."""


class Engine(ABC):
    """A fitted model. Its days are the panel's rows after the first `hold_back`, as in arch."""

    estimator: Estimator
    inputs: Inputs
    metadata: FitMetadata
    hold_back: int = 0
    margins: Margins | None = None
    """The assets' univariate models; None for a one-stage model."""
    is_equicorrelated = False

    params: dict[str, float]
    distribution: JointDistribution
    converged: bool
    cached_covariance: Array | None = None
    """`param_covariance`, once it has been computed or loaded."""

    # The days of the sample.

    @abstractmethod
    def moments(self, first: int = 0, stop: int | None = None) -> Iterator[Moments]:
        """The days from `first` up to `stop`, in blocks small enough to hold as matrices."""

    def correlations(self) -> Iterator[tuple[slice, Correlations]]:
        """The rows and the correlations of each block of `moments`."""
        return ((block.rows, block.correlations) for block in self.moments())

    @property
    @abstractmethod
    def volatility(self) -> Array:
        """Days by assets, NaN in gaps."""

    @property
    @abstractmethod
    def std_resid(self) -> Array: ...

    @cached_property
    def equicorrelation(self) -> Array:
        """Each day's mean correlation of the assets that are trading; NaN without two."""
        means = [mean_correlation(each, self.trading(rows)) for rows, each in self.correlations()]
        return np.concatenate(means)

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

    @abstractmethod
    def filter(self, inputs: Inputs) -> "Engine":
        """The same estimates and targets over another panel of the same assets."""

    # The days to come.

    @abstractmethod
    def forecast_margins(self, request: ForecastRequest) -> MarginForecasts:
        """Each asset's mean and volatility by step, and its mean's impulse responses."""

    @abstractmethod
    def forecast_correlations(self, request: ForecastRequest) -> Iterator[Correlations] | None:
        """Steps 1, 2 and so on; None for an equicorrelation whose forecast is its band's mean."""

    def exact_band(self, horizon: int, level: float, pair: Pair, counted: Array) -> Array | None:
        """Mean, lower and upper correlation by step, if their distribution is known."""
        return None

    @abstractmethod
    def simulator(self) -> Simulator:
        """The days after the last row."""

    @cached_property
    def fitted_noise(self) -> Noise:
        """The whitened residuals of the sample, from which the bootstrap draws."""
        return decorrelate(self.moments(), self.std_resid)

    # The estimates.

    @property
    @abstractmethod
    def num_params(self) -> int:
        """The number of parameters in the information criteria."""

    @property
    def constraints(self) -> list[Constraint]:
        """The linear constraints on `params`."""
        return []

    @cached_property
    def active_constraints(self) -> list[Constraint]:
        """The constraints of any kind that the estimates meet with equality."""
        return []

    @cached_property
    def sandwich(self) -> Sandwich:
        """The estimation error of `params`, along the active constraints."""
        return Sandwich(np.zeros((0, len(self.params))))

    @abstractmethod
    def fit_warnings(self, first_row: int = 0) -> list[FitWarning]:
        """Warnings about the whole fit or, past row 0, only about the rows from there on."""

    @abstractmethod
    def describe(self) -> Description: ...

    @abstractmethod
    def record(self) -> Record: ...

    # What follows from the above.

    @property
    def assets(self) -> pd.Index:
        return self.inputs.returns.columns

    @property
    def index(self) -> pd.Index:
        return self.inputs.returns.index[self.hold_back :]

    @property
    def returns(self) -> Array:
        return self.inputs.returns.to_numpy()[self.hold_back :]

    @property
    def standard_deviations(self) -> Array:
        """Of each asset's returns in the estimation sample."""
        return np.nanstd(self.inputs.returns.to_numpy()[: self.metadata.rows], axis=0)

    @cached_property
    def is_block_equicorrelated(self) -> bool:
        """Whether many pairs share one correlation, as under plain or block equicorrelation."""
        return next(self.moments(0, 1)).correlations.is_block_equicorrelated

    @cached_property
    def first_days(self) -> Array:
        """The day of each asset's first return."""
        return np.isnan(self.returns).argmin(axis=0)

    def trading(self, days: slice) -> Array:
        """Days by assets, up to the day after the sample: which assets the index counts.

        An asset counts on the day of its first return, and then while it has had a return in the
        `ACTIVE_WITHIN` rows before.
        """
        lead = min(days.start, ACTIVE_WITHIN)
        seen = ~np.isnan(self.returns[days.start - lead : days.stop])
        if seen.all():
            return np.ones((days.stop - days.start, seen.shape[1]), dtype=bool)
        seen = np.pad(seen, [(ACTIVE_WITHIN - lead, 0), (0, 0)])
        numbers = np.arange(days.start, days.stop)[:, None]
        is_old_file = numbers + self.hold_back < self.metadata.exclude_delisted_from
        counted = np.where(is_old_file, numbers >= self.first_days, numbers == self.first_days)
        for lag in range(ACTIVE_WITHIN):
            counted |= seen[lag : lag + len(counted)]
        return counted

    @cached_property
    def active(self) -> Array:
        """Which assets are still trading after the last row."""
        return np.isfinite(self.returns[-ACTIVE_WITHIN:]).sum(axis=0) > 0

    @property
    def on_bound(self) -> set[str]:
        """The parameters that an active constraint restricts."""
        return {name for constraint in self.active_constraints for name in constraint.names}

    @property
    def param_covariance(self) -> Array:
        """NaN for parameters that a constraint fixes, that are not identified, or were given."""
        if self.metadata.fixed or not self.params:
            return np.full((len(self.params),) * 2, np.nan)
        if self.cached_covariance is None:
            with single_threaded_blas():
                self.cached_covariance = self.sandwich.covariance
        return self.cached_covariance

    @property
    def std_errors(self) -> Array:
        return np.sqrt(np.diag(self.param_covariance))

"""The `Estimator` and the `Engine` of every two-stage model."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from mgarch_sim.common.arrays import Array, IntArray
from mgarch_sim.common.description import Description
from mgarch_sim.common.errors import FitWarning
from mgarch_sim.common.parallel import count_workers, single_threaded_blas
from mgarch_sim.distributions.multivariate import draw_noise
from mgarch_sim.dynamics.blocks.groups import GroupMapping
from mgarch_sim.dynamics.blocks.recursion import with_groups
from mgarch_sim.dynamics.correlations import Correlations, Equicorrelations
from mgarch_sim.dynamics.estimates import Estimate
from mgarch_sim.dynamics.protocol import CorrelationProcess, CorrelationRecursion, Targets
from mgarch_sim.dynamics.sample import Sample
from mgarch_sim.engine import misspecification
from mgarch_sim.engine.distribution import Elliptical, JointDistribution
from mgarch_sim.engine.inputs import FitMetadata, Inputs, Job
from mgarch_sim.engine.interface import (
    Engine,
    Estimator,
    ForecastRequest,
    Record,
    SimulationRequest,
)
from mgarch_sim.engine.moments import Moments, Pair, pair_path
from mgarch_sim.engine.noise import Noise, decorrelate
from mgarch_sim.engine.parameters import (
    check_constraints,
    join_params,
    read_targets,
    split_params,
    store_targets,
)
from mgarch_sim.engine.simulator import RecursionSimulator
from mgarch_sim.engine.two_stage.estimation import estimate, find_bounds
from mgarch_sim.engine.two_stage.objective import Objective
from mgarch_sim.engine.two_stage.standard_errors import two_step_sandwich
from mgarch_sim.estimation.constraints import Constraint
from mgarch_sim.estimation.sandwich import Sandwich
from mgarch_sim.margins.choice import MarginChoice
from mgarch_sim.margins.collection import Margins
from mgarch_sim.margins.forecasting import MarginForecasts, generate_margins
from mgarch_sim.margins.history import name_order
from mgarch_sim.margins.storage import margins_from_record

_RETURNS_PER_BLOCK = 2**19


@dataclass(frozen=True, eq=False)
class TwoStageEstimator(Estimator):
    name: str
    recursion: CorrelationRecursion
    dist: str
    margin: MarginChoice = field()
    groups: GroupMapping | None = None

    def recursion_for(self, assets: pd.Index) -> CorrelationRecursion:
        """With groups, the recursion depends on which groups occur among `assets`."""
        if self.groups is None:
            return self.recursion
        return with_groups(self.recursion, self.groups.partition(assets))

    @property
    def allows_missing(self) -> bool:
        return self.recursion.allows_missing

    @property
    def signal_names(self) -> tuple[str, ...]:
        return self.recursion.signals

    def names(self, assets: pd.Index) -> tuple[str, ...]:
        return (*self.recursion_for(assets).names, *(["nu"] if self.dist == "t" else []))

    def check_shape(self, days: int, assets: int) -> None:
        self.recursion.check_shape(days, assets)

    def estimate(
        self, job: Job, params: dict[str, float] | None = None, start: Engine | None = None
    ) -> Engine:
        margins, (returns, signals, regressors) = job.margins[self.margin], job.inputs
        margins = margins.from_row(max(margins.hold_back, job.hold_back))
        names = list(self.signal_names)
        inputs = Inputs(returns, signals[names] if names else None, regressors)  # type: ignore[index]
        self.check_shape(len(returns) - margins.hold_back, len(margins))
        objective = self.objective(margins, inputs, len(returns), job.n_jobs)
        with single_threaded_blas():
            if params is not None:
                found = _fixed_estimate(params, objective)
            elif start and set(start.params) >= set(self.names(returns.columns)):
                found = estimate(objective, self.dist, start.params)
            else:
                found = estimate(objective, self.dist)
        return self.engine_type(self, inputs, job.metadata, margins, found, job.n_jobs)

    def restore(
        self, inputs: Inputs, metadata: FitMetadata, params: dict[str, float], record: Record
    ) -> Engine:
        header, rows = record.header, metadata.rows
        margins = margins_from_record(
            header["margins"], inputs.returns, inputs.regressors, rows, header["version"]
        )
        objective = self.objective(margins, inputs, rows, 1)
        targets = read_targets(record.arrays, objective.fitted_targets(*split_params(params)))
        check_constraints(params, objective.recursion.constraints(targets))
        found = Estimate(*split_params(params), targets, header["converged"])
        return self.engine_type(self, inputs, metadata, margins, found)

    @property
    def engine_type(self) -> type["TwoStage"]:
        return TwoStage

    def objective(
        self, margins: Margins, inputs: Inputs, rows: int, n_jobs: int | None
    ) -> Objective:
        """The second stage's likelihood of the panel's first `rows` rows."""
        sample = build_sample(margins, inputs)[: rows - margins.hold_back]
        return Objective(self.recursion_for(inputs.returns.columns), sample, count_workers(n_jobs))

    def simulator(self, request: SimulationRequest) -> RecursionSimulator:
        params, correlation, margin_params, assets, rng = request
        (own, nu), recursion = split_params(params), self.recursion_for(assets)

        def draws(target: Correlations, exact: bool = False) -> Sample:
            rows = max(min(100_000, 2**22 // len(assets)), 3 * len(assets) if exact else 0)
            noise = draw_noise(rng, rows, target.assets, nu)
            if exact:
                noise = np.linalg.solve(np.linalg.cholesky(noise.T @ noise / rows), noise.T).T
                return Sample(noise @ np.linalg.cholesky(target.dense()[0]).T)
            return Sample(target.correlate(noise))

        def margins(shocks: Array, regressors: Array | None) -> tuple[Array, Array]:
            returns, volatility = generate_margins(self.margin, margin_params, assets, shocks[0])
            return returns[None], volatility[None]

        with np.errstate(divide="ignore", invalid="ignore"):
            targets: Targets = recursion.simulation_targets(params, correlation, draws)
        check_constraints(params, recursion.constraints(targets))
        process = recursion.process(own, targets, len(assets))
        return _simulator(process, process.start, nu, np.arange(len(assets)), margins)


def _fixed_estimate(params: dict[str, float], objective: Objective) -> Estimate:
    own, nu = split_params(params)
    check_constraints(params, objective.recursion.constraints(objective.targets(nu)))
    return Estimate(own, nu, objective.fitted_targets(own, nu), True)


def build_sample(margins: Margins, inputs: Inputs) -> Sample:
    """The days on which every margin is past the lags of its mean."""
    signals = None if inputs.signals is None else inputs.signals.to_numpy()
    return Sample(margins.std_resid, signals)[margins.hold_back :]


@dataclass(eq=False)
class TwoStage(Engine):
    estimator: TwoStageEstimator
    inputs: Inputs
    metadata: FitMetadata
    margins: Margins = field()
    estimate: Estimate
    n_jobs: int | None = None
    cached_covariance: Array | None = None

    def __post_init__(self) -> None:
        own, nu, assets = self.estimate.params, self.estimate.nu, len(self.margins)
        self.recursion = self.estimator.recursion_for(self.assets)
        self.hold_back = self.margins.hold_back
        self.process = self.recursion.process(own, self.estimate.targets, assets)
        self.params = join_params(self.estimator.names(self.assets), own, nu)
        self.distribution: JointDistribution = Elliptical(nu)
        self.converged = self.estimate.converged and self.margins.converged
        start = self.process.correlations(self.process.start[None])
        self.is_equicorrelated = isinstance(start, Equicorrelations)

    @cached_property
    def sample(self) -> Sample:
        """The residuals that drive the recursion."""
        return build_sample(self.margins, self.inputs)

    @property
    def volatility(self) -> Array:
        return self.margins.volatility[self.hold_back :]

    @property
    def std_resid(self) -> Array:
        return self.margins.std_resid[self.hold_back :]

    @property
    def standard_deviations(self) -> Array:
        return self.margins.scales

    def moments(self, first: int = 0, stop: int | None = None) -> Iterator[Moments]:
        for rows, correlations in self.correlations(first, stop):
            volatility = self.volatility[rows]
            mean = self.returns[rows] - self.std_resid[rows] * volatility
            yield Moments(rows, mean, volatility, correlations)

    def correlations(
        self, first: int = 0, stop: int | None = None
    ) -> Iterator[tuple[slice, Correlations]]:
        stop = len(self.sample) if stop is None else stop
        # Some recursions yield all days in one batch, so split it to bound the memory.
        longest, end = max(1, _RETURNS_PER_BLOCK // len(self.margins)), 0
        blocks, correlations = self._states(stop)
        for states in blocks:
            start, end = end, end + len(states)
            for row in range(max(start, first), min(end, stop), longest):
                rows = slice(row, min(row + longest, end, stop))
                yield rows, correlations(states[rows.start - start : rows.stop - start])

    def extend(self, later: Inputs, keep: int | None = None) -> Engine:
        inputs = self.inputs.rows(slice(keep)).append(later)
        new = inputs.rows(slice(-len(later.returns), None))
        margins = self.margins if keep is None else self.margins.head(keep)
        margins = margins.extend(new.returns, new.regressors)
        return replace(self, inputs=inputs._replace(returns=margins.panel), margins=margins)

    def filter(self, inputs: Inputs) -> Engine:
        margins = self.margins.filter(inputs.returns, inputs.regressors).from_row(self.hold_back)
        metadata = FitMetadata(len(inputs.returns), fixed=True)
        return type(self)(self.estimator, inputs, metadata, margins, self.estimate, self.n_jobs)

    def forecast_margins(self, request: ForecastRequest) -> MarginForecasts:
        rng = np.random.default_rng(request.seed)
        return self.margins.forecast(request.horizon, request.bootstrap, rng, request.regressors)

    def forecast_correlations(self, request: ForecastRequest) -> Iterator[Correlations] | None:
        return self.process.point_forecasts(self.next_state)

    def exact_band(self, horizon: int, level: float, pair: Pair, counted: Array) -> Array | None:
        if not len(self.next_state):
            constant = pair_path(self.process.correlations(self.next_state[None]), pair, counted)
            return np.full((horizon, 3), constant)
        return self.process.exact_forecast(self.next_state, horizon, level, int(self.active.sum()))

    def simulator(self) -> RecursionSimulator:
        nu, order = self.estimate.nu, name_order(self.assets)
        return _simulator(self.process, self.next_state, nu, order, self.margins.simulate)

    @cached_property
    def fitted_noise(self) -> Noise:
        return decorrelate(self.moments(), self.sample.z)

    @cached_property
    def next_state(self) -> Array:
        for states in self.process.states(self.sample, self.process.start):
            state = states[-1]
        return state.copy()

    @property
    def num_params(self) -> int:
        targets = self.recursion.count_targets(len(self.margins))
        return self.margins.num_params + len(self.params) + targets

    @property
    def constraints(self) -> list[Constraint]:
        return self.recursion.constraints(self.estimate.targets)

    @cached_property
    def active_constraints(self) -> list[Constraint]:
        if self.metadata.fixed:
            return []
        return find_bounds(self.recursion, *split_params(self.params), self.estimate.targets)

    @cached_property
    def sandwich(self) -> Sandwich:
        margins, rows = self.margins, self.metadata.rows
        objective = self.estimator.objective(margins, self.inputs, rows, self.n_jobs)
        objective.frozen = self.estimate.targets
        names, active = list(self.params), self.active_constraints
        return two_step_sandwich(objective, self.estimate, names, active, margins)

    def fit_warnings(self, first_row: int = 0) -> list[FitWarning]:
        found = list(self.margins.fit_warnings(first_row))
        if first_row:
            return found
        found += misspecification.estimation_warnings(self, self.estimate.converged)
        if self.estimator.groups is not None:
            groups = self.estimator.groups.partition(self.assets).members
        elif self.is_equicorrelated:
            groups = [np.arange(len(self.assets))]
        else:
            shrinkage = self.estimate.targets.get("shrinkage", 0.0)
            return found + misspecification.too_few_rows(self, shrinkage)
        return found + misspecification.negatively_correlated_assets(self, groups)

    def describe(self) -> Description:
        method = "Two-step " + ("composite ML" if self.recursion.is_composite else "ML")
        errors = "two-step sandwich, with targets treated as known" + self.recursion.caveat
        return Description(method, "Correlation model", errors, self.process.remarks(self.sample))

    def record(self) -> Record:
        header = {"converged": self.estimate.converged, "margins": self.margins.to_record()}
        return Record(header, store_targets(self.estimate.targets))

    def _states(self, days: int) -> tuple[Iterable[Array], Callable[[Array], Correlations]]:
        """Blocks of states for the first `days` days, and the map from states to correlations."""
        if self._index_path is not None:
            return [self._index_path], lambda rho: Equicorrelations(rho, len(self.margins))
        # The whole sample has its daily sums cached.
        head = self.sample if days == len(self.sample) else self.sample[:days]
        return self.process.states(head, self.process.start), self.process.correlations

    @cached_property
    def _index_path(self) -> Array | None:
        with single_threaded_blas():
            return self.process.index_path(self.sample, count_workers(self.n_jobs))


def _simulator(
    process: CorrelationProcess,
    start: Array,
    nu: float,
    order: IntArray,
    margins: Callable[[Array, Array | None], tuple[Array, Array]],
) -> RecursionSimulator:
    """`margins` maps whole paths of residuals, and regressors, to returns and volatilities."""
    return RecursionSimulator(
        start,
        nu,
        order,
        covariances=lambda states: (1.0, process.correlations(states)),
        step=process.step,
        to_returns=lambda _, z, regressors: (*margins(z, regressors), z),
    )

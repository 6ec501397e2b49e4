"""One-stage models: a recursion of the whole covariance matrix."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd

from mgarch_sim.common.arrays import Array, IntArray
from mgarch_sim.common.description import Description
from mgarch_sim.common.errors import DataError, FitWarning, MgarchWarning, format_date
from mgarch_sim.common.messages import call
from mgarch_sim.common.parallel import count_workers, single_threaded_blas
from mgarch_sim.common.progress import progress_bar
from mgarch_sim.covariance.protocol import CovarianceProcess, CovarianceRecursion, FilterOutput
from mgarch_sim.distributions.multivariate import Distance, draw_noise, log_density
from mgarch_sim.dynamics.correlations import Correlations
from mgarch_sim.dynamics.estimates import Estimate
from mgarch_sim.engine import misspecification
from mgarch_sim.engine.distribution import Elliptical
from mgarch_sim.engine.inputs import FitMetadata, Inputs, Job
from mgarch_sim.engine.interface import (
    Engine,
    Estimator,
    ForecastRequest,
    Record,
    SimulationRequest,
)
from mgarch_sim.engine.moments import Moments, mean_correlation
from mgarch_sim.engine.parameters import join_params, read_targets, split_params, store_targets
from mgarch_sim.engine.simulator import RecursionSimulator, Simulator
from mgarch_sim.estimation.constraints import Constraint
from mgarch_sim.estimation.sandwich import Sandwich
from mgarch_sim.margins.forecasting import MarginForecasts
from mgarch_sim.margins.history import name_order

_ENTRIES_PER_BLOCK = 2**20
# A simulation from a user's parameters starts at a stock's daily volatility, in decimals.
_STOCK_VOLATILITY = 0.013


class FilterHistory(NamedTuple):
    """The filter's output. A day costs n^3 to filter, so updates and saved files keep this."""

    volatility: Array
    equicorrelation: Array
    log_scores: Array
    last_state: Array
    """The state on the last of those days."""


@dataclass(frozen=True, eq=False)
class OneStageEstimator(Estimator):
    name: str
    recursion: CovarianceRecursion

    @property
    def allows_missing(self) -> bool:
        return self.recursion.allows_missing

    def names(self, assets: pd.Index) -> tuple[str, ...]:
        return self.recursion.names(len(assets))

    def check_shape(self, days: int, assets: int) -> None:
        self.recursion.check_shape(days, assets)

    def estimate(
        self, job: Job, params: dict[str, float] | None = None, start: Engine | None = None
    ) -> Engine:
        panel, workers = job.inputs.returns.iloc[job.hold_back :], count_workers(job.n_jobs)
        self.check_shape(*panel.shape)
        self.recursion.check_returns(panel)
        returns = np.ascontiguousarray(panel)
        initial = start.estimate if isinstance(start, OneStage) else None
        with single_threaded_blas(), progress_bar(f"Fitting {self.name}", job.progress) as progress:
            if params is None:
                found = self.recursion.estimate(returns, workers, progress, initial)
            else:
                found = self._at(params, returns)
        metadata = job.metadata._replace(rows=len(panel))
        engine = OneStage(self, Inputs(panel), metadata, found, job.n_jobs)
        if names := self.recursion.sample_means:
            sums, counts = engine.filter_new_days()
            found.targets.update(zip(names, (sums / np.maximum(counts, 1)).tolist(), strict=True))
        return engine

    def restore(
        self, inputs: Inputs, metadata: FitMetadata, params: dict[str, float], record: Record
    ) -> Engine:
        own, nu = split_params(params)
        returns = np.ascontiguousarray(inputs.returns.iloc[: metadata.rows])
        like = self.recursion.targets(returns) | dict.fromkeys(self.recursion.sample_means, 0.0)
        found = Estimate(own, nu, read_targets(record.arrays, like), record.header["converged"])
        self.recursion.check_params(own, found.targets)
        engine = OneStage(self, inputs, metadata, found)
        history = FilterHistory(
            *(record.arrays[f"history_{name}"] for name in FilterHistory._fields)
        )
        # The stored paths only save time, so paths that do not match are filtered again.
        engine.known = history if record.header["digest"] == engine.digest(history) else None
        return engine

    def simulator(self, request: SimulationRequest) -> Simulator:
        params, correlation, margin_params, assets, rng = request
        mean, nu = self._given_mean(margin_params, assets), split_params(params)[1]
        # The starting values come from a sample with the wanted correlations.
        noise = draw_noise(rng, max(500, 3 * len(assets)), len(assets), nu)
        returns = _STOCK_VOLATILITY * noise @ np.linalg.cholesky(correlation.dense()[0]).T
        process = self.recursion.process(self._at(params, returns), len(assets))
        return _simulator(process, process.start, nu, np.arange(len(assets)), mean)

    def _given_mean(self, margin_params: Any, assets: pd.Index) -> Array:
        if margin_params is None:
            return np.zeros(len(assets))
        if list(getattr(margin_params, "keys", list)()) != ["mu"]:
            raise DataError(
                f"{self.name} has no margins, so margin_params can give only the mean, mu. Leave "
                "the others out, or use " + call("DCC") + "."
            )
        mean = pd.Series(margin_params["mu"], assets, dtype=float).to_numpy()
        if not np.isfinite(mean).all():
            raise DataError("margin_params must give a finite mu for each asset, by its name.")
        return mean

    def _at(self, params: dict[str, float], returns: Array) -> Estimate:
        own, nu = split_params(params)
        targets = self.recursion.targets(returns)
        self.recursion.check_params(own, targets)
        return Estimate(own, nu, targets, True)


@dataclass(eq=False)
class OneStage(Engine):
    estimator: OneStageEstimator
    inputs: Inputs
    metadata: FitMetadata
    estimate: Estimate
    n_jobs: int | None = None
    cached_covariance: Array | None = None
    known: FilterHistory | None = None
    """The history of the first days, or of all, as far as it has been filtered."""

    def __post_init__(self) -> None:
        own, nu, assets = self.estimate.params, self.estimate.nu, len(self.assets)
        self.recursion, self.converged = self.estimator.recursion, self.estimate.converged
        self.process = self.recursion.process(self.estimate, assets)
        self.params = join_params(self.estimator.names(self.assets), own, nu)
        self.distribution = Elliptical(nu)

    @property
    def volatility(self) -> Array:
        return self.history.volatility

    @property
    def std_resid(self) -> Array:
        return (self.returns - self.process.mean) / self.volatility

    @cached_property
    def equicorrelation(self) -> Array:
        return self.history.equicorrelation

    @cached_property
    def log_scores(self) -> Array:
        return self.history.log_scores

    @property
    def history(self) -> FilterHistory:
        if self.known is None or len(self.known.volatility) < len(self.index):
            self.filter_new_days()
        return cast(FilterHistory, self.known)

    def filter_new_days(self) -> Array:
        """Extend `known` to the last row, and return the totals of the new days.

        The totals are a sum and a count for each of the recursion's `sample_means`: the targets
        that are means of the filter's output.
        """
        done, totals = 0 if self.known is None else len(self.known.volatility), []
        parts: list[Any] = [] if self.known is None else [self.known[:3]]
        with single_threaded_blas():
            for block, state, output in self._blocks(done, len(self.index)):
                index = mean_correlation(block.correlations, self.trading(block.rows))
                parts.append((block.volatility, index, self._scores(block, output.distance)))
                totals.append(output.totals)
                last_state = state
        volatility, index, scores = map(np.concatenate, zip(*parts, strict=True))
        self.known = FilterHistory(volatility, index, scores, last_state)
        return np.sum(totals, axis=0)

    def moments(self, first: int = 0, stop: int | None = None) -> Iterator[Moments]:
        blocks = self._blocks(first, len(self.index) if stop is None else stop)
        return (block for block, _, _ in blocks)

    def extend(self, later: Inputs, keep: int | None = None) -> Engine:
        inputs = self.inputs.rows(slice(keep)).append(later)
        return replace(self, inputs=inputs, known=self.history if keep is None else None)

    def filter(self, inputs: Inputs) -> Engine:
        metadata = FitMetadata(len(inputs.returns), fixed=True)
        return OneStage(self.estimator, inputs, metadata, self.estimate, self.n_jobs)

    def forecast_margins(self, request: ForecastRequest) -> MarginForecasts:
        steps = islice(self.process.point_forecasts(self.next_state), request.horizon)
        volatility = np.vstack([volatility for volatility, _ in steps])
        mean = np.broadcast_to(self.process.mean, volatility.shape)
        return MarginForecasts(mean, volatility, None, False)

    def forecast_correlations(self, request: ForecastRequest) -> Iterator[Correlations]:
        return (correlations for _, correlations in self.process.point_forecasts(self.next_state))

    def simulator(self) -> Simulator:
        nu, order = self.estimate.nu, name_order(self.assets)
        return _simulator(self.process, self.next_state, nu, order, self.process.mean)

    @cached_property
    def next_state(self) -> Array:
        return self.process.run(self.history.last_state, self._errors(slice(-1, None))).state

    @property
    def num_params(self) -> int:
        return len(self.params) + len(self.assets) * self.recursion.has_mean

    @property
    def constraints(self) -> list[Constraint]:
        return self.recursion.constraints(len(self.assets))

    @cached_property
    def active_constraints(self) -> list[Constraint]:
        return [] if self.metadata.fixed else self.recursion.active_constraints(self.estimate)

    @cached_property
    def sandwich(self) -> Sandwich:
        returns = np.ascontiguousarray(self.returns[: self.metadata.rows])
        workers = count_workers(self.n_jobs)
        return self.recursion.sandwich(returns, self.estimate, self.active_constraints, workers)

    def fit_warnings(self, first_row: int = 0) -> list[FitWarning]:
        # Filter now, so that a singular matrix raises in the fit or update that caused it.
        _ = self.history
        if first_row:
            return []
        sample = self.inputs.returns.iloc[: self.metadata.rows]
        own = [(line, MgarchWarning) for line in self.recursion.fit_warnings(sample)]
        return [*misspecification.estimation_warnings(self, self.converged), *own]

    def describe(self) -> Description:
        return self.recursion.describe(self.estimate, self.assets, self.metadata.rows)

    def record(self) -> Record:
        header = {"converged": self.converged, "digest": self.digest(self.history)}
        history = {f"history_{name}": value for name, value in self.history._asdict().items()}
        return Record(header, store_targets(self.estimate.targets) | history)

    def digest(self, history: FilterHistory) -> str:
        """A hash of the stored paths and of all that they were filtered from."""
        targets = [self.estimate.targets[name] for name in sorted(self.estimate.targets)]
        shapes = [np.shape(part) for part in (self.returns, self.process.start, *history)]
        total = hashlib.sha256(f"{self.estimator.name} {self.params} {shapes}".encode())
        for part in (*targets, self.returns, *history):
            total.update(np.ascontiguousarray(part, dtype="<f8").tobytes())
        return total.hexdigest()

    def _blocks(self, first: int, stop: int) -> Iterator[tuple[Moments, Array, FilterOutput]]:
        """Blocks, each with the state on its first day. The last day is a block of its own."""
        row, state = 0, self.process.start
        if self.known is not None and len(self.known.volatility) <= first + 1:
            row, state = len(self.known.volatility) - 1, self.known.last_state
        length = max(4, _ENTRIES_PER_BLOCK // len(self.assets) ** 2)
        edges = sorted({*range(row, stop, length), first, stop - 1, stop} if first < stop else ())
        for rows in map(slice, edges, edges[1:]):
            errors = self._errors(rows)
            with np.errstate(all="ignore"):
                output = self.process.run(state, errors)
            if rows.start >= first:
                mean = np.where(np.isnan(errors), np.nan, self.process.mean)
                volatility = np.where(np.isnan(errors), np.nan, output.volatility)
                yield Moments(rows, mean, volatility, output.correlations), state, output
            state = output.state

    def _errors(self, rows: slice) -> Array:
        return np.ascontiguousarray(self.returns[rows] - self.process.mean)

    def _scores(self, block: Moments, distance: Distance | None) -> Array:
        returns = self.returns[block.rows]
        if distance is not None and np.isfinite(distance).all():
            return log_density(distance, np.sum(~np.isnan(returns), axis=1), self.estimate.nu)
        if np.all(block.volatility[~np.isnan(returns)] > 0):
            try:
                return self.distribution.log_density(block, returns)
            except np.linalg.LinAlgError:
                pass
        first, last = map(format_date, self.index[block.rows][[0, -1]])
        raise DataError(
            f"Between {first} and {last}, the covariance matrix of {self.estimator.name} has no "
            "inverse: assets stand still, or are collinear, over its whole effective window. "
            "Leave those assets out, or give the model a longer memory."
        )


def _simulator(
    process: CovarianceProcess, start: Array, nu: float, order: IntArray, mean: Array
) -> Simulator:
    def to_returns(volatility: Array, z: Array, _: Array | None) -> tuple[Array, Array, Array]:
        return mean + volatility * z, volatility, z

    return RecursionSimulator(start, nu, order, process.covariances, process.step, to_returns)

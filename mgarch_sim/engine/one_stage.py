"""The seam for a recursion of the whole covariance matrix."""

import hashlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mgarch_sim.common.arrays import Array
from mgarch_sim.common.errors import DataError, FitWarning, MgarchWarning, name_date
from mgarch_sim.common.parallel import count_workers, single_threaded_blas
from mgarch_sim.common.progress import progress_bar
from mgarch_sim.covariance.protocol import CovarianceProcess, CovarianceRecursion
from mgarch_sim.distributions.multivariate import draw_noise
from mgarch_sim.dynamics.correlations import Correlations
from mgarch_sim.dynamics.estimates import ActiveConstraint, Estimate
from mgarch_sim.engine import misfit
from mgarch_sim.engine.distribution import Elliptical
from mgarch_sim.engine.inputs import Inputs, Job, Provenance
from mgarch_sim.engine.interface import (
    Description,
    Engine,
    Estimator,
    ForecastRequest,
    Paths,
    Record,
    Simulator,
)
from mgarch_sim.engine.moments import Moments
from mgarch_sim.engine.parameters import join_params, read_targets, split_params, store_targets
from mgarch_sim.margins.future import MarginForecasts

_ENTRIES_PER_BLOCK = 2**20
# A simulation from a user's parameters starts at a stock's daily volatility, in decimals.
_STOCK_VOLATILITY = 0.013


class History(NamedTuple):
    """What is kept of the filtered days. A day costs n^3, so updates and files carry this along."""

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
    def takes_gaps(self) -> bool:
        return self.recursion.takes_gaps

    def names(self, assets: int) -> tuple[str, ...]:
        return self.recursion.names(assets)

    def check_shape(self, days: int, assets: int) -> None:
        self.recursion.check_shape(days, assets)

    def estimate(self, job: Job, params: dict[str, float] | None = None) -> Engine:
        panel, workers = job.inputs.returns.iloc[job.hold_back :], count_workers(job.n_jobs)
        self.check_shape(*panel.shape)
        self.recursion.check_returns(panel)
        returns = np.ascontiguousarray(panel)
        with single_threaded_blas(), progress_bar(f"Fitting {self.name}", job.progress) as progress:
            if params is None:
                found = self.recursion.estimate(returns, workers, progress)
            else:
                found = self._at(params, returns, workers)
        provenance = job.provenance._replace(rows=len(panel))
        return OneStage(self, Inputs(panel), provenance, found, job.n_jobs)

    def restore(
        self, inputs: Inputs, provenance: Provenance, params: dict[str, float], record: Record
    ) -> Engine:
        own, nu = split_params(params)
        returns = np.ascontiguousarray(inputs.returns.iloc[: provenance.rows])
        like = self.recursion.targets(returns)
        self.recursion.check_params(own, read_targets(record.arrays, like))
        like |= dict.fromkeys(self.recursion.settled_names, 0.0)
        found = Estimate(own, nu, read_targets(record.arrays, like), record.header["converged"])
        engine = OneStage(self, inputs, provenance, found)
        history = History(*(record.arrays[f"history_{name}"] for name in History._fields))
        # The stored paths only save time: any doubt about them, and they are filtered again.
        engine.known = history if record.header["digest"] == engine.digest(history) else None
        return engine

    def simulator(
        self,
        params: dict[str, float],
        correlation: Correlations,
        margin_params: Any,
        assets: pd.Index,
        rng: np.random.Generator,
    ) -> Simulator:
        if margin_params is not None:
            raise DataError(f"{self.name} has no margins. Leave margin_params out, or use DCC.")
        noise = draw_noise(rng, max(500, 3 * len(assets)), len(assets), split_params(params)[1])
        returns = _STOCK_VOLATILITY * noise @ np.linalg.cholesky(correlation.dense()[0]).T
        found = self._at(params, returns, workers=1)
        process = self.recursion.process(found, len(assets))
        return OneStageSimulator(process, process.start, found.nu)

    def _at(self, params: dict[str, float], returns: Array, workers: int) -> Estimate:
        own, nu = split_params(params)
        targets = self.recursion.targets(returns)
        self.recursion.check_params(own, targets)
        targets |= self.recursion.settle(returns, Estimate(own, nu, targets, True), workers)
        return Estimate(own, nu, targets, True)


@dataclass(eq=False)
class OneStage(Engine):
    estimator: OneStageEstimator
    inputs: Inputs
    provenance: Provenance
    estimate: Estimate
    n_jobs: int | None = None
    known_covariance: Array | None = None
    known: History | None = None
    """The history of the first days, or of all, as far as it has been filtered."""

    def __post_init__(self) -> None:
        own, nu, assets = self.estimate.params, self.estimate.nu, len(self.assets)
        self.recursion, self.converged = self.estimator.recursion, self.estimate.converged
        self.process = self.recursion.process(self.estimate, assets)
        self.params, self.distribution = (
            join_params(self.estimator.names(assets), own, nu),
            Elliptical(nu),
        )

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
    def history(self) -> History:
        done = 0 if self.known is None else len(self.known.volatility)
        if self.known is None or done < len(self.index):
            parts: list[Any] = [] if self.known is None else [self.known[:3]]
            with single_threaded_blas():
                for block, state in self._filter(done, len(self.index)):
                    parts.append((block.volatility, self._index(block), self._scores(block)))
                    last_state = state
            self.known = History(*map(np.concatenate, zip(*parts, strict=True)), last_state)  # type: ignore[call-arg]
        return self.known

    def moments(self, first: int = 0, stop: int | None = None) -> Iterator[Moments]:
        blocks = self._filter(first, len(self.index) if stop is None else stop)
        return (block for block, _ in blocks)

    def extend(self, later: Inputs, keep: int | None = None) -> Engine:
        inputs = self.inputs.rows(slice(keep)).append(later)
        return replace(self, inputs=inputs, known=self.history if keep is None else None)

    def forecast_margins(self, request: ForecastRequest) -> MarginForecasts:
        steps = islice(self.process.point_forecasts(self.next_state), request.horizon)
        volatility = np.vstack([volatility for volatility, _ in steps])
        mean = np.broadcast_to(self.process.mean, volatility.shape)
        return MarginForecasts(mean, volatility, None, False)

    def forecast_correlations(self, request: ForecastRequest) -> Iterator[Correlations]:
        return (correlations for _, correlations in self.process.point_forecasts(self.next_state))

    def simulator(self) -> Simulator:
        return OneStageSimulator(self.process, self.next_state, self.estimate.nu)

    @cached_property
    def next_state(self) -> Array:
        return self.process.run(self.history.last_state, self._errors(slice(-1, None)))[2]

    @property
    def num_params(self) -> int:
        return len(self.params) + self.recursion.count_targets(len(self.assets))

    @cached_property
    def bounds(self) -> list[ActiveConstraint]:
        return [] if self.provenance.fixed else self.recursion.bounds(self.estimate)

    @property
    def on_bound(self) -> set[str]:
        return {name for bound in self.bounds for name in bound.names}

    def free_covariance(self, free: list[int]) -> Array | None:
        returns = np.ascontiguousarray(self.returns[: self.provenance.rows])
        workers = count_workers(self.n_jobs)
        return self.recursion.param_covariance(returns, self.estimate, free, workers)

    def fit_warnings(self, first_row: int = 0) -> list[FitWarning]:
        # Filtering here makes a matrix with no inverse an error of the fit or update that met it.
        days, assets = self.history.volatility.shape
        if first_row:
            return []
        cautions = [(line, MgarchWarning) for line in self.recursion.cautions(days, assets)]
        return [*misfit.estimation_warnings(self, self.converged, self.bounds), *cautions]

    def describe(self) -> Description:
        wording = self.recursion.wording(self.estimate, self.assets)
        return Description(wording.method, "Covariance model", *wording[1:])

    def spillover_tests(self) -> pd.DataFrame:
        tests = self.recursion.spillover_tests(
            self.estimate, lambda: self.param_covariance, self.assets
        )
        return super().spillover_tests() if tests is None else tests

    def record(self) -> Record:
        header = {"converged": self.converged, "digest": self.digest(self.history)}
        history = {f"history_{name}": value for name, value in self.history._asdict().items()}
        return Record(header, store_targets(self.estimate.targets) | history)

    def digest(self, history: History) -> str:
        """Ties stored paths to all that they were filtered from."""
        targets = [self.estimate.targets[name] for name in sorted(self.estimate.targets)]
        shapes = [np.shape(part) for part in (self.returns, self.process.start, *history)]
        total = hashlib.sha256(f"{self.estimator.name} {self.params} {shapes}".encode())
        for part in (*targets, self.returns, *history):
            total.update(np.ascontiguousarray(part, dtype="<f8").tobytes())
        return total.hexdigest()

    def _filter(self, first: int, stop: int) -> Iterator[tuple[Moments, Array]]:
        """Blocks, each with the state on its first day. The last day is a block of its own."""
        row, state = 0, self.process.start
        if self.known is not None and len(self.known.volatility) <= first + 1:
            row, state = len(self.known.volatility) - 1, self.known.last_state
        length = max(4, _ENTRIES_PER_BLOCK // len(self.assets) ** 2)
        edges = sorted({*range(row, stop, length), first, stop - 1, stop} if first < stop else ())
        for rows in map(slice, edges, edges[1:]):
            errors = self._errors(rows)
            with np.errstate(divide="ignore", invalid="ignore"):
                volatility, correlations, after = self.process.run(state, errors)
            if rows.start >= first:
                mean = np.where(np.isnan(errors), np.nan, self.process.mean)
                volatility = np.where(np.isnan(errors), np.nan, volatility)
                yield Moments(rows, mean, volatility, correlations), state
            state = after

    def _errors(self, rows: slice) -> Array:
        return np.ascontiguousarray(self.returns[rows] - self.process.mean)

    def _index(self, block: Moments) -> Array:
        """The mean over pairs of the assets that have had a return."""
        listed = np.arange(block.rows.start, block.rows.stop)[:, None] >= self.first_days
        if listed.all():
            return block.correlations.mean()
        count = listed.sum(axis=1)
        total = np.einsum("ti,tij,tj->t", listed, block.correlations.dense(), listed, dtype=float)
        return (total - count) / np.where(count > 1, count * (count - 1), np.nan)

    def _scores(self, block: Moments) -> Array:
        returns = self.returns[block.rows]
        if np.all(block.volatility[~np.isnan(returns)] > 0):
            try:
                return self.distribution.log_density(block, returns)
            except np.linalg.LinAlgError:
                pass
        first, last = map(name_date, self.index[block.rows][[0, -1]])
        raise DataError(
            f"Between {first} and {last}, the covariance matrix of {self.estimator.name} has no "
            "inverse: assets stand still or move as one for longer than it remembers. Leave those "
            "assets out, or give the model a longer memory."
        )


@dataclass(eq=False)
class OneStageSimulator(Simulator):
    process: CovarianceProcess
    start: Array
    nu: float

    def __post_init__(self) -> None:
        self.assets = len(self.process.mean)
        self.size = len(self.start) + self.assets

    def draw(self, rng: np.random.Generator, rows: int) -> Array:
        return draw_noise(rng, rows, self.assets, self.nu)

    def correlations(self, noise: Iterable[Array], paths: int) -> Iterator[Correlations]:
        states = np.tile(self.start, (paths, 1))
        volatility, today = self.process.covariances(states)
        yield today
        for day in noise:
            states = self.process.step(states, volatility * _correlate(today, day))
            volatility, today = self.process.covariances(states)
            yield today

    def run(self, noise: Array, regressors: Array | None = None) -> Paths:
        steps, paths, assets = noise.shape
        (volatility, z), index = np.empty((2, paths, steps, assets)), np.empty((paths, steps))
        states = np.tile(self.start, (paths, 1))
        for step, day in enumerate(noise):
            volatility[:, step], today = self.process.covariances(states)
            index[:, step], z[:, step] = today.mean(), _correlate(today, day)
            states = self.process.step(states, volatility[:, step] * z[:, step])
        return Paths(self.process.mean + volatility * z, volatility, z, index)


def _correlate(correlations: Correlations, noise: Array) -> Array:
    try:
        return correlations.correlate(noise)
    except np.linalg.LinAlgError:
        raise DataError(
            "A simulated covariance matrix has lost its inverse, as that of a moving average does "
            "when it feeds on its own returns. Simulate fewer days, or use CascadeCovariance."
        ) from None

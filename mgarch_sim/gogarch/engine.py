"""GO-GARCH: returns = mean + A f, where each independent factor f has a margin."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from mgarch_sim.common.arrays import Array
from mgarch_sim.common.description import Description
from mgarch_sim.common.errors import ConvergenceWarning, DataError, FitWarning
from mgarch_sim.common.matrices import symmetric_power
from mgarch_sim.common.messages import call, join
from mgarch_sim.common.parallel import single_threaded_blas
from mgarch_sim.copula.marginals import given_marginals, marginals_of
from mgarch_sim.dynamics.correlations import Correlations
from mgarch_sim.dynamics.shrinkage import require_more_rows, second_moment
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
from mgarch_sim.engine.moments import Moments
from mgarch_sim.engine.noise import Noise
from mgarch_sim.engine.simulator import Simulator
from mgarch_sim.gogarch.distribution import FactorCorrelations, IndependentFactors, mix
from mgarch_sim.gogarch.simulator import FactorSimulator
from mgarch_sim.gogarch.unmixing import find_mixing
from mgarch_sim.margins.choice import MarginChoice, candidates_of
from mgarch_sim.margins.collection import Margins
from mgarch_sim.margins.fitting import fit_panel
from mgarch_sim.margins.forecasting import MarginForecasts, generate_margins
from mgarch_sim.margins.spec import Margin
from mgarch_sim.margins.storage import margins_from_record
from mgarch_sim.panel.checks import require_balanced_panel

FACTOR_MARGIN = Margin(mean="zero", vol="garch")

_MAX_ASSETS = 100
_ENTRIES_PER_BLOCK = 2**20
_COLUMNS_PER_TABLE, _MAX_ASSETS_LISTED = 6, 30
# The defaults of a simulation: factors of variance 1, and stocks in decimals.
_UNIT_FACTOR, _STOCK_VOLATILITY = {"omega": 0.02, "alpha[1]": 0.08, "beta[1]": 0.9}, 0.013


class FactorDecomposition(NamedTuple):
    mean: Array
    matrix: Array
    """A: assets by factors."""
    converged: bool

    def factors(self, returns: pd.DataFrame) -> pd.DataFrame:
        values = mix(np.linalg.inv(self.matrix), returns.to_numpy() - self.mean)
        return pd.DataFrame(values, returns.index, _factor_names(len(self.mean)))


@dataclass(frozen=True, eq=False)
class FactorEstimator(Estimator):
    """The margins are those of the factors, so they are not shared with other models."""

    name: str
    factor_margin: MarginChoice

    def names(self, assets: pd.Index) -> tuple[str, ...]:
        return ()

    def check_shape(self, days: int, assets: int) -> None:
        alternative = call("CascadeCovariance") + " or " + call("DCC", method="composite")
        if assets > _MAX_ASSETS:
            raise DataError(
                f"{self.name} takes at most {_MAX_ASSETS} assets; got {assets}, whose mixing "
                f"matrix has {assets**2:,} entries to estimate. Choose fewer, or use "
                + alternative
                + "."
            )
        require_more_rows(self.name, days, assets, alternative)

    def estimate(
        self, job: Job, params: dict[str, float] | None = None, start: Engine | None = None
    ) -> Engine:
        """`start` is not used, because each sample's factors come in an order of their own."""
        panel = job.inputs.returns.iloc[job.hold_back :]
        self.check_shape(*panel.shape)
        require_balanced_panel(panel, self.name)
        returns = np.asfortranarray(panel)
        with single_threaded_blas():
            mean = returns.mean(axis=0)
            decomposition = FactorDecomposition(mean, *find_mixing(returns - mean))
            margins, faults = fit_panel(
                decomposition.factors(panel), self.factor_margin, job.n_jobs
            )
        if margins is None:
            reasons = join("; ", (f"{factor} " + reason for factor, reason in faults.items()))
            raise DataError(
                f"{self.name} cannot fit its factors: "
                + reasons
                + ". Look for stale prices or a huge "
                "return, or use " + call("DCC") + "."
            )
        metadata = job.metadata._replace(rows=len(panel))
        return FactorEngine(self, Inputs(panel), metadata, decomposition, margins)

    def restore(
        self, inputs: Inputs, metadata: FitMetadata, params: dict[str, float], record: Record
    ) -> Engine:
        header, rows, assets = record.header, metadata.rows, inputs.returns.shape[1]
        mean, mixing = (np.asarray(record.arrays[name], float) for name in ("mean", "mixing"))
        if (mean.shape, mixing.shape) != ((assets,), (assets, assets)):
            raise ValueError("the mean or the mixing matrix has the wrong shape")
        if not (np.isfinite(mixing).all() and np.linalg.slogdet(mixing)[0]):
            raise ValueError("the mixing matrix has no inverse")
        decomposition = FactorDecomposition(mean, mixing, header["converged"])
        with np.errstate(all="ignore"):
            factors = decomposition.factors(inputs.returns)
            moments = second_moment(np.column_stack([np.ones(rows), factors.iloc[:rows]]))
        if not np.allclose(moments, np.eye(assets + 1), atol=1e-4):
            raise ValueError("the mean and the mixing matrix do not whiten the returns")
        margins = margins_from_record(header["margins"], factors, None, rows, header["version"])
        if not set(margins.specs) <= set(candidates_of(self.factor_margin)):
            raise ValueError("the factors' margins are not the model's")
        return FactorEngine(self, Inputs(inputs.returns), metadata, decomposition, margins)

    def simulator(self, request: SimulationRequest) -> Simulator:
        names, margin_params = _factor_names(len(request.assets)), request.margin_params
        if margin_params is None:
            # Any other margin then asks for its own parameters by name.
            margin_params = _UNIT_FACTOR if self.factor_margin == FACTOR_MARGIN else {}
        if isinstance(margin_params, pd.DataFrame):
            if len(margin_params) != len(names):
                raise ValueError(f"margin_params must have a row for each of {len(names)} factors.")
            margin_params = margin_params.set_axis(names)
        margin, marginals = given_marginals(self.factor_margin, margin_params, names)

        def factors(shocks: Array) -> tuple[Array, Array]:
            values, volatility = generate_margins(margin, margin_params, names, shocks[0])
            return values[None], volatility[None]

        mixing = _STOCK_VOLATILITY * symmetric_power(request.correlation.dense()[0], 0.5)
        return FactorSimulator(np.zeros(len(names)), mixing, marginals, factors)


@dataclass(eq=False)
class FactorEngine(Engine):
    estimator: FactorEstimator
    inputs: Inputs
    metadata: FitMetadata
    decomposition: FactorDecomposition
    margins: Margins = field()

    def __post_init__(self) -> None:
        self.params, self.converged = {}, self.decomposition.converged and self.margins.converged
        self.mixing, self.marginals = self.decomposition.matrix, marginals_of(self.margins)
        is_normal = all(marginal.name == "normal" for marginal in self.marginals)
        self.distribution = (
            Elliptical(math.inf) if is_normal else IndependentFactors(self.mixing, self.marginals)
        )

    @cached_property
    def mean(self) -> Array:
        """The sample mean, plus A times any constants in the factors' margins."""
        constants = [
            each.spec.mean_terms(each.params).constant * each.scale for each in self.margins.fitted
        ]
        return self.decomposition.mean + self.mixing @ constants

    @cached_property
    def volatility(self) -> Array:
        return FactorCorrelations(self.mixing, self.margins.volatility).volatility

    @property
    def std_resid(self) -> Array:
        return (self.returns - self.mean) / self.volatility

    def moments(self, first: int = 0, stop: int | None = None) -> Iterator[Moments]:
        stop = len(self.index) if stop is None else stop
        length = _ENTRIES_PER_BLOCK // self.mixing.size
        for row in range(first, stop, length):
            rows = slice(row, min(row + length, stop))
            mixed = FactorCorrelations(self.mixing, self.margins.volatility[rows])
            mean = np.broadcast_to(self.mean, mixed.volatility.shape)
            yield Moments(rows, mean, mixed.volatility, mixed)

    def extend(self, later: Inputs, keep: int | None = None) -> Engine:
        inputs = self.inputs.rows(slice(keep)).append(later)
        new = inputs.returns.iloc[-len(later.returns) :]
        require_balanced_panel(new, self.estimator.name)
        margins = self.margins if keep is None else self.margins.head(keep)
        return replace(self, inputs=inputs, margins=margins.extend(self.decomposition.factors(new)))

    def filter(self, inputs: Inputs) -> Engine:
        margins = self.margins.filter(self.decomposition.factors(inputs.returns))
        metadata = FitMetadata(len(inputs.returns), fixed=True)
        return replace(self, inputs=inputs, metadata=metadata, margins=margins)

    def forecast_margins(self, request: ForecastRequest) -> MarginForecasts:
        factors = self._forecast_factors(request)
        volatility = FactorCorrelations(self.mixing, factors.volatility).volatility
        mean = np.broadcast_to(self.mean, volatility.shape)
        return MarginForecasts(mean, volatility, None, factors.bootstrapped)

    def forecast_correlations(self, request: ForecastRequest) -> Iterator[Correlations]:
        """The correlations of each step's expected covariance."""
        return (
            FactorCorrelations(self.mixing, row[None])
            for row in self._forecast_factors(request).volatility
        )

    def simulator(self) -> Simulator:
        return FactorSimulator(
            self.decomposition.mean, self.mixing, self.marginals, self.margins.simulate
        )

    @cached_property
    def fitted_noise(self) -> Noise:
        return Noise(self.margins.std_resid)

    @property
    def num_params(self) -> int:
        # A factor's scale and mean are not identified apart from its margin's, so each counts once.
        constants = sum(spec.mean != "zero" for spec in self.margins.specs)
        return self.mixing.size + self.margins.num_params - constants

    def fit_warnings(self, first_row: int = 0) -> list[FitWarning]:
        found = list(self.margins.fit_warnings(first_row))
        if first_row:
            return found
        if not self.decomposition.converged:
            message = (
                f"The search for the factors of {self.estimator.name} did not settle, as when "
                "several are nearly normal. Try a longer sample or fewer assets, or use "
                + call("DCC")
                + "."
            )
            found.append((message, ConvergenceWarning))
        return found + misspecification.too_few_rows(self, shrinkage=0.0)

    def describe(self) -> Description:
        notes = [
            "Returns are the mean plus the mixing matrix times independent factors of variance 1. "
            "The margins are the factors'; their standard errors treat that matrix as known."
        ]
        table = pd.DataFrame(self.mixing, list(map(str, self.assets)), list(self.margins))
        table.insert(0, "mean", self.decomposition.mean)
        if len(table) > _MAX_ASSETS_LISTED:
            table = table.iloc[:, :_COLUMNS_PER_TABLE]
            notes.append(f"The mixing matrix is shown up to {table.columns[-1]}.")
        tables = {}
        for first in range(0, table.shape[1], _COLUMNS_PER_TABLE):
            part = table.iloc[:, first : first + _COLUMNS_PER_TABLE]
            heading = f"Mixing matrix, from {part.columns[0]}" if first else "Mixing matrix"
            tables[heading] = part.map("{:.4g}".format)
        return Description("FastICA, then ML", "", "", notes, tables)

    def record(self) -> Record:
        header = {"converged": self.decomposition.converged, "margins": self.margins.to_record()}
        return Record(header, {"mean": self.decomposition.mean, "mixing": self.mixing})

    def _forecast_factors(self, request: ForecastRequest) -> MarginForecasts:
        rng = np.random.default_rng(request.seed)
        return self.margins.forecast(request.horizon, request.bootstrap, rng)


def _factor_names(count: int) -> pd.Index:
    return pd.Index([f"factor{number}" for number in range(1, count + 1)])

"""BEKK as a one-stage model: its checks, its estimation and its summary."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from mgarch_sim.common.arrays import Array
from mgarch_sim.common.description import Description
from mgarch_sim.common.errors import DataError, format_count, format_names
from mgarch_sim.common.messages import call
from mgarch_sim.common.progress import Progress
from mgarch_sim.covariance.bekk.inference import bekk_sandwich
from mgarch_sim.covariance.bekk.layout import ParameterLayout
from mgarch_sim.covariance.bekk.process import BekkProcess
from mgarch_sim.covariance.bekk.search import search, search_from
from mgarch_sim.covariance.bekk.stationarity import barrier, persistence
from mgarch_sim.covariance.protocol import CovarianceRecursion
from mgarch_sim.dynamics.estimates import Estimate, nu_bounds
from mgarch_sim.dynamics.protocol import Targets
from mgarch_sim.dynamics.shrinkage import second_moment
from mgarch_sim.estimation.constraints import Constraint, nonnegative
from mgarch_sim.estimation.sandwich import Sandwich

_MAX_ASSETS = {"full": 10, "diagonal": 30, "scalar": 30}
_SPARE_ROWS = 50
_AMPLE_ROWS_PER_PARAMETER = 5
_COLLINEAR = 1e-5
_ZERO_TERM, _ZERO_DIAGONAL = 1e-3, 3e-3
_AT_LIMIT = 1 - 1e-4


@dataclass(frozen=True)
class BekkRecursion(CovarianceRecursion):
    structure: str
    asymmetric: bool
    student: bool
    has_mean: bool

    def names(self, assets: int) -> tuple[str, ...]:
        return self._layout(assets).names + ("nu",) * self.student

    def check_shape(self, days: int, assets: int) -> None:
        if assets <= (most := _MAX_ASSETS[self.structure]):
            return
        remedy = call("DCC") + " or " + call("CascadeCovariance")
        if self.structure == "full":
            widest = f" for up to {_MAX_ASSETS['diagonal']} assets, and "
            remedy = self._simpler + widest + remedy + " for any number"
        raise DataError(
            f"A {self.structure} BEKK takes at most {most} assets: with {assets:,} it has too many "
            "parameters to estimate. Use " + remedy + "."
        )

    def check_returns(self, returns: pd.DataFrame) -> None:
        errors = returns.to_numpy() - self.targets(returns.to_numpy())["mean"]
        if len(errors) <= errors.shape[1]:
            raise DataError(self._too_few_rows(*errors.shape))
        unit = errors / np.maximum(np.linalg.norm(errors, axis=0), np.finfo(float).tiny)
        _, sizes, directions = np.linalg.svd(unit, full_matrices=False)
        if sizes[-1] < _COLLINEAR:
            tied = returns.columns[np.abs(directions[-1]) > 1e-3]
            raise DataError(
                f"A combination of {format_names(tied)} never moves, so BEKK's covariance matrix "
                "has no inverse. Leave one of them out."
            )

    def constraints(self, assets: int) -> list[Constraint]:
        layout = self._layout(assets)
        signs = nonnegative(
            layout.names[index] for index in (*layout.c_diagonal, *layout.indices[:, 0])
        )
        weights = dict(zip(layout.letters.lower(), (1, 1, 0.5), strict=False))
        return [*signs, Constraint(weights, "<=", 1)] if self.structure == "scalar" else signs

    def check_params(self, params: Array, targets: Targets) -> None:
        layout = self._layout(len(targets["start"]))
        for index in layout.c_diagonal:
            if not params[index] > 0:
                raise ValueError(f"{layout.names[index]} must be positive; got {params[index]:g}.")
        for index in layout.indices[:, 0]:
            if params[index] < 0:
                remedy = " The matrix with every sign changed is the same model."
                raise ValueError(
                    f"{layout.names[index]} must not be negative; got {params[index]:g}."
                    + remedy * (self.structure != "scalar")
                )
        with np.errstate(over="ignore", invalid="ignore"):
            terms = self._standardized_terms(params, targets)
        is_finite = np.isfinite(terms).all()
        if not is_finite or barrier(terms, layout.assets, 1.0) is None:
            raise ValueError(
                f"BEKK is not stationary at these parameters: {self._persistence_name} must be "
                f"under 1; got {persistence(terms, layout.assets) if is_finite else np.inf:.7g}."
            )

    def targets(self, returns: Array) -> Targets:
        mean = returns.mean(axis=0) if self.has_mean else np.zeros(returns.shape[1])
        return {"mean": mean, "start": second_moment(returns - mean)}

    def estimate(
        self, returns: Array, workers: int, progress: Progress, start: Estimate | None = None
    ) -> Estimate:
        # Checked here because `check_shape` also applies to simulations and to given parameters.
        days, assets = returns.shape
        if days < len(self.names(assets)) + _SPARE_ROWS:
            raise DataError(self._too_few_rows(days, assets))
        targets, layout = self.targets(returns), self._layout(assets)
        errors = returns - targets["mean"]
        if start:
            matrices, nu, converged = search_from(errors, layout, start)
        else:
            matrices, nu, converged = search(errors, layout, self.student, workers, progress)
        return Estimate(layout.to_params(matrices), nu, targets, converged)

    def process(self, estimate: Estimate, assets: int) -> BekkProcess:
        layout, targets = self._layout(assets), estimate.targets
        weights = layout.weights(layout.from_params(estimate.params))
        return BekkProcess(weights, targets["mean"], targets["start"])

    def sandwich(
        self, returns: Array, estimate: Estimate, active: list[Constraint], workers: int
    ) -> Sandwich:
        layout, errors = self._layout(returns.shape[1]), returns - estimate.targets["mean"]
        matrices = layout.from_params(estimate.params)
        return bekk_sandwich(errors, layout, matrices, estimate.nu, active, workers)

    def active_constraints(self, estimate: Estimate) -> list[Constraint]:
        scale = np.sqrt(np.diag(estimate.targets["start"]))
        layout = self._layout(len(scale))
        fixed: dict[str, tuple[str, ...]] = {}
        if (found := self._persistence(estimate)) > _AT_LIMIT:
            fixed[f"its persistence is {found:.6f}, the limit of stationarity"] = ()
        c, terms = layout.from_params(estimate.params).rescaled(1 / scale)
        for column in np.flatnonzero(np.diag(c) < _ZERO_DIAGONAL):
            names = tuple(f"C[{row},{column}]" for row in range(column, len(c)))
            fixed[f"{names[0]} = 0, so C C' is singular"] = names
        for letter, term, indices in zip(layout.letters, terms, layout.indices, strict=True):
            if np.abs(term).max() < _ZERO_TERM:
                names = tuple(layout.names[index] for index in indices)
                fixed[f"{names[0] if len(names) == 1 else letter} = 0"] = names
        active = [Constraint({}, ">=", 0, label=text, unidentified=fixed[text]) for text in fixed]
        return active + nu_bounds(estimate.nu)

    def fit_warnings(self, returns: pd.DataFrame) -> list[str]:
        days, assets = returns.shape
        if days >= _AMPLE_ROWS_PER_PARAMETER * (count := len(self.names(assets))):
            return []
        return [
            f"A {self.structure} BEKK of {assets} assets has {count} parameters, and {days:,} rows "
            "say little about so many. Give more rows, or use " + self._simpler + "."
        ]

    def describe(self, estimate: Estimate, assets: pd.Index, days: int) -> Description:
        layout, labels = self._layout(len(assets)), list(map(str, assets))
        names, indices = np.array(layout.names), layout.indices
        c = np.full((len(assets),) * 2, "", dtype=object)
        c[layout.lower] = names[: indices[0, 0]]
        grids = {"C": pd.DataFrame(c, labels, labels)}
        if layout.is_full:
            for letter, term in zip(layout.letters, names[indices], strict=True):
                grid = pd.DataFrame(term.reshape(c.shape), labels, labels)
                grids[f"{letter}: from row to column"] = grid
        elif self.structure == "diagonal":
            grids["Diagonals"] = pd.DataFrame(names[indices].T, labels, list(layout.letters))
        means = pd.DataFrame({"mean": estimate.targets["mean"]}, labels).map("{:.4g}".format)
        tables = {"Sample mean": means} if self.has_mean else {}
        note = f"Persistence, {self._persistence_name}: {self._persistence(estimate):.6f}."
        return Description(
            "Maximum likelihood", errors="sandwich", notes=[note], tables=tables, grids=grids
        )

    @property
    def _simpler(self) -> str:
        return call("BEKK", structure="diagonal") if self.structure == "full" else call("DCC")

    @property
    def _persistence_name(self) -> str:
        if self.structure == "scalar":
            return "a + b + g / 2" if self.asymmetric else "a + b"
        if self.structure == "diagonal":
            return "the largest A[i,i]^2 + B[i,i]^2" + " + G[i,i]^2 / 2" * self.asymmetric
        if self.asymmetric:
            return "the rate at which A, B and G make the expected H grow"
        return "the spectral radius of A (x) A + B (x) B"

    def _layout(self, assets: int) -> ParameterLayout:
        return ParameterLayout(self.structure, self.asymmetric, assets)

    def _standardized_terms(self, params: Array, targets: Targets) -> Array:
        """The vech form of A, B and G for standardized returns, where it is best conditioned."""
        scale = np.sqrt(np.diag(targets["start"]))
        layout = self._layout(len(scale))
        return layout.weights(layout.from_params(params).rescaled(1 / scale)).terms

    def _persistence(self, estimate: Estimate) -> float:
        terms = self._standardized_terms(estimate.params, estimate.targets)
        return persistence(terms, len(estimate.targets["start"]))

    def _too_few_rows(self, days: int, assets: int) -> str:
        count = len(self.names(assets))
        return (
            f"A {self.structure} BEKK of {assets} assets has {count} parameters and needs at least "
            f"{count + _SPARE_ROWS:,} rows; got {format_count(days, 'row')}. Give more rows or "
            "fewer assets, or use " + self._simpler + "."
        )

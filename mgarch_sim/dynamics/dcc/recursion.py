"""Engle's DCC recursion, which the corrected and robust ones extend.

    Q[t] = (1 - a - b) Qbar - g Nbar + a x x' + g m m' + b Q[t-1],    Q[1] = Qbar

x is the shock of day t-1, which in DCC is z itself, and m = min(x, 0). The state is Q, packed. If Q
is a sum of components, each with its own a, b and g, the state holds each in turn.
A packed matrix is a vector of its main diagonal, then its first off-diagonal, and so on;
`diagonals` is how many are kept. Exogenous signals move the intercept: see `signals`.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import linalg

from mgarch_sim.common.arrays import Array
from mgarch_sim.common.errors import DataError
from mgarch_sim.common.messages import call
from mgarch_sim.dynamics import packed
from mgarch_sim.dynamics.correlations import Correlations, equicorrelated_likelihood
from mgarch_sim.dynamics.dcc import wide
from mgarch_sim.dynamics.dcc.q_filter import QFilter, QGradient, QInputs
from mgarch_sim.dynamics.dcc.signals import SignalShifts
from mgarch_sim.dynamics.dcc.structures import MeanCorrelation, Structure
from mgarch_sim.dynamics.protocol import (
    MAX_DECAY_COORDINATE,
    PERSISTENCE_CAP,
    CorrelationProcess,
    CorrelationRecursion,
    Likelihood,
    ResidualGradient,
    SearchSpace,
    Targets,
    centre_signals,
    decay_rate,
    no_dynamics,
    signal_targets,
    stationarity,
    with_signal_coefficients,
)
from mgarch_sim.dynamics.sample import Sample
from mgarch_sim.dynamics.shrinkage import check_invertible, second_moment, shrink
from mgarch_sim.estimation.constraints import Constraint

# Keys of saved files: Nbar, and the largest eigenvalue of Qbar^-1 Nbar.
_NBAR, _NBAR_EIGENVALUE = "falls", "falls_weight"

TargetAdjoint = Callable[[Array], Array]
"""Maps derivatives with respect to the packed Qbar to those with respect to the shocks."""


@dataclass(frozen=True)
class DCCRecursion(CorrelationRecursion):
    structure: Structure = Structure()  # noqa: RUF009
    asymmetric: bool = False
    shrinkage: float | str = 0.0
    signals: tuple[str, ...] = ()

    @property
    def names(self) -> tuple[str, ...]:
        return ("a", "b", *(["g"] if self.asymmetric else []), *self.signal_coefficients)

    @property
    def is_composite(self) -> bool:
        return self.structure.is_composite

    def check_shape(self, days: int, assets: int) -> None:
        unshrunk = self.shrinkage == 0 or (self.shrinkage == "auto" and not self.is_composite)
        if assets >= days and unshrunk and self.structure.is_full_matrix:
            raise DataError(
                f"A full correlation matrix of {assets} assets needs more than {assets} rows; got "
                f"{days}. Use " + call("DCC", method="composite") + " with its default shrinkage, "
                "or an equicorrelation model such as " + call("SimilarityDECO") + "."
            )

    def nested(self) -> CorrelationRecursion | None:
        if self.signals:
            return replace(self, signals=())
        return replace(self, asymmetric=False) if self.asymmetric else None

    def count_targets(self, assets: int) -> int:
        return self.structure.count_targets(assets)

    def targets(self, sample: Sample) -> Targets:
        return self.shock_targets(sample.rows) | signal_targets(sample)

    def shock_targets(self, shocks: Array) -> Targets:
        """Qbar and, if the model is asymmetric, Nbar."""
        targets = shrink(shocks, self.shrinkage, self.is_composite)
        if self.structure.is_full_matrix:
            check_invertible(targets["target"])
        if self.asymmetric:
            negative = targets[_NBAR] = second_moment(np.minimum(shocks, 0))
            # The intercept is positive definite while a + b + g times this eigenvalue is below 1.
            targets[_NBAR_EIGENVALUE] = linalg.eigvalsh(negative, targets["target"])[-1]
        return targets

    def persistence(self, targets: Targets) -> dict[str, float]:
        """The weight of each parameter in the sum that must stay below 1."""
        names = (name for name in self.names if name not in self.signal_coefficients)
        return {name: float(targets[_NBAR_EIGENVALUE]) if name == "g" else 1.0 for name in names}

    def constraints(self, targets: Targets) -> list[Constraint]:
        shocks = [name for name in self.names if name != "b"]
        static = [] if self.signals else [no_dynamics(shocks, self.names)]
        return stationarity(self.persistence(targets)) + static

    def search_space(self, targets: Targets, assets: int) -> SearchSpace:
        def to_params(point: dict[str, Any]) -> dict[str, Any]:
            b = decay_rate(point["b"])
            rest, asymmetry = PERSISTENCE_CAP - b, point.get("g", 0.0)
            g = rest * asymmetry / targets.get(_NBAR_EIGENVALUE, 1.0)
            return {"a": rest * (1 - asymmetry) * point["a"], "b": b, "g": g}

        bounds = dict.fromkeys(self.names, (0.0, 1.0)) | {"b": (0.0, MAX_DECAY_COORDINATE)}
        grid = ((0.3, 0.04), (1.8, 0.2), (3.0, 0.5), (3.5, 0.2), (4.5, 0.5), (4.5, 0.9))
        space = SearchSpace(bounds, [{"b": b, "a": a} for b, a in grid], to_params)
        return with_signal_coefficients(space, self.signal_coefficients, targets)

    def process(self, params: Array, targets: Targets, assets: int) -> "DCCProcess":
        return DCCProcess(self, params, targets, assets)


class DCCProcess(CorrelationProcess):
    """A variant overrides `shocks` and `adjoint` and, if it has components, `to_coefficients`."""

    def __init__(self, model: DCCRecursion, params: Array, targets: Targets, assets: int) -> None:
        self.model, self.targets, self.assets = model, targets, assets
        own = len(params) - len(model.signals)
        self.coefficients, self.delta = self.to_coefficients(params[:own]), params[own:]

    def to_coefficients(self, params: Array) -> Array:
        """(a, b) or (a, b, g) for each component."""
        return params[None]

    def shocks(self, sample: Sample, states: Array) -> Array:
        """The shocks x. Rows are consecutive days from one state, or paths with a state each."""
        return sample.rows

    def adjoint(
        self, d_coefficients: Array, d_shocks: Array, sample: Sample
    ) -> tuple[Array, ResidualGradient]:
        """The chain rule from the coefficients to the parameters, and from the shocks to z."""
        return d_coefficients[0], lambda asset: d_shocks[:, asset]

    def estimation_target(
        self, shocks: Array, diagonals: int, workers: int
    ) -> tuple[Array, TargetAdjoint | None]:
        """The packed Qbar during the search and, if it depends on the shocks, its adjoint."""
        return packed.pack(self.targets["target"], diagonals), None

    @cached_property
    def start(self) -> Array:  # type: ignore[override]
        return self.filter.start

    @cached_property
    def filter(self) -> QFilter:
        target = packed.pack(self.targets["target"], self.assets)
        return QFilter(self.coefficients, self._means(target, self.assets))

    def states(self, sample: Sample, start: Array) -> Iterator[Array]:
        return self.filter.states(start, self._inputs(sample, start))

    def step(self, states: Array, z: Array, signals: Array | None = None) -> Array:
        return self.filter.step(states, self._inputs(Sample.of_paths(z, signals), states))

    def correlations(self, states: Array) -> Correlations:
        return self.model.structure.correlations(self.filter.total(states), self.assets)

    def point_forecasts(self, state: Array) -> Iterator[Correlations]:
        """The recursion with R in place of both Q and x x', which is how rmgarch forecasts.

        With one component, R decays to the normalized target at the rate a + b.
        """
        count, normalize = len(self.coefficients), partial(packed.normalize, assets=self.assets)
        components, target = state.reshape(count, -1), self.filter.target
        long_run = normalize(target)
        deviations = normalize(target + components - target / count) - long_run
        # Normalizing is not linear, so share the remainder among the components.
        remainder = normalize(components.sum(axis=0)) - long_run - deviations.sum(axis=0)
        deviations += remainder / count
        a, b = self.coefficients[:, :1], self.coefficients[:, 1:2]
        while True:
            yield self.correlations((deviations + long_run / count).reshape(1, -1))
            deviations = a * deviations.sum(axis=0) + b * deviations

    def remarks(self, sample: Sample) -> list[str]:
        if self.model.shrinkage == "nonlinear":
            return ["The target's eigenvalues are shrunk nonlinearly."]
        if intensity := self.targets["shrinkage"]:
            return [f"The target is shrunk by {intensity:.3f} toward equicorrelation."]
        return []

    def likelihood(
        self, sample: Sample, nu: float, *, gradient: bool = False, workers: int = 1
    ) -> Likelihood:
        n, x = self.assets, self.shocks(sample, np.ones(self.assets))
        diagonals = self.model.structure.diagonals(n)
        entries = len(packed.positions(n, diagonals)[0])
        # Signals need the intercept's row sums, even if the likelihood has only contiguous pairs.
        diagonals = n if self.model.signals else diagonals
        target, target_adjoint = self.estimation_target(x, diagonals, workers)
        means = self._means(target, diagonals)
        q_filter = QFilter(self.coefficients, means[:, :entries])
        shifts = self._shifts(q_filter, means, sample)
        inputs = QInputs(self._with_negative_part(x), shifts)
        direct, d_filter = self._evaluate(q_filter, inputs, sample, nu, gradient, workers)
        if d_filter is None:
            return direct

        no_signals = 0.0, np.zeros(len(target)), np.zeros(len(self.delta))
        d_coefficients, d_target, d_delta = shifts.gradient() if shifts else no_signals
        d_x = d_filter.shocks[:, 0]
        if self.model.asymmetric:
            d_x = d_x + d_filter.shocks[:, 1] * (x < 0)
        if target_adjoint:
            d_target[:entries] += d_filter.target()
            d_x += target_adjoint(d_target)
        d_params, indirect = self.adjoint(d_filter.coefficients + d_coefficients, d_x, sample)
        return direct._replace(
            gradient=np.append(d_params, d_delta),
            d_residuals=lambda asset: direct.d_residuals(asset) + indirect(asset),
        )

    def index_path(self, sample: Sample, workers: int = 1) -> Array | None:
        if not self._is_wide:
            return None
        return wide.WideDECO(self.filter, self._inputs(sample, self.start).shocks, workers).rho

    def _evaluate(
        self,
        q_filter: QFilter,
        inputs: QInputs,
        sample: Sample,
        nu: float,
        gradient: bool,
        workers: int,
    ) -> tuple[Likelihood, QGradient | None]:
        """The likelihood with its derivatives at fixed Q, and the derivatives through Q."""
        if self._is_wide:
            deco = wide.WideDECO(q_filter, inputs.shocks, workers)
            daily, d_rho, d_sum, d_v, d_nu = equicorrelated_likelihood(deco.rho, sample.sums, nu)
            by_asset = partial(sample.residual_gradient, d_sum, d_v)
            direct = Likelihood(daily, d_nu=d_nu, d_residuals=by_asset)
            return direct, deco.adjoint(d_rho) if gradient else None
        d_z = np.empty(sample.z.shape)
        log_density = partial(self.model.structure.log_density, sample, nu, d_z)
        daily, d_nu, d_filter = q_filter.likelihood(inputs, log_density, gradient, workers)
        return Likelihood(daily, d_nu=d_nu, d_residuals=lambda asset: d_z[:, asset]), d_filter

    @property
    def _is_wide(self) -> bool:
        is_deco = self.model.structure == MeanCorrelation() and len(self.coefficients) == 1
        return is_deco and not self.model.signals and self.assets >= wide.MIN_ASSETS

    def _means(self, target: Array, diagonals: int) -> Array:
        """Qbar and any Nbar, packed."""
        negative = [packed.pack(self.targets[_NBAR], diagonals)] if self.model.asymmetric else []
        return np.array([target, *negative])

    def _inputs(self, sample: Sample, states: Array) -> QInputs:
        shocks = self._with_negative_part(self.shocks(sample, states))
        return QInputs(shocks, self._shifts(self.filter, self.filter.means, sample))

    def _shifts(self, q_filter: QFilter, means: Array, sample: Sample) -> SignalShifts | None:
        if (signals := sample.signals) is None or not self.model.signals:
            return None
        distinct, intercept_index = sample.cached(
            "distinct signals", lambda: np.unique(signals, axis=0, return_inverse=True)
        )
        centred = centre_signals(distinct, self.targets)
        return SignalShifts(q_filter, means, self.delta, centred, intercept_index.ravel())

    def _with_negative_part(self, x: Array) -> Array:
        if self.model.asymmetric:
            return np.stack([x, np.minimum(x, 0)], axis=1)
        return np.ascontiguousarray(x).reshape(len(x), 1, self.assets)

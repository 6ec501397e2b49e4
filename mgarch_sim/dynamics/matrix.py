"""The common part of recursions that move a whole matrix.

    Q[t] = (1 - a - b) Qbar - g Nbar + a x x' + g m m' + b Q[t-1],    Q[1] = Qbar

x is the driver of day t-1, which a model derives from z, and m = min(x, 0). The state is Q, packed;
or, if Q is a sum of components with their own a, b and g, those one after another.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import linalg

from mgarch_sim.common.arrays import Array
from mgarch_sim.common.errors import DataError
from mgarch_sim.dynamics import packed, structures, wide
from mgarch_sim.dynamics.correlations import Correlations, Equicorrelations
from mgarch_sim.dynamics.protocol import (
    LONGEST_MEMORY,
    PERSISTENCE_CAP,
    Constraint,
    CorrelationProcess,
    CorrelationRecursion,
    Likelihood,
    SearchSpace,
    Targets,
    decay_from,
)
from mgarch_sim.dynamics.q_filter import QFilter, add_up, block_length
from mgarch_sim.dynamics.sample import Sample
from mgarch_sim.dynamics.shrinkage import check_invertible, second_moment, shrink

ByAsset = Callable[[int], Array]
"""Maps an asset's position to derivatives with respect to its residuals."""
ThroughTarget = Callable[[Array], Array]
"""Maps derivatives with respect to the packed Qbar to those with respect to the drivers."""


@dataclass(frozen=True)
class MatrixRecursion(CorrelationRecursion):
    """With z as its driver, this is Engle's DCC, or DECO if `structure` is "equicorrelated"."""

    structure: str = "full"
    """What is scored: "full", "equicorrelated", or the "contiguous" or "all" pairs."""
    asymmetric: bool = False
    shrinkage: float | str = 0.0

    @property
    def names(self) -> tuple[str, ...]:
        return ("a", "b", "g") if self.asymmetric else ("a", "b")

    @property
    def is_composite(self) -> bool:
        return self.structure in ("contiguous", "all")

    def check_shape(self, days: int, assets: int) -> None:
        unshrunk = self.shrinkage == 0 or (self.shrinkage == "auto" and not self.is_composite)
        if assets >= days and unshrunk and self.structure != "equicorrelated":
            raise DataError(
                f"A full correlation matrix of {assets} assets needs more than {assets} rows; got "
                f'{days}. Use DCC(method="composite") with its default shrinkage, '
                "or an equicorrelation model such as SimilarityDECO."
            )

    def nested(self) -> CorrelationRecursion | None:
        return replace(self, asymmetric=False) if self.asymmetric else None

    def count_targets(self, assets: int) -> int:
        return 1 if self.structure == "equicorrelated" else assets * (assets - 1) // 2

    def targets(self, sample: Sample) -> Targets:
        return self.driver_targets(sample.rows)

    def driver_targets(self, drivers: Array) -> Targets:
        """Qbar, and Nbar if it is needed, from the drivers of the estimation sample."""
        targets = shrink(drivers, self.shrinkage, self.is_composite)
        if self.structure != "equicorrelated":
            check_invertible(targets["target"])
        if self.asymmetric:
            falls = targets["falls"] = second_moment(np.minimum(drivers, 0))
            # The intercept is positive definite while a + b + g times this stays below 1.
            targets["falls_weight"] = linalg.eigvalsh(falls, targets["target"])[-1]
        return targets

    def simulation_targets(
        self, params: Mapping[str, float], correlation: Correlations, draws: Callable[..., Sample]
    ) -> Targets:
        # Whitened draws have exactly the second moment asked for.
        return self.targets(draws(correlation, exact=True))

    def constraint(self, targets: Targets) -> Constraint:
        if not self.asymmetric:
            return Constraint({"a": 1.0, "b": 1.0}, PERSISTENCE_CAP, ("a",))
        weights = {"a": 1.0, "b": 1.0, "g": float(targets["falls_weight"])}
        return Constraint(weights, PERSISTENCE_CAP, ("a", "g"))

    def search_space(self, targets: Targets, assets: int) -> SearchSpace:
        def to_params(point: dict[str, Any]) -> dict[str, Any]:
            b = decay_from(point["b"])
            room, falls = PERSISTENCE_CAP - b, point.get("g", 0.0)
            g = room * falls / targets.get("falls_weight", 1.0)
            return {"a": room * (1 - falls) * point["a"], "b": b, "g": g}

        bounds = dict.fromkeys(self.names, (0.0, 1.0)) | {"b": (0.0, LONGEST_MEMORY)}
        grid = ((0.3, 0.04), (1.8, 0.2), (3.0, 0.5), (3.5, 0.2), (4.5, 0.5), (4.5, 0.9))
        return SearchSpace(bounds, [{"b": b, "a": a} for b, a in grid], to_params)

    def process(self, params: Array, targets: Targets, assets: int) -> "MatrixProcess":
        return MatrixProcess(self, params, targets, assets)


class MatrixProcess(CorrelationProcess):
    """A model overrides `coefficients`, `drive` and `pull_back`; the rest serves them all."""

    def __init__(
        self, model: MatrixRecursion, params: Array, targets: Targets, assets: int
    ) -> None:
        self.model, self.targets, self.assets = model, targets, assets
        self.table = self.coefficients(params)

    def coefficients(self, params: Array) -> Array:
        """(a, b) or (a, b, g) for each component."""
        return params[None]

    def drive(self, z: Array, states: Array) -> Array:
        """The drivers for `z`: rows of days after one state, or of paths with a state each."""
        return z

    def pull_back(self, d_table: Array, d_drivers: Array, sample: Sample) -> tuple[Array, ByAsset]:
        """The gradient, and the derivatives with respect to z that pass through the drivers."""
        return d_table[0], lambda asset: d_drivers[:, asset]

    def estimation_drivers(self, sample: Sample) -> Array:
        """The drivers while the parameters are being searched."""
        return self.drive(sample.rows, np.ones(self.assets))

    def estimation_target(
        self, drivers: Array, width: int, workers: int
    ) -> tuple[Array, ThroughTarget | None]:
        """The packed Qbar during that search and, if it depends on the drivers, the way back."""
        return packed.pack(self.targets["target"], width), None

    @cached_property
    def start(self) -> Array:  # type: ignore[override]
        return self._filter.start

    def states(self, sample: Sample, start: Array) -> Iterator[Array]:
        drivers = self._with_falls(self.drive(sample.rows, start))
        length = block_length(len(start))
        for first in range(0, len(sample), length):
            parts = self._filter.run(start, drivers[first : first + length])
            block = parts[0] if len(parts) == 1 else np.hstack(parts)
            start = block[-1].copy()
            yield block[:-1]
        yield np.array(start[None])

    def step(self, states: Array, z: Array) -> Array:
        return self._filter.step(states, self._with_falls(self.drive(z, states)))

    def correlations(self, states: Array) -> Correlations:
        matrices = structures.Matrices(add_up(np.hsplit(states, len(self.table))), self.assets)
        if self.model.structure == "equicorrelated":
            return Equicorrelations(matrices.mean(), self.assets)
        return matrices

    def point_forecasts(self, state: Array) -> Iterator[Correlations]:
        """The recursion with R in place of both Q and x x', which is how rmgarch forecasts.

        With one component, R decays to the normalized target at the rate a + b.
        """
        parts, target = state.reshape(len(self.table), -1), self._filter.target
        centre = packed.normalize(target, self.assets)
        gaps = np.array(
            [packed.normalize(target + part - target / len(parts), self.assets) for part in parts]
        )
        gaps -= centre
        # Normalizing is not quite linear; the components share what that leaves over.
        gaps += (
            packed.normalize(parts.sum(axis=0), self.assets) - centre - gaps.sum(axis=0)
        ) / len(parts)
        while True:
            yield self.correlations((gaps + centre / len(parts)).reshape(1, -1))
            gaps = self.table[:, :1] * gaps.sum(axis=0) + self.table[:, 1:2] * gaps

    def remarks(self, sample: Sample) -> list[str]:
        if self.model.shrinkage == "nonlinear":
            return ["The target's eigenvalues are shrunk nonlinearly."]
        intensity = self.targets["shrinkage"]
        if not intensity:
            return []
        return [f"The target is shrunk by {intensity:.3f} toward equicorrelation."]

    def likelihood(
        self, sample: Sample, nu: float, *, gradient: bool = False, workers: int = 1
    ) -> Likelihood:
        width = 2 if self.model.structure == "contiguous" else self.assets
        x = self.estimation_drivers(sample)
        target, through_target = self.estimation_target(x, width, workers)
        recursion, drivers = self._filter_for(target, width), self._with_falls(x)
        score = wide.score if self._is_wide else partial(structures.score, self.model.structure)
        direct, slopes = score(recursion, drivers, sample, nu, gradient, workers)
        if slopes is None:
            return direct
        d_x = slopes.drivers[:, 0]
        if self.model.asymmetric:
            d_x = d_x + slopes.drivers[:, 1] * (x < 0)
        if through_target:
            d_x += through_target(slopes.target())
        d_params, through = self.pull_back(slopes.table, d_x, sample)
        return direct._replace(
            gradient=d_params, d_residuals=lambda asset: direct.d_residuals(asset) + through(asset)
        )

    def index_path(self, sample: Sample, workers: int = 1) -> Array | None:
        if not self._is_wide:
            return None
        drivers = self._with_falls(self.drive(sample.rows, self.start))
        return wide.MeanCorrelation(self._filter, drivers, workers).rho

    @property
    def _is_wide(self) -> bool:
        suits = self.model.structure == "equicorrelated" and len(self.table) == 1
        return suits and self.assets >= wide.FEWEST_ASSETS

    @cached_property
    def _filter(self) -> QFilter:
        return self._filter_for(packed.pack(self.targets["target"], self.assets), self.assets)

    def _filter_for(self, target: Array, width: int) -> QFilter:
        falls = [packed.pack(self.targets["falls"], width)] if self.model.asymmetric else []
        return QFilter(self.table, np.array([target, *falls]))

    def _with_falls(self, x: Array) -> Array:
        if self.model.asymmetric:
            return np.stack([x, np.minimum(x, 0)], axis=1)
        return np.ascontiguousarray(x).reshape(len(x), 1, self.assets)

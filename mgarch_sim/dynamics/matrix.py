"""The common part of recursions that move a whole matrix.

    Q[t] = (1 - a - b) Qbar - g Nbar + a x x' + g m m' + b Q[t-1],    Q[1] = Qbar

x is the driver of day t-1, which a model derives from z, and m = min(x, 0). The state is Q, packed.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from mgarch_sim.common.arrays import Array
from mgarch_sim.common.errors import DataError
from mgarch_sim.common.parallel import map_ahead
from mgarch_sim.dynamics import packed, structures
from mgarch_sim.dynamics.correlations import Correlations, Equicorrelations
from mgarch_sim.dynamics.protocol import (
    LONGEST_MEMORY,
    PERSISTENCE_CAP,
    Constraint,
    Likelihood,
    Process,
    Recursion,
    SearchSpace,
    Targets,
    decay_from,
)
from mgarch_sim.dynamics.sample import Sample, Sums
from mgarch_sim.dynamics.shrinkage import check_invertible, second_moment, shrink

# Days are filtered in blocks of about this many numbers, so that memory does not grow as T n^2.
_BLOCK_ENTRIES = 2**17
_SCORES = {
    "full": structures.score_full,
    "equicorrelated": structures.score_equicorrelated,
    "contiguous": structures.score_pairs,
    "all": structures.score_pairs,
}


@dataclass(frozen=True)
class MatrixRecursion(Recursion):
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
                f'{days}. Use method="composite" (--method composite) with its default shrinkage, '
                "or an equicorrelation model such as SimilarityDECO."
            )

    def nested(self) -> Recursion | None:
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


class Slopes(NamedTuple):
    """Derivatives of the objective with each of the recursion's inputs taken as given."""

    params: Array
    target: Array
    drivers: Array


class MatrixProcess(Process):
    """A model overrides `drive` and `pull_back`; the rest serves them all."""

    def __init__(
        self, model: MatrixRecursion, params: Array, targets: Targets, assets: int
    ) -> None:
        self.model, self.targets, self.assets = model, targets, assets
        self.a, self.b = float(params[0]), float(params[1])
        self.weights = np.delete(params, 1)

    def drive(self, z: Array, states: Array) -> Array:
        """The drivers for `z`: rows of days after one state, or of paths with a state each."""
        return z

    def pull_back(self, slopes: Slopes, z: Array, drivers: Array) -> tuple[Array, Array]:
        """The gradient, and the derivatives with respect to z that pass through the drivers."""
        return slopes.params, slopes.drivers

    def estimation_target(self, drivers: Array, width: int) -> Array:
        """Qbar while the parameters are being searched, packed."""
        return packed.pack(self.targets["target"], width)

    @cached_property
    def start(self) -> Array:  # type: ignore[override]
        return packed.pack(self.targets["target"], self.assets)

    def states(self, sample: Sample, start: Array) -> Iterator[Array]:
        drivers = self._with_falls(self.drive(sample.rows, start))
        length = _block_length(len(start))
        for first in range(0, len(sample), length):
            block = self._run(start, self._intercept, drivers[first : first + length])
            start = block[-1].copy()
            yield block[:-1]
        yield np.array(start[None])

    def step(self, states: Array, z: Array) -> Array:
        after, drivers = np.empty(states.shape), self._with_falls(self.drive(z, states))
        packed.advance(states, after, self._intercept, self.b, drivers, self.weights)
        return after

    def correlations(self, states: Array) -> Correlations:
        matrices = structures.Matrices(states, self.assets)
        if self.model.structure == "equicorrelated":
            return Equicorrelations(matrices.mean(), self.assets)
        return matrices

    def long_run(self) -> tuple[Correlations, float]:
        return self.correlations(self.start[None]), self.a + self.b

    def remarks(self, sample: Sample) -> list[str]:
        intensity = self.targets["shrinkage"]
        return [f"The target is shrunk by {intensity:.3f} toward equicorrelation."] * (
            intensity > 0
        )

    def likelihood(
        self, sample: Sample, nu: float, *, gradient: bool = False, workers: int = 1
    ) -> Likelihood:
        z, width = sample.rows, 2 if self.model.structure == "contiguous" else self.assets
        x = self.drive(z, np.ones(self.assets))
        target = self.estimation_target(x, width)
        drivers, intercept = self._with_falls(x), self._intercept_for(target, width)
        d_z = np.empty(z.shape)

        def score(task: tuple[slice, Array]) -> tuple[structures.Block, Array, float]:
            days, start = task
            q = self._run(start, intercept, drivers[days])[:-1]
            sums = Sums(*(part[days] for part in sample.sums))
            d_q = np.empty(q.shape if gradient else (0, 0))
            block = structures.Block(q, z[days], sums, d_q, d_z[days])
            return block, *_SCORES[self.model.structure](block, nu)

        # Threads score blocks from the last to the first, while this one runs backwards over them.
        tasks = self._checkpoints(target, intercept, drivers)[::-1]
        daily, slopes = np.empty(len(z)), np.empty(drivers.shape)
        carried, d_intercept = np.zeros((2, len(target)))
        d_b = d_nu = 0.0
        for (days, _), (block, scores, block_d_nu) in zip(
            tasks, map_ahead(score, tasks, workers), strict=True
        ):
            daily[days], d_nu = scores, d_nu + block_d_nu
            if gradient:
                d_b += packed.reverse(
                    block.q, block.d_q, self.b, drivers[days], carried, d_intercept, slopes[days]
                )
        if not gradient:
            return Likelihood(daily)
        d_weights = 0.5 * np.einsum("tki,tki->k", slopes, drivers)
        d_params = np.insert(d_weights, 1, d_b)
        d_params[:2] -= d_intercept @ target
        d_drivers = self.a * slopes[:, 0]
        if self.model.asymmetric:
            d_params[2] -= d_intercept @ packed.pack(self.targets["falls"], width)
            d_drivers += self.weights[1] * slopes[:, 1] * (x < 0)
        d_target = carried + (1 - self.a - self.b) * d_intercept
        d_params, through = self.pull_back(Slopes(d_params, d_target, d_drivers), z, x)
        return Likelihood(daily, d_params, d_nu, lambda asset: d_z[:, asset] + through[:, asset])

    @cached_property
    def _intercept(self) -> Array:
        return self._intercept_for(self.start, self.assets)

    def _intercept_for(self, target: Array, width: int) -> Array:
        intercept = (1 - self.a - self.b) * target
        if self.model.asymmetric:
            intercept -= self.weights[1] * packed.pack(self.targets["falls"], width)
        return intercept

    def _with_falls(self, x: Array) -> Array:
        if self.model.asymmetric:
            return np.stack([x, np.minimum(x, 0)], axis=1)
        return np.ascontiguousarray(x).reshape(len(x), 1, self.assets)

    def _run(self, start: Array, intercept: Array, drivers: Array) -> Array:
        states = np.empty((len(drivers) + 1, len(start)))
        states[0] = start
        packed.advance(states[:-1], states[1:], intercept, self.b, drivers, self.weights)
        return states

    def _checkpoints(
        self, start: Array, intercept: Array, drivers: Array
    ) -> list[tuple[slice, Array]]:
        """Each block's days and first state."""
        length = _block_length(len(start))
        tasks = [(slice(0, length), start)]
        for first in range(length, len(drivers), length):
            days, state = tasks[-1]
            state = packed.skip(state, intercept, self.b, drivers[days], self.weights)
            tasks.append((slice(first, first + length), state))
        return tasks


def _block_length(entries: int) -> int:
    return 64 * max(1, min(_BLOCK_ENTRIES // (64 * entries), 32))

"""Linear constraints on named parameters, and the directions that active ones leave free."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Literal, NamedTuple

import numpy as np

from mgarch_sim.common.arrays import Array


class Constraint(NamedTuple):
    """A weighted sum of parameters is at least, or at most, `limit`."""

    weights: Mapping[str, float]
    sense: Literal[">=", "<="]
    limit: float
    tolerance: float = 1e-9
    """The constraint is active when its slack is smaller than this."""
    label: str = ""
    """What to say when it is active, if not its equation."""
    unidentified: tuple[str, ...] = ()
    """Parameters that drop out of the likelihood when it is active."""

    @property
    def names(self) -> tuple[str, ...]:
        """The parameters that it restricts when it is active."""
        return tuple(dict.fromkeys((*self.weights, *self.unidentified)))

    @property
    def message(self) -> str:
        """The active constraint, as in "alpha[1] + beta[1] = 1"."""
        return self.label or f"{self._sum()} = {self.limit + 0.0:g}"

    def __str__(self) -> str:
        return f"{self._sum()} {self.sense} {self.limit + 0.0:g}"

    def slack(self, params: Mapping[str, float]) -> float:
        """The distance from the limit: negative if the constraint is violated."""
        excess = sum(weight * params[name] for name, weight in self.weights.items()) - self.limit
        return float(excess if self.sense == ">=" else -excess)

    def _sum(self) -> str:
        terms = (
            ("- " if weight < 0 else "+ ") + f"{abs(weight):.3g} {name}".removeprefix("1 ")
            for name, weight in self.weights.items()
        )
        return " ".join(terms).removeprefix("+ ")


def nonnegative(names: Iterable[str], tolerance: float = 1e-9) -> list[Constraint]:
    return [Constraint({name: 1.0}, ">=", 0.0, tolerance) for name in names]


def active_constraints(
    constraints: Iterable[Constraint], params: Mapping[str, float]
) -> list[Constraint]:
    return [each for each in constraints if each.slack(params) < each.tolerance]


def as_inequalities(constraints: Sequence[Constraint], names: Sequence[str]) -> tuple[Array, Array]:
    """A and b in A @ params >= b, for the parameters in the order of `names`."""
    signs = np.array([1.0 if each.sense == ">=" else -1.0 for each in constraints])
    rows = [[each.weights.get(name, 0.0) for name in names] for each in constraints]
    matrix = np.reshape(rows, (len(constraints), len(names)))
    return signs[:, None] * matrix, signs * [each.limit for each in constraints]


def free_directions(names: Sequence[str], active: Iterable[Constraint]) -> Array:
    """A basis, one direction a row, of the moves that keep the `active` constraints active.

    A parameter that no constraint names keeps its own axis, and the directions keep the order of
    the parameters. A parameter that is fixed or unidentified is 0 in all of them.
    """
    active = list(active)
    active += nonnegative(name for each in active for name in each.unidentified)
    directions = np.eye(len(names))
    for row in as_inequalities(active, names)[0]:
        # Gaussian elimination: each independent active constraint removes one basis vector.
        effects = directions @ row
        if np.abs(effects).max(initial=0.0) > 1e-12:
            pivot = len(effects) - 1 - np.abs(effects[::-1]).argmax()
            directions -= np.outer(effects / effects[pivot], directions[pivot])
            directions = np.delete(directions, pivot, axis=0)
    return np.where(np.abs(directions) < 1e-12, 0.0, directions)

"""The region in which a margin's parameters may lie, and the edges that a fit has reached."""

from functools import cache
from typing import NamedTuple

import numpy as np

from mgarch_sim.common.arrays import Array
from mgarch_sim.margins.compiled.egarch import MAX_BETA
from mgarch_sim.margins.spec import Margin

_SHAPE_RANGES = {
    "normal": [],
    "t": [(2.05, 500.0)],
    "skewt": [(2.05, 300.0), (-1.0, 1.0)],
    "ged": [(1.01, 500.0)],
}
# A search stops a little short of a ceiling on a sum, but meets a floor of zero exactly.
_REACHED_FLOOR, _REACHED_CEILING = 1e-7, 1e-5
_SLACK = 1e-3


class Constraint(NamedTuple):
    """`weights @ params >= limit`, over the parameters of the volatility and the distribution."""

    weights: Array
    limit: float
    required: bool = True
    """False if only our own search imposes it, so that a user's arch fit may break it."""

    def positions(self, params: Array) -> list[int]:
        return (np.flatnonzero(self.weights) + len(params) - len(self.weights)).tolist()

    def room(self, params: Array) -> float:
        return float(self.weights @ params[-len(self.weights) :] - self.limit)

    def spell(self, spec: Margin, edge: bool) -> str:
        """The constraint, or its `edge`, as in "alpha[1] + beta[1] = 1"."""
        sign = 1 if self.weights[np.flatnonzero(self.weights)[0]] > 0 else -1
        names = spec.parameter_names()[-len(self.weights) :]
        terms = (
            f"{'+' if weight > 0 else '-'} {f'{abs(weight):g} {name}'.removeprefix('1 ')}"
            for weight, name in zip(sign * self.weights, names, strict=True)
            if weight
        )
        relation = "=" if edge else ">=" if sign > 0 else "<="
        return f"{' '.join(terms)[2:]} {relation} {sign * self.limit + 0.0:g}"


def edges_reached(spec: Margin, params: Array) -> list[Constraint]:
    """The constraints that hold with equality."""
    reached = []
    for rule in _constraints(spec):
        room = rule.room(params)
        near = _REACHED_CEILING * max(1, -rule.limit) if rule.limit < 0 else _REACHED_FLOOR
        if room < near and (rule.required or room > -near):
            reached.append(rule)
    return reached


def check_admissible(spec: Margin, params: Array, floors_only: bool = False) -> None:
    """Raise unless the parameters keep every constraint, or those that keep a variance positive."""
    for rule in _constraints(spec):
        applies = rule.required and not (floors_only and rule.limit < 0)
        # omega is in the returns' units, so no fixed slack suits it.
        slack = 1e-12 if rule.weights[0] else _SLACK
        if applies and rule.room(params) < -slack:
            values = ", ".join(f"{params[j]:g}" for j in rule.positions(params))
            raise ValueError(f"{spec} needs {rule.spell(spec, edge=False)}; got {values}.")


@cache
def _constraints(spec: Margin) -> tuple[Constraint, ...]:
    _, vol_names, shape_names = spec.split(spec.parameter_names())
    axes = np.eye(len(vol_names) + len(shape_names))
    rules = _volatility_constraints(spec, axes[: len(vol_names)])
    for axis, (low, high) in zip(axes[len(vol_names) :], _SHAPE_RANGES[spec.dist], strict=True):
        rules += [Constraint(axis, low), Constraint(-axis, -high)]
    return tuple(rules)


def _volatility_constraints(spec: Margin, axes: Array) -> list[Constraint]:
    if spec.vol not in ("egarch", "garch", "arch"):
        rows, limits = spec.build(None).volatility.constraints()
        return [
            Constraint(row @ axes, float(limit))
            for row, limit in zip(rows, limits, strict=True)
            if row.any()
        ]
    p, o, q = spec.orders
    alpha, gamma, beta = np.split(axes[1:], [p, p + o])
    if spec.vol == "egarch":
        rules = [Constraint(axis, 0.0) for axis in beta]
        if p == q == 1:
            own = [Constraint(alpha[0], 0.0, False), Constraint(-beta[0], -MAX_BETA, False)]
            rules = own + rules
        return rules + ([Constraint(-beta.sum(axis=0), -1.0)] if q else [])
    falls = [axis + alpha[lag] if lag < p else axis for lag, axis in enumerate(gamma)]
    persistence = alpha.sum(axis=0) + gamma.sum(axis=0) / 2 + beta.sum(axis=0)
    floors = [Constraint(axis, 0.0) for axis in (axes[0], *alpha, *falls, *beta)]
    return [*floors, Constraint(-persistence, -1.0)]

"""The constraints on a margin's parameters."""

from functools import cache
from typing import Any

from mgarch_sim.estimation.constraints import Constraint, active_constraints
from mgarch_sim.margins.regressors import in_variance
from mgarch_sim.margins.residuals import MAX_ROOT
from mgarch_sim.margins.spec import Margin
from mgarch_sim.margins.volatility.protocol import at_least


def find_active(spec: Margin, params: dict[str, float]) -> list[Constraint]:
    """The constraints that hold with equality."""
    imposed, lags = spec.process.search_constraints(), range(1, 1 + (spec.ma or 0))
    # An invertible moving average has no root at 1 or -1.
    imposed += [at_least({f"ma[{j}]": s**j for j in lags}, -MAX_ROOT) for s in (1, -1) if lags]
    own = [each for each in imposed if abs(each.slack(params)) < each.tolerance]
    return own + active_constraints(_constraints(spec, *filter(in_variance, params)), params)


def check_admissible(spec: Margin, named: dict[Any, float], floors_only: bool = False) -> None:
    """Raise unless the parameters keep every constraint, or those that keep a variance positive."""
    for each in _constraints(spec, *filter(in_variance, named)):
        is_floor = each.limit >= 0 if each.sense == ">=" else each.limit <= 0
        # omega is in the returns' units, so no fixed allowance suits it.
        allowance = 1e-12 if spec.process.names[0] in each.weights else 1e-3
        if (is_floor or not floors_only) and each.slack(named) < -allowance:
            values = ", ".join(f"{named[name]:g}" for name in each.weights)
            raise ValueError(f"{spec} needs {each}; got {values}.")


@cache
def _constraints(spec: Margin, *variance_names: str) -> list[Constraint]:
    constraints, family = spec.process.constraints(), spec.distribution
    if variance_names and spec.process.effect_power:
        constraints += [at_least({name: 1.0}, 0.0) for name in variance_names]
    for name, (low, high) in zip(family.parameter_names, family.bounds, strict=True):
        constraints += [at_least({name: 1.0}, low), at_least({name: -1.0}, -high)]
    return constraints

"""The estimates of a recursion's parameters."""

import math
from dataclasses import dataclass

from mgarch_sim.common.arrays import Array
from mgarch_sim.dynamics.protocol import Targets
from mgarch_sim.estimation.constraints import Constraint

NU_RANGE = (2.05, 300.0)


@dataclass(frozen=True, eq=False)
class Estimate:
    params: Array
    nu: float
    """Infinite under the Gaussian."""
    targets: Targets
    converged: bool


def nu_bounds(nu: float) -> list[Constraint]:
    """The constraint on nu that is active, if one is."""
    ends = (Constraint({"nu": 1}, ">=", NU_RANGE[0]), Constraint({"nu": 1}, "<=", NU_RANGE[1]))
    return [end for end in ends if math.isclose(nu, end.limit, rel_tol=1e-6)]

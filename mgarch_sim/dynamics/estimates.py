"""What the search for any recursion's parameters ends with."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from mgarch_sim.common.arrays import Array
from mgarch_sim.dynamics.protocol import Targets

NU_RANGE = (2.05, 300.0)


@dataclass(frozen=True, eq=False)
class Estimate:
    params: Array
    nu: float
    """Infinite under the Gaussian."""
    targets: Targets
    converged: bool


class ActiveConstraint(NamedTuple):
    message: str
    names: tuple[str, ...]
    """The parameters left without a standard error."""


def nu_bounds(nu: float) -> list[ActiveConstraint]:
    on_edge = any(math.isclose(nu, limit, rel_tol=1e-6) for limit in NU_RANGE)
    return [ActiveConstraint(f"nu = {nu:g}", ("nu",))] if on_edge else []

"""The parameters, their prior and their constraints. A vector ends with 1 / nu, 0 if Gaussian."""

from typing import NamedTuple

import numpy as np

from mgarch_sim.common.arrays import Array

DECAYS = np.array([0.9, 0.98, 0.996, 1.0])
"""Of the fast, medium, slow and long averages."""

# The centre and the spread of each parameter's normal prior.
_PRIOR = {
    "level": (0.3, 0.1),
    "vol_fast": (0.24, 0.1),
    "vol_medium": (0.55, 0.1),
    "vol_slow": (0.1, 0.1),
    "corr_fast": (0.1, 0.05),
    "corr_medium": (0.33, 0.1),
    "corr_slow": (0.53, 0.15),
    "shrinkage": (0.01, 0.3),
    "market": (0.59, 0.3),
    "contagion": (0.43, 0.3),
    "leverage": (0.93, 0.6),
    "rest_quick": (0.7, 0.2),
    "rest_fast": (0.26, 0.2),
    "1 / nu": (0.13, 0.1),
}
NAMES = tuple(_PRIOR)[:-1]
CENTRES, SPREADS = np.array(list(_PRIOR.values())).T
VOLATILITY, CORRELATION, SHRINKAGE, SCALES = slice(0, 4), slice(4, 7), 7, slice(8, 13)
FEEDING_BACK = 8
"""The first parameters, which alone reach the matrices."""


class Limit(NamedTuple):
    """The sum of the parameters named is at most `value`, or with a `sign` of -1 at least."""

    names: tuple[str, ...]
    sign: int
    value: float

    @property
    def row(self) -> Array:
        return self.sign * np.isin(list(_PRIOR), self.names)

    def slack(self, point: Array) -> float:
        return self.sign * self.value - self.row[: len(point)] @ point

    def binds(self, point: Array) -> bool:
        return self.slack(point) < 1e-9


LIMITS = (
    Limit(NAMES[1:4], 1, 1.0),
    Limit(NAMES[CORRELATION], 1, 0.999),
    *(Limit((name,), -1, 0.0) for name in (*NAMES[CORRELATION], "shrinkage")),
    Limit(("shrinkage",), 1, 0.99),
)


def mixture(params: Array) -> Array:
    """The weights of the four averages of matrices."""
    fast, medium, slow = params[CORRELATION].tolist()
    return np.array([fast, medium, slow, 1 - fast - medium - slow])

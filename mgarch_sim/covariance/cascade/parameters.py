"""The parameters, their prior and their constraints."""

import numpy as np

from mgarch_sim.common.arrays import Array
from mgarch_sim.estimation.constraints import Constraint, nonnegative

DECAYS = np.array([0.9, 0.98, 0.996, 1.0])
"""The decays of the fast, medium and slow moving averages, and of the expanding-window mean."""

# The mean and the standard deviation of each parameter's normal prior.
# `market`, `contagion` and `leverage` move the market's log variance: with recent absolute market
# shocks, idiosyncratic shocks and negative market shocks. `rest_quick` and `rest_fast` move the
# idiosyncratic log variance, with averages of idiosyncratic shocks at decays 0.7 and 0.9.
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
PRIOR_MEANS, PRIOR_DEVIATIONS = np.array(list(_PRIOR.values())).T
VOLATILITY, CORRELATION, SHRINKAGE, SCALES = slice(0, 4), slice(4, 7), 7, slice(8, 13)
AFFECTING_R = 8
"""Only this many parameters, the first ones, affect R."""

CONSTRAINTS = (
    Constraint(dict.fromkeys(NAMES[1:4], 1), "<=", 1.0),
    Constraint(dict.fromkeys(NAMES[CORRELATION], 1), "<=", 0.999),
    *nonnegative([*NAMES[CORRELATION], "shrinkage"]),
    Constraint({"shrinkage": 1}, "<=", 0.99),
)


def mixture(params: Array) -> Array:
    """The weights of the four averages of matrices."""
    fast, medium, slow = params[CORRELATION].tolist()
    return np.array([fast, medium, slow, 1 - fast - medium - slow])

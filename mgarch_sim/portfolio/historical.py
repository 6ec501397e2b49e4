"""Filtered historical simulation of a portfolio (Barone-Adesi, Giannopoulos and Vosper).

Each earlier day s gives a standardized residual e[s] = w' (r[s] - mean[s]) / sqrt(w' H[s] w), at
that day's weights w. Their empirical VaR and expected shortfall, times today's volatility,
replace those of the fitted distribution.
"""

import math

import numpy as np

from mgarch_sim.common.arrays import Array
from mgarch_sim.common.errors import DataError, format_count
from mgarch_sim.common.messages import option
from mgarch_sim.engine.interface import Engine
from mgarch_sim.portfolio.misspecification import VolatilityCheck
from mgarch_sim.portfolio.scenarios import empirical_var_and_es
from mgarch_sim.portfolio.weights import block_weights

MIN_DAYS, MAX_DAYS = 250, 2500
# The expected number of exceedances in 250 days at 1%.
_MIN_IN_TAIL = 2.5


def portfolio_residuals(engine: Engine, weights: Array | None) -> Array:
    """e[s] for each day of the sample; NaN where an asset that is held has no return."""
    residuals_in = VolatilityCheck(engine).residuals_in
    blocks = engine.moments()
    return np.concatenate([residuals_in(each, block_weights(each, weights)) for each in blocks])


def tail_factors(residuals: Array, days: Array, tail: float) -> Array:
    """The standardized VaR and expected shortfall on each of `days`, as two columns.

    Each uses the last `MAX_DAYS` residuals before its day, and is NaN while there are too few.
    """
    known = np.flatnonzero(np.isfinite(residuals))
    losses, needed = -residuals[known], days_needed(tail)
    counts, rows = np.unique(np.searchsorted(known, days), return_inverse=True)
    factors = np.full((len(counts), 2), np.nan)
    for row in np.flatnonzero(counts >= needed):
        factors[row] = empirical_var_and_es(
            losses[max(0, counts[row] - MAX_DAYS) : counts[row]], tail
        )
    return factors[rows]


def days_needed(tail: float) -> int:
    return max(MIN_DAYS, math.ceil(_MIN_IN_TAIL / tail))


def check_history(tail: float, days: int) -> None:
    """Refuse a tail probability that is too small to estimate from this many residuals."""
    days = min(days, MAX_DAYS)
    if days_needed(tail) > max(days, MIN_DAYS):
        smallest_tail = _MIN_IN_TAIL / max(days, MIN_DAYS)
        raise DataError(
            option("tail", tail)
            + f" is too small for {format_count(days, 'day')} of history, which "
            f"support a tail probability of {smallest_tail:.2g} at least. Raise it, or use the "
            "fitted distribution."
        )


def short_history_message(residuals: Array) -> str:
    return (
        f"Historical simulation needs {MIN_DAYS} earlier days on which every asset that is held "
        f"has a return, and the sample has {np.isfinite(residuals).sum()}. Give more rows, leave "
        "the newest assets out of the weights, or use the fitted distribution."
    )

"""The candlestick estimators, as functions of a few sums over bars.

A pair, a matrix, a rolling window and a jackknife differ only in how they add up products.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mgarch_sim.common.arrays import Array
from mgarch_sim.common.statistics import rolling_sum
from mgarch_sim.measures.candlestick.wick_theory import (
    WICK_VARIANCE,
    correlation_from_blend,
    correlation_from_wicks,
)

METHODS = ("exact", "cubic", "pearson", "rogers-zhou", "rogers-zhou-feasible", "brandt-diebold")
BOUNDED_METHODS = ("exact", "cubic", "pearson")
"""The methods whose estimates cannot leave [-1, 1]."""

CrossProductSum = Callable[[Array, Array], Array]
"""Adds up the products of two arrays over their first axis, which runs over bars."""


class BarComponents(NamedTuple):
    """Bars along the first axis. A missing bar is 0 in `observed` and in every other field."""

    observed: Array
    body: Array
    wick: Array
    range: Array

    def columns(self, which: int | slice) -> "BarComponents":
        """The parts of some assets, with the axis of assets kept."""
        chosen = slice(which, which + 1) if isinstance(which, int) else which
        return BarComponents(*(part[:, chosen] for part in self))


def whole_total(a: Array, b: Array) -> Array:
    """Sum over all bars."""
    return np.einsum("t...,t...->...", a, b)


def leave_one_out_total(a: Array, b: Array) -> Array:
    """Row t sums over all bars but t."""
    products = a * b
    return products.sum(axis=0) - products


def rolling_total(a: Array, b: Array, *, window: int) -> Array:
    """Sum over each full window, oldest first."""
    return rolling_sum(a * b, window)


def jackknife_error(leave_one_out: Array) -> Array:
    """The standard error implied by the estimates that each omit one bar."""
    return np.sqrt(len(leave_one_out) - 1) * leave_one_out.std(axis=0)


def body_correlation(first: BarComponents, second: BarComponents, total: CrossProductSum) -> Array:
    """Pearson's correlation of the bodies."""
    count = total(first.observed, second.observed)
    sum_1, sum_2 = total(first.body, second.observed), total(first.observed, second.body)
    squares_1 = total(first.body**2, second.observed)
    squares_2 = total(first.observed, second.body**2)
    variance_1, variance_2 = count * squares_1 - sum_1**2, count * squares_2 - sum_2**2
    # Constant bodies give a variance of rounding error, not exactly zero.
    varies = (variance_1 > 1e-10 * count * squares_1) & (variance_2 > 1e-10 * count * squares_2)
    cross = count * total(first.body, second.body) - sum_1 * sum_2
    return np.clip(_divide_by_sqrt(cross, np.where(varies, variance_1 * variance_2, 0)), -1, 1)


def raw_wick_correlation(
    first: BarComponents, second: BarComponents, total: CrossProductSum
) -> Array:
    """The correlation of the wick differences about their known mean of zero (eq. 15)."""
    squares = total(first.wick**2, second.observed) * total(first.observed, second.wick**2)
    return np.clip(_divide_by_sqrt(total(first.wick, second.wick), squares), -1, 1)


def estimate(
    method: str, first: BarComponents, second: BarComponents, total: CrossProductSum
) -> Array:
    """Any method but Brandt and Diebold's: NaN where undefined, and not clipped to [-1, 1].

    For "rogers-zhou" the parts must already be divided by their known volatilities.
    """
    if method in BOUNDED_METHODS:
        bodies = body_correlation(first, second, total)
        if method == "pearson":
            return bodies
        wicks = raw_wick_correlation(first, second, total)
        return (bodies + correlation_from_wicks(wicks, exact=method == "exact")) / 2
    cross = (total(first.body, second.body) + total(first.wick, second.wick) / WICK_VARIANCE) / 2
    if method == "rogers-zhou":
        squares = total(first.observed, second.observed) ** 2
    else:
        squares = total(first.body**2, second.observed) * total(first.observed, second.body**2)
    blend = _divide_by_sqrt(cross, squares)
    return np.where(np.abs(blend) > 1, blend, correlation_from_blend(np.clip(blend, -1, 1)))


def brandt_diebold(
    first: BarComponents,
    second: BarComponents,
    portfolio: BarComponents,
    weights: tuple[float, float],
    total: CrossProductSum,
) -> Array:
    """The unclipped estimator from the ranges of two assets and of their portfolio (eq. 17)."""
    observed = first.observed * second.observed * portfolio.observed
    squares_1, squares_2, both = (total(p.range**2, observed) for p in (first, second, portfolio))
    cross = both - weights[0] ** 2 * squares_1 - weights[1] ** 2 * squares_2
    return _divide_by_sqrt(cross / (2 * weights[0] * weights[1]), squares_1 * squares_2)


def _divide_by_sqrt(numerator: Array, square: Array) -> Array:
    return numerator / np.sqrt(np.where(square > 0, square, np.nan))

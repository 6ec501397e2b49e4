"""Tests of a value at risk and an expected shortfall against the losses that followed."""

import math

import numpy as np
from scipy import special

from mgarch_sim.common.arrays import Array, IntArray
from mgarch_sim.common.seeds import Seed, as_generator
from mgarch_sim.common.statistics import simulated_pvalue

MIN_TO_TEST = 20
_GREEN_BELOW, _RED_FROM = 0.95, 0.9999
_DRAWS = 9999
# A Pareto tail has a finite variance only below a shape of 1/2.
_HEAVIEST_SHAPE = 0.4


def coverage_tests(
    loss: Array, value_at_risk: Array, tail: float, periods: IntArray | None = None
) -> dict[str, float]:
    """The p-values of Kupiec's test and Christoffersen's; NaN with too few forecasts.

    If a forecast is held for several days, `periods` numbers each day's holding period. Breaches
    then cluster, so Kupiec's statistic is corrected for that and Christoffersen's is left out.
    """
    from arch.univariate import christoffersen_conditional_coverage, kupiec_pof

    kupiec = christoffersen = math.nan
    if periods is None and len(loss) >= MIN_TO_TEST:
        kupiec = kupiec_pof(-loss, value_at_risk, tail).pval
        christoffersen = christoffersen_conditional_coverage(-loss, value_at_risk, tail).pval
    elif periods is not None and len(set(periods)) >= MIN_TO_TEST:
        statistic = kupiec_pof(-loss, value_at_risk, tail).stat
        kupiec = special.chdtrc(1, statistic / _design_effect(loss > value_at_risk, periods))
    return {"kupiec_pvalue": kupiec, "christoffersen_pvalue": christoffersen}


def traffic_light(breaches: int, periods: int, tail: float) -> str:
    """The Basel Committee's zone, from the binomial probability of no more breaches than these."""
    probability = special.bdtr(breaches, periods, tail)
    if probability < _GREEN_BELOW or not breaches:
        return "green"
    return "yellow" if probability < _RED_FROM else "red"


def shortfall_test(
    loss: Array, value_at_risk: Array, shortfall: Array, tail: float, seed: Seed = 0
) -> tuple[float, float]:
    """Acerbi and Szekely's second test ("Backtesting Expected Shortfall"): Z and its p-value.

    Z = 1 - sum(loss / shortfall over the breaches) / (periods * tail) has the mean 0 if the
    forecasts are right, and is negative if they are too low. The p-value is one-sided.

    It is simulated: a period is breached with probability `tail`, and its loss then comes from the
    generalized Pareto distribution that starts at its value at risk and has its shortfall as mean.
    The shape 1 - value at risk / shortfall is that of a power law, such as the tail of a Student-t.
    """
    expected = len(loss) * tail
    statistic = 1 - np.sum((loss / shortfall)[loss > value_at_risk]) / expected
    rng = as_generator(seed)
    breaches = rng.binomial(len(loss), tail, _DRAWS)
    threshold = rng.choice(value_at_risk / shortfall, breaches.sum())
    shape = np.clip(1 - threshold, 1e-6, _HEAVIEST_SHAPE)
    excess = np.expm1(shape * rng.exponential(size=len(shape))) * (1 - shape) / shape
    draw_of_breach = np.repeat(np.arange(_DRAWS), breaches)
    totals = np.bincount(draw_of_breach, threshold + (1 - threshold) * excess, _DRAWS)
    return float(statistic), float(simulated_pvalue(-statistic, totals / expected - 1))


def _design_effect(breaches: Array, periods: IntArray) -> float:
    """Rao and Scott's design effect: how much clustering in periods inflates the variance."""
    centred = breaches - breaches.mean()
    independent, clustered = np.sum(centred**2), np.sum(np.bincount(periods, centred) ** 2)
    return max(1.0, clustered / independent) if independent else 1.0

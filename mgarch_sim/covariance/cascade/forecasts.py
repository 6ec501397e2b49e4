"""Covariances of days whose returns are not yet known."""

from collections.abc import Iterator

import numpy as np

from mgarch_sim.common.arrays import Array
from mgarch_sim.covariance.cascade import scales
from mgarch_sim.covariance.cascade.filtering import FilteredDays
from mgarch_sim.covariance.cascade.parameters import DECAYS, mixture
from mgarch_sim.covariance.cascade.state import CascadeState

# In volatilities. One outlier must not set the mean absolute residual that forecasts use.
_LARGEST_RESIDUAL = 50.0


def next_day(params: Array, state: CascadeState) -> FilteredDays:
    """Each path's next day. Its returns are all missing, which leaves the state as it is."""
    return FilteredDays(params, state, np.full(state.listed.shape, np.nan))


def point_forecasts(params: Array, means: Array, state: CascadeState) -> Iterator[FilteredDays]:
    """Steps 1, 2 and so on of one path, whose `state` is updated with expected values."""
    residual, market, rest = means
    rates = 1 - DECAYS[:, None]
    mean_abs, moments = state.mean_abs[0], state.moments[0]
    while True:
        yield (day := next_day(params, state))
        mean_abs += rates * (residual * day.volatilities() - mean_abs)
        moments += rates * (mixture(params) @ moments - moments)
        shocks = market * np.exp(day.su / 2), rest * np.exp(day.sv / 2)
        scales.smooth(state.scale_averages, scales.inputs(*shocks, np.zeros(1)), np.ones(1, bool))


def shock_totals(days: FilteredDays) -> Array:
    """The sums of |r| over its volatility and of the two scaled shocks, and then their counts.

    Over the estimation sample, the ratios are the `means` of `point_forecasts`.
    """
    residuals = np.minimum(np.abs(days.z) * days.sigma / days.volatilities(), _LARGEST_RESIDUAL)
    shocks = days.shocks * np.exp(-0.5 * np.array([days.su, days.sv]))
    count = days.updates.sum()
    return np.array([[residuals.sum(), *shocks @ days.updates], [days.count.sum(), count, count]])

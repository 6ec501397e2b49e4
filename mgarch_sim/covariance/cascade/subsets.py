"""The subsets on which a panel of many assets is estimated, since a day costs n^3 operations.

The volatility and market parameters need many days but few assets. The others depend on the number
of assets, but few days suffice to estimate them. Units and column order play no part.
"""

from collections.abc import Callable

import numpy as np

from mgarch_sim.common.arrays import Array, IntArray
from mgarch_sim.common.parallel import map_ahead
from mgarch_sim.common.progress import Progress
from mgarch_sim.covariance.cascade.filtering import filter_in_blocks
from mgarch_sim.covariance.cascade.parameters import NAMES
from mgarch_sim.covariance.cascade.scores import LikelihoodTerms, evaluate
from mgarch_sim.covariance.cascade.state import CascadeState, first_state, start_values

MAX_ASSETS, SUBSET_ASSETS = 120, 60
WINDOWS, WINDOW_DAYS = 24, 12
FROM_FEW_ASSETS = [NAMES.index(name) for name in (*NAMES[:4], "market", "contagion", "leverage")]


def is_wide(days: int, assets: int) -> bool:
    return assets > MAX_ASSETS and days > 1.5 * WINDOWS * WINDOW_DAYS


def choose_assets(errors: Array) -> IntArray:
    """A sample of the assets with the longest histories, stratified by the weight of the tails."""
    counts = np.sum(~np.isnan(errors), axis=0)
    longest = np.flatnonzero(counts >= np.median(counts))
    columns = errors.T[longest]
    tail_ratio = np.nanmean(np.abs(columns), axis=1) / np.sqrt(np.nanmean(columns**2, axis=1))
    middles = (np.arange(SUBSET_ASSETS) + 0.5) * len(longest) / SUBSET_ASSETS
    return longest[np.argsort(tail_ratio)][middles.astype(int)]


def window_likelihood(
    params: Array, errors: Array, workers: int, progress: Progress
) -> Callable[[Array, float], LikelihoodTerms]:
    """The likelihood of evenly spaced windows, each started from the filter's state at `params`."""
    state = CascadeState.from_rows(first_state(*start_values(errors))[None], errors.shape[1])
    windows, done = [], 0
    for middle in (np.arange(WINDOWS) + 0.5) * len(errors) / WINDOWS:
        first = int(middle) - WINDOW_DAYS // 2
        for _ in filter_in_blocks(params, state, errors[done:first]):
            progress(first / len(errors))
        windows.append((state.to_rows()[0], errors[first : first + WINDOW_DAYS]))
        done = first

    def likelihood(params: Array, nu: float) -> LikelihoodTerms:
        terms = map_ahead(lambda window: evaluate(params, nu, *window, 1), windows, workers)
        return LikelihoodTerms.joined(terms)

    return likelihood

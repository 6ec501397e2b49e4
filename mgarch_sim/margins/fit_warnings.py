"""What a user should know before trusting a panel's margins. Each doubt names its assets."""

from collections.abc import Hashable, Iterable, Iterator

import numpy as np
import pandas as pd

from mgarch_sim.common.errors import (
    BoundaryWarning,
    ConvergenceWarning,
    FitWarning,
    MgarchWarning,
    name_date,
    name_some,
)
from mgarch_sim.margins import power, rails
from mgarch_sim.margins.constraints import edges_reached
from mgarch_sim.margins.fitted import FittedMargin
from mgarch_sim.margins.history import History
from mgarch_sim.margins.mean import largest_root
from mgarch_sim.margins.regressors import FEWEST_DAYS

# arch's constraints on these do not keep their persistence under 1.
_UNCAPPED = ("ngarch", "aparch", "fiaparch")
_RUNAWAY = 100
_PEAK_OVER_RAIL = 5
# The moving average then takes over a thousand days to forget its start.
_UNIT_ROOT = 0.999


def doubt_estimates(
    margins: dict[Hashable, FittedMargin], explosive: pd.Index
) -> Iterator[FitWarning]:
    """Doubts about the parameters. `explosive` names the assets whose mean does not settle."""
    if stuck := [asset for asset, margin in margins.items() if not margin.converged]:
        message = f"The margin of {name_some(stuck)} did not converge. Try a simpler Margin."
        yield message, ConvergenceWarning
    if pinned := [
        f"{asset} ({'; '.join(edges)})"
        for asset, margin in margins.items()
        if (edges := _spell_edges(margin))
    ]:
        message = (
            f"Margins ended on a bound: {name_some(pinned)}. Standard errors are taken along it, "
            "so a parameter that it fixes gets none. A longer sample or another Margin may avoid it."
        )
        yield message, BoundaryWarning
    if growing := [
        asset
        for asset, margin in margins.items()
        if margin.spec.vol in _UNCAPPED
        and power.persistence(margin.spec, margin.spec.split(margin.params)[1]) > 1
    ]:
        message = (
            f"The volatility of {name_some(growing)} has a persistence over 1, so its forecasts "
            'may grow without limit. Past a few steps, use Margin(vol="garch", o=1).'
        )
        yield message, MgarchWarning
    unforgetting = [
        asset
        for asset, margin in margins.items()
        if margin.spec.ma
        and largest_root(-margin.spec.mean_terms(margin.params).ma[:, None, None]) > _UNIT_ROOT
    ]
    if unsettled := dict.fromkeys([*explosive, *unforgetting]):
        message = (
            f"The mean of {name_some(unsettled)} has a unit or explosive root, so its forecasts "
            "and standard errors are unreliable. Check that these are returns, and try fewer lags."
        )
        yield message, MgarchWarning


def warn_of_sparse_terms(names: list[Hashable]) -> Iterator[FitWarning]:
    if names:
        message = (
            f"In the margins' means, the coefficient of {name_some(names)} rests on fewer than "
            f"{FEWEST_DAYS} days, so it gets no standard error: one would be far too small. To "
            "test an event, judge that day's standardized residual in a fit without its dummy."
        )
        yield message, MgarchWarning


def doubt_paths(
    histories: Iterable[tuple[Hashable, History]], dates: pd.Index, first_row: int
) -> Iterator[FitWarning]:
    """Doubts about the volatilities from `first_row` on, the next day's included."""
    peaks, runaways = [], []
    for asset, history in histories:
        days, (residuals, volatility) = np.append(history.days, len(dates)), history.filtered
        ratios = np.where(days >= first_row, volatility / history.deviation, 1.0)
        # The upper rail is never under 2 deviations.
        if history.margin.spec.vol == "egarch" and ratios.max() > 2 * _PEAK_OVER_RAIL:
            upper = rails.upper_rail(history.margin, residuals, history.deviation)
            excess = ratios * history.deviation / upper
            if excess[worst := excess.argmax()] > _PEAK_OVER_RAIL:
                when = (
                    "the next day" if days[worst] == len(dates) else name_date(dates[days[worst]])
                )
                peaks.append(f"{asset} ({volatility[worst]:.3g} on {when})")
                continue
        if not (ratios.min() > 1 / _RUNAWAY and ratios.max() < _RUNAWAY):
            runaways.append(asset)
    if peaks:
        message = (
            f"The EGARCH volatility of {name_some(peaks)} peaks far above anything in the returns, "
            "as it can after one huge return. Results around that date are unreliable. Check that "
            'return, or use Margin(vol="garch", o=1).'
        )
        yield message, MgarchWarning
    if runaways:
        message = (
            f"The volatility of {name_some(runaways)} has run over {_RUNAWAY} times above or below "
            "its fitted level, so results from then on are unreliable. Check the data for stale "
            'prices or other units, and fit to a longer sample or with Margin(vol="garch").'
        )
        yield message, MgarchWarning


def _spell_edges(margin: FittedMargin) -> list[str]:
    edges = edges_reached(margin.spec, margin.params)
    return list(dict.fromkeys(edge.spell(margin.spec, edge=True) for edge in edges))

"""What a user should know before trusting a panel's margins. Each warning names its assets."""

from collections.abc import Hashable, Iterable, Iterator

import numpy as np
import pandas as pd

from mgarch_sim.common.errors import (
    BoundaryWarning,
    ConvergenceWarning,
    FitWarning,
    MgarchWarning,
    format_date,
    format_names,
)
from mgarch_sim.common.messages import call, option, python_or_cli
from mgarch_sim.margins.fitted import FittedMargin
from mgarch_sim.margins.history import AssetHistory
from mgarch_sim.margins.mean import largest_root
from mgarch_sim.margins.regressors import LONG_SAMPLE, MIN_DAYS, MIN_VARIANCE_DAYS, in_variance

_MARGIN, _GJR = python_or_cli("Margin", option("margin", ...)), call("Margin", vol="garch", o=1)
_DIVERGENCE = 100
_PEAK_OVER_BOUND = 5
# Past this root, a moving average's starting value matters for over a thousand days.
_UNIT_ROOT = 0.999


def estimate_warnings(
    margins: dict[Hashable, FittedMargin], explosive: pd.Index, few_days: Iterable[Hashable]
) -> Iterator[FitWarning]:
    """`explosive` are assets with an explosive mean; `few_days`, coefficients set by few days."""
    if stuck := [asset for asset, margin in margins.items() if not margin.converged]:
        message = f"The margin of {format_names(stuck)} did not converge. Try a simpler "
        yield message + _MARGIN + ".", ConvergenceWarning
    if on_bound := [
        f"{asset} ({'; '.join(dict.fromkeys(each.message for each in margin.active_constraints))})"
        for asset, margin in margins.items()
        if margin.active_constraints
    ]:
        message = (
            f"Margins ended on a bound: {format_names(on_bound)}. Standard errors are taken along "
            "it, so a parameter that it fixes gets none. A longer sample or another "
        )
        yield message + _MARGIN + " may avoid it.", BoundaryWarning
    if growing := [
        asset
        for asset, margin in margins.items()
        if not margin.spec.process.caps_persistence
        and margin.spec.process.persistence(margin.parts[1]) > 1
    ]:
        message = (
            f"The volatility of {format_names(growing)} has a persistence over 1, so its forecasts "
            "may grow without limit. Past a few steps, use "
        )
        yield message + _GJR + ".", MgarchWarning
    noninvertible = [
        asset
        for asset, margin in margins.items()
        if (ma := margin.spec.ma) and largest_root(-margin.parts[0][-ma:, None, None]) > _UNIT_ROOT
    ]
    if unstable := dict.fromkeys([*explosive, *noninvertible]):
        message = (
            f"The mean of {format_names(unstable)} has a unit or explosive root, so its forecasts "
            "and standard errors are unreliable. Check that these are returns, and try fewer lags."
        )
        yield message, MgarchWarning
    few_days = dict.fromkeys(few_days)
    if terms := [term for term in few_days if in_variance(term)]:
        message = (
            f"The coefficient {format_names(terms)} rests on fewer than {MIN_VARIANCE_DAYS} "
            f"effective days of a sample of under {LONG_SAMPLE:,}, so it gets no standard error: "
            "its t-test would reject too often. Test it with lr_test, against a fit without it."
        )
        yield message, MgarchWarning
    if terms := [term for term in few_days if not in_variance(term)]:
        message = (
            f"In the margins' means, the coefficient of {format_names(terms)} rests on fewer than "
            f"{MIN_DAYS} days, so it gets no standard error: one would be far too small. To "
            "test an event, judge that day's standardized residual in a fit without its dummy."
        )
        yield message, MgarchWarning


def volatility_warnings(
    assets: Iterable[tuple[Hashable, FittedMargin, AssetHistory]], dates: pd.Index, first_row: int
) -> Iterator[FitWarning]:
    """Check the volatilities from `first_row` on, the next day's included."""
    peaks, diverged = [], []
    for asset, margin, history in assets:
        residuals, volatility, state = margin.filter(history.returns, exogenous=history.exogenous)
        days = np.append(history.rows[margin.spec.hold_back :], len(dates))
        # The next day's volatility is unknown if it depends on regressors.
        checked = (days >= first_row) & ((days < len(dates)) | (not margin.variance_names))
        ratios = np.where(checked, volatility / state.deviation, 1.0)
        upper = margin.spec.process.upper_bounds(
            residuals / margin.scale, margin.backcast, state.deviation / margin.scale
        )
        excess = ratios * state.deviation / (upper * margin.scale)
        if excess[worst := excess.argmax()] > _PEAK_OVER_BOUND:
            when = "the next day" if days[worst] == len(dates) else format_date(dates[days[worst]])
            peaks.append(f"{asset} ({volatility[worst]:.3g} on {when})")
        elif not (ratios.min() > 1 / _DIVERGENCE and ratios.max() < _DIVERGENCE):
            diverged.append(asset)
    if peaks:
        message = (
            f"The EGARCH volatility of {format_names(peaks)} peaks far above anything in the "
            "returns, as it can after one huge return. Results around that date are unreliable. "
            "Check that return, or use "
        )
        yield message + _GJR + ".", MgarchWarning
    if diverged:
        message = (
            f"The volatility of {format_names(diverged)} has run over {_DIVERGENCE} times above or "
            "below its fitted level, so results from then on are unreliable. Check the data for "
            "stale prices or other units, and fit to a longer sample or with "
        )
        yield message + call("Margin", vol="garch") + ".", MgarchWarning

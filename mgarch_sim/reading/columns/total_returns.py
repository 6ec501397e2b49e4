"""Returns beside a price: whether they include dividends and splits that the price lacks."""

from dataclasses import dataclass

import numpy as np

from mgarch_sim.reading import vocabulary
from mgarch_sim.reading.columns.contents import TableContext
from mgarch_sim.reading.columns.headings import Column
from mgarch_sim.reading.grid import Floats

_MIN_STEPS = 5
# The largest median error of a match, relative to the median absolute log price change.
_LARGEST_ERROR = 0.2
_SMALLEST_DIVIDEND = 2e-4


@dataclass(frozen=True)
class MatchedReturns:
    """A column that matches a price's returns, when read with this `input` and `units`."""

    column: Column
    input: str
    units: str
    error: float
    mean_excess: float
    differs: bool


def match_returns(
    price: Column, columns: list[Column], context: TableContext
) -> MatchedReturns | None:
    """The column that holds the returns of `price`; of several, the one with dividends."""
    named = [column for column in columns if vocabulary.RETURN_HEADING.search(column.heading)]
    if not named:
        return None
    values, same_asset = context.numbers([price, *named])
    # A minus sign may mark a price that was quoted and not traded.
    log_returns = np.diff(np.log(np.where(values[0] == 0, np.nan, np.abs(values[0]))))[same_asset]
    found = [
        match
        for column, returns in zip(named, values[1:, 1:], strict=True)
        if (match := _match(column, returns[same_asset], log_returns))
    ]
    closest = min((match.error for match in found), default=0)
    found = [match for match in found if match.error <= 2 * closest + _SMALLEST_DIVIDEND]
    return max(found, key=lambda match: match.mean_excess, default=None)


def _match(column: Column, returns: Floats, log_returns: Floats) -> MatchedReturns | None:
    known = ~np.isnan(returns + log_returns) & (log_returns != 0)
    returns, log_returns = returns[known], log_returns[known]
    if len(log_returns) < _MIN_STEPS:
        return None
    tick = next((10.0**-n for n in range(9) if np.allclose(returns.round(n), returns, 0, 1e-12)), 0)
    matches = []
    for kind, expected in (("simple-returns", np.expm1(log_returns)), ("returns", log_returns)):
        for units, scale in (("decimal", 1), ("percent", 100)):
            excess = returns / scale - expected
            bias, rounding = np.median(excess), _SMALLEST_DIVIDEND + tick / scale
            error = float(np.median(np.abs(excess - bias)))
            # Reject excess returns, which fall short of the price's returns by the risk-free rate.
            if error < _LARGEST_ERROR * np.median(np.abs(log_returns)) and bias > -rounding:
                mean_excess = float(excess.clip(-0.05, 0.05).mean())
                differs = bool(np.abs(excess).max() > rounding)
                matches.append(MatchedReturns(column, kind, units, error, mean_excess, differs))
    # Small log and simple returns nearly coincide. Prefer simple, unless the heading says log.
    favoured = "returns" if "log" in column.heading.lower() else "simple-returns"
    return min(matches, key=lambda it: it.error * (1 if it.input == favoured else 2), default=None)

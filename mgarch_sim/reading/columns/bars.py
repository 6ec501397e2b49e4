"""Find the close among columns whose headings are not recognized, by how their values behave."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from mgarch_sim.common.errors import DataError, format_names
from mgarch_sim.common.messages import template
from mgarch_sim.reading.columns.contents import MAX_COLUMNS, MAX_ROWS, MIN_ROWS, TableContext
from mgarch_sim.reading.columns.headings import Column
from mgarch_sim.reading.grid import Floats, Mask

# The share of rows on which the high may be below, or the low above, another price.
_BAD_BARS = 0.06
# The largest ratio of high - low to |close - open|. For a random walk the ratio is 2.
_WIDEST_RANGE = 12
# The minimum rank correlation of high - low with |close - open|.
_MIN_RANGE_CORRELATION = 0.25
# Lower bounds on `_variability`, typically 1.4 for close - open and 1 for a wick.
_VARIABLE_BODY, _VARIABLE_WICK = 0.75, 0.6
# Below the first `_Bar.overnight`, open and close are surely told apart; above the second, never.
_SURE_OVERNIGHT, _LARGEST_OVERNIGHT = 0.4, 0.75
# A column is another asset if its returns differ from the close's by this relative amount.
_LARGEST_DEVIATION = 0.2
# A moving average stays within this many high-low ranges of the close.
_NEARBY = 3
_TINY = 1e-100


@dataclass(frozen=True, order=True)
class _Bar:
    """The positions of four price columns. Sorted by high-low width, so as to skip price bands.

    `overnight` is the typical |next open - close| over the typical |next close - open|.
    """

    width: float
    overnight: float
    open: int
    close: int
    high: int
    low: int


def find_close(columns: list[Column], context: TableContext) -> Column | None:
    """The close, if four of the columns are the bars of one asset."""
    columns = columns[:MAX_COLUMNS]
    if len(columns) < 3:
        return None
    values, same_asset = context.numbers(columns, MAX_ROWS)
    logs = np.log(np.where(values > 0, values, np.nan))
    is_above, crosses = _compare(logs)
    bars = sorted(_candidate_bars(logs, same_asset, is_above, crosses))
    if not bars:
        if enclosed := _price_within_range(logs, is_above):
            context.log.warnings.append(
                f"The columns {format_names(columns[at].heading for at in enclosed)} behave like a "
                "price between its high and its low. "
                + template("If they are not assets, name the close with {price_field}.")
            )
        return None
    bar = bars[0]
    for other in bars:
        # The day's average price can pass for the close. If so, the true close comes after it.
        if (other.open, other.high, other.low) == (bar.close, bar.high, bar.low):
            bar = replace(bar, close=other.close)
    members = {bar.open, bar.close, bar.high, bar.low}
    names = format_names(columns[at].heading for at in sorted(members))
    remedy = template("Name the close with {price_field}, or list assets with {assets}.")
    if bar.overnight > _LARGEST_OVERNIGHT:
        raise DataError(
            f"The columns {names} behave like the open, high, low and close of one asset, but do "
            f"not show which is the close. " + remedy
        )
    close, moves = columns[bar.close], np.diff(logs)[:, same_asset]
    deviations = _typical_size(moves - moves[bar.close]) / _typical_size(moves[bar.close])
    for other in bars:
        # A second asset is far from the close and has other returns, unlike an adjusted price.
        is_far = _typical_size(logs[other.close] - logs[bar.close]) > _NEARBY * bar.width
        if (
            is_far
            and other.overnight < _LARGEST_OVERNIGHT
            and deviations[other.close] > _LARGEST_DEVIATION
        ):
            raise DataError(
                f"The columns {names} behave like the open, high, low and close of one asset, "
                f"and others like those of a second. " + remedy
            )
    context.log.notes.append(f"The columns {names} behave like open, high, low and close.")
    # An exact copy of the close has the same returns, so it is not an alternative.
    differs = (np.abs(moves - moves[bar.close]) > 0).any(axis=1)
    is_similar = differs & (deviations < _LARGEST_DEVIATION)
    alternatives = [columns[at].heading for at in np.flatnonzero(is_similar) if at not in members]
    if bar.overnight > _SURE_OVERNIGHT:
        inside = np.flatnonzero(is_above[bar.high] & is_above[:, bar.low])
        alternatives += [columns[at].heading for at in inside if at not in members]
    if alternatives:
        context.log.warnings.append(
            f"Took {close.heading} as the close, but it could also be "
            f"{format_names(alternatives)}. "
            + template(
                "For another, such as an adjusted close, pass {price_field}.",
                price_field=alternatives[0],
            )
        )
    return close


def _compare(logs: Floats) -> tuple[Mask, Mask]:
    """Whether column i stays above column j, but for a few bad rows; and whether they cross."""
    observed = ~np.isnan(logs)
    # Comparisons with NaN are false, so missing values are not counted as violations.
    below = (logs[:, None] < logs[None]).sum(axis=2)
    both = observed.astype(int) @ observed.T
    is_above = (below <= np.ceil(_BAD_BARS * both)) & (both >= MIN_ROWS)
    is_above &= ~is_above.T
    return is_above, ~is_above & ~is_above.T & (both >= MIN_ROWS) & (below > 0)


def _price_within_range(logs: Floats, is_above: Mask) -> list[int]:
    """The positions of a high, a price and a low, where the price sometimes equals each bound."""
    for middle, series in enumerate(logs):
        sides = [np.flatnonzero(side) for side in (is_above[:, middle], is_above[middle])]
        highs, lows = (side[(logs[side] == series).sum(axis=1) > 1] for side in sides)
        if (
            len(highs)
            and len(lows)
            and _variability(logs[[highs[0], lows[0]]] - series).min() > _VARIABLE_BODY
        ):
            return sorted([highs[0], middle, lows[0]])
    return []


def _candidate_bars(
    logs: Floats, same_asset: Mask, is_above: Mask, crosses: Mask
) -> Iterator[_Bar]:
    """Each pair of columns that cross repeatedly and are closely enclosed by two others."""
    for first, second in np.argwhere(np.triu(crosses)).tolist():
        highs = np.flatnonzero(is_above[:, first] & is_above[:, second])
        lows = np.flatnonzero(is_above[first] & is_above[second])
        if not (len(highs) and len(lows)):
            continue
        high, low = (
            int(side[_typical_size(logs[side] - logs[first]).argmin()]) for side in (highs, lows)
        )
        body, high_low = logs[second] - logs[first], logs[high] - logs[low]
        if (
            _typical_size(high_low) > _WIDEST_RANGE * _typical_size(body)
            or _variability(body) < _VARIABLE_BODY
        ):
            continue
        forward_gap = _typical_size((logs[first, 1:] - logs[second, :-1])[same_asset])
        backward_gap = _typical_size((logs[second, 1:] - logs[first, :-1])[same_asset])
        ends = (first, second) if forward_gap < backward_gap else (second, first)
        overnight = float(min(forward_gap, backward_gap) / max(forward_gap, backward_gap))
        wicks = np.abs(logs[[high, low], None] - logs[[first, second]])
        is_variable = _variability(wicks).mean(axis=1).min() > _VARIABLE_WICK
        # The range correlates with |close - open|; the spread between two other assets does not.
        sizes = pd.DataFrame({"range": high_low, "body": np.abs(body)})
        correlation = sizes.corr("spearman").iat[0, 1]
        if overnight < _SURE_OVERNIGHT or (
            is_variable and (overnight < _LARGEST_OVERNIGHT or correlation > _MIN_RANGE_CORRELATION)
        ):
            yield _Bar(float(_typical_size(high_low)), overnight, *ends, high, low)


def _variability(distances: Floats) -> Floats:
    """Mean absolute change over mean size. It is low for the spread between two assets."""
    changes = np.nansum(np.abs(np.diff(distances)), axis=-1)
    return changes / (np.nansum(np.abs(distances), axis=-1) + _TINY)


def _typical_size(differences: Floats) -> Floats:
    """(mean sqrt|x|)^2 along the last axis: a scale that is robust to stock splits."""
    roots = np.sqrt(np.abs(differences))
    counts = (~np.isnan(roots)).sum(axis=-1)
    return np.where(counts, np.nansum(roots, axis=-1) / np.maximum(counts, 1), np.inf) ** 2 + _TINY

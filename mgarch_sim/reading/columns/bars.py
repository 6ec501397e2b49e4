"""Tell open, high, low, close and volume by how their numbers behave."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from mgarch_sim.common.errors import DataError, name_some
from mgarch_sim.reading.columns.contents import Course
from mgarch_sim.reading.columns.headings import Column
from mgarch_sim.reading.grid import Floats, Mask, matches
from mgarch_sim.reading.options import Remarks, spell
from mgarch_sim.reading.vocabulary import PRICE_FIELDS, field_of

# Bars stand before any indicators, so the first columns are enough.
_MOST_COLUMNS, _MOST_ROWS, _FEWEST_ROWS = 40, 400, 15
_BAD_BARS = 0.06
# In units of the usual distance from open to close. A random walk's range is 2.
_WIDEST_RANGE = 12
_LEAST_STRETCH = 0.25
# Bounds on `_renewal`, which is about 1.4 for a bar's body and 1 for its distance to an end.
_FRESH_BODY, _FRESH_WICK = 0.75, 0.6
# From a close to the next open is a night; from an open to the next close, two days.
_CLEAR_NIGHT, _LARGEST_NIGHT = 0.4, 0.75
# Of the close's usual move.
_LARGEST_STRAY = 0.2
# In usual ranges of a bar.
_NEARBY = 3
_LEAST_VOLUME_MOVE, _LEAST_REVERSAL = 0.1, 0.2
_TINY = 1e-100


@dataclass(frozen=True, order=True)
class _Bar:
    """Of several, the narrowest comes first: bands and price limits enclose a bar too."""

    width: float
    night: float
    open: int
    close: int
    high: int
    low: int


def find_close(columns: list[Column], course: Course, remarks: Remarks) -> Column | None:
    """The close, if four of the columns are the bars of one asset."""
    columns = columns[:_MOST_COLUMNS]
    if len(columns) < 3:
        return None
    values, follows = course.follow(columns, _MOST_ROWS)
    logs = np.log(np.where(values > 0, values, np.nan))
    is_above, is_pair = _compare(logs)
    bars = sorted(_bars(logs, follows, is_above, is_pair))
    if not bars:
        if enclosed := _touching(logs, is_above):
            remarks.warnings.append(
                f"The columns {name_some(columns[at].heading for at in enclosed)} behave like a "
                "price between its high and its low. If they are not assets, name the close with "
                f"{spell('price_field')}."
            )
        return None
    bar = bars[0]
    for other in bars:
        # The day's average price follows the open too, but the close follows that.
        if (other.open, other.high, other.low) == (bar.close, bar.high, bar.low):
            bar = replace(bar, close=other.close)
    members = {bar.open, bar.close, bar.high, bar.low}
    names = name_some(columns[at].heading for at in sorted(members))
    remedy = f"Name the close with {spell('price_field')}, or list assets with {spell('assets')}."
    if bar.night > _LARGEST_NIGHT:
        raise DataError(
            f"The columns {names} behave like the open, high, low and close of one asset, but do "
            f"not show which is the close. {remedy}"
        )
    close, moves = columns[bar.close], np.diff(logs)[:, follows]
    strays = _usual(moves - moves[bar.close]) / _usual(moves[bar.close])
    for other in bars:
        # Adjusted bars move with raw ones, and averages stay near. Another asset does neither.
        is_far = _usual(logs[other.close] - logs[bar.close]) > _NEARBY * bar.width
        if is_far and other.night < _LARGEST_NIGHT and strays[other.close] > _LARGEST_STRAY:
            raise DataError(
                f"The columns {names} behave like the open, high, low and close of one asset, "
                f"and others like those of a second. {remedy}"
            )
    remarks.notes.append(f"The columns {names} behave like open, high, low and close.")
    # An exact copy gives the same returns.
    is_twin = (strays < _LARGEST_STRAY) & (np.abs(moves - moves[bar.close]) > 0).any(axis=1)
    twins = [columns[at].heading for at in np.flatnonzero(is_twin) if at not in members]
    if bar.night > _CLEAR_NIGHT:
        inside = np.flatnonzero(is_above[bar.high] & is_above[:, bar.low])
        twins += [columns[at].heading for at in inside if at not in members]
    if twins:
        remarks.warnings.append(
            f"Took {close.heading} as the close, but it could also be {name_some(twins)}. For "
            f"another, such as an adjusted close, pass {spell('price_field', twins[0])}."
        )
    return close


def find_volumes(columns: list[Column], course: Course) -> list[Column]:
    """The columns of amounts such as 417.50M, or of counts that jump about and come back."""
    columns = columns[:_MOST_COLUMNS]
    if len(columns) < 2:
        return []
    values, _ = course.follow(columns, _MOST_ROWS)
    # Power prices jump and come back too, but not beside a column headed Price.
    may_be_fractions = any(field_of(column.heading) in PRICE_FIELDS for column in columns)
    volumes = []
    for column, series in zip(columns, values, strict=True):
        counts = series[series > 0]
        is_amount = (may_be_fractions or not (counts % 1).any()) and not (series < 0).any()
        if len(counts) < len(series) / 2:
            is_volume = matches(column.cells[-_MOST_ROWS:], r"[\d.,]+ ?[kmb万亿億]").mean() > 0.5
        elif len(counts) < _FEWEST_ROWS or not is_amount:
            is_volume = False
        else:
            moves = np.diff(np.log(counts))
            is_volume = np.median(np.abs(moves)) > _LEAST_VOLUME_MOVE
            is_volume &= moves[1:] @ moves[:-1] < -_LEAST_REVERSAL * (moves @ moves)
        if is_volume and field_of(column.heading) not in PRICE_FIELDS:
            volumes.append(column)
    return volumes if len(volumes) < len(columns) else []


def _compare(logs: Floats) -> tuple[Mask, Mask]:
    """Which columns stay above which, but for a few bad bars, and which cross."""
    seen = ~np.isnan(logs)
    # Comparisons with a missing value are false, so they count against nothing.
    below = (logs[:, None] < logs[None]).sum(axis=2)
    both = seen.astype(int) @ seen.T
    is_above = (below <= np.ceil(_BAD_BARS * both)) & (both >= _FEWEST_ROWS)
    is_above &= ~is_above.T
    return is_above, ~is_above & ~is_above.T & (both >= _FEWEST_ROWS) & (below > 0)


def _touching(logs: Floats, is_above: Mask) -> list[int]:
    """Three columns, of which the middle one now and then equals each of the others."""
    for middle, series in enumerate(logs):
        sides = [np.flatnonzero(side) for side in (is_above[:, middle], is_above[middle])]
        highs, lows = (side[(logs[side] == series).sum(axis=1) > 1] for side in sides)
        if (
            len(highs)
            and len(lows)
            and _renewal(logs[[highs[0], lows[0]]] - series).min() > _FRESH_BODY
        ):
            return sorted([highs[0], middle, lows[0]])
    return []


def _bars(logs: Floats, follows: Mask, is_above: Mask, is_pair: Mask) -> Iterator[_Bar]:
    """Every pair that keeps crossing, closely enclosed by two other columns."""
    for first, second in np.argwhere(np.triu(is_pair)).tolist():
        highs = np.flatnonzero(is_above[:, first] & is_above[:, second])
        lows = np.flatnonzero(is_above[first] & is_above[second])
        if not (len(highs) and len(lows)):
            continue
        high, low = (int(side[_usual(logs[side] - logs[first]).argmin()]) for side in (highs, lows))
        body, span = logs[second] - logs[first], logs[high] - logs[low]
        if _usual(span) > _WIDEST_RANGE * _usual(body) or _renewal(body) < _FRESH_BODY:
            continue
        onward = _usual((logs[first, 1:] - logs[second, :-1])[follows])
        backward = _usual((logs[second, 1:] - logs[first, :-1])[follows])
        ends = (first, second) if onward < backward else (second, first)
        night = float(min(onward, backward) / max(onward, backward))
        wicks = np.abs(logs[[high, low], None] - logs[[first, second]])
        is_fresh = _renewal(wicks).mean(axis=1).min() > _FRESH_WICK
        # A long body stretches a bar's range, but not the spread between two other assets.
        stretch = pd.DataFrame({"span": span, "body": np.abs(body)}).corr("spearman").iat[0, 1]
        if night < _CLEAR_NIGHT or (
            is_fresh and (night < _LARGEST_NIGHT or stretch > _LEAST_STRETCH)
        ):
            yield _Bar(float(_usual(span)), night, *ends, high, low)


def _renewal(distances: Floats) -> Floats:
    """Their change from row to row over their size. Between assets or averages, gaps persist."""
    changes = np.nansum(np.abs(np.diff(distances)), axis=-1)
    return changes / (np.nansum(np.abs(distances), axis=-1) + _TINY)


def _usual(differences: Floats) -> Floats:
    """Their typical size, along the last axis. The roots keep a split from counting for much."""
    roots = np.sqrt(np.abs(differences))
    counts = (~np.isnan(roots)).sum(axis=-1)
    return np.where(counts, np.nansum(roots, axis=-1) / np.maximum(counts, 1), np.inf) ** 2 + _TINY

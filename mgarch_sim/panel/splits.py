"""Jumps that look like unadjusted splits."""

import numpy as np
import pandas as pd

from mgarch_sim.common.errors import format_date, format_names
from mgarch_sim.panel.spacing import trading_days_per_row

_SPLIT_RATIOS = np.array([1.5, 2, 3, 4, 5, 6, 7, 8, 10, 12, 15, 20, 25, 30, 40, 50, 100, 1000])
# A price ratio above this is suspect even if it is not a common split ratio.
_ALWAYS_SUSPECT = 8
# Bounds the work when every value is large, as with returns in the wrong units.
_MAX_CANDIDATES = 10_000
_NEIGHBOURS = 20
_MIN_NEIGHBOURS = 5
# In units of the asset's mean absolute return on the neighbouring days.
_MIN_JUMP, _MIN_FALL_OF_A_THIRD, _TOLERANCE, _LARGEST_NEXT_MOVE = 12, 30, 3, 5
# The largest ratio of the next week's mean absolute return to that before the jump.
_WEEK, _LARGEST_VOLATILITY_RISE = 5, 2.5
_TOLERANCE_RANGE = (0.01, 0.035)
_SMALLEST_JUMP = np.log(_SPLIT_RATIOS[0]) - _TOLERANCE_RANGE[1]
_MARKET_SHOCK = 0.05
_SCALES = {"decimal": 1, "percent": 100}
# Ranges of the median absolute daily return that identify the units. Daily changes of yields fall
# outside both, in percent (0.03) and in basis points (3).
_SURE_SIZES = {"decimal": (0.0, 0.02), "percent": (0.2, 2.0)}
_SAMPLE_ROWS, _SAMPLE_ASSETS = 200, 50


def find_splits(returns: pd.DataFrame, first_row: int, units: str | None) -> list[str]:
    """Report isolated jumps that change a price by a common split ratio, largest first."""
    values = returns.to_numpy()
    if first_row and not (np.abs(values[first_row:]) > _SMALLEST_JUMP).any():
        return []
    scale = _SCALES.get(units or evident_units(returns))
    if scale is None:
        return []
    rows, columns = _large_moves(values, first_row, scale)
    steps = np.r_[-_NEIGHBOURS:0, 1 : _NEIGHBOURS + 1]
    around = rows[:, None] + steps
    nearby = np.abs(values[around.clip(0, len(values) - 1), columns[:, None]]) / scale
    nearby[(around < 0) | (around >= len(values))] = np.nan
    enough = (nearby > 0).sum(axis=1) >= _MIN_NEIGHBOURS
    rows, columns, nearby = rows[enough], columns[enough], nearby[enough]
    if not len(rows):
        return []

    jumps = values[rows, columns] / scale
    # For a normal variable, the mean absolute value is 1.18 times the median absolute value.
    typical = 1.18 * np.nanmedian(nearby, axis=1)
    distances = np.abs(np.abs(jumps)[:, None] - np.log(_SPLIT_RATIOS))
    ratios = _SPLIT_RATIOS[distances.argmin(axis=1)]
    tolerance = np.clip(_TOLERANCE * typical, *_TOLERANCE_RANGE)
    # Real falls of a third are far more common than of a half, so 3-for-2 needs a closer match.
    is_round = distances.min(axis=1) < np.where(ratios < 2, tolerance / 3, tolerance)
    is_round &= (ratios >= 2) | (jumps < -_MIN_FALL_OF_A_THIRD * typical)
    # A crash raises the volatility of the following days; a split does not.
    before, after = np.nan_to_num(np.split(nearby, 2, axis=1))
    is_isolated = np.abs(jumps) > _MIN_JUMP * typical
    is_isolated &= after[:, :2].max(axis=1) <= _LARGEST_NEXT_MOVE * typical
    typical_before = np.where(before.all(axis=1), 1.18 * np.median(before, axis=1), typical)
    is_isolated &= after[:, :_WEEK].mean(axis=1) <= _LARGEST_VOLATILITY_RISE * typical_before
    # Unlike a crash, a split does not move the other assets.
    same_day = np.abs(values[rows]) / scale
    large, observed = (same_day > _MARKET_SHOCK).sum(axis=1) - 1, (same_day >= 0).sum(axis=1) - 1
    is_isolated &= (large == 0) | (large < observed / 2)
    is_huge = np.abs(jumps) > np.maximum(np.log(_ALWAYS_SUSPECT), _MIN_JUMP * typical)
    found = np.flatnonzero((is_round & is_isolated) | is_huge)
    if not len(found):
        return []

    def describe(at: int) -> str:
        factor = np.exp(min(abs(jumps[at]), 700))
        move = f"{'falls' if jumps[at] < 0 else 'rises'} by a factor of {factor:.3g}"
        split = f"{ratios[at]:g}-for-1" if jumps[at] < 0 else f"1-for-{ratios[at]:g}"
        named = f" ({split.replace('1.5-for-1', '3-for-2')})" if is_round[at] else ""
        day = format_date(returns.index[rows[at]])
        return f"{returns.columns[columns[at]]} {move} on {day}{named}"

    found = found[np.argsort(-np.abs(jumps[found]), kind="stable")]
    return [
        f"{format_names(map(describe, found.tolist()))}, as an unadjusted split would make it. "
        "Check the price, or use adjusted ones; a real crash needs no change."
    ]


def evident_units(returns: pd.DataFrame) -> str:
    """Either "decimal" or "percent" if the size of the returns shows it; otherwise empty."""
    rows, assets = returns.shape
    sample = np.abs(
        returns.to_numpy()[:: rows // _SAMPLE_ROWS + 1, :: assets // _SAMPLE_ASSETS + 1]
    )
    moves = sample[sample > 0]
    size = np.median(moves) / np.sqrt(trading_days_per_row(returns.index)) if len(moves) else np.nan
    return next((units for units, (low, high) in _SURE_SIZES.items() if low < size < high), "")


def _large_moves(values: np.ndarray, first_row: int, scale: int) -> tuple[np.ndarray, np.ndarray]:
    new, least = values[first_row:].T, scale * _SMALLEST_JUMP
    columns, rows = np.divmod(np.flatnonzero((new > least) | (new < -least)), new.shape[1])
    largest = np.argsort(-np.abs(new[columns, rows]), kind="stable")[:_MAX_CANDIDATES]
    return first_row + rows[largest], columns[largest]

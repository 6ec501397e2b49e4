"""Warnings about returns that are valid numbers but probably not what happened."""

import numpy as np
import pandas as pd

from mgarch_sim.common.errors import name_date, name_some
from mgarch_sim.panel.frames import as_frame

_SPLIT_RATIOS = np.array([1.5, 2, 3, 4, 5, 6, 7, 8, 10, 12, 15, 20, 25, 30, 40, 50, 100, 1000])
# Beyond this ratio a move in one period needs no round number to be suspect.
_ALWAYS_SUSPECT = 8
# Bounds the work when every value is large, as with returns in the wrong units.
_MOST_CANDIDATES = 10_000
_NEIGHBOURS = 20
_FEWEST_NEIGHBOURS = 5
# In units of the asset's mean absolute return on the neighbouring days.
_LEAST_JUMP, _TOLERANCE, _LARGEST_AFTERSHOCK = 12, 3, 5
_TOLERANCE_RANGE = (0.01, 0.05)
_MARKET_SHOCK = 0.05
_SHORTEST_ZERO_RUN = 10
_MOST_LINES = 8


def inspect_returns(returns: pd.DataFrame) -> list[str]:
    """Look for likely unadjusted splits and long runs of zero returns.

    Parameters
    ----------
    returns : DataFrame
        Decimal log returns, dates by assets. NaN marks a missing value.

    Returns
    -------
    list of str
        One line for each finding, naming asset and date. After eight of a kind, one more line
        lists the remaining assets.
    """
    frame = as_frame(returns)
    return find_splits(frame) + find_zero_runs(frame)


def find_splits(returns: pd.DataFrame) -> list[str]:
    """Describe lone jumps that change a price by a round ratio, largest first."""
    values = returns.to_numpy()
    rows, columns = np.nonzero(np.abs(values) > np.log(_SPLIT_RATIOS[0]) - _TOLERANCE_RANGE[1])
    jumps = values[rows, columns]
    if len(rows) > _MOST_CANDIDATES:
        largest = np.sort(np.argpartition(-np.abs(jumps), _MOST_CANDIDATES)[:_MOST_CANDIDATES])
        rows, columns, jumps = rows[largest], columns[largest], jumps[largest]
    steps = np.r_[-_NEIGHBOURS:0, 1 : _NEIGHBOURS + 1]
    around = rows[:, None] + steps
    nearby = np.abs(values[around.clip(0, len(values) - 1), columns[:, None]])
    nearby[(around < 0) | (around >= len(values))] = np.nan
    enough = (~np.isnan(nearby)).sum(axis=1) >= _FEWEST_NEIGHBOURS
    rows, columns, jumps, nearby = rows[enough], columns[enough], jumps[enough], nearby[enough]
    if not len(rows):
        return []

    # Scaled to the mean absolute value of a normal variable.
    usual = 1.18 * np.nanmedian(nearby, axis=1)
    distances = np.abs(np.abs(jumps)[:, None] - np.log(_SPLIT_RATIOS))
    ratios = _SPLIT_RATIOS[distances.argmin(axis=1)]
    tolerance = np.clip(_TOLERANCE * usual, *_TOLERANCE_RANGE)
    # Real falls of a third are far more common than falls of a half, and must fit more closely.
    is_round = distances.min(axis=1) < np.where(ratios < 2, tolerance / 3, tolerance)
    is_round &= (ratios >= 2) | (jumps < 0)
    # A crash shakes the following days; a split does not.
    after = np.nan_to_num(nearby[:, _NEIGHBOURS : _NEIGHBOURS + 2]).max(axis=1)
    is_lone = (np.abs(jumps) > _LEAST_JUMP * usual) & (after <= _LARGEST_AFTERSHOCK * usual)
    # Nor does a split move the other assets.
    same_day = np.abs(values[rows])
    shaken, seen = (same_day > _MARKET_SHOCK).sum(axis=1) - 1, (same_day >= 0).sum(axis=1) - 1
    is_lone &= (shaken == 0) | (shaken < seen / 2)
    is_huge = np.abs(jumps) > np.maximum(np.log(_ALWAYS_SUSPECT), _LEAST_JUMP * usual)
    found = np.flatnonzero((is_round & is_lone) | is_huge)
    found = found[np.argsort(-np.abs(jumps[found]), kind="stable")]

    def describe(at: int) -> str:
        factor = np.exp(min(abs(jumps[at]), 700))
        move = f"{'falls' if jumps[at] < 0 else 'rises'} by a factor of {factor:.3g}"
        split = f"{ratios[at]:g}-for-1" if jumps[at] < 0 else f"1-for-{ratios[at]:g}"
        named = split.replace("1.5-for-1", "3-for-2") + " " if is_round[at] else ""
        return (
            f"{returns.columns[columns[at]]} {move} on {name_date(returns.index[rows[at]])}, as "
            f"an unadjusted {named}split would make it. Check the price, or use adjusted ones."
        )

    lines = [describe(at) for at in found[:_MOST_LINES]]
    return lines + _remainder("likely split(s)", returns, rows[found], columns[found])


def find_zero_runs(returns: pd.DataFrame) -> list[str]:
    """Describe each asset's longest run of zero returns, longest first. Gaps do not end a run."""
    values = returns.to_numpy()
    zero = values == 0
    zeros_so_far = np.cumsum(zero, axis=0)
    moved = ~zero & ~np.isnan(values)
    runs = zeros_so_far - np.maximum.accumulate(np.where(moved, zeros_so_far, 0), axis=0)
    longest = runs.max(axis=0, initial=0)
    columns = np.flatnonzero(longest >= _SHORTEST_ZERO_RUN)
    if not len(columns):
        return []
    columns = columns[np.argsort(-longest[columns], kind="stable")]
    ends = runs[:, columns].argmax(axis=0)
    starts = (zeros_so_far[:, columns] > zeros_so_far[ends, columns] - longest[columns]).argmax(0)
    lines = [
        f"{returns.columns[column]} has {longest[column]} zero returns in a row, from "
        f"{name_date(returns.index[start])} to {name_date(returns.index[end])}, and "
        f"{zero[:, column].sum() / (zero | moved)[:, column].sum():.0%} of its returns are zero. "
        "If the price is stale or pegged, mark those values as missing or leave the asset out."
        for column, start, end in list(zip(columns, starts, ends, strict=True))[:_MOST_LINES]
    ]
    return lines + _remainder("asset(s) with a long run of zero returns", returns, starts, columns)


def _remainder(
    what: str, returns: pd.DataFrame, rows: np.ndarray, columns: np.ndarray
) -> list[str]:
    places = [
        f"{returns.columns[column]} ({name_date(returns.index[row])})"
        for row, column in zip(rows[_MOST_LINES:], columns[_MOST_LINES:], strict=True)
    ]
    return [f"{len(places)} more {what}: {name_some(places, 12)}."] if places else []


def inspect_panel(returns: pd.DataFrame, first_row: int = 0) -> list[str]:
    """The data warnings of a frame from `as_frame`, for the rows from `first_row` on."""
    return find_zero_runs(returns.iloc[first_row:])

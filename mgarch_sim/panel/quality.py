"""Warnings about returns that are valid numbers but probably not what happened."""

import pandas as pd

from mgarch_sim.panel.spacing import find_missing_periods, find_sparse_assets
from mgarch_sim.panel.splits import find_splits
from mgarch_sim.panel.zeros import find_zeros


def inspect_panel(
    returns: pd.DataFrame, first_row: int = 0, *, units: str | None = None
) -> list[str]:
    """Every data warning about a panel, one line for each kind.

    `returns` comes from `as_frame` and `drop_empty_days`. Rows before `first_row` only show what
    is usual. `units` is "decimal", "percent" or "levels", if known; levels have no splits.
    """
    if first_row >= len(returns) or returns.empty:
        return []
    return [
        *find_splits(returns, first_row, units),
        *find_zeros(returns, first_row),
        *find_sparse_assets(returns, first_row),
        *find_missing_periods(returns.index, first_row),
    ]

"""Warnings about returns that are valid numbers but probably not what happened."""

import pandas as pd

from mgarch_sim.panel.spacing import find_holes, find_sparse_assets
from mgarch_sim.panel.splits import find_splits
from mgarch_sim.panel.zeros import find_zeros


def inspect_panel(
    returns: pd.DataFrame, first_row: int = 0, *, units: str | None = None
) -> list[str]:
    """Every data warning about a panel, one line for each kind.

    Parameters
    ----------
    returns : DataFrame
        From `as_frame` and `drop_empty_days`, in any units.
    first_row : int
        The first new row. Earlier ones only show what is usual.
    units : {"decimal", "percent", "levels"}, optional
        The units, if known. Changes in levels have no splits.

    Returns
    -------
    list of str
    """
    if first_row >= len(returns) or returns.empty:
        return []
    return [
        *find_splits(returns, first_row, units),
        *find_zeros(returns, first_row),
        *find_sparse_assets(returns, first_row),
        *find_holes(returns.index, first_row),
    ]

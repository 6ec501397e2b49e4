"""Warnings about returns that are valid numbers but are probably data errors."""

import pandas as pd

from mgarch_sim.panel.spacing import find_missing_periods, find_sparse_assets
from mgarch_sim.panel.splits import find_splits
from mgarch_sim.panel.trading_hours import find_asynchronous_closes, find_overnight_returns
from mgarch_sim.panel.zeros import find_zeros


def inspect_panel(
    returns: pd.DataFrame,
    first_row: int = 0,
    *,
    units: str | None = None,
    from_prices: bool = False,
    var_mean: bool = False,
) -> list[str]:
    """Every data warning about a panel, one line for each kind.

    `returns` comes from `as_frame` and `drop_empty_days`. Rows before `first_row` serve only as a
    baseline. `units` is "decimal", "percent" or "levels", if known; levels have no splits.
    `from_prices` is true if the returns are known to be first differences, and `var_mean` if the
    model has a VAR mean.
    """
    if first_row >= len(returns) or returns.empty:
        return []
    return [
        *find_splits(returns, first_row, units),
        *find_zeros(returns, first_row),
        *find_sparse_assets(returns, first_row),
        *find_missing_periods(returns.index, first_row),
        *([] if first_row or var_mean else find_asynchronous_closes(returns)),
        *([] if first_row else find_overnight_returns(returns, from_prices)),
    ]

"""A small panel on which everything happens to an index."""

import numpy as np
import pandas as pd

from oracles import simulate_returns

# Refits fall on rows 120, 190 and 260 of a panel without holidays.
OPTIONS = {"min_history": 120, "refit_every": 70, "n_jobs": 1}
GROUPS = dict(zip("ABCDEF", ["x", "y", "x", "y", "x", "y"], strict=True))


def ragged_panel():
    """B lists late, D delists, E is halted for a time, and row 230 is a filled-in holiday."""
    returns = simulate_returns(330, 6, seed=5)
    returns.iloc[:125, 1] = returns.iloc[275:, 3] = returns.iloc[200:215, 4] = np.nan
    returns.iloc[[140, 259], 0] = np.nan
    returns.iloc[230] = 0.0
    return returns


def constituents():
    """C is removed on row 150, and added again on row 170."""
    dates = ragged_panel().index[[0, 150, 170]]
    return pd.DataFrame(True, dates, list(GROUPS)).assign(C=[True, False, True])

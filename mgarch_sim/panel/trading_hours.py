"""Returns that cover different hours: closes in other time zones, and nights among minutes."""

import numpy as np
import pandas as pd

from mgarch_sim.common.errors import count_of, name_date
from mgarch_sim.common.messages import call, option, variants
from mgarch_sim.panel.spacing import trading_days_per_row

_MOST_ASSETS, _FEWEST_ROWS = 100, 50
# Seven world indices reach 0.38, and panels of one time zone at most 0.14.
_LEAST_ASYMMETRY = 0.25
# A break between sessions lasts this many usual steps, and at least this many hours.
_BREAK_IN_STEPS, _BREAK_IN_HOURS = 2, 4
# The first return of a session is larger than the second even without the night, but not so much.
_OVERNIGHT_RATIO, _FEWEST_NIGHTS = 3, 10


def find_asynchronous_closes(returns: pd.DataFrame) -> list[str]:
    """Name the pair in which one return predicts the other's next far more than the reverse.

    The asymmetry is corr(x[t], y[t+1]) - corr(y[t], x[t+1]), in ranks. By chance it has the
    standard deviation sqrt(2 / T), and the largest of all pairs is about sqrt(4 log n) of those.
    """
    rows, assets = returns.shape
    if not 2 <= assets <= _MOST_ASSETS or rows < _FEWEST_ROWS:
        return []
    values = returns.to_numpy()
    seen = (~np.isnan(values)).astype(float)
    counts = np.maximum(seen[:-1].T @ seen[1:], 1)
    chance = (2 + np.sqrt(4 * np.log(assets))) * np.sqrt(2 / np.minimum(counts, counts.T))
    threshold = np.maximum(chance, _LEAST_ASYMMETRY)
    # Ranking is slow. Signs show about two thirds as much, and so rule out most panels.
    signs = np.nan_to_num(np.sign(values))
    lagged = signs[:-1].T @ signs[1:] / counts
    if not (lagged - lagged.T > threshold / 3).any():
        return []
    ranks = returns.rank()
    scores = ((ranks - ranks.mean()) / ranks.std(ddof=0)).fillna(0).to_numpy()
    lagged = scores[:-1].T @ scores[1:] / counts
    asymmetry = np.where(lagged - lagged.T > threshold, lagged - lagged.T, 0)
    if not asymmetry.any():
        return []
    late, early = np.unravel_index(asymmetry.argmax(), asymmetry.shape)
    frequency = "weekly" if trading_days_per_row(returns.index) <= 1 else "monthly"
    return [
        f"The return of {returns.columns[late]} predicts the next one of {returns.columns[early]} "
        f"(rank correlation {lagged[late, early]:.2f}, against {lagged[early, late]:.2f} the other "
        "way), as when markets close in different time zones. That hides correlation: read the "
        "file with "
        + option("frequency", frequency)
        + ", or use a VAR mean, "
        + call("Margin", mean="var")
        + "."
    ]


def find_overnight_returns(returns: pd.DataFrame, from_prices: bool) -> list[str]:
    """Warn if the first intraday return of each day spans the night.

    It does if the rows are differences of prices. Otherwise only its size can tell.
    """
    index = returns.index
    if not isinstance(index, pd.DatetimeIndex) or trading_days_per_row(index) >= 1:
        return []
    hours = np.asarray(index.diff()[1:] / pd.Timedelta(hours=1))
    rows = 1 + np.flatnonzero(hours >= max(_BREAK_IN_STEPS * np.median(hours), _BREAK_IN_HOURS))
    # A market that trades around the clock breaks only for the weekend.
    if not len(rows) or len(rows) < (index.normalize().nunique() - 1) / 2:
        return []
    if not from_prices:
        first, second = (returns.iloc[at].abs().mean() for at in (rows, rows[:-1] + 1))
        if len(rows) < _FEWEST_NIGHTS or not (first / second).median() > _OVERNIGHT_RATIO:
            return []
    return [
        f"The rows are intraday, and {count_of(len(rows), 'row')} from {name_date(index[rows[0]])} "
        "on include an overnight return. The models take every row for one period, so these pass "
        "for shocks: leave out each day's first return"
        + variants(", as measures.intraday_returns does.", ", and give the rest as a file.")
    ]

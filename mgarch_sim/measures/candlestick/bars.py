"""Clean open-high-low-close bars, and take from each its body, wick difference and range."""

from typing import Any

import numpy as np
import pandas as pd

from mgarch_sim.common.errors import DataError, DataWarning, format_date, format_names, warn
from mgarch_sim.common.messages import python_or_cli
from mgarch_sim.measures.candlestick.wick_theory import WICK_VARIANCE
from mgarch_sim.measures.results import Result
from mgarch_sim.reading.bars import split_bars

# Rounding in adjusted prices can put the high just below the close, which is not an error.
_ROUNDING = 1e-9
# Vendors that lack an open copy the close, which makes every body zero.
_MAX_EMPTY_BODIES = 0.5


class Candlesticks(Result):
    """The parts of each bar, in logs from its open: dates by assets, NaN where none is usable.

    Attributes
    ----------
    body
        C = log(close / open).
    wick
        The upper wick minus the lower, W = H + L - C.
    range
        H - L.
    cleaning
        Per asset, the bars ``used``; those left out as ``missing`` or ``untraded``; and those
        used once ``repaired``.
    """

    body: pd.DataFrame
    wick: pd.DataFrame
    range: pd.DataFrame
    cleaning: pd.DataFrame

    def printed_table(self) -> pd.DataFrame:
        return self.cleaning.assign(wick_variance=(self.wick**2).mean() / self.body.var())

    def printed_notes(self) -> list[str]:
        return [
            f"wick_variance is relative to the bodies'; Brownian motion has {WICK_VARIANCE:.4f}."
        ]


def candlesticks(bars: Any) -> Candlesticks:
    """Clean bars as Popov does, and return their bodies, wick differences and ranges.

    A bar with a missing price is left out, and so is one whose four prices are equal, as on a
    day without trading. A high below the open or close is raised to it, and a low above either
    is lowered, with a warning.

    Parameters
    ----------
    bars
        Prices, not logs, in any of these layouts. Case is ignored in the names of columns, as
        are other columns. The four prices of a bar must be adjusted alike, or not at all.

        - A long frame with columns date, ticker (or symbol, or asset), open, high, low, close.
        - A dict or list with a frame, or an array of those four columns, per asset.
        - A frame with two levels of columns, assets and fields, as yfinance returns.
        - An array of bars by assets by the four prices.
        - The result of an earlier call, which is returned as it is.
    """
    if isinstance(bars, Candlesticks):
        return bars
    parts, counts = {}, {}
    for asset, prices in split_bars(bars).items():
        parts[asset], counts[asset] = _bar_components(asset, prices)
    table = pd.concat(parts.values(), axis=1, sort=True)
    body, wick, span = (
        table.loc[:, [name]].set_axis(pd.Index(list(parts), tupleize_cols=False), axis=1)
        for name in ("body", "wick", "range")
    )
    cleaning = pd.DataFrame(list(counts.values()), index=body.columns)
    cleaning.insert(1, "missing", len(table) - cleaning["used"] - cleaning["untraded"])
    _warn_of_suspect_bars(body, cleaning)
    return Candlesticks(body=body, wick=wick, range=span, cleaning=cleaning)


def _bar_components(asset: Any, prices: pd.DataFrame) -> tuple[pd.DataFrame, dict[str, int]]:
    values = prices.to_numpy()
    if (values <= 0).any():
        row, column = np.argwhere(values <= 0)[0]
        raise DataError(
            f"The {prices.columns[column]} of {asset} is {values[row, column]:g} on "
            f"{format_date(prices.index[row])}. Bars must hold positive prices, not logs or "
            "returns; "
            + python_or_cli("mark an unknown price as NaN.", "leave an unknown price empty.")
        )
    high, low, body = np.log(values[:, 1:] / values[:, :1]).T
    top = np.maximum(high, np.maximum(body, 0))
    bottom = np.minimum(low, np.minimum(body, 0))
    used = top > bottom
    if not used.any():
        raise DataError(f"{asset} has no complete bar in which the price moves. Drop the asset.")
    repaired = used & ((top - high > _ROUNDING) | (low - bottom > _ROUNDING))
    parts = pd.DataFrame(
        {"body": body, "wick": top + bottom - body, "range": top - bottom}, index=prices.index
    )
    parts.loc[~used] = np.nan
    return parts, {
        "used": used.sum(),
        "untraded": (top == bottom).sum(),
        "repaired": repaired.sum(),
    }


def _warn_of_suspect_bars(body: pd.DataFrame, cleaning: pd.DataFrame) -> None:
    repaired = cleaning["repaired"][cleaning["repaired"] > 0]
    if len(repaired):
        counts = format_names(f"{count} of {asset}" for asset, count in repaired.items())
        warn(
            f"Widened bars whose high and low did not span the open and close: {counts}. If they "
            "are many, check the order of the columns, and that all four are adjusted alike.",
            DataWarning,
        )
    empty = (body == 0).sum() > _MAX_EMPTY_BODIES * body.count()
    if empty.any():
        warn(
            f"The open equals the close in most bars of {format_names(body.columns[empty])}, as "
            "when a vendor has no opens. Keep only dates with real opens.",
            DataWarning,
        )

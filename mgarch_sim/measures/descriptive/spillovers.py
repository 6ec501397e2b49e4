"""Connectedness, after Diebold and Yilmaz, "Better to Give than to Receive"."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from mgarch_sim.common.arrays import Array
from mgarch_sim.common.errors import (
    DataError,
    DataWarning,
    check_count,
    format_count,
    format_date,
    format_names,
    warn,
)
from mgarch_sim.common.latex import table_to_latex
from mgarch_sim.common.messages import option
from mgarch_sim.common.tables import Table
from mgarch_sim.measures.descriptive import autoregression
from mgarch_sim.measures.inputs import check_window
from mgarch_sim.measures.results import Result
from mgarch_sim.panel.frames import as_frame
from mgarch_sim.plotting import descriptive

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CELLS_AT_ONCE = 2**18
# With fewer observations per coefficient, independent series show 10 to 30% connectedness.
_ROWS_PER_COEFFICIENT = 5
_COLLINEAR = "constant, or an exact combination of the other series and of past values"


class Connectedness(Result):
    """How much of each series' forecast error variance comes from shocks to the others.

    Attributes
    ----------
    table
        In percent: rows receive and columns send. After the assets come the column "from others"
        and the rows "to others" and "net"; the total is where the first two meet. With a window,
        the mean of the windows' tables.
    total
        The mean share that comes from others: a number, or a series by date.
    to_others, from_others, net
        What each asset sends, what it receives, and the first less the second: series by asset,
        or frames of dates by assets.
    net_pairwise
        Assets by assets: what the row sends to the column, less what it receives from it. Each
        row sums to that asset's `net`. With a window, the mean over the windows.
    lags, horizon, window, nobs
        The options, and the number of observations in each regression.
    """

    table: pd.DataFrame
    total: float | pd.Series
    to_others: pd.Series | pd.DataFrame
    from_others: pd.Series | pd.DataFrame
    net: pd.Series | pd.DataFrame
    net_pairwise: pd.DataFrame
    lags: int
    horizon: int
    window: int | None
    nobs: int

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the table as a heat map or, with a window, the total by date."""
        return descriptive.connectedness(self, ax)

    def plot_net_pairwise(self, ax: "Axes | None" = None) -> "Axes":
        """Draw `net_pairwise` as a heat map, with the largest net senders first."""
        return descriptive.net_pairwise(self, ax)

    def to_latex(self, caption: str | None = None) -> str:
        """The table for LaTeX's booktabs, with names escaped."""
        return table_to_latex(self.table, caption, decimals=2)

    def printed_table(self) -> pd.DataFrame:
        return self.table.map("{:.2f}".format, na_action="ignore").fillna("")

    def printed_notes(self) -> list[str]:
        notes = ["Percent of each row's forecast error variance that comes from each column."]
        if isinstance(self.total, pd.Series):
            first, last = map(format_date, self.total.index[[0, -1]])
            windows = format_count(self.total.count(), "window")
            notes.append(f"The mean over {windows}, ending from {first} to {last}.")
        return notes


def connectedness(
    data: Any, *, lags: int = 4, horizon: int = 10, window: int | None = None
) -> Connectedness:
    """Diebold and Yilmaz's connectedness, from a VAR's generalized variance decomposition.

    Neither the order of the series nor their units matter.

    Parameters
    ----------
    data
        Dates by stationary series, with no gaps: returns, say, or a fit's log volatilities.
    lags
        The order of the VAR, which has an intercept and is fitted by least squares.
    horizon
        The steps ahead whose forecast error is decomposed.
    window
        Refit on every run of this many rows, lags included. A result is dated by its last row.
    """
    check_count("lags", lags)
    check_count("horizon", horizon)
    frame = as_frame(data)
    if window is not None:
        check_window(window, len(frame))
    rows = window or len(frame)
    _check_series(frame)
    _check_rows(rows, frame.shape[1], lags, rolling=window is not None)

    assets, dates = frame.columns, frame.index[rows - 1 :]
    mean, received, sent, collinear, roots = _decompose(frame.to_numpy(), lags, horizon, rows)
    _check_fits(assets, dates, collinear)
    _check_roots(dates, roots, refuse=window is None or bool(np.isnan(mean).any()))
    from_others, to_others = (pd.DataFrame(part, dates, assets) for part in (received, sent))
    total = from_others.mean(axis=1).rename("total")
    if window is None:
        total, from_others, to_others = total.item(), from_others.iloc[0], to_others.iloc[0]
        from_others.name, to_others.name = "from others", "to others"
    return Connectedness(
        table=_with_totals(mean, assets),
        total=total,
        to_others=to_others,
        from_others=from_others,
        net=to_others - from_others,
        net_pairwise=Table(mean.T - mean, assets, assets),
        lags=lags,
        horizon=horizon,
        window=window,
        nobs=rows - lags,
    )


def _decompose(values: Array, lags: int, horizon: int, rows: int) -> tuple[Array, ...]:
    """The mean variance decomposition, and four arrays by window.

    These are the shares from others and to others, the collinear column (or -1), and the largest
    root (or 0 if the VAR is stable).
    """
    assets, columns = values.shape[1], autoregression.lagged_columns(values, lags)
    windows = sliding_window_view(columns, rows - lags, axis=1).transpose(1, 0, 2)
    received, sent = np.full((2, len(windows), assets), np.nan)
    collinear, roots = np.empty(len(windows), int), np.zeros(len(windows))
    summed, batch = np.zeros((assets, assets)), max(1, _CELLS_AT_ONCE // windows[0].size)
    for first in range(0, len(windows), batch):
        part = slice(first, first + batch)
        coefficients, covariance, collinear[part] = autoregression.fit_windows(
            windows[part], assets
        )
        fitted = first + np.flatnonzero(collinear[part] < 0)
        shares = autoregression.variance_shares(coefficients, covariance, horizon)
        received[fitted], sent[fitted] = _directional(shares)
        roots[fitted] = autoregression.explosive_roots(coefficients)
        summed += shares.sum(axis=0)
    return summed / max(int(np.sum(collinear < 0)), 1), received, sent, collinear, roots


def _directional(shares: Array) -> tuple[Array, Array]:
    """What each series receives from the others, and what it sends to them."""
    diagonal = np.einsum("...ii->...i", shares)
    return shares.sum(axis=-1) - diagonal, shares.sum(axis=-2) - diagonal


def _with_totals(shares: Array, assets: pd.Index) -> pd.DataFrame:
    received, sent = _directional(shares)
    last_column = [*received, received.mean(), np.nan]
    cells = np.column_stack([np.vstack([shares, sent, sent - received]), last_column])
    return Table(cells, [*assets, "to others", "net"], [*assets, "from others"])


def _check_series(frame: pd.DataFrame) -> None:
    if frame.shape[1] < 2:
        raise DataError(
            f"Connectedness needs at least two series; got {frame.shape[1]}. Pass a row per date "
            "and a column per series."
        )
    gaps = frame.isna()
    if gaps.any(axis=None):
        worst = gaps.sum().sort_values(ascending=False, kind="stable")
        raise DataError(
            "A VAR needs every value, but there are gaps in "
            f"{format_names(worst.index[worst > 0])}, the first on "
            f"{format_date(gaps.any(axis=1).idxmax())}. Drop those series, or the "
            f"{format_count(gaps.any(axis=1).sum(), 'row')} with a gap."
        )
    constant = (frame.max() - frame.min() <= 1e-12 * frame.max().abs()).to_numpy()
    if len(frame) > 1 and constant.any():
        raise DataError(
            f"There is no variation in {format_names(frame.columns[constant])}. Drop constant "
            "series."
        )


def _check_rows(rows: int, assets: int, lags: int, rolling: bool) -> None:
    coefficients = assets * lags + 1
    # The residuals need a degree of freedom for each series, or their covariance is singular.
    minimum, recommended = lags + coefficients + assets, lags + _ROWS_PER_COEFFICIENT * coefficients
    if rows >= recommended:
        return
    size = f"A VAR with {assets} series and " + option("lags", lags)
    size += f" has {coefficients} coefficients an equation"
    remedy = "Use a longer window" if rolling else "Use more rows"
    remedy += ", fewer series or fewer lags." if lags > 1 else " or fewer series."
    if rows < minimum:
        raise DataError(size + f", so it needs at least {minimum:,} rows; got {rows:,}. {remedy}")
    warn(
        size + f". On {rows:,} rows, short of {recommended:,}, their sampling error passes for "
        f"connectedness. {remedy}",
        DataWarning,
    )


def _check_fits(assets: pd.Index, dates: pd.Index, collinear: Array) -> None:
    singular = collinear >= 0
    if not singular.any():
        return
    positions = np.unique(collinear[singular])
    cause = (
        f"{format_names(assets[positions])} {'is' if len(positions) == 1 else 'are'} {_COLLINEAR}"
    )
    if singular.all():
        raise DataError(f"The VAR cannot be fitted: {cause}. Drop such series.")
    warn(
        f"Connectedness is NaN in {_name_windows(dates[singular])}, where {cause}. Drop such "
        "series, or use a longer window.",
        DataWarning,
    )


def _check_roots(dates: pd.Index, roots: Array, refuse: bool) -> None:
    if not roots.any():
        return
    where = f" in {_name_windows(dates[roots > 0])}" if len(dates) > 1 else ""
    message = (
        f"The VAR is explosive{where}: its largest root is {roots.max():.5g}, so the shares do not "
        "converge as the horizon grows. Trending series do this, as do outliers in the last "
        "rows. Pass stationary series, such as returns rather than prices, or fit more rows."
    )
    if refuse:
        raise DataError(message)
    warn(message, DataWarning)


def _name_windows(ends: pd.Index) -> str:
    return f"{format_count(len(ends), 'window')} (ending {format_names(map(format_date, ends), 3)})"

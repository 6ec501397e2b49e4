"""A user's portfolio weights, as arrays."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from mgarch_sim.common.arrays import Array
from mgarch_sim.common.errors import DataError, format_count, format_date, format_names
from mgarch_sim.common.messages import option, python_or_cli
from mgarch_sim.engine.forecasting import Forecaster
from mgarch_sim.engine.interface import Engine
from mgarch_sim.engine.moments import Moments
from mgarch_sim.model.labels import check_asset_names
from mgarch_sim.panel.frames import as_frame
from mgarch_sim.portfolio.calendar import steps_of

Periods = Engine | Forecaster
"""The days of a sample, or the steps of a forecast."""
_WEIGHTS, _HOLD = option("weights"), option("hold_weights", True)


def period_weights(weights: Any, periods: Periods) -> Array | None:
    """Rows by assets; None stays None, for equal weights."""
    weights = as_pandas(weights)
    if isinstance(periods, Forecaster) and isinstance(weights, pd.DataFrame):
        weights = _by_step(weights, periods)
    return read_weights(weights, periods.assets, periods.index)


def as_pandas(weights: Any) -> Any:
    """A table of any library as a DataFrame or, if it holds one undated set, as a Series."""
    if not hasattr(type(weights), "columns"):
        return weights
    if not isinstance(weights, pd.DataFrame) and (listed := _as_list(weights)) is not None:
        return listed
    frame = as_frame(weights)
    is_one_set = len(frame) == 1 and (_is_by_step(frame) or frame.index[0] == 0)
    return frame.iloc[0] if is_one_set else frame


def read_weights(weights: Any, assets: pd.Index, dates: pd.Index) -> Array | None:
    """One set of weights, or a table of them by date, as a row for each of `dates`."""
    if weights is None:
        return None
    weights = as_pandas(weights)
    if isinstance(weights, pd.DataFrame):
        return _by_date(weights, assets, dates)
    if isinstance(weights, Mapping | pd.Series):
        _check_names(pd.Index([name for name, _ in weights.items()], tupleize_cols=False), assets)
        weights = [weights.get(asset, 0.0) for asset in assets]
    try:
        values = np.array(weights, dtype=float)
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.shape != (len(assets),) or not np.isfinite(values).all() or not values.any():
        forms = python_or_cli(": a list, a dict by asset, or a DataFrame of dates by assets")
        raise DataError(
            _WEIGHTS + f" must be {len(assets)} finite numbers, not all 0" + forms + "."
        )
    return np.broadcast_to(values, (len(dates), len(assets)))


def past_weights(weights: Any, assets: pd.Index, dates: pd.Index) -> Array | None:
    """The weights on each of `dates` for historical simulation, which a table may not cover.

    The weights are filled forward, and backward before the table's first row.
    """
    weights = as_pandas(weights)
    if isinstance(weights, pd.DataFrame) and len(complete := weights.dropna()):
        rows = np.zeros(len(dates), dtype=int)
        is_dated_alike = (weights.index.dtype.kind in "iu") == (dates.dtype.kind in "iu")
        if is_dated_alike and not _is_by_step(weights):
            rows = np.maximum(complete.index.get_indexer(dates, method="ffill"), 0)
        weights = complete.iloc[rows].set_axis(dates)
    return read_weights(weights, assets, dates)


def block_weights(block: Moments, weights: Array | None) -> Array:
    """The block's rows of `weights`, or equal weights over the assets that each row has."""
    if weights is not None:
        return weights[block.rows]
    present = ~np.isnan(block.volatility)
    return present / np.maximum(present.sum(axis=1, keepdims=True), 1)


def minimum_variance_rows(block: Moments) -> Array:
    raw = block.correlations.solve(1 / block.volatility) / block.volatility
    return np.nan_to_num(raw / np.nansum(raw, axis=1, keepdims=True))


def stopped_assets_message(weights: Array, engine: Engine) -> str:
    """A message on positions in assets that have stopped trading; empty if there are none."""
    if not len(stopped := engine.assets[weights.any(axis=0) & ~engine.active]):
        return ""
    return (
        f"{format_names(stopped)} has no recent return, so it has stopped trading and there is no "
        "forecast of it. Leave it out of the weights."
    )


def _check_names(names: pd.Index, assets: pd.Index) -> None:
    if names.has_duplicates:
        twice = format_names(names[names.duplicated()].unique())
        raise DataError(_WEIGHTS + f" names {twice} more than once. Add up its weights first.")
    check_asset_names("weights", names, assets, "Correct those names, or leave them out.")


def _by_date(frame: pd.DataFrame, assets: pd.Index, dates: pd.Index) -> Array:
    _check_names(frame.columns, assets)
    if len(absent := dates[~dates.isin(frame.index)]):
        raise DataError(
            _WEIGHTS + f" has no row for {format_count(len(absent), 'day')}, the first being "
            f"{format_date(absent[0])}. Give a row for every day; to hold each row until the next, "
            "use " + python_or_cli('weights.reindex(dates, method="ffill")', _HOLD) + "."
        )
    values = frame.reindex(dates).reindex(columns=assets, fill_value=0.0).to_numpy()
    if np.isnan(values).any():
        row, column = np.argwhere(np.isnan(values))[0]
        raise DataError(
            _WEIGHTS
            + f" has no value for {assets[column]} on {format_date(dates[row])}. Write 0 for "
            "an asset that is not held."
        )
    return values


def _by_step(frame: pd.DataFrame, forecaster: Forecaster) -> pd.DataFrame:
    """Each step holds the latest row that is not dated after it, from the origin on."""
    dates, steps = forecaster.engine.index, forecaster.index
    if _is_by_step(frame) or frame.index.equals(steps) or frame.empty:
        return frame.reindex(steps, method="ffill") if len(frame) else frame
    try:
        rows, later = frame.loc[frame.index >= dates[-1]], frame.index[frame.index > dates[-1]]
    except TypeError:
        rows, later = frame.iloc[:0], frame.index[:0]
    starts = np.zeros(len(rows), dtype=int)
    if len(later):
        # If the weights change daily, their dates are the trading calendar: one row per step.
        is_daily = frame.reindex(dates[-3:]).diff().abs().sum(axis=1).iloc[1:].all()
        starts[-len(later) :] = 1 + np.arange(len(later)) if is_daily else steps_of(later, dates)
    # Step 1 needs a row, unless every row is in the future: then the first one is used.
    if rows.empty or (starts[0] > 1 and len(rows) < len(frame)):
        raise DataError(
            _WEIGHTS
            + f" has no row for {format_date(dates[-1])}, where the forecast starts, or for the "
            "next day. Add one, or "
            + python_or_cli("give one set of weights", "hold the last with " + _HOLD)
            + "."
        )
    latest = np.maximum(np.searchsorted(starts, steps, side="right") - 1, 0)
    return rows.iloc[latest].set_axis(steps)


def _is_by_step(frame: pd.DataFrame) -> bool:
    """Whether the rows are the steps of a forecast, as `minimum_variance_weights` labels them."""
    return frame.index.name == "step" and pd.api.types.is_integer_dtype(frame.index)


def _as_list(table: Any) -> pd.Series | None:
    """The weights in a table of two columns, assets and numbers; None for any other table."""
    import narwhals.stable.v2 as nw

    frame = nw.from_native(table).lazy().collect()
    if frame.shape[1] != 2 or frame.schema.dtypes()[0] != nw.String:
        return None
    names, values = (column.to_list() for column in frame.iter_columns())
    is_dated = pd.to_datetime(names, format="ISO8601", errors="coerce").notna().all()
    return None if is_dated and all("-" in name for name in names) else pd.Series(values, names)

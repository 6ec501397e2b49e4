"""A user's portfolio weights, as arrays."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from mgarch_sim.common.arrays import Array
from mgarch_sim.common.errors import DataError, count_of, name_date, name_some
from mgarch_sim.engine.forecasting import Forecaster
from mgarch_sim.engine.interface import Engine
from mgarch_sim.engine.moments import Moments
from mgarch_sim.panel.frames import as_frame

Timeline = Engine | Forecaster
"""The days of a sample, or the steps of a forecast."""


def timeline_weights(weights: Any, timeline: Timeline) -> Array | None:
    """Rows by assets; None stays None, for equal weights."""
    if isinstance(timeline, Forecaster) and isinstance(weights, pd.DataFrame):
        weights = _by_step(as_frame(weights), timeline)
    return read_weights(weights, timeline.assets, timeline.index)


def read_weights(weights: Any, assets: pd.Index, dates: pd.Index) -> Array | None:
    """One set of weights, or a table of them by date, as a row for each of `dates`."""
    if weights is None:
        return None
    if isinstance(weights, pd.DataFrame):
        return _by_date(as_frame(weights), assets, dates)
    if isinstance(weights, Mapping | pd.Series):
        _check_names(pd.Index([name for name, _ in weights.items()], tupleize_cols=False), assets)
        weights = [weights.get(asset, 0.0) for asset in assets]
    try:
        values = np.array(weights, dtype=float)
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.shape != (len(assets),) or not np.isfinite(values).all() or not values.any():
        raise DataError(
            f"weights must be {len(assets)} finite numbers, not all 0: a list, a dict by asset, or "
            "a DataFrame of dates by assets."
        )
    return np.broadcast_to(values, (len(dates), len(assets)))


def block_weights(block: Moments, weights: Array | None) -> Array:
    """The block's rows of `weights`, or equal weights over the assets that each row has."""
    if weights is not None:
        return weights[block.rows]
    present = ~np.isnan(block.volatility)
    return present / np.maximum(present.sum(axis=1, keepdims=True), 1)


def minimum_variance_rows(block: Moments) -> Array:
    raw = block.correlations.solve(1 / block.volatility) / block.volatility
    return np.nan_to_num(raw / np.nansum(raw, axis=1, keepdims=True))


def _check_names(names: pd.Index, assets: pd.Index) -> None:
    if names.has_duplicates:
        twice = name_some(names[names.duplicated()].unique())
        raise DataError(f"weights names {twice} more than once. Add up its weights first.")
    if unknown := [name for name in names if name not in assets]:
        raise DataError(
            f"weights names {name_some(unknown)}, but the assets are {name_some(assets, 12)}. "
            "Correct those names, or leave them out."
        )


def _by_date(frame: pd.DataFrame, assets: pd.Index, dates: pd.Index) -> Array:
    _check_names(frame.columns, assets)
    if len(absent := dates[~dates.isin(frame.index)]):
        raise DataError(
            f"weights has no row for {count_of(len(absent), 'day')}, the first being "
            f"{name_date(absent[0])}. Give a row for every day; to hold each row until the next, "
            'use weights.reindex(dates, method="ffill").'
        )
    values = frame.reindex(dates).reindex(columns=assets, fill_value=0.0).to_numpy()
    if np.isnan(values).any():
        row, column = np.argwhere(np.isnan(values))[0]
        raise DataError(
            f"weights has no value for {assets[column]} on {name_date(dates[row])}. Write 0 for "
            "an asset that is not held."
        )
    return values


def _by_step(frame: pd.DataFrame, forecaster: Forecaster) -> pd.DataFrame:
    """Rows after the origin are the steps, in order; the last row given is held from then on."""
    dates = forecaster.engine.index
    if frame.index.equals(forecaster.index) or frame.empty:
        return frame
    try:
        rows = frame.loc[frame.index > dates[-1]]
        rows = rows if len(rows) else frame.loc[frame.index == dates[-1]]
    except TypeError:
        rows = frame.iloc[:0]
    if rows.empty:
        raise DataError(
            f"weights has no row for {name_date(dates[-1])}, where the forecast starts, or for a "
            "later date. Add one, or give one set of weights."
        )
    held = np.minimum(np.arange(forecaster.horizon), len(rows) - 1)
    return rows.iloc[held].set_axis(forecaster.index)

"""Split a user's frames or arrays of bars into the open, high, low and close of each asset."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from mgarch_sim.common.errors import DataError, format_names
from mgarch_sim.panel.frames import as_frame
from mgarch_sim.reading.vocabulary import OHLC, field_of

_ASSET_LABELS, _DATE_LABELS = ("ticker", "symbol", "asset"), ("date", "datetime", "timestamp")


def split_bars(bars: Any) -> dict[Any, pd.DataFrame]:
    """Bars in any layout as a frame per asset: sorted dates by the four prices, as floats."""
    tables = _tables_by_asset(bars)
    if not tables:
        raise DataError("There are no bars. Pass at least one asset's open, high, low and close.")
    lengths = {len(table) for table in tables.values() if isinstance(table, np.ndarray)}
    if len(lengths) > 1:
        raise DataError(
            f"The arrays of bars have different lengths ({format_names(sorted(lengths))}). Pass "
            "equal lengths, or frames indexed by date."
        )
    frames, kinds = {}, {}
    for asset, table in tables.items():
        try:
            frames[asset] = _one_asset(table)
        except DataError as error:
            raise DataError(f"In the bars of {asset}: " + str(error)) from None
        kinds[_kind_of(frames[asset].index)] = asset
    if len(kinds) > 1:
        found = " and ".join(f"{asset} has {kind}" for kind, asset in kinds.items())
        raise DataError(f"The bars cannot be matched, as {found}. Index them all the same way.")
    return frames


def _tables_by_asset(bars: Any) -> dict[Any, Any]:
    if isinstance(bars, pd.DataFrame):
        return _split_wide(bars) if bars.columns.nlevels > 1 else _split_long(bars)
    if isinstance(bars, np.ndarray) and bars.ndim in (2, 3):
        return {0: bars} if bars.ndim == 2 else dict(enumerate(bars.swapaxes(0, 1)))
    if isinstance(bars, Mapping | list | tuple):
        return dict(bars if isinstance(bars, Mapping) else enumerate(bars))
    raise DataError(
        f"Cannot read bars from a {type(bars).__name__}. Pass a frame with columns date, ticker, "
        "open, high, low and close (pandas.read_csv reads one), or a dict with a frame per asset."
    )


def _split_wide(table: pd.DataFrame) -> dict[Any, Any]:
    for level in (0, 1) if table.columns.nlevels == 2 else ():
        fields = pd.Index(_bar_fields(table.columns.get_level_values(1 - level)))
        if set(OHLC) <= set(fields):
            assets = table.columns.get_level_values(level)[fields.isin(OHLC)].unique()
            return {asset: table.xs(asset, axis=1, level=level) for asset in assets}
    raise DataError(
        "Columns with several levels must have two: one that names the assets, and one that "
        "holds open, high, low and close."
    )


def _split_long(table: pd.DataFrame) -> dict[Any, Any]:
    if _find(table.index.names, _ASSET_LABELS) is not None:
        table = table.reset_index()
    if (column := _find(table.columns, _ASSET_LABELS)) is None:
        return {0: table}
    if table[column].isna().any():
        raise DataError(f"Some rows have no {column}. Fill it in or drop them.")
    if _find(table.columns, _DATE_LABELS) is None and pd.api.types.is_integer_dtype(table.index):
        raise DataError("The bars have no dates to match assets on. Name their column 'date'.")
    return dict(iter(table.groupby(column, sort=False, observed=True)))


def _one_asset(table: Any) -> pd.DataFrame:
    if not isinstance(table, pd.DataFrame):
        if np.shape(table)[1:] != (len(OHLC),):
            raise DataError(
                "An array needs a row per bar and four columns: open, high, low and close; "
                f"got shape {np.shape(table)}."
            )
        table = pd.DataFrame(table, columns=OHLC)
    if table.columns.nlevels > 1:
        (table, *others) = _split_wide(table).values()
        if others:
            raise DataError("The frame holds several assets. Pass it alone, not in a dict or list.")
    if (date := _find(table.columns, _DATE_LABELS)) is not None:
        table = table.set_index(date)
    fields = _bar_fields(table.columns)
    if faulty := [field for field in OHLC if fields.count(field) != 1]:
        raise DataError(
            f"There must be one column each named {format_names(faulty)}; the columns are "
            f"{format_names(table.columns, 8)}. Pass bars, not closes or returns, or rename them."
        )
    return as_frame(table.iloc[:, list(map(fields.index, OHLC))].set_axis(OHLC, axis=1))


def _bar_fields(labels: Iterable[Any]) -> list[str | None]:
    """The field of each label. Other languages count only if the English label is absent."""
    words = [str(label).strip().lower() for label in labels]
    # An adjusted open must not be paired with an unadjusted close.
    known = [None if word.startswith("adj") else field_of(word) for word in words]
    return [w if w in OHLC or f in words else f for w, f in zip(words, known, strict=True)]


def _find(labels: Iterable[Any], wanted: tuple[str, ...]) -> Any:
    return next((label for label in labels if str(label).strip().lower() in wanted), None)


def _kind_of(index: pd.Index) -> str:
    if isinstance(index, pd.DatetimeIndex):
        return "dates" if index.tz is None else "dates with a time zone"
    return "periods" if isinstance(index, pd.PeriodIndex) else "row numbers"

"""Find the open, high, low and close of each asset in the layouts that bars come in."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from mgarch_sim.common.errors import DataError, name_some
from mgarch_sim.panel.frames import as_frame

FIELDS = ("open", "high", "low", "close")
_ASSET_LABELS = ("ticker", "symbol", "asset")
_DATE_LABELS = ("date", "datetime", "timestamp")


def split_bars(bars: Any) -> dict[Any, pd.DataFrame]:
    """One frame per asset: sorted distinct dates by the four `FIELDS`, as floats."""
    tables = _tables_by_asset(bars)
    if not tables:
        raise DataError("There are no bars. Pass at least one asset's open, high, low and close.")
    lengths = {len(table) for table in tables.values() if isinstance(table, np.ndarray)}
    if len(lengths) > 1:
        raise DataError(
            f"The arrays of bars have different lengths ({name_some(sorted(lengths))}). Pass "
            "equal lengths, or frames indexed by date."
        )
    frames = {}
    for asset, table in tables.items():
        try:
            frames[asset] = _one_asset(table)
        except DataError as error:
            raise DataError(f"In the bars of {asset}: {error}") from None
    _check_same_calendar(frames)
    return frames


def _tables_by_asset(bars: Any) -> dict[Any, Any]:
    if isinstance(bars, pd.DataFrame):
        return _split_wide(bars) if bars.columns.nlevels > 1 else _split_long(bars)
    if isinstance(bars, np.ndarray) and bars.ndim in (2, 3):
        return {0: bars} if bars.ndim == 2 else dict(enumerate(bars.swapaxes(0, 1)))
    if isinstance(bars, Mapping):
        return dict(bars)
    if isinstance(bars, list | tuple):
        return dict(enumerate(bars))
    raise DataError(
        f"Cannot read bars from a {type(bars).__name__}. Pass a frame with columns date, ticker, "
        "open, high, low and close (pandas.read_csv reads one), or a dict with a frame per asset."
    )


def _split_wide(table: pd.DataFrame) -> dict[Any, Any]:
    if table.columns.nlevels == 2:
        for level in (0, 1):
            fields = table.columns.get_level_values(1 - level).map(_plain)
            if set(FIELDS) <= set(fields):
                assets = table.columns.get_level_values(level)[fields.isin(FIELDS)].unique()
                return {asset: table.xs(asset, axis=1, level=level) for asset in assets}
    raise DataError(
        "Columns with several levels must have two: one that names the assets, and one that "
        "holds open, high, low and close."
    )


def _split_long(table: pd.DataFrame) -> dict[Any, Any]:
    if _find(table.index.names, _ASSET_LABELS) is not None:
        table = table.reset_index()
    column = _find(table.columns, _ASSET_LABELS)
    if column is None:
        return {0: table}
    if table[column].isna().any():
        raise DataError(f"Some rows have no {column}. Fill it in or drop them.")
    if _find(table.columns, _DATE_LABELS) is None and pd.api.types.is_integer_dtype(table.index):
        raise DataError("The bars have no dates to match assets on. Name their column 'date'.")
    return dict(iter(table.groupby(column, sort=False, observed=True)))


def _one_asset(table: Any) -> pd.DataFrame:
    if not isinstance(table, pd.DataFrame):
        if np.ndim(table) != 2 or np.shape(table)[1] != len(FIELDS):
            raise DataError(
                "An array needs a row per bar and four columns: open, high, low and close; "
                f"got shape {np.shape(table)}."
            )
        table = pd.DataFrame(table, columns=FIELDS)
    if table.columns.nlevels > 1:
        (table, *others) = _split_wide(table).values()
        if others:
            raise DataError("The frame holds several assets. Pass it alone, not in a dict or list.")
    if (date := _find(table.columns, _DATE_LABELS)) is not None:
        table = table.set_index(date)
    labels = [_plain(label) for label in table.columns]
    if faulty := [field for field in FIELDS if labels.count(field) != 1]:
        raise DataError(
            f"There must be one column each named {name_some(faulty)}; the columns are "
            f"{name_some(table.columns, 8)}. Pass bars, not closes or returns, or rename them."
        )
    positions = [labels.index(field) for field in FIELDS]
    return as_frame(table.iloc[:, positions].set_axis(FIELDS, axis=1))


def _check_same_calendar(frames: dict[Any, pd.DataFrame]) -> None:
    kinds = {}
    for asset, frame in frames.items():
        if isinstance(frame.index, pd.DatetimeIndex):
            kinds["dates" if frame.index.tz is None else "dates with a time zone"] = asset
        else:
            kinds["periods" if isinstance(frame.index, pd.PeriodIndex) else "row numbers"] = asset
    if len(kinds) > 1:
        found = " and ".join(f"{asset} has {kind}" for kind, asset in kinds.items())
        raise DataError(f"The bars cannot be matched, as {found}. Index them all the same way.")


def _find(labels: Iterable[Any], wanted: tuple[str, ...]) -> Any:
    return next((label for label in labels if _plain(label) in wanted), None)


def _plain(label: Any) -> str:
    return str(label).strip().lower()

"""Choose the columns to read from a wide table, a table of fields (OHLCV) or a long table."""

from collections import Counter
from dataclasses import dataclass, replace

import pyarrow.compute as pc

from mgarch_sim.common.errors import DataError, format_names
from mgarch_sim.common.messages import template
from mgarch_sim.panel.frames import repeated_columns
from mgarch_sim.reading import vocabulary
from mgarch_sim.reading.columns.bars import find_close
from mgarch_sim.reading.columns.contents import (
    TableContext,
    find_volumes,
    holds_dates,
    is_text,
    sample,
)
from mgarch_sim.reading.columns.fields import (
    BAR_FIELDS,
    named_columns,
    pick_field,
    prefer_total_returns,
)
from mgarch_sim.reading.columns.headings import Column
from mgarch_sim.reading.columns.total_returns import match_returns
from mgarch_sim.reading.grid import Texts, matches
from mgarch_sim.reading.options import ReadLog, ReadOptions
from mgarch_sim.reading.vocabulary import VALUE_FIELDS, field_of

_FRACTION = r".*\d[.,]\d+(?:e-?\d+)?"


@dataclass(frozen=True)
class Selection:
    """The columns to read. In a long table, the column `tickers` names each row's asset.

    `by_field` is true if each was chosen among its asset's fields, such as open and close.
    `return_format` is the `input` and `units` of returns, if inferred from adjacent prices.
    """

    values: list[Column]
    tickers: Column | None = None
    by_field: bool = False
    return_format: tuple[str, str] | None = None


def select_columns(
    columns: list[Column], stem: str, context: TableContext, *, for_returns: bool
) -> Selection:
    """Pick the columns of the assets' values. The file's `stem` names an unnamed asset."""
    options, log = context.options, context.log
    tickers = _ticker_column(columns, context)
    columns = [column for column in columns if column is not tickers]
    if tickers is None:
        columns = _split_headings(columns)
    else:
        context = replace(context, tickers=tickers)
    is_grouped = tickers is None and any(column.asset for column in columns)
    log.inferred["price_field"] = None
    groups, values = {_sdmx_currency(columns) or stem: columns}, []
    if is_grouped:
        groups = _groups_to_read(columns, stem, log)
    elif tickers is None and not _describes_one_asset(columns, options):
        # The headings suggest a column per asset. Check whether the values are one asset's fields.
        may_be_fields = not _assets_name_columns(columns, options)
        if may_be_fields and (close := find_close(columns, context)):
            values = [close]
        elif not (may_be_fields and for_returns and _has_price_and_returns(columns, context)):
            if for_returns and options.assets is None and options.input in (None, "prices"):
                groups = {stem: _without_volumes(columns, context)}
            if not _describes_one_asset(groups[stem], options):
                return Selection(_asset_columns(groups[stem], context))
    values = values or [pick_field(group, context) for group in groups.values()]
    return_format = None
    if for_returns:
        values, return_format = prefer_total_returns(values, list(groups.values()), context)
    taken = dict.fromkeys(column.heading for column in values)
    # Record the choice, since a later update may have too few rows to infer it again.
    if len(taken) == 1 and (return_format or field_of(values[0].heading) not in VALUE_FIELDS):
        log.inferred["price_field"] = values[0].heading
    if tickers is not None:
        log.notes.append(
            f"Long table: assets in column {tickers.heading}, values in column {values[0].heading}."
        )
        return Selection(values, tickers, by_field=True, return_format=return_format)
    omitted = dict.fromkeys(column.heading for column in columns if column.heading not in taken)
    log.notes.append(
        f"Took {format_names(taken)} for {format_names(groups)}"
        + (f"; left out {format_names(omitted, 10)}." if omitted else ".")
    )
    if len({field_of(heading) for heading in taken}) > 1:
        log.warnings.append(
            f"The assets' values come from different fields: {format_names(taken)}. "
            + template("To use one for all, pass {price_field}.")
        )
    named = [replace(column, asset=asset) for column, asset in zip(values, groups, strict=True)]
    return Selection(named, by_field=True, return_format=return_format)


def _is_sdmx(columns: list[Column]) -> bool:
    """Whether this is SDMX, the format of statistical offices, with values under OBS_VALUE."""
    return any(column.heading.upper() == "OBS_VALUE" for column in columns)


def _sdmx_currency(columns: list[Column]) -> str | None:
    """The currency of an SDMX table that holds a single exchange rate."""
    found = [column for column in columns if column.heading.upper() == "CURRENCY"]
    if found and _is_sdmx(columns) and len(pc.unique(found[0].cells)) == 1:
        return found[0].cells[0].as_py()
    return None


def _is_constant(column: Column) -> bool:
    cells = column.cells
    return (
        len(cells) > 20
        and cells[0] == cells[-1]
        and len(pc.unique(cells)) == 1
        and cells[0].as_py() != ""
    )


def _has_price_and_returns(columns: list[Column], context: TableContext) -> bool:
    """Whether exactly one column is headed as a price, and another holds its returns."""
    prices = [column for column in columns if field_of(column.heading) in vocabulary.PRICE_FIELDS]
    return len(prices) == 1 and match_returns(prices[0], columns, context) is not None


def _without_volumes(columns: list[Column], context: TableContext) -> list[Column]:
    volumes = {column.position: column.heading for column in find_volumes(columns, context)}
    if unlabelled := [heading for heading in volumes.values() if not _is_volume(heading)]:
        context.log.warnings.append(
            f"Left out {format_names(unlabelled)}: the values behave like volumes, not prices. "
            + template("{assets} selects columns.")
        )
    return [column for column in columns if volumes.get(column.position) not in unlabelled]


def _groups_to_read(columns: list[Column], stem: str, log: ReadLog) -> dict[str, list[Column]]:
    groups: dict[str, list[Column]] = {}
    for column in columns:
        groups.setdefault(column.asset or stem, []).append(column)
    texts = [asset for asset, group in groups.items() if all(map(is_text, group))]
    if not texts or len(texts) == len(groups):
        return groups
    log.warnings.append(f"Left out {format_names(texts)}: text, not numbers.")
    return {asset: group for asset, group in groups.items() if asset not in texts}


def _ticker_column(columns: list[Column], context: TableContext) -> Column | None:
    """The column that names each row's asset, if this is a long table."""
    dates, options = context.dates, context.options
    if options.asset_column is not None:
        if dates is None:
            raise DataError(template("A long table needs dates. Name them with {date_column}."))
        return named_columns(columns, options.asset_column, "asset_column")[0]
    if dates is None:
        return None
    named = [
        column
        for column in columns
        if vocabulary.is_ticker_heading(column.heading) and not column.asset
        # A column headed "Stock" could also hold prices.
        if not matches(column.cells, _FRACTION).any()
    ]
    distinct_dates = len(pc.unique(dates))
    if distinct_dates > 0.9 * len(dates):
        constant = (column for column in named if len(pc.unique(column.cells)) == 1)
        return next(filter(is_text, named), next(constant, None))
    labels = [column for column in columns if vocabulary.is_label_heading(column.heading)]
    for column in [*named, *labels, *filter(is_text, columns)]:
        pairs = pc.binary_join_element_wise(dates, column.cells, "\n")
        repeats = len(pc.unique(column.cells)) < len(dates) or distinct_dates == 1
        if repeats and len(pc.unique(pairs)) > (distinct_dates + len(dates)) / 2:
            return column
    for column in columns if not named else []:
        # Codes may be whole numbers, but unlike volumes they recur, once on each date.
        codes = pc.unique(column.cells)
        if len(codes) <= len(dates) / 2 and not matches(codes, _FRACTION).any():
            pairs = pc.binary_join_element_wise(dates, column.cells, "\n")
            if len(pc.unique(pairs)) == len(dates):
                return column
    return named[0] if named else None


def _split_headings(columns: list[Column]) -> list[Column]:
    """Split headings such as AAPL.Open and AAPL.Close into an asset and a field."""
    if any(column.asset or field_of(column.heading) in VALUE_FIELDS for column in columns):
        return columns
    splits = [vocabulary.split_field(column.heading) for column in columns]
    asset_counts = Counter(split[0] for split in splits if split)
    fields = {field_of(split[1]) for split in splits if split}
    if (
        max(asset_counts.values(), default=0) < 2
        or len(fields) < 2
        or not fields & set(vocabulary.PRICE_FIELDS)
    ):
        return columns
    return [
        replace(column, asset=split[0], heading=split[1])
        if split
        else replace(column, asset=column.heading, heading="value")
        for column, split in zip(columns, splits, strict=True)
        if split or not is_text(column)
    ]


def _assets_name_columns(columns: list[Column], options: ReadOptions) -> bool:
    """Whether the option `assets` names any of these columns."""
    return any(column.heading in (options.assets or ()) for column in columns)


def _describes_one_asset(columns: list[Column], options: ReadOptions) -> bool:
    """Whether the headings are fields of one asset. It takes several: LOW is also a ticker."""
    if options.price_field is not None:
        return True
    headings = [column.heading for column in columns]
    if _assets_name_columns(columns, options):
        return False
    if _is_sdmx(columns):
        return True
    columns = [column for column in columns if field_of(column.heading) or not _is_constant(column)]
    fields = [field_of(column.heading) for column in columns]
    found = set(fields)
    # Price1, Price2 and so on are assets.
    is_numbered = len(headings) > 1 and len(set(map(vocabulary.simplify, headings))) == 1
    if is_numbered or sum(map(bool, fields)) <= len(fields) / 4:
        return False
    if {"high", "low"} <= found or ("price" in found and any(map(_is_volume, headings))):
        return True
    if not found & set(VALUE_FIELDS):
        return False
    if "return" in found and found & set(vocabulary.PRICE_FIELDS):
        return True
    if found & {"adjusted", "close"} and (
        found & {*BAR_FIELDS, "volume", "price"} or {"adjusted", "close"} <= found
    ):
        return True
    unknown = (column for column, field in zip(columns, fields, strict=True) if field is None)
    return all(map(is_text, unknown))


def _asset_columns(columns: list[Column], context: TableContext) -> list[Column]:
    """The columns of a wide table, one for each asset."""
    dates, options, log = context.dates, context.options, context.log
    assets, texts = [], []
    for column in columns:
        is_wanted = options.assets is None or column.heading in options.assets
        is_named = is_wanted and options.assets is not None
        if dates is not None and holds_dates(column):
            _check_same_dates(column, dates, options)
        elif _is_volume(column.heading) and not is_named:
            log.notes.append(f"Left out column {column.heading}: volume is not a price.")
        elif is_wanted and not is_named and is_text(column):
            texts.append(column.heading or f"number {column.position + 1}")
        elif column.heading:
            assets.append(replace(column, asset=column.heading))
        elif is_wanted and len(sample(column)):
            raise DataError(
                f"Column {column.position + 1} has values but no heading. "
                + template("Give it one, or list the columns to read with {assets}.")
            )
    if texts:
        log.warnings.append(f"Left out {format_names(texts)}: text, not numbers.")
    if len(assets) > 1 and not assets[0].has_heading and options.header_row is None:
        raise DataError(
            template(
                "The table has no header row, so assets cannot be told from other fields. Add one, "
                "or pass {header_row} to take every column as an asset.",
                header_row=0,
            )
        )
    if not assets:
        raise DataError(template("Found no column of values. Name one with {price_field}."))
    repeated = [name for name, n in Counter(column.asset for column in assets).items() if n > 1]
    if repeated:
        raise repeated_columns(repeated)
    return assets


def _is_volume(heading: str) -> bool:
    """Whether a heading such as "AAPL Volume" can only be volume. VOL may be a ticker."""
    split = vocabulary.split_field(heading)
    word = split[1] if split and field_of(heading) is None else heading
    return field_of(word) == "volume" and word.casefold() != "vol"


def _check_same_dates(column: Column, dates: Texts, options: ReadOptions) -> None:
    if options.date_column is None and not column.cells.equals(dates):
        raise DataError(
            f"Column {column.position + 1} ({column.heading or 'no heading'}) holds other dates "
            "than the first column of dates. "
            + template(
                "Put assets with their own dates in separate files or, if one column dates every "
                "value, name it with {date_column}."
            )
        )
    if column.heading == options.date_column and not column.cells.equals(dates):
        raise DataError(
            f"More than one column is named {column.heading}, and their dates differ. Put assets "
            "with their own dates in separate files."
        )

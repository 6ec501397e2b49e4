"""Decide which columns hold the assets: one each, one field of several, or a long table's."""

import re
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
import pyarrow.compute as pc

from mgarch_sim.common.errors import DataError, name_some
from mgarch_sim.reading import vocabulary
from mgarch_sim.reading.dates import is_date
from mgarch_sim.reading.grid import Texts, matches
from mgarch_sim.reading.headings import Column
from mgarch_sim.reading.numerals import is_figure, is_missing
from mgarch_sim.reading.options import ReadOptions, Remarks, spell
from mgarch_sim.reading.vocabulary import VALUE_FIELDS, field_of

_SAMPLE_CELLS = 200
_BAR_FIELDS = {"open", "high", "low", "volume"}


@dataclass(frozen=True)
class Selection:
    """The columns to read, each with its asset as `owner` unless `tickers` gives one per row.

    `by_field` says that they were picked by a heading such as Close.
    """

    values: list[Column]
    tickers: Column | None = None
    by_field: bool = False


def select_columns(
    columns: list[Column], dates: Texts | None, stem: str, options: ReadOptions, remarks: Remarks
) -> Selection:
    """Pick the columns that hold the assets' values. `stem` names an asset that has no name."""
    columns = [column for column in columns if not _counts_rows(column)]
    tickers = _ticker_column(columns, dates, options)
    columns = [column for column in columns if column is not tickers]
    if tickers is not None:
        value = _pick_field(columns, options, remarks)
        remarks.notes.append(
            f"Long table: assets in column {tickers.heading}, values in column {value.heading}."
        )
        return Selection([value], tickers, by_field=True)

    columns = _split_headings(columns)
    is_grouped = any(column.owner for column in columns)
    if not is_grouped and not _describes_one_asset(columns, options):
        return Selection(_asset_columns(columns, dates, options, remarks))
    groups: dict[str, list[Column]] = {}
    for column in columns:
        groups.setdefault(column.owner or stem, []).append(column)
    if is_grouped:
        groups = _groups_to_read(groups, remarks)
    values = [
        replace(_pick_field(group, options, remarks), owner=owner)
        for owner, group in groups.items()
    ]
    taken = dict.fromkeys(column.heading for column in values)
    left = dict.fromkeys(column.heading for column in columns if column.heading not in taken)
    remarks.notes.append(
        f"Took column {name_some(taken)} for {name_some(groups)}"
        + (f"; left out {name_some(left, 10)}." if left else ".")
    )
    if len({field_of(heading) for heading in taken}) > 1:
        remarks.warnings.append(
            f"The assets' values come from different fields: {name_some(taken)}. To use one for "
            f"all, pass {spell('price_field')}."
        )
    return Selection(values, by_field=True)


def _groups_to_read(groups: dict[str, list[Column]], remarks: Remarks) -> dict[str, list[Column]]:
    texts = [owner for owner, group in groups.items() if all(map(_is_text, group))]
    if not texts or len(texts) == len(groups):
        return groups
    remarks.warnings.append(f"Left out {name_some(texts)}: text, not numbers.")
    return {owner: group for owner, group in groups.items() if owner not in texts}


def _sample(column: Column) -> Texts:
    """Up to a few hundred of the cells that are not missing, from all over the column."""
    present = np.flatnonzero(~is_missing(column.cells))
    return column.cells.take(present[:: max(len(present) // _SAMPLE_CELLS, 1)])


def _ends_in_plain_number(column: Column) -> bool:
    """A quick test that spares most columns a closer look. No date is written like this."""
    return bool(re.fullmatch(r"-?\d{1,5}([.,]\d+)?(e-?\d+)?", column.cells[-1].as_py()))


def _is_text(column: Column) -> bool:
    """Whether a column holds words. Numbers with stray text are kept, to be refused by name."""
    if _ends_in_plain_number(column):
        return False
    sample = _sample(column)
    if not len(sample) or is_figure(sample).any():
        return False
    return not matches(sample, r".*\d[.,]\d.*|\d+ ?\pL{1,4}|[-+]?inf.*|#.*").any()


def _counts_rows(column: Column) -> bool:
    if not vocabulary.names_counter(column.heading) or not matches(column.cells, r"\d{1,9}").all():
        return False
    steps = np.diff(column.cells.cast("int64").to_numpy())
    # Row numbers without a heading may have gaps, where rows were filtered out.
    is_bare = vocabulary.simplify(column.heading) in ("", "unnamed") and column.position == 0
    return is_bare or bool((np.abs(steps) == 1).all())


def _named(columns: list[Column], wanted: str, option: str) -> list[Column]:
    found = [column for column in columns if column.heading == wanted] or [
        column for column in columns if vocabulary.same_heading(column.heading, wanted)
    ]
    if not found:
        headings = name_some(dict.fromkeys(column.heading for column in columns), 12)
        raise DataError(
            f"There is no column {wanted!r} among {headings}. Check {spell(option, wanted)}."
        )
    return found


def _ticker_column(
    columns: list[Column], dates: Texts | None, options: ReadOptions
) -> Column | None:
    if options.asset_column is not None:
        if dates is None:
            raise DataError(f"A long table needs dates. Name them with {spell('date_column')}.")
        return _named(columns, options.asset_column, "asset_column")[0]
    if dates is None:
        return None
    named = [
        column
        for column in columns
        if vocabulary.names_tickers(column.heading) and not column.owner
        # "Stock" may as well head a column of prices.
        if not matches(column.cells, r".*\d[.,]\d+(?:e-?\d+)?").any()
    ]
    distinct_dates = len(pc.unique(dates))
    if distinct_dates > 0.9 * len(dates):
        constant = (column for column in named if len(pc.unique(column.cells)) == 1)
        return next(filter(_is_text, named), next(constant, None))
    labels = [column for column in columns if vocabulary.names_labels(column.heading)]
    for column in [*named, *labels, *filter(_is_text, columns)]:
        pairs = pc.binary_join_element_wise(dates, column.cells, "\n")
        repeats = len(pc.unique(column.cells)) < len(dates) or distinct_dates == 1
        if repeats and len(pc.unique(pairs)) > (distinct_dates + len(dates)) / 2:
            return column
    return named[0] if named else None


def _split_headings(columns: list[Column]) -> list[Column]:
    """Turn headings such as AAPL.Open and AAPL.Close into an owner and a field."""
    if any(column.owner or field_of(column.heading) in VALUE_FIELDS for column in columns):
        return columns
    splits = [vocabulary.split_field(column.heading) for column in columns]
    owners = Counter(split[0] for split in splits if split)
    fields = {field_of(split[1]) for split in splits if split}
    if max(owners.values(), default=0) < 2 or not fields & set(vocabulary.PRICE_FIELDS):
        return columns
    return [
        replace(column, owner=split[0], heading=split[1])
        if split
        else replace(column, owner=column.heading, heading="value")
        for column, split in zip(columns, splits, strict=True)
        if split or not _is_text(column)
    ]


def _describes_one_asset(columns: list[Column], options: ReadOptions) -> bool:
    """Whether the headings are fields. LOW and OPEN are tickers too, so one word is not enough."""
    if options.price_field is not None:
        return True
    headings = [column.heading for column in columns]
    if options.assets is not None and set(options.assets) <= set(headings):
        return False
    fields = [field_of(heading) for heading in headings]
    found = set(fields)
    # Price1, Price2 and so on are assets.
    is_numbered = len(headings) > 1 and len(set(map(vocabulary.simplify, headings))) == 1
    if is_numbered or sum(map(bool, fields)) <= len(fields) / 4:
        return False
    if {"high", "low"} <= found or ("price" in found and any(map(_is_volume, headings))):
        return True
    if not found & set(VALUE_FIELDS):
        return False
    if found & {"adjusted", "close"} and (found & _BAR_FIELDS or {"adjusted", "close"} <= found):
        return True
    unknown = (column for column, field in zip(columns, fields, strict=True) if field is None)
    return all(map(_is_text, unknown))


def _pick_field(columns: list[Column], options: ReadOptions, remarks: Remarks) -> Column:
    """The column that holds one asset's values: adjusted close before close, never volume."""
    if options.price_field is not None:
        return _only(_named(columns, options.price_field, "price_field"))
    wants_returns = options.input in ("returns", "simple-returns")
    empty = []
    for field in ("return", *VALUE_FIELDS) if wants_returns else VALUE_FIELDS:
        found = [column for column in columns if field_of(column.heading) == field]
        if found and not any(len(_sample(column)) for column in found):
            empty.append(found[0])
        elif found:
            if empty:
                remarks.warnings.append(
                    f"Column {empty[0].heading} is empty, so {found[0].heading} was read instead."
                )
            return _only(found)
    if empty:
        return empty[0]
    numeric = [
        column for column in columns if field_of(column.heading) is None and not _is_text(column)
    ]
    has_bars = any(field_of(column.heading) in _BAR_FIELDS - {"volume"} for column in columns)
    if len(numeric) == 1 and not has_bars:
        return numeric[0]
    raise DataError(
        f"None of the columns {name_some((column.heading for column in columns), 12)} is known "
        f"as a closing price. Name the one to read with {spell('price_field')}."
    )


def _only(columns: list[Column]) -> Column:
    if len(columns) == 1:
        return columns[0]
    headings = dict.fromkeys(column.heading for column in columns)
    if len(headings) == 1:
        raise DataError(
            f"More than one column is named {columns[0].heading}. Rename or drop the repeats."
        )
    raise DataError(
        f"Any of the columns {name_some(headings)} could hold the values. Choose one, as in "
        f"{spell('price_field', columns[0].heading)}."
    )


def _asset_columns(
    columns: list[Column], dates: Texts | None, options: ReadOptions, remarks: Remarks
) -> list[Column]:
    """The columns of a wide table, one for each asset."""
    assets, texts = [], []
    for column in columns:
        is_wanted = options.assets is None or column.heading in options.assets
        is_named = is_wanted and options.assets is not None
        if dates is not None and _holds_dates(column):
            _check_same_dates(column, dates, options)
        elif _is_volume(column.heading) and not is_named:
            remarks.notes.append(f"Left out column {column.heading}: volume is not a price.")
        elif is_wanted and not is_named and _is_text(column):
            texts.append(column.heading or f"number {column.position + 1}")
        elif column.heading:
            assets.append(replace(column, owner=column.heading))
        elif is_wanted and len(_sample(column)):
            raise DataError(
                f"Column {column.position + 1} has values but no heading. Give it one, or list "
                f"the columns to read with {spell('assets')}."
            )
    if texts:
        remarks.warnings.append(f"Left out {name_some(texts)}: text, not numbers.")
    if not assets:
        raise DataError(f"Found no column of values. Name one with {spell('price_field')}.")
    repeated = [name for name, n in Counter(column.owner for column in assets).items() if n > 1]
    if repeated:
        raise DataError(
            f"More than one column is named {name_some(repeated)}. Rename or drop the repeats."
        )
    return assets


def _is_volume(heading: str) -> bool:
    """Whether a heading such as "AAPL Volume" can only be volume. VOL may be a ticker."""
    split = vocabulary.split_field(heading)
    word = split[1] if split and field_of(heading) is None else heading
    return field_of(word) == "volume" and word.casefold() != "vol"


def _holds_dates(column: Column) -> bool:
    is_headed = vocabulary.simplify(column.heading) in ("date", "dates", "datum")
    if not is_headed and _ends_in_plain_number(column):
        return False
    present = _sample(column)
    if not len(present) or not is_date(present, counted=is_headed).all():
        return False
    # A few six-digit prices can pass for YYYYMM by chance.
    return is_headed or len(present) > 5 or not is_figure(present).all()


def _check_same_dates(column: Column, dates: Texts, options: ReadOptions) -> None:
    if options.date_column is None and not column.cells.equals(dates):
        raise DataError(
            f"Column {column.position + 1} ({column.heading or 'no heading'}) holds other dates "
            "than the first column of dates. Put assets with their own dates in separate files "
            f"or, if one column dates every value, name it with {spell('date_column')}."
        )
    if column.heading == options.date_column and not column.cells.equals(dates):
        raise DataError(
            f"More than one column is named {column.heading}, and their dates differ. Put assets "
            "with their own dates in separate files."
        )

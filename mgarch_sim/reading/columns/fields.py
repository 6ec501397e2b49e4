"""Choose, among the fields of one asset, the one that holds its values."""

from mgarch_sim.common.errors import DataError, format_names
from mgarch_sim.common.messages import template
from mgarch_sim.panel.frames import repeated_columns
from mgarch_sim.reading import vocabulary
from mgarch_sim.reading.columns.bars import find_close
from mgarch_sim.reading.columns.contents import TableContext, is_text, sample
from mgarch_sim.reading.columns.headings import Column
from mgarch_sim.reading.columns.total_returns import match_returns
from mgarch_sim.reading.grid import matches
from mgarch_sim.reading.options import no_such_column
from mgarch_sim.reading.vocabulary import VALUE_FIELDS, field_of

BAR_FIELDS = set(vocabulary.OHLC) - {"close"}
_UNADJUSTED = ("close", "price")


def named_columns(columns: list[Column], wanted: str, option: str) -> list[Column]:
    """The columns under the heading that a user gave for `option`."""
    found = [column for column in columns if column.heading == wanted] or [
        column for column in columns if vocabulary.same_heading(column.heading, wanted)
    ]
    if not found:
        raise no_such_column(option, wanted, (column.heading for column in columns))
    return found


def pick_field(columns: list[Column], context: TableContext) -> Column:
    """The column to read: the adjusted close in preference to the close, and never volume."""
    options, log = context.options, context.log
    if options.price_field is not None:
        return _only(named_columns(columns, options.price_field, "price_field"))
    wants_returns = options.input in ("returns", "simple-returns")
    empty = []
    for field in ("return", *VALUE_FIELDS) if wants_returns else VALUE_FIELDS:
        # Beside open, high, low and close, a column headed Value is the turnover.
        if field == "value" and (close := find_close(columns, context)):
            return close
        found = [column for column in columns if field_of(column.heading) == field]
        if found and not any(len(sample(column)) for column in found):
            empty.append(found[0])
        elif found:
            if empty:
                log.warnings.append(
                    f"Column {empty[0].heading} is empty, so {found[0].heading} was read instead."
                )
            return _only(found)
    if empty:
        return empty[0]
    numeric = [
        column for column in columns if field_of(column.heading) is None and not is_text(column)
    ]
    if len(numeric) == 1 and not any(field_of(column.heading) in BAR_FIELDS for column in columns):
        return numeric[0]
    raise DataError(
        f"None of the columns {format_names((column.heading for column in columns), 12)} is known "
        "as "
        "a closing price. " + template("Name the one to read with {price_field}.")
    )


def prefer_total_returns(
    picked: list[Column], groups: list[list[Column]], context: TableContext
) -> tuple[list[Column], tuple[str, str] | None]:
    """Replace unadjusted prices by an adjacent return column that includes dividends or splits.

    Also returns the `input` and `units` of the returns, as inferred from the prices.
    """
    options, log = context.options, context.log
    if options.input is not None:
        return picked, None
    found, is_better = [], False
    for chosen, group in zip(picked, groups, strict=True):
        prices = [column for column in group if vocabulary.is_price_heading(column.heading)]
        is_price = options.price_field is None and field_of(chosen.heading) in _UNADJUSTED
        if not is_price and not (prices and vocabulary.RETURN_HEADING.search(chosen.heading)):
            return picked, None
        price = chosen if is_price else prices[0]
        match = match_returns(price, group if is_price else [chosen], context)
        if match is None:
            others = [column.heading for column in group if field_of(column.heading) == "return"]
            if is_price and others and len(price.cells) > 20:
                log.warnings.append(
                    f"Read {price.heading}, which the returns in {others[0]} do not follow. "
                    + template("To read those, pass {price_field}.", price_field=others[0])
                )
            return picked, None
        found.append(match)
        is_better |= not is_price or match.differs or bool(matches(price.cells, r"-\d.*").any())
    formats = {(match.input, match.units) for match in found}
    if not is_better or len(formats) > 1:
        return picked, None
    if options.price_field is None:
        log.notes.append(
            f"{found[0].column.heading} follows {picked[0].heading} but for dividends or splits, "
            "so the returns were read."
        )
    return [match.column for match in found], formats.pop()


def _only(columns: list[Column]) -> Column:
    if len(columns) == 1:
        return columns[0]
    headings = dict.fromkeys(column.heading for column in columns)
    if len(headings) == 1:
        raise repeated_columns(headings)
    raise DataError(
        f"Any of the columns {format_names(headings)} could hold the values. "
        + template("Choose one, as in {price_field}.", price_field=columns[0].heading)
    )

"""From prices, returns or levels to decimal log returns."""

from dataclasses import replace

import numpy as np
import pandas as pd

from mgarch_sim.common.errors import DataError, format_count, format_date, format_names
from mgarch_sim.common.messages import template
from mgarch_sim.reading.frequency import changes_across_gaps
from mgarch_sim.reading.guessing import guess_input, guess_units, warn_of_yields
from mgarch_sim.reading.options import ReadLog, ReadOptions
from mgarch_sim.reading.period import select_rows
from mgarch_sim.reading.tables import FileTable

_LARGE_LOSS = 0.1
_LARGE_RETURN = 0.25
_LOSS_CODES = range(-99, 0, 11)
_MIN_FLIPS, _LARGEST_QUOTE_MOVE = 3, 0.3
_PRICE_REMEDY = template(
    "Prices must be positive. Correct it, or pass {missing_codes} if it marks a missing value, "
    "{input:levels} for series such as yields, or {input:returns} for returns."
)


def to_returns(
    table: FileTable, options: ReadOptions, log: ReadLog
) -> tuple[pd.DataFrame, str, pd.Timestamp | int]:
    """The returns, whether the table held "prices", "returns" or "levels", and its first date."""
    if table.return_format:
        kind, units = table.return_format
        options = replace(options, input=kind, units=options.units or units)
    kind = log.inferred["input"] = options.input or guess_input(table, log)
    is_differenced = kind in ("prices", "levels")
    values = _drop_blank_rows(table.values, log)
    values = select_rows(values, options, log, lead=int(is_differenced))
    returns = _convert(values, kind, table, options, log)
    return returns, kind if is_differenced else "returns", values.index[0]


def _convert(
    values: pd.DataFrame, kind: str, table: FileTable, options: ReadOptions, log: ReadLog
) -> pd.DataFrame:
    how = "as given or stored" if options.input else template("a guess that {input} overrides")
    how = "as the prices beside them show" if table.return_format else how
    if kind == "prices":
        if options.units == "percent" and options.input is None:
            raise DataError(
                template(
                    "The values look like prices, but {units:percent} is for returns or levels. "
                    "Leave it out, or pass {input:returns} or {input:levels}."
                )
            )
        if options.input is None:
            warn_of_yields(table, log)
        values = _without_quote_signs(values, table, log)
        _check_above(values, 0, "price", _PRICE_REMEDY)
        log.notes.append("Read as prices (" + how + "); returns are differences of their logs.")
        return _difference(np.log(values), options, log)
    if kind == "levels":
        values, units = _in_decimals(values, table, options.units or "decimal", log)
        scale = "divided by 100" if units == "percent" else "in the file's units"
        log.notes.append("Read as levels (" + how + f"); returns are plain differences, {scale}.")
        return _difference(values, options, log)

    values, units = _in_decimals(values, table, options.units, log)
    known = options.units or table.percent
    log.notes.append(
        "Read as returns ("
        + how
        + (") in percent" if units == "percent" else ") in decimals")
        + ("." if known else template(" (a guess that {units} overrides)."))
    )
    if kind == "simple-returns":
        # No return is below -100%, so -66, -77 and the like can only be codes.
        coded = values.isin(_LOSS_CODES).to_numpy()
        if coded.any() and options.missing_codes is None:
            values = values.mask(coded)
            log.notes.append(f"Took {format_count(coded.sum(), 'code')} such as -66 as missing.")
        remedy = template("A total loss has no logarithm. Correct the value, or check {units}.")
        _check_above(values, -1, "simple return", remedy)
        log.notes.append("Converted each simple return r to log(1 + r).")
        return np.log1p(values)
    largest = values.abs().max()
    if options.input is None and units == "percent" and largest.max() > _LARGE_RETURN:
        log.warnings.append(
            "Returns were taken as log returns, though percentages are often simple ones, and at "
            f"{largest.max():.0%} ({largest.idxmax()} on "
            f"{format_date(values[largest.idxmax()].abs().idxmax())}) the two differ. "
            + template("Pass {input:simple-returns} or {input:returns} (for log returns).")
        )
    log.notes.append(template("Taken as log returns; {input:simple-returns} converts simple ones."))
    return values


def _drop_blank_rows(values: pd.DataFrame, log: ReadLog) -> pd.DataFrame:
    blank = values.isna().all(axis=1).to_numpy()
    if not blank.any():
        return values
    dates = format_names(map(format_date, values.index[blank]), 3)
    log.notes.append(
        f"Dropped {format_count(blank.sum(), 'row')} on which no asset has a value: {dates}."
    )
    return values.loc[~blank]


def _without_quote_signs(values: pd.DataFrame, table: FileTable, log: ReadLog) -> pd.DataFrame:
    """Remove the minus sign that some sources, such as CRSP, put on a quote without a trade.

    The absolute value of such a price is smooth across the change of sign. A level that is really
    negative gets there by passing near zero, or by a crash.
    """
    signed = values.loc[:, (values.to_numpy() < 0).any(axis=0)]
    if signed.empty:
        return values
    before = signed.ffill().shift()
    flips, steps = (signed * before < 0).to_numpy(), (signed.abs() - before.abs()).abs()
    is_smooth = (steps < _LARGEST_QUOTE_MOVE * before.abs()) & (signed.abs() > 3 * steps.median())
    is_headed = table.prices.issuperset(signed.columns)
    is_systematic = (
        flips.any() if is_headed else flips.sum() >= _MIN_FLIPS and flips.any(axis=0).all()
    )
    if not is_systematic or is_smooth.to_numpy()[flips].mean() < 0.9:
        return values
    log.warnings.append(
        f"Dropped the minus sign of {format_count((signed < 0).sum().sum(), 'price')} of "
        f"{format_names(signed.columns)}: it seems to mark a quote on a day without trades. "
        + template("If the values are really negative, pass {input:levels}.")
    )
    return values.abs()


def _check_above(values: pd.DataFrame, floor: float, noun: str, remedy: str) -> None:
    low = values.to_numpy() <= floor
    if low.any():
        row, column = np.unravel_index(low.argmax(), low.shape)
        raise DataError(
            f"{values.columns[column]} has the {noun} {values.iat[row, column]:g} on "
            f"{format_date(values.index[row])}. " + remedy
        )


def _in_decimals(
    values: pd.DataFrame, table: FileTable, units: str | None, log: ReadLog
) -> tuple[pd.DataFrame, str]:
    """Convert to decimals. A percent sign decides the units; else `units`; else a guess."""
    signed = values.columns.isin(table.percent)
    if signed.all():
        units = "percent"
    elif signed.any() and units is None:
        raise DataError(
            f"The values of {format_names(values.columns[signed])} have percent signs and those of "
            f"{format_names(values.columns[~signed])} do not. "
            + template(
                "Say what the latter are in with {units:percent} or {units:decimal}, or select "
                "columns with {assets}."
            )
        )
    units = log.inferred["units"] = units or guess_units(table.values, log)
    return values / np.where(signed | (units == "percent"), 100.0, 1.0), units


def _difference(levels: pd.DataFrame, options: ReadOptions, log: ReadLog) -> pd.DataFrame:
    """First differences. A difference across an asset's missing value stays missing."""
    if options.frequency:
        changes = changes_across_gaps(levels, options.frequency)
    else:
        steps = np.diff(levels.to_numpy(), axis=0)
        changes = pd.DataFrame(steps, levels.index[1:], levels.columns, copy=False)
    counts = changes.count()
    if not counts.any():
        raise DataError(
            template(
                "No asset has values on two rows in a row, so there is no return. Add rows or, if "
                "the values are returns, pass {input:returns}."
            )
        )
    possible = (levels.count() - 1).clip(lower=0)
    lost = possible - counts
    if lost.any():
        worst = lost[lost > 0].sort_values(ascending=False, kind="stable")
        log.notes.append(
            f"Left {format_count(lost.sum(), 'return')} missing across gaps in an asset's own "
            "values, where the period is longer than the others': "
            f"{format_names(f'{asset} {count}' for asset, count in worst.items())}."
        )
    affected = lost.index[(lost > _LARGE_LOSS * possible) & (lost > 2) & (lost < possible)]
    if len(affected):
        log.warnings.append(
            f"Over {_LARGE_LOSS:.0%} of the returns of {format_names(affected)} cross gaps and are "
            "missing. " + template("If the assets' calendars differ, pass {calendar:shared}.")
        )
    if options.keep_empty:
        return changes
    if len(without_returns := changes.columns[counts == 0]):
        log.warnings.append(
            f"Left out {format_names(without_returns)}: no values on two rows in a row. "
            + template("If their spacing is wider, as weekly beside daily, pass {calendar:shared}.")
        )
        return changes.drop(columns=without_returns)
    return changes

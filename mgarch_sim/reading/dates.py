"""Parse dates in the common formats, with one order of day and month for a whole column."""

import calendar
import re
import unicodedata
from collections.abc import Callable
from contextlib import suppress
from datetime import date, datetime, timedelta
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from mgarch_sim.common.errors import DataError
from mgarch_sim.common.messages import join, option, template
from mgarch_sim.reading.grid import Mask, Texts, matches, quote
from mgarch_sim.reading.options import ReadLog, ReadOptions
from mgarch_sim.reading.vocabulary import simplify

Times = NDArray[np.datetime64]

_MONTH_NAMES = (
    "january januar janner janvier enero gennaio januari janeiro",
    "february februar fevrier febrero febbraio februari fevereiro",
    "march marz mrz maerz mars marzo maart mrt marco",
    "april avril abril aprile",
    "may mai mayo maggio mei maio maj",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus augusti",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
# Every abbreviation of three letters or more, but "jui", which starts both juin and juillet.
_MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in range(3, len(name) + 1)
    if name[:length] != "jui"
}
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +)?"
_TIME_OF_DAY = re.compile(
    r"(?:t|,? +)(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?"
    r" ?(?P<half>[ap]m)? ?(?P<utc>z|utc|gmt)?(?P<offset>[-+]\d\d(?::?\d\d)?)?"
    r"(?: ?[a-z]{1,3}t)?$"
)
_YEAR, _MONTH, _GAP = r"(?:1[6-9]|2[01])\d\d", r"(?:0[1-9]|1[0-2])", r"(?:[-/., ]+| de )"
_NAME = rf"(?:{'|'.join(sorted({name[:3] for name in _MONTHS}))}|mär|jän|fév|aoû|déc)[a-zçéû]*"
_DAY = r"\d\d?(?:st|nd|rd|th|er)?"
_SHAPES = (
    r"(?:\d{4}|\d\d?)(?:- ?\d\d?- ?|/\d\d?/|\. ?\d\d?\. ?)(?:\d{4}|\d\d?)\.?",
    rf"(?:{_DAY}|{_YEAR}){_GAP}?{_NAME}{_GAP}?\d{{1,4}}",
    rf"{_NAME}{_GAP}?(?:{_DAY}{_GAP}\d\d(?:\d\d)?|{_YEAR})|{_NAME}-\d\d",
    rf"{_YEAR}(?:[-/m]\d\d?|[- ]?q[1-4]|[- ]{_NAME})|\d\d?[-/]{_YEAR}",
    rf"{_YEAR}{_MONTH}(?:[0-3]\d)?(?:\.0)?|{_YEAR}{_MONTH}[0-3]\d[ t]\d{{6}}",
    r"\d{4}[年년] ?\d\d?[月월](?: ?\d\d?[日일])?",
)
_WRITTEN_DATE = rf"{_WEEKDAY}(?:{'|'.join(_SHAPES)})(?:(?:t|,? +)\d\d?:\d\d.*)?"
# Unix time in seconds, milliseconds, microseconds or nanoseconds.
UNIX_TIME = r"\d{9,10}(?:\d{3}){0,3}(?:\.0+)?"
# Before March 1973 Unix times are shorter, or negative. Whole minutes end in a zero.
_EARLY_UNIX_TIME = r"-?\d{3,18}0|0"
# Written as a number, October loses its zero: 1871.01 is January and 1871.1 October.
_YEAR_DOT_MONTH = rf"{_YEAR}[.,](?:0[1-9]|1[0-2]?)(?:e0)?"
# Numbers that count as dates only under a date heading. Five digits are Excel serial dates.
_NUMERIC_DATE = "|".join(
    [_YEAR, _YEAR_DOT_MONTH, r"[1-6]\d{4}(?:\.\d+(?:e0)?)?", UNIX_TIME, _EARLY_UNIX_TIME]
)
_SERIAL_ORIGIN, _UNIX_ORIGIN = datetime(1899, 12, 30), datetime(1970, 1, 1)
_ORDER_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_EITHER_ORDER = option("day_first", True), option("day_first", False)
_CLEARLY_SHORTER = 3
# Spacing is even if the longest step is at most `_EVEN` times the median. An order is rejected if
# that ratio is `_CLEARLY_EVENER` times the best order's.
_EVEN, _CLEARLY_EVENER = 3.5, 10
_SERIAL = "Dates are spreadsheet serial numbers, counted from 1900."
_UNIX = "Dates are Unix times, read in UTC."
_SHORT_MONTH = "Dates such as Jan-21 are months, each dated by its last day."


class ParsedDates(NamedTuple):
    """Dates in local time and, if every cell states its offset, in UTC."""

    local: Times
    utc: Times | None = None


class _DateParts(NamedTuple):
    """The numbers of one date. `order` is None if it must be inferred from the whole column."""

    numbers: tuple[int, int, int]
    order: str | None = "ymd"
    clock: timedelta = timedelta()
    offset: timedelta | None = None
    note: str | None = None


def count_months(headings: list[str]) -> int:
    """How many of the twelve months these headings name."""
    return len(
        {_MONTHS.get(simplify(heading)) for heading in headings if heading.isalpha()} - {None}
    )


def is_date(cells: Texts, *, allow_numbers: bool = False, date_format: str | None = None) -> Mask:
    """Which cells look like dates. `allow_numbers` accepts plain numbers, such as serial dates."""
    if date_format:
        return np.array([_formatted(cell, date_format) is not None for cell in cells.to_pylist()])
    return matches(cells, f"{_WRITTEN_DATE}|{_NUMERIC_DATE}" if allow_numbers else _WRITTEN_DATE)


def parse_dates(
    cells: Texts, locate: Callable[[int], str], options: ReadOptions, log: ReadLog
) -> ParsedDates:
    """Parse a column of dates. `locate` names the line of a cell for messages."""
    if options.date_format is None and matches(cells, rf"{_YEAR}-\d\d-\d\d.*").all():
        with suppress(pa.ArrowInvalid):
            return ParsedDates(cells.cast(pa.timestamp("us")).to_numpy(zero_copy_only=False))
    if options.date_format is None and (times := _early_unix_times(cells)) is not None:
        log.notes.append(_UNIX)
        return ParsedDates(times, times)
    encoded = pc.dictionary_encode(cells)
    texts, codes = encoded.dictionary.to_pylist(), encoded.indices.to_numpy()

    def describe(position: int) -> str:
        return f"{quote(texts[position])} on {locate(int((codes == position).argmax()))}"

    parts = []
    for position, text in enumerate(texts):
        try:
            parts.append(_parse_date(text, options.date_format))
        except (ValueError, KeyError, OverflowError):
            raise not_a_date(describe(position)) from None
        if parts[-1].note != parts[0].note:
            raise DataError(
                f"The date {describe(position)} is not of the same kind as {describe(0)}. "
                "Write all dates alike."
            )
    days = _choose_order(parts, describe, options.day_first, log)
    if parts[0].note == _SHORT_MONTH and len(days) > 1:
        # If Jan-21 meant 21 January, reading it as a month would put the rows years apart.
        steps = np.abs(np.diff(days)) / np.timedelta64(1, "D")
        if np.median(steps) > 100:
            raise not_a_date(describe(0))
    # Stata and SAS count days from 1960, so their dates come out 60 years too early.
    if parts[0].note == _SERIAL and days.max() < np.datetime64("1980"):
        log.warnings.append(
            f"The date {describe(0)} was read as {days[0].astype('datetime64[D]')}, as a "
            "spreadsheet counts days. Stata and SAS count from 1960: export theirs as dates."
        )
    if parts[0].note:
        log.notes.append(parts[0].note)
    local = days + np.array([part.clock for part in parts], dtype="timedelta64[us]")
    if any(part.offset is None for part in parts):
        return ParsedDates(local[codes])
    offsets = np.array([part.offset for part in parts], dtype="timedelta64[us]")
    return ParsedDates(local[codes], (local - offsets)[codes])


def not_a_date(description: str) -> DataError:
    """The error for a cell that should hold a date."""
    return DataError(
        f"{description} is not a valid date. "
        + template("Correct it, or give the spelling, as in {date_format:%d.%m.%Y}.")
    )


def _early_unix_times(cells: Texts) -> Times | None:
    """Near 1970 the length of one Unix time does not show its unit, but the whole column does."""
    if not matches(cells, _EARLY_UNIX_TIME).all() or matches(cells, UNIX_TIME).all():
        return None
    ticks = np.array(cells.to_pylist(), dtype=float)
    if np.abs(ticks).max() < 1e6 or (ticks % 60).any():
        return None
    while np.abs(ticks).max() > 7e9 or not (ticks % (1000 * 86_400)).any():
        ticks /= 1000
    return np.round(1e6 * ticks).astype("datetime64[us]")


def _formatted(text: str, date_format: str) -> datetime | None:
    try:
        return datetime.strptime(text, date_format)
    except (ValueError, re.error):
        return None


def _from_moment(moment: datetime, note: str | None = None) -> _DateParts:
    clock = moment - moment.replace(hour=0, minute=0, second=0, microsecond=0)
    return _DateParts(
        (moment.year, moment.month, moment.day), "ymd", clock, moment.utcoffset(), note
    )


def _parse_date(text: str, date_format: str | None) -> _DateParts:
    if date_format:
        return _from_moment(datetime.strptime(text, date_format))
    if re.fullmatch(r"\d{5}(\.\d+(e0)?)?", text):
        moment = _SERIAL_ORIGIN + timedelta(seconds=round(float(text) * 86_400))
        return _from_moment(moment, _SERIAL)
    if re.fullmatch(rf"{_YEAR}{_MONTH}[0-3]\d[0-2]\d[0-5]\d", text):
        return _from_moment(datetime.strptime(text, "%Y%m%d%H%M"))
    if re.fullmatch(_YEAR_DOT_MONTH, text):
        month = int(text.removesuffix("e0")[5:].ljust(2, "0"))
        return _period_end(text[:4], month, "month")
    if re.fullmatch(UNIX_TIME, text):
        digits = text.partition(".")[0]
        elapsed = timedelta(microseconds=int(digits) * 10**6 // 1000 ** ((len(digits) - 9) // 3))
        return _from_moment(_UNIX_ORIGIN + elapsed, _UNIX)

    text = re.sub(r"^(\d{8}[ Tt]\d\d)(\d\d)(\d\d)$", r"\1:\2:\3", text)
    letters = unicodedata.normalize("NFKD", text.lower())
    text = re.sub("^" + _WEEKDAY, "", letters.encode("ascii", "replace").decode())
    clock, offset = timedelta(), None
    if time_of_day := _TIME_OF_DAY.search(text):
        text = text[: time_of_day.start()]
        clock, offset = _clock(time_of_day)
    # Non-ASCII characters became "?". Drop those in words; between numbers they are separators.
    text = re.sub(r"(?<=[a-z])\?|(?<=\d)(st|nd|rd|th|er)\b|\bde\b|(?<=^\d{6})\.0$", "", text)
    return _calendar_parts(re.findall(r"\d+|[a-z]+", text))._replace(clock=clock, offset=offset)


def _clock(found: re.Match[str]) -> tuple[timedelta, timedelta | None]:
    hour, minute = int(found["hour"]), int(found["minute"])
    second = float((found["second"] or "0").replace(",", "."))
    if hour > (12 if found["half"] else 23) or minute > 59 or second >= 61:
        raise ValueError
    if found["half"]:
        hour = hour % 12 + 12 * (found["half"] == "pm")
    offset = timedelta() if found["utc"] else None
    if found["offset"]:
        sign, digits = found["offset"][0], found["offset"][1:].replace(":", "")
        offset = int(sign + "1") * timedelta(hours=int(digits[:2]), minutes=int(digits[2:] or 0))
    return timedelta(hours=hour, minutes=minute, seconds=second), offset


def _calendar_parts(words: list[str]) -> _DateParts:
    match words:
        case [digits, *zero] if len(digits) == 8 and zero in ([], ["0"]):
            return _DateParts((int(digits[:4]), int(digits[4:6]), int(digits[6:])))
        case [digits] if len(digits) == 6:
            return _period_end(digits[:4], int(digits[4:]), "month")
        case [year]:
            return _period_end(year, 12, "year")
        case [year, "q", quarter]:
            return _period_end(year, 3 * int(quarter), "quarter")
        case [year, "m", month]:
            return _period_end(year, int(month), "month")
        case [name, year] if name.isalpha() and len(year) == 2:
            full_year = str(_full_year(int(year), date.today().year))
            return _period_end(full_year, _number(name), "month")._replace(note=_SHORT_MONTH)
        case [first, second]:
            year, month = (first, second) if re.fullmatch(_YEAR, first) else (second, first)
            return _period_end(year, _number(month), "month")
        case [first, second, third]:
            numbers = (_number(first), _number(second), int(third))
            if first.isalpha():
                return _DateParts(numbers, "mdy")
            if len(first) == 4:
                return _DateParts(numbers, "ymd")
            return _DateParts(numbers, "dmy" if second.isalpha() else None)
    raise ValueError


def _number(word: str) -> int:
    return int(word) if word.isdigit() else _MONTHS[word]


def _period_end(year: str, month: int, period: str) -> _DateParts:
    if not re.fullmatch(_YEAR, year):
        raise ValueError
    last_day = calendar.monthrange(int(year), month)[1]
    return _DateParts((int(year), month, last_day), note=f"Each {period} is dated by its last day.")


def _full_year(year: int, this_year: int) -> int:
    # Market data do not lie in the future.
    return year if year >= 100 else year + (2000 if 2000 + year <= this_year + 1 else 1900)


def _day(part: _DateParts, order: str, this_year: int) -> date | None:
    named = dict(zip(part.order or order, part.numbers, strict=True))
    year = _full_year(named["y"], this_year)
    try:
        return date(year, named["m"], named["d"]) if 1600 <= year < 2200 else None
    except ValueError:
        return None


def _choose_order(
    parts: list[_DateParts], describe: Callable[[int], str], day_first: bool | None, log: ReadLog
) -> Times:
    """The days under the only order of day, month and year that fits every cell."""
    undecided = [position for position, part in enumerate(parts) if part.order is None]
    orders = ["dmy", "mdy", "ymd"] if day_first is None else ["dmy" if day_first else "mdy"]
    this_year = date.today().year
    readings = {
        order: [_day(part, order, this_year) for part in parts]
        for order in (orders if undecided else orders[:1])
    }
    valid = {
        order: np.array(days, dtype="datetime64[us]")
        for order, days in readings.items()
        if None not in days
    }
    if not valid:
        raise _no_order_fits(parts, readings, describe)
    if len(valid) > 1:
        valid = _keep_evenly_spaced(valid)
    if "ymd" in valid and len(valid) > 1:
        valid = _decide_year_first(valid, describe(undecided[0]))
    (order, days), *others = valid.items()
    if any((days != other).any() for _, other in others):
        raise DataError(
            f"Dates such as {describe(undecided[0])} could be day first or month first. Pass "
            + join(" or ", _EITHER_ORDER)
            + "."
        )
    if undecided:
        log.notes.append(f"Dates are {_ORDER_NAMES[order]}.")
        log.inferred["day_first"] = {"dmy": True, "mdy": False}.get(order)
    return days


def _decide_year_first(valid: dict[str, Times], example: str) -> dict[str, Times]:
    """Decide whether a two-digit year comes first: the wrong order jumps by years per row."""
    total_steps = {order: np.abs(np.diff(days)).sum() for order, days in valid.items()}
    year_first = total_steps.pop("ymd")
    if year_first * _CLEARLY_SHORTER < min(total_steps.values()):
        return {"ymd": valid["ymd"]}
    if year_first > min(total_steps.values()) * _CLEARLY_SHORTER:
        return {order: valid[order] for order in total_steps}
    raise DataError(
        f"Dates such as {example} do not show which number is the year. Pass "
        + join(", ", _EITHER_ORDER)
        + template(" or a format, as in {date_format:%y-%m-%d}.")
    )


def _keep_evenly_spaced(valid: dict[str, Times]) -> dict[str, Times]:
    """Keep the orders that space the dates evenly. Months misread as days form clusters."""
    steps = {order: np.diff(np.unique(days)).astype(float) for order, days in valid.items()}
    if any(len(found) < 2 for found in steps.values()):
        return valid
    uneven = {order: found.max() / np.median(found) for order, found in steps.items()}
    evenest = min(uneven.values())
    if evenest > _EVEN:
        return valid
    return {order: valid[order] for order in valid if uneven[order] < _CLEARLY_EVENER * evenest}


def _no_order_fits(
    parts: list[_DateParts], readings: dict[str, list[date | None]], describe: Callable[[int], str]
) -> DataError:
    order = min(readings, key=lambda name: readings[name].count(None))
    position = readings[order].index(None)
    fits_another = any(_day(parts[position], other, 2000) for other in ("dmy", "mdy"))
    if not fits_another:
        return not_a_date(describe(position))
    return DataError(
        f"The date {describe(position)} cannot be read {_ORDER_NAMES[order]}. "
        + template(
            "Write all dates alike or, if they are, pass {day_first}.", day_first=order != "dmy"
        )
    )

"""The reader's options, and its log of notes, warnings and inferred options."""

import codecs
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import Any

from mgarch_sim.common.errors import DataError, check_choice, check_count, format_names, invalid
from mgarch_sim.common.messages import option

INPUTS = ("prices", "returns", "simple-returns", "levels")
UNITS = ("decimal", "percent")
CALENDARS = ("all", "shared")
FREQUENCIES = ("weekly", "monthly")
MISSING_CODES = ("-99.99", "-999")
NO_DATES = "none"

_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "comma": ",", "semicolon": ";", "space": " "}


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """The options of `read_returns`. None leaves a choice to the reader.

    `start` and `end` are stored as text, and lists as tuples.
    """

    input: str | None = None
    units: str | None = None
    assets: Sequence[str] | None = None
    price_field: str | None = None
    date_column: str | None = None
    asset_column: str | None = None
    day_first: bool | None = None
    date_format: str | None = None
    decimal: str | None = None
    separator: str | None = None
    encoding: str | None = None
    sheet: str | int | Sequence[str | int] | None = None
    header_row: int | None = None
    missing_codes: Sequence[str] | None = None
    keep_empty: bool = False
    calendar: str | None = None
    frequency: str | None = None
    start: str | date | int | None = None
    end: str | date | int | None = None

    def __post_init__(self) -> None:
        choices = {"input": INPUTS, "units": UNITS, "decimal": ".,", "day_first": (True, False)}
        choices |= {"calendar": CALENDARS, "frequency": FREQUENCIES}
        for name, allowed in choices.items():
            if getattr(self, name) is not None:
                check_choice(name, getattr(self, name), tuple(allowed))
        if self.header_row is not None:
            check_count("header_row", self.header_row, minimum=0)
        for name in ("assets", "missing_codes"):
            if (given := getattr(self, name)) is not None:
                items = [given] if isinstance(given, str | int | float) else given
                object.__setattr__(self, name, tuple(str(item).strip() for item in items))
        if not isinstance(self.sheet, str | int | None):
            object.__setattr__(self, "sheet", tuple(self.sheet))
            if not self.sheet:
                raise invalid("sheet", "name at least one sheet", self.sheet)
        for name in ("start", "end"):
            if (given := getattr(self, name)) is not None:
                # Drop any UTC offset, since the returns' dates have no time zone.
                text = re.sub(r"(?<=:\d\d)[-+]\d\d:\d\d$", "", str(given).strip())
                if not isinstance(given, str):
                    text = re.sub(r"[ T]00:00:00(\.0+)?$", "", text)
                if not re.fullmatch(r"\d+|\d{4}-\d\d?(-\d\d?([ T][\d:.]+)?)?", text):
                    raise invalid(name, "be written year first, as in 2020-01-31", given)
                object.__setattr__(self, name, text)
        if self.assets is not None and not 0 < len(self.assets) == len(set(self.assets)):
            raise invalid("assets", "name at least one asset, each once", self.assets)
        if self.separator is not None:
            separator = _SEPARATOR_NAMES.get(self.separator, self.separator)
            if len(separator) != 1 or separator in '"\r\n':
                raise invalid("separator", 'be one character or "tab"', separator)
            object.__setattr__(self, "separator", separator)
        if self.encoding is not None:
            try:
                "a".encode(codecs.lookup(self.encoding).name)
            except LookupError:
                raise invalid(
                    "encoding", 'name a text encoding, such as "cp1252"', self.encoding
                ) from None


@dataclass
class ReadLog:
    """How the files were read (`notes`), what may be wrong, and the options that were inferred."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    inferred: dict[str, Any] = field(default_factory=dict)
    advice: str = ""
    """Added to any error about the data: how to choose another part of the file."""


def no_such_column(name: str, wanted: str, headings: Iterable[str]) -> DataError:
    """The error for an option that names a column which the table lacks."""
    among = format_names(dict.fromkeys(headings), 12)
    return DataError(
        f"There is no column {wanted!r} among {among}. Check " + option(name, wanted) + "."
    )

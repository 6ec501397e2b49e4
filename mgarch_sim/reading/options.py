"""The reader's options, and the record of what it understood."""

import codecs
import json
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import Any

from mgarch_sim.common.errors import check_choice, check_count

INPUTS = ("prices", "returns", "simple-returns", "levels")
UNITS = ("decimal", "percent")
CALENDARS = ("all", "shared")
MISSING_CODES = ("-99.99", "-999")
NO_DATES = "none"

_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "comma": ",", "semicolon": ";", "space": " "}


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """Overrides for the reader's guesses. None leaves a choice to the reader.

    Parameters
    ----------
    input : {"prices", "returns", "simple-returns", "levels"}, optional
        What the cells hold. Prices become differences of logs, returns are taken as log returns,
        simple returns r become log(1 + r), and levels such as yields become plain differences.
    units : {"decimal", "percent"}, optional
        The units of returns or levels.
    assets : sequence of str, optional
        The assets to keep, in this order.
    price_field : str, optional
        The column or field that holds each asset's value, such as "Close".
    date_column : str, optional
        The heading of the dates, or "none" to number the rows.
    asset_column : str, optional
        The heading of the tickers in a long table.
    day_first : bool, optional
        Whether 01/02/2024 is 1 February.
    date_format : str, optional
        A `strptime` format, such as "%y%m%d".
    decimal : {".", ","}, optional
        The decimal mark.
    separator : str, optional
        One character, or "tab", "comma", "semicolon" or "space".
    encoding : str, optional
        The text encoding, such as "cp1250".
    sheet : str, int or a sequence of them, optional
        Worksheets, or variables of a MATLAB or R file, by name or by position counted from 1.
        Several are joined as files are.
    header_row : int, optional
        The line that holds the column names, counted from 1; 0 if there is none.
    missing_codes : sequence of str, optional
        What marks a missing value, besides an empty cell and words such as NA. Replaces the
        default, -99.99 and -999.
    keep_empty : bool
        Keep an asset that has no return, as the few rows of a daily update must.
    calendar : {"all", "shared"}, optional
        Keep the dates that any asset has, which is the default, or only those that all have.
        Differences are taken afterwards, so "shared" gives a full panel.
    start, end : str or date, optional
        The first and last dates of the returns, written year first. "2020" or "2020-03" stands
        for the whole period. Row numbers, if there are no dates. Stored as text.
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
    start: str | date | int | None = None
    end: str | date | int | None = None

    def __post_init__(self) -> None:
        choices = {"input": INPUTS, "units": UNITS, "decimal": ".,", "day_first": (True, False)}
        choices["calendar"] = CALENDARS
        for option, allowed in choices.items():
            if getattr(self, option) is not None:
                check_choice(option, getattr(self, option), tuple(allowed))
        if self.header_row is not None:
            check_count("header_row", self.header_row, minimum=0)
        for option in ("assets", "missing_codes"):
            if (given := getattr(self, option)) is not None:
                items = [given] if isinstance(given, str | int | float) else given
                object.__setattr__(self, option, tuple(str(item).strip() for item in items))
        if not isinstance(self.sheet, str | int | None):
            object.__setattr__(self, "sheet", tuple(self.sheet))
            if not self.sheet:
                raise ValueError("sheet must name at least one sheet.")
        for option in ("start", "end"):
            if (given := getattr(self, option)) is not None:
                # The reader gives dates without a zone, and a day stands for all its hours.
                text = re.sub(r"(?<=:\d\d)[-+]\d\d:\d\d$", "", str(given).strip())
                if not isinstance(given, str):
                    text = re.sub(r"[ T]00:00:00(\.0+)?$", "", text)
                if not re.fullmatch(r"\d+|\d{4}-\d\d?(-\d\d?([ T][\d:.]+)?)?", text):
                    raise ValueError(
                        f"{option} must be written year first, as in 2020-01-31; got {given!r}."
                    )
                object.__setattr__(self, option, text)
        if self.assets is not None and not 0 < len(self.assets) == len(set(self.assets)):
            raise ValueError(f"assets must name at least one asset, each once; got {self.assets}.")
        if self.separator is not None:
            separator = _SEPARATOR_NAMES.get(self.separator, self.separator)
            if len(separator) != 1 or separator in '"\r\n':
                raise ValueError(f'separator must be one character or "tab"; got {separator!r}.')
            object.__setattr__(self, "separator", separator)
        if self.encoding is not None:
            try:
                "a".encode(codecs.lookup(self.encoding).name)
            except LookupError:
                raise ValueError(
                    f'encoding must name a text encoding, such as "cp1252"; got {self.encoding!r}.'
                ) from None


@dataclass
class Remarks:
    """What the reader understood (`notes`), doubts (`warnings`) and guessed (`settled`)."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    settled: dict[str, Any] = field(default_factory=dict)
    advice: str = ""
    """Added to any error about the data: how to choose another part of the file."""


def spell(option: str, value: object = ...) -> str:
    """Spell an option as Python takes it: `input="returns"`, or `assets=...` without a value."""
    literal = json.dumps(value, ensure_ascii=False) if isinstance(value, str) else value
    return f"{option}={'...' if value is ... else literal}"

"""The reader's options, and the record of what it understood."""

import codecs
from collections.abc import Sequence
from dataclasses import dataclass, field

from mgarch_sim.common.errors import check_choice, check_count

INPUTS = ("prices", "returns", "simple-returns", "levels")
UNITS = ("decimal", "percent")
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
    sheet : str or int, optional
        A worksheet's name, or its position counted from 1.
    header_row : int, optional
        The line that holds the column names, counted from 1; 0 if there is none.
    missing_codes : sequence of str, optional
        What marks a missing value, besides an empty cell and words such as NA. Replaces the
        default, -99.99 and -999.
    keep_empty : bool
        Keep an asset that has no return, as the few rows of a daily update must.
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
    sheet: str | int | None = None
    header_row: int | None = None
    missing_codes: Sequence[str] | None = None
    keep_empty: bool = False

    def __post_init__(self) -> None:
        choices = {"input": INPUTS, "units": UNITS, "decimal": ".,", "day_first": (True, False)}
        for option, allowed in choices.items():
            if getattr(self, option) is not None:
                check_choice(option, getattr(self, option), tuple(allowed))
        if self.header_row is not None:
            check_count("header_row", self.header_row, minimum=0)
        for option in ("assets", "missing_codes"):
            if (given := getattr(self, option)) is not None:
                items = [given] if isinstance(given, str | int | float) else given
                object.__setattr__(self, option, tuple(str(item).strip() for item in items))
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
    """What the reader understood (`notes`) and what it doubts (`warnings`)."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def spell(option: str, value: object = ...) -> str:
    """Spell an option for both Python and the shell: `input="returns" (--input returns)`."""
    flag = option.replace("_", "-")
    if isinstance(value, bool):
        return f"{option}={value} (--{'' if value else 'no-'}{flag})"
    if value is ...:
        return f"{option}=... (--{flag} ...)"
    if not isinstance(value, str):
        return f"{option}={value} (--{flag} {value})"
    word = value if value.replace("-", "").isalnum() else f'"{value}"'
    return f'{option}="{value}" (--{flag} {word})'

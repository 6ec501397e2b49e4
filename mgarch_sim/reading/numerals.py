"""Numbers as people write them: decimal commas, grouping, currency and percent signs."""

import math
from collections.abc import Callable, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mgarch_sim.common.errors import DataError, format_count, format_names
from mgarch_sim.common.messages import template
from mgarch_sim.reading.grid import (
    Floats,
    Mask,
    Texts,
    as_mask,
    as_texts,
    is_filled,
    matches,
    quote,
)
from mgarch_sim.reading.options import MISSING_CODES, ReadLog, ReadOptions
from mgarch_sim.reading.vocabulary import CURRENCY_CODES

_MISSING_WORDS = (
    *("", ".", "..", "...", "-", "--", "---", "\u2013", "\u2014", "na", "n/a", "n.a.", "n.a"),
    *("#n/a", "#n/a n/a", "#na", "#nv", "<na>", "nan", "-nan", "null", "none", "nd", "n/d"),
)
_CURRENCY = rf"(?:[A-Z]{{0,2}}\p{{Sc}}|{CURRENCY_CODES}|zł|kč|kr\.?|fr\.)"
_DIGITS = r"0-9\x{ff10}-\x{ff19}"
_SPACE = r"[\s\p{Zs}]"
_OTHER_GROUPING = r"[\p{Zs}'\x{2019}]"
_SYMBOL_RULES = (
    (r"^[\x{2212}\x{2013}]", "-"),
    (rf"^\((.*\d.*)\)({_SPACE}*%)?$", r"-\1\2"),
    (rf"(?i)^([-+]?){_CURRENCY}{_SPACE}*(.)", r"\1\2"),
    (rf"(?i)(\d){_SPACE}*{_CURRENCY}$", r"\1"),
    (rf"(\d){_SPACE}*%$", r"\1"),
    (r"^(-?)%(-?\d)", r"\1\2"),
    (r"^\+([\d.,])", r"\1"),
    (r"^([\d.,]*\d)-$", r"-\1"),
)
# Deliberately permissive: it only locates numeric cells, and is not used to parse them.
_NUMBER = (
    rf"[-+(\x{{2212}}\x{{2013}}]?(?:%|{_CURRENCY})?{_SPACE}*[-+]?[.,]?[{_DIGITS}]"
    rf"(?:[{_DIGITS}.,]|{_OTHER_GROUPING})*(?:e[-+]?\d+)?{_SPACE}*(?:[%kmb]|{_CURRENCY})?\)?[-%]?"
)
# Statistics packages give the reason for a missing value as a letter.
_LETTER_CODE = r"(?-i:[A-Z])|\.[a-z]"
_MARK_NAMES = {".": "point", ",": "comma"}


def _number_pattern(decimal: str) -> str:
    group = rf"(?:[{',' if decimal == '.' else '.'}]|{_OTHER_GROUPING})"
    # The last form is the Indian 12,34,567.
    lakhs = r"|[1-9]\d?(?:,\d\d)+,\d{3}" if decimal == "." else ""
    grouped = rf"(?:[1-9]\d{{0,2}}(?:{group}\d{{3}})+{lakhs})(?:[{decimal}]\d*)?"
    return rf"-?(?:{grouped}|(?:\d+(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:e[-+]?\d+)?)"


def looks_numeric(cells: Texts) -> Mask:
    """Which cells look like a number in any format."""
    return matches(cells, _NUMBER)


def is_missing(cells: Texts, codes: Sequence[str] = ()) -> Mask:
    """Which cells are empty, or hold a word for a missing value or one of `codes`."""
    words = as_texts([*_MISSING_WORDS, *(code.lower() for code in codes)])
    return as_mask(pc.is_in(pc.utf8_lower(cells), value_set=words))


def numbers_or_nan(cells: Texts, decimal: str | None) -> Floats:
    """Cells as numbers, with NaN for anything else. Never raises: it only serves to classify."""
    values = None if decimal == "," else _plain_values(cells, [])
    if values is None:
        stripped = _strip_symbols(cells)
        decimal = decimal or _infer_decimal_mark(stripped) or "."
        invalid = ~matches(stripped, _number_pattern(decimal))
        values = _formatted_values(_mask_cells(stripped, invalid), decimal)
    return np.where(np.isfinite(values), values, np.nan)


def parse_numbers(
    columns: Sequence[Texts],
    *,
    neighbours: Sequence[Texts],
    prefers_point: bool,
    locate: Callable[[int], str],
    options: ReadOptions,
    log: ReadLog,
) -> tuple[Floats, Mask]:
    """Parse the concatenated columns with one decimal mark. Raise at a cell that is no number.

    Returns the values, with NaN where missing, and which cells had a percent sign. `neighbours` are
    the table's other columns, used if the decimal mark is ambiguous. `locate` names the asset and
    date of a cell for messages.
    """
    codes = MISSING_CODES if options.missing_codes is None else options.missing_codes
    numeric_codes = [float(code) for code in codes if math.isfinite(_as_float(code))]
    words = [code for code in codes if not math.isfinite(_as_float(code))]
    cells = pa.chunked_array(columns)
    has_percent_sign = np.zeros(len(cells), dtype=bool)

    values, decimal = None, "."
    if options.decimal == "." or (options.decimal is None and prefers_point):
        values = _plain_values(cells, words)
    if values is None:
        missing = is_missing(cells, words)
        if options.missing_codes is None:
            missing = missing | _letter_codes(cells, locate, log)
        present = _mask_cells(cells, missing)
        has_percent_sign = as_mask(pc.match_substring(cells, "%"))
        stripped = _strip_symbols(present)
        decimal = options.decimal or _decimal_mark(stripped, neighbours, prefers_point, locate)
        wrong = ~matches(stripped.fill_null("0"), _number_pattern(decimal))
        if wrong.any():
            position = int(wrong.argmax())
            raise _not_a_number(cells[position].as_py(), locate(position), decimal)
        values = _formatted_values(stripped, decimal)
        if decimal == ",":
            log.notes.append("Numbers have a decimal comma.")
    log.inferred["decimal"] = decimal
    if np.isinf(values).any():
        position = int(np.isinf(values).argmax())
        raise _not_a_number(cells[position].as_py(), locate(position), ".")

    # A code that was stored as a 32-bit float, such as -99.98999786, is still that code.
    with np.errstate(over="ignore"):
        coded = np.isin(values.astype(np.float32), np.array(numeric_codes, dtype=np.float32))
    if coded.any():
        found = " or ".join(f"{code:g}" for code in np.unique(values[coded]))
        log.notes.append(
            f"Took {format_count(coded.sum(), 'cell')} holding {found} as missing; "
            + template("{missing_codes} sets such codes.")
        )
        values = np.where(coded, np.nan, values)
    return values, has_percent_sign


def _letter_codes(cells: Texts, locate: Callable[[int], str], log: ReadLog) -> Mask:
    coded = matches(cells, _LETTER_CODE)
    if coded.any():
        letters = pc.unique(cells.filter(coded)).to_pylist()
        log.warnings.append(
            f"Took {format_count(coded.sum(), 'cell')} holding only a letter "
            f"({format_names(letters)}) as missing, first for {locate(int(coded.argmax()))}. "
            + template("{missing_codes} sets such codes.")
        )
    return coded


def _mask_cells(cells: Texts, absent: Mask) -> Texts:
    # Avoids `if_else`, which corrupts sliced arrays in some versions of pyarrow.
    return cells.take(pa.array(np.arange(len(cells)), mask=absent)) if absent.any() else cells


def _formatted_values(cells: Texts, decimal: str) -> Floats:
    digits = pc.replace_substring_regex(cells, rf"[^-+\deE{decimal}]", "")
    return _to_floats(pc.replace_substring(digits, ",", "."))


def _as_float(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan


def _to_floats(cells: Texts) -> Floats:
    return cells.cast(pa.float64()).to_numpy(zero_copy_only=False)


def _plain_values(cells: Texts, words: Sequence[str]) -> Floats | None:
    """The fast path: None unless every cell is missing or a plain floating-point literal."""
    parts: list[Floats] = []
    # Searching for words such as "NA" is slow, so start only after a column fails to parse.
    has_words = bool(words)
    for column in getattr(cells, "chunks", [cells]):
        while True:
            try:
                absent = is_missing(column, words) if has_words else ~is_filled(column)
                parts.append(_to_floats(_mask_cells(column, absent)))
                break
            except pa.ArrowInvalid:
                if has_words:
                    return None
                has_words = True
    return np.concatenate(parts)


def _strip_symbols(cells: Texts) -> Texts:
    """Remove currency and percent signs, and normalize the minus sign."""
    if matches(cells.fill_null(""), r"-?[\d.,]*(?:e[-+]?\d+)?").all():
        return cells
    cells = pc.utf8_normalize(cells, "NFKC")
    for pattern, replacement in _SYMBOL_RULES:
        cells = pc.replace_substring_regex(cells, pattern, replacement)
    return cells


def _decimal_mark(
    cells: Texts, neighbours: Sequence[Texts], prefers_point: bool, locate: Callable[[int], str]
) -> str:
    cells = cells.fill_null("")
    if mark := _infer_decimal_mark(cells):
        return mark
    ambiguous = matches(cells, r"-?[1-9]\d{0,2}[.,]\d{3}")
    if not ambiguous.any():
        return "."
    if neighbours and (mark := _infer_decimal_mark(_strip_symbols(pa.concat_arrays(neighbours)))):
        return mark
    if prefers_point and not matches(cells, ".*,.*").any():
        return "."
    position = int(ambiguous.argmax())
    raise DataError(
        f"{locate(position)} is {quote(cells[position].as_py())}, and no cell shows whether that "
        "mark is decimal or separates thousands. " + template("Pass {decimal:.} or {decimal:,}.")
    )


def _infer_decimal_mark(cells: Texts) -> str | None:
    """The decimal mark that parses more cells, or None if both parse the same cells."""
    point, comma = matches(cells, _number_pattern(".")), matches(cells, _number_pattern(","))
    if (point == comma).all():
        return None
    return "." if point.sum() >= comma.sum() else ","


def _not_a_number(cell: str, place: str, decimal: str) -> DataError:
    if cell.lstrip("+-") == "∞" or math.isinf(_as_float(cell)):
        return DataError(f"{place} is infinite. Correct the value or leave the cell empty.")
    other = "," if decimal == "." else "."
    if matches(_strip_symbols(as_texts([cell])), _number_pattern(other))[0]:
        return DataError(
            f"{place} is {quote(cell)}, which is not a number with a decimal "
            f"{_MARK_NAMES[decimal]}. "
            + template("Write all numbers alike, or pass {decimal}.", decimal=other)
        )
    return DataError(
        f"{place} holds the text {quote(cell)}. Replace it with a number or, if it marks a "
        + template(
            "missing value, pass {missing_codes}.", missing_codes=cell if len(cell) <= 20 else ...
        )
    )

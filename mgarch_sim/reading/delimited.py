"""Delimited text: its encoding, its separator and its cells."""

import codecs
import csv
import re
import unicodedata
from collections.abc import Iterator
from itertools import islice

import numpy as np
import pyarrow.compute as pc

from mgarch_sim.common.errors import DataError
from mgarch_sim.reading import limits
from mgarch_sim.reading.grid import Grid, as_rows, as_texts, grid_from_rows
from mgarch_sim.reading.options import ReadOptions, Remarks, spell

# UTF-32 comes first because its little-endian mark starts with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_DECLARED_SEPARATOR = re.compile(r'"?sep=(.)"?\s*', re.IGNORECASE)
_SAMPLE_LINES = 200
_SAMPLE_CHARACTERS = 2000


def read_delimited(content: bytes, options: ReadOptions, remarks: Remarks) -> Grid:
    """Split a text file into cells."""
    text, encoding = _decode(content, options.encoding, remarks)
    if re.match(r"\s*(<[!?]|<html|<table|\{\s*\"|\[\s*[\[{])", text, re.IGNORECASE):
        raise DataError("This is a web page, XML or JSON, not a table. Export the data as CSV.")
    limits.check_shape(text.count("\n"), 1)
    lines = text.replace("\r\n", "\n").replace("\r", "\n").split("\n")
    separator = options.separator
    if declared := _DECLARED_SEPARATOR.fullmatch(lines[0]):
        separator, lines[0] = separator or declared[1], ""
    separator = separator or _guess_separator(lines)
    remarks.notes.append(
        f"{encoding} text separated by {_SEPARATORS.get(separator, repr(separator))}."
    )
    if '"' not in text and separator != " ":
        limits.check_shape(len(lines), 1 + max(line.count(separator) for line in lines))
        rows = pc.split_pattern(as_texts(lines), separator)
        return grid_from_rows(rows, np.arange(len(lines)) + 1, prefers_point=separator == ",")
    numbers: list[int] = []
    rows = as_rows(_quoted_rows(lines, separator, numbers))
    return grid_from_rows(rows, numbers, prefers_point=separator == ",")


def _decode(content: bytes, encoding: str | None, remarks: Remarks) -> tuple[str, str]:
    known = encoding or _marked_encoding(content)
    try:
        text, encoding = content.decode(known or "utf-8"), known or "utf-8"
    except UnicodeError:
        if known:
            raise DataError(
                f"The file is not valid {known} text. Name its encoding, as in "
                f"{spell('encoding', 'cp1252')}."
            ) from None
        text, encoding = content.decode("cp1252", errors="replace"), "cp1252"
        remarks.warnings.append(
            "The file is not UTF-8, and was read as Western European Windows text. If names look "
            f"wrong, give the code page, as in {spell('encoding', 'cp1250')}."
        )
    if "\0" in text:
        raise DataError("This is not a text, xlsx or Parquet file. Export the data as CSV.")
    if not text.isascii():
        text = unicodedata.normalize("NFC", text).replace("\ufeff", "").replace("\xa0", " ")
    return text.rstrip("\x1a"), encoding.upper()


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    # Digits and separators in UTF-16 leave every other byte zero.
    even, odd = content[0:2000:2], content[1:2000:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    if even.count(0) > len(even) / 2 > odd.count(0):
        return "utf-16-be"
    return None


def _guess_separator(lines: list[str]) -> str:
    """The first separator that splits most lines of figures. Commas also occur inside numbers."""
    figures = (line for line in lines if re.search(r"\d", line))
    sample = [
        re.sub(r'"[^"]*("|$)', "x", line[:_SAMPLE_CHARACTERS]).strip(" ")
        for line in islice(figures, _SAMPLE_LINES)
    ]
    # A tab beside another separator is padding.
    sample = [re.sub(r"(?<=[,;])\t(?=\S)", "", line) for line in sample]
    counts = {mark: sum(mark in line for line in sample) for mark in _SEPARATORS}
    for mark, count in counts.items():
        if count > len(sample) / 2:
            return mark
    return max(",;\t|", key=counts.__getitem__)


def _quoted_rows(lines: list[str], separator: str, numbers: list[int]) -> Iterator[list[str]]:
    """Yield the records, adding the line on which each starts to `numbers`."""
    ended = (line.strip(" ") + "\n" for line in lines)
    reader = csv.reader(ended, delimiter=separator, skipinitialspace=True)
    start = 1
    try:
        for row in reader:
            # A heading may wrap, but a cell that holds rows of figures has swallowed them.
            if reader.line_num > start and any(_holds_rows(cell, separator) for cell in row):
                raise csv.Error
            limits.check_shape(start, len(row))
            numbers.append(start)
            start = reader.line_num + 1
            yield row
    except csv.Error:
        raise DataError(
            f"A quotation mark on line {start} is not closed on that line. Close or remove it."
        ) from None


def _holds_rows(cell: str, separator: str) -> bool:
    later_lines = cell.split("\n")[1:]
    return any(separator in line and re.search(r"\d\d", line) for line in later_lines)

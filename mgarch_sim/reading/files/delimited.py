"""Delimited text: its separator and its cells."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import islice, product
from typing import Any

import numpy as np
import pyarrow as pa

from mgarch_sim.common.errors import DataError
from mgarch_sim.reading import limits
from mgarch_sim.reading.files.encodings import to_utf8
from mgarch_sim.reading.grid import Grid, as_rows, grid_from_rows
from mgarch_sim.reading.options import ReadLog, ReadOptions

_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_DECLARED_SEPARATOR = re.compile(rb'"?sep=([^\n])"?[ \t,;]*(?=\n)', re.IGNORECASE)
_SAMPLE_LINES = 200
_SAMPLE_CHARACTERS = 2000
_NEWLINE, _QUOTE, _SPACE = b'\n" '


def read_delimited(content: bytes, options: ReadOptions, log: ReadLog) -> list[Grid]:
    """Split a text file into cells."""
    content, encoding = to_utf8(content, options.encoding, log)
    if re.match(rb"\s*(<[!?]|<html|<table|\{\s*\"|\[\s*[\[{])", content, re.IGNORECASE):
        raise DataError("This is a web page, XML or JSON, not a table. Export the data as CSV.")
    separator = options.separator
    if declared := _DECLARED_SEPARATOR.match(content):
        separator, content = separator or declared[1].decode(), content[declared.end() :]
    separator = separator or _guess_separator(content)
    log.notes.append(f"{encoding} text separated by {_SEPARATORS.get(separator, repr(separator))}.")
    rows = _plain_rows(content, separator)
    if rows is not None:
        return [grid_from_rows(rows, np.arange(len(rows)) + 1, prefers_point=separator == ",")]
    numbers: list[int] = []
    rows = as_rows(_quoted_rows(content, separator, numbers))
    return [grid_from_rows(rows, numbers, prefers_point=separator == ",")]


def _plain_rows(content: bytes, separator: str) -> Any:
    """The fast path: None unless quotes only enclose whole cells, each on one line.

    Separators and quotes become spaces, which the grid trims, so no cell is copied.
    """
    if separator == " " or not separator.isascii():
        return None
    text = np.append(np.frombuffer(content, dtype=np.uint8), np.uint8(_NEWLINE))
    is_end = text == _NEWLINE
    limits.check_shape(int(np.count_nonzero(is_end)), 1)
    is_end |= text == ord(separator)
    if np.count_nonzero(is_end) > limits.MAX_CELLS:
        return None
    ends = np.flatnonzero(is_end)
    if _QUOTE in content:
        quotes = np.flatnonzero(text == _QUOTE)
        is_quoted = np.searchsorted(quotes, ends) % 2 == 1
        encloses = is_end[quotes[::2] - 1].all() and is_end[quotes[1::2] + 1].all()
        if not encloses or (text[ends[is_quoted]] == _NEWLINE).any():
            return None
        ends, text[quotes] = ends[~is_quoted], _SPACE
    row_ends = np.flatnonzero(text[ends] == _NEWLINE)
    text[ends] = _SPACE
    offsets = np.zeros(len(ends) + 1, dtype=np.int32)
    np.add(ends, 1, out=offsets[1:], casting="unsafe")
    cells = pa.StringArray.from_buffers(len(ends), pa.py_buffer(offsets), pa.py_buffer(text))
    return pa.ListArray.from_arrays(np.r_[0, row_ends + 1].astype(np.int32), cells)


def _guess_separator(content: bytes) -> str:
    """The first separator found in most numeric lines or, failing that, in most lines.

    Commas come late because they also occur inside numbers, and spaces last.
    """
    numeric = _sample_lines(line for line in io.BytesIO(content) if re.search(rb"\d", line))
    every = _sample_lines(line for line in io.BytesIO(content) if line.strip())
    for marks in ("\t;|,", " "):
        for sample, mark in product((numeric, every), marks):
            if sum(mark in line for line in sample) > len(sample) / 2:
                return mark
    return max(",;\t|", key=lambda mark: sum(mark in line for line in numeric or every))


def _sample_lines(lines: Iterator[bytes]) -> list[str]:
    """The first lines, without quoted text or the tabs that pad another separator."""
    texts = (
        line[:_SAMPLE_CHARACTERS].decode(errors="ignore") for line in islice(lines, _SAMPLE_LINES)
    )
    unquoted = (re.sub(r'"[^"]*("|$)', "x", text).strip(" \n") for text in texts)
    return [re.sub(r"\t(?<=[,;]\t)(?=\S)", "", text) for text in unquoted]


def _quoted_rows(content: bytes, separator: str, numbers: list[int]) -> Iterator[list[str]]:
    """Yield the records, adding the line on which each starts to `numbers`."""
    limits.check_shape(content.count(b"\n"), 1)
    ended = (line.decode().strip(" \n") + "\n" for line in io.BytesIO(content))
    reader = csv.reader(ended, delimiter=separator, skipinitialspace=True)
    start = 1
    try:
        for row in reader:
            # A quoted heading may span lines, but rows of numbers in a cell mean an unclosed quote.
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

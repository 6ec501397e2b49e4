"""Small files that give each asset a group, a weight or its dates in an index.

Any layout is accepted, with or without a header. The reader of returns locates a table by its dates
and numbers, which these files may lack, so here it is located by the assets' names.
"""

import re
from collections import Counter
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mgarch_sim.cli.console import Console
from mgarch_sim.cli.reading import auxiliary_file
from mgarch_sim.common.errors import DataError, format_count, format_date, format_names
from mgarch_sim.common.messages import without_advice
from mgarch_sim.panel.frames import as_frame
from mgarch_sim.reading.dates import is_date, parse_dates
from mgarch_sim.reading.files.formats import read_grids
from mgarch_sim.reading.files.sources import naming_file, open_documents
from mgarch_sim.reading.grid import Mask, Texts, as_texts, matches
from mgarch_sim.reading.numerals import looks_numeric, parse_numbers
from mgarch_sim.reading.options import ReadLog, ReadOptions

Cells = np.ndarray
"""A file's text, rows by columns, or a part of it."""
Parser = Callable[[Cells, Cells], np.ndarray]
"""Gives the values of cells, from their text and their assets' names."""

_GROUP_HEADING = r"group|sector|industry|class|category|region|country"
_WEIGHT_HEADING = r"weight|allocation"
_LAST_HEADING = r"last|end|remov|exit|until|thru|^to$"
_OPEN_ENDED = r"-|n/?a|nan|nat|null|none|present|current|.*9999.*"
_YES = ("1", "1.0", "true", "t", "yes", "y", "x")
_NO = ("0", "0.0", "false", "f", "no", "n", "", "na", "nan")
_ALWAYS = pd.Timestamp("1800-01-01")
_PERCENT_HEADING = r"%|percent|pct"
# Weights whose absolute values sum to more than this are probably percentages.
_LARGEST_LEVERAGE = 20


class _AssetLookup:
    """Finds an asset by its name as a user may write it."""

    def __init__(self, assets: Sequence[Hashable]) -> None:
        self.assets = assets
        self._exact = {str(asset): asset for asset in assets}
        levels = {asset: asset if isinstance(asset, tuple) else (asset,) for asset in assets}
        loose = [(str(part).casefold(), asset) for asset in assets for part in levels[asset]]
        uses = Counter(text for text, _ in loose)
        self._loose = {text: asset for text, asset in loose if uses[text] == 1}

    def find(self, text: str) -> Hashable | None:
        # Exported files prefix some names with an apostrophe to keep them as text.
        return self._exact.get(text, self._loose.get(text.removeprefix("'").casefold()))

    def are_named(self, cells: Cells) -> Mask:
        codes, texts = pd.factorize(cells.ravel())
        is_asset = np.array([self.find(text) is not None for text in texts], dtype=bool)
        return is_asset[codes].reshape(cells.shape)

    def require(self, texts: Cells, *, once: bool = True) -> list[Hashable]:
        if unknown := dict.fromkeys(map(repr, texts[~self.are_named(texts)])):
            raise DataError(
                f"It names {format_names(unknown)}, but the assets are "
                f"{format_names(self.assets, 12)}. Correct those names, or leave them out."
            )
        found = [self.find(text) for text in texts]
        if once and (twice := [asset for asset, uses in Counter(found).items() if uses > 1]):
            raise DataError(f"It names {format_names(twice)} more than once. Name each asset once.")
        return found


def read_groups(
    console: Console, path: Path, assets: Sequence[Hashable], allow_others: bool
) -> dict[Any, str]:
    """Each asset's group. With `allow_others`, the file may list assets that were not selected."""
    names = _AssetLookup(assets)
    with _opened(console, path, names) as cells:
        header, body, key = _split_header(_transpose_if_needed(cells, names), names, numeric=False)
        body = body[names.are_named(body[:, key])] if allow_others else body
        listed = names.require(body[:, key])
        column = _choose(body != "", [key], header, _GROUP_HEADING, "group")
        groups = {asset: name for asset, name in zip(listed, body[:, column], strict=True) if name}
        if len(groups) < 2:
            raise DataError("It must give a group to at least 2 assets, or no pair is left.")
        spellings = Counter(group.casefold() for group in set(groups.values()))
        if alike := sorted({g for g in groups.values() if spellings[g.casefold()] > 1}):
            raise DataError(
                f"The groups {format_names(alike)} differ only in case. Spell them alike."
            )
    sizes = Counter(groups.values())
    console.show(f"{path}: groups {format_names((f'{g} ({n})' for g, n in sizes.items()), 12)}.")
    return groups


def read_weights(
    console: Console, path: Path, assets: Sequence[Hashable]
) -> dict[Any, float] | pd.DataFrame:
    """One set of weights, or a table of dates by assets."""
    names = _AssetLookup(assets)
    with _opened(console, path, names) as cells:
        dated = _date_columns(cells, names)[:1]
        if dated and not _where(is_date, cells[_row_of_names(cells, names)])[dated[0]]:
            weights = _wide(cells, dated[0], names, _parse_weights)
        else:
            weights = _long(cells if dated else _transpose_if_needed(cells, names), dated, names)
    return _report(console, str(path), weights)


def read_members(console: Console, path: Path, assets: Sequence[Hashable]) -> pd.DataFrame:
    """Booleans by date and asset, whose rows hold until the next. An unlisted asset is False."""
    names = _AssetLookup(assets)
    with _opened(console, path, names) as cells:
        dated = _date_columns(cells, names)
        # In a table of dates by assets, a row that names assets stands above the first date.
        top = cells[: _where(is_date, cells).any(axis=1).argmax()]
        if len(dated) == 1 and (names.are_named(top).sum(axis=1) > 1).any():
            members = _wide(cells, dated[0], names, _parse_flags) > 0
        else:
            members = _memberships(cells, names)
    members = members.reindex(columns=pd.Index(assets, tupleize_cols=False), fill_value=False)
    console.show(
        f"{path}: {format_count(members.any().sum(), 'asset')} are members at some time, and "
        f"{members.iloc[-1].sum():,} from the last change on."
    )
    return members


def parse_weights(console: Console, text: str, assets: Sequence[Hashable]) -> Any:
    """Weights written as ``A=0.6,B=40%``."""
    items = [[part.strip() for part in item.rpartition("=")] for item in text.split(",") if item]
    if not all(name and looks_numeric(as_texts([value]))[0] for name, _, value in items):
        raise ValueError(f"--weights must be a file, or like A=0.6,B=0.4; got {text!r}.")
    cells = np.array([[name, value] for name, _, value in items], dtype=object)
    with auxiliary_file(), naming_file("--weights"):
        weights = _long(cells, [], _AssetLookup(assets))
    return _report(console, "--weights", weights)


@contextmanager
def _opened(console: Console, path: Path, names: _AssetLookup) -> Iterator[Cells]:
    """The file's cells, without comment lines."""
    with auxiliary_file():
        log = ReadLog()
        document, *others = open_documents([path], log)
        with naming_file(str(path)):
            grid, *more = read_grids(document.content, ReadOptions(), log)
            if others or more:
                raise DataError("It holds several tables. Name one file.")
            cells = np.array([column.to_pylist() for column in grid.columns], dtype=object).T
            cells = cells[~matches(grid.columns[0], "(?s)# .*")]
            if cells.shape[1] < 2 or not names.are_named(cells).any():
                raise DataError(
                    f"It gives a value to none of the assets {format_names(names.assets, 12)}. "
                    "Write a line for each asset, with its name and its value."
                )
            console.warn(f"{path}: " + without_advice(line) for line in log.warnings)
            yield cells


def _where(test: Callable[[Texts], Mask], cells: Cells) -> Mask:
    """Apply one of the reader's tests of a column to cells of any shape."""
    return test(as_texts(cells.ravel())).reshape(cells.shape)


def _row_of_names(cells: Cells, names: _AssetLookup) -> int:
    return int(names.are_named(cells).sum(axis=1).argmax())


def _transpose_if_needed(cells: Cells, names: _AssetLookup) -> Cells:
    """The cells, transposed if the asset names run along a row instead of down a column."""
    is_asset = names.are_named(cells)
    if len(cells) > 1 and is_asset.sum(axis=1).max() > is_asset.sum(axis=0).max():
        return cells[_row_of_names(cells, names) :].T
    return cells


def _split_header(cells: Cells, names: _AssetLookup, *, numeric: bool) -> tuple[Cells, Cells, int]:
    """The headings, blank if there are none; the other rows; and the column of the assets."""
    key = int(names.are_named(cells).sum(axis=0).argmax())
    while not names.are_named(cells[:2, key]).any() and np.count_nonzero(cells[0]) < 2:
        cells = cells[1:]
    first, rest = cells[0], cells[1:]
    # The first row is data, with a misspelt asset, if its values resemble those below it.
    if numeric:
        is_value = _where(looks_numeric, first).any() and first[key] != ""
    else:
        is_value = ((rest == first) & (first != "")).any() or _where(is_date, first).any()
    if is_value or names.find(first[key]) is not None:
        return np.full_like(first, ""), cells, key
    return first, rest, key


def _choose(fits: Mask, taken: list[int], header: Cells, heading: str, what: str) -> int:
    """The only free column with a cell that `fits`, or the only such one headed like `heading`."""
    columns = [at for at in np.flatnonzero(fits.any(axis=0)).tolist() if at not in taken]
    if not columns:
        raise DataError(f"It has no {what}s. Write each asset's {what} beside its name.")
    if len(columns) == 1:
        return columns[0]
    # An unquoted separator splits a value into a column without a heading, so require headings.
    if all(header[columns]):
        for pattern in (heading, f"^{what}$"):
            headed = [at for at in columns if re.search(pattern, header[at], re.IGNORECASE)]
            if len(headed) == 1:
                return headed[0]
    raise DataError(
        f"Any of {len(columns)} columns could hold the {what}s. Keep one, or head it {what!r} and "
        "the others otherwise. A value that contains the separator needs quotes."
    )


def _date_columns(cells: Cells, names: _AssetLookup) -> list[int]:
    is_dated = _where(is_date, cells).mean(axis=0) >= 0.5
    return np.flatnonzero(is_dated & ~names.are_named(cells).any(axis=0)).tolist()


def _wide(cells: Cells, dated: int, names: _AssetLookup, parse: Parser) -> pd.DataFrame:
    """A row per date and a column per asset."""
    first = _where(is_date, cells[:, dated]).argmax()
    cells = cells[_row_of_names(cells[: first or None], names) :]
    table = np.delete(cells, dated, axis=1)
    table = table[:, (table != "").any(axis=0)]
    header, body = table[0], table[1:]
    if not len(body):
        raise DataError("No row follows the assets' names. Put them above the first date.")
    assets = pd.Index(names.require(header), tupleize_cols=False)
    values = parse(body.ravel(), np.tile(header, len(body))).reshape(body.shape)
    return as_frame(pd.DataFrame(values, _dates(cells[1:, dated]), assets), booleans=True)


def _long(cells: Cells, dated: list[int], names: _AssetLookup) -> dict[Any, float] | pd.DataFrame:
    """A row per asset, or per date and asset."""
    header, body, key = _split_header(cells, names, numeric=True)
    assets = names.require(body[:, key], once=not dated)
    column = _choose(_where(looks_numeric, body), [key, *dated], header, _WEIGHT_HEADING, "weight")
    labels, texts = body[:, key], body[:, column]
    values = _parse_weights(texts, labels)
    if np.isnan(values).any():
        absent = labels[np.isnan(values).argmax()]
        raise DataError(f"{absent} has no weight. Write 0 for an asset that is not held.")
    # A workbook stores 25% as 0.25, so divide by 100 only if the weights are also large.
    sets = len(set(body[:, dated[0]])) if dated else 1
    is_large = np.abs(values).sum() / sets > _LARGEST_LEVERAGE
    if re.search(_PERCENT_HEADING, header[column], re.IGNORECASE):
        if is_large:
            values = values / 100
        elif not np.isclose(values.sum() / sets, 1, atol=0.02) and "%" not in "".join(texts):
            raise DataError(
                f"Under the heading {header[column]!r}, the weights add up to "
                f"{values.sum() / sets:.4g}. Give each a percent sign, or change the heading."
            )
    if not dated:
        return dict(zip(assets, values.tolist(), strict=True))
    by_date: dict[Any, dict[Any, float]] = {}
    for date, asset, value in zip(_dates(body[:, dated[0]]), assets, values, strict=True):
        if asset in by_date.setdefault(date, {}):
            raise DataError(f"It names {asset} more than once on {format_date(date)}. Add them up.")
        by_date[date][asset] = value
    return pd.DataFrame(list(by_date.values()), list(by_date)).fillna(0.0).sort_index()


def _memberships(cells: Cells, names: _AssetLookup) -> pd.DataFrame:
    """Membership by date, from rows of asset, first date and last date. A date may be blank."""
    header, body, key = _split_header(cells, names, numeric=False)
    assets = names.require(body[:, key], once=False)
    header, body = np.delete(header, key), np.delete(body, key, axis=1)
    body[_where(lambda texts: matches(texts, _OPEN_ENDED), body)] = ""
    ends = np.flatnonzero(_where(is_date, body).any(axis=0)).tolist()
    blank = np.flatnonzero((body == "").all(axis=0)).tolist()
    ends = sorted(ends + blank[: max(2 - len(ends), 0)])
    if len(ends) != 2:
        raise DataError(
            "It must be a table of dates by assets, or list each asset with its first and last "
            "dates. Leave the last empty for an asset that is still a member."
        )
    ends.sort(key=lambda at: bool(re.search(_LAST_HEADING, header[at], re.IGNORECASE)))
    texts = body[:, ends].ravel(order="F")
    dates = pd.Series(pd.NaT, range(len(texts)), "datetime64[us]")
    if any(texts):
        dates[texts != ""] = _dates(texts[texts != ""])
    first = pd.DatetimeIndex(dates[: len(body)].fillna(_ALWAYS))
    after = pd.DatetimeIndex(dates[len(body) :]).normalize() + pd.Timedelta(days=1)
    if (wrong := after <= first).any():
        raise DataError(
            f"The last date of {assets[wrong.argmax()]} is before its first. Swap them."
        )
    changes = first.union(after.dropna()).unique()
    members = dict.fromkeys(assets, np.zeros(len(changes), dtype=bool))
    for asset, start, stop in zip(assets, first, after, strict=True):
        members[asset] = members[asset] | ((changes >= start) & ~(changes >= stop))
    return pd.DataFrame(members, changes)


def _parse_flags(cells: Cells, labels: Cells) -> np.ndarray:
    """1 for a member and 0 for any other asset."""
    for cell, label in dict(zip(cells, labels, strict=True)).items():
        if cell.lower() not in _YES + _NO:
            raise DataError(f"{label} has the entry {cell!r}. Write 1 for a member, and else 0.")
    return np.isin(np.char.lower(cells.astype(str)), _YES)


def _parse_weights(cells: Cells, labels: Cells) -> np.ndarray:
    """The numbers, with percentages divided by 100."""
    numbers, signed = parse_numbers(
        [as_texts(cells)],
        neighbours=[],
        prefers_point=not any("," in cell for cell in cells),
        locate=lambda position: f"the weight of {labels[position]}",
        options=ReadOptions(missing_codes=()),
        log=ReadLog(),
    )
    if signed.any() and (bare := ~signed & (np.abs(numbers) > 0)).any():
        raise DataError(
            f"Some weights have a percent sign, and that of {labels[bare.argmax()]} has none. "
            "Write them all alike."
        )
    return numbers / 100 if signed.any() else numbers


def _dates(cells: Cells) -> pd.DatetimeIndex:
    parsed = parse_dates(as_texts(cells), lambda _: "one of its rows", ReadOptions(), ReadLog())
    return pd.DatetimeIndex(parsed.local)


def _report(console: Console, origin: str, weights: Any) -> Any:
    """Print the sum of the weights, since they are never rescaled."""
    is_table = isinstance(weights, pd.DataFrame)
    last = weights.iloc[-1] if is_table else pd.Series(list(weights.values()))
    total = f"{round(last.sum(), 6) + 0:,.12g}"
    if is_table:
        span = (
            f"{format_count(len(weights), 'date')} up to {format_date(weights.index[-1])}, the last"
        )
        console.show(f"{origin}: weights on {span} adding up to {total}.")
    else:
        console.show(
            f"{origin}: weights of {format_count(len(last), 'asset')}, adding up to {total}."
        )
    return weights

"""Small files that give each asset a group, a weight or its dates in an index.

Any layout is accepted, with or without a header: the table is located by the assets' names.
"""

import re
from collections import Counter
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from itertools import takewhile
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
from mgarch_sim.reading.grid import as_texts
from mgarch_sim.reading.numerals import looks_numeric, parse_numbers
from mgarch_sim.reading.options import ReadLog, ReadOptions

Rows = list[list[str]]
Parser = Callable[[list[str], list[str]], np.ndarray]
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

    def __contains__(self, text: str) -> bool:
        return self.find(text) is not None

    def find(self, text: str) -> Hashable | None:
        # Exported files prefix some names with an apostrophe to keep them as text.
        return self._exact.get(text, self._loose.get(text.removeprefix("'").casefold()))

    def count(self, cells: Sequence[str]) -> int:
        return sum(map(self.__contains__, cells))

    def require(self, texts: Sequence[str], *, once: bool = True) -> list[Hashable]:
        if unknown := dict.fromkeys(repr(text) for text in texts if text not in self):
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
    with _opened(console, path, names) as rows:
        header, body, key = _split_header(_transpose_if_needed(rows, names), names, numeric=False)
        body = [row for row in body if row[key] in names or not allow_others]
        listed = names.require([row[key] for row in body])
        filled = [at for at, cells in enumerate(zip(*body, strict=True)) if any(cells)]
        column = _choose([at for at in filled if at != key], header, _GROUP_HEADING, "group")
        groups = {
            asset: row[column] for asset, row in zip(listed, body, strict=True) if row[column]
        }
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
    with _opened(console, path, names) as rows:
        dated = _date_columns(rows, names)
        if dated and not is_date(as_texts([max(rows, key=names.count)[dated[0]]]))[0]:
            weights = _wide(rows, dated[0], names, _parse_weights)
        else:
            weights = _long(rows if dated else _transpose_if_needed(rows, names), dated[:1], names)
    return _report(console, str(path), weights)


def read_members(console: Console, path: Path, assets: Sequence[Hashable]) -> pd.DataFrame:
    """Booleans by date and asset, whose rows hold until the next. An unlisted asset is False."""
    names = _AssetLookup(assets)
    with _opened(console, path, names) as rows:
        dated = _date_columns(rows, names)
        # In a table of dates by assets, a row that names assets stands above the first date.
        top = takewhile(lambda row: not is_date(as_texts(row)).any(), rows)
        if len(dated) == 1 and any(names.count(row) > 1 for row in top):
            members = _wide(rows, dated[0], names, _parse_flags) > 0
        else:
            members = _memberships(rows, names)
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
    with auxiliary_file(), naming_file("--weights"):
        weights = _long([[name, value] for name, _, value in items], [], _AssetLookup(assets))
    return _report(console, "--weights", weights)


@contextmanager
def _opened(console: Console, path: Path, names: _AssetLookup) -> Iterator[Rows]:
    """The file's rows, without comment lines."""
    with auxiliary_file():
        log = ReadLog()
        document, *others = open_documents([path], log)
        with naming_file(str(path)):
            grid, *more = read_grids(document.content, ReadOptions(), log)
            if others or more:
                raise DataError("It holds several tables. Name one file.")
            rows = [row for row in map(grid.row, range(len(grid))) if not row[0].startswith("# ")]
            if len(grid.columns) < 2 or not any(map(names.count, rows)):
                raise DataError(
                    f"It gives a value to none of the assets {format_names(names.assets, 12)}. "
                    "Write a line for each asset, with its name and its value."
                )
            console.warn(f"{path}: " + without_advice(line) for line in log.warnings)
            yield rows


def _transpose_if_needed(rows: Rows, names: _AssetLookup) -> Rows:
    """The rows, transposed if the asset names run along a row instead of down a column."""
    columns = [list(cells) for cells in zip(*rows, strict=True)]
    along, down = (max(map(names.count, lines)) for lines in (rows, columns))
    if along > down and len(rows) > 1:
        first = rows.index(max(rows, key=names.count))
        return [cells[first:] for cells in columns]
    return rows


def _split_header(rows: Rows, names: _AssetLookup, *, numeric: bool) -> tuple[list[str], Rows, int]:
    """The headings, blank if there are none; the other rows; and the column of the assets."""
    key = int(np.argmax([names.count(cells) for cells in zip(*rows, strict=True)]))
    while rows[0][key] not in names and sum(map(bool, rows[0])) < 2 and rows[1][key] not in names:
        rows = rows[1:]
    first, *rest = rows
    # The first row is data, with a misspelt asset, if its values resemble those below it.
    if numeric:
        is_value = bool(looks_numeric(as_texts(first)).any() and first[key])
    else:
        is_value = any(cell and cell == row[at] for row in rest for at, cell in enumerate(first))
        is_value |= bool(is_date(as_texts(first)).any())
    if first[key] in names or is_value:
        return [""] * len(first), rows, key
    return first, rest, key


def _choose(columns: list[int], header: list[str], heading: str, what: str) -> int:
    """The only candidate column, or the only one whose heading matches `heading`."""
    if not columns:
        raise DataError(f"It has no {what}s. Write each asset's {what} beside its name.")
    if len(columns) == 1:
        return columns[0]
    # An unquoted separator splits a value into a column without a heading, so require headings.
    if all(header[at] for at in columns):
        for pattern in (heading, f"^{what}$"):
            headed = [at for at in columns if re.search(pattern, header[at], re.IGNORECASE)]
            if len(headed) == 1:
                return headed[0]
    raise DataError(
        f"Any of {len(columns)} columns could hold the {what}s. Keep one, or head it {what!r} and "
        "the others otherwise. A value that contains the separator needs quotes."
    )


def _date_columns(rows: Rows, names: _AssetLookup) -> list[int]:
    return [
        at
        for at, cells in enumerate(zip(*rows, strict=True))
        if 2 * is_date(as_texts(cells)).sum() >= len(cells) and not names.count(cells)
    ]


def _wide(rows: Rows, dated: int, names: _AssetLookup, parse: Parser) -> pd.DataFrame:
    """A row per date and a column per asset."""
    first = next(at for at, row in enumerate(rows) if is_date(as_texts([row[dated]]))[0])
    header, *body = rows[rows.index(max(rows[:first] or rows, key=names.count)) :]
    kept = [
        at for at, name in enumerate(header) if at != dated and (name or any(r[at] for r in body))
    ]
    assets = pd.Index(names.require([header[at] for at in kept]), tupleize_cols=False)
    cells = [row[at] for row in body for at in kept]
    values = parse(cells, [header[at] for at in kept] * len(body)).reshape(len(body), -1)
    dates = _dates([row[dated] for row in body])
    return as_frame(pd.DataFrame(values, dates, assets), booleans=True)


def _long(rows: Rows, dated: list[int], names: _AssetLookup) -> dict[Any, float] | pd.DataFrame:
    """A row per asset, or per date and asset."""
    header, body, key = _split_header(rows, names, numeric=True)
    texts = [row[key] for row in body]
    assets = names.require(texts, once=not dated)
    numeric = [
        at
        for at, cells in enumerate(zip(*body, strict=True))
        if at not in (key, *dated) and looks_numeric(as_texts(cells)).any()
    ]
    column = _choose(numeric, header, _WEIGHT_HEADING, "weight")
    cells = [row[column] for row in body]
    values = _parse_weights(cells, texts)
    if np.isnan(values).any():
        absent = texts[np.isnan(values).argmax()]
        raise DataError(f"{absent} has no weight. Write 0 for an asset that is not held.")
    # A workbook stores 25% as 0.25, so divide by 100 only if the weights are also large.
    sets = len({row[dated[0]] for row in body}) if dated else 1
    is_large = np.abs(values).sum() / sets > _LARGEST_LEVERAGE
    if re.search(_PERCENT_HEADING, header[column], re.IGNORECASE):
        if is_large:
            values = values / 100
        elif not np.isclose(values.sum() / sets, 1, atol=0.02) and "%" not in "".join(cells):
            raise DataError(
                f"Under the heading {header[column]!r}, the weights add up to "
                f"{values.sum() / sets:.4g}. Give each a percent sign, or change the heading."
            )
    if not dated:
        return dict(zip(assets, values.tolist(), strict=True))
    by_date: dict[Any, dict[Any, float]] = {}
    for date, asset, value in zip(_dates([r[dated[0]] for r in body]), assets, values, strict=True):
        if asset in by_date.setdefault(date, {}):
            raise DataError(f"It names {asset} more than once on {format_date(date)}. Add them up.")
        by_date[date][asset] = value
    return pd.DataFrame(list(by_date.values()), list(by_date)).fillna(0.0).sort_index()


def _memberships(rows: Rows, names: _AssetLookup) -> pd.DataFrame:
    """Membership by date, from rows of asset, first date and last date. A date may be blank."""
    header, body, key = _split_header(rows, names, numeric=False)
    assets = names.require([row[key] for row in body], once=False)
    columns = {
        at: ["" if re.fullmatch(_OPEN_ENDED, cell, re.IGNORECASE) else cell for cell in cells]
        for at, cells in enumerate(zip(*body, strict=True))
        if at != key
    }
    ends = [at for at, cells in columns.items() if is_date(as_texts(cells)).any()]
    blank = [at for at, cells in columns.items() if not any(cells)]
    ends = sorted(ends + blank[: max(2 - len(ends), 0)])
    if len(ends) != 2:
        raise DataError(
            "It must be a table of dates by assets, or list each asset with its first and last "
            "dates. Leave the last empty for an asset that is still a member."
        )
    ends.sort(key=lambda at: bool(re.search(_LAST_HEADING, header[at], re.IGNORECASE)))
    cells = pd.Series(columns[ends[0]] + columns[ends[1]])
    dates = pd.Series(pd.NaT, cells.index, "datetime64[us]")
    if (cells != "").any():
        dates[cells != ""] = _dates(cells[cells != ""].tolist())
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


def _parse_flags(cells: list[str], labels: list[str]) -> np.ndarray:
    """1 for a member and 0 for any other asset."""
    for cell, label in dict(zip(cells, labels, strict=True)).items():
        if cell.lower() not in _YES + _NO:
            raise DataError(f"{label} has the entry {cell!r}. Write 1 for a member, and else 0.")
    return np.isin(np.char.lower(cells), _YES)


def _parse_weights(cells: list[str], labels: list[str]) -> np.ndarray:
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


def _dates(cells: list[str]) -> pd.DatetimeIndex:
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

"""Reading an update's files with the reading options that were saved at the fit."""

from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import pandas as pd

from mgarch_sim.cli.console import Console
from mgarch_sim.cli.reading import InputOptions, print_reading
from mgarch_sim.common.errors import DataError, format_date, format_names
from mgarch_sim.common.messages import join, option
from mgarch_sim.engine.interface import Engine
from mgarch_sim.reading.options import ReadOptions
from mgarch_sim.reading.reader import Reading, read_panel

_STORED_TYPES: dict[str, Any] = {
    "assets": list,
    "missing_codes": list,
    "day_first": bool,
    "header_row": int,
    "sheet": str | list,
}


def remember(reading: Reading, source: InputOptions) -> dict[str, Any]:
    """The options with which the files were read, and which of them were only guessed."""
    options = {name: value for name, value in asdict(reading.options).items() if value is not None}
    del options["keep_empty"]
    guessed = sorted(set(options) - set(source.given))
    return options | {"guessed": guessed}


def recall(stored: dict[str, Any] | None, path: Path) -> tuple[dict[str, Any], dict[str, Any]]:
    """The saved reading options: first the ones the user gave, then the guessed ones."""
    given = dict(stored or {})
    try:
        guessed = {name: given.pop(name) for name in given.pop("guessed", ())}
        for name, value in (given | guessed).items():
            if not isinstance(value, _STORED_TYPES.get(name, str)):
                raise TypeError(f"{name} is {value!r}")
        ReadOptions(**given, **guessed)
    except (KeyError, TypeError, ValueError) as error:
        raise DataError(
            f"{path} is damaged (its reading options: {str(error).rstrip('.')}). Restore it, or "
            "fit again."
        ) from None
    return given, guessed


def read_new_days(
    console: Console,
    last_date: Any,
    files: list[Path],
    source: InputOptions,
    remembered: tuple[dict[str, Any], dict[str, Any]],
) -> Reading:
    """Flags override the saved options. If the saved guesses fail, the format is guessed again."""
    stored = remembered[0] | remembered[1]
    if stored and source.frequency not in (None, stored.get("frequency")):
        raise DataError(
            f"The stored returns were not read with --frequency {source.frequency}, and a model "
            "cannot mix two frequencies. Leave the flag out, or start again with it."
        )
    given, guessed = (
        {name: value for name, value in options.items() if name not in source.given}
        for options in remembered
    )
    if source.input not in (None, stored.get("input")):
        # The saved units described a different kind of input.
        given.pop("units", None)
        guessed.pop("units", None)
    if given:
        words = (option(k, ",".join(v) if isinstance(v, list) else v) for k, v in given.items())
        console.note("As for the fit: " + join(" ", words))
    options = ReadOptions(**given, **source.given, keep_empty=True)
    try:
        reading = read_panel(files, replace(options, **guessed))
    except DataError as error:
        try:
            reading = read_panel(files, options)
        except DataError:
            raise error from None
        unlike = f"The files' format differs from the fit's, so they were read as {reading.kind}"
        console.warn([f"{unlike}, by a new guess. Check that, or pass --input."])
    print_reading(console, reading)
    if reading.kind != "returns" and reading.first_date > last_date:
        raise DataError(
            f"The {reading.kind} start on {format_date(reading.first_date)}, so that day's return "
            f"is unknown. Include the model's last day, {format_date(last_date)}."
        )
    if reading.starts_within_period and reading.returns.index[0] <= last_date:
        # Part of a stored week or month would look like a revision of it.
        return replace(reading, returns=reading.returns.iloc[1:])
    if reading.starts_within_period and reading.kind == "returns":
        first, end = format_date(reading.first_date), format_date(reading.returns.index[0])
        lacking = f"The returns start on {first}, so the period that ends on {end} may lack days."
        console.warn([f"{lacking} Include them, unless they were holidays."])
    return reading


def without_newcomers(console: Console, returns: pd.DataFrame, engine: Engine) -> pd.DataFrame:
    """Drop the assets whose first return comes after the estimation sample."""
    known = returns.columns.isin([*engine.assets, *engine.metadata.dropped])
    if known.all() or _kind_of(returns.index) != _kind_of(engine.index):
        return returns
    early = returns.loc[: engine.inputs.returns.index[engine.metadata.rows - 1]]
    unseen = ~known & (early if len(early) else returns).isna().all()
    if len(newcomers := returns.columns[unseen & returns.notna().any()]):
        names = format_names(newcomers)
        console.warn([f"Left out {names}: no return until after the fit. Fit again to add them."])
    return returns.loc[:, ~unseen]


def _kind_of(dates: pd.Index) -> tuple[str, bool]:
    """The labels' type and whether they lack a time zone, which must match to compare them."""
    return dates.dtype.kind, getattr(dates, "tz", None) is None

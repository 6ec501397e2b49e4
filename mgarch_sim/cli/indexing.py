"""The command `index`."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

import mgarch_sim as mg
from mgarch_sim.cli.console import Console
from mgarch_sim.cli.exports import BandOptions, by_pair
from mgarch_sim.cli.modelling import MODEL_HELP, Exogenous, ModelOptions
from mgarch_sim.cli.output import check_folder, report_written, write_files
from mgarch_sim.cli.reading import Files, InputOptions, Revisions
from mgarch_sim.common.errors import (
    DataError,
    check_choice,
    format_count,
    format_date,
    format_names,
)
from mgarch_sim.common.files import locked
from mgarch_sim.common.messages import option
from mgarch_sim.model.catalog import MODELS

if TYPE_CHECKING:
    from mgarch_sim.report.overview import Overview

_STORED, _LEVELS = "index.npz", "index.csv"
# These decide what the returns are. The reader's other options only describe a file's layout.
_DEFINING = ("input", "units", "price_field", "calendar", "frequency", "start", "assets")
_MODEL_FLAGS = ("dist", "method", "margin")


@dataclass(frozen=True)
class RuleOptions:
    """Fixed by the first run. Later runs may repeat them or leave them out."""

    model: Annotated[str | None, Option(help=f"{MODEL_HELP} By default sim-deco.")] = None
    refit_every: Annotated[int | None, Option(help="Rows between refits; 63 by default.")] = None
    window: Annotated[int | None, Option(help="Rows to estimate on; expands by default.")] = None
    min_history: Annotated[
        int | None, Option(help="The returns that an asset needs to join; 250 by default.")
    ] = None
    first_level: Annotated[
        str | None, Option(help="The date of the first level; as early as possible by default.")
    ] = None

    @property
    def counts(self) -> dict[str, Any]:
        names = ("refit_every", "window", "min_history")
        return {name: value for name in names if (value := getattr(self, name)) is not None}


@dataclass(frozen=True)
class MemberOptions:
    groups: Annotated[
        Path | None, Option(help="A file of assets and their groups, for an index by group.")
    ] = None
    members: Annotated[
        Path | None,
        Option(
            help="A file of constituents: dates by assets with 1 or 0, or a list of asset, first "
            "date and last date."
        ),
    ] = None

    def read(self, console: Console, assets: list[Any]) -> dict[str, Any]:
        """The keywords of `build_index` and `extend`."""
        from mgarch_sim.cli import lists

        return {
            "groups": self.groups
            and lists.read_groups(console, self.groups, assets, allow_others=True),
            "members": self.members and lists.read_members(console, self.members, assets),
        }


@dataclass(frozen=True)
class IndexExports(BandOptions):
    report: Annotated[bool, Option(help="Write report.html.")] = True

    def write(
        self, console: Console, folder: Path, built: "mg.CorrelationIndex", notes: tuple[str, ...]
    ) -> "tuple[Overview, list[str]]":
        """Export the index; return what is shown of it, and the files' names."""
        from mgarch_sim.report.index_page import index_overview, render_index_page

        overview = index_overview(built, self.horizon, self.level, self.seed)
        # `write_files` replaces the first file last, so index.csv marks a complete export.
        files = {
            _LEVELS: _levels_text(built),
            "changes.csv": built.changes,
            "forecast.csv": overview.forecast,
        }
        if overview.groups is not None:
            files["group_correlations.csv"] = by_pair(overview.groups)
            by_step = by_pair(overview.group_forecast).rename_axis("step")
            files["forecast_group_correlations.csv"] = by_step
        if self.report:
            spell = console.spelling.translate
            files["report.html"] = render_index_page(
                built, overview, notes, console.warnings, spell
            )
        elif (folder / "report.html").exists():
            console.warn(
                ["report.html is from an earlier run. Remove it, or leave out --no-report."]
            )
        write_files(folder, files)
        return overview, [*files, _STORED]


def index(
    console: Console,
    files: Files,
    *,
    out: Annotated[Path, Option(help="The folder of the index, new or existing.")],
    constituents: MemberOptions,
    rules: RuleOptions,
    revisions: Revisions = "refuse",
    exports: IndexExports,
    options: ModelOptions,
    exogenous: Exogenous,
    source: InputOptions,
    # Hidden, since each refit chooses its own assets.
    missing: Annotated[str, Option(hidden=True)] = "keep",
    drop_unusable: Annotated[bool, Option("--drop-unusable", hidden=True)] = False,
) -> None:
    """Build an index that is never restated, or add new days to the one in the folder."""
    from mgarch_sim.cli.new_days import read_new_days, recall, remember

    check_choice("revisions", revisions, ("refuse", "keep"))
    if missing != "keep":
        raise ValueError("--missing does not apply to an index. Use a model that takes gaps.")
    check_folder(out)
    out.mkdir(parents=True, exist_ok=True)
    with locked(path := out / _STORED):
        old = mg.load_index(path) if path.exists() else None
        try:
            series = exogenous.read()
            if old is None:
                (model,) = options.build(console, [rules.model or "sim-deco"], series["signals"])
                # Keep empty columns: those assets may start trading later.
                reading = source.read(console, files, keep_empty=True)
            else:
                _check_rules(console, old, rules, options, source, series["signals"])
                stored, last = recall(old.state.reading, path), old.levels.index[-1]
                reading = read_new_days(console, last, files, source, stored)
            known = [] if old is None else old.state.inputs.returns.columns
            keywords = constituents.read(console, list(dict.fromkeys([*known, *reading.returns])))
            keywords |= series | {"n_jobs": options.n_jobs, "progress": console.progress}
            with options.workers():
                if old is None:
                    start = _first_level(rules.first_level, reading.returns.index)
                    built = mg.build_index(
                        reading.returns, model, start=start, **rules.counts, **keywords
                    )
                else:
                    built = old.extend(reading.returns, revisions=revisions, **keywords)
        except (ValueError, OSError):
            if old is not None and _exported(out) != _levels_text(old):
                exports.write(console, out, old, ())
                console.note("Finished the files of an earlier run, which was interrupted.")
            raise
        if old is None and not _levels_text(built).startswith(_exported(out)):
            raise DataError(
                f"{out} has other levels in {_LEVELS}, but no {_STORED} to continue them from. "
                "Restore that file, or choose another folder with --out."
            )
        # Keep the first run's reading options, but the latest list of assets.
        assets = {"assets": source.given["assets"]} if source.assets else {}
        remembered = (built.state.reading or remember(reading, source)) | assets
        built = replace(built, state=replace(built.state, reading=remembered))
        # From here the new days are committed: any later run exports them.
        built.save(path)
        try:
            overview, written = exports.write(console, out, built, reading.notes)
        except Exception as error:
            error.add_note(f"The index is saved as {path}. The next run writes the other files.")
            raise
    console.show(f"\n{_what_is_new(built, 0 if old is None else len(old.state.levels))}")
    console.show(f"\n{overview}")
    report_written(console, out, written)
    console.point_to_warnings()


def _first_level(text: str | None, dates: Any) -> Any:
    """`--first-level` as the `start` of `build_index`."""
    from mgarch_sim.evaluation.refits import locate_start

    if text is None:
        return None
    try:
        return dates[locate_start(int(text) if dates.dtype.kind in "iu" else text, dates, dates)]
    except ValueError:
        raise ValueError(
            f"--first-level must be a date up to {format_date(dates[-1])}, with enough rows before "
            f"it to fit the model; got {text}."
        ) from None


def _check_rules(
    console: Console,
    old: "mg.CorrelationIndex",
    rules: RuleOptions,
    options: ModelOptions,
    source: InputOptions,
    signals: Any,
) -> None:
    """Refuse any option that was given, and is not the stored one."""
    state = old.state
    pairs = {name: (getattr(state.rules, name), new) for name, new in rules.counts.items()}
    if rules.first_level is not None:
        dates = state.inputs.returns.index
        first = _first_level(rules.first_level, dates)
        pairs["first_level"] = format_date(dates[state.start]), format_date(first)
    if state.reading is not None:
        given = {name: source.given[name] for name in _DEFINING if name in source.given}
        pairs |= {name: (state.reading.get(name), new) for name, new in given.items()}
        if "assets" in given and set(state.reading.get("assets", [None])) <= set(given["assets"]):
            del pairs["assets"]
    pairs |= _model_options(console, state.rules.model, rules.model, options, signals)
    for name, (stored, new) in pairs.items():
        if stored != new:
            was, asked = (",".join(x) if isinstance(x, list) else x for x in (stored, new))
            built = "without " + option(name) if was is None else "with " + option(name) + f" {was}"
            raise ValueError(
                "The index was built " + built + f", and cannot change to {asked}. Leave that "
                "option out, or build a new index in another folder."
            )


def _model_options(
    console: Console, stored: "mg.Model", text: str | None, options: ModelOptions, signals: Any
) -> dict[str, tuple[Any, Any]]:
    """The stored and the given value of `--model`, and of each flag that modifies it."""
    own = next(name for name, entry in MODELS.items() if entry.class_name == type(stored).__name__)
    (asked,) = options.build(console, [text or own], signals)
    if type(asked) is not type(stored):
        return {"model": (own, text)}
    flags = [name for name in _MODEL_FLAGS if hasattr(stored, name)]
    given = [name for name in flags if getattr(options, name) is not None]
    pairs = {name: (getattr(stored, name), getattr(asked, name)) for name in given}
    if text is not None:
        # Options that are absent from --model are compared through their own flags, above.
        rest = {name: getattr(stored, name) for name in flags if f"{name}=" not in text}
        pairs["model"] = stored.name, replace(asked, **rest).name
    return pairs


def _levels_text(built: "mg.CorrelationIndex") -> str:
    return built.levels.rename_axis("date").to_csv(lineterminator="\n")


def _exported(folder: Path) -> str:
    path = folder / _LEVELS
    return path.read_text(encoding="utf-8", errors="replace") if path.exists() else ""


def _what_is_new(built: "mg.CorrelationIndex", old_levels: int) -> str:
    dates, changes = built.levels.index[old_levels:], built.changes
    if not len(dates):
        return "Added 0 days: the index is up to date."
    changes = changes[changes.index >= dates[0]]
    refits = changes[changes["event"] == "refit"]
    span = " to ".join(dict.fromkeys(map(format_date, dates[[0, -1]])))
    lines = [
        f"Added {format_count(len(dates), 'day')} ({span}) and "
        f"{format_count(len(refits), 'refit')}."
    ]
    later = changes if old_levels else changes[changes.index > dates[0]]
    for event, label in (("join", "Joined"), ("leave", "Left")):
        if len(assets := later.loc[later["event"] == event, "asset"].unique()):
            lines.append(f"{label}: {format_names(assets)}.")
    if len(jumps := refits.dropna(subset=["old_level", "new_level"])):
        date, (old, new) = jumps.index[-1], jumps[["old_level", "new_level"]].iloc[-1]
        lines.append(
            f"The refit of {format_date(date)} moved the level from {old:.4f} to {new:.4f}."
        )
    return "\n".join(lines)

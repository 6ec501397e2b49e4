"""The commands `fit`, `forecast` and `update`."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from typer import Option

import mgarch_sim as mg
from mgarch_sim.cli.console import Console
from mgarch_sim.cli.exports import (
    ExportOptions,
    ForecastOptions,
    brief_summary,
    warn_of_stale_files,
)
from mgarch_sim.cli.modelling import MODEL_HELP, Exogenous, ModelOptions, Workers
from mgarch_sim.cli.output import check_folder, export, report_written, write_files
from mgarch_sim.cli.reading import (
    Files,
    InputOptions,
    Revisions,
    SavedModel,
    load_model,
    model_file,
    read_series,
)
from mgarch_sim.common.errors import check_choice, format_count, format_date
from mgarch_sim.common.files import locked


def fit(
    console: Console,
    files: Files,
    *,
    out: Annotated[Path, Option(help="The folder for the results.")] = Path("out"),
    model: Annotated[str, Option(help=MODEL_HELP)] = "sim-deco",
    blocks: Annotated[
        bool,
        Option(
            "--blocks", help="Fit one correlation within each of --groups and between each two."
        ),
    ] = False,
    forecasts: ForecastOptions,
    exports: ExportOptions,
    options: ModelOptions,
    exogenous: Exogenous,
    source: InputOptions,
) -> None:
    """Fit a model; write the index, a forecast, the parameters and a report."""
    from mgarch_sim.cli.new_days import remember

    check_folder(out)
    series = exogenous.read()
    (specification,) = options.build(console, [model], series["signals"])
    if blocks:
        _check_blocks(specification, model, forecasts.groups)
    reading = source.read(console, files)
    groups = forecasts.read_groups(console, list(reading.returns), source.assets is not None)
    if blocks:
        specification = replace(specification, groups=groups)  # type: ignore[call-arg]
    with options.workers():
        result = specification.fit(
            reading.returns, **series, **options.for_fit, progress=console.progress
        )
    result.engine.metadata = result.engine.metadata._replace(reading=remember(reading, source))
    path = out / "model.npz"
    with locked(path):
        try:
            summary = result.summary()
            console.warn(summary.warnings)
            with options.workers():
                overview, contents = exports.contents(
                    console, result, forecasts, groups, reading.notes, summary, options.n_jobs
                )
            written = _publish(result, path, contents)
        except Exception as error:
            result.save(path)
            error.add_note(f"The model is saved as {path}, but no other file was written.")
            raise
    warn_of_stale_files(console, out, written)
    console.show(f"\n{overview}")
    report_written(console, out, written)
    console.show(f"\n{brief_summary(console, result, summary)}")
    console.point_to_warnings()


def forecast(
    console: Console,
    model: SavedModel,
    *,
    out: Annotated[Path | None, Option(help="A folder to write the forecast to.")] = None,
    forecasts: ForecastOptions,
    variance_regressors: Annotated[
        Path | None,
        Option(help="Future values of the variance regressors; by default the last ones."),
    ] = None,
    n_jobs: Workers = None,
) -> None:
    """Forecast from a saved model."""
    if forecasts.covariance and out is None:
        raise ValueError("--covariance writes files. Name their folder with --out.")
    check_folder(out)
    result = load_model(console, model)
    # The fit may have selected its assets from a wider file.
    groups = forecasts.read_groups(console, _known_assets(result), allow_others=True)
    regressors = read_series(variance_regressors)
    future, overview = forecasts.run(console, result, groups, n_jobs, regressors)
    contents = {} if out is None else forecasts.contents(future, overview)
    console.show(future.caption + (", allowing for estimation" if forecasts.draws else ""))
    console.table(future.equicorrelation, most_rows=60)
    if overview.group_table is not None:
        console.show(f"\n{overview.group_text}")
    export(console, out, contents)


def update(
    console: Console,
    model: SavedModel,
    files: Files,
    *,
    out: Annotated[
        Path | None, Option(help="The folder for the results; by default the model's own.")
    ] = None,
    revisions: Revisions = "refuse",
    forecasts: ForecastOptions,
    exports: ExportOptions,
    exogenous: Exogenous,
    source: InputOptions,
    n_jobs: Workers = None,
) -> None:
    """Add new days to a saved model, without estimating it again.

    The files are read with the fit's reading options, unless a flag overrides them.
    """
    from mgarch_sim.cli.new_days import read_new_days, recall, without_newcomers

    check_choice("--revisions", revisions, ("refuse", "keep"))
    path = model_file(model) if out is None else out / "model.npz"
    check_folder(path.parent)
    with locked(path):
        old = mg.load(model_file(model))
        engine = old.engine
        remembered = recall(engine.metadata.reading, model_file(model))
        reading = read_new_days(console, engine.index[-1], files, source, remembered)
        returns = without_newcomers(console, reading.returns, engine)
        groups = forecasts.read_groups(
            console, _known_assets(old), reading.options.assets is not None
        )
        result = old.update(returns, **exogenous.read(), revisions=revisions)
        overview, contents = exports.contents(
            console, result, forecasts, groups, reading.notes, n_jobs=n_jobs
        )
        written = _publish(result, path, contents)
    if added := result.nobs - old.nobs:
        warn_of_stale_files(console, path.parent, written)
    last = f"{result.equicorrelation.iloc[-1]:.4f} on {format_date(result.engine.index[-1])}"
    period = {"weekly": "week", "monthly": "month"}.get(reading.options.frequency or "", "day")
    console.show(f"\nAdded {format_count(added, period)}. The index is {last}.")
    console.show(f"\n{overview}")
    report_written(console, path.parent, written)


def _check_blocks(specification: "mg.Model", name: str, groups: Path | None) -> None:
    if groups is None:
        raise ValueError("--blocks needs each asset's group. Name their file with --groups.")
    if not hasattr(specification, "groups"):
        raise ValueError(
            f"--blocks does not apply to {name}. Use --model sim-deco, cascade-deco or deco, or "
            "leave it out: --groups alone gives the groups' correlations under any model."
        )


def _known_assets(result: "mg.FitResult") -> list[Any]:
    return [*result.engine.assets, *result.engine.metadata.dropped]


def _publish(result: "mg.FitResult", path: Path, contents: dict[str, Any]) -> list[str]:
    """Write the model to `path` and the other files beside it; return their names."""
    write_files(path.parent, contents, lambda: result.save(path))
    return [*contents, path.name]

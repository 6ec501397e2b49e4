"""The commands `fit`, `forecast` and `update`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import pandas as pd
import typer
from typer import Argument, Option

from mgarch_sim.cli.command import printed_warnings
from mgarch_sim.cli.modelling import MODEL_HELP, ModelOptions
from mgarch_sim.cli.output import check_folder, print_table, report_written, write_tables
from mgarch_sim.cli.reading import Files, InputOptions, Signals, read_signals
from mgarch_sim.common.errors import DataError, check_count, check_probability, name_date
from mgarch_sim.model.forecast import Forecast
from mgarch_sim.model.loading import load
from mgarch_sim.model.result import FitResult
from mgarch_sim.reading.reader import Reading
from mgarch_sim.report.page import write_report

SavedModel = Annotated[Path, Argument(metavar="MODEL", help="A model.npz, or the folder it is in.")]
Report = Annotated[bool, Option(help="Write report.html.")]


@dataclass(frozen=True)
class ForecastOptions:
    horizon: Annotated[int, Option(help="Steps to forecast.")] = 20
    level: Annotated[float, Option(help="The probability inside the forecast band.")] = 0.9
    seed: Annotated[int, Option(help="Seeds simulated bands.")] = 0

    def __post_init__(self) -> None:
        check_count("--horizon", self.horizon)
        check_probability("--level", self.level)

    def of(self, fit: FitResult) -> Forecast:
        return fit.forecast(self.horizon, self.level, seed=self.seed)


def fit(
    files: Files,
    *,
    out: Annotated[Path, Option(help="The folder for the results.")] = Path("out"),
    model: Annotated[str, Option(help=MODEL_HELP)] = "sim-deco",
    ahead: ForecastOptions,
    report: Report = True,
    options: ModelOptions,
    signals: Signals = None,
    source: InputOptions,
) -> None:
    """Fit a model; write the index, a forecast, the parameters and a report."""
    check_folder(out)
    with printed_warnings() as warnings:
        exogenous = read_signals(signals)
        (specification,) = options.build([model], exogenous)
        reading = source.read(files)
        with options.workers():
            result = specification.fit(reading.returns, signals=exogenous, **options.for_fit)
        written = _publish(result, out / "model.npz", ahead, report, reading, warnings)
    typer.echo(f"\n{result.summary()}")
    report_written(out, written)


def forecast(
    model: SavedModel,
    *,
    out: Annotated[Path | None, Option(help="A folder to write the forecast to.")] = None,
    ahead: ForecastOptions,
) -> None:
    """Forecast from a saved model."""
    future = ahead.of(load(_model_file(model)))
    if out is not None:
        write_tables(out, tables := _forecast_tables(future))
    typer.echo(future.caption)
    print_table(future.equicorrelation, most_rows=60)
    if out is not None:
        report_written(out, list(tables))


def update(
    model: SavedModel,
    files: Files,
    *,
    out: Annotated[
        Path | None, Option(help="The folder for the results; by default the model's own.")
    ] = None,
    ahead: ForecastOptions,
    report: Report = True,
    signals: Signals = None,
    source: InputOptions,
) -> None:
    """Add new days to a saved model, without estimating it again."""
    path = _model_file(model)
    old = load(path)
    path = path if out is None else out / "model.npz"
    check_folder(path.parent)
    with printed_warnings() as warnings:
        reading = source.read(files, keep_empty=True)
        result = old.update(reading.returns, signals=read_signals(signals))
        if reading.kind != "returns" and reading.first_date > (end := old.engine.index[-1]):
            raise DataError(
                f"The {reading.kind} start on {name_date(reading.first_date)}, so that day's "
                f"return is unknown. Include the model's last day, {name_date(end)}."
            )
        written = _publish(result, path, ahead, report, reading, warnings)
    last = f"{result.equicorrelation.iloc[-1]:.4f} on {name_date(result.engine.index[-1])}"
    typer.echo(f"\nAdded {result.nobs - old.nobs} day(s). The index is {last}.")
    report_written(path.parent, written)


def _model_file(path: Path) -> Path:
    return path / "model.npz" if path.is_dir() else path


def _forecast_tables(future: Forecast) -> dict[str, pd.DataFrame]:
    return {
        "forecast.csv": future.equicorrelation,
        "forecast_volatility.csv": future.volatility,
        "forecast_correlation.csv": future.correlation_matrix(future.horizon).rename_axis("asset"),
    }


def _publish(
    result: FitResult,
    path: Path,
    ahead: ForecastOptions,
    report: bool,
    reading: Reading,
    warnings: list[str],
) -> list[str]:
    """Write everything beside the model at `path`, and return the files' names."""
    future = ahead.of(result)
    params = pd.DataFrame({"estimate": result.params, "std_error": result.engine.std_errors})
    tables = {
        "equicorrelation.csv": result.equicorrelation.rename_axis("date").to_frame(),
        **_forecast_tables(future),
        "params.csv": params.rename_axis("parameter"),
    }
    if result.engine.margins is not None:
        tables["margins.csv"] = result.margins.params.rename_axis("asset")
    result.save(path)
    write_tables(path.parent, tables)
    page = path.parent / "report.html"
    if report:
        write_report(result, page, forecast=future, notes=reading.notes, warnings=warnings)
    return [*tables, path.name, *([page.name] if report else [])]

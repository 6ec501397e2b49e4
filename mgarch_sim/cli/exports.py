"""The options that choose which files to write for a fit and its forecast, and their contents."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

import mgarch_sim as mg
from mgarch_sim.cli.console import Console
from mgarch_sim.common.errors import check_choice, check_count, check_probability

if TYPE_CHECKING:
    import pandas as pd

    from mgarch_sim.model.summary import Summary
    from mgarch_sim.report.overview import Overview

_FORMATS = ("csv", "parquet")
_OPTIONAL_TABLES = {
    "forecast_covariance": "--covariance",
    "forecast_total_covariance": "--covariance",
    "volatility": "--volatility",
    "pairwise_correlations": "--pairwise",
    "group_correlations": "--groups",
    "forecast_group_correlations": "--groups",
}
_OPTIONAL_FILES = {
    **{f"{stem}.{kind}": flag for stem, flag in _OPTIONAL_TABLES.items() for kind in _FORMATS},
    "group_correlations.png": "--groups",
    **dict.fromkeys(("equicorrelation_band.csv", "equicorrelation.png", "forecast.png"), "--draws"),
    "summary.tex": "--latex",
    "margins.csv": "a model with margins",
}


@dataclass(frozen=True)
class BandOptions:
    horizon: Annotated[int, Option(help="Steps to forecast.")] = 20
    level: Annotated[float, Option(help="The probability inside the forecast band.")] = 0.9
    seed: Annotated[int, Option(help="Seeds simulated bands.")] = 0

    def __post_init__(self) -> None:
        from mgarch_sim.engine.simulation import check_horizon

        check_horizon(self.horizon)
        check_probability("level", self.level)
        check_count("seed", self.seed, minimum=0)


@dataclass(frozen=True)
class ForecastOptions(BandOptions):
    seed: Annotated[int, Option(help="Seeds simulated bands, and the bootstrap.")] = 0
    draws: Annotated[
        int | None,
        Option(help="Bootstrap samples, such as 200, for bands that allow for estimation."),
    ] = None
    groups: Annotated[
        Path | None, Option(help="A file of assets and their groups: add the groups' correlations.")
    ] = None
    step: Annotated[
        int | None, Option(help="The step whose matrices are written; the last by default.")
    ] = None
    covariance: Annotated[
        bool, Option("--covariance", help="Write the covariance at --step, and over all steps.")
    ] = False
    format: Annotated[
        str, Option(help="The file format of the optional tables: csv or parquet.")
    ] = "csv"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("--format", self.format, _FORMATS)
        if self.draws is not None:
            check_count("--draws", self.draws, minimum=2)
        if self.step is not None and not 1 <= self.step <= self.horizon:
            raise ValueError(f"--step must lie from 1 to --horizon, {self.horizon}.")

    def read_groups(
        self, console: Console, assets: list[Any], allow_others: bool
    ) -> dict[Any, str] | None:
        from mgarch_sim.cli.lists import read_groups

        return read_groups(console, self.groups, assets, allow_others) if self.groups else None

    def run(
        self,
        console: Console,
        fit: "mg.FitResult",
        groups: dict[Any, str] | None,
        n_jobs: int | None,
        variance_regressors: Any = None,
    ) -> "tuple[mg.Forecast, Overview]":
        """The forecast and its overview. With `draws`, their bands come from a bootstrap."""
        from mgarch_sim.report.forecasting import assumed_regressors, assumptions, overview_of

        for note in assumptions(fit) if variance_regressors is None else ():
            console.note(note)
        regressors = assumed_regressors(fit, self.horizon, variance_regressors)
        if self.draws is None:
            future = fit.forecast(self.horizon, self.level, seed=self.seed, regressors=regressors)
            return future, overview_of(fit, future, groups)
        samples = fit.bootstrap(
            self.draws, seed=self.seed, n_jobs=n_jobs, progress=console.progress
        )
        future = samples.forecast(self.horizon, self.level, regressors=regressors)
        return future, overview_of(fit, future, groups, samples.equicorrelation(self.level))

    def contents(self, future: "mg.Forecast", overview: "Overview") -> dict[str, Any]:
        step = self.step or future.horizon
        tables: dict[str, Any] = {
            "forecast.csv": future.equicorrelation,
            "forecast_volatility.csv": future.volatility,
            "forecast_correlation.csv": _by_asset(future.correlation_matrix(step)),
        }
        if self.covariance:
            tables[f"forecast_covariance.{self.format}"] = _by_asset(future.covariance_matrix(step))
            tables[f"forecast_total_covariance.{self.format}"] = _by_asset(
                future.total_covariance()
            )
        if overview.group_forecast is not None:
            by_step = by_pair(overview.group_forecast).rename_axis("step")
            tables[f"forecast_group_correlations.{self.format}"] = by_step
        if overview.band is not None:
            from mgarch_sim.plotting.canvas import png

            band = overview.index.to_frame().join(overview.band)
            tables["equicorrelation_band.csv"] = _by_date(band)
            tables["equicorrelation.png"] = png(overview.draw_index)
            tables["forecast.png"] = png(overview.draw_forecast)
        return tables


@dataclass(frozen=True)
class ExportOptions:
    report: Annotated[bool, Option(help="Write report.html.")] = True
    volatility: Annotated[
        bool, Option("--volatility", help="Write each asset's volatility by date.")
    ] = False
    pairwise: Annotated[
        bool, Option("--pairwise", help="Write each pair's correlation by date.")
    ] = False
    latex: Annotated[bool, Option("--latex", help="Write the summary as summary.tex.")] = False

    def contents(
        self,
        console: Console,
        fit: "mg.FitResult",
        forecasts: ForecastOptions,
        groups: dict[Any, str] | None,
        notes: tuple[str, ...],
        summary: "Summary | None" = None,
        n_jobs: int | None = None,
    ) -> "tuple[Overview, dict[str, Any]]":
        """The overview to print, and the contents of every file except the saved model."""
        future, overview = forecasts.run(console, fit, groups, n_jobs)
        params = fit.params.to_frame("estimate").assign(std_error=fit.engine.std_errors)
        files = {
            "equicorrelation.csv": _by_date(fit.equicorrelation.to_frame()),
            **forecasts.contents(future, overview),
            "params.csv": params.rename_axis("parameter"),
        }
        if fit.engine.margins is not None:
            files["margins.csv"] = _margins(fit)
        if self.volatility:
            files[f"volatility.{forecasts.format}"] = _by_date(fit.conditional_volatility)
        if self.pairwise:
            files[f"pairwise_correlations.{forecasts.format}"] = by_pair(
                fit.pairwise_correlations()
            )
        if overview.groups is not None:
            files[f"group_correlations.{forecasts.format}"] = by_pair(overview.groups)
            files["group_correlations.png"] = overview.groups_image
        if self.latex:
            files["summary.tex"] = (summary or fit.summary()).to_latex()
        if self.report:
            from mgarch_sim.report.forecasting import assumptions
            from mgarch_sim.report.page import render_page

            files["report.html"] = render_page(
                fit,
                summary or fit.summary(),
                overview,
                (*notes, *assumptions(fit)),
                console.warnings,
                console.spelling.translate,
            )
        return overview, files


def warn_of_stale_files(console: Console, folder: Path, written: list[str]) -> None:
    stale = {
        name: flag
        for name, flag in _OPTIONAL_FILES.items()
        if name not in written and (folder / name).exists()
    }
    if stale:
        needs = ", ".join(dict.fromkeys(stale.values()))
        message = f"Left from an earlier run, and now out of date: {', '.join(stale)}."
        console.warn([f"{message} Remove them, or write them again with {needs}."])


def brief_summary(console: Console, fit: "mg.FitResult", summary: "Summary") -> "Summary":
    """The summary with its margins in brief, and without the warnings, which are printed apart."""
    tables = {name: rows for name, rows in summary.tables.items() if not name.startswith("Margins")}
    notes = list(map(console.spelling.translate, summary.notes))
    if (margins := fit.engine.margins) is not None:
        params = margins.params
        brief = (
            params.agg(["min", "median", "max"]) if len(params) > 3 else params.rename(index=str)
        )
        tables[f"Margins: {margins.description}"] = brief.map("{:.4g}".format).replace("nan", "")
        notes.append("margins.csv has each asset's estimates and standard errors.")
    return replace(summary, tables=tables, notes=notes, warnings=[])


def _margins(fit: "mg.FitResult") -> "pd.DataFrame":
    margins = fit.margins
    table = margins.params.join(margins.std_errors.add_suffix("_std_error"))
    if margins.specs.nunique() > 1:
        table["margin"] = margins.specs.map(str)
    return _by_asset(table)


def _by_asset(table: "pd.DataFrame") -> "pd.DataFrame":
    return table if table.index.nlevels > 1 else table.rename_axis("asset")


def _by_date(table: "pd.DataFrame") -> "pd.DataFrame":
    return table.rename_axis("date")


def by_pair(table: "pd.DataFrame") -> "pd.DataFrame":
    """Label each pair's column "A, B", so that the file has a single header row."""
    return _by_date(table.set_axis([f"{first}, {second}" for first, second in table], axis=1))

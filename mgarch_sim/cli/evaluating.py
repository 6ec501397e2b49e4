"""The commands `compare` and `backtest`."""

import re
from pathlib import Path
from typing import Annotated

from typer import Option

import mgarch_sim as mg
from mgarch_sim.cli.console import Console
from mgarch_sim.cli.modelling import MODEL_HELP, Exogenous, ModelOptions
from mgarch_sim.cli.output import TableOutput, check_folder, export
from mgarch_sim.cli.reading import Files, InputOptions
from mgarch_sim.cli.risk import Portfolio, read_start
from mgarch_sim.common.errors import check_choice, format_date

Models = Annotated[
    list[str] | None,
    Option(
        "--model", help=f"Repeat for each model; sim-deco, deco, dcc, ccc by default. {MODEL_HELP}"
    ),
]
_DEFAULT_MODELS = ["sim-deco", "deco", "dcc", "ccc"]
_TABLE_WRITERS = {
    ".tex": lambda table: table.to_latex(),
    ".html": lambda table: table.to_html(),
    ".csv": lambda table: table.to_csv(),
    ".txt": lambda table: f"{table}\n",
}


def compare(
    console: Console,
    files: Files,
    *,
    models: Models = None,
    table: Annotated[
        Path | None,
        Option(help="Write the estimates side by side, to a .tex, .html, .csv or .txt file."),
    ] = None,
    output: TableOutput,
    options: ModelOptions,
    exogenous: Exogenous,
    source: InputOptions,
) -> None:
    """Fit several models on the same margins, and tabulate them."""
    from mgarch_sim.evaluation.comparison import comparison_table, fit_models

    if table is not None:
        check_choice("The ending of --table", table.suffix.lower(), _TABLE_WRITERS)
        check_folder(table.parent, "--table")
    series = exogenous.read()
    chosen = options.build(console, _listed(models), series["signals"])
    returns = source.read(console, files).returns
    with options.workers():
        fits = fit_models(returns, chosen, **series, **options.for_fit)
    comparison = comparison_table(fits)
    figures = comparison.loc[:, :"mean_equicorrelation"]
    output.publish(console, "comparison", comparison, {}, figures)
    if table is not None:
        from mgarch_sim.evaluation.results_table import results_table

        text = _TABLE_WRITERS[table.suffix.lower()](results_table(fits))
        export(console, table.parent, {table.name: text})
    elif not output.latex:
        console.show(
            "\n--table FILE writes the estimates side by side, with their standard errors."
        )


def backtest(
    console: Console,
    files: Files,
    *,
    models: Models = None,
    start: Annotated[
        str | None, Option(help="The first date scored, or -N for the last N rows [last 40%].")
    ] = None,
    refit_every: Annotated[int, Option(help="Rows between refits.")] = 20,
    window: Annotated[int | None, Option(help="Rows to estimate on; expands by default.")] = None,
    horizon: Annotated[int, Option(help="Rows for which each forecast is held.")] = 1,
    portfolio: Portfolio,
    historical: Annotated[
        bool, Option("--historical", help="Take the VaR from filtered historical simulation.")
    ] = False,
    output: TableOutput,
    options: ModelOptions,
    exogenous: Exogenous,
    source: InputOptions,
) -> None:
    """Score models out of sample, and rank them."""
    series = exogenous.read()
    chosen = options.build(console, _listed(models), series["signals"])
    returns = source.read(console, files).returns
    with options.workers():
        result = mg.backtest(
            returns,
            chosen,
            start=read_start(start, returns.index),
            refit_every=refit_every,
            window=window,
            horizon=horizon,
            weights=portfolio.read(console, returns.columns, returns.index),
            tail=portfolio.tail,
            historical=historical,
            progress=console.progress,
            **series,
            **options.for_fit,
        )
    table = result.summary()
    first, last = map(format_date, result.log_scores.index[[0, -1]])
    held = "One-step forecasts" if horizon == 1 else f"Forecasts held for {horizon} rows"
    console.show(f"\n{held} from {first} to {last}, best first.")
    further = {"log_scores.csv": result.log_scores.rename_axis("date")}
    if len(result.failures):
        further["failures.csv"] = result.failures.set_index("date")
    shown = table.map(lambda cell: f"{cell:.6g}" if isinstance(cell, float) else cell)
    output.publish(console, "backtest", table, further, shown.T.replace("nan", ""))


def _listed(models: list[str] | None) -> list[str]:
    """Split ``--model dcc,ccc``, leaving the commas between a model's options alone."""
    return [part for text in models or _DEFAULT_MODELS for part in re.split(r",(?!\s*\w+=)", text)]

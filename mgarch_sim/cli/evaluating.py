"""The commands `compare` and `backtest`."""

import re
from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from mgarch_sim.cli.command import printed_warnings
from mgarch_sim.cli.modelling import MODEL_HELP, ModelOptions
from mgarch_sim.cli.output import check_folder, export_tables, print_table
from mgarch_sim.cli.reading import Files, InputOptions, Signals, read_signals
from mgarch_sim.common.errors import name_date
from mgarch_sim.evaluation import backtesting, comparison

Models = Annotated[
    list[str] | None,
    Option(
        "--model", help=f"Repeat for each model; sim-deco, deco, dcc, ccc by default. {MODEL_HELP}"
    ),
]
Out = Annotated[Path | None, Option(help="A folder to write the tables to.")]
_DEFAULT_MODELS = ["sim-deco", "deco", "dcc", "ccc"]


def compare(
    files: Files,
    *,
    models: Models = None,
    out: Out = None,
    options: ModelOptions,
    signals: Signals = None,
    source: InputOptions,
) -> None:
    """Fit several models on the same margins, and tabulate them."""
    check_folder(out)
    with printed_warnings(), options.workers():
        exogenous = read_signals(signals)
        chosen = options.build(_listed(models), exogenous)
        returns = source.read(files).returns
        table = comparison.compare(returns, chosen, signals=exogenous, **options.for_fit)
    print_table(table)
    export_tables(out, {"comparison.csv": table})


def backtest(
    files: Files,
    *,
    models: Models = None,
    start: Annotated[
        str | None, Option(help="The first date scored, or -N for the last N rows [last 40%].")
    ] = None,
    refit_every: Annotated[int, Option(help="Rows between refits.")] = 20,
    window: Annotated[int | None, Option(help="Rows to estimate on; expands by default.")] = None,
    weights: Annotated[
        str | None, Option(help="The portfolio for the VaR, like A=0.6,B=0.4; equal by default.")
    ] = None,
    tail: Annotated[float, Option(help="The VaR's tail probability.")] = 0.01,
    out: Out = None,
    options: ModelOptions,
    signals: Signals = None,
    source: InputOptions,
) -> None:
    """Score models out of sample, and rank them."""
    check_folder(out)
    with printed_warnings(), options.workers():
        exogenous = read_signals(signals)
        chosen = options.build(_listed(models), exogenous)
        returns = source.read(files).returns
        is_row = start is not None and (start.startswith("-") or returns.index.dtype.kind in "iu")
        result = backtesting.backtest(
            returns,
            chosen,
            start=int(start) if start and is_row else start,
            refit_every=refit_every,
            window=window,
            weights=_parse_weights(weights),
            tail=tail,
            signals=exogenous,
            **options.for_fit,
        )
        table = result.summary()
    first, last = map(name_date, result.log_scores.index[[0, -1]])
    typer.echo(f"\nOne-step forecasts from {first} to {last}, best first.")
    print_table(
        table.map(lambda cell: f"{cell:.6g}" if isinstance(cell, float) else cell).T.replace(
            "nan", ""
        )
    )
    scores = result.log_scores.rename_axis("date")
    export_tables(out, {"backtest.csv": table, "log_scores.csv": scores})


def _listed(models: list[str] | None) -> list[str]:
    """Split ``--model dcc,ccc``, leaving the commas between a model's options alone."""
    return [part for text in models or _DEFAULT_MODELS for part in re.split(r",(?!\s*\w+=)", text)]


def _parse_weights(text: str | None) -> dict[str, float] | None:
    if text is None:
        return None
    items = [item.rpartition("=") for item in text.split(",")]
    try:
        return {name.strip(): float(value) for name, _, value in items}
    except ValueError:
        raise ValueError(f"--weights must be like A=0.6,B=0.4; got {text!r}.") from None

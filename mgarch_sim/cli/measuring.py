"""The commands `measure` and `test`."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import pandas as pd
import typer
from typer import Option

from mgarch_sim import measures
from mgarch_sim.cli.command import printed_warnings
from mgarch_sim.cli.output import print_table
from mgarch_sim.cli.reading import Files, InputOptions
from mgarch_sim.common.errors import check_choice
from mgarch_sim.engine.preparation import prepare_job
from mgarch_sim.model.correlation import SimilarityDECO

_SERIES = ("returns", "residuals", "values")
_METHODS = ("similarity", "local", "agreement", "candlestick")
# Kendall's tau is computed pair by pair.
_MOST_ASSETS_FOR_KENDALL = 50
Series = Annotated[
    str,
    Option(help="Work on returns, their EGARCH residuals, or the file's values as they stand."),
]


def measure(
    files: Files,
    *,
    method: Annotated[str, Option(help=f"One of {', '.join(_METHODS)}.")] = "similarity",
    on: Series = "returns",
    level: Annotated[float, Option(help="The confidence level.")] = 0.95,
    source: InputOptions,
) -> None:
    """Estimate correlation with an interval, without a dynamic model."""
    check_choice("--method", method, _METHODS)
    result: Any
    with printed_warnings():
        if method == "candlestick":
            fields = ("open", "high", "low", "close")
            bars = {field: replace(source, price_field=field).read_as_is(files) for field in fields}
            typer.echo(measures.candlestick_correlation(pd.concat(bars, axis=1), level=level))
            return
        table = _read_series(files, source, on)
        if method == "agreement":
            result = measures.agreement(table, level=level)
        elif method == "local":
            result = measures.local_correlation(table, level=level, standardize=on != "residuals")
        else:
            result = measures.similarity(table, level=level)
        typer.echo(f"\n{result}")
        if method == "similarity" and table.shape[1] <= _MOST_ASSETS_FOR_KENDALL:
            print_table(measures.correlation_estimates(table).to_frame("correlation"))


def test(
    files: Files,
    *,
    on: Series = "residuals",
    split: Annotated[
        str | None, Option(help="Where the two-period tests divide the dates; halfway by default.")
    ] = None,
    draws: Annotated[int, Option(help="Resamples for the trigonometric test.")] = 999,
    seed: Annotated[int, Option(help="Seeds the resampling.")] = 0,
    source: InputOptions,
) -> None:
    """Test whether correlation is constant."""
    with printed_warnings():
        table = _read_series(files, source, on)
        result = measures.constant_correlation_tests(table, split=split, draws=draws, seed=seed)
    verdict = "rejected" if result.pvalue < 0.05 else "not rejected"
    typer.echo(f"\n{result}\n\nConstant correlation of the {on} is {verdict} at the 5% level.")


def _read_series(files: list[Path], source: InputOptions, on: str) -> pd.DataFrame:
    check_choice("--on", on, _SERIES)
    if on == "values":
        return source.read_as_is(files)
    returns = source.read(files).returns
    if on == "returns":
        return returns
    (margins,) = prepare_job(returns, [SimilarityDECO().estimator]).margins.values()
    return pd.DataFrame(margins.std_resid, margins.panel.index, margins.panel.columns)

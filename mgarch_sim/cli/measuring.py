"""The commands `describe`, `connectedness`, `measure` and `test`."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

import mgarch_sim as mg
from mgarch_sim.cli.console import Console
from mgarch_sim.cli.modelling import DropUnusable
from mgarch_sim.cli.output import TableOutput
from mgarch_sim.cli.reading import Files, InputOptions
from mgarch_sim.common.errors import check_choice

if TYPE_CHECKING:
    import pandas as pd

_SERIES = ("returns", "residuals", "log-volatility", "values")
_METHODS = ("similarity", "local", "agreement", "candlestick")
# Kendall's tau is computed pair by pair.
_MAX_ASSETS_FOR_KENDALL = 50
Series = Annotated[
    str,
    Option(
        help="Work on returns, their EGARCH residuals or log-volatility, or the file's values as "
        "they stand."
    ),
]


def describe(
    console: Console,
    files: Files,
    *,
    on: Series = "returns",
    lags: Annotated[int, Option(help="The lags of the Ljung-Box and ARCH-LM tests.")] = 10,
    output: TableOutput,
    drop_unusable: DropUnusable = False,
    source: InputOptions,
) -> None:
    """Tabulate each asset's moments, and tests of normality, unit roots and ARCH."""
    table = mg.describe(_read_series(console, files, source, on, drop_unusable), lags=lags)
    table = table.rename_axis("asset")
    pvalues = table.filter(like="_pvalue").rename(columns=lambda c: c.removesuffix("_pvalue"))
    moments = table.drop(columns=[*pvalues.columns, *(pvalues.columns + "_pvalue")])
    layout = {"na_rep": "", "max_rows": 60, "index_names": False}
    shown = (
        f"{moments.to_string(float_format='{:.4g}'.format, **layout)}\n\np-values of the tests\n"
        + pvalues.to_string(float_format="{:.3f}".format, **layout)
    )
    further = _plot(output, "describe.png", mg.plots.describe, table, (7, 5))
    output.publish(console, "describe", table, further, shown)


def connectedness(
    console: Console,
    files: Files,
    *,
    on: Series = "returns",
    lags: Annotated[int, Option(help="The order of the VAR.")] = 4,
    horizon: Annotated[int, Option(help="The steps whose forecast error is decomposed.")] = 10,
    window: Annotated[int | None, Option(help="Refit on every run of this many rows.")] = None,
    output: TableOutput,
    drop_unusable: DropUnusable = False,
    source: InputOptions,
) -> None:
    """Measure spillovers between the assets, as Diebold and Yilmaz do."""
    series = _read_series(console, files, source, on, drop_unusable)
    result = mg.connectedness(series, lags=lags, horizon=horizon, window=window)
    size = (7, 6) if window is None else (9, 4)
    further = _plot(output, "connectedness.png", mg.plots.connectedness, result, size)
    further["connectedness_net_pairwise.csv"] = result.net_pairwise.rename_axis("asset")
    further |= _plot(
        output, "connectedness_net_pairwise.png", mg.plots.net_pairwise, result, (7, 6)
    )
    if window is not None:
        further["connectedness_total.csv"] = result.total.rename_axis("date").to_frame()  # type: ignore[union-attr]
        further["connectedness_net.csv"] = result.net.rename_axis("date")
    if output.latex:
        further["connectedness.tex"] = result.to_latex()
    net = result.net_pairwise.to_string(float_format="{:z.1f}".format, max_rows=12, max_cols=12)
    shown = f"{result}\n\nNet pairwise: what the row gives the column, less what it gets\n{net}"
    output.publish(console, "connectedness", result.table.rename_axis("asset"), further, shown)


def measure(
    console: Console,
    files: Files,
    *,
    method: Annotated[str, Option(help=f"One of {', '.join(_METHODS)}.")] = "similarity",
    on: Series = "returns",
    level: Annotated[float, Option(help="The confidence level.")] = 0.95,
    drop_unusable: DropUnusable = False,
    source: InputOptions,
) -> None:
    """Estimate correlation with an interval, without a dynamic model."""
    import pandas as pd

    from mgarch_sim.reading.vocabulary import OHLC

    check_choice("--method", method, _METHODS)
    measures = mg.measures
    result: Any
    if method == "candlestick":
        bars = {field: replace(source, price_field=field).read_as_is(files) for field in OHLC}
        console.note(str(measures.candlestick_correlation(pd.concat(bars, axis=1), level=level)))
        return
    table = _read_series(console, files, source, on, drop_unusable)
    if method == "agreement":
        result = measures.agreement(table, level=level)
    elif method == "local":
        result = measures.local_correlation(table, level=level, standardize=on != "residuals")
    else:
        result = measures.similarity(table, level=level)
    console.note("\n" + str(result))
    if method == "similarity" and table.shape[1] <= _MAX_ASSETS_FOR_KENDALL:
        console.table(measures.correlation_estimates(table).to_frame("correlation"))


def test(
    console: Console,
    files: Files,
    *,
    on: Series = "residuals",
    split: Annotated[
        str | None, Option(help="Where the two-period tests divide the dates; halfway by default.")
    ] = None,
    draws: Annotated[int, Option(help="Resamples for Fischer's test.")] = 999,
    seed: Annotated[int, Option(help="Seeds the resampling.")] = 0,
    drop_unusable: DropUnusable = False,
    source: InputOptions,
) -> None:
    """Test whether correlation is constant."""
    table = _read_series(console, files, source, on, drop_unusable)
    result = mg.measures.constant_correlation_tests(table, split=split, draws=draws, seed=seed)
    verdict = "rejected" if result.pvalue < 0.05 else "not rejected"
    console.note("\n" + str(result))
    console.show(f"\nConstant correlation of the {on} is {verdict} at the 5% level.")


def _read_series(
    console: Console, files: list[Path], source: InputOptions, on: str, drop_unusable: bool
) -> "pd.DataFrame":
    check_choice("--on", on, _SERIES)
    if on == "values":
        return source.read_as_is(files)
    returns = source.read(console, files).returns
    if on == "returns":
        return returns
    import numpy as np
    import pandas as pd

    from mgarch_sim.engine.preparation import prepare_job

    job = prepare_job(returns, [mg.SimilarityDECO().estimator], drop_unusable=drop_unusable)
    (margins,) = job.margins.values()
    console.warn(message for message, _ in margins.fit_warnings())
    values = margins.std_resid if on == "residuals" else np.log(margins.volatility)
    return pd.DataFrame(values, margins.panel.index, margins.panel.columns)


def _plot(
    output: TableOutput, name: str, draw: Any, subject: Any, size: tuple[float, float]
) -> dict[str, Any]:
    if output.out is None:
        return {}
    from mgarch_sim.plotting.canvas import png

    return {name: png(lambda ax: draw(subject, ax), size)}

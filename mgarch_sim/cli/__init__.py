"""The `mgarch-sim` command: argument parsing and printing, nothing else.

The files that declare commands and options import pandas and the models only inside functions, so
that `--help` is quick.
"""

import gc
from typing import Annotated

import typer

from mgarch_sim import __version__
from mgarch_sim.cli import evaluating, fitting, indexing, measuring, risk
from mgarch_sim.cli.command import as_command

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for _function in (
    indexing.index,
    fitting.fit,
    fitting.forecast,
    fitting.update,
    risk.risk,
    evaluating.compare,
    evaluating.backtest,
    measuring.describe,
    measuring.connectedness,
    measuring.measure,
    measuring.test,
):
    app.command()(as_command(_function))


def _print_version(wanted: bool) -> None:
    if wanted:
        typer.echo(__version__)
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Fit a multivariate GARCH model, forecast correlations, export an equicorrelation index."""


def main() -> None:
    # Imports create about a million long-lived objects. Collecting garbage less often, and not at
    # exit, saves scanning them.
    gc.set_threshold(100_000)
    try:
        app(prog_name="mgarch-sim")
    finally:
        gc.freeze()

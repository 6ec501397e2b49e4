"""The `risk` command, and the options that describe a portfolio."""

import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

import mgarch_sim as mg
from mgarch_sim.cli.console import Console
from mgarch_sim.cli.output import TableOutput
from mgarch_sim.cli.reading import (
    SavedModel,
    load_model,
    read_series,
    repeat_warnings,
)
from mgarch_sim.common.errors import check_count, name_date

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Portfolio:
    weights: Annotated[
        str | None,
        Option(help="A file of weights, one set or by date, or A=0.6,B=0.4; equal by default."),
    ] = None
    hold_weights: Annotated[
        bool, Option("--hold-weights", help="Hold each date's weights until the next in the file.")
    ] = False
    tail: Annotated[float, Option(help="The VaR's tail probability.")] = 0.01

    def read(self, console: Console, assets: "pd.Index", dates: "pd.Index") -> Any:
        """None, weights by asset, or a table of them by date."""
        if self.weights is None:
            return None
        from mgarch_sim.cli.lists import parse_weights, read_weights

        path = Path(self.weights).expanduser()
        if "=" in self.weights and not os.path.exists(path):
            return parse_weights(console, self.weights, list(assets))
        if not os.path.exists(path):
            raise ValueError(
                f"--weights must be a file, or like A=0.6,B=0.4; got {self.weights!r}."
            )
        weights = read_weights(console, path, list(assets))
        if isinstance(weights, dict):
            return weights
        if dates.dtype.kind != "M":
            raise ValueError("The returns have no dates, so --weights must give one set.")
        weights = weights.tz_localize(dates.tz)
        if self.hold_weights:
            held = dates[dates >= weights.index[0]]
            return weights.reindex(weights.index.union(held), method="ffill")
        return weights


def risk(
    console: Console,
    model: SavedModel,
    weights_file: Annotated[
        str | None, Argument(metavar="[WEIGHTS]", help="The same as --weights.")
    ] = None,
    *,
    portfolio: Portfolio,
    horizon: Annotated[int, Option(help="The holding period, in rows.")] = 10,
    paths: Annotated[int | None, Option(help="Simulated paths; up to 100,000 by default.")] = None,
    seed: Annotated[int, Option(help="Seeds the simulation.")] = 0,
    bootstrap: Annotated[
        bool, Option("--bootstrap", help="Resample days of the fitted residuals.")
    ] = False,
    regressors: Annotated[
        Path | None, Option(help="The regressors' future values, if the model has any.")
    ] = None,
    output: TableOutput,
) -> None:
    """Value at risk and expected shortfall of a portfolio, from a saved model."""
    import pandas as pd

    check_count("--horizon", horizon)
    if weights_file is not None and portfolio.weights is not None:
        raise ValueError("The weights were given twice. Leave out --weights.")
    portfolio = replace(portfolio, weights=weights_file or portfolio.weights)
    fit = load_model(console, model)
    dates, tail = fit.engine.index, portfolio.tail
    repeat_warnings(console, fit)
    weights = portfolio.read(console, fit.engine.assets, dates)
    future = read_series(console, regressors)
    options: dict[str, Any] = {"paths": paths, "seed": seed, "bootstrap": bootstrap}
    rows = {
        h: mg.horizon_risk(fit, weights, h, tail, regressors=future, **options)
        for h in sorted({horizon, 1})
    }
    table = pd.DataFrame(rows).T.rename_axis("horizon")
    history = _past_risk(fit, weights, tail)
    whose = "equal weights" if weights is None else "the portfolio"
    console.show(
        f"{100 * (1 - tail):g}% risk of {whose} after {name_date(dates[-1])}, as positive losses "
        "in the units of the returns."
    )
    output.publish(console, "risk", table, {"risk_history.csv": history.rename_axis("date")})


def _past_risk(fit: "mg.FitResult", weights: Any, tail: float) -> "pd.DataFrame":
    """Each day's one-step risk, from the first day that has weights."""
    dates = fit.engine.index
    if not hasattr(weights, "columns"):
        return mg.portfolio_risk(fit, weights, tail=tail)
    first = weights.index[0]
    padded = weights.reindex(weights.index.union(dates[dates < first]), method="bfill")
    return mg.portfolio_risk(fit, padded, tail=tail).loc[first:]

"""The `risk` command, and the options that describe a portfolio."""

import math
import os
import re
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

import mgarch_sim as mg
from mgarch_sim.cli.console import Console
from mgarch_sim.cli.modelling import Workers
from mgarch_sim.cli.output import TableOutput, check_folder, export
from mgarch_sim.cli.reading import SavedModel, load_model, model_file, read_series
from mgarch_sim.common.errors import check_count

if TYPE_CHECKING:
    import pandas as pd

    from mgarch_sim.report.risk_page import RiskReport

# A backtest simulates every period, so it takes fewer paths than one figure does.
_BACKTEST_PATHS_IN_TAIL = 50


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


@dataclass(frozen=True)
class BacktestOptions:
    backtest: Annotated[
        bool, Option("--backtest", help="Test both methods out of sample, on the model's returns.")
    ] = False
    start: Annotated[
        str | None, Option(help="The backtest's first date, or -N for the last N rows [last 40%].")
    ] = None
    refit_every: Annotated[int, Option(help="Rows between the backtest's refits.")] = 250
    n_jobs: Workers = None

    def add_to(self, reports: list["RiskReport"], progress: bool | None) -> None:
        """Give each report the backtests of its tail, over one row and over its horizon."""
        import numpy as np

        from mgarch_sim.evaluation.refits import locate_start
        from mgarch_sim.evaluation.risk_backtesting import RiskOptions, run_risk_backtests
        from mgarch_sim.report.risk_page import METHODS

        lead = min(reports, key=lambda report: report.tail)
        fit, weights, given = lead.fit, lead.weights, lead.options
        dates, tails = fit.engine.inputs.returns.index, [report.tail for report in reports]
        first = locate_start(read_start(self.start, dates), dates, dates)
        if self.start is None and hasattr(weights, "columns"):
            first = max(first, dates.searchsorted(weights.index[0]))
        for horizon in sorted({1, lead.horizon}):
            options = RiskOptions(
                horizon,
                tails,
                [METHODS[method] for method in lead.methods],
                given["compound"],
                given["units"],
                given["paths"] or math.ceil(_BACKTEST_PATHS_IN_TAIL / lead.tail),
                np.random.default_rng(given["seed"]),
            )
            schedule = (first, self.refit_every, None)
            results = run_risk_backtests(
                fit.engine.inputs, fit.model, weights, options, *schedule, self.n_jobs, progress
            )
            for method, by_tail in zip(lead.methods, results, strict=True):
                for report, result in zip(reports, by_tail, strict=True):
                    report.backtests[horizon, method] = result


def risk(
    console: Console,
    model: SavedModel,
    weights_file: Annotated[
        str | None, Argument(metavar="[WEIGHTS]", help="The same as --weights.")
    ] = None,
    *,
    portfolio: Portfolio,
    tail: Annotated[
        str, Option(help="The VaR's tail probability, or several separated by commas.")
    ] = "0.01",
    horizon: Annotated[int, Option(help="The holding period, in rows.")] = 10,
    compound: Annotated[
        bool, Option("--compound", help="Revalue each position, for losses in money.")
    ] = False,
    units: Annotated[
        str | None, Option(help="Units of the model's returns: decimal, percent or levels.")
    ] = None,
    scenarios: Annotated[
        list[str] | None,
        Option("--stress", help="Returns as A=-5%,B=2%; or a past date, month, or FIRST,LAST."),
    ] = None,
    report: Annotated[
        bool, Option("--report", help="Write risk.html, to --out or else beside the model.")
    ] = False,
    testing: BacktestOptions,
    historical: Annotated[
        bool, Option("--historical", help="Put the historical figures in risk.csv and its history.")
    ] = False,
    bootstrap: Annotated[
        bool, Option("--bootstrap", help="Put figures from resampled residuals in risk.csv.")
    ] = False,
    paths: Annotated[int | None, Option(help="Simulated paths; up to 100,000 by default.")] = None,
    seed: Annotated[int, Option(help="Seeds the simulation.")] = 0,
    regressors: Annotated[
        Path | None, Option(help="Future values of the mean's regressors, if the model has any.")
    ] = None,
    variance_regressors: Annotated[
        Path | None, Option(help="Future values of the variance's regressors, likewise.")
    ] = None,
    output: TableOutput,
) -> None:
    """Value at risk and expected shortfall of a portfolio, from a saved model."""
    import pandas as pd

    from mgarch_sim.engine.inputs import join_regressors
    from mgarch_sim.portfolio.attribution import stress as apply_stress
    from mgarch_sim.report.risk_page import RiskReport, by_asset
    from mgarch_sim.report.templates import render

    check_count("horizon", horizon)
    tails = _read_tails(tail)
    stress = scenarios[0] if scenarios else None
    if len(scenarios or ()) > 1:
        raise ValueError(
            "A run takes one --stress. Join shocks that happen together, as in A=-5%,B=2%, or run "
            "again for another scenario."
        )
    if weights_file is not None and portfolio.weights is not None:
        raise ValueError("The weights were given twice. Leave out --weights.")
    if testing.start is not None and not testing.backtest:
        raise ValueError("--start is the first date of a backtest. Add --backtest.")
    if report:
        check_folder(folder := output.out or model_file(model).parent)
    portfolio = replace(portfolio, weights=weights_file or portfolio.weights)
    fit = load_model(console, model)
    weights = portfolio.read(console, fit.engine.assets, fit.engine.index)
    if units is None and (reading := fit.engine.metadata.reading) is not None:
        # The reader gives decimals, whatever the file had.
        units = "levels" if reading.get("input") == "levels" else "decimal"
    future = join_regressors(read_series(regressors), read_series(variance_regressors))
    money: dict[str, Any] = {"compound": compound, "units": units}
    options = {"paths": paths, "seed": seed, "regressors": future, **money}
    reports = [RiskReport(fit, weights, horizon, each, options) for each in tails]
    if historical and (reason := max(each.history_error for each in reports)):
        raise ValueError(reason)
    if stress is not None:
        shocks = _read_stress(stress, fit, compound, units)
        table = by_asset(apply_stress(reports[0].forecast, shocks, weights, **money))
        reports[0].stress, reports[0].scenario = table, stress
    tables = [_tables(each, historical, bootstrap) for each in reports]
    if testing.backtest:
        testing.add_to(reports, console.progress)
        tables = [own | _backtest_tables(each) for own, each in zip(tables, reports, strict=True)]
    files = tables[0]
    if len(tails) > 1:
        files = {n: pd.concat([t[n] for t in tables], keys=tails, names=["tail"]) for n in files}
    if stress is not None:
        files["stress.csv"] = reports[0].stress
    screen = "\n\n".join(map(str, reports))
    for each in reports:
        if each.history_error:
            console.note(each.history_error)
    page = {}
    if report:
        spell, warnings = console.spelling.translate, console.warnings
        page["risk.html"] = render("risk_page.html", spell, reports=reports, warnings=warnings)
    output.publish(console, "risk", files.pop("risk.csv"), files | page, screen)
    if page and output.out is None:
        export(console, folder, page)


def read_start(text: str | None, dates: "pd.Index") -> str | int | None:
    """A backtest's first date, or a row number where the text is one."""
    is_row = re.fullmatch(r"-?\d+" if dates.dtype.kind in "iu" else r"-\d+", text or "")
    return int(is_row[0]) if is_row else text


def _read_tails(text: str) -> list[float]:
    from mgarch_sim.portfolio.tails import read_tails

    try:
        tails: Any = [float(part) for part in text.split(",")]
    except ValueError:
        tails = text
    return read_tails(tails)


def _read_stress(text: str, fit: "mg.FitResult", compound: bool, units: str | None) -> Any:
    """Returns by asset, or the first and last label of a period."""
    import pandas as pd

    from mgarch_sim.portfolio.money import resolve_units

    scale = 100 if resolve_units(fit.engine.inputs.returns, units, compound) == "percent" else 1

    def as_return(value: str) -> float:
        if not value.endswith("%"):
            return float(value)
        # With compounding, a percentage is a price change, so convert it to a log return.
        change = float(value[:-1]) / 100
        return scale * (math.log1p(change) if compound else change)

    parts = [part.strip() for part in text.split(",")]
    by_name = {str(asset): asset for asset in fit.engine.assets}
    try:
        if "=" not in text:
            first, last = parts * 2 if len(parts) == 1 else parts
            return (int(first), int(last)) if fit.engine.index.dtype.kind in "iu" else (first, last)
        names, _, values = zip(*(part.rpartition("=") for part in parts), strict=True)
        return pd.Series(map(as_return, values), [by_name.get(n.strip(), n) for n in names])
    except ValueError:
        raise ValueError(
            "--stress must be like A=-5%,B=0.02, or 2020-03-16, or 2020-02-20,2020-03-23; got "
            f"{text!r}."
        ) from None


def _tables(report: "RiskReport", historical: bool, bootstrap: bool) -> dict[str, Any]:
    """The files that are always written, by name."""
    import pandas as pd

    method = "historical" if historical else "fitted"
    chosen = report.figures.xs(method, level="method")
    if bootstrap:
        given = partial(mg.horizon_risk, report.fit, report.weights, tail=report.tail)
        rows = [given(horizon, bootstrap=True, **report.options) for horizon in chosen.index]
        chosen = pd.DataFrame(rows, chosen.index)
    return {
        "risk.csv": chosen,
        "risk_by_method.csv": report.figures,
        "contributions.csv": report.contributions,
        "risk_history.csv": report.history[method].drop(columns="loss").rename_axis("date"),
    }


def _backtest_tables(report: "RiskReport") -> dict[str, Any]:
    import pandas as pd

    periods = {key: result.periods for key, result in report.backtests.items()}
    return {
        "risk_backtest.csv": report.tests,
        "risk_periods.csv": pd.concat(periods, names=["horizon", "method", "date"]),
    }

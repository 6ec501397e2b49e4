"""A portfolio's risk on one screen or one page: VaR and shortfall, contributions, backtests."""

import warnings
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from mgarch_sim.common.annualizing import periods_per_year
from mgarch_sim.common.errors import DataError, format_count, format_date, format_names
from mgarch_sim.engine.moments import weighted_total
from mgarch_sim.evaluation.risk_result import RiskBacktest
from mgarch_sim.evaluation.risk_tests import traffic_light
from mgarch_sim.model.forecast import Forecast
from mgarch_sim.model.result import FitResult
from mgarch_sim.plotting import canvas
from mgarch_sim.portfolio.attribution import risk_contributions
from mgarch_sim.portfolio.money import format_amount
from mgarch_sim.portfolio.risk import horizon_risk, portfolio_risk
from mgarch_sim.portfolio.sources import current_day
from mgarch_sim.portfolio.weights import past_weights, read_weights

METHODS = {"historical": True, "fitted": False}
_PERIODS = {252: "day", 365: "day", 52: "week", 12: "month"}
_ROWS_ON_SCREEN, _BASEL_DAYS = 5, 250


@dataclass
class RiskReport:
    """The risk of a portfolio at one tail, by each method that the sample allows."""

    fit: FitResult
    weights: Any
    horizon: int
    tail: float
    options: dict[str, Any]
    """Keyword arguments for `horizon_risk`, including `compound` and `regressors`."""
    stress: pd.DataFrame | None = None
    scenario: str = ""
    backtests: dict[tuple[int, str], RiskBacktest] = field(default_factory=dict)
    """By horizon and method."""

    @cached_property
    def forecast(self) -> Forecast:
        return self.fit.forecast(1, regressors=self.options["regressors"])

    @cached_property
    def history_error(self) -> str:
        """Why historical simulation is unavailable; empty if it is available."""
        return self._contributions[1]

    @property
    def methods(self) -> list[str]:
        return ["fitted"] if self.history_error else list(METHODS)

    @cached_property
    def figures(self) -> pd.DataFrame:
        """Rows by horizon and method."""
        keys = [(h, method) for h in sorted({1, self.horizon}) for method in self.methods]
        with warnings.catch_warnings():
            rows = {keys[-1]: self._risk(*keys[-1])}
            # Warn only once that the loss in log returns differs from the loss in money.
            warnings.filterwarnings("ignore", "The loss of .* adds up log returns")
            rows |= {key: self._risk(*key) for key in keys[:-1]}
        return pd.DataFrame(rows).T.loc[keys].rename_axis(["horizon", "method"])

    @property
    def contributions(self) -> pd.DataFrame:
        """Under the first of `methods`, sorted by absolute contribution to the VaR."""
        table = self._contributions[0].copy()
        table.insert(0, "weight", self._today)
        table = by_asset(table[table["weight"] != 0])
        return table.sort_values("value_at_risk", key=abs, ascending=False, kind="stable")

    @cached_property
    def history(self) -> dict[str, pd.DataFrame]:
        """By method: each past day's risk and loss, from the first day that has weights."""
        engine, weights, first = self.fit.engine, self.weights, None
        returns = self.fit.returns
        loss = -returns.mean(axis=1)
        if (held := past_weights(weights, engine.assets, engine.index)) is not None:
            loss = pd.Series(-weighted_total(held, engine.returns), engine.index)
        if isinstance(weights, pd.DataFrame):
            first = weights.index[0]
            read_weights(weights, engine.assets, returns.loc[first:].index)
            weights = pd.DataFrame(held, engine.index, engine.assets)
        tables = {
            method: portfolio_risk(self.fit, weights, tail=self.tail, historical=METHODS[method])
            for method in self.methods
        }
        return {method: table.assign(loss=loss).loc[first:] for method, table in tables.items()}

    @cached_property
    def last_year(self) -> dict[str, RiskBacktest]:
        rate = periods_per_year(self.fit.engine.index)
        rows = _BASEL_DAYS if rate in (None, 252) else rate
        columns = ["loss", "value_at_risk", "expected_shortfall"]
        return {
            method: RiskBacktest(table[columns].tail(rows), self.tail)
            for method, table in self.history.items()
        }

    @cached_property
    def failed_tests(self) -> list[str]:
        """A line for each headline figure that its backtest rejects at 5%."""
        lines = []
        for (horizon, method), test in self.tests.iterrows() if self.backtests else ():
            if method == self.methods[0] and (test.filter(like="pvalue") < 0.05).any():
                case = f"{100 * (1 - self.tail):g}% figure for {self.period(horizon)}"
                lines.append(f"The backtest below rejects the {case}.")
        return lines

    @cached_property
    def tests(self) -> pd.DataFrame:
        summaries = {key: result.summary() for key, result in self.backtests.items()}
        return pd.DataFrame(summaries).T.rename_axis(["horizon", "method"]).infer_objects()

    # Wording, shared by the screen and the page.

    @property
    def title(self) -> str:
        whose = "equal weights" if self.weights is None else "the portfolio"
        origin = format_date(self.fit.engine.index[-1])
        return f"{100 * (1 - self.tail):g}% risk of {whose} after {origin}"

    @property
    def explanation(self) -> str:
        basis = "weights times returns"
        sample = f"the portfolio for {self.period(1)}, of the assets for more"
        if self.options["compound"]:
            basis, sample = "in money", "the assets"
        paths = self.options["paths"]
        return (
            f"Model: {self.fit.model.name}. Losses are positive, and are {basis}.\n"
            f"historical: filtered historical simulation of {sample}.\n"
            f"fitted: the model's distribution ({self.fit.engine.distribution.name})."
            + (f" Simulations have {paths:,} paths." if paths else "")
        )

    def period(self, rows: int) -> str:
        return format_count(rows, _PERIODS.get(periods_per_year(self.fit.engine.index) or 0, "row"))

    def sections(self, most_rows: int | None = None) -> dict[str, pd.DataFrame]:
        """Tables of text under their headings."""
        sections = {"Risk": self._by_case(_as_text(self.figures))}
        parts = self.contributions
        shares = parts["value_at_risk"] / parts["value_at_risk"].sum()
        table = _as_text(parts[["weight", "value_at_risk", "expected_shortfall"]])
        table.insert(2, "Share", shares.map("{:z.0%}".format))
        basis = f"{self.period(1)}, {self.methods[0]}" + ", approximate" * (not self.history_error)
        basis += ", before compounding" * self.options["compound"]
        sections[f"Largest contributions ({basis})"] = table.iloc[:most_rows]
        if self.stress is not None:
            held = self.stress[self._today != 0].sort_values("contribution", key=abs).iloc[::-1]
            total = self.stress["contribution"].sum()
            outcome = f"a {'loss' if total < 0 else 'gain'} of {format_amount(abs(total))}"
            held = held.set_axis(
                ["log_return" if self.options["compound"] else "return", "gain"], axis=1
            )
            sections[f"Stress {self.scenario}: {outcome}"] = _as_text(held).iloc[:most_rows]
        recent = {
            name: _breaches(each) for name, each in self.last_year.items() if len(each.scored)
        }
        if recent:
            days = self.period(len(self.last_year["fitted"].periods))
            sections[f"Breaches in the last {days}, at today's estimates"] = pd.DataFrame(recent).T
        if self.backtests:
            start = format_date(next(iter(self.backtests.values())).periods.index[0])
            heading = f"Backtest out of sample from {start} (a p-value under 0.05 rejects)"
            sections[heading] = self._by_case(self._tests_as_text())
        return sections

    def charts(self) -> dict[str, bytes]:
        method = self.methods[0]
        results = {f"The last year, {method}": self.last_year[method]} | {
            f"Backtest over {self.period(horizon)}, {method}": result
            for (horizon, own), result in self.backtests.items()
            if own == method
        }
        return {
            name: canvas.png(each.plot, (9, 3.3))
            for name, each in results.items()
            if len(each.scored)
        }

    def __str__(self) -> str:
        blocks = [f"{self.title}\n{self.explanation}"]
        for heading, table in self.sections(_ROWS_ON_SCREEN).items():
            blocks.append(f"{heading}\n{table.rename_axis(None).to_string()}")
        return "\n\n".join(blocks)

    @cached_property
    def _today(self) -> np.ndarray:
        return current_day(self.forecast, self.weights)[1][0]

    @cached_property
    def _contributions(self) -> tuple[pd.DataFrame, str]:
        try:
            table = risk_contributions(self.forecast, self.weights, tail=self.tail, historical=True)
        except DataError as error:
            # An error with any other cause, such as bad weights, is raised again here.
            return risk_contributions(self.forecast, self.weights, tail=self.tail), str(error)
        return table, ""

    def _risk(self, horizon: int, method: str) -> pd.Series:
        if horizon == 1 and METHODS[method] and not self.options["compound"]:
            return self._contributions[0].sum()
        arguments = (self.fit, self.weights, horizon, self.tail)
        return horizon_risk(*arguments, bootstrap=METHODS[method], **self.options)

    def _by_case(self, table: pd.DataFrame) -> pd.DataFrame:
        return table.set_axis([f"{self.period(rows)}, {method}" for rows, method in table.index])

    def _tests_as_text(self) -> pd.DataFrame:
        tests = self.tests
        pvalues = {"Kupiec": "kupiec", "Christoffersen": "christoffersen", "Shortfall": "es"}
        columns = {"Periods": tests["periods"], "Breached": tests["breaches"].map("{:.1%}".format)}
        for heading, name in pvalues.items():
            columns[heading] = tests[f"{name}_pvalue"].map("{:.3f}".format).replace("nan", "")
        return pd.DataFrame(columns | {"Zone": tests["traffic_light"].fillna("")})


def by_asset(table: pd.DataFrame) -> pd.DataFrame:
    """With one level of row labels, the assets' names as text."""
    return table.set_axis(pd.Index(map(canvas.name_of, table.index), name="asset"))


def _as_text(table: pd.DataFrame) -> pd.DataFrame:
    """Each column with the decimals that give its largest entry four digits."""

    def spell(column: pd.Series) -> pd.Series:
        largest = column.abs().max()
        decimals = max(0, 3 - int(np.floor(np.log10(largest)))) if largest > 0 else 0
        return column.map(lambda value: f"{value:z,.{decimals}f}")

    return pd.DataFrame({name.replace("_", " ").capitalize(): spell(table[name]) for name in table})


def _breaches(result: RiskBacktest) -> dict[str, object]:
    scored = result.scored
    dates = scored.index[scored["loss"] > scored["value_at_risk"]][::-1]
    return {
        "Breaches": len(dates),
        "Expected": f"{result.tail * len(scored):.1f}",
        "Zone": traffic_light(len(dates), len(scored), result.tail),
        "Latest": format_names(map(format_date, dates), 2),
    }

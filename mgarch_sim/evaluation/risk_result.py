"""The result of a backtest of value at risk and expected shortfall."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from mgarch_sim.common.errors import format_count
from mgarch_sim.common.seeds import Seed
from mgarch_sim.evaluation.risk_tests import (
    MIN_TO_TEST,
    coverage_tests,
    shortfall_test,
    traffic_light,
)
from mgarch_sim.plotting import canvas, series
from mgarch_sim.portfolio.money import format_amount

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class RiskBacktest:
    """Risk forecasts beside the losses that followed, over periods that do not overlap.

    Attributes
    ----------
    periods : DataFrame
        `loss`, `value_at_risk` and `expected_shortfall`, dated by each period's first day. NaN
        where there was no forecast.
    tail : float
        The probability that the value at risk is meant to be breached.
    horizon : int
        The rows in a period.
    failures : DataFrame
        The first `date`, the `model` and the `error` of each window that could not be fitted.
    """

    periods: pd.DataFrame
    tail: float
    horizon: int = 1
    failures: pd.DataFrame | None = None

    def __repr__(self) -> str:
        return f"<Risk backtest over {format_count(len(self.periods), 'period')}; see summary()>"

    def _repr_html_(self) -> str:
        return self.summary().to_frame().to_html(border=0)

    @property
    def scored(self) -> pd.DataFrame:
        """The periods with a loss and a positive expected shortfall, which the tests use."""
        return self.periods[self.periods["expected_shortfall"] > 0].dropna()

    def summary(self, *, seed: Seed = 0) -> pd.Series:
        """Count the breaches and test them. A small p-value rejects the forecasts.

        Returns
        -------
        Series
            `periods`, `breach_count`, and `breaches` as a share of the periods. `kupiec_pvalue`
            tests that share, and `christoffersen_pvalue` also that breaches do not cluster; both
            are two-sided. `es_statistic` and `es_pvalue` are Acerbi and Szekely's second test,
            which rejects a shortfall that is too low; `seed` seeds its simulation. `traffic_light`
            is the Basel Committee's zone over all the periods. Tests need 20 periods.
        """
        loss, value_at_risk, shortfall = self.scored.to_numpy().T
        periods, breaches = len(loss), int((loss > value_at_risk).sum())
        statistic = pvalue = math.nan
        if periods >= MIN_TO_TEST:
            statistic, pvalue = shortfall_test(loss, value_at_risk, shortfall, self.tail, seed)
        summary = {
            "periods": periods,
            "breach_count": breaches,
            "breaches": breaches / periods if periods else math.nan,
            **coverage_tests(loss, value_at_risk, self.tail),
            "es_statistic": statistic,
            "es_pvalue": pvalue,
            "traffic_light": traffic_light(breaches, periods, self.tail) if periods else None,
        }
        return pd.Series(summary, name="risk_backtest", dtype=object)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw each period's loss against its value at risk, and mark the breaches."""
        scored = self.scored
        breached = scored["loss"][scored["loss"] > scored["value_at_risk"]]
        length = "" if self.horizon == 1 else f" over {self.horizon} rows"
        count = format_count(len(breached), "breach", "breaches")
        expected = f"{self.tail * len(scored):.1f} expected"
        title = f"{100 * (1 - self.tail):g}% value at risk{length}: {count}, {expected}"
        forecasts = {
            "Value at risk": self.periods["value_at_risk"],
            "Expected shortfall": self.periods["expected_shortfall"],
        }
        ax = series.lines(forecasts, ax, title, "Loss", 0.8)
        x, marked = (canvas.positions(ax, each.index) for each in (scored, breached))
        ax.plot(x, scored["loss"].to_numpy(), ".", color="0.6", ms=2.5, zorder=1, label="Loss")
        ax.plot(marked, breached.to_numpy(), "o", color="C3", ms=4, label="Breach")
        ax.yaxis.set_major_formatter(lambda loss, _: format_amount(round(loss, 12)))
        return canvas.legend(ax, columns=4)

"""The scores of a backtest, and the tests that rank its models."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from mgarch_sim.common.annualizing import periods_per_year
from mgarch_sim.common.errors import (
    MgarchWarning,
    check_choice,
    check_probability,
    format_count,
    format_names,
    warn,
)
from mgarch_sim.common.seeds import Seed, as_generator
from mgarch_sim.common.statistics import newey_west_lags
from mgarch_sim.common.tables import Table
from mgarch_sim.evaluation.risk_tests import MIN_TO_TEST, coverage_tests
from mgarch_sim.plotting import series

if TYPE_CHECKING:
    from matplotlib.axes import Axes

LOSSES = ("log_score", "qlike", "minimum_variance")


@dataclass(frozen=True, eq=False, repr=False)
class BacktestResult:
    """Forecasts scored out of sample. Each table is dates by models.

    Attributes
    ----------
    log_scores : DataFrame
        The joint log density of the day's returns. Higher is better.
    qlike : DataFrame
        log det H + e' H^-1 e, for the forecast covariance H and the errors e. Lower is better.
    minimum_variance_returns : DataFrame
        The return of each model's minimum-variance portfolio.
    portfolio_returns, value_at_risk, expected_shortfall : DataFrame
        The return of the given portfolio, and its forecast risk as positive losses.
    equicorrelation : DataFrame
        The forecast of the index.
    failures : DataFrame
        The first `date`, the `model` and the `error` of each window that could not be fitted.
    tail : float
        The probability that the value at risk is meant to be breached.
    horizon : int
        For how many rows each forecast was held.
    """

    log_scores: pd.DataFrame
    qlike: pd.DataFrame
    minimum_variance_returns: pd.DataFrame
    portfolio_returns: pd.DataFrame
    value_at_risk: pd.DataFrame
    expected_shortfall: pd.DataFrame
    equicorrelation: pd.DataFrame
    failures: pd.DataFrame
    tail: float
    horizon: int = 1

    def __repr__(self) -> str:
        days, models = map(format_count, self.qlike.shape, ("day", "model"))
        return f"<Backtest of {models} over {days}; see summary()>"

    def _repr_html_(self) -> str:
        return self.summary().to_html(border=0)

    def summary(
        self, loss: str = "log_score", *, size: float = 0.1, seed: Seed = 0
    ) -> pd.DataFrame:
        """Rank the models, best first, over the days that all of them scored.

        Parameters
        ----------
        loss : {"log_score", "qlike", "minimum_variance"}
            What the ranks and the tests are based on.
        size : float
            The size of the model confidence set's test: 0.1 gives the 90% set.
        seed : int or Generator
            Seeds that set's stationary bootstrap.

        Returns
        -------
        DataFrame
            `rank`; the means `log_score` and `qlike`; `minimum_variance`, the realized variance of
            that portfolio, and its `annualized_volatility` (NaN for rows without dates);
            `dm_statistic` and `dm_pvalue`, the two-sided Diebold-Mariano test against the best
            model, with HAC errors; `mcs_pvalue` and `in_confidence_set`; `var_breaches` as a share
            of days, with `kupiec_pvalue` and `christoffersen_pvalue` (conditional coverage); and
            `days`. Tests need 20 forecasts. Past a horizon of one, they take each holding period as
            one observation, and Christoffersen's is left out.
        """
        check_choice("loss", loss, LOSSES)
        check_probability("size", size)
        scored = self.log_scores.dropna(axis=1, how="all")
        if len(absent := self.log_scores.columns.difference(scored.columns)):
            warn(f"{format_names(absent)} failed in every window, and has no rank.", MgarchWarning)
        common = (scored.dropna().index, scored.columns)
        optimized = self.minimum_variance_returns.loc[common]
        losses = {
            "log_score": -self.log_scores.loc[common],
            "qlike": self.qlike.loc[common],
            "minimum_variance": (optimized - optimized.mean()) ** 2,
        }
        table = pd.DataFrame({name: daily.mean() for name, daily in losses.items()})
        table.insert(0, "rank", table[loss].rank(method="min").astype("Int64"))
        table["log_score"] *= -1
        per_year = periods_per_year(self.log_scores.index) or math.nan
        table["annualized_volatility"] = np.sqrt(per_year * table["minimum_variance"])
        periods = self._periods(optimized.index)
        if len(set(periods)) >= MIN_TO_TEST:
            totals = losses[loss].groupby(periods).sum()
            table = table.join(_diebold_mariano(totals))
            table["mcs_pvalue"] = _confidence_set(totals, size, seed)
            table["in_confidence_set"] = table["mcs_pvalue"] > size
            risk = {
                model: self._test_value_at_risk(model, optimized.index) for model in table.index
            }
            table = table.join(pd.DataFrame.from_dict(risk, orient="index"))
        return Table(table.assign(days=len(optimized)).sort_values("rank", kind="stable"))

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw each model's cumulative log score, less that of the first."""
        return series.cumulative_scores(self.log_scores, ax)

    def _test_value_at_risk(self, model: str, days: pd.Index) -> dict[str, float]:
        limits = self.value_at_risk.loc[days, model].dropna()
        loss = -self.portfolio_returns.loc[limits.index, model]
        periods = self._periods(limits.index) if self.horizon > 1 else None
        pvalues = coverage_tests(loss.to_numpy(), limits.to_numpy(), self.tail, periods)
        return {"var_breaches": (loss > limits).mean(), **pvalues}

    def _periods(self, days: pd.Index) -> np.ndarray:
        """The index of each day's holding period."""
        return self.log_scores.index.get_indexer(days) // self.horizon


def _diebold_mariano(losses: pd.DataFrame) -> pd.DataFrame:
    """Each model's excess loss over the best, as a t-ratio with Newey-West errors."""
    from statsmodels.regression.linear_model import OLS

    excess = losses.sub(losses[losses.mean().idxmin()], axis=0)
    lags = newey_west_lags(len(losses))
    tests = pd.DataFrame(np.nan, losses.columns, ["dm_statistic", "dm_pvalue"])
    for model, difference in excess.loc[:, excess.std() > 0].items():
        regression = OLS(difference.to_numpy(), np.ones(len(difference)))
        fit = regression.fit(cov_type="HAC", cov_kwds={"maxlags": lags})
        tests.loc[model] = fit.tvalues[0], fit.pvalues[0]
    return tests


def _confidence_set(losses: pd.DataFrame, size: float, seed: Seed) -> pd.Series:
    """Hansen, Lunde and Nason's p-values. Models with identical losses share one."""
    from arch.bootstrap import MCS

    distinct, positions = np.unique(losses.to_numpy(), axis=1, return_inverse=True)
    pvalues = np.ones(1)
    if distinct.shape[1] > 1:
        procedure = MCS(distinct, size, reps=1000, seed=as_generator(seed))
        procedure.compute()
        pvalues = procedure.pvalues["Pvalue"].sort_index().to_numpy()
    return pd.Series(pvalues[positions.ravel()], losses.columns)

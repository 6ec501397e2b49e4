from bisect import bisect

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import mgarch_sim as mg
from mgarch_sim.evaluation.risk_tests import shortfall_test, traffic_light
from oracles import simulate_returns

pytestmark = pytest.mark.filterwarnings("ignore::mgarch_sim.BoundaryWarning")
RETURNS = simulate_returns(420)
BOOK = pd.DataFrame(np.random.default_rng(0).normal(size=(420, 3)), RETURNS.index, [*"CAB"])
LIMITS = ["value_at_risk", "expected_shortfall"]


@pytest.mark.parametrize("historical", [False, True])
def test_a_day_is_scored_by_the_figure_of_the_evening_before(historical):
    model, options = mg.CCC(), {"tail": [0.05, 0.01], "historical": historical}
    results = mg.risk_backtest(RETURNS, model, BOOK, start=400, refit_every=10, **options)
    fit = model.fit(RETURNS[:410]).update(RETURNS[:413])
    for tail, result in results.items():
        signed = mg.portfolio_risk(fit.forecast(), BOOK[:414], **options)[tail]
        assert_allclose(result.periods.iloc[13][LIMITS], signed.loc[1, LIMITS])
        assert_allclose(result.periods["loss"], -(BOOK * RETURNS).sum(axis=1)[400:])


@pytest.mark.parametrize(("historical", "compound"), [(True, False), (False, True)])
def test_periods_do_not_overlap_and_are_scored_by_horizon_risk(historical, compound):
    model, options = mg.DCC(), {"horizon": 6, "tail": 0.05, "paths": 500, "compound": compound}
    periods = mg.risk_backtest(
        RETURNS, model, BOOK, start=400, refit_every=10, historical=historical, **options
    ).periods
    assert_array_equal(periods.index, RETURNS.index[[400, 406, 412]])
    fit, total = model.fit(RETURNS[:410]).update(RETURNS[:412]), RETURNS[412:418].sum()
    signed = mg.horizon_risk(fit, BOOK.iloc[412], bootstrap=historical, **options)
    loss = -BOOK.iloc[412] @ (np.exp(total) - 1 if compound else total)
    assert_allclose(periods.iloc[2], [loss, *signed[LIMITS]])


@pytest.mark.parametrize("horizon", [1, 5])
def test_no_forecast_knows_a_later_return_or_regressor(horizon):
    changed = RETURNS.copy()
    changed.iloc[406:] *= 3
    options = {"start": 400, "horizon": horizon, "tail": 0.05, "paths": 400}
    before, after = (
        mg.risk_backtest(each[["A", "B"]], mg.CCC(), regressors=each.C, **options).periods[LIMITS]
        for each in (RETURNS, changed)
    )
    last = RETURNS.index[405]
    assert_array_equal(before[:last], after[:last])
    assert (before[last:][1:] != after[last:][1:]).all(axis=None)


@pytest.mark.parametrize("horizon", [1, 5])
def test_a_position_that_stops_trading_is_scored_until_then(horizon):
    ragged, model = RETURNS.copy(), mg.SimilarityDECO()
    ragged.iloc[392:, 2] = np.nan
    options = {"start": 380, "horizon": horizon, "tail": 0.05, "paths": 400}
    with pytest.warns(mg.DataWarning, match=r"holds C \(first on .*stopped trading"):
        periods = mg.risk_backtest(ragged, model, [1, 1, 1], **options).periods
    assert periods[: RETURNS.index[391]].notna().all(axis=None)
    assert periods[RETURNS.index[402] :].isna().all(axis=None)
    assert mg.risk_backtest(ragged, model, **options).periods.notna().all(axis=None)
    with pytest.raises(mg.DataError, match="holds C"):
        mg.risk_backtest(ragged, model, [1, 1, 1], **options | {"start": 405})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tail": 0.001}, "too small for 419 days"),
        ({"tail": 1e-9, "horizon": 5}, "too small to simulate"),
        ({"horizon": 500}, "horizon=500 is longer than the 168 rows"),
        ({"window": 200}, "needs 250 earlier days.*historical=False"),
        ({"weights": BOOK[:300]}, "no row for 120 days"),
    ],
)
def test_what_cannot_be_scored_is_refused(options, message):
    with pytest.raises(mg.DataError, match=message):
        mg.risk_backtest(RETURNS, mg.EWMA(), **options | {"refit_every": 20})


def test_the_traffic_light_is_basels_table():
    zones = [traffic_light(breaches, 250, 0.01) for breaches in range(12)]
    assert zones == ["green"] * 5 + ["yellow"] * 5 + ["red"] * 2
    assert traffic_light(0, 3, 0.01) == "green"


@pytest.mark.parametrize("nu", [4, 1000])
def test_the_shortfall_test_has_its_size_and_power(nu):
    shocks, tail, days = stats.t(nu), 0.01, 1000
    limit = shocks.isf(tail)
    shortfall = shocks.expect(lb=limit, conditional=True)
    losses = shocks.rvs((2000, days), np.random.default_rng(0))

    def rejects(losses):
        """The share of samples below the largest Z that the test rejects, found by bisection."""
        ordered = losses[np.argsort(-np.sum(losses * (losses > limit), axis=1))]
        forecasts = np.full(days, limit), np.full(days, shortfall)
        pvalue = lambda sample: shortfall_test(sample, *forecasts, tail)[1]  # noqa: E731
        return bisect(ordered, 0.05, key=pvalue) / len(losses)

    assert 0.035 < rejects(losses) < 0.065
    assert rejects(losses / 0.75) > 0.8
    assert rejects(losses * 0.75) < 0.005


def test_the_summary_and_the_plot_count_the_breaches():
    periods = pd.DataFrame(
        {"loss": 0.0, "value_at_risk": 2.0, "expected_shortfall": 3.0}, range(252)
    )
    periods.loc[[10, 11, 12, 13, 14], "loss"] = 6.0
    periods.iloc[0], periods.iloc[1] = np.nan, 0.0
    result = mg.RiskBacktest(periods, 0.01)
    summary = result.summary()
    assert list(summary[["periods", "breaches", "traffic_light"]]) == [250, 0.02, "yellow"]
    ratio = 2 * (stats.binom.logpmf(5, 250, 0.02) - stats.binom.logpmf(5, 250, 0.01))
    assert summary["kupiec_pvalue"] == pytest.approx(stats.chi2.sf(ratio, 1))
    assert summary["es_statistic"] == pytest.approx(1 - 5 * 2 / 2.5)
    assert max(summary["christoffersen_pvalue"], summary["es_pvalue"]) < 0.005
    ax = result.plot(Figure().subplots())
    assert "5 breaches, 2.5 expected" in ax.get_title()
    assert_array_equal(ax.lines[-1].get_xdata(), [10, 11, 12, 13, 14])

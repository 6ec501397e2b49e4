import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import mgarch_sim as mg
import oracles
from all_models import MODELS, fitted
from mgarch_sim.evaluation import scores
from mgarch_sim.margins import fitting

pytestmark = pytest.mark.filterwarnings("ignore::mgarch_sim.BoundaryWarning")
RETURNS = oracles.simulate_returns()
THREE = [mg.CCC(dist="normal"), mg.DCC(), mg.SimilarityDECO()]


@pytest.fixture(scope="module")
def result():
    return mg.backtest(RETURNS, THREE, start=RETURNS.index[500], refit_every=150)


@pytest.fixture
def margin_fits(monkeypatch):
    fitted_columns, fit_columns = [], fitting.fit_columns

    def count(spec, columns, *rest):
        fitted_columns.extend(columns)
        return fit_columns(spec, columns, *rest)

    monkeypatch.setattr(fitting, "fit_columns", count)
    return fitted_columns


def test_compare_equals_separate_fits_and_fits_margins_once(margin_fits):
    names = ["deco", "sim-deco", "ccc"]
    table = mg.compare(RETURNS.iloc[:840], [MODELS[name] for name in names])
    assert len(margin_fits) == 3
    assert list(table.index) == ["DECO", "SimilarityDECO", "CCC"]
    expected = [[fitted(n).loglikelihood, fitted(n).aic, fitted(n).bic] for n in names]
    assert_allclose(table[["loglikelihood", "aic", "bic"]], expected)
    assert_allclose(table.mean_equicorrelation, [np.mean(fitted(n).equicorrelation) for n in names])


def test_margins_with_different_lags_are_compared_on_the_same_days():
    table = mg.compare(RETURNS, [mg.CCC(), mg.CCC(margin=mg.Margin(mean="ar", lags=5)), mg.CCC()])
    assert_allclose(np.exp((table.bic - table.aic) / table.num_params + 2), 895)
    assert table.index[2] == "CCC #2"


@pytest.mark.parametrize("window", [None, 300])
def test_a_score_is_the_density_forecast_from_earlier_rows(window, margin_fits):
    result = mg.backtest(
        RETURNS, THREE, start=700, refit_every=100, window=window, weights=[1, 0, 1]
    )
    assert len(margin_fits) == 2 * 3
    assert list(result.log_scores.index) == list(RETURNS.index[700:])
    for model in THREE:
        fit = model.fit(RETURNS.iloc[800 - (window or 800) : 800]).update(RETURNS.iloc[800:810])
        forecast, today = fit.forecast(1), RETURNS.iloc[810]
        covariance = forecast.covariance_matrix(1).to_numpy()
        error = (today - fit.margins.params["mu"]).to_numpy()
        expected = {
            "log_scores": oracles.log_density(error, covariance, fit.params.get("nu", np.inf)),
            "qlike": np.linalg.slogdet(covariance)[1] + error @ np.linalg.solve(covariance, error),
            "minimum_variance_returns": mg.minimum_variance_weights(forecast).loc[1] @ today,
            "portfolio_returns": today.A + today.C,
            "value_at_risk": mg.portfolio_risk(forecast, [1, 0, 1]).value_at_risk[1],
            "expected_shortfall": mg.portfolio_risk(forecast, [1, 0, 1]).expected_shortfall[1],
            "equicorrelation": forecast.equicorrelation["mean"][1],
        }
        for quantity, value in expected.items():
            assert getattr(result, quantity).loc[today.name, model.name] == pytest.approx(value)


@pytest.mark.parametrize("horizon", [1, 10])
def test_historical_simulation_scales_the_portfolios_earlier_residuals(horizon):
    weights, model = np.sign(RETURNS.shift(1, fill_value=1.0)) * [1, 2, 3], mg.CCC()
    options = {"start": 240, "refit_every": 700, "horizon": horizon, "weights": weights}
    results = mg.backtest(RETURNS[:500], [model], tail=[0.01, 0.05], historical=True, **options)
    fit = model.fit(RETURNS[:240]).update(RETURNS[:450])
    past = mg.portfolio_risk(fit, weights)
    losses = (past["mean"] - (weights * RETURNS).sum(axis=1)[:450]) / past["volatility"]
    row = 450 + horizon // 2
    forecast, held = fit.forecast(horizon), weights.iloc[row]
    volatility = np.sqrt(held @ forecast.total_covariance() @ held / horizon)
    mean = held @ fit.margins.params["mu"]
    for tail, result in results.items():
        limit = (result.value_at_risk.loc[RETURNS.index[row]].item() + mean) / volatility
        assert abs((losses > limit).sum() - tail * 450) <= 1
        shortfall = (result.expected_shortfall.loc[RETURNS.index[row]].item() + mean) / volatility
        assert shortfall == pytest.approx(losses[losses >= limit].mean())
        assert list(np.flatnonzero(result.value_at_risk.isna())) == list(range(10))
    with pytest.raises(mg.DataError, match=r"tail=0\.001 is too small"):
        mg.backtest(RETURNS, [model], tail=0.001, historical=True)


def test_processes_give_the_same_numbers(result):
    parallel = mg.backtest(RETURNS, THREE, start=500, refit_every=150, n_jobs=2, progress=True)
    for quantity in scores.QUANTITIES:
        assert_array_equal(getattr(parallel, quantity), getattr(result, quantity))
    one, two = (mg.build_index(RETURNS[:330], n_jobs=workers) for workers in (1, 2))
    pd.testing.assert_frame_equal(one.levels, two.levels, check_exact=True)
    assert_array_equal(one.fit.forecast(1).volatility, two.fit.forecast(1).volatility)


def test_the_summary_ranks_and_tests(result):
    table, worst = result.summary(), THREE[0].name
    assert list(table.index) == list(result.log_scores.mean().sort_values(ascending=False).index)
    assert table.index[-1] == worst
    assert list(table["in_confidence_set"].iloc[[0, -1]]) == [True, False]
    excess = (result.log_scores[table.index[0]] - result.log_scores[worst]).to_numpy()
    centred = excess - excess.mean()
    autocovariances = [(1 - k / 6) * centred[k:] @ centred[:-k] for k in range(1, 6)]
    statistic = excess.sum() / np.sqrt(centred @ centred + 2 * sum(autocovariances))
    assert table.loc[worst, "dm_statistic"] == pytest.approx(statistic)
    breaches = (result.portfolio_returns < -result.value_at_risk)[worst].sum()
    ratio = stats.binom.logpmf(breaches, 400, breaches / 400) - stats.binom.logpmf(
        breaches, 400, 0.01
    )
    assert table.loc[worst, "kupiec_pvalue"] == pytest.approx(stats.chi2.sf(2 * ratio, 1))
    realized = result.minimum_variance_returns.std(ddof=0)[table.index]
    assert_allclose(table["annualized_volatility"], realized * np.sqrt(252))
    assert result.summary("qlike")["qlike"].is_monotonic_increasing


def test_identical_models_and_short_runs_still_get_a_summary():
    twins = mg.backtest(RETURNS, [mg.CCC(), mg.CCC()], start=-40, refit_every=40).summary()
    assert list(twins["mcs_pvalue"]) == [1, 1]
    assert list(mg.backtest(RETURNS, [mg.CCC()], start=-3).summary()["days"]) == [3]


def test_a_failed_window_is_reported_and_loses_nothing_else():
    stale = RETURNS.iloc[:, :2].copy()
    stale.iloc[400:600, 1] = 0.0
    with pytest.warns(mg.MgarchWarning) as caught:
        result = mg.backtest(stale, [mg.CCC()], start=200, window=200, refit_every=200)
    assert any("2017-04-20: B is constant" in str(warning.message) for warning in caught)
    assert list(result.failures["date"]) == [pd.Timestamp("2017-04-20")]
    assert list(np.flatnonzero(result.log_scores.isna())) == list(range(400, 600))
    assert result.summary()["days"].iloc[0] == 500


def test_a_portfolio_that_holds_an_asset_left_out_gets_no_risk():
    late = RETURNS.copy()
    late.iloc[:600, 2] = np.nan
    with pytest.warns(mg.DataWarning, match="too new or unusable: C"):
        result = mg.backtest(
            late, [mg.SimilarityDECO()], start=760, refit_every=100, weights=[1] * 3
        )
    for table in (result.portfolio_returns, result.value_at_risk, result.expected_shortfall):
        assert list(np.flatnonzero(table.isna())) == list(range(100))
    assert result.log_scores.notna().all(axis=None)


@pytest.mark.parametrize("start", [10, 900, "2030-01-01", "soon", -2000])
def test_a_bad_start_is_refused(start):
    with pytest.raises(mg.DataError, match="start="):
        mg.backtest(RETURNS, [mg.CCC()], start=start)

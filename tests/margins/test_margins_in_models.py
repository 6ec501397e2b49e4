"""Each kind of margin through a whole model: errors, forecasts, updates, files and backtests."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mgarch_sim as mg
from mgarch_sim.margins.fitting import fit_panel
from oracles import simulate_returns

pytestmark = pytest.mark.filterwarnings("ignore:The return of .* predicts the next")
NOISE, ROWS = simulate_returns(720), 700
LAGGED = NOISE.shift(fill_value=0.0)
X = pd.DataFrame({"news": np.random.default_rng(3).standard_normal(720)}, NOISE.index)
RETURNS = NOISE + 0.4 * LAGGED + 0.002 * X.to_numpy()
RETURNS["B"] += 0.5 * LAGGED.A
BEST = mg.BestMargin([mg.Margin(), mg.Margin(mean="ar", lags=2), mg.Margin(mean="var")])
CASES = {
    "arma": (mg.Margin(mean="arma"), None),
    "var with regressors": (mg.Margin(mean="var", vol="garch"), X),
    "by asset": ({"A": mg.Margin(mean="arma", lags=0), "B": BEST, "C": mg.Margin(vol="garch")}, X),
}


@pytest.fixture(scope="module", params=CASES)
def case(request):
    margin, x = CASES[request.param]
    return mg.DCC(margin=margin).fit(RETURNS[:ROWS], regressors=x), x


def test_both_stages_have_standard_errors(case):
    fit, x = case
    assert (fit.std_errors > 0).all()
    assert (fit.margins.std_errors > 0).equals(fit.margins.params.notna())
    assert ("news" in str(fit.summary())) == (x is not None)


def test_forecast_covariances_are_those_of_simulated_returns(case):
    fit, x = case
    future = None if x is None else x[ROWS : ROWS + 5]
    forecast = fit.forecast(5, regressors=future)
    paths = fit.scenarios(5, 40_000, seed=0, regressors=future)
    assert_allclose(forecast.covariance_matrix(5), np.cov(paths[:, -1].T), rtol=0.08)
    assert_allclose(forecast.total_covariance(), np.cov(paths.sum(axis=1).T), rtol=0.06)


def test_a_saved_model_updates_as_the_fitted_one_forecast(case, tmp_path):
    fit, x = case
    fit.update(RETURNS[: ROWS + 7], regressors=x).save(tmp_path / "model.npz")
    loaded = mg.load(tmp_path / "model.npz")
    assert loaded.model == fit.model
    later, direct = (each.update(RETURNS, regressors=x) for each in (loaded, fit))
    assert_array_equal(later.std_resid, direct.std_resid)
    assert_allclose(later.margins.std_errors, fit.margins.std_errors)
    forecast = fit.forecast(1, regressors=None if x is None else x[ROWS : ROWS + 1])
    assert_allclose(forecast.covariance_matrix(), later.covariance_matrix(RETURNS.index[ROWS]))


def test_a_backtest_fits_and_chooses_on_the_window_alone(case):
    fit, x = case
    result = mg.backtest(RETURNS, [fit.model], start=RETURNS.index[ROWS], regressors=x, n_jobs=1)
    expected = fit.update(RETURNS, regressors=x).equicorrelation[-20:]
    assert_allclose(result.equicorrelation.iloc[:, 0], expected, rtol=1e-9)


def test_an_autoregression_widens_the_forecast_of_the_return():
    shocks = {"mu": 0, "lag[1]": 0.6, "omega": 1e-5, "alpha[1]": 0.1, "beta[1]": 0.8}
    model = mg.CCC(dist="normal", margin=mg.Margin(mean="ar", vol="garch"))
    fit = model.fit(model.simulate(8000, {}, margin_params=shocks, seed=0).returns)
    assert_allclose(fit.forecast(60).volatility.iloc[-1], 0.01 / np.sqrt(1 - 0.36), rtol=0.05)


def test_bootstrapped_paths_agree_with_the_forecast():
    fit = mg.CCC().fit(mg.sample_returns().iloc[:, :4])
    paths = fit.scenarios(60, 4000, seed=0, bootstrap=True)[:, -10:]
    ratios = paths.std(axis=(0, 1)) / fit.forecast(60).volatility[-10:].mean()
    assert abs(ratios.mean() - 1) < 0.05


def test_threads_and_batch_sizes_change_no_bit():
    truth = {"alpha": 0.01, "beta": 0.94, "kappa": 0.04, "nu": 8}
    returns = mg.SimilarityDECO().simulate(2100, truth, assets=40, seed=0).returns
    one, two = (fit_panel(returns, mg.Margin(), n_jobs)[0].params for n_jobs in (1, 2))
    assert one.equals(two)
    assert fit_panel(returns.iloc[:, :3], mg.Margin(), 1)[0].params.equals(one[:3])

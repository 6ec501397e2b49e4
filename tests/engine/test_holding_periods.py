"""Scenarios, and the covariance of returns summed over a horizon."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal, stats

import mgarch_sim as mg
import oracles
from all_models import MODELS, fitted
from mgarch_sim.engine import simulation

pytestmark = pytest.mark.filterwarnings("ignore::mgarch_sim.BoundaryWarning")


def assert_close_covariance(simulated, forecast, tolerance):
    scale = np.sqrt(np.outer(np.diag(forecast), np.diag(forecast)))
    assert_allclose(np.cov(simulated.T) / scale, forecast / scale, atol=tolerance)


@pytest.mark.parametrize("name", MODELS)
def test_scenarios_have_the_forecast_covariance(name):
    fit, paths = fitted(name), 1500 if name == "ledoit-wolf" else 10_000
    forecast, scenarios = fit.forecast(5), fit.scenarios(5, paths, seed=1)
    assert scenarios.shape == (paths, 5, fit.returns.shape[1])
    tolerance = 9 / np.sqrt(paths)
    assert_close_covariance(scenarios[:, 0], forecast.covariance_matrix(1), tolerance)
    assert_close_covariance(scenarios.sum(axis=1), forecast.total_covariance(), tolerance)


@pytest.mark.filterwarnings("ignore:.*different time zones")
@pytest.mark.parametrize("mean", ["ar", "var"])
def test_a_mean_with_lags_carries_shocks_into_later_returns(mean):
    shocks = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], 3000)
    lags = np.array([[0.6, 0], [0.5 * (mean == "var"), -0.4]])
    returns = signal.dlsim((lags, np.eye(2), lags, np.eye(2), 1), shocks)[1]
    fit = mg.CCC(dist="normal", margin=mg.Margin(mean=mean, vol="constant")).fit(returns)
    forecast, scenarios = fit.forecast(12), fit.scenarios(12, 40_000)
    assert_close_covariance(returns, forecast.covariance_matrix(12), 0.02)
    assert_allclose(forecast.volatility.loc[12], returns.std(axis=0), rtol=0.01)
    assert_close_covariance(scenarios[:, 2], forecast.covariance_matrix(3), 0.03)
    assert_close_covariance(scenarios.sum(axis=1), forecast.total_covariance(), 0.03)
    risk = mg.portfolio_risk(forecast, [1, -1]).loc[3]
    spread = scenarios[:, 2] @ [1, -1]
    assert_allclose(risk[["mean", "volatility"]], [spread.mean(), spread.std()], atol=0.03)


def test_an_early_shock_reaches_the_total_further_than_a_late_one():
    returns = oracles.simulate_returns(1500, 2)
    returns.iloc[-1] *= 0
    returns.iloc[-2] = 0.06
    returns[:] = signal.lfilter([1], [1, -0.8], returns, axis=0)
    fit = mg.CCC(dist="normal", margin=mg.Margin(mean="ar", vol="arch", p=2)).fit(returns)
    totals = fit.scenarios(6, 40_000).sum(axis=1)
    assert_close_covariance(totals, fit.forecast(6).total_covariance(), 0.03)


def test_seeds_and_generators():
    fit = fitted("dcc")
    for use in (
        lambda seed: fit.scenarios(3, 5, seed=seed, bootstrap=True),
        lambda seed: fit.simulate(3, seed=seed).returns,
        lambda seed: fit.forecast(3, paths=20, seed=seed).equicorrelation,
        lambda seed: fit.model.simulate(3, fit.params, burn=2, seed=seed).returns,
    ):
        assert_array_equal(use(np.random.default_rng(1)), use(np.random.default_rng(1)))
        assert not np.array_equal(use(np.random.default_rng(1)), use(np.random.default_rng(2)))
        assert not np.array_equal(use(1), use(2))
        with pytest.raises(ValueError, match="seed must be"):
            use(-1)


def test_batches_are_different_paths(monkeypatch):
    monkeypatch.setattr(simulation, "_NUMBERS_PER_BATCH", 100)
    assert len(np.unique(fitted("dcc").scenarios(2, 47)[:, 0, 0])) == 47


@pytest.mark.parametrize("model", [mg.DECO(dist="normal"), mg.DCC(), mg.CCC(), mg.EWMA()], ids=repr)
def test_a_bootstrap_keeps_the_shape_of_the_residuals(model):
    rng = np.random.default_rng(0)
    skewed = -rng.exponential(size=(1500, 1)) - 0.6 * rng.exponential(size=(1500, 3)) + 1.6
    fit = model.fit(skewed)
    drawn, resampled = (fit.scenarios(1, 8000, bootstrap=flag)[:, 0] for flag in (False, True))
    assert abs(stats.skew(drawn.sum(axis=1))) < 0.4
    assert stats.skew(resampled.sum(axis=1)) == pytest.approx(stats.skew(skewed.sum(1)), abs=0.4)
    assert_close_covariance(resampled, fit.forecast(1).covariance_matrix(), 0.12)


def test_an_asset_that_stopped_trading_has_no_scenarios():
    ragged = oracles.simulate_returns(500, 4)
    ragged.iloc[400:, 3] = ragged.iloc[:200, 1] = np.nan
    fit = mg.SimilarityDECO().fit(ragged)
    for bootstrap in (False, True):
        absent = np.isnan(fit.scenarios(3, 50, bootstrap=bootstrap)).mean(axis=(0, 1))
        assert_array_equal(absent, [0, 0, 0, 1])
    assert_array_equal(fit.forecast(3).total_covariance().count(), [3, 3, 3, 0])
    assert mg.horizon_risk(fit, horizon=3, paths=2000).gt(0).all()
    with pytest.raises(mg.DataError, match="D has no recent return"):
        mg.horizon_risk(fit, {"D": 1})


def test_regressors_need_their_future_values():
    returns = oracles.simulate_returns(420, 2)
    news = pd.Series(np.random.default_rng(7).standard_normal(420), returns.index, name="news")
    returns = returns.add(0.02 * news, axis=0)
    fit = mg.CCC().fit(returns[:400], regressors=news)
    for call in (
        fit.forecast,
        fit.simulate,
        fit.scenarios,
        lambda h: mg.horizon_risk(fit, None, h),
    ):
        with pytest.raises(mg.DataError, match=r"depend on news.*future values.*5 rows"):
            call(5)
    by_second = news.set_axis(news.index.as_unit("s"))
    for future in (news, by_second, news[400:].to_numpy(), news[400:].reset_index(drop=True)):
        means = mg.portfolio_risk(fit.forecast(5, regressors=future))["mean"]
        assert_allclose(means, 0.02 * news[400:405], atol=0.003)
    assert_allclose(fit.scenarios(5, regressors=news).mean(axis=(0, 2)), means, atol=5e-4)
    assert mg.portfolio_risk(fit.update(returns, regressors=news))["mean"].iloc[
        400
    ] == pytest.approx(means[1])
    for call, message in (
        (lambda: fit.forecast(21, regressors=news), "21 steps after .* have 20"),
        (lambda: fit.forecast(2, regressors=news.rename("x")), "no column news"),
        (lambda: fit.forecast(2, regressors=news.tz_localize("UTC")), "not dated like"),
        (lambda: fit.update(returns), "depend on news"),
        (lambda: fit.update(returns, regressors=news[:-3]), "no value of news on 3 days"),
        (lambda: mg.CCC().fit(returns[:400], margins=fit.margins), "same regressors"),
        (lambda: fitted("ccc").forecast(2, regressors=news), "fitted without"),
    ):
        with pytest.raises(mg.DataError, match=message):
            call()

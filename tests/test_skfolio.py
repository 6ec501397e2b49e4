import importlib
import sys

import numpy as np
import pytest

pytest.importorskip("skfolio")

from skfolio.model_selection import WalkForward, cross_val_predict
from skfolio.optimization import MeanRisk
from skfolio.prior import EmpiricalPrior
from sklearn import clone

import mgarch_sim as mg
from mgarch_sim.skfolio import ForecastCovariance

RETURNS = mg.sample_returns().iloc[-700:, [3, 0, 2, 1]]


def mean_forecast(model, returns, horizon):
    forecast = model.fit(returns).forecast(horizon)
    return np.mean([forecast.covariance_matrix(step + 1) for step in range(horizon)], axis=0)


@pytest.mark.parametrize(
    "model", [mg.CascadeCovariance(), mg.DCC(margin=mg.Margin(vol="garch")), mg.EWMA()], ids=str
)
def test_the_estimate_is_the_mean_of_the_daily_forecasts(model):
    estimator = ForecastCovariance(model, horizon=5).fit(RETURNS)
    np.testing.assert_allclose(estimator.covariance_, mean_forecast(model, RETURNS, 5), rtol=1e-9)
    assert list(estimator.feature_names_in_) == list(RETURNS.columns)


def test_walk_forward_holds_each_windows_minimum_variance_portfolio():
    model, percent = mg.CascadeCovariance(), 100 * RETURNS
    prior = EmpiricalPrior(covariance_estimator=ForecastCovariance(model))
    optimizer = MeanRisk(prior_estimator=prior, min_weights=None, max_weights=None)
    folds = cross_val_predict(optimizer, percent, cv=WalkForward(test_size=100, train_size=400))
    assert len(folds) == 3
    for first, portfolio in zip((0, 100, 200), folds, strict=True):
        covariance = mean_forecast(model, percent.iloc[first : first + 400], 21)
        weights = np.linalg.solve(covariance, np.ones(4))
        np.testing.assert_allclose(portfolio.weights, weights / weights.sum(), atol=1e-4)


def test_a_clone_keeps_the_options_and_forgets_the_fit():
    fitted = ForecastCovariance(mg.EWMA(halflife=30), horizon=3).fit(RETURNS.to_numpy())
    copy = clone(fitted)
    assert copy.get_params() == {"model": mg.EWMA(halflife=30), "horizon": 3}
    assert not hasattr(copy, "covariance_")
    slower = copy.set_params(model=mg.EWMA()).fit(RETURNS)
    assert not np.allclose(slower.covariance_, fitted.covariance_, rtol=0.01, atol=0)


def test_gaps_reach_a_model_that_takes_them():
    model, ragged = mg.CascadeCovariance(), RETURNS.copy()
    ragged.iloc[:300, 1] = np.nan
    found = ForecastCovariance(model, horizon=2).fit(ragged).covariance_
    np.testing.assert_allclose(found, mean_forecast(model, ragged, 2), rtol=1e-9)


def test_bad_options_are_named():
    with pytest.raises(TypeError, match="model must be a model like"):
        ForecastCovariance(mg.DCC).fit(RETURNS)
    with pytest.raises(ValueError, match="horizon must be a whole number"):
        ForecastCovariance(mg.EWMA(), horizon=0).fit(RETURNS)


def test_without_skfolio_the_error_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "skfolio.moments", None)
    monkeypatch.delitem(sys.modules, "mgarch_sim.skfolio")
    with pytest.raises(ImportError, match=r"mgarch_sim\[skfolio\]"):
        importlib.import_module("mgarch_sim.skfolio")

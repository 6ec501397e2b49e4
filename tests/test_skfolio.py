import importlib
import sys

import numpy as np
import pytest

pytest.importorskip("skfolio")

from skfolio.model_selection import WalkForward, cross_val_predict
from skfolio.optimization import MeanRisk
from skfolio.prior import EmpiricalPrior
from sklearn import clone
from sklearn.utils.estimator_checks import check_estimator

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


@pytest.mark.parametrize("model", [mg.CascadeCovariance(), mg.EWMA()], ids=str)
def test_an_asset_listed_lately_gets_nan_alone(model):
    ragged = RETURNS.copy()
    ragged.iloc[:-20, 0] = np.nan
    found = ForecastCovariance(model, horizon=2).fit(ragged).covariance_
    assert np.isnan([found[0], found[:, 0]]).all()
    np.testing.assert_allclose(found[1:, 1:], mean_forecast(model, RETURNS.iloc[:, 1:], 2))


def test_inactive_days_are_gaps_and_an_inactive_asset_gets_nan():
    model, mask = mg.CascadeCovariance(), np.ones(RETURNS.shape, bool)
    mask[:200, 1] = mask[-3:, 0] = False
    found = ForecastCovariance(model, horizon=2).fit(RETURNS, active_mask=mask).covariance_
    assert np.isnan([found[0], found[:, 0]]).all()
    np.testing.assert_allclose(found[1:, 1:], mean_forecast(model, RETURNS.where(mask), 2)[1:, 1:])
    with pytest.raises(ValueError, match="active_mask must hold booleans"):
        ForecastCovariance(model).fit(RETURNS, active_mask=mask[1:])


def test_set_params_reaches_the_options_of_the_model():
    prior = EmpiricalPrior(covariance_estimator=ForecastCovariance(mg.DCC()))
    prior.set_params(covariance_estimator__model__dist="normal")
    estimator = prior.covariance_estimator.set_params(model__margin__dist="t", horizon=2)
    assert estimator.model == mg.DCC(dist="normal", margin=mg.Margin(dist="t"))
    with pytest.raises(ValueError, match="no option 'halflife'"):
        estimator.set_params(model__halflife=3)


@pytest.mark.parametrize("convert", [lambda frame: frame, np.asarray], ids=["frame", "array"])
def test_partial_fit_updates_and_refits_only_for_a_new_asset(convert):
    model, ragged = mg.CascadeCovariance(), RETURNS.copy()
    ragged.iloc[:600, 0] = np.nan
    estimator = ForecastCovariance(model, horizon=1)
    with pytest.warns(mg.DataWarning, match="Fewer than 2 assets have 50 usable"):
        assert np.isnan(estimator.partial_fit(convert(ragged[:30])).covariance_).all()
    estimator.partial_fit(convert(ragged[30:500])).partial_fit(convert(ragged[500:620]))
    updated = model.fit(ragged.iloc[:500, 1:]).update(ragged.iloc[500:620, 1:])
    expected = updated.forecast(1).covariance_matrix()
    np.testing.assert_allclose(estimator.covariance_[1:, 1:], expected)
    estimator.partial_fit(convert(ragged[620:]))
    np.testing.assert_allclose(estimator.covariance_, mean_forecast(model, ragged, 1))


def test_partial_fit_refuses_days_already_seen():
    with pytest.raises(mg.DataError, match="only rows after"):
        ForecastCovariance(mg.EWMA()).fit(RETURNS).partial_fit(RETURNS[-5:])


@pytest.mark.filterwarnings("ignore")
def test_scikit_learns_estimator_checks_pass():
    # These two score a fit to 30 rows, which is NaN, as it is for skfolio's EWCovariance.
    too_short = dict.fromkeys(["check_fit_score_takes_y", "check_pipeline_consistency"], "30 rows")
    check_estimator(ForecastCovariance(mg.EWMA(), horizon=2), expected_failed_checks=too_short)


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

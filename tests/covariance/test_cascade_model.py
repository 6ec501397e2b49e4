"""CascadeCovariance as users meet it."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest

import mgarch_sim as mg
from cascade_oracle import CENTRE, PRIOR_DEVIATIONS, SlowCascade

RETURNS = 100 * mg.sample_returns().iloc[-900:, :4]
MODEL = mg.CascadeCovariance()
TRUTH = CENTRE | {"vol_medium": 0.45, "corr_slow": 0.4, "shrinkage": 0.15, "leverage": 1.5}


@pytest.fixture(scope="module")
def fit():
    return MODEL.fit(RETURNS)


@pytest.fixture
def ignore_warnings():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mg.MgarchWarning)
        yield


def matrices(result):
    return result.covariance_matrices().to_numpy().reshape(result.nobs, -1, RETURNS.shape[1])


def test_a_constant_mean_is_taken_out_and_the_prior_is_left_out():
    returns = RETURNS.iloc[:150] + np.array([0.3, -0.2, 0.1, 0.0])
    fit = mg.CascadeCovariance(mean="constant").fit(returns)
    slow = SlowCascade(dict(fit.params), (returns - returns.mean()).to_numpy())
    assert fit.loglikelihood == pytest.approx(slow.scores.sum(), abs=1e-7)
    np.testing.assert_allclose(matrices(fit), slow.covariances, rtol=1e-9)
    np.testing.assert_allclose(fit.forecast(9).total_covariance(), slow.forecast(9).sum(axis=0))
    assert "prior" in str(fit.summary())


def test_units_column_order_and_workers_leave_the_estimates(fit):
    other = MODEL.fit((RETURNS * [1e-4, 0.01, 1, 3]).iloc[:, ::-1], n_jobs=1)
    np.testing.assert_allclose(other.params, fit.params, atol=1e-7)
    np.testing.assert_array_equal(MODEL.fit(RETURNS, n_jobs=3).params, fit.params)


def test_the_truth_of_a_simulation_is_found_within_the_standard_errors():
    returns = MODEL.simulate(3000, TRUTH, assets=6, correlation=0.4, burn=0, seed=3).returns
    fit = MODEL.fit(returns)
    distances = (fit.params - pd.Series(TRUTH)) / fit.std_errors
    assert distances.abs().max() < 3
    assert 0.4 < np.sqrt(np.mean(distances**2)) < 1.5
    assert (fit.std_errors[:-1] < 0.9 * np.array(PRIOR_DEVIATIONS[:-1])).all()


def test_a_loaded_model_has_the_same_standard_errors(tmp_path):
    MODEL.fit(RETURNS).save(tmp_path / "model.npz")
    expected = MODEL.fit(RETURNS).std_errors
    pd.testing.assert_series_equal(mg.load(tmp_path / "model.npz").std_errors, expected)


def test_a_weight_of_zero_is_noted_and_raises_no_warning():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        fit = MODEL.fit(RETURNS.iloc[:, :2] @ np.array([[1, 1], [0, 0.3]]))
        assert "shrinkage = 0" in str(fit.summary())
        assert (fit.std_errors > 0).all()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"corr_fast": -0.01}, "corr_fast must be at least 0; got -0.01"),
        (
            {"corr_slow": 0.57},
            r"corr_fast \+ corr_medium \+ corr_slow must be at most 0.999; got 1",
        ),
        ({"vol_slow": 0.3}, r"vol_fast \+ vol_medium \+ vol_slow must be at most 1; got 1.09"),
        ({"shrinkage": 1.0}, "shrinkage must be at most 0.99; got 1"),
    ],
)
def test_parameters_outside_the_limits_are_refused_by_name(change, message):
    with pytest.raises(ValueError, match=message):
        MODEL.fix(RETURNS, CENTRE | change)


@pytest.mark.usefixtures("ignore_warnings")
@pytest.mark.parametrize(
    ("rows", "value"), [(slice(300), 0.0), (slice(300, 600), 0.0), (slice(600, None), 0.01)]
)
def test_a_price_that_stands_still_does_not_spoil_the_rest(fit, rows, value):
    returns = RETURNS.copy()
    returns.iloc[rows, 0] = value
    stale = MODEL.fit(returns)
    assert stale.converged
    assert np.all(np.abs(stale.params - fit.params)[:-1] < np.array(PRIOR_DEVIATIONS[:-1]))
    ratios = stale.forecast(21).volatility / fit.forecast(21).volatility
    np.testing.assert_allclose(ratios.iloc[:, 1:], 1, atol=0.15)
    np.testing.assert_allclose(ratios.iloc[:, 0], 1, atol=0.6)


@pytest.mark.usefixtures("ignore_warnings")
def test_after_twenty_equal_returns_the_next_are_gaps():
    stale, hidden = RETURNS.iloc[:300].copy(), RETURNS.iloc[:300].copy()
    stale.iloc[100:200, 0] = hidden.iloc[100:120, 0] = 0.0
    hidden.iloc[120:200, 0] = np.nan
    expected = SlowCascade(CENTRE, hidden.to_numpy()).covariances
    np.testing.assert_allclose(matrices(MODEL.fix(stale, CENTRE)), expected, rtol=1e-9)


@pytest.mark.usefixtures("ignore_warnings")
def test_one_wild_return_does_not_inflate_the_others_forecasts(fit):
    returns = RETURNS.copy()
    returns.iloc[100, 0] = 1e4
    ratios = MODEL.fix(returns, fit.params).forecast(21).volatility / fit.forecast(21).volatility
    np.testing.assert_allclose(ratios.iloc[:, 1:], 1, atol=0.2)


@pytest.mark.parametrize("pegged", [slice(450), slice(450, None)])
def test_a_pegged_asset_is_named_with_its_date(pegged):
    noise = np.random.default_rng(0).standard_normal(len(RETURNS))
    noise[pegged] /= 1000
    month = f"{RETURNS.index[450]:%Y-%m}"
    with pytest.warns(mg.MgarchWarning, match=rf"returns of PEG \([\d,]+-fold, near {month}"):
        MODEL.fix(RETURNS.assign(PEG=noise), CENTRE)


def test_a_point_forecast_lies_a_little_under_the_deviation_of_scenarios(fit):
    ratios = fit.scenarios(20, 3000, seed=0).std(axis=0) / fit.forecast(20).volatility
    assert ratios.iloc[0].mean() == pytest.approx(1, abs=0.03)
    assert 1 < ratios.iloc[10:].mean(axis=None) < 1.08


def test_more_assets_than_days():
    rng = np.random.default_rng(0)
    returns = rng.standard_normal((120, 70)) + rng.standard_normal((120, 1))
    fit = MODEL.fit(returns[:60] * np.sqrt(6 / rng.chisquare(8, (60, 1))))
    eigenvalues = np.linalg.eigvalsh(fit.forecast(1).correlation_matrix())
    # The truth has one eigenvalue of 35.5 and 69 of 0.5; a sample matrix would have zeros.
    assert 25 < eigenvalues[-1] < 45
    assert eigenvalues[0] > 0.2


def test_reference_values_reach_the_user(shared):
    case = json.loads((shared / "reference/cascade.json").read_text())["nine"]["fixed"]
    returns = 100 * mg.read_returns(shared / "data/nine_stocks_adjclose_2005_2020.csv")
    fit = MODEL.fix(returns, case["params"])
    assert fit.loglikelihood == pytest.approx(case["loglikelihood"], abs=1e-3)
    for date, expected in case["first_pair_correlation"].items():
        assert fit.correlation("CVX", "MRO")[date] == pytest.approx(expected, abs=1e-6)
    volatility = fit.forecast(60).volatility.iloc[-1, 0]
    assert volatility == pytest.approx(case["forecast"]["60"]["first_asset_volatility"], abs=1e-6)

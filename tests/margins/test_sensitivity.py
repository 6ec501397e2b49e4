import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tools import numdiff

import mgarch_sim as mg
from margin_cases import fitted, fixed, messages
from mgarch_sim.margins.fitted import FittedMargin
from mgarch_sim.margins.search import fit_columns, fit_margin
from mgarch_sim.margins.sensitivity import margin_sensitivity

SERIES = mg.sample_returns()["GBP"].to_numpy()
SERIES = SERIES / SERIES.std()
REGRESSOR = np.random.default_rng(0).standard_normal((len(SERIES), 1))


def errors(margin, returns, exogenous=None):
    return np.sqrt(np.diag(margin_sensitivity(margin, returns, exogenous).covariance))


@pytest.mark.parametrize(
    ("spec", "exogenous"),
    [
        (mg.Margin(vol="garch"), None),
        (mg.Margin(vol="garch", o=1, dist="skewt", mean="ar"), REGRESSOR),
        (mg.Margin(), None),
        (mg.Margin(dist="t", mean="zero"), None),
        (mg.Margin(vol="arch", p=2), REGRESSOR),
    ],
    ids=lambda value: str(value) if isinstance(value, mg.Margin) else "",
)
def test_errors_are_archs_robust_ones(spec, exogenous):
    margin, model = fit_margin(spec, SERIES, exogenous), spec.build(SERIES, exogenous)
    params = margin.in_return_units()[0]
    model.fix(params)
    expected = np.sqrt(np.diag(model.compute_param_cov(params)))
    units = np.diag(margin.jacobian_of_units())
    assert_allclose(units * errors(margin, SERIES, exogenous), expected, rtol=0.01)


@pytest.mark.parametrize(
    "spec",
    [
        mg.Margin(mean="arma", dist="t"),
        mg.Margin(o=0, mean="zero"),
        mg.Margin(vol="garch", o=1, dist="skewt", mean="har", lags=[1, 5]),
    ],
    ids=str,
)
def test_exact_derivatives_equal_the_filters_differences(spec, monkeypatch):
    returns = 7 * (SERIES[1:] + 0.6 * SERIES[:-1])
    margin = fit_margin(spec, returns, REGRESSOR[1:])
    exact = margin_sensitivity(margin, returns, REGRESSOR[1:])
    monkeypatch.setattr(type(spec.process), "is_compiled", False)
    rough = margin_sensitivity(margin, returns, REGRESSOR[1:])
    sizes = np.abs(rough.residual_jacobian).max(axis=0) + 1e-6
    assert_allclose(exact.residual_jacobian / sizes, rough.residual_jacobian / sizes, atol=1e-4)
    sizes = np.abs(rough.influence).max(axis=0)
    assert_allclose(exact.influence / sizes, rough.influence / sizes, atol=1e-3)


@pytest.mark.parametrize("dist", ["normal", "ged"])
def test_the_means_error_matches_its_spread_even_on_a_kink(dist):
    model, truth = mg.Margin(dist=dist).build(None), [0.0, 0.0, 0.3, -0.1, 0.9]
    model.distribution = type(model.distribution)(seed=0)
    paths = model.simulate(truth + [1.2] * (dist == "ged"), 150_000).data.to_numpy()
    paths = list(paths.reshape(150, -1))
    fits = fit_columns(mg.Margin(dist=dist), paths)
    pairs = list(zip(fits, paths, strict=True))
    on_kink = np.array([np.abs(fit.filter(path).residuals).min() < 1e-5 for fit, path in pairs])
    found = np.array([fit.scale * errors(fit, path)[0] for fit, path in pairs])
    spread = np.std([fit.scale * fit.params[0] for fit in fits])
    assert on_kink.sum() >= 5
    assert np.median(found) == pytest.approx(spread, rel=0.15)
    assert 0.6 * spread < found[on_kink].min() <= found[on_kink].max() < 1.6 * spread


def test_the_means_error_matches_its_spread_under_a_cusp():
    spec = mg.Margin(vol="garch", power=0.5)
    model = spec.build(None)
    model.distribution = type(model.distribution)(seed=0)
    truth = FittedMargin(spec, 1.0, np.array([0.0, 0.07, 0.1, 0.85]), 1.0, True)
    paths = list(model.simulate(truth.params, 48_000).data.to_numpy().reshape(60, -1))
    fits = fit_columns(spec, paths, starts=[truth] * 60)
    found = [fit.scale * errors(fit, path)[0] for fit, path in zip(fits, paths, strict=True)]
    spread = np.std([fit.scale * fit.params[0] for fit in fits])
    assert np.median(found) == pytest.approx(spread, rel=0.25)
    assert min(found) > 0.5 * spread


def test_a_mean_on_a_kink_of_real_returns_keeps_a_modest_t_value(shared):
    returns = mg.read_returns(shared / "data/nine_stocks_adjclose_2005_2020.csv")["ORCL"].to_numpy()
    margin = fit_margin(mg.Margin(), returns)
    assert np.abs(margin.filter(returns).standardized).min() < 1e-6
    # A short step across the kink gives 21. arch's search stops beside it, and gives 1.18.
    assert margin.params[0] / errors(margin, returns)[0] == pytest.approx(1.18, abs=0.2)


def test_parameters_on_a_bound_are_held():
    noise = np.random.default_rng(3).uniform(-1, 1, 600)
    margin = fit_margin(mg.Margin(vol="garch", dist="t"), noise)
    found = errors(margin, noise)
    assert margin.params[4] == pytest.approx(500)
    assert np.isnan(found[4])
    assert found[0] == pytest.approx(600**-0.5, rel=0.05)


def test_errors_are_those_of_the_estimation_sample_after_an_update():
    returns, spec = 100 * mg.sample_returns()[["GBP", "AUD"]], mg.Margin(vol="garch")
    fit = mg.CCC(margin=spec).fit(returns[:1700]).update(returns)
    theirs = spec.build(returns["GBP"][:1700]).fit(disp="off")
    assert_allclose(fit.margins.std_errors.loc["GBP"], theirs.std_err, rtol=0.01)


def test_an_integrated_garch_has_the_errors_of_the_restricted_model():
    returns = SERIES[:1500] * np.exp(np.linspace(0, 3, 1500))
    returns /= returns.std()
    margins = fitted(pd.DataFrame({"A": returns}), vol="garch")
    assert "alpha[1] + beta[1] = 1" in messages(margins)
    model, point = margins["A"].model, margins.params.to_numpy()[0, :3]

    def daily(params):
        fit = model.fix([*params, 1 - params[2]])
        return stats.norm.logpdf(fit.resid, scale=fit.conditional_volatility)

    steps = 1e-3 * np.abs(point)
    scores = numdiff.approx_fprime(point, daily, steps, centered=True)
    inverse = np.linalg.inv(numdiff.approx_hess3(point, lambda p: daily(p).sum(), steps))
    expected = np.sqrt(np.diag(inverse @ scores.T @ scores @ inverse))
    assert_allclose(margins.std_errors.loc["A"], expected[[0, 1, 2, 2]], rtol=0.01)


def test_a_point_that_is_no_maximum_gets_no_errors():
    margins = fixed(pd.Series(SERIES, name="A"), [0.0, 5.0, 0.1, 0.8], vol="garch")
    assert margins.std_errors.isna().all(axis=None)
    [note] = margins.error_notes()
    assert "margin of A has no standard errors, because the Hessian" in note


@pytest.mark.parametrize(("days", "has_error"), [(1, False), (9, False), (10, True)])
def test_a_dummy_for_a_few_days_gets_no_standard_error(days, has_error):
    x = pd.DataFrame({"event": np.arange(600) % 50 == 7, "news": REGRESSOR[:600, 0]}, dtype=float)
    x.loc[50 * days :, "event"] = 0.0
    margins = fitted(pd.DataFrame({"A": SERIES[1000:1600]}), x, vol="garch")
    assert margins.params.notna().all(axis=None)
    assert margins.std_errors.loc["A"].notna().tolist() == [True, has_error, *[True] * 4]
    assert ("coefficient of event rests on fewer than 10 days" in messages(margins)) != has_error


def test_tests_and_intervals_are_archs():
    returns, spec = 100 * mg.sample_returns()[["GBP", "AUD"]], mg.Margin(vol="garch", o=1)
    margins, theirs = fitted(returns, vol="garch", o=1), spec.build(returns.AUD).fit(disp="off")
    assert_allclose(margins.tvalues.loc["AUD"], theirs.tvalues, rtol=0.01, atol=0.005)
    assert_allclose(margins.pvalues.loc["AUD"], theirs.pvalues, atol=0.005)
    assert_allclose(margins.conf_int(0.1).loc["AUD"], theirs.conf_int(0.1), atol=3e-4)
    assert_allclose(margins.cov_params().loc["AUD", "AUD"], theirs.param_cov, rtol=0.03, atol=2e-7)


def test_the_covariance_of_two_assets_means_counts_the_days_that_they_share():
    returns = mg.sample_returns()[["AUD", "NZD"]][:1000].copy()
    returns.iloc[:400, 1] = np.nan
    covariance = fitted(returns, vol="constant").cov_params()
    expected = (returns - returns.mean()).prod(axis=1, skipna=False).sum() / (1000 * 600)
    assert covariance.loc[("AUD", "mu"), ("NZD", "mu")] == pytest.approx(expected, rel=1e-3)


def test_a_moving_average_on_its_bound_leaves_the_other_errors():
    overdifferenced = pd.DataFrame({"A": np.diff(SERIES[1000:1800], prepend=0.0)})
    margins = fitted(overdifferenced, mean="arma", lags=0)
    assert "ma[1] = -0.9999" in messages(margins)
    assert margins.std_errors.columns[margins.std_errors.isna().any()].tolist() == ["ma[1]"]

"""GOGARCH against a known mixture, a plain filter, plain FastICA, and rmgarch."""

import json
import subprocess
import sys
import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, stats

import mgarch_sim as mg
import oracles
from mgarch_sim.engine.storage import restore, store
from mgarch_sim.gogarch import unmixing
from mgarch_sim.model.gogarch import GOGARCH

pytestmark = pytest.mark.filterwarnings("ignore::mgarch_sim.BoundaryWarning")
MIXING = np.array([[1.0, 0.3, -0.1], [1.6, -0.4, 0.7], [0.3, 0.5, 0.1]])
ALPHAS, BETAS = np.array([0.1, 0.06, 0.15]), np.array([0.85, 0.91, 0.7])
MODELS = {"normal": GOGARCH(), "t": GOGARCH(margin=mg.Margin(vol="garch", o=1, dist="t"))}


def mixed_returns(days):
    factors, variance = np.random.default_rng(0).standard_t(6, (days, 3)) / 1.5**0.5, np.ones(3)
    for row in factors:
        row *= np.sqrt(variance)
        variance = 1 - ALPHAS - BETAS + ALPHAS * row**2 + BETAS * variance
    dates = pd.bdate_range("1980-01-01", periods=days)
    return pd.DataFrame(0.05 + factors @ MIXING.T, dates, list("ABC"))


RETURNS = mixed_returns(1200)


@cache
def fitted(name):
    return MODELS[name].fit(RETURNS)


def test_a_known_mixture_is_found_in_order_and_sign():
    fit = GOGARCH().fit(mixed_returns(12_000))
    assert_allclose(fit.engine.mixing, MIXING, atol=0.07)
    found, errors = (
        table[["alpha[1]", "beta[1]"]] for table in (fit.margins.params, fit.margins.std_errors)
    )
    assert (abs(found - np.column_stack([ALPHAS, BETAS])) < 3 * errors).all(axis=None)


def test_the_factors_are_those_of_plain_fastica():
    from sklearn.decomposition import FastICA

    plain = FastICA(tol=1e-13, random_state=0).fit_transform(RETURNS.to_numpy())
    overlap = abs(plain.T @ fitted("normal").margins.panel.to_numpy()) / len(RETURNS)
    assert_allclose(np.sort(overlap), [[0, 0, 1]] * 3, atol=1e-5)


def test_the_fit_and_its_forecast_equal_a_plain_filter():
    fit = fitted("normal")
    mixing, errors = fit.engine.mixing, (RETURNS - RETURNS.mean()).to_numpy()
    omega, alpha, beta = fit.margins.params.to_numpy().T
    variance, matrices = fit.engine.margins.volatility[0] ** 2, []
    for factors in np.linalg.solve(mixing, errors.T).T:
        matrices.append(mixing @ np.diag(variance) @ mixing.T)
        variance = omega + alpha * factors**2 + beta * variance
    assert_allclose(fit.covariance_matrices(), np.vstack(matrices), rtol=1e-8)
    correlations = list(map(oracles.normalized, matrices))
    assert_allclose(fit.equicorrelation, list(map(oracles.mean_pair, correlations)), atol=1e-9)
    assert_allclose(fit.correlation("C", "B"), np.array(correlations)[:, 1, 2], atol=1e-9)
    days = (oracles.log_density(*day, np.inf) for day in zip(errors, matrices, strict=True))
    assert fit.loglikelihood == pytest.approx(sum(days), abs=1e-6)
    for _ in range(4):
        variance = omega + (alpha + beta) * variance
    assert_allclose(fit.forecast(5).forecaster.covariance(5), mixing @ np.diag(variance) @ mixing.T)
    assert fit.num_params == 3 + 6 + 9


def test_the_likelihood_of_heavy_tailed_factors_is_theirs_and_the_jacobian():
    fit = fitted("t")
    factors = sum(result.loglikelihood for result in fit.margins.values())
    volume = np.log(abs(np.linalg.det(fit.engine.mixing)))
    assert fit.loglikelihood == pytest.approx(factors - len(RETURNS) * volume, abs=1e-5)


def test_the_risk_of_heavy_tailed_factors_equals_that_of_a_plain_simulation():
    fit, weights = fitted("t"), np.array([0.5, -0.2, 0.7])
    ahead = [result.forecast(reindex=False) for result in fit.margins.values()]
    means, variances = np.array([[f.mean.iloc[0, 0], f.variance.iloc[0, 0]] for f in ahead]).T
    nu = fit.margins.params["nu"].to_numpy()
    noise = np.random.default_rng(0).standard_t(nu, (1_000_000, 3)) * np.sqrt(1 - 2 / nu)
    factors = means + np.sqrt(variances) * noise
    losses = -(RETURNS.mean().to_numpy() + factors @ fit.engine.mixing.T) @ weights
    limit = np.quantile(losses, 0.99)
    found = mg.portfolio_risk(fit.forecast(), weights).iloc[0, 2:]
    assert_allclose(found, [limit, losses[losses > limit].mean()], rtol=0.015)
    assert stats.ks_2samp(-fit.scenarios(1, 50_000)[:, 0] @ weights, losses).pvalue > 0.01
    with pytest.raises(mg.DataError, match=r"GOGARCH gives no covar.*CopulaDCC"):
        mg.covar(fit, "A", "B")


@settings(max_examples=5)
@given(st.permutations(range(6)), st.integers(0, 50), st.floats(1e-3, 1e3))
def test_units_and_order_change_nothing_on_short_samples(order, seed, unit):
    returns = oracles.simulate_returns(150, 6, seed)
    fit, other = GOGARCH().fit(returns), GOGARCH().fit((returns * [unit, *[1] * 5]).iloc[:, order])
    assert_allclose(other.correlation("A", "D"), fit.correlation("A", "D"), atol=1e-4)
    assert_allclose(other.margins.panel, fit.margins.panel, atol=1e-4)


@pytest.mark.parametrize("name", MODELS)
def test_a_simulation_is_what_an_update_would_filter(name):
    fit = fitted(name)
    days = fit.simulate(30, seed=1)
    later = fit.update(days.returns.set_axis(pd.bdate_range(RETURNS.index[-1], periods=31)[1:]))
    assert_allclose(later.equicorrelation[-30:], days.equicorrelation, atol=1e-9)
    assert_allclose(later.correlation("A", "C")[-30:], days.correlation("A", "C"), atol=1e-9)
    assert_allclose(later.std_resid[-30:], days.std_resid, atol=1e-9)
    assert_array_equal(later.equicorrelation[:-30], fit.equicorrelation)


def test_a_panel_from_given_parameters_gives_them_back():
    model = GOGARCH(margin=mg.Margin(mean="zero", vol="garch", dist="t"))
    truth = pd.Series({"omega": 0.1, "alpha[1]": 0.1, "beta[1]": 0.8, "nu": 6.0})
    fit = model.fit(
        model.simulate(10_000, {}, correlation=0.5, margin_params=truth, seed=0).returns
    )
    assert (abs(fit.margins.params - truth) < 3.5 * fit.margins.std_errors).all(axis=None)
    root = linalg.sqrtm([[1, 0.5], [0.5, 1]])
    assert_allclose(np.sort(fit.engine.mixing) / 0.013, np.sort(root), atol=0.06)
    assert GOGARCH().simulate(20_000, {}, seed=0).returns.std().mean() == pytest.approx(0.013, 0.1)


def test_a_search_cut_short_gives_our_warning_alone(monkeypatch):
    monkeypatch.setattr(unmixing, "_MAX_STEPS", 1)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = GOGARCH().fit(RETURNS)
    assert [each.category for each in caught] == [mg.ConvergenceWarning]
    assert "did not settle" in str(caught[0].message)
    assert not fit.converged


def test_scikit_learn_is_loaded_only_to_fit():
    code = "import sys, mgarch_sim.model.gogarch as m; m.GOGARCH(); print('sklearn' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"


def test_the_summary_names_assets_and_factors():
    fit = fitted("normal")
    tables = fit.summary().tables
    assert float(tables["Mixing matrix"].loc["B", "factor1"]) == pytest.approx(1.6, abs=0.2)
    assert 0 < float(tables["Margins' standard errors"].loc["factor2", "alpha[1]"]) < 0.05


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: GOGARCH().fit(RETURNS.mask(RETURNS > 5)), "needs a full panel.*drop-rows"),
        (lambda: GOGARCH().fit(oracles.simulate_returns(55, 60)), "more than 60 rows.*longer"),
        (lambda: GOGARCH().fit(oracles.simulate_returns(150, 101)), "at most 100.*Choose fewer"),
        (lambda: GOGARCH().fit(RETURNS, margins=fitted("t").margins), "takes no margins"),
        (lambda: GOGARCH(margin={"A": mg.Margin()}), "that of its factors"),
        (lambda: GOGARCH(margin=mg.Margin(mean="ar")), "no lags"),
    ],
)
def test_what_cannot_be_fitted_is_refused_with_a_remedy(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize(
    ("name", "damage"),
    [
        ("mixing", lambda a: a[:2]),
        ("mixing", lambda a: a * 1.01),
        ("mixing", lambda a: a * 0),
        ("mixing", lambda a: a * np.nan),
        ("mean", lambda a: a + 0.1),
    ],
)
def test_a_stored_mixture_is_checked(name, damage):
    engine = fitted("t").engine
    header, arrays = store(engine)
    assert_array_equal(restore(engine.estimator, header, arrays).log_scores, engine.log_scores)
    with pytest.raises(ValueError, match="mixing matrix"):
        restore(engine.estimator, header, arrays | {name: damage(arrays[name])})


@pytest.mark.parametrize("name", ["dow3", "dow9"])
def test_rmgarch(shared, name):
    case = json.loads((shared / "reference" / "gogarch.json").read_text())[name]
    returns = 100 * pd.read_csv(shared / "data" / "dji30ret.csv.gz", usecols=case["assets"])
    fit, best = GOGARCH().fit(returns), case["best_seed"]
    assert fit.loglikelihood > best["loglik"] - 2
    assert_allclose(np.sort(abs(fit.engine.mixing)), np.sort(np.abs(best["A"])), atol=0.002)
    assert_allclose(fit.forecast().forecaster.covariance(1), best["forecast"], rtol=0.01)

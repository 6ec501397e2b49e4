import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import mgarch_sim as mg
from all_models import FITTED_ROWS, MODELS, fitted
from mgarch_sim.common.statistics import simulated_pvalue
from mgarch_sim.evaluation.likelihood_ratio import lr_statistic
from mgarch_sim.inference import wald
from mgarch_sim.inference.resampling import refit, simulate_samples
from oracles import simulate_returns

pytestmark = pytest.mark.filterwarnings("ignore::mgarch_sim.MgarchWarning")
RETURNS = simulate_returns().iloc[:FITTED_ROWS]
GARCH = mg.Margin(vol="garch")


def test_the_surface_is_that_of_a_normal_estimate():
    fit = fitted("dcc")
    normal = stats.norm(fit.params, np.sqrt(np.diag(fit.cov_params())))
    assert_allclose(fit.conf_int(0.1).T, normal.interval(0.9))
    assert_allclose(fit.pvalues, 2 * normal.cdf(0))
    assert_allclose(stats.norm.sf(fit.tvalues), normal.cdf(0))
    assert list(fit.cov_params()) == list(fit.conf_int().index) == ["a", "b", "nu"]
    with pytest.raises(ValueError, match="alpha must"):
        fit.conf_int(95)


def test_a_persistence_on_its_limit_keeps_the_errors_along_it():
    rng = np.random.default_rng(0)
    rho, (x, y) = np.linspace(-0.9, 0.9, 1200), rng.standard_normal((2, 1200))
    rho[:900] = -0.9
    returns = np.column_stack([x, rho * x + np.sqrt(1 - rho**2) * y])
    fit = mg.RobustDCC(cascade=True, dist="normal", margin=mg.Margin(vol="constant")).fit(returns)
    assert fit.params.sum() == pytest.approx(1, abs=1e-5)
    covariance = fit.cov_params().fillna(0).to_numpy()
    assert (np.diag(covariance) > 0).sum() >= 2
    assert covariance.sum() == pytest.approx(0, abs=1e-12)
    assert "= 1 imposed" in " ".join(fit.summary().notes)


@given(st.integers(-5, 5), st.integers(1, 5), st.floats(0.5, 1))
def test_a_wald_statistic_is_a_squared_t_ratio(first, second, value):
    fit = fitted("dcc")
    test = fit.wald_test(f"{first} * a + nu / {second} = {value:.3f} + b", draws=0)
    weights = np.array([first, -1, 1 / second])
    ratio = (weights @ fit.params - round(value, 3)) / np.sqrt(weights @ fit.cov_params() @ weights)
    assert (test.statistic, test.df, test.method) == (pytest.approx(ratio**2), 1, "chi-squared")
    assert test.pvalue == pytest.approx(2 * stats.norm.sf(abs(ratio)))


def test_joint_restrictions_take_names_with_commas():
    fit, names = fitted("bekk"), ["A[0,1]", "B[0,1]"]
    expected = fit.params[names] @ np.linalg.solve(
        fit.cov_params().loc[names, names], fit.params[names]
    )
    for text in ("A[0,1] = 0, B[0,1] = 0", "A[0,1] = B[0,1] = 0", names):
        test = fit.wald_test(text, draws=0)
        assert (test.statistic, test.df) == (pytest.approx(expected), 2)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("alpha = 0", "no parameter is named alpha.*a, b, nu"),
        ("1 = 1", "Cannot read"),
        ("", "Cannot read"),
        ("a * b = 0", "Cannot read"),
        ("a / 0 = 1", "Cannot read|not finite"),
        ("a = 1e999", "not finite"),
        ("a = 0.1, 2 * a = 0.3", "repeat or contradict"),
        ("__import__('os').getcwd()", "no parameter is named __import__"),
        ("a + b = 1", "cannot be simulated"),
        ("a = -0.1", "cannot be simulated"),
    ],
)
def test_restrictions_that_cannot_be_tested_are_refused(text, message):
    with pytest.raises(ValueError, match=message):
        fitted("dcc").wald_test(text)


def test_a_null_on_a_bound_is_bootstrapped_however_long_the_sample(monkeypatch):
    monkeypatch.setattr(wald, "LONG_SAMPLE", 0)
    monkeypatch.setattr(wald, "DEFAULT_DRAWS", 5)
    assert fitted("dcc").wald_test("a + b = 0.95").method == "chi-squared"
    assert fitted("dcc").wald_test("2 * a = 0").method == "parametric bootstrap, 5 draws"
    with pytest.raises(mg.DataError, match="lies on a bound"):
        fitted("dcc").wald_test("a = 0", draws=0)


def test_the_wald_bootstrap_simulates_under_the_null():
    returns = mg.CCC().simulate(400, {"nu": 4}, seed=0).returns
    test = mg.CCC().fit(returns).wald_test("nu = 9", draws=14)
    assert test.pvalue <= 2 / 15
    assert np.median(test.null_statistics) < 1.5


def test_estimates_without_errors_are_refused():
    on_bound = mg.CCC().fit(mg.CCC(dist="normal").simulate(1500, {}, seed=2).returns)
    with pytest.raises(mg.DataError, match=r"nu = 300.*Use lr_test"):
        on_bound.wald_test("nu = 8")
    with pytest.raises(mg.DataError, match="given to fix"):
        mg.CCC().fix(RETURNS, {"nu": 8}).wald_test("nu = 9")
    with pytest.raises(mg.DataError, match="no parameters"):
        fitted("ewma").wald_test("a = 0")


def test_the_likelihood_ratio_rejects_constant_correlation_and_repeats():
    restricted, general = fitted("ccc"), fitted("dcc")
    test = mg.lr_test(restricted, general, draws=4)
    assert test.statistic == pytest.approx(2 * (general.loglikelihood - restricted.loglikelihood))
    assert (test.df, test.pvalue, test.method) == (2, 0.2, "parametric bootstrap, 4 draws")
    pairs = [mg.lr_test(restricted, general, draws=1, seed=1).null_statistics for _ in range(2)]
    assert_allclose(*pairs, rtol=0, atol=0)


def test_the_tests_keep_their_size():
    """A quick version of benchmarks/size_and_coverage.py, on a pair of constant variance."""
    margin = mg.Margin(vol="constant")
    truth = mg.CCC(margin=margin).fix(RETURNS.iloc[:200, :2].reset_index(drop=True), {"nu": 8})
    (samples,) = simulate_samples(truth.engine, 60, np.random.default_rng(0))
    general = mg.CCC(margin=margin).fit(truth.returns)
    statistics = [lr_statistic(refit(truth.engine, s), refit(general.engine, s)) for s in samples]
    null = mg.lr_test(truth, general, draws=59, seed=1).null_statistics
    assert 0.02 <= np.mean([simulated_pvalue(x, null) <= 0.05 for x in statistics]) <= 0.1


@pytest.mark.parametrize(
    ("restricted", "general", "df"),
    [
        ("dcc", "adcc", 1),
        ("copula-constant", "copula", 3),
        (mg.DCC(dist="normal"), "dcc", 1),
        ("dcc", mg.DCC(margin=mg.Margin(mean="ar", lags=2)), 6),
        (mg.CCC(margin=GARCH), mg.RobustDCC(margin=mg.Margin(vol="garch", o=1)), 5),
        (mg.BEKK(structure="scalar"), "bekk-diagonal", 7),
        ("cascade-deco", "signal", 1),
    ],
    ids=str,
)
def test_nested_models_are_accepted(restricted, general, df):
    if general == "signal":
        signal = RETURNS["A"].abs().rename("x")
        general = mg.CascadeDECO(signals=["x"]).fit(RETURNS, signals=signal)
    fits = [fitted(m) if m in list(MODELS) else m for m in (restricted, general)]
    fits = [each.fit(RETURNS) if isinstance(each, mg.Model) else each for each in fits]
    test = mg.lr_test(*fits, draws=1)
    assert (test.df, len(test.null_statistics)) == (df, 1)
    with pytest.raises(mg.DataError, match="Pass the restricted fit first"):
        mg.lr_test(*fits[::-1])


@pytest.mark.parametrize(
    ("restricted", "general", "message"),
    [
        ("deco", "adcc", "different models"),
        ("ccc", "sim-lags", "different models"),
        ("ewma", "cascade", "different models"),
        ("cdcc", "adcc", "corrected is True"),
        ("deco", "gjr-ar", "the margin of A"),
        ("dcc", "dcc", "no more parameters"),
        ("sim-dcc", "sim-lags", "not of the same data"),
    ],
)
def test_other_pairs_are_refused(restricted, general, message):
    with pytest.raises(mg.DataError, match=message):
        mg.lr_test(fitted(restricted), fitted(general))


def test_updated_fits_and_unfitted_models_are_refused():
    with pytest.raises(mg.DataError, match="updated fit"):
        mg.lr_test(*(fitted(name).update(simulate_returns()) for name in ("ccc", "dcc")))
    with pytest.raises(TypeError, match="two fitted models"):
        mg.lr_test(mg.CCC(), mg.DCC())

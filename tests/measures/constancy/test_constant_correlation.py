from itertools import combinations
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import linalg, stats
from statsmodels.regression.linear_model import OLS
from statsmodels.tools import add_constant

from elliptical_rows import dated, elliptical
from mgarch_sim import measures
from mgarch_sim.common.errors import DataError, DataWarning
from mgarch_sim.measures import box_test, engle_sheppard_test, fischer_test, glr_test, jennrich_test

pytestmark = pytest.mark.filterwarnings("error::mgarch_sim.common.errors.DataWarning")
EVERY_TEST = [fischer_test, engle_sheppard_test, glr_test, jennrich_test, box_test]
BREAK = np.repeat([0.5, 0.7], 100)


def numerical_lm(rows, frequency):
    """s'(S'S)^-1 s, with the scores taken by differences of the paper's log-likelihood."""
    angle = 2 * np.pi * frequency * np.arange(1, len(rows) + 1) / len(rows)

    def loglikelihoods(theta):
        x, y = ((rows - theta[:2]) / theta[2:4]).T
        rho = theta[4] + theta[5] * np.sin(angle) + theta[6] * np.cos(angle)
        quadratic = (x**2 + y**2 - 2 * rho * x * y) / (1 - rho**2)
        return -np.log(theta[2] * theta[3]) - np.log(1 - rho**2) / 2 - quadratic / 2

    theta = np.array([*rows.mean(axis=0), *rows.std(axis=0), np.corrcoef(rows.T)[0, 1], 0, 0])
    steps = 1e-6 * np.eye(7)
    scores = np.array([loglikelihoods(theta + h) - loglikelihoods(theta - h) for h in steps]) / 2e-6
    return scores.sum(axis=1) @ np.linalg.solve(scores @ scores.T, scores.sum(axis=1))


def rejection_rate(test, rho, *, samples, nobs=200, **distribution):
    rows = (elliptical(seed, nobs, rho, **distribution) for seed in range(samples))
    return np.mean([test(sample).pvalue <= 0.05 for sample in rows])


def near(rate, samples):
    return pytest.approx(rate, abs=3 * np.sqrt(rate * (1 - rate) / samples))


def test_lm_statistics_match_numerical_scores():
    rows = elliptical(0, 200, BREAK, df=6) * [2, 5] + [1, -3]
    result = fischer_test(rows, frequencies=[0.5, 1, 3], statistic="exp", draws=19)
    expected = np.array([numerical_lm(rows, frequency) for frequency in (0.5, 1, 3)])
    assert_allclose(result.by_frequency, expected, rtol=1e-6)
    summaries = [expected.max(), expected.mean(), np.log(np.exp(expected / 2).mean())]
    assert_allclose(result.statistics["statistic"], summaries, rtol=1e-6)
    assert result.statistic == pytest.approx(summaries[2])


def test_currency_statistics(shared):
    rates = pd.read_csv(shared / "data" / "fx_gbp_chf_1990_2005.csv", index_col=0)
    with pytest.warns(DataWarning, match="Volatility changes"):
        result = fischer_test(np.log(rates).diff() * [-1, 1], draws=99)
    statistics = result.statistics.loc[["ave", "sup", "exp"], "statistic"]
    assert_allclose(statistics, [19.56, 56.19, 26.49], atol=0.005)
    assert result.pvalue == 0.01


@pytest.mark.parametrize(
    ("method", "df", "rho", "rate"),
    [
        ("permutation", 5, 0.5, 0.05),
        ("gaussian", None, 0.5, 0.05),
        ("gaussian", 5, 0.5, 0.2302),
    ],
)
def test_size_of_the_trigonometric_test(method, df, rho, rate):
    generator = np.random.default_rng(0)

    def test(rows):
        return fischer_test(rows, method=method, draws=59, seed=generator)

    assert rejection_rate(test, rho, samples=200, df=df) == near(rate, 200)


@pytest.mark.parametrize("assets", [2, 6])
def test_a_wave_is_found_at_its_frequency(assets):
    rho = 0.4 + 0.3 * np.sin(2 * np.pi * 3 * np.arange(800) / 800)
    result = fischer_test(elliptical(1, 800, rho, df=8, assets=assets), draws=99)
    assert (result.frequency, result.pvalue) == (3, 0.01)


@pytest.mark.parametrize("method", ["permutation", "gaussian"])
def test_the_seed_fixes_the_pvalue(method):
    rows = elliptical(2, 100, 0.5, assets=3)
    first, again, other = (fischer_test(rows, method=method, seed=seed) for seed in (1, 1, 2))
    assert first.statistics.equals(again.statistics)
    assert not first.statistics.equals(other.statistics)


@pytest.mark.parametrize(
    ("df", "rho", "published"),
    [(5, 0.5, [0.2210, 0.1664, 0.0516]), (None, BREAK, [0.7118, 0.6052, 0.5950])],
)
def test_classical_tests_match_tables_2_and_3(df, rho, published):
    for test, rate in zip((box_test, jennrich_test, glr_test), published, strict=True):
        assert rejection_rate(test, rho, samples=200, df=df) == near(rate, 200)


def test_classical_statistics_of_three_series_match_their_definitions():
    rows = elliptical(3, 150, 0.3, assets=3) @ [[1, 0.5, 0], [0, 1, -0.6], [0, 0, 1]]
    first, second = np.corrcoef(rows[:50].T), np.corrcoef(rows[50:].T)
    pairs = list(combinations(range(3), 2))
    change = np.array([first[pair] - second[pair] for pair in pairs])

    def wald(correlation, fourth_moments):
        """The delta method, from the covariance of the nine cross products."""
        gradient = np.zeros((3, 3, 3))
        for row, (i, j) in enumerate(pairs):
            gradient[row, i, j] = 1
            gradient[row, i, i] = gradient[row, j, j] = -correlation[i, j] / 2
        covariance = np.einsum("aij,ijkl,bkl->ab", gradient, fourth_moments, gradient)
        return 50 * 100 / 150 * change @ np.linalg.solve(covariance, change)

    pooled, z = (first + 2 * second) / 3, stats.zscore(rows)
    normal = np.einsum("ik,jl->ijkl", pooled, pooled) + np.einsum("il,jk->ijkl", pooled, pooled)
    sampled = np.einsum("ti,tj,tk,tl->ijkl", z, z, z, z) / 150
    logs = np.log(np.linalg.det([(49 * first + 99 * second) / 148, first, second]))
    expected = {
        jennrich_test: wald(pooled, normal),
        glr_test: wald(np.corrcoef(rows.T), sampled),
        box_test: logs @ [148, -49, -99],
    }
    for test, statistic in expected.items():
        result = test(rows, split=50)
        assert result.statistic == pytest.approx(statistic)
        assert result.pvalue == pytest.approx(stats.chi2(3).sf(statistic))


@pytest.mark.parametrize("assets", [2, 4])
def test_engle_sheppard_is_the_wald_test_of_the_stacked_regression(assets):
    rows = elliptical(4, 3000, np.tile(np.repeat([0.1, 0.7], 25), 60), assets=assets)
    whitened = pd.DataFrame(stats.zscore(rows) @ np.linalg.inv(linalg.sqrtm(np.corrcoef(rows.T))))
    products = [whitened[i] * whitened[j] for i, j in combinations(range(assets), 2)]
    stacked = pd.concat(pair.shift([0, 1, 2, 3]).dropna() for pair in products).to_numpy()
    regression = OLS(stacked[:, 0], add_constant(stacked[:, 1:])).fit()
    plain = regression.wald_test(np.eye(4), use_f=False, scalar=True)
    result = engle_sheppard_test(rows, lags=3)
    assert plain.statistic > 25
    # They differ by the correction of order 1 / T, which the next test checks.
    assert result.statistic == pytest.approx(plain.statistic, rel=0.04)
    assert result.df == 4
    assert result.pvalue == pytest.approx(stats.chi2(4).sf(result.statistic), abs=0)


@pytest.mark.parametrize(("assets", "least"), [(4, 2.5), (40, 1.5)])
def test_engle_sheppard_averages_at_most_one_per_lag_under_the_null(assets, least):
    samples = (elliptical(seed, 200, 0.3, assets=assets) for seed in range(250))
    found = [engle_sheppard_test(rows, lags=3).statistic for rows in samples]
    # Whitening many series makes the test conservative. Uncorrected, 40 would average over 10.
    assert least < np.mean(found) < 3.3


def test_engle_sheppard_does_not_reject_merely_because_series_are_many():
    assert rejection_rate(engle_sheppard_test, 0.3, samples=60, nobs=190, assets=60) <= 0.1


def test_engle_sheppard_finds_regimes_too_brief_for_the_others():
    rows = elliptical(5, 2000, np.tile(np.repeat([-0.3, 0.8], 20), 50))
    tests = measures.constant_correlation_tests(rows, draws=99)
    assert tests.table.at["engle_sheppard", "pvalue"] < 1e-6
    assert tests.table["pvalue"].drop("engle_sheppard").min() > 0.05
    assert tests.pvalue == pytest.approx(3 * tests.tests["engle_sheppard"].pvalue, abs=0)


@given(st.sampled_from(EVERY_TEST), st.integers(0, 99), st.integers(2, 4), st.floats(-8, 8))
def test_statistics_ignore_units_and_the_order_of_series(test, seed, assets, exponent):
    rows = elliptical(seed, 60, 0.3, assets=assets)
    changed = (rows + 3) * np.geomspace(1, 10**exponent, assets)
    assert test(changed[:, ::-1]).statistic == pytest.approx(test(rows).statistic, abs=1e-7)


@pytest.mark.parametrize("test", EVERY_TEST)
def test_a_fitted_model_with_ragged_residuals_is_accepted(test):
    frame = dated(elliptical(6, 100, 0.3, assets=3))
    frame.iloc[:20, 1] = np.nan
    result = test(SimpleNamespace(std_resid=frame))
    assert (result.nobs, result.dropped) == (80, 20)
    assert result.statistic == pytest.approx(test(frame.iloc[20:]).statistic)


@pytest.mark.parametrize("test", EVERY_TEST)
def test_degenerate_data_is_refused(test):
    x, y = elliptical(7, 60, 0.3).T
    faults = {"singular": (x, 2 * x), "never varies": (x, 0 * y), "at least": (x[:8], y[:8])}
    for message, pair in faults.items():
        with pytest.raises(DataError, match=message):
            test(*pair)


def test_split_takes_a_label():
    frame = dated(elliptical(8, 100, 0.3))
    expected = glr_test(frame.to_numpy(), split=23).statistic
    for data in (frame, frame.tz_localize("Asia/Tokyo"), frame.to_period("D")):
        assert glr_test(data, split="2020-02-01").statistic == pytest.approx(expected)
    for split in (23, 0.5, "soon"):
        with pytest.raises(ValueError, match="split must be a date"):
            glr_test(frame, split=split)
    with pytest.raises(DataError, match="periods of 100 and 0"):
        glr_test(frame, split="2030-01-01")


@pytest.mark.parametrize(
    "option",
    [
        {"frequencies": [0]},
        {"frequencies": [30]},
        {"frequencies": 5},
        {"draws": 5},
        {"method": "t"},
    ],
)
def test_bad_options_are_refused(option):
    with pytest.raises(ValueError, match=next(iter(option))):
        fischer_test(elliptical(9, 60, 0.3), **option)


def test_tests_that_need_more_rows_are_skipped_with_the_reason():
    tests = measures.constant_correlation_tests(elliptical(10, 220, 0.3, assets=20), draws=19)
    assert list(tests.table.index) == ["fischer", "engle_sheppard", "jennrich", "box"]
    assert "950 complete rows" in tests.skipped["glr"]
    assert "Skipped glr" in repr(tests)


def test_moving_volatility_warns_once():
    rows = elliptical(11, 1000, 0.5) * np.repeat([1, 3], 500)[:, None]
    with pytest.warns(DataWarning, match="standardized residuals") as caught:
        measures.constant_correlation_tests(rows, draws=19)
    assert len(caught) == 1


@pytest.mark.parametrize("test", [engle_sheppard_test, glr_test, fischer_test])
def test_results_point_to_the_test_of_a_fit(test):
    shown = str(test(np.random.default_rng(0).normal(size=(100, 2))))
    assert "tests constancy" in shown
    assert "fit.diagnostics()" in shown


def test_tests_that_need_normal_data_are_printed_apart():
    data = np.random.default_rng(0).normal(size=(100, 2))
    result = measures.constant_correlation_tests(data, draws=19)
    for shown in (str(result), result._repr_html_()):
        valid, invalid = shown.split("For normal data only")
        assert [name for name in result.table.index if name in invalid] == ["jennrich", "box"]
        assert all(name in valid for name in ("fischer", "engle_sheppard", "glr"))
    assert result.table.shape == (5, 4)

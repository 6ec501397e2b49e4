import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats

from elliptical_rows import dated, elliptical
from mgarch_sim import measures
from mgarch_sim.common.errors import DataError, DataWarning
from mgarch_sim.measures import (
    correlation_regression,
    known_variance_correlation,
    local_correlation,
    local_distribution,
    smooth_correlation,
)
from mgarch_sim.measures.local.estimators import likelihood_root

pytestmark = pytest.mark.filterwarnings("error::mgarch_sim.common.errors.DataWarning")


def test_deviations_of_h_match_tables_1_and_2():
    deviations = np.array([local_distribution(n).std() for n in range(1, 11)])
    assert_allclose(deviations[:3], [1.57, 0.91, 0.68], atol=0.005)
    published = [2.47, 1.64, 1.40, 1.29, 1.23, 1.18, 1.16, 1.14, 1.12, 1.11]
    assert_allclose(np.arange(1, 11) * deviations**2, published, atol=0.005)


@pytest.mark.parametrize(
    ("rho", "published"),
    [
        # At n = 2 the paper prints 1.13, which does not reproduce; see the next test.
        (0.0, [(0.00, 1.93), (0.00, 1.116), (0.00, 0.84)]),
        (0.5, [(-0.03, 1.96), (-0.01, 1.12), (0.01, 0.83)]),
        (0.9, [(0.09, 2.00), (0.14, 1.02), (0.13, 0.66)]),
    ],
)
def test_bias_and_deviation_of_m_match_table_1(rho, published):
    points = stats.qmc.Sobol(2, seed=0).random_base2(15).T
    for n, expected in enumerate(published, start=1):
        along, across = stats.chi2(n).ppf(points) / n
        errors = likelihood_root((1 + rho) * along, (1 - rho) * across) - np.arctanh(rho)
        # The paper's own figures are simulated, and it allows them an error of 0.01.
        assert_allclose([errors.mean(), errors.std()], expected, atol=0.01)


def test_the_entry_that_does_not_reproduce_is_confirmed_by_direct_search():
    along, across = stats.chi2(2).ppf(stats.qmc.Sobol(2, seed=1).random_base2(12).T)[..., None] / 2
    m = np.linspace(-8, 8, 1601)
    rho = np.tanh(m)
    best = m[np.argmin(np.log(1 - rho**2) + along / (1 + rho) + across / (1 - rho), axis=1)]
    assert best.std() == pytest.approx(1.116, abs=0.004)


@pytest.mark.parametrize("n", [1, 2, 30])
def test_the_distribution_is_fishers_z(n):
    z, distribution, wide = (
        np.linspace(-1, 1, 7),
        local_distribution(n),
        local_distribution(n, assets=5),
    )
    assert_allclose(
        distribution.pdf(z), np.cosh(z) ** -n / 2 ** (n - 1) / special.beta(n / 2, n / 2)
    )
    assert_allclose(wide.cdf(z), stats.f(n, 4 * n).cdf(np.exp(2 * z)))
    assert_allclose(wide.sf(z), stats.f(n, 4 * n).sf(np.exp(2 * z)))
    assert_allclose(wide.ppf([0.01, 0.9]), np.log(stats.f(n, 4 * n).ppf([0.01, 0.9])) / 2)
    assert wide.mean() == pytest.approx(stats.f(n, 4 * n).expect(np.log) / 2, abs=1e-6)


@pytest.mark.parametrize("assets", [2, 5])
def test_intervals_from_two_rows_cover(assets):
    samples = elliptical(0, 1000, 0.6, assets=assets).reshape(500, 2, assets)
    results = [local_correlation(rows, level=0.8) for rows in samples]
    assert np.mean([result.lower > 0.6 for result in results]) == pytest.approx(0.1, abs=0.04)
    assert np.mean([result.upper < 0.6 for result in results]) == pytest.approx(0.1, abs=0.04)


def test_h_is_2p_over_s_and_reduces_to_the_sample_correlation():
    x, y = elliptical(1, 12, 0.4).T
    assert local_correlation(x, y).correlation == pytest.approx(2 * x @ y / (x @ x + y @ y))
    result = local_correlation(3 * x + 1, y, standardize=True)
    assert (result.correlation, result.pvalue) == pytest.approx(tuple(stats.pearsonr(x, y)))


@given(st.integers(0, 999), st.integers(1, 6), st.floats(-0.95, 0.95))
def test_the_known_variance_estimate_is_the_best_root_of_the_cubic(seed, n, rho):
    x, y = elliptical(seed, n, rho).T
    p, s = x @ y / n, (x @ x + y @ y) / n
    roots = np.roots([1, -p, s - 1, -p])
    roots = roots.real[(roots.imag == 0) & (np.abs(roots) < 1)]
    best = roots[np.argmin(np.log(1 - roots**2) + (s - 2 * roots * p) / (1 - roots**2))]
    assert known_variance_correlation(x, y).correlation == pytest.approx(best, abs=1e-8)


def test_unstandardized_input_is_caught():
    rows = elliptical(2, 500, 0.5)
    with pytest.raises(DataError, match="variances of 1"):
        known_variance_correlation(rows / 100)
    with pytest.warns(DataWarning, match="variances differ"):
        local_correlation(rows * [1, 3])
    with pytest.raises(DataError, match="infinite"):
        local_correlation(rows[:, 0], rows[:, 0])


@pytest.mark.parametrize("assets", [2, 4])
def test_each_smoothed_value_is_the_local_estimate_of_its_window(assets):
    frame = dated(elliptical(3, 40, 0.5, assets=assets))
    trailing = smooth_correlation(frame, window=9, standardize=False).path
    expected = [local_correlation(frame.iloc[t : t + 9]).correlation for t in range(32)]
    assert_allclose(trailing["correlation"], expected)
    assert trailing.index.equals(frame.index[8:])
    assert smooth_correlation(frame, window=9, center=True).path.index.equals(frame.index[4:-4])


def test_the_papers_bands_follow_its_formula():
    result = smooth_correlation(elliptical(4, 200, 0.3), window=60, method="paper")
    tail = 1 - (1 - np.array([0.05, 0.01]) / 2) ** (60 / 200)
    height = np.log(stats.f(60, 60).isf(tail)) / 2
    expected = np.tanh(result.path["h"].mean() + np.outer(height, [-1, 1]))
    assert_allclose(result.bands[["lower", "upper"]], expected)


def test_shuffled_bands_keep_their_level_under_heavy_tails():
    results = [
        smooth_correlation(
            elliptical(seed, 150, 0.5, df=4), window=20, levels=[0.8], draws=49, seed=seed + 999
        )
        for seed in range(250)
    ]
    crossed = [result.bands.at[0.8, "outside"] > 0 for result in results]
    assert crossed == [result.pvalue <= 0.2 for result in results]
    assert np.mean(crossed) == pytest.approx(0.2, abs=0.075)


def test_a_spell_of_high_correlation_leaves_the_bands():
    rho = np.where((np.arange(600) >= 250) & (np.arange(600) < 350), 0.8, 0)
    result = smooth_correlation(elliptical(5, 600, rho), center=True)
    assert 250 < result.path["correlation"].idxmax() < 350
    assert result.path["correlation"].max() > result.bands.at[0.99, "upper"]
    with pytest.raises(ValueError, match="draws of at least 99"):
        smooth_correlation(elliptical(5, 600, rho), draws=50)


def test_tied_windows_are_counted():
    rows = elliptical(6, 50, 0.5)
    rows[10:14] = 0
    result = smooth_correlation(rows, window=3, standardize=False)
    assert result.ties == result.path["h"].isna().sum() == 2
    assert np.isfinite(result.bands).all(axis=None)


@pytest.mark.parametrize("assets", [2, 5])
def test_regression_recovers_known_coefficients(assets):
    covariate = np.random.default_rng(7).uniform(-1, 1, 20_000)
    ratio = np.exp(2 * (0.6 + 0.3 * covariate))
    rho = (ratio - 1) / (ratio + assets - 1)
    rows = elliptical(8, 20_000, rho, df=8, assets=assets) * np.arange(1, assets + 1) + 5
    fit = correlation_regression(rows, covariate)
    assert (
        abs(fit.coefficients["estimate"] - [0.6, 0.3]) < 3 * fit.coefficients["std_error"]
    ).all()
    assert_allclose(fit.correlation, rho, atol=0.04)
    assert_allclose(fit.predict(covariate[:5]), fit.band().iloc[:5])


def test_regression_is_least_squares_on_matched_rows():
    frame = dated(elliptical(9, 100, 0.5))
    covariate = pd.Series(np.cos(np.arange(100.0)), frame.index, name="stress")
    frame.iloc[50], frame.iloc[60, 0] = 0.0, np.nan
    fit = correlation_regression(
        frame, covariate.iloc[:4:-1], standardize=False, cov_type="nonrobust"
    )
    used = frame.iloc[5:].drop(frame.index[[50, 60]])
    h = np.arctanh(2 * used.A * used.B / (used.A**2 + used.B**2))
    line = stats.linregress(covariate[used.index], h)
    assert (fit.nobs, fit.ties, fit.dropped) == (93, 1, 6)
    assert_allclose(fit.coefficients.loc["stress"], [line.slope, line.stderr, line.pvalue])
    assert fit.pvalue == pytest.approx(line.pvalue)
    by_position = correlation_regression(frame.iloc[::-1], covariate.to_numpy()[::-1])
    assert_allclose(by_position.correlation, correlation_regression(frame, covariate).correlation)


def test_bad_covariates_are_refused():
    frame = dated(elliptical(10, 50, 0.5))
    faults = {
        "49 rows of covariates": np.arange(49),
        "share no row label": pd.Series(np.arange(50)),
        "is constant": np.ones(50),
        "too few": frame.A.iloc[:3],
    }
    for message, covariates in faults.items():
        with pytest.raises(DataError, match=message):
            correlation_regression(frame, covariates)
    with pytest.raises(DataError, match="lack A"):
        correlation_regression(frame, frame.A > 0).predict(frame.B)
    with pytest.raises(DataError, match="need dates"):
        measures.annual_harmonics(range(5))


def test_irish_wind_is_less_correlated_in_summer(shared):
    roots = np.sqrt(pd.read_csv(shared / "data" / "irish_wind.csv", index_col=0, parse_dates=True))
    harmonics = measures.annual_harmonics(roots.index)
    design = harmonics.assign(constant=1.0).to_numpy()
    season = design @ np.linalg.lstsq(design, roots.mean(axis=1), rcond=None)[0]
    fitted = correlation_regression(
        roots[["ROS", "KIL"]].sub(season, axis=0), harmonics
    ).correlation
    assert (fitted.idxmin().month, fitted.idxmax().month) == (7, 1)
    assert_allclose([fitted.min(), fitted.max()], [0.58, 0.85], atol=0.015)


def test_covariates_in_a_polars_frame_are_matched_by_date():
    polars = pytest.importorskip("polars")
    rows = dated(elliptical(0, 80, 0.4))
    covariates = pd.DataFrame({"trend": np.arange(70.0)}, rows.index[10:].rename("date"))
    found = measures.correlation_regression(rows, polars.from_pandas(covariates.reset_index()))
    expected = measures.correlation_regression(rows, covariates)
    pd.testing.assert_frame_equal(found.coefficients, expected.coefficients)

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, optimize, signal, special, stats

from mgarch_sim.common.errors import ConvergenceWarning, DataError, DataWarning
from mgarch_sim.measures.concordance import fitting
from mgarch_sim.measures.concordance.coefficients import agreement
from mgarch_sim.measures.concordance.diagnostics import agreement_influence, agreement_qq
from mgarch_sim.measures.concordance.fitting import agreement_fit
from mgarch_sim.measures.concordance.means import equal_means_test

pytestmark = pytest.mark.filterwarnings("error::mgarch_sim.common.errors.MgarchWarning")

DISTS = ["normal", "laplace", "empirical"]


def draw(distribution, rows, seed, gap=0.4):
    """Rows with covariance [[1, 0.9], [0.9, 1.5]] and means (1 + gap, 1)."""
    rng = np.random.default_rng(seed)
    values = rng.multivariate_normal([0, 0], [[1, 0.9], [0.9, 1.5]], rows)
    if distribution == "laplace":
        values *= np.sqrt(rng.gamma(1.5, 8, (rows, 1)) / 12)
    return values + np.array([1 + gap, 1])


def laplace_loglikelihood(values, mean, covariance):
    scatter, deviations = np.asarray(covariance) / 12, values - np.asarray(mean)
    distance = np.sqrt((deviations @ np.linalg.inv(scatter) * deviations).sum(axis=1))
    return -np.sum(np.log(8 * np.pi * np.sqrt(np.linalg.det(scatter))) + distance / 2)


SAMPLE = draw("laplace", 60, 0)


def test_lins_estimate_and_standard_error():
    (s11, s12), (_, s22) = np.cov(SAMPLE.T, bias=True)
    gap = SAMPLE[:, 0].mean() - SAMPLE[:, 1].mean()
    c, r, u = 2 * s12 / (s11 + s22 + gap**2), s12 / np.sqrt(s11 * s22), gap / (s11 * s22) ** 0.25
    v2 = (
        (1 - r**2) * c**2 / ((1 - c**2) * r**2)
        + 2 * c**3 * (1 - c) * u**2 / (r * (1 - c**2) ** 2)
        - c**4 * u**4 / (2 * r**2 * (1 - c**2) ** 2)
    ) / 58
    ends = np.tanh(np.arctanh(c) + np.sqrt(v2) * stats.norm.ppf([0.05, 0.95]))
    row = agreement(SAMPLE, interval="model", level=0.9).table.loc["lin"]
    assert_allclose(row, [c, (1 - c**2) * np.sqrt(v2), *ends], rtol=1e-6)


@pytest.mark.parametrize("dist", ["normal", "laplace"])
@pytest.mark.parametrize("gap", [0.4, 8])
def test_coefficients_integrate_the_fitted_margin(dist, gap):
    def density(w):
        if dist == "normal":
            return stats.norm.pdf(w)
        return 3 * abs(w) * special.k1(np.sqrt(3) * abs(w)) / np.pi

    def moment(variance, p):
        def integrand(w):
            return abs(shift + np.sqrt(variance) * w) ** p * density(w)

        return integrate.quad(integrand, -40, 40, points=[0, -shift / np.sqrt(variance)])[0]

    values = draw("laplace", 60, 0, gap)
    fit = agreement_fit(values, dist=dist)
    shift, cov = fit.mean[0] - fit.mean[1], fit.covariance.to_numpy()
    both = np.trace(cov)
    expected = [1 - moment(both - 2 * cov[0, 1], p) / moment(both, p) for p in (2, 1, 3.5)]
    assert_allclose(agreement(values, dist=dist, p=3.5).table["estimate"], expected, atol=1e-7)


@pytest.mark.parametrize("dist", ["normal", "laplace"])
def test_equal_means_tie_every_power_to_lins(dist):
    result = agreement(SAMPLE, dist=dist, equal_means=True, p=3)
    assert_allclose(result.table["estimate"], 1 - (1 - result.lin) ** np.array([1, 0.5, 1.5]))
    assert result.l1 == result.table.loc["l1", "estimate"]


@pytest.mark.parametrize("equal_means", [False, True])
@pytest.mark.parametrize("tied", [False, True])
def test_the_laplace_fit_maximizes_the_likelihood(equal_means, tied):
    values = np.vstack([SAMPLE, np.ones((30, 2))]) if tied else SAMPLE

    def loss(theta):
        root = np.array([[theta[0], 0], [theta[1], theta[2]]])
        return -laplace_loglikelihood(values, theta[3:], root @ root.T)

    start = [1, 0.5, 1, 1.2] if equal_means else [1, 0.5, 1, 1.2, 0.9]
    options = {"xatol": 1e-7, "fatol": 1e-9, "maxiter": 5000}
    best = optimize.minimize(loss, start, method="Nelder-Mead", options=options)
    fit = agreement_fit(values, dist="laplace", equal_means=equal_means)
    assert fit.loglikelihood == pytest.approx(
        laplace_loglikelihood(values, fit.mean, fit.covariance)
    )
    assert fit.loglikelihood == pytest.approx(-best.fun, abs=1e-5)
    paper = agreement_fit(values, dist="laplace", equal_means=equal_means, weights="paper")
    assert paper.loglikelihood < fit.loglikelihood - 1


def test_the_papers_weights_reach_their_fixed_point():
    fit = agreement_fit(SAMPLE, dist="laplace", weights="paper")
    distance, deviations = fit.rows["distance"].to_numpy(), SAMPLE - fit.mean.to_numpy()
    weight = special.k0(distance / 2) / special.k1(distance / 2) / (2 * distance)
    assert_allclose(fit.rows["weight"], weight)
    assert_allclose(weight @ deviations, 0, atol=1e-6)
    assert_allclose(12 * deviations.T * weight @ deviations / 60, fit.covariance, rtol=1e-7)


def test_an_unconverged_fit_warns(monkeypatch):
    monkeypatch.setattr(fitting, "MAX_STEPS", 2)
    with pytest.warns(ConvergenceWarning):
        assert not agreement_fit(SAMPLE, dist="laplace").converged


def test_u_statistics_match_the_double_sum():
    values = SAMPLE.round(1)
    gaps = np.abs(values[:, :1] - values[:, 1])
    expected = [1 - np.diag(gaps**p).mean() / (gaps**p).mean() for p in (2, 1, 1.5)]
    assert_allclose(agreement(values, dist="empirical", p=1.5).table["estimate"], expected)


@pytest.mark.parametrize(
    "options",
    [{"dist": dist} for dist in DISTS]
    + [{"dist": dist, "equal_means": True} for dist in DISTS[:2]]
    + [{"dist": "laplace", "weights": "paper"}],
)
def test_sandwich_errors_match_the_jackknife(options):
    values = draw("laplace", 150, 1)
    without = agreement_influence(values, coefficient="l1", **options).table["without"]
    error = agreement(values, **options).table.loc["l1", "std_error"]
    assert error == pytest.approx(np.sqrt(149) * without.std(ddof=0), rel=0.07)


@pytest.mark.parametrize("dist", ["normal", "laplace"])
@pytest.mark.parametrize("gap", [0, 2])
def test_model_and_sandwich_agree_when_the_distribution_is_right(dist, gap):
    values = draw(dist, 40_000, 2, gap)
    options = {"dist": dist, "equal_means": gap == 0}
    model, sandwich = (
        agreement(values, interval=i, **options).table for i in ("model", "sandwich")
    )
    assert_allclose(model["std_error"], sandwich["std_error"], rtol=0.02)
    truth = 1.8 / (2.5 + gap**2)
    assert model.loc["lin", "estimate"] == pytest.approx(
        truth, abs=3 * model.loc["lin", "std_error"]
    )


@given(st.sampled_from(DISTS), st.floats(-8, 8), st.floats(-1e3, 1e3), st.sampled_from([-1, 1]))
def test_a_common_change_of_units_or_a_swap_changes_nothing(dist, exponent, shift, sign):
    moved = sign * 10**exponent * (SAMPLE[:, ::-1] + shift)
    assert_allclose(
        agreement(moved, dist=dist).table, agreement(SAMPLE, dist=dist).table, atol=1e-6
    )


@pytest.mark.parametrize("dist", DISTS)
def test_nearly_equal_series_keep_their_precision(dist):
    x, noise = np.random.default_rng(3).standard_normal((2, 200))
    coarse, fine = (
        agreement(x, x + size * noise, dist=dist).table.loc["l1"] for size in (1e-3, 1e-5)
    )
    assert 1 - fine["estimate"] == pytest.approx((1 - coarse["estimate"]) / 100, rel=1e-2)
    assert fine["std_error"] == pytest.approx(coarse["std_error"] / 100, rel=1e-2)


def test_identical_series_need_no_distribution():
    x = SAMPLE[:, 0]
    assert agreement(x, x, dist="empirical").table.loc["l1"].tolist() == pytest.approx([1, 0, 1, 1])
    with pytest.raises(DataError, match="straight line"):
        agreement(x, x)


def test_series_are_matched_by_date():
    dates = pd.bdate_range("2020-01-01", periods=60)
    first, second = (
        pd.Series(SAMPLE[:, 0], dates, name="a"),
        pd.Series(SAMPLE[:, 1], dates, name="b"),
    )
    result = agreement(first.iloc[5:], second.iloc[:-5].iloc[::-1])
    assert_allclose(result.table, agreement(SAMPLE[5:-5]).table)
    assert (result.nobs, result.dropped) == (50, 10)
    assert repr(result).startswith("Agreement of a and b")


def persistent(coefficient, rows, seed):
    return signal.lfilter([1], [1, -coefficient], draw("normal", rows, seed, 0) - 1, axis=0)


def test_persistent_series_need_and_get_blocks():
    values = persistent(0.9, 3000, 4)
    with pytest.warns(DataWarning, match="interval='bootstrap'"):
        naive = agreement(values).table["std_error"]
    with pytest.warns(DataWarning, match="HAC"):
        equal_means_test(values)
    result = agreement(values, interval="bootstrap", draws=199)
    # Second moments of an AR(1) have (1 + a^2) / (1 - a^2) times the usual variance.
    assert_allclose(result.table["std_error"] / naive, np.sqrt(1.81 / 0.19), rtol=0.25)
    assert result.block > 40
    with pytest.warns(DataWarning, match="too narrow"):
        agreement(persistent(0.99, 300, 4), interval="bootstrap", draws=40)


@pytest.mark.parametrize("dist", DISTS)
def test_the_bootstrap_of_independent_rows(dist):
    values = draw("normal", 300, 5)
    result = agreement(values, dist=dist, interval="bootstrap", draws=150, level=0.8)
    delta = agreement(values, dist=dist, level=0.8).table
    assert result.block == 1
    assert_allclose(result.table["std_error"], delta["std_error"], rtol=0.2)
    assert_allclose(result.table, delta, atol=0.015)


def test_the_bootstrap_is_seeded():
    a, b, c = (agreement(SAMPLE, interval="bootstrap", draws=40, seed=s).table for s in (1, 1, 2))
    assert a.equals(b)
    assert not a.equals(c)


def test_degenerate_bootstrap_samples_are_counted():
    with pytest.warns(DataWarning, match="Left out"):
        agreement(SAMPLE[:5], interval="bootstrap", draws=200)


def test_normal_tests_are_functions_of_the_paired_t():
    t2 = stats.ttest_rel(*SAMPLE.T).statistic ** 2
    ratio = t2 / 59
    score = 60 * ratio / (1 + ratio)
    table = equal_means_test(SAMPLE).table
    assert_allclose(table["statistic"], [60 * ratio, score, score, 60 * np.log1p(ratio), t2])
    assert_allclose(table["pvalue"], 2 * stats.norm.sf(np.sqrt(table["statistic"])))


def test_laplace_tests_agree_in_a_long_sample():
    statistics = equal_means_test(draw("laplace", 20_000, 6, 0.03), dist="laplace").table[
        "statistic"
    ]
    assert statistics["likelihood_ratio"] > 15
    assert_allclose(statistics.iloc[:3], statistics["likelihood_ratio"], rtol=0.05)


@pytest.mark.parametrize("dist", DISTS)
def test_case_deletion_finds_a_planted_outlier(dist):
    values = SAMPLE.copy()
    values[17] = 6, -4
    result = agreement_influence(values, dist=dist)
    assert result.largest(1).index[0] == 17
    for row in (3, 17):
        expected = agreement(np.delete(values, row, axis=0), dist=dist).lin
        assert result.table.loc[row, "without"] == pytest.approx(expected, abs=1e-7)
        assert result.table.loc[row, "change"] == pytest.approx(
            expected - result.estimate, abs=1e-7
        )


@pytest.mark.parametrize("distribution", ["normal", "laplace"])
@pytest.mark.parametrize("dist", ["normal", "laplace"])
def test_the_qq_check_tells_the_distributions_apart(distribution, dist):
    result = agreement_qq(draw(distribution, 3000, 7), dist=dist)
    assert (result.pvalue > 0.01) == (distribution == dist)
    assert (result.outside < 300) == (distribution == dist)


def test_the_laplace_transform_is_the_papers():
    table = agreement_qq(SAMPLE, dist="laplace").table
    assert_allclose(table["observed"], ((table["distance"] / 4) ** (1 / 3) - 17 / 18) * np.sqrt(18))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"dist": "t"}, "must be one of"),
        ({"weights": "paper"}, "only to dist='laplace'"),
        ({"dist": "empirical", "equal_means": True}, "needs a fitted distribution"),
        ({"dist": "empirical", "interval": "model"}, "no model"),
        ({"p": 0}, "above 0"),
        ({"p": "1"}, "above 0"),
        ({"level": 95}, "between 0 and 1"),
        ({"block": 5}, "only to interval='bootstrap'"),
        ({"interval": "bootstrap", "block": 31}, "at most 30"),
        ({"interval": "bootstrap", "draws": 10}, "at least 40"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        agreement(SAMPLE, **options)


@pytest.mark.parametrize(
    "function", [agreement, agreement_fit, agreement_influence, agreement_qq, equal_means_test]
)
def test_bad_data_are_named(function):
    with pytest.raises(DataError, match="at least 5 rows"):
        function(SAMPLE[:4])
    with pytest.raises(DataError, match="never varies"):
        function(SAMPLE[:, 0], np.full(60, 0.3))
    with pytest.raises(DataError, match="exactly two"):
        function(np.hstack([SAMPLE, SAMPLE]))

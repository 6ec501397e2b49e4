import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from elliptical_rows import dated, elliptical
from mgarch_sim import measures
from mgarch_sim.common.errors import DataError, DataWarning
from mgarch_sim.measures import similarity

pytestmark = pytest.mark.filterwarnings("error::mgarch_sim.common.errors.DataWarning")


def test_a_pair_follows_equation_5_and_table_1():
    x, y = elliptical(0, 40, 0.5).T
    gamma = np.log((x + y) ** 2 / (x - y) ** 2).mean() / 2
    margin = 1.9634 * np.pi / 2 / np.sqrt(40)
    result = similarity(x, y, scale=None)
    assert result.gamma == result.phi == pytest.approx(gamma)
    expected = np.tanh([gamma - margin, gamma, gamma + margin])
    assert_allclose([result.lower, result.correlation, result.upper], expected, atol=2e-5)
    sampled = similarity(x, y, scale="sample")
    assert sampled.gamma == pytest.approx(similarity(x / x.std(), y / y.std(), scale="none").gamma)


@pytest.mark.parametrize(("scale", "nobs"), [("none", 8), ("none", 40), ("robust", 8)])
def test_intervals_cover_under_cauchy_tails(scale, nobs):
    samples = elliptical(nobs, 700 * nobs, 0.5, df=1).reshape(700, nobs, 2)
    results = [similarity(rows, scale=scale, level=0.8) for rows in samples]
    covered = np.mean([result.lower < 0.5 < result.upper for result in results])
    assert covered == pytest.approx(0.8, abs=3 * np.sqrt(0.16 / 700))


@pytest.mark.parametrize(("assets", "rho"), [(2, -0.7), (2, 0.99), (3, -0.3), (10, 0.4)])
def test_unequal_scales_and_cauchy_tails_leave_no_bias(assets, rho):
    rows = elliptical(1, 30_000, rho, df=1, assets=assets) * np.geomspace(1, 500, assets)
    result = similarity(rows, level=0.999)
    assert result.lower < rho < result.upper < result.lower + 0.06


@pytest.mark.parametrize("assets", [2, 6])
def test_the_pvalue_is_the_level_at_which_the_interval_reaches_zero(assets):
    rows = elliptical(2, 12, 0.3, assets=assets)
    edge = similarity(rows, level=1 - similarity(rows).pvalue)
    assert min(abs(edge.lower), abs(edge.upper)) < 1e-8


@given(st.integers(0, 99), st.integers(2, 5), st.floats(-150, 150))
def test_the_default_sees_neither_row_lengths_nor_units_nor_order(seed, assets, exponent):
    rows = elliptical(seed, 31, 0.4, assets=assets)
    generator = np.random.default_rng(seed)
    changed = rows * generator.lognormal(0, 3, (31, 1)) * np.geomspace(1, 10**exponent, assets)
    assert similarity(changed[::-1, ::-1]).gamma == pytest.approx(similarity(rows).gamma, abs=1e-5)


def test_ties_and_gaps_are_left_out_and_counted():
    rows = elliptical(3, 60, 0.5)
    extra = [[0, 0], [1, 1], [2, -2], [0.1 + 0.2, 0.3], [np.nan, 1]]
    result = similarity(np.vstack([rows, extra]), scale=None)
    assert (result.nobs, result.ties, result.dropped) == (60, 4, 1)
    assert result.upper == pytest.approx(similarity(rows, scale=None).upper)


def test_rows_match_their_definitions():
    frame = dated(np.vstack([elliptical(4, 20, 0.5), [[1, 1], [0, 0]]]))
    rows = measures.row_similarity(frame, scale=None)
    resemblance = 2 * frame.A * frame.B / (frame.A**2 + frame.B**2)
    assert rows.index.equals(frame.index)
    assert_allclose(rows["resemblance"], resemblance)
    assert_allclose(rows["similarity"], [*np.arctanh(resemblance.iloc[:20]), np.nan, np.nan])


def test_many_assets_follow_equation_11():
    rows, projection = elliptical(5, 9, 0.2, assets=4), np.full((4, 4), 1 / 4)
    expected = [np.log(x @ projection @ x / (x @ (np.eye(4) - projection) @ x)) / 4 for x in rows]
    assert_allclose(measures.row_similarity(rows, scale=None)["similarity"], expected)
    assert similarity(rows, scale=None).gamma == pytest.approx(np.mean(expected))


def test_proposition_2_against_simulation():
    covariance = np.array([[4.0, 1.2], [1.2, 1.0]])
    rows = elliptical(6, 200_000, 0.6, df=3) * [2, 1]
    values = measures.row_similarity(rows, scale=None)["similarity"]
    theory = measures.resemblance_coefficient(covariance)
    assert (theory.coefficient, theory.correlation) == pytest.approx((0.48, 0.6))
    assert values.mean() == pytest.approx(theory.gamma, abs=0.01)
    assert values.var() == pytest.approx(theory.variance, abs=0.03)
    assert measures.resemblance_coefficient(np.eye(2)).variance == pytest.approx(np.pi**2 / 4)
    for bad in (np.eye(3), np.ones((2, 2)), [[1, 0.5], [0, 1]], -np.eye(2)):
        with pytest.raises(DataError, match="covariance matrix"):
            measures.resemblance_coefficient(bad)


def test_each_rolling_window_is_an_estimate_of_its_own():
    frame = dated(elliptical(7, 50, 0.4, assets=3))
    frame.iloc[25] = 0.0
    path = measures.rolling_similarity(frame.iloc[::-1], window=10, scale=None).path
    assert path.index.equals(frame.index[9:])
    for last in (9, 25, 34, 35, 49):
        one = similarity(frame.iloc[last - 9 : last + 1], scale=None)
        assert_allclose(path.iloc[last - 9], [one.correlation, one.lower, one.upper, one.nobs])
    with pytest.raises(DataError, match="longer than"):
        measures.rolling_similarity(frame, window=51)


def test_the_other_estimators_match_their_definitions():
    x, y = elliptical(8, 80, 0.6).T
    estimates = measures.correlation_estimates(x, y)
    tau = (np.sign(x - x[:, None]) * np.sign(y - y[:, None])).sum() / (80 * 79)
    assert estimates["pearson"] == pytest.approx(stats.pearsonr(x, y).statistic)
    assert estimates["kendall"] == pytest.approx(np.sin(np.pi / 2 * tau))
    assert estimates["quadrant"] == pytest.approx(-np.cos(np.pi * np.mean(x * y > 0)))


def test_one_outlier_moves_only_pearson():
    rows = elliptical(9, 3000, 0.6, assets=3)
    rows[0] = [300, -300, 1]
    estimates = measures.correlation_estimates(rows)
    assert estimates["pearson"] < 0
    assert_allclose(estimates.drop("pearson"), 0.6, atol=0.05)


def test_unclear_data_warn():
    rows = elliptical(10, 300, 0.5)
    with pytest.warns(DataWarning, match="same sign"):
        similarity(rows + 100)
    with pytest.warns(DataWarning, match="ties"):
        similarity(np.round(3 * rows), scale=None)
    rows[::2, 0] = 0
    with pytest.warns(DataWarning, match="exactly zero"):
        similarity(rows)


ROWS = elliptical(11, 30, 0.5)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((ROWS[:, 0],), "at least two series"),
        ((ROWS[:2],), "at least 3 rows"),
        ((ROWS[:, 0], 3 * ROWS[:, 0]), "copy or a multiple"),
        ((ROWS[:, 0], np.zeros(30)), "never varies"),
        ((ROWS[:, 0], ROWS[1:, 1]), "30 and 29"),
        ((ROWS, 0.9), "by keyword"),
        (([[1, 2], [3]],), "rectangular"),
        ((np.where(ROWS > 1, np.inf, ROWS),), "infinite"),
        (([[1, 0], [0, 1], [-1, 0]],), "never nonzero in the same row"),
        ((dated(ROWS).A, pd.Series(ROWS[:, 1])), "share no row label"),
        ((dated(ROWS).assign(C=np.nan),), "most gaps: C"),
    ],
)
def test_bad_data_is_refused(arguments, message):
    with pytest.raises(DataError, match=message):
        similarity(*arguments)


@pytest.mark.parametrize("option", [{"level": 95}, {"scale": "mad"}])
def test_bad_options_are_refused(option):
    with pytest.raises(ValueError, match=next(iter(option))):
        similarity(ROWS, **option)


def test_series_are_matched_on_their_labels():
    frame = dated(ROWS)
    result = similarity(frame.A.iloc[3:], frame.B.iloc[::-1])
    assert result.dropped == 3
    assert result.gamma == pytest.approx(similarity(frame.iloc[3:]).gamma)


def test_results_are_frozen_and_print_safely():
    result = similarity(ROWS)
    assert f"{result.correlation:.4f}" in repr(result)
    assert result.to_series()["lower"] == result.lower
    with pytest.raises(AttributeError):
        result.gamma = 0
    covariate = pd.Series(np.arange(30.0), name="<script>")
    html = measures.correlation_regression(ROWS, covariate)._repr_html_()
    assert "&lt;script&gt;" in html
    assert "<script>" not in html

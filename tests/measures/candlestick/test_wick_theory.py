import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, stats

from mgarch_sim.measures.candlestick.bars import candlesticks
from mgarch_sim.measures.candlestick.simulation import simulate_bars
from mgarch_sim.measures.candlestick.wick_density import wick_distribution
from mgarch_sim.measures.candlestick.wick_theory import (
    correlation_from_blend,
    correlation_from_wicks,
    maxima_product_mean,
    wick_correlation,
)


def test_table_2():
    exact = [2 * np.log(2) - 1, 0.5, 2 / np.pi, 0.75 * np.sqrt(3) - 0.5, 1]
    assert_allclose(maxima_product_mean([-1, -0.5, 0, 0.5, 1]), exact, rtol=0, atol=1e-12)


def test_the_integral_reaches_its_limits():
    near = 1 - 1e-13
    assert_allclose(maxima_product_mean([-near, near]), [2 * np.log(2) - 1, 1], rtol=0, atol=1e-10)


@pytest.mark.parametrize("rho", [-0.9, -0.2, 0.3, 0.9])
def test_the_integral_as_printed(rho):
    a = np.arcsin(rho)

    def integrand(v):
        return np.cosh(v * a) / np.sinh(v * np.pi / 2) * np.tanh(v * (a + np.pi / 2) / 2)

    expected = np.cos(a) * integrate.quad(integrand, 0, 200, limit=200)[0]
    assert maxima_product_mean(rho) == pytest.approx(expected, abs=1e-9)


def test_figures_quoted_in_the_text():
    rho = np.linspace(0, 1, 2001)
    wicks = wick_correlation(rho)
    assert wick_correlation(0.5) == pytest.approx((3 * np.sqrt(3) - 5) / (6 - 8 * np.log(2)))
    assert rho[np.argmax(rho - wicks)] == pytest.approx(0.64, abs=0.005)
    cubic_error = np.abs(correlation_from_wicks(wicks, exact=False) - rho).max()
    assert cubic_error == pytest.approx(0.001554991, abs=1e-8)


@given(st.floats(-1, 1))
def test_the_inverses_undo_their_maps(rho):
    wicks = wick_correlation(rho)
    assert abs(wicks) <= abs(rho) + 1e-13
    assert correlation_from_wicks(wicks) == pytest.approx(rho, abs=1e-11)
    assert correlation_from_blend((rho + wicks) / 2) == pytest.approx(rho, abs=1e-11)


def test_missing_values_pass_and_impossible_ones_raise():
    assert np.isnan(correlation_from_wicks([np.nan, 0.2])).tolist() == [True, False]
    with pytest.raises(ValueError, match="between -1 and 1"):
        wick_correlation([0.2, 1.5])
    with pytest.raises(ValueError, match="positive"):
        wick_distribution(volatility=0)


def test_the_density_is_the_series():
    distribution, k = wick_distribution(), np.arange(1.0, 200_000)
    points = np.array([1e-4, -2e-3, 0.3, 2.0])
    series = [(16 * k**2 / (4 * k**2 - 1) ** 2 * stats.norm.pdf(2 * k * u)).sum() for u in points]
    assert_allclose(distribution.pdf(points), series, rtol=1e-8)
    assert distribution.pdf(0) == pytest.approx(np.pi**2 / 4 / np.sqrt(2 * np.pi), abs=1e-8)
    assert distribution.pdf(1e200) == 0


def test_density_distribution_and_moments_agree():
    distribution, grid = wick_distribution(volatility=2), np.linspace(0, 10, 2001)
    density = distribution.pdf(grid)
    mass = integrate.cumulative_simpson(density, x=grid, initial=0)
    assert_allclose(distribution.cdf(grid), 0.5 + mass, atol=1e-6)
    assert_allclose(distribution.sf(grid), 0.5 - mass, atol=1e-6)
    assert 2 * integrate.simpson(density * grid**2, x=grid) == pytest.approx(
        distribution.var(), rel=1e-6
    )
    assert distribution.var() == pytest.approx(4 * 0.22741, abs=1e-4)


def test_simulated_wicks_follow_the_theory():
    cleaned = candlesticks(simulate_bars(0.6, days=6000, steps=400, volatility=0.02, seed=1))
    distribution = wick_distribution(volatility=0.02)
    assert stats.kstest(cleaned.wick["A1"], distribution.cdf).pvalue > 0.01
    assert stats.kstest(distribution.rvs(6000, random_state=2), distribution.cdf).pvalue > 0.01
    assert cleaned.wick.corr().iloc[0, 1] == pytest.approx(wick_correlation(0.6), abs=0.03)

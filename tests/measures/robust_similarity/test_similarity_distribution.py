from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

from mgarch_sim.measures import similarity_distribution


def test_every_quantile_of_archakovs_table_1():
    table = pd.read_csv(Path(__file__).with_name("archakov_table1.csv"), index_col="nobs")
    ours = [similarity_distribution(nobs).ppf(table.columns.astype(float)) for nobs in table.index]
    assert table.size == 396
    assert_allclose(ours, table, rtol=0, atol=1e-4)


def test_one_row_is_hyperbolic_secant_far_into_the_tails():
    z = np.array([-300, -30, -2, -0.01, 0, 0.7, 9, 100])
    distribution, exact = similarity_distribution(1), stats.hypsecant(scale=2 / np.pi)
    assert_allclose(distribution.pdf(z), exact.pdf(z), rtol=1e-10)
    assert_allclose(distribution.cdf(z), exact.cdf(z), rtol=1e-10)
    assert_allclose(distribution.sf(z), exact.cdf(-z), rtol=1e-10)


@pytest.mark.parametrize("assets", [3, 9, 500])
def test_one_row_of_many_assets_is_logistic_beta(assets):
    distribution, shape = similarity_distribution(1, assets=assets), (assets - 1) / 2
    z = np.array([-20, -3, -0.2, 0, 1, 2.5])
    logit = assets * distribution.std_error * z - special.digamma(shape) + special.digamma(0.5)
    beta = stats.beta(0.5, shape)
    assert_allclose(distribution.cdf(z), beta.cdf(special.expit(logit)), rtol=1e-9)
    assert_allclose(distribution.sf(z), beta.sf(special.expit(logit)), rtol=1e-9)
    density = np.exp(logit / 2 - assets / 2 * np.logaddexp(0, logit) - special.betaln(0.5, shape))
    assert_allclose(distribution.pdf(z), density * assets * distribution.std_error, rtol=1e-9)


@pytest.mark.parametrize("nobs", [2, 7, 390])
def test_density_inverts_the_characteristic_function(nobs):
    def integrand(t):
        return np.cos(1.3 * t) / np.cosh(t / np.sqrt(nobs)) ** nobs / np.pi

    expected = integrate.quad(integrand, 0, 30, limit=200)[0]
    assert similarity_distribution(nobs).pdf(1.3) == pytest.approx(expected, rel=1e-8)


def test_large_samples_are_normal():
    assert similarity_distribution(10**7).ppf(0.975) == pytest.approx(1.959964, abs=1e-6)


@given(st.integers(1, 5000), st.integers(2, 300), st.floats(1e-6, 1 - 1e-6))
def test_quantiles_invert_the_distribution(nobs, assets, probability):
    distribution = similarity_distribution(nobs, assets=assets)
    assert distribution.cdf(distribution.ppf(probability)) == pytest.approx(probability, rel=1e-7)


def test_edges_and_shapes():
    distribution = similarity_distribution(5)
    assert_allclose(distribution.cdf([[-np.inf, np.inf], [np.nan, 1e300]]), [[0, 1], [np.nan, 1]])
    assert list(distribution.ppf([0, 1])) == [-np.inf, np.inf]
    assert isinstance(distribution.pdf(0), float)
    with pytest.raises(ValueError, match="between 0 and 1"):
        distribution.ppf(95)
    for nobs in (0, 2.5, True):
        with pytest.raises(ValueError, match="nobs"):
            similarity_distribution(nobs)

"""The sleep study of Vallejos, Osorio and Ferrer, to the four places they print."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import k0, k1

from mgarch_sim.measures.concordance.coefficients import agreement
from mgarch_sim.measures.concordance.diagnostics import agreement_influence, agreement_qq
from mgarch_sim.measures.concordance.fitting import agreement_fit
from mgarch_sim.measures.concordance.means import equal_means_test

PAPER = {"dist": "laplace", "weights": "paper"}


@pytest.fixture(scope="module")
def sleep(shared):
    return pd.read_csv(shared / "data" / "psg.csv")[["manual", "automated"]]


def assert_printed(actual, printed):
    assert_allclose(actual, printed, rtol=0, atol=5e-5)


@pytest.mark.parametrize(
    ("options", "printed"),
    [
        ({}, [2.5539, 2.3090, 0.7617, 0.6942, 1.2369]),
        ({"equal_means": True}, [2.5268, 2.5268, 0.7624, 0.6883, 1.2844]),
        (PAPER, [2.5691, 2.4339, 0.7132, 0.6928, 0.9109]),
    ],
)
def test_moments_of_tables_7_and_8(sleep, options, printed):
    fit = agreement_fit(sleep, **options)
    assert_printed([*fit.mean, *fit.covariance.to_numpy()[np.triu_indices(2)]], printed)


def test_loglikelihoods(sleep):
    assert_printed(agreement_fit(sleep).loglikelihood, -200.8901)
    assert_printed(agreement_fit(sleep, equal_means=True).loglikelihood, -204.7342)
    assert_printed(agreement_fit(sleep, dist="laplace").loglikelihood, -177.5655)


def test_the_printed_laplace_loglikelihood_is_that_of_fifteen_steps(sleep):
    values, path = sleep.to_numpy(), []
    mean, scatter = values.mean(axis=0), np.cov(values.T)
    for _ in range(60):
        distance = np.sqrt(((values - mean) @ np.linalg.inv(scatter) * (values - mean)).sum(axis=1))
        path.append(-(np.log(8 * np.pi * np.sqrt(np.linalg.det(scatter))) + distance / 2).sum())
        weight = k0(distance / 2) / k1(distance / 2) / (2 * distance)
        mean = weight @ values / weight.sum()
        scatter = (values - mean).T * weight @ (values - mean) / len(values)
    assert_printed(path[15], -179.9035)
    assert agreement_fit(sleep, **PAPER).loglikelihood == pytest.approx(path[-1], abs=1e-6)


def test_table_9(sleep):
    table = equal_means_test(sleep).table
    assert_printed(table["statistic"], [8.0600, 7.3387, 7.3387, 7.6881, 7.9617])
    assert_printed(table["pvalue"], [0.0045, 0.0067, 0.0067, 0.0056, 0.0048])
    assert_printed(equal_means_test(sleep, **PAPER).table.loc["wald"], [9.4267, 0.0021])


def test_table_10(sleep):
    free, equal = (agreement(sleep, equal_means=e, interval="model").table for e in (False, True))
    assert_printed(free["estimate"], [0.6744, 0.4291])
    assert_printed(free.loc["lin", "std_error"], 0.0563)
    assert_printed(equal[["estimate", "std_error"]], [[0.6726, 0.0575], [0.4278, 0.0502]])
    # The paper's 0.5855 for L1 takes the wrong margin.
    assert_printed(agreement(sleep, **PAPER).table["estimate"], [0.8436, 0.5989])


def test_u_statistic(sleep):
    assert_printed(agreement(sleep, dist="empirical").table.loc["l1"].iloc[:2], [0.6577, 0.0598])


def test_patients_30_and_79_stand_out(sleep):
    assert list(agreement_influence(sleep).largest(2).index + 1) == [30, 79]
    normal, laplace = agreement_qq(sleep), agreement_qq(sleep, **PAPER)
    assert set(normal.table.index[-2:] + 1) == {30, 79}
    assert laplace.outside < normal.outside / 5

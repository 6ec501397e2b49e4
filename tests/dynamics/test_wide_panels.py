"""DECO by matrix products, against the slow version and against the path that forms each Q."""

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import oracles
from mgarch_sim.common.parallel import single_threaded_blas
from mgarch_sim.dynamics.dcc import wide
from mgarch_sim.dynamics.dcc.corrected import CorrectedRecursion
from mgarch_sim.dynamics.dcc.recursion import DCCRecursion
from mgarch_sim.dynamics.dcc.robust import RobustRecursion
from mgarch_sim.dynamics.dcc.structures import CompositePairs, MeanCorrelation
from mgarch_sim.dynamics.sample import Sample

RECURSIONS = [
    CorrectedRecursion(MeanCorrelation()),
    DCCRecursion(MeanCorrelation()),
    DCCRecursion(MeanCorrelation(), asymmetric=True),
]


def residuals(days, assets):
    rng = np.random.default_rng(days)
    return Sample(0.6 * rng.standard_normal((days, 1)) + 0.7 * rng.standard_t(6, (days, assets)))


def process_of(recursion, sample, b):
    params = np.array([0.3 * (1 - b), b, 0.1 * (1 - b)][: len(recursion.names)])
    return recursion.process(params, recursion.targets(sample), sample.assets)


def everything(process, sample, workers=1):
    found = process.likelihood(sample, 7.0, gradient=True, workers=workers)
    ends = found.d_residuals(0), found.d_residuals(sample.assets - 1)
    return np.concatenate([found.daily, found.gradient, [found.d_nu], *ends])


@pytest.mark.parametrize("b", [0.0, 0.3, 0.95])
def test_the_index_equals_the_slow_version(b):
    sample = residuals(140, wide.MIN_ASSETS)
    path = process_of(RECURSIONS[2], sample, b).index_path(sample)
    matrices = oracles.dcc(sample.z, 0.3 * (1 - b), b, 0.1 * (1 - b))[:-1]
    assert_allclose(path, [oracles.mean_pair(r) for r in matrices], rtol=0, atol=1e-13)


@given(st.sampled_from(RECURSIONS), st.integers(50, 200), st.just(45), st.floats(0, 0.999))
@example(RECURSIONS[0], 129, 45, 0.0)
@example(RECURSIONS[0], 600, 270, 0.8)
@example(RECURSIONS[0], 130, 270, 0.97)
def test_likelihood_and_derivatives_equal_those_of_narrow_panels(recursion, days, assets, b):
    sample = residuals(days, assets)
    process = process_of(recursion, sample, b)
    by_products = everything(process, sample)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(wide, "MIN_ASSETS", assets + 1)
        assert process.index_path(sample) is None
        assert_allclose(by_products, everything(process, sample), rtol=1e-8, atol=1e-9)


def test_the_index_of_later_days_keeps_the_frozen_target():
    sample, recursion = residuals(150, 45), RECURSIONS[0]
    process = process_of(recursion, sample[:80], 0.9)
    states = np.vstack(list(process.states(sample, process.start)))[:-1]
    expected = process.correlations(states).mean()
    for days in (1, 2, 150):
        assert_allclose(process.index_path(sample[:days]), expected[:days], rtol=1e-12)


@pytest.mark.parametrize("b", [0.6, 0.97])
def test_workers_change_no_bit(b):
    sample = residuals(2100, 270)
    process = process_of(RECURSIONS[0], sample, b)
    with single_threaded_blas():
        assert_array_equal(everything(process, sample, 1), everything(process, sample, 3))


def test_robust_shocks_are_not_reused_for_another_model_or_target():
    sample = residuals(90, 4)
    for damping, rows in ((2.0, 90), (5.0, 90), (5.0, 60)):
        process = process_of(RobustRecursion(damping=damping), sample[:rows], 0.9)
        assert_array_equal(everything(process, sample), everything(process, residuals(90, 4)))


def test_pairs_whose_determinants_underflow_as_a_product_still_add_up():
    rng = np.random.default_rng(0)
    sample = Sample(rng.standard_normal((200, 1)) + 0.01 * rng.standard_normal((200, 140)))
    recursion = DCCRecursion(CompositePairs(contiguous=True))
    process = recursion.process(np.zeros(2), recursion.targets(sample), 140)
    matrix = oracles.normalized(sample.z.T @ sample.z)
    pairs = [slice(first, first + 2) for first in range(139)]
    each = [stats.multivariate_normal(cov=matrix[p, p]).logpdf(sample.z[:, p]) for p in pairs]
    assert_allclose(process.likelihood(sample, np.inf).daily, np.mean(each, axis=0), atol=1e-8)

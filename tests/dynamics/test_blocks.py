"""Block equicorrelation against dense matrices, finite differences and simulations."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import mgarch_sim as mg
import oracles
from mgarch_sim.dynamics.blocks.correlations import BlockCorrelations
from mgarch_sim.dynamics.blocks.groups import GroupMapping
from mgarch_sim.dynamics.blocks.recursion import BlockRecursion, with_groups
from mgarch_sim.dynamics.correlations import DenseCorrelations
from mgarch_sim.dynamics.dcc import q_filter
from mgarch_sim.dynamics.dcc.robust import RobustRecursion
from mgarch_sim.dynamics.equicorrelation import similarity
from mgarch_sim.dynamics.sample import Sample

pytestmark = pytest.mark.filterwarnings("ignore::mgarch_sim.BoundaryWarning")

DAYS, CODES = 140, np.array([0, 1, 0, 2, 1, 0, 0])
PARTITION = GroupMapping(dict(enumerate(CODES))).partition(pd.RangeIndex(7))
SIGNAL = np.sin(np.arange(DAYS) / 7.0)[:, None]
CONSTANT = mg.Margin(mean="zero", vol="constant")
CASES = {
    "similarity": (mg.SimilarityDECO(), [0.03, 0.05, 0.9, 0.05, 0.04, 0.9]),
    "similarity-gaps": (mg.SimilarityDECO(), [0.03, 0.05, 0.9, 0.05, 0.04, 0.9]),
    "lags-gaps": (
        mg.SimilarityDECO(q=2, targeting=True, signals=["x"]),
        [0.5, 0.3, 0.05, 0.02, 0.04, 0.9],
    ),
    "cascade-gaps": (
        mg.CascadeDECO(signals=["x"]),
        [1.2, 0.7, 0.3, 0.2, 0.4, 0.7, 0.3, 0.1, 0.2, 0.4],
    ),
    "deco": (mg.DECO(), [0.05, 0.9]),
    "deco-signals": (mg.DECO(corrected=False, signals=["x"]), [0.05, 0.9, 0.6]),
}


def residuals(days, codes=CODES, seed=0):
    """Correlations of 0.6 within groups and 0.3 between them."""
    truth = np.where(codes[:, None] == codes, 0.6, 0.3) + 0.4 * np.eye(len(codes))
    return np.random.default_rng(seed).multivariate_normal(np.zeros(len(codes)), truth, days)


@cache
def prepare(name):
    (model, params), z = CASES[name], residuals(DAYS)
    if "gaps" in name:
        z[:30, CODES == 1] = z[:50, 2] = z[::7, 0] = z[60] = z[70, 1:] = z[100:, 3] = np.nan
    recursion, sample = with_groups(model.recursion, PARTITION), Sample(z, SIGNAL)
    params, targets = np.array(params), recursion.targets(sample)
    targets |= recursion.process(params, targets, 7).fitted_targets(sample, 8.0)
    return recursion, params, targets, sample


@pytest.fixture(autouse=True)
def _several_batches(monkeypatch):
    monkeypatch.setattr(q_filter, "BATCH_ENTRIES", 200)


def filtered(name):
    recursion, params, targets, sample = prepare(name)
    process = recursion.process(params, targets, 7)
    return process, np.vstack(list(process.states(sample, process.start)))


@pytest.mark.parametrize("nu", [np.inf, 6.5])
@pytest.mark.parametrize("name", CASES)
def test_likelihood_equals_the_dense_one(name, nu):
    (process, states), sample = filtered(name), prepare(name)[3]
    matrices = process.correlations(states[:-1]).dense()
    expected = [oracles.log_density(z, r, nu) for z, r in zip(sample.z, matrices, strict=True)]
    assert_allclose(process.likelihood(sample, nu).daily, expected, rtol=0, atol=1e-10)


@pytest.mark.parametrize("name", CASES)
def test_gradients_equal_finite_differences(name, monkeypatch):
    monkeypatch.setattr(similarity, "_DERIVATIVE_FLOOR", 1e-200)
    recursion, params, targets, sample = prepare(name)

    def derivative(d_params=0.0, d_nu=0.0, d_z=0.0, step=1e-6):
        up, down = (
            recursion.process(params + h * d_params, targets, 7).likelihood(
                Sample(sample.z + h * d_z, SIGNAL), 6.5 + h * d_nu
            )
            for h in (step, -step)
        )
        return np.sum(up.daily - down.daily) / (2 * step)

    found = recursion.process(params, targets, 7).likelihood(sample, 6.5, gradient=True, workers=2)
    assert_allclose(found.gradient, list(map(derivative, np.eye(len(params)))), 1e-6, 1e-5)
    assert found.d_nu == pytest.approx(derivative(d_nu=1.0), rel=1e-5)
    for asset in (2, 3, 4):
        move = np.zeros(sample.z.shape)
        move[:, asset] = np.random.default_rng(asset).standard_normal(DAYS)
        exact = (found.d_residuals(asset) * move[:, asset])[~np.isnan(sample.z[:, asset])].sum()
        assert exact == pytest.approx(derivative(d_z=move, step=1e-7), rel=1e-5, abs=1e-4)


@pytest.mark.parametrize("name", CASES)
def test_one_step_forward_equals_the_filter(name):
    (process, states), z = filtered(name), prepare(name)[3].rows
    if name.startswith(("similarity", "lags")):
        for group in process.groups:
            group.process.mean_innovation = 0.0
    for day in (10, 60, 71, 105):
        after = process.step(states[[day]], z[[day]], SIGNAL[day])
        assert_allclose(after[0], states[day + 1], rtol=0, atol=1e-12)


def test_block_deco_averages_the_dcc_matrix():
    process, states = filtered("deco")
    for found, dcc in zip(
        process.correlations(states).dense(),
        oracles.corrected_dcc(prepare("deco")[3].z, 0.05, 0.9),
        strict=True,
    ):
        assert found[0, 5] == pytest.approx(oracles.mean_pair(dcc[np.ix_(*[CODES == 0] * 2)]))
        assert found[2, 4] == pytest.approx(dcc[np.ix_(CODES == 0, CODES == 1)].mean())


def test_groups_follow_eq_16_and_their_factors_robust_dcc():
    (process, states), (_, _, targets, sample) = filtered("similarity"), prepare("similarity")
    rho, sizes = np.zeros((DAYS + 1, 3)), np.bincount(CODES)
    for group, alpha in enumerate([0.03, 0.05]):
        z = sample.z[:, group == CODES]
        path = oracles.similarity(z, alpha, [0.9], [0.05], oracles.mean_pair(np.corrcoef(z.T)))
        rho[:, group] = np.array(path)[:, 0, 1]
    deviations = np.sqrt(sizes * (1 + (sizes - 1) * rho))
    f = sample.z @ np.eye(3)[CODES] / deviations[:-1]
    y = np.array([row / np.sqrt(2 + row @ targets["precision"] @ row / 3) for row in f])
    members, matrices = np.eye(3)[CODES], process.correlations(states).dense()
    of_sums = [oracles.normalized(members.T @ matrix @ members) for matrix in matrices]
    assert_allclose(of_sums, oracles.dcc(y, 0.04, 0.9, target=targets["target"]), atol=1e-12)
    assert_allclose(matrices[:, [0, 1], [2, 4]], rho[:, :2], atol=1e-12)
    assert_allclose(oracles.normalized(targets["target"]), oracles.normalized(y.T @ y), atol=0.02)


@given(st.lists(st.booleans(), min_size=7, max_size=7).filter(lambda absent: not all(absent)))
def test_operations_equal_those_of_dense_matrices(absent):
    table = np.array([[[0.6, -0.2, 0.1], [-0.2, -0.1, 0.3], [0.1, 0.3, 0.0]]] * 7)
    blocks, z = BlockCorrelations(table, PARTITION, 7), np.where(absent, np.nan, residuals(7))
    dense = DenseCorrelations(blocks.dense(), 7)
    assert_allclose(blocks.mean(), dense.mean())
    assert_allclose(blocks.pair(1, 3), dense.pair(1, 3))
    assert_allclose(blocks.distance(Sample(z)), dense.distance(Sample(z)), atol=1e-12)
    assert_allclose(blocks.times(z), dense.times(z))
    assert_allclose(blocks.solve(z), dense.solve(z))
    assert_allclose(blocks.correlate(blocks.whiten(z)), z)
    seen = np.ix_(*[~np.array(absent)] * 2)
    root = blocks.correlate(np.where(absent, np.nan, np.eye(7)))[seen]
    assert_allclose(root.T @ root, blocks.dense()[0][seen])


@pytest.mark.parametrize("model", [mg.SimilarityDECO(), mg.CascadeDECO()])
def test_a_block_recursion_of_one_group_has_the_plain_likelihood(model):
    plain, sample = model.recursion, prepare("similarity-gaps")[3]
    partition = GroupMapping(dict.fromkeys(range(7), "all")).partition(pd.RangeIndex(7))
    blocks = BlockRecursion(plain, RobustRecursion(), partition)
    params = [0.03, 0.6, 0.05, 0.2, 0.5][: len(plain.names)]
    found = blocks.process(np.array([*params, 0.04, 0.9]), blocks.targets(sample), 7)
    expected = plain.process(np.array(params), plain.targets(sample), 7)
    assert_allclose(*(each.likelihood(sample, 6.5).daily for each in (found, expected)), atol=1e-11)


@pytest.mark.parametrize("model", [mg.SimilarityDECO, mg.CascadeDECO, mg.DECO])
def test_one_group_is_the_plain_model(model):
    z, groups = residuals(200), dict.fromkeys(range(7), "all") | {"unlisted": "other"}
    grouped, plain = model(groups=groups, margin=CONSTANT).fit(z), model(margin=CONSTANT).fit(z)
    assert grouped.params.equals(plain.params)


def test_absent_assets_do_not_bias_the_correlation_between_groups():
    codes = np.repeat([0, 1, 2], 4)
    z = residuals(6000, codes)
    z[1000:, 1:4] = z[:3000, 4:8] = np.nan
    model = mg.SimilarityDECO(groups=dict(enumerate(codes)), dist="normal", targeting=True)
    recursion, sample = model.estimator.recursion_for(pd.RangeIndex(12)), Sample(z)
    process = recursion.process(np.array([0.9, 0.0, 0.01, 0.98]), recursion.targets(sample), 12)
    table = process.correlations(np.vstack(list(process.states(sample, process.start)))).table
    for days in (slice(1500, 3000), slice(3500, None)):
        assert_allclose(table[days].mean(axis=0), 0.3 + 0.3 * np.eye(3), atol=0.025)


def test_a_fit_keeps_its_groups_through_update_and_save(tmp_path):
    returns = pd.DataFrame(residuals(260), columns=[10, 11, 12, 13, 14, 15, 16])
    groups = pd.Series(np.array(["oil", 7, "gold"], object)[CODES], returns.columns)
    returns.iloc[:40, 1] = returns.iloc[240:, 0] = np.nan
    model = mg.CascadeDECO(groups=groups, margin=CONSTANT)
    assert model.name.count("groups=<3 groups>") == 1
    assert {model} == {replace(model, groups=dict(groups[::-1]))}
    fit = model.fit(returns[:230])
    assert list(fit.params.index[:2]) == ["level[7]", "level[oil]"]
    fit.save(tmp_path / "model.npz")
    loaded = mg.load(tmp_path / "model.npz").update(returns[230:245]).update(returns[245:])
    assert loaded.model == model
    assert_allclose(loaded.equicorrelation, fit.update(returns[230:]).equicorrelation, rtol=1e-12)
    matrix = loaded.correlation_matrix(259).to_numpy()
    assert loaded.equicorrelation[259] == pytest.approx(oracles.mean_pair(matrix[1:, 1:]))
    reordered = model.fit(returns.iloc[:230, ::-1])
    assert_allclose(reordered.equicorrelation, fit.equicorrelation, atol=1e-7)


@pytest.mark.parametrize(
    ("groups", "message"),
    [
        (["a", "b"], "must map each asset"),
        ({0: "a", 1: "a", 2: None}, "no group for 2"),
        ({0: "a", 1: ["b"]}, "text or a number"),
        (pd.Series(["a", "b"], [0, 0]), "0 in two groups"),
        ({0: 1, 1: "1"}, "print alike"),
        ({0: "a", 1: "a", 2: "b"}, "No two assets of the group a"),
    ],
)
def test_bad_groups_are_refused(groups, message):
    z = residuals(200)[:, :3]
    z[:100, 0] = z[100:, 1] = np.nan
    with pytest.raises(mg.DataError, match=message):
        mg.SimilarityDECO(groups=groups, margin=CONSTANT).fit(z)


def test_groups_of_one_asset_leave_only_the_factors():
    z, groups = residuals(300)[:, :3], {0: "a", 1: "b", 2: "c"}
    fit = mg.SimilarityDECO(groups=groups, margin=CONSTANT).fit(z)
    assert list(fit.params.index) == ["a[between]", "b[between]", "nu"]
    assert fit.loglikelihood == pytest.approx(
        mg.RobustDCC(margin=CONSTANT).fit(z).loglikelihood, abs=0.05
    )
    with pytest.raises(mg.DataError, match="no group has two"):
        mg.CascadeDECO(groups=groups, signals=["x"], margin=CONSTANT).fit(
            z, signals=pd.Series(z[:, 0], name="x")
        )

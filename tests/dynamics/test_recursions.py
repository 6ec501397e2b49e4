"""Every recursion against its slow version, and every gradient against finite differences."""

from functools import cache
from itertools import combinations, pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import oracles
from mgarch_sim.distributions.multivariate import log_density
from mgarch_sim.dynamics.constant import ConstantRecursion
from mgarch_sim.dynamics.dcc import q_filter
from mgarch_sim.dynamics.dcc.corrected import CorrectedRecursion
from mgarch_sim.dynamics.dcc.recursion import DCCRecursion
from mgarch_sim.dynamics.dcc.robust import RobustCascadeRecursion, RobustRecursion
from mgarch_sim.dynamics.dcc.structures import CompositePairs, MeanCorrelation
from mgarch_sim.dynamics.equicorrelation import similarity
from mgarch_sim.dynamics.equicorrelation.cascade import CascadeDECORecursion
from mgarch_sim.dynamics.equicorrelation.similarity import SimilarityRecursion
from mgarch_sim.dynamics.sample import Sample

DAYS = 150
SIGNAL = np.sin(np.arange(DAYS) / 7.0)[:, None]
SIGNALS = np.column_stack([SIGNAL, np.arange(DAYS) // 40 == 2])
XY, DELTAS = ("x", "y"), [0.4, -0.7]
TERMS = (SIGNALS - SIGNALS.mean(axis=0)) @ DELTAS


def residuals(assets=6, gaps=False, days=DAYS, seed=1):
    rng = np.random.default_rng(seed)
    z = 0.6 * rng.standard_normal((days, 1)) + 0.8 * rng.standard_t(6, (days, assets))
    if gaps:
        z[:40, 2:] = z[rng.random(days) < 0.2, 0] = z[50] = z[60, 1:] = np.nan
    return z


def start_of(z):
    return Sample(z).mean_correlation


def lagged(z):
    past = SimilarityRecursion().targets(Sample(z))["mean_signal"] / z.shape[1]
    signal_terms = 0.02 * (SIGNAL[:, 0] - SIGNAL.mean())
    return oracles.similarity(
        z, 0.02, [0.5, 0.3], [0.03, 0.02, 0.01], start_of(z), past, signal_terms
    )


def targeted(z):
    n = z.shape[1]
    mean_signal = np.mean([np.log(np.divide(*oracles.u_and_v(row))) / n for row in z])
    alpha = 0.1 * oracles.phi_of(start_of(z), n) - 0.05 * mean_signal
    return oracles.similarity(z, alpha, [0.9], [0.05], start_of(z))


def plain_similarity(z):
    return oracles.similarity(z, 0.02, [0.9], [0.05], start_of(z))


def cascade(z):
    return oracles.cascade(z, 1.2, np.array([0.3, 0.2, 0.4]), 0.7, start_of(z))


AB, ABG = [0.05, 0.9], [0.04, 0.88, 0.05]
LAGS = (
    SimilarityRecursion(p=3, q=2, signals=("x",)),
    [0.02, 0.5, 0.3, 0.03, 0.02, 0.01, 0.02],
    lagged,
)
CASCADE = CascadeDECORecursion(), [1.2, 0.3, 0.2, 0.4, 0.7], cascade
CASES = {
    "similarity": (SimilarityRecursion(), [0.02, 0.9, 0.05], plain_similarity),
    "similarity-gaps": (SimilarityRecursion(), [0.02, 0.9, 0.05], plain_similarity),
    "lags": LAGS,
    "lags-gaps": LAGS,
    "targeted": (SimilarityRecursion(targeting=True), [0.9, 0.05], targeted),
    "cascade": CASCADE,
    "cascade-gaps": CASCADE,
    "dcc": (DCCRecursion(), AB, lambda z: oracles.dcc(z, *AB)),
    "adcc": (DCCRecursion(asymmetric=True), ABG, lambda z: oracles.dcc(z, *ABG)),
    "cdcc": (CorrectedRecursion(), AB, lambda z: oracles.corrected_dcc(z, *AB)),
    "deco": (DCCRecursion(MeanCorrelation()), AB, lambda z: oracles.deco(oracles.dcc(z, *AB))),
    "cdeco": (
        CorrectedRecursion(MeanCorrelation()),
        AB,
        lambda z: oracles.deco(oracles.corrected_dcc(z, *AB)),
    ),
    "robust": (RobustRecursion(), AB, lambda z: oracles.robust_dcc(z, *AB)),
    "robust-asymmetric": (
        RobustRecursion(asymmetric=True, damping=4.0),
        ABG,
        lambda z: oracles.robust_dcc(z, *ABG, damping=4.0),
    ),
    "robust-cascade": (
        RobustCascadeRecursion(asymmetric=True),
        [0.1, 0.2, 0.4, 0.15],
        lambda z: oracles.robust_cascade(z, [0.1, 0.2, 0.4], 0.15),
    ),
    "cascade-gaps-signals": (
        CascadeDECORecursion(signals=XY),
        CASCADE[1] + DELTAS,
        lambda z: oracles.cascade(z, 1.2, np.array([0.3, 0.2, 0.4]), 0.7, start_of(z), TERMS),
    ),
    "adcc-signals": (
        DCCRecursion(asymmetric=True, signals=XY),
        ABG + DELTAS,
        lambda z: oracles.dcc(z, *ABG, signal_terms=TERMS),
    ),
    "cdeco-signals": (
        CorrectedRecursion(MeanCorrelation(), signals=XY),
        AB + DELTAS,
        lambda z: oracles.deco(oracles.corrected_dcc(z, *AB, TERMS)),
    ),
    "contiguous-cdcc-signals": (
        CorrectedRecursion(CompositePairs(contiguous=True), signals=XY),
        AB + DELTAS,
        lambda z: oracles.corrected_dcc(z, *AB, TERMS),
    ),
    "robust-cascade-signals": (
        RobustCascadeRecursion(asymmetric=True, signals=XY),
        [0.1, 0.2, 0.4, 0.15, *DELTAS],
        lambda z: oracles.robust_cascade(z, [0.1, 0.2, 0.4], 0.15, TERMS),
    ),
    "ccc": (ConstantRecursion(), [], lambda z: oracles.dcc(z, 0, 0)),
    "contiguous": (
        DCCRecursion(CompositePairs(contiguous=True), True),
        ABG,
        lambda z: oracles.dcc(z, *ABG),
    ),
    "all": (DCCRecursion(CompositePairs(contiguous=False)), AB, lambda z: oracles.dcc(z, *AB)),
    "contiguous-cdcc": (
        CorrectedRecursion(CompositePairs(contiguous=True)),
        AB,
        lambda z: oracles.corrected_dcc(z, *AB),
    ),
    "contiguous-robust": (
        RobustRecursion(CompositePairs(contiguous=True)),
        AB,
        lambda z: oracles.robust_dcc(z, *AB),
    ),
}


@pytest.fixture(autouse=True)
def _several_batches(monkeypatch):
    monkeypatch.setattr(q_filter, "BATCH_ENTRIES", 200)


@cache
def prepare(name):
    recursion, params, oracle = CASES[name]
    signals = SIGNALS[:, : len(recursion.signals)] if recursion.signals else None
    sample = Sample(residuals(gaps="gaps" in name), signals)
    return recursion, np.array(params), sample, oracle(sample.z)


def frozen_process(recursion, params, sample):
    targets = recursion.targets(sample)
    targets |= recursion.process(params, targets, sample.assets).fitted_targets(sample, 8.0)
    return recursion.process(params, targets, sample.assets)


@pytest.mark.parametrize("name", CASES)
def test_filter_equals_the_slow_version(name):
    recursion, params, sample, expected = prepare(name)
    process = frozen_process(recursion, params, sample)
    path = process.correlations(np.vstack(list(process.states(sample, process.start))))
    assert_allclose(path.dense(), expected, rtol=0, atol=1e-12)
    assert_allclose(path.mean(), [oracles.mean_pair(r) for r in expected], rtol=0, atol=1e-12)
    assert_allclose(path.pair(4, 1), [r[4, 1] for r in expected], rtol=0, atol=1e-12)


@pytest.mark.parametrize("nu", [np.inf, 6.5])
@pytest.mark.parametrize("name", CASES)
def test_likelihood_equals_scipys_density(name, nu):
    recursion, params, sample, matrices = prepare(name)
    groups = [range(6)]
    if recursion.is_composite:
        groups = list(combinations(range(6), 2) if name == "all" else pairwise(range(6)))
    expected = [
        np.mean([oracles.log_density(z[list(g)], r[np.ix_(g, g)], nu) for g in groups])
        for z, r in zip(sample.z, matrices, strict=False)
    ]
    process = recursion.process(params, recursion.targets(sample), 6)
    assert_allclose(process.likelihood(sample, nu).daily, expected, rtol=0, atol=1e-10)


@pytest.mark.parametrize("nu", [np.inf, 6.5])
@pytest.mark.parametrize("name", [*CASES, "shrunk"])
def test_gradients_equal_finite_differences(name, nu, monkeypatch):
    monkeypatch.setattr(similarity, "_DERIVATIVE_FLOOR", 1e-200)
    recursion, params, sample, _ = prepare("cdcc" if name == "shrunk" else name)
    if name == "shrunk":
        recursion = CorrectedRecursion(shrinkage=0.3)
    targets = recursion.targets(sample)

    def derivative(d_params=0.0, d_nu=0.0, d_z=0.0, step=1e-6):
        totals = [
            recursion.process(params + h * d_params, targets, 6)
            .likelihood(Sample(sample.z + h * d_z, sample.signals), nu + h * d_nu)
            .daily.sum()
            for h in (step, -step)
        ]
        return (totals[0] - totals[1]) / (2 * step)

    found = recursion.process(params, targets, 6).likelihood(sample, nu, gradient=True, workers=2)
    assert_allclose(
        found.gradient, [derivative(d) for d in np.eye(len(params))], rtol=1e-6, atol=1e-5
    )
    assert found.d_nu == pytest.approx(derivative(d_nu=1.0), rel=1e-5, abs=1e-6)
    for asset in (0, 5):
        move = np.zeros(sample.z.shape)
        move[:, asset] = np.random.default_rng(asset).standard_normal(DAYS)
        directional = np.nansum(
            found.d_residuals(asset) * move[:, asset] * ~np.isnan(sample.z[:, asset])
        )
        assert directional == pytest.approx(derivative(d_z=move, step=1e-7), rel=1e-5, abs=1e-4)


@pytest.mark.parametrize("name", CASES)
def test_one_step_forward_equals_the_filter(name):
    recursion, params, sample, _ = prepare(name)
    process = recursion.process(params, recursion.targets(sample), 6)
    states = np.vstack(list(process.states(sample, process.start)))
    days, signals = (
        (slice(95, 96), sample.signals[95]) if recursion.signals else (slice(DAYS), None)
    )
    after = process.step(states[days], sample.rows[days], signals)
    assert_allclose(after, states[1:][days], rtol=0, atol=1e-12)


@pytest.mark.parametrize("assets", [2, 17, 33, 85])
def test_full_distance_at_sizes_that_take_other_branches(assets):
    sample = Sample(residuals(assets, days=130))
    process = frozen_process(DCCRecursion(), np.array([0.01, 0.9]), sample)
    matrices = oracles.dcc(sample.z, 0.01, 0.9)
    expected = [oracles.log_density(z, r, 7.0) for z, r in zip(sample.z, matrices, strict=False)]
    states = np.vstack(list(process.states(sample, process.start)))[:-1]
    distance = process.correlations(states).distance(sample)
    assert_allclose(log_density(distance, assets, 7.0), expected, rtol=1e-11)
    assert_allclose(process.likelihood(sample, 7.0).daily, expected, rtol=1e-11)


def test_eq_16_on_two_assets_is_eq_15():
    z = residuals(2)
    phi = [np.arctanh(np.corrcoef(z.T)[0, 1])]
    for x, y in z:
        phi.append(0.01 + 0.9 * phi[-1] + 0.05 * 0.5 * np.log((x + y) ** 2 / (x - y) ** 2))
    process = frozen_process(SimilarityRecursion(), np.array([0.01, 0.9, 0.05]), Sample(z))
    rho = process.correlations(process.path(Sample(z), process.start)).mean()
    assert_allclose(rho, np.tanh(phi), rtol=0, atol=1e-12)


@pytest.mark.parametrize("tie", [[0.7, 0.7, 0.7], [1.0, -1.0, 0.0], [0.0, 0.0, 0.0], [0.1] * 3])
def test_a_tie_gets_its_expected_signal(tie):
    z = residuals(3)
    z[10] = tie
    sample = Sample(z)
    process = frozen_process(SimilarityRecursion(), np.array([0.02, 0.9, 0.05]), sample)
    phi = process.path(sample, process.start)[:, 0] / 3
    assert phi[11] == pytest.approx(0.02 + 0.9 * phi[10] + 0.05 * (phi[10] - oracles.bias(3)))
    assert np.isfinite(process.likelihood(sample, 8.0, gradient=True).gradient).all()
    assert process.remarks(sample)[0].endswith(": 1.")


def test_extensions_switched_off_leave_eq_16():
    z = residuals()
    base = frozen_process(SimilarityRecursion(), np.array([0.02, 0.9, 0.05]), Sample(z))
    extended = frozen_process(LAGS[0], np.array([0.02, 0.9, 0, 0.05, 0, 0, 0]), Sample(z, SIGNAL))
    assert_allclose(
        extended.likelihood(Sample(z, SIGNAL), 8.0).daily,
        base.likelihood(Sample(z), 8.0).daily,
        rtol=1e-13,
    )


@given(st.sampled_from(list(CASES)), st.integers(0, DAYS - 1), st.floats(-30, 30))
def test_a_day_cannot_move_its_own_value_or_break_the_matrix(name, day, shock):
    recursion, params, sample, expected = prepare(name)
    process = frozen_process(recursion, params, sample)
    z = sample.z.copy()
    z[day, :2] = shock, 0.3 - shock
    states = np.vstack(list(process.states(Sample(z, sample.signals), process.start)))
    matrices = process.correlations(states).dense()
    assert_allclose(matrices[: day + 1], expected[: day + 1], rtol=0, atol=1e-12)
    assert np.linalg.eigvalsh(matrices).min() > 0


def test_mean_correlation_is_that_of_the_sample():
    z = residuals()
    assert start_of(z) == pytest.approx(oracles.mean_pair(np.corrcoef(z.T)), abs=1e-14)

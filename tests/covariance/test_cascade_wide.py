"""CascadeCovariance on wide panels: the tree target, and estimation on subsets."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mgarch_sim as mg
from cascade_oracle import CENTRE, SlowCascade
from mgarch_sim.covariance.cascade import subsets

PARAMS = CENTRE | {"shrinkage": 0.6}
TREE, MARKET = mg.CascadeCovariance(target="tree"), mg.CascadeCovariance(target="market")


def paired(days, assets, seed=0):
    """Correlations of 0.9 within pairs of neighbours, and 0.3 otherwise."""
    rng = np.random.default_rng(seed)
    pairs = np.repeat(rng.standard_normal((days, assets // 2)), 2, axis=1)
    normal = 0.3**0.5 * rng.standard_normal((days, 1)) + 0.6**0.5 * pairs
    normal += 0.1**0.5 * rng.standard_normal((days, assets))
    return pd.DataFrame(normal * np.sqrt(6 / rng.chisquare(8, (days, 1))))


def ragged(seed=0):
    returns = paired(200, 6, seed)
    returns.iloc[:80, 1] = returns.iloc[:70, 4] = returns.iloc[7::11, 2] = np.nan
    return returns


def matrices(fit):
    return np.concatenate([block.covariances() for block in fit.engine.moments()])


def test_the_tree_filter_and_its_forecasts_match_the_slow_version():
    fit, slow = TREE.fix(ragged(), PARAMS), SlowCascade(PARAMS, ragged().to_numpy(), tree=True)
    found = matrices(fit)
    np.testing.assert_allclose(found, np.where(np.isnan(found), np.nan, slow.covariances))
    assert fit.loglikelihood == pytest.approx(slow.scores.sum(), abs=1e-8)
    np.testing.assert_allclose(fit.forecast(70).total_covariance(), slow.forecast(70).sum(axis=0))
    assert "then filtered with the tree target" in str(fit.summary())


@settings(max_examples=8)
@given(st.integers(0, 10**6), st.integers(140, 199))
def test_units_order_and_updates_leave_the_tree(seed, split):
    returns, rng = ragged(seed), np.random.default_rng(seed)
    order, units = rng.permutation(6), 10 ** rng.uniform(-2, 0, 6)
    moved = (returns * units)[order]
    found = matrices(TREE.fix(moved[:split], PARAMS).update(moved[split:]))
    expected = matrices(TREE.fix(returns, PARAMS)) * np.outer(units, units)
    np.testing.assert_allclose(found, expected[:, order][:, :, order], rtol=1e-8)


def test_the_tree_keeps_close_pairs_close_and_is_the_default_above_thirty_assets():
    returns = paired(300, 32)
    fits = [model.fix(returns, PARAMS) for model in (mg.CascadeCovariance(), MARKET)]
    tree, market = (np.diag(fit.correlation_matrix(), 1)[::2].mean() for fit in fits)
    assert market < 0.65 < 0.85 < tree < 0.93
    fits = [model.fix(returns.iloc[:, :30], PARAMS) for model in (mg.CascadeCovariance(), MARKET)]
    assert fits[0].loglikelihood == fits[1].loglikelihood


def test_the_tree_is_estimated_under_the_market_target_and_saved(tmp_path):
    returns = paired(200, 4)
    fit = TREE.fit(returns[:180])
    pd.testing.assert_series_equal(fit.params, MARKET.fit(returns[:180]).params)
    fit.save(tmp_path / "tree.npz")
    later = mg.load(tmp_path / "tree.npz").update(returns[180:])
    np.testing.assert_array_equal(later.equicorrelation, fit.update(returns[180:]).equicorrelation)
    assert mg.CascadeCovariance.from_record({"dist": "t", "mean": "zero"}) == MARKET


def test_simulated_paths_hold_the_tree():
    fit = TREE.fix(paired(300, 8), PARAMS)
    days = fit.scenarios(2, 3000, seed=0)[:, 1]
    expected = fit.forecast(2).correlation_matrix(2)
    np.testing.assert_allclose(np.corrcoef(days.T), expected, atol=0.07)


@pytest.mark.parametrize("name", ["full", "gaps"])
def test_reference_values_of_the_tree(shared, name):
    reference = json.loads((shared / "reference/tree.json").read_text())
    path = shared / "data/panels/large_stocks.csv.gz"
    returns = pd.read_csv(path, index_col=0, parse_dates=True).iloc[-1200:]
    if name == "gaps":
        returns = returns.iloc[:, :12].copy()
        returns.iloc[:300, 2] = returns.iloc[700:705, 5] = np.nan
    fit, case = TREE.fix(returns, reference["params"]), reference[name]
    assert fit.loglikelihood == pytest.approx(case["loglikelihood"], abs=1e-3)
    for date, row in case["first_asset_correlations"].items():
        np.testing.assert_allclose(fit.correlation_matrix(date).iloc[0], row, atol=1e-6, rtol=0)


def test_a_fit_on_subsets_is_near_the_full_one_in_any_order(monkeypatch, tmp_path):
    returns = 100 * MARKET.simulate(400, CENTRE | {"shrinkage": 0.3}, assets=16, seed=1).returns
    returns.iloc[:100, 3] = np.nan
    full = MARKET.fit(returns)
    monkeypatch.setattr(subsets, "MAX_ASSETS", 12)
    monkeypatch.setattr(subsets, "SUBSET_ASSETS", 8)
    monkeypatch.setattr(subsets, "WINDOWS", 12)
    fit = MARKET.fit(returns, n_jobs=1)
    assert "8 assets on all days" in str(fit.summary())
    assert 0 < (full.loglikelihood - fit.loglikelihood) / returns.size < 0.002
    assert ((fit.params - full.params).abs() < 3 * fit.std_errors).all()
    assert (fit.std_errors / full.std_errors).between(0.6, 3).all()

    other = MARKET.fit(returns.iloc[:, ::-1] * np.linspace(0.01, 2, 16), n_jobs=3)
    np.testing.assert_allclose(other.params, fit.params, atol=1e-7)
    other.save(tmp_path / "wide.npz")
    np.testing.assert_allclose(mg.load(tmp_path / "wide.npz").std_errors, fit.std_errors, rtol=1e-6)

"""Levels equal plain fits to earlier rows, however the index was grown and whatever comes later."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mgarch_sim as mg
from index_cases import GROUPS, OPTIONS, constituents, ragged_panel
from oracles import simulate_returns

pytestmark = pytest.mark.filterwarnings("ignore::mgarch_sim.MgarchWarning")
FULL = simulate_returns(330, 6, seed=5)
CASES = {
    "similarity": (ragged_panel(), mg.SimilarityDECO(), {}),
    "blocks": (ragged_panel(), mg.CascadeDECO(), {"groups": GROUPS}),
    "cascade": (ragged_panel(), mg.CascadeCovariance(), {"groups": GROUPS, "window": 150}),
    "deco": (FULL, mg.DECO(margin=mg.Margin(vol="garch")), {}),
    "dcc": (FULL, mg.DCC(margin=mg.Margin(mean="ar", vol="garch")), {"groups": GROUPS}),
    "ewma": (FULL, mg.EWMA(), {}),
}


def build(name, returns):
    _, model, options = CASES[name]
    members = constituents()[returns.columns]
    return mg.build_index(returns, model, members=members, **options, **OPTIONS)


@cache
def at_once(name):
    return build(name, CASES[name][0])


def assert_same_until(found, expected, date):
    close = {"rtol": 0, "atol": 1e-10, "check_freq": False}
    pd.testing.assert_frame_equal(found.levels.loc[:date], expected.levels.loc[:date], **close)
    pd.testing.assert_frame_equal(found.changes.loc[:date], expected.changes.loc[:date], **close)
    if expected.groups is not None:
        pd.testing.assert_frame_equal(found.groups.loc[:date], expected.groups.loc[:date], **close)


@pytest.mark.parametrize("model", [mg.SimilarityDECO(), mg.DCC(), mg.CascadeCovariance()], ids=str)
def test_a_level_is_the_forecast_of_a_fit_to_earlier_rows(model):
    returns = FULL.iloc[:, :3]
    index = mg.build_index(returns, model, refit_every=50, window=260)
    assert index.levels.index.equals(returns.index[250:])
    assert (index.levels["assets"] == 3).all()
    first, second = model.fit(returns[:250]), model.fit(returns[40:300])
    for fit, rows in ((first, slice(250, 300)), (second, slice(300, 330))):
        own = index.levels.loc[returns.index[rows]]
        assert (own["fitted_through"] == returns.index[rows.start - 1]).all()
        expected = fit.update(returns[rows]).equicorrelation[own.index]
        assert_allclose(own["equicorrelation"], expected, atol=1e-10)
    old, new = first.update(returns[:300]), second
    levels = [fit.forecast(1).equicorrelation["mean"].item() for fit in (old, new)]
    assert_allclose(index.changes.iloc[-1][["old_level", "new_level"]].astype(float), levels)
    assert_allclose(index.fit.params, second.params)
    assert index.fit.returns.index[-1] == returns.index[-1]


@pytest.mark.parametrize("name", CASES)
def test_an_index_grown_through_its_file_equals_one_built_at_once(name, tmp_path):
    returns, rng = CASES[name][0], np.random.default_rng(list(CASES).index(name))
    # Single days around a removal, a refit and a holiday, and steps of any length between them.
    stops = sorted({150, 151, 190, 191, 231, 232, 330, *rng.integers(126, 330, 2)})
    index = build(name, returns[:122].dropna(axis=1, how="all"))
    for seen, stop in zip([122, *stops], stops, strict=False):
        index.save(tmp_path / "index.npz")
        rows = returns[rng.choice([0, seen]) : stop]
        index = mg.load_index(tmp_path / "index.npz").extend(rows, members=constituents())
    assert_same_until(index, at_once(name), None)
    assert index.levels["equicorrelation"].notna().all()
    assert_allclose(index.forecast(1).equicorrelation, at_once(name).forecast(1).equicorrelation)


SPOILERS = {
    "other returns": lambda later: -3 * later[::-1],
    "other units": lambda later: 100 * later,
    "holidays": np.zeros_like,
    "no returns": lambda later: later * np.nan,
    "a delisting": lambda later: later * [np.nan, 1, 1, 1, 1, 1],
    "prices": lambda later: np.where(np.arange(6) == 0, 100 + np.cumsum(later, axis=0), later),
}


@pytest.mark.parametrize("name", CASES)
def test_no_level_depends_on_returns_from_its_date_on(name):
    returns, model, _ = CASES[name]
    rng = np.random.default_rng(list(CASES).index(name))
    spoilers = [
        each for each in SPOILERS if model.estimator.allows_missing or each != "a delisting"
    ]
    # The dates of a refit, a removal and a leaver; for the default model, others at random too.
    rows = [190, 150, 210, *rng.integers(121, 215, 3 * (name == "similarity"))]
    for spoiler, row in zip(rng.permutation(spoilers), rows, strict=False):
        changed = returns[:225].copy()
        changed.iloc[row:] = SPOILERS[spoiler](changed[row:].to_numpy())
        assert_same_until(build(name, changed), at_once(name), returns.index[row])


@pytest.mark.parametrize("name", ["similarity", "blocks", "cascade"])
def test_the_order_of_columns_and_the_units_change_no_level(name):
    other = build(name, 100 * CASES[name][0].iloc[:, ::-1])
    assert_allclose(other.levels["equicorrelation"], at_once(name).levels["equicorrelation"], 1e-6)


@pytest.mark.parametrize("name", ["similarity", "deco", "dcc"])
def test_a_removed_asset_no_longer_moves_the_level(name):
    changed = CASES[name][0][:190].copy()
    changed.iloc[150:, 2] *= -2
    assert_array_equal(build(name, changed).levels, at_once(name).levels[:70])

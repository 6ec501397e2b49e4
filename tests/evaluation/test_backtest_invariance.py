"""Where features meet, scores depend on neither later rows, the order of columns nor the units."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mgarch_sim as mg
from all_models import MODELS
from mgarch_sim.evaluation.scores import QUANTITIES
from oracles import simulate_returns

pytestmark = pytest.mark.filterwarnings("ignore::mgarch_sim.MgarchWarning")
START, CHANGED_FROM, ROWS = 400, 427, 440
OF_A_PAIR = {name: MODELS[name] for name in ("sim-dcc", "bekk")}
ANY_WIDTH = {name: model for name, model in MODELS.items() if name not in OF_A_PAIR}


def pair():
    return simulate_returns(ROWS, 2, seed=2), OF_A_PAIR, {}


def full_panel():
    """Numbered rows, a regressor, a signal, and an asset that was pegged for a time."""
    returns = simulate_returns(ROWS, 4, seed=3).reset_index(drop=True)
    market = returns.pop("D").rename("x")
    returns.loc[100:160, "C"] /= 30
    models = ANY_WIDTH | {"signal": mg.SimilarityDECO(signals=["x"])}
    return returns, models, {"regressors": market, "signals": market.abs()}


def ragged_panel():
    """C lists late, D delists, E is pegged throughout, and F is still too new."""
    returns = simulate_returns(ROWS, 6, seed=4)
    returns.iloc[:90, 2] = returns.iloc[405:, 3] = returns.iloc[:300, 5] = np.nan
    returns.iloc[:420, 4] = 0.0
    returns.iloc[[410, 430], 2] = np.nan
    groups = dict(zip("ABCDEF", "xxyyxy", strict=True))
    models = {
        name: replace(model, groups=groups) if getattr(model, "groups", None) else model
        for name, model in ANY_WIDTH.items()
        if model.estimator.allows_missing
    }
    return returns, models, {}


@cache
def run(case, horizon, changed=False):
    """The backtest of a long-short book whose weights change by date."""
    returns, models, series = case()
    rng = np.random.default_rng(0)
    weights = pd.DataFrame(rng.uniform(0.5, 1, (ROWS, 2)) * [1, -1], returns.index, ["A", "B"])
    if changed:
        for table in (returns, weights, *series.values()):
            table.iloc[CHANGED_FROM:] *= -3
        if case is ragged_panel:
            returns.iloc[CHANGED_FROM:, 2], returns.iloc[-3:, 3] = np.nan, 0.01
        returns = 100 * returns.iloc[:, ::-1]
    options = {"start": START, "refit_every": 50, "horizon": horizon, "weights": weights}
    result = mg.backtest(returns, models, **options, **series)
    assert result.failures.empty
    return result


@pytest.mark.parametrize("case", [pair, full_panel, ragged_panel])
@pytest.mark.parametrize("horizon", [1, 20])
def test_later_rows_the_order_of_columns_and_the_units_change_no_score(case, horizon):
    before, after = run(case, horizon), run(case, horizon, changed=True)
    rows, assets = CHANGED_FROM - START, case()[0].iloc[START:, :4].count(axis=1).to_numpy()
    in_old_units = {
        "log_scores": after.log_scores + assets[:, None] * np.log(100),
        "qlike": after.qlike - 2 * assets[:, None] * np.log(100),
        "equicorrelation": after.equicorrelation,
    }
    for quantity in QUANTITIES:
        expected = getattr(before, quantity)
        found = in_old_units.get(quantity, getattr(after, quantity) / 100)
        errors = (found - expected).abs() / expected.abs().mean()
        for model, error in errors[:rows].max(skipna=False).items():
            assert error < 1e-6, (model, quantity)
    assert ((after.portfolio_returns / 100 - before.portfolio_returns).abs()[rows:] > 0).all(
        axis=None
    )


@pytest.mark.parametrize("horizon", [1, 20])
def test_the_index_counts_only_the_assets_that_still_trade(horizon):
    returns = ragged_panel()[0].iloc[:, :4]
    forecast = MODELS["cascade"].fit(returns[:START]).update(returns[:420]).forecast(horizon)
    pairs = [
        forecast.correlation_matrix(h + 1).to_numpy()[[0, 0, 1], [1, 2, 2]] for h in range(horizon)
    ]
    assert_allclose(run(ragged_panel, horizon).equicorrelation["cascade"].iloc[20], np.mean(pairs))

"""The cascade's filter, derivatives and search, on plain arrays."""

import json
import math
from itertools import islice

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

from cascade_oracle import CENTRE, SlowCascade, penalty
from mgarch_sim.covariance.cascade.recursion import CascadeRecursion
from mgarch_sim.covariance.cascade.scores import evaluate
from mgarch_sim.dynamics.estimates import Estimate

PARAMS = CENTRE | {"shrinkage": 0.3, "vol_slow": -0.05, "nu": 6.0}
MODEL = CascadeRecursion("t")


def draw(days, assets, seed=0):
    rng = np.random.default_rng(seed)
    common = rng.standard_t(4, (days, 1)) * rng.uniform(0.2, 1.5, assets)
    return (common + rng.standard_t(4, (days, assets))) * rng.uniform(0.5, 3, assets)


def ragged(days=160):
    """Late starts, an early end, holes, a day with one return, one with none and one of zeros."""
    returns = draw(days, 6)
    returns[:70, 1] = returns[:100, 4] = returns[130:, 5] = returns[7::11, 2] = np.nan
    returns[40:55, [0, 3]] = returns[20, 1:] = returns[25] = np.nan
    returns[110] = 0.0
    return returns


PANELS = {"pair": draw(90, 2), "complete": draw(90, 5), "ragged": ragged(), "wide": draw(12, 20)}


def process_at(params, returns):
    own = np.array([value for name, value in params.items() if name != "nu"])
    nu, targets = params.get("nu", math.inf), MODEL.targets(returns)
    process = MODEL.process(Estimate(own, nu, targets, True), returns.shape[1])
    sums, counts = process.run(process.start, returns).totals
    targets.update(zip(MODEL.sample_means, sums / counts, strict=True))
    return process


def evaluate_at(params, returns, workers=1):
    process = process_at(params, returns)
    return evaluate(process.params, params.get("nu", math.inf), process.start, returns, workers)


def matrices(volatility, correlations):
    return correlations.dense() * volatility[:, :, None] * volatility[:, None]


def filtered(params, returns):
    process = process_at(params, returns)
    return matrices(*process.run(process.start, returns)[:2])


def search(returns, dist="t", workers=1):
    model = CascadeRecursion(dist)
    found = model.estimate(returns, workers, lambda share: None)
    return found, dict(zip(model.names(2), [*found.params, found.nu], strict=False))


def objective(params, returns):
    return evaluate_at(params, returns).daily.sum() - penalty(params)


@pytest.mark.parametrize("name", PANELS)
def test_filter_likelihood_and_forecasts_match_the_slow_version(name):
    returns = PANELS[name]
    slow, process = SlowCascade(PARAMS, returns), process_at(PARAMS, returns)
    *days, state = process.run(process.start, returns)[:3]
    np.testing.assert_allclose(matrices(*days), slow.covariances, rtol=1e-9)
    np.testing.assert_allclose(evaluate_at(PARAMS, returns).daily, slow.scores, atol=1e-9)
    steps = [matrices(*step)[0] for step in islice(process.point_forecasts(state), 30)]
    np.testing.assert_allclose(steps, slow.forecast(30), rtol=1e-9)


def test_the_gaussian_likelihood_matches_the_slow_version():
    params = {name: value for name, value in PARAMS.items() if name != "nu"}
    expected = SlowCascade(params, ragged()).scores
    np.testing.assert_allclose(evaluate_at(params, ragged()).daily, expected, atol=1e-9)


def test_stepping_many_paths_equals_filtering_each():
    paths = np.stack([ragged(), ragged()[::-1], draw(160, 6, seed=1)], axis=1)
    process = process_at(PARAMS, ragged())
    states = np.tile(process.start, (3, 1))
    for day in paths[:-1]:
        states = process.step(states, day)
    for path, last in enumerate(matrices(*process.covariances(states))):
        expected = matrices(*process.run(process.start, paths[:, path])[:2])[-1]
        np.testing.assert_allclose(last, expected, rtol=1e-10)


@pytest.mark.parametrize("name", ["pair", "complete", "ragged"])
def test_daily_scores_match_finite_differences(name):
    returns = PANELS[name]
    scores = evaluate_at(PARAMS, returns).scores
    for column, (key, value) in enumerate(PARAMS.items()):
        moved = [1 / (1 / value + h) if key == "nu" else value + h for h in (1e-6, -1e-6)]
        up, down = (evaluate_at(PARAMS | {key: x}, returns).daily for x in moved)
        np.testing.assert_allclose(scores[:, column], (up - down) / 2e-6, atol=1e-6, err_msg=key)


def test_the_information_is_the_gram_matrix_of_the_covariances_derivatives():
    params, returns = {k: v for k, v in PARAMS.items() if k != "nu"}, ragged()
    derivatives = np.array(
        [
            filtered(params | {key: value + 1e-6}, returns)
            - filtered(params | {key: value - 1e-6}, returns)
            for key, value in params.items()
        ]
    )
    expected = np.zeros((13, 13))
    for t, (r, matrix) in enumerate(zip(returns, filtered(params, returns), strict=True)):
        o = ~np.isnan(r)
        inverse = np.linalg.inv(matrix[o][:, o])
        v = derivatives[:, t][:, o][:, :, o] / 2e-6 @ inverse @ r[o]
        expected += v @ inverse @ v.T / 2
    found = evaluate_at(params, returns).information[:13, :13]
    np.testing.assert_allclose(found, expected, rtol=1e-5, atol=1e-6)


def test_blocks_and_workers_change_nothing(monkeypatch):
    whole = evaluate_at(PARAMS, ragged())
    monkeypatch.setattr("mgarch_sim.covariance.cascade.filtering.LONGEST_BLOCK", 5)
    one, three = evaluate_at(PARAMS, ragged()), evaluate_at(PARAMS, ragged(), workers=3)
    for expected, serial, parallel in zip(whole, one, three, strict=True):
        np.testing.assert_allclose(serial, expected, rtol=1e-8, atol=1e-10)
        np.testing.assert_array_equal(serial, parallel)


@given(st.integers(0, 10**6), st.integers(2, 7), st.floats(0, 0.4))
def test_units_order_and_later_days_change_nothing(seed, assets, share_missing):
    rng, returns = np.random.default_rng(seed), draw(200, assets, seed)
    returns[rng.random(returns.shape) < share_missing] = np.nan
    expected = filtered(PARAMS, returns)
    assert np.linalg.eigvalsh(expected).min() > 0

    order, units = rng.permutation(assets), 10 ** rng.uniform(-6, 6, assets)
    moved = filtered(PARAMS, (returns * units)[:, order])
    rescaled = (expected * np.outer(units, units))[:, order][:, :, order]
    np.testing.assert_allclose(moved, rescaled, rtol=1e-7)

    returns[170:] = 50 * draw(30, assets)
    changed = filtered(PARAMS, returns)
    np.testing.assert_array_equal(changed[:171], expected[:171])
    assert not np.allclose(changed[171], expected[171])


@pytest.mark.parametrize(("dist", "seed"), [("t", 1), ("normal", 2)])
def test_a_general_optimizer_cannot_improve_on_the_search(dist, seed):
    # Correlations near 1 that change sign put the weights on their limit.
    returns = draw(250, 3, seed)
    returns[:, 1] = np.where(np.arange(250) // 80 % 2, 1, -1) * returns[:, 0] + returns[:, 1] / 20
    found, params = search(returns, dist)
    assert found.converged
    assert params["corr_fast"] + params["corr_medium"] + params["corr_slow"] == pytest.approx(0.999)

    def loss(point):
        return -objective(dict(zip(params, point, strict=True)), returns)

    limits = [
        {"type": "ineq", "fun": lambda point: 1 - point[1:4].sum()},
        {"type": "ineq", "fun": lambda point: 0.999 - point[4:7].sum()},
    ]
    bounds = ([(-3, 3)] * 4 + [(0, 0.99)] * 4 + [(-5, 5)] * 5 + [(2.05, 300)])[: len(params)]
    start = np.array(list(params.values()))
    assert all(limit["fun"](start) > -1e-12 for limit in limits)
    other = optimize.minimize(
        loss, start, bounds=bounds, constraints=limits, options={"maxiter": 4}
    )
    assert other.fun > loss(start) - 0.01


@pytest.fixture(scope="module")
def cases(shared):
    prices = pd.read_csv(shared / "data/nine_stocks_adjclose_2005_2020.csv", index_col=0)
    nine = 100 * np.log(prices).diff().iloc[1:]
    gaps = nine.copy()
    gaps.iloc[:800, 1] = gaps.iloc[:1500, 5] = gaps.iloc[3500:, 8] = gaps.iloc[50::37, 2] = np.nan
    yields = pd.read_csv(shared / "data/panels/treasury_yields.csv.gz", index_col=0)
    panels = {"nine": nine, "pair": nine, "treasury_yields": yields, "nine_with_gaps": gaps}
    reference = json.loads((shared / "reference/cascade.json").read_text())
    return {name: (panels[name][case["assets"]], case) for name, case in reference.items()}


@pytest.mark.parametrize("name", ["nine", "pair", "treasury_yields", "nine_with_gaps"])
def test_reference_values(cases, name):
    frame, case = cases[name]
    returns, fixed = frame.to_numpy(), case["fixed"]
    process = process_at(fixed["params"], returns)
    volatility, correlations, state = process.run(process.start, returns)[:3]
    rows = frame.index.get_indexer(fixed["first_pair_correlation"])
    steps = list(islice(process.point_forecasts(state), 60))
    steps = [steps[int(step) - 1] for step in fixed["forecast"]]
    pairs = [
        (correlations.pair(0, 1)[rows], fixed["first_pair_correlation"]),
        (volatility[rows, 0], fixed["first_asset_volatility"]),
        (
            [process.targets[key] for key in MODEL.sample_means],
            fixed["forecast_constants"],
        ),
    ]
    for (volatility, correlations), step in zip(steps, fixed["forecast"].values(), strict=True):
        pairs.append(([correlations.pair(0, 1)[0], volatility[0, 0]], step))
    for found, expected in pairs:
        np.testing.assert_allclose(found, list(expected.values()), atol=1e-6, rtol=0)
    total = evaluate_at(fixed["params"], returns).daily.sum()
    assert total == pytest.approx(fixed["loglikelihood"], abs=1e-3)
    if "fitted" in case:
        best = objective(search(returns)[1], returns)
        assert best > case["fitted"]["penalized_loglikelihood"] - 0.05

"""Block models and signals against simulations with a known truth."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mgarch_sim as mg
import oracles

pytestmark = pytest.mark.filterwarnings("ignore::mgarch_sim.MgarchWarning")

UNIT = {"margin": mg.Margin(mean="zero", vol="constant"), "dist": "normal"}
GROUPS = {f"asset{number}": "xy"[number % 2] for number in range(1, 9)}
CRISIS = pd.Series(1.0 * (np.arange(2000) // 250 % 4 == 2), name="crisis")


def assert_recovered(fit, truth):
    for name, (value, largest_error) in truth.items():
        assert fit.std_errors[name] < largest_error
        assert abs(fit.params[name] - value) < 3 * fit.std_errors[name]


def test_block_parameters_are_recovered():
    truth = {"alpha[x]": (0.03, 0.01), "alpha[y]": (0.05, 0.015), "beta": (0.9, 0.03)}
    truth |= {"kappa": (0.05, 0.01), "a[between]": (0.06, 0.02), "b[between]": (0.9, 0.04)}
    model, params = mg.SimilarityDECO(groups=GROUPS, **UNIT), {k: v[0] for k, v in truth.items()}
    path = model.simulate(1500, params, assets=8, margin_params={"sigma2": 1.0}, burn=0, seed=0)
    assert_recovered(model.fit(path.returns), truth)


@pytest.mark.parametrize("model", [mg.DCC, mg.DECO])
def test_a_crisis_dummy_is_recovered(model):
    rng, q = np.random.default_rng(0), oracles.equicorrelated(0.4, 4)
    intercept, rows = 0.07 * q, []
    for x in CRISIS - CRISIS.mean():
        rows.append(z := np.linalg.cholesky(oracles.normalized(q)) @ rng.standard_normal(4))
        q = oracles.tilted(intercept, 0.8 * x) + 0.03 * np.outer(z, z) + 0.9 * q
    fit = model(signals=["crisis"], **UNIT).fit(np.array(rows), signals=CRISIS)
    assert_recovered(fit, {"delta[crisis]": (0.8, 0.2)})


def test_a_block_forecast_is_the_correlation_of_the_scenarios():
    z = np.random.default_rng(0).standard_normal((200, 8))
    z[-10:] += 2 * np.random.default_rng(1).standard_normal((10, 1))
    params = [0.1, 0.1, 0.6, 0.2, 0.25, 0.6]
    fit = mg.SimilarityDECO(groups=GROUPS, **UNIT).fix(
        pd.DataFrame(z, columns=list(GROUPS)), params
    )
    forecast, scenarios = fit.forecast(6, paths=2000), fit.scenarios(6, paths=20_000)
    first, last = (forecast.correlation_matrix(step).to_numpy() for step in (1, 6))
    assert np.abs(first - last).max() > 0.1
    assert_allclose(last, np.corrcoef(scenarios[:, -1].T), atol=0.03)
    lower, mean, upper = forecast.equicorrelation.loc[6, ["lower", "mean", "upper"]]
    assert lower < mean < upper
    assert mean == pytest.approx(oracles.mean_pair(last))

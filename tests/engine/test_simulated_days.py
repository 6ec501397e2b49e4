"""The bootstrap of scenarios, the mean of a simulation, and the limits on their size."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mgarch_sim as mg
from all_models import fitted, returns_for
from mgarch_sim.dynamics.correlations import DenseCorrelations
from mgarch_sim.engine.noise import correlate

pytestmark = pytest.mark.filterwarnings("ignore::mgarch_sim.MgarchWarning")
GARCH_T = mg.Margin(vol="garch", dist="t")


def test_the_rotated_factor_is_an_exact_one():
    matrix = np.array([[1, 0.8, -0.3], [0.8, 1, 0.1], [-0.3, 0.1, 1]])
    root, batch = np.eye(3) + 0.2, DenseCorrelations(np.tile(matrix, (3, 1, 1)), 3)
    for basis in (None, root):
        factor = correlate(batch, np.eye(3), np.array([2, 0, 1]), basis).T
        assert_allclose(factor @ factor.T, matrix, atol=1e-12)


@pytest.mark.parametrize("name", ["ccc", "dcc", "deco", "cascade", "bekk"])
def test_one_assets_jump_is_resampled_as_its_own(name):
    later = returns_for(name).iloc[840:].copy()
    later.iloc[-20] = [0.3, 0.0, 0.0]
    fit = fitted(name).update(later)
    z = fit.scenarios(1, 20_000, bootstrap=True)[:, 0] / fit.forecast(1).volatility.to_numpy()
    jumps = z[z[:, 0] > 12]
    assert len(jumps) > 5
    assert np.abs(jumps[:, 1:]).max() < 3


@pytest.mark.parametrize("model", [mg.CascadeCovariance(), mg.BEKK(), mg.DCC(margin=GARCH_T)])
def test_the_francs_jump_stays_out_of_the_pound(shared, model):
    panel = pd.read_csv(shared / "data/panels/currencies.csv.gz", index_col=0, parse_dates=True)
    returns = panel[["CHF", "JPY", "GBP"]].sub(panel["EUR"], axis=0).loc["2012":"2016"]
    scenarios = model.fit(returns).scenarios(10, 20_000, bootstrap=True)
    assert scenarios[:, :, 2].sum(axis=1).std() == pytest.approx(1.85, abs=0.25)


@pytest.mark.parametrize("name", ["bekk-diagonal", "cascade"])
def test_a_model_without_margins_simulates_no_mean_unless_given_one(name):
    fit = fitted(name)
    model = mg.CascadeCovariance(mean="constant") if name == "cascade" else fit.model
    for given, mean in ((None, 0.0), ({"mu": 0.002}, 0.002)):
        path = model.simulate(5, fit.params, assets=3, margin_params=given, burn=0, seed=0)
        assert_allclose(path.returns - path.volatility * path.std_resid, mean, atol=1e-15)


@pytest.mark.parametrize(
    "call",
    [
        lambda fit: fit.forecast(10**6),
        lambda fit: fit.forecast(10**5).equicorrelation,
        lambda fit: fit.forecast(5, paths=10**10),
        lambda fit: fit.scenarios(5, 10**10),
        lambda fit: fit.scenarios(10**10, 1),
        lambda fit: fit.simulate(10**10),
        lambda fit: fit.model.simulate(10**10, fit.params),
        lambda fit: fit.model.simulate(10, fit.params, burn=10**10),
        lambda fit: fit.model.simulate(10, fit.params, assets=10**10),
    ],
)
def test_what_cannot_be_served_is_refused_with_the_limit(call):
    with pytest.raises(ValueError, match=r"must be at most [\d,]+; got"):
        call(fitted("dcc"))


@pytest.mark.parametrize("name", ["dcc", "gjr-ar"])
def test_all_steps_in_turn_run_the_recursion_once(name, monkeypatch):
    fit, calls = fitted(name), []
    expected = [fit.forecast(6).covariance_matrix(step) for step in (6, 3, 3, 4)]
    forecast, points = fit.forecast(6), fit.engine.forecast_correlations
    monkeypatch.setattr(fit.engine, "forecast_correlations", lambda r: calls.append(r) or points(r))
    found = {step: forecast.covariance_matrix(step) for step in range(1, 7)}
    assert len(calls) == 1
    assert_allclose([found[6], forecast.covariance_matrix(3), found[3], found[4]], expected)


def test_a_fit_on_given_margins_names_them(tmp_path):
    returns = returns_for("ccc")
    fit = mg.CCC().fit(returns, margins=mg.CCC(margin=GARCH_T).fit(returns).margins)
    fit.save(tmp_path / "model.npz")
    assert fit.model == mg.load(tmp_path / "model.npz").model == mg.CCC(margin=GARCH_T)
    assert fit.model.name in str(fit.summary())
    assert fit.model.fit(returns).loglikelihood == pytest.approx(fit.loglikelihood)

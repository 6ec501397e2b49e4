import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import mgarch_sim as mg
import oracles

pytestmark = pytest.mark.filterwarnings("ignore::mgarch_sim.BoundaryWarning")
RETURNS = oracles.simulate_returns()


@pytest.mark.parametrize(
    "model",
    [mg.SimilarityDECO(), mg.DCC(margin=mg.Margin(mean="ar", vol="garch")), mg.EWMA()],
    ids=lambda model: type(model).__name__,
)
def test_a_held_forecast_is_the_mean_daily_covariance_from_the_latest_refit(model):
    weights = RETURNS.abs().iloc[:, :2]
    result = mg.backtest(RETURNS, [model], start=800, refit_every=30, horizon=21, weights=weights)
    assert result.log_scores.notna().sum().item() == 100
    for row, origin, refit in ((800, 800, 800), (841, 821, 800), (842, 842, 830), (899, 884, 860)):
        fit = model.fit(RETURNS[:refit]).update(RETURNS[:origin])
        forecast, today = fit.forecast(21), RETURNS.iloc[row]
        covariance = np.mean([forecast.covariance_matrix(h) for h in range(1, 22)], axis=0)
        mean = np.array([mg.portfolio_risk(forecast, one)["mean"].mean() for one in np.eye(3)])
        error, hedge = today.to_numpy() - mean, np.linalg.solve(covariance, np.ones(3))
        expected = {
            "log_scores": oracles.log_density(error, covariance, fit.params.get("nu", np.inf)),
            "qlike": np.linalg.slogdet(covariance)[1] + error @ np.linalg.solve(covariance, error),
            "minimum_variance_returns": hedge @ today / hedge.sum(),
            "portfolio_returns": weights.iloc[row] @ today[:2],
            "equicorrelation": forecast.equicorrelation["mean"].mean(),
        }
        for quantity, value in expected.items():
            assert getattr(result, quantity).loc[today.name].item() == pytest.approx(value)


def test_a_held_forecast_takes_gaps():
    ragged = RETURNS.copy()
    ragged.iloc[805, 0] = ragged.iloc[810:, 2] = np.nan
    model = mg.SimilarityDECO()
    scores = mg.backtest(ragged, [model], start=800, refit_every=100, horizon=10).log_scores
    fit = model.fit(ragged[:800])
    covariance = fit.forecast(10).total_covariance().to_numpy() / 10
    error = (ragged.iloc[805] - fit.margins.params["mu"]).to_numpy()
    assert scores.iloc[5, 0] == pytest.approx(oracles.log_density(error, covariance, fit.params.nu))
    assert scores.notna().all(axis=None)


def test_later_rows_change_no_held_forecast():
    changed = RETURNS.copy()
    changed.iloc[842:] *= 2
    before, after = (
        mg.backtest(panel, [mg.DECO(), mg.EWMA()], start=800, horizon=21).value_at_risk
        for panel in (RETURNS, changed)
    )
    assert_array_equal(before[:63], after[:63])
    assert (before[63:] != after[63:]).all(axis=None)


def test_a_held_forecast_knows_only_its_first_days_regressors():
    panel, market = RETURNS[["A", "B"]], RETURNS[["C"]]
    model, changed = mg.CCC(), market.copy()
    changed.iloc[-5:] *= 20
    before, after = (
        mg.backtest(panel, [model], start=-21, horizon=21, regressors=x).value_at_risk
        for x in (market, changed)
    )
    assert_array_equal(before, after)
    fit, assumed = model.fit(panel[:-21], regressors=market[:-21]), market[-21:].copy()
    assumed.iloc[1:] = market.C[:-21].mean()
    mean = mg.portfolio_risk(fit.forecast(21, regressors=assumed))["mean"].mean()
    variance = fit.forecast(21, regressors=assumed).total_covariance().mean(axis=None) / 21
    nu = fit.params.nu
    assert_allclose(before, -mean - stats.t.ppf(0.01, nu) * np.sqrt(variance * (nu - 2) / nu))


def made_up(scores, returns, horizon=1):
    """A result with these log scores and portfolio returns, and a 5% value at risk of 1."""
    scores = pd.DataFrame(scores)
    returns, one = 0 * scores + np.reshape(returns, (len(scores), -1)), 0 * scores + 1
    return mg.BacktestResult(scores, -scores, returns, returns, one, one, one, None, 0.05, horizon)


def test_tests_keep_their_size_when_a_periods_days_move_together():
    rng, rejections = np.random.default_rng(0), []
    for _ in range(25):
        gaps, returns = np.repeat(rng.standard_normal((2, 200)), 20, axis=1)
        result = made_up(np.column_stack([gaps, 0 * gaps]), returns / 1.645, horizon=20).summary()
        rejections.append(result[["dm_pvalue", "mcs_pvalue", "kupiec_pvalue"]].min() < 0.05)
        assert result["christoffersen_pvalue"].isna().all()
    assert (np.mean(rejections, axis=0) < 0.17).all()


def test_a_wrong_rate_of_breaches_is_still_found_in_held_forecasts():
    returns = np.random.default_rng(0).standard_normal(2000)
    assert made_up(np.zeros(2000), returns, horizon=20).summary()["kupiec_pvalue"].item() < 1e-6


def test_only_christoffersens_test_sees_breaches_that_bunch():
    bunched = np.where(np.arange(1000) % 200 < 10, -2.0, 0.0)
    table = made_up(np.zeros(1000), bunched).summary()
    assert_allclose(table[["var_breaches", "kupiec_pvalue"]], [[0.05, 1]], atol=1e-6)
    assert table["christoffersen_pvalue"].item() < 1e-6


def test_the_steadiest_portfolio_ranks_first():
    returns = np.random.default_rng(0).standard_normal((300, 3)) * [2, 1, 3] + [0, 9, 0]
    table = made_up(np.zeros((300, 3)), returns).summary("minimum_variance")
    assert list(table.index) == [1, 0, 2]
    assert list(table["in_confidence_set"]) == [True, False, False]
    assert_allclose(table["minimum_variance"], returns.var(axis=0)[[1, 0, 2]])


def test_the_confidence_set_drops_a_model_at_its_size():
    noise = np.random.default_rng(0).standard_normal(400)
    # The second model trails by two standard errors: a p-value near 0.05.
    behind = (noise - noise.mean()) / noise.std() - 2 / np.sqrt(400)
    result = made_up(np.column_stack([0 * noise, behind]), np.zeros(400))
    assert [result.summary(size=size).loc[1, "in_confidence_set"] for size in (0.1, 0.01)] == [0, 1]

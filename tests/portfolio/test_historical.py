"""Filtered historical simulation, and lists of tails."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import mgarch_sim as mg
from all_models import fitted
from oracles import simulate_returns

LIMITS = ["value_at_risk", "expected_shortfall"]


def by_hand(fit, weights, day, tail, covariance=None):
    """From the fit's public tables, for a model with a zero mean."""
    matrices = fit.covariance_matrices().to_numpy().reshape(len(weights), weights.shape[1], -1)
    residuals = []
    for returns, matrix, held in zip(fit.returns.to_numpy()[:day], matrices, weights, strict=False):
        on = held != 0
        residuals.append(held[on] @ returns[on] / np.sqrt(held[on] @ matrix[on][:, on] @ held[on]))
    losses = -pd.Series(residuals).dropna().tail(2500)
    today = weights[min(day, len(weights) - 1)]
    matrix = np.nan_to_num(matrices[day]) if covariance is None else covariance
    limit = losses.quantile(1 - tail)
    return np.sqrt(today @ matrix @ today) * np.array([limit, losses[losses >= limit].mean()])


def test_each_day_uses_its_own_weights_and_the_last_2500_days():
    returns = simulate_returns(2700)
    fit, weights = mg.EWMA().fit(returns), np.random.default_rng(0).normal(size=(2700, 3))
    table = pd.DataFrame(weights, returns.index, returns.columns)
    risk = mg.portfolio_risk(fit, table, tail=0.025, historical=True)[LIMITS]
    assert risk[:250].isna().all(axis=None)
    for day in (250, 2699):
        assert_allclose(risk.iloc[day], by_hand(fit, weights, day, 0.025))
    forecast = fit.forecast(2)
    expected = by_hand(fit, weights, 2700, 0.01, forecast.covariance_matrix(2).to_numpy())
    assert_allclose(mg.portfolio_risk(forecast, table, historical=True).loc[2, LIMITS], expected)


def test_days_on_which_a_held_asset_has_no_return_are_skipped():
    returns = simulate_returns(700)
    returns.iloc[:200, 0] = returns.iloc[600:603, 0] = returns.iloc[300:, 2] = np.nan
    fit, book = mg.CascadeCovariance().fix(returns, fitted("cascade").params), [1.0, -0.5, 0.0]
    risk = mg.portfolio_risk(fit, book, historical=True)[LIMITS]
    assert risk.first_valid_index() == returns.index[450]
    assert risk[600:603].isna().all(axis=None)
    assert_allclose(risk.iloc[-1], by_hand(fit, np.tile(book, (700, 1)), 699, 0.01))
    with pytest.raises(mg.DataError, match="C has no recent return"):
        mg.portfolio_risk(fit.forecast(), {"C": 1}, historical=True)
    with pytest.warns(mg.DataWarning, match="C has no recent return"):
        mg.portfolio_risk(fit.forecast(), {"C": 1})


def test_it_keeps_the_skew_and_the_mean_that_the_fitted_distribution_misses():
    rng = np.random.default_rng(0)
    returns = (1.5 - rng.exponential(size=(4000, 1)) - 0.3 * rng.normal(size=(4000, 2))) / 1000
    fit = mg.CCC(dist="normal", margin=mg.Margin(vol="constant")).fit(returns)
    risk = mg.portfolio_risk(fit, tail=0.05, historical=True)
    losses = -fit.returns.mean(axis=1)
    assert risk.value_at_risk.iloc[-1] == pytest.approx(losses[-2501:-1].quantile(0.95))
    risks = (mg.portfolio_risk(fit, historical=flag).value_at_risk for flag in (True, False))
    historical, normal = ((losses > limit)[250:].mean() for limit in risks)
    assert 0.006 < historical < 0.014 < 0.025 < normal


def test_too_little_history():
    with pytest.raises(
        mg.DataError, match=r"tail=0.001 is too small for 839 days.* 0.003 at least"
    ):
        mg.portfolio_risk(fitted("ewma"), tail=[0.01, 0.001], historical=True)
    with pytest.raises(mg.DataError, match="too small for 840 days"):
        mg.horizon_risk(fitted("ewma"), None, 1, 0.001, bootstrap=True)
    short = mg.EWMA().fit(simulate_returns(200))
    with pytest.warns(mg.DataWarning, match="needs 250 earlier days.*has 200"):
        assert mg.portfolio_risk(short.forecast(), historical=True)[LIMITS].isna().all(axis=None)
    with pytest.raises(mg.DataError, match="needs 250 earlier days"):
        mg.risk_contributions(short, historical=True)


@pytest.mark.parametrize(
    "use",
    [
        lambda fit, tail: mg.portfolio_risk(fit, tail=tail),
        lambda fit, tail: mg.portfolio_risk(fit.forecast(2), tail=tail, historical=True),
        lambda fit, tail: mg.risk_contributions(fit, tail=tail),
        lambda fit, tail: mg.horizon_risk(fit, None, 1, tail),
        lambda fit, tail: mg.horizon_risk(fit, None, 2, tail, paths=2000),
    ],
)
def test_a_list_of_tails_gives_each_tails_result(use):
    both = use(fitted("ewma"), [0.05, 0.01])
    for tail in (0.05, 0.01):
        assert_allclose(both[tail], use(fitted("ewma"), tail))
    assert_frame_equal(use(fitted("ewma"), np.array([0.05, 0.01])), both)
    for bad in ([], [0.01, 0.99], [[0.01]], None):
        with pytest.raises(ValueError, match="tail must lie between"):
            use(fitted("ewma"), bad)

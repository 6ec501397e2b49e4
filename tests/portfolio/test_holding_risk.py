import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import mgarch_sim as mg
from all_models import fitted, returns_for

pytestmark = pytest.mark.filterwarnings("ignore::mgarch_sim.BoundaryWarning")
RETURNS = returns_for("dcc")


def test_with_constant_covariance_risk_grows_with_the_root_of_time():
    fit = mg.CCC(dist="normal", margin=mg.Margin(vol="constant")).fit(RETURNS + 0.002)
    held = (RETURNS + 0.002) @ [2, 0, -1]
    mean, deviation = 10 * held.mean(), np.sqrt(10) * held.std(ddof=0)
    quantile = stats.norm.isf(0.05)
    expected = [deviation * k for k in (1, quantile, stats.norm.pdf(quantile) / 0.05)]
    risk = mg.horizon_risk(fit, {"A": 2, "C": -1}, tail=0.05, paths=200_000)
    assert list(risk.index) == ["volatility", "value_at_risk", "expected_shortfall"]
    assert_allclose(risk, expected - mean * np.array([0, 1, 1]), rtol=0.02)


@pytest.mark.parametrize("name", ["sim-deco", "ewma"])
def test_one_day_is_the_daily_risk(name):
    daily = mg.portfolio_risk(fitted(name).forecast(1), [1, 2, 0]).iloc[0, 1:]
    assert_allclose(mg.horizon_risk(fitted(name), [1, 2, 0], 1), daily)


def test_the_value_at_risk_is_breached_as_often_as_it_says():
    fit = fitted("dcc")
    limit = mg.horizon_risk(fit, tail=0.05, paths=20_000)["value_at_risk"]
    losses = -fit.scenarios(10, 20_000, seed=5).mean(axis=2).sum(axis=1)
    assert np.mean(losses > limit) == pytest.approx(0.05, abs=0.006)
    with pytest.raises(ValueError, match="at least 2000"):
        mg.horizon_risk(fit, paths=100)


@pytest.mark.parametrize("name", ["dcc", "cdcc"])
def test_covar_is_a_quantile_of_draws_near_the_condition(name):
    forecast, nu = fitted(name).forecast(1), fitted(name).params.get("nu", 1e9)
    shape = forecast.covariance_matrix().iloc[:2, :2] * (nu - 2) / nu
    mean = fitted(name).margins.params["mu"][:2]
    # Drawn from Cholesky's factor: scipy's draws depend on the signs of LAPACK's eigenvectors.
    rng, count = np.random.default_rng(0), 6_000_000
    draws = rng.standard_normal((count, 2)) @ np.linalg.cholesky(shape).T
    draws = mean.to_numpy() + draws * np.sqrt(nu / rng.chisquare(nu, (count, 1)))

    def loss_given(level):
        low, high = np.quantile(draws[:, 1], [level - 0.01, level + 0.01])
        return -np.quantile(draws[(low < draws[:, 1]) & (draws[:, 1] < high), 0], 0.05)

    table = mg.covar(forecast, "A", "B")
    assert table.loc[1, "covar"] == pytest.approx(loss_given(0.05), rel=0.02)
    calm = table.loc[1, "covar"] - table.loc[1, "delta_covar"]
    assert calm == pytest.approx(loss_given(0.5), rel=0.02)
    assert_allclose(mg.covar(fitted(name).update(RETURNS), "A", "B").iloc[840], table.loc[1])


def test_a_daily_hedge_beats_a_constant_one_when_the_ratio_moves():
    rng = np.random.default_rng(0)
    hedge, ratio = rng.standard_normal(2000), np.repeat([1.0, -1.0, 1.0, 0.2], 500)
    returns = pd.DataFrame({"spot": ratio * hedge + 0.3 * rng.standard_normal(2000), "f": hedge})
    fit = mg.EWMA(halflife=10).fit(returns)
    shares = mg.hedging_effectiveness(fit, "spot", "f")
    left = returns.spot - mg.hedge_ratio(fit, "spot", "f") * hedge
    assert shares["dynamic"] == pytest.approx(1 - left.var() / returns.spot.var())
    assert shares["constant"] == pytest.approx(stats.linregress(hedge, returns.spot).rvalue ** 2)
    assert shares["dynamic"] > 0.8 > 0.2 > shares["constant"]
    with pytest.raises(TypeError, match="takes a fitted model"):
        mg.hedging_effectiveness(fit.forecast(2), "spot", "f")


@pytest.mark.parametrize("use", [mg.portfolio_risk, mg.betas])
@pytest.mark.parametrize("name", ["gjr-ar", "ewma"])
def test_weights_by_date(use, name):
    fit, early, late = fitted(name), {"C": 1.0, "A": 0.0}, {"C": -0.5, "A": 2.0}
    weights = pd.DataFrame([early] * 400 + [late] * 441 + [early] * 59, RETURNS.index)
    table, turn = use(fit, weights), RETURNS.index[400]
    assert_allclose(table[:turn][:-1], use(fit, early)[:turn][:-1])
    assert_allclose(table[turn:], use(fit, late)[turn:])
    forecast = fit.forecast(3)
    assert_allclose(use(forecast, weights[:840]), use(forecast, late))
    assert_allclose(use(forecast, weights[:842])[:1], use(forecast, late)[:1])
    assert_allclose(use(forecast, weights[:842])[1:], use(forecast, early)[1:])


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        (pd.Series([0.5, 0.5], ["A", "A"]), "names A more than once"),
        (RETURNS[:800], "no row for 40 days, the first being 2018-01-25"),
        (RETURNS.assign(Z=1.0), "names Z"),
        (RETURNS.shift(), "no value for A on 2015-01-01"),
        (RETURNS.reset_index(drop=True), "no row for 840 days"),
        (["a", "b", "c"], "3 finite numbers"),
    ],
)
def test_bad_weights_are_refused(weights, message):
    with pytest.raises(mg.DataError, match=message):
        mg.portfolio_risk(fitted("dcc"), weights)


def test_a_forecast_refuses_weights_that_end_before_it():
    with pytest.raises(mg.DataError, match="where the forecast starts"):
        mg.horizon_risk(fitted("dcc"), RETURNS[:800])

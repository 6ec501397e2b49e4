import warnings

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


@pytest.mark.parametrize("name", ["sim-deco", "ewma"])
def test_covar_of_a_portfolio_is_that_of_one_asset_with_its_returns(name):
    fit = fitted(name)
    assert_allclose(mg.covar(fit, {"A": 3}, [0, 2, 0]), 3 * mg.covar(fit, "A", "B"))


def test_covar_of_a_mixed_portfolio():
    # A moving average of the assets' products is that of any portfolio's products too.
    system = {"A": 0.6, "B": 0.9, "C": -0.5}
    alone = RETURNS[:840].assign(A=RETURNS @ pd.Series(system))
    expected = mg.covar(mg.EWMA().fit(alone).forecast(), "A", "B")
    assert_allclose(mg.covar(fitted("ewma").forecast(), system, "B"), expected, rtol=0.01)
    with pytest.raises(mg.DataError, match="both A"):
        mg.covar(fitted("ewma"), "A", "A")
    with pytest.raises(mg.DataError, match=r"CopulaDCC.* gives no CoVaR of a portfolio.*DCC"):
        mg.covar(fitted("copula"), system, "B")


@pytest.mark.parametrize(("horizon", "bootstrap"), [(1, False), (4, False), (4, True)])
def test_compounding_revalues_each_position_along_each_path(horizon, bootstrap):
    fit, positions = fitted("ewma"), [3e6, 0, -2e6]
    losses = []
    for path in fit.scenarios(horizon, 400, seed=3, bootstrap=bootstrap):
        values = np.array(positions)
        for day in path:
            values = values * np.exp(day)
        losses.append(sum(positions) - values.sum())
    losses, limit = np.array(losses), np.quantile(losses, 0.95)
    options = {"paths": 400, "seed": 3, "bootstrap": bootstrap, "compound": True}
    risk = mg.horizon_risk(fit, positions, horizon, 0.05, **options)
    assert_allclose(risk, [losses.std(), limit, losses[losses >= limit].mean()])


def test_a_short_position_can_lose_more_than_its_size():
    fit, options = mg.EWMA().fit(20 * RETURNS), {"paths": 2000, "units": "decimal"}
    assert mg.horizon_risk(fit, {"A": -1}, compound=True, **options).value_at_risk > 1
    assert mg.horizon_risk(fit, {"A": 1}, compound=True, **options).expected_shortfall < 1
    with pytest.raises(mg.DataError, match='units="decimal" or "percent"'):
        mg.horizon_risk(fit, compound=True)
    with pytest.raises(mg.DataError, match="levels do not compound"):
        mg.horizon_risk(fit, compound=True, units="levels")


@pytest.mark.parametrize("scale", [1, 100])
def test_a_warning_says_when_logs_and_money_differ(scale):
    returns = RETURNS.copy()
    returns.iloc[-20:] *= 25
    with warnings.catch_warnings(action="ignore"):
        fit, short = mg.EWMA(halflife=10).fit(scale * returns), {"A": -1}
    for use in (
        lambda: mg.horizon_risk(fit, short, 2, paths=2000),
        lambda: mg.horizon_risk(fit, short, 1),
        lambda: mg.portfolio_risk(fit.forecast(), short),
    ):
        with pytest.warns(mg.MgarchWarning, match="adds up log returns.*compound=True"):
            use()
    mg.horizon_risk(fit, short, 1, units="levels")


@pytest.mark.parametrize(
    ("options", "limit"),
    [
        ({"tail": 1e-9}, "The limit is 2e-06"),
        ({"paths": 10**10}, "at most 10,000,000"),
        ({"horizon": 10**6}, "the limit is 2,000,000,000"),
        ({"tail": "1%"}, "0.01 gives the 99% VaR. Got '1%'"),
        ({"units": "pct"}, "units must be one of"),
    ],
)
def test_what_cannot_be_simulated_is_refused_with_the_limit(options, limit):
    with pytest.raises(ValueError, match=limit):
        mg.horizon_risk(fitted("ewma"), **options)


@pytest.mark.filterwarnings("ignore::mgarch_sim.DataWarning")
def test_a_short_position_in_the_crash_of_2020(shared):
    file = shared / "data/nine_stocks_adjclose_2005_2020.csv"
    fit = mg.DCC().fit(mg.read_returns(file, assets=["MRO", "CVX"], end="2020-03-20"))
    with pytest.warns(mg.MgarchWarning, match=r"loss of 0\.[89]\d* .* In money it is 1\.4"):
        mg.horizon_risk(fit, {"MRO": -1}, paths=40_000)

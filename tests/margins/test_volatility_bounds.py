import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from margin_cases import fitted, fixed, forecast, messages
from oracles import simulate_returns

SERIES = simulate_returns(400, 1)["A"]
OLD = SERIES[:300]
# A crash, then a long calm, then a surge: both bounds are needed.
NEW = SERIES[300:] * np.r_[np.ones(20), np.full(50, 0.1), np.full(30, 4)]
NEW.iloc[1] = -0.25
USUAL = [0.02, 0.0, 0.3, -0.12, 0.95]
# With alpha = 0 and gamma < 0, each gain lowers the variance and so enlarges the next shock.
COLLAPSING = [0.0, 0.0, 0.0, -0.08, 0.9]
ORDERS = [
    (USUAL, {}),
    (COLLAPSING, {}),
    ([0.02, 0.01, 0.3, -0.05, -0.1, 0.04, 0.6, 0.3], {"p": 2, "o": 2, "q": 2}),
    ([0.02, 0.0, 0.4, 0.1, 0.2, 0.7], {"o": 0, "q": 3}),
]


def slow_volatility(margins, returns, bounded_from, future_z=()):
    """The recursion as the manual states it, in deviations. `future_z` continue without bounds."""
    margin = margins.fitted[0]
    named = dict(zip(margin.spec.parameter_names(), margin.params, strict=True))
    e = returns.to_numpy() / margin.scale - named["mu"]
    s = np.exp(margin.backcast)
    a, z, log_h, path = 0.8 * np.sqrt(s), [], [margin.backcast] * 3, []
    for t in range(len(e) + 1 + len(future_z)):
        value = named["omega"]
        for lag in (1, 2, 3):
            value = value + named.get(f"beta[{lag}]", 0) * log_h[-lag]
            if lag <= len(z):
                value = value + named.get(f"alpha[{lag}]", 0) * (abs(z[-lag]) - np.sqrt(2 / np.pi))
                value = value + named.get(f"gamma[{lag}]", 0) * z[-lag]
        sigma = np.exp(value / 2)
        if bounded_from <= t <= len(e):
            sigma = np.clip(sigma, 0.625 * a, 2 * np.sqrt(max(s, 1)))
        path.append(sigma * margin.scale)
        log_h.append(2 * np.log(sigma))
        if t < len(e):
            z.append(e[t] / sigma)
            a, s = 0.94 * a + 0.06 * min(abs(e[t]), 4 * a + 0.1), 0.94 * s + 0.06 * e[t] ** 2
        elif t - len(e) < len(future_z):
            z.append(future_z[t - len(e)])
    return path


@pytest.mark.parametrize(("params", "orders"), ORDERS)
def test_updates_follow_the_stated_recursion(params, orders):
    margins = fixed(OLD, params, **orders).extend(NEW.to_frame())
    expected = slow_volatility(margins, pd.concat([OLD, NEW]), len(OLD))
    assert_allclose(margins.volatility[:, 0], expected[:-1], rtol=1e-9)
    assert forecast(margins, 1).volatility[0, 0] == pytest.approx(expected[-1], rel=1e-9)
    free = fixed(OLD, params, **orders, rails=False).extend(NEW.to_frame())
    assert_array_equal(free.volatility[: len(OLD)], margins.volatility[: len(OLD)])
    moved = np.log(margins.volatility / free.volatility)
    assert moved.max() > 0.2 if params is COLLAPSING else moved.min() < -0.5


@pytest.mark.parametrize("rows", [30, 300])
def test_bounds_start_from_the_backcast_and_spare_the_estimation_sample(rows):
    crashed = OLD[:rows].copy()
    crashed.iloc[[20, -1]] = -0.1
    margins = fixed(crashed, [0.02, 0.0, 0.9, -0.3, 0.9])
    expected = slow_volatility(margins, crashed, rows)
    assert_allclose(margins.volatility[:, 0], expected[:-1], rtol=1e-9)
    assert forecast(margins, 1).volatility[0, 0] == pytest.approx(expected[-1], rel=1e-9)
    assert expected[-1] < 0.9 * slow_volatility(margins, crashed, np.inf)[-1]


def test_the_lower_bound_starts_from_the_backcast_too():
    margins = fixed(OLD[:30], [0.0, -3.0, 0.1, 0.0, 0.1])
    lifted = slow_volatility(margins, OLD[:30], 30)[-1]
    assert forecast(margins, 1).volatility[0, 0] == pytest.approx(lifted, rel=1e-9)
    assert lifted > 2 * margins.volatility[-1, 0]


@given(st.sampled_from(ORDERS), st.integers(1, len(NEW) - 1))
def test_one_update_equals_two_and_the_forecast_between(case, cut):
    start, new = fixed(OLD, case[0], **case[1]), NEW.to_frame()
    whole, part = start.extend(new), start.extend(new[:cut])
    assert_array_equal(part.extend(new[cut:]).volatility, whole.volatility)
    assert_array_equal(whole.head(len(OLD) + cut).volatility, part.volatility)
    assert forecast(part, 3).volatility[0] == whole.volatility[len(OLD) + cut]


@pytest.mark.parametrize(("params", "orders"), ORDERS)
def test_simulations_run_on_the_same_bounds(params, orders):
    start = fixed(OLD, params, **orders).extend(NEW[:5].to_frame())
    whole = start.extend(NEW[5:].to_frame())
    shocks = whole.std_resid[len(start.panel) :]
    returns, volatility = start.simulate(np.stack([-shocks, shocks]))
    assert_allclose(returns[1, :, 0], NEW[5:], rtol=1e-6)
    assert_allclose(volatility[1], whole.volatility[len(start.panel) :], rtol=1e-6)


def test_bounds_count_an_assets_own_days():
    gapped = pd.concat([OLD, NEW]).reindex(pd.date_range(SERIES.index[0], SERIES.index[-1]))
    plain = fixed(OLD, USUAL).extend(NEW.to_frame())
    later = plain.head(len(OLD)).extend(gapped[NEW.index[0] :].to_frame())
    assert_array_equal(later.volatility[~np.isnan(later.volatility)], plain.volatility[:, 0])


@pytest.mark.parametrize(("params", "orders"), ORDERS)
@pytest.mark.parametrize("rails", [True, False])
def test_forecasts_average_over_every_pair_of_residuals(params, orders, rails):
    series = OLD.copy()
    series.iloc[50] = -0.12
    margins = fixed(series, params, **orders, rails=rails)
    z = margins.std_resid[:, 0]
    assert z.min() < -6
    z = np.clip(z, -6, 6) if rails else z
    paths = slow_volatility(margins, series, len(OLD) if rails else np.inf, [z[:, None], z[None]])
    ours = forecast(margins, 3, bootstrap=not rails)
    expected = [np.sqrt(np.mean(path**2)) for path in paths[-3:]]
    sampled = orders and not rails
    assert_allclose(ours.volatility[:, 0], expected, rtol=0.06 if sampled else 1e-9)
    assert ours.bootstrapped


def test_without_bounds_a_gaussian_forecast_integrates_over_the_normal_density():
    margins, grid = fixed(OLD, USUAL, rails=False), np.linspace(-8, 8, 801)
    weights = np.exp(-(grid**2) / 2) / np.exp(-(grid**2) / 2).sum()
    _, second, third = slow_volatility(margins, OLD, np.inf, [grid[:, None], grid[None]])[-3:]
    ours = forecast(margins, 3)
    expected = [weights @ second[:, 0] ** 2, weights @ third**2 @ weights]
    assert_allclose(ours.volatility[1:, 0] ** 2, expected, rtol=1e-4)
    assert not ours.bootstrapped


def test_forecasts_stop_at_the_upper_bound():
    margins = fixed(OLD, [0.0, 0.05, 0.1, 0.0, 0.999])
    squares = (OLD**2).ewm(alpha=0.06).mean().iloc[-1]
    ceiling = 2 * max(np.sqrt(squares), OLD.std(ddof=0))
    assert forecast(margins, 250).volatility[-1, 0] == pytest.approx(ceiling, rel=1e-6)


def test_archs_own_forecasts_keep_to_the_bounds():
    margins = fixed(OLD, USUAL).extend(NEW[:2].to_frame())
    result, shocks = margins["A"], 3 * np.random.default_rng(0).standard_normal((4, 6))
    one_step = result.forecast(start=0).variance["h.1"]
    assert_allclose(one_step[:-1], margins.volatility[1:, 0] ** 2, rtol=1e-9)
    assert one_step.iloc[-1] == pytest.approx(forecast(margins, 1).volatility[0, 0] ** 2)
    theirs = result.forecast(horizon=6, method="simulation", simulations=4, rng=lambda _: shocks)
    ours = margins.simulate(shocks[:, :, None])[1][:, :, 0]
    assert_allclose(theirs.simulations.variances[0], ours**2, rtol=1e-9)


def test_a_peak_in_the_sample_is_named_with_its_date():
    crashed = OLD.copy()
    crashed.iloc[200] = -0.2
    margins = fixed(crashed, [0.0, -0.1, 0.4, -0.2, 0.9])
    assert f"on {crashed.index[201].date()}) peaks" in messages(margins)
    assert messages(margins.extend(NEW.to_frame()), len(OLD)) == ""
    assert messages(fixed(OLD, USUAL)) == ""


def test_only_a_volatility_without_bounds_runs_away():
    gains = (NEW.abs() + 0.03).to_frame()
    free, held = (fixed(OLD, COLLAPSING, rails=rails).extend(gains) for rails in (False, True))
    assert "volatility of A has run over 100 times" in messages(free, len(OLD))
    assert messages(held, len(OLD)) == ""
    crashed = fixed(OLD, USUAL, rails=False).extend(-NEW[1:2].abs().to_frame() - 0.3)
    assert "on the next day" in messages(crashed, len(OLD))


def test_stocks_that_break_a_free_egarch(shared):
    names = ["date", "GL", "AIG", "SMCI"]
    file = shared / "data/sp500_adjclose_ragged_2000_2024.csv.gz"
    stocks = np.log(pd.read_csv(file, usecols=names, index_col=0, parse_dates=True)).diff()
    crash = stocks[["GL"]].loc[:"2024-04-11"][-1250:]
    for margins in fitted(crash), fitted(crash[:-1]).extend(crash[-1:]):
        assert 0.1 < forecast(margins, 1).volatility[0, 0] < 0.5
    after = stocks[["GL"]][-1250:]
    assert "on 2024-04-12" in messages(fitted(after))
    for margins in fitted(after), fitted(after, dist="t"):
        assert forecast(margins, 10, bootstrap=True).volatility[-1, 0] < 0.1
    pandemic = fitted(stocks[["AIG"]].loc["2019"]).extend(stocks[["AIG"]].loc["2020"])
    assert pd.DataFrame(pandemic.volatility, pandemic.panel.index).loc["2020-03", 0].mean() > 0.025
    assert forecast(fitted(stocks[["SMCI"]].loc["2015":"2019"]), 250).volatility[-1, 0] < 0.07

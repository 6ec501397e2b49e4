import json

import numpy as np
import pandas as pd
import pytest
from arch import arch_model
from numpy.testing import assert_allclose, assert_array_equal

import mgarch_sim as mg
from margin_cases import fitted, forecast
from mgarch_sim.margins.adopt import adopt_margins
from mgarch_sim.margins.fitting import fit_panel
from mgarch_sim.margins.forecasting import generate_margins
from mgarch_sim.margins.storage import margins_from_record
from oracles import simulate_returns

DAYS = 2500
NOISE = (simulate_returns(DAYS + 20) - 0.0003) * [1, 10, 0.1]
ASSETS, SIZES = NOISE.columns, np.array([1, 10, 0.1])
# Rows are equations. The assets' units differ, as bonds' and stocks' do.
FIRST = np.array([[0.2, 0.3, 0], [0, -0.1, 0.2], [0.1, 0, 0.3]]) * SIZES[:, None] / SIZES
THIRD = np.array([[0, 0, -0.2], [0.15, 0, 0], [0, 0, 0.1]]) * SIZES[:, None] / SIZES
DRAWS = np.random.default_rng(1).standard_normal((len(NOISE), 2))
X = pd.DataFrame(DRAWS * [1e-3, 5] + [0, 2000], NOISE.index, ["rate", "level"])
SLOPES = np.outer([4.0, 5e-4], SIZES)


def make(lags=None, ma=(), regressors=False):
    e, returns = NOISE.to_numpy(), np.zeros(NOISE.shape)
    for t in range(3, len(e)):
        returns[t] = 0.001 * SIZES + e[t] + regressors * (X.to_numpy()[t] - [0, 2000]) @ SLOPES
        returns[t] += sum(matrix @ returns[t - lag] for lag, matrix in (lags or {}).items())
        returns[t] += sum(theta * e[t - 1 - lag] for lag, theta in enumerate(ma))
    return pd.DataFrame(returns, NOISE.index, ASSETS)


REGRESSION = dict(zip(X, SLOPES, strict=True))
VAR = {
    f"L{lag}.{name}": m[:, j]
    for lag, m in ((1, FIRST), (3, THIRD))
    for j, name in enumerate(ASSETS)
}
CASES = {
    "arma": (
        make({1: 0.6 * np.eye(3)}, [0.3, -0.2]),
        {"mean": "arma", "ma": 2},
        {"lag[1]": 0.6, "ma[1]": 0.3, "ma[2]": -0.2, "mu": 0.001 * SIZES},
    ),
    "ma with regressors": (
        make(ma=[0.4], regressors=True),
        {"mean": "arma", "lags": 0},
        {"ma[1]": 0.4} | REGRESSION,
    ),
    "regressors": (make(regressors=True), {"dist": "t"}, REGRESSION),
    "var with regressors": (
        make({1: FIRST, 3: THIRD}, regressors=True),
        {"mean": "var", "lags": [1, 3]},
        VAR | REGRESSION,
    ),
}


@pytest.fixture(scope="module", params=CASES)
def case(request):
    returns, options, truth = CASES[request.param]
    x = X if "rate" in truth else None
    margins = fitted(returns[:DAYS], None if x is None else x[:DAYS], **options)
    return margins, returns[DAYS:], None if x is None else x[DAYS:], truth


def test_coefficients_are_recovered_within_their_errors(case):
    margins, _, _, truth = case
    truth = pd.DataFrame(truth, ASSETS)
    misses = ((margins.params - truth) / margins.std_errors)[truth.columns].to_numpy()
    assert np.abs(misses).max() < 3.5
    assert np.sqrt(np.mean(misses**2)) > 0.3
    assert margins.std_errors.columns.equals(margins.params.columns)
    assert margins.fit_warnings() == []
    assert_allclose(
        (margins.std_resid * margins.volatility)[-500:] / SIZES,
        NOISE[DAYS - 500 : DAYS] / SIZES,
        atol=4e-3,
    )


def test_a_simulation_with_the_real_shocks_gives_the_real_returns(case):
    margins, new, x, _ = case
    later = margins.extend(new, x)
    assert_array_equal(later.std_resid[:DAYS], margins.std_resid)
    returns, volatility = margins.simulate(later.std_resid[None, DAYS:], x)
    assert_allclose(returns[0], new, atol=1e-10)
    assert_allclose(volatility[0], later.volatility[DAYS:], rtol=1e-8)


def test_forecasts_are_the_path_with_no_residual_and_responses_its_answer_to_one(case):
    margins, new, x, _ = case
    ahead = forecast(margins, len(new), x)
    calm = pd.DataFrame(ahead.mean, new.index, ASSETS)
    assert_allclose(margins.extend(calm, x).std_resid[DAYS:], 0, atol=1e-9)
    if margins.specs["A"].mean == "constant":
        assert ahead.responses is None
        return
    answer = ahead.responses * [0, 1, 0] if ahead.responses.ndim == 2 else ahead.responses[:, :, 1]
    later = margins.extend(calm + answer, x)
    expected = np.outer(np.eye(len(new))[0], [0, 1, 0])
    assert_allclose((later.std_resid * later.volatility)[DAYS:], expected, atol=1e-9)


def test_a_record_restores_the_mean(case):
    margins, new, x, _ = case
    record = json.loads(json.dumps(margins.to_record()))
    back = margins_from_record(record, margins.panel, margins.regressors, DAYS, 2)
    assert_array_equal(back.extend(new, x).std_resid, margins.extend(new, x).std_resid)
    assert back.params.equals(margins.params)


def test_the_arch_result_holds_the_same_fit(case):
    margins, _, x, _ = case
    result = margins["B"]
    assert_allclose(result.model.fix(result.params).resid, result.resid, atol=1e-11)
    assert sorted(result.std_err) == sorted(margins.std_errors.loc["B"])
    assert "std err" in str(result.summary())
    if margins.specs["B"].mean == "constant":
        theirs = result.forecast(horizon=1, x={name: x[name][:1].to_numpy() for name in x})
        assert theirs.mean.iloc[-1, 0] == pytest.approx(forecast(margins, 1, x[:1]).mean[0, 1])
    else:
        with pytest.raises(NotImplementedError, match="arma"):
            result.forecast()


@pytest.mark.parametrize("mean", ["zero", "har"])
def test_regressors_get_archs_estimates_and_errors(mean):
    returns, x = 100 * CASES["regressors"][0][["A"]][:800], 1e3 * X[["rate"]][:800]
    spec = {"mean": mean, "vol": "garch", "lags": [1, 5] if mean == "har" else None}
    ours = fitted(returns / 100, x * 7, **spec)
    theirs = arch_model(returns.A, x, mean="harx", lags=spec["lags"] or 0)
    if mean == "zero":
        theirs = type(theirs)(returns.A, x, constant=False, volatility=theirs.volatility)
    theirs = theirs.fit(disp="off")
    assert 700 * ours.params.rate["A"] == pytest.approx(theirs.params.rate, rel=1e-3)
    assert_allclose(ours["A"].tvalues, theirs.tvalues, rtol=0.02)
    assert ours["A"].rsquared == pytest.approx(theirs.rsquared, rel=1e-3)


def test_a_var_generated_from_parameters_follows_them():
    params = pd.DataFrame({"mu": SIZES} | VAR | {"sigma2": SIZES**2}, ASSETS)
    spec, shocks = mg.Margin(mean="var", lags=[1, 3], vol="constant"), DRAWS[:30].reshape(-1, 3)
    returns, _ = generate_margins(spec, params, ASSETS, shocks)
    expected = SIZES + returns[2:-1] @ FIRST.T + returns[:-3] @ THIRD.T + SIZES * shocks[3:]
    assert_allclose(returns[3:], expected)
    assert_allclose(
        returns[0] - SIZES * shocks[0], np.linalg.solve(np.eye(3) - FIRST - THIRD, SIZES)
    )


def test_under_a_var_another_assets_gap_counts_as_no_move():
    returns = CASES["var with regressors"][0][:600].copy()
    returns.iloc[[100, 598], 1] = np.nan
    margins = fitted(returns[:599], mean="var")
    a, b = margins.params.loc["A"], margins.params.loc["B"]
    before, last = returns.iloc[597], returns.iloc[598]
    expected = [
        a.mu + a["L1.A"] * last.A + a["L1.C"] * last.C,
        b.mu + b["L1.A"] * last.A + b["L1.B"] * before.B + b["L1.C"] * last.C,
    ]
    assert_allclose(forecast(margins, 1).mean[0, :2], expected)
    later = margins.extend(returns[599:])
    assert_allclose((returns - later.std_resid * later.volatility).iloc[-1, :2], expected)


def test_a_var_is_fitted_again_when_an_asset_goes_and_others_are_not():
    returns, reuse = NOISE[:300], {}
    choice = {"A": mg.Margin(mean="var"), "B": mg.Margin(), "C": mg.Margin()}
    fit_panel(returns, choice, 1, reuse=reuse)
    kept = reuse["B", mg.Margin()]
    pair = fit_panel(returns[["A", "B"]], choice, 1, reuse=reuse)[0]
    assert reuse["B", mg.Margin()] is kept
    assert pair.params.equals(fit_panel(returns[["A", "B"]], choice, 1)[0].params)
    with pytest.raises(mg.DataError, match="VAR mean"):
        adopt_margins(pair, returns[["B", "A"]])


@pytest.mark.parametrize(
    ("x", "options", "message"),
    [
        (None, {"mean": "var", "lags": 10}, "VAR mean of 3 assets has 31 coefficients.*165 rows"),
        (None, {"mean": "ar", "lags": 60}, "minimum is 110"),
        (X.assign(one=3.0), {}, "regressor one is constant"),
        (X.assign(both=X.rate - X.level), {}, "regressor both is"),
        (X.assign(omega=DRAWS[::-1, 0]), {}, "named omega"),
    ],
)
def test_a_mean_that_the_rows_cannot_bear_is_refused(x, options, message):
    with pytest.raises(mg.DataError, match=message):
        fitted(NOISE[:100], None if x is None else x[:100], **options)


def test_an_asset_whose_mean_cannot_be_estimated_is_named():
    returns = NOISE[:200].assign(B=NOISE.B[100:])
    x = pd.DataFrame({"market": 2 * returns.A, "event": np.eye(200)[50]})
    margins, faults = fit_panel(returns, mg.Margin(), 1, x)
    assert margins is None
    assert list(faults) == ["A", "B"]
    assert "explained exactly" in faults["A"]
    assert "event" in faults["B"]


def test_later_days_need_their_regressors():
    margins = fitted(NOISE[:200], X[:200])
    for call in lambda: forecast(margins, 3), lambda: margins.extend(NOISE[200:203], X[200:202]):
        with pytest.raises(mg.DataError, match="depends on rate, level"):
            call()
    swapped = margins.extend(NOISE[200:203], X[200:203].iloc[:, ::-1])
    assert_array_equal(swapped.regressors, X[:203])
    pair = adopt_margins(margins, NOISE[["C", "A"]][:200])
    assert_array_equal(pair.std_resid, margins.std_resid[:, [2, 0]])

import warnings

import numpy as np
import pandas as pd
import pytest
from arch import arch_model
from arch.univariate import ConstantMean, EWMAVariance
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import mgarch_sim as mg
from mgarch_sim.margins import egarch, search
from mgarch_sim.margins.future import continue_margin, forecast_margin, generate_margin
from mgarch_sim.margins.search import fit_margin
from mgarch_sim.margins.sensitivity import margin_sensitivity
from oracles import simulate_returns

RETURNS = 100 * simulate_returns()
SERIES = RETURNS["A"]
SPECS = [
    mg.Margin(),
    mg.Margin(dist="t"),
    mg.Margin(mean="zero", o=0),
    mg.Margin(p=2, q=1),
    mg.Margin(vol="GARCH"),
    mg.Margin(vol="garch", o=1, dist="skewt", mean="AR", lags=2),
    mg.Margin(vol="garch", o=1, power=1.0, dist="ged"),
    mg.Margin(vol="arch", p=3, mean="har", lags=[1, 5]),
    mg.Margin(vol="aparch", o=1),
    mg.Margin(vol="harch", p=[1, 5]),
    mg.Margin(vol="figarch"),
    mg.Margin(vol="ngarch"),
    mg.Margin(vol="constant"),
]


@pytest.fixture(scope="module", params=SPECS, ids=str)
def margin(request):
    return fit_margin(request.param, SERIES.to_numpy())


def test_the_margin_is_archs_own_model(margin):
    ours = margin.to_arch(SERIES)
    theirs = margin.spec.build(SERIES).fix(ours.params)
    # APARCH's backcast does not rescale with its estimated power, which moves its first days.
    settled = 300 if margin.spec.vol == "aparch" else 0
    assert_allclose(
        ours.conditional_volatility[settled:], theirs.conditional_volatility[settled:], rtol=1e-7
    )
    assert_allclose(ours.resid, theirs.resid, atol=1e-10)
    if not settled:
        assert ours.loglikelihood == pytest.approx(theirs.loglikelihood, abs=1e-8)
    assert len(ours.params) == len(margin.spec.parameter_names())


def test_the_fit_is_as_good_as_archs(margin):
    theirs = margin.spec.build(SERIES).fit(disp="off")
    assert margin.converged
    assert margin.to_arch(SERIES).loglikelihood > theirs.loglikelihood - 0.1


def test_units_do_not_matter(margin):
    small = fit_margin(margin.spec, SERIES.to_numpy() / 100)
    expected = margin.filter(SERIES.to_numpy()).volatility
    assert_allclose(100 * small.filter(SERIES.to_numpy() / 100).volatility, expected, rtol=1e-10)


def test_forecasts_equal_archs_simulated_ones(margin):
    result, rng = margin.to_arch(SERIES), np.random.default_rng(0)
    ours = forecast_margin(margin, SERIES.to_numpy(), 10, False, rng)
    shocks = result.std_resid.dropna().to_numpy()
    draw = (lambda size: rng.choice(shocks, size)) if ours.bootstrapped else rng.standard_normal
    theirs = result.forecast(horizon=10, method="simulation", simulations=20_000, rng=draw)
    assert_allclose(ours.volatility**2, theirs.residual_variance.iloc[-1], rtol=0.04)
    # arch forecasts from a new backcast, which FIGARCH's long memory has not quite forgotten.
    tolerance = 1e-4 if margin.spec.vol == "figarch" else 1e-9
    assert ours.volatility[0] ** 2 == pytest.approx(theirs.residual_variance.iloc[-1, 0], tolerance)
    assert_allclose(ours.mean, theirs.mean.iloc[-1], atol=1e-10)


def test_simulated_returns_filter_back_to_their_shocks(margin):
    shocks, past = np.random.default_rng(1).standard_normal(40), SERIES.to_numpy()
    future, volatility = continue_margin(margin, past, shocks)
    filtered = margin.filter(np.append(past, future))
    assert_allclose(filtered.standardized[-40:], shocks, atol=1e-8)
    assert_allclose(filtered.volatility[-41:-1], volatility, rtol=1e-8)


def test_generated_returns_filter_back_to_their_shocks(margin):
    shocks = np.random.default_rng(2).standard_normal(1500)
    returns, _ = generate_margin(margin.spec, margin.in_return_units()[0], shocks)
    assert_allclose(margin.filter(returns).standardized[-100:], shocks[-100:], atol=1e-6)


def test_influence_gives_archs_robust_errors():
    margin = fit_margin(mg.Margin(vol="garch"), SERIES.to_numpy() / SERIES.std(ddof=0))
    influence = margin_sensitivity(margin, SERIES.to_numpy() / SERIES.std(ddof=0)).influence
    expected = margin.to_arch(SERIES / SERIES.std(ddof=0)).std_err
    assert_allclose(np.sqrt((influence**2).sum(axis=0)), expected, rtol=0.02)


def test_egarch_gradient_equals_finite_differences():
    def loss(params, gradient):
        return egarch.loss_and_gradient(params, np.array(SERIES), 0.2, gradient, np.empty((0, 0)))

    params, gradient, spare = np.array([0.03, 0.01, 0.15, -0.05, 0.93]), np.empty(5), np.empty(5)
    loss(params, gradient)
    steps = 1e-7 * np.eye(5)
    expected = [(loss(params + h, spare) - loss(params - h, spare)) / 2e-7 for h in steps]
    assert_allclose(gradient, expected, rtol=1e-5)


def test_the_simplex_fallback_reaches_the_same_optimum():
    scaled = SERIES.to_numpy() / SERIES.std(ddof=0)
    margin = fit_margin(mg.Margin(), scaled)
    start = np.array([0.0, 0.01, 0.1, -0.02, 0.9])
    assert_allclose(
        search._search_simplex(start, scaled, margin.backcast), margin.params, atol=3e-3
    )


def test_the_search_follows_a_narrow_ridge_to_its_end(shared):
    """An unadjusted spin-off puts a return of 27 deviations in this window."""
    prices = pd.read_csv(
        shared / "data/sp500_adjclose_ragged_2000_2024.csv.gz", usecols=["date", "DHR"], index_col=0
    )
    window = np.log(prices["DHR"]).diff().loc["2013-03-13":].iloc[:1100]
    window /= window.std(ddof=0)
    on_the_ridge = mg.Margin().build(window).fix([-0.1449, 0.0333, 0.0, -0.1254, 0.9999])
    ours = fit_margin(mg.Margin(), window.to_numpy()).to_arch(window)
    assert ours.loglikelihood > max(on_the_ridge.loglikelihood, -175.5 - 550 * np.log(2 * np.pi))


@given(st.sampled_from(range(10)), st.integers(0, 2000), st.integers(250, 700))
def test_no_real_window_is_fitted_worse_than_by_arch(column, first, length):
    window = 100 * mg.sample_returns().iloc[first : first + length, column]
    ours = fit_margin(mg.Margin(), window.to_numpy()).to_arch(window)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        theirs = mg.Margin().build(window).fit(disp="off", show_warning=False)
    admissible = theirs.params["alpha[1]"] >= 0 and theirs.params["beta[1]"] <= 0.9999
    assert not admissible or ours.loglikelihood > theirs.loglikelihood - 0.5


def test_fitting_leaves_the_warning_filters_alone():
    before = list(warnings.filters)
    mg.CCC(margin=mg.Margin(vol="garch")).fit(RETURNS)
    assert warnings.filters == before


@pytest.mark.parametrize("factor", [1, 0.01])
def test_a_users_arch_results_are_used_as_they_are(factor):
    own = {
        "A": arch_model(RETURNS["A"], vol="EGARCH", o=1).fit(disp="off"),
        "B": arch_model(RETURNS["B"] / 100, o=1, dist="t", rescale=True).fit(disp="off"),
        "C": arch_model(RETURNS["C"], mean="AR", lags=1).fit(disp="off", backcast=2.0),
    }
    fit = mg.DECO().fit(RETURNS * factor, margins=own)
    expected = pd.DataFrame({name: result.std_resid for name, result in own.items()}).iloc[1:]
    assert_allclose(fit.std_resid, expected, atol=1e-9)
    expected_volatility = factor * own["A"].conditional_volatility.iloc[1:]
    assert_allclose(fit.conditional_volatility["A"], expected_volatility)
    assert_array_equal(
        mg.DECO().fit(RETURNS * factor, margins=list(own.values())).params, fit.params
    )
    assert np.isfinite(fit.std_errors).all()


def test_another_fits_margins_serve_a_subset():
    whole = mg.CCC().fit(RETURNS)
    pair = mg.DCC().fit(RETURNS[["C", "A"]], margins=whole.margins)
    assert_array_equal(pair.std_resid, whole.std_resid[["C", "A"]])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: arch_model(RETURNS["B"]).fit(disp="off"), "A was fitted to other returns"),
        (lambda: arch_model(SERIES[1:]).fit(disp="off"), "A was fitted to other returns"),
        (lambda: arch_model(SERIES).fit(disp="off", first_obs=9), "does not follow"),
        (lambda: arch_model(SERIES), "not a fitted arch result"),
        (lambda: ConstantMean(SERIES, volatility=EWMAVariance()).fit(disp="off"), "EWMA"),
    ],
)
def test_margins_that_do_not_belong_are_refused(make, message):
    sound = arch_model(RETURNS["B"]).fit(disp="off")
    with pytest.raises(mg.DataError, match=message):
        mg.CCC().fit(RETURNS[["A", "B"]], margins={"A": make(), "B": sound})


@pytest.mark.parametrize(
    "options", [{"vol": "egrach"}, {"lags": 2}, {"vol": "arch", "o": 1}, {"power": 1}, {"p": -1}]
)
def test_a_bad_specification_raises(options):
    with pytest.raises(ValueError, match=r"vol|lags|power|p "):
        mg.Margin(**options)

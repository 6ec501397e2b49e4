import numpy as np
import pandas as pd
import pytest
from arch import arch_model
from arch.univariate import ConstantMean, EWMAVariance
from numpy.testing import assert_allclose, assert_array_equal

import mgarch_sim as mg
from mgarch_sim.margins.fitting import fit_panel
from mgarch_sim.margins.future import generate_margins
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
    mg.Margin(vol="fiaparch", o=1),
    mg.Margin(vol="ngarch"),
    mg.Margin(vol="constant"),
]


def fit_alone(spec, series):
    return fit_panel(series.to_frame(), spec, 1)[0]


@pytest.fixture(scope="module", params=SPECS, ids=str)
def margins(request):
    return fit_alone(request.param, SERIES)


def test_the_margin_is_archs_own_model(margins):
    ours = margins["A"]
    theirs = margins.specs["A"].build(SERIES).fix(ours.params)
    assert_allclose(ours.conditional_volatility, theirs.conditional_volatility, rtol=1e-7)
    assert_allclose(ours.resid, theirs.resid, atol=1e-10)
    assert ours.loglikelihood == pytest.approx(theirs.loglikelihood, abs=1e-7)
    assert_array_equal(margins.params.loc["A"], ours.params)
    assert list(margins.params)[-2:] == list(theirs.params.index)[-2:] or margins.num_params == 2


def test_the_fit_is_as_good_as_archs(margins):
    theirs = margins.specs["A"].build(SERIES).fit(disp="off")
    assert margins.converged
    assert margins["A"].loglikelihood > theirs.loglikelihood - 0.1


def test_units_do_not_matter(margins):
    small = fit_alone(margins.specs["A"], SERIES / 100)
    assert_allclose(100 * small.volatility, margins.volatility, rtol=1e-10)


def test_forecasts_equal_archs_simulated_ones(margins):
    result, rng = margins["A"], np.random.default_rng(0)
    ours = margins.forecast(10, False, rng)
    shocks = result.std_resid.dropna().to_numpy()
    draw = (lambda size: rng.choice(shocks, size)) if ours.bootstrapped else rng.standard_normal
    plain = margins.specs["A"].build(SERIES).fix(result.params)
    theirs = plain.forecast(horizon=10, method="simulation", simulations=20_000, rng=draw)
    variance = ours.volatility[:, 0] ** 2
    assert_allclose(variance, theirs.residual_variance.iloc[-1], rtol=0.04)
    assert variance[0] == pytest.approx(result.forecast().residual_variance.iloc[-1, 0], 1e-9)
    assert_allclose(ours.mean[:, 0], theirs.mean.iloc[-1], atol=1e-10)


def test_simulated_returns_filter_back_to_their_shocks(margins):
    shocks = np.random.default_rng(1).standard_normal((2, 40, 1))
    future, volatility = margins.simulate(shocks)
    dates = pd.bdate_range(SERIES.index[-1], periods=41)[1:]
    later = margins.extend(pd.DataFrame(future[1], dates, ["A"]))
    assert_allclose(later.std_resid[-40:], shocks[1], atol=1e-8)
    assert_allclose(later.volatility[-40:], volatility[1], rtol=1e-8)


def test_generated_returns_filter_back_to_their_shocks(margins):
    shocks = np.random.default_rng(2).standard_normal((1500, 1))
    returns, _ = generate_margins(margins.specs["A"], margins.params, pd.Index(["A"]), shocks)
    filtered = margins.fitted[0].filter(returns[:, 0])
    assert_allclose(filtered.standardized[-100:], shocks[-100:, 0], atol=1e-6)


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

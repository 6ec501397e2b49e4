from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from arch import arch_model
from arch.univariate import APARCH, ARX, FIGARCH, ConstantMean, EWMAVariance
from numpy.testing import assert_allclose, assert_array_equal

import mgarch_sim as mg
from margin_cases import fixed, forecast, messages
from mgarch_sim.margins.adopt import adopt_margins
from mgarch_sim.margins.collection import Margins
from mgarch_sim.margins.fitting import fit_panel
from mgarch_sim.margins.forecasting import generate_margins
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
    mg.Margin(vol="figarch", power=1.0),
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
    split = margins.specs["A"].split
    assert split(list(margins.params))[1:] == split(list(theirs.params.index))[1:]


def test_the_arch_result_is_right_in_any_units(margins):
    """The same fit, read in decimals, against arch's own errors in percent."""
    margin = margins.fitted[0]
    small = Margins(SERIES.to_frame() / 100, [replace(margin, scale=margin.scale / 100)])["A"]
    ours, theirs = margins["A"], margin.spec.build(SERIES).fix(margins["A"].params)
    assert_array_equal(ours.std_err, margins.std_errors.loc["A"])
    assert_array_equal(ours.std_err.notna(), margin.free_directions.any(axis=0))
    # Under a cusp arch's errors swing threefold with the last digits of the mean.
    if margin.shock_power < 1:
        assert ours.std_err["mu"] == pytest.approx(SERIES.sem(), rel=0.3)
    elif len(margin.free_directions) == len(margin.params):
        expected = np.sqrt(np.diag(theirs.model.compute_param_cov(ours.params.to_numpy())))
        assert_allclose(ours.std_err, expected, rtol=0.1)
    # In these, omega's units depend on other parameters.
    mixed = ["omega"] if margin.spec.vol in ("egarch", "aparch", "fiaparch") else []
    # On a cusp one residual is rounding error alone, which a power of 0.05 makes visible.
    tolerance = 1e-2 if margin.shock_power < 1 else 1e-3
    assert_allclose(small.tvalues.drop(mixed), ours.tvalues.drop(mixed), rtol=tolerance)
    assert_allclose(small.pvalues.drop(mixed), ours.pvalues.drop(mixed), atol=1e-3)
    assert_allclose(1e4 * small.forecast().variance, ours.forecast().variance, rtol=1e-9)
    assert "std err" in str(small.summary())


def test_an_egarchs_omega_has_the_error_of_its_units():
    margins = fit_alone(mg.Margin(), SERIES / 100)
    cov, shift = fit_alone(mg.Margin(), SERIES)["A"].param_cov, 2 * np.log(0.01)
    weights = pd.Series({"omega": 1, "beta[1]": -shift}).reindex(cov.index, fill_value=0)
    assert margins.std_errors.omega["A"] ** 2 == pytest.approx(weights @ cov @ weights, rel=1e-3)


def test_closed_form_forecasts_equal_archs(margins):
    spec = margins.specs["A"]
    if spec.power == 2 and spec.vol not in ("egarch", "aparch", "fiaparch"):
        ours = forecast(margins, 250)
        assert not ours.bootstrapped
        theirs = margins["A"].forecast(horizon=250)
        assert_allclose(ours.volatility[:, 0] ** 2, theirs.residual_variance.iloc[-1], rtol=1e-9)
        weights = np.eye(250)[0] if ours.responses is None else ours.responses[:, 0]
        variance = np.convolve(weights**2, ours.volatility[:, 0] ** 2)[:250]
        assert_allclose(variance, theirs.variance.iloc[-1], rtol=1e-9)
    else:
        assert forecast(margins, 2).bootstrapped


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
    spec, params = margins.specs["A"], margins.params
    returns, volatility = generate_margins(spec, params, pd.Index(["A"]), shocks)
    assert 0.5 < volatility[0, 0] / SERIES.std() < 2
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
        (lambda: arch_model(SERIES).fit(disp="off", first_obs=9), "first_obs"),
        (lambda: arch_model(SERIES), "not a fitted arch result"),
        (lambda: ConstantMean(SERIES, volatility=EWMAVariance()).fit(disp="off"), "EWMA"),
        (
            lambda: ConstantMean(SERIES, volatility=FIGARCH(truncation=50)).fix(
                [0, 0.1, 0.1, 0.4, 0.3]
            ),
            "truncation",
        ),
        (
            lambda: ConstantMean(SERIES, volatility=APARCH(o=0, delta=1.5)).fix([0, 0.1, 0.1, 0.8]),
            "fixed delta",
        ),
        (
            lambda: ConstantMean(SERIES, volatility=APARCH(common_asym=True)).fix(
                [0, 0.1, 0.1, 0, 0.8, 2]
            ),
            "common_asym",
        ),
        (lambda: ARX(SERIES, lags=1, constant=False).fit(disp="off"), "constant=False"),
        (lambda: ARX(SERIES, RETURNS[["C"]]).fit(disp="off"), "regressors=frame"),
    ],
)
def test_margins_that_do_not_belong_are_refused(make, message):
    sound = arch_model(RETURNS["B"]).fit(disp="off")
    with pytest.raises(mg.DataError, match=message):
        mg.CCC().fit(RETURNS[["A", "B"]], margins={"A": make(), "B": sound})


def test_our_own_arch_results_can_be_passed_back():
    fit = mg.CCC().fit(RETURNS)
    assert_allclose(
        mg.CCC().fit(RETURNS, margins=dict(fit.margins)).std_resid, fit.std_resid, atol=1e-9
    )


def test_a_users_egarch_gets_bounds_in_its_own_units_unless_declined():
    crashed = SERIES.to_frame().assign(A=np.append(SERIES[:-1], -40.0)) / 100
    own = [mg.Margin().build(100 * crashed.A).fix([0, 0, 0.3, -0.1, 0.95])]
    held, free = (adopt_margins(own, crashed, rails) for rails in (True, False))
    ceiling = 2 * np.sqrt((crashed.A**2).ewm(alpha=0.06).mean().iloc[-1])
    assert forecast(held, 1).volatility[0, 0] == pytest.approx(ceiling)
    assert forecast(free, 1).volatility[0, 0] > 10 * ceiling


def test_a_users_small_omega_is_not_taken_for_a_bound():
    quiet = RETURNS[["A", "B"]] / 1e4
    own = [arch_model(quiet[name], rescale=False).fix([0, 1e-9, 0.1, 0.8]) for name in quiet]
    assert mg.CCC().fit(quiet, margins=own).margins.fit_warnings() == []


@pytest.mark.parametrize(
    ("params", "options", "message"),
    [
        (
            [0, 0.01, 0.04, 0.1, 0.91],
            {"vol": "garch", "o": 1},
            "A (alpha[1] + 0.5 gamma[1] + beta[1] = 1)",
        ),
        ([0, 0.01, 0.1, -0.1, 0.9], {"vol": "garch", "o": 1}, "A (alpha[1] + gamma[1] = 0)"),
        ([0, 0, 0, -0.01, 0.9999], {}, "A (alpha[1] = 0; beta[1] = 0.9999)"),
        ([0, 0, 0.1, 0, 0.9, 500], {"dist": "t"}, "A (nu = 500)"),
        ([0, 0.1, 0.3, 0.4, 0.3], {"vol": "figarch"}, "A (2 phi + d = 1)"),
        ([0, 0.01, 0.1, 1.2, 0.8], {"vol": "ngarch"}, "persistence over 1"),
        ([0, 0.6, 0.5, 1], {"vol": "constant", "mean": "ar", "lags": 2}, "explosive root"),
        ([0, 0.9, -1, 1], {"vol": "constant", "mean": "arma"}, "unit or explosive root"),
    ],
)
def test_the_constraint_that_a_fit_has_reached_is_named(params, options, message):
    assert message in messages(fixed(SERIES, np.array(params, dtype=float), **options))


@pytest.mark.parametrize(
    ("options", "params", "message"),
    [
        (
            {},
            {"mu": 0, "omega": 0, "alpha[1]": 0.1, "gamma[1]": 0, "beta[1]": 1},
            "between -1 and 1",
        ),
        ({"vol": "arch"}, {"mu": 0, "omega": -1, "alpha[1]": 0.1}, "omega >= 0"),
        ({"vol": "arch"}, {"mu": 0, "omega": 1, "alpha[1]": 50}, "explode"),
        ({"vol": "arch"}, {"mu": 0, "omega": 1}, "exactly these names"),
        ({"vol": "constant"}, {"mu": 0, "sigma2": 1, "market": 1}, "also has market"),
        ({"vol": "constant"}, {"mu": np.inf, "sigma2": 1}, "finite"),
        ({"vol": "constant", "mean": "ar"}, {"mu": 0, "lag[1]": 1, "sigma2": 1}, "explosive"),
    ],
)
def test_parameters_that_cannot_be_simulated_are_refused(options, params, message):
    with pytest.raises(ValueError, match=message):
        generate_margins(mg.Margin(**options), params, pd.Index(["A"]), np.ones((500, 1)))


def test_a_search_that_stopped_short_is_named_once():
    sound = fixed(SERIES, [0, 0, 0.1, 0, 0.9]).fitted[0]
    margins = Margins(RETURNS[["A", "B"]], [sound, replace(sound, converged=False)])
    [(message, category)] = margins.fit_warnings()
    assert ("margin of B did not converge" in message, category) == (True, mg.ConvergenceWarning)
    assert not margins.converged
    assert margins["B"].convergence_flag
    assert margins.fit_warnings(first_row=500) == []


def test_sensitivities_cover_an_assets_own_days_before_a_row():
    late = SERIES.mask((np.arange(len(SERIES)) < 100) | (np.arange(len(SERIES)) == 300))
    margins = fit_alone(mg.Margin(mean="ar"), late)
    [(rows, early)] = margins.sensitivities(600)
    assert_array_equal(rows, np.r_[101:300, 301:600])
    assert len(early.influence) == len(rows)
    assert margins.std_errors.equals(fit_alone(mg.Margin(mean="ar"), late.dropna()).std_errors)


def test_a_shared_hold_back_outlasts_updates():
    margins = fixed(SERIES[:500], [0, 0, 0.1, 0, 0.9]).from_row(5).extend(RETURNS[["A"]][500:])
    assert margins.hold_back == margins.head(600).hold_back == 5


def test_simulating_with_no_long_run_level_is_announced():
    params = {"mu": 0, "omega": 0.001, "alpha[1]": 0.1, "gamma[1]": 0, "beta[1]": 0.9999}
    with pytest.warns(mg.MgarchWarning, match=r"volatility of A \(148\) starts"):
        generate_margins(mg.Margin(), params, pd.Index(["A"]), np.ones((5, 1)))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"vol": "egrach"}, "vol must be"),
        ({"lags": 2}, "lags needs"),
        ({"mean": "ar", "lags": -1}, "lags must be"),
        ({"mean": "ar", "lags": [0, 1]}, "lags must be"),
        ({"mean": "var", "lags": 0}, "at least 1"),
        ({"mean": "ar", "ma": 1}, "ma needs"),
        ({"mean": "arma", "ma": 1.5}, "ma must be"),
        ({"vol": "arch", "o": 1}, "no asymmetric"),
        ({"power": 1}, "power applies"),
        ({"p": -1}, "p must"),
        ({"rails": "no"}, "rails must be"),
    ],
)
def test_a_bad_specification_raises(options, message):
    with pytest.raises(ValueError, match=message):
        mg.Margin(**options)


def test_an_asymmetric_garch_is_named_gjr():
    names = [str(mg.Margin(vol="garch", o=o)).split(", ")[0] for o in (0, 1)]
    assert names == ["GARCH(1,0,1)", "GJR-GARCH(1,1,1)"]

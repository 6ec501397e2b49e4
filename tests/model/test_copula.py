"""CopulaDCC against scipy's and arch's distributions, plain simulation, and rmgarch."""

import json
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats
from statsmodels.tools.numdiff import approx_fprime

import mgarch_sim as mg
import oracles
from mgarch_sim.copula.kendall import Kendall
from mgarch_sim.distributions.catalog import DISTRIBUTIONS
from mgarch_sim.dynamics.sample import Sample
from mgarch_sim.engine.storage import restore, store
from mgarch_sim.model.copula import CopulaDCC

pytestmark = pytest.mark.filterwarnings("ignore::mgarch_sim.BoundaryWarning")
RETURNS = 100 * oracles.simulate_returns()
DISTS = ("skewt", "ged", "t")
MIXED = {name: mg.Margin(vol="garch", dist=dist) for name, dist in zip("ABC", DISTS, strict=True)}
MODELS = {
    "t": CopulaDCC(margin=MIXED),
    "normal": CopulaDCC(margin=MIXED, dist="normal"),
    "asymmetric": CopulaDCC(margin=MIXED, asymmetric=True),
    "constant": CopulaDCC(margin=MIXED, constant=True),
}


@cache
def fitted(name):
    return MODELS[name].fit(RETURNS)


def arch_distribution(dist):
    return mg.Margin(dist=dist).build(None).distribution


def copula_law(nu):
    return stats.norm() if np.isinf(nu) else stats.t(nu, scale=np.sqrt(1 - 2 / nu))


def plain_variables(margins, z, nu):
    u = [
        arch_distribution(m.spec.dist).cdf(own, m.shape)
        for m, own in zip(margins, z.T, strict=True)
    ]
    return copula_law(nu).ppf(np.column_stack(u))


def plain_copula(x, matrices, nu):
    """Each day's log density."""
    matrices = np.array(matrices[: len(x)])
    white = np.linalg.solve(np.linalg.cholesky(matrices), x[..., None])[..., 0]
    shape = np.eye(x.shape[1]) * (1 - 2 / nu)
    joint = stats.multivariate_t(shape=shape, df=nu).logpdf(white)
    return joint - np.linalg.slogdet(matrices)[1] / 2 - copula_law(nu).logpdf(x).sum(axis=1)


@given(st.floats(2.05, 300), st.floats(-0.9, 0.9), st.sampled_from(DISTS))
def test_scores_are_archs_probabilities_and_quantiles_undo_them(nu, skew, dist):
    params = {"t": (nu,), "skewt": (nu, skew), "ged": (1.02 + 3 / nu,)}[dist]
    shape, z, scores = (
        DISTRIBUTIONS[dist](params),
        np.linspace(-4, 4, 41),
        np.linspace(-30, 30, 203),
    )
    assert_allclose(
        special.ndtr(shape.normal_score(z)), arch_distribution(dist).cdf(z, params), atol=1e-9
    )
    assert_allclose(shape.normal_score(shape.quantile(scores)), scores, atol=1e-7)


@pytest.mark.parametrize("name", MODELS)
def test_the_fit_equals_a_plain_filter_and_density(name):
    fit = fitted(name)
    params, z, margins = dict(fit.params), fit.std_resid.to_numpy(), fit.margins.fitted
    nu = params.pop("nu", np.inf)
    x = plain_variables(margins, z, nu)
    if name == "constant":
        matrices = [np.sin(np.pi / 2 * fit.std_resid.corr("kendall").to_numpy())] * (len(z) + 1)
    else:
        matrices = oracles.dcc(x, **params)
    assert_allclose(fit.correlation_matrices(), np.vstack(matrices[:-1]), atol=1e-7)
    assert fit.forecast(3).forecaster.correlations(1).dense()[0] == pytest.approx(matrices[-1])
    apart = sum(fit.margins[asset].loglikelihood for asset in RETURNS)
    assert fit.loglikelihood == pytest.approx(apart + plain_copula(x, matrices, nu).sum(), abs=1e-4)


@pytest.mark.parametrize("name", MODELS)
def test_the_gradient_equals_finite_differences(name):
    engine = fitted(name).engine
    objective = engine.estimator.objective(engine.margins, engine.inputs, len(RETURNS), 1)
    own = np.array([0.03, 0.9, 0.02][: len(engine.recursion.names)])
    nu = np.inf if name == "normal" else 6.0
    found = objective.likelihood(own, nu, gradient=True)

    def total(params, nu):
        return objective.likelihood(params, nu).daily.sum()

    differences = [
        (total(own + h, nu) - total(own - h, nu)) / 2e-6 for h in 1e-6 * np.eye(len(own))
    ]
    assert_allclose(found.gradient, differences, rtol=1e-5)
    assert found.d_nu == pytest.approx((total(own, nu + 1e-3) - total(own, nu - 1e-3)) / 2e-3, 1e-5)


def test_no_nearby_parameters_fit_better():
    best, model = fitted("asymmetric"), MODELS["asymmetric"]
    for move in np.vstack([np.eye(4), -np.eye(4)]) * [1e-4, 1e-4, 1e-4, 0.02]:
        if (best.params + move >= 0).all():
            other = model.fix(RETURNS, best.params + move, margins=best.margins)
            assert other.loglikelihood < best.loglikelihood


def test_standard_errors_equal_the_stacked_sandwich():
    returns = RETURNS.iloc[:, :2]
    margin = {"A": MIXED["A"], "B": MIXED["C"]}
    fit = CopulaDCC(margin=margin, constant=True).fit(returns)
    margins, matrices = fit.margins.fitted, [fit.correlation_matrix().to_numpy()] * len(returns)
    stages = np.repeat([0, 1, 2], [6, 5, 1])

    def daily(theta, stage):
        moved = [replace(m, params=theta[stages == j]) for j, m in enumerate(margins)]
        filtered = [m.filter(r) for m, r in zip(moved, returns.to_numpy().T, strict=True)]
        if stage < 2:
            return moved[stage].log_density(filtered[stage])
        z = np.column_stack([each.standardized for each in filtered])
        return plain_copula(plain_variables(moved, z, theta[-1]), matrices, theta[-1])

    def scores(theta):
        moves = zip(np.diag(steps), stages, strict=True)
        return np.column_stack(
            [(daily(theta + h, s) - daily(theta - h, s)) / (2 * h.sum()) for h, s in moves]
        )

    theta = np.concatenate([*(m.params for m in margins), fit.params])
    steps = np.where(theta > 2, 1e-2, 1e-5)
    jacobian = approx_fprime(theta, lambda x: scores(x).sum(axis=0), 10 * steps, centered=True)
    errors = np.linalg.solve(jacobian, scores(theta).T)
    assert fit.std_errors["nu"] == pytest.approx(np.linalg.norm(errors[-1]), rel=0.005)


@pytest.mark.parametrize("asymmetric", [False, True])
def test_a_gaussian_copula_of_normal_margins_is_dcc(asymmetric):
    returns = RETURNS.copy()
    returns.iloc[400, 0] = 15.0
    options = {"dist": "normal", "margin": mg.Margin(vol="garch"), "asymmetric": asymmetric}
    copula, dcc = CopulaDCC(**options).fit(returns), mg.DCC(**options).fit(returns)
    assert dcc.std_resid.iloc[400, 0] > 8.5
    assert_allclose(copula.params, dcc.params, atol=1e-7)
    assert_allclose(copula.engine.std_errors, dcc.engine.std_errors, rtol=1e-4)
    assert copula.loglikelihood == pytest.approx(dcc.loglikelihood, abs=1e-6)
    assert_allclose(mg.portfolio_risk(copula), mg.portfolio_risk(dcc), rtol=1e-6)


def test_a_simulated_panel_gives_back_its_parameters():
    model = CopulaDCC(asymmetric=True, margin=mg.Margin(vol="garch", dist="skewt"))
    truth = pd.Series({"a": 0.03, "b": 0.92, "g": 0.04, "nu": 7.0})
    margins = pd.DataFrame({"eta": [5.0, 8, 12], "lambda": [-0.3, 0, 0.2]}, list("XYZ"))
    margins[["mu", "omega", "alpha[1]", "beta[1]"]] = 0.0, 0.05, 0.07, 0.88
    fit = model.fit(model.simulate(8000, truth, margin_params=margins, seed=1).returns)
    assert (abs(fit.params - truth) < 3 * fit.std_errors).all()
    assert (fit.std_errors < truth / 3).all()
    assert (abs(fit.margins.params - margins) / fit.margins.std_errors < 3.5).all(axis=None)


def test_the_default_model_simulates_with_heavy_tails():
    days = CopulaDCC(dist="normal").simulate(5000, {"a": 0.02, "b": 0.95}, seed=0)
    assert stats.kstest(days.std_resid.iloc[:, 0], copula_law(6).cdf).pvalue > 0.01


@pytest.mark.parametrize("name", ["t", "constant"])
def test_units_and_order_change_nothing(name):
    other = MODELS[name].fit((RETURNS * [1e-2, 1, 300])[["C", "A", "B"]])
    assert_allclose(other.correlation("A", "C"), fitted(name).correlation("A", "C"), atol=1e-4)


@pytest.mark.parametrize("name", ["t", "normal"])
def test_risk_equals_that_of_a_plain_simulation(name):
    fit, rng = fitted(name), np.random.default_rng(0)
    nu, ahead = fit.params.get("nu", np.inf), fit.forecast(1)
    day = next(ahead.forecaster.moments())
    joint = stats.multivariate_t(shape=day.correlations.dense()[0] * (1 - 2 / nu), df=nu)
    x, grid = joint.rvs(1_000_000, random_state=rng), special.ndtr(np.linspace(-6, 6, 2001))
    z = [
        np.interp(own, copula_law(nu).ppf(grid), arch_distribution(m.spec.dist).ppf(grid, m.shape))
        for m, own in zip(fit.margins.fitted, x.T, strict=True)
    ]
    returns = day.mean + day.volatility * np.column_stack(z)
    for weights in ([0.5, 0.3, 0.2], [1, -1, 0.1], [-1, 0, 0]):
        losses = -returns @ weights
        limit = np.quantile(losses, 0.99)
        found = mg.portfolio_risk(ahead, weights).iloc[0, 2:]
        assert_allclose(found, [limit, losses[losses > limit].mean()], rtol=0.015)
    low, high = np.quantile(returns[:, 1], [0.04, 0.06])
    near = returns[(low < returns[:, 1]) & (returns[:, 1] < high), 0]
    assert mg.covar(ahead, "A", "B")["covar"].iloc[0] == pytest.approx(
        -np.quantile(near, 0.05), 0.03
    )
    drawn = fit.scenarios(1, 20_000)[:, 0] @ [1, 1, -1]
    assert stats.ks_2samp(drawn, returns[:50_000] @ [1, 1, -1]).pvalue > 0.01


def test_a_days_risk_does_not_depend_on_its_block():
    engine, weights = fitted("t").engine, np.full((40, 3), 1 / 3)
    many = engine.distribution.tail_losses(next(engine.moments(0, 40)), weights, 0.01)
    one = engine.distribution.tail_losses(next(engine.moments(17, 18)), weights[:1], 0.01)
    assert_array_equal(np.array(many)[:, 17:18], one)


def test_a_simulation_is_what_an_update_would_filter():
    fit = fitted("asymmetric")
    days = fit.simulate(30, seed=1)
    later = fit.update(days.returns.set_axis(pd.bdate_range(RETURNS.index[-1], periods=31)[1:]))
    assert_allclose(later.equicorrelation[-30:], days.equicorrelation, atol=1e-7)
    assert_allclose(later.std_resid[-30:], days.std_resid, atol=1e-7)
    assert_array_equal(later.equicorrelation[:-30], fit.equicorrelation)


def test_kendalls_matrix_is_made_positive_definite():
    z = np.random.default_rng(0).standard_normal((50, 40))
    raw = np.sin(np.pi / 2 * pd.DataFrame(z).corr("kendall").to_numpy())
    target = Kendall().targets(Sample(z))["target"]
    assert np.linalg.eigvalsh(raw)[0] < 0 < np.linalg.eigvalsh(target)[0]
    assert_allclose(target, raw, atol=0.05)
    assert_array_equal(np.diag(target), 1.0)


def test_a_crash_under_normal_margins_is_fitted_or_named():
    model, crashed = CopulaDCC(margin=mg.Margin(vol="constant")), RETURNS.copy()
    crashed.iloc[-5] = -40.0
    assert model.fit(crashed).converged
    with pytest.raises(mg.DataError, match=r'no inverse. Use Margin\(dist="t"\)'):
        model.fix(crashed, [0.02, 0.9, 4.0])
    before = model.fix(RETURNS[:-10], [0.02, 0.9, 8.0])
    with pytest.raises(mg.DataError, match=r"A, B, C on 2018-06-07 so unlikely"):
        before.update(crashed)
    crashed.iloc[-5] = [-12.0, 0.1, 0.1]
    with pytest.warns(mg.MgarchWarning, match="A on 2018-06-07 all but impossible"):
        before.update(crashed)


def test_what_cannot_be_fitted_is_refused_with_a_remedy():
    with pytest.raises(mg.DataError, match=r"CopulaDCC needs a full panel.*drop-rows"):
        CopulaDCC().fit(RETURNS.mask(RETURNS > 2))
    with pytest.raises(mg.DataError, match="needs more than 60 rows; got 55"):
        CopulaDCC().fit(oracles.simulate_returns(55, 60))
    with pytest.raises(ValueError, match="no asymmetric form"):
        CopulaDCC(constant=True, asymmetric=True)


def test_the_summary_says_whose_correlations_these_are():
    text = " ".join(str(fitted("constant").summary()).split())
    for words in ("Student-t copula", "are the copula's", "are approximate", "Kendall's tau"):
        assert words in text


def test_a_stored_matrix_must_be_a_correlation():
    engine = fitted("constant").engine
    header, arrays = store(engine)
    assert_array_equal(restore(engine.estimator, header, arrays).log_scores, engine.log_scores)
    with pytest.raises(ValueError, match="diagonal is not all ones"):
        restore(engine.estimator, header, arrays | {"target_target": 2 * arrays["target_target"]})


@pytest.mark.parametrize("assets", [2, 5])
@pytest.mark.parametrize("kind", ["gaussian_dcc", "t_dcc", "t_constant"])
def test_rmgarch(shared, kind, assets):
    case = json.loads((shared / "reference" / "copula.json").read_text())[f"{kind}_dow{assets}"]
    returns = 100 * pd.read_csv(shared / "data" / "dji30ret.csv.gz", usecols=case["assets"])
    model = CopulaDCC(dist="t" if "nu" in case else "normal", constant="a" not in case)
    fit = model.fit(returns)
    for name, value in fit.params.items():
        assert value == pytest.approx(case[name], abs=0.1 if name == "nu" else 2e-4)
    assert fit.loglikelihood == pytest.approx(case["loglik"], abs=1.5)
    path = fit.correlation(*case["first_pair"])
    for point in case["correlation"][1:]:
        assert path.iloc[point["row"] - 1] == pytest.approx(point["value"], abs=0.002)
    assert_allclose(fit.correlation_matrix(), case["last_correlation_matrix"], atol=0.002)

import dataclasses
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize
from statsmodels.tools.numdiff import approx_fprime

import mgarch_sim as mg
import oracles
from all_models import FITTED_ROWS, MODELS, fitted, returns_for
from mgarch_sim.dynamics.sample import Sample

pytestmark = pytest.mark.filterwarnings("ignore::mgarch_sim.BoundaryWarning")
RETURNS = oracles.simulate_returns()
TRUTHS = [
    (mg.SimilarityDCC(), 2, {"alpha": 0.02, "beta": 0.92, "kappa": 0.05, "nu": 8}),
    (mg.SimilarityDECO(dist="normal"), 6, {"alpha": 0.04, "beta": 0.9, "kappa": 0.06}),
    (
        mg.SimilarityDECO(p=2, targeting=True),
        4,
        {"beta": 0.85, "kappa": 0.04, "kappa[2]": 0.07, "nu": 8},
    ),
    (mg.DCC(), 3, {"a": 0.04, "b": 0.93, "nu": 8}),
    (mg.DCC(corrected=True, dist="normal"), 3, {"a": 0.04, "b": 0.93}),
    (mg.DCC(asymmetric=True, dist="normal"), 4, {"a": 0.02, "b": 0.92, "g": 0.05}),
    (mg.DCC(method="composite", dist="normal"), 8, {"a": 0.03, "b": 0.94}),
    (mg.DECO(), 4, {"a": 0.06, "b": 0.9, "nu": 8}),
    (mg.CCC(), 3, {"nu": 8}),
    (
        mg.RobustDCC(cascade=True, asymmetric=True),
        4,
        {"fast": 0.15, "medium": 0.3, "slow": 0.15, "g": 0.2, "nu": 8},
    ),
    (mg.RobustDCC(), 4, {"a": 0.04, "b": 0.93, "nu": 8}),
    (
        mg.CascadeDECO(),
        5,
        {"level": 1.3, "fast": 0.35, "medium": 0.3, "slow": 0.1, "leverage": 0.8, "nu": 8},
    ),
]


@pytest.mark.parametrize(("model", "assets", "truth"), TRUTHS, ids=[t[0].name for t in TRUTHS])
def test_simulated_panels_give_back_their_parameters(model, assets, truth):
    simulated = model.simulate(8000, truth, assets=assets, seed=3)
    fit = model.fit(simulated.returns)
    error = (fit.params - pd.Series(truth)).abs()
    # The cascade's level is relative to the sample's own mean state, so it has no fixed truth.
    tested = error.index.drop("level", errors="ignore")
    assert fit.converged
    assert (error[tested] < 3.5 * fit.std_errors[tested]).all()
    assert (fit.equicorrelation - simulated.equicorrelation).abs().mean() < 0.025


@pytest.mark.parametrize("name", [name for name in MODELS if "copula" not in name])
def test_an_elliptical_likelihood_is_the_joint_density_of_the_returns(name):
    fit = fitted(name)
    nu, errors = fit.params.get("nu", np.inf), fit.std_resid * fit.conditional_volatility
    short = errors.index[[0, 1, 400, -1]]
    expected = [
        oracles.log_density(errors.loc[d].to_numpy(), fit.covariance_matrix(d).to_numpy(), nu)
        for d in short
    ]
    assert_allclose(fit.engine.log_scores[[0, 1, 400, -1]], expected, rtol=1e-10)
    assert fit.loglikelihood == pytest.approx(fit.engine.log_scores.sum())
    assert fit.bic - fit.aic == pytest.approx(fit.num_params * (np.log(fit.nobs) - 2))


def test_criteria_count_both_stages_and_the_targets():
    counts = {name: fitted(name).num_params for name in ("sim-deco", "deco", "dcc", "ccc")}
    assert counts == {"sim-deco": 15 + 4, "deco": 15 + 3 + 1, "dcc": 15 + 3 + 3, "ccc": 15 + 1 + 3}


@pytest.mark.parametrize("name", MODELS)
def test_paths_and_matrices_agree(name):
    fit, date = fitted(name), "2017-03-01"
    matrix = fit.correlation_matrix(date)
    assert fit.correlation("B", "A")[date] == pytest.approx(matrix.loc["A", "B"])
    assert fit.equicorrelation[date] == pytest.approx(oracles.mean_pair(matrix.to_numpy()))
    assert fit.covariance("A", "B")[date] == pytest.approx(
        fit.covariance_matrix(date).loc["A", "B"]
    )
    assert (fit.correlation("A", "A") == 1).all()
    text = str(fit.summary())
    assert "nan" not in text.lower()
    assert all(f"{value:.5g}" in text for value in fit.params)
    # BEKK's matrices are labelled by asset.
    assert all(parameter in text for parameter in fit.params.index if "," not in parameter)


def test_the_optimum_is_that_of_a_plain_search_on_the_slow_likelihood():
    fit = mg.DCC(dist="normal").fit(RETURNS.iloc[:300, :2])
    z = fit.std_resid.to_numpy()

    def loss(params):
        if min(params) < 0 or sum(params) > 1:
            return 1e9
        rho = np.array([r[0, 1] for r in oracles.dcc(z, *params)[:-1]])
        quadratic = (z**2).sum(axis=1) - 2 * rho * z.prod(axis=1)
        return np.sum(np.log(1 - rho**2) + quadratic / (1 - rho**2))

    plain = optimize.minimize(loss, [0.05, 0.85], method="Nelder-Mead", options={"xatol": 1e-6})
    assert_allclose(fit.params, plain.x, atol=1e-4)


def test_standard_errors_equal_the_stacked_sandwich():
    returns = 100 * RETURNS.iloc[:, :2]
    fit = mg.DCC(margin=mg.Margin(vol="garch")).fit(returns)
    margins, columns = fit.margins.fitted, returns.to_numpy().T

    def daily(theta):
        parts = [theta[:4], theta[4:8]]
        filtered = [m.filter(r, p) for m, r, p in zip(margins, columns, parts, strict=True)]
        sample = Sample(np.column_stack([f.standardized for f in filtered]))
        process = fit.engine.recursion.process(theta[8:10], fit.engine.estimate.targets, 2)
        first = [m.log_density(f) for m, f in zip(margins, filtered, strict=True)]
        return np.column_stack([*first, process.likelihood(sample, theta[10]).daily])

    def scores(theta):
        stages = np.repeat([0, 1, 2], [4, 4, 3])
        moves = zip(np.diag(steps), stages, strict=True)
        return np.column_stack(
            [(daily(theta + h) - daily(theta - h))[:, s] / (2 * h.sum()) for h, s in moves]
        )

    # The likelihood is so flat in nu that the step of the others would drown it in rounding.
    steps = np.append(np.full(10, 1e-5), 1e-3)
    theta = np.concatenate([*(m.params for m in margins), fit.params])
    jacobian = approx_fprime(
        theta, lambda x: scores(x).sum(axis=0), epsilon=10 * steps, centered=True
    )
    errors = np.linalg.solve(jacobian, scores(theta).T)
    assert_allclose(fit.std_errors, np.sqrt((errors**2).sum(axis=1))[8:], rtol=0.005)


@pytest.mark.parametrize("name", MODELS)
def test_repeating_reordering_and_rescaling_change_nothing(name):
    model, returns, fit = MODELS[name], returns_for(name).iloc[:FITTED_ROWS], fitted(name)
    assert_array_equal(model.fit(returns, n_jobs=1).equicorrelation, fit.equicorrelation)
    shuffled = returns.iloc[::-1, ::-1] * 100
    other = model.fit(shuffled)
    assert_allclose(other.equicorrelation, fit.equicorrelation, rtol=0, atol=1e-6)
    assert_allclose(other.conditional_volatility["A"], 100 * fit.conditional_volatility["A"])
    assert other.loglikelihood == pytest.approx(
        fit.loglikelihood - fit.std_resid.size * np.log(100)
    )


@settings(max_examples=8)
@given(st.integers(0, 2000), st.integers(250, 600), st.floats(1e-3, 1e3))
def test_units_do_not_move_the_index_on_real_windows(first, length, factor):
    window = mg.sample_returns().iloc[first : first + length, :3]
    indices = [mg.SimilarityDECO().fit(window * k).equicorrelation for k in (1, factor)]
    assert_allclose(*indices, rtol=0, atol=1e-5)


def test_threads_do_not_change_the_numbers():
    returns = oracles.simulate_returns(2600, 20)
    one, two = (mg.DCC().fit(returns, n_jobs=jobs) for jobs in (1, 2))
    assert_array_equal(one.params, two.params)
    assert_array_equal(one.std_errors, two.std_errors)


def test_eq_15_is_eq_16_on_a_pair():
    pair = RETURNS[["A", "B"]]
    assert_array_equal(mg.SimilarityDCC().fit(pair).params, mg.SimilarityDECO().fit(pair).params)


def test_composite_on_a_pair_is_the_full_likelihood():
    pair = RETURNS[["A", "B"]]
    assert_allclose(
        mg.DCC(method="composite").fit(pair).params, mg.DCC().fit(pair).params, rtol=1e-4
    )


@pytest.mark.filterwarnings("ignore::mgarch_sim.MgarchWarning")
@pytest.mark.parametrize("kind", [mg.DCC, mg.RobustDCC])
def test_more_assets_than_days(kind):
    fit = kind(method="composite").fit(oracles.simulate_returns(90, 100))
    assert np.isfinite(fit.loglikelihood)
    assert np.linalg.eigvalsh(fit.forecast(5).correlation_matrix(5))[0] > 0.01
    assert "shrunk" in str(fit.summary())


@pytest.mark.parametrize("seed", range(4))
def test_an_extension_never_fits_worse_than_its_base(seed):
    returns = oracles.simulate_returns(400, seed=seed)
    models = [mg.DCC(), mg.DCC(asymmetric=True), mg.SimilarityDECO(), mg.SimilarityDECO(p=2, q=2)]
    likelihood = mg.compare(returns, models)["loglikelihood"].to_numpy()
    assert (likelihood[1::2] >= likelihood[::2] - 1e-6).all()


def test_a_signal_enters_with_one_days_lag():
    truth = pd.Series(np.sin(np.arange(1, 901) / 45), RETURNS.index, name="tide")
    model = mg.SimilarityDECO(signals=["tide"])
    fit = model.fit(RETURNS, signals=truth.iloc[::-1])
    assert fit.params["delta[tide]"] > 0
    assert fit.loglikelihood > mg.SimilarityDECO().fit(RETURNS).loglikelihood + 10
    early = model.fit(RETURNS.iloc[:800], signals=truth)
    changed = truth.mask(truth.index == truth.index[850], 5.0)
    paths = [early.update(RETURNS, signals=s).equicorrelation for s in (truth, changed)]
    assert np.flatnonzero(paths[0] != paths[1])[0] == 851
    with pytest.raises(mg.DataError, match="signals=frame"):
        early.update(RETURNS)
    with pytest.warns(mg.DataWarning, match="no value on 20 of 900 days"):
        model.fit(RETURNS, signals=truth.iloc[20:])


def test_a_bound_is_announced_and_gets_no_standard_error():
    returns = mg.CCC(dist="normal").simulate(1500, {}, seed=2).returns
    with pytest.warns(mg.BoundaryWarning, match="nu = 300"):
        fit = mg.CCC().fit(returns)
    assert "at bound" in str(fit.summary())
    assert "nu = 300" in str(fit.summary())
    with pytest.warns(mg.MgarchWarning, match="No standard error for nu"):
        assert fit.std_errors.isna().all()


def test_a_search_cut_short_is_announced(monkeypatch):
    minimize = optimize.minimize
    cut = {"options": {"maxiter": 0, "maxfun": 1}}
    monkeypatch.setattr(optimize, "minimize", lambda *args, **kw: minimize(*args, **kw | cut))
    with pytest.warns(mg.ConvergenceWarning, match="CascadeDECO did not converge"):
        fit = mg.CascadeDECO().fit(RETURNS)
    assert not fit.converged
    assert "did not converge" in str(fit.summary())


def test_results_and_inputs_stay_as_they_are():
    returns = RETURNS.copy()
    fit = mg.SimilarityDECO().fit(returns)
    pd.testing.assert_frame_equal(returns, RETURNS)
    for table in (returns, fit.std_resid, fit.equicorrelation, fit.params, fit.returns):
        table.iloc[0] = 9.0
    assert_array_equal(fit.returns, RETURNS)
    assert max(fit.std_resid.iloc[0, 0], fit.equicorrelation.iloc[0], fit.params.iloc[0]) < 9
    with pytest.raises(dataclasses.FrozenInstanceError):
        fit.model = mg.DCC()


def test_the_sample_fits_with_no_warning():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert mg.SimilarityDECO().fit(mg.sample_returns()).std_errors.gt(0).all()


def test_asset_names_stay_text_in_a_notebook():
    fit = mg.CCC().fit(RETURNS.rename(columns={"A": "<script>"}))
    assert "<script>" not in fit._repr_html_()
    assert "&lt;script&gt;" in fit._repr_html_()

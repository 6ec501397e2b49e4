"""Estimating BEKK: recovery, invariance, standard errors, tests and refusals."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest

from mgarch_sim import BoundaryWarning, DataError, MgarchWarning, sample_returns
from mgarch_sim.covariance.bekk.spillovers import score_tests
from mgarch_sim.model.bekk import BEKK

C = {"C[0,0]": 0.3, "C[1,0]": 0.1, "C[1,1]": 0.25}
DIAGONAL = C | {"A[0,0]": 0.3, "A[1,1]": 0.25, "B[0,0]": 0.88, "B[1,1]": 0.9}
NO_SPILLOVER = DIAGONAL | {"A[0,1]": 0.0, "A[1,0]": 0.0, "B[0,1]": 0.0, "B[1,0]": 0.0}
G = {"G[0,0]": 0.3, "G[1,1]": 0.35}
CASES = {
    "one-way": (BEKK(dist="normal"), NO_SPILLOVER | {"A[0,1]": 0.2, "B[0,1]": -0.05}),
    "full": (BEKK(asymmetric=True), NO_SPILLOVER | G | {"G[0,1]": 0.1, "G[1,0]": 0.0, "nu": 8}),
    "diagonal": (BEKK(structure="diagonal", asymmetric=True, dist="normal"), DIAGONAL | G),
    "scalar": (
        BEKK(structure="scalar", asymmetric=True),
        C | {"a": 0.05, "b": 0.85, "g": 0.1, "nu": 7},
    ),
}


@cache
def simulated(name):
    model, truth = CASES[name]
    return model.simulate(3000, truth, assets=["x", "y"], seed=1).returns


@cache
def fitted(name):
    return CASES[name][0].fit(simulated(name))


@pytest.mark.parametrize("name", CASES)
def test_a_simulated_panel_gives_back_its_parameters(name):
    fit = fitted(name)
    truth = pd.Series(CASES[name][1])[fit.params.index]
    assert fit.converged
    assert ((fit.params - truth).abs() < 3.5 * fit.std_errors).all()
    assert (fit.std_errors.drop("nu", errors="ignore") < 0.08).all()


@pytest.mark.parametrize("name", ["one-way", "scalar"])
def test_errors_equal_a_sandwich_of_numerical_derivatives_in_the_returns_units(name):
    model, returns = CASES[name][0], simulated(name).iloc[:800] * [0.01, 3.0]
    fit = model.fit(returns)
    steps = np.diag(2e-3 * fit.std_errors)

    def daily(move):
        return model.fix(returns, fit.params + move).engine.log_scores

    scores = np.transpose([(daily(step) - daily(-step)) / 2 for step in steps])
    hessian = np.zeros(steps.shape)
    for i, j in zip(*np.tril_indices(len(steps)), strict=True):
        both, apart = steps[i] + steps[j], steps[i] - steps[j]
        change = daily(both) + daily(-both) - daily(apart) - daily(-apart)
        hessian[i, j] = hessian[j, i] = change.sum() / 4
    expected = np.linalg.norm(np.linalg.solve(hessian, scores.T), axis=1) * np.diag(steps)
    assert fit.std_errors.to_numpy() == pytest.approx(expected, rel=0.01)


def test_a_one_way_spillover_is_found_in_its_direction():
    tests = fitted("one-way").spillover_tests()
    assert tests.index.names == ["source", "target"]
    assert tests.loc[("x", "y"), "pvalue"] < 1e-6 < 0.05 < tests.loc[("y", "x"), "pvalue"]
    assert list(tests["df"]) == [2, 2]
    assert list(fitted("full").spillover_tests()["df"]) == [3, 3]


def test_a_short_sample_without_spillovers_rarely_rejects():
    persistent = NO_SPILLOVER | {"A[0,0]": 0.27, "B[0,0]": 0.956, "B[1,1]": 0.95}
    panels = (BEKK(dist="normal").simulate(250, persistent, seed=s).returns for s in range(12))
    tests = pd.concat(score_tests(panel, False, False, workers=1) for panel in panels)
    # The mean of 24 chi-squares with 2 degrees of freedom has a deviation of 0.41.
    assert 1.2 < tests["statistic"].mean() < 3.1
    assert (tests["pvalue"] < 0.05).sum() <= 4


def test_spillover_tests_ignore_units_order_and_workers():
    returns = simulated("one-way").iloc[:400]
    expected = score_tests(returns, False, True, workers=1)
    found = score_tests((returns * [1e-3, 40.0])[["y", "x"]], False, True, workers=2)
    pd.testing.assert_frame_equal(found.sort_index(), expected)


@pytest.mark.parametrize("name", ["diagonal", "scalar"])
def test_only_the_full_model_has_spillover_tests(name):
    with pytest.raises(DataError, match=f"structure='{name}'.*structure=\"full\""):
        fitted(name).spillover_tests()


@pytest.mark.filterwarnings("ignore::mgarch_sim.MgarchWarning")
def test_units_order_and_workers_change_nothing_even_where_maxima_abound():
    returns = pd.DataFrame(np.random.default_rng(3).standard_t(5, (200, 3)), columns=list("xyz"))
    model = BEKK(dist="normal")
    first = model.fit(returns, n_jobs=1)
    second = model.fit((returns * [1e-4, 7.0, 300.0])[list("zxy")], n_jobs=2)
    for pair in ("xy", "xz", "yz"):
        assert np.abs(first.correlation(*pair) - second.correlation(*pair)).max() < 1e-8


@pytest.mark.parametrize("name", ["one-way", "scalar"])
def test_a_search_from_given_estimates_returns_to_the_maximum(name):
    engine = fitted(name).engine
    start = replace(engine.estimate, params=0.97 * engine.estimate.params)
    found = engine.recursion.estimate(simulated(name).to_numpy(), 1, None, start)
    assert found.converged
    assert found.params == pytest.approx(engine.estimate.params, abs=1e-3)


@pytest.mark.parametrize("structure", ["full", "diagonal", "scalar"])
def test_growing_variances_end_on_the_bound_and_keep_their_errors(structure):
    returns = simulated("diagonal").iloc[:1000].mul(np.exp(np.linspace(0, 5, 1000)), axis=0)
    model = BEKK(structure=structure, dist="normal")
    with pytest.warns(BoundaryWarning, match="limit of stationarity"):
        fit = model.fit(returns)
    assert fit.converged
    errors = pd.Series(fit.engine.std_errors, fit.params.index)
    assert errors.filter(regex="^[ABab]").between(1e-3, 0.3).all()
    assert model.fix(returns, fit.params).loglikelihood == fit.loglikelihood


def test_a_term_that_vanishes_is_named():
    # With the signs changed, it is rises that raise the variance, which g >= 0 cannot express.
    with pytest.warns(BoundaryWarning, match="g = 0"):
        fit = CASES["scalar"][0].fit(-simulated("scalar"))
    with pytest.warns(MgarchWarning, match="No standard error for g: on a bound"):
        assert list(fit.std_errors.index[fit.std_errors.isna()]) == ["g"]


def test_a_singular_constant_is_named():
    with pytest.warns(BoundaryWarning, match=r"C\[1,1\] = 0, so C C' is singular"):
        fit = BEKK().fit(sample_returns()[["AUD", "NZD"]])
    assert "(at bound)" in fit.summary().tables["C"].loc["NZD", "NZD"]


def test_the_summary_labels_the_matrices_with_the_assets():
    fit = fitted("full")
    table = fit.summary().tables["G: from row to column"]
    assert table.loc["x", "y"] == f"{fit.params['G[0,1]']:.5g} ({fit.std_errors['G[0,1]']:.3g})"
    assert list(fit.summary().tables["Covariance model"].index) == ["nu"]


@pytest.mark.parametrize(
    ("model", "shape", "message"),
    [
        (BEKK(), (900, 11), 'at most 10 assets.*structure="diagonal"'),
        (BEKK(structure="diagonal"), (900, 31), "at most 30 assets.*DCC"),
        (BEKK(structure="scalar"), (900, 31), "at most 30 assets.*DCC"),
        (BEKK(), (110, 5), '66 parameters and needs at least 116 rows.*structure="diagonal"'),
    ],
)
def test_too_many_parameters_are_refused_with_a_remedy(model, shape, message):
    with pytest.raises(DataError, match=message):
        model.fit(np.random.default_rng(0).standard_normal(shape))


def test_few_rows_for_the_parameters_draw_a_warning():
    model, truth = CASES["full"]
    with pytest.warns(MgarchWarning, match="16 parameters, and 70 rows"):
        model.fix(simulated("full").iloc[:70], truth)


def test_gaps_and_collinear_assets_are_refused():
    returns = simulated("scalar")
    with pytest.raises(DataError, match="drop-rows"):
        BEKK().fit(returns.assign(y=returns["y"].shift(5)))
    wider = returns.assign(other=returns["x"].to_numpy()[::-1], sum=returns.sum(axis=1))
    with pytest.raises(DataError, match="sum duplicates or is perfectly collinear with x, y"):
        BEKK().fit(wider)


@pytest.mark.parametrize("option", ["structure", "mean", "dist", "asymmetric"])
def test_an_unknown_option_is_refused(option):
    with pytest.raises(ValueError, match=f"{option} must be one of"):
        BEKK(**{option: "other"})

"""BEKK at given parameters: filter, gradient, forecasts and stationarity."""

import json
import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from mgarch_sim import DataError
from mgarch_sim.covariance.bekk.layout import BekkMatrices, ParameterLayout
from mgarch_sim.covariance.bekk.likelihood import BekkLikelihood
from mgarch_sim.covariance.bekk.stationarity import barrier, expected_update, persistence
from mgarch_sim.dynamics.packed import pack
from mgarch_sim.model.bekk import BEKK

pytestmark = pytest.mark.filterwarnings("ignore:.*rows say little about so many")
VARIANTS = pytest.mark.parametrize(
    ("structure", "asymmetric", "nu"),
    [
        ("full", False, math.inf),
        ("full", True, 6.0),
        ("diagonal", False, 6.0),
        ("diagonal", True, math.inf),
        ("scalar", False, math.inf),
        ("scalar", True, 6.0),
    ],
)
RETURNS = pd.DataFrame(
    np.random.default_rng(0).standard_t(6, (120, 3)) @ [[1, 0.5, -0.3], [0, 2, 0.2], [0, 0, 0.5]],
    columns=["x", "y", "z"],
)


def draw_matrices(structure, asymmetric, seed=1):
    rng = np.random.default_rng(seed)
    c = np.tril(rng.uniform(0.1, 0.4, (3, 3)))
    terms = np.array([0.25, 0.88, 0.3])[: 2 + asymmetric, None, None] * np.eye(3)
    mask = {"full": 1, "diagonal": np.eye(3), "scalar": 0}[structure]
    return BekkMatrices(c, terms + mask * rng.uniform(-0.03, 0.03, terms.shape))


def named(structure, c, terms):
    params = {f"C[{i},{j}]": c[i][j] for i in range(len(c)) for j in range(i + 1)}
    for letter, term in zip("ABG", np.array(terms), strict=False):
        if structure == "scalar":
            params[letter.lower()] = term[0, 0] ** 2
            continue
        for (i, j), value in np.ndenumerate(term):
            if structure == "full" or i == j:
                params[f"{letter}[{i},{j}]"] = value
    return params


def fixed(structure, matrices, nu=math.inf, returns=RETURNS):
    dist, tail = ("t", {"nu": nu}) if nu < math.inf else ("normal", {})
    model = BEKK(structure=structure, asymmetric=len(matrices.terms) == 3, dist=dist)
    return model.fix(returns, named(structure, *matrices) | tail)


def slow_filter(errors, matrices):
    c, (a, b, *g) = matrices
    path = [errors.T @ errors / len(errors)]
    for e in errors:
        m = np.minimum(e, 0)
        negative = sum(g.T @ np.outer(m, m) @ g for g in g)
        path.append(c @ c.T + a.T @ np.outer(e, e) @ a + b.T @ path[-1] @ b + negative)
    return np.array(path)


def slow_densities(errors, matrices, nu):
    days = zip(errors, slow_filter(errors, matrices), strict=False)
    if nu == math.inf:
        return np.array([stats.multivariate_normal.logpdf(e, cov=h) for e, h in days])
    return np.array(
        [stats.multivariate_t.logpdf(e, shape=h * (1 - 2 / nu), df=nu) for e, h in days]
    )


def forecast_matrices(fit, horizon):
    steps = fit.engine.process.point_forecasts(fit.engine.next_state)
    days = (next(steps) for _ in range(horizon))
    return np.array([np.outer(s, s) * correlations.dense()[0] for s, correlations in days])


@VARIANTS
def test_the_filter_equals_the_equation_in_matrices(structure, asymmetric, nu):
    matrices, errors = draw_matrices(structure, asymmetric), (RETURNS - RETURNS.mean()).to_numpy()
    fit, path = fixed(structure, matrices, nu), slow_filter(errors, matrices)
    assert fit.covariance_matrices().to_numpy() == pytest.approx(path[:-1].reshape(-1, 3))
    assert forecast_matrices(fit, 1)[0] == pytest.approx(path[-1])
    assert fit.loglikelihood == pytest.approx(slow_densities(errors, matrices, nu).sum(), abs=1e-9)
    process = fit.engine.process
    stepped = process.step(pack(path[7], 3)[None], errors[7:8])
    assert stepped[0] == pytest.approx(pack(path[8], 3))


@VARIANTS
def test_scores_and_gradient_equal_finite_differences(structure, asymmetric, nu):
    layout, matrices = (
        ParameterLayout(structure, asymmetric, 3),
        draw_matrices(structure, asymmetric),
    )
    errors = RETURNS.to_numpy()[:12]
    likelihood, point = BekkLikelihood(errors, asymmetric), np.append(layout.vector(matrices), nu)

    def daily(point):
        return slow_densities(errors, layout.matrices(point[:-1]), point[-1])

    steps = 1e-6 * np.eye(len(point))[: len(point) - (nu == math.inf)]
    expected = np.transpose([(daily(point + step) - daily(point - step)) / 2e-6 for step in steps])
    total, d_weights, d_nu = likelihood.evaluate(layout.weights(matrices), nu)
    gradient = np.append(layout.gradient(matrices, d_weights), d_nu)[: len(steps)]
    assert total == pytest.approx(daily(point).sum())
    assert gradient == pytest.approx(expected.sum(axis=0), abs=1e-6)
    assert likelihood.scores(layout, point[:-1], nu) == pytest.approx(expected, abs=1e-6)


@VARIANTS
def test_the_barrier_has_the_gradient_it_reports(structure, asymmetric, nu):
    layout = ParameterLayout(structure, asymmetric, 3)
    terms = layout.weights(draw_matrices(structure, asymmetric)).terms
    direction = 1e-7 * np.random.default_rng(2).standard_normal(terms.shape)
    change = (barrier(terms + direction, 3, 1.0)[0] - barrier(terms - direction, 3, 1.0)[0]) / 2
    assert np.sum(barrier(terms, 3, 1.0)[1] * direction) == pytest.approx(change, rel=1e-5)


@given(st.integers(0, 10_000), st.floats(0.01, 1.0))
def test_the_barrier_ends_at_the_spectral_radius(seed, spread):
    a, b = 0.6 * np.eye(3) + spread * np.random.default_rng(seed).standard_normal((2, 3, 3))
    radius = np.abs(np.linalg.eigvals(np.kron(a, a) + np.kron(b, b))).max()
    terms = (
        ParameterLayout("full", False, 3).weights(BekkMatrices(np.eye(3), np.array([a, b]))).terms
    )
    assert persistence(terms, 3) == pytest.approx(radius)
    assert barrier(terms, 3, radius * (1 + 1e-7)) is not None
    assert all(barrier(terms, 3, share * radius) is None for share in (0.2, 0.7, 1 - 1e-7))


@pytest.mark.parametrize("structure", ["full", "diagonal"])
def test_asymmetric_persistence_is_the_growth_of_the_forecasts(structure):
    layout = ParameterLayout(structure, True, 3)
    terms = layout.weights(draw_matrices(structure, True)).terms
    state = pack(np.eye(3), 3)[None]
    for _ in range(1500):
        state = expected_update(state / np.abs(state).max(), terms, 3)
    growth = np.abs(state).max()
    assert persistence(terms, 3) == pytest.approx(growth, rel=1e-7)
    assert barrier(terms, 3, growth + 1e-6) is not None
    assert barrier(terms, 3, growth - 1e-6) is None


@pytest.mark.parametrize(("asymmetric", "nu"), [(False, math.inf), (True, math.inf), (True, 10.0)])
def test_forecasts_are_the_second_moments_of_scenarios(asymmetric, nu):
    c, terms = draw_matrices("full", asymmetric)
    terms[1] *= 0.7
    terms[2:] *= 2
    fit = fixed("full", BekkMatrices(c, terms), nu)
    errors = fit.scenarios(6, 100_000, seed=0) - RETURNS.mean().to_numpy()
    moments = np.einsum("psi,psj->sij", errors, errors) / len(errors)
    for expected, found in zip(forecast_matrices(fit, 6), moments, strict=True):
        scale = np.sqrt(np.diag(expected))
        assert np.abs((found - expected) / np.outer(scale, scale)).max() < 0.025


@pytest.mark.parametrize(
    ("structure", "change", "message"),
    [
        ("full", {"C[1,1]": 0.0}, r"C\[1,1\] must be positive"),
        ("full", {"A[0,0]": -0.2}, r"A\[0,0\] must not be negative.*every sign"),
        ("full", {"B[0,1]": 0.3, "B[1,0]": 0.3}, "not stationary.*A, B and G"),
        ("full", {"G[2,2]": 0.9}, "not stationary"),
        ("diagonal", {"B[2,2]": -0.99}, r"not stationary.*B\[i,i\]"),
        ("scalar", {"a": 0.1, "b": 0.85, "g": 0.12}, r"a \+ b \+ g / 2 must be under 1; got 1.01"),
        ("scalar", {"g": -0.01}, "g must not be negative"),
        ("full", {"A[0,1]": 1e200}, "not stationary"),
    ],
)
def test_inadmissible_parameters_are_refused_by_name(structure, change, message):
    params = named(structure, *draw_matrices(structure, True))
    with pytest.raises(ValueError, match=message):
        BEKK(structure=structure, asymmetric=True, dist="normal").fix(RETURNS, params | change)


def test_given_parameters_have_no_spillover_tests():
    with pytest.raises(DataError, match="parameters were given"):
        fixed("full", draw_matrices("full", False)).spillover_tests()


@pytest.mark.filterwarnings("ignore::mgarch_sim.MgarchWarning")
@pytest.mark.parametrize(
    "name",
    [
        *(f"{s}_{d}stocks_bonds" for s in ("full", "diagonal", "scalar") for d in ("", "gold_")),
        "full_dow5",
    ],
)
def test_it_matches_r_and_reaches_the_best_known_maximum(shared, name):
    case = json.loads((shared / "reference/bekk.json").read_text())[name]
    structure, data = name.split("_", 1)
    if data == "dow5":
        returns = 100 * pd.read_csv(shared / "data/dji30ret.csv.gz", index_col=0).iloc[:, :5]
    else:
        returns = pd.read_csv(shared / f"data/bekk_{data}.csv.gz", index_col=0)
    model = BEKK(structure=structure, dist="normal", mean="zero")
    for found in (case, case["best"]):
        fit = model.fix(returns, named(structure, found["C"], [found["A"], found["G"]]))
        assert fit.loglikelihood == pytest.approx(found["loglik"], abs=1e-6)
        assert forecast_matrices(fit, 1)[0] == pytest.approx(np.array(found["forecast"]), rel=1e-7)
    assert model.fit(returns).loglikelihood > case["best"]["loglik"] - 0.05

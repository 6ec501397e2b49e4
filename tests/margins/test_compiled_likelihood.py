"""The kernels against arch, and their derivatives against finite differences."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import signal

import mgarch_sim as mg
from mgarch_sim.margins.fitted import FittedMargin
from mgarch_sim.margins.likelihood import MarginLikelihood
from mgarch_sim.margins.multistart import MultiStart
from mgarch_sim.margins.residuals import is_invertible, least_squares

RETURNS = 200 * mg.sample_returns().to_numpy()[:333, 0]
REGRESSORS = np.random.default_rng(0).standard_normal((333, 2))
VOLATILITIES = {
    ("egarch", 1): [0.01, 0.15, -0.05, 0.93],
    ("egarch", 0): [0.01, 0.15, 0.93],
    ("garch", 1): [0.03, 0.04, 0.08, 0.88],
    ("garch", 0): [0.03, 0.07, 0.9],
}
SHAPES = {"normal": [], "t": [5.5], "skewt": [6.5, -0.2], "ged": [1.3]}
MEANS = [
    ({"mean": "zero"}, None, []),
    ({"mean": "constant"}, None, [0.03]),
    ({"mean": "ar", "lags": [1, 3]}, REGRESSORS, [0.03, 0.1, -0.1, 0.2, -0.05]),
    ({"mean": "har", "lags": [1, 5]}, None, [0.03, 0.1, -0.1]),
]
ARMA = ({"mean": "arma", "lags": 1, "ma": 2}, None, [0.03, 0.3, -0.4, 0.1])
ONLY = np.zeros(1, dtype=np.intp)


def likelihood_of(model, dist, mean):
    options, exogenous, coefficients = mean
    spec = mg.Margin(vol=model[0], o=model[1], dist=dist, **options)
    design = y, x, _ = spec.design(RETURNS, exogenous)
    start = spec.process.backcast(least_squares(y, x)[1])
    params = np.array([*coefficients, *VOLATILITIES[model], *SHAPES[dist]])
    return MarginLikelihood(spec, [design], [start]), params, start


def differences(function, point, step=1e-7):
    moves = step * np.eye(len(point))
    return np.array([function(point + h) - function(point - h) for h in moves]) / (2 * step)


@pytest.mark.parametrize(("model", "dist"), list(product(VOLATILITIES, SHAPES)), ids=str)
def test_the_likelihood_and_the_filter_are_archs(model, dist):
    for mean in MEANS:
        likelihood, params, start = likelihood_of(model, dist, mean)
        spec = likelihood.spec
        theirs = spec.build(RETURNS, mean[1]).fix(params)
        loss = likelihood.loss_and_gradient(params[None], ONLY)[0][0]
        assert -loss == pytest.approx(theirs.loglikelihood, abs=1e-9)
        margin = FittedMargin(spec, 1.0, params, start, True, () if mean[1] is None else (1.0, 1.0))
        path = margin.filter(RETURNS, exogenous=mean[1]).volatility
        assert_allclose(path[:-1], theirs.conditional_volatility[spec.hold_back :], rtol=1e-12)


@pytest.mark.parametrize("model", [("egarch", 1), ("garch", 1)], ids=str)
def test_moving_average_terms_are_a_linear_filter_before_archs_model(model):
    likelihood, params, start = likelihood_of(model, "t", ARMA)
    residuals = signal.lfilter([1], [1, -0.4, 0.1], RETURNS[1:] - 0.03 - 0.3 * RETURNS[:-1])
    theirs = mg.Margin(mean="zero", vol=model[0], o=1, dist="t").build(residuals)
    variance = theirs.volatility.compute_variance(
        params[4:8], residuals, np.zeros(332), start, theirs.volatility.variance_bounds(residuals)
    )
    expected = theirs.distribution.loglikelihood(params[8:], residuals, variance)
    assert -likelihood.loss_and_gradient(params[None], ONLY)[0][0] == pytest.approx(expected, 1e-12)


@pytest.mark.parametrize(("model", "dist"), list(product(VOLATILITIES, SHAPES)), ids=str)
def test_gradients_equal_finite_differences(model, dist):
    for mean in (MEANS[0], MEANS[2], ARMA):
        likelihood, params, _ = likelihood_of(model, dist, mean)
        objective = MultiStart(likelihood)
        point = params.copy()
        point[likelihood.shape][:1] **= -1
        point[likelihood.volatility][2] = abs(point[likelihood.volatility][2])
        expected = differences(lambda p, f=objective: f.evaluate(p[None], ONLY)[0][0], point)
        assert_allclose(objective.evaluate(point[None], ONLY)[1][0], expected, 1e-5, 1e-5)
        gradient = likelihood.loss_and_gradient(params[None], ONLY)[1][0]
        assert_allclose(-likelihood.scores(params)[1].sum(axis=1), gradient, 1e-9, 1e-9)


@given(
    st.sampled_from(["t", "skewt", "ged"]),
    st.floats(0, 1),
    st.floats(-0.99, 0.99),
    st.floats(-6, 1.5),
)
def test_densities_are_archs_from_the_centre_to_the_far_tails(dist, tail, skew, size):
    shape = {"t": [2.05 * 240**tail], "skewt": [2.05 * 140**tail, skew], "ged": [1.01 * 20**tail]}
    z = 10**size * np.linspace(-3, 3, 41)
    theirs = mg.Margin(dist=dist).build(None).distribution
    expected = theirs.loglikelihood(np.array(shape[dist]), z, np.ones(41), individual=True)
    ours = mg.Margin(dist=dist).distribution(tuple(shape[dist]))
    assert_allclose(ours.log_density(z), expected, rtol=1e-11, atol=1e-11)


@given(st.floats(0, 1), st.floats(0, 1), st.floats(0, 1), st.booleans())
def test_every_point_of_the_garch_box_keeps_archs_constraints(alpha, u, s, asymmetric):
    likelihood = likelihood_of(("garch", int(asymmetric)), "normal", MEANS[0])[0]
    params = MultiStart(likelihood).to_params(np.array([[0.1, alpha, *[u] * asymmetric, s]]))[0][0]
    rows, limits = likelihood.spec.build(None).volatility.constraints()
    assert (rows @ params >= limits - 1e-15).all()


def test_an_overflowing_variance_has_an_infinite_loss():
    likelihood = likelihood_of(("egarch", 1), "normal", MEANS[0])[0]
    points = np.array([[5.0, 0.1, 0.0, 0.99], [0.0, 0.1, 0.0, 0.9], [np.nan, 0.1, 0.0, 0.9]])
    losses = likelihood.loss_and_gradient(points, np.zeros(3, dtype=np.intp))[0]
    assert np.isposinf(losses).tolist() == [True, False, True]


def test_invertibility_is_that_of_the_roots():
    theta = np.random.default_rng(0).uniform(-1.5, 1.5, (300, 3))
    expected = [np.abs(np.roots([1, *row])).max() < 1 for row in theta]
    assert 20 < sum(expected) < 280
    assert is_invertible(theta).tolist() == expected

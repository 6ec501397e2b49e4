import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import mgarch_sim as mg
from oracles import normalized, simulate_returns

RETURNS = 100 * simulate_returns(400)
ROWS = RETURNS.to_numpy()


def matrices(fit):
    """Each day's covariance, then the next day's."""
    days = fit.covariance_matrices().to_numpy().reshape(fit.nobs, 3, 3)
    return np.concatenate([days, [fit.forecast(1).covariance_matrix()]])


@given(st.floats(5, 500))
def test_ewma_equals_a_plain_loop(halflife):
    decay, expected = np.exp(-np.log(2) / halflife), [ROWS[:60].T @ ROWS[:60] / 60]
    for row in ROWS:
        expected.append(decay * expected[-1] + (1 - decay) * np.outer(row, row))
    assert_allclose(matrices(mg.EWMA(halflife=halflife).fit(RETURNS)), expected, rtol=0, atol=1e-12)


def test_ewma_forgets_its_start_and_becomes_that_of_pandas():
    variances = (RETURNS**2).ewm(halflife=5).mean().shift()
    fit = mg.EWMA(halflife=5).fit(RETURNS)
    assert_allclose(fit.conditional_volatility[300:] ** 2, variances[300:], rtol=1e-12)


def test_volatility_and_correlation_are_smoothed_apart():
    fit = mg.EWMA(halflife=8, volatility_halflife=4).fit(RETURNS)
    volatility = (RETURNS**2).ewm(halflife=4).mean().shift() ** 0.5
    z = (RETURNS / volatility).to_numpy()[1:-1]
    weights = 0.5 ** (np.arange(len(z))[::-1] / 8)
    assert_allclose(fit.conditional_volatility[300:], volatility[300:], rtol=1e-12)
    assert_allclose(fit.correlation_matrix(), normalized(z.T * weights @ z), atol=1e-10)


@pytest.mark.parametrize("window", [20, 100, 1260, 10**9])
def test_the_sample_covariance_is_a_rolling_second_moment(window):
    head = min(window, 60)
    spans = [ROWS[max(0, t - window) : t] if t >= head else ROWS[:head] for t in range(401)]
    expected = [np.mean([np.outer(row, row) for row in span], axis=0) for span in spans]
    fit = mg.SampleCovariance(window=window).fit(RETURNS)
    assert_allclose(matrices(fit), expected, rtol=0, atol=1e-12)


def test_shrinkage_moves_correlations_toward_their_mean():
    plain, half = (mg.SampleCovariance(shrinkage=s).fit(RETURNS) for s in (0, 0.5))
    assert_allclose(half.conditional_volatility, plain.conditional_volatility)
    middle = (plain.correlation("A", "B") + plain.equicorrelation) / 2
    assert_allclose(half.correlation("A", "B"), middle)


def test_nonlinear_shrinkage_recovers_the_eigenvalues_of_independent_assets():
    returns = np.random.default_rng(0).standard_normal((70, 40))
    fit = mg.SampleCovariance(window=65, shrinkage="nonlinear").fit(returns)
    # The sample's own range from about 0.05 to 3.
    eigenvalues = np.linalg.eigvalsh(fit.forecast(1).correlation_matrix())
    assert 0.6 < eigenvalues[0] < eigenvalues[-1] < 1.5


@pytest.mark.parametrize(
    "model",
    [mg.EWMA(volatility_halflife=20), mg.SampleCovariance(window=80, shrinkage="ledoit-wolf")],
    ids=repr,
)
def test_past_the_start_a_day_depends_on_earlier_rows_only(model):
    changed = RETURNS.copy()
    changed.iloc[60:] *= [3, -1, 2]
    before, after = matrices(model.fit(RETURNS)), matrices(model.fit(changed))
    assert_array_equal(before[:61], after[:61])
    assert (before[61] != after[61]).any()


@pytest.mark.parametrize("model", [mg.EWMA(), mg.SampleCovariance(window=50)], ids=repr)
def test_a_simulation_follows_the_filter(model):
    fit = model.fit(ROWS)
    path = fit.simulate(80, seed=0)
    refiltered = fit.update(path.returns.to_numpy())
    assert_allclose(refiltered.conditional_volatility[400:], path.volatility)
    assert_allclose(refiltered.correlation(0, 2)[400:], path.correlation(0, 2))
    assert (mg.portfolio_risk(fit)["mean"] == 0).all()


@pytest.mark.parametrize(
    ("model", "returns", "message"),
    [
        (mg.EWMA(), RETURNS.assign(B=RETURNS.B[70:]), "needs a full panel"),
        (mg.EWMA(), RETURNS.assign(B=RETURNS.B * (np.arange(400) > 70)), "B are all zero"),
        (mg.EWMA(halflife=0.1), RETURNS, "no inverse"),
        (mg.SampleCovariance(window=3), RETURNS, "shrinkage="),
        (
            mg.SampleCovariance(window=60),
            RETURNS.assign(B=RETURNS.B * (np.arange(400) < 300)),
            "no inverse: assets stand still",
        ),
    ],
)
@pytest.mark.filterwarnings("ignore::mgarch_sim.DataWarning")
def test_what_a_moving_average_cannot_take_is_refused(model, returns, message):
    with pytest.raises(mg.DataError, match=message):
        model.fit(returns)


def test_margins_are_refused_by_name():
    fit = mg.EWMA().fit(RETURNS)
    assert not hasattr(fit, "margins")
    for call in (
        lambda: fit.margins,
        lambda: mg.EWMA().fit(RETURNS, regressors=RETURNS.A),
        lambda: mg.EWMA().fit(RETURNS, margins={}),
        lambda: mg.EWMA().simulate(9, {}, margin_params={}),
        fit.spillover_tests,
    ):
        with pytest.raises(mg.DataError, match=r"EWMA.*(DCC|BEKK)"):
            call()


@pytest.mark.parametrize("model", [mg.EWMA(), mg.SampleCovariance()], ids=repr)
def test_too_short_a_memory_for_the_assets_is_announced(model):
    with pytest.warns(mg.MgarchWarning, match="far riskier than forecast.*shrinkage"):
        fit = model.fit(simulate_returns(100, 70))
    assert np.linalg.eigvalsh(fit.correlation_matrix(fit.returns.index[0]))[0] > 0

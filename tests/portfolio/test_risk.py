import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import mgarch_sim as mg
from all_models import fitted

WEIGHTS = {"C": -0.2, "A": 0.7, "B": 0.5}
VECTOR = np.array([0.7, 0.5, -0.2])


@pytest.mark.parametrize("name", ["sim-deco", "dcc", "cdcc", "ccc"])
@pytest.mark.parametrize("ahead", [False, True])
def test_risk_equals_plain_linear_algebra(name, ahead):
    fit = fitted(name)
    source, row = (fit.forecast(4), 4) if ahead else (fit, "2017-03-01")
    covariance = source.covariance_matrix(row).to_numpy()
    mean, deviation = fit.margins.params["mu"] @ VECTOR, np.sqrt(VECTOR @ covariance @ VECTOR)
    distribution = stats.norm(mean, deviation)
    if nu := fit.params.get("nu"):
        distribution = stats.t(nu, mean, deviation * np.sqrt((nu - 2) / nu))
    standard = distribution.dist(*distribution.args[:-2])
    tail_mean = standard.expect(ub=standard.ppf(0.025), conditional=True)
    expected = [
        mean,
        deviation,
        -distribution.ppf(0.025),
        -(mean + distribution.args[-1] * tail_mean),
    ]
    assert_allclose(mg.portfolio_risk(source, WEIGHTS, tail=0.025).loc[row], expected, rtol=1e-6)
    inverse = np.linalg.solve(covariance, np.ones(3))
    assert_allclose(mg.minimum_variance_weights(source).loc[row], inverse / inverse.sum())
    assert_allclose(mg.betas(source, VECTOR).loc[row], covariance @ VECTOR / deviation**2)
    assert mg.hedge_ratio(source, "A", "C")[row] == pytest.approx(
        covariance[0, 2] / covariance[2, 2]
    )


def test_the_one_percent_var_is_breached_one_day_in_a_hundred():
    model, truth = mg.SimilarityDECO(), {"alpha": 0.03, "beta": 0.92, "kappa": 0.05, "nu": 6}
    returns = model.simulate(30_000, truth, assets=4, seed=0).returns
    risk = mg.portfolio_risk(model.fit(returns[:8000]).update(returns))
    breaches = (returns.mean(axis=1) < -risk["value_at_risk"])[8000:]
    assert 0.008 < breaches.mean() < 0.012


def test_a_confidence_level_is_not_taken_for_a_tail():
    with pytest.raises(ValueError, match="99% VaR"):
        mg.portfolio_risk(fitted("ccc"), tail=0.99)

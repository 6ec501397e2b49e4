import numpy as np
import pytest
from numpy.testing import assert_allclose

import mgarch_sim as mg
import oracles
from all_models import FITTED_ROWS, MODELS, fitted, returns_for

pytestmark = pytest.mark.filterwarnings("ignore::mgarch_sim.BoundaryWarning")
RETURNS = returns_for("dcc").iloc[:300]


@pytest.mark.parametrize("name", MODELS)
def test_fixing_the_estimates_gives_the_fit(name):
    fit = fitted(name)
    fixed = MODELS[name].fix(returns_for(name).iloc[:FITTED_ROWS], fit.params.iloc[::-1])
    assert fixed.loglikelihood == pytest.approx(fit.loglikelihood, abs=1e-7)
    assert_allclose(*(each.forecast(4, paths=20).equicorrelation for each in (fixed, fit)))


def test_given_parameters_drive_the_filter_and_have_no_errors(tmp_path):
    mg.DCC().fix(RETURNS, [0.2, 0.5, 5]).save(tmp_path / "model")
    fixed = mg.load(tmp_path / "model")
    expected = [oracles.mean_pair(r) for r in oracles.dcc(fixed.std_resid.to_numpy(), 0.2, 0.5)]
    assert_allclose(fixed.equicorrelation, expected[:-1])
    assert "Given parameters" in str(fixed.summary())
    with pytest.warns(mg.MgarchWarning, match="a, b, nu: given to fix"):
        assert fixed.std_errors.isna().all()


@pytest.mark.parametrize(
    ("model", "params", "message"),
    [
        (mg.DCC(), {"a": -0.1, "b": 0.9, "nu": 5}, "a must not be negative"),
        (mg.DCC(), {"a": 0.1, "b": 0.95, "nu": 5}, r"a \+ b must be at most"),
        (mg.DCC(), {"a": 0.1, "b": 0.8, "nu": 2}, "nu must exceed 2"),
        (mg.DCC(), {"a": 0.1, "b": np.nan, "nu": 5}, "b must be a finite number"),
        (mg.DCC(), {"a": 0.1, "b": "0.8", "nu": 5}, "b must be a finite number"),
        (mg.DCC(), {"a": 0.1, "b": 0.8}, "lacks nu"),
        (mg.DCC(dist="normal"), {"a": 0.1, "b": 0.8, "nu": 5}, "also has nu"),
        (mg.DCC(), [0.1, 0.8], "a, b, nu"),
        (mg.DCC(asymmetric=True), {"a": 0.05, "b": 0.9, "g": 0.5, "nu": 5}, "g must be at most"),
        (mg.SimilarityDECO(), {"alpha": 0, "beta": 0.9, "kappa": 0.2, "nu": 5}, r"beta \+ kappa"),
        (mg.EWMA(), {"halflife": 3}, "also has halflife"),
    ],
)
def test_bad_parameters_are_refused_by_name(model, params, message):
    with pytest.raises(ValueError, match=message):
        model.fix(RETURNS, params)

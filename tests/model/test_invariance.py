"""No result changes with later rows, the order of the columns or the units, whatever else is on."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import mgarch_sim as mg
from all_models import MODELS, WITH_MARGINS, returns_for

pytestmark = pytest.mark.filterwarnings("ignore::mgarch_sim.MgarchWarning")
FITTED, SEEN = 500, 530


def awkward_inputs(name, numbered):
    """A pegged asset and, where the model takes them, a late listing, a delisting, a regressor."""
    returns = returns_for(name).iloc[: SEEN + 20].copy()
    returns.iloc[:120, 0] /= 10
    if MODELS[name].estimator.allows_missing:
        returns.iloc[:90, 1] = np.nan
        returns.iloc[490:, 2:] = np.nan
    if numbered:
        returns = returns.reset_index(drop=True)
    noise = pd.DataFrame({"x": np.random.default_rng(0).normal(size=len(returns))}, returns.index)
    return returns, {"regressors": noise} if name in WITH_MARGINS else {}


def results(name, returns, extra, units):
    fit = MODELS[name].fit(returns.iloc[:FITTED], **extra).update(returns.iloc[:SEEN], **extra)
    forecast, order = fit.forecast(3, paths=20, **extra), returns.columns.argsort()
    scenarios = [fit.scenarios(3, 20, bootstrap=each, **extra) for each in (False, True)]
    later = fit.update(returns, **extra)
    assert_allclose(later.equicorrelation.iloc[: fit.nobs], fit.equicorrelation, atol=1e-10)
    tomorrow = forecast.equicorrelation["mean"][1]
    assert later.equicorrelation.iloc[fit.nobs] == pytest.approx(tomorrow, abs=1e-10)
    return [
        fit.equicorrelation,
        mg.portfolio_risk(forecast, {"A": 1, "B": -1}) / (0.01 * units),
        forecast.equicorrelation,
        forecast.total_covariance().iloc[order, order] / (0.01 * units) ** 2,
        *(paths[:, :, order] / (0.01 * units) for paths in scenarios),
    ]


@pytest.mark.parametrize("name", MODELS)
@settings(max_examples=1)
@given(numbered=st.booleans(), units=st.sampled_from([100.0, 1e4]), data=st.data())
def test_where_features_meet(name, numbered, units, data):
    returns, extra = awkward_inputs(name, numbered=numbered ^ (len(name) % 2))
    # Contiguous pairs are documented to follow the columns, and only reversal keeps them.
    orders = [[2, 1, 0]] if name == "composite" else [[1, 2, 0], [2, 0, 1], [2, 1, 0]]
    order = [j for j in data.draw(st.sampled_from(orders)) if j < returns.shape[1]]
    changed = results(name, units * returns.iloc[:, order], extra, units)
    for first, second in zip(results(name, returns, extra, 1.0), changed, strict=True):
        assert_allclose(first, second, atol=1e-4, rtol=1e-4)

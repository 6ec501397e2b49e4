import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mgarch_sim as mg
import oracles

pytestmark = pytest.mark.filterwarnings("ignore::mgarch_sim.BoundaryWarning")
FULL = oracles.simulate_returns(assets=6)
RAGGED = FULL.copy()
RAGGED.iloc[:300, 2] = RAGGED.iloc[700:, 3] = RAGGED.iloc[400:420, 4] = np.nan
RAGGED.iloc[500, 1:] = np.nan


@pytest.fixture(scope="module", params=[mg.SimilarityDECO(), mg.CascadeDECO()], ids=repr)
def fit(request):
    return request.param.fit(RAGGED)


def test_each_margin_sees_only_its_own_returns(fit):
    with pytest.warns(mg.DataWarning, match="no row between"):
        alone = mg.CCC().fit(RAGGED[["A", "E"]].dropna())
    assert_array_equal(fit.std_resid["E"].dropna(), alone.std_resid["E"])
    assert_array_equal(fit.std_resid.isna(), RAGGED.isna())
    assert fit.margins["C"].nobs == RAGGED["C"].count()


def test_every_day_has_an_index_and_a_likelihood(fit):
    errors = (fit.std_resid * fit.conditional_volatility).to_numpy()
    expected = sum(
        oracles.log_density(error, oracles.equicorrelated(rho, 6) * np.outer(s, s), fit.params.nu)
        for error, rho, s in zip(
            errors, fit.equicorrelation, fit.conditional_volatility.to_numpy(), strict=True
        )
    )
    assert fit.loglikelihood == pytest.approx(expected, abs=1e-8)
    assert fit.equicorrelation.corr(fit.model.fit(FULL).equicorrelation) > 0.9
    assert fit.engine.std_errors[-1] > 0


def test_an_asset_that_stopped_trading_is_not_forecast(fit):
    forecast = fit.forecast(5)
    assert list(forecast.volatility.columns[forecast.volatility.isna().any()]) == ["D"]
    assert np.isfinite(forecast.equicorrelation).all(axis=None)
    weights = mg.minimum_variance_weights(forecast).loc[5]
    covariance = forecast.covariance_matrix(5).drop(index="D", columns="D")
    expected = np.linalg.solve(covariance, np.ones(5))
    assert weights["D"] == 0
    assert_allclose(weights.drop("D"), expected / expected.sum())


def test_updates_take_gaps(fit):
    early = fit.model.fit(RAGGED.iloc[:390])
    whole = early.update(RAGGED)
    assert_array_equal(
        early.update(RAGGED[:410]).update(RAGGED[405:]).equicorrelation, whole.equicorrelation
    )
    assert whole.equicorrelation.notna().sum() == 900


def test_a_late_asset_joins_a_backtest_once_it_has_a_history():
    options = {"start": 400, "refit_every": 200}
    with pytest.warns(mg.DataWarning, match="too new or unusable: C"):
        scores = mg.backtest(RAGGED, [mg.SimilarityDECO()], **options).log_scores.iloc[:, 0]
    without = mg.backtest(RAGGED.drop(columns="C"), [mg.SimilarityDECO()], **options).log_scores
    assert_array_equal(scores[:200], without.iloc[:200, 0])
    assert scores[200:].mean() > without.iloc[200:, 0].mean() + 2
    assert scores.notna().all()

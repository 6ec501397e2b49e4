"""Real data against the values of independent implementations."""

import json
from functools import cache

import numpy as np
import pandas as pd
import pytest
from arch import arch_model

import mgarch_sim as mg
from oracles import log_density, normalized

pytestmark = pytest.mark.filterwarnings(
    "ignore::mgarch_sim.BoundaryWarning", "ignore::mgarch_sim.DataWarning"
)
CLASSES = {
    "similarity": mg.SimilarityDECO,
    "deco": mg.DECO,
    "cascade": mg.CascadeDECO,
    "robust_dcc": mg.RobustDCC,
}


@cache
def percent_returns(shared, name):
    return 100 * mg.read_returns(shared / "data" / name)


def reference(shared, name):
    return json.loads((shared / "reference" / f"{name}.json").read_text())


def plain_dcc_loglikelihood(fit):
    """From the volatilities that arch itself gives at the fitted margins' parameters."""
    z, (a, b), nu = fit.returns.copy(), fit.params[["a", "b"]], fit.params.get("nu", np.inf)
    total = 0.0
    for asset, series in fit.returns.items():
        margin = arch_model(series, vol="EGARCH", o=1).fix(fit.margins.params.loc[asset].tolist())
        z[asset] = margin.std_resid
        total -= np.log(margin.conditional_volatility).sum()
    q = target = z.T.to_numpy() @ z.to_numpy() / len(z)
    for row in z.to_numpy():
        total += log_density(row, normalized(q), nu)
        q = (1 - a - b) * target + a * np.outer(row, row) + b * q
    return total


@pytest.mark.parametrize("panel", ["pair", "nine"])
@pytest.mark.parametrize(
    "case",
    ["similarity_normal", "similarity_t", "deco_normal", "deco_t", "cascade_t", "robust_dcc_t"],
)
def test_numpy_reference(shared, panel, case):
    family, dist = case.rsplit("_", 1)
    entry = reference(shared, "similarity" if family in ("similarity", "deco") else "beyond")[panel]
    returns = percent_returns(shared, "nine_stocks_adjclose_2005_2020.csv")[entry["assets"]]
    fit, expected = CLASSES[family](dist=dist).fit(returns), entry[case]
    assert list(fit.params.index) == list(expected["params"])
    for name, value in expected["params"].items():
        tolerance = {"alpha": 2e-4, "nu": 0.02}.get(name, 0.01 if family == "cascade" else 1e-3)
        assert fit.params[name] == pytest.approx(value, abs=tolerance)
    assert fit.loglikelihood == pytest.approx(expected["loglikelihood"], abs=0.1)
    for date, value in expected["equicorrelation"].items():
        assert fit.equicorrelation[date] == pytest.approx(value, abs=1e-3)
    if "mean_equicorrelation" in expected:
        assert fit.equicorrelation.mean() == pytest.approx(
            expected["mean_equicorrelation"], abs=1e-3
        )
    for asset, value in entry.get("margin_loglikelihood", {}).items():
        assert fit.margins[asset].loglikelihood == pytest.approx(value, abs=0.1)


@pytest.mark.parametrize(
    "case", ["mvnorm_pair", "mvt_pair", "mvnorm_nine", "mvt_nine", "mvnorm_thirty"]
)
def test_rmgarch(shared, case):
    expected = reference(shared, "rmgarch")[f"dcc_{case}"]
    returns = percent_returns(shared, "dji30ret.csv.gz")[expected["assets"]]
    fit = mg.DCC(dist="t" if "mvt" in case else "normal").fit(returns)
    for ours, theirs, tolerance in zip(
        fit.params, expected["dcc_coef"].values(), (2e-4, 2e-4, 0.05), strict=False
    ):
        assert ours == pytest.approx(theirs, abs=tolerance)
    # rmgarch starts its recursions elsewhere, so its likelihood is a floor, not our value.
    assert fit.loglikelihood > expected["loglik"]
    assert fit.loglikelihood == pytest.approx(plain_dcc_loglikelihood(fit), abs=1e-5)
    path = fit.correlation(*expected["first_pair"])
    for point in expected["correlation"]:
        assert path[point["date"]] == pytest.approx(point["value"], abs=0.002)
    forecast = fit.forecast(20)
    for step, value in expected["forecast_correlation"].items():
        entry = forecast.correlation_matrix(int(step)).loc[tuple(expected["first_pair"])]
        assert entry == pytest.approx(value, abs=0.002)


@pytest.mark.parametrize("case", ["pair", "nine"])
def test_adcc_is_near_rmgarch_and_never_below_dcc(shared, case):
    expected = reference(shared, "rmgarch")[f"adcc_mvnorm_{case}"]
    returns = percent_returns(shared, "dji30ret.csv.gz")[expected["assets"]]
    fit = mg.DCC(dist="normal", asymmetric=True).fit(returns)
    assert fit.loglikelihood >= mg.DCC(dist="normal").fit(returns).loglikelihood - 1e-6
    np.testing.assert_allclose(fit.params, list(expected["dcc_coef"].values()), atol=0.005)
    path = fit.correlation(*expected["first_pair"])
    for point in expected["correlation"]:
        assert path[point["date"]] == pytest.approx(point["value"], abs=0.01)


def test_hiding_early_stretches_keeps_the_index(shared):
    prices = pd.read_csv(shared / "data/sp500_adjclose_ragged_2000_2024.csv.gz", index_col=0)
    full = np.log(prices.dropna(axis=1).iloc[:, ::4]).diff().iloc[1:]
    assert full.shape[1] >= 80
    rng, ragged = np.random.default_rng(0), full.copy()
    for column in rng.choice(full.shape[1], int(0.7 * full.shape[1]), replace=False):
        ragged.iloc[: rng.integers(250, len(full) - 500), column] = np.nan
    indices = [mg.SimilarityDECO().fit(panel).equicorrelation for panel in (full, ragged)]
    assert indices[0].corr(indices[1]) > 0.95

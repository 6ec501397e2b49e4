import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import linalg
from statsmodels.stats.diagnostic import het_arch
from statsmodels.tsa.api import VAR

import mgarch_sim as mg
from all_models import MODELS, fitted
from mgarch_sim.inference import diagnostics
from mgarch_sim.inference.portmanteau import cross_correlation_terms, decorrelate, portmanteau
from oracles import simulate_returns

pytestmark = pytest.mark.filterwarnings("ignore::mgarch_sim.MgarchWarning")
RETURNS = simulate_returns()
RAGGED = RETURNS.copy()
RAGGED.iloc[:300, 0] = RAGGED.iloc[700:, 1] = RAGGED.iloc[400:403, 2] = np.nan


def assert_whitened(fit, dates):
    whitened, errors = fit.whitened_residuals, fit.std_resid * fit.conditional_volatility
    assert whitened.isna().equals(errors.isna())
    for date in dates:
        seen = errors.loc[date].dropna()
        root = linalg.sqrtm(fit.covariance_matrix(date).loc[seen.index, seen.index].to_numpy())
        assert_allclose(root @ whitened.loc[date, seen.index], seen, rtol=1e-8)


@pytest.mark.parametrize("name", MODELS)
def test_the_symmetric_root_turns_whitened_residuals_into_errors(name):
    assert_whitened(fitted(name), fitted(name).returns.index[[0, 400, -1]])


@pytest.mark.parametrize("model", [mg.SimilarityDECO(), mg.CascadeCovariance()], ids=str)
def test_ragged_panels_are_whitened_and_tested_in_any_order_and_units(model, monkeypatch):
    fit = model.fit(RAGGED)
    monkeypatch.setattr(diagnostics, "_ENTRIES_PER_BLOCK", 9 * 350)
    assert_whitened(fit, RAGGED.index[[5, 401, 500, -1]])
    table, other = fit.diagnostics(), model.fit(100 * RAGGED.iloc[:, ::-1]).diagnostics()
    assert table.notna().all(axis=None)
    assert_allclose(other.loc[table.index], table, rtol=1e-4, atol=2e-4)


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_the_statistics_are_those_of_statsmodels_and_of_plain_regressions():
    fit = fitted("dcc")
    table, whitened = fit.diagnostics(7)["statistic"], fit.whitened_residuals.to_numpy()
    for name, series in (("levels", whitened), ("squares", whitened**2)):
        var = VAR(series).fit(0)
        hosking, plain = (var.test_whiteness(7, adjusted=a).test_statistic for a in (True, False))
        assert table[f"Hosking, {name}"] == pytest.approx(hosking)
        assert table[f"Li-McLeod, {name}"] == pytest.approx(plain + 9 * 7 * 8 / (2 * fit.nobs))
    assert table["ARCH-LM, B"] == pytest.approx(het_arch(whitened[:, 1], nlags=7)[0])
    products = whitened[:, [0, 0, 1]] * whitened[:, [1, 2, 2]]
    products = (products - products.mean(axis=0)) / np.sqrt(products.var(axis=0).mean())
    lagged = [products[lag:] * products[:-lag] for lag in range(1, 8)]
    assert table["Correlation dynamics"] == pytest.approx(
        sum(p.size * p.mean() ** 2 for p in lagged)
    )


@pytest.mark.parametrize("gaps", [False, True])
def test_the_test_on_squares_keeps_its_size_under_fat_tails(gaps):
    rng, pvalues = np.random.default_rng(0), []
    for _ in range(100):
        noise = rng.standard_normal((800, 3)) / np.sqrt(rng.chisquare(4, (800, 1)))
        noise[: 300 * gaps, 0] = np.nan
        test = portmanteau(cross_correlation_terms, decorrelate(noise**2), 5)
        pvalues.append(test.outcome(test.terms.sum())[1])
    assert 0.02 <= np.mean(np.less(pvalues, 0.05)) <= 0.1


def test_each_test_finds_what_the_model_leaves_out():
    returns = mg.DCC().simulate(1000, {"a": 0.1, "b": 0.87, "nu": 12}, assets=3, seed=1).returns

    def rejected(model, panel=returns):
        pvalues = model.fit(panel).diagnostics()["pvalue"]
        return set(pvalues.index[pvalues < 0.005])

    assert rejected(mg.DCC()) == set()
    assert "Correlation dynamics" in rejected(mg.CCC())
    assert {"Hosking, squares", "ARCH-LM, asset1"} <= rejected(
        mg.DCC(margin=mg.Margin(vol="constant"))
    )
    lagged = returns + 0.2 * returns.shift(fill_value=0)
    assert "Hosking, levels" in rejected(mg.DCC(), lagged)
    assert "Hosking, levels" not in rejected(mg.DCC(margin=mg.Margin(mean="arma")), lagged)


def test_the_summary_has_a_line_of_them():
    pvalue = fitted("dcc").diagnostics().loc["Correlation dynamics", "pvalue"]
    assert any(f"correlation dynamics {pvalue:.3f}" in n for n in fitted("dcc").summary().notes)


@pytest.mark.parametrize(
    ("name", "lags", "message"),
    [("dcc", 0, "at least 1"), ("dcc", 85, "Pass lags=84"), ("dcc", pd.NA, "whole number")],
)
def test_lags_that_cannot_be_tested_are_refused(name, lags, message):
    with pytest.raises(ValueError, match=message):
        fitted(name).diagnostics(lags)


def test_a_var_mean_needs_more_lags_than_it_has():
    fit = mg.CCC(margin=mg.Margin(mean="var", lags=2)).fit(RETURNS)
    with pytest.raises(mg.DataError, match="Pass lags=12"):
        fit.diagnostics(2)

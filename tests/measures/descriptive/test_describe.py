import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from statsmodels.stats.diagnostic import acorr_ljungbox, het_arch
from statsmodels.tsa.stattools import adfuller

import mgarch_sim as mg
from mgarch_sim.measures import describe
from mgarch_sim.measures.descriptive.autocorrelation import ljung_box


def from_libraries(x, lags):
    residuals = x - x.mean()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        return [
            *(len(x), x.mean(), stats.tstd(x), x.min(), x.max(), stats.skew(x), stats.kurtosis(x)),
            *stats.jarque_bera(x),
            *adfuller(x)[:2],
            *acorr_ljungbox(x, [lags]).iloc[0],
            *acorr_ljungbox(residuals**2, [lags]).iloc[0],
            *het_arch(residuals, nlags=lags)[:2],
        ]


def test_real_returns_with_gaps_match_statsmodels_and_scipy():
    returns = mg.sample_returns().iloc[:900, :3].copy()
    returns.iloc[:300, 0] = returns.iloc[::7, 1] = np.nan
    table = describe(returns)
    assert list(table.index) == list(returns.columns)
    assert table["nobs"].dtype.kind == "i"
    for asset, column in returns.items():
        expected = from_libraries(column.dropna().to_numpy(), 10)
        np.testing.assert_allclose(table.loc[asset], expected, rtol=1e-8)


@given(st.integers(24, 300), st.integers(1, 8), st.sampled_from([0, 0.7, 1]), st.integers(-3, 3))
def test_any_length_memory_and_unit_matches_too(rows, lags, memory, exponent):
    shocks = np.random.default_rng(rows).standard_t(4, rows + 2)
    x = np.convolve(shocks[2:] + 0.6 * shocks[:-2], memory ** np.arange(rows))[:rows]
    x = (x + 5) * 10.0**exponent
    np.testing.assert_allclose(describe(x, lags=lags).iloc[0], from_libraries(x, lags), rtol=1e-6)


def test_the_table_goes_to_latex_with_names_escaped():
    series = pd.Series(np.random.default_rng(0).normal(size=80), name="S&P_500")
    assert r"S\&P\_500 & 80 & " in describe(series)[["nobs", "std"]].to_latex()


def test_ljung_box_drops_gaps_and_has_no_answer_without_variation():
    x = np.random.default_rng(0).normal(size=80)
    expected = tuple(acorr_ljungbox(x, [10]).iloc[0])
    assert ljung_box(np.insert(x, [0, 40], np.nan)) == pytest.approx(expected)
    assert np.isnan([ljung_box(x[:10]), ljung_box(np.full(50, 0.1))]).all()


def test_columns_that_cannot_be_tested_are_blank_and_named_once():
    good = np.random.default_rng(0).normal(size=100)
    frame = pd.DataFrame({"good": good, "flat": 0.1, "trend": np.arange(100.0), "empty": np.nan})
    frame["short"] = frame["good"][:12]
    with pytest.warns(mg.DataWarning, match=r"empty, short \(fewer than 30.*flat, trend") as caught:
        table = describe(frame)
    assert len(caught) == 1
    assert list(table["nobs"]) == [100, 100, 100, 0, 12]
    assert list(table["adf"].notna()) == [True, False, False, False, False]
    assert table.at["flat", "std"] == 0
    assert table.at["short", "skew"] == pytest.approx(stats.skew(good[:12]))


@pytest.mark.parametrize(
    ("data", "message"),
    [(pd.DataFrame(), "no numbers"), ([[1, np.inf]], "infinite"), ([[1, 2], [3]], "rectangular")],
)
def test_bad_tables_are_refused(data, message):
    with pytest.raises(mg.DataError, match=message):
        describe(data)

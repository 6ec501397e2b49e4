from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mgarch_sim as mg
import oracles
from all_models import MODELS, fitted
from mgarch_sim.common import memory

pytestmark = pytest.mark.filterwarnings("ignore::mgarch_sim.BoundaryWarning")
SIX = oracles.simulate_returns(400, 6)
GROUPS = {"A": "oil", "B": "tech", "C": "oil", "D": "tech", "E": "oil", "F": "gold"}


@pytest.mark.parametrize("name", MODELS)
def test_tables_hold_each_days_matrix(name):
    fit, date = fitted(name), "2017-03-01"
    covariances, correlations = fit.covariance_matrices(), fit.correlation_matrices("2017-03", date)
    assert covariances.index.equals(fit.returns.rolling(2).cov().index)
    assert_allclose(covariances.xs("A", level=1)["B"], fit.covariance("A", "B"))
    assert_allclose(covariances.loc[date], fit.covariance_matrix(date))
    assert_allclose(correlations, oracles.normalized(covariances.loc[date].to_numpy()))
    pairs = fit.pairwise_correlations()
    assert list(pairs.columns) == list(combinations(fit.returns.columns, 2))
    assert_allclose(pairs["A", "B"], fit.correlation("A", "B"))
    assert_allclose(pairs.mean(axis=1), fit.equicorrelation)
    assert_allclose(fit.pairwise_correlations(start=date), pairs[date:])


@pytest.mark.parametrize("model", [mg.DCC(), mg.EWMA()], ids=repr)
def test_groups_average_their_pairs(model):
    fit = model.fit(SIX)
    table = fit.group_correlations(pd.Series(GROUPS))
    expected = [
        ("oil", "oil"),
        ("oil", "tech"),
        ("oil", "gold"),
        ("tech", "tech"),
        ("tech", "gold"),
    ]
    assert list(table.columns) == expected
    for pair in expected:
        members = [[asset for asset in GROUPS if GROUPS[asset] == group] for group in pair]
        paths = [fit.correlation(a, b) for a, b in product(*members) if a != b]
        assert_allclose(table[pair], np.mean(paths, axis=0))


@pytest.mark.parametrize(
    ("groups", "message"),
    [
        (GROUPS | {"Z": "oil"}, "names Z, but the assets are"),
        ({"oil": ["A", "C"]}, "names oil, but"),
        (dict.fromkeys(GROUPS, ("oil", "gas")), "one name"),
        (pd.Series(["oil", "gas"], ["A", "A"]), "A more than once"),
        ({"A": "oil"}, "at least 2"),
        (list(GROUPS), "must map"),
    ],
)
def test_bad_groups_are_refused(groups, message):
    with pytest.raises(mg.DataError, match=message):
        mg.EWMA().fit(SIX).group_correlations(groups)


def test_assets_without_a_group_are_named():
    fit = mg.EWMA().fit(SIX)
    with pytest.warns(mg.DataWarning, match="no group for C, D, E, F"):
        table = fit.group_correlations({"A": 1, "B": 1, "C": np.nan})
    assert_allclose(table[1, 1], fit.correlation("A", "B"))


def test_there_is_no_correlation_before_an_asset_begins():
    late = SIX.iloc[:, :3].copy()
    late.iloc[:100, 1] = late.iloc[:200, 2] = late.iloc[300:305, 1] = np.nan
    fit, day = mg.SimilarityDECO().fit(late), np.arange(400)
    assert_array_equal(fit.equicorrelation.isna(), day < 100)
    assert_array_equal(fit.correlation("A", "C").isna(), day < 200)
    assert_array_equal(fit.pairwise_correlations().count(), [300, 200, 200])
    assert_array_equal(fit.correlation_matrix(late.index[150]).count(), [2, 2, 0])
    assert_array_equal(fit.covariance_matrix(late.index[302]).count(), [2, 0, 2])
    assert "nan" not in str(fit.summary()).lower()
    with pytest.warns(mg.MgarchWarning, match="every group has the same index"):
        groups = fit.group_correlations({"A": "x", "B": "x", "C": "y"})
    assert_allclose(groups["x", "x"], fit.equicorrelation)
    assert_allclose(groups["x", "y"], fit.correlation("A", "C"))


def test_a_table_too_large_for_memory_is_refused(monkeypatch):
    monkeypatch.setattr(memory, "memory_limit", lambda: 50_000)
    fit = fitted("dcc")
    for table in (fit.covariance_matrices, fit.correlation_matrices, fit.pairwise_correlations):
        with pytest.raises(mg.DataError, match=r"GB.*start=.*end="):
            table()
        assert len(table("2017-03-01", "2017-03-31"))
    with pytest.raises(mg.DataError, match="fewer paths"):
        fit.scenarios(10, 1000)
    with pytest.raises(KeyError, match="No day lies"):
        fit.covariance_matrices(start="2030")


def test_latex_keeps_names_as_text():
    odd = SIX.iloc[:, :2].set_axis(["S&P_500", r"\input{x}"], axis=1)
    summary = mg.CCC().fit(odd).summary().to_latex()
    assert r"S\&P\_500" in summary
    assert r"\input" not in summary
    table = mg.compare(odd, {"50% #1": mg.CCC(), "b": mg.EWMA()})
    for text in (table.to_latex(), table.round(2).to_latex(float_format="%.1f")):
        assert r"50\% \#1" in text
        assert r"num\_params" in text


def test_two_level_columns_work_throughout():
    fit = mg.DCC().fit(pd.concat({"Close": SIX.iloc[:, :3]}, axis=1, names=["Price", "Ticker"]))
    assert "'Close', 'B'" in str(fit.summary())
    assert fit.covariance_matrices().shape == (1200, 3)
    assert fit.pairwise_correlations().shape == (400, 3)
    assert fit.group_correlations(dict.fromkeys(fit.returns, "all")).shape == (400, 1)
    assert mg.portfolio_risk(fit, {("Close", "A"): 1}).notna().all(axis=None)

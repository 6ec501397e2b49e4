import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from statsmodels.tsa.vector_ar.var_model import VAR

import mgarch_sim as mg
from mgarch_sim.measures import connectedness


def leader_and_followers(rows=400, seed=0):
    """B follows A a day later. C is on its own."""
    shocks = np.random.default_rng(seed).normal(size=(rows + 1, 3))
    values = shocks[1:] + np.outer(shocks[:-1, 0], [0, 1, 0])
    return pd.DataFrame(values, pd.bdate_range("2020-01-01", periods=rows), list("ABC"))


def test_diebold_and_yilmazs_table_matches_r(shared):
    expected = json.loads((shared / "reference/connectedness.json").read_text())["generalized"]
    data = pd.read_csv(shared / "data/diebold_yilmaz_2012.csv.gz", index_col=0, parse_dates=True)
    result = connectedness(data)
    assert_allclose(result.table.iloc[:4, :4], expected["table"], rtol=0, atol=1e-8)
    found = [result.to_others, result.from_others, result.net]
    assert_allclose(found, [expected[name] for name in ("to", "from", "net")], rtol=0, atol=1e-8)
    assert (result.total, result.nobs) == pytest.approx((expected["total"], expected["nobs"]))


@pytest.mark.parametrize(("lags", "horizon"), [(1, 1), (2, 2), (4, 10)])
def test_a_generalized_shock_is_the_cholesky_shock_of_the_series_put_first(lags, horizon):
    values = np.abs(mg.sample_returns().dropna().to_numpy()[:500, :3])
    columns = []
    for sender in range(3):
        fit = VAR(np.roll(values, -sender, axis=1)).fit(lags)
        columns.append(np.roll(fit.fevd(horizon).decomp[:, -1, 0], sender))
    shares = np.column_stack(columns)
    table = connectedness(values, lags=lags, horizon=horizon).table
    assert_allclose(table.iloc[:3, :3], 100 * shares / shares.sum(axis=1, keepdims=True), rtol=1e-9)


def test_a_known_leader_sends_half_of_its_followers_variance():
    result = connectedness(leader_and_followers(20_000), lags=1)
    expected = [[100, 0, 0, 0], [50, 50, 0, 50], [0, 0, 100, 0], [50, 0, 0, 50 / 3]]
    assert_allclose(result.table, [*expected, [50, -50, 0, np.nan]], atol=1.5)
    assert list(result.table.index) == ["A", "B", "C", "to others", "net"]
    assert result.net.to_dict() == pytest.approx({"A": 50, "B": -50, "C": 0}, abs=1.5)
    assert result.total == pytest.approx(result.table.at["to others", "from others"])


@given(st.permutations("ABC"), st.floats(-8, 8))
def test_order_and_units_do_not_matter(order, exponent):
    data = leader_and_followers()
    changed = (data[order] + 100) * np.geomspace(1, 10**exponent, 3)
    assert_allclose(connectedness(changed).net[data.columns], connectedness(data).net, atol=1e-8)


def test_each_window_is_the_static_result_of_its_rows():
    data = leader_and_followers(700)
    rolling = connectedness(data, window=620)
    static = [connectedness(data[stop - 620 : stop]) for stop in range(620, 701)]
    assert rolling.total.index.equals(data.index[619:])
    assert_allclose(rolling.total, [result.total for result in static], atol=1e-9)
    assert_allclose(rolling.net, [result.net for result in static], atol=1e-9)
    assert_allclose(rolling.table, np.mean([result.table for result in static], axis=0), atol=1e-9)
    assert "81 windows, ending from 2022-05-17" in repr(rolling)


@pytest.mark.parametrize(
    ("spoil", "options", "message"),
    [
        (lambda d: d[["A"]], {}, "two series"),
        (lambda d: d.assign(B=d.B[3:]), {}, "gaps in B, the first on 2020-01-01.*3 rows"),
        (lambda d: d[:19], {}, "at least 20 rows; got 19. Use more rows"),
        (lambda d: d[:0], {}, "got 0"),
        (lambda d: d, {"window": 19}, "longer window"),
        (lambda d: d, {"window": 401}, "Shorten"),
        (lambda d: d.assign(C=0.1), {}, "no variation in C"),
        (lambda d: d.assign(D=d.A - 2 * d.C), {}, "D is constant, or an exact combination"),
        (lambda d: d.assign(D=d.A - 2 * d.C), {"window": 100}, "D is constant, or an exact"),
        (lambda d: d.assign(C=np.arange(400)), {"lags": 1}, "C is constant, or an exact"),
        (lambda d: d.assign(C=d.C + 1.02 ** np.arange(400)), {}, "explosive.*root is 1.02"),
    ],
)
def test_bad_input_is_named(spoil, options, message):
    with pytest.raises(mg.DataError, match=message):
        connectedness(spoil(leader_and_followers()), **options)


def test_few_rows_for_the_coefficients_get_a_warning():
    with pytest.warns(mg.DataWarning, match="On 40 rows, short of 69"):
        connectedness(leader_and_followers(40))


def test_windows_in_which_a_series_is_stale_are_blank():
    data = leader_and_followers(200)
    data.iloc[:110, 2] = 0.1
    with pytest.warns(mg.DataWarning) as caught:
        result = connectedness(data, lags=1, window=100)
    assert "NaN in 12 windows" in str(caught[0].message)
    assert "where C is constant" in str(caught[0].message)
    assert list(result.total.isna()) == [True] * 12 + [False] * 89
    assert result.table.at["to others", "from others"] == pytest.approx(result.total.mean())


def test_explosive_windows_are_those_of_statsmodels():
    data = leader_and_followers(90).cumsum() + 0.003 * np.arange(90)[:, None] ** 2
    count = sum(not VAR(data.to_numpy()[i : i + 50]).fit(2).is_stable() for i in range(41))
    assert 1 < count < 41
    with pytest.warns(mg.DataWarning, match=f"explosive in {count} windows"):
        assert connectedness(data, lags=2, window=50).total.notna().all()


def test_names_stay_text():
    result = connectedness(leader_and_followers().set_axis(["<b>", "S&P_500", "net"], axis=1))
    assert "S&P_500" in repr(result)
    assert "<b>" not in result._repr_html_()
    assert r"S\&P\_500 & " in result.to_latex()
    assert f"{result.total:.2f}" in result.to_latex()

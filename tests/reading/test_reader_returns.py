"""Prices or returns, their units, gaps and holidays."""

import dataclasses
import inspect
import warnings

import numpy as np
import pandas as pd
import pytest

from mgarch_sim.common.errors import DataError, DataWarning
from mgarch_sim.reading.reader import ReadOptions, read_panel, read_returns


def test_read_returns_offers_every_option():
    keywords = list(inspect.signature(read_returns).parameters)[1:]
    assert keywords == [field.name for field in dataclasses.fields(ReadOptions)]


def test_reading_says_what_the_file_held(write, prices, returns, assert_same):
    for table, kind in ((prices, "prices"), (returns, "returns")):
        reading = read_panel(write(table.to_csv()))
        assert_same(reading.returns, returns, atol=0)
        assert (reading.kind, reading.first_date) == (kind, table.index[0])
        assert f"Read as {kind}" in reading.notes[1]
        assert not reading.warnings


@pytest.mark.parametrize("rows", [3, 59])
def test_percent_returns(write, returns, assert_same, rows):
    returns = returns.iloc[:rows]
    percent = 100 * returns
    for table in (percent, percent.map(lambda value: f"{value!r}%")):
        assert_same(read_returns(write(table.to_csv())), returns)
    assert_same(read_returns(write(percent.to_csv()), units="decimal"), percent)


def test_units_depend_on_the_length_of_a_period(write, returns, assert_same):
    large = returns * 0.1 / returns.abs().mean()
    with pytest.raises(DataError, match=r'units="percent"'):
        read_returns(write(large.to_csv()))
    monthly = large.set_axis(pd.date_range("2000-01-31", periods=len(large), freq="ME"))
    assert_same(read_panel(write(monthly.to_csv())).returns, monthly)


def test_mixed_units_are_reported(write, returns):
    with pytest.warns(DataWarning, match="same units"):
        read_returns(write((returns * [1, 1, 100]).to_csv()))
    with pytest.raises(DataError, match="CCC have percent signs"):
        read_returns(write(returns.assign(CCC=returns["CCC"].map("{:.2%}".format)).to_csv()))


def test_simple_returns(write, returns, assert_same):
    simple = np.expm1(returns)
    assert_same(read_returns(write(simple.to_csv()), input="simple-returns"), returns)
    simple.iloc[0, 1] = -1
    with pytest.raises(DataError, match="BBB has the simple return -1 on 2021-01-05"):
        read_returns(write(simple.to_csv()), input="simple-returns")
    with pytest.warns(DataWarning, match="input=.simple-returns"):
        read_returns(write((1000 * returns).to_csv()))


@pytest.mark.parametrize("rows", [8, 60])
@pytest.mark.parametrize("value", [0, -12.5])
def test_a_price_that_is_not_positive(write, prices, rows, value):
    prices.iloc[2, 0] = value
    with pytest.raises(DataError, match=rf"AAA has the price {value} on 2021-01-06.*input=.levels"):
        read_returns(write(prices.iloc[:rows].to_csv()))


def test_yields_are_differenced_only_when_told(write, prices, assert_same):
    yields = prices * 0 + np.linspace(-0.5, 0.9, len(prices))[:, None] + prices / prices.mean() - 1
    path = write(yields.to_csv())
    with pytest.raises(DataError, match=r'input="levels"'):
        read_returns(path)
    assert_same(read_returns(path, input="levels"), yields.diff().iloc[1:])
    assert_same(read_returns(path, input="levels", units="percent"), yields.diff().iloc[1:] / 100)


def test_tables_that_could_be_either_are_refused(write, prices, returns):
    cases = {
        "gross returns": np.exp(returns),
        "jump about like returns": returns.abs() + 1e-4,
        "BBB look.* like prices": returns.assign(BBB=prices["BBB"]),
        "are percentages": (prices / 1000).map("{:.4f}%".format),
        "no return": returns.abs().iloc[:1],
    }
    for message, table in cases.items():
        with pytest.raises(DataError, match=f"{message}.*input="):
            read_returns(write(table.to_csv()))


def test_a_risk_free_rate_may_stand_among_returns(write, returns):
    with pytest.warns(DataWarning, match="Read RF as returns"):
        found = read_returns(write((100 * returns).assign(RF=0.05).to_csv()))
    assert found["RF"].iloc[0] == pytest.approx(0.0005)


def test_gaps(write, prices, assert_same):
    prices.iloc[5] = np.nan
    prices.iloc[20:22, 0] = np.nan
    prices.iloc[:10, 1] = np.nan
    reading = read_panel(write(prices.to_csv()))
    found = reading.returns
    assert prices.index[5] not in found.index
    assert found.loc[prices.index[6], "AAA"] == pytest.approx(
        np.log(prices.iloc[6, 0] / prices.iloc[4, 0])
    )
    assert list(found.index[found["AAA"].isna()]) == list(prices.index[20:23])
    assert found["BBB"].first_valid_index() == prices.index[11]
    assert any(note.startswith("Left 1 return missing") for note in reading.notes)
    # Alone, the asset has no others to be out of step with.
    alone = read_returns(write(prices.to_csv()), assets=["AAA"])
    assert_same(alone, np.log(prices[["AAA"]].dropna()).diff().iloc[1:])


def test_different_calendars_are_reported(write, prices):
    prices.iloc[::6, 0] = np.nan
    with pytest.warns(DataWarning, match="returns of AAA cross gaps"):
        read_returns(write(prices.to_csv()))


def test_filled_in_holidays_need_five_assets(write, prices):
    prices.iloc[10] = prices.iloc[9]
    assert prices.index[10] in read_returns(write(prices.to_csv())).index
    path = write(prices.assign(D=prices["AAA"] + 3, E=prices["BBB"] + 50).to_csv())
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        reading = read_panel(path)
    assert prices.index[10] not in reading.returns.index
    assert "holiday on which every return is zero: 2021-01-18" in reading.warnings[0]
    with pytest.warns(DataWarning, match="holiday") as caught:
        read_returns(path)
    assert caught[0].filename == __file__

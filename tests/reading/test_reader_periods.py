"""Calendars, periods, and the options that a first file fixes for later ones."""

import json
from dataclasses import asdict
from datetime import date

import numpy as np
import pandas as pd
import pytest

from mgarch_sim.common.errors import DataError, DataWarning
from mgarch_sim.reading.reader import ReadOptions, read_panel, read_returns, read_table


def test_a_shared_calendar_comes_before_differences(write, prices, assert_same):
    prices.iloc[::7, 0] = prices.iloc[3::11, 1] = np.nan
    found = read_returns(write(prices.to_csv()), calendar="shared")
    assert_same(found, np.log(prices.dropna()).diff().iloc[1:])


def test_weekly_prices_beside_daily_ones_name_a_remedy_that_works(write, prices, assert_same):
    fridays = prices[prices.index.day_of_week == 4]
    path = write(prices.assign(BBB=fridays["BBB"]).to_csv())
    with pytest.warns(DataWarning, match='Left out BBB.*calendar="shared"'):
        read_returns(path)
    assert_same(read_returns(path, calendar="shared"), np.log(fridays).diff().iloc[1:])


def test_a_shared_calendar_names_the_asset_that_costs_most_dates(write, prices):
    prices.iloc[:45, 1] = np.nan
    with pytest.warns(DataWarning, match=r"15 dates of 60.*BBB \(15\)"):
        read_returns(write(prices.to_csv()), calendar="shared")
    prices.iloc[45:, 0] = np.nan
    with pytest.raises(DataError, match="No date has a value of every asset"):
        read_returns(write(prices.to_csv()), calendar="shared")


@pytest.mark.parametrize(
    ("start", "end"),
    [
        ("2021-02", "2021-02"),
        ("2021-01-30", "2021-02-26"),
        (date(2021, 2, 1), pd.Timestamp("2021-02-28")),
    ],
)
def test_start_and_end_date_the_returns(write, prices, returns, assert_same, start, end):
    prices.iloc[2, 0] = prices.iloc[-1, 0] = -1
    for table in (prices, returns):
        found = read_returns(write(table.to_csv()), start=start, end=end)
        assert_same(found, returns.loc["2021-02"])
    options = ReadOptions(start=start, end=end)
    assert_same(read_table(write(prices.to_csv()), options), prices.loc["2021-02"])


def test_periods_of_numbered_and_intraday_rows(write, returns):
    path = write(returns.to_csv(index=False))
    assert list(read_returns(path, date_column="none", start=5, end="7").index) == [5, 6, 7]
    with pytest.raises(DataError, match="start must be a row number"):
        read_returns(path, date_column="none", start="2021-01-04")
    path = write(returns.set_axis(pd.date_range("2021-01-04", periods=59, freq="h")).to_csv())
    assert len(read_returns(path, start="2021-01-05", end=date(2021, 1, 5))) == 24


def test_faulty_periods(write, prices):
    prices.iloc[:30, 1] = np.nan
    path = write(prices.to_csv())
    with pytest.warns(DataWarning, match="Left out BBB: no values in the chosen period"):
        assert read_returns(path, end="2021-01", calendar="shared").shape == (19, 2)
    with pytest.raises(DataError, match=r'start="2022".*2021-01-04 to 2021-03-26'):
        read_returns(path, start=2022)
    with pytest.raises(DataError, match="end must be a date"):
        read_returns(path, end="2021-13-01")
    with pytest.raises(ValueError, match="year first"):
        read_returns(path, start="01/02/2021")


def test_inferred_options_read_rows_that_decide_nothing(write, returns):
    spelled = (100 * returns).to_csv(sep=";", decimal=",", date_format="%d/%m/%Y")
    inferred = read_panel(write(spelled), ReadOptions(end=date(2021, 3, 1))).options
    restored = ReadOptions(**json.loads(json.dumps(asdict(inferred))))
    later = write("date;AAA;BBB;CCC\n01/04/2021;1,234;2,000;1,500\n")
    with pytest.raises(DataError):
        read_panel(later)
    found = read_panel(later, restored).returns
    assert list(found.index) == [pd.Timestamp("2021-04-01")]
    np.testing.assert_allclose(found, [[0.01234, 0.02, 0.015]])


def test_files_that_differ_decide_nothing(write, prices):
    paths = [
        write(prices[["AAA"]].to_csv(date_format="%d/%m/%Y"), "a.csv"),
        write(prices[["BBB"]].to_csv(date_format="%m/%d/%Y", sep=";", decimal=","), "b.csv"),
    ]
    assert read_panel(paths).options == ReadOptions(input="prices")

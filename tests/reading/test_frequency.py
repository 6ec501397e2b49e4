"""Weekly and monthly returns."""

import numpy as np
import pandas as pd
import pytest

from mgarch_sim.common.errors import DataError
from mgarch_sim.reading.reader import ReadOptions, read_panel, read_returns


@pytest.mark.parametrize(("frequency", "rule"), [("weekly", "W-FRI"), ("monthly", "ME")])
@pytest.mark.parametrize("kind", ["prices", "returns"])
def test_sums_over_finished_periods(write, prices, returns, assert_same, frequency, rule, kind):
    # The rows end on Thursday 25 March.
    path = write((prices if kind == "prices" else returns)[:-1].to_csv())
    assert_same(read_returns(path, frequency=frequency), returns.resample(rule).sum()[:-1])


def test_a_missing_price_loses_no_move_and_an_empty_week_is_nan(write, prices):
    prices.loc[["2021-01-13", "2021-01-22"], "AAA"] = np.nan
    prices.loc["2021-02-01":"2021-02-05", "BBB"] = np.nan
    weekly = read_returns(write(prices.to_csv()), frequency="weekly")
    closes = np.log(prices).resample("W-FRI").last()
    np.testing.assert_allclose(weekly["AAA"][1:], closes["AAA"].diff()[1:], atol=1e-14)
    assert list(weekly.index[weekly["BBB"].isna()]) == [pd.Timestamp("2021-02-05")]
    # The move since January belongs to neither week.
    since_monday = closes.at["2021-02-12", "BBB"] - np.log(prices.at["2021-02-08", "BBB"])
    assert weekly.at["2021-02-12", "BBB"] == pytest.approx(since_monday)


@pytest.mark.parametrize(
    ("spacing", "last_row", "end", "last_period"),
    [
        ("B", "2021-07-30", None, "2021-07-31"),  # The 31st is a Saturday.
        ("D", "2021-07-30", None, "2021-06-30"),
        ("B", "2021-07-29", None, "2021-06-30"),
        ("B", "2021-08-05", "2021-07-29", "2021-06-30"),
        ("W-WED", "2021-07-28", None, "2021-07-31"),
        ("MS", "2021-07-01", None, "2021-07-31"),
    ],
)
def test_when_a_month_is_finished(write, prices, spacing, last_row, end, last_period):
    path = write(prices.set_axis(pd.date_range(end=last_row, periods=60, freq=spacing)).to_csv())
    assert read_returns(path, frequency="monthly", end=end).index[-1] == pd.Timestamp(last_period)


@pytest.mark.parametrize(("first", "is_partial"), [("08", False), ("11", True), ("14", True)])
def test_a_first_week_without_its_start_is_marked(write, prices, first, is_partial):
    path = write(prices[f"2021-01-{first}" :].to_csv())
    assert read_panel(path, ReadOptions(frequency="weekly")).starts_within_period == is_partial


def test_what_cannot_be_summed(write, prices):
    monthly = prices.set_axis(pd.date_range("2001-01-31", periods=60, freq="ME"))
    for text, cause in [
        (monthly.to_csv(), "over a week apart"),
        (prices.to_csv(index=False), "needs dates"),
        (prices[:3].to_csv(), "no week is finished"),
    ]:
        with pytest.raises(DataError, match=cause):
            read_returns(write(text), frequency="weekly")
    with pytest.raises(ValueError, match="frequency must be one of"):
        ReadOptions(frequency="W")

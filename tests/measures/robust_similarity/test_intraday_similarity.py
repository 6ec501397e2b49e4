import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from elliptical_rows import elliptical
from mgarch_sim.common.errors import DataError, DataWarning
from mgarch_sim.measures import daily_similarity, intraday_returns, similarity

pytestmark = pytest.mark.filterwarnings("error::mgarch_sim.common.errors.DataWarning")


def minute_prices(rhos, tz=None):
    days = []
    for day, rho in enumerate(rhos):
        times = pd.date_range(f"2021-03-{12 + day} 09:30", periods=391, freq="1min", tz=tz)
        logs = 1e-3 * elliptical(day, 391, rho, df=4).cumsum(axis=0) + [day, -day]
        days.append(pd.DataFrame(50 * np.exp(logs), times, ["<A>", "B"]))
    return pd.concat(days)


def test_previous_tick_sampling_by_hand():
    trades = pd.DataFrame(
        [
            ("2021-03-12 09:30:01", "A", 10.0),
            ("2021-03-12 09:30:05", "A", 11.0),
            ("2021-03-12 09:30:20", "B", 20.0),
            ("2021-03-12 09:31:00", "A", 99.0),
            ("2021-03-12 09:31:00", "A", 12.0),
            ("2021-03-12 09:31:01", "B", 21.0),
            ("2021-03-12 09:32:30", "A", 13.0),
            ("2021-03-12 09:32:40", "B", 22.0),
            ("2021-03-12 09:32:40", "A", 14.0),
        ],
        columns=["Timestamp", "Symbol", "Price"],
    )
    returns = intraday_returns(trades, every="1min")
    assert list(returns.index.strftime("%H:%M")) == ["09:31", "09:32", "09:33"]
    assert_allclose(np.exp(returns), [[12 / 11, 1], [1, 21 / 20], [14 / 12, 22 / 21]])


@pytest.mark.parametrize("tz", [None, "America/New_York", "Australia/Sydney"])
def test_no_return_crosses_the_night(tz):
    prices = minute_prices([0.5] * 3, tz)
    returns = intraday_returns(prices)
    sampled = prices[prices.index.minute % 5 == 0]
    expected = np.log(sampled).groupby(sampled.index.date).diff().dropna()
    assert len(returns) == 3 * 78
    assert list(returns.index) == list(expected.index)
    assert_allclose(returns, expected, atol=1e-14)


def test_layouts_agree_and_hours_set_the_clock():
    prices = minute_prices([0.5] * 2)
    expected = intraday_returns(prices)
    trades = prices.melt(var_name="ticker", value_name="price", ignore_index=False)
    for layout in (dict(prices.items()), trades.sample(frac=1, random_state=0), prices.iloc[::-1]):
        assert_allclose(intraday_returns(layout)[prices.columns], expected)
    hourly = intraday_returns(prices, every="1h", hours=("09:45", "11:45"))
    assert list(hourly.index.strftime("%H:%M")) == ["10:45", "11:45"] * 2


def test_each_day_is_a_similarity_estimate():
    prices, rhos = minute_prices([-0.4, 0.2, 0.8]), [-0.4, 0.2, 0.8]
    result = daily_similarity(prices, every="1min", level=0.999)
    assert ((result.days["lower"] < rhos) & (result.days["upper"] > rhos)).all()
    assert_allclose(result.days["kendall"], rhos, atol=0.15)
    returns = intraday_returns(prices, every="1min").loc["2021-03-13"]
    one, day = similarity(returns, level=0.9), result.days.iloc[1]
    assert_allclose(day[["inner_lower", "inner_upper", "nobs"]], [one.lower, one.upper, 390])
    assert day["realized"] == pytest.approx(
        returns.prod(axis=1).sum() / np.sqrt((returns**2).sum().prod())
    )
    assert "<A>" not in result._repr_html_()


def test_unusable_days_are_named():
    prices = minute_prices([0.5] * 3)
    prices.loc["2021-03-12", "B"] = np.nan
    prices.loc["2021-03-13", "B"] = 7.0
    with pytest.warns(DataWarning) as caught:
        result = daily_similarity(prices)
    assert [re.findall(r"2021-03-(\d\d)", str(w.message)) for w in caught] == [["12"], ["13"]]
    assert list(result.days.index.day) == [14]


def test_sampling_faster_than_trading_warns():
    with pytest.warns(DataWarning, match="Lengthen"):
        result = daily_similarity(minute_prices([0.5]), every="30s")
    assert result.days["ties"].item() == 390


def test_bad_input_is_refused():
    prices = minute_prices([0.5] * 2)
    faults = {
        "positive price": prices.diff(),
        "not dates with times": prices.reset_index(drop=True),
        "at least two": prices[["B"]],
        "side by side": prices.resample("D").last(),
        "Expected a DataFrame": prices.to_numpy(),
        "different zones": {"A": prices.B, "B": prices.B.tz_localize("UTC")},
        "needs a symbol and a price": prices.assign(symbol="A"),
        "lockstep": prices.assign(B=prices["<A>"]),
    }
    for message, data in faults.items():
        with pytest.raises(DataError, match=message):
            daily_similarity(data)
    for option in ({"every": 5}, {"every": "often"}, {"hours": ("16:00", "09:30")}):
        with pytest.raises(ValueError, match=next(iter(option))):
            daily_similarity(prices, **option)


@pytest.mark.parametrize(
    ("name", "days"),
    [("intraday_1min_stock_market.csv", 22), ("intraday_trades_3assets.csv.gz", 1)],
)
def test_real_files_agree_with_kendall(shared, name, days):
    table = daily_similarity(pd.read_csv(shared / "data" / name)).days
    assert list(table["nobs"] + table["ties"]) == [78] * days
    assert table["kendall"].between(table["lower"], table["upper"]).mean() > 0.9


def test_no_return_is_labelled_after_the_close():
    times = pd.date_range("2021-03-12 09:30", "2021-03-12 16:10", freq="min")
    prices = pd.DataFrame(np.exp(np.outer(np.arange(len(times)), [1e-3, 2e-3])), times)
    last = intraday_returns(prices, hours=("09:34", "16:00")).iloc[-1]
    assert last.name == pd.Timestamp("2021-03-12 16:00")
    np.testing.assert_allclose(last, [1e-3, 2e-3])

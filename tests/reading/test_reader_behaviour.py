"""Columns told by how their numbers behave: bars, volumes, total returns, quotes and yields."""

import numpy as np
import pandas as pd
import pytest

from mgarch_sim.common.errors import DataError, DataWarning
from mgarch_sim.reading.reader import ReadOptions, read_panel, read_returns

UNKNOWN = {"open": "Nyito", "high": "Fel", "low": "Le", "close": "Zaro", "volume": "Darab"}


def log_returns(prices):
    return np.log(prices).diff().iloc[1:]


@pytest.mark.parametrize("seed", range(6))
def test_the_close_is_found_in_any_order_among_indicators_and_bad_bars(write, make_bars, seed):
    bars = make_bars(seed)
    close, mean = bars["close"], bars["close"].rolling(5).mean()
    bars.iloc[[7, 30], 1] = close.iloc[[7, 30]] - 0.01
    bars = bars.rename(columns=UNKNOWN).assign(
        elozo=close.shift(),
        atlag=bars[["open", "high", "low", "close"]].mean(axis=1),
        sma=mean,
        felso=mean * 1.05,
        also=mean * 0.95,
        holnap=close.shift(-1),
        valtozas=close.pct_change(),
    )
    shuffled = bars.sample(frac=1, axis=1, random_state=seed).iloc[:: 1 if seed % 2 else -1]
    reading = read_panel(write(shuffled.to_csv()))
    np.testing.assert_allclose(reading.returns["table"], log_returns(close))
    assert not reading.warnings
    later = read_panel(write(shuffled.sort_index().iloc[-2:].to_csv()), reading.options)
    assert later.returns.iloc[0, 0] == reading.returns.iloc[-1, 0]


def test_bars_of_a_long_table_under_unknown_headings(write, make_bars, assert_same):
    bars = {code: make_bars(code, days=30, level=code / 100) for code in (7203, 6758, 9984)}
    long = pd.concat(bars, names=["papir"]).rename(columns=UNKNOWN).swaplevel().sort_index()
    expected = log_returns(pd.DataFrame({str(code): bars[code]["close"] for code in sorted(bars)}))
    assert_same(read_returns(write(long.to_csv())), expected)
    assert_same(read_returns(write(long.to_csv(header=False))), expected)


@pytest.mark.parametrize("unit", ["s", "ms", "us", "ns"])
def test_bars_without_headings_under_unix_times(write, make_bars, unit):
    bars = make_bars()
    bars.index = pd.date_range("2022-05-02", periods=len(bars), freq="min")
    times = bars.index.as_unit(unit).astype("int64")
    found = read_returns(write(bars.assign(ends=times + 59).set_axis(times).to_csv(header=False)))
    assert list(found.index) == list(bars.index[1:])
    np.testing.assert_allclose(found["table"], log_returns(bars["close"]))


def test_large_volumes_are_not_unix_times(write, make_bars):
    table = make_bars()[["volume", "close"]] * [20_000, 1] + [1_000_000_001, 0]
    with pytest.warns(DataWarning, match="Found no dates"):
        assert list(read_returns(write(table.to_csv(index=False))).index) == list(range(1, 80))


def test_unclear_bars_stop_or_warn(write, make_bars):
    bars = make_bars()
    swap = np.random.default_rng(0).random(len(bars)) < 0.5
    mixed = bars.copy()
    mixed.loc[swap, ["open", "close"]] = bars.loc[swap, ["close", "open"]].to_numpy()
    with pytest.raises(DataError, match=r"which is the close.*price_field="):
        read_returns(write(mixed.rename(columns=UNKNOWN).to_csv()))
    bars = bars.rename(columns=UNKNOWN)
    with pytest.warns(DataWarning, match="Fel, Le, Zaro behave like a price between its high"):
        read_returns(write(bars[["Fel", "Le", "Zaro"]].to_csv()))
    two = bars.join(make_bars(1, level=90).set_axis(list("VWXYZ"), axis=1))
    with pytest.raises(DataError, match=r"a second.*assets="):
        read_returns(write(two.to_csv()))
    assert list(read_returns(write(two.to_csv()), assets=["Zaro", "Y"])) == ["Zaro", "Y"]
    adjusted = bars.assign(Igazitott=bars["Zaro"] * np.where(np.arange(80) < 40, 0.9, 0.92))
    with pytest.warns(DataWarning, match='price_field="Igazitott"'):
        read_returns(write(adjusted.to_csv()))


def test_turnover_headed_value_is_not_the_close(write, make_bars):
    bars = make_bars().rename(columns={"close": "Zaro"})
    found = read_returns(write(bars.assign(Value=bars["Zaro"] * bars["volume"]).to_csv()))
    np.testing.assert_allclose(found["table"], log_returns(bars["Zaro"]))


@pytest.mark.parametrize("noise", [0.0005, 0.003, 0.01])
def test_four_related_assets_are_not_a_bar(write, prices, noise):
    spreads = np.random.default_rng(1).normal(0, noise, (60, 4)) + noise * np.array([-5, 0, 0, 5])
    curve = pd.DataFrame(prices[["BBB"]].to_numpy() * np.exp(spreads), prices.index, list("ABCD"))
    assert list(read_returns(write(curve.to_csv()))) == list("ABCD")


@pytest.mark.parametrize("spell", [str, lambda count: f"{count / 1e3:.2f}K"], ids=["whole", "K"])
def test_a_volume_under_an_unknown_heading_is_no_asset(write, make_bars, prices, spell):
    volume = make_bars(days=60)["volume"].map(spell)
    with pytest.warns(DataWarning, match="Left out Darab.*volumes"):
        assert list(read_returns(write(prices.assign(Darab=volume).to_csv()))) == list(prices)
    with pytest.warns(DataWarning, match="Left out Darab"):
        found = read_returns(write(pd.DataFrame({"Last": prices["AAA"], "Darab": volume}).to_csv()))
    assert list(found) == ["table"]


def test_wild_prices_in_whole_yen_are_no_volumes(write, prices):
    wild = (1e4 * (prices / prices.iloc[0]) ** 12).round().astype(int)
    assert list(read_panel(write(wild.assign(AAA=prices["AAA"]).to_csv())).returns) == list(prices)


@pytest.fixture
def stock(prices, returns):
    """An unadjusted price with a split, and the total returns, which have a dividend too."""
    total = returns["BBB"].reindex(prices.index).fillna(0.01)
    total.iloc[20] += 0.008
    return (prices["BBB"] * np.where(np.arange(60) < 40, 2, 1)).rename("PRC"), total


@pytest.mark.parametrize(
    ("heading", "convert"),
    [
        ("RET", np.expm1),
        ("Return (%)", lambda total: 100 * np.expm1(total)),
        ("log_ret", lambda total: total),
        ("Dretwd", np.expm1),
    ],
)
def test_returns_are_preferred_to_an_unadjusted_price(write, stock, returns, heading, convert):
    price, total = stock
    table = price.to_frame().assign(ticker="BBB", RETX=np.expm1(returns["BBB"]))
    table = table.assign(vwretd=returns["AAA"], **{heading: convert(total)})
    reading = read_panel(write(table.to_csv()))
    np.testing.assert_allclose(reading.returns["BBB"], total)
    assert not reading.warnings
    later = read_panel(write(table.iloc[-1:].to_csv()), reading.options)
    assert later.returns.iloc[0, 0] == pytest.approx(total.iloc[-1])
    told = read_panel(write(table.to_csv()), ReadOptions(input="prices"))
    np.testing.assert_allclose(told.returns["BBB"], log_returns(price))


@pytest.mark.parametrize("headings", [("Close", "Total Return"), ("altprc", "ret")])
def test_one_asset_with_returns_under_other_headings(write, stock, headings):
    price, total = stock
    table = pd.concat([price, np.expm1(total)], axis=1, keys=headings)
    table = table.assign(permno=7) if "ret" in headings else table
    np.testing.assert_allclose(read_returns(write(table.to_csv())).iloc[:, 0], total)


def test_a_price_is_kept_if_the_returns_add_nothing_or_are_something_else(write, prices):
    close = prices["BBB"].rename("Close")
    rounded = close.to_frame().assign(Return=(100 * close.pct_change()).round(1))
    np.testing.assert_allclose(read_returns(write(rounded.to_csv()))["table"], log_returns(close))
    ahead = close.to_frame().assign(Return=close.pct_change().shift(-1))
    with pytest.warns(DataWarning, match='price_field="Return"'):
        np.testing.assert_allclose(read_returns(write(ahead.to_csv()))["table"], log_returns(close))


def test_letters_and_impossible_losses_are_missing_returns(write, stock):
    price, total = stock
    cells = np.expm1(total).astype(object)
    cells.iloc[[0, 5, 9, 11]] = ["C", "B", ".a", -66]
    price.iloc[12:15] *= -1
    with pytest.warns(DataWarning, match=r"3 cells holding only a letter \(C, B, .a\)"):
        found = read_returns(write(price.to_frame().assign(RET=cells).to_csv()))
    np.testing.assert_allclose(found["table"], total.drop(total.index[[0, 5, 9, 11]]))


def test_negated_quotes_but_not_prices_that_turn_negative(write, prices, returns, assert_same):
    quoted = prices.copy()
    quoted.iloc[[4, 5, 30], 1] *= -1
    with pytest.warns(DataWarning, match="minus sign of 3 prices of BBB"):
        assert_same(read_returns(write(quoted.to_csv())), returns)
    crash, spread = prices["AAA"].copy(), prices["BBB"] - prices["BBB"].median() + 0.001
    crash.iloc[30] = -37.63
    for close in (crash, spread):
        with pytest.raises(DataError, match='input="levels"'):
            read_returns(write(close.rename("Close").to_csv()))


@pytest.mark.parametrize(
    "heading", ["DGS10", "10Y", "Yield", "3 Mo", "USGG10YR Index", "y2", "利率"]
)
def test_positive_yields_are_not_taken_for_prices_in_silence(write, prices, heading):
    table = (prices / 4).rename(columns={"AAA": heading, "CCC": "3M"})
    with pytest.warns(DataWarning, match=f'Read {heading} as prices.*input="levels"'):
        read_returns(write(table.to_csv()))
    assert not read_panel(write(table.to_csv()), ReadOptions(input="prices")).warnings


def test_decimals_are_not_rescaled_along_with_larger_columns(write, returns, assert_same):
    path = write((returns * [1, 100, 100]).to_csv())
    with pytest.raises(DataError, match=r"AAA look like decimals.*assets=.*units="):
        read_returns(path)
    assert_same(read_returns(path, assets=["AAA"]), returns[["AAA"]])
    assert_same(read_returns(path, units="decimal"), returns * [1, 100, 100])

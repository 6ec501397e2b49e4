import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from mgarch_sim.common.errors import DataError, DataWarning
from mgarch_sim.measures.candlestick.bars import candlesticks
from mgarch_sim.measures.candlestick.simulation import simulate_bars

FIELDS = ["open", "high", "low", "close"]
LONG = simulate_bars(0.5, days=12, steps=20, seed=0)
FRAMES = {name: rows.set_index("date")[FIELDS] for name, rows in LONG.groupby("ticker")}
WIDE = pd.concat(FRAMES, axis=1)
EXTRA = pd.DataFrame({("Return", ""): 1.0}, index=WIDE.index)

LAYOUTS = {
    "text dates": LONG.assign(date=LONG["date"].dt.strftime("%Y-%m-%d"), volume="n/a"),
    "newest first": LONG.sort_values(["ticker", "date"], ascending=[True, False]),
    "capitals": LONG.rename(columns=str.title).rename(columns={"Ticker": "Symbol"}),
    "dates in the index": LONG.set_index("date"),
    "both in the index": LONG.set_index(["ticker", "date"]),
    "categories": LONG.astype({"ticker": pd.CategoricalDtype(["A1", "A2", "unused"])}),
    "dict": FRAMES,
    "dict with date columns": {name: frame.reset_index() for name, frame in FRAMES.items()},
    "dict of wide frames": {name: WIDE[[name]] for name in FRAMES},
    "assets over fields": WIDE,
    "fields over assets": pd.concat([WIDE.swaplevel(axis=1), EXTRA], axis=1),
    "list of arrays": [frame.to_numpy() for frame in FRAMES.values()],
    "array": np.stack(list(FRAMES.values()), axis=1),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_parts(layout):
    cleaned = candlesticks(LAYOUTS[layout])
    for column, frame in enumerate(FRAMES.values()):
        logs = np.log(frame)
        top, bottom = logs[["open", "close"]].max(axis=1), logs[["open", "close"]].min(axis=1)
        wicks = (logs["high"] - top) - (bottom - logs["low"])
        assert_allclose(cleaned.wick.iloc[:, column], wicks, atol=1e-14)
        assert_allclose(cleaned.body.iloc[:, column], logs["close"] - logs["open"], atol=1e-14)
        assert_allclose(cleaned.range.iloc[:, column], logs["high"] - logs["low"], atol=1e-14)


def test_bad_bars_are_cleaned_and_counted():
    bars = np.array(
        [
            [10, 12, 9, 11],
            [10, 10.5, 9, 11],
            [10, 12, 10.5, 11],
            [10, 10, 10, 10],
            [10, np.nan, 9, 11],
            [10, 11 - 1e-12, 9, 11],
        ]
    )
    with pytest.warns(DataWarning, match="2 of X"):
        cleaned = candlesticks({"X": bars})
    ratios = [12 * 9 / 110, 0.9, 12 / 11, np.nan, np.nan, 0.9]
    assert_allclose(cleaned.wick["X"], np.log(ratios))
    assert cleaned.body["X"].isna().equals(cleaned.wick["X"].isna())
    counts = {"used": 4, "missing": 1, "untraded": 1, "repaired": 2}
    assert cleaned.cleaning.loc["X"].to_dict() == counts
    assert "repaired" in repr(cleaned)


def test_assets_are_matched_by_date():
    cleaned = candlesticks({"late": FRAMES["A1"].iloc[3:], "whole": FRAMES["A2"]})
    assert cleaned.body.index.equals(FRAMES["A2"].index)
    assert cleaned.cleaning["missing"].to_dict() == {"late": 3, "whole": 0}


def test_copied_opens_are_noticed():
    with pytest.warns(DataWarning, match="open equals the close in most bars of A1, A2"):
        candlesticks(LONG.assign(open=LONG["close"]))


@pytest.mark.parametrize(
    ("bars", "message"),
    [
        ("bars.csv", "read_csv"),
        ({}, "no bars"),
        (LONG.drop(columns="high"), "A1: There must be one column each named high"),
        (LONG.drop(columns="date"), "no dates"),
        (LONG.assign(ticker=None), "no ticker"),
        (pd.concat([LONG, LONG.tail(1)]), "A2: More than one row is dated 2000-01-18"),
        (LONG.assign(low=0.0), "low of A1 is 0 on 2000-01-03"),
        (LONG.assign(low="n/a"), "holds the text"),
        (np.ones((5, 3)), "four columns"),
        (np.ones((5, 4)), "no complete bar"),
        ([np.ones((5, 4)), np.ones((6, 4))], "different lengths"),
        ({"a": FRAMES["A1"], "b": FRAMES["A2"].to_numpy()}, "b has row numbers"),
        ({"a": FRAMES["A1"], "b": FRAMES["A2"].tz_localize("UTC")}, "time zone"),
        ({"a": WIDE}, "several assets"),
        (WIDE.drop(columns="low", level=1), "several levels"),
    ],
)
def test_bad_input_is_named(bars, message):
    with pytest.raises(DataError, match=message):
        candlesticks(bars)


def test_simulated_bars_join_up_and_keep_their_names():
    names = ["x", "y", "z"]
    bars = simulate_bars(pd.DataFrame(np.eye(3), columns=names), days=5, steps=3, seed=1)
    wide = bars.pivot(index="date", columns="ticker")
    assert list(wide["open"].columns) == names
    assert_allclose(wide["open"].iloc[1:], wide["close"].iloc[:-1])


@pytest.mark.parametrize("correlation", [1.0, np.nan, [0.1, 0.2], [[1, 0.5], [0.1, 1]]])
def test_simulation_needs_a_correlation(correlation):
    with pytest.raises(ValueError, match="positive definite"):
        simulate_bars(correlation)


def test_vendor_files(shared):
    folder = shared / "data" / "vendor"
    yahoo = candlesticks(pd.read_csv(folder / "yahoo_gdaxi_null_rows.csv"))
    assert yahoo.cleaning.iloc[0].tolist() == [582, 17, 0, 0]
    wide = pd.read_csv(folder / "yfinance_multiticker_daily.csv", header=[0, 1], index_col=0)
    assert list(candlesticks(wide).body.columns) == ["AAPL", "AMZN", "GOOG", "META", "NFLX"]

"""Real exports, read with no options and compared with pandas told each file's layout."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest

from mgarch_sim.common.errors import DataError
from mgarch_sim.reading.reader import ReadOptions, read_panel, read_table

PRICE_FILES = {
    "ecb_eurofxref-hist": (None, {}),
    "fred_dexusuk_dots": (None, {"na_values": "."}),
    "german_dax_semicolon": ("Schlusskurs", {"sep": ";", "decimal": ",", "thousands": "."}),
    "investing_sp500": ("Price", {"thousands": ",", "date_format": "%b %d, %Y"}),
    "nasdaq_aapl_dollar": (
        " Close/Last",
        {"converters": {1: lambda cell: float(cell[2:])}, "date_format": "%m/%d/%Y"},
    ),
    "stooq_aapl_us_d": ("Close", {}),
    "yahoo_aapl": ("Adj Close", {}),
    "yahoo_gdaxi_null_rows": ("Adj Close", {}),
    "yfinance_multiticker_daily": ("Close", {"header": [0, 1]}),
    "yfinance_single_daily": ("Close", {"header": [0, 1]}),
}


def load(path, date_format=None, **layout):
    # Older pandas needs float_precision to get the last digit right; newer pandas deprecates it.
    with warnings.catch_warnings(action="ignore"):
        table = pd.read_csv(path, index_col=0, float_precision="round_trip", **layout)
    return table.set_axis(pd.to_datetime(table.index.astype(str), format=date_format))


def log_returns(prices):
    return np.log(prices.sort_index().dropna(how="all").dropna(how="all", axis=1)).diff().iloc[1:]


@pytest.mark.parametrize("name", PRICE_FILES)
def test_price_exports(shared, assert_same, name):
    path = shared / "data" / "vendor" / f"{name}.csv"
    field, layout = PRICE_FILES[name]
    prices = load(path, **layout)
    prices = prices if field is None else prices[field]
    prices = prices.to_frame(name) if prices.ndim == 1 else prices
    assert_same(read_panel(path).returns, log_returns(prices))


@pytest.mark.parametrize(
    ("name", "skip", "rows"),
    [("french_factors_monthly", 3, 1080), ("french_49_industry_monthly", 11, 1074)],
)
def test_monthly_percent_exports(shared, assert_same, name, skip, rows):
    path = shared / "data" / "vendor" / f"{name}.csv"
    table = load(path, skiprows=skip, nrows=rows, date_format="%Y%m").rename(columns=str.strip)
    table.index += pd.offsets.MonthEnd(0)
    assert_same(read_panel(path).returns, table.mask(table == -99.99) / 100)


def test_long_bars(shared, assert_same):
    path = shared / "data" / "nine_stocks_ohlc_long_2000_2024.csv.gz"
    bars = load(path)
    prices = bars.pivot(columns="ticker", values="adj_close")[bars["ticker"].unique()]
    assert_same(read_panel(path).returns, log_returns(prices), atol=0)


def test_clean_files_are_exact(shared, assert_same):
    path = shared / "data" / "dji30ret.csv.gz"
    assert_same(read_panel(path).returns, load(path), atol=0)
    path = shared / "data" / "nine_stocks_adjclose_2005_2020.csv"
    reading = read_panel(path)
    assert_same(reading.returns, log_returns(load(path)), atol=0)
    assert not reading.warnings


def test_ragged_index_members(shared, assert_same):
    path = shared / "data" / "sp500_adjclose_ragged_2000_2024.csv.gz"
    reading = read_panel(path)
    assert reading.returns.shape == (6200, 501)
    assert_same(reading.returns, log_returns(load(path)), atol=0)
    assert any("AMCR (66 from 2016-09-07)" in line for line in reading.warnings)
    assert len(reading.warnings) == 3


def test_levels(shared, assert_same):
    path = shared / "data" / "irish_wind.csv"
    assert_same(read_table(path), load(path), atol=0)
    path = shared / "data" / "psg.csv"
    assert_same(read_table(path), pd.read_csv(path))


def test_users_layouts_are_read_as_recorded(shared):
    folder = shared / "data" / "awkward-2"
    for name, case in json.loads((folder / "expected.json").read_text()).items():
        options = ReadOptions(**case.get("options", {}))
        if "refusal" in case:
            with pytest.raises(DataError, match=case["refusal"]):
                read_panel(folder / name, options)
            continue
        found = read_panel(folder / name, options).returns
        assert (len(found), found.isna().sum().sum()) == (case["rows"], case["missing"]), name
        np.testing.assert_allclose(found.iloc[0], case["first_log_return"], atol=1e-8, err_msg=name)
        if "first_date" in case:
            ends = list(found.index[[0, -1]].strftime("%Y-%m-%d"))
            assert (list(found), ends) == (case["assets"], [case["first_date"], case["last_date"]])

"""Files that other programs write: workbooks of several sheets, Stata, R and MATLAB."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

from mgarch_sim.common.errors import DataError, DataWarning
from mgarch_sim.reading.reader import ReadOptions, read_panel, read_returns, read_table

R_FILES = Path(__file__).parent / "r_files"
STEPS = np.arange(1, 25)
R_PRICES = pd.DataFrame(
    {"A": 100.0 + STEPS, "B": np.where(STEPS == 5, np.nan, 50 + STEPS**2 / 100)}
)


def save_sheets(path, **sheets):
    with pd.ExcelWriter(path) as book:
        for title, table in sheets.items():
            table.to_excel(book, sheet_name=title)
    return path


def test_sheets_of_one_asset_or_one_year_are_joined(tmp_path, prices, returns, assert_same):
    sheets = {name: column.rename("Close") for name, column in prices.items()}
    notes = pd.DataFrame({"Note": ["Closing prices"]})
    path = save_sheets(tmp_path / "assets.xlsx", Notes=notes, Moments=prices.describe(), **sheets)
    assert_same(read_returns(path), returns)
    for sheet in (["CCC", "AAA"], "CCC, AAA", [5, 3]):
        assert_same(read_returns(path, sheet=sheet), returns[["CCC", "AAA"]])
    path = save_sheets(tmp_path / "years.xlsx", y2020=prices[:30], y2021=prices[30:])
    assert_same(read_returns(path), returns)


def test_any_error_about_a_workbook_names_its_sheets(tmp_path, prices):
    prices.iloc[9, 0] = 0
    path = save_sheets(tmp_path / "book.xlsx", Moments=prices.describe(), Data=prices)
    with pytest.raises(DataError, match=r"price 0 .* sheets are Moments, Data; sheet="):
        read_returns(path)


@pytest.mark.parametrize("save", ["to_stata", "to_parquet", "to_csv"])
def test_a_missing_code_in_32_bits(tmp_path, returns, save):
    percent = (100 * returns).astype("float32")
    percent.iloc[3, 1] = -99.99
    getattr(percent.astype(float) if save == "to_csv" else percent, save)(tmp_path / "table")
    assert np.argwhere(read_returns(tmp_path / "table").isna()).tolist() == [[3, 1]]


@pytest.mark.parametrize("version", [114, 118])
@pytest.mark.parametrize(("style", "period"), [("tm", "M"), ("tq", "Q"), ("ty", "Y")])
def test_stata_periods_are_dated_by_their_last_day(tmp_path, prices, version, style, period):
    periods = pd.period_range("1950-01", periods=60, freq=period, name="date")
    table = prices.set_axis(periods.to_timestamp())
    table.to_stata(tmp_path / "t.dta", convert_dates={"date": style}, version=version)
    assert list(read_table(tmp_path / "t.dta").index) == list(periods.end_time.normalize())


def test_stata_business_dates_are_refused_by_name(tmp_path, write, prices):
    table = prices.set_axis(pd.date_range("1965-01-01", periods=60, name="date"))
    table.to_stata(tmp_path / "t.dta", convert_dates={"date": "td"})
    path = write((tmp_path / "t.dta").read_bytes().replace(b"%td\0\0", b"%tbny"))
    with pytest.raises(DataError, match=r"business dates \(%tb\).*dofb"):
        read_returns(path)
    assert read_returns(path, date_column="none").shape == (59, 3)


@pytest.mark.parametrize("version", [114, 118])
def test_a_stata_label_used_twice_keeps_its_codes_apart(tmp_path, prices, version):
    long = prices.set_axis([1, 2, 3], axis=1).rename_axis(columns="ticker").stack().rename("close")
    labels = {"ticker": {1: "A", 2: "B", 3: "B"}}
    long.reset_index().to_stata(tmp_path / "t.dta", value_labels=labels, version=version)
    table = read_table(tmp_path / "t.dta")
    assert list(table) == ["A", "B (2)", "B (3)"]
    np.testing.assert_array_equal(table, prices)


@pytest.mark.parametrize(
    "name", ["frame", "row_names", "matrix", "tibble", "xts", "xts_tokyo", "zoo", "yearmon", "ts"]
)
def test_r_objects(assert_same, name):
    start, step = ("2010-01-31", "ME") if name in ("yearmon", "ts") else ("2021-01-04", "D")
    expected = R_PRICES.set_axis(pd.date_range(start, periods=24, freq=step))
    assert_same(read_table(R_FILES / f"{name}.rds"), expected)


def test_r_workspaces():
    np.testing.assert_allclose(read_table(R_FILES / "one_table.RData"), R_PRICES)
    with pytest.raises(DataError, match=r"dated \(24 x 3\), long \(48 x 3\).*sheet="):
        read_table(R_FILES / "two_tables.RData")
    table = read_table(R_FILES / "two_tables.RData", ReadOptions(sheet="long"))
    np.testing.assert_allclose(table, R_PRICES)
    with pytest.raises(DataError, match="no matrix, vector or data frame"):
        read_table(R_FILES / "function.rds")


@pytest.mark.parametrize(
    "layout", ["vectors", "struct", "matrix", "turned", "dated matrix", "text"]
)
def test_matlab_layouts(tmp_path, prices, returns, assert_same, layout):
    datenum = np.array([day.toordinal() + 366.0 for day in prices.index])
    vectors = {name: column.to_numpy() for name, column in prices.items()}
    names = np.array(prices.columns, dtype=object)
    variables = {
        "vectors": vectors | {"t": datenum, "weights": [0.5, 0.3, 0.2], "n": 3},
        "struct": {"data": vectors | {"t": datenum.astype("uint32")}},
        "matrix": {"Data": prices.to_numpy(), "dates": datenum, "series": names},
        "turned": {"Data": prices.to_numpy().T, "dates": datenum, "series": names},
        "dated matrix": {"Data": np.column_stack([datenum, prices]), "series": names},
        "text": vectors | {"when": np.array(prices.index.strftime("%d-%b-%Y"), dtype=object)},
    }
    savemat(tmp_path / "t.mat", variables[layout], do_compression=True)
    assert_same(read_returns(tmp_path / "t.mat"), returns)


def test_matlab_files_that_need_help(tmp_path, write, returns):
    savemat(tmp_path / "t.mat", {"r": returns.to_numpy(), "Q": returns.corr().to_numpy()})
    with pytest.raises(DataError, match=r"r \(59 x 3\), Q \(3 x 3\)"):
        read_returns(tmp_path / "t.mat")
    with pytest.warns(DataWarning, match="Found no dates"):
        np.testing.assert_array_equal(read_returns(tmp_path / "t.mat", sheet="r"), returns)
    with pytest.raises(DataError, match="-v7"):
        read_returns(write(b"MATLAB 7.3 MAT-file" + bytes(200)))
    with pytest.raises(DataError, match="not a readable MATLAB file"):
        read_panel(write((tmp_path / "t.mat").read_bytes()[:300]))

"""Containers, encodings, several files and limits."""

import bz2
import gzip
import lzma
import pickle
import zipfile

import numpy as np
import pandas as pd
import pytest

from mgarch_sim.common.errors import DataError, DataWarning
from mgarch_sim.reading import limits
from mgarch_sim.reading.reader import ReadOptions, read_panel, read_returns, read_table


@pytest.mark.parametrize("separator", [",", ";", "\t", "|", " "])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_separators_and_encodings(write, prices, returns, assert_same, separator, encoding):
    text = prices.to_csv(sep=separator, lineterminator="\r\n")
    assert_same(read_returns(write(text, encoding=encoding)), returns)


def test_code_page_is_announced_and_can_be_named(write):
    path = write("date,Łódź\n2021-01-04,1.5\n2021-01-05,1.6\n", encoding="cp1250")
    with pytest.warns(DataWarning, match="encoding="):
        read_returns(path)
    assert list(read_returns(path, encoding="cp1250")) == ["Łódź"]
    with pytest.raises(DataError, match="not valid utf-8"):
        read_returns(path, encoding="utf-8")


@pytest.mark.parametrize("module", [gzip, bz2, lzma])
def test_compression_is_told_by_content(write, prices, returns, assert_same, module):
    assert_same(read_returns(write(module.compress(prices.to_csv().encode()))), returns)


@pytest.mark.parametrize("save", ["to_excel", "to_parquet"])
def test_typed_formats(tmp_path, prices, returns, assert_same, save):
    path = tmp_path / ("table.xlsx" if save == "to_excel" else "table.parquet")
    getattr(prices, save)(path)
    assert_same(read_returns(path), returns)
    # Stored numbers have no decimal mark to get wrong.
    assert_same(read_table(path, ReadOptions(decimal=",")), prices)


def test_parquet_with_zoned_dates_and_two_header_levels(tmp_path, prices, returns, assert_same):
    bars = pd.concat({"Volume": prices * 0 + 9, "Close": prices}, axis=1)
    bars.tz_localize("Asia/Tokyo").to_parquet(tmp_path / "bars.parquet")
    assert_same(read_returns(tmp_path / "bars.parquet"), returns)


def test_parquet_periods_are_not_taken_for_serial_days(tmp_path, prices):
    prices.to_period("D").to_parquet(tmp_path / "periods.parquet")
    with pytest.raises(DataError, match="periods"):
        read_returns(tmp_path / "periods.parquet")


def test_sheets(tmp_path, prices, returns, assert_same):
    path = tmp_path / "book.xlsx"
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"About": ["Closing prices"]}).to_excel(book, sheet_name="Cover", index=False)
        prices.to_excel(book, sheet_name="All", startrow=3, startcol=2)
        prices[["BBB"]].to_excel(book, sheet_name="One")
    with pytest.warns(DataWarning, match="Read sheet 'All' and not One"):
        assert_same(read_returns(path), returns)
    for sheet in ("One", 3, "3"):
        assert_same(read_returns(path, sheet=sheet), returns[["BBB"]])
    with pytest.raises(DataError, match="the sheets are Cover, All, One"):
        read_returns(path, sheet=0)


def test_files_folder_and_zip_join_on_dates(tmp_path, write, prices, returns, assert_same):
    prices.iloc[:10, 1] = np.nan
    returns.iloc[:10, 1] = np.nan
    paths = [
        write(column.dropna().rename("Close").to_csv(), f"in/{name}.csv")
        for name, column in prices.items()
    ]
    write("About these files", "in/README.txt")
    write(b"\0\1", "in/.DS_Store")
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        for path in (tmp_path / "in").iterdir():
            archive.write(path, f"in/{path.name}")
    for source in (paths, tmp_path / "in", str(tmp_path / "all.zip")):
        assert_same(read_returns(source), returns)
    assert_same(read_returns(paths, assets=["CCC", "AAA"]), returns[["CCC", "AAA"]])
    assert "README.txt" in read_panel(tmp_path / "in").notes[0]


def test_an_asset_in_two_files_is_refused(write, prices):
    paths = [write(prices.to_csv(), name) for name in ("a.csv", "b.csv")]
    with pytest.raises(DataError, match=r"b\.csv: AAA is also in .*a\.csv"):
        read_returns(paths)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"date,A,B\n", "no rows of numbers"),
        (b"<!DOCTYPE html><p>Too many requests</p>", "web page"),
        (b'{"error": 429}', "JSON"),
        (b"\xd0\xcf\x11\xe0" + bytes(50), "Save it as xlsx"),
        (gzip.compress(b"date,A\n" * 99, mtime=0)[:-12], "cut short"),
        (b"PK\x03\x04 and no more", "damaged"),
        (b"PAR1" + bytes(40), "Parquet"),
        (pickle.dumps({"A": [1.5]}), "not a text"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_files_that_are_not_tables(write, content, cause):
    with pytest.raises(DataError, match=rf"table\.csv: .*{cause}"):
        read_returns(write(content))


def test_sources_that_are_not_files(tmp_path, prices):
    with pytest.raises(DataError, match="no such file"):
        read_returns(tmp_path / "absent.csv")
    with pytest.raises(DataError, match="holds no CSV"):
        read_returns(tmp_path)
    with pytest.raises(DataError, match="No file was given"):
        read_returns([])
    with pytest.raises(TypeError, match="DataFrame"):
        read_returns(prices)


def test_size_limit_counts_decompressed_bytes(monkeypatch, tmp_path, write):
    monkeypatch.setattr(limits, "MAX_BYTES", 10_000)
    content = b"2021-01-04,1\n" * 1000
    with zipfile.ZipFile(tmp_path / "big.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("big.csv", content)
    for path in (write(content), write(gzip.compress(content), "big.gz"), tmp_path / "big.zip"):
        with pytest.raises(DataError, match="after decompression"):
            read_returns(path)


@pytest.mark.parametrize("cell", [",1", ',"1"'])
def test_column_limit(write, cell):
    with pytest.raises(DataError, match="the limit is 20,000"):
        read_returns(write("2021-01-04" + cell * 20_000))


@pytest.mark.parametrize(
    "option",
    [
        {"input": "price"},
        {"units": "%"},
        {"decimal": ".,"},
        {"separator": ";;"},
        {"encoding": "zip"},
        {"header_row": -1},
        {"assets": ["A", "A"]},
        {"day_first": "yes"},
    ],
    ids=str,
)
def test_bad_options_are_named(option):
    with pytest.raises(ValueError, match=f"^{next(iter(option))} must"):
        ReadOptions(**option)


@pytest.mark.parametrize("overlap", [0, 2])
def test_files_that_follow_one_another_are_one_series(write, prices, returns, assert_same, overlap):
    pieces = {2020: prices[:30], 2021: prices[30 - overlap :]}
    wide = [write(piece.to_csv(), f"wide{year}.csv") for year, piece in pieces.items()]
    single = [
        write(column.rename("Close").to_csv(), f"{asset}_{year}.csv")
        for year, piece in pieces.items()
        for asset, column in piece.items()
    ]
    for paths in (wide[::-1], single):
        reading = read_panel(paths)
        assert_same(reading.returns, returns)
        assert any("one series each" in note for note in reading.notes)
    assert_same(read_returns(single, assets=["BBB"]), returns[["BBB"]])
    write((2 * prices[28:]).to_csv(), "wide2021.csv")
    with pytest.raises(DataError, match="agree on any dates"):
        read_returns(wide)


def test_numbered_tickers_stay_apart(write, prices):
    pieces = {"7201": prices["AAA"][:20], "7203": prices["BBB"][45:], "7267": prices["CCC"]}
    paths = [write(piece.rename("Close").to_csv(), f"{code}.csv") for code, piece in pieces.items()]
    assert list(read_table(paths)) == list(pieces)
    assert list(read_table(paths[:2])) == ["7201", "7203"]


@pytest.mark.parametrize("fault", ["2021-01-05,1,2,3", "2021-01-09,1,oops,3", "2021-01-09,1,2"])
def test_a_fault_outside_the_period_stops_nothing(write, prices, returns, assert_same, fault):
    path = write(prices.to_csv() + fault)
    for start in ("2021-01-12", "2021-03-01"):
        assert_same(read_returns(path, start=start), returns[start:])
    with pytest.raises(DataError):
        read_returns(path, start="2021-01-06")


@pytest.mark.parametrize("start", ["1927-12-30 14:30", "1969-12-01", "1973-02-01"])
@pytest.mark.parametrize("unit", ["s", "ms", "ns"])
def test_early_unix_times(write, prices, start, unit):
    dates = pd.date_range(start, periods=60)
    path = write(prices.set_axis(dates.as_unit(unit).asi8).to_csv(index_label="timestamp"))
    assert list(read_table(path).index) == list(dates.normalize())


def test_months_written_as_fractions_or_as_columns(write, prices):
    months = pd.date_range("1871-01-31", periods=60, freq="ME")
    table = prices.set_axis((months.year + months.month / 100).round(2))
    assert list(read_table(write(table.to_csv(index_label="Date"))).index) == list(months)
    by_month = pd.DataFrame(prices["AAA"].to_numpy().reshape(5, 12), range(2001, 2006))
    with pytest.raises(DataError, match="column for each month"):
        read_returns(
            write(by_month.to_csv(header=list(months[:12].month_name()), index_label="Year"))
        )


def test_pieces_without_years_in_their_names_are_joined_with_a_warning(write, prices):
    pieces = {"old": prices["AAA"][:30], "new": prices["AAA"][30:]}
    paths = [write(piece.rename("Close").to_csv(), f"{name}.csv") for name, piece in pieces.items()]
    with pytest.warns(DataWarning, match="old, new as one series"):
        np.testing.assert_array_equal(read_table(paths), prices[["AAA"]])
    assert list(read_table(paths, ReadOptions(assets=["old", "new"]))) == ["old", "new"]

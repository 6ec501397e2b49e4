"""Headers, footers, and wide, long and OHLCV tables."""

import numpy as np
import pandas as pd
import pytest

from mgarch_sim.common.errors import DataError, DataWarning
from mgarch_sim.reading.reader import ReadOptions, read_panel, read_returns, read_table

HEADER = "date,A,B\n"
ROWS = ["2021-01-04,10.5,20.5\n", "2021-01-05,11.5,21.5\n", "2021-01-06,12.5,22.5\n"]
BODY = "".join(ROWS)
TABLE = pd.DataFrame(
    {"A": [10.5, 11.5, 12.5], "B": [20.5, 21.5, 22.5]}, pd.date_range("2021-01-04", periods=3)
)

SAME_TABLE = {
    "title": "Closing prices, 2021\n\n" + HEADER + BODY,
    "export details": "Source,Desk 4\nFrom,2021-01-04\nRows,3\n" + HEADER + BODY,
    "dated detail": "2021-02-01,3\n" + HEADER + BODY,
    "declared separator": "sep=;\n" + (HEADER + BODY).replace(",", ";"),
    "group row": ",Energy,Health\n" + HEADER + BODY,
    "units row": HEADER + ",USD,EUR\n" + BODY,
    "names above units": ",A,B\nDate,USD,USD\n" + BODY,
    "names above fields": ",A,B\nDates,PX_LAST,PX_LAST\n" + BODY,
    "no date heading": ",A,B\n" + BODY,
    "header one short": "A,B\n" + BODY,
    "empty rows": HEADER + "\n" + ",,\n".join(ROWS) + ",,\n \n",
    "double spaced": (HEADER + BODY).replace("\n", "\r\r\n"),
    "remark after one row": HEADER + ROWS[0] + "# checked\n" + ROWS[1] + ROWS[2],
    "footer": HEADER + BODY + "Total,34.5,64.5\n\nCopyright 2021, the desk\n",
    "trailing separator": (HEADER + BODY).replace("\n", ",\n"),
    "newest first": HEADER + "".join(reversed(ROWS)),
    "row numbers": "," + HEADER + "".join(f"{n},{row}" for n, row in enumerate(ROWS)),
    "dates last": TABLE.assign(when=TABLE.index).to_csv(index=False),
    "volume": TABLE.assign(Volume=7).to_csv(),
    "volume per asset": TABLE.assign(**{"A Volume": 7, "Vol.": 8}).to_csv(),
    "repeated dates": TABLE.assign(Date=TABLE.index).to_csv(index_label="Date"),
    "long": TABLE.rename_axis("day").melt(ignore_index=False).to_csv(),
    "long, unknown headings": TABLE.melt(None, None, "who", "px", ignore_index=False).to_csv(),
    "fields over tickers": pd.concat({"Close": TABLE, "Volume": TABLE * 2}, axis=1)
    .rename_axis(index="Date", columns=["Price", "Ticker"])
    .to_csv(),
    "merged cells": ",A,,B,\nDate,Open,Close,Open,Close\n"
    + "".join(row.replace(",", ",1,") for row in ROWS),
    "joined headings": "Index,A.Close,A.Adjusted,Volume_B,B Adj Close\n"
    + "".join(row.replace(",", ",1,") for row in ROWS),
}


@pytest.mark.parametrize("text", SAME_TABLE.values(), ids=SAME_TABLE)
def test_layouts_give_the_same_table(write, assert_same, text):
    assert_same(read_table(write(text)), TABLE)


@pytest.mark.parametrize("between", ["\n\nEqual weights\n" + HEADER, HEADER, "\nYear,C,D\n"])
def test_only_the_first_table_is_read(write, assert_same, between):
    path = write(HEADER + BODY + between + BODY.replace(".5", ".25"))
    line = 4 + between.count("\n")
    with pytest.warns(DataWarning, match=f"more than one table.*header_row={line}"):
        assert_same(read_table(path), TABLE)
    assert read_table(path, ReadOptions(header_row=line)).iloc[0, 0] == 10.25


@pytest.mark.parametrize("row", range(3))
@pytest.mark.parametrize("date", ["2021-01-0x", "2021-02-30", "2021-13-01"])
def test_a_faulty_date_is_refused_wherever_it_is(write, row, date):
    with pytest.raises(DataError, match=f"'{date}' on line {row + 2}"):
        read_returns(write(HEADER + BODY.replace(ROWS[row][:10], date)))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("date,A,A\n" + BODY, "More than one column is named A"),
        (HEADER + BODY + ROWS[1], r"dated 2021-01-05 \(lines 3, 5\)"),
        (HEADER + BODY.replace("2021-01-05", ""), "Line 3 has numbers but no date"),
        (HEADER + BODY.replace("11.5", "11,5"), "Line 3 has 4 fields"),
        (HEADER + BODY.replace("11.5,", ""), "Line 3 has 2 fields"),
        (HEADER + BODY.replace("20.5", '"20.5'), "quotation mark on line 2"),
        ("date,A,\n" + BODY, "Column 3 has values but no heading"),
        (BODY, "header_row=0"),
        ("A,B\n1.5,2.5\n1.6,2.6\n", "date_column=.none"),
        ("A,Date,B,Date\n1,2021-01-04,2,2021-01-05\n1,2021-01-05,2,2021-01-06\n", "other dates"),
        ("date,Open,High,Low\n2021-01-04,2,3,1\n2021-01-05,2,3,1\n", "price_field="),
        ("date,ticker,close\n2021-01-04,A,1\n2021-01-04,A,2\n", "A has more than one row dated"),
        ("date,ticker,close\n2021-01-04,AB,1\n2021-01-05,ab,2\n", "spelled in two ways"),
        ("date,ticker,close\n2021-01-04,A,1\n2021-01-05,,2\n", "Line 3 names no asset"),
    ],
)
def test_faulty_layouts_are_refused(write, text, message):
    with pytest.raises(DataError, match=rf"table\.csv: .*{message}"):
        read_returns(write(text))


def test_a_last_row_without_a_date_is_reported(write, assert_same):
    with pytest.warns(DataWarning, match="line 5"):
        assert_same(read_table(write(HEADER + BODY + ",34.5,64.5\n")), TABLE)


@pytest.mark.parametrize(
    "header",
    [
        "Date,Open,High,Low,Close,Volume",
        "DATE,OPEN,HIGH,CLOSE,ADJ CLOSE**,VOLUME",
        "<DATE>,<OPEN>,<HIGH>,<LOW>,<CLOSE>,<VOL>",
        "Date, Open, High, Low, Close/Last, Volume",
        "timestamp,1. open,2. high,3. low,4. close (USD),5. volume",
        "Datum,Erster,Hoch,Tief,Schlusskurs,Volumen",
        "Date,Ouv.,Plus Haut,Plus Bas,Dernier,Vol.",
        "Fecha,Apertura,Máximo,Mínimo,Último,% var.",
        "Data,Otwarcie,Najwyższy,Najniższy,Zamknięcie,Wolumen",
        "Date,Open,High,Low,Price,Change %",
    ],
)
def test_bars_give_the_close_under_the_file_name(write, header):
    path = write(f"{header}\n2021-01-04,1,2,3,40,500\n2021-01-05,1,2,3,44,900\n", "XYZ.csv")
    assert read_returns(path).to_dict("list") == {"XYZ": [pytest.approx(np.log(1.1))]}


def test_price_field_overrides_and_an_empty_adjusted_close_is_reported(write):
    path = write("Date,Open,Close,Adj Close\n2021-01-04,1,4,\n2021-01-05,2,5,\n")
    assert read_returns(path, price_field="open").iloc[0, 0] == pytest.approx(np.log(2))
    with pytest.warns(DataWarning, match="Adj Close is empty"):
        assert read_returns(path).iloc[0, 0] == pytest.approx(np.log(1.25))
    with pytest.raises(DataError, match="no column 'Bid' among Open, Close"):
        read_returns(path, price_field="Bid")


def test_a_ticker_row_names_a_single_asset(write):
    header = "Price,Close,Open,Return %\nTicker,^IDX,^IDX,\nDate,,,\n"
    path = write(header + "2021-01-04,4,1,\n2021-01-05,5,1,25\n")
    assert read_table(path).to_dict("list") == {"^IDX": [4, 5]}


@pytest.mark.parametrize(
    "names",
    [
        ["LOW", "OPEN", "DAY"],
        ["7203", "200012", "9984"],
        ["NA", "<script>", "=1+1"],
        ["price1", "price2", "price3"],
        ["USD", "JPY", "GBP"],
        ["Value", "Size", "Momentum"],
        ["US Value", "US Vol", "Stock"],
    ],
    ids=str,
)
def test_awkward_asset_names(write, prices, returns, assert_same, names):
    wide = prices.set_axis(names, axis=1)
    long = wide.melt(var_name="ticker", value_name="close", ignore_index=False)
    for table in (wide, long):
        assert_same(read_returns(write(table.to_csv())), returns.set_axis(names, axis=1))


def test_long_bars_with_other_labels(write, prices, returns, assert_same):
    long = prices.melt(var_name="Name", value_name="adj_close", ignore_index=False)
    long = long.assign(close=1.5, volume=10, exchange="X").sample(frac=1, random_state=0)
    path = write(long.to_csv())
    assert_same(read_returns(path, assets=["BBB", "AAA"]), returns[["BBB", "AAA"]])
    assert "values in column adj_close" in read_panel(path).notes[0]
    with pytest.raises(DataError, match="X has more than one row"):
        read_returns(path, asset_column="exchange")


def test_selection_skips_faults_in_other_assets(write, assert_same):
    path = write(HEADER + BODY.replace("21.5", "halted"))
    assert_same(read_table(path, ReadOptions(assets="A")), TABLE[["A"]])
    with pytest.raises(DataError, match="no asset Z among A, B"):
        read_returns(path, assets=["A", "Z"])


def test_text_and_empty_columns_are_left_out_with_a_warning(write, assert_same):
    reading = read_panel(write(TABLE.assign(Remark="ok", C="N/A").to_csv()))
    assert list(reading.returns) == ["A", "B"]
    assert ["Remark" in reading.warnings[0], "no values: C" in reading.warnings[1]] == [True, True]


def test_tables_without_dates(write):
    path = write("Trial 2\nPatients,3\n\nid,x,y\n1,-1.5,2\n2,NA,NA\n3,0,4\nMean,-0.75,3\n")
    table = read_table(path)
    assert list(table) == ["x", "y"]
    np.testing.assert_array_equal(table, [[-1.5, 2], [np.nan, np.nan], [0, 4]])
    numbered = read_panel(write("A\n4\n5\n"), ReadOptions(date_column="none"))
    assert (numbered.first_date, list(numbered.returns.index)) == (0, [1])


@pytest.mark.parametrize("row", ["1.5,2", "2.5,3", "3.5,4"])
def test_a_mangled_row_without_a_date_is_refused(write, row):
    text = "x,y\n1.5,2\n2.5,3\n3.5,4\n4.5,5\n".replace(row, row.replace(",", ":"))
    with pytest.raises(DataError, match="has 1 fields"):
        read_table(write(text))


def test_header_row_zero_takes_every_column(write):
    assert list(read_table(write(BODY), ReadOptions(header_row=0))) == ["column 2", "column 3"]

"""Scripts and code pages, old formats, and dates across, beside each series or absent."""

import csv
import io
import json
import re
import struct
import warnings
from concurrent.futures import ThreadPoolExecutor
from zipfile import ZipFile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mgarch_sim.common.errors import DataError, DataWarning
from mgarch_sim.reading import limits
from mgarch_sim.reading.reader import ReadOptions, read_panel, read_returns, read_table

HEADINGS = [
    ("gbk", "交易日期,开盘价(元),最高价(元),最低价(元),收盘价(元),成交量"),
    ("big5", "日期,開盤價,最高價,最低價,收盤價,成交股數"),
    ("cp932", "日付,始値,高値,安値,終値,出来高"),
    ("euc_jp", "日付,始値,高値,安値,終値,出来高"),
    ("cp949", "일자,시가,고가,저가,종가,거래량"),
    ("cp1251", "Дата,Открытие,Максимум,Минимум,Закрытие,Объем"),
    ("cp1254", "TARİH,AÇILIŞ,En Yüksek,En Düşük,KAPANIŞ,Hacim"),
    ("gbk", "日期Date,开盘Open,最高High,最低Low,收盘Close,成交量Volume"),
    ("utf-8", "Trddt,Opnprc,Hiprc,Loprc,Clsprc,Dnshrtrd"),
]


@pytest.mark.parametrize(("encoding", "header"), HEADINGS)
def test_headings_decide_the_code_page_and_the_close(write, encoding, header):
    text = f"{header}\n2021-01-04,1,2,3,40,500\n2021-01-05,1,2,3,44,900\n"
    reading = read_panel(write(text, encoding=encoding))
    assert reading.returns.to_dict("list") == {"table": [pytest.approx(np.log(1.1))]}
    assert header.split(",")[4] in reading.notes[0]


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("gbk", ["贵州茅台", "中国平安", "招商银行"]),
        ("cp932", ["トヨタ自動車", "ソニーグループ", "任天堂"]),
        ("cp949", ["삼성전자", "현대자동차", "한국전력"]),
        ("cp1251", ["Газпром", "Сбербанк", "Лукойл"]),
        ("cp1252", ["Société Générale", "L'Oréal", "Nestlé €"]),
    ],
)
def test_names_alone_give_a_code_page_with_a_warning(write, prices, encoding, names):
    with pytest.warns(DataWarning, match="encoding="):
        found = read_returns(write(prices.set_axis(names, axis=1).to_csv(), encoding=encoding))
    assert list(found) == names


def as_rows(table):
    return [[table.index.name, *table], *map(list, table.itertuples())]


def test_old_workbooks(tmp_path, prices, assert_same, save_xls):
    prices.iloc[3, 1] = np.nan
    path = save_xls(tmp_path / "old.xls", About=[["Prices"]], Data=[["Title"], *as_rows(prices)])
    assert_same(read_table(path), prices, atol=0)
    path.write_bytes(path.read_bytes()[:3000])
    with pytest.raises(DataError, match="not a readable xls"):
        read_table(path)


@pytest.mark.parametrize("version", [114, 117, 118, 119])
@pytest.mark.parametrize("order", ["<", ">"])
def test_stata(tmp_path, monkeypatch, prices, returns, assert_same, version, order):
    long = prices.melt(var_name="ticker", value_name="prc", ignore_index=False).reset_index()
    path = tmp_path / "panel.dta"
    long.astype({"ticker": "category"}).to_stata(
        path, version=version, byteorder=order, convert_dates={"date": "td"}
    )
    assert_same(read_returns(tmp_path), returns)
    monkeypatch.setattr(limits, "MAX_CELLS", 700)
    with pytest.raises(DataError, match="180 rows of 4 columns"):
        read_returns(path)


def test_limits_hold_before_the_new_formats_are_unpacked(tmp_path, write, monkeypatch, save_xls):
    with pytest.raises(DataError, match="2,000,000,000 rows"):
        read_returns(write(b"r\x02\x01\x00" + struct.pack("<hi", 3, 2 * 10**9) + bytes(200)))
    with pytest.raises(DataError, match="not a readable Stata"):
        read_returns(write(b"<stata_dta><header>"))
    monkeypatch.setattr(limits, "MAX_BYTES", 100_000)
    repeated = pd.DataFrame({"note": ["x" * 3000] * 50})
    repeated.to_stata(tmp_path / "long.dta", version=118)
    for path in (tmp_path / "long.dta", save_xls(tmp_path / "long.xls", S=as_rows(repeated))):
        assert path.stat().st_size < limits.MAX_BYTES
        with pytest.raises(DataError, match="exceeds the limit"):
            read_returns(path)
    monkeypatch.setattr(limits, "MAX_CELLS", 100)
    with pytest.raises(DataError, match="51 rows of 2 columns"):
        read_returns(tmp_path / "long.xls")


def test_running_out_of_memory_is_a_short_message(write, prices, monkeypatch):
    path = write(prices.to_csv())
    # NumPy refuses this much at once, whatever the machine has.
    monkeypatch.setattr(np, "append", lambda *_: np.empty(2**60, dtype=np.uint8))
    with pytest.raises(DataError, match=r"table\.csv: There is not enough memory"):
        read_returns(path)


def side_by_side(prices, head, gap=1):
    """Each asset with its own dates, under the rows that `head` gives for its name."""
    blocks = [
        pd.DataFrame(
            [*head(name), *([str(day.date()), value] for day, value in it.dropna().items())]
        ).reindex(columns=range(2 + gap))
        for name, it in prices.items()
    ]
    return pd.concat(blocks, axis=1).to_csv(index=False, header=False)


@pytest.mark.parametrize(
    "head",
    [
        lambda name: [["Date", name]],
        lambda name: [[name, None], ["Date", "PX_LAST"]],
        lambda name: [[None, name], ["Dates", "Close"]],
        lambda name: [[name, "Last Price"]],
        lambda name: [["Security", name], ["Period", "D"], [None, None], ["Date", "PX_LAST"]],
        lambda name: [[f"Date {name}", name]],
    ],
)
@pytest.mark.parametrize(("gap", "ragged"), [(0, True), (1, True), (1, False)])
def test_a_column_of_dates_beside_each_series(write, prices, assert_same, head, gap, ragged):
    if ragged:
        prices.iloc[:20, 0] = prices.iloc[30:32, 1] = prices.iloc[-5:, 2] = np.nan
    assert_same(read_table(write(side_by_side(prices, head, gap))), prices)


def test_other_dates_in_one_table_do_not_split_it(write, prices):
    table = (
        prices[["AAA"]].set_axis(["Close"], axis=1).assign(Paid=prices.index.shift(9), Dividend=1.5)
    )
    assert list(read_table(write(table.to_csv()))) == ["table"]
    futures = prices.iloc[:2].set_axis(["Mar-21", "Jun-21", "Sep-21"], axis=1)
    assert list(read_table(write(futures.to_csv()))) == list(futures)
    starts = "Start,2000-01-03,2001-05-02,2010-07-01\n"
    assert list(read_table(write(starts + prices.to_csv()))) == list(prices)


def test_dates_across_the_columns(write, prices, make_bars, assert_same):
    across = prices.T.rename_axis("Name")
    labelled = across.set_axis(pd.MultiIndex.from_arrays([list(prices), list("xyz"), ["$"] * 3]))
    labelled.index.names = ["Name", "Code", "Currency"]
    for text in (across.to_csv(), "Prices\n\n" + labelled.to_csv() + "\nSource: desk 4\n"):
        assert_same(read_table(write(text)), prices)
    assert list(read_table(write(labelled.to_csv()), ReadOptions(asset_column="code"))) == list(
        "xyz"
    )
    bars = {name: make_bars(seed, days=60) for seed, name in enumerate("AB")}
    found = read_table(write(pd.concat(bars, axis=1, names=["Ticker", "Item"]).T.to_csv()))
    assert_same(found, pd.DataFrame({name: it["close"] for name, it in bars.items()}))
    years = read_table(write(across.set_axis(range(1961, 2021), axis=1).to_csv()))
    assert_same(years, prices.set_axis(pd.date_range("1961", periods=60, freq="YE")))
    with pytest.raises(DataError, match=r"columns count as lines.*BBB on 2021-01-05 \(line 3\)"):
        read_table(write(across.to_csv().replace(str(prices.iloc[1, 1]), "halted")))


def test_rows_without_dates_are_numbered_unless_a_column_may_hold_them(write, prices, returns):
    for table in (prices, prices.reset_index(drop=True).rename_axis("t").reset_index()):
        with pytest.warns(DataWarning, match="oldest first"):
            found = read_returns(write(table.to_csv(index=False)))
        np.testing.assert_allclose(found, returns)
    for spelling in ("%y%m%d", "%G-W%V-%u", "%Y.%j"):
        with pytest.raises(DataError, match='date_column="none"'):
            read_returns(write(prices.rename_axis("when").to_csv(date_format=spelling)))


@pytest.mark.parametrize("frequency", ["MS", "BMS", "QS"])
@pytest.mark.parametrize("spelling", ["%m/%d/%Y", "%d/%m/%Y", "%d.%m.%y"])
def test_spacing_tells_months_from_days(write, prices, assert_same, frequency, spelling):
    monthly = prices.set_axis(pd.date_range("2005-07-01", periods=60, freq=frequency))
    assert_same(read_table(write(monthly.to_csv(date_format=spelling))), monthly)


def test_spacing_that_fits_both_readings_is_refused(write, prices, assert_same):
    for dates in (
        pd.date_range("2021", periods=12, freq="MS"),
        pd.bdate_range("2021-03-01", periods=10),
    ):
        table = prices.iloc[: len(dates)].set_axis(dates)
        with pytest.raises(DataError, match="day first or month first"):
            read_table(write(table.to_csv(date_format="%m/%d/%Y")))
    with pytest.raises(DataError, match="not a valid date"):
        read_table(write(prices.iloc[:15].to_csv(date_format="%b-%d")))
    monthly = prices.set_axis(pd.date_range("1998-01-31", periods=60, freq="ME"))
    assert_same(read_table(write(monthly.to_csv(date_format="%b-%y"))), monthly)


def test_days_counted_from_1960_are_not_misdated_in_silence(write, prices):
    counted = prices.set_axis((prices.index - pd.Timestamp("1960")).days.rename("date"))
    with pytest.warns(DataWarning, match="Stata and SAS count from 1960"):
        read_returns(write(counted.to_csv()))


def test_a_workbook_without_styles_is_read_quietly_and_leaves_the_filters(tmp_path, prices):
    prices.to_excel(tmp_path / "styled.xlsx")
    with ZipFile(tmp_path / "styled.xlsx") as book, ZipFile(tmp_path / "bare.xlsx", "w") as bare:
        for name in book.namelist():
            bare.writestr(name, re.sub(rb"<cellStyles.*</cellStyles>", b"", book.read(name)))
    with warnings.catch_warnings(action="error"), ThreadPoolExecutor(4) as threads:
        before = list(warnings.filters)
        assert [len(it) for it in threads.map(read_table, [tmp_path / "bare.xlsx"] * 4)] == [60] * 4
        assert warnings.filters == before


def test_headings_that_end_in_one_field_are_assets(write, prices):
    names = ["Land. Index. Close. GBP", "Land. Index. Close. EUR", "Isle. Index. Close. EUR"]
    assert list(read_returns(write(prices.set_axis(names, axis=1).to_csv()))) == names


def lay_out(shape, bars, names, random):
    """The rows of a file, with dates and numbers still typed."""
    closes = pd.concat([it["close"] for it in bars], axis=1, keys=names, sort=True)
    if shape == "wide":
        return as_rows(closes)
    if shape == "across":
        return [list(row) for row in zip(*as_rows(closes.rename_axis("Name")), strict=True)]
    if shape == "beside":
        blocks = [pd.DataFrame(as_rows(closes[[name]].dropna()), dtype=object) for name in names]
        return pd.concat(blocks, axis=1).to_numpy().tolist()
    long = pd.concat(bars, keys=names, names=["code"]).reset_index("code")
    if shape == "returns beside prices":
        total = pd.concat([it["close"].pct_change() for it in bars]).to_numpy()
        unadjusted = long["close"] * np.where(long.index < long.index[25], 2, 1)
        return as_rows(
            long[["code"]].assign(prc=unadjusted * random.choice([1, 1, -1], len(long)), ret=total)
        )
    order = random.permutation(5)
    header = {"bars": HEADINGS[random.integers(5)][1], "unknown bars": "nap,q,w,e,r,t"}
    titles = header.get(shape, ",,,,,").split(",")
    rows = as_rows(long.iloc[:, [0, *(order + 1)]])[1:]
    return [[titles[0], "code", *np.array(titles[1:])[order].tolist()]] * (shape in header) + rows


@settings(max_examples=60)
@given(
    seed=st.integers(0, 10**6),
    shape=st.sampled_from(
        ["wide", "across", "beside", "returns beside prices", "bars", "unknown bars", "bare bars"]
    ),
    container=st.sampled_from(["utf-8", "utf-16", "gb18030", "xls"]),
    spelling=st.sampled_from(["%Y-%m-%d", "%Y%m%d", "%d/%m/%Y", "%m/%d/%Y", "%d%b%Y", "%Y.%m.%d"]),
    marks=st.sampled_from([",.", ";,", ";.", "\t.", "|,", ",,"]),
    frequency=st.sampled_from(["B", "W-FRI", "MS"]),
    habits=st.sets(st.sampled_from(["late start", "title", "footer", "quotes", "blank lines"])),
)
def test_random_mixes_of_forms_come_back_equal(
    tmp_path_factory,
    make_bars,
    save_xls,
    assert_same,
    seed,
    shape,
    container,
    spelling,
    marks,
    frequency,
    habits,
):
    random = np.random.default_rng(seed)
    names = ["AAA", "600519", "X, Y", "B b"][: random.integers(2, 5)]
    dates = pd.date_range(
        f"{random.integers(1995, 2015)}-03-01", periods=50, freq=frequency, name="date"
    )
    bars = [
        make_bars(seed + at, 50, 10 ** random.uniform(1, 4)).set_axis(dates)
        for at in range(len(names))
    ]
    bars[1] = bars[1].iloc[10 * ("late start" in habits) :]
    rows = lay_out(shape, bars, names, random)
    rows = [["Prices of 2021"], []] * ("title" in habits) + rows
    rows += [[], ["Source: desk 4"]] * ("footer" in habits)

    def spell(cell):
        if isinstance(cell, pd.Timestamp):
            return cell.strftime(spelling)
        return (
            cell
            if isinstance(cell, str)
            else ""
            if pd.isna(cell)
            else str(cell).replace(".", marks[1])
        )

    path = tmp_path_factory.getbasetemp() / "mixed"
    if container == "xls":
        save_xls(path, Sheet=rows)
    else:
        text = io.StringIO()
        quoting = csv.QUOTE_ALL if "quotes" in habits else csv.QUOTE_MINIMAL
        end = "\n\n" if "blank lines" in habits else "\r\n"
        writer = csv.writer(text, delimiter=marks[0], quoting=quoting, lineterminator=end)
        writer.writerows(map(spell, row) for row in rows)
        path.write_bytes(text.getvalue().encode(container))
    closes = pd.concat([it["close"] for it in bars], axis=1, keys=names, sort=True)
    assert_same(read_panel(path).returns, np.log(closes).diff().iloc[1:], atol=1e-12)


def test_awkward_files(shared):
    folder = shared / "data" / "awkward"
    for name, expected in json.loads((folder / "expected.json").read_text()).items():
        if name == "decimal_returns_beside_residuals.csv":
            with pytest.raises(DataError, match=r"assets=.*units="):
                read_panel(folder / name)
            continue
        found = read_panel(folder / name).returns
        assert (list(found), len(found)) == (expected["assets"], expected["rows"]), name
        ends = [str(label).removesuffix(" 00:00:00") for label in found.index[[0, -1]]]
        assert ends == [str(expected["first_date"]), str(expected["last_date"])], name
        assert dict(found.bfill().iloc[0]) == pytest.approx(expected["first_log_return"], abs=1e-9)

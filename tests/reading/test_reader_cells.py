"""The spellings of dates and numbers."""

import csv
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mgarch_sim.common.errors import DataError
from mgarch_sim.reading.reader import ReadOptions, read_panel, read_table

DATE_FORMATS = [
    *("%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d.%m.%y"),
    *("%m/%d/%y", "%y-%m-%d", "%d %b %Y", "%b %d, %Y", "%d-%b-%y", "%d%b%Y", "%A, %B %d, %Y"),
    *(
        "%Y-%m-%dT00:00:00Z",
        "%Y-%m-%d 00:00:00+09:00",
        "%m/%d/%Y 4:00 PM EST",
        "%Y-%m-%d 23:30-0500",
    ),
]


@pytest.fixture
def read_dates(write):
    def read(cells, **options):
        text = "Date;A\n" + "".join(f"{cell};{row}.5\n" for row, cell in enumerate(cells))
        index = read_table(write(text), ReadOptions(**options)).index
        return [str(date).replace(" 00:00:00", "") for date in index]

    return read


@pytest.fixture
def read_numbers(write):
    def read(cells, **options):
        rows = (f"2021-01-{day:02};{cell}\n" for day, cell in enumerate(cells, 4))
        return list(read_table(write("date;A\n" + "".join(rows)), ReadOptions(**options))["A"])

    return read


@pytest.mark.parametrize("spelling", DATE_FORMATS)
def test_date_formats(read_dates, prices, spelling):
    assert read_dates(prices.index.strftime(spelling)) == list(prices.index.strftime("%Y-%m-%d"))


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["192607", "192608"], ["1926-07-31", "1926-08-31"]),
        (["2020-01", "2020M02"], ["2020-01-31", "2020-02-29"]),
        (["Jan 2020", "02/2020"], ["2020-01-31", "2020-02-29"]),
        (["2020Q1", "2020-Q2"], ["2020-03-31", "2020-06-30"]),
        (["2019", "2020"], ["2019-12-31", "2020-12-31"]),
        (["44200", "44201"], ["2021-01-04", "2021-01-05"]),
        (["1609718400", "1609804800000"], ["2021-01-04", "2021-01-05"]),
        (["1er févr. 2021", "3. März 2021"], ["2021-02-01", "2021-03-03"]),
        (["2021年1月4日", "2021年1月5日"], ["2021-01-04", "2021-01-05"]),
        (["2-Jan-62", "3-Jan-62"], ["1962-01-02", "1962-01-03"]),
        (
            ["2021-11-07 01:30-04:00", "2021-11-07 01:30-05:00"],
            ["2021-11-07 05:30:00", "2021-11-07 06:30:00"],
        ),
        (
            ["1/13/2021 12:05 AM", "1/13/2021 12:05 PM"],
            ["2021-01-13 00:05:00", "2021-01-13 12:05:00"],
        ),
    ],
)
def test_other_dates(read_dates, cells, expected):
    assert read_dates(cells) == expected


def test_ambiguous_dates_stop_until_an_option_decides_them(read_dates):
    cells = ["01/02/2021", "01/03/2021"]
    with pytest.raises(DataError, match=r"day_first=True or day_first=False"):
        read_dates(cells)
    assert read_dates(cells, day_first=True) == ["2021-02-01", "2021-03-01"]
    assert read_dates(cells, day_first=False) == ["2021-01-02", "2021-01-03"]
    assert read_dates(["210104", "210105"], date_format="%y%m%d") == ["2021-01-04", "2021-01-05"]


@pytest.mark.parametrize(
    ("cells", "options", "message"),
    [
        (["13/01/2021", "01/14/2021"], {}, "'01/14/2021' on line 3 cannot be read day first"),
        (["13/01/2021", "14/01/2021"], {"day_first": False}, "cannot be read month first"),
        (["2021-01-04", "2021-02"], {}, "not of the same kind"),
        (["week 1", "week 2"], {}, "date_format="),
        (["2021-01-04", "2021-01-05"], {"date_column": "When"}, "no column 'When'"),
    ],
)
def test_faulty_dates(read_dates, cells, options, message):
    with pytest.raises(DataError, match=message):
        read_dates(cells, **options)


def test_a_separate_column_of_times(write):
    table = read_table(write("Date,Time,A\n20210104,093000,1\n20210104,093100,2\n"))
    assert list(table.index) == list(pd.date_range("2021-01-04 09:30", periods=2, freq="min"))
    assert list(table) == ["A"]


def test_date_column_chooses_between_two(write):
    path = write("Traded,Settled,A\n2021-01-04,2021-01-06,1\n2021-01-05,2021-01-07,2\n")
    table = read_table(path, ReadOptions(date_column="settled"))
    assert (table.index[0], list(table)) == (pd.Timestamp("2021-01-06"), ["A"])


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        *[(cell, 1234.5) for cell in ("1,234.5", "1.234,5", "1 234,5", "1\u202f234,5", "1'234.5")],
        *[(cell, 1234.5) for cell in ("$1,234.50", "1.234,50 €", "US$ 1234.5", "CHF 1234.5")],
        *[
            (cell, -1.5)
            for cell in ("\u22121.5", "(1.5)", "-$1.5", "($1.50)", "1,5-", "-1,5 %", "-%1,5")
        ],
        *[("+.5", 0.5), ("1,5E-3", 0.0015), ("0,123", 0.123), ("12,34,567.5", 1234567.5)],
    ],
)
def test_number_spellings(read_numbers, cell, value):
    assert read_numbers([cell, cell]) == [value, value]


@pytest.mark.parametrize("cell", ["", "NA", "N/A", "null", ".", "-", "#N/A", "-99.99", "-999.0"])
def test_missing_values(read_numbers, cell):
    np.testing.assert_array_equal(read_numbers([cell, "1.5", cell]), [np.nan, 1.5, np.nan])


def test_missing_codes_replace_the_default(read_numbers):
    found = read_numbers(["-999", "0", "closed"], missing_codes=["0", "closed"])
    np.testing.assert_array_equal(found, [-999, np.nan, np.nan])


@pytest.mark.parametrize("cells", [["1.234", "987"], ["1,234", "987"]])
def test_an_ambiguous_mark_stops_until_given(read_numbers, cells):
    with pytest.raises(DataError, match=r'decimal=","'):
        read_numbers(cells)
    found = [read_numbers(cells, decimal=mark)[0] for mark in ".,"]
    assert found == ([1.234, 1234] if "." in cells[0] else [1234, 1.234])


def test_other_columns_decide_the_mark(write):
    path = write("Datum;Schluss;Volumen\n2021-01-04;9.893;1.764.851\n2021-01-05;9.901;900\n")
    assert list(read_table(path)["table"]) == [9893, 9901]


@pytest.mark.parametrize("separator", [",", ";"])
@pytest.mark.parametrize(
    ("cell", "message"),
    [
        *[(cell, "holds the text") for cell in ("halted", "#DIV/0!", "1.2.3", "12k", "1 2", "$")],
        *[(cell, "is infinite") for cell in ("inf", "-Infinity", "1e999")],
        ('"1,5"', "decimal point"),
        ("1.5%", "no percent sign"),
    ],
)
def test_faulty_numbers_name_asset_and_date(write, separator, cell, message):
    text = f"date|A|B\n2021-01-04|1.5|2.5\n2021-01-05|1.5|{cell}\n".replace("|", separator)
    with pytest.raises(DataError, match=rf"table\.csv: B on 2021-01-0\d \(line \d\).*{message}"):
        read_table(write(text))


@settings(max_examples=40)
@given(
    seed=st.integers(0, 10**6),
    spelling=st.sampled_from(DATE_FORMATS),
    separator=st.sampled_from(",;\t"),
    marks=st.sampled_from([("", "."), (",", "."), ("", ","), (".", ","), ("\xa0", ",")]),
    missing=st.sampled_from(["", "NA", "null", ".", "-", "-999"]),
    currency=st.sampled_from(["", "$", "€"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    habits=st.sets(st.sampled_from(["long", "newest first", "title", "footer", "quotes"])),
)
def test_any_mix_of_spellings_round_trips(
    tmp_path_factory,
    assert_same,
    seed,
    spelling,
    separator,
    marks,
    missing,
    currency,
    encoding,
    habits,
):
    random = np.random.default_rng(seed)
    dates = pd.bdate_range(f"{random.integers(1990, 2020)}-03-02", periods=30)
    table = pd.DataFrame((10 ** random.uniform(-1, 6, (30, 2))).round(2), dates, ["Äbc", "X, Y"])
    table = table.mask(random.random(table.shape) < 0.15)

    def spell(value):
        digits = f"{value:,.2f}".translate({ord(","): marks[0], ord("."): marks[1]})
        return missing if np.isnan(value) else currency + digits

    header = ["Date", *table]
    rows = [[date.strftime(spelling), *map(spell, row)] for date, row in table.iterrows()]
    if "long" in habits:
        header = ["Date", "Symbol", "Close"]
        rows = [[row[0], name, row[at]] for at, name in enumerate(table, 1) for row in rows]
    rows = [header, *(rows[::-1] if "newest first" in habits else rows)]
    rows = [["Prices of 2 assets"], []] * ("title" in habits) + rows
    rows += [[], ["Source: desk 4"]] * ("footer" in habits)
    text = io.StringIO()
    quoting = csv.QUOTE_ALL if "quotes" in habits else csv.QUOTE_MINIMAL
    csv.writer(text, delimiter=separator, quoting=quoting).writerows(rows)
    path = tmp_path_factory.getbasetemp() / "round_trip.csv"
    path.write_bytes(text.getvalue().encode(encoding))
    assert_same(read_table(path).sort_index(axis=1), table.sort_index(axis=1), atol=0)


@given(st.lists(st.floats(-99, 1e300), min_size=2, max_size=20))
def test_every_double_comes_back_exactly(tmp_path_factory, values):
    path = tmp_path_factory.getbasetemp() / "doubles.csv"
    pd.DataFrame({"A": values}, pd.date_range("2021-01-01", periods=len(values))).to_csv(path)
    assert list(read_table(path)["A"]) == values


@settings(max_examples=60)
@given(
    st.lists(st.tuples(st.integers(0, 70), st.sampled_from([*',;"\n -.%e9x\t', ""])), max_size=5)
)
def test_a_mistyped_file_is_read_or_refused_but_never_crashes(tmp_path_factory, slips):
    letters = list("Date,A,B\n13/01/2021,10.5,20.5\n14/01/2021,11.5,21.5\n15/01/2021,12.5,22.5\n")
    for position, letter in slips:
        letters[position] = letter
    path = tmp_path_factory.getbasetemp() / "mistyped.csv"
    path.write_text("".join(letters))
    try:
        returns = read_panel(path).returns
    except DataError:
        return
    assert returns.index.is_monotonic_increasing
    assert not np.isinf(returns.to_numpy()).any()

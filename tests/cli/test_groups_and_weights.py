from pathlib import Path

import pandas as pd
import pytest

import mgarch_sim as mg
from mgarch_sim.cli.console import Console
from mgarch_sim.cli.lists import read_groups, read_members, read_weights
from mgarch_sim.cli.spelling import Spelling

ASSETS = ["A", "NA", "0700"]
WEIGHTS = {"A": 0.125, "NA": -0.25, "0700": 1.125}
GROUPS = {"A": "Oil, gas", "NA": "Big banks", "0700": "Oil, gas"}


def weights_from(text):
    Path("list.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
    return read_weights(Console(Spelling(set()), True), Path("list.csv"), ASSETS)


def groups_from(text, allow_others=False):
    Path("list.csv").write_bytes(text.encode())
    return read_groups(Console(Spelling(set()), True), Path("list.csv"), ASSETS, allow_others)


@pytest.mark.parametrize(
    "text",
    [
        "A,0.125\nNA,-0.25\n0700,1.125",
        "\ufeffticker;weight\r\nA;0,125\r\nNA;-0,25\r\n\r\n0700;1,125\r\n",
        "a\t12.5%\nna\t(25%)\n0700\t112.5 %\n".encode("utf-16"),
        "My fund\nName,Ticker,Price,Weight (%)\nx,A,3,12.5\ny,NA,4,-25\nz,0700,5,112.5\n",
        ",0\nA,0.125\nNA,-0.25\n0700,1.125\n",
        "A,NA,0700\n0.125,-0.25,1.125\n",
        "asset,A,NA,0700\nweight,0.125,-0.25,1.125\n",
        "A  0.125\nNA -0.25\n0700 1.125\n",
        "0.125|A\n-0.25|NA\n1.125|0700\n",
    ],
)
def test_weights_are_read_as_users_write_them(text):
    assert weights_from(text) == WEIGHTS


def test_a_workbook_with_percent_cells():
    import openpyxl

    book = openpyxl.Workbook()
    for row in [("Asset", "Weight %"), *WEIGHTS.items()]:
        book.active.append(row)
        book.active.cell(book.active.max_row, 2).number_format = "0.0%"
    book.save("list.xlsx")
    assert weights_from(Path("list.xlsx").read_bytes()) == pytest.approx(WEIGHTS)


@pytest.mark.parametrize(
    "text",
    [
        "date,A,NA\n2020-02-03,0,1\n2020-01-31,0.5,0.5\n",
        ";A;NA\n31.01.2020;50%;50%\n03.02.2020;0;100%\n",
        "2020-01-31,A,0.5\n2020-01-31,NA,0.5\n2020-02-03,NA,1\n",
        "ticker,date,weight\nA,2020-01-31,0.5\nNA,2020-01-31,0.5\nNA,2020-02-03,1\n",
    ],
)
def test_weights_by_date(text):
    table = weights_from(text)
    assert list(table.index) == list(pd.to_datetime(["2020-01-31", "2020-02-03"]))
    assert table.to_dict("list") == {"A": [0.5, 0], "NA": [0.5, 1]}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("AA,0.5\nNA,0.5\n", "'AA'"),
        ("A,0.5\nNA,0.5\nTotal,1\n", "'Total'"),
        ("A,NA,X\n0.5,0.3,0.2\n", "'X'"),
        ("A,0.5\na,0.5\n", "more than once"),
        ("A,0,5\nNA,0,5\n", "2 columns"),
        ("asset,weight\nA,0,5\nNA,0,5\n", "2 columns"),
        ("A,50%\nNA,0.5\n", "percent sign"),
        ("asset,percent\nA,2\nNA,3\n", "Give each a percent sign"),
        ("A,0.5\nNA,\n", "NA has no weight"),
        ("A,0.5\nNA,half\n", "half"),
        ("A,0.5\nNA,x\n", "'x'"),
        ("0.5\n0.5\n", "none of the assets"),
        ("A,NA\n", "no weight"),
        ("date,A,NA\n", "no weight"),
        ("2020-01-31,0.5,0.5\ndate,A,NA\n", "above the first date"),
        ("", "empty"),
        ("date,A,NA\n01/02/2020,1,0\n03/04/2020,0,1\n", "dates as 2020-01-31"),
        ("date,A,NA\n2020-01-31,1,0\n2020-01-31,0,1\n", "More than one row"),
    ],
)
def test_unclear_weights_are_refused(text, cause):
    with pytest.raises(mg.DataError, match=cause):
        weights_from(text)


@pytest.mark.parametrize(
    "text",
    [
        'A,"Oil, gas"\nNA,Big banks\n0700,"Oil, gas"\n',
        "\ufeffTitel;Branche\nA;Oil, gas\nNA;Big banks\n0700;Oil, gas\n",
        "Name\tSymbol\tGICS Sector\nx\tA\tOil, gas\ny\tNA\tBig banks\nz\t0700\tOil, gas\n",
        "A;NA;0700\nOil, gas;Big banks;Oil, gas\n",
    ],
)
def test_groups_are_read_as_users_write_them(text):
    assert groups_from(text) == GROUPS


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("AA,x\nNA,x\n0700,y\n", "'AA'"),
        ("A,Oil, gas\nNA,Banks\n", "2 columns"),
        ("asset,sector,country\nA,x,u\nNA,y,u\n", "head it 'group'"),
        ("A,Oil\nNA,oil\n", "differ only in case"),
        ("A,x\nA,y\nNA,y\n", "more than once"),
    ],
)
def test_unclear_groups_are_refused(text, cause):
    with pytest.raises(mg.DataError, match=cause):
        groups_from(text)


def test_groups_may_list_assets_that_were_not_selected():
    assert groups_from("X,y\nA,x\nNA,x\nY,y\n", allow_others=True) == {"A": "x", "NA": "x"}


def members_from(text):
    Path("list.csv").write_text(text)
    return read_members(Console(Spelling(set()), True), Path("list.csv"), ASSETS)


@pytest.mark.parametrize(
    "text",
    [
        "date,A,NA\n2020-01-20,1,0\n2020-02-01,1,1\n2020-03-01,0,1\n2020-04-15,1,1\n",
        ";NA;A\n20.01.2020;;x\n01.02.2020;TRUE;yes\n01.03.2020;1;FALSE\n15.04.2020;1;1\n",
        "asset,first,last\nA,2020-01-20,2020-02-29\nNA,2020-02-01,\nA,2020-04-15,\n",
        "A,20/01/2020,29/02/2020\nNA,01/02/2020,9999-12-31\nA,15/04/2020,NA\n",
        "name,removed,ticker,added\nx,,NA,2020-02-01\ny,2020-02-29,a,2020-01-20\ny,,a,2020-04-15\n",
    ],
)
def test_members_as_a_table_or_as_spells(text):
    table = members_from(text)
    assert list(table.index.strftime("%m-%d")) == ["01-20", "02-01", "03-01", "04-15"]
    assert (table.dtypes == "bool").all()
    assert table.to_dict("list") == {"A": [1, 1, 0, 1], "NA": [0, 1, 1, 1], "0700": [0] * 4}


def test_a_member_without_a_first_date_always_was_one():
    table = members_from("asset,first,last\nA,,2020-02-29\nNA,,\n")
    assert table.asof(pd.Timestamp("1950")).tolist() == [True, True, False]
    assert table.iloc[-1].tolist() == [False, True, False]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("AA,2020-01-01,\nNA,2020-01-02,2020-03-01\n", "'AA'"),
        ("date,A,NA,X\n2020-01-01,1,1,1\n", "'X'"),
        ("date,A,NA\n2020-01-01,1,0.4\n", "NA has the entry '0.4'"),
        ("A,2020-02-01,2020-01-01\nNA,2020-01-01,\n", "before its first"),
        ("A,2020-01-01,2020-13-45\nNA,2020-01-01,2020-02-01\n", "2020-13-45"),
        ("date,ticker\n2020-01-01,A\n2020-02-01,NA\n", "first and last"),
    ],
)
def test_unclear_members_are_refused(text, cause):
    with pytest.raises(mg.DataError, match=cause):
        members_from(text)


def test_a_dated_title_does_not_hide_the_separator():
    assert groups_from("As of 31 May 2024\nasset;group\nA;x\nNA;y\n") == {"A": "x", "NA": "y"}

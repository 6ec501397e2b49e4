"""Frames of other libraries, and assets that share too few rows."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from mgarch_sim.common.errors import DataError
from mgarch_sim.panel.checks import check_overlap
from mgarch_sim.panel.frames import as_frame

FOREIGN = {
    "polars": pl.from_pandas,
    "polars dates": lambda table: pl.from_pandas(table).with_columns(pl.col("day").cast(pl.Date)),
    "polars text": lambda table: pl.from_pandas(table.astype({"day": str})),
    "lazy": lambda table: pl.from_pandas(table).lazy(),
    "arrow": pa.table,
    "arrow with an index": lambda table: pa.table(table.set_index("day")),
}


@pytest.mark.parametrize("convert", FOREIGN.values(), ids=FOREIGN)
def test_other_frames_keep_names_dates_and_gaps(panel, convert):
    panel.iloc[3, 1] = np.nan
    found = as_frame(convert(panel.assign(day=panel.index).reset_index(drop=True)))
    assert (list(found), list(found.index)) == (list(panel), list(panel.index))
    np.testing.assert_array_equal(found, panel)


def test_other_frames_without_dates_or_in_long_form(panel):
    found = as_frame(pl.from_pandas(panel))
    assert (list(found), list(found.index)) == (list(panel), list(range(1000)))
    assert list(as_frame(pl.Series("A", [0.1, 0.2]))) == ["A"]
    with pytest.raises(DataError, match="index, variable hold dates or text"):
        as_frame(pl.from_pandas(panel.reset_index().melt("index")))


@pytest.mark.parametrize("in_tokyo", [1, 2])
def test_assets_in_other_time_zones_are_refused_and_the_remedy_works(panel, in_tokyo):
    zones = ["Asia/Tokyo"] * in_tokyo + ["America/New_York"] * 3
    series = [panel.iloc[:, at].tz_localize(zone) for at, zone in enumerate(zones)]
    with pytest.raises(DataError, match=r"of S0.* no row.*UTC\+9.*UTC-4.*time zones"):
        check_overlap(pd.concat(series, axis=1, sort=True))
    for one in series:
        one.index = one.index.tz_localize(None).normalize()
    check_overlap(pd.concat(series, axis=1))


def test_assets_of_other_years_are_refused(panel):
    panel.iloc[500:, :2] = np.nan
    panel.iloc[:490, 2:] = np.nan
    with pytest.raises(DataError, match=r"S0, S1 share only 10 rows.*2020-01-01 to 2021-11-30"):
        check_overlap(panel)
    with pytest.raises(DataError, match="share only 10 rows"):
        check_overlap(panel[["S1", "S2"]])


def test_ragged_panels_pass_while_each_asset_is_linked_to_the_next(panel):
    ages = np.arange(1000)[:, None] - 20 * np.arange(40)
    chain = panel.where((ages >= 0) & (ages < 100)).assign(empty=np.nan)
    check_overlap(chain)
    with pytest.raises(DataError, match="S0, S1, S2 share no row"):
        check_overlap(chain.drop(columns=["S3", "S4", "S5", "S6"]))


@pytest.mark.parametrize("library", ["pandas", "nullable", "polars"])
def test_booleans_count_as_numbers_only_on_request(library):
    cells = {"a": [True, False, True if library == "pandas" else None]}
    dtype = "boolean" if library == "nullable" else None
    data = pl.DataFrame(cells) if library == "polars" else pd.DataFrame(cells, dtype=dtype)
    np.testing.assert_array_equal(as_frame(data, booleans=True)["a"], np.array(cells["a"], float))
    with pytest.raises(DataError, match="holds bool"):
        as_frame(np.eye(2, dtype=bool))

"""Data warnings: true, one for each kind, and the same in any units."""

import numpy as np
import pandas as pd
import pytest

from mgarch_sim.common.errors import DataError
from mgarch_sim.panel.checks import remove_unusable
from mgarch_sim.panel.quality import inspect_panel
from mgarch_sim.reading.reader import read_panel
from mgarch_sim.reading.sample import sample_returns


def filled_forward(returns, frequency="D"):
    return returns.cumsum().asfreq(frequency).ffill().diff().iloc[1:]


@pytest.mark.parametrize("scale", [1, 100, 10_000])
def test_heavy_tails_gaps_and_chance_zeros_raise_no_alarm(panel, scale):
    random = np.random.default_rng(0)
    panel = panel.mask(random.random(panel.shape) < 0.15, 0).mask(random.random(panel.shape) < 0.2)
    panel.iloc[:500, :10] = np.nan
    panel.iloc[:, 11] = np.nan
    for table in (panel, panel.iloc[:, -2:], panel.reset_index(drop=True), panel.iloc[:0]):
        assert inspect_panel(scale * table) == []
    assert inspect_panel(scale * sample_returns()) == []


@pytest.mark.parametrize("scale", [1, 100])
@pytest.mark.parametrize(
    ("ratio", "name"), [(2, "2-for-1"), (1.5, "3-for-2"), (7, "7-for-1"), (0.1, "1-for-10")]
)
def test_a_split_is_named_with_asset_and_date(panel, ratio, name, scale):
    panel.loc["2020-06-01", "S4"] = 0.004 - np.log(ratio)
    (line,) = inspect_panel(scale * panel)
    assert line.startswith("S4 ")
    assert f"2020-06-01 ({name})" in line


def test_crashes_are_not_splits(panel):
    panel.iloc[100, 0] = -0.55
    panel.iloc[200:202, 1] = [-np.log(2), 0.2]
    panel.iloc[300] = -0.1
    panel.iloc[300, 2] = -np.log(2)
    panel.iloc[400:406, 3] = [-np.log(2), 0.04, -0.04, 0.05, -0.04, 0.04]
    assert inspect_panel(panel) == []


def test_changes_in_yields_have_no_splits(panel):
    changes = 4 * panel
    changes.iloc[100, 0] = -np.log(4)
    assert inspect_panel(changes) == inspect_panel(100 * changes) == []
    assert len(inspect_panel(changes, units="decimal")) == 1


def test_runs_of_zeros_make_one_line_with_the_stale_asset_first(panel):
    panel.iloc[10:19, 0] = 0
    panel.iloc[20:33, 1] = 0
    panel.iloc[25, 1] = np.nan
    panel.iloc[-6:, 2] = 0
    panel.iloc[:6, 3] = 0
    (line,) = inspect_panel(panel)
    assert "for S2 (6 since 2023-10-24), S1 (12 from 2020-01-29). A stale" in line


@pytest.mark.parametrize("dated", [True, False])
def test_prices_filled_over_weekends(panel, dated):
    filled = filled_forward(panel.iloc[:, :3])
    (line,) = inspect_panel(filled if dated else filled.reset_index(drop=True))
    assert line.startswith(f"Every return of S0, S1, S2 is zero on {len(filled) - 999} rows")


def test_one_asset_filled_over_weekends_beside_one_that_trades(panel):
    filled = filled_forward(panel[["S0"]])
    filled["coin"] = np.random.default_rng(1).normal(0, 0.03, len(filled))
    (line,) = inspect_panel(filled)
    assert line.startswith("The returns of S0 are zero on Saturdays and Sundays")


def test_coarse_ticks(panel):
    ticks = (panel.iloc[:, :2].cumsum() / 0.03).round().diff().iloc[1:] * 0.03
    (line,) = inspect_panel(ticks)
    assert f"S0 ({(ticks['S0'] == 0).mean():.0%})" in line
    assert "longer periods" in line


@pytest.mark.parametrize("weekly_until", ["2021-01-01", "2030-01-01"])
def test_weekly_returns_beside_daily_ones(panel, weekly_until):
    panel.loc[(panel.index.day_of_week < 4) & (panel.index < weekly_until), "S5"] = np.nan
    (line,) = inspect_panel(panel)
    assert "for S5 (one row in 5)" in line


def test_a_zone_that_meets_the_other_only_in_winter(panel):
    zones = [panel["S0"].tz_localize("Europe/London"), panel["S1"].tz_localize("UTC")]
    (line,) = inspect_panel(pd.concat(zones, axis=1, sort=True))
    assert "S0 are stamped 23:00 UTC" in line


def test_holes_and_changes_of_spacing(panel):
    (line,) = inspect_panel(panel.drop(panel.loc["2021-03":"2021-04"].index))
    assert "between 2021-02-26 and 2021-05-03 (66 days)" in line
    weekly = panel.loc[:"2020"].resample("W-FRI").sum()
    (line,) = inspect_panel(pd.concat([weekly, panel.loc["2021-01-04":]]))
    assert "about 7 days apart" in line
    assert inspect_panel(panel.resample("ME").sum().to_period("M")) == []


@pytest.mark.parametrize(("skipped", "warns"), [(0, False), (2, False), (8, True), (30, True)])
def test_an_update_that_skips_days(panel, skipped, warns):
    joined = panel.iloc[[*range(900), 900 + skipped]]
    lines = inspect_panel(joined, 900)
    assert len(lines) == warns
    assert all(f"2023-06-13 and {joined.index[-1].date()}" in line for line in lines)


def test_an_update_reports_only_what_concerns_its_rows(panel):
    panel.iloc[900:920, 0] = 0
    panel.iloc[950, 1] = -np.log(2)
    assert len(inspect_panel(panel)) == 2
    assert inspect_panel(panel, 999) == inspect_panel(panel, 1000) == []
    panel.iloc[-12:, 2] = 0
    panel.iloc[-1, 3] = -np.log(3)
    split, stale = inspect_panel(panel, 999)
    assert (split[:9], "S2 (12 since" in stale, "S0" in stale) == ("S3 falls ", True, False)
    still = panel.iloc[:500, :3].copy()
    still.iloc[-1] = 0
    assert "zero on 1 row (" in inspect_panel(still, 499)[0]


def test_two_level_names_are_spelled(panel):
    panel.iloc[-20:, 0] = 0
    (line,) = inspect_panel(pd.concat({"Close": panel}, axis=1))
    assert "('Close', 'S0') (20 since" in line


def test_the_reader_says_what_a_fit_would(panel, tmp_path):
    returns = filled_forward(panel.iloc[:, :3])
    returns.loc["2020-06-03", "S1"] = -np.log(2)
    np.exp(returns.cumsum()).to_csv(tmp_path / "prices.csv")
    reading = read_panel(tmp_path / "prices.csv")
    assert len(reading.warnings) == 2
    assert (
        list(reading.warnings)
        == list(reading.data_warnings)
        == inspect_panel(100 * reading.returns)
    )


def test_clean_real_panels_are_quiet(shared):
    for path in (shared / "data" / "panels").iterdir():
        lines = inspect_panel(pd.read_csv(path, index_col=0, parse_dates=True))
        assert len(lines) == path.name.startswith("world_indices"), path
        assert all("different time zones" in line for line in lines)


def test_an_unusable_assets_run_of_zeros_is_named_with_its_dates():
    returns = sample_returns().iloc[:300, :3].copy()
    returns.iloc[-60:, 1] = 0
    span = f"from {returns.index[-60].date()} to {returns.index[-1].date()}"
    with pytest.raises(DataError, match=rf"JPY collapses \(its last 60 returns are 0, {span}\)"):
        remove_unusable(returns, {"JPY": "collapses"}, allowed=False)

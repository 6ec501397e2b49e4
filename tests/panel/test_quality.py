import numpy as np
import pandas as pd
import pytest

from mgarch_sim.panel.quality import inspect_returns


@pytest.fixture
def panel():
    values = 0.01 * np.random.default_rng(3).standard_t(4, (1000, 40))
    return pd.DataFrame(values, pd.bdate_range("2020-01-01", periods=1000)).add_prefix("S")


def test_heavy_tails_and_gaps_raise_no_alarm(panel):
    panel.iloc[:500, :10] = np.nan
    panel.iloc[:, 11] = np.nan
    assert inspect_returns(panel) == []
    assert inspect_returns(100 * panel.iloc[:0]) == []


@pytest.mark.parametrize(
    ("ratio", "name"), [(2, "2-for-1"), (1.5, "3-for-2"), (7, "7-for-1"), (0.1, "1-for-10")]
)
def test_a_split_is_named_with_asset_and_date(panel, ratio, name):
    panel.loc["2020-06-01", "S4"] = 0.004 - np.log(ratio)
    (line,) = inspect_returns(panel)
    assert line.startswith("S4 ")
    assert f"2020-06-01, as an unadjusted {name} split" in line


def test_crashes_are_not_splits(panel):
    panel.iloc[100, 0] = -0.55
    panel.iloc[200:202, 1] = [-np.log(2), 0.2]
    panel.iloc[300] = -0.1
    panel.iloc[300, 2] = -np.log(2)
    assert inspect_returns(panel) == []


def test_zero_runs(panel):
    panel.iloc[10:19, 0] = 0
    panel.iloc[20:33, 1] = 0
    panel.iloc[25, 1] = np.nan
    (line,) = inspect_returns(panel)
    assert line.startswith("S1 has 12 zero returns in a row, from 2020-01-29 to 2020-02-14")


def test_many_findings_are_summarised(panel):
    panel.iloc[50:70] = 0
    lines = inspect_returns(panel)
    assert len(lines) == 9
    assert lines[-1].startswith("32 more asset(s)")

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from mgarch_sim.common.annualizing import periods_per_year
from mgarch_sim.plotting.groups import group_panels, last_matrix
from mgarch_sim.report.overview import Overview, latest

DAYS = pd.bdate_range(end="2024-03-04", periods=600)
FORECAST = pd.DataFrame({"mean": [0.4, 0.5], "lower": [0.4, 0.3], "upper": [0.4, 0.7]}, [1, 2])
HOURS = (DAYS.to_numpy()[:, None] + np.arange(10, 16) * np.timedelta64(1, "h")).ravel()


@pytest.mark.parametrize(
    ("dates", "periods"),
    [
        (DAYS, 252),
        (DAYS.tz_localize("Asia/Tokyo"), 252),
        (DAYS.delete(slice(100, 400)), 252),
        (pd.date_range("2020", periods=400), 365),
        (pd.date_range("2020", periods=100, freq="W-FRI"), 52),
        (pd.period_range("2020", periods=50, freq="M"), 12),
        (pd.date_range("2000", periods=50, freq="QE"), 4),
        (pd.DatetimeIndex(HOURS), pytest.approx(6 * 261, rel=0.01)),
        (pd.RangeIndex(600), None),
    ],
)
def test_periods_per_year(dates, periods):
    assert periods_per_year(dates) == periods


@pytest.mark.parametrize(
    ("dates", "rows_back"),
    [
        # From Monday 4 March 2024: Friday 1 March, Friday 2 February, and Friday 3 March 2023.
        (DAYS, {"1 day": 1, "1 month": 21, "1 year": 261}),
        (DAYS[-30:], {"1 day": 1, "1 month": 21}),
        (pd.date_range(end="2023-02-28", periods=30, freq="ME"), {"1 month": 1, "1 year": 12}),
        (
            pd.date_range(end="2024-03-01", periods=60, freq="W-FRI"),
            {"1 week": 1, "1 month": 4, "1 year": 52},
        ),
        (pd.RangeIndex(100), {"1 row": 1, "21 rows": 21}),
        (DAYS[:1], {}),
    ],
)
def test_changes_follow_the_calendar(dates, rows_back):
    assert latest(pd.Series(np.arange(len(dates), dtype=float), dates)).changes == rows_back


def test_the_text_gives_level_change_percentile_and_forecast():
    index = pd.Series([np.nan, 0.1, 0.5, 0.2, 0.6, 0.3], DAYS[-6:])
    assert str(Overview(index, ["A", "B"], FORECAST, 0.9)).splitlines() == [
        "Conditional correlation of A and B",
        "  Level       0.3000 on 2024-03-04",
        "  Change      -0.3000 in 1 day",
        "  Percentile  higher than 50.0% of its 5 values since 2024-02-27",
        "  Forecast    0.4000 in 1 step, 0.5000 in 2 steps (90% band 0.300 to 0.700)",
    ]


def test_groups_with_one_asset_or_none_left():
    nan, dollars = np.nan, r"$\bad{$"
    columns = {
        ("x", "x"): [0.5, 0.7, 0.6],
        ("x", "gone"): [0.1, 0.2, nan],
        ("x", dollars): [0.3, 0.4, -0.2],
        ("gone", "gone"): [0.4, 0.4, nan],
        ("gone", dollars): [0.1, 0.1, nan],
    }
    table = pd.DataFrame(columns, DAYS[-3:])
    overview = Overview(table["x", "x"], "ABCDE", FORECAST, 0.9, table, table.iloc[:2])
    assert overview.group_table.to_dict("index") == {
        "x": {"level": "0.600", "1 day": "-0.100", "percentile": "50", "in 2 steps": "0.700"},
        "gone": {"level": "", "1 day": "", "percentile": "", "in 2 steps": ""},
    }
    panels = group_panels(table)
    assert [panel.get_title() for panel in panels.child_axes] == ["x", "gone", dollars]
    with_others, within = (line.get_ydata() for line in panels.child_axes[0].lines)
    assert_allclose([with_others, within], [[0.2, 0.3, -0.2], [0.5, 0.7, 0.6]])
    expected = [[0.6, nan, -0.2], [nan, nan, nan], [-0.2, nan, nan]]
    assert_allclose(last_matrix(table), expected)
    panels.figure.canvas.draw()
    plt.close("all")

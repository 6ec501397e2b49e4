"""Closes in different time zones, and overnight returns among intraday ones."""

import numpy as np
import pandas as pd
import pytest

from mgarch_sim.measures import intraday_returns
from mgarch_sim.panel.quality import inspect_panel
from mgarch_sim.panel.trading_hours import find_asynchronous_closes
from mgarch_sim.reading.reader import ReadOptions, read_panel
from mgarch_sim.reading.sample import sample_returns


def test_the_market_that_closes_later_is_named_first():
    halves = np.random.default_rng(0).normal(0, 0.01, 2001)
    closes = {"Tokyo": halves[:-1], "New York": halves[1:]}
    returns = pd.DataFrame({name: x.reshape(-1, 2).sum(axis=1) for name, x in closes.items()})
    returns.iloc[:400, 0] = np.nan
    (line,) = inspect_panel(returns)
    assert "New York predicts the next one of Tokyo" in line
    assert 'frequency="weekly"' in line
    assert 'Margin(mean="var")' in line
    assert not inspect_panel(returns, var_mean=True)


@pytest.mark.parametrize("rows", [60, 250])
def test_chance_is_not_taken_for_time_zones(rows):
    panels = np.random.default_rng(1).standard_t(4, (40, rows, 30))
    assert not any(find_asynchronous_closes(pd.DataFrame(panel)) for panel in panels)
    assert not find_asynchronous_closes(sample_returns())


def test_overnight_returns(tmp_path):
    times = pd.date_range("2021-03-01", "2021-03-20", freq="10min")
    steps = np.random.default_rng(2).normal(0, 1e-3, (len(times), 3))
    around_the_clock = pd.DataFrame(100 * np.exp(steps.cumsum(axis=0)), times, list("ABC"))
    around_the_clock = around_the_clock[times.day_of_week < 5]
    prices = around_the_clock.between_time("09:30", "16:00")
    (line,) = inspect_panel(np.log(prices).diff()[1:])
    assert "14 rows from 2021-03-02 09:30:00 on include an overnight return" in line
    assert not inspect_panel(intraday_returns(prices, every="10min"))
    for table, lines in [(prices, (line,)), (around_the_clock, ())]:
        table.to_csv(tmp_path / "prices.csv")
        assert read_panel(tmp_path / "prices.csv", ReadOptions(input="prices")).warnings == lines

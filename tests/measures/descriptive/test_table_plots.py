import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import mgarch_sim as mg
from mgarch_sim.measures import connectedness, describe

NAMES = [r"$\bad{$", "_B", "C"]


@pytest.fixture
def returns():
    yield mg.sample_returns().dropna().iloc[:300, :3].set_axis(NAMES, axis=1)
    plt.close("all")


def test_each_asset_is_a_named_point(returns):
    table = describe(returns)
    ax = mg.plots.describe(table)
    ax.figure.canvas.draw()
    points = {tuple(point) for line in ax.lines for point in line.get_xydata()}
    assert points == {(0, 0), *zip(table["skew"], table["excess_kurtosis"], strict=True)}
    assert {text.get_text() for text in ax.texts} == set(NAMES)
    with pytest.raises(TypeError, match="describe"):
        mg.plots.describe(returns)


def test_the_heat_map_has_receivers_in_rows(returns):
    result = connectedness(returns)
    ax = result.plot()
    ax.figure.canvas.draw()
    assert ax.images[0].get_array()[1, 2] == result.table.at["_B", "C"]
    assert [label.get_text() for label in ax.get_yticklabels()] == NAMES


def test_a_rolling_total_is_drawn_on_the_axes_given(returns):
    result, ax = connectedness(returns, window=250), plt.subplots()[1]
    assert result.plot(ax) is ax
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), result.total)


def test_net_pairwise_points_from_the_leader_to_the_follower():
    shocks = np.random.default_rng(0).normal(size=(2001, 3))
    data = np.column_stack([shocks[1:, 0] + shocks[:-1, 1], shocks[1:, 1], shocks[1:, 2]])
    result = connectedness(pd.DataFrame(data, columns=NAMES), lags=1)
    # Half of the follower's variance is the leader's shock of the day before.
    expected = [[0, -50, 0], [50, 0, 0], [0, 0, 0]]
    np.testing.assert_allclose(result.net_pairwise, expected, atol=3)
    np.testing.assert_allclose(result.net_pairwise.sum(axis=1), result.net)
    rolling = connectedness(data, lags=1, window=1990)
    np.testing.assert_allclose(rolling.net_pairwise.sum(axis=1), rolling.net.mean())
    ax = result.plot_net_pairwise()
    ax.figure.canvas.draw()
    assert [label.get_text() for label in ax.get_yticklabels()] == ["_B", "C", NAMES[0]]
    assert ax.images[0].get_array()[0, 2] == result.net_pairwise.iat[1, 0]
    plt.close("all")

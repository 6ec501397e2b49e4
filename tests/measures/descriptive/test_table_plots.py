import matplotlib.pyplot as plt
import numpy as np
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

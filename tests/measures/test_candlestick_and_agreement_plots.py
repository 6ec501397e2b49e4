import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from mgarch_sim.measures.candlestick.estimates import rolling_candlestick_correlation
from mgarch_sim.measures.candlestick.simulation import simulate_bars
from mgarch_sim.measures.concordance.diagnostics import agreement_influence, agreement_qq
from mgarch_sim.measures.concordance.fitting import agreement_fit

# Read as mathtext, these names would fail to draw.
NAMES = ["$\\x", "^$"]
BARS = simulate_bars(pd.DataFrame(np.eye(2), columns=NAMES), days=60, steps=20, seed=0)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def test_the_rolling_plot_alone():
    result = rolling_candlestick_correlation(BARS, window=20)
    ax = result.plot()
    ax.figure.canvas.draw()
    assert_allclose(ax.lines[0].get_ydata(), result.body_correlation)
    assert_allclose(ax.lines[1].get_ydata(), result.correlation)


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize("drawn_by", ["matplotlib", "pandas", "pandas, with a holiday"])
def test_the_rolling_plot_lines_up_with_a_path(drawn_by):
    bars = BARS.drop(index=[80, 81]) if "holiday" in drawn_by else BARS
    result = rolling_candlestick_correlation(bars, window=20)
    path, ax = result.body_correlation, plt.subplots()[1]
    if drawn_by == "matplotlib":
        ax.plot(path.index, path.to_numpy())
    else:
        path.plot(ax=ax)
    ax.set_title("Fitted")
    assert result.plot(ax) is ax
    below, above = (line.get_xydata() for line in ax.lines)
    assert_allclose(above, np.column_stack([below[:, 0], result.correlation]))
    assert ax.get_title() == "Fitted"


@pytest.mark.parametrize(
    ("function", "labels", "named"),
    [
        (agreement_influence, pd.date_range("2020-01-01", periods=40), "2020-01-08"),
        (agreement_influence, [f"$\\{i}$" for i in range(40)], "$\\7$"),
        (agreement_qq, range(40), "row 7"),
    ],
)
def test_diagnostic_plots_name_the_outlier(function, labels, named):
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(40, 2)), labels, NAMES)
    data.iloc[7] = 9, -9
    ax = function(data).plot()
    ax.figure.canvas.draw()
    assert ax.texts[0].get_text() == named


def test_the_plot_of_weights():
    fit = agreement_fit(np.random.default_rng(0).normal(size=(40, 2)), dist="laplace")
    ax = plt.subplots()[1]
    assert fit.plot(ax) is ax
    distance, weight = ax.lines[0].get_xydata().T
    assert_allclose(weight, 0.5 / distance)

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from elliptical_rows import dated, elliptical
from mgarch_sim import measures

FRAME = dated(elliptical(0, 120, 0.5)).set_axis([r"$\bad", "B$"], axis=1)
PATHS = [
    lambda frame: measures.rolling_similarity(frame, window=30),
    lambda frame: measures.smooth_correlation(frame, window=30),
    lambda frame: measures.correlation_regression(frame, np.arange(len(frame))),
]


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.mark.parametrize("measure", PATHS)
def test_paths_render_with_names_as_plain_text(measure):
    result = measure(FRAME)
    ax = result.plot()
    ax.figure.canvas.draw()
    expected = result.path["correlation"] if hasattr(result, "path") else result.correlation
    assert_allclose(ax.lines[0].get_ydata(), expected)
    assert r"$\bad and B$" in ax.get_title()


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(
    ("frame", "through_pandas"),
    [
        (FRAME, False),
        (FRAME, True),
        (FRAME.drop(FRAME.index[7]), True),
        (FRAME.set_axis(pd.period_range("2001-01", periods=120, freq="M")), True),
        (FRAME.reset_index(drop=True), True),
    ],
)
def test_paths_line_up_with_one_already_drawn(frame, through_pandas):
    ax = plt.subplots()[1]
    if through_pandas:
        frame["B$"].plot(ax=ax)
    else:
        ax.plot(frame.index, frame["B$"].to_numpy())
    ax.set_title("Fitted")
    for measure in PATHS:
        drawn = len(ax.lines)
        assert measure(frame).plot(ax) is ax
        assert ax.lines[drawn].get_xydata()[-1, 0] == ax.lines[0].get_xydata()[-1, 0]
        assert ax.lines[drawn].get_color() != ax.lines[0].get_color()
    assert ax.get_title() == "Fitted"


def test_daily_boxes_span_the_inner_intervals():
    times = pd.date_range("2021-03-12", periods=3 * 288, freq="5min")
    prices = pd.DataFrame(np.exp(elliptical(1, len(times), 0.5).cumsum(axis=0) / 1e3), times)
    result = measures.daily_similarity(prices)
    ax = result.plot()
    ax.figure.canvas.draw()
    spans = [(box.get_y(), box.get_y() + box.get_height()) for box in ax.patches]
    assert_allclose(spans, result.days[["inner_lower", "inner_upper"]])
    assert ax.get_ylim()[0] < result.days["lower"].min()

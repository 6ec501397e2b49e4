import base64
import io
import re
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from PIL import Image

from mgarch_sim.report import charts

AWKWARD = "<b>&\x01"


def elements(svg, tag):
    return list(ElementTree.fromstring(svg).iter("{http://www.w3.org/2000/svg}" + tag))


def first_line(svg):
    return next(path for path in elements(svg, "path") if path.get("fill") == "none").get("d")


def read_chart(svg):
    """The first line's points, and the labels of each axis by their place."""
    points = np.array(re.findall(r"[ML]([\d.]+) ([\d.]+)", first_line(svg)), float)
    texts = elements(svg, "text")
    across = {float(text.get("x")): text.text for text in texts if text.get("y") == "270"}
    up = {float(text.get("y")) - 4: text.text for text in texts if text.get("x") == "-8"}
    return points, across, up


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    scale=st.floats(1e-4, 1e4),
    rows=st.integers(3, 200),
    spacing=st.sampled_from(["h", "D", "B", "W", "ME", "QE"]),
)
def test_a_reader_of_the_axes_recovers_the_series(scale, rows, spacing):
    dates = pd.date_range("1960-03-17", periods=rows, freq=spacing, tz="Asia/Tokyo")
    path = pd.Series(scale * np.cos(np.arange(rows)), dates)
    points, across, up = read_chart(charts.line_chart("", "", {"path": path}))
    to_value = np.polyfit(list(up), list(map(float, up.values())), 1)
    assert_allclose(np.polyval(to_value, points[:, 1]), path, atol=1e-3 * scale)
    assert 2 <= len(across) <= 10
    labels = [f"1960 {label}" if ":" in label else label for label in across.values()]
    days, tick_days = (
        np.array((each - pd.Timestamp("1960")) / pd.Timedelta(days=1))
        for each in (dates.tz_localize(None), pd.to_datetime(labels, format="mixed"))
    )
    to_day = np.polyfit(list(across), tick_days, 1)
    assert_allclose(np.polyval(to_day, points[:, 0]), days, rtol=0, atol=1e-3 * np.ptp(days))


@pytest.mark.parametrize(
    ("values", "moves"),
    [([1, 2, np.nan, 3, 4], "MLML"), ([0.5, 0.5], "ML"), ([0, 0], "ML"), ([np.nan], "")],
)
def test_gaps_break_a_line_and_names_stay_text(values, moves):
    svg = charts.line_chart(AWKWARD, "", {AWKWARD: pd.Series(values), "other": pd.Series([0.5])})
    assert "".join(re.findall("[ML]", first_line(svg))) == moves
    assert [text.text for text in elements(svg, "text")].count("<b>& ") == 2


def test_the_heat_map_colours_and_numbers_each_entry():
    names = [AWKWARD, "B"]
    svg = charts.heat_map("", pd.DataFrame([[1, -0.5], [0, np.nan]], names, names))
    (image,) = elements(svg, "image")
    pixels = np.array(Image.open(io.BytesIO(base64.b64decode(image.get("href").split(",")[1]))))
    red, _, blue, opacity = pixels.astype(int).reshape(4, 4).T
    assert list(np.sign(red - blue)[:3]) == [1, -1, 0]
    assert list(opacity) == [255, 255, 255, 0]
    assert {"1.00", "-0.50", "0.00", "<b>& "} <= {text.text for text in elements(svg, "text")}

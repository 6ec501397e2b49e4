import os
import re
import shutil
import subprocess

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mgarch_sim as mg
from oracles import simulate_returns
from zoo import fitted

pytestmark = pytest.mark.filterwarnings("ignore::mgarch_sim.MgarchWarning")
AWKWARD = ["<script>document.title='run'</script>", r"$\bad{$", "_hidden"]
# Appended to a copy of the page: writes what the browser laid out into the title.
PROBE = """<script>addEventListener("load", () => { document.title += ` images ${
  [...document.images].filter(image => image.naturalWidth > 0).length} overflow ${
  document.documentElement.scrollWidth > innerWidth}`; })</script>"""


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


def test_plots_draw_the_results_on_the_axes_given():
    fit, ax = fitted("dcc"), plt.subplots()[1]
    assert fit.plot(ax) is ax
    assert_array_equal(ax.lines[0].get_ydata(), fit.equicorrelation)
    mg.measures.rolling_similarity(fit.std_resid, window=100).plot(ax)
    assert ax.get_xlim()[1] - ax.get_xlim()[0] < 1400
    pair = mg.plots.correlation(fit, "A", "C")
    assert_array_equal(pair.lines[0].get_ydata(), fit.correlation("A", "C"))
    volatility = mg.plots.volatility(fit, assets=["B"])
    assert_array_equal(volatility.lines[0].get_ydata(), fit.conditional_volatility["B"])
    assert_array_equal(mg.plots.heat_map(fit).images[0].get_array(), fit.correlation_matrix())
    legend = mg.plots.overlay([fit, fitted("deco")]).get_legend()
    assert [text.get_text() for text in legend.get_texts()] == ["DCC", "DECO"]


@pytest.mark.parametrize(
    "dates",
    [
        pd.RangeIndex(300),
        pd.period_range("1990-01", periods=300, freq="M"),
        pd.bdate_range("2020", periods=300, tz="Asia/Tokyo"),
    ],
)
def test_the_fan_follows_the_sample(dates):
    forecast = mg.SimilarityDECO().fit(simulate_returns(300).set_axis(dates)).forecast(10)
    past, future = forecast.plot().lines
    assert future.get_xdata()[0] > past.get_xdata()[-1]
    assert_array_equal(future.get_ydata(), forecast.equicorrelation["mean"])


def test_scores_accumulate_against_the_first_model():
    result = mg.backtest(simulate_returns(), [mg.CCC(), mg.DECO()], refit_every=400)
    gain = result.log_scores["DECO"] - result.log_scores["CCC"]
    assert_allclose(result.plot().lines[1].get_ydata(), np.cumsum(gain))


def test_names_stay_text_in_plots():
    fit = mg.DCC().fit(simulate_returns(300).set_axis(AWKWARD, axis=1))
    volatility = mg.plots.volatility(fit)
    for ax in (volatility, mg.plots.heat_map(fit), mg.plots.correlation(fit, *AWKWARD[:2])):
        ax.figure.canvas.draw()
    assert [text.get_text().strip() for text in volatility.get_legend().get_texts()] == AWKWARD


@pytest.fixture(scope="module", params=[2, 500])
def page(request, tmp_path_factory):
    returns = simulate_returns(260, request.param).rename(
        columns={"A": AWKWARD[0], "B": AWKWARD[1]}
    )
    path = tmp_path_factory.mktemp("report") / "report.html"
    mg.write_report(mg.SimilarityDECO().fit(returns), path, warnings=["<b>odd</b>"])
    return path, request.param


def test_the_page_stands_alone_and_escapes_names(page):
    text = page[0].read_text(encoding="utf-8")
    assert "<script" not in text
    assert "&lt;script&gt;" in text
    assert "&lt;b&gt;odd" in text
    assert set(re.findall(r'(?:src|href)="(\w+)', text)) == {"data"}
    assert "Constant correlation is" in text
    assert text.count("<td>260</td>") == page[1]


def test_the_page_renders_in_a_browser(page, tmp_path):
    browser = shutil.which("chromium") or shutil.which("google-chrome")
    if not browser:
        pytest.skip("Chromium is not installed")
    probed = tmp_path / "probed.html"
    probed.write_text(page[0].read_text(encoding="utf-8") + PROBE, encoding="utf-8")
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking "
    flags += "disable-component-update disable-sync dump-dom window-size=800,600"
    flags += " no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [browser, *(f"--{flag}" for flag in flags.split()), f"--user-data-dir={tmp_path}/p"]
    dom = subprocess.run([*command, probed.as_uri()], capture_output=True, timeout=120, check=True)
    images = 3 if page[1] == 2 else 4
    assert f"<title>SimilarityDECO results images {images} overflow false<".encode() in dom.stdout

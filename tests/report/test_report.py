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
from all_models import fitted
from mgarch_sim.report.diagnostics import residual_diagnostics
from mgarch_sim.report.figures import titled_matrix
from oracles import simulate_returns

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
    assert "annualized at 252" in text
    assert ("Hosking, squares" in text) == (page[1] == 2)
    assert text.count("<td>260</td>") == page[1]


def opening(fit, path):
    """The text before the first figure."""
    mg.write_report(fit, path)
    text = path.read_text(encoding="utf-8")
    assert not re.search(r"\bnan\b|\(s\)", re.sub(r"<img[^>]*>", "", text))
    return text[: text.index("<img")]


def test_the_page_opens_with_the_index_among_the_days_that_have_one(tmp_path):
    returns = simulate_returns(400)
    returns.iloc[:100, 1:] = np.nan
    returns.columns = pd.MultiIndex.from_product([["Close"], returns.columns])
    fit = mg.SimilarityDECO().fit(returns)
    text, index = opening(fit, tmp_path / "page.html"), fit.equicorrelation.iloc[100:]
    assert f"higher than {100 * (index.rank().iloc[-1] - 1) / 299:.1f}% of its 300 values" in text
    assert f"Low {index.min():.3f} <small>{index.idxmin().date()}" in text
    assert f"High {index.max():.3f} <small>{index.idxmax().date()}" in text
    assert f"{fit.forecast(20).equicorrelation['upper'][20]:.3f}" in text


def test_notes_on_bounds_go_by_the_estimates_and_other_warnings_after_the_forecast(tmp_path):
    fit = mg.DECO().fit(np.random.default_rng(0).normal(0, 0.01, (200, 3)))
    mg.write_report(fit, tmp_path / "page.html", warnings=["Stale prices", *fit.summary().warnings])
    text = (tmp_path / "page.html").read_text(encoding="utf-8")
    order = ["The index and its forecast", "Stale prices", "<h2>The model", "ended on a bound"]
    assert sorted(order, key=text.index) == order


def test_volatility_can_be_annualized():
    fit = fitted("ewma")
    line = mg.plots.volatility(fit, assets=["B"], annualize=True).lines[0]
    assert_allclose(line.get_ydata(), fit.conditional_volatility["B"] * np.sqrt(252))


def test_a_constant_index_has_no_rank(tmp_path):
    text = opening(fitted("ccc"), tmp_path / "page.html")
    assert "the same on every day" in text
    assert "higher" not in text


def test_diagnostics_equal_those_of_other_libraries():
    from scipy import stats
    from statsmodels.stats.diagnostic import acorr_ljungbox

    fit = fitted("ewma")
    z, row = fit.std_resid["B"], residual_diagnostics(fit).loc["B"]
    pvalues = [acorr_ljungbox(x, lags=[10])["lb_pvalue"].item() for x in (z, z**2)]
    figures = row[["skew", "excess kurtosis", "p(z)", "p(z²)"]].astype(float)
    assert_allclose(figures, [stats.skew(z), stats.kurtosis(z), *pvalues], rtol=1e-8)


def test_the_residuals_heat_map_takes_each_pair_on_its_own_rows():
    returns = simulate_returns(300)
    returns.iloc[:100, 0] = returns.iloc[250:, 1] = np.nan
    fit = mg.SimilarityDECO().fit(returns)
    assert_allclose(titled_matrix(fit)[1], fit.std_resid.corr())


def test_many_volatilities_are_drawn_as_their_median():
    returns = simulate_returns(260, 13)
    returns.iloc[:50, :2] = np.nan
    fit = mg.SimilarityDECO().fit(returns)
    median = mg.plots.volatility(fit).lines[0].get_ydata()
    assert_allclose(median, fit.conditional_volatility.median(axis=1))


def test_groups_are_drawn_within_and_between():
    table = fitted("dcc").group_correlations({"A": AWKWARD[1], "B": AWKWARD[1], "C": "y"})
    ax = mg.plots.groups(table)
    ax.figure.canvas.draw()
    assert [line.get_linestyle() for line in ax.lines] == ["-", "--"]
    assert_array_equal(ax.lines[1].get_ydata(), table[AWKWARD[1], "y"])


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

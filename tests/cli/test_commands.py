import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mgarch_sim as mg
from command_line import PRICES, RETURNS, read, run
from mgarch_sim.model.catalog import MODELS


def test_fit_writes_what_python_gives(tmp_path):
    output = run("fit prices.csv --out results --horizon 7 --level 0.8")
    fit = mg.SimilarityDECO().fit(RETURNS)
    assert "Read as prices" in output
    level, files = f"{fit.equicorrelation.iloc[-1]:.4f} on 2017-04-20", "Wrote to results"
    assert output.index(level) < output.index(files) < output.index("SimilarityDECO results")
    lines = (tmp_path / "results/equicorrelation.csv").read_text().splitlines()
    assert lines[0] == "date,equicorrelation"
    assert lines[1].startswith("2015-01-02,")
    assert_allclose(read("results/equicorrelation.csv").iloc[:, 0], fit.equicorrelation, atol=1e-6)
    assert_allclose(read("results/forecast.csv"), fit.forecast(7, 0.8).equicorrelation, atol=1e-6)
    assert_allclose(read("results/params.csv").T, [fit.params, fit.std_errors], rtol=1e-3)
    assert mg.load("results/model.npz").nobs == 600
    assert "Read as prices" in (tmp_path / "results/report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("name", MODELS)
def test_every_model_fits_updates_and_forecasts(name):
    PRICES.iloc[:-5].to_csv("old.csv")
    PRICES.iloc[-6:].to_csv("new.csv")
    run(f"fit old.csv --model {name} --assets A,B --no-report")
    before = read("out/equicorrelation.csv")
    tomorrow = read("out/forecast.csv").loc[1, "mean"]
    for added in (5, 0):
        assert f"Added {added} day" in run("update out/model.npz new.csv --assets B,A --no-report")
    after = read("out/equicorrelation.csv")
    assert_allclose(after[:-5], before, atol=1e-12)
    assert after.iloc[-5, 0] == pytest.approx(tomorrow)
    assert "forecast from 2017-04-20" in run("forecast out --horizon 3 --out ahead")
    assert_allclose(read("ahead/forecast.csv")["mean"][1], read("out/forecast.csv")["mean"][1])


def test_options_reach_the_model():
    run("fit prices.csv --no-report --model dcc:corrected=true,shrinkage=0.1 --method composite "
        "--dist normal --margin garch:o=1,mean=har,lags=1+5")  # fmt: skip
    margin = mg.Margin(vol="garch", o=1, mean="har", lags=[1, 5])
    expected = mg.DCC(
        corrected=True, shrinkage=0.1, method="composite", dist="normal", margin=margin
    )
    assert mg.load("out/model.npz").model == expected


def test_options_for_wide_panels_reach_the_models():
    models = "cascade:target=tree,dcc:shrinkage=nonlinear,sample:shrinkage=nonlinear"
    run(f"compare prices.csv --model {models} --out out")
    expected = mg.CascadeCovariance(target="tree"), mg.DCC(shrinkage="nonlinear")
    assert list(read("out/comparison.csv").index[:2]) == [model.name for model in expected]


def test_shared_flags_go_to_the_models_that_take_them():
    run("compare prices.csv --model ewma,ccc --dist normal --margin garch --out out --latex")
    expected = mg.CCC(dist="normal", margin=mg.Margin(vol="garch"))
    assert list(read("out/comparison.csv").index) == ["EWMA", expected.name]
    assert r"mean\_equicorrelation" in Path("out/comparison.tex").read_text()


@pytest.mark.parametrize(
    ("text", "margin"),
    [
        ("mean=var,rails=false", mg.Margin(mean="var", rails=False)),
        ("garch:mean=arma,lags=1,ma=1", mg.Margin(vol="garch", mean="arma", lags=1, ma=1)),
        (
            "constant/garch:o=1 --criterion aic",
            mg.BestMargin(
                [mg.Margin(vol="constant"), mg.Margin(vol="garch", o=1)], criterion="aic"
            ),
        ),
    ],
)
def test_every_kind_of_margin_can_be_named(text, margin):
    run(f"fit prices.csv --no-report --assets A,B --model ccc --margin {text}")
    assert mg.load("out/model.npz").model.margin == margin


def test_only_risk_needs_the_future_of_regressors():
    market = (RETURNS.C + 0.001).rename("market")
    market.to_csv("market.csv")
    given = "--assets A,B --regressors market.csv"
    run(f"fit prices.csv {given} --end 2017-04-13 --horizon 3")
    fit = mg.load("out/model.npz")
    expected = fit.forecast(3, regressors=market.to_frame())
    assert_allclose(read("out/forecast_volatility.csv"), expected.volatility)
    assert read("out/margins.csv")["market"].min() > 0.1
    run("forecast out")
    assert "Pass --regressors FILE" in run("risk out", code=1)
    run("risk out --horizon 1 --regressors market.csv --out risk")
    risk = mg.horizon_risk(fit, horizon=1, regressors=market.to_frame())
    assert_allclose(read("risk/risk.csv").loc[1], risk)
    assert "--regressors FILE" in run("update out prices.csv --no-report", code=1)
    assert "Added 5 days" in run("update out prices.csv --no-report --regressors market.csv")
    assert "regressors" not in run(f"compare prices.csv {given} --model ccc")
    run(f"backtest prices.csv {given} --model ccc --start -10 --horizon 5 --out scores")
    pair, options = RETURNS[["A", "B"]], {"start": -10, "horizon": 5, "regressors": market}
    scores = mg.backtest(pair, [mg.CCC()], **options).log_scores
    assert_allclose(read("scores/log_scores.csv"), scores, atol=1e-5)


def test_describe_and_connectedness():
    assert "p-values" in run("describe prices.csv --lags 5 --start 2016 --out out --latex")
    assert_allclose(read("out/describe.csv"), mg.describe(RETURNS["2016":], lags=5), atol=1e-8)
    assert r"\toprule" in run("connectedness prices.csv --latex")
    run("connectedness prices.csv --on log-volatility --lags 1 --window 500 --out out")
    volatility = np.log(mg.CCC().fit(RETURNS).conditional_volatility)
    expected = mg.connectedness(volatility, lags=1, window=500)
    assert_allclose(read("out/connectedness_total.csv")["total"], expected.total, rtol=1e-4)
    assert_allclose(read("out/connectedness.csv"), expected.table, atol=1e-2)
    assert_allclose(read("out/connectedness_net_pairwise.csv"), expected.net_pairwise, atol=1e-2)
    for name in ("describe", "connectedness", "connectedness_net_pairwise"):
        assert Path(f"out/{name}.png").read_bytes().startswith(b"\x89PNG")


def test_quiet_prints_only_warnings_and_errors():
    for command in ("describe", "connectedness", "measure", "fit --no-report --model ewma"):
        assert run(f"{command} prices.csv --quiet") == ""
    assert run("forecast out -q") == run("risk out -q --horizon 1") == ""
    PRICES.assign(D=np.nan).to_csv("prices.csv")
    assert run("describe prices.csv --quiet").startswith("Warning: ")
    assert run("describe nowhere.csv --quiet", code=1).startswith("Error: ")


def test_help_imports_nothing_heavy():
    program = (
        "import sys, typer\n"
        # Some versions of typer load rich for any help page.
        "bare = typer.Typer(rich_markup_mode=None)\n"
        "bare.command()(lambda size=1: None)\n"
        "bare(['--help'], standalone_mode=False)\n"
        "theirs = {'rich'} & set(sys.modules)\n"
        "from mgarch_sim.cli import app\n"
        "for name in ['--help', *typer.main.get_command(app).commands]:\n"
        "    app([name, '--help'], standalone_mode=False)\n"
        "heavy = {'numpy', 'pandas', 'joblib', 'matplotlib', 'jinja2', 'rich', 'filelock'}\n"
        "assert heavy & set(sys.modules) == theirs, heavy & set(sys.modules)\n"
    )
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("Usage:") == 1 + 12


def test_running_out_of_memory_is_a_short_message(monkeypatch):
    def fail(*_, **__):
        raise MemoryError("Unable to allocate 9 TiB")

    monkeypatch.setattr(mg.SimilarityDECO, "fit", fail)
    assert "not enough memory. Keep fewer assets with --assets" in run("fit prices.csv", code=1)


def test_compare_and_backtest_write_their_tables():
    models = [mg.DECO(corrected=False, dist="normal"), mg.CCC()]
    chosen = "--model deco:corrected=false,dist=normal,ccc --out out"
    run(f"compare prices.csv {chosen}")
    assert_allclose(read("out/comparison.csv")["bic"], mg.compare(RETURNS, models)["bic"])
    output = run(f"backtest prices.csv {chosen} --start 2017-01-02 --refit-every 50 --weights A=1")
    expected = mg.backtest(RETURNS, models, start="2017-01-02", refit_every=50).log_scores
    assert_allclose(read("out/log_scores.csv"), expected, atol=1e-5)
    assert "kupiec_pvalue" in output


def test_measure_and_test():
    assert f"{mg.similarity(RETURNS).correlation:.4f}" in run("measure prices.csv")
    local = mg.measures.local_correlation(RETURNS, standardize=True)
    assert f"{local.upper:.4f}" in run("measure prices.csv --method local")
    lin = mg.measures.agreement(RETURNS[["A", "B"]]).table.iloc[0, 0]
    RETURNS.to_csv("returns.csv")
    assert f"{lin:.4f}" in run("measure returns.csv --method agreement --on values --assets A,B")
    assert "residuals is rejected" in run("test prices.csv --draws 199")
    mg.CCC().simulate(600, {"nu": 8}, seed=0).returns.set_axis(RETURNS.index).to_csv("flat.csv")
    assert "is not rejected" in run("test flat.csv --draws 199")


def test_measure_reads_candlesticks():
    days = 300
    paths = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], (days, 50))
    prices = 100 * np.exp(0.002 * paths.reshape(-1, 2).cumsum(axis=0)).reshape(days, 50, 2)
    fields = {
        "open": prices[:, 0],
        "high": prices.max(1),
        "low": prices.min(1),
        "close": prices[:, -1],
    }
    frames = {
        name: pd.DataFrame(v, PRICES.index[:days], ["X", "Y"]).stack() for name, v in fields.items()
    }
    bars = pd.DataFrame(frames).rename_axis(["date", "ticker"]).reset_index()
    bars.to_csv("bars.csv", index=False)
    expected = mg.measures.candlestick_correlation(bars).correlation
    assert f"{expected:.4f}" in run("measure bars.csv --method candlestick")


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("fit nowhere.csv", "nowhere.csv"),
        ("fit prices.csv --model nothing", "--model must be one of"),
        ("fit prices.csv --model dcc:corected=true", "'corrected'"),
        ("fit prices.csv --model robust-dcc:damping=much", "damping must be a positive"),
        ("fit prices.csv --method composite", "--method does not apply to sim-deco"),
        ("fit prices.csv --model ewma --dist t", "--dist does not apply to ewma"),
        ("compare prices.csv --model ewma,sample --margin garch", "--margin does not apply"),
        ("fit prices.csv --criterion aic", "--margin egarch/garch"),
        ("fit prices.csv --margin garch:lags=2", "lags needs mean=ar or mean=har"),
        ("fit prices.csv --step 21", "--step"),
        ("fit prices.csv --header-row -1", "--header-row must"),
        ("fit prices.csv --start 2030", "within --start 2030"),
        ("fit prices.csv --margin garch:p=x", "p "),
        ("fit prices.csv --model sim-dcc", "exactly 2 assets"),
        ("fit prices.csv --input returns --units decimal", "prices"),
        ("fit prices.csv --assets A", "at least 2 assets"),
        ("fit prices.csv --level 90", "--level"),
        ("fit prices.csv --horizon 1000000", "--horizon must be at most"),
        ("fit prices.csv --out prices.csv", "Cannot write"),
        ("fit prices.csv --blocks", "--groups"),
        ("fit prices.csv --blocks --groups prices.csv --model dcc", "does not apply to dcc"),
        ("fit prices.csv --draws 0", "--draws"),
        ("fit prices.csv --frequency daily", "--frequency must"),
        ("compare prices.csv --table table.doc", "'.tex'"),
        ("forecast prices.csv", "not a model"),
        ("backtest prices.csv --weights A", "--weights"),
        ("backtest prices.csv --start never", "--start never is neither"),
    ],
)
def test_a_fault_is_a_short_message(command, message, tmp_path):
    output = run(command, code=1)
    assert message in output[output.index("Error: ") :]
    assert not (tmp_path / "out").exists()


def test_the_real_process_prints_no_traceback():
    PRICES.assign(D=5.0).to_csv("prices.csv")
    command = [sys.executable, "-m", "mgarch_sim", "fit", "prices.csv"]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 1
    assert "D is constant" in done.stderr
    assert "--drop-unusable" in done.stderr
    assert "Traceback" not in done.stderr


def test_the_default_command_loads_no_library_that_it_can_do_without():
    program = (
        "import sys; from mgarch_sim.cli import app\n"
        "assert not app(['fit', 'prices.csv'], standalone_mode=False)\n"
        "slow = {'matplotlib', 'arch', 'statsmodels', 'sklearn', 'scipy.stats'}\n"
        "assert slow.isdisjoint(sys.modules), slow & set(sys.modules)\n"
    )
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_the_ragged_sp500_gives_an_index_for_every_day(shared):
    run(f"fit {shared}/data/sp500_adjclose_ragged_2000_2024.csv.gz --drop-unusable --no-report")
    assert read("out/equicorrelation.csv").count().item() == 6200


def test_compiling_is_announced_once(monkeypatch):
    def load_after_compiling(path):
        assert numba.njit(lambda: 1)() + numba.njit(lambda: 2)() == 3
        return fit

    fit = mg.EWMA().fit(RETURNS)
    fit.save("model.npz")
    run("forecast model.npz")
    assert "Compiling" not in run("forecast model.npz")
    monkeypatch.setattr(mg, "load", load_after_compiling)
    assert run("forecast model.npz").count("Compiling") == 1
    assert run("forecast model.npz --quiet") == ""

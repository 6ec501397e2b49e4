import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from typer.testing import CliRunner

import mgarch_sim as mg
from mgarch_sim.cli import app
from mgarch_sim.model.catalog import MODELS
from oracles import simulate_returns

RETURNS = simulate_returns(601).iloc[1:]
PRICES = 50 * np.exp(simulate_returns(601).cumsum())


@pytest.fixture(autouse=True)
def _in_a_folder_with_prices(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    PRICES.to_csv("prices.csv")


def run(command, code=0):
    result = CliRunner().invoke(app, command.split(), catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result.output


def read(path):
    return pd.read_csv(path, index_col=0)


def test_fit_writes_what_python_gives(tmp_path):
    output = run("fit prices.csv --out results --horizon 7 --level 0.8")
    fit = mg.SimilarityDECO().fit(RETURNS)
    assert "Read as prices" in output
    assert "SimilarityDECO results" in output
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


def test_prices_that_skip_a_return_do_not_update(tmp_path):
    PRICES.iloc[:-5].to_csv("old.csv")
    PRICES.iloc[-5:].to_csv("new.csv")
    run("fit old.csv --no-report")
    saved = (tmp_path / "out/model.npz").read_bytes()
    assert "Include the model's last day, 2017-04-13" in run("update out new.csv", code=1)
    assert (tmp_path / "out/model.npz").read_bytes() == saved


def test_a_daily_file_may_have_an_asset_that_no_longer_trades():
    prices = PRICES.assign(C=PRICES.C[:500])
    prices.iloc[:-1].to_csv("old.csv")
    prices.iloc[-2:].to_csv("new.csv")
    run("fit old.csv --no-report")
    assert "Added 1 day" in run("update out new.csv --no-report")


def test_options_reach_the_model():
    run("fit prices.csv --no-report --model dcc:corrected=true,shrinkage=0.1 --method composite "
        "--dist normal --margin garch:o=1,mean=har,lags=1+5")  # fmt: skip
    margin = mg.Margin(vol="garch", o=1, mean="har", lags=[1, 5])
    expected = mg.DCC(
        corrected=True, shrinkage=0.1, method="composite", dist="normal", margin=margin
    )
    assert mg.load("out/model.npz").model == expected


def test_signals_come_from_a_file():
    pd.Series(np.sin(np.arange(601) / 45), PRICES.index, name="tide").to_csv("tide.csv")
    run("fit prices.csv --no-report --signals tide.csv")
    assert read("out/params.csv").loc["delta[tide]", "estimate"] > 0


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
        ("fit prices.csv --model bekk", "--model must be one of"),
        ("fit prices.csv --model dcc:corected=true", "'corrected'"),
        ("fit prices.csv --model robust-dcc:damping=much", "damping must be a positive"),
        ("fit prices.csv --method composite", "--method does not apply to sim-deco"),
        ("fit prices.csv --margin garch:p=x", "p "),
        ("fit prices.csv --model sim-dcc", "exactly 2 assets"),
        ("fit prices.csv --input returns --units decimal", "prices"),
        ("fit prices.csv --assets A", "at least 2 assets"),
        ("fit prices.csv --level 90", "--level"),
        ("fit prices.csv --out prices.csv", "Cannot write"),
        ("forecast prices.csv", "not a model"),
        ("backtest prices.csv --weights A", "--weights"),
        ("backtest prices.csv --start never", "start="),
    ],
)
def test_a_fault_is_a_short_message(command, message, tmp_path):
    output = run(command, code=1)
    assert message in output[output.index("Error: ") :]
    assert not (tmp_path / "out").exists()


def test_a_formula_in_a_name_stays_text(tmp_path):
    PRICES.rename(columns={"A": "=1+1"}).to_csv("prices.csv")
    run("fit prices.csv --no-report")
    for file in ("margins.csv", "forecast_volatility.csv", "forecast_correlation.csv"):
        text = (tmp_path / "out" / file).read_text()
        assert text.count("=1+1") == text.count("'=1+1") > 0


def test_the_real_process_prints_no_traceback():
    PRICES.assign(D=5.0).to_csv("prices.csv")
    command = [sys.executable, "-m", "mgarch_sim", "fit", "prices.csv"]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 1
    assert "D is constant" in done.stderr
    assert "--drop-unusable" in done.stderr
    assert "Traceback" not in done.stderr


def test_the_ragged_sp500_gives_an_index_for_every_day(shared):
    run(f"fit {shared}/data/sp500_adjclose_ragged_2000_2024.csv.gz --drop-unusable --no-report")
    assert read("out/equicorrelation.csv").count().item() == 6200

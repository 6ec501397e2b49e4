"""The flags for groups, bands, regressors and tables give what Python gives."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mgarch_sim as mg
from command_line import PRICES, RETURNS, read, run, warnings_in
from oracles import simulate_returns

CRISIS = pd.Series(1.0 * (np.arange(601) % 200 > 150), PRICES.index, name="crisis")


def test_blocks_are_fitted_and_stay_with_the_model():
    returns, groups = simulate_returns(600, 4), {"A": "x", "B": "x", "C": "y", "D": "y"}
    returns.to_csv("four.csv")
    Path("groups.csv").write_text("A,x\nB,x\nC,y\nD,y\n")
    end = returns.index[-6].date()
    run(f"fit four.csv --groups groups.csv --blocks --end {end} --no-report")
    assert "Correlation within groups" in run("update out four.csv --no-report --horizon 3")
    fit = mg.SimilarityDECO(groups=groups).fit(returns[:-5]).update(returns)
    assert_allclose(read("out/group_correlations.csv"), fit.group_correlations(groups), atol=1e-6)
    ahead = fit.forecast(3).group_correlations(groups)
    assert_allclose(read("out/forecast_group_correlations.csv"), ahead, atol=1e-6)
    assert f"{ahead.loc[3, ('y', 'y')]:.3f}" in run("forecast out --horizon 3")


def test_draws_export_and_plot_the_bands():
    options = "--draws 5 --seed 3 --level 0.8 --horizon 4 --n-jobs 1"
    output = run(f"fit prices.csv --no-report {options}")
    bootstrap = mg.load("out/model.npz").bootstrap(5, seed=3, n_jobs=1)
    band = bootstrap.equicorrelation(0.8)
    assert f"80% band {band['lower'].iloc[-1]:.3f}" in output
    run(f"forecast out {options} --out ahead")
    for folder in ("out", "ahead"):
        assert_allclose(read(f"{folder}/equicorrelation_band.csv")[["lower", "upper"]], band)
        assert_allclose(read(f"{folder}/forecast.csv"), bootstrap.forecast(4, 0.8).equicorrelation)
        assert Path(folder, "equicorrelation.png").read_bytes().startswith(b"\x89PNG")
    assert "with --draws" in run("fit prices.csv --no-report")


def test_a_forecast_holds_the_variances_regressors_unless_given_their_future():
    CRISIS.to_csv("crisis.csv")
    (RETURNS * np.exp(CRISIS.iloc[1:].to_numpy()[:, None])).to_csv("returns.csv")
    given = "--variance-regressors crisis.csv"
    output = run(
        f"fit returns.csv {given} --end {CRISIS.index[598].date()} --horizon 2 --no-report"
    )
    assert "holds crisis at the last day's value" in output
    assert (read("out/margins.csv")["variance[crisis]"] > 0).all()
    fit = mg.load("out/model.npz")
    held, known = (fit.forecast(2, variance_regressors=[[1], [x]]).volatility for x in (1, 0))
    assert_allclose(read("out/forecast_volatility.csv"), held)
    assert "holds" not in run(f"forecast out {given} --horizon 2 --out ahead")
    assert_allclose(read("ahead/forecast_volatility.csv"), known)
    assert "--variance-regressors FILE" in run("update out returns.csv --no-report", code=1)
    assert "Added 2 days" in run(f"update out returns.csv --no-report {given}")


@pytest.mark.parametrize("model", ["sim-deco", "dcc", "deco", "robust-dcc", "cascade-deco"])
def test_signals_come_from_a_file(model):
    pd.Series(np.sin(np.arange(601) / 45), PRICES.index, name="tide").to_csv("tide.csv")
    run(f"fit prices.csv --no-report --signals tide.csv --model {model} --horizon 2")
    assert read("out/params.csv").loc["delta[tide]", "estimate"] > 0


def test_compare_prints_no_parameters_and_writes_them_to_the_table():
    output = run("compare prices.csv --model deco,ewma --table paper/table.tex --out out")
    assert "nu" not in output.split()
    assert "nu" in read("out/comparison.csv")
    assert mg.compare(RETURNS, [mg.EWMA()]).attrs["notes"][0] in output
    expected = mg.results_table([mg.DECO().fit(RETURNS), mg.EWMA().fit(RETURNS)])
    assert Path("paper/table.tex").read_text() == expected.to_latex()


def test_weekly_returns_are_updated_by_the_week():
    run("fit prices.csv --no-report --model ewma --frequency weekly --end 2017-03-29")
    assert "two frequencies" in run("update out prices.csv --frequency monthly", code=1)
    PRICES["2017-03-22":].to_csv("from_wednesday.csv")
    output = run("update out from_wednesday.csv --no-report")
    assert "--frequency weekly" in output
    assert "Added 3 weeks" in output
    assert not warnings_in(output)
    weeks = RETURNS[:"2017-04-14"].resample("W-FRI").sum()
    assert_allclose(mg.load("out/model.npz").returns[-100:], weeks[-100:], atol=1e-12)


def test_backtest_takes_historical_simulation():
    run("backtest prices.csv --model ewma --start -100 --historical --tail 0.1 --out out")
    expected = mg.backtest(RETURNS, [mg.EWMA()], start=-100, historical=True, tail=0.1).summary()
    numbers = expected.select_dtypes(float)
    assert_allclose(read("out/backtest.csv")[numbers.columns], numbers)

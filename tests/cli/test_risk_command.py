from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mgarch_sim as mg
from command_line import RETURNS, read, run, warnings_in


def test_risk_gives_what_python_gives():
    fit, weights = mg.SimilarityDECO().fit(RETURNS), {"A": 0.7, "C": 0.3}
    fit.save("model.npz")
    Path("weights.csv").write_text("A;70%\nC;30%\n")
    output = run("risk model.npz weights.csv --horizon 5 --tail 0.05 --paths 2000 --out out")
    assert "95% risk" in output
    expected = [mg.horizon_risk(fit, weights, h, 0.05, paths=2000) for h in (1, 5)]
    assert_allclose(read("out/risk.csv").loc[[1, 5]], expected)
    assert_allclose(read("out/risk_history.csv"), mg.portfolio_risk(fit, weights, tail=0.05))
    assert not warnings_in(run("risk model.npz --weights A=70,C=30 --horizon 1"))


def test_weights_that_miss_dates_are_held_only_on_request():
    fit = mg.EWMA().fit(RETURNS)
    fit.save("model.npz")
    Path("weights.csv").write_text("date,A,B\n2016-01-31,1,0\n2017-01-01,0,1\n")
    command = "risk model.npz --weights weights.csv --horizon 1 --out out"
    assert "--hold-weights" in run(command, code=1)
    run(f"{command} --hold-weights")
    volatility = fit.conditional_volatility
    expected = pd.concat([volatility.A["2016-02":"2016"], volatility.B["2017":]])
    assert_allclose(read("out/risk_history.csv")["volatility"], expected)
    assert read("out/risk.csv").volatility[1] == pytest.approx(fit.forecast().volatility.B[1])
    command = "backtest prices.csv --model ewma --start -30 --weights weights.csv"
    assert "--hold-weights" in run(command, code=1)
    run(f"{command} --hold-weights")


def test_weights_dated_next_week_are_not_held_tomorrow():
    fit = mg.EWMA().fit(RETURNS[:"2017-04-10"])
    fit.save("model.npz")
    for change, held in (("2017-04-12", "A"), ("2017-04-11", "B")):
        Path("weights.csv").write_text(f"date,A,B\n2017-01-02,1,0\n{change},0,1\n")
        run("risk model.npz weights.csv --hold-weights --horizon 1 --out out")
        assert_allclose(read("out/risk.csv").loc[1], mg.horizon_risk(fit, {held: 1}, 1))

from pathlib import Path

import numpy as np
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


def test_one_screen_has_both_methods_the_contributions_and_the_breaches():
    fit, book = mg.EWMA().fit(RETURNS), {"A": 2e6, "C": -5e5}
    fit.save("model.npz")
    options = "--horizon 3 --paths 2000 --historical --out out"
    output = run(f"risk model.npz --weights A=2000000,C=-500000 {options}")
    assert not warnings_in(output)
    assert len(output.splitlines()) < 30
    assert max(map(len, output.splitlines())) < 100
    day = mg.portfolio_risk(fit.forecast(), book, historical=True).iloc[0, 1:]
    period = mg.horizon_risk(fit, book, 3, paths=2000, bootstrap=True)
    assert_allclose(read("out/risk.csv"), [day, period])
    lines = [" ".join(line.split()) for line in output.splitlines()]
    for label, row in (("1 day, historical", day), ("3 days, historical", period)):
        assert " ".join([label, *map("{:,.0f}".format, row)]) in lines
    parts = mg.risk_contributions(fit.forecast(), book, historical=True).drop("B")
    assert_allclose(read("out/contributions.csv").iloc[:, 1:], parts)
    history = mg.portfolio_risk(fit, book, historical=True)
    assert_allclose(read("out/risk_history.csv"), history)
    breaches = (-RETURNS[list(book)] @ list(book.values()) > history.value_at_risk)[-250:].sum()
    assert any(line.startswith(f"historical {breaches} 2.5") for line in lines)


def test_a_short_history_leaves_the_fitted_figures():
    mg.EWMA().fit(RETURNS[:200]).save("model.npz")
    output = run("risk model.npz --horizon 1 --report")
    assert "needs 250 earlier days" in output
    assert "1 day, fitted" in output
    assert "needs 250 earlier days" in run("risk model.npz --horizon 1 --historical", code=1)


def test_the_report_and_the_backtest_at_two_tails():
    returns = RETURNS.rename(columns={"A": "<b>A"})
    mg.EWMA().fit(returns).save("model.npz")
    options = "--tail 0.05,0.1 --horizon 20 --paths 400 --start -40 --n-jobs 1"
    assert "Backtest out of sample" in run(
        f"risk model.npz --backtest --report --out out {options}"
    )
    expected = mg.risk_backtest(returns, mg.EWMA(), start=-40, tail=0.1).summary()
    tests = pd.read_csv("out/risk_backtest.csv", index_col=[0, 1, 2])
    assert list(tests.loc[0.1, 1, "historical"]) == pytest.approx(list(expected))
    assert list(tests["periods"]) == [40, 40, 2, 2] * 2
    page = Path("out/risk.html").read_text()
    assert page.count("<img") == 6
    assert "&lt;b&gt;A" in page
    assert "<b>" not in page


def test_stress():
    fit = mg.EWMA().fit(RETURNS)
    fit.save("model.npz")
    command = "risk model.npz --weights A=1000 --horizon 1 --paths 2000 --out out --stress"
    screen = " ".join(run(f"{command} A=-20% --compound").split())
    assert "a loss of 200 Log return Gain A -0.2231 -200.0" in screen
    assert "historical simulation of the assets." in screen
    run(f"{command} 2016-03-01,2016-03-04")
    expected = mg.stress(fit, ("2016-03-01", "2016-03-04"), {"A": 1000})
    assert_allclose(read("out/stress.csv"), expected)
    assert "names Z" in run(f"{command} Z=-0.1", code=1)
    assert "--stress must be like" in run(f"{command} A=big", code=1)
    assert "takes one --stress" in run(f"{command} A=-5% --stress 2016-03", code=1)


@pytest.mark.parametrize("growth", [1, 4])
def test_the_page_opens_with_a_backtest_that_rejects(growth):
    noise = np.random.default_rng(1).standard_normal((900, 2))
    noise[600:] *= growth
    mg.SampleCovariance().fit(0.01 * noise).save("model.npz")
    run("risk model.npz --horizon 1 --backtest --start 600 --report")
    is_rejected = "rejects the 99% figure" in Path("risk.html").read_text()
    assert is_rejected == (growth > 1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--tail 1%", "--tail must lie between"),
        ("--paths 10", "With --tail 0.01, --paths must be"),
        ("--horizon 1000000", "--horizon"),
        ("--start -40", "Add --backtest"),
    ],
)
def test_bad_options_are_refused_by_their_flags(options, message):
    mg.EWMA().fit(RETURNS).save("model.npz")
    assert message in run(f"risk model.npz {options}", code=1)


def test_assets_with_two_levels_of_names():
    mg.EWMA().fit(pd.concat({"Close": RETURNS}, axis=1)).save("model.npz")
    run("risk model.npz --horizon 1 --stress 2016-03-01 --out out")
    for name in ("contributions", "stress"):
        assert sorted(read(f"out/{name}.csv").index) == ["Close A", "Close B", "Close C"]


def test_weights_dated_past_a_holiday(shared):
    returns = mg.read_returns(shared / "data/nine_stocks_adjclose_2005_2020.csv")
    mg.DCC().fit(returns[["CVX", "JNJ"]]).save("model.npz")
    for change, limit in (("2021-01-08", 0.024), ("2021-01-05", 0.024), ("2021-01-04", 0.046)):
        Path("weights.csv").write_text(f"date,CVX,JNJ\n2020-12-31,0,1\n{change},1,0\n")
        run("risk model.npz weights.csv --hold-weights --horizon 2 --paths 2000 --out out")
        assert read("out/risk.csv").value_at_risk[1] == pytest.approx(limit, abs=5e-4)

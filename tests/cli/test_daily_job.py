import threading
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mgarch_sim as mg
from command_line import PRICES, RETURNS, read, run, warnings_in
from mgarch_sim.common.files import locked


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


def test_revised_prices_give_the_index_of_unrevised_ones():
    PRICES.iloc[:-5].to_csv("old.csv")
    run("fit old.csv --no-report --out daily")
    run("update daily prices.csv --no-report --out once")
    for day in range(5):
        # Each day a dividend rescales every price, and the vendor rounds the older ones.
        revised = PRICES.iloc[: len(PRICES) - 4 + day] * 0.99 ** (day + 1)
        revised.iloc[:-2] = revised.iloc[:-2].round(2)
        revised.to_csv("today.csv")
        assert "--revisions keep" in run("update daily today.csv --no-report", code=1)
        output = run("update daily today.csv --no-report --revisions keep")
        assert "Added 1 day." in output
        assert ["revised returns" in line for line in warnings_in(output)] == [True]
    assert_allclose(read("daily/equicorrelation.csv"), read("once/equicorrelation.csv"), atol=1e-10)


def write_european(table, path):
    table.to_csv(path, sep=";", decimal=",", date_format="%d/%m/%Y")


def test_update_reads_as_the_fit_did():
    """Alone, the new row could be 4 November, and in decimals."""
    write_european(100 * RETURNS[:"2017-04-10"], "old.csv")
    write_european(100 * RETURNS["2017-04-11":"2017-04-11"], "new.csv")
    run("fit old.csv --no-report --model ewma --assets C,A")
    assert "As for the fit: --assets C,A" in run("update out new.csv --no-report")
    returns = mg.load("out/model.npz").returns
    assert returns.index[-1].month == 4
    assert_allclose(returns, RETURNS.loc[:"2017-04-11", ["C", "A"]])
    RETURNS["2017-04-12":"2017-04-12"].to_csv("new.csv")
    assert not warnings_in(run("update out new.csv --no-report --units decimal --decimal ."))
    assert_allclose(mg.load("out/model.npz").returns, RETURNS.loc[:"2017-04-12", ["C", "A"]])


def test_returns_may_follow_prices_with_a_warning():
    RETURNS.iloc[-30:].to_csv("new.csv")
    run("fit prices.csv --no-report --model ewma --end 2017-04-13")
    (warning,) = warnings_in(run("update out new.csv --no-report --out guessed"))
    assert "read as returns" in warning
    assert not warnings_in(run("update out new.csv --no-report --input returns"))
    assert_allclose(mg.load("guessed/model.npz").returns, RETURNS, atol=1e-12)


def test_an_asset_listed_after_the_fit_is_left_out():
    PRICES.assign(D=PRICES.A["2017-03":] ** 0.5).to_csv("prices.csv")
    run("fit prices.csv --no-report --model ewma --end 2016")
    assert "Left out D" in run("update out prices.csv --no-report")
    PRICES.assign(D=PRICES.A**0.5).to_csv("prices.csv")
    assert "D, which the model does not know" in run("update out prices.csv", code=1)


@pytest.mark.parametrize(
    "reading",
    [{"input": "bonds"}, {"colour": "red"}, {"sheet": 1.5}, {"assets": "A"}, {"guessed": ["x"]}],
)
def test_remembered_options_are_checked(reading):
    fit = mg.EWMA().fit(RETURNS)
    fit.engine.metadata = fit.engine.metadata._replace(reading=reading)
    fit.save("model.npz")
    assert "is damaged" in run("update model.npz prices.csv", code=1)


def test_missed_days_are_named_and_can_be_supplied_later():
    RETURNS.iloc[:-30].to_csv("old.csv")
    RETURNS.iloc[-1:].to_csv("last.csv")
    RETURNS.to_csv("all.csv")
    run("fit old.csv --no-report --model dcc")
    run("update out all.csv --no-report --out whole")
    (gap,) = warnings_in(run("update out last.csv --no-report"))
    assert "no row between" in gap
    (late,) = warnings_in(run("update out all.csv --no-report"))
    assert "29 missed days" in late
    assert_allclose(read("out/equicorrelation.csv"), read("whole/equicorrelation.csv"), atol=1e-12)


def test_a_data_warning_comes_once_and_not_every_day():
    stale = PRICES.copy()
    stale.iloc[300:360, 0] = stale.iloc[300, 0]
    stale.to_csv("prices.csv")
    output = run("fit prices.csv --no-report --model ewma --end 2017-04-13")
    assert output.count("Zero returns") == 1
    assert len(warnings_in(output)) == 1
    assert not warnings_in(run("update out prices.csv --no-report"))


def test_an_update_waits_for_another_and_keeps_its_days():
    RETURNS.iloc[-1:].to_csv("last.csv")
    RETURNS.iloc[:-2].to_csv("old.csv")
    run("fit old.csv --no-report --model ewma")
    second = threading.Thread(target=run, args=["update out last.csv --no-report"])
    with locked("out/model.npz"):
        second.start()
        second.join(0.5)
        assert second.is_alive()
        mg.load("out/model.npz").update(RETURNS.iloc[:-1]).save("out/model.npz")
    second.join()
    assert mg.load("out/model.npz").nobs == len(read("out/equicorrelation.csv")) == len(RETURNS)


def test_a_failed_export_changes_no_file_and_loses_no_fit():
    def files():
        return {path: path.read_bytes() for path in Path("out").iterdir() if path.is_file()}

    run("fit prices.csv --no-report --model ewma --end 2016")
    Path("out/volatility.csv").mkdir()
    before = files()
    run("update out prices.csv --no-report --volatility", code=1)
    assert files() == before
    assert "model is saved" in run("fit prices.csv --no-report --volatility", code=1)
    assert [path.name for path, content in files().items() if content != before[path]] == [
        "model.npz"
    ]
    assert np.isfinite(mg.load("out/model.npz").engine.cached_covariance).all()


def test_forecast_repeats_the_doubts_about_a_model():
    wide = np.random.default_rng(0).normal(0, 0.01, (70, 30))
    with pytest.warns(mg.MgarchWarning):
        mg.SampleCovariance().fit(wide).save("model.npz")
    (warning,) = warnings_in(run("forecast model.npz --horizon 1"))
    assert "--model sample:shrinkage=ledoit-wolf" in warning

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mgarch_sim as mg
from all_models import FITTED_ROWS, MODELS, WITH_MARGINS, fitted, returns_for

RETURNS = returns_for("dcc")
NEW = RETURNS.iloc[FITTED_ROWS:]


@pytest.mark.parametrize("name", MODELS)
def test_save_load_and_update(name, tmp_path):
    fit, new = fitted(name), returns_for(name).iloc[FITTED_ROWS : FITTED_ROWS + 8]
    fit.save(tmp_path / "model.npz")
    at_once = row_by_row = mg.load(tmp_path / "model.npz")
    at_once = at_once.update(new.iloc[:, ::-1])
    for _, row in new.iterrows():
        row_by_row = row_by_row.update(row)
    index, forecast = at_once.equicorrelation, fit.forecast(1)
    assert_allclose(index[: fit.nobs], fit.equicorrelation, rtol=0, atol=1e-12)
    assert index.iloc[fit.nobs] == pytest.approx(forecast.equicorrelation.iloc[0, 0], abs=1e-12)
    assert_allclose(at_once.conditional_volatility.iloc[fit.nobs], forecast.volatility.loc[1])
    pd.testing.assert_series_equal(
        row_by_row.equicorrelation, index, check_freq=False, check_exact=True
    )
    assert_array_equal(at_once.params, fit.params)
    assert_allclose(at_once.engine.std_errors, fit.engine.std_errors, rtol=1e-6)
    if name in WITH_MARGINS:
        volatility = at_once.margins["A"].conditional_volatility
        assert_array_equal(volatility[:FITTED_ROWS], fit.margins["A"].conditional_volatility)


def test_running_the_daily_job_twice_is_harmless():
    once = fitted("sim-deco").update(RETURNS)
    assert once.nobs == 900
    assert_array_equal(once.update(RETURNS.round(10)).equicorrelation, once.equicorrelation)
    assert once.update(NEW.iloc[:0]).nobs == 900


@pytest.mark.parametrize(
    ("new", "message"),
    [
        (RETURNS.assign(B=RETURNS.B.mask(RETURNS.index == "2016-02-01", 0.5)), "B on 2016-02-01"),
        (RETURNS.assign(B=RETURNS.B.mask(RETURNS.index == "2016-02-01")), "History has changed"),
        (NEW.iloc[:1].set_axis(pd.to_datetime(["2016-02-06"])), "row for 2016-02-06"),
        (NEW[["A", "B"]], "no column for C"),
        (NEW.assign(Z=0.0), "Z, which the model does not know"),
        (NEW.assign(A=np.nan), "needs a full panel"),
        (NEW.assign(A=np.inf), "A is infinite"),
        (NEW + 40, "look like prices"),
        (NEW.to_numpy(), "DataFrame with dates"),
        (NEW.reset_index(drop=True), "same kind of date"),
        (NEW.tz_localize("UTC"), "time zone"),
    ],
)
def test_rows_that_do_not_follow_on_are_refused(new, message):
    with pytest.raises(mg.DataError, match=message):
        fitted("dcc").update(new)


@pytest.mark.filterwarnings("ignore:The volatility of")
@pytest.mark.parametrize("factor", [100, 0.01])
def test_other_units_are_noticed(factor):
    with pytest.warns(mg.DataWarning, match="decimals or percent"):
        fitted("dcc").update(NEW * factor)


def test_an_array_extends_a_model_without_dates():
    fit = mg.DCC().fit(RETURNS.to_numpy()[:FITTED_ROWS]).update(NEW.to_numpy())
    assert_array_equal(fit.equicorrelation, fitted("dcc").update(NEW).equicorrelation)
    assert list(fit.equicorrelation.index) == list(range(900))


@pytest.mark.filterwarnings("ignore::mgarch_sim.DataWarning")
def test_what_the_fit_dropped_an_update_drops_too():
    messy = RETURNS.assign(D=0.0)
    messy.iloc[[5, 880], 0] = np.nan
    fit = mg.DCC().fit(messy.iloc[:FITTED_ROWS], missing="drop-rows", drop_unusable=True)
    assert fit.update(messy).update(messy).nobs == 898


@pytest.mark.parametrize("name", ["sim-deco", "gjr-ar", "ewma"])
def test_missed_days_are_announced_and_can_be_supplied_later(name):
    with pytest.warns(mg.DataWarning, match="2018-05-03"):
        skipped = fitted(name).update(NEW.iloc[30:32])
    with pytest.warns(mg.DataWarning, match="30 missed days.*from 2018-05-03 on have changed"):
        mended = skipped.update(NEW.iloc[:30])
    whole = fitted(name).update(NEW.iloc[:32])
    assert mg.portfolio_risk(mended).equals(mg.portfolio_risk(whole))


def test_revisions_can_be_kept_out_and_are_reported():
    revised = RETURNS.copy()
    revised.loc["2016-02-01", "B"] += 1e-5
    revised.loc["2016-03-01", "C"] += 1e-3
    revised.loc[pd.Timestamp("2016-02-06")] = 0.01
    message = r"2 revised returns of B, C \(the largest change: C on 2016-03-01.*1 added row"
    with pytest.warns(mg.DataWarning, match=message):
        kept = fitted("dcc").update(revised, revisions="keep")
    assert_array_equal(kept.returns, RETURNS)
    assert_array_equal(kept.equicorrelation, fitted("dcc").update(NEW).equicorrelation)
    with pytest.raises(mg.DataError, match='revisions="keep"'):
        fitted("dcc").update(revised)

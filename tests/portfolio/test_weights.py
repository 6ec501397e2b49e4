"""The forms that weights take, and the days on which dated weights are held."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.tseries.holiday import GoodFriday, USFederalHolidayCalendar

import mgarch_sim as mg
from all_models import fitted, returns_for
from mgarch_sim.portfolio.calendar import steps_of

RETURNS = returns_for("dcc")
BOOK = {"A": 0.7, "B": 0.0, "C": -0.2}


@pytest.mark.parametrize("use", [mg.portfolio_risk, mg.betas])
@pytest.mark.parametrize("name", ["gjr-ar", "ewma"])
def test_weights_by_date(use, name):
    fit, early, late = fitted(name), {"C": 1.0, "A": 0.0}, {"C": -0.5, "A": 2.0}
    weights = pd.DataFrame([early] * 400 + [late] * 441 + [early] * 59, RETURNS.index)
    table, turn = use(fit, weights), RETURNS.index[400]
    assert_allclose(table[:turn][:-1], use(fit, early)[:turn][:-1])
    assert_allclose(table[turn:], use(fit, late)[turn:])
    forecast = fit.forecast(3)
    assert_allclose(use(forecast, weights[:840]), use(forecast, late))
    assert_allclose(use(forecast, weights[:842])[:1], use(forecast, late)[:1])
    assert_allclose(use(forecast, weights[:842])[1:], use(forecast, early)[1:])


@pytest.mark.parametrize(
    "labels",
    [
        RETURNS.index,
        pd.RangeIndex(900),
        pd.date_range("2015-01-01", periods=900, tz="UTC"),
        pd.date_range("2000-01-07", periods=900, freq="W-FRI"),
        pd.period_range("1950-01", periods=900, freq="M"),
    ],
    ids=["weekdays", "numbers", "days", "weeks", "months"],
)
def test_a_later_row_waits_for_its_step(labels):
    forecast = mg.EWMA().fit(RETURNS.set_axis(labels)[:840]).forecast(6)
    weights = pd.DataFrame({"A": [1, 0], "B": [0, 1]}, labels[[839, 843]])
    volatility = forecast.volatility
    expected = [*volatility.A[:3], *volatility.B[3:]]
    assert_allclose(mg.portfolio_risk(forecast, weights).volatility, expected)
    with pytest.raises(mg.DataError, match="where the forecast starts"):
        mg.portfolio_risk(forecast, weights.set_axis(labels[[830, 843]]))


def test_steps_skip_the_holidays_of_earlier_years():
    holidays = [*USFederalHolidayCalendar().holidays(), *GoodFriday.dates("2005", "2020")]
    days = pd.bdate_range("2005", "2019-12-31", freq="C", holidays=holidays)
    for origin in range(len(days) - 255, len(days) - 21, 20):
        later = days[origin + 20 : origin + 21]
        assert_array_equal(steps_of(later, days[:origin]), [21])


def test_daily_weights_bring_their_own_holidays():
    forecast = fitted("ewma").forecast(1)
    weights = RETURNS.iloc[[837, 838, 839, 845]]
    assert_allclose(mg.betas(forecast, weights), mg.betas(forecast, weights.iloc[-1]))


@pytest.mark.parametrize("numbered", [False, True])
def test_a_forecasts_own_weights_can_be_held(numbered):
    fit = mg.EWMA().fit(RETURNS.to_numpy()) if numbered else fitted("ewma")
    for steps in (1, 3):
        weights = mg.minimum_variance_weights(fit.forecast(steps))
        expected = mg.horizon_risk(fit, weights.iloc[0], 2, paths=2000)
        assert_allclose(mg.horizon_risk(fit, weights, 2, paths=2000), expected)


@pytest.mark.parametrize(
    "weights",
    [
        pl.DataFrame([BOOK]),
        pl.DataFrame({"asset": list(BOOK), "weight": list(BOOK.values())}),
        pl.DataFrame({"date": RETURNS.index.to_numpy()}).with_columns(**BOOK).lazy(),
        pl.Series(list(BOOK.values())),
        pd.DataFrame([BOOK]),
    ],
)
def test_weights_from_other_tables(weights):
    fit = fitted("ewma")
    for source in (fit, fit.forecast(2)):
        assert_allclose(mg.portfolio_risk(source, weights), mg.portfolio_risk(source, BOOK))


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        (pd.Series([0.5, 0.5], ["A", "A"]), "names A more than once"),
        (RETURNS[:800], "no row for 40 days, the first being 2018-01-25"),
        (RETURNS.assign(Z=1.0), "names Z"),
        ({"Z": 1}, "names Z"),
        (RETURNS.shift(), "no value for A on 2015-01-01"),
        (RETURNS.reset_index(drop=True), "no row for 840 days"),
        *[(bad, "3 finite numbers") for bad in ([*"abc"], [1, 2], [np.nan, 1, 1], [0, 0, 0])],
    ],
)
def test_bad_weights_are_refused(weights, message):
    with pytest.raises(mg.DataError, match=message):
        mg.portfolio_risk(fitted("ewma"), weights)


def test_a_forecast_refuses_weights_that_end_before_it():
    with pytest.raises(mg.DataError, match="where the forecast starts"):
        mg.horizon_risk(fitted("ewma"), RETURNS[:800])

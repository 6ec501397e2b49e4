"""Contributions to risk, and stress tests."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mgarch_sim as mg
from all_models import fitted, returns_for

RETURNS = returns_for("dcc")[:840]
BOOK = pd.Series({"A": 2e6, "B": 1e6, "C": -1.5e6})


@pytest.fixture(scope="module")
def ragged():
    """A lists late, and C has stopped."""
    returns = RETURNS.assign(D=RETURNS.B[::-1].to_numpy())
    returns.iloc[:100, 0] = returns.iloc[700:, 2] = np.nan
    return mg.CascadeCovariance().fix(returns, fitted("cascade").params)


@pytest.mark.parametrize("name", ["sim-deco", "gjr-ar", "cdcc", "cascade"])
@pytest.mark.parametrize("ahead", [False, True])
def test_contributions_are_the_derivatives_of_the_risk(name, ahead):
    source, row = (fitted(name).forecast(2), 0) if ahead else (fitted(name), -1)
    table = mg.risk_contributions(source, BOOK)
    for asset in BOOK.index:
        step = 1e-5 * BOOK * (BOOK.index == asset)
        up, down = (mg.portfolio_risk(source, BOOK + each).iloc[row, 1:] for each in (step, -step))
        assert_allclose(table.loc[asset], (up - down) / 2e-5, rtol=1e-6)


def test_stress_is_the_mean_of_scenarios_near_the_shock():
    fit = fitted("ccc")
    scenarios = fit.scenarios(1, 200_000)[:, 0]
    shock = np.quantile(scenarios[:, 1], 0.04)
    near = scenarios[np.abs(scenarios[:, 1] / shock - 1) < 0.1]
    table = mg.stress(fit.forecast(), {"B": near[:, 1].mean()}, BOOK)
    errors = near.std(axis=0) / np.sqrt(len(near))
    assert (np.abs(table["return"] - near.mean(axis=0)) < 3 * errors).all()
    assert (errors < 0.03 * np.abs(near.mean(axis=0))).all()
    assert_allclose(table["contribution"], BOOK * table["return"])


def test_two_shocks_act_as_a_regression_does():
    fit = mg.CCC(dist="normal", margin=mg.Margin(vol="constant")).fit(RETURNS)
    design = np.column_stack([np.ones(840), RETURNS[["C", "A"]]])
    expected = np.linalg.lstsq(design, RETURNS.B)[0] @ [1, -0.05, 0.02]
    table = mg.stress(fit, pd.Series({"C": -0.05, "A": 0.02}))
    assert_allclose(table["return"], [0.02, expected, -0.05], rtol=1e-4)


@pytest.mark.parametrize(
    ("period", "rows"),
    [
        ("2016-03-16", slice("2016-03-16", "2016-03-16")),
        (pd.Timestamp("2016-03-16").date(), slice("2016-03-16", "2016-03-16")),
        ("2016-03", slice("2016-03", "2016-03")),
        (pd.Period("2016Q1"), slice("2016-01", "2016-03")),
        (("2015", "2015-02-10"), slice("2015-02-10")),
        (slice("2016-03-05", "2016-03-20"), slice("2016-03-05", "2016-03-20")),
    ],
)
def test_a_past_period_is_applied_to_todays_positions(period, rows):
    table = mg.stress(fitted("ewma"), period, BOOK, compound=True)
    assert_allclose(table["return"], RETURNS[rows].sum())
    assert_allclose(table["contribution"], BOOK * (np.exp(RETURNS[rows]).prod() - 1))


def test_a_crash_in_logs_warns_of_the_loss_in_money():
    path = RETURNS.B.cumsum()
    end = (path - path.cummax()).idxmin()
    with pytest.warns(mg.MgarchWarning, match="adds up log returns.*compound=True"):
        mg.stress(fitted("ewma"), (path[:end].idxmax(), end), {"B": 1})


def test_an_asset_that_was_not_yet_listed_takes_its_conditional_mean(ragged):
    day, forecast = RETURNS.index[50], ragged.forecast()
    with pytest.warns(mg.DataWarning, match="A had no return on some of those days"):
        table = mg.stress(forecast, day)
    assert_allclose(table, mg.stress(forecast, ragged.returns.loc[day, ["B", "D"]]))
    assert np.isnan(table.loc["C", "return"])
    assert table.loc["C", "contribution"] == 0


@pytest.mark.parametrize(
    ("shocks", "message"),
    [
        ({"Z": -0.1}, "shocks names Z, but the assets are A, B, C, D"),
        ({"C": -0.1}, "C has no return on .* still trade"),
        *[(bad, "one finite return") for bad in ({}, {"A": np.nan}, {"A": "-5%"})],
        *[
            (bad, "within the sample, which runs from 2015-01-01")
            for bad in ("2008-10", ("2014-06", "2015-06"), "2016-03-05", "A", -0.1, None, [1, 2, 3])
        ],
    ],
)
def test_bad_shocks_are_refused(ragged, shocks, message):
    with pytest.raises(mg.DataError, match=message):
        mg.stress(ragged, shocks)


def test_a_position_that_has_stopped_trading_is_refused(ragged):
    for source in (ragged, ragged.forecast()):
        for use in (mg.risk_contributions, lambda own, book: mg.stress(own, {"A": -0.1}, book)):
            with pytest.raises(mg.DataError, match="C has no recent return"):
                use(source, BOOK)
            assert use(source, None).iloc[2, -1] == 0


def test_a_copula_says_that_they_are_approximations():
    for use in (mg.risk_contributions, lambda fit: mg.stress(fit, {"A": -0.03})):
        with pytest.warns(mg.MgarchWarning, match="are an approximation"):
            use(fitted("copula"))

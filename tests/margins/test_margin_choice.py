import json
import pickle

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import mgarch_sim as mg
from mgarch_sim.margins.choice import (
    BestMargin,
    as_choice,
    choice_from_record,
    choice_to_record,
)
from mgarch_sim.margins.fitting import fit_panel
from mgarch_sim.margins.forecasting import generate_margins
from oracles import simulate_returns

RETURNS = simulate_returns(600)
PLAIN, LAGGED, GARCH = mg.Margin(), mg.Margin(mean="ar", lags=[1, 20]), mg.Margin(vol="garch")
BEST = BestMargin([PLAIN, LAGGED])


def fit(choice, returns=RETURNS):
    return fit_panel(returns, as_choice(choice), 1)[0]


@pytest.mark.parametrize(
    "given",
    [
        mg.Margin(mean="arma", lags=0, ma=np.int64(2), vol="harch", p=[1, 5], rails=False),
        BestMargin([PLAIN, GARCH], criterion="aic"),
        {("US", "A"): BEST, np.int64(3): GARCH},
    ],
)
def test_a_choice_is_a_value_that_survives_json(given):
    choice = as_choice(given)
    back = choice_from_record(json.loads(json.dumps(choice_to_record(choice))))
    assert {choice, back, pickle.loads(pickle.dumps(choice))} == {choice}
    assert "ARCH(" in str(choice)


@pytest.mark.parametrize(
    "make",
    [
        lambda: as_choice("garch"),
        lambda: as_choice([PLAIN, GARCH]),
        lambda: as_choice({"A": "garch"}),
        lambda: BestMargin(PLAIN),
        lambda: BestMargin(["garch"]),
    ],
)
def test_what_is_no_margin_is_refused(make):
    with pytest.raises(TypeError, match=r'Margin\(vol="garch"\)'):
        make()


def test_each_asset_gets_its_own_margin():
    choice = {"C": LAGGED, "A": GARCH, "B": PLAIN, "unused": PLAIN}
    margins = fit(choice)
    assert list(margins.params) == [
        "mu",
        "lag[1]",
        "lag[20]",
        "omega",
        "alpha[1]",
        "beta[1]",
        "gamma[1]",
    ]
    assert (margins.hold_back, margins.num_params) == (20, 16)
    for column, asset in enumerate(RETURNS):
        alone = fit(choice[asset], RETURNS[[asset]])
        assert_array_equal(margins.std_resid[:, column], alone.std_resid[:, 0])
        assert margins.params.loc[asset].dropna().to_dict() == alone.params.loc[asset].to_dict()
        assert (
            margins.std_errors.loc[asset].dropna().to_dict()
            == alone.std_errors.loc[asset].to_dict()
        )
    shocks = np.random.default_rng(0).standard_normal((500, 3))
    returns, _ = generate_margins(as_choice(choice), margins.params, RETURNS.columns, shocks)
    assert (np.abs(np.log(returns.std(axis=0) / RETURNS.std())) < 0.5).all()


def test_an_asset_without_a_margin_is_named():
    with pytest.raises(mg.DataError, match="no entry for C"):
        fit({"A": PLAIN, "B": PLAIN, "c": PLAIN})


@pytest.mark.parametrize("units", [1e-3, 1e4])
def test_the_best_margin_is_the_true_one_in_any_units(units):
    # On unequal rows, the units would decide: each day adds their log to the likelihood.
    returns = RETURNS.assign(B=RETURNS.B + 0.5 * RETURNS.B.shift(fill_value=0.0)) * units
    assert list(fit(BEST, returns).specs) == [PLAIN, LAGGED, PLAIN]


def test_bic_charges_more_than_aic():
    returns = RETURNS[["A"]] + 0.07 * RETURNS[["A"]].shift(fill_value=0.0)
    pair = [PLAIN, mg.Margin(mean="ar")]
    plain, lagged = (fit(spec, returns) for spec in pair)
    gain = np.sum(plain.std_resid[1:] ** 2 - lagged.std_resid[1:] ** 2)
    gain += 2 * np.log(plain.volatility[1:] / lagged.volatility[1:]).sum()
    assert 2 < gain < np.log(599)
    assert [fit(BestMargin(pair, criterion=c), returns).specs["A"] for c in ("bic", "aic")] == pair


def test_a_candidate_that_cannot_be_fitted_is_passed_over():
    returns = RETURNS.assign(A=RETURNS.A[-60:])
    long = mg.Margin(mean="ar", lags=[58])
    assert fit_panel(returns, long, 1) == (None, {"A": "has 60 returns, and its mean needs 70"})
    assert fit(BestMargin([long, PLAIN]), returns).specs["A"] == PLAIN


def test_a_choice_by_fitting_cannot_be_simulated_from_parameters():
    with pytest.raises(ValueError, match="BestMargin"):
        generate_margins(BEST, None, RETURNS.columns, np.ones((5, 3)))

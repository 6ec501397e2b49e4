"""The warning for a portfolio whose own returns contradict the model."""

import numpy as np
import pytest

import mgarch_sim as mg
from oracles import simulate_returns

pytestmark = pytest.mark.filterwarnings("ignore::mgarch_sim.BoundaryWarning")
SPREAD = {"A": 1, "TWIN": -1}
USES = [
    lambda source: mg.portfolio_risk(source, SPREAD),
    lambda source: mg.betas(source, SPREAD),
    lambda source: mg.betas(source, {"A": 1}),
    lambda source: mg.covar(source, "A", "TWIN"),
    lambda source: mg.covar(source, {"A": 2}, "TWIN"),
    lambda source: mg.hedge_ratio(source, "A", "TWIN"),
]


@pytest.fixture(scope="module")
def twins():
    returns = simulate_returns(600, 7)
    return returns.assign(TWIN=returns.A + 0.1 * returns.pop("G"))


def test_one_correlation_for_all_pairs_is_contradicted_by_twins(twins):
    fit = mg.SimilarityDECO().fit(twins)
    for source in (fit, fit.forecast(1)):
        for use in USES:
            with pytest.warns(mg.MgarchWarning, match="full matrix, such as DCC") as caught:
                use(source)
            assert len(caught) == 1
        mg.portfolio_risk(source)
        mg.portfolio_risk(source, {"B": 1, "C": -1})
    with pytest.warns(mg.MgarchWarning, match="overstates the volatility of this portfolio"):
        mg.horizon_risk(fit, SPREAD, 2, paths=2000)


def test_a_full_matrix_is_not(twins):
    fit = mg.EWMA().fit(twins)
    for source in (fit, fit.forecast(1)):
        for use in (*USES, mg.minimum_variance_weights):
            use(source)


@pytest.mark.filterwarnings("ignore::mgarch_sim.MgarchWarning")
def test_weights_that_only_look_calm_are_contradicted():
    noise = np.random.default_rng(0).standard_normal((400, 20))
    fit = mg.SampleCovariance(window=30).fit(noise)
    with pytest.warns(mg.MgarchWarning, match="understates the volatility of the minimum-var"):
        mg.minimum_variance_weights(fit)


@pytest.mark.filterwarnings("ignore::mgarch_sim.DataWarning")
def test_two_share_classes_of_one_company(shared):
    names = ["GOOG", "GOOGL", "XOM", "JNJ", "JPM", "KO"]
    file = shared / "data/sp500_adjclose_ragged_2000_2024.csv.gz"
    forecast = mg.SimilarityDECO().fit(mg.read_returns(file, assets=names, start="2015")).forecast()
    for use, text in (
        (lambda: mg.portfolio_risk(forecast, {"GOOG": 1, "GOOGL": -1}), "0.11 times"),
        (lambda: mg.betas(forecast, {"GOOG": 1}), "between GOOGL and this portfolio"),
        (lambda: mg.minimum_variance_weights(forecast), "GOOG and GOOGL"),
    ):
        with pytest.warns(mg.MgarchWarning, match=text):
            use()

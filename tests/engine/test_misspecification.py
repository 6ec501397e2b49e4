import re
import warnings

import numpy as np
import pytest

import mgarch_sim as mg
from oracles import simulate_returns

pytestmark = pytest.mark.filterwarnings("ignore::mgarch_sim.BoundaryWarning")
RETURNS = simulate_returns(600, 5)
OPPOSED = RETURNS.assign(E=-RETURNS.E)


def messages(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call()
    return [str(each.message) for each in caught if each.category is not mg.BoundaryWarning]


@pytest.mark.parametrize("model", [mg.SimilarityDECO(), mg.DECO(), mg.CascadeDECO()], ids=repr)
def test_an_asset_that_moves_against_the_rest_is_named(model):
    with pytest.warns(mg.MgarchWarning, match=r"residuals of E \(-0\.\d+\) move against"):
        fit = model.fit(OPPOSED)
    for use in (
        lambda: fit.correlation("A", "E"),
        lambda: fit.covariance("E", "A"),
        lambda: fit.forecast(1).correlation("A", "E"),
        lambda: mg.hedge_ratio(fit, "A", "E"),
        lambda: mg.covar(fit.forecast(1), "A", "E"),
    ):
        (message,) = messages(use)
        assert "but their residuals have -0." in message


@pytest.mark.parametrize("kind", [mg.SimilarityDECO, mg.DECO, mg.CascadeDECO])
def test_an_asset_that_moves_against_its_group_is_named(kind):
    (message,) = messages(
        lambda: kind(groups=dict(zip("ABCDE", "xyyyy", strict=True))).fit(OPPOSED)
    )
    assert re.search(r"within a group one correlation.* of E \(-0\.\d+\) move against", message)


@pytest.mark.parametrize("groups", ["xxxxy", "xxxyy"])
def test_an_opposed_asset_may_be_alone_or_in_a_pair(groups):
    model = mg.SimilarityDECO(groups=dict(zip("ABCDE", groups, strict=True)))
    assert not messages(lambda: model.fit(OPPOSED))


def test_models_that_suit_their_data_are_quiet():
    assert not messages(lambda: mg.hedge_ratio(mg.DCC().fit(OPPOSED), "A", "E"))
    assert not messages(lambda: mg.hedge_ratio(mg.DECO().fit(OPPOSED[["A", "E"]]), "A", "E"))
    assert not messages(lambda: mg.hedge_ratio(mg.DECO().fit(RETURNS), "A", "E"))
    assert not messages(lambda: mg.SimilarityDECO().fit(mg.sample_returns()))


def test_a_pair_far_closer_than_the_rest_is_named():
    noise = np.random.default_rng(0).standard_normal((600, 6))
    noise[:, 1] += 3 * noise[:, 0]
    fit = mg.DECO().fit(noise)
    assert "their residuals have +0.9" in messages(lambda: fit.correlation(0, 1))[0]
    assert not messages(lambda: fit.correlation(2, 3))


def test_a_matrix_from_few_rows_per_asset_names_shrinkage():
    wide = simulate_returns(70, 25)
    for model in (mg.DCC(), mg.CCC()):
        with pytest.warns(mg.MgarchWarning, match="25 assets from only 70 rows.*shrinkage="):
            model.fit(wide)
    assert not messages(lambda: mg.DCC(shrinkage="ledoit-wolf").fit(wide))


@pytest.mark.parametrize(
    "use",
    [
        lambda returns: mg.EWMA().fit(returns),
        lambda returns: mg.EWMA().fit(returns[:500]).update(returns),
        lambda returns: mg.compare(returns, [mg.EWMA(), mg.SampleCovariance()]),
        lambda returns: mg.backtest(returns, [mg.EWMA()], start=500),
    ],
)
def test_a_stale_asset_is_named_once_wherever_returns_come_in(use):
    stale = RETURNS.assign(C=RETURNS.C * (np.arange(600) < 540))
    said = messages(lambda: use(stale))
    assert sum("Zero returns come in a long run for C" in message for message in said) == 1


@pytest.mark.parametrize("factor", [0.02, 40])
def test_a_volatility_out_of_touch_with_recent_returns_is_named(factor):
    model = mg.CCC(margin=mg.Margin(mean="ar", vol="constant"))
    changed = RETURNS.assign(B=RETURNS.B * np.where(np.arange(600) < 500, 1, factor))
    fit = model.fit(changed[:500])
    assert not messages(lambda: fit.update(RETURNS))
    with pytest.warns(mg.MgarchWarning, match=r"volatility of B \(.* on 201.*is far from"):
        fit.update(changed)
    with pytest.warns(mg.MgarchWarning, match=r"In 1 window, first from 2016-12-01: .* of B"):
        mg.backtest(changed, [model], start=500, refit_every=100)
    if factor < 1:
        with pytest.warns(mg.MgarchWarning, match=r"volatility of B \(.* on the next day"):
            model.fit(changed)


@pytest.mark.filterwarnings("ignore::mgarch_sim.BoundaryWarning")
def test_a_block_model_warns_of_a_pair_that_its_block_contradicts():
    returns = mg.sample_returns()[["AUD", "NZD", "CAD", "GBP", "SEK"]].iloc[-600:]
    returns["CAD"] *= -1
    with pytest.warns(mg.MgarchWarning, match=r"residuals of .*CAD \(-0\.\d+\) move against"):
        fit = mg.DECO(groups=dict(zip(returns, "aaabb", strict=True))).fit(returns)
    with pytest.warns(mg.MgarchWarning, match="AUD and NZD the correlation of their block"):
        fit.correlation("AUD", "NZD")
    fit.correlation("GBP", "SEK")

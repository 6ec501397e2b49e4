import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mgarch_sim as mg
from all_models import fitted
from oracles import simulate_returns

pytestmark = pytest.mark.filterwarnings("ignore::mgarch_sim.BoundaryWarning")
RETURNS = simulate_returns(400)


def with_cell(value):
    frame = RETURNS.astype(object if isinstance(value, str) else float)
    frame.loc["2015-03-02", "B"] = value
    return frame


@pytest.mark.parametrize(
    ("returns", "message"),
    [
        (with_cell("oops"), "B holds the text 'oops' on 2015-03-02"),
        (with_cell(np.inf), "B is infinite on 2015-03-02"),
        (RETURNS.assign(D=0.01), "D is constant"),
        (RETURNS.assign(D=np.nan), "D has 0 returns, and the minimum is 50"),
        (RETURNS.assign(D=RETURNS.A), "D duplicates .* A"),
        (RETURNS.assign(D=0.1 - 300 * RETURNS.B), "D duplicates .* B"),
        (RETURNS.assign(D=RETURNS.A + RETURNS.C), "D .*collinear with A, C"),
        (RETURNS.assign(D=RETURNS.A.iloc[100:]), "D duplicates .* A"),
        (RETURNS.set_axis(list("ABA"), axis=1), "named A"),
        (pd.concat([RETURNS, RETURNS.iloc[[1]]]), "dated 2015-01-02"),
        (RETURNS[["A"]], "at least 2 assets"),
        (RETURNS["A"], "at least 2 assets"),
        (RETURNS.iloc[:20], "minimum is 50"),
        (RETURNS.iloc[:0], "minimum is 50"),
        (100 * np.exp(RETURNS.cumsum()), "A is always positive, so it looks like prices"),
        (RETURNS.reset_index(), "set_index"),
        (RETURNS.set_axis(RETURNS.index.strftime("%d/%m/%Y")), "not all dates"),
        ("prices.csv", "read_returns"),
        (np.zeros((3, 3, 3)), "3 dimensions"),
        (pd.DataFrame({"A": RETURNS.A[:200], "B": RETURNS.B[190:]}), "share only 10 rows"),
    ],
)
def test_bad_returns_are_refused_by_name(returns, message):
    with pytest.raises(mg.DataError, match=message):
        mg.SimilarityDECO().fit(returns)


@pytest.mark.parametrize(
    ("model", "returns", "message"),
    [
        (mg.SimilarityDCC(), RETURNS, "exactly 2 assets; got 3"),
        (
            mg.DCC(),
            with_cell(np.nan),
            r"B has no return on 2015-03-02.*missing=.drop-rows. or .drop-assets",
        ),
        (mg.DCC(), simulate_returns(60, 70), 'method="composite"'),
        (mg.CCC(), simulate_returns(60, 70), "more than 70 rows"),
    ],
)
def test_a_model_says_what_it_cannot_take(model, returns, message):
    with pytest.raises(mg.DataError, match=message):
        model.fit(returns)


@pytest.mark.parametrize(
    ("call", "error"),
    [
        (lambda: mg.DCC(corected=True), TypeError),
        (lambda: mg.DCC("t"), TypeError),
        (lambda: mg.DCC(dist="student"), ValueError),
        (lambda: mg.DCC(corrected="no"), ValueError),
        (lambda: mg.DECO(corrected="no"), ValueError),
        (lambda: mg.CascadeDECO(anchored="no"), ValueError),
        (lambda: mg.DCC(corrected=True, asymmetric=True), ValueError),
        (lambda: mg.DCC(pairs="all"), ValueError),
        (lambda: mg.DCC(shrinkage=2), ValueError),
        (lambda: mg.DCC(margin="garch"), TypeError),
        (lambda: mg.SimilarityDECO(p=0), ValueError),
        (lambda: mg.SimilarityDECO(signals=RETURNS), TypeError),
        (lambda: mg.DCC().fit(RETURNS, missing="drop"), ValueError),
        (lambda: mg.DCC().fit(RETURNS, n_jobs=0), ValueError),
        (lambda: mg.DCC().fit(RETURNS, signals=RETURNS), ValueError),
        (lambda: mg.compare(RETURNS, [mg.DCC]), TypeError),
        (lambda: fitted("dcc").forecast(0), ValueError),
        (lambda: fitted("dcc").forecast(5, level=90), ValueError),
        (lambda: fitted("dcc").forecast(5).correlation_matrix(6), ValueError),
        (lambda: fitted("dcc").correlation("A", "Z"), KeyError),
        (lambda: fitted("dcc").correlation_matrix("2015-01-03"), KeyError),
        (lambda: fitted("dcc").correlation_matrix("2015"), KeyError),
        (lambda: mg.DCC().simulate(9, {"a": 0.1, "b": 0.95, "nu": 5}), ValueError),
        (lambda: mg.DCC().simulate(9, {"a": 0.1, "b": 0.8}), ValueError),
        (lambda: mg.CCC().simulate(9, {"nu": 2}), ValueError),
        (lambda: mg.CCC().simulate(9, {"nu": 5}, correlation=np.ones((2, 2))), ValueError),
        (
            lambda: mg.SimilarityDCC(dist="normal").simulate(
                9, {"alpha": 0, "beta": 1, "kappa": 0}
            ),
            ValueError,
        ),
    ],
)
def test_a_bad_option_raises(call, error):
    with pytest.raises(error):
        call()


def test_an_array_gives_the_same_fit_as_a_frame():
    fit = mg.DECO().fit(RETURNS.to_numpy())
    assert_array_equal(fit.correlation(0, 1), mg.DECO().fit(RETURNS).correlation("A", "B"))


def test_tied_residuals_give_a_finite_fit():
    returns = RETURNS.iloc[:, :2].copy()
    returns.iloc[10:200:10] = 0.0
    with pytest.warns(mg.DataWarning, match="zero on 19 rows"):
        fit = mg.SimilarityDCC(margin=mg.Margin(mean="zero")).fit(returns)
    assert np.isfinite([fit.loglikelihood, *fit.params, *fit.equicorrelation]).all()
    assert "tied residuals, given their expected signal: 19" in str(fit.summary())


@pytest.mark.parametrize(("assets", "rows"), [(4, 400), (5, 399)])
def test_a_row_of_zeros_is_a_holiday_from_five_assets(assets, rows, recwarn):
    returns = simulate_returns(400, assets)
    returns.loc["2015-03-02"] = 0.0
    assert mg.CCC().fit(returns).nobs == rows
    assert any("holiday" in str(w.message) for w in recwarn) == (assets == 5)


@pytest.mark.filterwarnings("error")
def test_unusable_assets_are_dropped_on_request_and_listed():
    with pytest.warns(mg.DataWarning, match="D is constant; E has 10 returns"):
        fit = mg.DCC().fit(RETURNS.assign(D=0.0, E=RETURNS.A[:10]), drop_unusable=True)
    assert_array_equal(fit.params, mg.DCC().fit(RETURNS).params)
    assert "Left out: D, E" in str(fit.summary())


@pytest.mark.filterwarnings("ignore:Zero returns come in a long run")
def test_a_collapsing_volatility_stops_the_run_by_name():
    stale = RETURNS.assign(D=RETURNS.A.shift(3).fillna(0.0).mask(np.arange(400) > 100, 0.0))
    with pytest.raises(mg.DataError, match="D has a fitted volatility that collapses"):
        mg.SimilarityDECO(margin=mg.Margin(mean="zero")).fit(stale)


@pytest.mark.parametrize(
    ("rule", "kept", "message"),
    [
        ("drop-rows", RETURNS.drop(pd.Timestamp("2015-03-02")), "1 of 400 rows.*2015-03-02"),
        ("drop-assets", RETURNS[["A", "C"]], "1 of 3 assets with gaps: B"),
    ],
)
def test_missing_rules_report_what_they_drop(rule, kept, message):
    with pytest.warns(mg.DataWarning, match=message):
        fit = mg.DCC().fit(with_cell(np.nan), missing=rule)
    assert_allclose(fit.params, mg.DCC().fit(kept).params)

"""Regressors in the variance, against a plain loop and simulations with known coefficients."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import mgarch_sim as mg
from margin_cases import fitted, forecast, messages
from mgarch_sim.margins.fitting import fit_panel
from mgarch_sim.margins.regressors import VarianceRegressor

DAYS, ROWS = 3000, 2960
DATES = pd.bdate_range("2010-01-01", periods=DAYS)
RNG = np.random.default_rng(0)
X = pd.DataFrame({"event": np.arange(DAYS) % 20 == 7, "volume": RNG.gamma(2, 50, DAYS)}, DATES)
NEWS = pd.DataFrame({"news": RNG.standard_normal(DAYS)}, DATES)
TABLE = NEWS.join(X.astype(float).rename(columns=VarianceRegressor))
IN_VARIANCE = ["variance[event]", "variance[volume]"]
Z = RNG.standard_normal((DAYS, 2)) @ np.linalg.cholesky([[1, 0.5], [0.5, 1]]).T
NAMES = ["mu", "news", "omega", "alpha[1]", "gamma[1]", "beta[1]", *IN_VARIANCE]
CASES = {
    "egarch": ({}, [3e-4, 1e-3, -1.15, 0.15, -0.08, 0.9, 0.8, 2e-3]),
    "gjr": ({"vol": "garch", "o": 1}, [3e-4, 1e-3, 2e-6, 0.03, 0.1, 0.75, 2e-4, 1e-7]),
    "garch": ({"vol": "garch", "dist": "t"}, [3e-4, 1e-3, 2e-6, 0.1, 0.0, 0.75, 2e-4, 1e-7]),
}


def plain_loop(vol, params, backcast, returns=None, shocks=None):
    """Returns and volatilities, from given returns or else from standardized shocks."""
    mu, news, omega, alpha, gamma, beta, *coefficients = params
    effects, means = X.to_numpy(float) @ coefficients, mu + news * NEWS.news.to_numpy()
    logs = vol == "egarch"
    h = beta * np.log(backcast) if logs else (alpha + gamma / 2 + beta) * backcast
    path = []
    for t in range(len(shocks if returns is None else returns)):
        h += omega + effects[t]
        sigma = np.exp(h / 2) if logs else np.sqrt(h)
        e = sigma * shocks[t] if returns is None else returns[t] - means[t]
        path.append((means[t] + e, sigma))
        if logs:
            h = alpha * (abs(e / sigma) - np.sqrt(2 / np.pi)) + gamma * e / sigma + beta * h
        else:
            h = (alpha + gamma * (e < 0)) * e**2 + beta * h
    return np.transpose(path)


@pytest.fixture(scope="module", params=CASES)
def case(request):
    options, truth = CASES[request.param]
    spec = mg.Margin(**options)
    paths = [plain_loop(spec.vol, truth, 1e-4, shocks=z)[0] for z in Z.T]
    returns = pd.DataFrame(np.transpose(paths), DATES, ["A", "B"])
    return fit_panel(returns[:ROWS], spec, 1, TABLE[:ROWS])[0], returns, pd.Series(truth, NAMES)


def test_the_coefficients_are_recovered_within_their_errors(case):
    margins, _, truth = case
    misses = ((margins.params - truth) / margins.std_errors)[IN_VARIANCE]
    assert (misses.abs() < 3).all(axis=None)
    assert (margins.tvalues["variance[event]"] > 4).all()


def test_the_likelihood_is_that_of_a_plain_loop_and_at_its_maximum(case):
    margins, returns, _ = case
    result, own = margins["A"], returns.A[:ROWS].to_numpy()
    design = np.column_stack([np.ones(ROWS), NEWS[:ROWS]])
    first = (own - design @ np.linalg.lstsq(design, own)[0])[:75]
    backcast = np.average(first**2, weights=0.94 ** np.arange(75))

    def loglikelihood(params):
        vector = params.reindex(NAMES, fill_value=0.0).to_numpy()
        sigma = plain_loop(margins.specs["A"].vol, vector, backcast, own)[1]
        e, nu = own - design @ vector[:2], params.get("nu")
        if nu is None:
            return stats.norm.logpdf(e, scale=sigma).sum()
        return stats.t.logpdf(e, nu, scale=sigma * np.sqrt(1 - 2 / nu)).sum()

    params = margins.params.loc["A"]
    assert result.loglikelihood == pytest.approx(loglikelihood(params), abs=1e-8)
    for name in IN_VARIANCE:
        step = 0.01 * margins.std_errors.loc["A"] * (params.index == name)
        moved = [loglikelihood(params + side * step.fillna(0)) for side in (1, -1)]
        assert max(moved) < result.loglikelihood
    assert "variance[event]" in str(result.summary())


def test_updates_simulations_and_forecasts_tell_one_story(case):
    margins, returns, _ = case
    later, future = margins.extend(returns[ROWS:], TABLE[ROWS:]), TABLE[ROWS:]
    whole = margins.filter(returns, TABLE, ROWS)
    assert_allclose(later.volatility, whole.volatility, rtol=1e-7)
    simulated, volatility = margins.simulate(later.std_resid[None, ROWS:], future)
    assert_allclose(simulated[0], returns[ROWS:], atol=1e-12)
    ahead = forecast(margins, 12, future[:12]).volatility
    assert_allclose(ahead[0], volatility[0, 0], rtol=1e-12)
    shocks = np.random.default_rng(0).standard_normal((20_000, 12, 2))
    paths = margins.simulate(shocks, future[:12])[1]
    assert_allclose(ahead, np.sqrt(np.mean(paths**2, axis=0)), rtol=0.015)


@pytest.mark.parametrize("case", ["egarch"], indirect=True)
def test_volatility_bounds_do_not_clip_a_regressors_effect(case):
    margins = case[0]
    calm = np.zeros((3, 3))
    ratios = forecast(margins, 3, calm + np.diag([0, 9, 0])).volatility
    ratios /= forecast(margins, 3, calm).volatility
    effect, beta = 9 * margins.params["variance[event]"], margins.params["beta[1]"]
    assert_allclose(ratios, np.exp(np.array([0 * effect, effect, beta * effect]) / 2))


def test_a_model_takes_them_through_saving_updating_and_a_backtest(case, tmp_path):
    margins, returns, _ = case
    model, both = mg.DCC(margin=margins.specs["A"]), {"regressors": NEWS, "variance_regressors": X}
    with pytest.warns(mg.BoundaryWarning) if messages(margins) else np.errstate():
        fit = model.fit(100 * returns[:ROWS], **both)
    assert_allclose(fit.std_resid, margins.std_resid, atol=1e-9)
    assert (fit.std_errors[["a", "b"]] > 0).all() or fit.engine.on_bound
    fit.update(100 * returns[: ROWS + 5], **both).save(tmp_path / "model.npz")
    later = mg.load(tmp_path / "model.npz").update(100 * returns, **both)
    assert later.margins.params.equals(fit.margins.params)
    assert_allclose(later.std_resid, fit.update(100 * returns, **both).std_resid, atol=1e-10)
    tomorrow = fit.forecast(1, **both).covariance_matrix()
    assert_allclose(tomorrow, later.covariance_matrix(DATES[ROWS]), rtol=1e-10)
    result = mg.backtest(
        100 * returns, [model], start=DATES[ROWS], refit_every=50, n_jobs=1, **both
    )
    assert_allclose(result.equicorrelation.iloc[:, 0], later.equicorrelation[ROWS:], rtol=1e-8)


def test_a_garch_coefficient_stops_at_zero():
    x = pd.DataFrame({VarianceRegressor("holiday"): np.arange(600) % 5 == 0}, dtype=float)
    margins = fitted(pd.DataFrame({"A": Z[:600, 0] * (1 - 0.7 * x.iloc[:, 0])}), x, vol="garch")
    assert "variance[holiday] = 0" in messages(margins)
    assert np.isnan(margins.std_errors["variance[holiday]"]["A"])
    with pytest.raises(mg.DataError, match="holiday has negative values"):
        forecast(margins, 1, -np.ones((1, 1)))


@pytest.mark.parametrize(
    ("x", "options", "message"),
    [
        (0 * X.volume, {}, "volume is constant"),
        (X.assign(calm=~X.event), {}, "calm is constant, or a combination"),
        (X.event & (np.arange(DAYS) < 180), {}, "event is nonzero.* fewer than 10 days"),
        (NEWS, {"vol": "garch"}, "news has negative values"),
        (X, {"vol": "aparch"}, r"APARCH\(1,0,1\).* takes no variance_regressors"),
        (X, {"p": 2}, r"EGARCH\(2,1,1\).* takes no variance_regressors"),
        (X.event & (np.arange(DAYS) < 300), {}, "B has returns only on days over which"),
    ],
)
def test_regressors_that_cannot_be_estimated_are_refused(x, options, message):
    returns = pd.DataFrame(Z[:600] / 100, DATES[:600], ["A", "B"])
    returns.iloc[:300, 1] = np.nan
    with pytest.raises(mg.DataError, match=message):
        mg.SimilarityDECO(margin=mg.Margin(**options)).fit(returns, variance_regressors=x)


@pytest.mark.parametrize("options", [{"mean": "arma"}, {"mean": "var", "lags": 2, "vol": "garch"}])
def test_day_by_day_updates_over_gaps_equal_one_filter(options):
    returns = pd.DataFrame(Z[:420] * (1 + X.event.to_numpy()[:420, None]), DATES[:420], ["A", "B"])
    returns.iloc[[*range(50), 300, 401, 402, 407], 1] = np.nan
    margins = fitted(returns[:400], TABLE[:400], **options)
    for day in range(400, 420):
        margins = margins.extend(returns[day : day + 1], TABLE[day : day + 1])
    whole = margins.head(420)
    assert_allclose(margins.std_resid, whole.std_resid, atol=1e-12)
    ahead = [forecast(each, 9, TABLE[420:429]) for each in (margins, whole)]
    assert_allclose(ahead[0].volatility, ahead[1].volatility, rtol=1e-12)
    assert_allclose(ahead[0].mean, ahead[1].mean, atol=1e-12)


@pytest.mark.filterwarnings("ignore::mgarch_sim.BoundaryWarning")
def test_a_rare_dummy_in_a_short_sample_gets_no_t_test():
    returns = mg.sample_returns().iloc[:400, :2]
    rows = np.arange(400)
    dummies = pd.DataFrame({"rare": rows % 20 == 1, "common": rows % 4 == 0}, returns.index)
    with pytest.warns(mg.MgarchWarning, match=r"variance\[rare\] rests on fewer than 50.*lr_test"):
        pvalues = mg.CCC().fit(returns, variance_regressors=dummies).margins.pvalues
    assert pvalues["variance[rare]"].isna().all()
    assert pvalues["variance[common]"].between(0, 1).all()

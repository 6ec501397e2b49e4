import pickle

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import mgarch_sim as mg
from all_models import MODELS, fitted
from mgarch_sim.inference import bands
from mgarch_sim.inference.resampling import refit, simulate_samples
from oracles import simulate_returns

pytestmark = pytest.mark.filterwarnings("ignore::mgarch_sim.MgarchWarning")
RETURNS = simulate_returns(400)
NORMAL = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], 400)
CONSTANT = mg.Margin(vol="constant")


def assert_sound(fit, bootstrap, **future):
    pairs = [(fit.equicorrelation, bootstrap.equicorrelation())]
    pairs.append((fit.correlation("A", "B"), bootstrap.correlation("A", "B")))
    for estimate, band in pairs:
        assert band.lower.isna().equals(estimate.isna())
        band, estimate = band.dropna(), estimate.dropna()
        assert ((band.lower >= -1) & (band.lower < estimate) & (estimate < band.upper)).all()
    forecast, plain = (each.forecast(2, **future).equicorrelation for each in (bootstrap, fit))
    assert forecast["mean"].equals(plain["mean"])
    assert ((forecast.lower < forecast["mean"]) & (forecast["mean"] < forecast.upper)).all()
    assert list(bootstrap.params) == list(fit.params.index)
    assert bootstrap.failed == 0


@pytest.mark.parametrize(
    "model",
    [
        mg.DECO(groups={"A": "x", "B": "x", "C": "y"}, margin=mg.Margin(mean="ar", vol="garch")),
        mg.BEKK(structure="scalar"),
        mg.CopulaDCC(dist="normal"),
        mg.GOGARCH(),
    ],
    ids=str,
)
def test_each_kind_of_model_is_bootstrapped(model):
    fit = model.fit(RETURNS[:250])
    assert_sound(fit, fit.bootstrap(2))


@pytest.mark.parametrize("name", MODELS)
def test_every_fit_can_go_to_a_worker_process_or_is_refused(name):
    if not (fit := fitted(name)).num_params:
        with pytest.raises(mg.DataError, match="estimates no parameter"):
            fit.bootstrap()
    fit.summary()
    assert pickle.loads(pickle.dumps(fit.engine)).params == fit.engine.params


@pytest.mark.parametrize(
    "model", [mg.SimilarityDECO(signals=["x"]), mg.CascadeCovariance()], ids=str
)
def test_gaps_signals_regressors_and_updates_go_through(model):
    returns, x = RETURNS.copy(), pd.DataFrame({"x": np.sin(np.arange(400) / 9)}, RETURNS.index)
    returns.iloc[:120, 0] = returns.iloc[200:204, 1] = returns.iloc[300:, 2] = np.nan
    inputs = {"signals": x, "regressors": x} if hasattr(model, "signals") else {}
    fit = model.fit(returns[:380], **inputs)
    (samples,) = simulate_samples(fit.engine, 2, np.random.default_rng(0))
    assert (np.isnan(samples) == returns[:380].isna().to_numpy()).all()
    later = fit.update(returns, **inputs)
    bootstrap = later.bootstrap(2)
    assert_sound(later, bootstrap, **({"regressors": np.ones((2, 1))} if inputs else {}))
    assert_allclose(bootstrap.equicorrelation()[:380], fit.bootstrap(2).equicorrelation())


def test_samples_carry_the_effects_of_signals_and_regressors():
    x = pd.DataFrame({"x": 1.0 * (np.arange(400) >= 200)}, RETURNS.index)
    params = {"alpha": 0.05, "beta": 0.5, "kappa": 0.05, "delta[x]": 0.3}
    model = mg.SimilarityDECO(dist="normal", margin=CONSTANT, signals=["x"])
    fit = model.fix(RETURNS + 0.01 * x.to_numpy(), params, signals=x, regressors=x)
    (samples,) = simulate_samples(fit.engine, 20, np.random.default_rng(0))
    before, after = samples[:, :200].reshape(-1, 3), samples[:, 200:].reshape(-1, 3)
    assert_allclose(after.mean(axis=0) - before.mean(axis=0), fit.margins.params["x"], atol=1.5e-3)
    assert np.corrcoef(after.T)[0, 1] > np.corrcoef(before.T)[0, 1] + 0.3


def test_a_constant_correlation_gets_fishers_interval():
    fit = mg.CCC(dist="normal", margin=CONSTANT).fit(NORMAL)
    bootstrap, centre = fit.bootstrap(80), np.arctanh(fit.equicorrelation.iloc[0])
    expected = np.array([-1, 1]) * stats.norm.ppf(0.95) / np.sqrt(len(NORMAL) - 3)
    assert_allclose(np.arctanh(bootstrap.equicorrelation().iloc[9]) - centre, expected, rtol=0.15)
    forecast = bootstrap.forecast(2).equicorrelation
    assert_allclose(np.arctanh(forecast.iloc[1, 1:]) - centre, expected, rtol=0.2)


def test_a_gaussian_fit_is_simulated_with_the_kurtosis_of_its_residuals():
    returns = NORMAL * np.where(np.arange(len(NORMAL)) % 4, 1.0, 2.0)[:, None]
    fit, rng = mg.CCC(dist="normal", margin=CONSTANT).fit(returns), np.random.default_rng(0)
    for fat_tails, expected in ((True, stats.kurtosis(returns).mean()), (False, 0.0)):
        (samples,) = simulate_samples(fit.engine, 200, rng, fat_tails)
        assert stats.kurtosis(samples[..., 0], axis=None) == pytest.approx(expected, abs=0.6)


def test_bands_hold_the_true_index():
    """A quick version of benchmarks/size_and_coverage.py."""
    model, hits = mg.SimilarityDECO(dist="normal"), []
    for seed in range(12):
        path = model.simulate(
            400, {"alpha": 0.03, "beta": 0.9, "kappa": 0.06}, assets=4, burn=50, seed=seed
        )
        band = model.fit(path.returns).bootstrap(8).equicorrelation()
        hits.append(path.equicorrelation.between(band.lower, band.upper).mean())
    assert 0.82 <= np.mean(hits) <= 0.96


def test_the_order_of_columns_the_units_and_the_workers_change_nothing():
    band = mg.DCC().fit(RETURNS).bootstrap(3).correlation("A", "C")
    with joblib.parallel_config("threading"):
        other = mg.DCC().fit(100 * RETURNS.iloc[:, ::-1]).bootstrap(3, n_jobs=2)
    assert_allclose(other.correlation("A", "C"), band, atol=1e-4)


def test_a_search_from_the_estimates_finds_the_optimum_of_a_full_search():
    engine = fitted("sim-lags").engine
    sample = next(simulate_samples(engine, 1, np.random.default_rng(0)))[0]
    near, full = (refit(engine, sample, from_estimates=flag) for flag in (True, False))
    assert near.log_scores.sum() == pytest.approx(full.log_scores.sum(), abs=1e-3)


def test_failed_draws_are_counted_and_too_many_refused(monkeypatch):
    fit, fails = mg.CCC(margin=CONSTANT).fit(RETURNS), [True, False, False, True, True, False]

    def unreliable(engine, sample):
        if fails.pop(0):
            raise mg.DataError("No luck.")
        return refit(engine, sample)

    monkeypatch.setattr(bands, "refit", unreliable)
    with pytest.warns(mg.MgarchWarning, match="1 of 3 simulated samples.*No luck"):
        bootstrap = fit.bootstrap(3)
    assert (bootstrap.failed, len(bootstrap.params)) == (1, 2)
    with pytest.raises(mg.DataError, match="2 of 3 simulated samples"):
        fit.bootstrap(3)


@pytest.mark.parametrize("draws", [1, 10**9, 2.5])
def test_draws_have_limits(draws):
    with pytest.raises(ValueError, match="draws must"):
        fitted("ccc").bootstrap(draws)

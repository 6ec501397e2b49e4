import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import mgarch_sim as mg
import oracles
from all_models import MODELS, fitted
from mgarch_sim.dynamics.equicorrelation.innovation import partial_sum_distributions, quantiles

pytestmark = pytest.mark.filterwarnings("ignore::mgarch_sim.BoundaryWarning")


@pytest.mark.parametrize("assets", [2, 3, 9, 500])
def test_one_innovation_is_a_log_f(assets):
    ((points, masses),) = partial_sum_distributions(np.array([0.05]), assets)
    levels = np.array([0.001, 0.05, 0.5, 0.95, 0.999])
    exact = np.log(stats.f.ppf(levels, 1, assets - 1) / (assets - 1)) + assets * oracles.bias(
        assets
    )
    assert_allclose(quantiles(points, masses, levels), 0.05 * exact, atol=2e-4)


@pytest.mark.parametrize("assets", [2, 9])
def test_exact_bands_equal_simulated_ones(assets):
    fit = mg.SimilarityDECO().fit(oracles.simulate_returns(assets=assets))
    alpha, beta, kappa, _ = fit.params
    band, rng = fit.forecast(250).equicorrelation, np.random.default_rng(0)
    signals = [np.log(np.divide(*oracles.u_and_v(z))) / assets for z in fit.std_resid.to_numpy()]
    shift = np.mean(signals - oracles.phi_of(fit.equicorrelation, assets))
    phi = np.full(200_000, oracles.phi_of(band.loc[1, "mean"], assets))
    for step in range(2, 251):
        ratio = rng.standard_normal(len(phi)) ** 2 / rng.chisquare(assets - 1, len(phi))
        phi = (
            alpha
            + beta * phi
            + kappa * (phi + np.log(ratio) / assets + oracles.bias(assets) + shift)
        )
        if step in (2, 20, 250):
            rho = oracles.rho_of(phi, assets)
            assert_allclose(
                band.loc[step], [rho.mean(), *np.quantile(rho, [0.05, 0.95])], atol=0.002
            )


@pytest.mark.filterwarnings("ignore:.*move against the rest")
@pytest.mark.parametrize("gaps", [False, True])
def test_exact_bands_with_lags_equal_the_recursion_run_on_simulated_residuals(gaps):
    truth = {"alpha": 0.05, "beta": 0.4, "beta[2]": 0.4, "kappa": 0.05, "kappa[2]": 0.08, "nu": 7}
    model = mg.SimilarityDECO(p=2, q=2)
    returns = model.simulate(3000, truth, assets=5, seed=1).returns.copy()
    if gaps:
        returns.iloc[-30:, 2:] = np.nan
    forecast = model.fit(returns).forecast(12, paths=100_000)
    paths = forecast.forecaster.simulate_correlation(None)
    simulated = [paths.mean(axis=1), *np.quantile(paths, [0.05, 0.95], axis=1)]
    assert_allclose(forecast.equicorrelation.T, simulated, atol=0.004)


def test_the_long_run_centres_on_the_filtered_path():
    rng = np.random.default_rng(0)
    blocks = np.hstack([oracles.simulate_returns(3000, 4, seed) for seed in (1, 2)])
    fit = mg.SimilarityDECO(dist="normal").fit(blocks + 0.003 * rng.standard_normal((3000, 1)))
    far = fit.forecast(1000).equicorrelation["mean"].iloc[-1]
    assert far == pytest.approx(fit.equicorrelation.mean(), abs=0.01)


@pytest.mark.parametrize("name", MODELS)
def test_the_parts_of_a_forecast_agree(name):
    fit = fitted(name)
    forecast = fit.forecast(15, paths=500)
    index, pair = forecast.equicorrelation, forecast.correlation("A", "B")
    assert list(index.index) == list(range(1, 16))
    assert list(index.columns) == ["mean", "lower", "upper"]
    assert forecast.origin == fit.equicorrelation.index[-1]
    assert index.loc[1].nunique() == 1
    assert ((index.lower <= index["mean"] + 1e-12) & (index["mean"] <= index.upper + 1e-12)).all()
    for step in (1, 15):
        matrix, volatility = forecast.correlation_matrix(step), forecast.volatility.loc[step]
        assert matrix.loc["A", "B"] == pytest.approx(pair.loc[step, "mean"])
        assert oracles.mean_pair(matrix.to_numpy()) == pytest.approx(index.loc[step, "mean"])
        covariance = forecast.covariance_matrix(step)
        assert_allclose(np.diag(covariance), volatility**2)
        # Lags in the mean carry earlier steps' shocks into the returns.
        if step == 1 or name != "gjr-ar":
            assert_allclose(covariance, matrix * np.outer(volatility, volatility))
    assert_array_equal(fit.forecast(15, paths=500).equicorrelation, index)


def test_dcc_bands_equal_a_plain_simulation():
    fit = fitted("dcc")
    a, b, nu = fit.params
    z, rng = fit.std_resid.to_numpy(), np.random.default_rng(5)
    q = target = z.T @ z / len(z)
    for row in z:
        q = (1 - a - b) * target + a * np.outer(row, row) + b * q
    q = np.tile(q, (20_000, 1, 1))
    for _ in range(9):
        scale = np.sqrt(np.einsum("pii->pi", q))
        noise = stats.multivariate_t.rvs(
            shape=np.eye(3) * (nu - 2) / nu, df=nu, size=len(q), random_state=rng
        )
        shock = np.einsum("pij,pj->pi", np.linalg.cholesky(q), noise) / scale
        q = (1 - a - b) * target + a * shock[:, :, None] * shock[:, None] + b * q
    rho = q[:, 0, 2] / np.sqrt(q[:, 0, 0] * q[:, 2, 2])
    band = fit.forecast(10, level=0.8).correlation("A", "C").loc[10]
    assert_allclose(band, [rho.mean(), *np.quantile(rho, [0.1, 0.9])], atol=0.008)
    other = fit.forecast(10, level=0.8, seed=1).correlation("A", "C").loc[10]
    assert other["mean"] == band["mean"]
    assert other["lower"] != band["lower"]


@pytest.mark.parametrize("name", MODELS)
def test_a_simulation_continues_the_fit(name):
    fit = fitted(name)
    simulated, forecast = fit.simulate(30, seed=1), fit.forecast(1)
    assert simulated.equicorrelation[1] == pytest.approx(forecast.equicorrelation.loc[1, "mean"])
    assert simulated.correlation("A", "B")[1] == pytest.approx(
        forecast.correlation_matrix().iloc[0, 1]
    )
    assert_allclose(simulated.volatility.loc[1], forecast.volatility.loc[1])
    assert_array_equal(fit.simulate(30, seed=1).returns, simulated.returns)
    assert not fit.simulate(30, seed=2).returns.equals(simulated.returns)


def test_simulated_residuals_have_the_correlation_asked_for():
    target = np.array([[1, 0.7, -0.2], [0.7, 1, 0.1], [-0.2, 0.1, 1]])
    simulated = mg.DCC().simulate(5000, {"a": 0, "b": 0, "nu": 10}, correlation=target, seed=0)
    assert_allclose(simulated.correlation("asset1", "asset3"), -0.2)
    assert_allclose(simulated.std_resid.cov(), target, atol=0.06)


def test_a_simulated_pairs_correlation_skips_the_burn_too():
    simulated = mg.DCC().simulate(50, {"a": 0.1, "b": 0.8, "nu": 8}, burn=20, seed=0)
    assert_allclose(simulated.correlation("asset1", "asset2"), simulated.equicorrelation)


def test_anchoring_removes_the_cascades_drift():
    # As in stocks, each asset has jumps of its own, which no elliptical distribution describes.
    jumps = 0.004 * np.random.default_rng(0).standard_t(2.5, (3000, 8))
    returns = oracles.simulate_returns(3000, 8) + jumps
    fits = [mg.CascadeDECO(anchored=anchored).fit(returns) for anchored in (False, True)]
    assert_array_equal(fits[0].equicorrelation, fits[1].equicorrelation)
    plain, anchored = (
        fit.forecast(1200, paths=300).equicorrelation["mean"].iloc[-1] - fit.equicorrelation.mean()
        for fit in fits
    )
    assert abs(anchored) < 0.01 < abs(plain)


def test_the_cascade_of_matrices_forecasts_the_mean_of_its_paths():
    fit = fitted("robust-cascade")
    forecast = fit.forecast(40)
    assert_allclose(
        forecast.equicorrelation["mean"],
        forecast.forecaster.simulate_correlation(None).mean(axis=1),
        atol=0.02,
    )


def test_no_trend_is_fitted_to_constant_correlation():
    with pytest.warns(mg.BoundaryWarning):
        fit = mg.SimilarityDECO().fit(mg.sample_returns().iloc[959:1209, :3])
    assert fit.params["beta"] <= 1 - 1 / 250
    assert (
        abs(fit.forecast(5000).equicorrelation["mean"].iloc[-1] - fit.equicorrelation.mean()) < 0.05
    )

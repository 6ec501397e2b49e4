from functools import partial

import numpy as np
import pandas as pd
import pytest

import mgarch_sim as mg
from mgarch_sim.dynamics.shrinkage import quadratic_inverse_shrinkage, shrink


def two_sectors(assets, within, between):
    sector = np.arange(assets) % 2
    truth = np.where(sector[:, None] == sector, within, between)
    np.fill_diagonal(truth, 1.0)
    return truth


def draw(truth, *shape):
    return np.random.default_rng(0).multivariate_normal(np.zeros(len(truth)), truth, shape)


@pytest.mark.parametrize(
    ("days", "expected"), [(250, 0.0620846624284616), (1000, 0.0208289845558722)]
)
def test_the_intensity_is_pyportfolioopts(days, expected):
    """From its version 1.6.0, with the constant-correlation target and moments divided by T."""
    rows = mg.sample_returns().dropna()[:days]
    rows = ((rows - rows.mean()) / rows.std()).to_numpy()
    assert shrink(rows, "ledoit-wolf", False)["shrinkage"] == pytest.approx(expected, rel=1e-9)


def test_the_intensity_is_that_of_a_jackknife():
    """The loss is least at cov(S - F, S) / |S - F|^2, for a sample moment S and its prior F."""
    rows = draw(two_sectors(8, 0.6, 0.45), 400)
    rows /= np.sqrt(np.mean(rows**2, axis=0))
    whole = rows.T @ rows / 400
    mean = whole[np.triu_indices(8, 1)].mean()

    def less_prior(moment):
        variances = np.diag(moment)
        return np.triu(moment - mean * np.sqrt(np.outer(variances, variances)), 1)

    moments = np.array([(400 * whole - np.outer(row, row)) / 399 for row in rows])
    gaps = np.array([less_prior(moment) for moment in moments])
    covariance = 399 * np.mean((gaps - gaps.mean(axis=0)) * moments, axis=0).sum()
    expected = covariance / np.sum(less_prior(whole) ** 2)
    assert 0.1 < expected < 0.9
    assert shrink(rows, "ledoit-wolf", False)["shrinkage"] == pytest.approx(expected, rel=0.02)


def test_shrinking_keeps_the_variances_and_the_mean_correlation_in_any_units():
    rows = draw(two_sectors(12, 0.8, -0.2), 10)
    units = np.geomspace(0.1, 10, 12)
    plain, scaled = shrink(rows, "auto", True), shrink(rows * units, "auto", True)
    assert 0.05 < plain["shrinkage"] < 1
    np.testing.assert_allclose(scaled["target"], plain["target"] * np.outer(units, units))
    deviations = np.sqrt(np.mean(rows**2, axis=0))
    np.testing.assert_allclose(np.diag(plain["target"]), deviations**2)
    before, after = rows.T @ rows / 10, plain["target"]
    assert np.sum((after - before) / np.outer(deviations, deviations)) == pytest.approx(0)
    assert np.linalg.eigvalsh(after)[0] > 1e-3


def test_a_pair_has_nothing_to_shrink():
    rows = draw(two_sectors(2, 1.0, 0.4), 60)
    np.testing.assert_allclose(shrink(rows, "ledoit-wolf", False)["target"], rows.T @ rows / 60)


@pytest.mark.filterwarnings("ignore::mgarch_sim.MgarchWarning")
def test_a_year_of_the_dow_is_shrunk_by_a_third(shared):
    returns = pd.read_csv(shared / "data/dji30ret.csv.gz", index_col=0, parse_dates=True)[-250:]
    fit = mg.DCC(method="composite", shrinkage="ledoit-wolf").fit(returns)
    assert "shrunk by 0.323" in str(fit.summary())


def slow_qis(rows):
    """Ledoit and Wolf's formulas in real arithmetic, one eigenvalue at a time."""
    days, assets = rows.shape
    values, vectors = np.linalg.eigh(rows.T @ rows / days)
    c = assets / days
    h = min(c**2, c**-2) ** 0.35 / assets**0.35
    inverses = 1 / values[max(assets - days, 0) :]
    shrunk = [1 / ((c - 1) * inverses.mean()) for _ in range(assets - days)]
    for x in inverses:
        theta = np.mean([y * (y - x) / ((y - x) ** 2 + h**2 * y**2) for y in inverses])
        conjugate = np.mean([y * h * y / ((y - x) ** 2 + h**2 * y**2) for y in inverses])
        amplitude = theta**2 + conjugate**2
        if c <= 1:
            amplitude = (1 - c) ** 2 + 2 * c * (1 - c) * theta + c**2 * amplitude
        shrunk.append(1 / (x * amplitude))
    return vectors @ np.diag(shrunk) @ vectors.T * values.sum() / np.sum(shrunk)


@pytest.mark.parametrize("days", [12, 29, 30, 31, 200])
def test_nonlinear_shrinkage_equals_the_slow_version(days):
    rows = draw(two_sectors(30, 0.6, 0.2), days)
    found = quadratic_inverse_shrinkage(rows.T @ rows / days, days)
    np.testing.assert_allclose(found, slow_qis(rows), rtol=0, atol=1e-9)


@pytest.mark.parametrize("days", [100, 400])
def test_nonlinear_shrinkage_comes_close_to_the_best_eigenvalues(days):
    """With the sample's eigenvectors u, nothing is nearer the truth than u' truth u."""
    truth = np.diag(np.repeat([1.0, 3.0, 10.0], [40, 80, 80]))
    rows = draw(truth, days)
    moment = rows.T @ rows / days
    vectors = np.linalg.eigh(moment)[1]
    best = vectors * np.diag(vectors.T @ truth @ vectors) @ vectors.T
    error = np.sum((quadratic_inverse_shrinkage(moment, days) - best) ** 2)
    assert error < 0.02 * np.sum((moment - best) ** 2)


@pytest.mark.filterwarnings("ignore::mgarch_sim.MgarchWarning")
@pytest.mark.parametrize("model", [mg.DCC, partial(mg.DCC, corrected=True), mg.RobustDCC])
def test_nonlinear_shrinkage_fits_more_assets_than_days(model):
    truth = two_sectors(70, 0.6, 0.2)
    margin = mg.Margin(vol="constant")
    fit = model(method="composite", shrinkage="nonlinear", margin=margin).fit(draw(truth, 60))
    first = fit.correlation_matrix(0).to_numpy()
    assert np.linalg.eigvalsh(first)[0] > 0.1
    assert np.std(first - truth) < 0.9 * np.std(np.corrcoef(fit.std_resid.T) - truth)
    assert "shrunk nonlinearly" in str(fit.summary())

"""An asset leaves the index, the groups and the forecast after ten rows without a return."""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mgarch_sim as mg
from oracles import mean_pair

pytestmark = pytest.mark.filterwarnings(
    "ignore::mgarch_sim.BoundaryWarning", "ignore::mgarch_sim.DataWarning"
)
OLD_FILE = Path(__file__).parent / "saved/v2/delisted"
RETURNS = mg.sample_returns().iloc[:400, :4].copy()
GONE, GROUPS = RETURNS.columns[3], dict(zip(RETURNS, "aabb", strict=True))
RETURNS.iloc[200:230, 3] = RETURNS.iloc[300:, 3] = np.nan


@cache
def fitted(kind=mg.CascadeCovariance):
    return kind().fit(RETURNS)


@pytest.mark.parametrize(
    ("row", "assets"), [(209, 4), (210, 3), (230, 3), (231, 4), (309, 4), (310, 3), (399, 3)]
)
def test_the_index_is_the_mean_over_those_with_a_return_in_the_ten_rows_before(row, assets):
    matrix = fitted().correlation_matrix(RETURNS.index[row]).to_numpy()
    assert fitted().equicorrelation.iloc[row] == pytest.approx(mean_pair(matrix[:assets, :assets]))
    between = fitted().group_correlations(GROUPS).iloc[row]["a", "b"]
    assert between == pytest.approx(matrix[:2, 2:assets].mean())


@pytest.mark.parametrize("kind", [mg.CascadeCovariance, mg.SimilarityDECO, mg.CascadeDECO])
def test_nothing_is_reported_of_an_asset_that_has_left(kind):
    fit, first = fitted(kind), RETURNS.columns[0]
    forecast, path = fit.forecast(3, paths=200), fit.simulate(3, seed=0)
    absent = fit.correlation(first, GONE).isna()
    assert np.flatnonzero(absent).tolist() == [*range(210, 230), *range(310, 400)]
    assert fit.pairwise_correlations()[first, GONE].isna().equals(absent)
    assert forecast.correlation(first, GONE).isna().all(axis=None)
    assert path.returns.isna().any().tolist() == [False, False, False, True]
    for step in (1, 3):
        matrix = forecast.correlation_matrix(step).to_numpy()
        assert np.isnan(matrix[3]).all()
        assert forecast.equicorrelation["mean"][step] == pytest.approx(mean_pair(matrix[:3, :3]))
    assert path.equicorrelation[1] == pytest.approx(forecast.equicorrelation["mean"][1])


def test_the_groups_forecast_is_the_mean_of_its_matrices():
    forecast = fitted().forecast(4)
    table, matrix = forecast.group_correlations(GROUPS), forecast.correlation_matrix(4).to_numpy()
    assert_allclose(table.loc[4], [matrix[0, 1], matrix[:2, 2].mean(), np.nan])


def test_a_pair_has_no_index_once_one_has_left():
    index = mg.SimilarityDECO().fit(RETURNS.iloc[:, 2:]).equicorrelation
    assert np.flatnonzero(index.isna()).tolist() == [*range(210, 231), *range(310, 400)]


def test_an_older_file_keeps_its_levels_and_steps_on_its_first_new_row(tmp_path):
    expected = json.loads((OLD_FILE / "expected.json").read_text())
    old, new = mg.load(OLD_FILE / "cascade.npz"), RETURNS.iloc[260:265].assign(**{GONE: np.nan})
    with pytest.warns(mg.DataWarning, match=f"leaves out {GONE}.*a step of"):
        tomorrow = old.forecast(1).equicorrelation["mean"][1]
    with pytest.warns(mg.DataWarning, match=f"a step of .* to {tomorrow:.3f}"):
        old.update(new).save(tmp_path / "model.npz")
    for fit in (old, updated := mg.load(tmp_path / "model.npz")):
        assert_allclose(fit.equicorrelation.iloc[[0, 205, 230, 259]], expected["index"], atol=1e-10)
        assert_allclose(fit.group_correlations(GROUPS).iloc[259], expected["groups"], atol=1e-10)
    matrix = updated.correlation_matrix(new.index[0]).to_numpy()
    assert updated.equicorrelation.iloc[260] == pytest.approx(mean_pair(matrix[:3, :3]))


def test_oil_stocks_without_a_delisted_consumer_stock(shared):
    file = shared / "data/sp500_adjclose_ragged_2000_2024.csv.gz"
    returns = mg.read_returns(file, assets=["XOM", "CVX", "COP", "EOG", "PG"], start="2015")
    returns.loc["2022":, "PG"] = np.nan
    fit = mg.CascadeCovariance().fit(returns)
    assert fit.equicorrelation.iloc[-1] == pytest.approx(0.80, abs=0.01)
    forecast = fit.forecast(1)
    four = forecast.correlation_matrix().drop(index="PG", columns="PG").to_numpy()
    assert forecast.equicorrelation["mean"][1] == pytest.approx(mean_pair(four))

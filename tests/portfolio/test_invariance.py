"""Under every model, on an awkward panel: no figure changes with later rows, the order of the
columns, or the units."""

import warnings
import zlib
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mgarch_sim as mg
from all_models import MODELS
from command_line import read, run
from oracles import simulate_returns

pytestmark = pytest.mark.filterwarnings("ignore::mgarch_sim.MgarchWarning")
FITTED, ROWS = 400, 420


class Case(NamedTuple):
    fit: mg.FitResult
    returns: pd.DataFrame
    weights: pd.DataFrame
    regressors: pd.DataFrame | None


@cache
def case(name, transformed=False):
    """A pegged asset and a long-short book by date; and, where the model takes them, a late
    listing, a delisting and a regressor. The model's name seeds it, and half have numbered rows.

    The `transformed` twin has its columns in another order, in percent.
    """
    model, seed = MODELS[name], zlib.crc32(name.encode())
    rng, returns = np.random.default_rng(seed), simulate_returns(ROWS, 4, seed)
    returns = returns.reset_index(drop=True) if seed % 2 else returns
    regressors = returns.pop("D").to_frame() if model.estimator.margin is not None else None
    returns = returns[[*"AB"] if name == "sim-dcc" else [*"ABC"]]
    returns.iloc[:120, 1] *= 0.05
    weights = returns * 0 + rng.normal(0, 0.2, returns.shape) + np.resize([1, -1], returns.shape[1])
    if model.estimator.allows_missing and name != "sim-dcc":
        returns.iloc[:40, 0] = returns.iloc[350:, 2] = np.nan
        weights = weights.where(returns.notna(), 0.0)
    if transformed:
        order = np.roll(returns.columns, rng.integers(1, returns.shape[1]))
        # A composite likelihood pairs neighbouring columns, which only a reversal keeps.
        returns = 100 * returns[returns.columns[::-1] if name == "composite" else order]
        weights = weights[rng.permutation(weights.columns)]
    with warnings.catch_warnings(action="ignore"):
        if name == "bekk":
            fit = model.fix(returns[:FITTED], bekk_params(returns.columns, 100**transformed))
        else:
            fit = model.fit(returns[:FITTED], regressors=regressors, n_jobs=1)
    return Case(fit, returns, weights, regressors)


def bekk_params(assets, unit):
    """A full BEKK in which A's shocks reach B. Its search is too slow to repeat here."""
    matrices = {"C": 0.002 * unit * np.eye(3), "A": 0.25 * np.eye(3), "B": 0.94 * np.eye(3)}
    matrices["A"][assets.get_loc("A"), assets.get_loc("B")] = 0.1
    return {
        f"{letter}[{i},{j}]": matrix[i, j]
        for letter, matrix in matrices.items()
        for i, j in np.ndindex(3, 3)
        if letter != "C" or j <= i
    }


def by_day(source, weights, unit=1):
    """Every table by day or step, with the assets in one order and returns in decimals."""
    tables = [
        mg.portfolio_risk(source, weights, historical=True) / unit,
        mg.betas(source, weights).sort_index(axis=1),
        mg.minimum_variance_weights(source).sort_index(axis=1),
        mg.hedge_ratio(source, "A", "B"),
        mg.covar(source, "A", "B") / unit,
    ]
    return pd.concat(tables, axis=1)


def at_the_origin(own, unit):
    fit, _, weights, regressors = own
    forecast = fit.forecast(2, regressors=regressors)
    options = {"horizon": 2, "tail": 0.25, "paths": 80, "regressors": regressors}
    return [
        by_day(forecast, weights, unit),
        mg.portfolio_risk(forecast, weights) / unit,
        mg.horizon_risk(fit, weights, **options) / unit,
        mg.horizon_risk(fit, weights, bootstrap=True, compound=True, **options),
        mg.risk_contributions(forecast, weights).sort_index() / unit,
        mg.stress(forecast, {"A": -0.03 * unit}, weights).sort_index() / unit,
    ]


def assert_same(found, expected, tolerance):
    """To within a share of each column's usual size."""
    found, expected = (np.reshape(np.asarray(x), (len(x), -1)) for x in (found, expected))
    size = np.nan_to_num(np.abs(expected)).mean(axis=0) + 1e-4
    assert_allclose(found / size, expected / size, rtol=tolerance, atol=tolerance)


@pytest.mark.parametrize("name", MODELS)
def test_later_rows_change_nothing(name):
    fit, returns, weights, regressors = case(name)
    later = by_day(fit.update(returns, regressors=regressors), weights)
    assert_same(later[: FITTED - ROWS], by_day(fit, weights), 1e-9)
    assert later.iloc[-1, :4].notna().all()
    tomorrow = by_day(fit.forecast(1, regressors=regressors), weights)
    assert_same(later.iloc[[FITTED - ROWS]], tomorrow, 1e-7)


@pytest.mark.parametrize("name", MODELS)
def test_the_order_of_columns_and_the_units_change_nothing(name):
    plain, other = case(name), case(name, transformed=True)
    assert_same(by_day(other.fit, other.weights, 100), by_day(plain.fit, plain.weights), 2e-3)
    for found, expected in zip(at_the_origin(other, 100), at_the_origin(plain, 1), strict=True):
        assert_same(found, expected, 2e-3)


@pytest.mark.parametrize("historical", [False, True])
@pytest.mark.parametrize("name", MODELS)
def test_contributions_sum_to_the_total(name, historical):
    fit, _, weights, regressors = case(name)
    forecast = fit.forecast(1, regressors=regressors)
    for source in (forecast, fit)[: 1 + historical]:
        total = mg.portfolio_risk(source, weights, historical=historical).iloc[-1, 1:]
        parts = mg.risk_contributions(source, weights, historical=historical)
        assert_allclose(parts.sum(), total, rtol=1e-10)


@pytest.mark.parametrize("name", MODELS)
def test_the_command_gives_the_same_figures(name, tmp_path):
    fit, returns, weights, regressors = case(name, transformed=True)
    fit.save(tmp_path / "model.npz")
    command = f"risk {tmp_path} --out {tmp_path} --horizon 2 --tail 0.25 --paths 80 --hold-weights"
    weights = weights.iloc[FITTED] if returns.index.dtype.kind == "i" else weights[100:]
    weights.to_csv(tmp_path / "weights.csv")
    if regressors is not None:
        regressors[FITTED:].to_csv(tmp_path / "future.csv", index=returns.index.dtype.kind != "i")
        command += f" --regressors {tmp_path / 'future.csv'}"
    run(f"{command} --weights {tmp_path / 'weights.csv'}")
    plain = case(name)
    options = {"tail": 0.25, "paths": 80, "regressors": regressors}
    expected = [mg.horizon_risk(plain.fit, weights, days, **options) for days in (1, 2)]
    assert_same(read(tmp_path / "risk.csv") / 100, expected, 2e-3)

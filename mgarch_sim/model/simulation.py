"""Simulating returns, from a fitted model or from a user's parameters."""

import math
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mgarch_sim.common.arrays import Array
from mgarch_sim.common.errors import check_count
from mgarch_sim.dynamics.correlations import Correlations, Equicorrelations, RepeatedCorrelation
from mgarch_sim.dynamics.density import draw_noise
from mgarch_sim.dynamics.protocol import Process
from mgarch_sim.dynamics.sample import Sample
from mgarch_sim.margins.future import continue_margin, generate_margin
from mgarch_sim.margins.spec import Margin
from mgarch_sim.model.moments import locate_pair, pair_path

if TYPE_CHECKING:
    from mgarch_sim.model.base import Model
    from mgarch_sim.model.result import FitResult

# A daily volatility of about 1.3%.
_STOCK_MARGIN = {"mu": 3e-4, "omega": -0.17, "alpha[1]": 0.12, "gamma[1]": -0.06, "beta[1]": 0.98}


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """One simulated path, indexed by step.

    Attributes
    ----------
    returns, volatility, std_resid : DataFrame
    equicorrelation : Series
    """

    returns: pd.DataFrame
    volatility: pd.DataFrame
    std_resid: pd.DataFrame
    equicorrelation: pd.Series
    _process: Process
    _start: Array

    def __repr__(self) -> str:
        return "<Simulation of {} days and {} assets>".format(*self.returns.shape)

    def correlation(self, first: Hashable, second: Hashable) -> pd.Series:
        """The true conditional correlation of two assets."""
        pair = locate_pair(self.returns.columns, first, second)
        path, states = [], self._start[None]
        for z in np.array(self.std_resid, order="C"):
            path.append(pair_path(self._process.correlations(states), pair)[0])
            states = self._process.step(states, z[None])
        return pd.Series(path, self.returns.index, name=f"{first}, {second}")


def simulate_from_fit(fit: "FitResult", nobs: int, seed: int | None) -> Simulation:
    check_count("nobs", nobs)
    rng = np.random.default_rng(seed)
    z, index, _ = _walk(fit._process, fit._next_state, nobs, fit._estimate.nu, rng)
    margins = (
        continue_margin(margin, returns, z[:, asset])
        for asset, (margin, returns) in enumerate(fit.margins.histories())
    )
    return _assemble(margins, z, index, fit._assets, fit._process, fit._next_state)


def simulate_from_params(
    model: "Model",
    nobs: int,
    params: Any,
    assets: Any,
    correlation: Any,
    margin_params: Any,
    burn: int,
    seed: int | None,
) -> Simulation:
    check_count("nobs", nobs)
    check_count("burn", burn, minimum=0)
    names = _asset_names(assets, correlation, margin_params)
    recursion = model._recursion
    recursion.check_shape(len(names) + nobs, len(names))
    values = _named(params, [*recursion.names, *(["nu"] if model.dist == "t" else [])], "params")
    nu = values.get("nu", math.inf)
    if not nu > 2:
        raise ValueError(f"nu must exceed 2, or the variance does not exist; got {nu}.")
    rng = np.random.default_rng(seed)

    def draws(target: Correlations, exact: bool = False) -> Sample:
        rows = max(min(100_000, 2**22 // len(names)), 3 * len(names) if exact else 0)
        noise = draw_noise(rng, rows, len(names), nu)
        if exact:
            noise = np.linalg.solve(np.linalg.cholesky(noise.T @ noise / rows), noise.T).T
            return Sample(noise @ np.linalg.cholesky(target.dense()[0]).T)
        return Sample(target.correlate(noise))

    with np.errstate(divide="ignore", invalid="ignore"):
        targets = recursion.simulation_targets(values, _target(correlation, names), draws)
    weights, cap, *_ = recursion.constraint(targets)
    total = sum(weight * values[name] for name, weight in weights.items())
    if total > cap + 1e-12 or any(values[name] < 0 for name in weights):
        terms = " + ".join(
            f"{weight:.3g} {name}".removeprefix("1 ") for name, weight in weights.items()
        )
        raise ValueError(
            f"{', '.join(weights)} must not be negative, and {terms} at most {cap:.7g}."
        )
    table = _margin_table(margin_params, model.margin, names)
    process = recursion.process(
        np.array([values[name] for name in recursion.names]), targets, len(names)
    )
    burn_z, _, start = _walk(process, process.start, burn, nu, rng)
    z, index, _ = _walk(process, start, nobs, nu, rng)
    margins = (
        generate_margin(model.margin, row, np.append(burn_z[:, asset], z[:, asset]))
        for asset, row in enumerate(table)
    )
    return _assemble(margins, z, index, names, process, start)


def _walk(
    process: Process, state: Array, days: int, nu: float, rng: np.random.Generator
) -> tuple[Array, Array, Array]:
    """Simulated residuals, their equicorrelation, and the state after them."""
    z, index, states = draw_noise(rng, days, process.assets, nu), np.empty(days), state[None]
    for t in range(days):
        correlations = process.correlations(states)
        index[t], z[t] = correlations.mean()[0], correlations.correlate(z[t : t + 1])[0]
        states = process.step(states, z[t : t + 1])
    return z, index, states[0]


def _assemble(
    margins: Iterator[tuple[Array, Array]],
    z: Array,
    index: Array,
    assets: pd.Index,
    process: Process,
    start: Array,
) -> Simulation:
    returns, volatility = np.empty(z.shape, order="F"), np.empty(z.shape, order="F")
    for asset, (own_returns, own_volatility) in enumerate(margins):
        returns[:, asset], volatility[:, asset] = own_returns[-len(z) :], own_volatility[-len(z) :]
    steps = pd.RangeIndex(1, len(z) + 1, name="step")
    tables = [
        pd.DataFrame(values, steps, assets, copy=False) for values in (returns, volatility, z)
    ]
    equicorrelation = pd.Series(index, steps, name="equicorrelation")
    return Simulation(tables[0], tables[1], tables[2], equicorrelation, process, start)


def _asset_names(assets: Any, correlation: Any, margin_params: Any) -> pd.Index:
    if assets is None:
        tables = [
            table for table in (correlation, margin_params) if isinstance(table, pd.DataFrame)
        ]
        assets = tables[0].index if tables else len(correlation) if np.ndim(correlation) else 2
    if np.ndim(assets) == 0:
        check_count("assets", assets, minimum=2)
        assets = [f"asset{number}" for number in range(1, assets + 1)]
    names = pd.Index(assets)
    if len(names) < 2 or names.has_duplicates:
        raise ValueError("assets must be a count, or two or more different names.")
    return names


def _named(given: Mapping[str, float], names: list[str], option: str) -> dict[str, float]:
    if not hasattr(given, "keys") or set(given.keys()) != set(names):
        raise ValueError(f"{option} must map exactly these names to numbers: {', '.join(names)}.")
    values = {name: float(given[name]) for name in names}
    if not np.isfinite(list(values.values())).all():
        raise ValueError(f"{option} must be finite; got {values}.")
    return values


def _target(correlation: Any, names: pd.Index) -> Correlations:
    assets = len(names)
    if np.ndim(correlation) == 0:
        if not -1 / (assets - 1) < correlation < 1:
            raise ValueError(f"correlation must lie between {-1 / (assets - 1):.3g} and 1.")
        return Equicorrelations(np.array([float(correlation)]), assets)
    if isinstance(correlation, pd.DataFrame) and set(correlation.index) == set(names):
        correlation = correlation.loc[names, names]
    matrix = np.array(correlation, dtype=float)
    if not (
        matrix.shape == (assets, assets)
        and np.allclose(matrix, matrix.T)
        and np.allclose(np.diag(matrix), 1)
        and np.linalg.eigvalsh(matrix)[0] > 0
    ):
        raise ValueError(
            f"correlation must be {assets} x {assets}, symmetric and positive definite, with a "
            "unit diagonal."
        )
    return RepeatedCorrelation(matrix, 1, assets)


def _margin_table(given: Any, spec: Margin, assets: pd.Index) -> Array:
    names = spec.parameter_names()
    if given is None and spec.is_default:
        given = _STOCK_MARGIN
    if not isinstance(given, pd.DataFrame):
        return np.tile(list(_named(given, names, "margin_params").values()), (len(assets), 1))
    if not assets.isin(given.index).all():
        raise ValueError("margin_params must have a row for each asset, labelled with its name.")
    rows = (_named(given.loc[asset], names, "margin_params") for asset in assets)
    return np.array([list(row.values()) for row in rows])

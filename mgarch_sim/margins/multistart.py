"""The best of a compiled likelihood's optima, for several assets at once."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mgarch_sim.common.arrays import Array, IntArray
from mgarch_sim.estimation.projected_bfgs import minimize_many, newton_step
from mgarch_sim.margins.likelihood import MarginLikelihood
from mgarch_sim.margins.residuals import (
    MAX_ROOT,
    is_invertible,
    least_squares,
    moving_average_starts,
)
from mgarch_sim.margins.spec import Design, Margin

# Differences of log-likelihood.
_ON_A_RIDGE, NEGLIGIBLE_GAIN, _STALLED, _CONVERGED = 0.1, 0.01, 1e-3, 1e-6
_SHORT_SAMPLE = 2000
_RESTARTS = 30


class MarginOptimum(NamedTuple):
    params: Array
    backcast: float
    converged: bool
    lowest_volatility: float


def constant_variance_loss(residuals: Array) -> float:
    """Minus the Gaussian log-likelihood of a constant variance, which any fit should beat."""
    days = len(residuals)
    return 0.5 * days * (math.log(2 * math.pi * (residuals @ residuals) / days) + 1)


def find_optima(
    spec: Margin, designs: Sequence[Design], starts: Sequence[Array] = ()
) -> list[MarginOptimum | None]:
    """Fit each asset's `Margin.design`. None where no likelihood is finite.

    Given `starts`, parameters for each asset, the search is local unless one of them overflows.
    """
    regressions = [least_squares(y, x) for y, x, _ in designs]
    backcasts = [spec.process.backcast(residuals) for _, residuals in regressions]
    likelihood = MarginLikelihood(spec, designs, backcasts)
    search, all_assets = MultiStart(likelihood), np.arange(len(designs))
    if starts:
        search.try_starts(np.array([[search.to_point(start)] for start in starts]), all_assets)
    if len(unsolved := np.flatnonzero(search.losses == np.inf)):
        search.try_default_starts(regressions, unsolved)
    if spec.ma and not starts:
        means = np.array([moving_average_starts(y, x, spec.ma) for y, x, _ in designs])
        rest = np.repeat(search.points[:, None, likelihood.mean.stop :], means.shape[1], axis=1)
        search.try_starts(np.concatenate([means, rest], axis=2), all_assets)
    converged = search.restart_until_converged()
    params = search.to_params(search.points)[0]
    lowest = likelihood.lowest_volatility(params, all_assets)
    return [
        MarginOptimum(params[i].copy(), backcasts[i], bool(converged[i]), lowest[i])
        if search.losses[i] < np.inf
        else None
        for i in all_assets
    ]


class MultiStart:
    """Each asset's best point so far, in coordinates in which all constraints are bounds."""

    def __init__(self, likelihood: MarginLikelihood) -> None:
        self.likelihood = likelihood
        ma, distribution = likelihood.spec.ma or 0, likelihood.spec.distribution
        mean = [np.inf] * likelihood.ma.start + [math.comb(ma, j + 1) * MAX_ROOT for j in range(ma)]
        shape = zip(distribution.lower, distribution.upper, strict=True)
        bounds = [*((-limit, limit) for limit in mean), *likelihood.process.bounds()]
        variance = [(0.0 if likelihood.process.effect_power else -np.inf, np.inf)]
        variance *= likelihood.variance.stop - likelihood.variance.start
        self.bounds = np.transpose([*bounds, *variance, *shape])
        # The coordinate of the first shape parameter, if there is one, is its reciprocal.
        self._reciprocal = slice(likelihood.shape.start, likelihood.shape.start + 1)
        self.points = np.ones((len(likelihood.lengths), likelihood.size))
        self.losses = np.full(len(self.points), np.inf)

    def to_params(self, points: Array) -> tuple[Array, Array | None]:
        """The parameters at `points`, and the Jacobians of the volatility's, if they differ."""
        params, volatility = points.copy(), self.likelihood.volatility
        params[:, volatility], jacobians = self.likelihood.process.to_params(points[:, volatility])
        params[:, self._reciprocal] **= -1
        return params, jacobians

    def to_point(self, params: Array) -> Array:
        point, volatility = params.copy(), self.likelihood.volatility
        point[volatility] = self.likelihood.process.to_point(params[volatility])
        point[self._reciprocal] **= -1
        return point

    def evaluate(self, points: Array, assets: IntArray) -> tuple[Array, Array]:
        """The losses, and their gradients in the coordinates."""
        (params, jacobians), volatility = self.to_params(points), self.likelihood.volatility
        losses, gradients = self.likelihood.loss_and_gradient(params, assets)
        if jacobians is not None:
            gradients[:, volatility] = (gradients[:, None, volatility] @ jacobians)[:, 0]
        gradients[:, self._reciprocal] *= -(params[:, self._reciprocal] ** 2)
        # The bounds already make a single moving-average term invertible.
        if (self.likelihood.spec.ma or 0) > 1:
            losses[~is_invertible(points[:, self.likelihood.ma])] = np.inf
        return losses, gradients

    def try_default_starts(
        self, regressions: Sequence[tuple[Array, Array]], assets: IntArray
    ) -> None:
        """Minimize from two starts, or all if in doubt. `regressions` are least-squares fits."""
        likelihood, process = self.likelihood, self.likelihood.process
        values = np.array([process.starting_values(e @ e / len(e)) for _, e in regressions])
        starts = np.zeros((*values.shape[:2], likelihood.size))
        starts[:, :, likelihood.regression] = [[b] for b, _ in regressions]
        starts[:, :, likelihood.volatility] = values
        starts[:, :, likelihood.shape] = likelihood.spec.distribution.start
        is_short = likelihood.lengths[assets] < _SHORT_SAMPLE
        # Regressors in the variance compete with its persistence, and so make more optima.
        is_short |= likelihood.variance.stop > likelihood.variance.start
        short, long = assets[is_short], assets[~is_short]
        self.try_starts(starts[short, :-1], short)
        # In a long sample, stop if two starts converge to the same typical optimum.
        first, second = self.try_starts(starts[long, :2], long).T
        found = self.to_params(self.points[long])[0][:, likelihood.volatility]
        typical = np.array([process.is_typical(params) for params in found], dtype=bool)
        unsure = long[~(typical & (np.abs(first - second) <= NEGLIGIBLE_GAIN))]
        self.try_starts(starts[unsure, 2:-1], unsure)
        poor = np.flatnonzero(self.losses > [constant_variance_loss(e) for _, e in regressions])
        self.try_starts(starts[poor, -1:], poor)

    def try_starts(self, starts: Array, assets: IntArray) -> Array:
        """Minimize from `starts`, assets by starts by coordinates. Returns the losses reached."""
        each = starts.shape[1]
        if not starts.size:
            return np.empty((len(assets), each))
        flat, asset_of_start = (
            starts.reshape(-1, starts.shape[2]).clip(*self.bounds),
            assets.repeat(each),
        )
        points, losses = minimize_many(
            lambda trials, rows: self.evaluate(trials, asset_of_start[rows]),
            flat,
            self._hessians(flat, asset_of_start),
            self.bounds,
        )
        best = losses.reshape(-1, each).argmin(axis=1) + each * np.arange(len(assets))
        better = losses[best] < self.losses[assets]
        self.points[assets[better]] = points[best[better]]
        self.losses[assets[better]] = losses[best[better]]
        return losses.reshape(-1, each)

    def restart_until_converged(self) -> Array:
        """Restart until nothing is gained; returns whether that happened, for each asset.

        A huge outlier can put the optimum on a narrow, curved ridge, along which BFGS stalls.
        """
        running = np.flatnonzero(self.losses < np.inf)
        for _ in range(_RESTARTS):
            running = self._improvable(running, _CONVERGED)
            before = self.losses[running]
            self.try_starts(self.points[running, None], running)
            stalled = running[before - self.losses[running] < _STALLED]
            for asset in self._improvable(stalled, _STALLED):
                self.try_starts(self._nelder_mead(asset)[None, None], np.array([asset]))
            stalled = running[before - self.losses[running] < _STALLED]
            if len(stuck := self._improvable(stalled, _ON_A_RIDGE)):
                self.try_starts(self._neighbours(stuck), stuck)
            running = running[before - self.losses[running] >= _STALLED]
            if not len(running):
                break
        return ~np.isin(np.arange(len(self.losses)), running)

    def _improvable(self, assets: IntArray, gain: float) -> IntArray:
        """Those of `assets` for which a Newton step predicts a decrease of `gain` or more."""
        if not len(assets):
            return assets
        points = self.points[assets]
        gradients, hessians = self.evaluate(points, assets)[1], self._hessians(points, assets)
        return assets[~(newton_step(points, gradients, hessians, self.bounds)[1] / 2 < gain)]

    def _hessians(self, points: Array, assets: IntArray) -> Array:
        (params, jacobians), volatility = self.to_params(points), self.likelihood.volatility
        hessians = self.likelihood.information(params, assets)
        if jacobians is not None:
            hessians[:, :, volatility] = hessians[:, :, volatility] @ jacobians
            hessians[:, volatility] = jacobians.mT @ hessians[:, volatility]
        return hessians

    def _neighbours(self, assets: IntArray) -> Array:
        """Starts one standard error away, on each side along each principal axis."""
        sizes, axes = np.linalg.eigh(np.nan_to_num(self._hessians(self.points[assets], assets)))
        moves = axes.mT / np.sqrt(np.maximum(sizes, 1.0))[:, :, None]
        return self.points[assets, None] + np.concatenate([moves, -moves], axis=1)

    def _nelder_mead(self, asset: int) -> Array:
        """A search without the gradient, which misleads at the kinks that |z| gives the loss."""
        from scipy import optimize

        assets = np.array([asset])
        return optimize.minimize(
            lambda point: min(self.evaluate(point[None], assets)[0][0], 1e30),
            self.points[asset],
            method="Nelder-Mead",
            bounds=optimize.Bounds(*self.bounds),
            options={"xatol": 1e-4, "fatol": 1e-3, "maxfev": 4000},
        ).x

"""Finding the best of a compiled margin's optima, for several assets at once."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mgarch_sim.common.arrays import Array, IntArray
from mgarch_sim.margins.compiled import means
from mgarch_sim.margins.compiled.coordinates import Objective
from mgarch_sim.margins.compiled.likelihood import Likelihood, backcast
from mgarch_sim.margins.spec import Margin

NEGLIGIBLE_GAIN = 0.01
_SHORT_SAMPLE = 2000
_RESTARTS = 60
_SETTLED = 1e-6
_STALLED = 1e-3


class Optimum(NamedTuple):
    params: Array
    backcast: float
    converged: bool
    lowest_volatility: float


def constant_variance_loss(residuals: Array) -> float:
    """Minus the Gaussian log-likelihood of a constant variance, which any fit should beat."""
    return (
        0.5
        * len(residuals)
        * (math.log(2 * math.pi * (residuals @ residuals) / len(residuals)) + 1)
    )


def find_optima(spec: Margin, designs: Sequence[tuple[Array, Array]]) -> list[Optimum | None]:
    """Fit each (y, X) of `designs`, all of one shape. None where no likelihood is finite."""
    regressions = [means.least_squares(y, x.T) for y, x in designs]
    backcasts = [backcast(spec, residuals) for _, residuals in regressions]
    likelihood = Likelihood(spec, designs, backcasts)
    search = _Search(Objective(likelihood), len(designs))
    everyone = np.arange(len(designs))
    starts = np.array([_starts(likelihood, *regression) for regression in regressions])

    pairs = search.try_starts(starts[:, :2], everyone)
    if likelihood.days < _SHORT_SAMPLE:
        doubtful = everyone
    else:
        volatility = search.objective.to_params(search.points)[0][:, likelihood.volatility]
        usual = np.array([likelihood.model.is_usual(params) for params in volatility])
        met = np.isclose(pairs[:, 0], pairs[:, 1], rtol=0, atol=NEGLIGIBLE_GAIN)
        doubtful = everyone[~(usual & met)]
    search.try_starts(starts[doubtful, 2:-1], doubtful)
    poor = everyone[search.losses > [constant_variance_loss(e) for _, e in regressions]]
    search.try_starts(starts[poor, -1:], poor)
    if spec.ma:
        others = np.array([means.moving_average_starts(y, x.T, spec.ma) for y, x in designs])
        rest = np.repeat(search.points[:, None, likelihood.mean.stop :], others.shape[1], axis=1)
        search.try_starts(np.concatenate([others, rest], axis=2), everyone)

    converged = search.settle()
    params = search.objective.to_params(search.points)[0][:, likelihood.estimated]
    lowest = search.objective.lowest_volatility(search.points, everyone)
    return [
        Optimum(params[i].copy(), backcasts[i], bool(converged[i]), lowest[i])
        if search.losses[i] < np.inf
        else None
        for i in everyone
    ]


def _starts(likelihood: Likelihood, coefficients: Array, residuals: Array) -> Array:
    volatility = likelihood.model.starts(residuals @ residuals / len(residuals))
    starts = np.zeros((len(volatility), likelihood.size))
    starts[:, : len(coefficients)] = coefficients
    starts[:, likelihood.volatility] = volatility
    starts[:, likelihood.shape] = likelihood.law.start
    return starts


class _Search:
    """The best point so far for each asset."""

    def __init__(self, objective: Objective, assets: int) -> None:
        self.objective = objective
        self.points = np.ones((assets, objective.likelihood.size))
        self.losses = np.full(assets, np.inf)

    def try_starts(self, starts: Array, assets: IntArray) -> Array:
        """Descend from `starts`, assets by starts by coordinates. Returns the losses reached."""
        each = starts.shape[1]
        if not len(assets):
            return np.empty((0, each))
        flat = starts.reshape(-1, starts.shape[2])
        points, losses = self.objective.descend(flat, np.repeat(assets, each))
        best = losses.reshape(-1, each).argmin(axis=1) + each * np.arange(len(assets))
        better = losses[best] < self.losses[assets]
        self.points[assets[better]] = points[best[better]]
        self.losses[assets[better]] = losses[best[better]]
        return losses.reshape(-1, each)

    def settle(self) -> Array:
        """Restart until nothing is gained; returns whether that happened, for each asset.

        A huge outlier can put the optimum on a narrow, curved ridge, along which a search stalls.
        """
        unsettled = np.flatnonzero(self.losses < np.inf)
        for _ in range(_RESTARTS):
            unsettled = self._promising(unsettled, _SETTLED)
            before = self.losses[unsettled]
            self.try_starts(self.points[unsettled, None], unsettled)
            stalled = unsettled[before - self.losses[unsettled] < _STALLED]
            for asset in self._promising(stalled, _STALLED):
                self.try_starts(self._simplex(asset)[None, None], np.array([asset]))
            unsettled = unsettled[before - self.losses[unsettled] >= _STALLED]
            if not len(unsettled):
                break
        return ~np.isin(np.arange(len(self.losses)), unsettled)

    def _promising(self, assets: IntArray, gain: float) -> IntArray:
        if not len(assets):
            return assets
        return assets[~(self.objective.gains_left(self.points[assets], assets) < gain)]

    def _simplex(self, asset: int) -> Array:
        """A search with no gradient, which misleads at the kinks that |z| gives the loss."""
        from scipy import optimize

        assets = np.array([asset])
        return optimize.minimize(
            lambda point: min(self.objective.evaluate(point[None], assets)[0][0], 1e30),
            self.points[asset],
            method="Nelder-Mead",
            bounds=optimize.Bounds(*self.objective.box),
            options={"xatol": 1e-4, "fatol": 1e-3, "maxfev": 4000},
        ).x

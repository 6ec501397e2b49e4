"""A margin's estimation error, and how it reaches the standardized residuals."""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from mgarch_sim.common.arrays import Array
from mgarch_sim.estimation.sandwich import Sandwich, sandwich
from mgarch_sim.margins.compiled.likelihood import Likelihood, is_compiled
from mgarch_sim.margins.fitted import FittedMargin

# In standard errors. The mean's step is short, to pass between kinks, or wide, to span many.
_STEP, _SHORT_STEP, _WIDE_STEP = 2e-3, 1e-4, 1.0
# Floors on the information, which keep the steps of a poorly determined parameter in its range.
_MEAN_FLOOR, _FLOOR = 1e2, 1e-2


class Sensitivity(NamedTuple):
    """Two tables of days by parameters, which are those of the scaled returns."""

    influence: Array
    """Each day's contribution to the error of the estimates."""
    residual_jacobian: Array
    """The derivatives of each day's standardized residual."""
    failure: str = ""
    """Why the margin has no standard errors, if it has none."""

    @property
    def covariance(self) -> Array:
        return Sandwich(self.influence).covariance


def margin_sensitivity(
    margin: FittedMargin, returns: Array, exogenous: Array | None = None
) -> Sensitivity:
    """Differentiate the margin on gapless `returns`, along the constraints that are active."""
    directions = margin.free_directions
    jacobian = np.zeros((len(returns) - margin.spec.hold_back, len(margin.params)))
    if not len(free := np.flatnonzero(directions.any(axis=0))):
        return Sensitivity(jacobian, jacobian)
    source = (_Kernels if is_compiled(margin.spec) else _Filter)(margin, returns, exogenous, free)
    in_mean = len(margin.spec.split(margin.params)[0])
    with np.errstate(all="ignore"):
        z, scores, slopes = source.first_derivatives()
        along = directions[:, free] @ scores
        axes = _standard_axes(along @ along.T, in_mean) @ directions
        steps = np.full(len(axes), _STEP)
        rough = _is_rough(margin, z, axes[:in_mean, free] @ slopes)
        steps[:in_mean] = _WIDE_STEP if rough else _SHORT_STEP
        information = source.bends(axes[:, free] * steps[:, None]) / np.outer(steps, steps)
    found = sandwich(information, (axes[:, free] @ scores).T, axes)
    jacobian[:, free] = slopes.T
    return Sensitivity(found.influence, jacobian, found.failure)


def _standard_axes(outer: Array, in_mean: int) -> Array:
    """Rows of about one standard error. The mean's terms may overlap, so it has principal axes."""
    axes = np.diag(np.maximum(np.diag(outer), _FLOOR) ** -0.5)
    sizes, directions = np.linalg.eigh(outer[:in_mean, :in_mean])
    axes[:in_mean, :in_mean] = (directions * np.maximum(sizes, _MEAN_FLOOR) ** -0.5).T
    return axes


def _is_rough(margin: FittedMargin, z: Array, mean_slopes: Array) -> bool:
    """Whether a short step of the mean would measure one day's kink, not the whole curvature.

    |z| puts a kink in the likelihood wherever the mean meets a return, and estimates often end on
    one. The curvature of the GED has a pole there, which reaches much further.
    """
    spec = margin.spec
    kinked = spec.vol in ("egarch", "aparch", "fiaparch") or spec.power != 2
    reach = _SHORT_STEP * np.abs(mean_slopes).sum(axis=0)
    return spec.dist == "ged" or (kinked and bool((np.abs(z) < 2 * reach).any()))


class _Kernels:
    """Exact scores, and differences of the exact gradient."""

    def __init__(
        self, margin: FittedMargin, returns: Array, exogenous: Array | None, free: Array
    ) -> None:
        design = margin.spec.design(returns / margin.scale, exogenous)
        self._likelihood = likelihood = Likelihood(margin.spec, [design], [margin.backcast])
        self._params, self._free = np.zeros(likelihood.size), np.array(likelihood.estimated)[free]
        self._params[likelihood.estimated] = margin.params

    def first_derivatives(self) -> tuple[Array, Array, Array]:
        """z, and the slopes of the daily log densities and of z: free parameters by days."""
        z, scores, slopes = self._likelihood.scores(self._params, 0)
        return z, scores[self._free], slopes[self._free]

    def bends(self, moves: Array) -> Array:
        """Minus the Hessian of the log-likelihood, between each pair of `moves`."""
        points = np.tile(self._params, (2 * len(moves), 1))
        points[:, self._free] += np.vstack([moves, -moves])
        gradients = np.empty_like(points)
        for rows in self._likelihood.groups(points):
            assets = np.zeros(len(points[rows]), dtype=np.intp)
            losses, found = self._likelihood.loss_and_gradient(points[rows], assets)
            gradients[rows] = np.where(np.isfinite(losses)[:, None], found, np.nan)
        changes = (gradients[: len(moves)] - gradients[len(moves) :])[:, self._free] @ moves.T / 2
        # Each pair is measured twice. Take the later parameter's step, which meets no kink.
        return np.tril(changes) + np.tril(changes, -1).T


class _Filter:
    """The same, from differences of the filter's output."""

    def __init__(
        self, margin: FittedMargin, returns: Array, exogenous: Array | None, free: Array
    ) -> None:
        self._margin, self._returns, self._exogenous, self._free = margin, returns, exogenous, free
        self._density, self._z = self._evaluate(np.zeros(len(free)))

    def first_derivatives(self) -> tuple[Array, Array, Array]:
        steps = 1e-7 * np.maximum(np.abs(self._margin.params[self._free]), 1e-2)
        moved = np.array([self._evaluate(move) for move in np.diag(steps)])
        changes = (moved - [self._density, self._z]) / steps[:, None, None]
        return self._z, changes[:, 0], changes[:, 1]

    def bends(self, moves: Array) -> Array:
        def total(move: Array) -> float:
            return float((self._density - self._evaluate(move)[0]).sum())

        bends = np.diag([total(move) + total(-move) for move in moves])
        for i, j in combinations(range(len(moves)), 2):
            both, apart = moves[i] + moves[j], moves[i] - moves[j]
            cross = total(both) + total(-both) - total(apart) - total(-apart)
            bends[i, j] = bends[j, i] = cross / 4
        return bends

    def _evaluate(self, move: Array) -> tuple[Array, Array]:
        margin, params = self._margin, self._margin.params.copy()
        params[self._free] += move
        filtered = margin.filter(self._returns, params, self._exogenous)
        if margin.has_cusp:
            # Through the volatility, each day near the mean puts a spike in the likelihood. Spikes
            # say nothing of the mean's spread, so there the mean moves the residuals alone.
            mean = margin.spec.split(margin.params)[0]
            held = margin.filter(
                self._returns, np.append(mean, params[len(mean) :]), self._exogenous
            )
            filtered = filtered._replace(volatility=held.volatility)
        return margin.log_density(filtered, params), filtered.standardized

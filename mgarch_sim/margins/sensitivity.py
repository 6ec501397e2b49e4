"""A margin's estimation error, and how it reaches the standardized residuals."""

from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from mgarch_sim.common.arrays import Array
from mgarch_sim.estimation.sandwich import Sandwich, sandwich
from mgarch_sim.margins.fitted import FittedMargin
from mgarch_sim.margins.likelihood import MarginLikelihood

# Steps of the finite differences, in standard errors. |z| gives the likelihood kinks in the mean:
# a short step avoids them, and a wide one averages over many.
_STEP, _SHORT_STEP, _WIDE_STEP = 2e-3, 1e-4, 1.0
# Floors on the information, which keep the steps of a poorly determined parameter in its range.
_MEAN_FLOOR, _FLOOR = 1e2, 1e-2


class Sensitivity(NamedTuple):
    """Both arrays are days by parameters. The parameters are those for the scaled returns."""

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
    if not len(directions := margin.free_directions):
        return Sensitivity(*np.zeros((2, len(returns) - margin.spec.hold_back, len(margin.params))))
    kind = _ExactDerivatives if margin.spec.process.is_compiled else _FiniteDifferences
    in_mean = int(directions[:, : len(margin.parts[0])].any(axis=1).sum())
    with np.errstate(all="ignore"):
        derivatives = kind(margin, returns, exogenous)
        z, scores, jacobian = derivatives.first_order()
        outer = directions @ (scores @ scores.T) @ directions.T
        axes = _standard_axes(outer, in_mean) @ directions
        steps = np.full(len(axes), _STEP)
        near_kink = _is_near_kink(margin, z, axes[:in_mean] @ jacobian)
        steps[:in_mean] = _WIDE_STEP if near_kink else _SHORT_STEP
        information = derivatives.information(axes * steps[:, None]) / np.outer(steps, steps)
        found = sandwich(information, (axes @ scores).T, axes)
    return Sensitivity(found.influence, jacobian.T, found.failure)


def _standard_axes(outer: Array, in_mean: int) -> Array:
    """Directions of about one standard error; eigenvectors for the mean's collinear terms."""
    axes = np.diag(np.maximum(np.diag(outer), _FLOOR) ** -0.5)
    sizes, directions = np.linalg.eigh(outer[:in_mean, :in_mean])
    axes[:in_mean, :in_mean] = (directions * np.maximum(sizes, _MEAN_FLOOR) ** -0.5).T
    return axes


def _is_near_kink(margin: FittedMargin, z: Array, mean_jacobian: Array) -> bool:
    """Whether a short step of the mean would measure one day's kink, not the whole curvature.

    |z| puts a kink in the likelihood wherever the mean meets a return, and estimates often end on
    one. A density that is not smooth has a pole in its curvature there, which reaches much further.
    """
    reach = _SHORT_STEP * np.abs(mean_jacobian).sum(axis=0)
    on_kink = margin.shock_power != 2 and bool((np.abs(z) < 2 * reach).any())
    return on_kink or not margin.spec.distribution.is_smooth


class _ExactDerivatives:
    """Exact scores, and differences of the exact gradient."""

    def __init__(self, margin: FittedMargin, returns: Array, exogenous: Array | None) -> None:
        self._params, design = margin.params, margin.design(returns, exogenous)
        self._likelihood = MarginLikelihood(margin.spec, [design], [margin.backcast])

    def first_order(self) -> tuple[Array, Array, Array]:
        """z, and by parameter and day the scores and the derivatives of z."""
        return self._likelihood.scores(self._params)

    def information(self, moves: Array) -> Array:
        """Minus the Hessian of the log-likelihood, between each pair of `moves`."""
        points, assets = self._params + np.vstack([moves, -moves]), np.zeros(2 * len(moves), int)
        losses, gradients = self._likelihood.loss_and_gradient(points, assets)
        gradients[~np.isfinite(losses)] = np.nan
        changes = (gradients[: len(moves)] - gradients[len(moves) :]) @ moves.T / 2
        # Entries (i, j) and (j, i) estimate the same derivative. Keep the one that steps in the
        # later parameter: the mean's come first, and only their steps can cross a kink.
        return np.tril(changes) + np.tril(changes, -1).T


class _FiniteDifferences:
    """The same, from differences of the filter's output."""

    def __init__(self, margin: FittedMargin, returns: Array, exogenous: Array | None) -> None:
        self._margin, self._returns, self._exogenous = margin, returns, exogenous
        self._density, self._z = self._evaluate(np.zeros(len(margin.params)))

    def first_order(self) -> tuple[Array, Array, Array]:
        steps = 1e-7 * np.maximum(np.abs(self._margin.params), 1e-2)
        # A parameter that a constraint fixes may have no room for a step.
        moves = np.diag(steps * self._margin.free_directions.any(axis=0))
        moved = np.array([self._evaluate(move) for move in moves])
        changes = (moved - [self._density, self._z]) / steps[:, None, None]
        return self._z, changes[:, 0], changes[:, 1]

    def information(self, moves: Array) -> Array:
        def loss(move: Array) -> float:
            return float((self._density - self._evaluate(move)[0]).sum())

        information = np.diag([loss(move) + loss(-move) for move in moves])
        for i, j in combinations(range(len(moves)), 2):
            both, apart = moves[i] + moves[j], moves[i] - moves[j]
            cross = loss(both) + loss(-both) - loss(apart) - loss(-apart)
            information[i, j] = information[j, i] = cross / 4
        return information

    def _evaluate(self, move: Array) -> tuple[Array, Array]:
        margin = replace(self._margin, params=self._margin.params + move)
        filtered = margin.filter(self._returns, exogenous=self._exogenous)
        if self._margin.shock_power < 1:
            # Under a power below 1 the volatility has a cusp wherever a residual is zero, which
            # would swamp the Hessian. So it is held fixed when differentiating in the mean.
            params = np.concatenate([self._margin.parts[0], *margin.parts[1:]])
            held = margin.filter(self._returns, params, self._exogenous)
            filtered = filtered._replace(volatility=held.volatility)
        return margin.log_density(filtered), filtered.standardized

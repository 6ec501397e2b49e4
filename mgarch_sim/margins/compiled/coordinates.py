"""A likelihood in the coordinates of its search, in which all constraints form a box."""

import math

import numpy as np

from mgarch_sim.common.arrays import Array, IntArray
from mgarch_sim.margins.compiled import descent, means
from mgarch_sim.margins.compiled.likelihood import GAMMA, Likelihood


class Objective:
    """Methods take any number of `points`, a row for each entry of `assets`."""

    def __init__(self, likelihood: Likelihood) -> None:
        self.likelihood = likelihood
        model, law, terms = likelihood.model, likelihood.law, likelihood.spec.ma or 0
        self._ma = slice(likelihood.mean.stop - terms, likelihood.mean.stop)
        reach = [math.comb(terms, lag + 1) * means.MAX_ROOT for lag in range(terms)]
        mean = np.array([np.inf] * self._ma.start + reach)
        self.box = descent.Box(
            np.concatenate([-mean, model.LOWER, law.lower]),
            np.concatenate([mean, model.UPPER, law.upper]),
        )
        if not likelihood.spec.o:
            for edge in self.box:
                edge[likelihood.volatility][GAMMA] = 0.0

    def to_params(self, points: Array) -> tuple[Array, Array | None]:
        """The parameters at `points`, and the Jacobians of the volatility's, if they differ."""
        parts, params = self.likelihood, points.copy()
        params[:, parts.volatility], jacobians = parts.model.to_params(
            points[:, parts.volatility].copy(), bool(parts.spec.o)
        )
        if parts.law.start:
            params[:, parts.shape.start] = 1 / points[:, parts.shape.start]
        return params, jacobians

    def evaluate(self, points: Array, assets: IntArray) -> tuple[Array, Array]:
        """Losses and gradients, for at most the likelihood's `group` of points."""
        parts, (params, jacobians) = self.likelihood, self.to_params(points)
        losses, gradients = parts.loss_and_gradient(params, assets)
        if jacobians is not None:
            gradients[:, parts.volatility] = (gradients[:, None, parts.volatility] @ jacobians)[
                :, 0
            ]
        if parts.law.start:
            gradients[:, parts.shape.start] *= -(params[:, parts.shape.start] ** 2)
        # The box settles this for one term.
        if (parts.spec.ma or 0) > 1:
            losses[~means.is_invertible(points[:, self._ma])] = np.inf
        return losses, gradients

    def descend(self, starts: Array, assets: IntArray) -> tuple[Array, Array]:
        """The optimum near each start, and its loss."""
        starts = np.clip(starts, *self.box)
        return descent.descend(
            lambda points, searches: self.evaluate(points, assets[searches]),
            starts,
            self._curvatures(starts, assets),
            self.box,
            self.likelihood.group,
        )

    def gains_left(self, points: Array, assets: IntArray) -> Array:
        gradients = [
            self.evaluate(points[rows], assets[rows])[1] for rows in self.likelihood.groups(points)
        ]
        rows = zip(points, np.vstack(gradients), self._curvatures(points, assets), strict=True)
        return np.array([descent.gain_left(*row, self.box) for row in rows])

    def lowest_volatility(self, points: Array, assets: IntArray) -> Array:
        params, lowest = self.to_params(points)[0], self.likelihood.lowest_volatility
        return np.concatenate(
            [lowest(params[rows], assets[rows]) for rows in self.likelihood.groups(points)]
        )

    def _curvatures(self, points: Array, assets: IntArray) -> Array:
        """Positive definite guesses of the Hessians."""
        parts, (params, jacobians) = self.likelihood, self.to_params(points)
        curvatures, first = np.zeros((len(points), parts.size, parts.size)), parts.shape.start
        for rows in self.likelihood.groups(points):
            curvatures[rows, :first, :first] = parts.gaussian_information(
                params[rows], assets[rows]
            )
        curvatures[:, first:, first:] = parts.days * np.diag(parts.law.information)
        if jacobians is not None:
            curvatures[:, :, parts.volatility] = curvatures[:, :, parts.volatility] @ jacobians
            curvatures[:, parts.volatility] = jacobians.mT @ curvatures[:, parts.volatility]
        return curvatures

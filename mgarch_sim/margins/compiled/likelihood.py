"""The likelihood of a compiled margin: mean, volatility and law, forward and then in reverse."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mgarch_sim.common.arrays import Array, IntArray
from mgarch_sim.margins.compiled import egarch, garch, means
from mgarch_sim.margins.compiled.laws import LAWS
from mgarch_sim.margins.spec import Margin

_MODELS: dict[str, Any] = {"egarch": egarch, "garch": garch}
GAMMA = 2
# Points are evaluated in groups. Smaller ones wait on the interpreter, and larger ones on memory.
_GROUP_DAYS = 60_000
_MIN_GROUP = 24


def is_compiled(spec: Margin) -> bool:
    return spec.vol in _MODELS and (spec.p, spec.q, spec.power) == (1, 1, 2) and spec.o in (0, 1)


def volatility_path(spec: Margin, vol_params: Array, residuals: Array, backcast: float) -> Array:
    """The volatility of each residual's day and of the next."""
    params = np.array(vol_params) if spec.o else np.insert(vol_params, GAMMA, 0.0)
    return _MODELS[spec.vol].volatility_path(params, residuals, backcast)


def backcast(spec: Margin, residuals: Array) -> float:
    """arch's starting state, from a weighted mean of the first squared residuals."""
    weights = 0.94 ** np.arange(min(75, len(residuals)))
    return _MODELS[spec.vol].backcast(float(weights @ residuals[:75] ** 2 / weights.sum()))


class Likelihood:
    """The loss, or minus the log-likelihood, of `spec` on several assets with as many days each.

    Methods take a row of `params` for each entry of `assets`. A row is in arch's order but always
    holds gamma; `estimated` lists the positions that `spec` has.
    """

    def __init__(
        self, spec: Margin, designs: Sequence[tuple[Array, Array]], backcasts: Sequence[float]
    ) -> None:
        self.spec, self.model, self.law = spec, _MODELS[spec.vol], LAWS[spec.dist]
        self._y = np.array([y for y, _ in designs], order="C")
        self._x = np.array([x.T for _, x in designs], order="C")
        self._backcasts = np.array(backcasts, dtype=float)
        self.days = self._y.shape[1]
        first = self._x.shape[1] + (spec.ma or 0)
        self.mean, self.volatility = slice(0, first), slice(first, first + 4)
        self.shape = slice(first + 4, None)
        self.size = first + 4 + len(self.law.start)
        self.estimated = [j for j in range(self.size) if spec.o or j != first + GAMMA]
        self.group = _MIN_GROUP * max(1, _GROUP_DAYS // (_MIN_GROUP * self.days))
        self._work = np.empty((4, self.group, self.days))
        self._daily = np.empty((1 + len(self.law.start), self.days))

    def groups(self, params: Array) -> list[slice]:
        """Slices of rows that can be evaluated at once. No method takes more."""
        return [slice(first, first + self.group) for first in range(0, len(params), self.group)]

    def loss_and_gradient(self, params: Array, assets: IntArray) -> tuple[Array, Array]:
        """The loss is infinite where anything overflows."""
        mean, inputs, pull = self._forward(params, assets)
        residuals, precision = inputs[1], inputs[-1]
        by_law, by_model = np.empty((len(params), len(self._daily))), np.empty((len(params), 5))
        by_mean, shape = np.empty_like(mean), params[:, self.shape].copy()
        self.law.evaluate(shape, residuals, precision, pull, self._daily, by_law)
        self.model.backward(*inputs, pull, by_model)
        means.backward(mean, assets, self._x, residuals, pull, by_mean)
        gradient = np.concatenate([by_mean, by_model[:, 1:], by_law[:, 1:]], axis=1)
        loss = by_law[:, 0] + by_model[:, 0]
        return np.where(np.isfinite(loss + gradient.sum(axis=1)), loss, np.inf), gradient

    def lowest_volatility(self, params: Array, assets: IntArray) -> Array:
        return 1 / self._forward(params, assets)[1][-1].max(axis=1)

    def gaussian_information(self, params: Array, assets: IntArray) -> Array:
        """The expected information on the mean and the volatility, were the law normal."""
        by_mean, by_variance, _ = self._tangents(params, assets)
        information = 0.5 * (by_variance @ by_variance.mT)
        information[:, self.mean, self.mean] += by_mean @ by_mean.mT
        return information

    def scores(self, params: Array, asset: int) -> tuple[Array, Array, Array]:
        """For one point: z, and the slopes of the log densities and of z, parameters by days."""
        by_mean, by_variance, inputs = self._tangents(params[None], np.array([asset]))
        residuals, precision, pull = inputs[1], inputs[-1], self._work[3, :1]
        shape, totals = params[None, self.shape].copy(), np.empty((1, len(self._daily)))
        self.law.evaluate(shape, residuals, precision, pull, self._daily, totals)
        z, slopes = residuals[0] * precision[0], np.zeros((self.size, self.days))
        slopes[: self.shape.start] = -0.5 * z * by_variance[0]
        slopes[self.mean] += by_mean[0]
        scores = -pull * slopes
        scores[: self.shape.start] -= 0.5 * by_variance[0]
        scores[self.shape] = -self._daily[1:]
        return z, scores, slopes

    def _forward(self, params: Array, assets: IntArray) -> tuple[Array, tuple[Array, ...], Array]:
        """Filter. Returns the mean's parameters, the volatility kernels' inputs and a spare."""
        residuals, state, precision, spare = self._work[:, : len(params)]
        mean, volatility = params[:, self.mean].copy(), params[:, self.volatility].copy()
        means.forward(mean, assets, self._y, self._x, residuals)
        inputs = (volatility, residuals, self._backcasts[assets], state, precision)
        self.model.forward(*inputs)
        return mean, inputs, spare

    def _tangents(self, params: Array, assets: IntArray) -> tuple[Array, Array, tuple[Array, ...]]:
        """The derivatives of the residuals times their precisions, and of the log variances."""
        mean, inputs, _ = self._forward(params, assets)
        by_mean = means.tangents(mean, assets, self._x, inputs[1])
        by_variance = np.empty((len(params), self.shape.start, self.days))
        by_variance[:, self.mean] = by_mean
        self.model.tangents(*inputs, by_variance)
        by_mean *= inputs[-1][:, None]
        return by_mean, by_variance, inputs

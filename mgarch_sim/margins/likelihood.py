"""The compiled likelihood of a margin, for many assets and parameter values at once."""

from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import cast

import numpy as np

from mgarch_sim.common.arrays import Array, IntArray, kernel
from mgarch_sim.margins.residuals import autoregress
from mgarch_sim.margins.spec import Design, Margin
from mgarch_sim.margins.volatility.protocol import Batch, CompiledProcess

# Rows are evaluated in groups. Small ones are bound by call overhead, large ones by memory.
_GROUP_DAYS = 60_000
_MIN_GROUP = 24


class MarginLikelihood:
    """The loss, or minus the log-likelihood, of `spec` on each asset's `Margin.design`.

    Methods take a row of `params` for each entry of `assets`. A row's result is bit-identical,
    whatever the other rows and assets are.
    """

    def __init__(self, spec: Margin, designs: Sequence[Design], backcasts: Sequence[float]) -> None:
        self.spec, self.process = spec, cast(CompiledProcess, spec.process)
        self._kernels, self._backcasts = self.process.kernels(), np.array(backcasts, dtype=float)
        self.lengths = np.array([len(design.y) for design in designs])
        days = self.lengths.max()
        y, x, variance_x = zip(*designs, strict=True)
        self._x_row = np.arange(len(designs))
        if len(x[0]) == 1 and spec.mean != "zero":
            # A lone constant is the same for every asset, and one shared row stays in the cache.
            x, self._x_row = (x[self.lengths.argmax()],), 0 * self._x_row
        self._y, self._x, self._variance_x = (_padded(each, days) for each in (y, x, variance_x))
        counts = [self._x.shape[1], spec.ma or 0, len(self.process.names)]
        counts += [self._variance_x.shape[1], len(spec.distribution.parameter_names)]
        blocks = [slice(*ends) for ends in pairwise(accumulate(counts, initial=0))]
        self.regression, self.ma, self.volatility, self.variance, self.shape = blocks
        self.mean, self.size = slice(0, self.ma.stop), self.shape.stop
        self._group = _MIN_GROUP * max(1, _GROUP_DAYS // (_MIN_GROUP * days))
        self._work = np.empty((4, self._group, days))
        self._d_log_variance = np.empty((self._group, self.shape.start, days))
        self._effects = np.empty((self._group, days)) if counts[3] else None
        self._daily = np.empty((1 + self.size - self.shape.start, days))

    def loss_and_gradient(self, params: Array, assets: IntArray) -> tuple[Array, Array]:
        """The loss is infinite where anything overflows."""
        gradient, x_rows = np.empty(params.shape), self._x_row[assets]
        by_density = np.empty((len(params), len(self._daily)))
        by_process = np.empty((len(params), 1 + len(self.process.names)))
        for rows in self._groups(params):
            batch = self._forward(params[rows], assets[rows])
            lengths, residuals = batch[1:3]
            adjoint = self._density(params[rows], batch, by_density[rows])
            self._kernels.backward(batch, adjoint, by_process[rows], self._effects)
            if self._effects is not None:
                x = self._variance_x
                gradient[rows, self.variance] = _products(self._effects, lengths, x, assets[rows])
            if self.spec.ma:
                # The adjoint of a linear filter is the same filter, run backward in time.
                adjoint[np.arange(adjoint.shape[1]) >= lengths[:, None]] = 0.0
                autoregress(adjoint[:, ::-1], -params[rows, self.ma])
                lagged, each = self._lagged(residuals), np.arange(len(lengths))
                gradient[rows, self.ma] = -_products(adjoint, lengths, lagged, each)
            gradient[rows, self.regression] = -_products(adjoint, lengths, self._x, x_rows[rows])
        gradient[:, self.volatility], gradient[:, self.shape] = by_process[:, 1:], by_density[:, 1:]
        loss = by_density[:, 0] + by_process[:, 0]
        return np.where(np.isfinite(loss + gradient.sum(axis=1)), loss, np.inf), gradient

    def lowest_volatility(self, params: Array, assets: IntArray) -> list[float]:
        lowest = []
        for rows in self._groups(params):
            _, lengths, *_, precision = self._forward(params[rows], assets[rows])
            lowest += [1 / row[:days].max() for row, days in zip(precision, lengths, strict=True)]
        return lowest

    def information(self, params: Array, assets: IntArray) -> Array:
        """An approximate Hessian: the Gaussian information, and a diagonal block for the shape."""
        information, first = np.zeros((len(params), self.size, self.size)), self.shape.start
        for rows in self._groups(params):
            d_z, d_log_variance, _ = self._tangents(params[rows], assets[rows])
            lengths = self.lengths[assets[rows]]
            information[rows, :first, :first] = 0.5 * _gram(d_log_variance, lengths)
            information[rows, self.mean, self.mean] += _gram(d_z, lengths)
        per_day = np.diag(self.spec.distribution.information)
        information[:, first:, first:] = self.lengths[assets, None, None] * per_day
        return information

    def scores(self, params: Array) -> tuple[Array, Array, Array]:
        """For a single asset: z, and by parameter and day the scores and the derivatives of z."""
        d_mean, d_log_variance, batch = self._tangents(params[None], np.array([0]))
        z = batch[2][0] * batch[-1][0]
        jacobian = np.zeros((self.size, len(z)))
        jacobian[: self.shape.start] = -0.5 * z * d_log_variance[0]
        jacobian[self.mean] += d_mean[0]
        scores = -self._density(params[None], batch, np.empty((1, len(self._daily)))) * jacobian
        scores[: self.shape.start] -= 0.5 * d_log_variance[0]
        scores[self.shape] = -self._daily[1:]
        return z, scores, jacobian

    def _groups(self, params: Array) -> list[slice]:
        return [slice(first, first + self._group) for first in range(0, len(params), self._group)]

    def _forward(self, params: Array, assets: IntArray) -> Batch:
        """Compute the residuals and the volatilities."""
        residuals, state, precision = self._work[:3, : len(params)]
        coefficients = -params[:, self.regression]
        _linear_terms(self._y, assets, coefficients, self._x, self._x_row[assets], residuals)
        autoregress(residuals, -params[:, self.ma])
        volatility, lengths = params[:, self.volatility].copy(), self.lengths[assets]
        batch = volatility, lengths, residuals, self._backcasts[assets], state, precision
        if self._effects is not None:
            zeros, gamma = np.zeros((1, residuals.shape[1])), params[:, self.variance].copy()
            _linear_terms(zeros, 0 * assets, gamma, self._variance_x, assets, self._effects)
        self._kernels.forward(batch, self._effects)
        return batch

    def _density(self, params: Array, batch: Batch, totals: Array) -> Array:
        """Fill `totals` and the daily terms, and return the derivative of the loss in each z."""
        _, lengths, residuals, _, _, precision = batch
        shape, d_z = params[:, self.shape].copy(), self._work[3, : len(params)]
        self.spec.distribution.loss(shape, lengths, residuals, precision, d_z, self._daily, totals)
        return d_z

    def _tangents(self, params: Array, assets: IntArray) -> tuple[Array, Array, Batch]:
        """The derivatives of the residuals over their volatilities, and of the log variances."""
        batch, d_residuals = self._forward(params, assets), -self._x[self._x_row[assets]]
        rows, days = batch[2].shape
        if self.spec.ma:
            d_residuals = np.concatenate([d_residuals, -self._lagged(batch[2])], axis=1)
            theta = params[:, self.ma].repeat(self.ma.stop, axis=0)
            autoregress(d_residuals.reshape(-1, days), -theta)
        d_log_variance = self._d_log_variance[:rows]
        d_log_variance[:, : self.variance.start] = 0.0
        d_log_variance[:, self.variance] = self._variance_x[assets]
        self._kernels.tangents(batch, d_residuals, d_log_variance)
        d_residuals *= batch[-1][:, None]
        return d_residuals, d_log_variance, batch

    def _lagged(self, residuals: Array) -> Array:
        lagged = np.zeros((len(residuals), self.spec.ma or 0, residuals.shape[1]))
        for lag in range(lagged.shape[1]):
            lagged[:, lag, lag + 1 :] = residuals[:, : -lag - 1]
        return lagged


def _padded(parts: Sequence[Array], days: int) -> Array:
    """The parts stacked, each with zeros after its last day."""
    table = np.zeros((len(parts), *parts[0].shape[:-1], days))
    for row, part in zip(table, parts, strict=True):
        row[..., : part.shape[-1]] = part
    return table


@kernel
def _linear_terms(
    y: Array, y_rows: IntArray, coefficients: Array, x: Array, x_rows: IntArray, out: Array
) -> None:
    """By row, y[y_rows] + coefficients @ x[x_rows], without the copies that NumPy would make."""
    for row in range(len(y_rows)):
        own, asset = y_rows[row], x_rows[row]
        for t in range(x.shape[2]):
            out[row, t] = y[own, t]
        for j in range(x.shape[1]):
            coefficient = coefficients[row, j]
            for t in range(x.shape[2]):
                out[row, t] += coefficient * x[asset, j, t]


def _gram(x: Array, lengths: IntArray) -> Array:
    """By row, x[row] @ x[row].T over the row's own days."""
    rows, size, days = x.shape
    owners = np.arange(rows).repeat(size)
    return _products(x.reshape(-1, days), lengths[owners], x, owners).reshape(rows, size, size)


def _products(series: Array, lengths: IntArray, x: Array, assets: IntArray) -> Array:
    """By row, x[assets[row]] @ series[row] over the row's own days."""
    products = np.empty((len(assets), x.shape[1]))
    _fill_products(series, lengths, x, assets, products)
    return products


@kernel
def _fill_products(
    series: Array, lengths: IntArray, x: Array, assets: IntArray, out: Array
) -> None:
    for row in range(len(assets)):
        for j in range(x.shape[1]):
            total, asset = 0.0, assets[row]
            for t in range(lengths[row]):
                total += series[row, t] * x[asset, j, t]
            out[row, j] = total

"""arch's four laws of z, the residual times its precision, with their derivatives.

Each kernel takes a row of `shape` per row of residuals. It fills `pull` with the slope in z of the
loss, which is minus the log density, and each row of `totals` with the loss and its slopes in the
shape. `daily` is left holding the terms of the last row's totals.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mgarch_sim.common.arrays import Array, kernel

_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_ATANH = tuple(2 / power for power in range(19, 0, -2))
_MAX_SKEW = 1 - 1e-8


@kernel
def _log(x: float) -> float:
    """log of a positive x, in arithmetic that vector registers can do: libm's cannot."""
    bits = np.float64(x).view(np.int64)
    twos = (bits - _ROOT_HALF_BITS) >> 52
    near_one = np.int64(bits - (twos << 52)).view(np.float64)
    s = (near_one - 1) / (near_one + 1)
    series = 0.0
    for j in range(len(_ATANH)):
        series = series * (s * s) + _ATANH[j]
    return np.int32(twos) * math.log(2) + s * series if x < np.inf else x


@kernel
def _digamma(x: float) -> float:
    total = 0.0
    while x < 12:
        total -= 1 / x
        x += 1
    r = 1 / (x * x)
    tail = r * (1 / 12 - r * (1 / 120 - r * (1 / 252 - r * (1 / 240 - r / 132))))
    return total + math.log(x) - 0.5 / x - tail


@kernel
def _student_constant(nu: float) -> tuple[float, float]:
    """The log density of the unit-variance t at zero, and its slope in nu."""
    value = math.lgamma((nu + 1) / 2) - math.lgamma(nu / 2) - math.log(math.pi * (nu - 2)) / 2
    return value, (_digamma((nu + 1) / 2) - _digamma(nu / 2) - 1 / (nu - 2)) / 2


@kernel
def _normal(
    shape: Array, residuals: Array, precision: Array, pull: Array, daily: Array, totals: Array
) -> None:
    rows, days = residuals.shape
    for row in range(rows):
        loss = 0.0
        for t in range(days):
            pull[row, t] = z = residuals[row, t] * precision[row, t]
            daily[0, t] = term = 0.5 * (math.log(2 * math.pi) + z * z)
            loss += term
        totals[row, 0] = loss


@kernel
def _student(
    shape: Array, residuals: Array, precision: Array, pull: Array, daily: Array, totals: Array
) -> None:
    rows, days = residuals.shape
    for row in range(rows):
        nu = shape[row, 0]
        constant, d_constant = _student_constant(nu)
        spread, loss, d_nu = 1 / (nu - 2), 0.0, 0.0
        for t in range(days):
            z = residuals[row, t] * precision[row, t]
            log_kernel = _log(1 + z * z * spread)
            pull[row, t] = slope = (nu + 1) * z / (nu - 2 + z * z)
            daily[0, t] = term = (nu + 1) / 2 * log_kernel - constant
            daily[1, t] = by_nu = (log_kernel - slope * z * spread) / 2 - d_constant
            loss += term
            d_nu += by_nu
        totals[row, 0], totals[row, 1] = loss, d_nu


@kernel
def _skewed_student(
    shape: Array, residuals: Array, precision: Array, pull: Array, daily: Array, totals: Array
) -> None:
    """Hansen, "Autoregressive Conditional Density Estimation", whose a and b these are."""
    rows, days = residuals.shape
    for row in range(rows):
        nu, skew = shape[row, 0], min(max(shape[row, 1], -_MAX_SKEW), _MAX_SKEW)
        constant, d_constant = _student_constant(nu)
        spread = 1 / (nu - 2)
        a_skew = 4 * math.exp(constant) * (nu - 2) / (nu - 1)
        a = skew * a_skew
        a_nu = a * (d_constant + spread - 1 / (nu - 1))
        b = math.sqrt(1 + 3 * skew * skew - a * a)
        b_nu, b_skew = -a * a_nu / b, (3 * skew - a * a_skew) / b
        constant, d_constant = constant + math.log(b), d_constant + b_nu / b
        left, right = 1 / (1 - skew), 1 / (1 + skew)
        loss = d_nu = d_skew = 0.0
        for t in range(days):
            z = residuals[row, t] * precision[row, t]
            stretch = left if b * z + a < 0 else right
            u = (b * z + a) * stretch
            log_kernel = _log(1 + u * u * spread)
            slope = (nu + 1) * u / (nu - 2 + u * u)
            pull[row, t] = slope * stretch * b
            daily[0, t] = term = (nu + 1) / 2 * log_kernel - constant
            by_nu = (log_kernel - slope * u * spread) / 2 + slope * stretch * (b_nu * z + a_nu)
            by_skew = slope * stretch * (b_skew * z + a_skew - abs(u)) - b_skew / b
            daily[1, t], daily[2, t] = by_nu - d_constant, by_skew
            loss += term
            d_nu += by_nu - d_constant
            d_skew += by_skew
        totals[row, 0], totals[row, 1], totals[row, 2] = loss, d_nu, d_skew


@kernel
def _generalized_error(
    shape: Array, residuals: Array, precision: Array, pull: Array, daily: Array, totals: Array
) -> None:
    rows, days = residuals.shape
    for row in range(rows):
        nu, log_two = shape[row, 0], math.log(2)
        log_c = (math.lgamma(1 / nu) - math.lgamma(3 / nu)) / 2 - log_two / nu
        d_log_c = (log_two - 0.5 * _digamma(1 / nu) + 1.5 * _digamma(3 / nu)) / (nu * nu)
        constant = math.log(nu) - log_c - math.lgamma(1 / nu) - (1 + 1 / nu) * log_two
        d_constant = 1 / nu - d_log_c + (_digamma(1 / nu) + log_two) / (nu * nu)
        for t in range(days):
            daily[1, t] = _log(abs(residuals[row, t] * precision[row, t])) - log_c
        loss = d_nu = 0.0
        for t in range(days):
            z, log_size = residuals[row, t] * precision[row, t], daily[1, t]
            power = 0.5 * math.exp(nu * log_size) if z else 0.0
            pull[row, t] = nu * power / z if z else 0.0
            daily[0, t] = term = power - constant
            daily[1, t] = by_nu = power * (log_size - nu * d_log_c) - d_constant
            loss += term
            d_nu += by_nu
        totals[row, 0], totals[row, 1] = loss, d_nu


class Law(NamedTuple):
    """A kernel, and what the search needs. That moves in 1 / nu, where the loss is less flat."""

    evaluate: Callable[[Array, Array, Array, Array, Array, Array], None]
    start: tuple[float, ...] = ()
    lower: tuple[float, ...] = ()
    upper: tuple[float, ...] = ()
    information: tuple[float, ...] = ()
    """Roughly, per day."""


LAWS = {
    "normal": Law(_normal),
    "t": Law(_student, (1 / 6,), (1 / 500,), (1 / 2.05,), (1.5,)),
    "skewt": Law(
        _skewed_student, (1 / 6, 0.0), (1 / 300, -_MAX_SKEW), (1 / 2.05, _MAX_SKEW), (1.5, 0.55)
    ),
    "ged": Law(_generalized_error, (1 / 1.4,), (1 / 500,), (1 / 1.01,), (1.4,)),
}


def log_density(dist: str, shape: Array, z: Array) -> Array:
    """The log density of each z under arch's law `dist` with the parameters `shape`."""
    daily, row = np.empty((1 + len(shape), len(z))), np.array([z], dtype=float)
    totals, shapes = np.empty((1, len(daily))), np.array([shape], dtype=float)
    LAWS[dist].evaluate(shapes, row, np.ones_like(row), np.empty_like(row), daily, totals)
    return -daily[0]

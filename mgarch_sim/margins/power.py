"""Every volatility model but EGARCH, beyond its sample. Each is a case of

    s[t] = omega + sum_j weight[j] |e[t-j] - shift[j] sigma[t-j]|^power + sum_j beta[j] s[t-j]

with s = sigma^power, and one weight after a rise and another after a fall.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from mgarch_sim.common.arrays import Array, kernel
from mgarch_sim.margins.fitted import Filtered, FittedMargin
from mgarch_sim.margins.spec import Margin

# Nearer to 1, the mean variance is far above any level that a path is likely to visit.
NEARLY_INTEGRATED = 0.999


class _Recursion(NamedTuple):
    omega: float
    power: float
    terms: Array
    """Rows of weights after a rise, weights after a fall, shifts and betas; a column per lag."""
    presample: Array
    """By lag, the weight of the backcast on days before the sample."""

    def persistence(self, share_of_falls: float = 0.5) -> Array:
        """By lag, the weight of s in the expected s. Normal shocks, unless the power is 2."""
        rise, fall, shift, beta = self.terms
        size = 2 ** (self.power / 2) * special.gamma((self.power + 1) / 2) / np.sqrt(np.pi)
        return (rise + share_of_falls * (fall - rise)) * (size + shift**2) + beta


def persistence(spec: Margin, vol_params: Array) -> float:
    """At 1 or more, the expected sigma^power grows without limit."""
    return float(_recursion(spec, vol_params).persistence().sum())


def simulate(margin: FittedMargin, filtered: Filtered, shocks: Array) -> Array:
    """The volatilities, paths by steps, if `shocks` are the next standardized residuals."""
    recursion, known = _continue(margin, filtered, shocks.shape[1])
    shocks = np.ascontiguousarray(shocks)
    return margin.scale * _advance(known, recursion.terms, recursion.power, shocks)


def generate(spec: Margin, vol_params: Array, shocks: Array) -> Array:
    """One path from the long-run level."""
    recursion = _recursion(spec, vol_params)
    weights = recursion.persistence()
    level = recursion.omega / (1 - min(weights.sum(), NEARLY_INTEGRATED))
    known = recursion.omega + level * _tail_sums(weights, len(shocks))
    return _advance(known, recursion.terms, recursion.power, np.ascontiguousarray(shocks[None]))[0]


def forecast(margin: FittedMargin, filtered: Filtered, horizon: int) -> Array:
    """The root of the expected variance under the margin's own law, for a power of 2."""
    recursion, variance = _continue(margin, filtered, horizon)
    share = 0.5
    if margin.spec.dist == "skewt" and margin.spec.o:
        share = margin.spec.build(None).distribution.partial_moment(2, 0.0, margin.shape)
    weights = recursion.persistence(share)
    for step in range(horizon):
        later = variance[step + 1 : step + 1 + len(weights)]
        later += weights[: len(later)] * variance[step]
    return np.append(filtered.volatility[-1], margin.scale * np.sqrt(variance[1:]))


def _continue(margin: FittedMargin, filtered: Filtered, steps: int) -> tuple[_Recursion, Array]:
    """The recursion, and the part of each future s that the sample has settled."""
    recursion = _recursion(margin.spec, margin.spec.split(margin.params)[1])
    backcast = margin.backcast ** (recursion.power / margin.spec.power)
    days = min(len(filtered.residuals), len(recursion.presample))
    known = np.zeros(days + steps)
    residuals = filtered.residuals[-days:] / margin.scale
    volatility = filtered.volatility[-days - 1 : -1] / margin.scale
    _spread_sample(known, recursion.terms, recursion.power, residuals, volatility)
    before = backcast * _tail_sums(recursion.presample[days:], steps)
    return recursion, recursion.omega + known[days:] + before


def _tail_sums(weights: Array, steps: int) -> Array:
    return np.append(np.cumsum(weights[::-1])[::-1], np.zeros(steps))[:steps]


def _recursion(spec: Margin, vol_params: Array) -> _Recursion:
    omega, rest = vol_params[0], vol_params[1:]
    power = float(spec.power_at(vol_params))
    if spec.vol in ("figarch", "fiaparch"):
        alpha, beta = _long_memory(spec, rest), np.zeros(0)
        p, o, q = spec.orders
        omega /= 1 - (rest[p + 1] if q else 0.0)
        gamma = np.full(len(alpha), rest[p + 1 + q] if o else 0.0)
    elif spec.vol == "harch":
        spans = spec.build(None).volatility.lags[:, None]
        alpha, gamma, beta = rest @ ((np.arange(spans.max()) < spans) / spans), rest[:0], rest[:0]
    else:
        alpha, gamma, beta, _ = np.split(rest, np.cumsum(spec.orders))
    lags = max(1, len(alpha), len(gamma), len(beta))
    alpha, gamma, beta = (np.pad(part, (0, lags - len(part))) for part in (alpha, gamma, beta))
    rise, fall, shift = alpha, alpha + gamma, np.zeros(lags)
    if spec.vol == "ngarch":
        fall, shift = alpha, gamma
    elif spec.vol in ("aparch", "fiaparch"):
        rise, fall = alpha * np.abs(1 - gamma) ** power, alpha * np.abs(1 + gamma) ** power
    return _Recursion(float(omega), power, np.array([rise, fall, shift, beta]), alpha + beta)


def _long_memory(spec: Margin, params: Array) -> Array:
    from arch.univariate.recursions_python import figarch_weights_python

    p, _, q = spec.orders
    truncation = spec.build(None).volatility.truncation
    return figarch_weights_python(params[: p + 1 + q], p, q, truncation)


@kernel
def _raise(size: float, power: float) -> float:
    return size * size if power == 2 else size if power == 1 else size**power


@kernel
def _spread(known: Array, t: int, terms: Array, power: float, e: float, sigma: float) -> None:
    """Add day t's share to the s of later days."""
    side, size, own = int(e < 0), _raise(abs(e), power), _raise(sigma, power)
    for lag in range(min(terms.shape[1], len(known) - t - 1)):
        shifted = (e - terms[2, lag] * sigma) ** 2 if terms[2, lag] else size
        known[t + 1 + lag] += terms[side, lag] * shifted + terms[3, lag] * own


@kernel
def _spread_sample(
    known: Array, terms: Array, power: float, residuals: Array, volatility: Array
) -> None:
    for t in range(len(residuals)):
        _spread(known, t, terms, power, residuals[t], volatility[t])


@kernel
def _advance(settled: Array, terms: Array, power: float, shocks: Array) -> Array:
    volatility, known = np.empty(shocks.shape), np.empty(len(settled))
    for path in range(len(shocks)):
        for t in range(len(known)):
            known[t] = settled[t]
        for t in range(len(known)):
            sigma = np.sqrt(known[t]) if power == 2 else _raise(known[t], 1 / power)
            volatility[path, t] = sigma
            _spread(known, t, terms, power, sigma * shocks[path, t], sigma)
    return volatility

"""GARCH(1,1), and with a leverage term the GJR-GARCH of Glosten, Jagannathan and Runkle.

    h[t] = omega + (alpha + gamma 1(e[t-1] < 0)) e[t-1]^2 + beta h[t-1] + effect[t]

The effect is the variance regressors times their coefficients. The state is the next day's
variance without that term. In the kernels, `precision` is 1 / volatility.
"""

import math

import numpy as np

from mgarch_sim.common.arrays import Array, kernel
from mgarch_sim.estimation.constraints import Constraint
from mgarch_sim.margins.residuals import autoregress
from mgarch_sim.margins.volatility.protocol import (
    LOG_VARIANCE_LIMIT,
    NEARLY_INTEGRATED,
    Batch,
    CompiledProcess,
    ForecastInputs,
    Kernels,
    at_least,
)

_SMALLEST, _LARGEST = math.exp(-LOG_VARIANCE_LIMIT), math.exp(LOG_VARIANCE_LIMIT)
# (alpha, alpha + gamma, persistence)
_STARTS = (
    (0.02, 0.05, 0.995),
    (0.1, 0.2, 0.9),
    (0.3, 0.3, 0.6),
    (0.1, 0.1, 0.1),
    # Short samples often have separate optima in which the variance only drifts.
    (0.0, 0.0, 0.9999),
    (0.0, 0.0, 0.998),
    (0.0, 0.01, 0.98),
    (0.01, 0.03, 0.8),
    (0.0, 0.0, 0.0),
)
# This many precisions can be multiplied without overflow, which saves logarithms.
_FACTORS = 32


class GARCH(CompiledProcess):
    """The optimizer's coordinates are (omega, alpha, u, s), without u if there is no gamma.

    alpha + gamma = u (2 - alpha) and beta = s (1 - alpha - gamma / 2), so that the constraints
    hold exactly when alpha, u and s lie between 0 and 1.
    """

    name, takes_power, is_in_arch = "garch", True, True

    def __str__(self) -> str:
        return "GJR-" * self.o + super().__str__()

    @property
    def covers_orders(self) -> bool:
        return (self.p, self.q, self.power) == (1, 1, 2) and self.o in (0, 1)

    @property
    def names(self) -> tuple[str, ...]:
        return ("omega", "alpha[1]", *["gamma[1]"] * self.o, "beta[1]")

    def constraints(self) -> list[Constraint]:
        leverage = [["alpha[1]", "gamma[1]"]] * self.o
        sums = [["omega"], ["alpha[1]"], *leverage, ["beta[1]"]]
        persistence = {name: -0.5 if name == "gamma[1]" else -1.0 for name in self.names[1:]}
        floors = [at_least(dict.fromkeys(names, 1.0), 0.0) for names in sums]
        return [*floors, at_least(persistence, -1.0)]

    def persistence(self, params: Array, negative_share: float = 0.5) -> float:
        _, alpha, gamma, beta = self._terms(params)
        return alpha + negative_share * gamma + beta

    def bounds(self) -> list[tuple[float, float]]:
        return [(1e-8, 10.0), *[(0.0, 1.0)] * (2 + self.o)]

    def starting_values(self, variance: float) -> Array:
        alpha, negative, persistence = np.transpose(_STARTS)
        response = (alpha + negative) / 2
        u, s = negative / (2 - alpha), (persistence - response) / (1 - response)
        return np.transpose([variance * (1 - persistence), alpha, *[u] * self.o, s])

    def to_params(self, points: Array) -> tuple[Array, Array]:
        return _to_params(points.copy())

    def to_point(self, params: Array) -> Array:
        omega, alpha, gamma, beta = self._terms(params)
        u, s = (alpha + gamma) / (2 - alpha), beta / max(1 - alpha - gamma / 2, 1e-12)
        return np.array([omega, alpha, *[u] * self.o, s])

    def is_typical(self, params: Array) -> bool:
        _, alpha, gamma, _ = self._terms(params)
        return alpha + gamma / 2 > 0.01

    def kernels(self) -> Kernels:
        return Kernels(_forward, _backward, _tangents)

    def start(
        self, params: Array, backcast: float, deviation: float, days: int, mean_effect: float = 0.0
    ) -> float:
        return params[0] + self.persistence(params) * backcast

    def filter(
        self, params: Array, state: float, residuals: Array, effects: Array | None = None
    ) -> tuple[Array, float]:
        variance = _recursion(*self._terms(params), state, effects, residuals[None], False)[0]
        return np.sqrt(variance.clip(_SMALLEST, _LARGEST)), variance[-1]

    def simulate(
        self, params: Array, state: float, shocks: Array, effects: Array | None = None
    ) -> Array:
        variance = _recursion(
            *self._terms(params), state, effects, np.ascontiguousarray(shocks), True
        )
        return np.sqrt(variance[:, :-1])

    def generate(self, params: Array, shocks: Array) -> Array:
        level = params[0] / (1 - min(self.persistence(params), NEARLY_INTEGRATED))
        return self.simulate(params, self.start(params, level, 1.0, 0), shocks[None])[0]

    def forecast(
        self, params: Array, state: float, inputs: ForecastInputs
    ) -> tuple[Array, bool] | None:
        horizon, _, distribution, effects = inputs
        if distribution is None:
            return None
        persistence = self.persistence(params, distribution.negative_share if self.o else 0.5)
        intercepts = np.append(state, np.full(horizon - 1, params[0]))
        intercepts += 0.0 if effects is None else effects
        return np.sqrt(autoregress(intercepts, np.array([persistence]))), False

    def _terms(self, params: Array) -> tuple[float, float, float, float]:
        return params[0], params[1], params[2] if self.o else 0.0, params[2 + self.o]


@kernel
def _recursion(
    omega: float,
    alpha: float,
    gamma: float,
    beta: float,
    first: float,
    effects: Array | None,
    data: Array,
    standardized: bool,
) -> Array:
    """The variance of every step and of the next, from residuals or from `standardized` ones."""
    variance = np.empty((len(data), data.shape[1] + 1))
    for path in range(len(data)):
        variance[path, 0] = h = first
        for t, value in enumerate(data[path]):
            if effects is not None:
                variance[path, t] = h = h + effects[t]
            square = value * value * h if standardized else value * value
            h = omega + (alpha + gamma if value < 0 else alpha) * square + beta * h
            variance[path, t + 1] = h
    return variance


@kernel
def _to_params(points: Array) -> tuple[Array, Array]:
    rows, size = points.shape
    params, jacobian = points.copy(), np.zeros((rows, size, size))
    for row in range(rows):
        alpha, u, s = points[row, 1], points[row, 2], points[row, -1]
        jacobian[row, 0, 0] = jacobian[row, 1, 1] = 1.0
        gamma, jacobian[row, -1, 1] = 0.0, -s
        if size == 4:
            params[row, 2] = gamma = u * (2 - alpha) - alpha
            jacobian[row, 2, 1], jacobian[row, 2, 2] = -u - 1, 2 - alpha
            jacobian[row, 3, 1], jacobian[row, 3, 2] = -s * (1 - u) / 2, -s * (2 - alpha) / 2
        jacobian[row, -1, -1] = largest_beta = max(1 - alpha - gamma / 2, 0.0)
        params[row, -1] = s * largest_beta
    return params, jacobian


@kernel
def _forward(batch: Batch, effects: Array | None) -> None:
    params, lengths, residuals, backcasts, state, precision = batch
    for row, days in enumerate(lengths):
        omega, alpha, beta = params[row, 0], params[row, 1], params[row, -1]
        gamma = params[row, 2] if params.shape[1] == 4 else 0.0
        # Only the middle loop is serial in time; the compiler vectorizes the other two.
        for t in range(days):
            e = residuals[row, t]
            state[row, t] = omega + (alpha + gamma if e < 0 else alpha) * (e * e)
        variance = omega + (alpha + gamma / 2 + beta) * backcasts[row]
        for t in range(days):
            if effects is not None:
                variance += effects[row, t]
            state[row, t], variance = variance, state[row, t] + beta * variance
        for t in range(days):
            precision[row, t] = 1 / math.sqrt(min(max(state[row, t], _SMALLEST), _LARGEST))


@kernel
def _backward(batch: Batch, adjoint: Array, totals: Array, effects: Array | None) -> None:
    params, lengths, residuals, backcasts, state, precision = batch
    d_variance = np.zeros(residuals.shape[1] + 1)
    for row, days in enumerate(lengths):
        alpha, beta = params[row, 1], params[row, -1]
        gamma = params[row, 2] if params.shape[1] == 4 else 0.0
        for t in range(days):
            p = precision[row, t]
            d_variance[t] = 0.5 * p * p * (1 - adjoint[row, t] * residuals[row, t] * p)
        d_variance[days] = later = 0.0
        for back in range(days):
            day = np.uintp(days - 1 - back)
            d_variance[day] = later = d_variance[day] + beta * later
            if effects is not None:
                effects[row, day] = later
        d_omega, d_beta = later, later * backcasts[row]
        d_alpha, d_gamma = d_beta, d_beta / 2
        for t in range(days):
            e, later = residuals[row, t], d_variance[t + 1]
            negative = min(e, 0.0)
            d_omega += later
            d_alpha += later * e * e
            d_gamma += later * negative * negative
            d_beta += later * state[row, t]
            impact = 2 * (alpha * e + gamma * negative)
            adjoint[row, t] = adjoint[row, t] * precision[row, t] + later * impact
        total = 0.0
        for start in range(0, days, _FACTORS):
            product = 1.0
            for t in range(min(_FACTORS, days - start)):
                product *= precision[row, np.uintp(start + t)]
            total -= math.log(product)
        totals[row, 0], totals[row, 1], totals[row, 2] = total, d_omega, d_alpha
        # Without a gamma, beta takes its place.
        totals[row, 3], totals[row, -1] = d_gamma, d_beta


@kernel
def _tangents(batch: Batch, d_residuals: Array, out: Array) -> None:
    params, lengths, residuals, backcasts, state, precision = batch
    in_mean, beta_at = d_residuals.shape[1], params.shape[1] - 1
    for row, days in enumerate(lengths):
        alpha, beta, backcast = params[row, 1], params[row, -1], backcasts[row]
        gamma = params[row, 2] if beta_at == 3 else 0.0
        d_all, d_process = out[row], out[row, in_mean:]
        d_process[0, 0], d_process[1, 0] = 1.0, backcast
        d_process[2, 0], d_process[beta_at, 0] = backcast / 2, backcast
        for t in range(days - 1):
            e = residuals[row, t]
            negative = min(e, 0.0)
            impact = 2 * (alpha * e + gamma * negative)
            d_process[0, t + 1], d_process[1, t + 1] = 1.0, e * e
            d_process[2, t + 1], d_process[beta_at, t + 1] = negative**2, state[row, t]
            for j in range(len(d_all)):
                direct = impact * d_residuals[row, j, t] if j < in_mean else 0.0
                d_all[j, t + 1] += direct + beta * d_all[j, t]
        for j in range(len(d_all)):
            for t in range(days):
                d_all[j, t] *= precision[row, t] ** 2

"""GJR-GARCH(1,1,1), with arch's recursion and backcast. Its state is the variance.

Each row of `params` is (omega, alpha, gamma, beta). The functions are those of `egarch`.
"""

import math

import numpy as np

from mgarch_sim.common.arrays import Array, kernel

_SMALLEST, _LARGEST = math.exp(-40.0), math.exp(40.0)

# The search moves in (omega, alpha, u, s), in which arch's constraints are a box: see `to_params`.
LOWER = (1e-8, 0.0, 0.0, 0.0)
UPPER = (10.0, 1.0, 1.0, 1.0)
# (response to a rise, response to a fall, persistence). The first two bracket the usual optimum.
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
_WEAK_RESPONSE = 0.01
# So many precisions can be multiplied without overflow.
_FACTORS = 32


def backcast(variance: float) -> float:
    return variance


def starts(variance: float) -> Array:
    rise, fall, persistence = np.array(_STARTS).T
    response = (rise + fall) / 2
    share = (persistence - response) / (1 - response)
    return np.column_stack([variance * (1 - persistence), rise, fall / (2 - rise), share])


@kernel
def to_params(points: Array, asymmetric: bool) -> tuple[Array, Array]:
    """The parameters at `points`, and their Jacobians.

    The response to a fall, alpha + gamma, takes the share u of the room that a persistence of 1
    leaves it, and beta the share s of what is left then.
    """
    params, jacobian = np.zeros((len(points), 4)), np.zeros((len(points), 4, 4))
    for row in range(len(points)):
        alpha, u, s = points[row, 1], points[row, 2], points[row, 3]
        gamma = 0.0
        if asymmetric:
            gamma = u * (2 - alpha) - alpha
            jacobian[row, 2, 1], jacobian[row, 2, 2] = -u - 1, 2 - alpha
        room = max(1 - alpha - gamma / 2, 0.0)
        params[row, 0], params[row, 1] = points[row, 0], alpha
        params[row, 2], params[row, 3] = gamma, s * room
        jacobian[row, 0, 0] = jacobian[row, 1, 1] = 1.0
        jacobian[row, 3, 1] = -s * (1 + jacobian[row, 2, 1] / 2)
        jacobian[row, 3, 2], jacobian[row, 3, 3] = -s * jacobian[row, 2, 2] / 2, room
    return params, jacobian


def is_usual(params: Array) -> bool:
    return params[1] + params[2] / 2 > _WEAK_RESPONSE


def volatility_path(params: Array, residuals: Array, backcast: float) -> Array:
    padded = np.append(residuals, 0.0)[None]
    variance, precision = np.empty((2, *padded.shape))
    forward(params[None], padded, np.array([backcast]), variance, precision)
    return 1 / precision[0]


@kernel
def forward(
    params: Array, residuals: Array, backcasts: Array, state: Array, precision: Array
) -> None:
    rows, days = residuals.shape
    for row in range(rows):
        omega, alpha, gamma, beta = params[row, 0], params[row, 1], params[row, 2], params[row, 3]
        # Only the middle loop waits on the day before; the others run in vector registers.
        for t in range(days):
            e = residuals[row, t]
            state[row, t] = omega + (alpha + gamma if e < 0 else alpha) * (e * e)
        variance = omega + (alpha + gamma / 2 + beta) * backcasts[row]
        for t in range(days):
            state[row, t], variance = variance, state[row, t] + beta * variance
        for t in range(days):
            precision[row, t] = 1 / math.sqrt(min(max(state[row, t], _SMALLEST), _LARGEST))


@kernel
def backward(
    params: Array,
    residuals: Array,
    backcasts: Array,
    state: Array,
    precision: Array,
    pull: Array,
    totals: Array,
) -> None:
    rows, days = residuals.shape
    # The loss's slope in each day's variance.
    slopes = np.zeros(days + 1)
    for row in range(rows):
        alpha, gamma, beta = params[row, 1], params[row, 2], params[row, 3]
        for t in range(days):
            p = precision[row, t]
            slopes[t] = 0.5 * p * p * (1 - pull[row, t] * residuals[row, t] * p)
        later = 0.0
        for back in range(days):
            day = np.uintp(days - 1 - back)
            slopes[day] = later = slopes[day] + beta * later
        d_omega, d_beta = later, later * backcasts[row]
        d_alpha, d_gamma = d_beta, d_beta / 2
        for t in range(days):
            e, after = residuals[row, t], slopes[t + 1]
            fall = min(e, 0.0)
            d_omega += after
            d_alpha += after * e * e
            d_gamma += after * fall * fall
            d_beta += after * state[row, t]
            pull[row, t] = pull[row, t] * precision[row, t] + 2 * after * (alpha * e + gamma * fall)
        total = 0.0
        for start in range(0, days, _FACTORS):
            product = 1.0
            for t in range(min(_FACTORS, days - start)):
                product *= precision[row, np.uintp(start + t)]
            total -= math.log(product)
        totals[row, 0], totals[row, 1], totals[row, 2] = total, d_omega, d_alpha
        totals[row, 3], totals[row, 4] = d_gamma, d_beta


@kernel
def tangents(
    params: Array, residuals: Array, backcasts: Array, state: Array, precision: Array, out: Array
) -> None:
    rows, size, days = out.shape
    for row in range(rows):
        alpha, gamma, beta = params[row, 1], params[row, 2], params[row, 3]
        d_omega, d_alpha, d_gamma, d_beta = 1.0, backcasts[row], backcasts[row] / 2, backcasts[row]
        carried = np.zeros(size)
        for t in range(days):
            e, scale = residuals[row, t], precision[row, t] ** 2
            fall = min(e, 0.0)
            for j in range(size - 4):
                shift, out[row, j, t] = out[row, j, t], carried[j] * scale
                carried[j] = beta * carried[j] + 2 * (alpha * e + gamma * fall) * shift
            out[row, -4, t], out[row, -3, t] = d_omega * scale, d_alpha * scale
            out[row, -2, t], out[row, -1, t] = d_gamma * scale, d_beta * scale
            d_omega = beta * d_omega + 1
            d_alpha = beta * d_alpha + e * e
            d_gamma = beta * d_gamma + fall * fall
            d_beta = beta * d_beta + state[row, t]

"""EGARCH(1,1,1), with arch's recursion and backcast. Its state is the log variance.

Each row of `params` is (omega, alpha, gamma, beta), and a precision is one over a volatility.
"""

import math

import numpy as np

from mgarch_sim.common.arrays import Array, kernel

MEAN_ABS_NORMAL = math.sqrt(2 / math.pi)
# A fixed guard against overflow. arch's own bounds depend on the whole sample, which would let
# later data change earlier volatilities.
LOG_VARIANCE_LIMIT = 40.0
MAX_BETA = 0.9999

# With a negative alpha the filter is not invertible.
LOWER = (-np.inf, 0.0, -np.inf, 0.0)
UPPER = (np.inf, np.inf, np.inf, MAX_BETA)
# (alpha, gamma, beta). The first two bracket the usual optimum: if they meet, another is rare.
_STARTS = (
    (0.05, -0.05, 0.995),
    (0.2, 0.0, 0.85),
    (0.1, -0.05, 0.97),
    (0.3, 0.0, 0.5),
    (0.15, -0.1, 0.93),
    (0.1, 0.0, 0.1),
    # Short samples often have a separate, narrow optimum on the bound alpha = 0.
    (0.0, -0.02, 0.996),
    (0.0, -0.08, 0.99),
    (0.0, 0.0, 0.9999),
    (0.0, 0.03, 0.998),
    (0.02, 0.0, 0.7),
    (0.0, 0.0, 0.0),
)
_WEAK_RESPONSE = 0.03
_LOW_PERSISTENCE = 0.9
_LANES = 12
_TILE = 64
_TAYLOR = tuple(1 / math.factorial(power) for power in range(13))


def backcast(variance: float) -> float:
    return math.log(max(variance, math.exp(-LOG_VARIANCE_LIMIT)))


def starts(variance: float) -> Array:
    """Points to search from, for residuals of this `variance`. The last keeps it constant."""
    return np.array([((1 - start[2]) * backcast(variance), *start) for start in _STARTS])


def to_params(points: Array, asymmetric: bool) -> tuple[Array, Array | None]:
    """The search moves in the parameters themselves, so there is no Jacobian."""
    return points, None


def is_usual(params: Array) -> bool:
    """Whether this optimum is of the kind that seldom has a rival."""
    return params[1] > _WEAK_RESPONSE and _LOW_PERSISTENCE < params[3] < MAX_BETA


@kernel
def _limited(log_variance: float) -> float:
    return min(max(log_variance, -LOG_VARIANCE_LIMIT), LOG_VARIANCE_LIMIT)


@kernel
def _step(
    omega: float, alpha: float, gamma: float, beta: float, log_variance: float, z: float
) -> float:
    shock = alpha * (abs(z) - MEAN_ABS_NORMAL) + gamma * z
    return _limited(omega + shock + beta * log_variance)


@kernel
def volatility_path(params: Array, residuals: Array, backcast: float) -> Array:
    """One series' volatilities, of every day and of the next."""
    omega, alpha, gamma, beta = params[0], params[1], params[2], params[3]
    volatility = np.empty(len(residuals) + 1)
    log_variance = _limited(omega + beta * backcast)
    for t in range(len(residuals)):
        precision = math.exp(-0.5 * log_variance)
        volatility[t] = 1 / precision
        log_variance = _step(omega, alpha, gamma, beta, log_variance, residuals[t] * precision)
    volatility[-1] = 1 / math.exp(-0.5 * log_variance)
    return volatility


@kernel
def _exp(x: float) -> float:
    """exp to 14 digits for |x| <= 20, in arithmetic that vector registers can do: libm's cannot."""
    twos = np.rint(x * (1 / math.log(2)))
    r = x - twos * math.log(2)
    c, r2 = _TAYLOR, r * r
    r4 = r2 * r2
    low = c[0] + c[1] * r + r2 * (c[2] + c[3] * r)
    middle = c[4] + c[5] * r + r2 * (c[6] + c[7] * r)
    high = c[8] + c[9] * r + r2 * (c[10] + c[11] * r) + r4 * c[12]
    # Adding 1.5 * 2^52 moves a whole number into the lowest bits, and the shift into the exponent.
    exponent = np.float64(twos + 1.5 * 2.0**52).view(np.int64) << 52
    series = np.float64(low + r4 * (middle + r4 * high))
    return np.int64(series.view(np.int64) + exponent).view(np.float64)


def forward(
    params: Array, residuals: Array, backcasts: Array, state: Array, precision: Array
) -> None:
    """Fill `state` and `precision`."""
    # Made out here, as the compiler vectorizes a loop only if it cannot see how short that is.
    tile = np.zeros((3, _TILE + 1, _LANES))
    _forward_in_lanes(params, residuals, backcasts, state, precision, tile)


@kernel
def _forward_in_lanes(
    params: Array, residuals: Array, backcasts: Array, state: Array, precision: Array, tile: Array
) -> None:
    """Each day waits on the last one's exponential, so rows run side by side, a tile at a time.

    Idle lanes run too. Every row then meets the same instructions, whatever its neighbours.
    """
    rows, days = residuals.shape
    lanes = tile.shape[2]
    p = np.empty((4, lanes))
    for first in range(0, rows, lanes):
        busy = min(lanes, rows - first)
        for lane in range(lanes):
            row = first + min(lane, busy - 1)
            for j in range(4):
                p[j, lane] = params[row, j]
            tile[1, _TILE, lane] = _limited(p[0, lane] + p[3, lane] * backcasts[row])
        for start in range(0, days, _TILE):
            width = min(_TILE, days - start)
            for lane in range(busy):
                tile[1, 0, lane] = tile[1, _TILE, lane]
                for t in range(width):
                    tile[0, t, lane] = residuals[first + lane, np.uintp(start + t)]
            for t in range(width):
                for lane in range(lanes):
                    now = tile[1, t, lane]
                    tile[2, t, lane] = scale = _exp(-0.5 * now)
                    z = tile[0, t, lane] * scale
                    after = _step(p[0, lane], p[1, lane], p[2, lane], p[3, lane], now, z)
                    tile[1, t + 1, lane] = after
            for lane in range(busy):
                for t in range(width):
                    state[first + lane, np.uintp(start + t)] = tile[1, t, lane]
                    precision[first + lane, np.uintp(start + t)] = tile[2, t, lane]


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
    """Fill each row of `totals` with the sum of log volatilities and the loss's gradient.

    `pull` comes as the law's slope in each z, and leaves as the loss's slope in each residual.
    """
    rows, days = residuals.shape
    for row in range(rows):
        alpha, gamma, beta = params[row, 1], params[row, 2], params[row, 3]
        # The loss's slope in the next day's log variance.
        later = d_omega = d_size = d_gamma = d_beta = 0.0
        for back in range(days):
            t = np.uintp(days - 1 - back)
            z = residuals[row, t] * precision[row, t]
            d_omega += later
            d_size += later * abs(z)
            d_gamma += later * z
            d_beta += later * state[row, t]
            slope, own = gamma + alpha * math.copysign(1.0, z), pull[row, t]
            pull[row, t] = (own + later * slope) * precision[row, t]
            later = later * (beta - 0.5 * slope * z) + 0.5 * (1 - own * z)
        total, limited = 0.0, 0
        for day in range(days):
            total += state[row, day]
            limited += abs(state[row, day]) >= LOG_VARIANCE_LIMIT
        totals[row, 0] = np.inf if limited else 0.5 * total
        totals[row, 1] = d_omega + later
        totals[row, 2] = d_size - MEAN_ABS_NORMAL * d_omega
        totals[row, 3] = d_gamma
        totals[row, 4] = d_beta + later * backcasts[row]


@kernel
def tangents(
    params: Array, residuals: Array, backcasts: Array, state: Array, precision: Array, out: Array
) -> None:
    """Fill `out`, rows by parameters by days, with the derivatives of the log variance.

    Its entries for the mean's parameters, which come first, arrive as those of the residuals.
    """
    rows, size, days = out.shape
    for row in range(rows):
        alpha, gamma, beta = params[row, 1], params[row, 2], params[row, 3]
        d_omega, d_alpha, d_gamma, d_beta = 1.0, 0.0, 0.0, backcasts[row]
        carried = np.zeros(size)
        for t in range(days):
            z = residuals[row, t] * precision[row, t]
            slope = gamma + alpha * math.copysign(1.0, z)
            decay = beta - 0.5 * slope * z
            for j in range(size - 4):
                shift, out[row, j, t] = out[row, j, t], carried[j]
                carried[j] = decay * carried[j] + slope * precision[row, t] * shift
            out[row, -4, t], out[row, -3, t] = d_omega, d_alpha
            out[row, -2, t], out[row, -1, t] = d_gamma, d_beta
            d_omega = decay * d_omega + 1
            d_alpha = decay * d_alpha + abs(z) - MEAN_ABS_NORMAL
            d_gamma = decay * d_gamma + z
            d_beta = decay * d_beta + state[row, t]

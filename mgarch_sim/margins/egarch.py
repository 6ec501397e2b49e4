"""Kernels of EGARCH(1,1,1), following arch's recursion and backcast."""

import math

import numpy as np

from mgarch_sim.common.arrays import Array, kernel

MEAN_ABS_NORMAL = math.sqrt(2 / math.pi)
# A fixed guard against overflow. arch's own bounds depend on the whole sample, which would let
# later data change earlier volatilities.
LOG_VARIANCE_LIMIT = 40.0


def log_backcast(returns: Array) -> float:
    """arch's starting log variance: a weighted mean of the first squared deviations."""
    head = returns[:75] - returns.mean()
    weights = 0.94 ** np.arange(len(head))
    return math.log(max(weights @ head**2 / weights.sum(), math.exp(-LOG_VARIANCE_LIMIT)))


@kernel
def _limited(log_variance: float) -> float:
    return min(max(log_variance, -LOG_VARIANCE_LIMIT), LOG_VARIANCE_LIMIT)


@kernel
def volatility_path(params: Array, data: Array, first: float, standardized: bool) -> Array:
    """Volatilities of every day and of the next, from residuals or from `standardized` ones."""
    omega, alpha, gamma, beta = params
    volatility = np.empty(len(data) + 1)
    log_variance = _limited(first)
    for t in range(len(data)):
        precision = math.exp(-0.5 * log_variance)
        volatility[t] = 1 / precision
        z = data[t] if standardized else data[t] * precision
        shock = alpha * (abs(z) - MEAN_ABS_NORMAL) + gamma * z
        log_variance = _limited(omega + shock + beta * log_variance)
    volatility[-1] = math.exp(0.5 * log_variance)
    return volatility


@kernel
def loss_and_gradient(
    params: Array, returns: Array, backcast: float, gradient: Array, information: Array
) -> float:
    """Minus the Gaussian log-likelihood, less its constant, at (mu, omega, alpha, gamma, beta).

    Fills `gradient` and, unless it is empty, the expected `information` matrix.
    """
    mu, omega, alpha, gamma, beta = params
    log_variance = omega + beta * backcast
    # The derivatives of the log variance, carried forward with it.
    d_mu, d_omega, d_alpha, d_gamma, d_beta = 0.0, 1.0, 0.0, 0.0, backcast
    loss = g_mu = g_omega = g_alpha = g_gamma = g_beta = 0.0
    information[:] = 0.0
    for value in returns:
        if not abs(log_variance) <= LOG_VARIANCE_LIMIT:
            return np.inf
        precision = math.exp(-0.5 * log_variance)
        z = (value - mu) * precision
        loss += 0.5 * (log_variance + z * z)
        surprise = 0.5 * (1 - z * z)
        g_mu += surprise * d_mu - z * precision
        g_omega += surprise * d_omega
        g_alpha += surprise * d_alpha
        g_gamma += surprise * d_gamma
        g_beta += surprise * d_beta
        if information.size:
            tangent = (d_mu, d_omega, d_alpha, d_gamma, d_beta)
            information[0, 0] += precision * precision
            for i in range(5):
                for j in range(5):
                    information[i, j] += 0.5 * tangent[i] * tangent[j]
        slope = gamma + alpha * math.copysign(1.0, value - mu)
        decay = beta - 0.5 * slope * z
        d_mu = decay * d_mu - slope * precision
        d_omega = decay * d_omega + 1
        d_alpha = decay * d_alpha + abs(z) - MEAN_ABS_NORMAL
        d_gamma = decay * d_gamma + z
        d_beta = decay * d_beta + log_variance
        log_variance = omega - alpha * MEAN_ABS_NORMAL + beta * log_variance + slope * z
    gradient[0], gradient[1], gradient[2] = g_mu, g_omega, g_alpha
    gradient[3], gradient[4] = g_gamma, g_beta
    return loss if math.isfinite(g_mu + g_omega + g_alpha + g_gamma + g_beta) else np.inf


LOWER = np.array([-np.inf, -np.inf, 0.0, -np.inf, 0.0])
UPPER = np.array([np.inf, np.inf, np.inf, np.inf, 0.9999])


@kernel
def _newton_step(params: Array, gradient: Array, curvature: Array, step: Array) -> float:
    """Fill `step`, holding parameters that press on a bound; return twice the gain it promises."""
    size = len(params)
    held = np.zeros(size, np.bool_)
    system = np.empty((size, size + 1))
    for i in range(size):
        step[i] = -gradient[i]
    for attempt in range(size):
        changed = attempt == 0
        for i in range(size):
            outward = params[i] <= LOWER[i] if step[i] < 0 else params[i] >= UPPER[i]
            if outward and not held[i]:
                held[i] = changed = True
        if not changed:
            break
        for i in range(size):
            for j in range(size):
                system[i, j] = 1.0 * (i == j) if held[i] or held[j] else curvature[i, j]
            system[i, i] *= 1 + 1e-10
            system[i, size] = 0.0 if held[i] else -gradient[i]
        for i in range(size):
            for other in range(size):
                factor = 0.0 if other == i else system[other, i] / system[i, i]
                for j in range(i, size + 1):
                    system[other, j] -= factor * system[i, j]
        for i in range(size):
            step[i] = system[i, size] / system[i, i]
    promise = 0.0
    for i in range(size):
        promise -= gradient[i] * step[i]
    return promise


@kernel
def _bfgs_update(curvature: Array, move: Array, change: Array) -> None:
    size = len(move)
    image = np.zeros(size)
    expected = found = 0.0
    for i in range(size):
        for j in range(size):
            image[i] += curvature[i, j] * move[j]
        expected += move[i] * image[i]
        found += move[i] * change[i]
    if not expected > 0:
        return
    # Powell's damping keeps the matrix positive definite where the loss is not convex.
    share = 1.0 if found > 0.2 * expected else 0.8 * expected / (expected - found)
    found = share * found + (1 - share) * expected
    for i in range(size):
        change[i] = share * change[i] + (1 - share) * image[i]
    for i in range(size):
        for j in range(size):
            curvature[i, j] += change[i] * change[j] / found - image[i] * image[j] / expected


@kernel
def descend(params: Array, returns: Array, backcast: float) -> tuple[float, float]:
    """Move `params` to a nearby optimum by projected BFGS; return the loss and the gain left.

    scipy's optimizers spend longer between evaluations than this likelihood takes, and hold the
    GIL while they do, so threads could not share the assets.
    """
    size = len(params)
    gradient, curvature, nothing = np.zeros(size), np.empty((size, size)), np.empty((0, 0))
    step, trial, trial_gradient = np.empty(size), np.empty(size), np.zeros(size)
    loss = loss_and_gradient(params, returns, backcast, gradient, curvature)
    if loss == np.inf:
        return loss, np.inf
    for _ in range(300):
        promise = _newton_step(params, gradient, curvature, step)
        if not promise > 1e-9:
            break
        length, trial_loss = min(1.0, 10 / math.sqrt(promise)), np.inf
        while length > 1e-8:
            for i in range(size):
                trial[i] = min(max(params[i] + length * step[i], LOWER[i]), UPPER[i])
            trial_loss = loss_and_gradient(trial, returns, backcast, trial_gradient, nothing)
            if trial_loss < loss:
                break
            length *= 0.3
        if not trial_loss < loss:
            break
        gain, loss = loss - trial_loss, trial_loss
        for i in range(size):
            step[i], params[i] = trial[i] - params[i], trial[i]
            trial[i], gradient[i] = trial_gradient[i] - gradient[i], trial_gradient[i]
        if gain < 1e-9:
            break
        _bfgs_update(curvature, step, trial)
    loss = loss_and_gradient(params, returns, backcast, gradient, curvature)
    return loss, 0.5 * _newton_step(params, gradient, curvature, step)

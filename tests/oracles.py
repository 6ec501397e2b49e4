"""Slow, obvious NumPy versions of the recursions, written from the equations alone."""

import numpy as np
import pandas as pd
from scipy import special, stats


def equicorrelated(rho, n):
    return np.full((n, n), rho) + (1 - rho) * np.eye(n)


def normalized(q):
    return q / np.sqrt(np.outer(np.diag(q), np.diag(q)))


def mean_pair(matrix):
    return matrix[np.triu_indices(len(matrix), 1)].mean()


def phi_of(rho, n):
    return np.log((1 + (n - 1) * rho) / (1 - rho)) / n


def rho_of(phi, n):
    return (np.exp(n * phi) - 1) / (np.exp(n * phi) + n - 1)


def bias(n):
    return (special.digamma((n - 1) / 2) - special.digamma(0.5)) / n


def log_density(x, covariance, nu):
    seen = ~np.isnan(x)
    if not seen.any():
        return 0.0
    x, covariance = x[seen], covariance[np.ix_(seen, seen)]
    if np.isinf(nu):
        return stats.multivariate_normal.logpdf(x, cov=covariance)
    return stats.multivariate_t.logpdf(x, shape=covariance * (nu - 2) / nu, df=nu)


def u_and_v(z):
    u = z.sum() ** 2 / len(z)
    return u, z @ z - u


def similarity(z, alpha, betas, kappas, start, past_signal=0.0, signal_terms=None):
    """Eq. 16 with lags, gaps and exogenous terms; T + 1 matrices."""
    total = z.shape[1]
    phis, signals = [phi_of(start, total)] * len(betas), [past_signal] * len(kappas)
    for t, row in enumerate(z):
        seen = row[~np.isnan(row)]
        n, phi, innovation = len(seen), phis[-1], 0.0
        if n > 1:
            u, v = u_and_v(seen)
            innovation = np.log(u / v) + n * (bias(n) - phi_of(rho_of(phi, total), n))
        signals.append(np.log(u / v) / n if n == total else phi - bias(total) + innovation / total)
        following = alpha + (0.0 if signal_terms is None else signal_terms[t])
        following += sum(beta * phis[-lag] for lag, beta in enumerate(betas, 1))
        phis.append(following + sum(k * signals[-lag] for lag, k in enumerate(kappas, 1)))
    return [equicorrelated(rho_of(phi, total), total) for phi in phis[len(betas) - 1 :]]


def tilted(w, exponent):
    """The intercept with its market factor's variance times exp(exponent), on its old diagonal."""
    loadings = w.sum(axis=1) / np.sqrt(w.sum())
    moved = normalized(w + (np.exp(exponent) - 1) * np.outer(loadings, loadings))
    return moved * np.sqrt(np.outer(np.diag(w), np.diag(w)))


def dcc(x, a, b, g=0.0, target=None, signal_terms=None):
    negatives = np.minimum(x, 0)
    target = x.T @ x / len(x) if target is None else target
    intercept = (1 - a - b) * target - g * negatives.T @ negatives / len(x)
    path = [target]
    for t, (row, negative) in enumerate(zip(x, negatives, strict=True)):
        w = intercept if signal_terms is None else tilted(intercept, signal_terms[t])
        path.append(w + a * np.outer(row, row) + g * np.outer(negative, negative) + b * path[-1])
    return [normalized(q) for q in path]


def corrected_dcc(z, a, b, signal_terms=None):
    diagonal, rows = np.ones(z.shape[1]), []
    for row in z:
        rows.append(np.sqrt(diagonal) * row)
        diagonal = 1 - a - b + a * rows[-1] ** 2 + b * diagonal
    x = np.array(rows)
    return dcc(x, a, b, target=normalized(x.T @ x), signal_terms=signal_terms)


def damped(z, damping=2.0):
    inverse = np.linalg.inv(np.corrcoef(z.T))
    return np.array([row / np.sqrt(damping + row @ inverse @ row / len(row)) for row in z])


def robust_dcc(z, a, b, g=0.0, damping=2.0):
    return dcc(damped(z, damping), a, b, g)


def robust_cascade(z, weights, g, signal_terms=()):
    def deviations(x, decay):
        averages = [x.T @ x / len(x)]
        for row in x:
            averages.append(decay * averages[-1] + (1 - decay) * np.outer(row, row))
        return np.array(averages) - averages[0]

    y = damped(z)
    path = y.T @ y / len(y) + g * deviations(np.minimum(y, 0), 0.9)
    path += sum(
        w * deviations(y, decay) for w, decay in zip(weights, (0.9, 0.98, 0.996), strict=True)
    )
    intercept = ((1 - sum(weights)) * y.T @ y - g * np.minimum(y, 0).T @ np.minimum(y, 0)) / len(y)
    shift = 0.0
    for t, term in enumerate(signal_terms, 1):
        shift = 0.9 * shift + 0.1 * (tilted(intercept, term) - intercept)
        path[t] += shift
    return [normalized(q) for q in path]


def deco(matrices):
    return [equicorrelated(mean_pair(matrix), len(matrix)) for matrix in matrices]


def cascade(z, level, weights, leverage, mean_correlation, signal_terms=None):
    total, decays = z.shape[1], np.array([0.9, 0.98, 0.996])

    def smoothed(row, rho):
        seen = row[~np.isnan(row)]
        n = len(seen)
        if n < 2:
            return None
        u, v = u_and_v(seen)
        u, v = u * (1 + (total - 1) * rho) / (1 + (n - 1) * rho), v * (total - 1) / (n - 1)
        w = 1 / (u + v + 2 * total)
        return w * u, w * v, -np.sqrt(w) * np.sign(seen.sum()) * np.sqrt(total * u)

    inputs = [smoothed(row, mean_correlation) for row in z]
    first_u, first_v, first_f = np.mean([row for row in inputs if row], axis=0)
    big_u, big_v, f, path = first_u, first_v, first_f, [rho_of(level / total, total)]
    for t, row in enumerate(z):
        if today := smoothed(row, path[-1]):
            big_u = decays * big_u + (1 - decays) * today[0]
            big_v = decays * big_v + (1 - decays) * today[1]
            f = 0.9 * f + 0.1 * today[2]
        ratios = np.log(big_u / big_v) - np.log(first_u / first_v)
        log_ratio = level + np.sum(weights * ratios) + leverage * (f - first_f)
        log_ratio += 0.0 if signal_terms is None else signal_terms[t]
        path.append(rho_of(log_ratio / total, total))
    return [equicorrelated(rho, total) for rho in path]


def simulate_returns(days=900, assets=3, seed=0):
    """EGARCH returns with a slowly swinging correlation, made without the package."""
    rng = np.random.default_rng(seed)
    rho = 0.45 + 0.3 * np.sin(np.arange(days) / 45)[:, None]
    z = np.sqrt(rho) * rng.standard_normal((days, 1))
    z = z + np.sqrt(1 - rho) * rng.standard_normal((days, assets))
    z *= np.sqrt(6 / rng.chisquare(8, (days, 1)))
    log_variance, returns = np.zeros(assets), np.empty_like(z)
    for t, shock in enumerate(z):
        returns[t] = 0.0003 + 0.01 * np.exp(log_variance / 2) * shock
        log_variance = 0.95 * log_variance + 0.2 * (np.abs(shock) - 0.8) - 0.06 * shock
    dates = pd.bdate_range("2015-01-01", periods=days, name="date")
    return pd.DataFrame(returns, dates, [chr(65 + i % 26) * (1 + i // 26) for i in range(assets)])

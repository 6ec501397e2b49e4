"""CascadeCovariance as its reference page states it, with dense matrices and explicit inverses."""

import itertools

import numpy as np
from scipy import stats

DECAYS = (0.9, 0.98, 0.996, 1.0)
SPEEDS = ("fast", "medium", "slow")
CENTRE = {
    "level": 0.3,
    "vol_fast": 0.24,
    "vol_medium": 0.55,
    "vol_slow": 0.1,
    "corr_fast": 0.1,
    "corr_medium": 0.33,
    "corr_slow": 0.53,
    "shrinkage": 0.01,
    "market": 0.59,
    "contagion": 0.43,
    "leverage": 0.93,
    "rest_quick": 0.7,
    "rest_fast": 0.26,
    "nu": 1 / 0.13,
}
PRIOR_DEVIATIONS = (0.1, 0.1, 0.1, 0.1, 0.05, 0.1, 0.15, 0.3, 0.3, 0.3, 0.6, 0.2, 0.2, 0.1)


def penalty(params):
    """Minus the log of the prior, which is on 1 / nu."""
    return (
        sum(
            ((1 / params[name] - 1 / centre if name == "nu" else params[name] - centre) / spread)
            ** 2
            for (name, centre), spread in zip(CENTRE.items(), PRIOR_DEVIATIONS, strict=True)
            if name in params
        )
        / 2
    )


class SlowCascade:
    """Filters `returns` on construction; `covariances` and `scores` then have a row per day."""

    def __init__(self, params, returns, tree=False):
        self.p, self.n = params, returns.shape[1]
        self.S, self.P = np.eye(self.n), np.eye(self.n)
        self.start(returns)
        self.shocks, self.sizes, covariances, scores = [], [], [], []
        for r in returns:
            covariances.append(self.covariance())
            scores.append(self.score(r))
            z = r / self.A[1]
            self.update(r)
            if tree:
                self.update_tree(z, len(scores))
        self.covariances, self.scores = np.array(covariances), np.array(scores)

    def start(self, returns):
        heads = [column[~np.isnan(column)][:60] for column in returns.T]
        self.A = np.array([[np.abs(head).mean() for head in heads]] * 4)
        self.A_weights = np.array([[sum(d**k for k in range(20))] * self.n for d in DECAYS])
        unit = returns[:60] / [np.sqrt(np.mean(head**2)) for head in heads]
        products = [unit[:, i] * unit[:, j] for i, j in itertools.combinations(range(self.n), 2)]
        rho = 0 if np.isnan(products).all() else np.clip(np.nanmean(products), 0, 0.95)
        self.E = np.array([0.4 * (rho + (1 - rho) * np.eye(self.n))] * 4)
        self.E_weights = [20.0] * 4
        self.U = self.V1 = self.V2 = 1.0
        self.F, self.listed = 0.0, np.zeros(self.n, bool)

    def covariance(self):
        p, ones = self.p, np.ones(self.n)
        logs = np.log(self.A[:3] / self.A[3] + 0.001)
        self.sigma = self.A[3] * np.exp(p["level"] + [p[f"vol_{s}"] for s in SPEEDS] @ logs)
        weights = [p[f"corr_{speed}"] for speed in SPEEDS]
        self.Q = np.tensordot([*weights, 1 - sum(weights)], self.E, 1)
        C = self.Q / np.sqrt(np.outer(np.diag(self.Q), np.diag(self.Q)))
        b = C @ ones / np.sqrt(C.sum())
        target = np.outer(b, b) + np.sqrt(np.outer(1 - b**2, 1 - b**2)) * self.P
        self.R = R = (1 - p["shrinkage"]) * C + p["shrinkage"] * target
        np.fill_diagonal(R, 1)
        m = R @ ones / np.sqrt(R.sum())
        self.su = p["market"] * np.log(self.U) + p["contagion"] * np.log(self.V1)
        self.su += p["leverage"] * self.F
        self.sv = p["rest_quick"] * np.log(self.V1) + p["rest_fast"] * np.log(self.V2)
        inner = np.exp(self.sv) * R + (np.exp(self.su) - np.exp(self.sv)) * np.outer(m, m)
        self.H = np.diag(self.sigma) @ inner @ np.diag(self.sigma)
        return self.H

    def score(self, r):
        o = ~np.isnan(r)
        if not o.any():
            return 0.0
        H, nu = self.H[np.ix_(o, o)], self.p.get("nu")
        if nu is None:
            return stats.multivariate_normal.logpdf(r[o], cov=H)
        return float(stats.multivariate_t.logpdf(r[o], shape=H * (nu - 2) / nu, df=nu))

    def update(self, r):
        o = ~np.isnan(r)
        self.listed |= o
        self.sizes += list(np.abs(r[o]) / np.sqrt(np.diag(self.H))[o])
        for A, W, d in zip(self.A, self.A_weights, DECAYS, strict=True):
            W[o] = d * W[o] + 1
            A[o] += (np.abs(r[o]) - A[o]) / W[o]
        if (k := o.sum()) < 2:
            return
        z, R = (r / self.sigma)[o], self.R
        inverse = np.linalg.inv(R[np.ix_(o, o)])
        q, f = z @ inverse @ z, z.sum() / np.sqrt(R[np.ix_(o, o)].sum())
        market, rest = min(abs(f), 4), min(np.sqrt(max(q - f**2, 0) / (k - 1)), 4)
        self.shocks.append((market * np.exp(-self.su / 2), rest * np.exp(-self.sv / 2)))
        self.update_scales(market, rest, f)
        B = R[:, o] @ inverse
        x = np.outer(B @ z, B @ z) / (1.25 + q / k) + 0.4 * (R - B @ R[o])
        old, new = self.listed, ~self.listed
        for speed, (E, d) in enumerate(zip(self.E, DECAYS, strict=True)):
            self.E_weights[speed] = d * self.E_weights[speed] + 1
            E += (x - E) / self.E_weights[speed]
            G = E[np.ix_(old, old)]
            E[np.ix_(new, new)] = G.mean()
            for i in np.flatnonzero(new):
                E[i, old] = E[old, i] = G.mean(axis=0)
                E[i, i] = np.diag(G).mean()

    def update_tree(self, z, rows):
        z = np.clip(np.nan_to_num(z), -5, 5)
        self.S = 0.998 * self.S + np.outer(z, z)
        if rows % 63:
            return
        C = self.S / np.sqrt(np.outer(np.diag(self.S), np.diag(self.S)))
        C -= np.outer(C.sum(axis=0), C.sum(axis=0)) / C.sum()
        C /= np.sqrt(np.outer(np.diag(C), np.diag(C)))
        clusters, self.P = [[i] for i in np.flatnonzero(self.listed)], np.eye(self.n)
        while len(clusters) > 1:
            a, b = max(itertools.combinations(clusters, 2), key=lambda ab: C[np.ix_(*ab)].mean())
            self.P[np.ix_(a, b)] = self.P[np.ix_(b, a)] = max(C[np.ix_(a, b)].mean(), 0)
            clusters = [each for each in clusters if each not in (a, b)] + [a + b]

    def update_scales(self, market, rest, f):
        self.U = 0.9 * self.U + 0.1 * (market / 0.75 + 0.01)
        self.V1 = 0.7 * self.V1 + 0.3 * (rest / 0.9 + 0.01)
        self.V2 = 0.9 * self.V2 + 0.1 * (rest / 0.9 + 0.01)
        self.F = 0.9 * self.F - 0.1 * f / np.sqrt(1 + f**2 / 4)

    def forecast(self, horizon):
        """The covariances of the next days. This uses the filter up."""
        size, (market, rest), steps = np.mean(self.sizes), np.mean(self.shocks, axis=0), []
        for _ in range(horizon):
            steps.append(self.covariance())
            for A, E, d in zip(self.A, self.E, DECAYS, strict=True):
                A += (1 - d) * (size * np.sqrt(np.diag(self.H)) - A)
                E += (1 - d) * (self.Q - E)
            self.update_scales(market * np.exp(self.su / 2), rest * np.exp(self.sv / 2), 0.0)
        return np.array(steps)

"""The mean equations of a panel, run forward: forecasts, impulse responses and simulation."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mgarch_sim.common.arrays import Array, kernel


class Presample(NamedTuple):
    """The lagged values in the means. Each table is lags by assets, the latest first."""

    own_returns: Array
    """Each asset's last returns, skipping its gaps."""
    panel_returns: Array
    """The panel's last rows, with zero for a gap."""
    residuals: Array


@dataclass(frozen=True, eq=False)
class MeanEquations:
    """r[t] = constant + x[t] regression + (own[j] + cross[j]) r[t-1-j] + ma[j] e[t-1-j] + e[t].

    All is in the returns' units. `own` and `ma` are lags by assets; `cross` is lags by equations
    by assets, with a zero diagonal, and has no lags unless a mean is a VAR.
    """

    constant: Array
    regression: Array
    own: Array
    cross: Array
    ma: Array

    @property
    def is_dynamic(self) -> bool:
        return bool(len(self.own) or len(self.ma))

    def forecast(self, presample: Presample, steps: int, regressors: Array | None = None) -> Array:
        """The expected returns, steps by assets."""
        drift = np.tile(self.constant, (steps, 1))
        if regressors is not None:
            drift += regressors @ self.regression
        for step in range(min(steps, max(len(self.own), len(self.ma)))):
            own, cross, ma = self.own[step:], self.cross[step:], self.ma[step:]
            drift[step] += (own * presample.own_returns[: len(own)]).sum(axis=0)
            drift[step] += np.einsum("lij,lj->i", cross, presample.panel_returns[: len(cross)])
            drift[step] += (ma * presample.residuals[: len(ma)]).sum(axis=0)
        return (
            _respond(drift[None], self.own, self.cross, self.ma[:0])[0] if len(self.own) else drift
        )

    def respond(self, residuals: Array) -> Array:
        """What `residuals`, paths by steps by assets, add to the expected returns."""
        if not self.is_dynamic:
            return residuals
        return _respond(np.ascontiguousarray(residuals), self.own, self.cross, self.ma)

    def responses(self, steps: int) -> Array | None:
        """The moving-average weights: steps by assets, or under a VAR by returns by shocks."""
        if not self.is_dynamic:
            return None
        assets = len(self.constant)
        impulses = np.zeros((assets if len(self.cross) else 1, steps, assets))
        impulses[:, 0] = np.eye(assets) if len(self.cross) else 1.0
        paths = self.respond(impulses)
        return paths.transpose(1, 2, 0).copy() if len(self.cross) else paths[0]

    def explosive(self) -> np.ndarray:
        """Which assets' expected returns have no long-run level."""
        if not len(self.own):
            return np.zeros(len(self.constant), dtype=bool)
        if not len(self.cross):
            return np.array([largest_root(lags[:, None, None]) >= 1 for lags in self.own.T])
        return np.asarray(self.cross.any(axis=(0, 2)) & (largest_root(self._matrices()) >= 1))

    def long_run_presample(self) -> Presample:
        """The lagged values of a process that has stayed at its long-run mean."""
        if len(self.cross):
            identity = np.eye(len(self.constant))
            level = np.linalg.solve(identity - self._matrices().sum(axis=0), self.constant)
        else:
            level = self.constant / (1 - self.own.sum(axis=0))
        past = np.tile(level, (len(self.own), 1))
        return Presample(past, past, np.zeros(self.ma.shape))

    def _matrices(self) -> Array:
        matrices = self.own[:, :, None] * np.eye(len(self.constant))
        matrices[: len(self.cross)] += self.cross
        return matrices


def largest_root(matrices: Array) -> float:
    """The spectral radius of these lag matrices' companion matrix: under 1 if stationary."""
    lags, size = matrices.shape[:2]
    if not lags:
        return 0.0
    companion = np.eye(lags * size, k=-size)
    companion[:size] = np.hstack(list(matrices))
    return float(np.abs(np.linalg.eigvals(companion)).max())


@kernel
def _respond(inputs: Array, own: Array, cross: Array, ma: Array) -> Array:
    paths, steps, assets = inputs.shape
    returns = np.empty(inputs.shape)
    for path in range(paths):
        for t in range(steps):
            for i in range(assets):
                value = inputs[path, t, i]
                for lag in range(min(len(ma), t)):
                    value += ma[lag, i] * inputs[path, t - 1 - lag, i]
                for lag in range(min(len(own), t)):
                    value += own[lag, i] * returns[path, t - 1 - lag, i]
                for lag in range(min(len(cross), t)):
                    for j in range(assets):
                        other = returns[path, t - 1 - lag, j]
                        if not np.isnan(other):
                            value += cross[lag, i, j] * other
                returns[path, t, i] = value
    return returns

"""The tail of a portfolio's loss under a copula, by importance sampling.

The loss depends mostly on one linear combination y of the copula's variables, and on y alone if the
marginals are the copula's own. So y is drawn from a distribution shifted toward losses, with
importance weights, and the rest given y. The draws are Sobol's, and the same on every day.
"""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy import special

from mgarch_sim.common.arrays import Array, kernel
from mgarch_sim.distributions.student import student_or_normal

_LOG2_DRAWS, _SEED = 12, 0
# The proposal for the normal score of y: its standard deviation, and its mean as a fraction of the
# normal quantile of the tail probability.
_PROPOSAL_SD, _PROPOSAL_MEAN = 1.6, 0.5
# A residual is tabulated at even steps of x / (_GRID_SCALE + |x|), which maps the line to (-1, 1).
_CELLS, _GRID_SCALE = 4096, 2.0


class TailSampler:
    """`to_residuals` maps the copula's variables, on the last axis, to the margins' residuals."""

    def __init__(self, to_residuals: Callable[[Array], Array], nu: float, assets: int) -> None:
        even = np.clip(np.linspace(-1, 1, _CELLS + 1), 0.5 / _CELLS - 1, 1 - 0.5 / _CELLS)
        grid = np.tile((_GRID_SCALE * even / (1 - np.abs(even)))[:, None], assets)
        self.nu, self.tables = nu, np.ascontiguousarray(to_residuals(grid).T)

    def losses(self, correlation: Array, exposures: Array, tail: float) -> tuple[float, float]:
        """The value at risk and the expected shortfall of `exposures` times the residuals."""
        if not exposures.any():
            return 0.0, 0.0
        draws, weights = _draws(self.nu, len(exposures), tail)
        factor = np.linalg.cholesky(correlation)
        axis = exposures @ factor
        axis /= np.linalg.norm(axis)
        along = factor @ axis
        variables = np.column_stack([along, factor - np.outer(along, axis)]) @ draws
        returns = _portfolio(variables, self.tables, exposures)
        order = returns.argsort()
        returns, weights = returns[order], weights[order]
        cumulative = weights.cumsum()
        quantile = np.interp(tail, cumulative - weights / 2, returns)
        return -quantile, np.maximum(quantile - returns, 0) @ weights / tail - quantile


@lru_cache(maxsize=4)
def _draws(nu: float, assets: int, tail: float) -> tuple[Array, Array]:
    """Draws of y (first row) and of the rest given y (other rows), and importance weights."""
    from scipy.stats import qmc

    count = 2**_LOG2_DRAWS
    cells = (qmc.Sobol(assets + 2, scramble=False).random_base2(_LOG2_DRAWS) * count).astype(int)
    # A random digital shift keeps the sequence's balance, and is the same in every scipy.
    cells ^= np.random.default_rng(_SEED).integers(count, size=assets + 2)
    uniform = (cells.T + 0.5) / count
    standard, noise = special.ndtri(uniform[0]), special.ndtri(uniform[2:])
    scores = _PROPOSAL_MEAN * special.ndtri(tail) + _PROPOSAL_SD * standard
    weights = np.exp((standard**2 - scores**2) / 2)
    y = student_or_normal(nu).quantile(scores)
    if not math.isinf(nu):
        noise *= np.sqrt((nu - 2 + y**2) / special.chdtri(nu + 1, uniform[1]))
    return np.vstack([y, noise]), weights / weights.sum()


@kernel
def _portfolio(variables: Array, tables: Array, exposures: Array) -> Array:
    total = np.zeros(variables.shape[1])
    for asset, exposure in enumerate(exposures):
        if exposure:
            table, row = tables[asset], variables[asset]
            for k in range(len(total)):
                position = (1 + row[k] / (_GRID_SCALE + abs(row[k]))) * (_CELLS / 2)
                cell = min(max(int(position), 0), _CELLS - 1)
                step = table[cell + 1] - table[cell]
                total[k] += exposure * (table[cell] + (position - cell) * step)
    return total

"""The tail of a portfolio's loss under a copula, by importance sampling.

Were the margins those of the copula, the loss would be one combination y of its variables. So y
gets a fine grid that leans to the losses, and the rest is drawn given y from Sobol's sequence.
Every day uses the same draws.
"""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy import special

from mgarch_sim.common.arrays import Array, kernel
from mgarch_sim.engine.copula.shapes import Shape

_LOG2_DRAWS, _SEED = 12, 0
# The score of y is drawn with this deviation, around this share of the tail's own score.
_SPREAD, _LEAN = 1.6, 0.5
# A residual is tabulated at even steps of x / (_KNEE + |x|), which maps the line to (-1, 1).
_CELLS, _KNEE = 4096, 2.0


class TailSampler:
    """`to_residuals` maps the copula's variables, on the last axis, to the margins' residuals."""

    def __init__(self, to_residuals: Callable[[Array], Array], nu: float, assets: int) -> None:
        even = np.clip(np.linspace(-1, 1, _CELLS + 1), 0.5 / _CELLS - 1, 1 - 0.5 / _CELLS)
        grid = np.tile((_KNEE * even / (1 - np.abs(even)))[:, None], assets)
        self.nu, self.tables = nu, np.ascontiguousarray(to_residuals(grid).T)

    def losses(self, correlation: Array, exposures: Array, tail: float) -> tuple[float, float]:
        """The quantile and the tail mean of minus `exposures` times the residuals."""
        if not exposures.any():
            return 0.0, 0.0
        draws, masses = _draws(self.nu, len(exposures), tail)
        factor = np.linalg.cholesky(correlation)
        axis = exposures @ factor
        axis /= np.linalg.norm(axis)
        along = factor @ axis
        variables = np.column_stack([along, factor - np.outer(along, axis)]) @ draws
        gains = _portfolio(variables, self.tables, exposures)
        order = gains.argsort()
        gains, masses = gains[order], masses[order]
        below = masses.cumsum()
        limit = np.interp(tail, below - masses / 2, gains)
        return -limit, np.maximum(limit - gains, 0) @ masses / tail - limit


@lru_cache(maxsize=4)
def _draws(nu: float, assets: int, tail: float) -> tuple[Array, Array]:
    """y and, below it, uncorrelated noise as wide as the rest is given y; and each draw's mass."""
    from scipy.stats import qmc

    count = 2**_LOG2_DRAWS
    cells = (qmc.Sobol(assets + 2, scramble=False).random_base2(_LOG2_DRAWS) * count).astype(int)
    # A random digital shift keeps the sequence's balance, and is the same in every scipy.
    cells ^= np.random.default_rng(_SEED).integers(count, size=assets + 2)
    uniform = (cells.T + 0.5) / count
    standard, noise = special.ndtri(uniform[0]), special.ndtri(uniform[2:])
    scores = _LEAN * special.ndtri(tail) + _SPREAD * standard
    masses = np.exp((standard**2 - scores**2) / 2)
    y = Shape.student(nu).quantile(scores)
    if not math.isinf(nu):
        noise *= np.sqrt((nu - 2 + y**2) / special.chdtri(nu + 1, uniform[1]))
    return np.vstack([y, noise]), masses / masses.sum()


@kernel
def _portfolio(variables: Array, tables: Array, exposures: Array) -> Array:
    total = np.zeros(variables.shape[1])
    for asset, exposure in enumerate(exposures):
        if exposure:
            table, row = tables[asset], variables[asset]
            for k in range(len(total)):
                position = (1 + row[k] / (_KNEE + abs(row[k]))) * (_CELLS / 2)
                cell = min(max(int(position), 0), _CELLS - 1)
                step = table[cell + 1] - table[cell]
                total[k] += exposure * (table[cell] + (position - cell) * step)
    return total

"""Signs that a model does not suit its data, as warnings."""

from collections.abc import Sequence

import numpy as np

from mgarch_sim.common.errors import (
    BoundaryWarning,
    ConvergenceWarning,
    MgarchWarning,
    name_some,
)
from mgarch_sim.dynamics.estimates import Bound
from mgarch_sim.engine.seam import Doubt, Engine

# A sample correlation is believed when it is this large, and this many standard errors from zero.
_CLEAR_CORRELATION, _CLEAR_ERRORS = 0.2, 3.0
_WIDE_MISS = 0.5
# A minimum-variance portfolio realizes about 1 / (1 - assets / rows) times its forecast volatility.
_FEWEST_ROWS_PER_ASSET = 4
_FULL_MATRIX = "a model with a full matrix, such as DCC or CascadeCovariance"


def search_doubts(engine: Engine, converged: bool, bounds: Sequence[Bound]) -> list[Doubt]:
    doubts: list[Doubt] = []
    name = engine.estimator.name
    if not converged:
        message = f"{name} did not converge. Try a longer sample or a simpler model."
        doubts.append((message, ConvergenceWarning))
    if bounds:
        edges = "; ".join(bound.message for bound in bounds)
        remedy = "Forecasts are usable; a longer sample or a simpler model may avoid it."
        doubts.append((f"{name} ended on a bound: {edges}. {remedy}", BoundaryWarning))
    return doubts


def opposed_assets(engine: Engine) -> list[Doubt]:
    """One correlation for all pairs cannot describe an asset that moves against the rest."""
    z = engine.std_resid
    if z.shape[1] < 3:
        return []
    total, count = np.zeros((2, len(z)))
    for column in z.T:
        seen = ~np.isnan(column)
        total[seen] += column[seen]
        count += seen
    opposed = []
    for asset, column in zip(engine.assets, z.T, strict=True):
        rest = (total - column) / np.sqrt(np.maximum(count - 1, 1))
        correlation, clear = _sample_correlation(column, np.where(count > 1, rest, np.nan))
        if clear and correlation < 0:
            opposed.append(f"{asset} ({correlation:.2f})")
    if not opposed:
        return []
    message = (
        f"{engine.estimator.name} gives all pairs one correlation, but the residuals of "
        f"{name_some(opposed)} move against the rest. Change their sign if they are quoted the "
        f"other way round, leave them out, or use {_FULL_MATRIX}."
    )
    return [(message, MgarchWarning)]


def contradicted_pair(engine: Engine, first: int, second: int) -> list[Doubt]:
    z = engine.std_resid
    if first == second or z.shape[1] < 3:
        return []
    own, clear = _sample_correlation(z[:, first], z[:, second])
    shared = ~np.isnan(z[:, first] + z[:, second])
    modelled = engine.equicorrelation[shared].mean() if shared.any() else np.nan
    wide = abs(own - modelled) > max(_WIDE_MISS, _CLEAR_ERRORS / np.sqrt(1 + shared.sum()))
    if not (wide or (clear and own * modelled < 0)):
        return []
    message = (
        f"{engine.estimator.name} gives {engine.assets[first]} and {engine.assets[second]} the "
        f"correlation of all pairs, {modelled:+.2f} on average, but their residuals have "
        f"{own:+.2f}. Fit those two alone, or use {_FULL_MATRIX}."
    )
    return [(message, MgarchWarning)]


def thin_target(engine: Engine, shrinkage: float) -> list[Doubt]:
    """A matrix estimated from few rows per asset shows hedges that are only noise."""
    rows, assets = engine.provenance.rows, len(engine.assets)
    if shrinkage or rows >= _FEWEST_ROWS_PER_ASSET * assets:
        return []
    message = (
        f"{engine.estimator.name} estimates the correlations of {assets} assets from only {rows} "
        "rows, so optimized portfolios will be far riskier than forecast. Give more rows, or add "
        'shrinkage: DCC(shrinkage="ledoit-wolf") or CascadeCovariance.'
    )
    return [(message, MgarchWarning)]


def _sample_correlation(first: np.ndarray, second: np.ndarray) -> tuple[float, bool]:
    """That of residuals, whose mean is zero, and whether its sign is clear."""
    shared = ~np.isnan(first + second)
    x, y = first[shared], second[shared]
    if not (size := np.sqrt((x @ x) * (y @ y))):
        return np.nan, False
    correlation = float(x @ y / size)
    return correlation, abs(correlation) > max(_CLEAR_CORRELATION, _CLEAR_ERRORS / np.sqrt(len(x)))

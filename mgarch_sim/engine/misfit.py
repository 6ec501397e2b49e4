"""Signs that a model does not suit its data, as warnings."""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mgarch_sim.common.errors import (
    BoundaryWarning,
    ConvergenceWarning,
    FitWarning,
    MgarchWarning,
    name_date,
    name_some,
)
from mgarch_sim.common.statistics import rolling_sum
from mgarch_sim.dynamics.estimates import ActiveConstraint
from mgarch_sim.engine.interface import Engine, ForecastRequest

# A sample correlation is believed when it is this large, and this many standard errors from zero.
_CLEAR_CORRELATION, _CLEAR_ERRORS = 0.2, 3.0
_WIDE_MISS = 0.5
# A minimum-variance portfolio realizes about 1 / (1 - assets / rows) times its forecast volatility.
_FEWEST_ROWS_PER_ASSET = 4
_FULL_MATRIX = "a model with a full matrix, such as DCC or CascadeCovariance"
# A volatility is out of touch beyond these multiples of the recent deviation and largest return.
_RECENT, _LEAST_OF_DEVIATION, _MOST_OF_LARGEST = 60, 1 / 8, 4


def collect_warnings(engine: Engine, first_row: int = 0) -> list[FitWarning]:
    """The engine's own doubts, and those that apply to every model."""
    return [*engine.fit_warnings(first_row), *stray_volatility(engine, first_row)]


def stray_volatility(engine: Engine, first_row: int) -> list[FitWarning]:
    """Check the next day's volatility and, past row 0, that of each day from `first_row` on."""
    days, regressors = len(engine.index), engine.inputs.regressors
    first = first_row - engine.skip if first_row else days
    future = None if regressors is None else regressors.to_numpy()[-1:]
    tomorrow = engine.forecast_margins(ForecastRequest(1, False, np.random.SeedSequence(0), future))
    volatility = np.vstack([engine.volatility[first:], tomorrow.volatility])
    deviation, largest = _recent_sizes(engine.returns, first)
    stray = (volatility < _LEAST_OF_DEVIATION * deviation) | (
        volatility > _MOST_OF_LARGEST * largest
    )
    strays = []
    for column in np.flatnonzero(stray.any(axis=0) & engine.active):
        row = stray[:, column].argmax()
        day = "the next day" if first + row == days else name_date(engine.index[first + row])
        sizes = f"{volatility[row, column]:.2g} on {day}, against {deviation[row, column]:.2g}"
        strays.append(f"{engine.assets[column]} ({sizes})")
    if not strays:
        return []
    message = (
        f"The volatility of {name_some(strays)} is far from the deviation of its last {_RECENT} "
        "returns, so its risk is unreliable. Either those returns are stale or wrong, or the model "
        "cannot follow them, as after a short sample or a fit on a bound. Check them; then fit "
        "again to more rows, or use CascadeCovariance."
    )
    return [(message, MgarchWarning)]


def estimation_warnings(
    engine: Engine, converged: bool, bounds: Sequence[ActiveConstraint]
) -> list[FitWarning]:
    doubts: list[FitWarning] = []
    name = engine.estimator.name
    if not converged:
        message = f"{name} did not converge. Try a longer sample or a simpler model."
        doubts.append((message, ConvergenceWarning))
    if bounds:
        edges = "; ".join(bound.message for bound in bounds)
        remedy = "Forecasts are usable; a longer sample or a simpler model may avoid it."
        doubts.append((f"{name} ended on a bound: {edges}. {remedy}", BoundaryWarning))
    return doubts


def opposed_assets(engine: Engine) -> list[FitWarning]:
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


def contradicted_pair(engine: Engine, first: int, second: int) -> list[FitWarning]:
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


def thin_target(engine: Engine, shrinkage: float) -> list[FitWarning]:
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


def _recent_sizes(returns: np.ndarray, first: int) -> tuple[np.ndarray, np.ndarray]:
    """The root mean square and the largest of the returns before each day from `first` on."""
    rows = np.pad(
        returns[max(0, first - _RECENT) :],
        [(max(0, _RECENT - first), 0), (0, 0)],
        constant_values=np.nan,
    )
    squares, seen = np.nan_to_num(rows) ** 2, rolling_sum(1.0 * ~np.isnan(rows), _RECENT)
    seen[seen < _RECENT / 2] = np.nan
    windows = sliding_window_view(squares, _RECENT, axis=0)
    return np.sqrt(windows.sum(axis=2) / seen), np.sqrt(windows.max(axis=2)) + 0 * seen


def _sample_correlation(first: np.ndarray, second: np.ndarray) -> tuple[float, bool]:
    """That of residuals, whose mean is zero, and whether its sign is clear."""
    shared = ~np.isnan(first + second)
    x, y = first[shared], second[shared]
    if not (size := np.sqrt((x @ x) * (y @ y))):
        return np.nan, False
    correlation = float(x @ y / size)
    return correlation, abs(correlation) > max(_CLEAR_CORRELATION, _CLEAR_ERRORS / np.sqrt(len(x)))

"""Checks for misspecification, which give warnings."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mgarch_sim.common.arrays import IntArray
from mgarch_sim.common.errors import (
    BoundaryWarning,
    ConvergenceWarning,
    DataWarning,
    FitWarning,
    MgarchWarning,
    format_date,
    format_names,
    warn,
)
from mgarch_sim.common.messages import call
from mgarch_sim.common.statistics import rolling_sum
from mgarch_sim.engine.interface import ACTIVE_WITHIN, Engine, ForecastRequest
from mgarch_sim.engine.moments import mean_correlation
from mgarch_sim.engine.tables import pair_correlations

# A sample correlation is significant if it exceeds this value, and this many standard errors.
_MIN_CORRELATION, _MIN_T_VALUE = 0.2, 3.0
_LARGE_DIFFERENCE = 0.5
# A minimum-variance portfolio realizes about 1 / (1 - assets / rows) times its forecast volatility.
_MIN_ROWS_PER_ASSET = 4
FULL_MATRIX = (
    "a model with a full matrix, such as " + call("DCC") + " or " + call("CascadeCovariance")
)
# A volatility is implausible below this multiple of the recent standard deviation, or above this
# multiple of the largest recent return.
_RECENT, _MIN_RATIO, _MAX_RATIO = 60, 1 / 8, 4


def collect_warnings(engine: Engine, first_row: int = 0) -> list[FitWarning]:
    """The model's own warnings, and those that apply to every model."""
    shared = [*implausible_volatility(engine, first_row), *index_level_shift(engine, first_row)]
    return [*engine.fit_warnings(first_row), *shared]


def index_level_shift(engine: Engine, first_row: int) -> list[FitWarning]:
    """The index of an older saved model shifts on the day that it drops its delisted assets."""
    row = engine.metadata.exclude_delisted_from
    if not row or row < first_row or engine.is_equicorrelated:
        return []
    day = row - engine.hold_back
    (counted,) = engine.trading(slice(day, day + 1))
    if counted.all():
        return []
    if day < len(engine.index):
        when, today = (
            format_date(engine.index[day]),
            next(engine.moments(day, day + 1)).correlations,
        )
    else:
        when, today = "the next day", next(engine.simulator().correlations((), 1))
    before, after = today.mean()[0], mean_correlation(today, counted)[0]
    message = (
        f"From {when} the index leaves out {format_names(engine.assets[~counted])}, with no return "
        f"for {ACTIVE_WITHIN} rows. That is a step of {after - before:+.3f}, from {before:.3f} to "
        f"{after:.3f}. The stored levels, saved by an earlier release, still count such assets: "
        "fit again to correct them."
    )
    return [(message, DataWarning)]


def implausible_volatility(engine: Engine, first_row: int) -> list[FitWarning]:
    """Check the next day's volatility and, past row 0, that of each day from `first_row` on."""
    days, regressors = len(engine.index), engine.inputs.regressors
    first = first_row - engine.hold_back if first_row else days
    future = None if regressors is None else regressors.to_numpy()[-1:]
    tomorrow = engine.forecast_margins(ForecastRequest(1, False, np.random.SeedSequence(0), future))
    volatility = np.vstack([engine.volatility[first:], tomorrow.volatility])
    rms, largest = _recent_magnitudes(engine.returns, first)
    implausible = (volatility < _MIN_RATIO * rms) | (volatility > _MAX_RATIO * largest)
    found = []
    for column in np.flatnonzero(implausible.any(axis=0) & engine.active):
        row = implausible[:, column].argmax()
        day = "the next day" if first + row == days else format_date(engine.index[first + row])
        sizes = f"{volatility[row, column]:.2g} on {day}, against {rms[row, column]:.2g}"
        found.append(f"{engine.assets[column]} ({sizes})")
    if not found:
        return []
    message = (
        f"The volatility of {format_names(found)} is far from the deviation of its last {_RECENT} "
        "returns, so its risk is unreliable. Either those returns are stale or wrong, or the model "
        "cannot follow them, as after a short sample or a fit on a bound. Check them; then fit "
        "again to more rows, or use " + call("CascadeCovariance") + "."
    )
    return [(message, MgarchWarning)]


def estimation_warnings(engine: Engine, converged: bool) -> list[FitWarning]:
    found: list[FitWarning] = []
    name = engine.estimator.name
    if not converged:
        message = f"{name} did not converge. Try a longer sample or a simpler model."
        found.append((message, ConvergenceWarning))
    if engine.active_constraints:
        active = "; ".join(each.message for each in engine.active_constraints)
        remedy = "Forecasts are usable; a longer sample or a simpler model may avoid it."
        found.append((f"{name} ended on a bound: {active}. {remedy}", BoundaryWarning))
    return found


def negatively_correlated_assets(engine: Engine, groups: Sequence[IntArray]) -> list[FitWarning]:
    """One correlation for all pairs of a group cannot describe an asset that moves against it.

    `groups` holds the positions of each group's assets. Plain equicorrelation has one group.
    """
    opposed = [each for members in groups for each in _opposed_assets(engine, members)]
    if not opposed:
        return []
    within = " within a group" if len(groups) > 1 else ""
    message = (
        f"{engine.estimator.name} gives all pairs{within} one correlation, but the residuals of "
        f"{format_names(opposed)} move against the rest. Change their sign if they are quoted the "
        "other way round, leave them out, or use " + FULL_MATRIX + "."
    )
    return [(message, MgarchWarning)]


def warn_of_misspecified_pair(engine: Engine, first: int, second: int) -> bool:
    """Warn, and return True, if a pair's sample correlation is far from its equicorrelation."""
    z = engine.std_resid
    if not engine.is_block_equicorrelated or first == second or z.shape[1] < 3:
        return False
    sample, significant = _sample_correlation(z[:, first], z[:, second])
    shared = ~np.isnan(z[:, first] + z[:, second])
    modelled = pair_correlations(engine, (first, second))[shared].mean() if shared.any() else np.nan
    far = abs(sample - modelled) > max(_LARGE_DIFFERENCE, _MIN_T_VALUE / np.sqrt(1 + shared.sum()))
    if not (far or (significant and sample * modelled < 0)):
        return False
    pairs = "all pairs" if engine.is_equicorrelated else "their block"
    message = (
        f"{engine.estimator.name} gives {engine.assets[first]} and {engine.assets[second]} the "
        f"correlation of {pairs}, {modelled:+.2f} on average, but their residuals have "
        f"{sample:+.2f}. Fit those two alone, or use " + FULL_MATRIX + "."
    )
    warn(message, MgarchWarning)
    return True


def too_few_rows(engine: Engine, shrinkage: float) -> list[FitWarning]:
    """A matrix estimated from few rows per asset implies spurious hedges."""
    rows, assets = engine.metadata.rows, len(engine.assets)
    if shrinkage or rows >= _MIN_ROWS_PER_ASSET * assets:
        return []
    message = (
        f"{engine.estimator.name} estimates the correlations of {assets} assets from only {rows} "
        "rows, so optimized portfolios will be far riskier than forecast. Give more rows, or add "
        "shrinkage: "
        + call("DCC", shrinkage="ledoit-wolf")
        + " or "
        + call("CascadeCovariance")
        + "."
    )
    return [(message, MgarchWarning)]


def _recent_magnitudes(returns: np.ndarray, first: int) -> tuple[np.ndarray, np.ndarray]:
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


def _opposed_assets(engine: Engine, members: IntArray) -> Iterator[str]:
    """Each member that moves against the sum of the others, with that correlation."""
    if len(members) < 3:
        # A single pair's correlation may itself be negative.
        return
    z = engine.std_resid
    total, count = np.zeros((2, len(z)))
    for member in members:
        seen = ~np.isnan(z[:, member])
        total[seen] += z[seen, member]
        count += seen
    root = np.sqrt(np.where(count > 1, count - 1, np.nan))
    for member in members:
        own = z[:, member]
        correlation, significant = _sample_correlation(own, (total - own) / root)
        if significant and correlation < 0:
            yield f"{engine.assets[member]} ({correlation:.2f})"


def _sample_correlation(first: np.ndarray, second: np.ndarray) -> tuple[float, bool]:
    """The correlation of two residuals, whose means are zero, and whether it is significant."""
    shared = ~np.isnan(first + second)
    x, y = first[shared], second[shared]
    if not (size := np.sqrt((x @ x) * (y @ y))):
        return np.nan, False
    correlation = float(x @ y / size)
    return correlation, abs(correlation) > max(_MIN_CORRELATION, _MIN_T_VALUE / np.sqrt(len(x)))

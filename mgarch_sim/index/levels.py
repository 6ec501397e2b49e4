"""The levels of an index from one refit to the next."""

from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mgarch_sim.common.arrays import Array
from mgarch_sim.common.parallel import single_threaded_blas
from mgarch_sim.dynamics.correlations import Correlations
from mgarch_sim.engine.forecasting import Forecaster
from mgarch_sim.engine.inputs import Inputs
from mgarch_sim.engine.interface import Engine
from mgarch_sim.engine.moments import group_means, mean_correlation
from mgarch_sim.evaluation.refits import WindowFit
from mgarch_sim.index.rules import IndexRules


class Segment(NamedTuple):
    """A run of dates under one set of parameters."""

    counted: pd.DataFrame
    """Dates by the fitted assets: whether each is in the index."""
    levels: Array
    group_levels: Array
    """Dates by groups by groups."""
    fitted_through: Any
    engine: Engine | None
    """The fit, updated through the last date."""


class NewLevels(NamedTuple):
    """Consecutive segments as arrays, with a row for each date."""

    levels: Array
    old_levels: Array
    """On the first date of a segment, the level under the segment before."""
    group_levels: Array
    fitted_rows: Array
    counted: Array
    """Dates by all of the index's assets."""


def filter_refit(fit: WindowFit, rules: IndexRules, last_date: Any) -> Segment:
    """`filter_levels` in a worker, where `fit.by_date` says which assets are eligible."""
    rows = fit.inputs.rows(slice(fit.window.split, None))
    eligible = fit.by_date.iloc[fit.window.split :]  # type: ignore[union-attr]
    segment = filter_levels(fit.engine, rows, eligible, rules, fit.window.first - fit.window.split)
    # A fit holds several copies of the returns, and only the latest is needed again.
    return segment if eligible.index[-1] == last_date else segment._replace(engine=None)


def filter_levels(
    engine: Engine, rows: Inputs, eligible: pd.DataFrame, rules: IndexRules, first: int = 0
) -> Segment:
    """Filter `rows` at the fit's parameters, and return the levels from row `first` on.

    Once an asset is not `eligible`, it is excluded and its later returns are treated as missing.
    """
    assets, dates = engine.assets, rows.returns.index
    counted = np.logical_and.accumulate(eligible[assets].to_numpy())
    returns = rows.returns[assets]
    if engine.estimator.allows_missing:
        returns = returns.where(counted)
    if len(returns := returns.dropna(how="all")):
        engine = engine.extend(rows.on(returns))
    dates, counted = dates[first:], counted[first:]
    groups = rules.group_matrix(assets)
    levels = np.empty(len(dates))
    group_levels = np.empty((len(dates), groups.shape[1], groups.shape[1]))
    with single_threaded_blas():
        for positions, batch, size, correlations in _correlations(engine, dates):
            mask = np.zeros((size, len(assets)), dtype=bool)
            mask[batch] = counted[positions]
            levels[positions] = mean_correlation(correlations, mask)[batch]
            if groups.size:
                group_levels[positions] = group_means(correlations, mask, groups)[batch]
    fitted_through = engine.inputs.returns.index[engine.metadata.rows - 1]
    table = pd.DataFrame(counted, dates, assets)
    return Segment(table, levels, group_levels, fitted_through, engine)


def join_segments(
    segments: list[Segment], returns: pd.DataFrame, first: int, groups: int
) -> NewLevels:
    """The rows of `returns` from `first` on. Each segment overlaps the next by one date."""
    dates, assets, days = returns.index, returns.columns, len(returns) - first
    levels, old_levels = np.full((2, days), np.nan)
    group_levels = np.full((days, groups, groups), np.nan)
    fitted_rows, counted = np.full(days, -1), np.zeros((days, len(assets)), dtype=bool)
    for segment in segments:
        rows = dates.get_indexer(segment.counted.index) - first
        old_levels[rows[0]] = levels[rows[0]]
        levels[rows], group_levels[rows] = segment.levels, segment.group_levels
        fitted_rows[rows] = dates.get_loc(segment.fitted_through)
        counted[rows] = segment.counted.reindex(columns=assets, fill_value=False)
    return NewLevels(levels, old_levels, group_levels, fitted_rows, counted)


def _correlations(
    engine: Engine, dates: pd.Index
) -> Iterator[tuple[Array, Array, int, Correlations]]:
    """Positions in `dates`, their rows in a batch of correlations, its size, and the batch.

    A date without returns shares the forecast of the next date that has some, if there is one yet.
    """
    days, known = engine.index.searchsorted(dates), len(engine.index)
    blocks = engine.moments(days[0]) if days[0] < known else ()
    batches: Iterable[tuple[slice, Correlations]] = ((b.rows, b.correlations) for b in blocks)
    if days[-1] == known:
        batches = chain(batches, [(slice(known, known + 1), Forecaster(engine, 1).correlations(1))])
    for rows, correlations in batches:
        # Dates that share a row may have different members, so each needs a pass of its own.
        pending = np.flatnonzero((rows.start <= days) & (days < rows.stop))
        while len(pending):
            batch, once = np.unique(days[pending] - rows.start, return_index=True)
            yield pending[once], batch, rows.stop - rows.start, correlations
            pending = np.delete(pending, once)

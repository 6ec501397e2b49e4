"""A fit's correlations as labelled tables: by matrix, by pair and by group."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from mgarch_sim.common.arrays import Array
from mgarch_sim.common.errors import (
    DataError,
    DataWarning,
    MgarchWarning,
    format_count,
    format_names,
    warn,
)
from mgarch_sim.common.memory import check_memory
from mgarch_sim.common.messages import call, option, python_or_cli, template
from mgarch_sim.engine import tables
from mgarch_sim.engine.forecasting import Forecaster
from mgarch_sim.engine.interface import Engine
from mgarch_sim.model.labels import check_asset_names, locate_days

_FEWER_DAYS = template("Ask for fewer days with {start} and {end}, or for fewer assets.")


def stacked_matrices(engine: Engine, start: Any, end: Any, *, covariance: bool) -> pd.DataFrame:
    days, assets = locate_days(engine.index, start, end), engine.assets
    dates = engine.index[days]
    what = f"The matrices of {len(assets):,} assets on {format_count(len(dates), 'day')}"
    check_memory(len(dates) * len(assets) ** 2, what, _FEWER_DAYS)
    values = tables.matrices(engine, days, covariance=covariance).reshape(-1, len(assets))
    rows = pd.MultiIndex.from_product([dates, assets.to_flat_index()])
    return pd.DataFrame(values, rows, assets, copy=False)


def pairwise_table(engine: Engine, start: Any, end: Any) -> pd.DataFrame:
    days, assets = locate_days(engine.index, start, end), engine.assets.to_flat_index()
    dates, (firsts, seconds) = engine.index[days], np.triu_indices(len(assets), 1)
    what = f"The correlations of {len(firsts):,} pairs on {format_count(len(dates), 'day')}"
    check_memory(len(dates) * len(firsts), what, _FEWER_DAYS)
    pairs = pd.MultiIndex.from_arrays([assets[firsts], assets[seconds]], names=["first", "second"])
    return pd.DataFrame(tables.pairwise_correlations(engine, days), dates, pairs, copy=False)


def group_table(engine: Engine, groups: Any, forecaster: Forecaster | None = None) -> pd.DataFrame:
    """The groups' mean correlations on the days of the sample, or on the steps of a forecast."""
    names, members = read_groups(groups, engine.assets, engine.metadata.dropped)
    if engine.is_equicorrelated and len(engine.assets) > 2 and len(names) > 1:
        warn(
            f"{engine.estimator.name} gives all pairs one correlation, so every group has the same "
            "index. To tell groups apart, "
            + python_or_cli("give the model groups=..., ", "add --blocks, ")
            + "or use "
            + call("DCC")
            + " or "
            + call("CascadeCovariance")
            + ".",
            MgarchWarning,
        )
    if forecaster is None:
        means, rows = tables.group_correlations(engine, members), engine.index
    else:
        means, rows = forecaster.group_correlations(members), forecaster.index
    return label_group_means(means, rows, names, members)


def label_group_means(
    means: Array, rows: pd.Index, names: pd.Index, members: Array
) -> pd.DataFrame:
    """A column for each pair of groups. A group of one asset has no column of its own."""
    firsts, seconds = np.triu_indices(len(names))
    has_pairs = (firsts != seconds) | (members.sum(axis=0)[firsts] > 1)
    firsts, seconds = firsts[has_pairs], seconds[has_pairs]
    pairs = pd.MultiIndex.from_arrays([names[firsts], names[seconds]], names=["first", "second"])
    return pd.DataFrame(means[:, firsts, seconds], rows, pairs)


def read_groups(
    groups: Any, assets: pd.Index, dropped: tuple[Hashable, ...] = ()
) -> tuple[pd.Index, np.ndarray]:
    """The groups in the order of their first asset, and which assets each has."""
    if not isinstance(groups, Mapping | pd.Series):
        raise DataError(
            option("groups") + ' must map each asset to its group, like {"CVX": "Energy"}.'
        )
    listed = pd.Index([asset for asset, _ in groups.items()], tupleize_cols=False)
    if listed.has_duplicates:
        twice = format_names(listed[listed.duplicated()].unique())
        raise DataError(
            option("groups") + f" names {twice} more than once. Give each asset one group."
        )
    remedy = "Map each asset to its group, and leave other names out."
    check_asset_names("groups", (name for name in listed if name not in dropped), assets, remedy)
    own = [groups.get(asset) for asset in assets]
    if not all(map(pd.api.types.is_scalar, own)):
        raise DataError(
            option("groups") + ' must give each asset one name, like {"CVX": "Energy"}.'
        )
    codes, names = pd.factorize(pd.Series(own, dtype=object))
    if (codes >= 0).sum() < 2:
        raise DataError(
            option("groups") + " must name at least 2 of the assets, or no pair is left."
        )
    if (codes < 0).any():
        warn(
            option("groups")
            + f" has no group for {format_names(assets[codes < 0])}, so no mean counts them. "
            "Add them if that is not meant.",
            DataWarning,
        )
    return pd.Index(list(names)), 1.0 * (codes[:, None] == np.arange(len(names)))

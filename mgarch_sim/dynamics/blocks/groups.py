"""The assets' groups: as a model's option, and as positions in one panel."""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from mgarch_sim.common.arrays import Array, IntArray
from mgarch_sim.common.errors import DataError, format_count, format_names
from mgarch_sim.common.messages import option, python_or_cli
from mgarch_sim.dynamics.sample import DailySums, Sample

_EXAMPLE = python_or_cli(', like {"CVX": "Energy"}') + "."


class GroupMapping(Mapping[Hashable, Hashable]):
    """An immutable mapping from asset to group. It may name assets that a panel does not have."""

    def __init__(self, groups: Any) -> None:
        if not isinstance(groups, Mapping | pd.Series):
            raise DataError(option("groups") + " must map each asset to its group" + _EXAMPLE)
        self._groups: dict[Hashable, Any] = {}
        for asset, label in groups.items():
            group = label.item() if isinstance(label, np.generic) else label
            if pd.isna(group) is True:
                continue
            if not isinstance(group, str | int | float):
                raise DataError(
                    option("groups") + f" gives {asset} the group {group!r}. Name each group by a "
                    "text or a number" + _EXAMPLE
                )
            if self._groups.setdefault(asset, group) != group:
                raise DataError(option("groups") + f" puts {asset} in two groups. Give it one.")
        labels = set(self.values())
        if len(set(map(str, labels))) < len(labels):
            raise DataError(
                option("groups") + " has a number and a text that print alike. Rename one."
            )

    def __getitem__(self, asset: Hashable) -> Hashable:
        return self._groups[asset]

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._groups)

    def __len__(self) -> int:
        return len(self._groups)

    def __hash__(self) -> int:
        return hash(frozenset(self.items()))

    def __repr__(self) -> str:
        return f"<{format_count(len(set(self.values())), 'group')}>"

    def partition(self, assets: pd.Index) -> "Partition":
        """The groups that `assets` have, sorted so that the order of columns does not matter."""
        if lacking := [asset for asset in assets if asset not in self._groups]:
            raise DataError(
                option("groups") + f" has no group for {format_names(lacking)}. Give each asset a "
                "group, which may be its own, or leave it out of the returns."
            )
        own = [self._groups[asset] for asset in assets]
        labels = sorted(set(own), key=lambda label: (isinstance(label, str), label))
        return Partition(tuple(labels), tuple(map(labels.index, own)))


@dataclass(frozen=True)
class Partition:
    """K groups, none of them empty."""

    labels: tuple[Hashable, ...]
    group_of: tuple[int, ...]
    """For each asset, its group's position in `labels`."""

    @cached_property
    def codes(self) -> IntArray:
        return np.array(self.group_of)

    @cached_property
    def sizes(self) -> IntArray:
        return np.bincount(self.codes)

    @cached_property
    def members(self) -> list[IntArray]:
        return [np.flatnonzero(self.codes == code) for code in range(len(self.labels))]

    @cached_property
    def pairs(self) -> Array:
        """Groups by groups: how many off-diagonal entries each block has."""
        return np.outer(self.sizes, self.sizes) - np.diag(self.sizes)

    def totals(self, values: Array) -> Array:
        """Rows by assets, summed to rows by groups."""
        starts = np.cumsum(self.sizes) - self.sizes
        return np.add.reduceat(values[:, np.concatenate(self.members)], starts, axis=1)

    def split(self, sample: Sample) -> list[Sample]:
        """The sample of each group's assets."""
        return sample.cached(
            self, lambda: [Sample(sample.z[:, own], sample.signals) for own in self.members]
        )

    def sums(self, sample: Sample) -> DailySums:
        """The groups' daily sums, each as days by groups."""

        def compute() -> DailySums:
            by_group = (group.sums for group in self.split(sample))
            return DailySums(*map(np.column_stack, zip(*by_group, strict=True)))

        return sample.cached((self, "sums"), compute)

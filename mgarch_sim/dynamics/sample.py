"""The data a recursion sees."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mgarch_sim.common.arrays import Array, IntArray, kernel, rows_seen


class Sums(NamedTuple):
    """All that an equicorrelation model needs of each day's residuals."""

    common: Array
    """sum(z) / sqrt(count); its square is the paper's z'Pz."""
    spread: Array
    """The sum of squared deviations from the day's mean."""
    seen: IntArray
    """How many assets have a residual."""


@dataclass(frozen=True, eq=False)
class Sample:
    """Standardized residuals, days by assets with NaN in gaps, and any exogenous signals."""

    z: Array
    signals: Array | None = None

    def __len__(self) -> int:
        return len(self.z)

    def __getitem__(self, days: slice) -> "Sample":
        return Sample(self.z[days], None if self.signals is None else self.signals[days])

    @property
    def assets(self) -> int:
        return self.z.shape[1]

    @cached_property
    def rows(self) -> Array:
        """A row-major copy, for kernels that walk day by day."""
        return np.array(self.z, order="C")

    @cached_property
    def sums(self) -> Sums:
        # Always contiguous and read-only, so that one compiled version serves every caller.
        columns = np.ascontiguousarray(self.z.T)
        columns.flags.writeable = False
        return Sums(*_sums(columns))

    @cached_property
    def mean_correlation(self) -> float:
        """The mean sample correlation over pairs, each weighted by the days it shares."""
        total, squares = np.zeros((2, len(self)))
        for column in self.z.T:
            rows = rows_seen(column)
            unit = column[rows] - column[rows].mean()
            unit /= math.sqrt(unit @ unit / len(unit)) or 1.0
            total[rows] += unit
            squares[rows] += unit * unit
        seen = self.sums.seen
        mean = (total @ total - squares.sum()) / (seen @ (seen - 1.0))
        return float(np.clip(mean, -0.999 / (self.assets - 1), 1 - 1e-9))

    def pull_back(self, d_common: Array, d_spread: Array, asset: int) -> Array:
        """Derivatives with respect to one asset's residuals, from those for the sums."""
        root = np.sqrt(np.maximum(self.sums.seen, 1))
        return d_common / root + 2 * d_spread * (self.z[:, asset] - self.sums.common / root)


@kernel
def _sums(columns: Array) -> tuple[Array, Array, IntArray]:
    days = columns.shape[1]
    total, spread, seen = np.zeros(days), np.zeros(days), np.zeros(days, np.intp)
    for column in columns:
        for t in range(days):
            if not math.isnan(column[t]):
                total[t] += column[t]
                seen[t] += 1
    mean = np.empty(days)
    for t in range(days):
        mean[t] = total[t] / max(seen[t], 1)
        total[t] /= math.sqrt(max(seen[t], 1))
    for column in columns:
        for t in range(days):
            if not math.isnan(column[t]):
                spread[t] += (column[t] - mean[t]) ** 2
    return total, spread, seen

"""The standardized residuals and signals on which a correlation recursion runs."""

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from mgarch_sim.common.arrays import Array, IntArray, kernel, observed_rows

_Value = TypeVar("_Value")


class DailySums(NamedTuple):
    """Each day's sufficient statistics for an equicorrelation, over the assets observed."""

    scaled_sum: Array
    """sum(z) / sqrt(count). Its square is u."""
    dispersion: Array
    """v = z'z - u, the sum of squared deviations from the day's mean."""
    observed: IntArray
    """How many assets have a residual."""

    def on(self, days: slice) -> "DailySums":
        return DailySums(*(column[days] for column in self))


@dataclass(frozen=True, eq=False)
class Sample:
    """Standardized residuals, days by assets with NaN in gaps, and any exogenous signals."""

    z: Array
    signals: Array | None = None
    _cache: dict[Hashable, Any] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def of_paths(cls, z: Array, signals: Array | None) -> "Sample":
        """One day of many simulated paths, which share that day's signals."""
        return cls(z, None if signals is None else np.tile(signals, (len(z), 1)))

    def __len__(self) -> int:
        return len(self.z)

    def __getitem__(self, days: slice) -> "Sample":
        return Sample(self.z[days], None if self.signals is None else self.signals[days])

    @property
    def assets(self) -> int:
        return self.z.shape[1]

    @cached_property
    def rows(self) -> Array:
        """A row-major copy, for kernels that go day by day."""
        return np.array(self.z, order="C")

    @cached_property
    def sums(self) -> DailySums:
        # Always contiguous and read-only, so that one compiled version serves every caller.
        columns = np.ascontiguousarray(self.z.T)
        columns.flags.writeable = False
        about_zero, about_mean = np.zeros((2, 3, len(self)))
        _add_moments(columns, np.zeros(len(self)), about_zero)
        count, total = np.maximum(about_zero[0], 1), about_zero[1]
        _add_moments(columns, total / count, about_mean)
        return DailySums(total / np.sqrt(count), about_mean[2], about_zero[0].astype(np.intp))

    @cached_property
    def mean_correlation(self) -> float:
        """The mean sample correlation over pairs, each weighted by the days it shares."""
        total, squares = np.zeros((2, len(self)))
        for column in self.z.T:
            rows = observed_rows(column)
            unit = column[rows] - column[rows].mean()
            unit /= math.sqrt(unit @ unit / len(unit)) or 1.0
            total[rows] += unit
            squares[rows] += unit * unit
        count = self.sums.observed
        mean = (total @ total - squares.sum()) / (count @ (count - 1.0))
        return float(np.clip(mean, -0.999 / (self.assets - 1), 1 - 1e-9))

    def cached(self, key: Hashable, compute: Callable[[], _Value]) -> _Value:
        """Memoize a quantity that does not change between evaluations of the likelihood."""
        if key not in self._cache:
            self._cache[key] = compute()
        return self._cache[key]

    def residual_gradient(self, d_scaled_sum: Array, d_dispersion: Array, asset: int) -> Array:
        """The chain rule from the daily sums to one asset's residuals."""
        root = np.sqrt(np.maximum(self.sums.observed, 1))
        deviations = self.z[:, asset] - self.sums.scaled_sum / root
        return d_scaled_sum / root + 2 * d_dispersion * deviations


@kernel
def _add_moments(columns: Array, centre: Array, moments: Array) -> None:
    """Add each day's count, sum and sum of squares about `centre` to the rows of `moments`."""
    for i in range(columns.shape[0]):
        for t in range(columns.shape[1]):
            deviation = columns[i, t] - centre[t]
            # Without a branch, the compiler vectorizes the loop.
            is_missing = math.isnan(deviation)
            deviation = 0.0 if is_missing else deviation
            moments[0, t] += 0.0 if is_missing else 1.0
            moments[1, t] += deviation
            moments[2, t] += deviation * deviation

"""Agreement from U-statistics, which assume no distribution (King and Chinchilli's estimator)."""

from dataclasses import dataclass

import numpy as np

from mgarch_sim.common.arrays import Array

_CELLS_AT_ONCE = 2**20


@dataclass(frozen=True, eq=False)
class Discrepancies:
    """The sums of |x - y|^p that involve each row i.

    `paired` is |x_i - y_i|^p, and `cross` is the sum over j of |x_i - y_j|^p + |x_j - y_i|^p.
    """

    paired: Array
    cross: Array

    @classmethod
    def of(cls, values: Array, p: float) -> "Discrepancies":
        """Takes O(n log n) time at p = 1, O(n) at p = 2, and otherwise O(n^2)."""
        x, y = ((values - values.mean()) / (np.ptp(values) or 1)).T
        return cls(np.abs(x - y) ** p, _sum_to_all(x, y, p) + _sum_to_all(y, x, p))

    def coefficient(self) -> float:
        """1 - mean_i |x_i - y_i|^p / mean_ij |x_i - y_j|^p."""
        return float(1 - 2 * len(self.paired) * self.paired.sum() / self.cross.sum())

    def leave_one_out(self) -> Array:
        """The coefficient without each row in turn."""
        rest = self.cross.sum() / 2 - self.cross + self.paired
        return 1 - (len(self.paired) - 1) * (self.paired.sum() - self.paired) / rest

    def std_error(self) -> float:
        """The delta method on the two U-statistics of the paper's appendix."""
        n = len(self.paired)
        matched = (self.paired.sum() + (n - 2) * self.paired) / (2 * (n - 1))
        unmatched = (self.cross - 2 * self.paired) / (2 * (n - 1))
        numerator, denominator = (n - 1) * (unmatched - matched), matched + (n - 1) * unmatched
        influence = 2 * (numerator - self.coefficient() * denominator) / denominator.mean()
        return float(influence.std() / np.sqrt(n))


def _sum_to_all(points: Array, others: Array, p: float) -> Array:
    """For each point, the sum over `others` of |point - other|^p."""
    n = len(others)
    if p == 2:
        return n * ((points - others.mean()) ** 2 + others.var())
    if p == 1:
        ordered = np.sort(others)
        running = np.append(0, ordered.cumsum())
        below = np.searchsorted(ordered, points)
        return points * (2 * below - n) + running[-1] - 2 * running[below]
    blocks = np.array_split(points, 1 + n * n // _CELLS_AT_ONCE)
    return np.concatenate([(np.abs(block[:, None] - others) ** p).sum(axis=1) for block in blocks])

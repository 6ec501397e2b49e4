"""Detect serial dependence, and choose and run a block bootstrap that preserves it."""

from collections.abc import Iterator

import numpy as np

from mgarch_sim.common.arrays import Array
from mgarch_sim.common.errors import DataWarning, warn
from mgarch_sim.common.seeds import Seed, as_generator

# At this AR(1) coefficient, the standard error of a mean is a third above its i.i.d. value.
_NOTABLE_AUTOCORRELATION = 0.3
_MIN_BLOCKS = 10


def warn_if_dependent(values: Array, remedy: str) -> None:
    """Warn if either series, or their difference, is clearly autocorrelated."""
    from scipy.stats import rankdata

    ranks = rankdata(np.column_stack([values, values[:, 0] - values[:, 1]]), axis=0)
    ranks -= ranks.mean(axis=0)
    largest = ((ranks[1:] * ranks[:-1]).sum(axis=0) / np.maximum((ranks**2).sum(axis=0), 1)).max()
    if largest > max(_NOTABLE_AUTOCORRELATION, 4 / np.sqrt(len(values))):
        warn(
            f"Successive rows have an autocorrelation of {largest:.2f}, but this method takes "
            f"them to be independent and overstates its precision. " + remedy,
            DataWarning,
        )


def choose_block(values: Array) -> int:
    """The mean block length that suits the most persistent of the series and their difference.

    It is ``n^(1/3) (2 r / (1 - r^2))^(2/3)``, the stationary bootstrap's optimum for an AR(1) with
    coefficient r, or 1 if r is insignificant. Politis and White's general rule is capped at 3
    sqrt(n), which is too short for series as persistent as conditional correlations.
    """
    series = np.column_stack([values, values[:, 0] - values[:, 1]])
    series = series[:, np.ptp(series, axis=0) > 0]
    series -= series.mean(axis=0)
    r = ((series[1:] * series[:-1]).sum(axis=0) / (series**2).sum(axis=0)).max()
    if r < 2.5 / np.sqrt(len(values)):
        return 1
    best = max(1, round(len(values) ** (1 / 3) * (2 * r / (1 - r**2)) ** (2 / 3)))
    longest = max(1, len(values) // _MIN_BLOCKS)
    if best > longest:
        warn(
            f"The series are so persistent that {len(values)} rows hold fewer than "
            f"{_MIN_BLOCKS} blocks of the {best} rows needed. The intervals are too narrow; "
            "only a longer sample cures that.",
            DataWarning,
        )
    return min(best, longest)


def resamples(values: Array, *, block: int, draws: int, seed: Seed) -> Iterator[Array]:
    """Stationary-bootstrap copies of the rows. A `block` of 1 draws rows independently."""
    from arch.bootstrap import StationaryBootstrap

    bootstrap = StationaryBootstrap(block, values, seed=as_generator(seed))
    for (rows,), _ in bootstrap.bootstrap(draws):
        yield rows

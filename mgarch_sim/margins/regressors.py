"""One table holds the regressors of both equations, those of the variance as "variance[x]"."""

from collections.abc import Hashable

import numpy as np

from mgarch_sim.common.arrays import Array

FEWEST_DAYS = 10
_PREFIX = "variance["


def variance_label(name: Hashable) -> str:
    """The column of the variance regressor `name`, and the name of its coefficient."""
    return f"{_PREFIX}{name}]"


def in_variance(label: Hashable) -> bool:
    return isinstance(label, str) and label.startswith(_PREFIX) and label.endswith("]")


def plain_name(label: Hashable) -> Hashable:
    """A regressor's name without the mark of its equation."""
    return str(label)[len(_PREFIX) : -1] if in_variance(label) else label


def rests_on_few_days(design: Array) -> Array:
    """For each column of a regression, whether under `FEWEST_DAYS` days settle its coefficient.

    A robust standard error is then far too small: the fit makes those days' residuals near zero.
    The coefficient is a weighted sum of the days, and the test is on the share of the largest
    squared weights, which a dummy for `FEWEST_DAYS` days just passes.
    """
    weights = np.sort(np.linalg.pinv(design) ** 2, axis=1)
    share = weights[:, 1 - FEWEST_DAYS :].sum(axis=1) / weights.sum(axis=1)
    return share > 1 - 1 / FEWEST_DAYS

"""The result of a test on fitted models."""

from typing import ClassVar

import numpy as np

from mgarch_sim.common.arrays import Array
from mgarch_sim.measures.results import HypothesisTest


class ModelTest(HypothesisTest):
    """A test of restrictions on a fitted model.

    Attributes
    ----------
    method : str
        Where the p-value comes from: the chi-squared distribution, or a bootstrap.
    null_statistics : array
        The statistic of each sample simulated under the null; empty without a bootstrap.
    """

    unprinted: ClassVar[tuple[str, ...]] = ("name", "null", "dropped")

    method: str
    null_statistics: Array


def bootstrap_method(null_statistics: Array) -> str:
    return f"parametric bootstrap, {np.size(null_statistics):,} draws"

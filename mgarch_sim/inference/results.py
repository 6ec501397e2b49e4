"""The result of a test on fitted models."""

from typing import Any

import numpy as np

from mgarch_sim.common.arrays import Array
from mgarch_sim.common.errors import DataError
from mgarch_sim.common.statistics import simulated_pvalue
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

    unprinted = ("name", "null", "dropped")

    method: str
    null_statistics: Array


def bootstrap_test(statistic: float, simulated: list[float], **fields: Any) -> ModelTest:
    """A test whose p-value ranks `statistic` among the simulated ones that are not NaN."""
    null = np.array([value for value in simulated if not np.isnan(value)])
    if not len(null):
        raise DataError("No simulated sample gave a test statistic. Ask for more draws.")
    pvalue, method = simulated_pvalue(statistic, null), f"parametric bootstrap, {len(null):,} draws"
    return ModelTest(
        statistic=statistic, pvalue=pvalue, method=method, null_statistics=null, **fields
    )

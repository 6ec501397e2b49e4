"""The Pearson, Kendall and quadrant estimators of correlation, beside the similarity estimator."""

from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from mgarch_sim.common.arrays import Array
from mgarch_sim.measures.inputs import as_sample
from mgarch_sim.measures.robust_similarity.estimator import similarity
from mgarch_sim.measures.scaling import MIN_ROWS_TO_SCALE, standardized


def correlation_estimates(x: Any, y: Any = None, *, scale: str | None = "robust") -> pd.Series:
    """Four estimates of the same correlation. A gap between Pearson's and the rest means outliers.

    - `similarity`: see `similarity`, which takes `scale`.
    - `pearson`: the sample correlation.
    - `kendall`: sin(pi tau / 2), with Kendall's tau-b, which allows for tied values.
    - `quadrant`: -cos(pi P), where P is the share of rows with equal signs, among those in which
      neither value is zero. It is NaN if there is no such row.

    All four are consistent for elliptical data centred on zero. With more than two series, the
    last three are means over the pairs, and Kendall's takes time in proportion to their number.
    """
    sample = as_sample(x, y, min_rows=MIN_ROWS_TO_SCALE, ordered=False)
    estimates = {
        "similarity": similarity(sample.frame, scale=scale).correlation,
        "pearson": uncentred_correlation(standardized(sample)),
        "kendall": kendall_correlation(sample.values),
        "quadrant": quadrant_correlation(sample.values),
    }
    return pd.Series(estimates, name="correlation")


def uncentred_correlation(values: Array) -> float:
    """The mean over pairs of sum(x y) / sqrt(sum(x^2) sum(y^2))."""
    assets = values.shape[1]
    total = (values / np.linalg.norm(values, axis=0)).sum(axis=1)
    return float((total @ total - assets) / (assets * (assets - 1)))


def kendall_correlation(values: Array) -> float:
    """The mean over pairs of sin(pi tau / 2)."""
    from scipy.stats import kendalltau

    taus = np.array([kendalltau(*pair).statistic for pair in combinations(values.T, 2)])
    return float(np.sin(np.pi / 2 * taus).mean())


def quadrant_correlation(values: Array) -> float:
    """The mean over pairs of -cos(pi P)."""
    signs = np.sign(values)
    pairs = np.triu_indices(values.shape[1], 1)
    balance, count = (signs.T @ signs)[pairs], (np.abs(signs).T @ np.abs(signs))[pairs]
    return float(np.sin(np.pi / 2 * balance / np.where(count > 0, count, np.nan)).mean())

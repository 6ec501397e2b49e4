"""Reproduce Archakov's Table 1, and measure the coverage of the similarity intervals."""

from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

from mgarch_sim.measures import similarity_distribution
from mgarch_sim.measures.projections import row_log_ratio
from mgarch_sim.measures.robust_similarity.estimator import (
    correlation_interval,
    sampling_distribution,
)
from mgarch_sim.measures.scaling import SCALES, rescale
from papers.support import DISTRIBUTIONS, elliptical, show

TABLE_1 = Path(__file__).parents[2] / "tests" / "measures" / "archakov_table1.csv"
REPLICATIONS = 10_000


def coverage(nobs: int, rho: float, distribution: str, assets: int, seed: int) -> dict[str, float]:
    """The steps of `similarity`, without the input checks that would take most of the time."""
    rows = elliptical(np.random.default_rng(seed), REPLICATIONS * nobs, rho, distribution, assets)
    samples = rows.reshape(REPLICATIONS, nobs, assets)
    shares = {}
    for scale in SCALES:
        ratios = row_log_ratio(np.stack([rescale(sample, scale) for sample in samples]))
        sampling = sampling_distribution(nobs, assets, scale)
        _, lower, upper = correlation_interval(ratios.mean(axis=1), sampling, 0.95)
        shares[scale] = np.mean((lower < rho) & (rho < upper))
    return shares


def main() -> None:
    table = pd.read_csv(TABLE_1, index_col="nobs")
    ours = [similarity_distribution(nobs).ppf(table.columns.astype(float)) for nobs in table.index]
    print(f"Table 1: {table.size} quantiles, largest gap {np.abs(ours - table.values).max():.1e}")

    cases = [
        *product([2], [0.5], [8, 40], DISTRIBUTIONS),
        *product([2], [0.0, 0.9], [8], ["t(5)"]),
        *product([10], [0.5], [8, 40], ["t(5)"]),
    ]
    shares = [
        coverage(nobs, rho, distribution, assets, seed)
        for seed, (assets, rho, nobs, distribution) in enumerate(cases)
    ]
    index = pd.MultiIndex.from_tuples(cases, names=["assets", "rho", "nobs", "distribution"])
    show(f"Coverage of 95% intervals by scale, {REPLICATIONS} samples", pd.DataFrame(shares, index))

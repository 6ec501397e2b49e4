"""Reproduce the local-correlation paper's tables and wind study, and measure its bands."""

from itertools import product

import numpy as np
import pandas as pd

from mgarch_sim import measures
from mgarch_sim.measures.local.estimators import likelihood_root
from papers.support import elliptical, real_data, show

ESTIMATES = 1_000_000
PATHS = 1000

# Table 1: the bias and deviation of m, by rho and then n = 1, 2, 3.
PUBLISHED_M = {
    0.0: [(0.00, 1.93), (0.00, 1.13), (0.00, 0.84)],
    0.5: [(-0.03, 1.96), (-0.01, 1.12), (0.01, 0.83)],
    0.9: [(0.09, 2.00), (0.14, 1.02), (0.13, 0.66)],
}
PUBLISHED_H = [1.57, 0.91, 0.68]
PUBLISHED_TABLE_2 = [2.47, 1.64, 1.40, 1.29, 1.23, 1.18, 1.16, 1.14, 1.12, 1.11]


def table_1() -> None:
    generator = np.random.default_rng(0)
    rows = {
        ("h", "any", n): (0.0, measures.local_distribution(n).std(), 0.0, deviation)
        for n, deviation in enumerate(PUBLISHED_H, start=1)
    }
    for rho, n in product(PUBLISHED_M, (1, 2, 3)):
        along, across = generator.chisquare(n, (2, ESTIMATES)) / n
        errors = likelihood_root((1 + rho) * along, (1 - rho) * across) - np.arctanh(rho)
        rows["m", str(rho), n] = (errors.mean(), errors.std(), *PUBLISHED_M[rho][n - 1])
    index = pd.MultiIndex.from_tuples(rows, names=["estimator", "rho", "n"])
    columns = ["bias", "std", "paper's bias", "paper's std"]
    show(f"Table 1, {ESTIMATES} samples", pd.DataFrame(list(rows.values()), index, columns))


def table_2() -> None:
    ours = [n * measures.local_distribution(n).std() ** 2 for n in range(1, 11)]
    show("Table 2", pd.DataFrame({"ours": ours, "paper": PUBLISHED_TABLE_2}, range(1, 11)).T)


def bands() -> None:
    generator = np.random.default_rng(1)
    rates = {}
    for distribution, (nobs, window) in product(["normal", "t(5)"], [(200, 60), (1000, 60)]):
        samples = [elliptical(generator, nobs, 0.5, distribution) for _ in range(PATHS)]
        rates[distribution, nobs, window] = {
            method: np.mean(
                [
                    measures.smooth_correlation(
                        rows, window=window, levels=[0.95], method=method, draws=199, seed=generator
                    ).bands.at[0.95, "outside"]
                    > 0
                    for rows in samples
                ]
            )
            for method in ("permutation", "paper")
        }
    table = pd.DataFrame(rates).T.rename_axis(["distribution", "N", "window"])
    show(f"Constant correlations that leave the 95% band, {PATHS} samples", table)


def wind() -> None:
    speeds = real_data("irish_wind.csv")
    if speeds is None:
        return
    roots = np.sqrt(speeds)
    pair = roots[["ROS", "KIL"]]
    harmonics = measures.annual_harmonics(speeds.index)
    design = harmonics.assign(constant=1.0).to_numpy()
    seasons = {"mean of all stations": roots.mean(axis=1).to_frame(), "each station's own": pair}
    rows = {}
    for name, series in seasons.items():
        season = design @ np.linalg.lstsq(design, series.to_numpy(), rcond=None)[0]
        fit = measures.correlation_regression(pair.sub(season + np.zeros(2)), harmonics)
        rows[name] = (fit.correlation.min(), fit.correlation.max(), fit.residual_variance)
    rows["paper"] = (0.58, 0.85, 2.434)
    table = pd.DataFrame(rows, index=["summer", "winter", "residual variance"]).T
    show("Rosslare and Kilkenny, by the seasonal trend removed", table)


def main() -> None:
    table_1()
    table_2()
    wind()
    bands()

"""Reproduce the tables of Vallejos, Osorio and Ferrer, and measure coverage and size."""

import os
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import signal

from mgarch_sim.common.errors import DataWarning
from mgarch_sim.measures.concordance.coefficients import agreement
from mgarch_sim.measures.concordance.diagnostics import agreement_qq
from mgarch_sim.measures.concordance.fitting import agreement_fit
from mgarch_sim.measures.concordance.means import equal_means_test

RHO = 0.85
ROWS = 400
FITS = {
    "normal": {},
    "laplace": {"dist": "laplace"},
    "laplace, paper": {"dist": "laplace", "weights": "paper"},
}
FITS_BY_LAW = {
    "normal": ["normal", "laplace"],
    "laplace": ["laplace", "laplace, paper"],
    "t(5)": ["normal", "laplace"],
}
# Table 1 at m = 2 and n = 400: Lin's and L1, by the normal fit, the Laplace fit and U-statistics.
TABLE_1 = {
    "normal": [0.850, 0.613, 0.850, 0.613, 0.850, 0.613],
    "laplace": [0.849, 0.612, 0.849, 0.612, 0.849, 0.627],
    "cauchy": [0.741, 0.561, 0.802, 0.588, 0.741, 0.680],
}


def draw(distribution, rows, rng):
    """Rows with zero location, equal scales and correlation parameter RHO."""
    normal = rng.multivariate_normal([0, 0], [[1, RHO], [RHO, 1]], rows)
    if distribution == "normal":
        return normal
    if distribution == "laplace":
        return normal * np.sqrt(rng.gamma(1.5, 8, (rows, 1)))
    df = {"t(5)": 5, "cauchy": 1}[distribution]
    return normal / np.sqrt(rng.chisquare(df, (rows, 1)) / df)


def show(title, table, digits=3):
    print(f"\n{title}\n{table.round(digits).to_string()}")


def sleep_study(folder):
    data = pd.read_csv(folder / "data" / "psg.csv")[["manual", "automated"]]
    fits, coefficients, tests = {}, {}, {}
    for name, options in FITS.items():
        tests[name] = equal_means_test(data, **options).table
        for equal, means in ((False, "free"), (True, "equal")):
            fit = agreement_fit(data, equal_means=equal, **options)
            moments = fit.covariance.to_numpy()[np.triu_indices(2)]
            fits[name, means] = [*fit.mean, *moments, fit.loglikelihood]
            tables = {
                interval: agreement(data, equal_means=equal, interval=interval, **options).table
                for interval in ("model", "sandwich", "bootstrap")
            }
            errors = {interval: table["std_error"] for interval, table in tables.items()}
            coefficients[name, means] = tables["model"][["estimate"]].assign(**errors)
    labels = ["mean 1", "mean 2", "var 1", "cov", "var 2", "log-likelihood"]
    show("Tables 7 and 8", pd.DataFrame(fits, index=labels).T, 4)
    show("Table 9", pd.concat(tests, axis=1), 4)
    show("Table 10, with three standard errors", pd.concat(coefficients), 4)
    show("U-statistics", agreement(data, dist="empirical").table, 4)


def table_1(replications):
    rng, rows = np.random.default_rng(1), {}
    fits = [{"equal_means": True}, {"equal_means": True, **FITS["laplace, paper"]}]
    for distribution, published in TABLE_1.items():
        estimates = np.array(
            [
                np.concatenate(
                    [
                        agreement(x, **fit).table["estimate"]
                        for fit in [*fits, {"dist": "empirical"}]
                    ]
                )
                for x in (draw(distribution, ROWS, rng) for _ in range(replications))
            ]
        )
        rows[distribution, "here"], rows[distribution, "paper"] = estimates.mean(axis=0), published
        rows[distribution, "error of gap"] = estimates.std(axis=0) * np.sqrt(
            1 / replications + 1 / 1000
        )
    columns = pd.MultiIndex.from_product([["normal", "laplace", "empirical"], ["lin", "l1"]])
    show(f"Table 1 at m = 2, n = {ROWS}", pd.DataFrame(rows, index=columns).T)


def size_and_coverage(replications):
    rng, sizes, coverages = np.random.default_rng(2), {}, {}
    for distribution, names in FITS_BY_LAW.items():
        samples = [draw(distribution, ROWS, rng) for _ in range(replications)]
        for name in names:
            options = FITS[name]
            pvalues = pd.DataFrame(equal_means_test(x, **options).table["pvalue"] for x in samples)
            pvalues["qq"] = [agreement_qq(x, **options).pvalue for x in samples]
            sizes[distribution, name] = (pvalues < 0.05).mean()
            coverages[distribution, name] = {
                interval: np.mean([covers(x, interval=interval, **options) for x in samples])
                for interval in ("model", "sandwich")
            }
    show(f"Rejections at 5%, n = {ROWS}, by data and fit (Table 5)", pd.DataFrame(sizes).T)
    show(f"Coverage of 95% intervals for Lin's coefficient, n = {ROWS}", pd.DataFrame(coverages).T)


def covers(values, **options):
    row = agreement(values, **options).table.loc["lin"]
    return row["lower"] < RHO < row["upper"]


def persistent_series(replications):
    rng, rows, coverages = np.random.default_rng(3), 4000, {}
    for persistence in (0.9, 0.98):
        hits = []
        for _ in range(replications):
            shocks = draw("normal", rows + 500, rng)
            x = signal.lfilter([1], [1, -persistence], shocks, axis=0)[-rows:]
            with warnings.catch_warnings(action="ignore", category=DataWarning):
                hits.append([covers(x), covers(x, interval="bootstrap", draws=199, seed=rng)])
        coverages[persistence] = np.mean(hits, axis=0)
    title = f"Coverage for two AR(1) series, n = {rows}, {replications} replications"
    show(title, pd.DataFrame(coverages, index=["sandwich", "bootstrap"]).T)


def main(replications=1000):
    if folder := os.environ.get("MGARCH_SIM_REFERENCE"):
        sleep_study(Path(folder))
    else:
        print("Set MGARCH_SIM_REFERENCE for Tables 7 to 10.")
    table_1(replications // 4)
    size_and_coverage(replications)
    persistent_series(replications // 5)


if __name__ == "__main__":
    main()

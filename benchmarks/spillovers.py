"""Size and power of BEKK's spillover tests: python benchmarks/spillovers.py [size] [power] [wider]

The tests do not use the unrestricted estimates, so the samples skip that fit.
"""

import numpy as np
import pandas as pd

import mgarch_sim as mg
from mgarch_sim.covariance.bekk.spillovers import score_tests
from support import in_parallel, print_markdown, run_studies

ROWS, SAMPLES = (250, 1000, 2500), 100


def diagonal_truth(assets):
    """For two assets, about the diagonal model of Chevron and Johnson & Johnson, in percent."""
    c = np.linalg.cholesky(0.012 + 0.02 * np.eye(assets))
    terms = {"A": np.linspace(0.272, 0.287, assets), "B": np.linspace(0.956, 0.944, assets)}
    truth = {f"C[{i},{j}]": c[i, j] for i, j in zip(*np.tril_indices(assets), strict=True)}
    for letter, diagonal in terms.items():
        truth |= {f"{letter}[{i},{j}]": x for (i, j), x in np.ndenumerate(np.diag(diagonal))}
    return truth


def pvalues(rows, shocks, dist, assets, spillover, seed):
    truth = diagonal_truth(assets) | {"A[0,1]": spillover} | ({"nu": 6} if shocks == "t" else {})
    returns = mg.BEKK(dist=shocks).simulate(rows, truth, assets=assets, seed=seed).returns
    return score_tests(returns - returns.mean(), False, dist == "t", 1)["pvalue"].to_numpy()


def rejections(rows, shocks, dist, assets=2, spillover=0.0, samples=SAMPLES):
    """The share of samples in which each pair's 5% test rejects."""
    tasks = ((rows, shocks, dist, assets, spillover, seed) for seed in range(samples))
    return np.mean(np.array(in_parallel(pvalues, tasks)) < 0.05, axis=0)


def size():
    table = {
        f"{shocks} shocks, {dist} likelihood": [rejections(n, shocks, dist).mean() for n in ROWS]
        for shocks, dist in [("normal", "normal"), ("t", "t"), ("t", "normal")]
    }
    print_markdown(pd.DataFrame(table, ROWS).T.map("{:.1%}".format))


def power():
    """A[0,1] = 0.1. The test in the other direction has a true null."""
    table = {n: rejections(n, "normal", "normal", spillover=0.1, samples=50) for n in ROWS}
    print_markdown(pd.DataFrame(table, ["Power", "The other direction"]).map("{:.0%}".format))


def wider():
    cases = [(100, 2, 100), (250, 3, 30), (500, 4, 12)]
    table = {
        f"{rows} rows, {assets} assets": rejections(rows, "t", "t", assets, samples=samples).mean()
        for rows, assets, samples in cases
    }
    print_markdown(pd.Series(table).map("{:.1%}".format).to_frame("Size"))


if __name__ == "__main__":
    run_studies(size, power, wider)

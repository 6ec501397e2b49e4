"""Reproduce Fischer's tables, and measure the size and power of the default tests."""

import warnings
from collections.abc import Callable
from itertools import product

import numpy as np
import pandas as pd

from mgarch_sim import measures
from mgarch_sim.common.arrays import Array
from mgarch_sim.common.errors import DataWarning
from mgarch_sim.measures.inputs import CompleteCases
from mgarch_sim.measures.residuals import Residuals
from mgarch_sim.measures.scaling import standardized
from papers.support import elliptical, real_data, show

SIZES = (200, 500, 1000)
DRAWS = 199
PAPER_REPLICATIONS, CLASSICAL_REPLICATIONS, RESAMPLED_REPLICATIONS = 5000, 2000, 1000
CLASSICAL = {"box": measures.box_test, "jennrich": measures.jennrich_test, "glr": measures.glr_test}
LM = ["ave", "sup", "exp"]

# Correlation as a function of t / N.
SCENARIOS: dict[str, Callable[[Array], Array]] = {
    "normal": lambda s: np.full_like(s, 0.5),
    "t(5)": lambda s: np.full_like(s, 0.5),
    "A": lambda s: np.where(s <= 1 / 2, 0.5, 0.7),
    "B": lambda s: np.where(s <= 1 / 4, 0.5, 0.7),
    "C": lambda s: 0.5 + 0.1 * np.sin(2 * np.pi * s) + 0.1 * np.cos(2 * np.pi * s),
    "D": lambda s: 0.5 + 0.1 * np.sin(2 * np.pi * s) + 0.1 * np.cos(np.pi * s),
}

# Tables 1 to 3.
PUBLISHED = pd.DataFrame(
    [
        [0.0730, 0.0474, 0.0532, 0.0554, 0.0572, 0.0572],
        [0.0844, 0.0500, 0.0556, 0.0570, 0.0654, 0.0626],
        [0.0816, 0.0514, 0.0474, 0.0564, 0.0560, 0.0556],
        [0.2210, 0.1664, 0.0516, 0.2314, 0.2302, 0.2292],
        [0.2348, 0.1794, 0.0498, 0.1972, 0.2070, 0.2014],
        [0.2380, 0.1844, 0.0514, 0.1720, 0.1694, 0.1718],
        [0.7118, 0.6052, 0.5950, 0.2502, 0.3942, 0.3874],
        [0.9672, 0.9394, 0.9420, 0.6616, 0.8514, 0.8430],
        [1.0000, 0.9996, 0.9996, 0.9604, 0.9964, 0.9964],
        [0.3354, 0.2270, 0.2208, 0.3002, 0.2832, 0.2844],
        [0.6202, 0.4908, 0.4772, 0.6644, 0.6560, 0.6498],
        [0.8636, 0.7740, 0.7696, 0.9454, 0.9478, 0.9444],
        [0.2894, 0.2208, 0.2088, 0.2582, 0.3032, 0.3028],
        [0.5540, 0.4692, 0.4674, 0.6300, 0.7354, 0.7338],
        [0.8126, 0.7568, 0.7578, 0.9368, 0.9694, 0.9692],
        [0.1470, 0.1012, 0.1038, 0.1356, 0.1364, 0.1368],
        [0.2312, 0.1698, 0.1686, 0.2972, 0.3426, 0.3316],
        [0.3692, 0.2960, 0.2936, 0.5756, 0.6412, 0.6354],
    ],
    index=pd.MultiIndex.from_product([list(SCENARIOS), SIZES], names=["scenario", "N"]),
    columns=[*CLASSICAL, *LM],
)

PValues = Callable[[Residuals, np.random.Generator], list[float]]


def rejections(
    pvalues: PValues, scenario: str, nobs: int, replications: int, assets: int = 2
) -> Array:
    """The share of samples on which each test rejects at 5%."""
    generator = np.random.default_rng([list(SCENARIOS).index(scenario), nobs, assets])
    rho = SCENARIOS[scenario](np.arange(1, nobs + 1) / nobs)
    distribution = "t(5)" if scenario == "t(5)" else "normal"
    found = []
    for _ in range(replications):
        # Prepared once for all the tests, as checking input would take most of the time.
        sample = CompleteCases(
            pd.DataFrame(elliptical(generator, nobs, rho, distribution, assets)), dropped=0
        )
        found.append(pvalues(Residuals(sample, standardized(sample)), generator))
    return (np.array(found) <= 0.05).mean(axis=0)


def classical(residuals: Residuals, _: np.random.Generator) -> list[float]:
    return [test(residuals).pvalue for test in CLASSICAL.values()]


def permutation(residuals: Residuals, generator: np.random.Generator) -> list[float]:
    test = measures.fischer_test(residuals, draws=DRAWS, seed=generator)
    return list(test.statistics["pvalue"][LM])


def gaussian(residuals: Residuals, generator: np.random.Generator) -> list[float]:
    """The paper's p-value is the plain share of 200 draws; ours counts the sample as one more."""
    test = measures.fischer_test(residuals, method="gaussian", draws=200, seed=generator)
    return list((np.round(test.statistics["pvalue"][LM] * 201) - 1) / 200)


def compare(title: str, pvalues: PValues, published: pd.DataFrame, replications: int) -> None:
    """Print our rates beside the paper's, and the gaps in standard errors of both simulations."""
    rates = [rejections(pvalues, *case, replications) for case in published.index]
    ours = pd.DataFrame(rates, published.index, published.columns)
    pooled = np.average([ours, published], axis=0, weights=[replications, PAPER_REPLICATIONS])
    variance = pooled * (1 - pooled) * (1 / replications + 1 / PAPER_REPLICATIONS)
    gaps = (ours - published) / np.sqrt(variance.clip(1e-12))
    table = pd.concat({"ours": ours, "paper": published, "gap in s.e.": gaps}, axis=1)
    show(f"{title}, {replications} samples", table)


def bootstrap_tables() -> None:
    table_1 = PUBLISHED.loc[["normal"], LM]
    compare("Gaussian bootstrap, Table 1", gaussian, table_1, CLASSICAL_REPLICATIONS)
    others = PUBLISHED.loc[[*product(["t(5)"], SIZES), *product("ABC", [200])], LM]
    compare("Gaussian bootstrap, Tables 2 and 3", gaussian, others, RESAMPLED_REPLICATIONS)


def panel_sizes() -> None:
    names = ["fischer", "engle_sheppard", "glr", "jennrich", "box"]

    def pvalues(residuals: Residuals, generator: np.random.Generator) -> list[float]:
        tests = measures.constant_correlation_tests(residuals, draws=DRAWS, seed=generator)
        # A test that was skipped never rejects.
        return [*tests.table["pvalue"].reindex(names, fill_value=1.0), tests.pvalue]

    cases = list(product(["normal", "t(5)"], [2, 10, 50]))
    rates = [
        rejections(pvalues, distribution, 500, RESAMPLED_REPLICATIONS, assets)
        for distribution, assets in cases
    ]
    index = pd.MultiIndex.from_tuples(cases, names=["distribution", "assets"])
    title = f"Size of every test at N = 500, {RESAMPLED_REPLICATIONS} samples"
    show(title, pd.DataFrame(rates, index, [*names, "overall"]))


def currencies() -> None:
    rates = real_data("fx_gbp_chf_1990_2005.csv")
    if rates is None:
        return
    returns = 100 * np.log(rates).diff() * [-1, 1]
    with warnings.catch_warnings():
        # The paper's first row tests raw returns, whose volatility does move.
        warnings.simplefilter("ignore", DataWarning)
        tests = measures.constant_correlation_tests(returns)
    show("Table 4, GBP and CHF per USD", tests.table)
    show("Its trigonometric statistics", tests.tests["fischer"].statistics)


def main() -> None:
    currencies()
    compare("Tables 1 to 3", classical, PUBLISHED[list(CLASSICAL)], CLASSICAL_REPLICATIONS)
    bootstrap_tables()
    compare("Permutation", permutation, PUBLISHED[LM], RESAMPLED_REPLICATIONS)
    panel_sizes()

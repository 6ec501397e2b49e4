"""How often a margin's 5% t-test rejects a dummy that has no effect, in the mean or the variance.

python benchmarks/dummy_tests.py
"""

from itertools import product

import numpy as np
import pandas as pd

import mgarch_sim as mg
from mgarch_sim.margins.fitting import fit_panel
from mgarch_sim.margins.forecasting import generate_margins
from support import print_markdown

SAMPLES = 300


def rejections(returns, name, days):
    dummy = np.isin(returns.index, np.linspace(3, len(returns) - 3, days).astype(int))
    margins = fit_panel(returns, mg.Margin(), 1, pd.DataFrame({name: dummy}, dtype=float))[0]
    pvalues = margins.pvalues[name]
    return "refused" if pvalues.isna().all() else f"{(pvalues < 0.05).mean():.0%}"


def main():
    rng, table = np.random.default_rng(0), {}
    for rows, dist in product((250, 1000), ("normal", "t")):
        size = rows, SAMPLES
        z = rng.standard_normal(size) if dist == "normal" else rng.standard_t(6, size) / 1.5**0.5
        returns = pd.DataFrame(generate_margins(mg.Margin(), None, pd.RangeIndex(SAMPLES), z)[0])
        table[f"{rows:,} rows, {dist}"] = {
            "Mean, 10 days": rejections(returns, "d", 10),
            "Variance, 10 days": rejections(returns, "variance[d]", 10),
            "Variance, 25 days": rejections(returns, "variance[d]", 25),
            "Variance, a fifth of days": rejections(returns, "variance[d]", rows // 5),
        }
    print_markdown(pd.DataFrame(table).T)


if __name__ == "__main__":
    main()

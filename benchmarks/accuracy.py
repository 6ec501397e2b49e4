"""Long checks of the numbers against simulations with a known truth, and against arch.

python benchmarks/accuracy.py [errors] [margins] [bands] [value_at_risk]
"""

import warnings
from itertools import product

import numpy as np
import pandas as pd

import mgarch_sim as mg
from mgarch_sim.margins import egarch
from support import in_parallel, panel, print_markdown, run_studies

SIMILARITY = {"alpha": 0.025, "beta": 0.92, "kappa": 0.05, "nu": 8}
DESIGNS = [
    (mg.SimilarityDCC(), 2, SIMILARITY),
    (mg.SimilarityDECO(), 5, SIMILARITY),
    (mg.SimilarityDECO(dist="normal"), 5, {"alpha": 0.025, "beta": 0.92, "kappa": 0.05}),
    (mg.DCC(), 4, {"a": 0.04, "b": 0.93, "nu": 8}),
    (mg.DCC(corrected=True), 4, {"a": 0.04, "b": 0.93, "nu": 8}),
    (mg.DECO(), 4, {"a": 0.06, "b": 0.91, "nu": 8}),
    (mg.RobustDCC(), 4, {"a": 0.04, "b": 0.93, "nu": 8}),
    (mg.CCC(), 4, {"nu": 8}),
]


def covers(model, assets, truth, seed):
    fit = model.fit(model.simulate(3000, truth, assets=assets, seed=seed).returns, n_jobs=1)
    return (fit.params - pd.Series(truth)).abs() < 1.96 * fit.std_errors


def errors():
    """How often 95% intervals hold the truth, over 200 panels. One on a bound counts as a miss."""
    rows = {}
    for design in DESIGNS:
        hits = pd.DataFrame(in_parallel(covers, ((*design, seed) for seed in range(200))))
        shares = (f"{name} {share:.1%}" for name, share in hits.mean().items())
        rows[design[0].name] = {"Assets": design[1], "Coverage": ", ".join(shares)}
    print_markdown(pd.DataFrame(rows).T)


def best_rival(returns):
    """The best admissible log-likelihood from 168 starts, or from arch's own search."""
    values, model = np.array(returns / returns.std()), mg.Margin().build(returns)
    backcast, optima = egarch.log_backcast(values), []
    alphas, gammas = (0, 0.01, 0.05, 0.1, 0.2, 0.4), (-0.15, -0.05, 0, 0.05)
    for start in product(alphas, gammas, (0.05, 0.5, 0.8, 0.9, 0.97, 0.995, 0.999)):
        optima.append(-egarch.descend(np.array([values.mean(), 0, *start]), values, backcast)[0])
    best = max(optima) - len(values) * np.log(np.sqrt(2 * np.pi) * returns.std())
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        theirs = model.fit(disp="off", show_warning=False)
    admissible = theirs.params["alpha[1]"] >= 0 and theirs.params["beta[1]"] <= 0.9999
    return max(best, theirs.loglikelihood) if admissible else best


def check_window(window):
    fits = [mg.SimilarityDECO().fit(window * factor, n_jobs=1) for factor in (1, 0.01)]
    backwards = mg.SimilarityDECO().fit(window.iloc[:, ::-1], n_jobs=1)
    index = fits[0].equicorrelation
    return {
        "Largest shortfall of a margin's log-likelihood": max(
            best_rival(window[asset]) - fits[0].margins[asset].loglikelihood for asset in window
        ),
        "Largest move of the index with the units": (fits[1].equicorrelation - index).abs().max(),
        "Largest move with the column order": (backwards.equicorrelation - index).abs().max(),
    }


def margins():
    """200 random windows of one to five years, of two to four stocks each."""
    rng, stocks, windows = np.random.default_rng(0), panel("sp500"), []
    for _ in range(200):
        length = rng.integers(252, 1261)
        first = rng.integers(len(stocks) - length)
        rows = stocks.iloc[first : first + length].dropna(axis=1)
        windows.append(
            (rows.iloc[:, rng.choice(rows.shape[1], rng.integers(2, 5), replace=False)],)
        )
    worst = pd.DataFrame(in_parallel(check_window, windows)).max()
    print_markdown(worst.map("{:.2g}".format).to_frame("200 windows"))


def band_hits(model, assets, truth, seed, steps=(2, 20, 100)):
    simulated = model.simulate(16_000, truth, assets=assets, seed=seed)
    fit, hits = model.fit(simulated.returns[:8000], n_jobs=1), []
    index = fit.update(simulated.returns).equicorrelation.to_numpy()
    for origin in range(8000, 15_900, 100):
        fit = fit.update(simulated.returns[origin - 100 : origin])
        band = fit.forecast(max(steps), paths=500, seed=origin).equicorrelation
        hits.append({h: band.lower[h] <= index[origin + h - 1] <= band.upper[h] for h in steps})
    return pd.DataFrame(hits)


def bands():
    """How often a 90% band holds the index as it is later filtered: 1,580 forecasts per model."""
    rows = {}
    for design in (DESIGNS[0], DESIGNS[1], DESIGNS[3], DESIGNS[5]):
        hits = pd.concat(in_parallel(band_hits, ((*design, seed) for seed in range(20))))
        rows[design[0].name] = hits.mean().map("{:.1%}".format).add_prefix("Step ")
    print_markdown(pd.DataFrame(rows).T)


def breaches(model, assets, truth, seed):
    returns = model.simulate(15_000, truth, assets=assets, seed=seed).returns
    result = mg.backtest(returns, [model], start=5000, refit_every=2500, n_jobs=1)
    return result.summary()["var_breaches"].item()


def value_at_risk():
    """How often the 1% VaR is breached in 40,000 days out of sample."""
    rows = {
        design[0].name: np.mean(in_parallel(breaches, ((*design, seed) for seed in range(4))))
        for design in (DESIGNS[1], DESIGNS[3], DESIGNS[5])
    }
    print_markdown(pd.Series(rows).map("{:.2%}".format).to_frame("Breaches"))


if __name__ == "__main__":
    run_studies(errors, margins, bands, value_at_risk)

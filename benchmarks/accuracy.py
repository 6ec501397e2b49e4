"""Long checks of the numbers against simulations with a known truth, and against arch.

python benchmarks/accuracy.py [study ...]

The studies are errors, margins, compiled, bands and value_at_risk.
"""

import warnings
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd

import mgarch_sim as mg
from mgarch_sim.margins.likelihood import MarginLikelihood
from mgarch_sim.margins.multistart import MultiStart
from mgarch_sim.margins.search import fit_margin
from mgarch_sim.margins.volatility import egarch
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


def archs_best(spec, returns, regressors=None):
    """The log-likelihood of arch's own fit, or minus infinity if our search may not go there."""
    model = spec.build(returns, regressors)
    with warnings.catch_warnings(action="ignore"):
        fit = model.fit(disp="off", show_warning=False)
    params = spec.split(fit.params.to_numpy())[1]
    rows, limits = model.volatility.constraints()
    admissible = (rows @ params > limits - 1e-6).all() and np.isfinite(fit.loglikelihood)
    if spec.vol == "egarch":
        admissible &= params[1] >= 0 and params[-1] <= egarch.MAX_BETA
    return fit.loglikelihood if admissible else -np.inf


def best_rival(returns):
    """The best admissible log-likelihood from 168 starts, or from arch's own search."""
    spec, values = mg.Margin(), np.array(returns / returns.std())
    likelihood = MarginLikelihood(
        spec, [spec.design(values)], [spec.process.backcast(values - values.mean())]
    )
    alphas, gammas = (0, 0.01, 0.05, 0.1, 0.2, 0.4), (-0.15, -0.05, 0, 0.05)
    betas = (0.05, 0.5, 0.8, 0.9, 0.97, 0.995, 0.999)
    starts = np.array(list(product([values.mean()], [0], alphas, gammas, betas)))
    with np.errstate(all="ignore"):
        losses = MultiStart(likelihood).try_starts(starts[None], np.array([0]))
    return max(-losses.min() - len(values) * np.log(returns.std()), archs_best(spec, returns))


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


def windows():
    """200 random windows of one to five years, of two to four stocks each."""
    rng, stocks = np.random.default_rng(0), panel("sp500")
    for _ in range(200):
        length = rng.integers(252, 1261)
        first = rng.integers(len(stocks) - length)
        rows = stocks.iloc[first : first + length].dropna(axis=1)
        yield rows.iloc[:, rng.choice(rows.shape[1], rng.integers(2, 5), replace=False)]


def margins():
    worst = pd.DataFrame(in_parallel(check_window, zip(windows()))).max()
    print_markdown(worst.map("{:.2g}".format).to_frame("200 windows"))


def check_kernels(spec, window, turn):
    """The first stock, under each mean in turn. The regressor is the second stock."""
    spec = replace(spec, mean=("constant", "zero", "ar", "constant")[turn % 4], lags=None)
    returns, other = (window / window.std(ddof=0)).to_numpy().T[:2]
    regressors = other[:, None] if turn % 4 == 3 else None
    margin = fit_margin(spec, returns, regressors)
    if isinstance(margin, str):
        return {"refused": 1}
    ours = margin.log_density(margin.filter(returns, exogenous=regressors)).sum()
    theirs = spec.build(returns, regressors).fix(margin.in_return_units()[0]).loglikelihood
    shortfall = archs_best(spec, returns, regressors) - ours
    return {"refused": 0, "difference": abs(ours - theirs), "shortfall": shortfall}


def compiled():
    """Each compiled margin against arch, on the same windows."""
    rows = {}
    for vol, o, dist in product(("garch", "egarch"), (0, 1), ("normal", "t", "skewt", "ged")):
        spec = mg.Margin(vol=vol, o=o, dist=dist)
        tasks = ((spec, window, turn) for turn, window in enumerate(windows()))
        found = pd.DataFrame(in_parallel(check_kernels, tasks))
        rows[f"{vol.upper()}(1,{o},1), {dist}"] = {
            "Largest difference at our estimates": f"{found.difference.max():.1g}",
            "Largest shortfall": f"{found.shortfall.max():.2g}",
            "Ahead by over 0.5": (np.isfinite(found.shortfall) & (found.shortfall < -0.5)).sum(),
            "Refused": found.refused.sum(),
        }
    print_markdown(pd.DataFrame(rows).T)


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


def held_breaches(model, assets, truth, seed):
    """In 250 holding periods that do not overlap."""
    returns = model.simulate(7500, truth, assets=assets, seed=seed).returns
    fit, totals, breached = model.fit(returns[:5000], n_jobs=1), returns.mean(axis=1), []
    for origin in range(5000, 7500, 10):
        fit = fit.update(returns[origin - 10 : origin])
        limit = mg.horizon_risk(fit, paths=4000, seed=origin)["value_at_risk"]
        breached.append(totals[origin : origin + 10].sum() < -limit)
    return np.mean(breached)


def value_at_risk():
    """How often the 1% VaR is breached out of sample: in 40,000 days, and in 6,000 periods."""
    rows = {
        design[0].name: {
            title: np.mean(in_parallel(study, ((*design, seed) for seed in range(panels))))
            for title, study, panels in (("One day", breaches, 4), ("Ten days", held_breaches, 24))
        }
        for design in (DESIGNS[1], DESIGNS[3], DESIGNS[5])
    }
    print_markdown(pd.DataFrame(rows).T.map("{:.2%}".format))


if __name__ == "__main__":
    run_studies(errors, margins, compiled, bands, value_at_risk)

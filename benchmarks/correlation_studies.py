"""Studies of correlation forecasts alone: Student-t models on shared margins, fitted once."""

from itertools import cycle, islice

import numpy as np
import pandas as pd

import mgarch_sim as mg
from support import complete_since, in_parallel, panel, print_markdown

TUNED = mg.RobustDCC(damping=1.0, cascade=True, asymmetric=True)
EQUICORRELATED = [mg.DECO(), mg.SimilarityDECO(), mg.CascadeDECO()]
FULL = [mg.DCC(), mg.RobustDCC(), TUNED]
COUNTS = {"sp500": 42, "dow": 21, "nine": 12, "currencies": 12}
SIZES = (2, 3, 5, 8, 12, 20, 30)
SHOCK = np.array([-10, 8])


def sub_panels(name):
    data = complete_since(2000) if name == "sp500" else panel(name)
    rng = np.random.default_rng(0)
    for size in islice(cycle(size for size in SIZES if size <= data.shape[1]), COUNTS[name]):
        yield data.iloc[:, rng.choice(data.shape[1], size, replace=False)]


def shock_move(fit, following):
    """How far the first pair's correlation moves when its next residuals are the shock."""
    today, row = fit.forecast(1), following.copy()
    pair = row.index[:2]
    row[pair] = fit.margins.params["mu"][pair] + today.volatility.loc[1, pair] * SHOCK
    after = fit.update(row).forecast(1)
    return abs(after.correlation_matrix().iloc[0, 1] - today.correlation_matrix().iloc[0, 1])


def evaluate(fit, later):
    """The mean log score, the minimum-variance portfolio's risk, and the move after a shock."""
    whole = fit.update(later)
    portfolio = (mg.minimum_variance_weights(whole).loc[later.index] * later).sum(axis=1)
    score = (whole.loglikelihood - fit.loglikelihood) / len(later)
    return score, np.sqrt(np.mean(portfolio**2)), shock_move(fit, later.iloc[0])


def compare_models(returns, groups):
    """A row per model, fitted on 60% of the rows. The first of each group is its baseline."""
    split, rows = int(0.6 * len(returns)), {}
    training, later = returns.iloc[:split], returns.iloc[split:]
    margins = mg.CCC().fit(training, n_jobs=1).margins
    for models in groups:
        results = [
            evaluate(model.fit(training, margins=margins, n_jobs=1), later) for model in models
        ]
        for model, (score, risk, move) in zip(models, results, strict=True):
            rows[model.name] = score - results[0][0], risk / results[0][1], move
    return pd.DataFrame(rows, ["gain", "risk", "move"]).T


def print_comparison(groups, sources):
    by_source = {
        name: pd.concat(
            in_parallel(compare_models, ((returns, groups) for returns in sub_panels(name)))
        )
        for name in sources
    }
    rows = {}
    for model, results in pd.concat(by_source).groupby(level=1, sort=False):
        wins = (results["gain"] > 0).groupby(level=0, sort=False)
        is_baseline = not results["gain"].any()
        rows[model] = {
            **{
                f"Wins, {name}": "" if is_baseline else f"{won.sum()}/{len(won)}"
                for name, won in wins
            },
            "Gain a day": "baseline" if is_baseline else f"{results['gain'].mean():+.4f}",
            "Risk": f"{results['risk'].mean():.3f}",
            "Shock": f"{results['move'].median():.3f}",
        }
    print_markdown(pd.DataFrame(rows).T)


def index():
    """The index models and the robust DCCs, on random sets of assets."""
    print_comparison((EQUICORRELATED, FULL), COUNTS)


def tracking_errors(shape, outliers, seed, days=3000, assets=5):
    """Each model's root mean squared error against a known equicorrelation."""
    rng, t = np.random.default_rng(seed), np.arange(days)
    truth = {"wave": 0.45 + 0.3 * np.sin(t / 80), "steps": np.where(t // 500 % 2, 0.7, 0.2)}[shape]
    z = np.sqrt(truth)[:, None] * rng.standard_normal((days, 1))
    z = z + np.sqrt(1 - truth)[:, None] * rng.standard_normal((days, assets))
    z *= np.sqrt(6 / rng.chisquare(8, (days, 1)))
    if outliers:
        hit = np.flatnonzero(rng.random(days) < 0.01)
        z[hit] += 6 * rng.standard_normal((len(hit), assets))
    fits = {model.name: model.fit(z, n_jobs=1) for model in EQUICORRELATED + FULL}
    return {
        name: np.sqrt(np.mean((fit.correlation(0, 1) - truth) ** 2)) for name, fit in fits.items()
    }


def simulated():
    columns = {}
    for shape in ("wave", "steps"):
        for outliers in (False, True):
            errors = pd.DataFrame(
                in_parallel(tracking_errors, ((shape, outliers, s) for s in range(20)))
            )
            columns[f"{shape}, {'1% outliers' if outliers else 'clean'}"] = errors.mean()
    print_markdown(pd.DataFrame(columns).map("{:.3f}".format).rename_axis("RMSE"))


def long_run(returns, anchored):
    fit = mg.CascadeDECO(anchored=anchored).fit(returns.iloc[: int(0.6 * len(returns))], n_jobs=1)
    path, assets = fit.simulate(50_000, seed=0).equicorrelation, returns.shape[1]
    eigenvalues = np.minimum(1 - path, 1 + (assets - 1) * path)
    return {"eigenvalue": eigenvalues.min(), "drift": path.mean() - fit.equicorrelation.mean()}


def stability():
    """50,000 simulated days from each fitted cascade: do they degenerate, or drift?"""
    rows = {}
    for group in (["sp500"], ["dow", "nine", "currencies"]):
        for anchored in (False, True):
            tasks = ((returns, anchored) for name in group for returns in sub_panels(name))
            runs = pd.DataFrame(in_parallel(long_run, tasks))
            rows[f"{', '.join(group)}: anchored={anchored}"] = {
                "Panels": len(runs),
                "Smallest eigenvalue on any day": f"{runs['eigenvalue'].min():.4f}",
                "Median drift": f"{runs['drift'].median():+.3f}",
                "Largest absolute drift": f"{runs['drift'].abs().max():.3f}",
            }
    print_markdown(pd.DataFrame(rows).T)

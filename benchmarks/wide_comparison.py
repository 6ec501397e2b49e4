"""Covariance forecasts for hundreds of stocks, out of sample.

python benchmarks/wide_comparison.py [hundred] [four_hundred] [targets]
"""

import time

import numpy as np
import pandas as pd

import mgarch_sim as mg
from forecast_comparison import best_student_log_scores
from mgarch_sim.dynamics.shrinkage import shrink
from support import complete_since, print_markdown, run_studies

FIRST, MONTH = 1260, 21


def stocks(count, skip=0):
    return complete_since(2014).sample(skip + count, axis=1, random_state=0).iloc[:, skip:]


def by_model(model, refit_every, window=10**9):
    def forecasts(returns, months):
        for row in months:
            if (row - FIRST) % refit_every == 0:
                fit = model.fit(returns[:row][-window:], n_jobs=1)
            else:
                fit = fit.update(returns[row - MONTH : row])
            yield fit.forecast(MONTH).total_covariance().to_numpy() / MONTH

    return forecasts


def static_nonlinear(returns, months):
    """SampleCovariance(shrinkage="nonlinear"), but only on the days that need a forecast."""
    for row in months:
        yield shrink(returns.to_numpy()[row - FIRST : row], "nonlinear", composite=False)["target"]


def regime_adjusted(returns, months):
    from skfolio.moments import RegimeAdjustedEWCovariance

    estimator = RegimeAdjustedEWCovariance(half_life=40, corr_half_life=250)
    for done, row in zip([0, *months], months, strict=False):
        yield estimator.partial_fit(returns[done:row]).covariance_


FORECASTERS = {
    "CascadeCovariance": by_model(mg.CascadeCovariance(), 756),
    "DCC-NL": by_model(mg.DCC(method="composite", shrinkage="nonlinear"), 63, FIRST),
    "Static nonlinear shrinkage": static_nonlinear,
    "skfolio's regime-adjusted EW": regime_adjusted,
    "EWMA": by_model(mg.EWMA(halflife=250), 10**9),
}


def score_months(forecaster, returns):
    months, assets = range(FIRST, len(returns) - MONTH + 1, MONTH), returns.shape[1]
    started = time.process_time()
    matrices = np.array(list(forecaster(returns, months)))
    seconds = time.process_time() - started
    rows = returns.to_numpy()[FIRST : months[-1] + MONTH].reshape(-1, MONTH, assets)
    weights = np.linalg.solve(matrices, np.ones(assets))
    weights /= weights.sum(axis=1, keepdims=True)
    quadratic = np.vecdot(rows, np.linalg.solve(matrices, rows.mT).mT)
    scores = best_student_log_scores(np.linalg.slogdet(matrices)[1][:, None], quadratic, assets)
    return {
        "Risk": f"{np.sqrt(252 * np.mean(np.vecdot(rows, weights[:, None]) ** 2)):.2f}%",
        "Log score": f"{scores.mean() / assets:.3f}",
        "Turnover": f"{np.abs(np.diff(weights, axis=0)).sum(axis=1).mean():.2f}",
        "CPU seconds": f"{seconds:.0f}",
    }


def held_for_a_month(count):
    rows = {name: score_months(each, stocks(count)) for name, each in FORECASTERS.items()}
    print_markdown(pd.DataFrame(rows).T.rename_axis(f"{count} stocks"))


def hundred():
    held_for_a_month(100)


def four_hundred():
    held_for_a_month(400)


def score_targets(returns):
    """A day ahead, fitted once. The ten closest pairs are the estimation sample's."""
    rows = {}
    params = mg.CascadeCovariance().fit(returns[:FIRST]).params
    ranked = returns[:FIRST].corr().where(np.tri(100, k=-1, dtype=bool)).stack().nlargest(10)
    for target in ("market", "tree"):
        fit = mg.CascadeCovariance(target=target).fix(returns[:FIRST], params)
        fit = fit.update(returns[FIRST:])
        z = (returns / fit.conditional_volatility)[FIRST:]
        matrices = fit.covariance_matrices(start=z.index[0]).to_numpy().reshape(-1, 100, 100)
        weights = np.linalg.solve(matrices, np.ones(100))
        portfolio = np.vecdot(returns[FIRST:].to_numpy(), weights) / weights.sum(axis=1)
        rows[target] = {
            "Log score": fit.engine.log_scores[FIRST:].mean() / 100,
            "Risk, %": np.sqrt(252 * np.mean(portfolio**2)),
            "Pairs, forecast": np.mean([fit.correlation(*p)[FIRST:].mean() for p in ranked.index]),
            "Pairs, realized": np.mean([z[a].corr(z[b]) for a, b in ranked.index]),
        }
    return pd.DataFrame(rows).T


def targets():
    """On four disjoint sets of 100 stocks."""
    tables = [score_targets(stocks(100, skip)) for skip in range(0, 400, 100)]
    for table in (*tables, sum(tables) / len(tables)):
        print_markdown(table.map("{:.4f}".format))


if __name__ == "__main__":
    run_studies(targets, hundred, four_hundred)

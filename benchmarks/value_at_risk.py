"""Value at risk and expected shortfall: out of sample on real panels, and the tests' own errors.

    python benchmarks/value_at_risk.py [one_day] [ten_days] [test_errors] [speed]

With RISK_CACHE naming a folder, each model's figures on each panel are kept there.
"""

import os
import time
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import mgarch_sim as mg
from forecast_comparison import read_panels
from mgarch_sim.engine.forecasting import Forecaster
from mgarch_sim.engine.inputs import Inputs
from mgarch_sim.engine.moments import weighted_total
from mgarch_sim.engine.simulation import scenario_batches
from mgarch_sim.evaluation.refits import run_refits, schedule
from mgarch_sim.evaluation.risk_backtesting import engines_at, risk_backtest
from mgarch_sim.evaluation.risk_result import RiskBacktest
from mgarch_sim.portfolio.historical import tail_factors
from mgarch_sim.portfolio.weights import minimum_variance_rows
from support import in_parallel, panel, print_markdown, run_studies

FIRST, REFIT_EVERY = 750, 504
TAILS, METHODS = (0.01, 0.025), ("fitted", "historical")
BOOKS = ("equal", "long-short", "minimum variance")
FIGURES = ["loss", "value_at_risk", "expected_shortfall"]
MODELS = {
    "CascadeCovariance": mg.CascadeCovariance(),
    "DCC": mg.DCC(),
    "SimilarityDECO": mg.SimilarityDECO(),
    "EWMA": mg.EWMA(),
    "CCC": mg.CCC(),
    "RobustDCC": mg.RobustDCC(),
    "GOGARCH": mg.GOGARCH(),
    "CopulaDCC": mg.CopulaDCC(),
    "BEKK, scalar": mg.BEKK(structure="scalar"),
    "DECO": mg.DECO(),
    "CascadeDECO": mg.CascadeDECO(),
    "SampleCovariance": mg.SampleCovariance(),
}
# A new loss exceeds the k-th largest of 399 simulated ones with probability k / 400 exactly, so
# few paths add noise to each limit but no bias to the share of breaches.
HORIZON, SPACING, PATHS = 10, 20, 399


def books_of(block):
    """Equal weights; the same with every second asset sold short; and the minimum variance."""
    days, assets = block.volatility.shape
    equal = np.full((days, assets), 1 / assets)
    return equal, equal * (-1) ** np.arange(assets), minimum_variance_rows(block)


def score_days(fit):
    """Days by books by methods by tails by `FIGURES`, from one pass over the window."""
    engine = fit.update_to(fit.window.stop)
    first = len(engine.index) - (fit.window.stop - fit.window.first)
    days = np.arange(first, len(engine.index))
    blocks = [*engine.moments(0, first), *engine.moments(first)]
    weights = [books_of(block) for block in blocks]
    scores = np.empty((len(days), len(BOOKS), len(METHODS), len(TAILS), len(FIGURES)))
    for book, own in enumerate(np.moveaxis(scores, 1, 0)):
        pairs = [(block, each[book]) for block, each in zip(blocks, weights, strict=True)]
        gain = np.concatenate([weighted_total(w, engine.returns[b.rows]) for b, w in pairs])
        mean = np.concatenate([weighted_total(w, b.mean) for b, w in pairs])
        volatility = np.concatenate([b.portfolio_volatility(w) for b, w in pairs])
        scored = [(b, w) for b, w in pairs if b.rows.start >= first]
        for position, tail in enumerate(TAILS):
            fitted = np.hstack([engine.distribution.tail_losses(*each, tail) for each in scored])
            factors = tail_factors((gain - mean) / volatility, days, tail)
            own[:, 0, position, 1:] = fitted.T - mean[days, None]
            own[:, 1, position, 1:] = factors * volatility[days, None] - mean[days, None]
        own[..., 0] = -gain[days, None, None]
    return scores


def score_periods(fit):
    """As `score_days` for holding periods. All books and tails share each method's scenarios."""
    returns = fit.inputs.returns.to_numpy()
    origins = range(fit.window.first, fit.window.stop, SPACING)
    scores = np.empty((len(origins), len(BOOKS), len(METHODS), len(TAILS), len(FIGURES)))
    for own, origin, engine in zip(scores, origins, engines_at(fit, origins, True), strict=True):
        day = next(Forecaster(engine, 1).moments())
        books = np.vstack(books_of(day))
        own[..., 0] = -(books @ returns[origin : origin + HORIZON].sum(axis=0))[:, None, None]
        for method in range(len(METHODS)):
            batches = scenario_batches(engine, HORIZON, PATHS, origin, bool(method), None)
            losses = -np.sort(np.vstack(list(batches)).sum(axis=1) @ books.T, axis=0)
            for position, tail in enumerate(TAILS):
                largest = losses[: round(tail * (PATHS + 1))]
                own[:, method, position, 1:] = np.column_stack([largest[-1], largest.mean(axis=0)])
    return scores


def summarize(label, name, returns, horizon):
    """A row per book, method and tail, from one fit of each window."""
    folder = os.environ.get("RISK_CACHE")
    file = Path(folder, f"{label} on {name}, {horizon}.csv") if folder else None
    if file and file.exists():
        return pd.read_csv(file, index_col=[0, 1, 2])
    score, spacing = (score_days, 1) if horizon == 1 else (score_periods, SPACING)
    stop = len(returns) - (len(returns) - FIRST) % spacing
    windows = schedule(FIRST, stop, REFIT_EVERY, None, spacing)
    estimators = {label: MODELS[label].estimator}
    options = {"description": label, "n_jobs": 1, "progress": False}
    refits = run_refits(Inputs(returns), estimators, windows, score, **options)
    if errors := [refit.errors for refit in refits if refit.errors]:
        print(f"{len(errors)} windows of {name} failed, and are left out: {errors[0]}")
    scores = np.concatenate([each for refit in refits for each in refit.results.values()])
    keys = pd.MultiIndex.from_product([BOOKS, METHODS, TAILS], names=["book", "method", "tail"])
    cases = scores.reshape(len(scores), len(keys), -1).swapaxes(0, 1)
    rows = [
        RiskBacktest(pd.DataFrame(periods, columns=FIGURES), tail).summary()
        for (*_, tail), periods in zip(keys, cases, strict=True)
    ]
    table = pd.DataFrame(rows, keys).infer_objects()
    if file:
        file.parent.mkdir(parents=True, exist_ok=True)
        table.to_csv(file)
    return table


def on_panels(horizon, labels):
    panels = read_panels()
    keys = [(label, name) for label in labels for name in panels]
    tables = in_parallel(summarize, ((*key, panels[key[1]], horizon) for key in keys))
    table = pd.concat(tables, keys=keys, names=["model", "panel"]).reset_index()
    table["in_range"] = table["breaches"].div(table["tail"]).between(0.6, 1.5)
    table["rejected"] = table["es_pvalue"] < 0.05
    for tail, cases in table.groupby("tail"):
        by_model = ["model", "method"]
        totals = cases.groupby([*by_model, "book"], sort=False)[["breach_count", "periods"]].sum()
        shares = (totals["breach_count"] / totals["periods"]).unstack(sort=False)
        counts = cases.groupby(by_model, sort=False)[["in_range", "rejected"]].sum()
        shown = shares.map("{:.2%}".format).join(counts)
        title = f"Horizon {horizon}, tail {tail:.1%}"
        print_markdown(shown.set_axis(shown.index.map(", ".join)).rename_axis(title))
    return table


def one_day():
    table = on_panels(1, MODELS).query("model == 'CascadeCovariance' and tail == 0.01")
    shares = table.pivot(index="panel", columns=["method", "book"], values="breaches").sort_index(
        axis=1
    )
    print_markdown(shares.set_axis(shares.columns.map(", ".join), axis=1).map("{:.2%}".format))


def ten_days():
    on_panels(HORIZON, MODELS)


def known_forecasts(days, nu, tail, scale, seed):
    """The tests' p-values when the forecast volatility is `scale` times the true one."""
    rng, shocks = np.random.default_rng(seed), stats.t(nu)
    volatility, quantile = np.exp(0.3 * rng.standard_normal(days)), shocks.isf(tail)
    shortfall = shocks.pdf(quantile) * (nu + quantile**2) / ((nu - 1) * tail)
    figures = [
        shocks.rvs(days, rng),
        np.full(days, scale * quantile),
        np.full(days, scale * shortfall),
    ]
    periods = pd.DataFrame(volatility[:, None] * np.transpose(figures), columns=FIGURES)
    return RiskBacktest(periods, tail).summary(seed=rng)


def estimated_forecasts(historical, seed):
    """The same for a DCC that is estimated on simulated days, and scored on the last 1,000."""
    model = mg.DCC()
    returns = model.simulate(2000, {"a": 0.03, "b": 0.95, "nu": 6}, assets=3, seed=seed).returns
    return risk_backtest(returns, model, start=1000, historical=historical, n_jobs=1).summary()


def test_errors():
    """How often each 5% test rejects true forecasts, and those whose volatility is too low."""
    rows = {}
    for days, scale in ((250, 1), (1000, 1), (2500, 1), (250, 0.75), (1000, 0.75)):
        for shocks, nu in (("normal", 1e6), ("t(4)", 4)):
            for tail in TAILS:
                truth = "True" if scale == 1 else "A quarter too low"
                tasks = ((days, nu, tail, scale, seed) for seed in range(500))
                label = f"{truth}, {days:,} days, {shocks}, {tail:.1%}"
                rows[label] = in_parallel(known_forecasts, tasks)
    for historical, method in enumerate(METHODS):
        tasks = ((bool(historical), seed) for seed in range(200))
        rows[f"Estimated DCC, 1,000 days, {method}, 1.0%"] = in_parallel(estimated_forecasts, tasks)
    pvalues = ["es_pvalue", "kupiec_pvalue", "christoffersen_pvalue"]
    rejections = {
        label: (pd.DataFrame(each)[pvalues] < 0.05).mean() for label, each in rows.items()
    }
    print_markdown(pd.DataFrame(rejections).T.map("{:.1%}".format))


def speed():
    """Twenty years of daily figures by filtered historical simulation, for 30 assets."""
    returns, seconds = panel("dow").iloc[-5040:], {}
    for label in ("CascadeCovariance", "DCC", "SimilarityDECO"):
        fit, times = MODELS[label].fit(returns), []
        for _ in range(3):
            start = time.perf_counter()
            mg.portfolio_risk(fit, historical=True)
            times.append(time.perf_counter() - start)
        seconds[label] = f"{min(times):.2f}"
    print_markdown(pd.Series(seconds).to_frame("Seconds beyond the fit"))


if __name__ == "__main__":
    run_studies(one_day, ten_days, test_errors, speed)

"""Every forecaster of covariances on ten panels, a day and a month ahead.

    python benchmarks/forecast_comparison.py [STUDY ...]

With COMPARISON_CACHE naming a folder, scores are kept there and not computed again.
"""

import os
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import optimize, special

import mgarch_sim as mg
from correlation_studies import TUNED, index, simulated, stability
from rivals import cm_iewma
from support import FOLDER, in_parallel, panel, print_markdown, run_studies

FIRST, REFIT_EVERY = 750, 504
HORIZONS = {1: "A day ahead", 21: "A month ahead"}
OURS, RIVAL = "CascadeCovariance", "CM-IEWMA"


def without_refits(model):
    def forecasts(returns, first):
        matrices = model.fit(returns).covariance_matrices(start=returns.index[first])
        return matrices.to_numpy().reshape(-1, returns.shape[1], returns.shape[1])

    return forecasts


# A model is estimated and backtested. A function gives each row's matrix, and its forecast is flat.
FORECASTERS = {
    OURS: mg.CascadeCovariance(),
    RIVAL: cm_iewma,
    "EWMA": without_refits(mg.EWMA()),
    "EWMA, two speeds": without_refits(mg.EWMA(volatility_halflife=21)),
    "Ledoit and Wolf": without_refits(mg.SampleCovariance(shrinkage="ledoit-wolf")),
    "CCC": mg.CCC(),
    "DCC": mg.DCC(),
    "DCC, corrected": mg.DCC(corrected=True),
    "DCC, asymmetric": mg.DCC(asymmetric=True),
    "RobustDCC, tuned": TUNED,
    "CopulaDCC": mg.CopulaDCC(),
    "GOGARCH": mg.GOGARCH(),
    "BEKK, diagonal": mg.BEKK(structure="diagonal"),
}


def read_panels():
    if not FOLDER:
        print("MGARCH_SIM_REFERENCE is unset: scoring the bundled currencies alone.")
        return {"sample": 100 * mg.sample_returns()}
    files = sorted(Path(FOLDER, "data", "panels").glob("*.csv.gz"))
    return {
        file.name.partition(".")[0]: pd.read_csv(file, index_col=0, parse_dates=True)
        for file in files
    }


def summarize(log_scores, qlike, portfolio, assets):
    """A forecaster that misses a day gets no score."""
    return {
        "log score": np.mean(np.asarray(log_scores)) / assets,
        "QLIKE": np.mean(np.asarray(qlike)) / assets,
        "risk": np.sqrt(np.mean(np.asarray(portfolio) ** 2)),
    }


def score_model(model, returns, horizon):
    result = mg.backtest(
        returns, [model], start=FIRST, refit_every=REFIT_EVERY, horizon=horizon, n_jobs=1
    )
    tables = result.log_scores, result.qlike, result.minimum_variance_returns
    return summarize(*tables, returns.shape[1])


def best_student_log_scores(log_det, quadratic, assets):
    """For matrices that come with no distribution: the Student-t whose nu is best in hindsight."""

    def log_scores(nu):
        constant = special.gammaln((nu + assets) / 2) - special.gammaln(nu / 2)
        radial = assets * np.log(np.pi * (nu - 2)) + (nu + assets) * np.log1p(quadratic / (nu - 2))
        return constant - (log_det + radial) / 2

    best = optimize.minimize_scalar(lambda nu: -log_scores(nu).mean(), bounds=(2.05, 300))
    return log_scores(best.x)


def score_matrices(matrices, returns, horizon):
    rows, assets = returns.to_numpy()[FIRST:], returns.shape[1]
    held = matrices[np.arange(len(rows)) // horizon * horizon]
    solved = np.linalg.solve(held, np.stack([rows, np.ones_like(rows)], axis=2))
    log_det, quadratic = np.linalg.slogdet(held)[1], np.vecdot(rows, solved[..., 0])
    portfolio = np.vecdot(rows, solved[..., 1]) / solved[..., 1].sum(axis=1)
    log_scores = best_student_log_scores(log_det, quadratic, assets)
    return summarize(log_scores, log_det + quadratic, portfolio, assets)


def score(label, name, returns):
    """A row per horizon."""
    folder = os.environ.get("COMPARISON_CACHE")
    file = Path(folder, f"{label} on {name}.csv") if folder else None
    if file and file.exists():
        return pd.read_csv(file, index_col=0)
    forecaster = FORECASTERS[label]
    if callable(forecaster):
        matrices = forecaster(returns, FIRST)
        rows = [score_matrices(matrices, returns, horizon) for horizon in HORIZONS]
    else:
        rows = [score_model(forecaster, returns, horizon) for horizon in HORIZONS]
    table = pd.DataFrame(rows, list(HORIZONS))
    if file:
        file.parent.mkdir(parents=True, exist_ok=True)
        table.to_csv(file)
    return table


def behind_ours(scores):
    """How far each forecaster trails ours on each panel: positive is worse. Risk is in percent."""
    ours = scores.loc[OURS]
    return pd.DataFrame(
        {
            "log score": -scores["log score"].sub(ours["log score"], level="panel"),
            "QLIKE": scores["QLIKE"].sub(ours["QLIKE"], level="panel"),
            "risk": 100 * (scores["risk"].div(ours["risk"], level="panel") - 1),
        }
    ).drop(OURS, level="forecaster")


def spell(measure, gap):
    return f"{gap:+.1f}%" if measure == "risk" else f"{gap:+.3f}"


def covariances():
    panels = read_panels()
    keys = [(label, name) for label in FORECASTERS for name in panels]
    tables = in_parallel(score, ((label, name, panels[name]) for label, name in keys))
    scores = pd.concat(tables, keys=keys, names=["forecaster", "panel", "horizon"])
    columns, against_rival, losses = {}, {}, {}
    for horizon, title in HORIZONS.items():
        for measure, gap in behind_ours(scores.xs(horizon, level="horizon")).items():
            table, heading = gap.unstack(sort=False), f"{title}: {measure}"
            columns[heading] = [
                f"{spell(measure, row.median(skipna=False))} ({(row < 0).sum()})"
                for _, row in table.iterrows()
            ]
            against_rival[heading] = [spell(measure, x) for x in table.loc[RIVAL]]
            losses[heading] = [
                f"{column.idxmin()}, {spell(measure, column.min())}" if column.min() < 0 else ""
                for _, column in table.items()
            ]
    print_markdown(pd.DataFrame(columns, table.index).rename_axis(None))
    print_markdown(pd.DataFrame(against_rival, table.columns).rename_axis(RIVAL))
    print_markdown(pd.DataFrame(losses, table.columns).rename_axis(f"Best to beat {OURS}"))


def scenarios():
    """For the median stock, how far the scenarios' deviation exceeds the point forecast."""
    steps, rows = [1, 5, 20, 60, 250], {}
    for end in ("2017-06-30", "2020-03-20", "2020-12-31"):
        fit = mg.CascadeCovariance().fit(panel("nine")[:end])
        ratios = fit.scenarios(250, 5000, seed=0).std(axis=0) / fit.forecast(250).volatility
        rows[end] = ratios.median(axis=1)[steps] - 1
    print_markdown(pd.DataFrame(rows).T.map("{:+.0%}".format))


if __name__ == "__main__":
    run_studies(covariances, index, simulated, stability, scenarios)

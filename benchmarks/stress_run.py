"""Run random windows of real data through fit, forecast, update and risk, and flag absurd results.

A result is flagged if it is not finite, is not positive definite, or has a next-day volatility over
five times the largest of the last 60 returns or under a tenth of their deviation. Every day of the
update counts as a next day. A flag is silent unless a warning about the data or the volatility
names its asset. Exits with 1 if any is silent.

    MGARCH_SIM_REFERENCE=folder python benchmarks/stress_run.py [--windows 2000] [--first 0]
"""

import argparse
import os
import re
import sys
import warnings
from collections import Counter
from functools import cache
from pathlib import Path

import joblib
import numpy as np
import pandas as pd

import mgarch_sim as mg

RECENT, LONGEST_UPDATE = 60, 250
MODELS = [
    ("SimilarityDECO", {}),
    ("SimilarityDCC", {}),
    ("DCC", {}),
    ("DCC", {"corrected": True}),
    ("DCC", {"asymmetric": True}),
    ("DCC", {"method": "composite"}),
    ("DECO", {}),
    ("CCC", {}),
    ("CascadeDECO", {}),
    ("RobustDCC", {}),
    ("EWMA", {}),
    ("SampleCovariance", {}),
    ("CascadeCovariance", {}),
    ("BEKK", {}),
    ("BEKK", {"structure": "diagonal", "asymmetric": True}),
    ("CopulaDCC", {}),
    ("GOGARCH", {}),
]
MAX_ASSETS = {"SimilarityDCC": 2, "BEKK": 5}
MARGINS = [{}, {}, {"dist": "t"}, {"vol": "garch", "o": 1, "dist": "t"}, {"vol": "garch"}]


@cache
def panels():
    data = Path(os.environ["MGARCH_SIM_REFERENCE"]) / "data"
    found = {
        path.name.split(".")[0]: pd.read_csv(path, index_col=0, parse_dates=True)
        for path in [*sorted((data / "panels").glob("*.csv*")), data / "dji30ret.csv.gz"]
    }
    for name in ("sp500_adjclose_ragged_2000_2024.csv.gz", "intraday_1min_stock_market.csv"):
        prices = pd.read_csv(data / name, index_col=0, parse_dates=True)
        found[name.split("_")[0]] = np.log(prices).diff().iloc[1:]
    return found | {"euro_rates": mg.sample_returns()}


def draw(number):
    """A panel's name, a model, the returns to fit, and those with the update's rows."""
    rng = np.random.default_rng(number)
    kind, options = MODELS[number % len(MODELS)]
    if isinstance(getattr(getattr(mg, kind)(), "margin", None), mg.Margin) and kind != "GOGARCH":
        options = options | {"margin": mg.Margin(**MARGINS[number // len(MODELS) % len(MARGINS)])}
    # Single stocks are where most faults lie, so they get a third of the windows.
    name = rng.choice([*panels(), *["sp500"] * 5])
    panel = panels()[name]
    days = min(int(100 * 25 ** rng.random()), len(panel) - LONGEST_UPDATE)
    later = int(rng.integers(1, LONGEST_UPDATE + 1))
    first = rng.integers(len(panel) - days - later + 1)
    rows = panel.iloc[first : first + days + later].dropna(axis=1)
    assets = min(int(2 * 15.5 ** rng.random()), rows.shape[1], MAX_ASSETS.get(kind, 30))
    rows = rows.iloc[:, rng.choice(rows.shape[1], assets, replace=False)]
    return name, getattr(mg, kind)(**options), rows.iloc[:days], rows


def inspect(fit, first):
    """What is absurd from day `first` on, each with the asset that it concerns."""
    forecast = fit.forecast(10, paths=50)
    tables = {
        "index": fit.equicorrelation,
        "likelihood": fit.loglikelihood,
        "forecast": forecast.equicorrelation,
        "volatility forecast": forecast.volatility,
        "risk": mg.portfolio_risk(forecast),
    }
    flags = [
        (f"{name} not finite", None)
        for name, t in tables.items()
        if not np.isfinite(np.ravel(t)).all()
    ]
    for matrix in (fit.correlation_matrix(), *map(forecast.correlation_matrix, (1, 10))):
        if not (np.isfinite(matrix).all(axis=None) and np.linalg.eigvalsh(matrix)[0] > 0):
            flags.append(("not positive definite", None))
    recent = fit.returns.abs().rolling(RECENT).max(), fit.returns.rolling(RECENT).std()
    largest, deviation = (table.to_numpy()[first - 1 :] for table in recent)
    volatility = np.vstack([fit.conditional_volatility[first:], forecast.volatility[:1]])
    for name, cells in (("high", volatility > 5 * largest), ("low", volatility < deviation / 10)):
        flags += [(f"volatility too {name}", asset) for asset in fit.returns.columns[cells.any(0)]]
    return flags


def run(number):
    """The window's outcome, and a line about it."""
    if not hasattr(mg, MODELS[number % len(MODELS)][0]):
        return "not in this release", ""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        name, model, early, rows = draw(number)
        caught.clear()
        line = f"{number} {name} {model.name} {early.shape} to {early.index[-1]:%Y-%m-%d}"
        try:
            fit = model.fit(early, n_jobs=1)
            flags = inspect(fit, fit.nobs) + inspect(fit.update(rows), fit.nobs)
        except mg.DataError as error:
            return "refused by name", f"{line}: {error}"
        except Exception as error:
            return "silent", f"{line}: raised {error!r}"
    flags += [
        (str(w.message), None) for w in caught if not issubclass(w.category, mg.MgarchWarning)
    ]
    said = " ".join(
        str(w.message) for w in caught if w.category in (mg.DataWarning, mg.MgarchWarning)
    )
    silent = [
        flag
        for flag in dict.fromkeys(flags)
        if flag[1] is None or not re.search(rf"(?<!\w){re.escape(flag[1])}(?!\w)", said)
    ]
    outcome = "silent" if silent else "flagged with a warning" if flags else "sound"
    return outcome, f"{line}: {silent or flags}" + ("" if silent else f" <- {said}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--windows", type=int, default=2000)
    parser.add_argument("--first", type=int, default=0, help="the number that seeds the first")
    parser.add_argument("--n-jobs", type=int, default=-1)
    arguments = parser.parse_args()
    numbers = range(arguments.first, arguments.first + arguments.windows)
    # Workers import this file by name, so that each reads the panels only once.
    from stress_run import run as run_by_name

    outcomes = Counter()
    parallel = joblib.Parallel(arguments.n_jobs, return_as="generator")
    for outcome, line in parallel(map(joblib.delayed(run_by_name), numbers)):
        outcomes[outcome] += 1
        if line and outcome != "sound":
            print(f"{outcome}: {line}", flush=True)
    print(dict(outcomes))
    sys.exit(int("silent" in outcomes))

"""What the benchmarks share. Returns are in percent: real if MGARCH_SIM_REFERENCE is set."""

import os
import sys
import warnings
from functools import cache
from pathlib import Path

import pandas as pd
from joblib import Parallel, delayed

import mgarch_sim as mg

FOLDER = os.environ.get("MGARCH_SIM_REFERENCE")
_SOURCES = {
    "nine": ("nine_stocks_adjclose_2005_2020.csv", 4027, 9),
    "dow": ("dji30ret.csv.gz", 5521, 30),
    "sp500": ("sp500_adjclose_ragged_2000_2024.csv.gz", 6200, 463),
}


def data_file(name: str) -> Path | None:
    return Path(FOLDER, "data", _SOURCES[name][0]).resolve() if FOLDER else None


@cache
def panel(name: str) -> pd.DataFrame:
    if name == "currencies":
        return 100 * mg.sample_returns()
    _, days, assets = _SOURCES[name]
    if not (path := data_file(name)):
        print(f"MGARCH_SIM_REFERENCE is unset: simulating a panel in place of {name}.")
        model = mg.DCC() if assets <= 30 else mg.DECO()
        truth = {"a": 0.01 if assets <= 30 else 0.03, "b": 0.96, "nu": 8}
        returns = model.simulate(days, truth, assets=assets, seed=0).returns
        return 100 * returns.set_axis(pd.bdate_range(end="2024-08-26", periods=days))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mg.DataWarning)
        return 100 * mg.read_returns(path)


def complete_since(year: int) -> pd.DataFrame:
    """The S&P 500 stocks with a return on every day from `year` on."""
    return panel("sp500").loc[str(year) :].dropna(axis=1)


def print_markdown(table: pd.DataFrame) -> None:
    rows = [[table.index.name or "", *table.columns], ["---"] * (table.shape[1] + 1)]
    rows += table.itertuples(name=None)
    print(
        "\n".join("| " + " | ".join(map(str, row)) + " |" for row in rows), end="\n\n", flush=True
    )


def in_parallel(function, tasks):
    def quietly(*task):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", mg.MgarchWarning)
            return function(*task)

    return Parallel(n_jobs=-1)(delayed(quietly)(*task) for task in tasks)


def run_studies(*studies):
    """Run those named on the command line, or all."""
    by_name = {study.__name__: study for study in studies}
    if unknown := set(sys.argv[1:]) - set(by_name):
        sys.exit(f"Unknown study {min(unknown)}. Choose from: {', '.join(by_name)}.")
    warnings.simplefilter("ignore", mg.MgarchWarning)
    for name in sys.argv[1:] or by_name:
        by_name[name]()

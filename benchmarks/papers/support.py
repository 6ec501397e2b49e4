"""Simulated data, real data and printing for the studies."""

import os
from pathlib import Path

import numpy as np
import pandas as pd

from mgarch_sim.common.arrays import Array

DISTRIBUTIONS = {"normal": None, "t(5)": 5, "Cauchy": 1}


def elliptical(
    generator: np.random.Generator,
    nobs: int,
    rho: float | Array,
    distribution: str = "normal",
    assets: int = 2,
) -> Array:
    """Rows with equal scales and one common correlation, which may differ from row to row."""
    noise = generator.standard_normal((nobs, assets))
    mean, rho = noise.mean(axis=1, keepdims=True), np.reshape(rho, (-1, 1))
    rows = mean * np.sqrt(1 + (assets - 1) * rho) + (noise - mean) * np.sqrt(1 - rho)
    df = DISTRIBUTIONS[distribution]
    return rows if df is None else rows / np.sqrt(generator.chisquare(df, (nobs, 1)) / df)


def real_data(name: str) -> pd.DataFrame | None:
    """A dated table from the reference folder, or None, with a remark, if there is no folder."""
    folder = os.environ.get("MGARCH_SIM_REFERENCE")
    if not folder:
        print(f"\nSkipped {name}: MGARCH_SIM_REFERENCE is unset.")
        return None
    return pd.read_csv(Path(folder, "data", name), index_col=0, parse_dates=True)


def show(title: str, table: pd.DataFrame | pd.Series, digits: int = 3) -> None:
    """Print a titled table."""
    print(f"\n{title}\n{table.to_string(float_format=lambda x: f'{x:.{digits}f}')}", flush=True)

"""Simulated rows with a known correlation, for the tests of the measures."""

import numpy as np
import pandas as pd


def elliptical(seed, nobs, rho, *, df=None, assets=2):
    """Normal or Student-t rows of equal scales; `rho` is one number, or one for each row."""
    generator = np.random.default_rng(seed)
    noise = generator.standard_normal((nobs, assets))
    mean, rho = noise.mean(axis=1, keepdims=True), np.reshape(rho, (-1, 1))
    rows = mean * np.sqrt(1 + (assets - 1) * rho) + (noise - mean) * np.sqrt(1 - rho)
    return rows if df is None else rows / np.sqrt(generator.chisquare(df, (nobs, 1)) / df)


def dated(rows):
    """Label rows with business days, and columns with letters."""
    dates = pd.bdate_range("2020-01-01", periods=len(rows))
    return pd.DataFrame(rows, dates, list("ABCDEFGHIJ"[: rows.shape[1]]))

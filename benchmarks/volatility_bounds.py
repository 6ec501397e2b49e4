"""How often an EGARCH fitted to a short sample fails in the next year, with and without bounds.

python benchmarks/volatility_bounds.py
"""

from dataclasses import replace

import numpy as np
import pandas as pd

import mgarch_sim as mg
from mgarch_sim.margins.collection import Margins
from mgarch_sim.margins.fitting import fit_panel
from support import in_parallel, panel, print_markdown

FITS, YEAR = 1500, 250
DECAY = 0.97


def draw_windows(fitted_days):
    """Random stretches of one stock with no gap."""
    returns, rng = panel("sp500"), np.random.default_rng(0)
    while True:
        first = rng.integers(len(returns) - fitted_days - YEAR)
        window = returns.iloc[first : first + fitted_days + YEAR, [rng.integers(returns.shape[1])]]
        if window.notna().all(axis=None):
            yield window


def log_score(residuals, variance):
    return -0.5 * np.mean(np.log(variance) + residuals**2 / variance)


def gains_over_ewma(window):
    """Each margin's mean daily Gaussian log score in the last year, less an EWMA's."""
    past, future = window[:-YEAR], window[-YEAR:]
    egarch, gjr = (
        fit_panel(past, spec, 1)[0] for spec in (mg.Margin(), mg.Margin(vol="garch", o=1))
    )
    if egarch is None or gjr is None:
        return None
    free = Margins(past, [replace(egarch.fitted[0], spec=mg.Margin(rails=False))])
    returns = window.iloc[:, 0]
    variance = (returns**2).ewm(alpha=1 - DECAY).mean().shift()
    benchmark = log_score(returns[-YEAR:], variance[-YEAR:])
    gains = {}
    for name, margins in {"EGARCH, no bounds": free, "EGARCH": egarch, "GJR": gjr}.items():
        later = margins.extend(future)
        z, volatility = later.std_resid[-YEAR:], later.volatility[-YEAR:]
        gains[name] = log_score(z * volatility, volatility**2) - benchmark
    return gains


def main():
    rows = {}
    for years in (1, 2, 5):
        tasks = (
            (window,) for window, _ in zip(draw_windows(years * YEAR), range(FITS), strict=False)
        )
        gains = pd.DataFrame(filter(None, in_parallel(gains_over_ewma, tasks)))
        for name, gain in gains.items():
            rows[f"{years * YEAR:,} days, {name}"] = {
                "Fits": f"{len(gain):,}",
                "Lose over 1 a day": f"{(~(gain > -1)).mean():.2%}",
                "Lose at all": f"{(~(gain > 0)).mean():.0%}",
                "Median gain": f"{gain.median():+.3f}",
                "Mean gain": f"{gain.mean():+.3g}",
            }
    print_markdown(pd.DataFrame(rows).T)


if __name__ == "__main__":
    main()

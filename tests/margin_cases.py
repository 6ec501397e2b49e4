"""Margins at chosen parameters, which need no search."""

import numpy as np

import mgarch_sim as mg
from mgarch_sim.margins.collection import Margins
from mgarch_sim.margins.fitted import FittedMargin
from mgarch_sim.margins.fitting import fit_panel


def fixed(series, params, **options):
    """One asset's margin, with `params` for the returns divided by their deviation."""
    spec = mg.Margin(**options)
    backcast = 0.3 if spec.vol == "egarch" else 1.3
    margin = FittedMargin(spec, float(np.std(series.to_numpy())), np.array(params), backcast, True)
    return Margins(series.to_frame(), [margin])


def fitted(returns, regressors=None, **options):
    return fit_panel(returns, mg.Margin(**options), 1, regressors)[0]


def forecast(margins, horizon, regressors=None, bootstrap=False):
    return margins.forecast(horizon, bootstrap, np.random.default_rng(0), regressors)


def messages(margins, first_row=0):
    return " ".join(message for message, _ in margins.fit_warnings(first_row))

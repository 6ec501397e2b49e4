"""One of each model, and fits that several test modules share."""

import warnings
from functools import cache

import mgarch_sim as mg
from oracles import simulate_returns

GROUPS = {"A": "x", "B": "x", "C": "y"}
MODELS = {
    "sim-deco": mg.SimilarityDECO(),
    "sim-dcc": mg.SimilarityDCC(dist="normal"),
    "sim-lags": mg.SimilarityDECO(p=2, q=2, targeting=True),
    "dcc": mg.DCC(),
    "cdcc": mg.DCC(corrected=True, dist="normal"),
    "adcc": mg.DCC(asymmetric=True),
    "composite": mg.DCC(method="composite", shrinkage=0.2),
    "deco": mg.DECO(),
    "ccc": mg.CCC(),
    "cascade-deco": mg.CascadeDECO(),
    "robust-dcc": mg.RobustDCC(),
    "robust-cascade": mg.RobustDCC(cascade=True, asymmetric=True, damping=1.0),
    "anchored": mg.CascadeDECO(anchored=True),
    "sim-blocks": mg.SimilarityDECO(groups=GROUPS),
    "cascade-blocks": mg.CascadeDECO(groups=GROUPS),
    "deco-blocks": mg.DECO(groups=GROUPS),
    "gjr-ar": mg.DECO(margin=mg.Margin(mean="ar", lags=2, vol="garch", o=1, dist="t")),
    "cascade": mg.CascadeCovariance(),
    "ewma": mg.EWMA(),
    "ewma-apart": mg.EWMA(halflife=60, volatility_halflife=20),
    "sample": mg.SampleCovariance(window=250),
    "ledoit-wolf": mg.SampleCovariance(window=100, shrinkage="ledoit-wolf"),
    "bekk": mg.BEKK(dist="normal"),
    "bekk-diagonal": mg.BEKK(structure="diagonal", asymmetric=True),
    "copula": mg.CopulaDCC(),
    "copula-constant": mg.CopulaDCC(dist="normal", constant=True),
    "go-garch": mg.GOGARCH(),
}
WITH_MARGINS = [name for name, model in MODELS.items() if model.estimator.margin is not None]
FITTED_ROWS = 840


def returns_for(name):
    return simulate_returns().iloc[:, : 2 if name == "sim-dcc" else 3]


@cache
def fitted(name):
    """A fit that leaves the last 60 rows for updates."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mg.BoundaryWarning)
        return MODELS[name].fit(returns_for(name).iloc[:FITTED_ROWS])

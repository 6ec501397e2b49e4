"""Multivariate GARCH: fit a panel, forecast correlations, export an equicorrelation index."""

from importlib.metadata import version

from mgarch_sim.common.errors import (
    BoundaryWarning,
    ConvergenceWarning,
    DataError,
    DataWarning,
    MgarchWarning,
)
from mgarch_sim.evaluation.backtesting import backtest
from mgarch_sim.evaluation.comparison import compare
from mgarch_sim.evaluation.risk import betas, hedge_ratio, minimum_variance_weights, portfolio_risk
from mgarch_sim.margins.spec import Margin
from mgarch_sim.model.catalog import (
    CCC,
    DCC,
    DECO,
    CascadeDECO,
    RobustDCC,
    SimilarityDCC,
    SimilarityDECO,
)
from mgarch_sim.model.loading import load

__version__ = version("mgarch_sim")

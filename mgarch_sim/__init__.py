"""Multivariate GARCH: fit a panel, forecast correlations, export an equicorrelation index."""

from mgarch_sim import measures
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
from mgarch_sim.measures import similarity, similarity_distribution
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
from mgarch_sim.reading.reader import read_returns
from mgarch_sim.reading.sample import sample_path, sample_returns
from mgarch_sim.report import plots
from mgarch_sim.report.page import write_report

__version__ = "0.1.0"

__all__ = [
    "CCC",
    "DCC",
    "DECO",
    "BoundaryWarning",
    "CascadeDECO",
    "ConvergenceWarning",
    "DataError",
    "DataWarning",
    "Margin",
    "MgarchWarning",
    "RobustDCC",
    "SimilarityDCC",
    "SimilarityDECO",
    "backtest",
    "betas",
    "compare",
    "hedge_ratio",
    "load",
    "measures",
    "minimum_variance_weights",
    "plots",
    "portfolio_risk",
    "read_returns",
    "sample_path",
    "sample_returns",
    "similarity",
    "similarity_distribution",
    "write_report",
]

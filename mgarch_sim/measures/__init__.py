"""Estimators and tests of correlation that need no GARCH model."""

from mgarch_sim.measures.constancy import constant_correlation_tests
from mgarch_sim.measures.engle_sheppard import engle_sheppard_test
from mgarch_sim.measures.estimators import correlation_estimates
from mgarch_sim.measures.intraday import daily_similarity
from mgarch_sim.measures.local import (
    known_variance_correlation,
    local_correlation,
    local_distribution,
)
from mgarch_sim.measures.regression import annual_harmonics, correlation_regression
from mgarch_sim.measures.similarity_estimator import (
    resemblance_coefficient,
    rolling_similarity,
    row_similarity,
    similarity,
)
from mgarch_sim.measures.similarity_law import similarity_distribution
from mgarch_sim.measures.smoothing import smooth_correlation
from mgarch_sim.measures.ticks import intraday_returns
from mgarch_sim.measures.trigonometric import fischer_test
from mgarch_sim.measures.two_periods import box_test, glr_test, jennrich_test

__all__ = [
    "annual_harmonics",
    "box_test",
    "constant_correlation_tests",
    "correlation_estimates",
    "correlation_regression",
    "daily_similarity",
    "engle_sheppard_test",
    "fischer_test",
    "glr_test",
    "intraday_returns",
    "jennrich_test",
    "known_variance_correlation",
    "local_correlation",
    "local_distribution",
    "resemblance_coefficient",
    "rolling_similarity",
    "row_similarity",
    "similarity",
    "similarity_distribution",
    "smooth_correlation",
]

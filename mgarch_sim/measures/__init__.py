"""Estimators and tests of correlation that need no GARCH model."""

from mgarch_sim.measures.agreement_coefficients import agreement
from mgarch_sim.measures.agreement_diagnostics import agreement_influence, agreement_qq
from mgarch_sim.measures.agreement_fitting import agreement_fit
from mgarch_sim.measures.agreement_means import equal_means_test
from mgarch_sim.measures.candlestick_bars import candlesticks
from mgarch_sim.measures.candlestick_calm import calm_periods
from mgarch_sim.measures.candlestick_estimates import (
    candlestick_correlation,
    candlestick_matrix,
    rolling_candlestick_correlation,
)
from mgarch_sim.measures.candlestick_simulation import simulate_bars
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
from mgarch_sim.measures.wick_theory import (
    correlation_from_wicks,
    maxima_product_mean,
    wick_correlation,
    wick_distribution,
)

__all__ = [
    "agreement",
    "agreement_fit",
    "agreement_influence",
    "agreement_qq",
    "annual_harmonics",
    "box_test",
    "calm_periods",
    "candlestick_correlation",
    "candlestick_matrix",
    "candlesticks",
    "constant_correlation_tests",
    "correlation_estimates",
    "correlation_from_wicks",
    "correlation_regression",
    "daily_similarity",
    "engle_sheppard_test",
    "equal_means_test",
    "fischer_test",
    "glr_test",
    "intraday_returns",
    "jennrich_test",
    "known_variance_correlation",
    "local_correlation",
    "local_distribution",
    "maxima_product_mean",
    "resemblance_coefficient",
    "rolling_candlestick_correlation",
    "rolling_similarity",
    "row_similarity",
    "similarity",
    "similarity_distribution",
    "simulate_bars",
    "smooth_correlation",
    "wick_correlation",
    "wick_distribution",
]

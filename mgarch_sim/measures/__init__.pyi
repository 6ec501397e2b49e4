from .candlestick.bars import candlesticks
from .candlestick.calm import calm_periods
from .candlestick.estimates import (
    candlestick_correlation,
    candlestick_matrix,
    rolling_candlestick_correlation,
)
from .candlestick.simulation import simulate_bars
from .candlestick.wick_density import wick_distribution
from .candlestick.wick_theory import (
    correlation_from_wicks,
    maxima_product_mean,
    wick_correlation,
)
from .concordance.coefficients import agreement
from .concordance.diagnostics import agreement_influence, agreement_qq
from .concordance.fitting import agreement_fit
from .concordance.means import equal_means_test
from .constancy.battery import constant_correlation_tests
from .constancy.engle_sheppard import engle_sheppard_test
from .constancy.trigonometric import fischer_test
from .constancy.two_periods import box_test, glr_test, jennrich_test
from .descriptive.spillovers import connectedness
from .descriptive.summary import describe
from .local.distribution import local_distribution
from .local.estimators import (
    known_variance_correlation,
    local_correlation,
)
from .local.regression import annual_harmonics, correlation_regression
from .local.smoothing import smooth_correlation
from .robust_similarity.classical import correlation_estimates
from .robust_similarity.distribution import similarity_distribution
from .robust_similarity.estimator import (
    rolling_similarity,
    row_similarity,
    similarity,
)
from .robust_similarity.intraday import daily_similarity
from .robust_similarity.resemblance import resemblance_coefficient
from .robust_similarity.ticks import intraday_returns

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
    "connectedness",
    "constant_correlation_tests",
    "correlation_estimates",
    "correlation_from_wicks",
    "correlation_regression",
    "daily_similarity",
    "describe",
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

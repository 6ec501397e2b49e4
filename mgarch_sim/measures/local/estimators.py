"""Estimators of correlation that work down to one observation, given the means and variances."""

from typing import Any

import numpy as np

from mgarch_sim.common.arrays import Array
from mgarch_sim.common.equicorrelation import to_correlation
from mgarch_sim.common.errors import DataError, DataWarning, check_probability, warn
from mgarch_sim.common.statistics import normal_critical_value, normal_pvalues
from mgarch_sim.measures.inputs import CompleteCases, as_sample
from mgarch_sim.measures.local.distribution import local_distribution
from mgarch_sim.measures.projections import log_ratio, split_variation
from mgarch_sim.measures.results import Result
from mgarch_sim.measures.scaling import standardized, warn_if_off_centre

_BISECTIONS = 64


class LocalCorrelation(Result):
    """An estimate of correlation from normal data.

    Attributes
    ----------
    correlation, lower, upper, level
        The estimate, and its interval at `level`.
    pvalue
        Two-sided, for the hypothesis of zero correlation.
    transformed, std_error
        The estimate of log((1 + (k-1) rho) / (1 - rho)) / 2, which is atanh(rho) for a pair, and
        its standard deviation. The paper calls it h, or m when found by maximum likelihood.
    """

    note = "The p-value tests zero correlation. It and the interval assume normal data."
    unprinted = ("name", "level")

    name: str
    correlation: float
    lower: float
    upper: float
    level: float
    pvalue: float
    transformed: float
    std_error: float
    nobs: int
    dropped: int

    def printed_heading(self) -> str:
        return f"{self.name} with a {100 * self.level:g}% interval"


def local_correlation(
    x: Any, y: Any = None, *, level: float = 0.95, standardize: bool = False
) -> LocalCorrelation:
    """The estimator h, for a few rows of series standardized with a long sample's moments.

    For a pair, h = log(sum (x + y)^2 / sum (x - y)^2) / 2 = atanh(2 sum(x y) / sum(x^2 + y^2)).
    For n normal rows, h - atanh(rho) is exactly half the log of an F(n, n) variable. With k series
    of one common correlation, h = log((k-1) sum u / sum v) / 2, and the distribution is F(n, n
    (k-1)).

    Parameters
    ----------
    x, y
        A table of series with mean zero and one common variance, or two such series.
    level
        The coverage of the interval.
    standardize
        Standardize by the sample means and standard deviations. The estimate is then the sample
        correlation, and the distribution, with n - 2 for n, is exact only for a pair at rho = 0.
    """
    check_probability("level", level)
    sample = as_sample(x, y, min_rows=3 if standardize else 1, ordered=False)
    assets = len(sample.names)
    u, v = _mean_variation(standard_values(sample, standardize))
    h = float(np.log(u / v * (assets - 1)) / 2)
    distribution = local_distribution(sample.nobs - 2 * standardize, assets=assets)
    low, high = distribution.interval(level)
    return LocalCorrelation(
        name="Local correlation",
        correlation=float(to_correlation(2 * h, assets)),
        lower=float(to_correlation(2 * (h - high), assets)),
        upper=float(to_correlation(2 * (h - low), assets)),
        level=level,
        pvalue=min(1.0, 2 * float(min(distribution.cdf(h), distribution.sf(h)))),
        transformed=h,
        std_error=distribution.std(),
        nobs=sample.nobs,
        dropped=sample.dropped,
    )


def known_variance_correlation(x: Any, y: Any = None, *, level: float = 0.95) -> LocalCorrelation:
    """The maximum likelihood estimator for a normal pair with means 0 and variances 1.

    With P = sum(x y) and S = sum(x^2 + y^2), it is the root of
    rho^3 - rho^2 P / n + rho (S / n - 1) - P / n that has the highest likelihood. The interval
    rests on the large-sample variance of m = atanh(rho), 1 / (n (1 + rho^2)); for a few rows,
    `local_correlation` is more accurate and its interval exact.
    """
    check_probability("level", level)
    sample = as_sample(x, y, pair=True, min_rows=1, ordered=False)
    u, v = _mean_variation(standard_values(sample, False))
    variance = (u + v) / 2
    if abs(np.log(variance)) > np.log(1.25) + _critical_log_ratio(sample.nobs):
        raise DataError(
            f"The mean square is {variance:.3g}, but this estimator needs variances of 1. Divide "
            "each series by its known standard deviation, or use local_correlation."
        )
    m = float(likelihood_root(np.array(u), np.array(v)))
    if u == v and variance < 0.5:
        warn("The likelihood has two equal peaks, of opposite sign; this is one.", DataWarning)
    std_error = float(1 / np.sqrt(sample.nobs * (1 + np.tanh(m) ** 2)))
    margin = normal_critical_value(1 - level) * std_error
    return LocalCorrelation(
        name="Known-variance likelihood estimate",
        correlation=float(np.tanh(m)),
        lower=float(np.tanh(m - margin)),
        upper=float(np.tanh(m + margin)),
        level=level,
        pvalue=float(normal_pvalues(m / std_error)),
        transformed=m,
        std_error=std_error,
        nobs=sample.nobs,
        dropped=sample.dropped,
    )


def likelihood_root(u: Array, v: Array) -> Array:
    """The likelihood estimate of atanh(rho), from the means of (x + y)^2 / 2 and (x - y)^2 / 2.

    The global maximum has the sign of their difference, and the cubic has exactly one root of that
    sign. Writing the cubic in w = (1 + |rho|) / (1 - |rho|) keeps its precision near |rho| = 1.
    """
    large, small = np.maximum(u, v), np.minimum(u, v)
    low, high = np.zeros_like(large), np.log1p((large + 2) / small)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        w = np.exp(middle)
        beyond = (small * w**2 - large) * (w + 1) > 2 * w * (w - 1)
        low, high = np.where(beyond, low, middle), np.where(beyond, middle, high)
    return np.where(u >= v, low, -low) / 2


def standard_values(sample: CompleteCases, standardize: bool) -> Array:
    """The standardized values or, without `standardize`, the raw ones, checked for equal scales."""
    if standardize:
        return standardized(sample)
    warn_if_off_centre(sample)
    squares = (sample.values**2).mean(axis=0)
    if squares.max() > 1.5 * np.exp(_critical_log_ratio(sample.nobs)) * squares.min():
        warn(
            "The series' variances differ, which pulls this estimate toward zero. Standardize "
            "them, or pass standardized residuals.",
            DataWarning,
        )
    return sample.values


def _critical_log_ratio(nobs: int) -> float:
    """A conservative critical value for the log ratio of two normal samples' mean squares."""
    return float(10 / np.sqrt(nobs) + 20 / nobs)


def _mean_variation(values: Array) -> tuple[float, float]:
    u, v = (part.mean(keepdims=True) for part in split_variation(values))
    if np.isnan(log_ratio(u, v)).any():
        raise DataError(
            "In every row the values are equal, or in every row they sum to zero, so the estimate "
            "is infinite. Check whether one series is a copy of another, or pass more rows."
        )
    return float(u[0]), float(v[0])

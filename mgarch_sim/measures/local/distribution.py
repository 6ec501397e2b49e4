"""The exact distribution of the local estimator h."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from mgarch_sim.common.errors import check_count, check_probability


class LocalDistribution:
    """Fisher's z distribution, that of half the log of an F variable; see `local_distribution`."""

    def __init__(self, numerator: int, denominator: int) -> None:
        self.df = (numerator, denominator)

    def __repr__(self) -> str:
        return f"LocalDistribution{self.df}"

    def pdf(self, z: ArrayLike) -> Any:
        """The density at `z`."""
        a, b, logit = self._beta(z)
        log_kernel = a * special.log_expit(logit) + b * special.log_expit(-logit)
        return 2 * np.exp(log_kernel - special.betaln(a, b))

    def cdf(self, z: ArrayLike) -> Any:
        """The probability of a value below `z`."""
        a, b, logit = self._beta(z)
        return special.betainc(a, b, special.expit(logit))

    def sf(self, z: ArrayLike) -> Any:
        """The probability of a value above `z`."""
        a, b, logit = self._beta(z)
        return special.betainc(b, a, special.expit(-logit))

    def ppf(self, probability: ArrayLike) -> Any:
        """The quantile, the inverse of `cdf`."""
        share = np.asarray(probability, dtype=float)
        if not ((share >= 0) & (share <= 1)).all():
            raise ValueError(f"A probability must lie between 0 and 1; got {probability!r}.")
        a, b, offset = self._beta(0.0)
        below, above = special.betaincinv(a, b, share), special.betaincinv(b, a, 1 - share)
        with np.errstate(divide="ignore"):
            return (np.log(below) - np.log(above) - offset) / 2

    def interval(self, level: float) -> tuple[float, float]:
        """The quantiles that leave (1 - level) / 2 in each tail."""
        check_probability("level", level)
        return float(self.ppf((1 - level) / 2)), float(self.ppf((1 + level) / 2))

    def mean(self) -> float:
        """The mean, which is zero for a pair."""
        a, b, offset = self._beta(0.0)
        return float(special.digamma(a) - special.digamma(b) - offset) / 2

    def std(self) -> float:
        """The standard deviation; for a pair, sqrt(trigamma(n / 2) / 2)."""
        return float(np.sqrt(special.polygamma(1, np.divide(self.df, 2)).sum()) / 2)

    def _beta(self, z: ArrayLike) -> tuple[float, float, Any]:
        """The shapes of the beta variable behind F, and its logit at `z`."""
        a, b = self.df[0] / 2, self.df[1] / 2
        return a, b, 2 * np.asarray(z, dtype=float) + np.log(a / b)


def local_distribution(nobs: int, *, assets: int = 2) -> LocalDistribution:
    """The exact distribution of the error of `local_correlation`'s h, from `nobs` normal rows.

    For a pair the density is sech(z)^n / (2^(n-1) B(n/2, n/2)): hyperbolic secant at n = 1 and
    logistic at n = 2. Averaging h over windows of n rows multiplies the variance of the estimate
    by `n * local_distribution(n).std() ** 2`.
    """
    check_count("nobs", nobs)
    check_count("assets", assets, minimum=2)
    return LocalDistribution(nobs, nobs * (assets - 1))

"""The estimator of Archakov, "A Robust Similarity Estimator", with exact inference."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mgarch_sim.common.arrays import Array
from mgarch_sim.common.equicorrelation import log_ratio_bias, to_correlation
from mgarch_sim.common.errors import DataError, DataWarning, check_probability, warn
from mgarch_sim.measures.inputs import CompleteCases, as_sample, check_varies, check_window
from mgarch_sim.measures.projections import row_log_ratio
from mgarch_sim.measures.results import Result
from mgarch_sim.measures.robust_similarity.distribution import SimilarityDistribution
from mgarch_sim.measures.scaling import (
    MIN_ROWS_TO_SCALE,
    rescale,
    scale_name,
    warn_if_off_centre,
    warn_if_stale,
)
from mgarch_sim.plotting import canvas, estimates

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MANY_TIES = 0.1


class Similarity(Result):
    """The similarity estimate of a correlation.

    Attributes
    ----------
    correlation, lower, upper, level
        The estimate, and its equal-tailed interval at `level`.
    pvalue
        Two-sided, for the hypothesis of zero correlation.
    gamma
        The mean similarity of the rows, as the paper defines it.
    phi, std_error
        gamma + omega_n, unbiased for the transformed correlation, and its standard deviation.
        For a pair, `phi` is `gamma`.
    nobs, ties, dropped
        Rows used, rows left out as ties, and rows left out for a missing value.
    """

    unprinted = ("level",)

    correlation: float
    lower: float
    upper: float
    level: float
    pvalue: float
    gamma: float
    phi: float
    std_error: float
    scale: str
    assets: int
    nobs: int
    ties: int
    dropped: int

    def printed_heading(self) -> str:
        return f"Similarity estimate with a {100 * self.level:g}% interval"

    def printed_notes(self) -> list[str]:
        notes = ["The p-value tests zero correlation."]
        if self.scale == "none":
            notes.append("Unless the scales are equal, this understates the correlation's size.")
        if self.assets > 2:
            notes.append("The interval takes every pair to have the same correlation.")
        return notes


class RollingSimilarity(Result):
    """Similarity estimates over a moving window.

    Attributes
    ----------
    path
        Columns `correlation`, `lower`, `upper` and `nobs`, dated by each window's last row. A
        window that holds too few rows besides ties is NaN.
    """

    table_field = "path"
    heading = "Rolling similarity estimate"

    path: pd.DataFrame
    names: tuple[Any, ...]
    window: int
    level: float
    scale: str
    ties: int
    dropped: int

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the estimates and their intervals, over whatever `ax` already shows."""
        ax = canvas.prepare(ax, "Rolling similarity", self.names)
        return estimates.with_interval(ax, self.path, f"Similarity, {self.window} rows", self.level)


def similarity(
    x: Any, y: Any = None, *, level: float = 0.95, scale: str | None = "robust"
) -> Similarity:
    """Estimate a correlation from the directions of the rows alone, so outliers barely count.

    With u = (sum x)^2 / n and v = x'x - u, the estimator is gamma = mean(log(u / v)) / n; for a
    pair, the mean of log|(x1 + x2) / (x1 - x2)|. Adding omega_n, which is zero for a pair, makes
    it unbiased for phi = log((1 + (n-1) rho) / (1 - rho)) / n.

    A tie, a row with u = 0 or v = 0, has no finite similarity. It is left out and counted.

    Parameters
    ----------
    x, y
        A table of two or more series centred on zero, such as returns, or two such series.
    level
        The coverage of the interval.
    scale
        "robust" equalizes the scales by a measure that, like the estimator, sees only directions,
        and gives up one degree of freedom for it. "sample" divides by standard deviations, as the
        paper does. "none" or None takes the scales as equal, as they are in standardized
        residuals; the interval is then exact for independent rows of any elliptical distribution.
    """
    check_probability("level", level)
    scale = scale_name(scale)
    sample, ratios = _log_ratios(x, y, scale, ordered=False)
    usable = ratios[~np.isnan(ratios)]
    _check_ties(len(usable), sample.nobs, scale)
    assets = len(sample.names)
    gamma = float(usable.mean()) / assets
    phi = gamma + float(log_ratio_bias(assets)) / assets
    distribution = sampling_distribution(len(usable), assets, scale)
    correlation, lower, upper = correlation_interval(usable.mean(), distribution, level)
    score = phi / distribution.std_error
    return Similarity(
        correlation=float(correlation),
        lower=float(lower),
        upper=float(upper),
        level=level,
        pvalue=min(1.0, 2 * min(distribution.cdf(score), distribution.sf(score))),
        gamma=gamma,
        phi=phi,
        std_error=distribution.std_error,
        scale=scale,
        assets=assets,
        nobs=len(usable),
        ties=sample.nobs - len(usable),
        dropped=sample.dropped,
    )


def row_similarity(x: Any, y: Any = None, *, scale: str | None = "robust") -> pd.DataFrame:
    """The resemblance and the similarity of each complete row.

    For a pair, resemblance is r = 2 x1 x2 / (x1^2 + x2^2) and similarity is atanh(r). For n series
    similarity is log(u / v) / n, and resemblance is the mean of x_i x_j over the pairs, divided by
    the mean of x_i^2. Similarity is NaN at a tie, and both are NaN in a row of zeros. The
    arguments are those of `similarity`.
    """
    sample, values = _scaled(x, y, scale_name(scale), ordered=False)
    assets = values.shape[1]
    largest = np.abs(values).max(axis=1, keepdims=True)
    unit = values / np.where(largest > 0, largest, np.nan)
    resemblance = (unit.sum(axis=1) ** 2 / (unit**2).sum(axis=1) - 1) / (assets - 1)
    columns = {"resemblance": resemblance, "similarity": row_log_ratio(values) / assets}
    return pd.DataFrame(columns, index=sample.frame.index)


def rolling_similarity(
    x: Any, y: Any = None, *, window: int = 250, level: float = 0.95, scale: str | None = "robust"
) -> RollingSimilarity:
    """Apply `similarity` to each run of `window` complete rows.

    The scales are estimated once, from all rows, so no window gives up a degree of freedom. Where
    volatilities move apart, as in raw returns, pass standardized residuals. Each interval holds
    for its own window, not for all at once.
    """
    check_probability("level", level)
    scale = scale_name(scale)
    sample, ratios = _log_ratios(x, y, scale, ordered=True)
    check_window(window, sample.nobs)
    ties = int(np.isnan(ratios).sum())
    _check_ties(sample.nobs - ties, sample.nobs, scale)
    windows = pd.Series(ratios).rolling(window, min_periods=0)
    means = windows.mean().to_numpy()[window - 1 :]
    counts = windows.count().to_numpy(dtype=int)[window - 1 :]
    table = np.full((3, len(means)), np.nan)
    for count in np.unique(counts[counts > 0]):
        distribution = SimilarityDistribution(int(count), len(sample.names))
        table[:, counts == count] = correlation_interval(
            means[counts == count], distribution, level
        )
    path = pd.DataFrame(
        table.T, sample.frame.index[window - 1 :], columns=["correlation", "lower", "upper"]
    )
    return RollingSimilarity(
        path=path.assign(nobs=counts),
        names=sample.names,
        window=window,
        level=level,
        scale=scale,
        ties=ties,
        dropped=sample.dropped,
    )


def sampling_distribution(nobs: int, assets: int, scale: str) -> SimilarityDistribution:
    """The estimator's distribution. Estimating robust scales uses one degree of freedom."""
    return SimilarityDistribution(nobs - (scale == "robust"), assets)


def correlation_interval(
    mean_log_ratio: Any, distribution: SimilarityDistribution, level: float
) -> tuple[Any, ...]:
    """The correlation that a mean of log(u / v) implies, and its lower and upper limits."""
    centre = mean_log_ratio + log_ratio_bias(distribution.assets)
    low, high = distribution.interval(level)
    std = distribution.assets * distribution.std_error
    return tuple(to_correlation(centre - std * z, distribution.assets) for z in (0.0, high, low))


def _scaled(x: Any, y: Any, scale: str, *, ordered: bool) -> tuple[CompleteCases, Array]:
    sample = as_sample(x, y, min_rows=_min_rows(scale), ordered=ordered)
    if sample.nobs > 1:
        check_varies(sample)
    warn_if_off_centre(sample)
    return sample, rescale(sample.values, scale)


def _log_ratios(x: Any, y: Any, scale: str, *, ordered: bool) -> tuple[CompleteCases, Array]:
    sample, values = _scaled(x, y, scale, ordered=ordered)
    moving = values[values.any(axis=1)]
    if len(moving):
        warn_if_stale(sample.names, (moving == 0).mean(axis=0), "Use longer return intervals.")
    return sample, row_log_ratio(values)


def _min_rows(scale: str) -> int:
    return 1 if scale == "none" else MIN_ROWS_TO_SCALE


def _check_ties(usable: int, nobs: int, scale: str) -> None:
    fact = f"{nobs - usable} of {nobs} rows are ties, with values all equal or summing to zero"
    if usable < _min_rows(scale):
        raise DataError(
            f"{fact}, which leaves too few to estimate from. Check whether one series is a copy "
            "or a multiple of another."
        )
    if usable < (1 - _MANY_TIES) * nobs:
        warn(
            f"{fact}, and were left out. The data are too coarse for the interval to be exact; "
            "use more digits or longer return intervals.",
            DataWarning,
        )

"""Local correlation over a moving window, with bands that a constant correlation stays within."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mgarch_sim.common.arrays import Array
from mgarch_sim.common.equicorrelation import to_correlation
from mgarch_sim.common.errors import DataError, check_choice, check_count, check_probability
from mgarch_sim.common.seeds import Seed
from mgarch_sim.common.statistics import rolling_sum
from mgarch_sim.measures.inputs import as_sample, check_window
from mgarch_sim.measures.local.distribution import local_distribution
from mgarch_sim.measures.local.estimators import standard_values
from mgarch_sim.measures.projections import log_ratio, split_variation
from mgarch_sim.measures.resampling import permutations, resampled_pvalue
from mgarch_sim.measures.residuals import warn_if_heteroskedastic
from mgarch_sim.measures.results import Result
from mgarch_sim.plotting import canvas, estimates

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class SmoothedCorrelation(Result):
    """A moving estimate of correlation, and its constancy bands.

    Attributes
    ----------
    path
        Columns `correlation` and `h`. They are NaN for a window in which every row's values are
        all equal or sum to zero; `ties` counts those windows.
    bands
        By level: `lower` and `upper`, as correlations, and the number of windows `outside`.
    correlation
        The bands' centre, from the mean of h.
    pvalue
        For constant correlation, from the path's largest distance to its mean.
    """

    table_field = "bands"
    heading = "Smoothed local correlation"

    path: pd.DataFrame
    bands: pd.DataFrame
    names: tuple[Any, ...]
    correlation: float
    pvalue: float
    window: int
    method: str
    nobs: int
    ties: int
    dropped: int

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the path and its bands, over whatever `ax` already shows."""
        ax = canvas.prepare(ax, "Local correlation", self.names)
        label = f"Local correlation, {self.window} rows"
        return estimates.with_constancy_bands(ax, self.path["correlation"], label, self.bands)

    def printed_notes(self) -> list[str]:
        notes = ["The p-value tests constant correlation."]
        if self.method == "paper":
            notes.append("These bands are too narrow for overlapping windows or heavy tails.")
        return notes


def smooth_correlation(
    x: Any,
    y: Any = None,
    *,
    window: int = 60,
    center: bool = False,
    levels: Iterable[float] = (0.95, 0.99),
    method: str = "permutation",
    standardize: bool = True,
    draws: int = 999,
    seed: Seed = 0,
) -> SmoothedCorrelation:
    """Compute `local_correlation` over a moving window, and ask whether it is constant.

    The window averages the sufficient statistics, not each row's log ratio: for a pair, h =
    log(mean (x + y)^2 / mean (x - y)^2) / 2. If correlation is constant, the whole path stays
    within a band with probability equal to the band's level.

    Parameters
    ----------
    x, y
        A table of series with constant volatility, such as standardized residuals, or two series.
    window
        The number of complete rows, n, in each estimate.
    center
        Date each estimate at its window's middle row instead of its last.
    levels
        The level of each band.
    method
        "permutation" finds the bands by shuffling rows, which is exact for independent rows of
        any one distribution. "paper" puts them at mean(h) +- log(f) / 2, where F(n, n) exceeds f
        with probability 1 - (1 - alpha / 2)^(n / N); that assumes N / n separate windows of normal
        data.
    standardize
        Standardize each series by its mean and standard deviation over the whole sample.
    draws, seed
        The number of shuffles, and their seed.
    """
    check_count("draws", draws, minimum=19)
    check_choice("method", method, ("permutation", "paper"))
    levels = sorted(set(levels)) if isinstance(levels, Iterable) else [levels]
    for level in levels:
        check_probability("Each of levels", level)
    sample = as_sample(x, y, min_rows=3)
    check_window(window, sample.nobs)
    values = standard_values(sample, standardize)
    warn_if_heteroskedastic(values)
    assets = values.shape[1]
    u, v = split_variation(values)
    v = v / (assets - 1)
    h = _moving_h(u, v, window)
    if np.isnan(h).all():
        raise DataError(
            "Every window is a tie, with values all equal or summing to zero. Check whether one "
            "series is a copy or a multiple of another."
        )
    centre = float(np.nanmean(h))
    if method == "paper":
        offsets, pvalue = _paper_bands(h - centre, levels, window, assets)
    else:
        offsets, pvalue = _permutation_bands(u, v, levels, window, draws, seed)
    limits = centre + offsets.reshape(-1, 2)
    bands = pd.DataFrame(
        to_correlation(2 * limits, assets), pd.Index(levels, name="level"), ["lower", "upper"]
    )
    # The tolerance keeps rounding from putting a single window outside a band of zero width.
    bands["outside"] = ((h < limits[:, :1] - 1e-12) | (h > limits[:, 1:] + 1e-12)).sum(axis=1)
    first = window // 2 if center else window - 1
    return SmoothedCorrelation(
        path=pd.DataFrame(
            {"correlation": to_correlation(2 * h, assets), "h": h},
            index=sample.frame.index[first : first + len(h)],
        ),
        bands=bands,
        names=sample.names,
        correlation=float(to_correlation(2 * centre, assets)),
        pvalue=pvalue,
        window=window,
        method=method,
        nobs=sample.nobs,
        ties=int(np.isnan(h).sum()),
        dropped=sample.dropped,
    )


def _moving_h(u: Array, v: Array, window: int) -> Array:
    return log_ratio(rolling_sum(u, window, -1), rolling_sum(v, window, -1)) / 2


def _largest_distance(h: Array) -> Array:
    is_defined = ~np.isnan(h)
    count = np.maximum(is_defined.sum(axis=-1, keepdims=True), 1)
    mean = h.sum(axis=-1, keepdims=True, where=is_defined) / count
    return np.abs(h - mean).max(axis=-1, where=is_defined, initial=0.0)


def _permutation_bands(
    u: Array, v: Array, levels: list[float], window: int, draws: int, seed: Seed
) -> tuple[Array, float]:
    # A band at this rank is crossed exactly when the p-value is at most 1 - level.
    ranks = np.ceil(np.round(np.array(levels) * (draws + 1), 6)).astype(int)
    if (ranks > draws).any():
        raise ValueError(
            f"A band at level {levels[-1]} needs draws of at least "
            f"{np.ceil(round(1 / (1 - levels[-1]), 6)) - 1:.0f}; got {draws}."
        )
    orders = permutations(seed, draws, len(u), 4 * len(u))
    distances = np.concatenate(
        [_largest_distance(_moving_h(u[order], v[order], window)) for order in orders]
    )
    observed = float(_largest_distance(_moving_h(u, v, window)))
    return np.outer(np.sort(distances)[ranks - 1], [-1, 1]), resampled_pvalue(observed, distances)


def _paper_bands(
    deviations: Array, levels: list[float], window: int, assets: int
) -> tuple[Array, float]:
    distribution = local_distribution(window, assets=assets)
    windows = (len(deviations) + window - 1) / window
    tails = 1 - ((1 + np.array(levels)) / 2) ** (1 / windows)
    offsets = distribution.ppf(np.column_stack([tails, 1 - tails])) - distribution.mean()
    errors = deviations + distribution.mean()
    tail = min(distribution.cdf(np.nanmin(errors)), distribution.sf(np.nanmax(errors)))
    return offsets, min(1.0, float(-2 * np.expm1(windows * np.log1p(-tail))))

"""Portmanteau statistics, with p-values from shuffled days.

The chi-squared limit of a test on squares needs eight moments, which daily returns lack. Under
the null the days are exchangeable, and the terms of different lags are nearly independent. So the
null distribution is simulated by adding up terms of random lags of a shuffled sample. One FFT
gives the terms of all lags. Series are days by columns, with NaN in gaps.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mgarch_sim.common.arrays import Array
from mgarch_sim.common.statistics import simulated_pvalue

_NULL_TERMS, _NULL_SUMS = 4000, 9999

Terms = Callable[[Array, int], Array]
"""Maps the series and an FFT length to each lag's term, from lag 0. The lags are circular."""


class Portmanteau(NamedTuple):
    terms: Array
    """The terms of lags 1 to m. Hosking's statistic is their sum."""
    null: Array
    """Draws of that sum under the null."""

    def outcome(self, statistic: float) -> tuple[float, float]:
        """The statistic and its p-value."""
        return statistic, simulated_pvalue(statistic, self.null)


def portmanteau(terms: Terms, series: Array, lags: int, model_df: float = 0.0) -> Portmanteau:
    """The null distribution drops `model_df` lags: Box and Pierce's correction for estimation."""
    rng, days = np.random.default_rng(0), len(series)
    shuffles = (series[rng.permutation(days)] for _ in range(-(-_NULL_TERMS // days)))
    single = np.concatenate([terms(shuffled, days)[1:] for shuffled in shuffles])
    observed = terms(series, 1 << int(days + lags).bit_length())[1 : lags + 1]
    weights = np.clip(lags - model_df - np.arange(lags), 0, 1)
    return Portmanteau(observed, rng.choice(single, (_NULL_SUMS, lags)) @ weights)


def decorrelate(series: Array) -> Array:
    """Columns of mean 0 and variance 1; also uncorrelated if there are no gaps."""
    centred = series - np.nanmean(series, axis=0)
    centred /= np.sqrt(np.nanmean(centred**2, axis=0))
    if np.isnan(series).any():
        return centred
    values, vectors = np.linalg.eigh(centred.T @ centred / len(series))
    kept = values > 1e-10
    return centred @ (vectors[:, kept] / np.sqrt(values[kept]))


def cross_correlation_terms(series: Array, length: int) -> Array:
    """N r^2 summed over all i and j, where r is the mean of the N products x[t, i] x[t-k, j]."""
    values, seen = _spectra(series, length)
    terms = np.zeros(length)
    for column, own in enumerate(values):
        sums = np.fft.irfft(own.conj() * values, length)
        counts = np.fft.irfft(seen[column % len(seen)].conj() * seen, length)
        # Drop pairs of assets without a common day: shuffling would make them overlap.
        overlap = counts[:, :1] > 0.5
        terms += (overlap * sums**2 / np.maximum(counts, 1)).sum(axis=0)
    return terms


def product_terms(series: Array, length: int) -> Array:
    """N r^2, where r is the autocorrelation of the products x[t, i] x[t, j], pooled over i < j."""
    power, overlap = np.zeros((2, length // 2 + 1))
    for column in range(1, series.shape[1]):
        products = series[:, :column] * series[:, [column]]
        products = products[:, ~np.isnan(products).all(axis=0)]
        values, seen = _spectra(products - np.nanmean(products, axis=0), length)
        power += (np.abs(values) ** 2).sum(axis=0)
        overlap += np.broadcast_to(np.abs(seen) ** 2, values.shape).sum(axis=0)
    sums, counts = np.fft.irfft([power, overlap], length)
    return (sums / (sums[0] / counts[0])) ** 2 / np.maximum(counts, 1)


def _spectra(series: Array, length: int) -> tuple[Array, Array]:
    """The FFT of each column, and of its indicator of observed days (one row if no gaps)."""
    gaps = np.isnan(series.T)
    seen = ~gaps if gaps.any() else np.ones((1, len(series)))
    return np.fft.rfft(np.where(gaps, 0.0, series.T), length), np.fft.rfft(seen, length)

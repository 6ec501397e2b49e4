"""The test of Fischer, "Testing for Constant Correlation by Means of Trigonometric Functions"."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from mgarch_sim.common.arrays import Array
from mgarch_sim.common.errors import DataError, check_choice, check_count
from mgarch_sim.common.seeds import Seed, as_generator
from mgarch_sim.measures.projections import split_variation
from mgarch_sim.measures.resampling import batch_sizes, permutations, resampled_pvalue
from mgarch_sim.measures.residuals import (
    TOO_DISCRETE,
    ConstancyTest,
    as_residuals,
    check_nonsingular,
)

_STATISTICS = ("sup", "ave", "exp")
MIN_ROWS = 20


class TrigonometricTest(ConstancyTest):
    """The outcome of Fischer's test.

    Attributes
    ----------
    statistics
        Rows `sup`, `ave` and `exp`; columns `statistic` and `pvalue`.
    by_frequency, frequency
        LM(f) for each frequency, and the frequency at which it is largest.
    method, draws
        How the p-values were found, and from how many samples.
    """

    table_field = "statistics"

    statistics: pd.DataFrame
    by_frequency: pd.Series
    frequency: float
    method: str
    draws: int

    def printed_notes(self) -> list[str]:
        notes = super().printed_notes()
        if self.method == "gaussian":
            notes.append("The Gaussian bootstrap rejects too often when tails are heavy.")
        return notes


def fischer_test(
    x: Any,
    y: Any = None,
    *,
    frequencies: Iterable[float] = (1, 2, 3, 4, 5),
    statistic: str = "sup",
    method: str = "permutation",
    draws: int = 999,
    seed: Seed = 0,
) -> TrigonometricTest:
    """Test constant correlation against low-frequency sinusoids, which detect breaks and drifts.

    The alternative is rho_t = b0 + b1 sin(2 pi f t / T) + b2 cos(2 pi f t / T). With S holding each
    row's Gaussian scores at the constant-correlation estimate and s their sum, the statistic of
    frequency f is LM(f) = s' (S'S)^-1 s. Over the frequencies, `sup` is its maximum, `ave` its
    mean, and `exp` is log(mean(exp(LM / 2))).

    The paper treats a pair. With more series, rho_t is their common correlation, so the test looks
    for movement in the mean correlation.

    Parameters
    ----------
    x, y
        A table of series, two series, or a fitted model. Volatilities must be constant, as they
        are in standardized residuals.
    frequencies
        Cycles over the whole sample; they need not be whole numbers.
    statistic
        Which of "sup", "ave" and "exp" gives the result's `statistic` and `pvalue`.
    method
        "permutation" shuffles whole rows, which is exact for independent rows of any one
        distribution. "gaussian", the paper's, draws normal samples with the same correlations, and
        rejects too often under heavy tails.
    draws, seed
        The number of resamples, and their seed. No p-value is below 1 / (draws + 1).
    """
    check_choice("statistic", statistic, _STATISTICS)
    check_choice("method", method, ("permutation", "gaussian"))
    check_count("draws", draws, minimum=19)
    sample, values = as_residuals(x, y, min_rows=MIN_ROWS)
    cycles = _frequencies(frequencies, sample.nobs)
    fourier = _fourier_terms(cycles, sample.nobs)
    check_nonsingular(np.array([part.mean() for part in split_variation(values)]))
    products, inverse = _score_products(values)
    by_frequency = _lagrange_multipliers(products, inverse, fourier)
    if not np.isfinite(by_frequency).all():
        raise DataError(TOO_DISCRETE)

    if method == "permutation":
        batches: Iterator[Array] = (
            _lagrange_multipliers(products.take(orders, axis=0), inverse, fourier)
            for orders in permutations(seed, draws, sample.nobs, products.size)
        )
    else:
        batches = _gaussian_draws(values, fourier, draws, as_generator(seed))
    observed, resampled = _summaries(by_frequency), _summaries(np.concatenate(list(batches)))
    pvalues = [resampled_pvalue(*pair) for pair in zip(observed, resampled, strict=True)]
    table = pd.DataFrame({"statistic": observed, "pvalue": pvalues}, index=list(_STATISTICS))
    subject = "the correlation" if values.shape[1] == 2 else "the mean correlation"
    return TrigonometricTest(
        name=f"Fischer's trigonometric test ({statistic})",
        null=f"{subject} is constant",
        statistic=float(table.at[statistic, "statistic"]),
        pvalue=float(table.at[statistic, "pvalue"]),
        nobs=sample.nobs,
        dropped=sample.dropped,
        statistics=table,
        by_frequency=pd.Series(by_frequency, pd.Index(cycles, name="frequency"), name="LM"),
        frequency=float(cycles[by_frequency.argmax()]),
        method=method,
        draws=draws,
    )


def _frequencies(frequencies: Iterable[float], nobs: int) -> Array:
    listed = list(frequencies) if isinstance(frequencies, Iterable) else []
    cycles = np.unique(np.asarray(listed, dtype=float))
    # Lower frequencies are nearly constant over the sample, and higher ones alias.
    if not cycles.size or not ((cycles >= 0.1) & (cycles < nobs / 2)).all():
        raise ValueError(
            f"frequencies must list numbers from 0.1 to below half the {nobs} rows, such as "
            f"[1, 2, 3]; got {frequencies!r}."
        )
    return cycles


def _fourier_terms(cycles: Array, nobs: int) -> Array:
    """sin, cos, sin^2, cos^2 and sin cos, as an array of 5 x frequencies x rows."""
    angles = 2 * np.pi * np.outer(cycles, np.arange(1, nobs + 1)) / nobs
    sine, cosine = np.sin(angles), np.cos(angles)
    return np.stack([sine, cosine, sine**2, cosine**2, sine * cosine])


def _score_products(values: Array) -> tuple[Array, Array]:
    """Each row's g, g^2 and g G, and the inverse of G'G, for one or many standardized samples.

    g is the score of the correlation, and G spans the scores of all the constant parameters. LM
    depends on G only through that span, so it is written in the principal axes, where it stays
    well conditioned however strong the correlation.
    """
    assets = values.shape[-1]
    if assets == 2:
        first, second = values[..., 0], values[..., 1]
        total, rest = (first + second) / np.sqrt(2), (first - second) / np.sqrt(2)
        u, v = total**2, rest**2
    else:
        total = values.sum(axis=-1) / np.sqrt(assets)
        u, v = split_variation(values)
    large, small = u.mean(axis=-1, keepdims=True), v.mean(axis=-1, keepdims=True)
    span = [total / np.sqrt(large), u / large - 1, v / small - 1]
    if assets == 2:
        rest = rest / np.sqrt(small)
        span += [rest, span[0] * rest]
    score = small / (assets - 1) * span[1] - large * span[2]
    nuisance = np.stack(span, axis=-2)
    inverse = np.linalg.pinv(nuisance @ nuisance.swapaxes(-1, -2), hermitian=True)
    products = np.stack([score, score**2, *(score * column for column in span)], axis=-2)
    return products.swapaxes(-1, -2), inverse


def _lagrange_multipliers(products: Array, inverse: Array, fourier: Array) -> Array:
    """LM(f), by the partitioned inverse: only the sine and cosine scores have a nonzero sum."""
    sums = fourier.reshape(-1, fourier.shape[-1]) @ products
    sums = sums.reshape(*sums.shape[:-2], *fourier.shape[:2], -1)
    sine, cosine, sine_sine, cosine_cosine, sine_cosine = np.moveaxis(sums, -3, 0)

    def unexplained(total: Array, left: Array, right: Array) -> Array:
        return total[..., 1] - (left[..., 2:] @ inverse * right[..., 2:]).sum(axis=-1)

    first = unexplained(sine_sine, sine, sine)
    second = unexplained(cosine_cosine, cosine, cosine)
    cross = unexplained(sine_cosine, sine, cosine)
    s, c = sine[..., 0], cosine[..., 0]
    determinant = first * second - cross**2
    # A degenerate resample counts as extreme, which errs toward not rejecting.
    return np.divide(
        s**2 * second - 2 * s * c * cross + c**2 * first,
        determinant,
        out=np.full_like(determinant, np.inf),
        where=determinant > 1e-20,
    )


def _gaussian_draws(
    values: Array, fourier: Array, draws: int, generator: np.random.Generator
) -> Iterator[Array]:
    nobs, assets = values.shape
    eigenvalues, vectors = np.linalg.eigh(values.T @ values / nobs)
    root = vectors * np.sqrt(eigenvalues.clip(0))
    for size in batch_sizes(draws, nobs * (assets + 5)):
        normal = root @ generator.standard_normal((size, assets, nobs))
        normal -= normal.mean(axis=-1, keepdims=True)
        normal /= np.sqrt((normal**2).mean(axis=-1, keepdims=True))
        yield _lagrange_multipliers(*_score_products(normal.swapaxes(-1, -2)), fourier)


def _summaries(multipliers: Array) -> Array:
    exponential = special.logsumexp(multipliers / 2, axis=-1) - np.log(multipliers.shape[-1])
    return np.stack([multipliers.max(axis=-1), multipliers.mean(axis=-1), exponential])

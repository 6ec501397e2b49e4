"""Score tests that one asset's shocks and variance do not enter another's variance.

For each ordered pair the model is estimated with entry [source, target] of A, B and any G held at
0. The statistic is Wooldridge's ("A Unified Approach to Robust, Regression-Based Specification
Tests"): the tested scores are projected off the others by the expected information, and summed. The
sum's variance is estimated by the scores' outer product and by the information scaled to it. The
smaller statistic is reported, as either alone rejects about 9% of true nulls at 250 rows. Wald and
likelihood ratio tests rest on the highest of many maxima, and there reject 25% or more.
"""

from itertools import permutations

import numpy as np
import pandas as pd
from scipy import special

from mgarch_sim.common.arrays import Array, IntArray
from mgarch_sim.common.parallel import map_ahead, single_threaded_blas
from mgarch_sim.covariance.bekk.layout import ParameterLayout
from mgarch_sim.covariance.bekk.local_search import LocalSearch
from mgarch_sim.covariance.bekk.search import fit_nested, fit_restricted, standardize


def score_tests(
    errors: pd.DataFrame, asymmetric: bool, student: bool, workers: int
) -> pd.DataFrame:
    """A row for each ordered pair of the columns of `errors`."""
    layout = ParameterLayout("full", asymmetric, errors.shape[1])
    likelihood, _, order = standardize(errors.to_numpy(), layout)
    pairs, position = list(permutations(range(layout.assets), 2)), np.argsort(order)

    def test(pair: tuple[int, ...]) -> float:
        source, target = position[list(pair)]
        tested = layout.indices[:, source * layout.assets + target]
        return _statistic(fit_restricted(diagonal, layout, tested), tested)

    with single_threaded_blas():
        diagonal = fit_nested(
            likelihood, ParameterLayout("diagonal", asymmetric, layout.assets), student
        )
        statistics = np.array(list(map_ahead(test, pairs, workers)))
    ends = [errors.columns[list(end)] for end in zip(*pairs, strict=True)]
    df = len(layout.letters)
    return pd.DataFrame(
        {"statistic": statistics, "df": df, "pvalue": special.chdtrc(df, statistics)},
        pd.MultiIndex.from_arrays(ends, names=["source", "target"]),
    )


def _statistic(restricted: LocalSearch, tested: IntArray) -> float:
    """The score statistic of the parameters at the indices `tested`.

    nu is left out: its score is correlated only with that of H's scale, which C and A span.
    """
    likelihood, layout, nu = restricted.likelihood, restricted.layout, restricted.nu
    vector = restricted.point[: restricted.size]
    scores = likelihood.scores(layout, vector, nu)[:, : len(vector)]
    information = _expected_information(likelihood.whitened_jacobian(layout, vector), nu)
    others = np.setdiff1d(np.arange(len(vector)), tested)
    # Least squares, as a singular C C' leaves some of C's entries unidentified.
    blocks = information[np.ix_(others, others)], information[np.ix_(others, tested)]
    projection = np.eye(len(vector))[:, tested]
    projection[others] = -np.linalg.lstsq(*blocks)[0]
    total, outer = scores.sum(axis=0) @ projection, scores.T @ scores
    scaled = information * np.trace(np.linalg.lstsq(information, outer)[0]) / len(vector)
    variances = (projection.T @ each @ projection for each in (outer, scaled))
    return min(float(total @ np.linalg.lstsq(variance, total)[0]) for variance in variances)


def _expected_information(jacobian: Array, nu: float) -> Array:
    """Up to a factor, the sum over days of tr(D_i D_j) - tr(D_i) tr(D_j) / (nu + n)."""
    flat, traces = jacobian.reshape(len(jacobian), -1), np.einsum("ptii->pt", jacobian)
    return flat @ flat.T - traces @ traces.T / (nu + jacobian.shape[-1])

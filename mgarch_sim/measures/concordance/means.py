"""Tests that two series have the same mean, under a normal or a Laplace distribution."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from mgarch_sim.measures.concordance.dependence import warn_if_dependent
from mgarch_sim.measures.concordance.distributions import choose_family
from mgarch_sim.measures.concordance.fitting import as_pair, fit_sample, lengths
from mgarch_sim.measures.results import Result


class EqualMeansTest(Result):
    """Five tests of equal means, each chi-squared with one degree of freedom.

    Attributes
    ----------
    table
        Rows ``wald``, ``score``, ``gradient``, ``likelihood_ratio`` and ``hotelling``; columns
        ``statistic`` and ``pvalue``.
    difference
        The fitted mean of the first series minus that of the second.
    """

    heading = "Tests of equal means of {names[0]} and {names[1]}"
    note = "Null hypothesis: the means are equal."

    names: tuple[Any, ...]
    dist: str
    difference: float
    nobs: int
    dropped: int
    table: pd.DataFrame


def equal_means_test(
    x: Any, y: Any = None, *, dist: str = "normal", weights: str = "likelihood"
) -> EqualMeansTest:
    """Test that two series of independent rows have the same mean (eqs. 17 to 20 of the paper).

    Write m and S for the location and scatter, with a 0 when fitted under equal means;
    ``U = S0^-1 sum w0_i (x_i - m0)`` for the score; and c = 1 (normal) or 8 (Laplace).

    - Wald: ``n (m_1 - m_2)^2 / (c (S_11 + S_22 - 2 S_12))``
    - Score: ``c U' S0 U / n``
    - Gradient: ``U' (m - m0)``
    - Likelihood ratio: twice the difference of the two log-likelihoods
    - Hotelling: the square of the paired t statistic, whatever `dist` is

    Hotelling's and the normal tests keep their size in large samples from any distribution with a
    variance. The Laplace tests need Laplace data.

    The parameters are those of `agreement`.
    """
    family = choose_family(dist, weights)
    sample = as_pair(x, y)
    values, n = sample.values, sample.nobs
    unrestricted = fit_sample(sample, family, equal_means=False)
    restricted = fit_sample(sample, family, equal_means=True)
    warn_if_dependent(values, "Regress their difference on a constant with HAC errors instead.")

    difference = unrestricted.location[0] - unrestricted.location[1]
    difference_scatter = np.sum((unrestricted.root[0] - unrestricted.root[1]) ** 2)
    whitened = restricted.whiten(values)
    score = family.weight(lengths(whitened)) @ whitened
    differences = values[:, 0] - values[:, 1]
    log_ratio = unrestricted.loglikelihood(values) - restricted.loglikelihood(values)
    statistics = pd.Series(
        {
            "wald": n * difference**2 / (family.location_factor * difference_scatter),
            "score": family.location_factor * score @ score / n,
            "gradient": score @ restricted.whiten(unrestricted.location),
            "likelihood_ratio": 2 * log_ratio,
            "hotelling": n * differences.mean() ** 2 / differences.var(ddof=1),
        }
    )
    return EqualMeansTest(
        names=sample.names,
        dist=dist,
        difference=float(difference),
        nobs=n,
        dropped=sample.dropped,
        table=pd.DataFrame(
            {"statistic": statistics, "pvalue": special.chdtrc(1, np.maximum(statistics, 0))}
        ),
    )

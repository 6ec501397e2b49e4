"""Diagnostics of agreement: case deletion, and a QQ check of the fitted distribution."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from mgarch_sim.common.arrays import Array
from mgarch_sim.common.errors import DataError, check_choice, check_probability, format_date
from mgarch_sim.measures.concordance.coefficients import (
    POWERS,
    check_options,
    estimate_coefficients,
)
from mgarch_sim.measures.concordance.dependence import warn_if_dependent
from mgarch_sim.measures.concordance.distributions import choose_family
from mgarch_sim.measures.concordance.empirical import Discrepancies
from mgarch_sim.measures.concordance.fitting import as_pair, fit_sample
from mgarch_sim.measures.results import Result
from mgarch_sim.plotting import agreement

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ROWS_SHOWN = 5


class AgreementInfluence(Result):
    """A coefficient of agreement without each row in turn.

    Attributes
    ----------
    estimate
        The coefficient on all rows.
    table
        For each row, the coefficient ``without`` it, and the ``change`` from `estimate`.
    """

    heading = "Rows that most affect the agreement of {names[0]} and {names[1]}"

    names: tuple[Any, ...]
    coefficient: str
    dist: str
    estimate: float
    nobs: int
    dropped: int
    table: pd.DataFrame

    def largest(self, count: int = _ROWS_SHOWN) -> pd.DataFrame:
        """The rows whose removal changes the coefficient most, largest first."""
        return self.table.sort_values("change", key=np.abs, ascending=False).head(count)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the case-deletion plot."""
        subject = f"{self.names[0]} and {self.names[1]} ({self.dist})"
        ylabel = "Lin's coefficient" if self.coefficient == "lin" else "L1 coefficient"
        return agreement.case_deletion(self.table["without"], self.estimate, ax, subject, ylabel)

    def printed_table(self) -> pd.DataFrame:
        return self.largest()


class AgreementQQ(Result):
    """The rows' distances from the centre, against those the fitted distribution expects.

    Attributes
    ----------
    table
        By increasing ``distance``: each row's ``weight`` in the fit, its transformed distance
        ``observed``, the value ``expected`` at its rank, and the pointwise envelope from
        ``lower`` to ``upper`` at `level`.
    outside
        The number of rows outside the envelope.
    statistic, pvalue
        Jarque and Bera's test on the distances' normal scores; a small p-value rejects the
        distribution.
    """

    heading = "Fit of the {dist} distribution to {names[0]} and {names[1]}"

    names: tuple[Any, ...]
    dist: str
    level: float
    outside: int
    statistic: float
    pvalue: float
    nobs: int
    dropped: int
    table: pd.DataFrame

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the QQ plot with its envelope."""
        subject = f"{self.names[0]} and {self.names[1]} ({self.dist})"
        return agreement.qq(self.table, self.level, ax, subject)

    def printed_table(self) -> pd.DataFrame:
        return self.table.tail(_ROWS_SHOWN).iloc[::-1]


def agreement_influence(
    x: Any,
    y: Any = None,
    *,
    coefficient: str = "lin",
    dist: str = "normal",
    equal_means: bool = False,
    weights: str = "likelihood",
) -> AgreementInfluence:
    """Recompute a coefficient of agreement without each row in turn (the paper's Figure 1a).

    A fitted distribution is refitted for every row, so the time grows with the square of their
    number.

    Parameters
    ----------
    coefficient
        "lin" or "l1".

    The other parameters are those of `agreement`.
    """
    check_choice("coefficient", coefficient, ("lin", "l1"))
    family = check_options(dist, weights, equal_means)
    sample = as_pair(x, y)
    values, power = sample.values, POWERS[coefficient]
    fitted = None if family is None else fit_sample(sample, family, equal_means)
    (estimate,) = estimate_coefficients(values, fitted, [power], refit=False)
    if fitted is None:
        without = Discrepancies.of(values, power).leave_one_out()
    else:
        samples = (np.delete(values, row, axis=0) for row in range(sample.nobs))
        without = np.concatenate([estimate_coefficients(rows, fitted, [power]) for rows in samples])
    if np.isnan(without).any():
        label = format_date(sample.frame.index[np.isnan(without).argmax()])
        raise DataError(f"Without {label}, the rest lie on a line or are tied. Use more rows.")
    return AgreementInfluence(
        names=sample.names,
        coefficient=coefficient,
        dist=dist,
        estimate=float(estimate),
        nobs=sample.nobs,
        dropped=sample.dropped,
        table=pd.DataFrame(
            {"without": without, "change": without - estimate}, index=sample.frame.index
        ),
    )


def agreement_qq(
    x: Any,
    y: Any = None,
    *,
    dist: str = "normal",
    equal_means: bool = False,
    weights: str = "likelihood",
    level: float = 0.95,
) -> AgreementQQ:
    """Check the fitted distribution by the Mahalanobis distances D (the paper's section 2.4).

    G = D^2 / 2 under the normal distribution, or D / 2 under the Laplace, is gamma with shape a = 1
    or 2. Wilson and Hilferty's ``z = ((G / a)^(1/3) - 1 + 1 / (9a)) sqrt(9a)`` is then nearly
    normal. The envelope is that of the order statistics at known parameters, so it is somewhat
    wide.

    Parameters
    ----------
    level
        The envelope's coverage at each rank.

    The other parameters are those of `agreement`.
    """
    from scipy import stats

    check_probability("level", level)
    family = choose_family(dist, weights)
    sample = as_pair(x, y)
    n, shape = sample.nobs, family.radial_shape
    distance = fit_sample(sample, family, equal_means).distances(sample.values)
    warn_if_dependent(sample.values, "Read the plot's shape, not its envelope or p-value.")
    order = np.argsort(distance, kind="stable")
    distance, rank = distance[order], np.arange(1, n + 1)
    radial = family.radial(distance)
    table = pd.DataFrame(
        {
            "distance": distance,
            "weight": family.weight(distance),
            "observed": _wilson_hilferty(radial, shape),
        },
        index=sample.frame.index[order],
    )
    probabilities = {"expected": 0.5, "lower": (1 - level) / 2, "upper": (1 + level) / 2}
    for name, probability in probabilities.items():
        uniform = stats.beta.ppf(probability, rank, n + 1 - rank)
        table[name] = _wilson_hilferty(stats.gamma.ppf(uniform, shape), shape)
    # Test exact normal scores, since a long sample rejects the approximation z. Clip them, because
    # the fitted location can coincide with an observation, whose score would be infinite.
    upper_tail = np.clip(stats.gamma.sf(radial, shape), np.finfo(float).tiny, 1 - 0.1 / n)
    test = stats.jarque_bera(-special.ndtri(upper_tail))
    return AgreementQQ(
        names=sample.names,
        dist=dist,
        level=level,
        outside=int((~table["observed"].between(table["lower"], table["upper"])).sum()),
        statistic=float(test.statistic),
        pvalue=float(test.pvalue),
        nobs=n,
        dropped=sample.dropped,
        table=table,
    )


def _wilson_hilferty(radial: Array, shape: int) -> Array:
    return (np.cbrt(radial / shape) - 1 + 1 / (9 * shape)) * np.sqrt(9 * shape)

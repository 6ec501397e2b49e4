"""How closely two series agree: Lin's, the L1 and the Lp coefficients, with intervals.

From Vallejos, Osorio and Ferrer, "A new coefficient to measure agreement between continuous
variables".
"""

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from mgarch_sim.common.arrays import Array
from mgarch_sim.common.errors import (
    DataError,
    DataWarning,
    check_choice,
    check_count,
    check_probability,
    format_count,
    warn,
)
from mgarch_sim.common.messages import python_or_cli, template
from mgarch_sim.common.seeds import Seed
from mgarch_sim.common.statistics import normal_critical_value
from mgarch_sim.measures.concordance import elliptical
from mgarch_sim.measures.concordance.dependence import choose_block, resamples, warn_if_dependent
from mgarch_sim.measures.concordance.distributions import (
    EllipticalFamily,
    check_weights,
    choose_family,
)
from mgarch_sim.measures.concordance.empirical import Discrepancies
from mgarch_sim.measures.concordance.fitting import (
    LocationScatter,
    as_pair,
    fit_sample,
    is_collinear,
    iterate_em,
)
from mgarch_sim.measures.results import Result

POWERS = {"lin": 2.0, "l1": 1.0}
_HIGHEST_POWER = 20


class Agreement(Result):
    """Coefficients of agreement: 1 if the series are equal, 0 if they are uncorrelated.

    Attributes
    ----------
    table
        Rows ``lin``, ``l1`` and, if `p` was given, ``lp``; columns ``estimate``, ``std_error``,
        ``lower`` and ``upper``.
    mean_difference
        The sample mean of the first series minus the second.
    block
        The bootstrap's mean block length; None for other intervals.
    nobs, dropped
        Rows used, and rows left out because a series had no value.
    """

    heading = "Agreement of {names[0]} and {names[1]}"

    names: tuple[Any, ...]
    dist: str
    equal_means: bool
    p: float | None
    interval: str
    block: int | None
    level: float
    mean_difference: float
    nobs: int
    dropped: int
    table: pd.DataFrame

    @property
    def lin(self) -> float:
        """Lin's concordance correlation coefficient."""
        return float(self.table.loc["lin", "estimate"])

    @property
    def l1(self) -> float:
        """The coefficient built on absolute differences."""
        return float(self.table.loc["l1", "estimate"])


def check_options(dist: str, weights: str, equal_means: bool) -> EllipticalFamily | None:
    """Check these options of `agreement`, and return the distribution; None for "empirical"."""
    check_choice("dist", dist, ("normal", "laplace", "empirical"))
    if dist != "empirical":
        return choose_family(dist, weights)
    check_weights(dist, weights)
    if equal_means:
        raise ValueError(
            template("equal_means needs a fitted distribution: {dist:normal} or {dist:laplace}.")
        )
    return None


def estimate_coefficients(
    values: Array, fitted: LocationScatter | None, powers: list[float], *, refit: bool = True
) -> Array:
    """The coefficient for each power, or NaN if the rows are degenerate.

    Without a fitted distribution these are U-statistics. With one, `refit` re-estimates it first.
    """
    undefined = np.full(len(powers), np.nan)
    if fitted is None:
        if np.ptp(values) == 0:
            return undefined
        return np.array([Discrepancies.of(values, p).coefficient() for p in powers])
    if refit and (is_collinear(values) or not (fitted := iterate_em(values, fitted)).converged):
        return undefined
    return elliptical.coefficients(fitted, powers)


def agreement(
    x: Any,
    y: Any = None,
    *,
    dist: str = "normal",
    equal_means: bool = False,
    weights: str = "likelihood",
    p: float | None = None,
    level: float = 0.95,
    interval: str = "sandwich",
    block: int | None = None,
    draws: int = 999,
    seed: Seed = 0,
) -> Agreement:
    """Measure how closely two series agree in level and scale as well as in direction.

    ``rho_p = 1 - E|x - y|^p / E(|x - y|^p were they uncorrelated)``

    Lin's coefficient is p = 2. The L1 coefficient, p = 1, is on a lower scale: with equal means
    and an elliptical distribution, ``rho_p = 1 - (1 - rho_2)^(p/2)``.

    All intervals but the bootstrap's assume independent rows. That suits standardized residuals
    but not two models' indices, for which pass ``interval="bootstrap"``.

    Parameters
    ----------
    x, y
        A table of two columns, or two series. Two pandas series are matched on their labels.
    dist
        "normal" or "laplace" takes the expectations under that fitted distribution; the Laplace fit
        gives outliers less weight. "empirical" takes them over the rows and over all pairs of rows.
    equal_means
        Fit one mean for both series. `equal_means_test` says whether the data allow it.
    weights
        Of the Laplace fit. "likelihood", 1 / (2D) at distance D, maximizes the likelihood.
        "paper" is the paper's eq. 14, which does not, but gives its tables.
    p
        A further power to report. With ``dist="empirical"`` it takes time quadratic in the rows.
    level
        The intervals' coverage.
    interval
        - "sandwich": the delta method, valid even if `dist` is not the distribution of the data.
        - "model": the delta method under the fitted distribution, as in the paper.
        - "bootstrap": percentiles over resampled blocks of successive rows.
    block
        The bootstrap's mean block length. By default it is chosen from the autocorrelation.
    draws, seed
        The number of bootstrap samples, and their seed.
    """
    family = check_options(dist, weights, equal_means)
    if p is not None and not (isinstance(p, Real) and 0 < float(p) <= _HIGHEST_POWER):
        raise ValueError(f"p must be above 0 and at most {_HIGHEST_POWER}; got {p!r}.")
    named_powers = POWERS | ({} if p is None else {"lp": float(p)})
    check_probability("level", level)
    check_choice("interval", interval, ("sandwich", "model", "bootstrap"))
    if interval == "model" and dist == "empirical":
        raise ValueError(
            template(
                "{dist:empirical} has no model. Use {interval:sandwich} or {interval:bootstrap}."
            )
        )
    if block is not None and interval != "bootstrap":
        raise ValueError("block applies only to interval='bootstrap'.")
    sample = as_pair(x, y)
    values, powers = sample.values, list(named_powers.values())
    fitted = None if family is None else fit_sample(sample, family, equal_means)
    estimates = estimate_coefficients(values, fitted, powers, refit=False)
    if interval == "bootstrap":
        check_count("draws", draws, round(2 / (1 - level)))
        block = choose_block(values) if block is None else _checked_block(block, sample.nobs)
        copies = resamples(values, block=block, draws=draws, seed=seed)
        replicates = np.array([estimate_coefficients(rows, fitted, powers) for rows in copies])
        errors, ends = _percentiles(replicates, level)
    else:
        warn_if_dependent(
            values, python_or_cli("Use interval='bootstrap', which resamples blocks of rows.")
        )
        if fitted is None:
            errors = np.array([Discrepancies.of(values, power).std_error() for power in powers])
        elif interval == "model":
            errors = elliptical.model_errors(fitted, powers, values)
        else:
            errors = elliptical.sandwich_errors(fitted, powers, values)
        ends = _delta_intervals(estimates, errors, powers, level)
    return Agreement(
        names=sample.names,
        dist=dist,
        equal_means=equal_means,
        p=p,
        interval=interval,
        block=block,
        level=level,
        mean_difference=float(np.mean(values[:, 0] - values[:, 1])),
        nobs=sample.nobs,
        dropped=sample.dropped,
        table=pd.DataFrame(
            {"estimate": estimates, "std_error": errors, "lower": ends[0], "upper": ends[1]},
            index=list(named_powers),
        ),
    )


def _checked_block(block: int, nobs: int) -> int:
    check_count("block", block)
    if block > nobs // 2:
        raise DataError(f"{nobs} rows hold too few blocks of {block}. Use at most {nobs // 2}.")
    return int(block)


def _percentiles(replicates: Array, level: float) -> tuple[Array, Array]:
    usable = replicates[np.isfinite(replicates).all(axis=1)]
    failed = len(replicates) - len(usable)
    if failed > len(usable):
        raise DataError(
            template("Most bootstrap samples lie on a line. Use {dist:empirical}, or more rows.")
        )
    if failed:
        warn(
            f"Left out {format_count(failed, 'bootstrap sample')} that could not be fitted. "
            + template("With {dist:empirical} no fit is needed."),
            DataWarning,
        )
    ends = np.quantile(usable, [(1 - level) / 2, (1 + level) / 2], axis=0)
    return usable.std(axis=0, ddof=1), ends


def _delta_intervals(estimates: Array, errors: Array, powers: list[float], level: float) -> Array:
    """Symmetric in Fisher's z for Lin's coefficient, and in log(1 - rho) for the others."""
    ends = []
    for rho, error, p in zip(estimates, errors, powers, strict=True):
        half_width = normal_critical_value(1 - level) * error * np.array([-1, 1])
        if rho >= 1 or (p == 2 and rho <= -1):
            ends.append(np.full(2, rho))
        elif p == 2:
            ends.append(np.tanh(np.arctanh(rho) + half_width / (1 - rho**2)))
        else:
            ends.append(1 - (1 - rho) * np.exp(-half_width / (1 - rho)))
    return np.transpose(ends)

"""How closely two series agree: Lin's, the L1 and the Lp coefficients, with intervals.

From Vallejos, Osorio and Ferrer, "A new coefficient to measure agreement between continuous
variables".
"""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from mgarch_sim.common.arrays import Array
from mgarch_sim.common.errors import (
    DataError,
    DataWarning,
    check_choice,
    check_count,
    check_probability,
    count_of,
    warn,
)
from mgarch_sim.common.messages import template, variants
from mgarch_sim.common.seeds import Seed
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
    fit_location_scatter,
    fit_sample,
    on_a_line,
)
from mgarch_sim.measures.inputs import CompleteCases
from mgarch_sim.measures.results import Result

_HIGHEST_POWER = 20


class Agreement(Result):
    """Coefficients of agreement: 1 if the series are equal, 0 if they are uncorrelated.

    Attributes
    ----------
    table
        Rows ``lin``, ``l1`` and, if `p` was given, ``lp``; columns ``estimate``, ``std_error``,
        ``lower`` and ``upper``.
    mean_difference
        The sample mean of the first series less the second.
    block
        The bootstrap's mean block length; None for other intervals.
    nobs, dropped
        Rows used, and rows left out because a series had no value.
    """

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

    def printed_heading(self) -> str:
        return f"Agreement of {self.names[0]} and {self.names[1]}"


@dataclass(frozen=True, eq=False)
class AgreementEstimator:
    """Computes the coefficients under a distribution or, without one, by U-statistics."""

    family: EllipticalFamily | None
    equal_means: bool
    powers: dict[str, float]

    @classmethod
    def from_options(
        cls, *, dist: str, equal_means: bool, weights: str, p: float | None
    ) -> "AgreementEstimator":
        """Check the options that `agreement` documents."""
        check_choice("dist", dist, ("normal", "laplace", "empirical"))
        check_weights(dist, weights)
        if dist == "empirical" and equal_means:
            raise ValueError(
                template(
                    "equal_means needs a fitted distribution: {dist:normal} or {dist:laplace}."
                )
            )
        if p is not None and not (isinstance(p, Real) and 0 < float(p) <= _HIGHEST_POWER):
            raise ValueError(f"p must be above 0 and at most {_HIGHEST_POWER}; got {p!r}.")
        powers = {"lin": 2.0, "l1": 1.0} | ({} if p is None else {"lp": float(p)})
        return cls(
            None if dist == "empirical" else choose_family(dist, weights), equal_means, powers
        )

    def fit(self, sample: CompleteCases) -> tuple[Array, LocationScatter | None]:
        """The coefficients of the user's rows, and the fit behind them if there is one."""
        if self.family is None:
            return self.refit(sample.values, None), None
        fitted = fit_sample(sample, self.family, equal_means=self.equal_means)
        return elliptical.coefficients(fitted, self.family, list(self.powers.values())), fitted

    def refit(self, values: Array, start: LocationScatter | None) -> Array:
        """The coefficients of resampled or thinned rows; NaN where they have none."""
        powers = list(self.powers.values())
        if self.family is None:
            if np.ptp(values) > 0:
                return np.array([Discrepancies.of(values, p).coefficient() for p in powers])
        elif not on_a_line(values):
            fitted = fit_location_scatter(
                values, self.family, equal_means=self.equal_means, start=start
            )
            if fitted.converged:
                return elliptical.coefficients(fitted, self.family, powers)
        return np.full(len(powers), np.nan)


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
    estimator = AgreementEstimator.from_options(
        dist=dist, equal_means=equal_means, weights=weights, p=p
    )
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
    values = sample.values
    estimates, fitted = estimator.fit(sample)
    if interval == "bootstrap":
        check_count("draws", draws, round(2 / (1 - level)))
        block = choose_block(values) if block is None else _checked_block(block, sample.nobs)
        copies = resamples(values, block=block, draws=draws, seed=seed)
        errors, ends = _percentiles(np.array([estimator.refit(c, fitted) for c in copies]), level)
    else:
        warn_if_dependent(
            values, variants("Use interval='bootstrap', which resamples blocks of rows.")
        )
        errors = _delta_errors(estimator, fitted, values, interval)
        ends = _delta_intervals(estimates, errors, list(estimator.powers.values()), level)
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
            index=list(estimator.powers),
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
            f"Left out {count_of(failed, 'bootstrap sample')} that could not be fitted. "
            + template("With {dist:empirical} no fit is needed."),
            DataWarning,
        )
    return usable.std(axis=0, ddof=1), np.quantile(
        usable, [(1 - level) / 2, (1 + level) / 2], axis=0
    )


def _delta_errors(
    estimator: AgreementEstimator, fitted: LocationScatter | None, values: Array, interval: str
) -> Array:
    family, powers, equal = (
        estimator.family,
        list(estimator.powers.values()),
        estimator.equal_means,
    )
    if family is None or fitted is None:
        return np.array([Discrepancies.of(values, p).std_error() for p in powers])
    if interval == "model":
        return elliptical.model_errors(fitted, family, powers, len(values), equal_means=equal)
    return elliptical.sandwich_errors(fitted, family, powers, values, equal_means=equal)


def _delta_intervals(estimates: Array, errors: Array, powers: list[float], level: float) -> Array:
    """Symmetric in Fisher's z for Lin's coefficient, and in log(1 - rho) for the others."""
    ends = []
    for rho, error, p in zip(estimates, errors, powers, strict=True):
        half_width = special.ndtri((1 + level) / 2) * error * np.array([-1, 1])
        if rho >= 1 or (p == 2 and rho <= -1):
            ends.append(np.full(2, rho))
        elif p == 2:
            ends.append(np.tanh(np.arctanh(rho) + half_width / (1 - rho**2)))
        else:
            ends.append(1 - (1 - rho) * np.exp(-half_width / (1 - rho)))
    return np.transpose(ends)

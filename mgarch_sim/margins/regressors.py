"""One table holds the regressors of both equations, those of the variance last."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mgarch_sim.common.arrays import Array
from mgarch_sim.common.errors import DataError
from mgarch_sim.common.messages import call

MIN_DAYS = 10
# In a shorter sample, the t-test of a variance dummy for fewer days rejects over 10% of true nulls.
LONG_SAMPLE, MIN_VARIANCE_DAYS = 1000, 50
# The share of a column's length that must be left when those before it are regressed out.
_INDEPENDENT = 1e-7


@dataclass(frozen=True)
class VarianceRegressor:
    """A column's label. It is not text, so that no name of a mean regressor can pass for it."""

    name: str

    def __str__(self) -> str:
        return f"variance[{self.name}]"


def in_variance(label: Hashable) -> bool:
    return isinstance(label, VarianceRegressor)


def variance_names(regressors: pd.DataFrame | None) -> tuple[Hashable, ...]:
    return () if regressors is None else tuple(filter(in_variance, regressors.columns))


def plain_name(label: Hashable) -> Hashable:
    """A regressor's name without the mark of its equation."""
    return label.name if isinstance(label, VarianceRegressor) else label


def public_names(labels: Sequence[Hashable]) -> list[Hashable]:
    """Parameters' labels as users see them, those of variance regressors like "variance[x]"."""
    return [str(label) if in_variance(label) else label for label in labels]


def has_high_leverage(design: Array) -> Array:
    """For each column of a regression, whether under `MIN_DAYS` days determine its coefficient.

    A robust standard error is then far too small: the fit makes those days' residuals near zero.
    The coefficient is a weighted sum of the returns. It is flagged if the MIN_DAYS - 1
    largest squared weights exceed 1 - 1 / MIN_DAYS of their total.
    """
    weights = np.sort(np.linalg.pinv(design) ** 2, axis=1)
    share = weights[:, 1 - MIN_DAYS :].sum(axis=1) / weights.sum(axis=1)
    return share > 1 - 1 / MIN_DAYS


def first_dependent(columns: Array) -> int | None:
    """The position of the first column that is a combination of those before it."""
    left = np.abs(np.diag(np.linalg.qr(columns, mode="r")))
    dependent = np.flatnonzero(left <= _INDEPENDENT * np.linalg.norm(columns, axis=0))
    return int(dependent[0]) if len(dependent) else None


def effective_days(x: Array) -> Array:
    """For each variance regressor, Kish's effective sample size of its squared OLS weights.

    For a rare dummy that is a little over the number of days on which it is 1.
    """
    weights = np.linalg.pinv(_rank_design(x))[1:] ** 2
    return weights.sum(axis=1) ** 2 / (weights**2).sum(axis=1)


def variance_fault(x: Array, names: Sequence[Hashable]) -> str:
    """Which of these variance regressors, days by columns, cannot be estimated, and why."""
    design = np.column_stack([np.ones(len(x)), x])
    if (position := first_dependent(design)) is not None:
        return f"{plain_name(names[position - 1])} is constant, or a combination of those before it"
    if len(rare := np.flatnonzero(has_high_leverage(_rank_design(x))[1:])):
        return (
            f"{plain_name(names[rare[0]])} is nonzero, or moves apart from the others, on fewer "
            f"than {MIN_DAYS} days"
        )
    return ""


def check_nonnegative(x: Array, names: Sequence[Hashable]) -> None:
    """Raise if a regressor could make a GARCH variance negative."""
    if (negative := (x < 0).any(axis=0)).any():
        name = plain_name(names[int(negative.argmax())])
        raise DataError(
            f"The variance regressor {name} has negative values, "
            "which could make a GARCH variance negative. Square or shift it, or use "
            + call("Margin", vol="egarch")
            + ", whose regressors enter the log variance."
        )


def _rank_design(x: Array) -> Array:
    """A constant and the ranks: a dummy's result is unchanged, and heavy tails are not flagged."""
    return np.column_stack([np.ones(len(x)), pd.DataFrame(x).rank(pct=True)])

"""The input of the tests of constant correlation: standardized rows, checked."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from mgarch_sim.common.arrays import Array
from mgarch_sim.common.errors import DataError, DataWarning, warn
from mgarch_sim.common.messages import python_or_cli, template
from mgarch_sim.measures.inputs import CompleteCases, as_sample
from mgarch_sim.measures.results import HypothesisTest
from mgarch_sim.measures.scaling import standardized

NOT_A_TEST_OF_FIT = "This tests constancy, and ignores any fitted correlations. " + python_or_cli(
    "For a test of the fit, use fit.diagnostics().", "The summary of a fit has the test of the fit."
)
TOO_DISCRETE = "The series take too few distinct values for this test. Pass continuous data."
_CLUSTER_ROWS = 20
_SINGULAR = 1e-10


class ConstancyTest(HypothesisTest):
    """The outcome of a test of constant correlation."""

    def printed_notes(self) -> list[str]:
        return [*super().printed_notes(), NOT_A_TEST_OF_FIT]


class Residuals(NamedTuple):
    """Complete rows, and their standardized values."""

    sample: CompleteCases
    values: Array


def as_residuals(x: Any, y: Any, *, min_rows: int) -> Residuals:
    """Standardize a table, two series or a fit's residuals. `Residuals` are not checked again."""
    if isinstance(x, Residuals):
        if x.sample.nobs >= min_rows:
            return x
        x = x.sample.frame
    if not isinstance(x, pd.DataFrame | pd.Series):
        x = getattr(x, "std_resid", x)
    sample = as_sample(x, y, min_rows=min_rows)
    values = standardized(sample)
    warn_if_heteroskedastic(values)
    return Residuals(sample, values)


def warn_if_heteroskedastic(values: Array) -> None:
    """Warn of volatility clustering, which the tests would take for a change in correlation."""
    blocks = len(values) // _CLUSTER_ROWS
    if blocks < 10:
        return
    # Ranks are robust to outliers. For i.i.d. data their block means have variance 1 / (12 rows),
    # so the ratio below is about chi2(blocks - 1) / (blocks - 1).
    sizes = np.abs(values[: blocks * _CLUSTER_ROWS])
    ranks = pd.DataFrame(sizes).rank(pct=True).to_numpy()
    block_means = ranks.reshape(blocks, _CLUSTER_ROWS, -1).mean(axis=1)
    ratio = 12 * _CLUSTER_ROWS * block_means.var(axis=0, ddof=1).mean()
    if ratio > max(1.7, 1 + 6 * np.sqrt(2 / (blocks - 1))):
        warn(
            "Volatility changes over this sample, which can pass for a change in correlation. "
            + python_or_cli(
                "Pass standardized residuals, such as fit.std_resid,",
                template("Use {on:residuals}"),
            )
            + " rather than returns or prices.",
            DataWarning,
        )


def check_nonsingular(eigenvalues: ArrayLike, matrix: str = "The correlation matrix") -> None:
    """Raise if a correlation matrix with these eigenvalues cannot be inverted."""
    if np.min(eigenvalues) < _SINGULAR:
        raise DataError(
            f"{matrix} is singular: a series is a combination of the others, or there are too few "
            "rows for so many series. Drop some series."
        )

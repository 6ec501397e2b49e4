"""Fit a bivariate normal or Laplace distribution by iterated weighted moments."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mgarch_sim.common.arrays import Array
from mgarch_sim.common.errors import ConvergenceWarning, DataError, warn
from mgarch_sim.common.messages import python_or_cli
from mgarch_sim.measures.concordance.distributions import EllipticalFamily, choose_family
from mgarch_sim.measures.inputs import CompleteCases, as_sample, check_varies
from mgarch_sim.measures.results import Result
from mgarch_sim.plotting import agreement

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MIN_ROWS = 5
MAX_STEPS = 2000
_TOLERANCE = 1e-9
# Accepted after the last step, since EM is slow if the optimum is near an observation.
_LAST_TOLERANCE = 1e-5


@dataclass(frozen=True, eq=False)
class LocationScatter:
    """A fitted distribution. `root` is the lower Cholesky factor L of its scatter matrix L L'."""

    family: EllipticalFamily
    equal_means: bool
    location: Array
    root: Array
    converged: bool = True

    def whiten(self, values: Array) -> Array:
        """The rows' deviations from the location, in coordinates with unit scatter."""
        return (values - self.location) @ np.linalg.inv(self.root).T

    def distances(self, values: Array) -> Array:
        """The rows' Mahalanobis distances."""
        return lengths(self.whiten(values))

    def diagonal(self) -> Array:
        """The direction (1, 1) of a common mean, as a unit vector in whitened coordinates."""
        direction = np.linalg.solve(self.root, np.ones(2))
        return direction / np.hypot(*direction)

    def loglikelihood(self, values: Array) -> float:
        """The log-likelihood of the rows."""
        peak = self.family.log_constant - np.log(np.diag(self.root)).sum()
        return float(len(values) * peak - self.family.radial(self.distances(values)).sum())


class AgreementFit(Result):
    """A fitted bivariate distribution.

    Attributes
    ----------
    mean, covariance
        The distribution's moments. A Laplace distribution's covariance is 12 times its scatter
        matrix.
    rows
        Each row's Mahalanobis ``distance`` under the scatter matrix, and its ``weight`` in the fit.
    """

    heading = "Fitted mean and covariance"

    dist: str
    equal_means: bool
    loglikelihood: float
    converged: bool
    nobs: int
    dropped: int
    mean: pd.Series
    covariance: pd.DataFrame
    rows: pd.DataFrame

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the rows' weights against their distances."""
        first, second = self.mean.index
        return agreement.weights(self.rows, ax, f"{first} and {second} ({self.dist})")

    def printed_table(self) -> pd.DataFrame:
        return pd.concat([self.mean, self.covariance], axis=1)


def agreement_fit(
    x: Any,
    y: Any = None,
    *,
    dist: str = "normal",
    equal_means: bool = False,
    weights: str = "likelihood",
) -> AgreementFit:
    """Fit the bivariate normal or Laplace distribution behind the coefficients of `agreement`.

    The Laplace density is ``exp(-D / 2) / (8 pi sqrt(det S))``, with D the Mahalanobis distance
    under the scatter matrix S. The parameters are those of `agreement`.
    """
    family = choose_family(dist, weights)
    sample = as_pair(x, y)
    fitted = fit_sample(sample, family, equal_means)
    names, distance = sample.frame.columns, fitted.distances(sample.values)
    covariance = family.covariance_factor * fitted.root @ fitted.root.T
    return AgreementFit(
        dist=dist,
        equal_means=equal_means,
        loglikelihood=fitted.loglikelihood(sample.values),
        converged=fitted.converged,
        nobs=sample.nobs,
        dropped=sample.dropped,
        mean=pd.Series(fitted.location, index=names, name="mean"),
        covariance=pd.DataFrame(covariance, index=names, columns=names),
        rows=pd.DataFrame(
            {"distance": distance, "weight": family.weight(distance)}, index=sample.frame.index
        ),
    )


def as_pair(x: Any, y: Any) -> CompleteCases:
    """The complete rows of two varying series; in order of date where they are dated."""
    sample = as_sample(x, y, pair=True, min_rows=MIN_ROWS, ordered=False)
    check_varies(sample)
    if isinstance(sample.frame.index, pd.DatetimeIndex | pd.PeriodIndex):
        return CompleteCases(sample.frame.sort_index(kind="stable"), sample.dropped)
    return sample


def fit_sample(
    sample: CompleteCases, family: EllipticalFamily, equal_means: bool
) -> LocationScatter:
    """Fit the distribution. Raise if the sample is collinear; warn if EM does not converge."""
    if is_collinear(sample.values):
        raise DataError(
            f"{sample.names[0]} and {sample.names[1]} lie on a straight line, so no bivariate "
            "distribution fits them."
            + python_or_cli(" agreement(..., dist='empirical') needs none.")
        )
    fitted = iterate_em(sample.values, _starting_point(sample.values, family, equal_means))
    if not fitted.converged:
        warn(
            f"The fit had not converged after {MAX_STEPS} steps, as can happen when many rows are "
            "tied." + python_or_cli(" Compare with dist='normal'."),
            ConvergenceWarning,
        )
    return fitted


def is_collinear(values: Array) -> bool:
    """Whether the rows are collinear, to within the precision a scatter matrix can hold."""
    deviations = values - values.mean(axis=0)
    moments = deviations.T @ deviations
    flat = (values == values[0]).all(axis=0).any()
    return bool(flat or moments[0, 1] ** 2 >= (1 - 1e-12) * moments[0, 0] * moments[1, 1])


def iterate_em(values: Array, start: LocationScatter) -> LocationScatter:
    """Iterate the paper's eqs. 15 and 16, or its appendix's steps if the means are equal."""
    current, family, equal_means = start, start.family, start.equal_means
    for _ in range(MAX_STEPS):
        # Iterate in whitened coordinates, so that the tolerance suits any scale or correlation.
        whitened = current.whiten(values)
        weight = family.weight(lengths(whitened))
        shift = weight @ whitened / weight.sum()
        if equal_means:
            diagonal = current.diagonal()
            shift = diagonal * (diagonal @ shift)
        whitened -= shift
        rescaling = np.linalg.cholesky((whitened.T * weight) @ whitened / len(values))
        location, root = current.location + current.root @ shift, current.root @ rescaling
        current = LocationScatter(family, equal_means, location, root)
        # An observation at the centre has a huge weight that damps the shift, so correct for that.
        step = np.abs(shift).max() * weight.mean()
        rounding = 1e-15 * weight.mean() * np.abs(location).max() / root[1, 1]
        change = max(step - rounding, np.abs(rescaling - np.eye(2)).max())
        if change < _TOLERANCE:
            return current
    return replace(current, converged=bool(change < _LAST_TOLERANCE))


def lengths(points: Array) -> Array:
    """The Euclidean length of each row of two columns."""
    return np.sqrt(points[:, 0] ** 2 + points[:, 1] ** 2)


def _starting_point(values: Array, family: EllipticalFamily, equal_means: bool) -> LocationScatter:
    """The normal distribution's estimates, which have a closed form."""
    mean = values.mean(axis=0)
    covariance = np.cov(values.T, bias=True)
    location = mean
    if equal_means:
        gls = np.linalg.solve(covariance, np.ones(2))
        location = np.full(2, gls @ mean / gls.sum())
    # QR gives the root without squaring the condition number.
    upper = np.asarray(np.linalg.qr(values - location, mode="r"))
    root = upper.T * np.sign(np.diag(upper)) / np.sqrt(len(values) * family.covariance_factor)
    return LocationScatter(family, equal_means, location, root)

"""The covariance of estimates: Bollerslev and Wooldridge's sandwich, H^-1 S'S H^-1."""

from typing import NamedTuple

import numpy as np

from mgarch_sim.common.arrays import Array

SINGULAR_HESSIAN = (
    "the Hessian of the log-likelihood is not negative definite, so the data do not identify "
    "the estimates"
)


class Sandwich(NamedTuple):
    influence: Array
    """Days by parameters: each day's contribution to the estimation error. 0 on failure."""
    failure: str = ""
    """Why there are no standard errors, if there are none. It completes "..., because"."""

    @property
    def covariance(self) -> Array:
        """NaN for a parameter that a constraint fixes, and for all on failure."""
        free = self.influence.any(axis=0)
        return np.where(np.outer(free, free), self.influence.T @ self.influence, np.nan)


def sandwich(information: Array, scores: Array, directions: Array) -> Sandwich:
    """The influence functions of the estimates, restricted to the span of `directions`.

    `information` is minus the Hessian and `scores` has a row for each day. Both are derivatives
    along the rows of `directions`. For good conditioning, scale those rows to similar lengths in
    standard errors. If the Hessian is not negative definite there are no standard errors.
    """
    information = (information + information.T) / 2
    finite = np.isfinite(information).all() and np.isfinite(scores).all()
    if not finite or not (np.linalg.eigvalsh(information) > 0).all():
        return Sandwich(np.zeros((len(scores), directions.shape[1])), SINGULAR_HESSIAN)
    return Sandwich(scores @ np.linalg.solve(information, directions))

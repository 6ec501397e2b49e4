"""A warning for a portfolio whose past returns contradict the volatility that a model gives it."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from mgarch_sim.common.arrays import Array
from mgarch_sim.common.errors import MgarchWarning, warn
from mgarch_sim.common.messages import call
from mgarch_sim.engine.interface import Engine
from mgarch_sim.engine.misspecification import warn_of_misspecified_pair
from mgarch_sim.engine.moments import Moments, weighted_total

# Standardized residuals should have unit variance. On 100 days, a standard deviation of 1.5 is
# about four standard errors from 1. Clipping keeps a single outlier from causing a warning.
_LARGEST_FACTOR, _MIN_DAYS, _CLIP = 1.5, 100, 5.0
_SCREENING_FACTOR, _SCREENING_DAYS = 1.3, 500


def standardize(block: Moments, weights: Array, errors: Array) -> Array:
    """w' (r - mean) / sqrt(w' H w), for the `errors` r - mean. NaN where nothing is held."""
    volatility = block.portfolio_volatility(weights)
    return weighted_total(weights, errors) / np.where(volatility > 0, volatility, np.nan)


def standardize_hedged_assets(block: Moments, weights: Array, errors: Array) -> Array:
    """Standardized residuals: the portfolio's, e, then each asset's hedged by the portfolio.

    If the asset's residual z has the correlation rho with e, z - sign(rho) e has the variance
    2 (1 - |rho|). That checks rho, and so the asset's beta.
    """
    own = standardize(block, weights, errors)[:, None]
    with np.errstate(divide="ignore", invalid="ignore"):
        scale = block.volatility * block.portfolio_volatility(weights)[:, None]
        rho = block.covariance_times(weights) / scale
    variance = np.where(np.abs(rho) < 1 - 1e-8, 2 * (1 - np.abs(rho)), np.nan)
    return np.hstack([own, (errors / block.volatility - np.sign(rho) * own) / np.sqrt(variance)])


class VolatilityCheck(NamedTuple):
    """Tests that a portfolio's `residuals` have unit variance. `subjects` names their columns."""

    engine: Engine
    subjects: Sequence[str] = ("this portfolio",)
    residuals: Callable[[Moments, Array, Array], Array] = standardize

    def residuals_in(self, block: Moments, weights: Array) -> Array:
        """The standardized residuals on one block of in-sample days."""
        return self.residuals(block, weights, self.engine.returns[block.rows] - block.mean)

    def check_sample(self, residuals: Array) -> None:
        """Warn if a column's standard deviation is far from 1, and name the worst."""
        deviations = _standard_deviations(residuals)
        worst = int(np.abs(np.log(deviations)).argmax())
        if not 1 / _LARGEST_FACTOR < deviations[worst] < _LARGEST_FACTOR:
            warn(self._message(self.subjects[worst], deviations[worst]), MgarchWarning)

    def check_day(self, day: Moments, weights: Array) -> None:
        """Run `check_sample` as if one day's weights had been held throughout the sample."""
        # Refiltering a wide panel is slow, so first screen with this day's covariance matrix.
        recent = self.engine.std_resid[-_SCREENING_DAYS:] * day.volatility
        deviations = _standard_deviations(self.residuals(day, weights, recent))
        if np.abs(np.log(deviations)).max() > np.log(_SCREENING_FACTOR):
            blocks = self.engine.moments()
            self.check_sample(np.concatenate([self.residuals_in(each, weights) for each in blocks]))

    def _message(self, subject: str, deviation: float) -> str:
        remedy = "use a model with a full matrix, such as " + call("DCC")
        if self.engine.is_block_equicorrelated:
            remedy += " or " + call("CascadeCovariance")
        elif self.engine.estimator.name.startswith("DCC"):
            remedy = "use another model with a full matrix, such as " + call("CascadeCovariance")
        return (
            f"{self.engine.estimator.name} {'over' if deviation < 1 else 'under'}states the "
            f"volatility of {subject}: its past returns were {deviation:.2g} times as large as the "
            "model expected, so figures that rest on that volatility are unreliable. Fit only the "
            "assets concerned, or " + remedy + "."
        )


def pair_check(engine: Engine, pair: Sequence[int | None], subject: str) -> VolatilityCheck | None:
    """The check of a hedged pair; None after a warning that its correlation is misspecified.

    None in `pair` stands for a portfolio.
    """
    first, second = pair
    if (
        first is not None
        and second is not None
        and warn_of_misspecified_pair(engine, first, second)
    ):
        return None
    return VolatilityCheck(engine, [subject])


def closest_pair(engine: Engine) -> tuple[int, int]:
    """The two assets whose recent standardized residuals are the most correlated."""
    z = np.nan_to_num(engine.std_resid[-_SCREENING_DAYS:]).clip(-_CLIP, _CLIP)
    z /= np.maximum(np.linalg.norm(z, axis=0), 1e-12)
    first, second = divmod(int(np.triu(z.T @ z + 2, 1).argmax()), z.shape[1])
    return first, second


def _standard_deviations(residuals: Array) -> Array:
    """The root mean square of each column; 1 where there are too few days to tell."""
    squares = np.minimum(residuals.reshape(len(residuals), -1) ** 2, _CLIP**2)
    days = np.isfinite(squares).sum(axis=0)
    variances = np.nansum(squares, axis=0) / np.maximum(days, 1)
    return np.where(days < _MIN_DAYS, 1.0, np.sqrt(np.maximum(variances, 1e-12)))

"""A fitted model."""

import math
import os
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from mgarch_sim.common.arrays import Array
from mgarch_sim.common.drawing import draw
from mgarch_sim.common.errors import MgarchWarning, name_date, warn
from mgarch_sim.common.parallel import count_workers, single_threaded_blas
from mgarch_sim.dynamics.correlations import Correlations
from mgarch_sim.dynamics.density import log_density
from mgarch_sim.dynamics.protocol import Process
from mgarch_sim.dynamics.sample import Sample
from mgarch_sim.margins.collection import Margins
from mgarch_sim.model.estimation import Bound, Estimate, find_bounds
from mgarch_sim.model.forecast import Forecast
from mgarch_sim.model.inference import two_step_covariance
from mgarch_sim.model.moments import Moments, label_matrix, locate_pair, pair_path
from mgarch_sim.model.saving import save
from mgarch_sim.model.simulation import Simulation, simulate_from_fit
from mgarch_sim.model.summary import Summary, list_doubts, summarize
from mgarch_sim.model.updating import extend

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from mgarch_sim.model.base import Model


class Provenance(NamedTuple):
    """How the estimation sample was chosen, so that updates can treat new rows alike."""

    rows: int
    missing: str
    dropped: tuple[Hashable, ...]


def build_sample(margins: Margins, signals: pd.DataFrame | None) -> Sample:
    """The days on which every margin is past the lags of its mean."""
    sample = Sample(margins.std_resid, None if signals is None else signals.to_numpy())
    return sample[margins.hold_back :]


@dataclass(frozen=True, eq=False, repr=False)
class FitResult:
    """An immutable fitted model. The value dated t uses returns up to t-1.

    Attributes
    ----------
    model : Model
        The specification that was fitted.
    margins : mapping
        Each asset's `arch` result by name. `margins.params` is a table of their parameters.
    """

    model: "Model"
    margins: Margins
    _estimate: Estimate
    _signals: pd.DataFrame | None
    _provenance: Provenance
    _n_jobs: int | None = None

    def __repr__(self) -> str:
        first, last = map(name_date, self._dates[[0, -1]])
        return f"<{self.model.name} fitted to {len(self.margins)} assets, {first} to {last}>"

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    @property
    def params(self) -> pd.Series:
        """The parameters of the correlation stage."""
        values = dict(zip(self.model._recursion.names, self._estimate.params, strict=True))
        if self.model.dist == "t":
            values["nu"] = self._estimate.nu
        return pd.Series(values, name="params", dtype=float)

    @property
    def std_errors(self) -> pd.Series:
        """Two-step sandwich standard errors, computed when first asked for.

        They allow for the estimation of the margins, and treat targets as known. A parameter on a
        bound has none: it is NaN here, with a warning, and the summary says why.
        """
        errors = self._std_errors
        if errors.isna().any():
            names = ", ".join(errors.index[errors.isna()])
            warn(f"No standard error for {names}: on a bound, or not identified.", MgarchWarning)
        return errors.copy()

    @property
    def nobs(self) -> int:
        """The number of days."""
        return len(self._dates)

    @property
    def num_params(self) -> int:
        """What the criteria count: the parameters of both stages, and the estimated targets."""
        margins = sum(len(margin.params) for margin in self.margins.fitted)
        return margins + len(self.params) + self.model._recursion.count_targets(len(self.margins))

    @property
    def loglikelihood(self) -> float:
        """The joint log-likelihood of the returns, also after a composite fit."""
        return float(self._log_scores.sum())

    @property
    def aic(self) -> float:
        """Akaike's information criterion."""
        return 2 * self.num_params - 2 * self.loglikelihood

    @property
    def bic(self) -> float:
        """The Bayesian information criterion."""
        return math.log(self.nobs) * self.num_params - 2 * self.loglikelihood

    @property
    def converged(self) -> bool:
        """Whether the searches of both stages reached an optimum."""
        return self._estimate.converged and all(m.converged for m in self.margins.fitted)

    @property
    def returns(self) -> pd.DataFrame:
        """The returns that were used."""
        return self._table(self.margins.panel.to_numpy())

    @property
    def std_resid(self) -> pd.DataFrame:
        """Standardized residuals."""
        return self._table(self.margins.std_resid)

    @property
    def conditional_volatility(self) -> pd.DataFrame:
        """Conditional standard deviations, in the units of the returns."""
        return self._table(self.margins.volatility)

    @property
    def equicorrelation(self) -> pd.Series:
        """The index: the mean of the pairwise conditional correlations."""
        return pd.Series(self._equicorrelation.copy(), self._dates, name="equicorrelation")

    def correlation(self, first: Hashable, second: Hashable) -> pd.Series:
        """The conditional correlation of two assets."""
        path = self._path(locate_pair(self._assets, first, second))
        return pd.Series(path, self._dates, name=f"{first}, {second}")

    def covariance(self, first: Hashable, second: Hashable) -> pd.Series:
        """The conditional covariance of two assets; NaN where either has no return."""
        pair = list(locate_pair(self._assets, first, second))
        volatility = self.margins.volatility[self.margins.hold_back :, pair]
        return self.correlation(first, second) * volatility.prod(axis=1)

    def correlation_matrix(self, date: Any = None) -> pd.DataFrame:
        """The conditional correlation matrix on `date`; the last day by default."""
        state = self._state_on(self._locate(date))
        return label_matrix(self._process.correlations(state[None]).dense()[0], self._assets)

    def covariance_matrix(self, date: Any = None) -> pd.DataFrame:
        """The conditional covariance matrix on `date`; NaN for assets with no return that day."""
        volatility = self.margins.volatility[self.margins.hold_back + self._locate(date)]
        return self.correlation_matrix(date) * np.outer(volatility, volatility)

    def summary(self) -> Summary:
        """The fit as tables, to print or to show in a notebook."""
        return summarize(self)

    def forecast(
        self,
        horizon: int = 1,
        level: float = 0.9,
        *,
        seed: int | None = 0,
        paths: int | None = None,
        bootstrap: bool = False,
    ) -> Forecast:
        """Forecast correlations, volatilities and covariances 1 to `horizon` steps ahead.

        The bands describe future shocks only: they leave out parameter uncertainty.

        Parameters
        ----------
        level : float
            The probability between `lower` and `upper`.
        seed : int, optional
            Seeds whatever is simulated. The similarity models' bands are exact, and need none.
        paths : int, optional
            Simulated paths: by default 10,000, and fewer on wide panels, down to 200.
        bootstrap : bool
            Forecast volatility from the fitted residuals, not the margin's own law. This is always
            done where that law gives no closed form, as for a Student-t EGARCH.
        """
        return Forecast(self, horizon, level, seed, paths, bootstrap)

    def update(self, new_returns: Any, *, signals: Any = None) -> "FitResult":
        """A new result that also covers `new_returns`, with everything estimated held fixed.

        Columns are matched by name. Rows already seen with the same values are skipped; the rows
        of a bare array, which has no dates, are all taken as new.

        Raises
        ------
        DataError
            If history has changed, or an asset is missing or unknown.
        """
        margins, all_signals = extend(self, new_returns, signals)
        return replace(self, margins=margins, _signals=all_signals)

    def simulate(self, nobs: int, *, seed: int | None = None) -> Simulation:
        """Simulate the `nobs` days after the sample, under the fitted law."""
        return simulate_from_fit(self, nobs, seed)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the equicorrelation index."""
        return draw(self, ax)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model and its returns to one `.npz` file, which `load` reads."""
        save(self, path)

    # The members below serve the rest of the package, and are not part of the public interface.

    @property
    def _assets(self) -> pd.Index:
        return self.margins.panel.columns

    @property
    def _dates(self) -> pd.Index:
        return self.margins.panel.index[self.margins.hold_back :]

    @cached_property
    def _sample(self) -> Sample:
        return build_sample(self.margins, self._signals)

    @cached_property
    def _process(self) -> Process:
        estimate = self._estimate
        return self.model._recursion.process(estimate.params, estimate.targets, len(self.margins))

    @cached_property
    def _bounds(self) -> list[Bound]:
        estimate = self._estimate
        return find_bounds(self.model._recursion, estimate.params, estimate.nu, estimate.targets)

    @property
    def _on_bound(self) -> set[str]:
        return {name for bound in self._bounds for name in bound.names}

    @property
    def _doubts(self) -> list[tuple[str, type[MgarchWarning]]]:
        return list_doubts(self)

    @cached_property
    def _equicorrelation(self) -> Array:
        return self._path(None)

    @cached_property
    def _next_state(self) -> Array:
        return self._state_on(self.nobs)

    @cached_property
    def _log_scores(self) -> Array:
        """Each day's joint log density of the returns."""
        scores = np.empty(self.nobs)
        with single_threaded_blas():
            for rows, correlations in self._correlations():
                days = self._sample[rows]
                distance = correlations.distance(days)
                scores[rows] = log_density(distance, days.sums.seen, self._estimate.nu)
        for volatility in self.margins.volatility[self.margins.hold_back :].T:
            scores -= np.log(volatility, out=np.zeros(self.nobs), where=volatility > 0)
        return scores

    @cached_property
    def _std_errors(self) -> pd.Series:
        errors = pd.Series(np.nan, self.params.index, name="std_errors")
        free = [
            position for position, name in enumerate(errors.index) if name not in self._on_bound
        ]
        if free:
            sample = self._sample[: self._provenance.rows - self.margins.hold_back]
            recursion, workers = self.model._recursion, count_workers(self._n_jobs)
            with single_threaded_blas():
                covariance = two_step_covariance(
                    recursion, self._estimate, free, sample, self.margins, workers
                )
            if covariance is not None:
                errors.iloc[free] = np.sqrt(np.diag(covariance))
        return errors

    def _correlations(self, first: int = 0) -> Iterator[tuple[slice, Correlations]]:
        """The days from `first` on, in blocks."""
        stop = 0
        for states in self._process.states(self._sample, self._process.start):
            start, stop = stop, stop + len(states)
            rows = slice(max(start, first), min(stop, self.nobs))
            if rows.start < rows.stop:
                yield (
                    rows,
                    self._process.correlations(states[rows.start - start : rows.stop - start]),
                )

    def _moments(self, first: int = 0) -> Iterator[Moments]:
        skip = self.margins.hold_back
        returns, volatility = self.margins.panel.to_numpy()[skip:], self.margins.volatility[skip:]
        for rows, correlations in self._correlations(first):
            mean = returns[rows] - self._sample.z[rows] * volatility[rows]
            yield Moments(rows, mean, volatility[rows], correlations)

    def _path(self, pair: tuple[int, int] | None) -> Array:
        return np.concatenate([pair_path(block, pair) for _, block in self._correlations()])

    def _state_on(self, row: int) -> Array:
        for states in self._process.states(self._sample[:row], self._process.start):
            state = states[-1]
        return state.copy()

    def _locate(self, date: Any) -> int:
        if date is None:
            return self.nobs - 1
        dates = self._dates
        try:
            label = pd.Timestamp(date) if hasattr(date, "isoformat") else date
            if isinstance(dates, pd.DatetimeIndex) and dates.tz and getattr(label, "tz", 1) is None:
                label = label.tz_localize(dates.tz)
            (row,) = np.atleast_1d(np.arange(len(dates))[dates.get_loc(label)])
        except (KeyError, TypeError, ValueError):
            raise KeyError(
                f"{date!r} is not one day of the sample, which runs from {name_date(dates[0])} to "
                f"{name_date(dates[-1])}. For later days use forecast."
            ) from None
        return int(row)

    def _table(self, values: Array) -> pd.DataFrame:
        own = np.array(values[self.margins.hold_back :])
        return pd.DataFrame(own, self._dates, self._assets, copy=False)

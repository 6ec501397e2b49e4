"""A fitted model, labelled."""

import math
import os
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import numpy as np
import pandas as pd

from mgarch_sim.common.arrays import Array
from mgarch_sim.common.errors import DataError, MgarchWarning, check_probability, format_date, warn
from mgarch_sim.common.memory import check_memory
from mgarch_sim.common.messages import call
from mgarch_sim.common.seeds import Seed
from mgarch_sim.common.statistics import normal_critical_value, normal_pvalues
from mgarch_sim.engine import tables
from mgarch_sim.engine.archive import write_archive
from mgarch_sim.engine.forecasting import Forecaster, regressors_ahead
from mgarch_sim.engine.inputs import join_regressors
from mgarch_sim.engine.interface import Engine
from mgarch_sim.engine.simulation import continue_sample, scenario_batches
from mgarch_sim.engine.storage import store
from mgarch_sim.engine.updating import update
from mgarch_sim.inference.bands import draw_refits
from mgarch_sim.inference.diagnostics import diagnostics, whitened_residuals
from mgarch_sim.inference.resampling import BootstrapOptions
from mgarch_sim.inference.results import ModelTest
from mgarch_sim.inference.wald import wald_test
from mgarch_sim.margins.collection import Margins
from mgarch_sim.model.bootstrap import Bootstrap
from mgarch_sim.model.forecast import Forecast
from mgarch_sim.model.labels import checked_pair, label_matrix, locate_day
from mgarch_sim.model.simulation import Simulation, label_simulation
from mgarch_sim.model.specification import Specification
from mgarch_sim.model.summary import Summary, summarize, why_no_errors
from mgarch_sim.model.tables import group_table, pairwise_table, stacked_matrices
from mgarch_sim.plotting import series

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_Model = TypeVar("_Model", bound=Specification, covariant=True)


class _NoMarginsError(DataError, AttributeError):
    """An AttributeError too, so that `hasattr` can ask."""


@dataclass(frozen=True, eq=False, repr=False)
class FitResult(Generic[_Model]):
    """An immutable fitted model. The value dated t uses returns up to t-1.

    Attributes
    ----------
    model : Model
        The specification that was fitted.
    """

    model: _Model
    engine: Engine

    def __repr__(self) -> str:
        first, last = map(format_date, self.engine.index[[0, -1]])
        return f"<{self.model.name} fitted to {len(self.engine.assets)} assets, {first} to {last}>"

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    @property
    def margins(self) -> Margins:
        """Each asset's `arch` result by name, with the tables `params` and `std_errors`."""
        if self.engine.margins is None:
            raise _NoMarginsError(
                f"{self.model.name} fits no margin to each asset. See conditional_volatility, or "
                "use a model such as " + call("SimilarityDECO") + " or " + call("DCC") + "."
            )
        return self.engine.margins

    @property
    def params(self) -> pd.Series:
        """The model's parameters. The margins' are in `margins.params`."""
        return pd.Series(self.engine.params, name="params", dtype=float)

    @property
    def std_errors(self) -> pd.Series:
        """Sandwich standard errors, computed when first asked for.

        They allow for the estimation of any margins, and treat targets as known. A parameter that
        a constraint fixes has none: it is NaN here, with a warning, and the summary says why.
        The others are computed with any binding constraint imposed.
        """
        errors = pd.Series(self.engine.std_errors, self.params.index, name="std_errors")
        if errors.isna().any():
            names = ", ".join(errors.index[errors.isna()])
            why = "given to fix" if self.engine.metadata.fixed else why_no_errors(self.engine)
            warn(f"No standard error for {names}: {why}.", MgarchWarning)
        return errors

    @property
    def tvalues(self) -> pd.Series:
        """`params` over `std_errors`."""
        return (self.params / self.std_errors).rename("tvalues")

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided normal p-values. Where 0 is a parameter's bound, use `wald_test` instead."""
        return normal_pvalues(self.tvalues).rename("pvalues")

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """The `lower` and `upper` end of each parameter's normal interval of level 1 - `alpha`."""
        check_probability("alpha", alpha)
        margin = normal_critical_value(alpha) * self.std_errors
        return pd.DataFrame({"lower": self.params - margin, "upper": self.params + margin})

    def cov_params(self) -> pd.DataFrame:
        """The covariance matrix of `params`; NaN for those that have no standard error."""
        return label_matrix(self.engine.param_covariance, self.std_errors.index)

    @property
    def nobs(self) -> int:
        """The number of days."""
        return len(self.engine.index)

    @property
    def num_params(self) -> int:
        """What the criteria count: the parameters of all stages, and the estimated targets."""
        return self.engine.num_params

    @property
    def loglikelihood(self) -> float:
        """The joint log-likelihood of the returns, also after a composite fit."""
        return float(self.engine.log_scores.sum())

    @property
    def aic(self) -> float:
        """Akaike's information criterion. It cannot rank a model whose `num_params` is 0."""
        return 2 * self.num_params - 2 * self.loglikelihood

    @property
    def bic(self) -> float:
        """The Bayesian information criterion. It cannot rank a model whose `num_params` is 0."""
        return math.log(self.nobs) * self.num_params - 2 * self.loglikelihood

    @property
    def converged(self) -> bool:
        """Whether every search reached an optimum."""
        return self.engine.converged

    @property
    def returns(self) -> pd.DataFrame:
        """The returns that were used."""
        return self._table(self.engine.returns)

    @property
    def std_resid(self) -> pd.DataFrame:
        """Standardized residuals."""
        return self._table(self.engine.std_resid)

    @property
    def whitened_residuals(self) -> pd.DataFrame:
        """H^-1/2 e with the symmetric root: uncorrelated and of variance 1 under the model."""
        return self._table(whitened_residuals(self.engine))

    @property
    def conditional_volatility(self) -> pd.DataFrame:
        """Conditional standard deviations, in the units of the returns."""
        return self._table(self.engine.volatility)

    @property
    def equicorrelation(self) -> pd.Series:
        """The index: the mean pairwise conditional correlation. NaN until two assets have begun."""
        index = self.engine.equicorrelation.copy()
        return pd.Series(index, self.engine.index, name="equicorrelation")

    def correlation(self, first: Hashable, second: Hashable) -> pd.Series:
        """The conditional correlation of two assets; NaN before either's first return."""
        path = tables.pair_correlations(self.engine, checked_pair(self.engine, first, second))
        return pd.Series(path, self.engine.index, name=f"{first}, {second}")

    def covariance(self, first: Hashable, second: Hashable) -> pd.Series:
        """The conditional covariance of two assets; NaN where either has no return."""
        pair = checked_pair(self.engine, first, second)
        volatility = self.engine.volatility[:, list(pair)]
        path = tables.pair_correlations(self.engine, pair) * volatility.prod(axis=1)
        return pd.Series(path, self.engine.index, name=f"{first}, {second}")

    def correlation_matrix(self, date: Any = None) -> pd.DataFrame:
        """The conditional correlation matrix on `date`; the last day by default."""
        return self._matrix(date, covariance=False)

    def covariance_matrix(self, date: Any = None) -> pd.DataFrame:
        """The conditional covariance matrix on `date`; NaN for assets with no return that day."""
        return self._matrix(date, covariance=True)

    def correlation_matrices(self, start: Any = None, end: Any = None) -> pd.DataFrame:
        """Each day's correlation matrix from `start` to `end`: rows (date, asset) by assets."""
        return stacked_matrices(self.engine, start, end, covariance=False)

    def covariance_matrices(self, start: Any = None, end: Any = None) -> pd.DataFrame:
        """Each day's covariance matrix, laid out as by pandas' ``rolling().cov()``."""
        return stacked_matrices(self.engine, start, end, covariance=True)

    def pairwise_correlations(self, start: Any = None, end: Any = None) -> pd.DataFrame:
        """Dates by pairs. A column's label is the tuple of its two assets, in column order."""
        return pairwise_table(self.engine, start, end)

    def group_correlations(self, groups: Mapping[Any, Any] | pd.Series) -> pd.DataFrame:
        """Dates by pairs of groups: the mean correlation within each, and between each two.

        `groups` maps asset to group. A column's label is the tuple of its two groups; a group of
        one asset has no column of its own.
        """
        return group_table(self.engine, groups)

    def spillover_tests(self, *, n_jobs: int | None = None) -> pd.DataFrame:
        """Score tests that one asset does not move another's variance directly.

        Only a full `BEKK` has such terms. Each ordered pair gets a row, and costs one fit.
        """
        from mgarch_sim.model.spillovers import spillover_tests

        return spillover_tests(self.engine, n_jobs)

    def diagnostics(self, lags: int = 10) -> pd.DataFrame:
        """Tests for dynamics left in `whitened_residuals`: a `statistic` and a `pvalue` each.

        They are Hosking's and Li and McLeod's portmanteau on levels and on squares, one on the
        cross products for correlation dynamics, and Engle's ARCH-LM for each asset.
        """
        return diagnostics(self.engine, lags)

    def wald_test(
        self,
        restrictions: str | Sequence[str],
        *,
        draws: int | None = None,
        seed: Seed = 0,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> ModelTest:
        """Test linear restrictions on `params`, such as "a + b = 0.99" or "g = 0, nu = 8".

        Parameters
        ----------
        draws : int, optional
            Samples simulated under the null for the p-value, or 0 for the chi-squared
            distribution. By default 199 where that is unreliable: under 1,000 rows or 250 per
            parameter, and for a null on a bound, such as "g = 0". Each draw costs one fit.
        """
        return wald_test(self.engine, restrictions, BootstrapOptions(draws, seed, n_jobs, progress))

    def bootstrap(
        self,
        draws: int = 200,
        *,
        seed: Seed = 0,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> Bootstrap:
        """Refit the model to `draws` samples simulated from it, for bands on its correlations.

        The samples have the gaps, signals and regressors of the real one.
        """
        refits = draw_refits(self.engine, BootstrapOptions(draws, seed, n_jobs, progress))
        return Bootstrap(self.engine, refits, failed=draws - len(refits))

    def summary(self) -> Summary:
        """The fit as tables, to print, to show in a notebook, or for its `to_latex`."""
        return summarize(self.engine, self.loglikelihood, self.aic, self.bic)

    def forecast(
        self,
        horizon: int = 1,
        level: float = 0.9,
        *,
        seed: Seed = 0,
        paths: int | None = None,
        bootstrap: bool = False,
        regressors: Any = None,
        variance_regressors: Any = None,
    ) -> Forecast:
        """Forecast correlations, volatilities and covariances 1 to `horizon` steps ahead.

        The bands describe future shocks only. For parameter uncertainty too, use `bootstrap`.

        Parameters
        ----------
        level : float
            The probability between `lower` and `upper`.
        seed : int or Generator, optional
            Seeds whatever is simulated. The similarity models' bands are exact, and need none.
        paths : int, optional
            Simulated paths: by default 10,000, and fewer on wide panels, down to 200.
        bootstrap : bool
            Forecast the margins' volatility from their residuals, not their distribution. This is
            always done for EGARCH with `rails`, and where there is no closed form.
        regressors, variance_regressors : DataFrame, optional
            The future values of the regressors that the model was fitted with, a row per step.
        """
        future = regressors_ahead(self.engine, horizon, regressors, variance_regressors)
        return Forecast(Forecaster(self.engine, horizon, level, seed, paths, bootstrap, future))

    def update(
        self,
        new_returns: Any,
        *,
        signals: Any = None,
        regressors: Any = None,
        variance_regressors: Any = None,
        revisions: str = "refuse",
    ) -> "FitResult[_Model]":
        """A new result that also covers `new_returns`, with everything estimated held fixed.

        Columns are matched by name. Rows already seen with the same values are skipped; the rows
        of a bare array, which has no dates, are all taken as new. Days that earlier updates
        missed are put in their place, with a warning that later values change.

        Parameters
        ----------
        signals, regressors, variance_regressors : DataFrame, optional
            Their values on the new days, if the model has any.
        revisions : {"refuse", "keep"}
            What to do if stored rows now have other values. "keep" holds the stored history, takes
            only later rows, and warns of what it ignored.

        Raises
        ------
        DataError
            If history has changed, or an asset is missing or unknown.
        """
        regressors = join_regressors(regressors, variance_regressors)
        engine = update(self.engine, new_returns, signals, regressors, revisions)
        return FitResult(self.model, engine)

    def simulate(
        self,
        nobs: int,
        *,
        seed: Seed = None,
        bootstrap: bool = False,
        regressors: Any = None,
        variance_regressors: Any = None,
    ) -> Simulation:
        """Simulate one path of the `nobs` days after the sample. Options are as for `scenarios`."""
        regressors = join_regressors(regressors, variance_regressors)
        return label_simulation(continue_sample(self.engine, nobs, seed, bootstrap, regressors))

    def scenarios(
        self,
        horizon: int,
        paths: int = 10_000,
        *,
        seed: Seed = 0,
        bootstrap: bool = False,
        regressors: Any = None,
        variance_regressors: Any = None,
    ) -> np.ndarray:
        """Simulated returns after the sample: an array of paths by steps by assets.

        An asset that has stopped trading is NaN.

        Parameters
        ----------
        seed : int or Generator, optional
        bootstrap : bool
            Draw whole days of the fitted residuals, not from the distribution. This is filtered
            historical simulation.
        regressors, variance_regressors : DataFrame, optional
            As for `forecast`.
        """
        regressors = join_regressors(regressors, variance_regressors)
        batches = scenario_batches(self.engine, horizon, paths, seed, bootstrap, regressors)
        numbers = 2 * int(paths) * int(horizon) * len(self.engine.assets)
        check_memory(numbers, "The scenarios", "Ask for fewer paths, or a shorter horizon.")
        return np.concatenate(list(batches))

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the equicorrelation index."""
        return series.index(self.equicorrelation, self.engine.assets, self.model.name, ax)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model and its returns to one `.npz` file, which `load` reads."""
        header, arrays = store(self.engine)
        write_archive(path, self.model.to_record() | header, arrays)

    def _matrix(self, date: Any, covariance: bool) -> pd.DataFrame:
        row = locate_day(self.engine.index, date)
        (matrix,) = tables.matrices(self.engine, slice(row, row + 1), covariance=covariance)
        return label_matrix(matrix, self.engine.assets)

    def _table(self, values: Array) -> pd.DataFrame:
        return pd.DataFrame(np.array(values), self.engine.index, self.engine.assets, copy=False)

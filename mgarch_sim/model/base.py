"""What every model does: fit to returns, take given parameters, and simulate from them."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import pandas as pd

from mgarch_sim.common.errors import warn
from mgarch_sim.common.seeds import Seed
from mgarch_sim.engine.interface import Engine
from mgarch_sim.engine.misspecification import collect_warnings
from mgarch_sim.engine.parameters import named_params
from mgarch_sim.engine.preparation import prepare_job
from mgarch_sim.engine.simulation import simulate_from_params
from mgarch_sim.margins.spec import Margin
from mgarch_sim.model.result import FitResult
from mgarch_sim.model.simulation import Simulation, label_simulation
from mgarch_sim.model.specification import Specification


class _BaseDefault:
    """A default that can be read from `Model` itself. On a model without the option it raises."""

    def __init__(self, default: Any) -> None:
        self.default = default

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, model: Any, owner: type) -> Any:
        if owner is not Model:
            raise AttributeError(f"{owner.__name__} has no option {self.name}.")
        return self.default


@dataclass(frozen=True, kw_only=True, repr=False)
class Model(Specification):
    """The base class of all models: an immutable specification of a multivariate GARCH model."""

    dist = _BaseDefault("t")
    margin = _BaseDefault(Margin())

    def fit(
        self,
        returns: Any,
        *,
        margins: Any = None,
        signals: pd.DataFrame | pd.Series | None = None,
        regressors: pd.DataFrame | pd.Series | None = None,
        variance_regressors: pd.DataFrame | pd.Series | None = None,
        missing: str = "keep",
        drop_unusable: bool = False,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> FitResult[Self]:
        """Estimate the model: the margins first, if it has any.

        Parameters
        ----------
        returns : DataFrame or 2-D array
            Dates by assets, in any units. NaN marks a missing return.
        margins : mapping or sequence, optional
            Margins already fitted to these returns: another result's `margins`, or `arch` results
            by asset name or in column order. They take the place of the model's `margin`, also in
            the result's `model`.
        signals : DataFrame or Series, optional
            The exogenous series that the model names, indexed like `returns`.
        regressors : DataFrame or Series, optional
            Series that enter every asset's mean. The row dated t enters day t, so shift a series
            that is known only at that day's end.
        variance_regressors : DataFrame or Series, optional
            Series that enter every asset's variance, dated in the same way. Their coefficients are
            named `variance[column]` in the result's `margins.params`.
        missing : {"keep", "drop-rows", "drop-assets"}
            What to do about gaps. Only the similarity and cascade models can keep them.
        drop_unusable : bool
            Go on without assets that cannot be fitted, and list them, rather than raise.
        n_jobs : int, optional
            Workers; every core by default. The numbers do not depend on it.
        progress : bool, optional
            Show a progress bar; by default only on a terminal, for a slow one-stage fit.

        Raises
        ------
        DataError
            If the input cannot be used.
        """
        job = prepare_job(
            returns,
            [estimator := self.estimator],
            margins=margins,
            signals=signals,
            regressors=regressors,
            variance_regressors=variance_regressors,
            missing=missing,
            drop_unusable=drop_unusable,
            n_jobs=n_jobs,
            progress=progress,
        )
        return self._label(estimator.estimate(job))

    def fix(
        self,
        returns: Any,
        params: Mapping[str, float] | pd.Series | Sequence[float],
        **options: Any,
    ) -> FitResult[Self]:
        """A result at parameters of your own. Margins and targets are still estimated.

        Parameters
        ----------
        params : mapping or sequence
            Named as in a result's `params`, or in that order. They get no standard errors.
        **options
            As for `fit`.

        Raises
        ------
        ValueError
            If a parameter is missing, unknown or outside the model's constraints.
        """
        job = prepare_job(returns, [estimator := self.estimator], **options)
        values = named_params(params, estimator.names(job.inputs.returns.columns))
        job = replace(job, metadata=job.metadata._replace(fixed=True))
        return self._label(estimator.estimate(job, values))

    def simulate(
        self,
        nobs: int,
        params: Mapping[str, float] | pd.Series,
        *,
        assets: int | Sequence[Hashable] | None = None,
        correlation: Any = 0.3,
        margin_params: Mapping[str, float] | pd.Series | pd.DataFrame | None = None,
        burn: int = 500,
        seed: Seed = None,
    ) -> Simulation:
        """Simulate `nobs` days from parameters of your own.

        Parameters
        ----------
        params : mapping
            Named as in a result's `params`.
        assets : int or sequence, optional
            How many assets, or their names. By default those of `correlation` or `margin_params`
            if either is a table, else 2.
        correlation : float or matrix
            The target of the models that have one. The others take their level from `params`.
        margin_params : mapping or DataFrame, optional
            Parameters of `margin`, named as in `result.margins.params`: one set, or a row per
            asset. The default suits daily stock returns in decimals, for the default margin.
            A model without margins takes only the mean `mu`, which is 0 by default, and starts
            from a volatility of 0.013.
        burn : int
            Days simulated first and discarded.
        seed : int or Generator, optional
        """
        options = assets, correlation, margin_params, burn, seed
        return label_simulation(simulate_from_params(self.estimator, nobs, params, *options))

    def _label(self, engine: Engine) -> FitResult[Self]:
        model = self.as_fitted(engine)
        for message, category in collect_warnings(engine):
            warn(message, category)
        return FitResult(model, engine)

"""What every model does: fit to returns, and simulate from given parameters."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any

import pandas as pd

from mgarch_sim.common.errors import check_choice, warn
from mgarch_sim.common.parallel import count_workers, single_threaded_blas
from mgarch_sim.dynamics.protocol import Recursion
from mgarch_sim.margins.adopt import adopt_margins
from mgarch_sim.margins.collection import Margins
from mgarch_sim.margins.spec import Margin
from mgarch_sim.model.estimation import estimate
from mgarch_sim.model.preparation import (
    align_signals,
    check_overlap,
    prepare_margins,
    prepare_returns,
)
from mgarch_sim.model.result import FitResult, Provenance, build_sample
from mgarch_sim.model.simulation import Simulation, simulate_from_params
from mgarch_sim.panel.frames import as_frame


@dataclass(frozen=True, kw_only=True, repr=False)
class Model(ABC):
    """An immutable specification of a multivariate GARCH model.

    Parameters
    ----------
    dist : {"t", "normal"}
        The joint law of the standardized residuals. "t" adds the parameter `nu`.
    margin : Margin
        The model of each asset's mean and volatility.
    """

    dist: str = "t"
    margin: Margin = field(default=Margin())

    def __post_init__(self) -> None:
        check_choice("dist", self.dist, ("t", "normal"))
        for option in fields(self):
            if isinstance(option.default, bool):
                check_choice(option.name, getattr(self, option.name), (False, True))
        if not isinstance(self.margin, Margin):
            raise TypeError(f'margin must be like Margin(vol="garch"); got {self.margin!r}.')

    def __repr__(self) -> str:
        changed = (
            f"{option.name}={getattr(self, option.name)!r}"
            for option in fields(self)
            if getattr(self, option.name) != option.default
        )
        return f"{type(self).__name__}({', '.join(changed)})"

    @property
    def name(self) -> str:
        """The class, with any option that is not at its default."""
        return repr(self).replace(repr(self.margin), str(self.margin)).removesuffix("()")

    @property
    @abstractmethod
    def _recursion(self) -> Recursion: ...

    def fit(
        self,
        returns: Any,
        *,
        margins: Any = None,
        signals: pd.DataFrame | pd.Series | None = None,
        missing: str = "keep",
        drop_unusable: bool = False,
        n_jobs: int | None = None,
    ) -> FitResult:
        """Estimate the margins, then the correlation dynamics.

        Parameters
        ----------
        returns : DataFrame or 2-D array
            Dates by assets, in any units. NaN marks a missing return.
        margins : mapping or sequence, optional
            Margins already fitted to these returns: another result's `margins`, or `arch` results
            by asset name or in column order. They take the place of the model's `margin`.
        signals : DataFrame or Series, optional
            The exogenous series that the model names, indexed like `returns`.
        missing : {"keep", "drop-rows", "drop-assets"}
            What to do about gaps. Only the similarity models and `CascadeDECO` can keep them.
        drop_unusable : bool
            Go on without assets that cannot be fitted, and list them, rather than raise.
        n_jobs : int, optional
            Workers; every core by default. The numbers do not depend on it.

        Raises
        ------
        DataError
            If the input cannot be used.
        """
        count_workers(n_jobs)
        given = as_frame(returns)
        with single_threaded_blas():
            panel = prepare_returns(given, [self], missing, drop_unusable)
            if margins is None:
                margins = prepare_margins(panel, self.margin, drop_unusable, n_jobs)
            else:
                margins = adopt_margins(margins, panel)
        signals = align_signals(signals, self._recursion.signal_names, margins.panel.index)
        dropped = tuple(given.columns.difference(margins.panel.columns, sort=False))
        result = self._fit_correlations(margins, signals, n_jobs, missing, dropped)
        for message, category in result._doubts:
            warn(message, category)
        return result

    def simulate(
        self,
        nobs: int,
        params: Mapping[str, float] | pd.Series,
        *,
        assets: int | Sequence[Hashable] | None = None,
        correlation: Any = 0.3,
        margin_params: Mapping[str, float] | pd.Series | pd.DataFrame | None = None,
        burn: int = 500,
        seed: int | None = None,
    ) -> Simulation:
        """Simulate `nobs` days from parameters of your own.

        Parameters
        ----------
        params : mapping
            The correlation stage's parameters, named as in a result's `params`.
        assets : int or sequence, optional
            How many assets, or their names. By default those of `correlation` or `margin_params`
            if either is a table, else 2.
        correlation : float or matrix
            The target of the models that have one. The others take their level from `params`.
        margin_params : mapping or DataFrame, optional
            Parameters of `margin`, named as in `result.margins.params`: one set, or a row per
            asset. The default suits daily stock returns in decimals, for the default margin.
        burn : int
            Days simulated first and discarded.
        seed : int, optional
        """
        return simulate_from_params(
            self, nobs, params, assets, correlation, margin_params, burn, seed
        )

    def _fit_correlations(
        self,
        margins: Margins,
        signals: pd.DataFrame | None,
        n_jobs: int | None,
        missing: str = "keep",
        dropped: tuple[Hashable, ...] = (),
    ) -> FitResult:
        """The second stage alone, with no warnings."""
        recursion = self._recursion
        names = list(recursion.signal_names)
        signals = signals[names] if names and signals is not None else None
        sample = build_sample(margins, signals)
        recursion.check_shape(len(sample), sample.assets)
        check_overlap(margins)
        with single_threaded_blas():
            found = estimate(recursion, self.dist, sample, count_workers(n_jobs))
        provenance = Provenance(len(margins.panel), missing, dropped)
        return FitResult(self, margins, found, signals, provenance, n_jobs)

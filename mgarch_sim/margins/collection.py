"""The margins of a whole panel."""

import copy
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import asdict
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from mgarch_sim.common.arrays import Array
from mgarch_sim.common.errors import DataError, FitWarning, name_some
from mgarch_sim.margins import future
from mgarch_sim.margins.choice import choice_to_record
from mgarch_sim.margins.fit_warnings import doubt_estimates, doubt_paths, warn_of_sparse_terms
from mgarch_sim.margins.fitted import FittedMargin
from mgarch_sim.margins.history import History, name_lag, name_parameters, place
from mgarch_sim.margins.mean import MeanEquations
from mgarch_sim.margins.regressors import rests_on_few_days
from mgarch_sim.margins.sensitivity import Sensitivity, margin_sensitivity


class Margins(Mapping[Hashable, Any]):
    """Each asset's name mapped to its `arch` result, which is built when first asked for.

    An asset's recursion runs over its own observations: it pauses during a gap.

    Attributes
    ----------
    params, std_errors : DataFrame
        A row per asset, in the units of the returns.
    specs : Series
        Each asset's `Margin`.
    """

    def __init__(
        self,
        returns: pd.DataFrame,
        fitted: Sequence[FittedMargin],
        regressors: pd.DataFrame | None = None,
    ) -> None:
        self.panel, self.regressors = returns, regressors
        self._values = returns.to_numpy()
        self._arch_results: dict[Hashable, Any] = {}
        self._covariances: dict[int, Array] = {}
        self.hold_back = max(margin.spec.hold_back for margin in fitted)
        self.std_resid = np.full(returns.shape, np.nan, order="F")
        self.volatility = np.full(returns.shape, np.nan, order="F")
        self.scales = np.empty(len(fitted))
        self._next_volatility = np.empty(len(fitted))
        placed = []
        for column, margin in enumerate(fitted):
            history = place(margin, column, self._values, regressors)
            days, filtered = history.days, history.filtered
            rows = slice(days[0], None) if len(returns) - days[0] == len(days) else days
            self.std_resid[:, column][rows] = filtered.standardized
            self.volatility[:, column][rows] = filtered.volatility[:-1]
            self._next_volatility[column] = filtered.volatility[-1]
            self.scales[column] = history.deviation
            placed.append(history.margin)
        self.fitted = tuple(placed)
        self.std_resid.flags.writeable = self.volatility.flags.writeable = False

    def __getitem__(self, asset: Hashable) -> Any:
        if asset not in self._arch_results:
            from mgarch_sim.margins.arch_result import to_arch

            column = locate_asset(self.panel.columns, asset)
            history, series = self._history(column), self.panel.iloc[:, column].dropna().copy()
            covariance = self._covariance(column)
            self._arch_results[asset] = to_arch(history, series, self._names(column), covariance)
        return self._arch_results[asset]

    def __contains__(self, asset: object) -> bool:
        return asset in self.panel.columns

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self.panel.columns)

    def __len__(self) -> int:
        return len(self.fitted)

    def __repr__(self) -> str:
        return f"<Margins of {name_some(self)}: {self.description}>"

    @property
    def params(self) -> pd.DataFrame:
        """arch's parameters in the units of the returns; NaN where one is not the asset's."""
        return self._table([margin.in_return_units()[0] for margin in self.fitted])

    @property
    def std_errors(self) -> pd.DataFrame:
        """Robust standard errors of `params`; NaN for a parameter that a constraint fixes."""
        return self._table([np.sqrt(np.diag(self._covariance(j))) for j in range(len(self))])

    @property
    def specs(self) -> pd.Series:
        """The `Margin` that each asset was given, or that `BestMargin` chose for it."""
        return pd.Series([margin.spec for margin in self.fitted], self.panel.columns, name="margin")

    @cached_property
    def description(self) -> str:
        specs = "; ".join(dict.fromkeys(str(margin.spec) for margin in self.fitted))
        if self.regressors is None:
            return specs
        return f"{specs}; regressors {name_some(self.regressors.columns)}"

    @property
    def num_params(self) -> int:
        return sum(len(margin.params) for margin in self.fitted)

    @property
    def converged(self) -> bool:
        return all(margin.converged for margin in self.fitted)

    def extend(self, new: pd.DataFrame, regressors: pd.DataFrame | None = None) -> "Margins":
        """The same margins, run on over later rows, for which `regressors` has a row each."""
        values = np.concatenate([self._values.T, new.to_numpy().T], axis=1).T
        dates = new.index
        if getattr(dates, "tz", None):
            dates = dates.tz_convert(self.panel.index.tz)
        dates = self.panel.index.append(dates).rename(self.panel.index.name)
        later = self._later_regressors(regressors, len(new))
        if self.regressors is not None:
            joined = np.vstack([self.regressors.to_numpy(), later])
            regressors = pd.DataFrame(joined, dates, self.regressors.columns)
        panel = pd.DataFrame(values, dates, self.panel.columns, copy=False)
        longer = Margins(panel, self.fitted, regressors).from_row(self.hold_back)
        longer._equations = self._equations
        return longer

    def head(self, rows: int) -> "Margins":
        """The same margins over the first `rows` rows only."""
        regressors = None if self.regressors is None else self.regressors.iloc[:rows]
        return Margins(self.panel.iloc[:rows], self.fitted, regressors).from_row(self.hold_back)

    def from_row(self, row: int) -> "Margins":
        """Hold back `row` rows, so that margins with different lags cover the same days."""
        later = copy.copy(self)
        later.hold_back = row
        return later

    def fit_warnings(self, first_row: int = 0) -> list[FitWarning]:
        """What a user should know; past row 0, only what concerns the rows from `first_row` on."""
        doubts: list[FitWarning] = []
        if not first_row:
            explosive = self.panel.columns[self._equations.explosive()]
            doubts += doubt_estimates(dict(zip(self, self.fitted, strict=True)), explosive)
            sparse = (self._names(j)[k] for j in range(len(self)) for k in self._sparse_terms(j))
            doubts += warn_of_sparse_terms(list(dict.fromkeys(sparse)))
        days = self.volatility[first_row:]
        extremes = [pick.reduce(days, initial=np.nan) for pick in (np.fmin, np.fmax)]
        ratios = np.array([*extremes, self._next_volatility]) / self.scales
        # Only a path that strays this far needs filtering again.
        strays = np.flatnonzero(((ratios > 10) | (ratios < 0.1)).any(axis=0)).tolist()
        histories = ((self.panel.columns[column], self._history(column)) for column in strays)
        return [*doubts, *doubt_paths(histories, self.panel.index, first_row)]

    def forecast(
        self,
        horizon: int,
        bootstrap: bool,
        rng: np.random.Generator,
        regressors: Array | None = None,
    ) -> future.MarginForecasts:
        """The means, and the volatilities of the shocks, 1 to `horizon` steps past the last row."""
        mean, responses = self._expect(horizon, regressors), self._equations.responses(horizon)
        if horizon == 1:
            return future.MarginForecasts(
                mean, self._next_volatility[None].copy(), responses, False
            )
        forecasts = [
            future.forecast_volatility(history, horizon, bootstrap, rng)
            for history in self._histories()
        ]
        volatility, bootstrapped = zip(*forecasts, strict=True)
        return future.MarginForecasts(
            mean, np.column_stack(volatility), responses, any(bootstrapped)
        )

    def simulate(self, shocks: Array, regressors: Array | None = None) -> tuple[Array, Array]:
        """The returns and volatilities if `shocks`, paths by steps by assets, come next."""
        mean, volatility = self._expect(shocks.shape[1], regressors), np.empty(shocks.shape)
        for column, history in enumerate(self._histories()):
            volatility[:, :, column] = future.simulate_volatility(history, shocks[:, :, column])
        returns = self._equations.respond(volatility * shocks)
        returns += mean
        return returns, volatility

    def sensitivities(self, rows: int) -> Iterator[tuple[Array, Sensitivity]]:
        """For each asset, the rows before `rows` that have a residual, and their sensitivity."""
        for column, history in enumerate(self._histories()):
            early = history.head(int(np.searchsorted(history.rows, rows)))
            yield early.days, self._differentiate(column, early)

    def to_record(self) -> list[dict[str, Any]]:
        """Plain JSON, which `storage.margins_from_record` reads."""
        return [
            asdict(margin)
            | {
                "spec": choice_to_record(margin.spec),
                "params": margin.params.tolist(),
                "converged": bool(margin.converged),
                "scale": float(margin.scale),
                "backcast": float(margin.backcast),
                "exogenous_scales": list(margin.exogenous_scales),
            }
            for margin in self.fitted
        ]

    def _history(self, column: int) -> History:
        return place(self.fitted[column], column, self._values, self.regressors)

    def _histories(self) -> Iterator[History]:
        return map(self._history, range(len(self)))

    def _names(self, column: int) -> list[Hashable]:
        return name_parameters(
            self.fitted[column].spec, column, self.panel.columns, self.regressors
        )

    def _table(self, rows: Sequence[Array]) -> pd.DataFrame:
        """A column per parameter: the mean's, the volatility's, then the distribution's."""
        names = [self._names(column) for column in range(len(self))]
        parts = [margin.spec.split(own) for margin, own in zip(self.fitted, names, strict=True)]
        order = [name for kind in zip(*parts, strict=True) for part in kind for name in part]
        var_lags = {lag for m in self.fitted if m.spec.mean == "var" for lag in m.spec.mean_lags}
        if var_lags:
            order = [
                "mu",
                *(name_lag(lag, asset) for lag in sorted(var_lags) for asset in self),
                *order,
            ]
        positions = {name: position for position, name in enumerate(dict.fromkeys(order))}
        table = np.full((len(self), len(positions)), np.nan)
        for row, own, values in zip(table, names, rows, strict=True):
            row[[positions[name] for name in own]] = values
        return pd.DataFrame(table, self.panel.columns, list(positions))

    def _differentiate(self, column: int, history: History) -> Sensitivity:
        sensitivity = margin_sensitivity(history.margin, history.returns, history.exogenous)
        if len(history.returns) == history.margin.estimated:
            self._covariances[column] = sensitivity.covariance
        return sensitivity

    def _covariance(self, column: int) -> Array:
        margin = self.fitted[column]
        if column not in self._covariances:
            self._differentiate(column, self._history(column).head(margin.estimated))
        covariance = margin.covariance_in_return_units(self._covariances[column])
        sparse = self._sparse_terms(column)
        covariance[sparse] = covariance[:, sparse] = np.nan
        return covariance

    def _sparse_terms(self, column: int) -> list[int]:
        """Positions of the mean's coefficients that rest on too few days for a standard error."""
        if self.regressors is None:
            return []
        margin = self.fitted[column]
        history = self._history(column).head(margin.estimated)
        design = margin.spec.design(history.returns / margin.scale, history.exogenous)[1]
        return np.flatnonzero(rests_on_few_days(design)).tolist()

    @cached_property
    def _equations(self) -> MeanEquations:
        specs = [margin.spec for margin in self.fitted]
        params = [margin.in_return_units()[0] for margin in self.fitted]
        regressors = 0 if self.regressors is None else self.regressors.shape[1]
        return future.mean_equations(specs, params, regressors)

    def _expect(self, steps: int, regressors: Array | None) -> Array:
        histories = self._histories() if self._equations.is_dynamic else ()
        recent = future.recall(self._equations, histories, self._values)
        return self._equations.forecast(recent, steps, self._later_regressors(regressors, steps))

    def _later_regressors(self, given: Any, rows: int) -> Any:
        if self.regressors is None:
            if given is not None:
                raise DataError("The margins were fitted without regressors. Leave them out.")
            return None
        names = self.regressors.columns
        if isinstance(given, pd.DataFrame) and names.isin(given.columns).all():
            given = given[names]
        if np.shape(given) != (rows, len(names)):
            raise DataError(
                f"The mean depends on {name_some(names)}. Pass their values as regressors=frame, "
                "with a row for each new day or step."
            )
        return np.asarray(given, dtype=float)


def locate_asset(assets: pd.Index, asset: Hashable) -> int:
    """The position of `asset`, or a KeyError that lists the names there are."""
    if asset not in assets:
        raise KeyError(f"No asset is named {asset!r}. The assets are {name_some(assets, 12)}.")
    return int(assets.get_loc(asset))

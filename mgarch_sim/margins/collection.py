"""The margins of a whole panel."""

import copy
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from mgarch_sim.common.arrays import Array
from mgarch_sim.common.errors import DataError, FitWarning, check_probability, format_names
from mgarch_sim.common.messages import FRAME, option
from mgarch_sim.common.statistics import normal_critical_value, normal_pvalues
from mgarch_sim.margins import forecasting
from mgarch_sim.margins.choice import choice_to_record
from mgarch_sim.margins.fit_warnings import estimate_warnings, volatility_warnings
from mgarch_sim.margins.fitted import FittedMargin, MarginState
from mgarch_sim.margins.history import (
    AssetHistory,
    asset_history,
    name_order,
    parameter_labels,
    parameter_table,
)
from mgarch_sim.margins.mean import MeanEquations
from mgarch_sim.margins.regressors import (
    LONG_SAMPLE,
    MIN_VARIANCE_DAYS,
    check_nonnegative,
    effective_days,
    has_high_leverage,
    plain_name,
    public_names,
)
from mgarch_sim.margins.residuals import least_squares
from mgarch_sim.margins.sensitivity import Sensitivity, margin_sensitivity
from mgarch_sim.margins.volatility.protocol import ForecastInputs


class Margins(Mapping[Hashable, Any]):
    """Each asset's name mapped to its `arch` result, which is built when first asked for.

    An asset's recursion runs over its own observations: it pauses during a gap.

    Attributes
    ----------
    params, std_errors, tvalues, pvalues : DataFrame
        A row per asset, in the units of the returns.
    specs : Series
        Each asset's `Margin`.
    """

    def __init__(
        self,
        returns: pd.DataFrame,
        fitted: Sequence[FittedMargin],
        regressors: pd.DataFrame | None = None,
        earlier: "Margins | None" = None,
    ) -> None:
        """`earlier` are the same margins over the first rows, which are then not filtered again."""
        self.panel, self.regressors, self._values = returns, regressors, returns.to_numpy()
        self._in_variance = fitted[0].variance_names
        labels = [] if regressors is None else list(regressors.columns)
        self._mean_regressors = labels[: len(labels) - len(self._in_variance)]
        self.hold_back = max(margin.spec.hold_back for margin in fitted)
        self.std_resid = np.empty(returns.shape, order="F")
        self.volatility = np.empty(returns.shape, order="F")
        self._next_volatility = np.empty(len(fitted))
        self._arch_results: dict[Hashable, Any] = {}
        self._errors: dict[int, tuple[Array, str]] = {}
        first, states = 0, earlier._states if earlier else [None] * len(fitted)
        if earlier is not None:
            first, self.hold_back = len(earlier.panel), earlier.hold_back
            self.std_resid[:first], self.volatility[:first] = earlier.std_resid, earlier.volatility
            self._equations, self._errors = earlier._equations, earlier._errors
        self.std_resid[first:] = self.volatility[first:] = np.nan
        margins: list[FittedMargin] = []
        self._states: list[MarginState] = []
        for column, margin in enumerate(fitted):
            rows, series, x = asset_history(margin.spec, column, self._values, regressors, first)
            if earlier is None:
                nobs = len(series)
                estimated, unbounded = (
                    min(n or nobs, nobs) for n in (margin.estimated, margin.unbounded)
                )
                margin = replace(margin, estimated=estimated, unbounded=unbounded)
            residuals, volatility, state = margin.filter(series, None, x, states[column])
            days: Any = slice(len(self._values) - len(residuals), None)
            if len(rows) < len(self._values) - first:
                days = rows[len(rows) - len(residuals) :]
            self.std_resid[days, column] = residuals / volatility[:-1]
            self.volatility[days, column] = volatility[:-1]
            self._next_volatility[column] = volatility[-1]
            margins.append(margin)
            self._states.append(state)
        self.fitted, self.scales = tuple(margins), np.array([s.deviation for s in self._states])
        self.std_resid.flags.writeable = self.volatility.flags.writeable = False

    def __getitem__(self, asset: Hashable) -> Any:
        if asset not in self._arch_results:
            from mgarch_sim.margins.arch_result import to_arch

            j = locate_asset(self.panel.columns, asset)
            series = self.panel.iloc[:, j].dropna().copy()
            self._arch_results[asset] = to_arch(
                self.fitted[j], self._history(j), series, self._names(j), self._covariance(j)
            )
        return self._arch_results[asset]

    def __contains__(self, asset: object) -> bool:
        return asset in self.panel.columns

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self.panel.columns)

    def __len__(self) -> int:
        return len(self.fitted)

    def __repr__(self) -> str:
        return f"<Margins of {format_names(self)}: {self.description}>"

    @property
    def params(self) -> pd.DataFrame:
        """arch's parameters in the units of the returns; NaN where one is not the asset's."""
        return self._table([margin.in_return_units()[0] for margin in self.fitted])

    @property
    def std_errors(self) -> pd.DataFrame:
        """Robust standard errors of `params`; NaN for a parameter that a constraint fixes."""
        return self._table([np.sqrt(np.diag(self._covariance(j))) for j in range(len(self))])

    @property
    def tvalues(self) -> pd.DataFrame:
        """`params` over `std_errors`."""
        return self.params / self.std_errors

    @property
    def pvalues(self) -> pd.DataFrame:
        """Two-sided normal p-values of `tvalues`."""
        return normal_pvalues(self.tvalues)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """The `lower` and `upper` end of each interval of level 1 - `alpha`, by asset and name."""
        check_probability("alpha", alpha)
        columns = range(len(self))
        params = np.concatenate([margin.in_return_units()[0] for margin in self.fitted])
        errors = np.sqrt(np.concatenate([np.diag(self._covariance(j)) for j in columns]))
        ends = params[:, None] + normal_critical_value(alpha) * np.outer(errors, [-1, 1])
        return pd.DataFrame(ends, self._labels(), ["lower", "upper"])

    def cov_params(self) -> pd.DataFrame:
        """The robust covariance of all `params`, within and across assets, by asset and name."""
        blocks = []
        for column, margin in enumerate(self.fitted):
            history = self._estimation_sample(column)
            influence = self._differentiate(column, history).influence @ margin.jacobian_of_units()
            blocks.append(np.zeros((len(self.panel), len(margin.params))))
            blocks[-1][history.rows[margin.spec.hold_back :]] = influence
            blocks[-1][:, np.isnan(np.diag(self._covariance(column)))] = np.nan
        influence = np.hstack(blocks)
        return pd.DataFrame(influence.T @ influence, self._labels(), self._labels())

    @property
    def specs(self) -> pd.Series:
        """The `Margin` that each asset was given, or that `BestMargin` chose for it."""
        return pd.Series([margin.spec for margin in self.fitted], self.panel.columns, name="margin")

    @cached_property
    def description(self) -> str:
        parts = list(dict.fromkeys(str(margin.spec) for margin in self.fitted))
        if self._mean_regressors:
            parts.append(f"regressors {format_names(self._mean_regressors)}")
        if self._in_variance:
            parts.append(f"variance regressors {format_names(map(plain_name, self._in_variance))}")
        return "; ".join(parts)

    @property
    def num_params(self) -> int:
        return sum(len(margin.params) for margin in self.fitted)

    @property
    def converged(self) -> bool:
        return all(margin.converged for margin in self.fitted)

    def extend(self, new: pd.DataFrame, regressors: pd.DataFrame | None = None) -> "Margins":
        """The same margins, continued over later rows, for which `regressors` has a row each."""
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
        return Margins(panel, self.fitted, regressors, earlier=self)

    def filter(
        self, returns: pd.DataFrame, regressors: pd.DataFrame | None = None, rows: int | None = None
    ) -> "Margins":
        """The same parameters over other returns of these assets.

        The first `rows` rows, by default all, take the place of the estimation sample: they give
        the backcast, and volatility bounds act after them.
        """
        values, fitted = returns.to_numpy()[:rows], []
        x = None if regressors is None else regressors.iloc[:rows]
        for column, margin in enumerate(self.fitted):
            _, series, exogenous = asset_history(margin.spec, column, values, x)
            y, terms, _ = margin.design(series, exogenous)
            backcast, nobs = margin.spec.process.backcast(least_squares(y, terms)[1]), len(series)
            fitted.append(replace(margin, backcast=backcast, estimated=nobs, unbounded=nobs))
        return Margins(returns, fitted, regressors).from_row(self.hold_back)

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
        warnings: list[FitWarning] = []
        if not first_row:
            explosive = self.panel.columns[self._equations.explosive()]
            unreliable = (
                self._names(j)[k] for j in range(len(self)) for k in self._high_leverage_terms(j)
            )
            by_asset = dict(zip(self, self.fitted, strict=True))
            warnings += estimate_warnings(by_asset, explosive, unreliable)
        days = self.volatility[first_row:]
        extremes = [pick.reduce(days, initial=np.nan) for pick in (np.fmin, np.fmax)]
        ratios = np.array([*extremes, self._next_volatility]) / self.scales
        # Only a volatility this far from the deviation of the returns needs a closer look.
        extreme = np.flatnonzero(((ratios > 10) | (ratios < 0.1)).any(axis=0)).tolist()
        assets = ((self.panel.columns[j], self.fitted[j], self._history(j)) for j in extreme)
        return [*warnings, *volatility_warnings(assets, self.panel.index, first_row)]

    def error_notes(self) -> list[str]:
        """Why some margins have no standard errors at all."""
        failed: dict[str, list[Hashable]] = {}
        for column, asset in enumerate(self):
            if np.isnan(self._covariance(column)).all():
                failed.setdefault(self._errors[column][1], []).append(asset)
        return [
            f"The margin of {format_names(assets)} has no standard errors, because {reason}."
            for reason, assets in failed.items()
            if reason
        ]

    def forecast(
        self,
        horizon: int,
        bootstrap: bool,
        rng: np.random.Generator,
        regressors: Array | None = None,
    ) -> forecasting.MarginForecasts:
        """The means, and the volatilities of the shocks, 1 to `horizon` steps past the last row."""
        x = self._later_regressors(regressors, horizon)
        mean, responses = self._expect(horizon, x), self._equations.responses(horizon)
        volatility, bootstrapped = np.empty(mean.shape), False
        # Random numbers are drawn in the order of the names, whatever that of the columns.
        for j in name_order(self.panel.columns) if horizon > 1 else ():
            margin, z = self.fitted[j], self.std_resid[:, j]
            distribution = None if bootstrap else margin.distribution
            inputs = ForecastInputs(horizon, z[~np.isnan(z)], distribution, margin.effects(x))
            volatility[:, j], from_residuals = forecasting.forecast_volatility(
                margin, self._states[j], inputs, rng
            )
            bootstrapped |= from_residuals
        volatility[0] = self._next_volatility
        if self._in_variance:
            volatility[0] = self.simulate(np.zeros((1, 1, len(self))), x[:1])[1][0, 0]
        return forecasting.MarginForecasts(mean, volatility, responses, bootstrapped)

    def simulate(self, shocks: Array, regressors: Array | None = None) -> tuple[Array, Array]:
        """The returns and volatilities if `shocks`, paths by steps by assets, come next."""
        x = self._later_regressors(regressors, shocks.shape[1])
        mean, volatility = self._expect(shocks.shape[1], x), np.empty(shocks.shape)
        for j, (margin, state) in enumerate(zip(self.fitted, self._states, strict=True)):
            volatility[:, :, j] = margin.scale * margin.spec.process.simulate(
                margin.parts[1], state.volatility, shocks[:, :, j], margin.effects(x)
            )
        returns = self._equations.respond(volatility * shocks)
        returns += mean
        return returns, volatility

    def sensitivities(self, rows: int) -> Iterator[tuple[Array, Sensitivity]]:
        """For each asset, the rows before `rows` that have a residual, and their sensitivity."""
        for column, margin in enumerate(self.fitted):
            history = self._history(column)
            early = history.head(int(np.searchsorted(history.rows, rows)))
            yield early.rows[margin.spec.hold_back :], self._differentiate(column, early)

    def to_record(self) -> list[dict[str, Any]]:
        """Plain JSON, which `storage.margins_from_record` reads."""
        return [
            {
                "spec": choice_to_record(margin.spec),
                "scale": float(margin.scale),
                "params": margin.params.tolist(),
                "backcast": float(margin.backcast),
                "converged": bool(margin.converged),
                "exogenous_scales": list(margin.exogenous_scales),
                "estimated": margin.estimated,
                "unrailed": margin.unbounded,
            }
            for margin in self.fitted
        ]

    def _history(self, column: int) -> AssetHistory:
        return asset_history(self.fitted[column].spec, column, self._values, self.regressors)

    def _estimation_sample(self, column: int) -> AssetHistory:
        return self._history(column).head(self.fitted[column].estimated)

    def _names(self, column: int) -> list[Hashable]:
        return parameter_labels(
            self.fitted[column].spec, column, self.panel.columns, self.regressors
        )

    def _labels(self) -> pd.MultiIndex:
        pairs = [
            (asset, name) for j, asset in enumerate(self) for name in public_names(self._names(j))
        ]
        return pd.MultiIndex.from_tuples(pairs, names=["asset", "parameter"])

    def _table(self, rows: Sequence[Array]) -> pd.DataFrame:
        specs = [margin.spec for margin in self.fitted]
        return parameter_table(rows, specs, self.panel.columns, self.regressors)

    def _differentiate(self, column: int, history: AssetHistory) -> Sensitivity:
        """Also caches the covariance in the returns' units, with the reason for any failure."""
        margin = self.fitted[column]
        found = margin_sensitivity(margin, history.returns, history.exogenous)
        if len(history.returns) == margin.estimated and column not in self._errors:
            scaled, units = found.covariance, margin.jacobian_of_units()
            covariance = units.T @ np.where(np.isnan(scaled), 0.0, scaled) @ units
            unknown = [
                *np.flatnonzero(np.isnan(np.diag(scaled))),
                *self._high_leverage_terms(column),
            ]
            covariance[unknown] = covariance[:, unknown] = np.nan
            self._errors[column] = covariance, found.failure
        return found

    def _covariance(self, column: int) -> Array:
        if column not in self._errors:
            self._differentiate(column, self._estimation_sample(column))
        return self._errors[column][0].copy()

    def _high_leverage_terms(self, column: int) -> list[int]:
        """Positions of the coefficients that too few days determine for a standard error."""
        if self.regressors is None:
            return []
        history, terms = self._estimation_sample(column), []
        if self._mean_regressors:
            x = self.fitted[column].design(*history[1:]).x
            terms += np.flatnonzero(has_high_leverage(x.T)).tolist()
        if self._in_variance and len(history.rows) < LONG_SAMPLE:
            x = self.regressors[list(self._in_variance)].to_numpy()[history.rows]
            rare = np.flatnonzero(effective_days(x) < MIN_VARIANCE_DAYS)
            terms += [self._names(column).index(self._in_variance[k]) for k in rare]
        return terms

    @cached_property
    def _equations(self) -> MeanEquations:
        specs = [margin.spec for margin in self.fitted]
        params = [margin.in_return_units()[0] for margin in self.fitted]
        counts = len(self._mean_regressors), len(self._in_variance)
        return forecasting.mean_equations(specs, params, *counts)

    def _expect(self, steps: int, regressors: Array | None) -> Array:
        scales = [margin.scale for margin in self.fitted]
        presample = forecasting.presample_of(self._equations, self._states, scales, self._values)
        x = None if regressors is None else regressors[:, : len(self._mean_regressors)]
        return self._equations.forecast(presample, steps, x)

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
                f"The mean depends on {format_names(names)}. Pass their values as "
                + option("regressors", FRAME)
                + ", with a row for each new day or step."
            )
        x = np.asarray(given, dtype=float)
        if self._in_variance and any(margin.spec.process.effect_power for margin in self.fitted):
            check_nonnegative(x[:, len(self._mean_regressors) :], self._in_variance)
        return x


def locate_asset(assets: pd.Index, asset: Hashable) -> int:
    """The position of `asset`, or a KeyError that lists the names there are."""
    if asset not in assets:
        raise KeyError(f"No asset is named {asset!r}. The assets are {format_names(assets, 12)}.")
    return int(assets.get_loc(asset))

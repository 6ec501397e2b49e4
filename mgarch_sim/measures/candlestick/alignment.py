"""Check the options that the candlestick estimators share, and line up the bars they need."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from mgarch_sim.common.arrays import Array
from mgarch_sim.common.errors import (
    BoundaryWarning,
    DataError,
    DataWarning,
    check_choice,
    format_count,
    format_names,
    invalid,
    warn,
)
from mgarch_sim.common.messages import python_or_cli
from mgarch_sim.measures.candlestick.bars import candlesticks
from mgarch_sim.measures.candlestick.formulas import (
    METHODS,
    BarComponents,
    CrossProductSum,
    brandt_diebold,
    estimate,
)

MIN_BARS = 4
CROSS_RATE = (1.0, -1.0)
Portfolios = Mapping[tuple[Any, Any], Any]
_MAX_DROPPED_QUIETLY = 0.05


@dataclass(frozen=True, eq=False)
class AlignedBars:
    """A method and its aligned bars. In `parts`, any portfolios' columns follow the assets'."""

    method: str
    assets: pd.Index
    dates: pd.Index
    dropped: int
    parts: BarComponents
    portfolios: dict[tuple[int, int], tuple[int, tuple[float, float]]]

    def by_asset(self, total: CrossProductSum, min_count: float = 0) -> Iterator[Array]:
        """Every pair's estimates, an asset at a time so that memory grows only with the assets."""
        return (self._with_later_assets(at, total, min_count) for at in range(len(self.assets) - 1))

    def all_pairs(self, total: CrossProductSum, min_count: float = 0) -> Array:
        """Every pair's estimate along the last axis, in the order of `np.triu_indices`."""
        return np.concatenate(list(self.by_asset(total, min_count)), axis=-1)

    def _with_later_assets(self, asset: int, total: CrossProductSum, min_count: float) -> Array:
        """Unclipped estimates for one asset with each later one, along the last axis.

        An estimate based on fewer than `min_count` bars is NaN.
        """
        first, count = self.parts.columns(asset), len(self.assets)
        if self.method != "brandt-diebold":
            later = self.parts.columns(slice(asset + 1, count))
            enough = total(first.observed, later.observed) >= min_count
            return np.where(enough, estimate(self.method, first, later, total), np.nan)
        estimates = []
        for other in range(asset + 1, count):
            column, weights = self.portfolios[asset, other]
            second, portfolio = self.parts.columns(other), self.parts.columns(column)
            enough = total(first.observed * second.observed, portfolio.observed) >= min_count
            raw = brandt_diebold(first, second, portfolio, weights, total)
            estimates.append(np.where(enough, raw, np.nan))
        return np.concatenate(estimates, axis=-1)


def align_bars(
    bars: Any,
    assets: Sequence[Any] | None,
    method: str,
    volatility: Any = None,
    portfolios: Portfolios | None = None,
    weights: tuple[float, float] = CROSS_RATE,
    pairwise: bool = False,
) -> AlignedBars:
    """Clean the bars and keep the dates on which all assets (or, if `pairwise`, any two) trade."""
    check_choice("method", method, METHODS)
    _check_needed("volatility", volatility, method, "rogers-zhou")
    _check_needed("portfolios", portfolios, method, "brandt-diebold")
    _check_portfolios(portfolios, weights)
    cleaned = candlesticks(bars)
    names = _choose_assets(cleaned.body.columns, assets, list((portfolios or {}).values()))
    columns, located = _locate_portfolios(names, portfolios, weights)
    if absent := [name for name in columns if name not in cleaned.body]:
        present = format_names(cleaned.body.columns)
        raise DataError(f"There are no bars for {format_names(absent)}. Choose from {present}.")

    observed = cleaned.body[columns].notna().to_numpy()
    keep = observed.sum(axis=1) >= (2 if pairwise else len(columns))
    dropped = int((observed.any(axis=1) & ~keep).sum())
    sparsest = columns[int(observed.sum(axis=0).argmin())]
    if keep.sum() < MIN_BARS:
        raise DataError(
            f"The assets trade together on {format_count(keep.sum(), 'date')}, and {MIN_BARS} are "
            f"needed. Check that their dates and times match, or leave out {sparsest}, which has "
            "the fewest bars."
        )
    if not pairwise and dropped > _MAX_DROPPED_QUIETLY * (dropped + keep.sum()):
        warn(
            f"Left out {dropped} of {dropped + keep.sum()} dates, on which not every asset "
            f"trades. {sparsest} has the fewest bars; leave it out to keep more.",
            DataWarning,
        )
    scale = 1.0 if volatility is None else _volatilities(volatility, names)
    body, wick, span = (
        np.nan_to_num(frame[columns].to_numpy()[keep]) / scale
        for frame in (cleaned.body, cleaned.wick, cleaned.range)
    )
    parts = BarComponents(observed[keep].astype(float), body, wick, span)
    if volatility is not None:
        _check_units(parts, names)
    return AlignedBars(
        method, cleaned.body[names].columns, cleaned.body.index[keep], dropped, parts, located
    )


def count_outside(estimates: Array) -> int:
    """How many estimates lie beyond -1 or 1 by more than rounding."""
    return int((np.abs(estimates) > 1 + 1e-9).sum())


def warn_of_clipping(count: int, method: str) -> None:
    """Warn that `count` estimates were clipped to [-1, 1], if any were."""
    if count:
        warn(
            f"{format_count(count, f'{method} estimate')} fell outside [-1, 1] and "
            f"{'was' if count == 1 else 'were'} cut to it."
            + python_or_cli(" method='exact' always stays inside."),
            BoundaryWarning,
        )


def _check_needed(name: str, value: Any, method: str, required_by: str) -> None:
    if method == required_by and value is None:
        raise ValueError(
            python_or_cli(
                f"method={required_by!r} needs the option {name}; method='exact' does not."
            )
        )
    if method != required_by and value is not None:
        raise ValueError(
            python_or_cli(f"The option {name} applies only to method={required_by!r}.")
        )


def _check_portfolios(portfolios: Any, weights: tuple[float, float]) -> None:
    if np.shape(weights) != (2,) or not 0 < abs(weights[0] * weights[1]) < np.inf:
        raise invalid("weights", "be two numbers other than zero", weights)
    if portfolios is None and tuple(weights) != CROSS_RATE:
        raise ValueError(
            python_or_cli("The option weights applies only to method='brandt-diebold'.")
        )
    if portfolios is not None and not isinstance(portfolios, Mapping):
        raise ValueError("portfolios must map each pair to a name, as in {('A', 'B'): 'A/B'}.")


def _choose_assets(present: pd.Index, assets: Any, portfolio_names: list[Any]) -> list[Any]:
    if assets is None:
        assets = [name for name in present if name not in portfolio_names]
    names = [assets] if isinstance(assets, str) else list(assets)
    if len(names) < 2 or len(set(names)) < len(names):
        raise DataError(
            "A correlation needs two or more distinct assets; got "
            f"{format_names(names) or 'none'}. Pass a dict with a frame per asset, or a long frame "
            "with a ticker column."
        )
    return names


def _locate_portfolios(
    names: list[Any], portfolios: Portfolios | None, weights: tuple[float, float]
) -> tuple[list[Any], dict[tuple[int, int], tuple[int, tuple[float, float]]]]:
    columns, located = list(names), {}
    if portfolios is not None:
        for (i, a), (j, b) in combinations(enumerate(names), 2):
            if (a, b) in portfolios:
                name, ordered = portfolios[a, b], weights
            elif (b, a) in portfolios:
                name, ordered = portfolios[b, a], (weights[1], weights[0])
            else:
                raise DataError(f"portfolios has no entry for the pair {(a, b)!r}. Add one.")
            located[i, j] = (len(columns), ordered)
            columns.append(name)
    return columns, located


def _volatilities(volatility: Any, names: list[Any]) -> Array:
    if isinstance(volatility, Mapping | pd.Series):
        volatility = [volatility.get(name, np.nan) for name in names]
    values = np.asarray(volatility, dtype=float)
    if values.shape not in ((), (len(names),)) or not (np.isfinite(values) & (values > 0)).all():
        raise invalid(
            "volatility", f"be a positive number for each of {format_names(names)}", volatility
        )
    return values


def _check_units(scaled: BarComponents, names: list[Any]) -> None:
    ratios = np.sqrt((scaled.body**2).sum(axis=0) / np.maximum(scaled.observed.sum(axis=0), 1))
    mismatched = [name for name, ratio in zip(names, ratios, strict=True) if not 1 / 3 < ratio < 3]
    if mismatched:
        warn(
            f"The volatility given for {format_names(mismatched)} is over three times off that of "
            "the bodies. It must be per bar and in decimals, not yearly or in percent.",
            DataWarning,
        )

"""What a model is fitted to: returns, and any exogenous series on the same rows."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mgarch_sim.common.errors import (
    DataError,
    DataWarning,
    format_count,
    format_date,
    format_names,
    warn,
)
from mgarch_sim.common.messages import FRAME, call, option
from mgarch_sim.margins.choice import MarginChoice
from mgarch_sim.margins.collection import Margins
from mgarch_sim.margins.regressors import VarianceRegressor, in_variance, plain_name
from mgarch_sim.panel.frames import as_frame


class Inputs(NamedTuple):
    returns: pd.DataFrame
    signals: pd.DataFrame | None = None
    regressors: pd.DataFrame | None = None

    def rows(self, positions: Any) -> "Inputs":
        return Inputs(*(None if table is None else table.iloc[positions] for table in self))

    def on(self, returns: pd.DataFrame) -> "Inputs":
        """The same series on the rows of other returns; NaN on any row that they lack."""
        return Inputs(returns, *(None if t is None else t.reindex(returns.index) for t in self[1:]))

    def align_later(self, returns: pd.DataFrame, signals: Any, regressors: Any) -> "Inputs":
        """New rows of returns, with the values on them of each series that these inputs have."""
        signal_names, regressor_names = ([] if table is None else list(table) for table in self[1:])
        return Inputs(
            returns,
            align_signals(signals, signal_names, returns.index, fitting=False),
            align_regressors(regressors, returns.index, regressor_names),
        )

    def append(self, later: "Inputs") -> "Inputs":
        """These tables followed by the rows of `later`, which may have more tables and columns."""
        dates, own = later.returns.index, self.returns.index
        if getattr(dates, "tz", None):
            dates = dates.tz_convert(own.tz)
        dates = own.append(dates).rename(own.name)
        return Inputs(*(_stack(old, new, dates) for old, new in zip(self, later, strict=True)))


class FitMetadata(NamedTuple):
    """How a result came about, so that updates can treat new rows alike."""

    rows: int
    """The length of the estimation sample."""
    missing: str = "keep"
    dropped: tuple[Hashable, ...] = ()
    fixed: bool = False
    """Whether the user gave the parameters."""
    reading: dict[str, Any] | None = None
    """The options with which the command read its files."""
    exclude_delisted_from: int = 0
    """The row from which the index excludes delisted assets. It is nonzero only in older files."""


@dataclass(frozen=True, eq=False)
class Job:
    """Checked inputs, with the margins that the models to be fitted to them share."""

    inputs: Inputs
    metadata: FitMetadata
    margins: dict[MarginChoice, Margins] = field(default_factory=dict)
    hold_back: int = 0
    """First rows that every model leaves out, so that all cover the same days."""
    n_jobs: int | None = None
    progress: bool | None = False


def align_signals(
    signals: Any, names: Sequence[str], dates: pd.Index, *, fitting: bool = True
) -> pd.DataFrame | None:
    """The columns `names` of `signals`, on `dates`."""
    if not names:
        if signals is not None:
            raise ValueError(
                option("signals")
                + " were given, but no model uses them. Name their columns, as in "
                + call("SimilarityDECO", signals=["realized"])
                + "."
            )
        return None
    if signals is None:
        raise DataError(
            f"The model is driven by {format_names(names)}. Pass them as "
            + option("signals", FRAME)
            + "."
        )
    frame = _select(signals, names, "signals").reindex(dates)
    for name, column in frame.items():
        if fitting and not column.std() > 0:
            raise DataError(
                f"The signal {name} is constant or has no value on the dates of the returns. "
                "Index it by the same dates."
            )
        if column.isna().any():
            warn(
                f"The signal {name} has no value on {column.isna().sum()} of {len(column)} days, "
                f"first on {format_date(column.isna().idxmax())}. Those days use its mean.",
                DataWarning,
            )
    return frame


class _Regressors(NamedTuple):
    """The two arguments as the user gave them, under the names of their options."""

    regressors: Any
    variance_regressors: Any


def join_regressors(regressors: Any, variance_regressors: Any) -> Any:
    """Bundle both arguments. `align_regressors` and `future_regressors` merge them in a table.

    In that table the variance's columns come last, each labelled by a `VarianceRegressor`. Any rows
    of it may be passed on as `regressors` alone.
    """
    if variance_regressors is None:
        return regressors
    return _Regressors(regressors, variance_regressors)


def align_regressors(
    regressors: Any, dates: pd.Index, names: Sequence[Hashable] | None = None
) -> pd.DataFrame | None:
    """`regressors` on `dates`, with no gaps. `names` are those that a fitted model has."""
    frames = []
    for keyword, given, own in _by_equation(regressors, names):
        if given is None:
            raise DataError(
                f"{_depend_on(keyword, own)}. Pass their values on the new days as "
                + option(keyword, FRAME)
                + "."
            )
        by_position = isinstance(given, np.ndarray) and len(given) == len(dates)
        table = pd.DataFrame(given, dates).rename(columns="x{}".format) if by_position else given
        whole = _select(table, own, keyword)
        frame = whole.reindex(dates)
        if (gaps := frame.isna()).any(axis=None):
            days, lacking = gaps.any(axis=1), map(plain_name, frame.columns[gaps.any()])
            raise DataError(
                f"The regressors have no value of {format_names(lacking)} on "
                f"{format_count(days.sum(), 'day')} of the returns, first on "
                f"{format_date(days.idxmax())}. Index them by the same dates and fill the gaps, or "
                "leave those days out."
            )
        if names is None and len(whole.loc[dates[0] : dates[-1]]) >= 2 * len(dates):
            warn(
                option(keyword) + " have several rows for each return, and only the row with the "
                "return's own date is used. For weekly or monthly returns, sum or average them "
                "over the same periods first.",
                DataWarning,
            )
        frames.append(frame)
    return pd.concat(frames, axis=1) if frames else None


def future_regressors(given: Any, fitted: pd.DataFrame | None, steps: int) -> np.ndarray | None:
    """The regressors of the next `steps` days, from tables with a row for each."""
    names = [] if fitted is None else list(fitted.columns)
    blocks = [
        _future_values(table, fitted[own], steps, keyword)  # type: ignore[index]
        for keyword, table, own in _by_equation(given, names)
    ]
    return np.hstack(blocks) if blocks else None


def _by_equation(
    given: Any, names: Sequence[Hashable] | None
) -> Iterator[tuple[str, Any, list[Hashable] | None]]:
    """The option, the table and the fitted names of the mean and of the variance, if in use."""
    tables = given if isinstance(given, _Regressors) else _separate(given, names or ())
    for keyword, table, of_variance in zip(tables._fields, tables, (False, True), strict=True):
        own = None if names is None else [n for n in names if in_variance(n) == of_variance]
        if table is not None and own == []:
            raise DataError(
                option(keyword) + " were given, but the model was fitted without. Leave them out."
            )
        if table is not None or own:
            yield keyword, table, own


def _separate(table: Any, names: Sequence[Hashable]) -> _Regressors:
    """Take apart a table, or an array of the fitted columns, that may serve both equations."""
    if isinstance(table, pd.DataFrame):
        marked = np.array([in_variance(label) for label in table.columns], dtype=bool)
        columns = table.iloc
    elif isinstance(table, np.ndarray) and table.shape[1:] == (len(names),):
        marked, columns = np.array([in_variance(label) for label in names], dtype=bool), table
    else:
        return _Regressors(table, None)
    if not marked.any():
        return _Regressors(table, None)
    return _Regressors(None if marked.all() else columns[:, ~marked], columns[:, marked])


def _depend_on(keyword: str, names: Any) -> str:
    equations = "means" if keyword == "regressors" else "variances"
    return f"The margins' {equations} depend on {format_names(map(plain_name, names))}"


def _future_values(given: Any, fitted: pd.DataFrame, steps: int, keyword: str) -> np.ndarray:
    names = list(fitted.columns)
    if given is None:
        raise DataError(
            f"{_depend_on(keyword, names)}, so their future values are needed. Pass "
            + option(keyword, FRAME)
            + f" with {format_count(steps, 'row')}, one for each step."
        )
    labelled = not isinstance(given, np.ndarray | list)
    if not labelled:
        given = pd.DataFrame(given)
        given = given.set_axis(names, axis=1) if given.shape[1] == len(names) else given
    frame = _select(given, names, keyword)
    if labelled and _matches_by_label(frame, fitted, steps):
        try:
            frame = frame.loc[frame.index > fitted.index[-1]]
        except (TypeError, ValueError):
            raise DataError(
                f"The regressors are not dated like the returns, as in {fitted.index[-1]!r}. "
                "Use the same kind of date, and a time zone in both or neither."
            ) from None
    values = frame.to_numpy()[:steps]
    if len(values) < steps or np.isnan(values).any():
        raise DataError(
            f"The regressors need a full row for each of {format_count(steps, 'step')} after "
            f"{format_date(fitted.index[-1])}, and have {np.isfinite(values).all(axis=1).sum()}. "
            "Give more rows, or a shorter horizon."
        )
    return values


def _matches_by_label(future: pd.DataFrame, fitted: pd.DataFrame, steps: int) -> bool:
    """Dates are aligned by label. An integer index may be labels, or only positions."""
    numbered = [pd.api.types.is_integer_dtype(table.index) for table in (future, fitted)]
    if not all(numbered):
        return not any(numbered)
    later = (future.index > fitted.index[-1]).sum()
    shared = future.index.intersection(fitted.index)
    # A table that repeats the fitted rows continues them, even if it ends too soon.
    continues = len(shared) > 0 and np.array_equal(future.loc[shared], fitted.loc[shared])
    return bool(later >= steps or (later and continues))


def _select(table: Any, names: Sequence[Hashable] | None, keyword: str) -> pd.DataFrame:
    if isinstance(table, pd.Series) and table.name is None:
        table = table.rename(names[0] if names and len(names) == 1 else "x0")
    frame = as_frame(table, booleans=True)
    if keyword == "variance_regressors":
        labels = [VarianceRegressor(str(plain_name(label))) for label in frame.columns]
        frame = frame.set_axis(labels, axis=1)
    if absent := [plain_name(name) for name in names or () if name not in frame.columns]:
        present = format_names(map(plain_name, frame.columns))
        raise DataError(
            option(keyword) + f" has no column {format_names(absent)}; it has {present}."
        )
    return frame if names is None else frame[list(names)]


def _stack(old: pd.DataFrame | None, new: Any, dates: pd.Index) -> pd.DataFrame | None:
    if old is None:
        return None
    values = np.concatenate([old.to_numpy().T, new[old.columns].to_numpy().T], axis=1).T
    return pd.DataFrame(values, dates, old.columns, copy=False)
